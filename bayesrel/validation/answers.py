"""Reading what a user's formula returned: numbers, draws, or a density of R."""

from __future__ import annotations

from collections.abc import Callable
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from scipy import interpolate

from bayesrel.errors import InputError
from bayesrel.methods.request import Estimate, Request
from bayesrel.numerics import Array
from bayesrel.reliability.chances import Chances
from bayesrel.reliability.laws import Draws, Law
from bayesrel.validation.draws import effective_size

LEAST_DRAWS = 20
_LEAST_PLACES = 2  # decimal places that a typed float is taken to have, as it loses any trailing zeros
_DENSITY_POINTS = 1601  # at which a density is evaluated
_LARGEST_LOG_ODDS = 36.0  # log odds at which a float can still tell R from 1


class Answer(NamedTuple):
    """An `estimate`, with what is needed to judge its accuracy.

    Attributes
    ----------
    rounding : tuple of float
        Half of the last digit of a typed value, lower end and upper end.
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
    def of(cls, found: Estimate) -> Answer:
        """Wrap the estimate of a built-in method."""
        is_drawn = isinstance(found.posterior, Draws)
        return cls(found, draws=found.posterior.chances.log_odds()[None] if is_drawn else None)


class _Density(Law):
    """A user's density of R, integrated on a grid from 0 to 1 that is finest `near` a reference distribution."""

    @np.errstate(all="ignore")
    def __init__(self, pdf: Callable[[Any], Any], near: Law) -> None:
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


def _from_density(request: Request, pdf: Callable[[Any], Any], near: Law) -> Answer:
    """Summarise a density of R, and keep what it integrates to."""
    try:
        distribution = _Density(pdf, near)
    except InputError as reason:
        raise InputError(f"The density that {request.method!r} gave cannot be used: {reason}.") from None
    return Answer(request.summarise(distribution), mass=distribution.mass)


def _from_draws(request: Request, given: Any) -> Answer:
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
    return Answer(found, draws=chances.log_odds())


def _rounding(number: Any) -> float:
    """Return half of the last digit of a number that was typed, as text or in Python."""
    place = Decimal(number.strip() if isinstance(number, str) else repr(float(number))).as_tuple().exponent
    if not isinstance(place, int):  # it is not finite
        return 0.0
    return 10.0 ** (place if isinstance(number, str) else min(place, -_LEAST_PLACES)) / 2


def read_answer(request: Request, given: Any, near: Law, typed: bool = False) -> Answer:
    """Read what a formula gave.

    A density is integrated most finely `near` a distribution of R. Numbers that were `typed`, and not computed, are
    taken to be rounded at their last digit.
    """
    if isinstance(given, Estimate):
        return Answer.of(given)
    if callable(pdf := getattr(given, "pdf", given)):
        return _from_density(request, pdf, near)
    if np.size(np.array(given, object)) >= LEAST_DRAWS:
        return _from_draws(request, given)
    found = request.read(given, or_else=f"{LEAST_DRAWS} or more draws of R, its density as a function")
    if not typed:
        return Answer(found)
    each = [_rounding(number) for number in (given if np.ndim(given) else [given])]
    if len(each) == 1:  # no interval
        return Answer(found, (*each, 0.0, 0.0))
    if len(each) == 2:  # only an interval
        return Answer(found, (0.0, *each))
    return Answer(found, tuple(each))
