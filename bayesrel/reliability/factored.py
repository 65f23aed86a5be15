"""A load times an uncertain factor, whose tails are a stress-strength problem of their own."""

from __future__ import annotations

import math

import numpy as np

from bayesrel.families.base import Distribution, Family, Values
from bayesrel.families.specified import FIXED
from bayesrel.families.transformed.base import Transformed
from bayesrel.families.transformed.shifted import position
from bayesrel.families.transformed.tabulated import node_scores, tabulated
from bayesrel.numerics import Array, ops
from bayesrel.numerics.quadrature import FULL, QUICK, Accuracy
from bayesrel.numerics.roots import rising_root
from bayesrel.reliability.chances import TINY, Chances
from bayesrel.reliability.interference import stage_chances
from bayesrel.reliability.systems import System

_STEP = 1e-4  # in spreads, of the difference that gives the density
_TOLERANCE = 1e-8  # in the normal score of a quantile
_ANGLES = np.linspace(0, np.pi / 2, 5)  # between the value's normal score and the factor's
_NODES = node_scores(41)  # half as many leave a heavy tail times a factor wrong by several percent
_TABULATED_TO = 11.0  # a normal score, for a chance of about 1e-23. The table goes on straight from there


class _Quotient(Family):
    """A number `x`, of either sign, divided by a positive factor.

    It counts as smooth. The ends of its support are known, and the rules find any other corner for themselves.
    """

    name = "quotient"
    parameters = real = ("x",)
    positive = False

    def __init__(self, factor: Distribution) -> None:
        self.factor = factor

    def support(self, p: Values) -> tuple[float, float]:
        first, second = (np.divide(p["x"], end) for end in self.factor.family.support(self.factor.parameters))
        return np.minimum(first, second), np.maximum(first, second)

    def _tail(self, x: Array, p: Values, above: bool) -> Array:
        own, mirrored = (self.factor.logcdf, self.factor.logsf) if above else (self.factor.logsf, self.factor.logcdf)
        ratio, is_negative = p["x"] / x, p["x"] < 0
        return np.where(is_negative, mirrored(ratio), own(ratio)) if np.any(is_negative) else own(ratio)

    def logsf(self, x: Array, p: Values) -> Array:
        return self._tail(x, p, above=True)

    def logcdf(self, x: Array, p: Values) -> Array:
        return self._tail(x, p, above=False)

    def logpdf(self, x: Array, p: Values) -> Array:
        return self.factor.logpdf(p["x"] / x) + np.log(np.abs(p["x"] / x**2))

    def quantile(self, t: Array, p: Values) -> Array:
        return p["x"] / np.where(p["x"] < 0, self.factor.at_log_hazard(t), self.factor.at_log_hazard(ops.flip(t)))


class Factored(Transformed):
    """Another family's value times an independent, positive `factor`."""

    slow_quantile = True

    def __init__(self, base: Family, factor: Distribution) -> None:
        super().__init__(base)
        self.factor = factor

    @property
    def ends(self) -> tuple[float | str, float | str]:
        return (0.0 if self.positive else -np.inf), np.inf

    @property
    def smooth(self) -> bool:
        return self.factor.family.smooth or (self.base.smooth and self.base is not FIXED)

    @np.errstate(all="ignore")
    def support(self, p: Values) -> tuple[float, float]:
        low, high = (p["value"],) * 2 if self.base is FIXED else self.base.support(p)
        least, most = self.factor.family.support(self.factor.parameters)
        # An end at 0 times one at infinity is no number, and the other product then holds.
        return np.fmin(low * least, low * most), np.fmax(high * least, high * most)

    def as_product(self, p: Values) -> tuple[Distribution, Distribution] | None:
        return None if self.base is FIXED else (Distribution(self.base, p), self.factor)

    def _tails(self, x: Array, p: Values, accuracy: Accuracy = FULL) -> Chances:
        """Return the chances of lying below and above `x`: that the value is below or above `x` over the factor."""
        limit = Distribution(_Quotient(self.factor), {"x": np.where(x == 0, TINY, x)})
        return stage_chances(limit, Distribution(self.base, p), System(), accuracy)

    def logcdf(self, x: Array, p: Values) -> Array:
        below, above = self._tails(x, p)
        return np.where(below < above, np.log(below), np.log1p(-above))

    def logsf(self, x: Array, p: Values) -> Array:
        below, above = self._tails(x, p)
        return np.where(below < above, np.log1p(-below), np.log(above))

    def logpdf(self, x: Array, p: Values) -> Array:
        spread = (self._near_quantile(1.0, p) - self._near_quantile(-1.0, p)) / 2
        step = _STEP * (np.minimum(spread, x) if self.positive else spread)
        before, after = self._tails(x - step, p), self._tails(x + step, p)
        is_low = after.reliability < after.failure
        between = np.where(is_low, after.reliability - before.reliability, before.failure - after.failure)
        return np.log(np.maximum(between, 0) / (2 * step))

    def _near_quantile(self, z: Array, p: Values) -> Array:
        """Return the quantile at a normal score by the first-order reliability method.

        That is the most extreme product among the pairs of normal scores that lie at a distance `z` from the origin.
        """
        law = Distribution(self.base, p)
        products = []
        for angle in _ANGLES:
            value = law.at_score(z * np.cos(angle))
            products.append(value * self.factor.at_score(np.sign(value) * z * np.sin(angle)))
        return np.where(z < 0, np.min(products, axis=0), np.max(products, axis=0))

    def quantile(self, t: Array, p: Values) -> Array:
        def excess(move: np.ndarray, z: np.ndarray, *values: np.ndarray) -> np.ndarray:
            at = dict(zip(p, values, strict=True)) | fixed
            return self._tails(self._near_quantile(z + move, at), at).score() - z

        fixed = {name: value for name, value in p.items() if not np.ndim(value)}
        z = ops.normal_score(t)
        within = np.clip(z, _NODES[0], _NODES[-1])
        found = self._near_quantile(within + rising_root(excess, [within, *p.values()], _TOLERANCE), p)
        return np.where(np.isinf(z), np.where(z < 0, *self.support(p)), found)

    @np.errstate(all="ignore")
    def quick(self, p: Values) -> Distribution:
        law = Distribution(self, p)
        x, scores = np.full((2, _NODES.size, math.prod(law.shape)), np.nan)
        for node in np.flatnonzero(np.abs(_NODES) < _TABULATED_TO):  # one at a time, so that one rule suits all
            x[node] = self._near_quantile(_NODES[node], p)
            scores[node] = self._tails(x[node], p, QUICK).score()
        if table := tabulated(self, position(self, x.T), scores.T):
            return table if law.shape else table.take(0)
        return law
