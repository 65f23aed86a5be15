"""Reading what a user's formula returned (numbers, draws or a density), and z-scores for draws."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from scipy import interpolate, special

from bayesrel.errors import InputError
from bayesrel.inference.losses import Loss
from bayesrel.inference.methods.request import Request
from bayesrel.inference.methods.result import Estimate, ends_of
from bayesrel.inference.nuts.chains import arviz_arrays
from bayesrel.model import StressStrength
from bayesrel.numerics import Array
from bayesrel.reliability.chances import Amount
from bayesrel.reliability.distributions import Draws, QuantityDistribution

# Testing whether draws follow a distribution, by their normal scores under it

_SCORES = np.linspace(-5, 5, 201)
_DRAWS_PER_FREEDOM = 5  # an effective size is estimated about as well as a variance is from a fifth as many


def effective_size(draws: np.ndarray, method: str = "bulk") -> float:
    """Return the effective sample size of draws (chain, draw), at most their number.

    Sorted draws are taken to be independent, since their order says nothing of their autocorrelation.
    """
    is_sorted = (np.diff(draws) >= 0).all() or (np.diff(draws) <= 0).all()
    size = draws.size if is_sorted else arviz_arrays().ess(draws, method=method)
    return float(np.clip(np.nan_to_num(size, nan=1), 1, draws.size))


def _normal_scores(linked: np.ndarray, distribution: QuantityDistribution) -> tuple[np.ndarray, float, float]:
    """Return the normal scores of draws, with the effective sample sizes of their mean and their mean square."""
    scores = np.interp(linked, distribution.linked_quantile(special.ndtr(_SCORES)), _SCORES)
    size = effective_size(scores)
    return scores, size, size if size == scores.size else effective_size(scores**2, "mean")


def _t_to_normal(score: float, size: float) -> float:
    """Convert a Student's t to a z-score. Its degrees of freedom allow for the error in an effective sample size."""
    tail = special.stdtr(3 + size / _DRAWS_PER_FREEDOM, -abs(score))
    return float(-np.sign(score) * special.ndtri(max(tail, 1e-300)))


def scores_of_draws(
    linked: np.ndarray, distribution: QuantityDistribution, reference_draws: np.ndarray | None = None
) -> list[float]:
    """Return two z-scores: how far draws differ from a distribution in location, and in spread.

    If the distribution is itself made of draws, `reference_draws` are their linked values as (chain, draw).
    """
    scores, *sizes = _normal_scores(linked, distribution)
    others = (np.inf, np.inf) if reference_draws is None else _normal_scores(reference_draws, distribution)[1:]
    of_mean, of_square = (1 / (1 / size + 1 / other) for size, other in zip(sizes, others, strict=True))
    variance = 2 / (9 * of_square)  # of the cube root of a mean square, by Wilson and Hilferty
    spread = (np.cbrt(np.mean(scores**2)) - 1 + variance) / np.sqrt(variance)
    return [_t_to_normal(scores.mean() * np.sqrt(of_mean), of_mean), _t_to_normal(spread, of_square)]


# Reading a formula's result

LEAST_DRAWS = 20
_LEAST_PLACES = 2  # decimal places that a typed float is taken to have, as it loses any trailing zeros
_DENSITY_POINTS = 1601  # at which a density is evaluated
_LARGEST_LINKED = {"logit": 36.0, "log": 300.0, "plain": np.inf}  # at 36, a float can still tell a probability from 1
_FARTHEST = 1e6  # a density on the whole line is integrated this many times as far out as the posterior is wide


class FormulaAnswer(NamedTuple):
    """An `estimate` and the `request` that it answers, with what is needed to judge its accuracy.

    Attributes
    ----------
    rounding : tuple of float
        The rounding error of the value, the lower end and the upper end: half a unit in the last digit, if typed.
    draws : numpy.ndarray or None
        The linked values, as (chain, draw), if the answer was simulated.
    mass : float
        What a density integrates to.
    """

    estimate: Estimate
    request: Request
    rounding: tuple[float, ...] = (0.0, 0.0, 0.0)
    draws: np.ndarray | None = None
    mass: float = 1.0

    @classmethod
    def of(cls, found: Estimate, request: Request) -> FormulaAnswer:
        """Wrap the estimate of a built-in method."""
        is_drawn = isinstance(found.posterior, Draws)
        draws = found.posterior.link.forward(found.posterior.draws)[None] if is_drawn else None
        return cls(found, request, draws=draws)

    @property
    def has_credible_interval(self) -> bool:
        """Whether it has an interval that is meant as the posterior's."""
        found = self.estimate
        return bool(found.ci_prob and ends_of(found) and found.ci_kind in ("eti", "hdi"))


def _request_of(found: Estimate, asked: Request, model: StressStrength) -> Request:
    """Return the request that a user's own `Estimate` answers. One of no stated loss is taken for the mean."""
    loss = asked.bayes_loss
    if (found.loss, found.asymmetry or 0.0, found.balance or 0.0) != (loss.name, loss.asymmetry, loss.balance):
        if found.loss in ("linex", "entropy") and not found.asymmetry:
            raise InputError(f"The estimate {found.method!r} is under {found.loss} loss. Give it its asymmetry too.")
        loss = Loss.read(found.loss, found.asymmetry, found.balance)
    stated = replace(asked, ci_prob=found.ci_prob or asked.ci_prob, ci_kind=found.ci_kind or "eti", loss=loss)
    return stated.for_model(model)


class _Density(QuantityDistribution):
    """A user's density, integrated over its quantity's range on a grid that is finest `near` another distribution."""

    far_tail = 1e-12

    @np.errstate(all="ignore")
    def __init__(self, pdf: Callable[[Any], Any], near: QuantityDistribution) -> None:
        self.link = near.link
        largest = _LARGEST_LINKED[self.link.name]
        low, centre, high = np.clip(near.linked_quantile(np.array([0.16, 0.5, 0.84])), 1 - largest, largest - 1)
        spread = max(high - low, 1e-6) if largest < np.inf else high - low
        ends = np.array([-largest, largest]) - centre if largest < np.inf else _FARTHEST * spread * np.array([-1, 1])
        first, last = np.arcsinh(ends / spread)
        t = np.linspace(first, last, _DENSITY_POINTS)
        self._linked = lambda t: centre + spread * np.sinh(t)
        self._points = self.link.inverse(self._linked(t))
        density = np.nan_to_num(_density_at(pdf, self._points.value), nan=0, posinf=0, neginf=0)
        density = np.maximum(density, 0) * self.link.slope(self._points) * spread * np.cosh(t)
        self.mass = float(np.trapezoid(density, t))
        if not self.mass > 0:
            raise InputError(f"it is 0, or not a number, everywhere from {self.link.low:g} to {self.link.high:g}")
        self._weights = density / density.sum()
        self._fine = np.linspace(t[0], t[-1], 32 * _DENSITY_POINTS)
        cdf = interpolate.CubicSpline(t, density / self.mass).antiderivative()(self._fine)
        self._cdf = np.maximum.accumulate(cdf)

    def nodes(self) -> tuple[Amount, np.ndarray]:
        return self._points, self._weights

    def linked_quantile(self, q: Array) -> Array:
        return self._linked(np.interp(q, self._cdf, self._fine))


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


def _from_density(request: Request, pdf: Callable[[Any], Any], near: QuantityDistribution) -> FormulaAnswer:
    """Summarise a density, and keep what it integrates to."""
    try:
        distribution = _Density(pdf, near)
    except InputError as reason:
        raise InputError(f"The density that {request.method!r} gave cannot be used: {reason}.") from None
    return FormulaAnswer(request.summarise(distribution), request, mass=distribution.mass)


def _from_draws(request: Request, given: Any) -> FormulaAnswer:
    """Summarise draws, with the Monte Carlo error that their effective sample size gives."""
    x, link = np.atleast_2d(np.asarray(given, float)), request.quantity.link
    if x.ndim > 2 or not ((x >= link.low) & (x <= link.high)).all():
        raise InputError(
            f"The formula {request.method!r} gave {x.size:,} numbers that cannot be draws of {request.quantity.name}. "
            f"Those lie from {link.low:g} to {link.high:g}, in one list or by chain and draw."
        )
    draws = Amount.of(x if x.shape[1] > 1 else x.T)
    distribution, size = Draws(draws, link), effective_size(link.forward(draws))
    found = request.summarise(distribution, error=(distribution.var() / size) ** 0.5, details={"draws": size})
    return FormulaAnswer(found, request, draws=link.forward(draws))


def _rounding(number: Any) -> float:
    """Return half a unit in the last digit of a number that was typed, as text or as a Python float."""
    place = Decimal(number.strip() if isinstance(number, str) else repr(float(number))).as_tuple().exponent
    if not isinstance(place, int):  # it is not finite
        return 0.0
    return 10.0 ** (place if isinstance(number, str) else min(place, -_LEAST_PLACES)) / 2


def read_answer(
    given: Any, model: StressStrength, asked: Request, near: QuantityDistribution | None, typed: bool = False
) -> FormulaAnswer:
    """Read what a formula gave for a model.

    A density is integrated most finely `near` a posterior. With none, the formula is not one for the posterior, and
    must give plain numbers. Numbers that were `typed`, and not computed, are taken to be rounded at their last digit.
    """
    if isinstance(given, Estimate):
        return FormulaAnswer.of(given, _request_of(given, asked, model))
    if not near:
        request, found = asked, asked.read(given)
    else:
        request = asked.for_model(model)
        if callable(pdf := getattr(given, "pdf", given)):
            return _from_density(request, pdf, near)
        if np.size(np.array(given, object)) >= LEAST_DRAWS:
            return _from_draws(request, given)
        found = request.read(given, or_else=f"{LEAST_DRAWS} or more draws of it, its density as a function")
    if not typed:
        return FormulaAnswer(found, request)
    each = [_rounding(number) for number in (given if np.ndim(given) else [given])]
    if len(each) == 1:  # no interval
        return FormulaAnswer(found, request, (*each, 0.0, 0.0))
    if len(each) == 2:  # only an interval
        return FormulaAnswer(found, request, (0.0, *each))
    return FormulaAnswer(found, request, tuple(each))
