"""The tails and quantiles of the gamma distribution of scale 1, for many values at once.

SciPy takes 0.4 microseconds for a tail and 3 for a quantile, and R at a few thousand draws needs millions. Both are
smooth in the log shape and in a score, so Chebyshev series give them to 11 digits in a fraction of that time.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from bayesrel.numerics import Array, ops

type _Smooth = Callable[[Array, Array], Array]
"""A function of a score and a shape."""

_MANY = 1000  # the number of values from which a series is quicker
_REACH = 12.0  # the largest normal score that a series covers
_LOG_SHAPES = (-1, 1, 3, 5, 8, 11)  # a series covers the log shapes between two of these
_DEGREES = 160, 50  # the highest degrees of a series, in the score and in the log shape
_NEGLIGIBLE = 1e-11  # smaller coefficients are dropped
_LEAST_FOR_TAILS = 3  # the log shape below which SciPy's own tails are about as quick


def _exact_quantile(t: Array, shape: Array) -> Array:
    """Return SciPy's quantile, or for a huge shape that of the Wilson-Hilferty approximation."""
    x = np.array(shape * (1 - 1 / (9 * shape) + ops.normal_score(t) / (3 * np.sqrt(shape))) ** 3)
    t, shape = np.broadcast_arrays(t, shape)
    low, high = (shape <= ops.HUGE_SHAPE) & (t < 0), (shape <= ops.HUGE_SHAPE) & (t >= 0)
    x[low] = special.gammaincinv(shape[low], -np.expm1(-np.exp(t[low])))
    x[high] = special.gammainccinv(shape[high], np.exp(-np.exp(t[high])))
    return x[()]


def _exact_tail(x: Array, shape: Array, above: bool) -> Array:
    if np.any(shape > ops.HUGE_SHAPE):
        return np.exp(ops.log_gamma_tail(shape, x, above))
    return (special.gammaincc if above else special.gammainc)(shape, x)


def _log_quantile(score: Array, shape: Array) -> Array:
    return np.log(_exact_quantile(ops.log_hazard_at_score(score), shape))


def _normal_score(rough_score: Array, shape: Array) -> Array:
    """Return the exact normal score of the value x at which sqrt(shape) * log(x / shape) is `rough_score`."""
    x = shape * np.exp(rough_score / np.sqrt(shape))
    below, above = special.gammainc(shape, x), special.gammaincc(shape, x)
    return np.where(below < above, special.ndtri(below), -special.ndtri(above))


@cache
def _series(function: _Smooth, low: int, high: int) -> np.ndarray | None:
    """Return a function's Chebyshev coefficients for a range of log shapes, or None if they do not decay."""
    scores, logs = (chebyshev.chebpts1(degree + 1) for degree in _DEGREES)
    at_nodes = function(_REACH * scores, np.exp((high + low) / 2 + (high - low) / 2 * logs)[:, None])
    series = chebyshev.chebfit(scores, chebyshev.chebfit(logs, at_nodes, _DEGREES[1]).T, _DEGREES[0])
    rows, columns = (degrees.max() + 1 for degrees in np.nonzero(np.abs(series) > _NEGLIGIBLE))
    return series[:rows, :columns] if rows < _DEGREES[0] and columns < _DEGREES[1] else None


def _interpolated(function: _Smooth, score: Array, shape: Array, least: float) -> np.ndarray:
    """Evaluate a function by its Chebyshev series, for log shapes from `least` up. Out of range, it is NaN."""
    logs = np.log(shape)
    usual = np.clip(np.quantile(np.nan_to_num(logs), [0.01, 0.99]), least, _LOG_SHAPES[-1])
    first, last = np.searchsorted(_LOG_SHAPES[1:-1], usual, side="right")
    low, high = _LOG_SHAPES[first], _LOG_SHAPES[last + 1]
    is_within = (low <= logs) & (logs <= high)
    if not is_within.any() or (series := _series(function, low, high)) is None:
        return np.full(np.broadcast(score, shape).shape, np.nan)
    fewer = np.where(np.abs(score) <= _REACH, score / _REACH, np.nan)
    more = np.where(is_within, (2 * logs - high - low) / (high - low), np.nan)
    if fewer.size > more.size:
        fewer, more, series = more, fewer, series.T
    return chebyshev.chebval(more, chebyshev.chebval(fewer, series), tensor=False)


def _completed(found: np.ndarray, exact: Callable[..., Array], *arguments: Array) -> np.ndarray:
    """Fill in the NaNs in `found` with the `exact` function."""
    if (is_beyond := np.isnan(found)).any():
        found[is_beyond] = exact(*(each[is_beyond] for each in np.broadcast_arrays(*arguments)))
    return found


def quantile(t: Array, shape: Array) -> Array:
    """Return the quantile at which the log cumulative hazard is `t`."""
    if np.broadcast(t, shape).size < _MANY:
        return _exact_quantile(t, shape)
    logs = _interpolated(_log_quantile, ops.normal_score(t), shape, _LOG_SHAPES[0])
    return _completed(np.exp(logs), _exact_quantile, t, shape)


def tail(x: Array, shape: Array, above: bool) -> Array:
    """Return the probability above `x` if `above`, and otherwise below it."""
    if np.broadcast(x, shape).size < max(_MANY, 4 * np.size(shape)):
        return _exact_tail(x, shape, above)
    score = _interpolated(_normal_score, np.sqrt(shape) * np.log(x / shape), shape, _LEAST_FOR_TAILS)
    return _completed(special.ndtr(-score if above else score), partial(_exact_tail, above=above), x, shape)
