"""Continuous mixtures: a distribution with a random batch effect, or times a random load factor.

To compute R, the quadrature rule takes the mixing variable's normal score as a further axis, and calls only
`Mixture.given`. A mixture's own tails are numerical integrals. They serve for percentiles and plots, and for R where
each part or load has its own draw of the mixing variable.
"""

from __future__ import annotations

from typing import cast

import numpy as np

from bayesrel.families.base import Distribution, Family, Values
from bayesrel.families.known import FIXED
from bayesrel.families.location_scale import Normal
from bayesrel.families.transformations import Shifted, Transformed, position, scaled, shifted, value_at, without_shift
from bayesrel.numerics import Array, ops
from bayesrel.numerics.quadrature import expectation
from bayesrel.numerics.roots import rising_root

_TOLERANCE = 1e-6  # the default relative error of a tail probability
# The factor on that tolerance for a quantile's normal score. Far out, a tail changes many times as fast as its score.
_SCORE_TOLERANCE_FACTOR = 0.03
_STEP = 2e-3  # of the finite difference that gives the density, in standard deviations
_ANGLES = np.linspace(0, np.pi / 2, 5)  # directions between the base's normal score and the mixing variable's
_DEEPEST = 36.0  # the normal score beyond which a tail is too near to underflow for a search


class Mixture(Transformed):
    """A family's distribution, averaged over one mixing variable. A subclass defines `given`."""

    slow_quantile = is_an_integral = True
    tolerance = _TOLERANCE

    def with_tolerance(self, tolerance: float) -> Family:
        other = super().with_tolerance(tolerance)
        vars(other)["tolerance"] = tolerance
        return other

    def given(self, p: Values, score: Array) -> Distribution:
        """Return the conditional distribution, given the mixing variable's normal score."""
        raise NotImplementedError

    def _nearer_tail(self, x: Array, p: Values) -> tuple[np.ndarray, np.ndarray]:
        """Return the tail probability away from the centre at each `x`, and whether that is the lower tail."""
        shape = np.broadcast(x, *p.values()).shape
        distribution = Distribution(self, p).flat(shape)
        x = np.broadcast_to(x, shape).ravel()
        is_below = x < _rough_quantile(self.given(distribution.parameters, 0.0), 0.0)
        tail = np.empty(x.size)
        for below in (True, False):
            if (chosen := np.flatnonzero(is_below == below)).size:
                tail[chosen] = self._tail(x[chosen], distribution.take(chosen), below)
        return tail.reshape(shape), is_below.reshape(shape)

    def _tail(self, x: np.ndarray, distribution: Distribution, below: bool) -> np.ndarray:
        """Integrate one conditional tail probability over the mixing variable, and over those of any inner mixtures."""
        rising, central = [], distribution
        while isinstance(central.family, Mixture):
            rising.append(central.family.is_ordered(central.parameters))
            central = central.family.given(central.parameters, 0.0)

        def beyond(index: np.ndarray, *scores: np.ndarray) -> np.ndarray:
            moved = distribution.take(index)
            for score in scores:
                moved = cast(Mixture, moved.family).given(moved.parameters, -score if below else score)
            return moved.cdf(x[index]) if below else moved.sf(x[index])

        return expectation(beyond, x.size, rising, self.tolerance)

    def is_ordered(self, p: Values) -> bool:
        """Tell whether a higher score of the mixing variable gives larger values."""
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
        """Approximate the `position` of the quantile at a normal score, by the first-order reliability method.

        That takes the most extreme value over the circle of radius ``abs(score)``, in the plane of the two normal
        scores.
        """
        angles = _ANGLES if self.is_ordered(p) else (*_ANGLES, *-_ANGLES[1:])
        values = [_rough_quantile(self.given(p, score * np.sin(a)), score * np.cos(a)) for a in angles]
        return position(self, np.where(score < 0, np.min(values, axis=0), np.max(values, axis=0)))

    def logpdf(self, x: Array, p: Values) -> Array:
        # The normal score is nearly linear in the position, so a central difference gives its slope accurately.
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
        move = rising_root(excess, [within, *p.values()], _SCORE_TOLERANCE_FACTOR * self.tolerance)
        found = value_at(self, self._rough_position(within + move, p))
        return np.where(np.isinf(score), np.where(score < 0, *self.support(p)), found)


def _rough_quantile(distribution: Distribution, score: Array) -> Array:
    """Return the quantile at a normal score or, for a mixture, an approximation that needs no integral."""
    if isinstance(family := distribution.family, Mixture):
        return value_at(family, family._rough_position(score, distribution.parameters))
    return distribution.at_score(score)


class NewBatch(Mixture):
    """The distribution of a unit from a new batch, whose shift is normal with mean ``shift`` and sd ``batch_sd``."""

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
        # 0 times infinity is NaN, which fmin and fmax ignore.
        return np.fmin(low * least, low * most), np.fmax(high * least, high * most)

    def given(self, p: Values, score: Array) -> Distribution:
        return scaled(Distribution(self.base, p), self.factor.at_score(score))

    def is_ordered(self, p: Values) -> bool:
        return bool(np.all(Distribution(self.base, p).at_score(0.0) > 0))
