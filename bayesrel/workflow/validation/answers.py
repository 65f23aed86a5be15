"""Reading what a user's formula returned (numbers, draws or a density of R), and z-scores for draws."""

from __future__ import annotations

from collections.abc import Callable
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from scipy import interpolate, special

from bayesrel.errors import InputError
from bayesrel.inference.methods.request import Estimate, Request
from bayesrel.inference.nuts.chains import arviz_arrays
from bayesrel.numerics import Array
from bayesrel.reliability.chances import Chances
from bayesrel.reliability.distributions import Draws, ReliabilityDistribution

# Testing whether draws follow a distribution of R, by their normal scores under it

_SCORES = np.linspace(-5, 5, 201)
_DRAWS_PER_FREEDOM = 5  # an effective size is estimated about as well as a variance is from a fifth as many


def effective_size(draws: np.ndarray, method: str = "bulk") -> float:
    """Return the effective sample size of draws (chain, draw), at most their number.

    Sorted draws are taken to be independent, since their order says nothing of their autocorrelation.
    """
    is_sorted = (np.diff(draws) >= 0).all() or (np.diff(draws) <= 0).all()
    size = draws.size if is_sorted else arviz_arrays().ess(draws, method=method)
    return float(np.clip(np.nan_to_num(size, nan=1), 1, draws.size))


def _normal_scores(log_odds: np.ndarray, distribution: ReliabilityDistribution) -> tuple[np.ndarray, float, float]:
    """Return the normal scores of draws, with the effective sample sizes of their mean and their mean square."""
    scores = np.interp(log_odds, distribution.log_odds_quantile(special.ndtr(_SCORES)), _SCORES)
    size = effective_size(scores)
    return scores, size, size if size == scores.size else effective_size(scores**2, "mean")


def _t_to_normal(score: float, size: float) -> float:
    """Convert a Student's t to a z-score. Its degrees of freedom allow for the error in an effective sample size."""
    tail = special.stdtr(3 + size / _DRAWS_PER_FREEDOM, -abs(score))
    return float(-np.sign(score) * special.ndtri(max(tail, 1e-300)))


def scores_of_draws(
    log_odds: np.ndarray, distribution: ReliabilityDistribution, reference_draws: np.ndarray | None = None
) -> list[float]:
    """Return two z-scores: how far draws differ from a distribution in location, and in spread.

    If the distribution is itself made of draws, `reference_draws` are their log odds as (chain, draw).
    """
    scores, *sizes = _normal_scores(log_odds, distribution)
    others = (np.inf, np.inf) if reference_draws is None else _normal_scores(reference_draws, distribution)[1:]
    of_mean, of_square = (1 / (1 / size + 1 / other) for size, other in zip(sizes, others, strict=True))
    variance = 2 / (9 * of_square)  # of the cube root of a mean square, by Wilson and Hilferty
    spread = (np.cbrt(np.mean(scores**2)) - 1 + variance) / np.sqrt(variance)
    return [_t_to_normal(scores.mean() * np.sqrt(of_mean), of_mean), _t_to_normal(spread, of_square)]


# Reading a formula's result

LEAST_DRAWS = 20
_LEAST_PLACES = 2  # decimal places that a typed float is taken to have, as it loses any trailing zeros
_DENSITY_POINTS = 1601  # at which a density is evaluated
_LARGEST_LOG_ODDS = 36.0  # log odds at which a float can still tell R from 1


class FormulaAnswer(NamedTuple):
    """An `estimate`, with what is needed to judge its accuracy.

    Attributes
    ----------
    rounding : tuple of float
        The rounding error of the value, the lower end and the upper end: half a unit in the last digit, if typed.
    draws : numpy.ndarray or None
        The log odds of R, as (chain, draw), if the answer was simulated.
    mass : float
        What a density integrates to.
    """

    estimate: Estimate
    rounding: tuple[float, ...] = (0.0, 0.0, 0.0)
    draws: np.ndarray | None = None
    mass: float = 1.0

    @classmethod
    def of(cls, found: Estimate) -> FormulaAnswer:
        """Wrap the estimate of a built-in method."""
        is_drawn = isinstance(found.posterior, Draws)
        return cls(found, draws=found.posterior.chances.log_odds()[None] if is_drawn else None)


class _Density(ReliabilityDistribution):
    """A user's density of R, integrated on a grid from 0 to 1 that is finest `near` a reference distribution."""

    @np.errstate(all="ignore")
    def __init__(self, pdf: Callable[[Any], Any], near: ReliabilityDistribution) -> None:
        low, centre, high = np.clip(
            near.log_odds_quantile(np.array([0.16, 0.5, 0.84])), 1 - _LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS - 1
        )
        spread = max(high - low, 1e-6)
        first, last = np.arcsinh((np.array([-_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS]) - centre) / spread)
        t = np.linspace(first, last, _DENSITY_POINTS)
        self._log_odds = lambda t: centre + spread * np.sinh(t)
        self._chances = Chances.from_log_odds(self._log_odds(t))
        density = np.nan_to_num(_density_at(pdf, self._chances.reliability), nan=0, posinf=0, neginf=0)
        density = np.maximum(density, 0) * np.prod(self._chances, axis=0) * spread * np.cosh(t)
        self.mass = float(np.trapezoid(density, t))
        if not self.mass > 0:
            raise InputError("it is 0, or not a number, for every R from 0 to 1")
        self._weights = density / density.sum()
        self._fine = np.linspace(t[0], t[-1], 32 * _DENSITY_POINTS)
        cdf = interpolate.CubicSpline(t, density / self.mass).antiderivative()(self._fine)
        self._cdf = np.maximum.accumulate(cdf)

    def nodes(self) -> tuple[Chances, np.ndarray]:
        return self._chances, self._weights

    def log_odds_quantile(self, q: Array) -> Array:
        return self._log_odds(np.interp(q, self._cdf, self._fine))


def _density_at(pdf: Callable[[Any], Any], r: np.ndarray) -> np.ndarray:
    """Evaluate a density on an array, or point by point if it takes only scalars."""
    try:
        return np.broadcast_to(np.asarray(pdf(r), float), r.shape)
    except (TypeError, ValueError):
        return np.array([_density_at_one(pdf, value) for value in r.tolist()])


def _density_at_one(pdf: Callable[[float], Any], r: float) -> float:
    """Evaluate a density at one point. Return NaN if its arithmetic fails."""
    try:
        return float(pdf(r))
    except ArithmeticError:  # far in a tail
        return np.nan


def _from_density(request: Request, pdf: Callable[[Any], Any], near: ReliabilityDistribution) -> FormulaAnswer:
    """Summarise a density of R, and keep what it integrates to."""
    try:
        distribution = _Density(pdf, near)
    except InputError as reason:
        raise InputError(f"The density that {request.method!r} gave cannot be used: {reason}.") from None
    return FormulaAnswer(request.summarise(distribution), mass=distribution.mass)


def _from_draws(request: Request, given: Any) -> FormulaAnswer:
    """Summarise draws of R, with the Monte Carlo error that their effective sample size gives."""
    r = np.atleast_2d(np.asarray(given, float))
    if r.ndim > 2 or not ((r >= 0) & (r <= 1)).all():
        raise InputError(
            f"The formula {request.method!r} gave {r.size:,} numbers that cannot be draws of R. Those lie from 0 to 1, "
            "in one list or by chain and draw."
        )
    chances = Chances(r, 1 - r) if r.shape[1] > 1 else Chances(r.T, 1 - r.T)
    distribution, size = Draws(chances), effective_size(chances.log_odds())
    found = request.summarise(distribution, error=(distribution.var() / size) ** 0.5, details={"draws": size})
    return FormulaAnswer(found, draws=chances.log_odds())


def _rounding(number: Any) -> float:
    """Return half a unit in the last digit of a number that was typed, as text or as a Python float."""
    place = Decimal(number.strip() if isinstance(number, str) else repr(float(number))).as_tuple().exponent
    if not isinstance(place, int):  # it is not finite
        return 0.0
    return 10.0 ** (place if isinstance(number, str) else min(place, -_LEAST_PLACES)) / 2


def read_answer(request: Request, given: Any, near: ReliabilityDistribution, typed: bool = False) -> FormulaAnswer:
    """Read what a formula gave.

    A density is integrated most finely `near` a distribution of R. Numbers that were `typed`, and not computed, are
    taken to be rounded at their last digit.
    """
    if isinstance(given, Estimate):
        return FormulaAnswer.of(given)
    if callable(pdf := getattr(given, "pdf", given)):
        return _from_density(request, pdf, near)
    if np.size(np.array(given, object)) >= LEAST_DRAWS:
        return _from_draws(request, given)
    found = request.read(given, or_else=f"{LEAST_DRAWS} or more draws of R, its density as a function")
    if not typed:
        return FormulaAnswer(found)
    each = [_rounding(number) for number in (given if np.ndim(given) else [given])]
    if len(each) == 1:  # no interval
        return FormulaAnswer(found, (*each, 0.0, 0.0))
    if len(each) == 2:  # only an interval
        return FormulaAnswer(found, (0.0, *each))
    return FormulaAnswer(found, tuple(each))
