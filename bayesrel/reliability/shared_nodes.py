"""One trapezoid rule in x for many draws at once, for families whose quantiles would each need a search."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bayesrel.families.base import Distribution
from bayesrel.families.transformed.shifted import position, value_at
from bayesrel.reliability.chances import Chances

type Beyond = Callable[[np.ndarray, np.ndarray, bool], np.ndarray]
"""Takes the indices of draws, a row of values and `above`; returns the strength's chance of lying above, or below."""

_QUARTILES = np.array([0.25, 0.5, 0.75])
_SCOUTS = 16  # draws on which the rule is laid out
_STEP = 1 / 16  # of the finest rule, in spreads
_UNIFORM = np.arange(-192, 193) * _STEP
_STRIDES = (8, 6, 5, 4, 3, 2)  # over that rule's nodes, the cheapest first
_BEND = 3.0  # nodes are evenly spaced within this many spreads of the centre, and ever wider beyond
_LEFT_OUT = 1e-10  # the share of an integral that may lie beyond the nodes
_FREQUENCY, _RIPPLE = 0.75 * np.pi, 2e-5


def _is_resolved(terms: np.ndarray, margin: float = 1.0) -> np.ndarray:
    """Tell whether rows of terms are smooth enough to be summed.

    The sum's error is their Fourier transform at 2 pi, which is about the cube of that at `_FREQUENCY`.
    """
    phases = _FREQUENCY * np.arange(terms.shape[1])
    ripple = np.hypot(terms @ np.cos(phases), terms @ np.sin(phases))
    return margin * ripple < _RIPPLE * terms.sum(axis=1)


def _left_out(stress: Distribution, x: np.ndarray, tail: np.ndarray, above: bool) -> tuple[np.ndarray, np.ndarray]:
    """Bound the parts of the integral that lie before, and after, each value."""
    return stress.cdf(x) * (1 if above else tail), stress.sf(x) * (tail if above else 1)


def _needed_nodes(terms: np.ndarray, left_out: np.ndarray) -> slice:
    """Return the fewest nodes that serve nearly all the scouts."""
    needed = np.flatnonzero((left_out > _LEFT_OUT / 30 * terms.sum(axis=1, keepdims=True)).any(axis=0))
    stride = next((each for each in _STRIDES if _is_resolved(terms[:, ::each], margin=2).mean() > 0.9), 1)
    return slice(needed[0], needed[-1] + stride, stride) if needed.size else slice(0, None, stride)


def chances_on_shared_nodes(beyond: Beyond, stress: Distribution, size: int) -> np.ndarray:
    """Return R and the failure probability of each of `size` draws, to about 1e-9 relative, or else NaN."""
    family, scouts = stress.family, np.linspace(0, size - 1, _SCOUTS).astype(int)
    column = stress.take((scouts, None))
    low, centre, high = np.median(np.atleast_2d(position(family, column.ppf(_QUARTILES))), axis=0)
    spread = 0.75 * (high - low)
    x = value_at(family, centre + spread * _BEND * np.sinh(_UNIFORM / _BEND))
    weights = _STEP * spread * np.cosh(_UNIFORM / _BEND) * (x if family.positive else 1)

    above = bool(np.median(beyond(scouts, x[[x.size // 2]], True)) < 0.5)  # the smaller chance is integrated
    tail = np.atleast_2d(beyond(scouts, x, above))
    fewest = _needed_nodes(column.pdf(x) * tail * weights, np.minimum(*_left_out(column, x, tail, above)))

    smaller, rest = np.full(size, np.nan), np.arange(size)
    for nodes in (fewest, slice(0, None, max(1, fewest.step // 2))):
        column, tail = stress.take((rest, None)), np.atleast_2d(beyond(rest, x[nodes], above))
        terms = column.pdf(x[nodes]) * tail * (nodes.step * weights[nodes])
        before, after = _left_out(column, x[nodes][[0, -1]], tail[:, [0, -1]], above)
        total = terms.sum(axis=1)
        holds = _is_resolved(terms) & (before[..., 0] + after[..., 1] < _LEFT_OUT * total) & (total < 0.95)
        smaller[rest] = np.where(holds, total, np.nan)
        rest = np.flatnonzero(np.isnan(smaller))
        if not 0 < rest.size < size / 4:
            break
    return np.array(Chances.from_smaller(smaller, not above))
