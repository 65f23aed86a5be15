"""A family as seen in a unit from a new batch, whose own shift is normal."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special

from bayesrel.families.base import Distribution, Values
from bayesrel.families.transformed.shifted import Shifted, centre_and_spread, position, value_at, without_shift
from bayesrel.families.transformed.tabulated import node_scores, tabulated
from bayesrel.numerics import Array, ops

_STEP = 0.25  # in normal scores
_SCORES = np.arange(-171, 172) * _STEP  # out to where a float underflows, and a window beyond
_LOG_WEIGHTS = -(_SCORES**2) / 2 + np.log(_STEP / np.sqrt(2 * np.pi))
_COARSE, _WINDOW = np.arange(27, 316, 12), np.arange(-27, 28)  # indices of the scores, and offsets from one
_SEARCHED = {"logpdf": _COARSE, "logcdf": _COARSE[_SCORES[_COARSE] <= 0], "logsf": _COARSE[_SCORES[_COARSE] >= 0]}
_NODES = node_scores(21)  # of the table for many draws
_QUICK_STRIDE = 3  # over the window, which still leaves two digits
_WIDER = 1.6  # spreads: an exponential tail is wider than its spread says
_CHUNK = 1024  # positions evaluated at a time
_MOST_STEPS = 20  # of the secant method, for a quantile


def _log_average(log_term: Callable[[np.ndarray], np.ndarray], searched: np.ndarray, stride: int) -> np.ndarray:
    """Average a term over a normal score, by the trapezium rule about the peak among the scores that are `searched`."""
    peak = np.nan_to_num(log_term(searched[None]) + _LOG_WEIGHTS[searched], nan=-np.inf).argmax(axis=1)
    nodes = searched[peak, None] + _WINDOW[::stride]
    terms = log_term(nodes) + _LOG_WEIGHTS[nodes]
    top = np.maximum(terms.max(axis=1), -1e300)
    return top + np.log(stride * np.exp(terms - top[:, None]).sum(axis=1))


class _Sum:
    """The position of a unit within its batch plus its batch's effect, for flat arrays of parameters.

    Probabilities are averaged over the narrower of the two, against which the other's vary slowly.
    """

    def __init__(self, within: Distribution, batch_sd: np.ndarray, stride: int) -> None:
        self.within, self.batch_sd, self.stride = within, batch_sd, stride
        self.centre, self.spread = centre_and_spread(within.family, within.parameters)
        self.whole_spread = np.hypot(self.spread, batch_sd)
        self.batch_is_wider = batch_sd > _WIDER * self.spread
        quantiles = within.take(np.s_[self.batch_is_wider, None]).at_score(_SCORES)
        self.positions, self.row = position(within.family, quantiles), np.cumsum(self.batch_is_wider) - 1

    def _over_effect(self, formula: str, y: np.ndarray, index: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        family, rest = self.within.family, y[:, None] - self.batch_sd[index, None] * _SCORES[nodes]
        found = getattr(self.within.take(np.s_[index, None]), formula)(value_at(family, rest))
        return found + rest if formula == "logpdf" and family.positive else found

    def _over_unit(self, formula: str, y: np.ndarray, index: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        sd = self.batch_sd[index, None]
        z = (y[:, None] - self.positions[self.row[index, None], nodes]) / sd
        if formula == "logpdf":
            return -z * z / 2 - np.log(sd * np.sqrt(2 * np.pi))
        return special.log_ndtr(z if formula == "logcdf" else -z)

    def evaluate(self, formula: str, y: np.ndarray, index: np.ndarray) -> np.ndarray:
        """Return ``logpdf``, ``logcdf`` or ``logsf`` at each position, under the parameters that `index` picks."""
        result, wider = np.empty(y.size), self.batch_is_wider[index]
        for term, chosen in ((self._over_unit, np.flatnonzero(wider)), (self._over_effect, np.flatnonzero(~wider))):
            for start in range(0, chosen.size, _CHUNK):
                part = chosen[start : start + _CHUNK]
                result[part] = _log_average(
                    partial(term, formula, y[part], index[part]), _SEARCHED[formula], self.stride
                )
        return result

    def nearer_tail(self, y: np.ndarray, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the log probability beyond each position, on the side that has the digits, and if that is below."""
        below, tail = y < self.centre[index], np.empty(y.size)
        for formula, chosen in (("logcdf", below), ("logsf", ~below)):
            tail[chosen] = self.evaluate(formula, y[chosen], index[chosen])
        return tail, below

    def score(self, y: np.ndarray, index: np.ndarray) -> np.ndarray:
        """Return the normal score of each position."""
        tail, below = self.nearer_tail(y, index)
        return np.where(below, 1, -1) * special.ndtri_exp(tail)

    def near_quantile(self, z: np.ndarray, index: np.ndarray) -> np.ndarray:
        """Return the position that would have normal score `z` if both parts were normal."""
        whole = self.whole_spread[index]
        within = self.within.take(index).at_score(z * self.spread[index] / whole)
        return position(self.within.family, within) + z * self.batch_sd[index] ** 2 / whole

    def quantile(self, z: np.ndarray, index: np.ndarray) -> np.ndarray:
        """Find the position with normal score `z`, by secants."""
        y, slope = self.near_quantile(z, index), self.whole_spread[index]
        active, step, earlier = np.arange(z.size), np.zeros(z.size), np.zeros(z.size)
        for _ in range(_MOST_STEPS):
            excess = self.score(y[active], index[active]) - z[active]
            secant = step[active] / (excess - earlier[active])
            slope[active] = np.where(np.isfinite(secant) & (secant > 0), secant, slope[active])
            step[active], earlier[active] = -slope[active] * np.where(np.isfinite(excess), excess, 0), excess
            y[active] += step[active]
            active = active[np.abs(excess) > 1e-7]
            if not active.size:
                break
        return y


class NewBatch(Shifted):
    """A shifted family as seen in a unit from a new batch, whose own shift is normal with deviation ``batch_sd``."""

    added = ("shift", "batch_sd")
    slow_quantile = True

    def support(self, p: Values) -> tuple[float, float]:
        return self.base.support({})

    def _flat(self, x: Array, p: Values, stride: int = 1) -> tuple[_Sum, np.ndarray, np.ndarray, tuple[int, ...]]:
        """Return the sum for each set of parameters, `x` flattened, the set for each entry, and their shape."""
        sets = np.broadcast(0, *p.values()).shape
        flat = {name: np.broadcast_to(value, sets).ravel() for name, value in p.items()}
        x, index = np.broadcast_arrays(x, np.arange(flat["shift"].size).reshape(sets))
        return (
            _Sum(Distribution(self.base, self._of_base(flat)), flat["batch_sd"], stride),
            x.ravel(),
            index.ravel(),
            x.shape,
        )

    def _nearer_tail(self, x: Array, p: Values) -> tuple[np.ndarray, np.ndarray]:
        total, y, index, shape = self._flat(position(self, x) - p["shift"], p)
        tail, below = total.nearer_tail(y, index)
        return tail.reshape(shape), below.reshape(shape)

    def _tail(self, x: Array, p: Values, lower: bool) -> Array:
        tail, below = self._nearer_tail(x, p)
        return np.where(below == lower, tail, ops.log1mexp(tail))

    def logpdf(self, x: Array, p: Values) -> Array:
        total, y, index, shape = self._flat(position(self, x) - p["shift"], p)
        density = total.evaluate("logpdf", y, index).reshape(shape)
        return density - np.log(x) if self.positive else density

    def log_cumulative_hazard(self, x: Array, p: Values) -> Array:
        tail, below = self._nearer_tail(x, p)
        return np.where(below, ops.flip(np.log(-tail)), np.log(-tail))

    def logsf(self, x: Array, p: Values) -> Array:
        return self._tail(x, p, lower=False)

    def logcdf(self, x: Array, p: Values) -> Array:
        return self._tail(x, p, lower=True)

    def quantile(self, t: Array, p: Values) -> Array:
        total, z, index, shape = self._flat(ops.normal_score(t), p)
        y = np.where(np.isinf(z), z, total.quantile(np.clip(z, -38, 38), index))
        return value_at(self, y.reshape(shape) + p["shift"])

    @np.errstate(all="ignore")
    def quick(self, p: Values) -> Distribution:
        columns = {name: np.reshape(value, (-1, 1)) for name, value in p.items()}
        total, z, index, shape = self._flat(_NODES, columns, _QUICK_STRIDE)
        y = total.near_quantile(z, index)
        scores = total.score(y, index).reshape(shape)
        return tabulated(self, y.reshape(shape) + columns["shift"], scores) or super().quick(p)


def in_new_batch(within: Distribution, batch_sd: Array) -> Distribution:
    """Return the distribution of a unit from a new batch, in closed form if the family has one."""
    family, p, shift = without_shift(within)
    if widened := family.widened(p, batch_sd):
        return Distribution(Shifted(family), {**widened, "shift": shift})
    return Distribution(NewBatch(family), {**p, "shift": shift, "batch_sd": batch_sd})
