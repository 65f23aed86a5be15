"""A distribution that one further random variable moves: the effect of a new batch, or a load factor.

The rule for R takes that variable's normal score as a further axis, and reads only `Mixture.given`. A mixture's own
tails are integrals, which serve percentiles and plots, and R where each part or load has a draw of its own.
"""

from __future__ import annotations

import numpy as np

from bayesrel.families.base import Distribution, Family, Values
from bayesrel.families.built_in.normal import Normal
from bayesrel.families.specified import FIXED
from bayesrel.families.transformed.base import Transformed
from bayesrel.families.transformed.largest import scaled
from bayesrel.families.transformed.shifted import Shifted, position, shifted, value_at, without_shift
from bayesrel.numerics import Array, ops
from bayesrel.numerics.quadrature import expectation
from bayesrel.numerics.roots import rising_root

_TOLERANCE = 1e-6  # of a tail, unless R asks for another
_OF_SCORE = 0.03  # of that, for a quantile's normal score: far out, a tail moves many times as fast
_STEP = 2e-3  # in spreads, of the difference that gives the density
_ANGLES = np.linspace(0, np.pi / 2, 5)  # between the family's own normal score and the variable's
_DEEPEST = 36.0  # the normal score beyond which a tail is too near to underflow for a search


class Mixture(Transformed):
    """A family's distribution, averaged over the normal score of a variable that moves it."""

    slow_quantile = is_an_integral = True
    tolerance = _TOLERANCE

    def with_tolerance(self, tolerance: float) -> Family:
        other = super().with_tolerance(tolerance)
        vars(other)["tolerance"] = tolerance
        return other

    def given(self, p: Values, score: Array) -> Distribution:
        """Return the distribution when that variable has a normal score. A higher score gives larger values."""
        raise NotImplementedError

    def _nearer_tail(self, x: Array, p: Values) -> tuple[np.ndarray, np.ndarray]:
        """Return the probability beyond each value, on the side that has the digits, and whether that is below."""
        shape = np.broadcast(x, *p.values()).shape
        distribution = Distribution(self, p).flat(shape)
        x = np.broadcast_to(x, shape).ravel()
        is_below = x < self.given(distribution.parameters, 0.0).at_score(0.0)
        tail = np.empty(x.size)
        for below in (True, False):
            if (chosen := np.flatnonzero(is_below == below)).size:
                tail[chosen] = self._tail(x[chosen], distribution.take(chosen), below)
        return tail.reshape(shape), is_below.reshape(shape)

    def _tail(self, x: np.ndarray, distribution: Distribution, below: bool) -> np.ndarray:
        def beyond(index: np.ndarray, score: np.ndarray) -> np.ndarray:
            moved = self.given(distribution.take(index).parameters, -score if below else score)
            return moved.cdf(x[index]) if below else moved.sf(x[index])

        return expectation(beyond, x.size, [self.is_ordered(distribution.parameters)], self.tolerance)

    def is_ordered(self, p: Values) -> bool:
        """Tell whether a higher score does give larger values."""
        return True

    def logcdf(self, x: Array, p: Values) -> Array:
        tail, is_below = self._nearer_tail(x, p)
        return np.where(is_below, np.log(tail), np.log1p(-tail))

    def logsf(self, x: Array, p: Values) -> Array:
        tail, is_below = self._nearer_tail(x, p)
        return np.where(is_below, np.log1p(-tail), np.log(tail))

    def log_cumulative_hazard(self, x: Array, p: Values) -> Array:
        return np.log(-self.logsf(x, p))

    def _normal_score(self, x: Array, p: Values) -> Array:
        return ops.normal_score(self.log_cumulative_hazard(x, p))

    def _rough_position(self, score: Array, p: Values) -> Array:
        """Return a quantile's position by the first-order reliability method.

        That is the most extreme one among the pairs of normal scores that lie at that distance from the origin.
        """
        moving = score if self.is_ordered(p) else -score
        values = [self.given(p, moving * np.sin(angle)).at_score(score * np.cos(angle)) for angle in _ANGLES]
        return position(self, np.where(score < 0, np.min(values, axis=0), np.max(values, axis=0)))

    def logpdf(self, x: Array, p: Values) -> Array:
        # The normal score is nearly straight in the position, so a difference gives its slope.
        step = _STEP * (self._rough_position(0.5, p) - self._rough_position(-0.5, p))
        y = position(self, x)
        before, after = self._normal_score(value_at(self, np.array([y - step, y + step])), p)
        score, slope = (before + after) / 2, (after - before) / (2 * step)
        density = np.log(slope / np.sqrt(2 * np.pi)) - score * score / 2
        return np.fmax(density - y if self.positive else density, -np.inf)

    def quantile(self, t: Array, p: Values) -> Array:
        def excess(move: np.ndarray, score: np.ndarray, *values: np.ndarray) -> np.ndarray:
            at = dict(zip(p, values, strict=True))
            return self._normal_score(value_at(self, self._rough_position(score + move, at)), at) - score

        score = ops.normal_score(t)
        within = np.clip(score, -_DEEPEST, _DEEPEST)
        move = rising_root(excess, [within, *p.values()], _OF_SCORE * self.tolerance)
        found = value_at(self, self._rough_position(within + move, p))
        return np.where(np.isinf(score), np.where(score < 0, *self.support(p)), found)


class NewBatch(Mixture):
    """A family as seen in a unit from a new batch, whose shift is normal with mean ``shift`` and sd ``batch_sd``."""

    def __init__(self, base: Family) -> None:
        super().__init__(base)
        self.parameters = (*base.parameters, "shift", "batch_sd")
        self.real = (*base.real, "shift")

    def support(self, p: Values) -> tuple[float, float]:
        return (0.0 if self.positive else -np.inf), np.inf

    def given(self, p: Values, score: Array) -> Distribution:
        within = Distribution(self.base, {name: p[name] for name in self.base.parameters})
        return shifted(within, p["shift"] + p["batch_sd"] * score)


def widened(family: Family, p: Values, sd: Array) -> Values | None:
    """Return the parameters after normal noise is added to x, or to log x, if the family is closed under that."""
    if isinstance(family, Normal):  # or lognormal
        return {"mu": p["mu"], "sigma": np.hypot(p["sigma"], sd)}
    if isinstance(family, NewBatch):
        return {**p, "batch_sd": np.hypot(p["batch_sd"], sd)}
    return None


def in_new_batch(within: Distribution, batch_sd: Array) -> Distribution:
    """Return the distribution of a unit from a new batch, in closed form if the family has one."""
    family, p, shift = without_shift(within)
    if wider := widened(family, p, batch_sd):
        return Distribution(Shifted(family), {**wider, "shift": shift})
    return Distribution(NewBatch(family), {**p, "shift": shift, "batch_sd": batch_sd})


class Factored(Mixture):
    """Another family's value times an independent, positive `factor`."""

    def __init__(self, base: Family, factor: Distribution) -> None:
        super().__init__(base)
        self.factor = factor

    @property
    def ends(self) -> tuple[float | str, float | str]:
        return (0.0 if self.positive else -np.inf), np.inf

    @np.errstate(all="ignore")
    def support(self, p: Values) -> tuple[float, float]:
        low, high = (p["value"],) * 2 if self.base is FIXED else self.base.support(p)
        least, most = self.factor.family.support(self.factor.parameters)
        # An end at 0 times one at infinity is no number, and the other product then holds.
        return np.fmin(low * least, low * most), np.fmax(high * least, high * most)

    def given(self, p: Values, score: Array) -> Distribution:
        return scaled(Distribution(self.base, p), self.factor.at_score(score))

    def is_ordered(self, p: Values) -> bool:
        return bool(np.all(Distribution(self.base, p).at_score(0.0) > 0))
