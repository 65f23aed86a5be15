"""A slow distribution at many draws, interpolated from a few points of each."""

from __future__ import annotations

import numpy as np
from scipy import special

from bayesrel.families.base import Distribution, Family, Values
from bayesrel.families.transformed.base import Transformed
from bayesrel.families.transformed.shifted import position, value_at
from bayesrel.numerics import Array, ops

_BEND = 3.0  # spreads: beyond it, scores and positions are compressed, so that any power law is a straight line
_DEEPEST = 37.0  # the normal score at which a float underflows


def node_scores(count: int) -> np.ndarray:
    """Return the normal scores at about which an odd number of points of each draw should lie."""
    return _BEND * np.sinh(np.linspace(-1, 1, count) * np.arcsinh(_DEEPEST / _BEND))


def _compressed(x: Array) -> Array:
    return np.arcsinh(x / _BEND)


def _expanded(u: Array) -> Array:
    return _BEND * np.sinh(u)


class _Curves:
    """A rising cubic through the points (draw, node) of each draw, which goes on straight beyond the last."""

    def __init__(self, x: np.ndarray, y: np.ndarray) -> None:
        steps = np.diff(x)
        secants = np.diff(y) / steps
        before, after = secants[:, :-1], secants[:, 1:]
        of_parabola = (before * steps[:, 1:] + after * steps[:, :-1]) / (steps[:, 1:] + steps[:, :-1])
        rising = np.minimum(of_parabola, 3 * np.minimum(before, after))  # Hyman's (1983) limit
        slopes = np.column_stack([secants[:, 0], rising, secants[:, -1]])
        square = (3 * secants - 2 * slopes[:, :-1] - slopes[:, 1:]) / steps
        cube = (slopes[:, :-1] + slopes[:, 1:] - 2 * secants) / steps**2
        # Each draw has a straight piece, then its cubics, then another straight piece.
        straight = [np.pad(each, ((0, 0), (1, 1))) for each in (square, cube)]
        from_nodes = [np.column_stack([each[:, 0], each]) for each in (x, y, slopes)]
        self._pieces = [each.ravel() for each in (*from_nodes, *straight)]
        self._reach = np.abs(x).max() + 1
        self._keys = (x + 2 * self._reach * np.arange(len(x))[:, None]).ravel()  # one sorted list for all the draws

    def __call__(self, x: Array, draw: Array) -> Array:
        key = np.fmax(np.fmin(x, self._reach), -self._reach) + 2 * self._reach * draw
        piece = np.searchsorted(self._keys, key) + draw
        start, height, slope, square, cube = (each.take(piece) for each in self._pieces)
        step = np.clip(x - start, -_DEEPEST, _DEEPEST)
        return height + step * (slope + step * (square + step * cube))


class Tabulated(Transformed):
    """A family at some draws, whose one parameter is the number of the ``draw``."""

    parameters = ("draw",)
    slow_quantile = False

    def __init__(self, base: Family, positions: np.ndarray, scores: np.ndarray) -> None:
        super().__init__(base)
        nominal = node_scores(scores.shape[1])
        middle = nominal.size // 2
        self._centre = positions[:, middle]
        self._spread = (positions[:, middle + 1] - positions[:, middle - 1]) / (2 * nominal[middle + 1])
        self.nodes = _compressed((positions - self._centre[:, None]) / self._spread[:, None]), _compressed(scores)
        self._score_at, self._position_at = _Curves(*self.nodes), _Curves(*self.nodes[::-1])

    def support(self, p: Values) -> tuple[float, float]:
        return (0.0 if self.positive else -np.inf), np.inf

    def _score(self, x: Array, p: Values) -> Array:
        standard = (position(self, x) - self._centre[p["draw"]]) / self._spread[p["draw"]]
        return _expanded(self._score_at(_compressed(standard), p["draw"]))

    def logpdf(self, x: Array, p: Values) -> Array:
        raise NotImplementedError("A table gives probabilities and quantiles, and no density.")

    def logcdf(self, x: Array, p: Values) -> Array:
        return special.log_ndtr(self._score(x, p))

    def logsf(self, x: Array, p: Values) -> Array:
        return special.log_ndtr(-self._score(x, p))

    def log_cumulative_hazard(self, x: Array, p: Values) -> Array:
        return ops.log_hazard_at_score(self._score(x, p))

    def quantile(self, t: Array, p: Values) -> Array:
        standard = _expanded(self._position_at(_compressed(ops.normal_score(t)), p["draw"]))
        return value_at(self, self._centre[p["draw"]] + self._spread[p["draw"]] * standard)


def tabulated(family: Family, positions: np.ndarray, scores: np.ndarray) -> Distribution | None:
    """Return the distribution through rising points (draw, node), or None if they are unfit for that.

    Nodes at which a float has overflowed are put on the line through the two next to them.
    """
    if not family.smooth:
        return None
    positions, scores, middle = positions.copy(), scores.copy(), scores.shape[1] // 2
    for outward in (-1, 1):
        for node in range(middle + 2 * outward, middle + (middle + 1) * outward, outward):
            rises = [outward * (each[:, node] - each[:, node - outward]) for each in (positions, scores)]
            lost = ~(np.isfinite(rises) & np.greater(rises, 0)).all(axis=0)
            for each in (positions, scores):
                each[lost, node] = 2 * each[lost, node - outward] - each[lost, node - 2 * outward]
    if not all((np.diff(each) > 0).all() and np.isfinite(each).all() for each in (positions, scores)):
        return None
    return Distribution(Tabulated(family, positions, scores), {"draw": np.arange(len(scores))})
