"""Adaptive Gauss-Legendre quadrature of many positive integrands at once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

_ORDER = 24  # nodes in a panel
_NODES, _WEIGHTS = legendre.leggauss(_ORDER)
# One product gives a panel's integral and the two highest Legendre coefficients of its integrand.
_RULES = np.column_stack([_WEIGHTS / 2, legendre.legvander(_NODES, _ORDER - 1)[:, -2:] * _WEIGHTS[:, None] * _ORDER])
_WIDTH = 4.0  # of a first panel, in normal scores
_STEP, _SETTLED = 0.375, 1e-5  # the trapezium rule's; and the change on doubling it that leaves an error of 1e-10
_DEEPEST = 40  # halvings of a panel
_MOST_PANELS = 24  # unsettled at once, for one integral


def integrate(
    integrand: Callable[[np.ndarray, np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Integrate ``integrand(z, index)`` from ``low[index]`` to ``high[index]``, to about 1e-10 relative.

    Integrals with the same limits share their panels, and are then given `z` as a single row.
    """
    count = low.size
    panels = np.nan_to_num(np.ceil((high - low) / _WIDTH)).astype(int)
    index = np.repeat(np.arange(count), panels)
    start = low[index] + _WIDTH * (np.arange(index.size) - np.repeat(np.cumsum(panels) - panels, panels))
    width = np.minimum(_WIDTH, high[index] - start)
    total = np.where(np.isnan(high - low), np.nan, 0.0)
    for depth in range(_DEEPEST + 1):
        if not index.size:
            break
        sums = _panels(integrand, start, width, index)
        area, error = sums[:, 0], np.abs(sums[:, 1:]).sum(axis=1)
        whole = (total + np.bincount(index, area, count))[index]
        crowded = np.bincount(index, minlength=count)[index] > _MOST_PANELS  # noise, which halving cannot cure
        rough = (error > 2e-9 * whole + 1e-305) & (depth < _DEEPEST) & ~crowded
        total += np.bincount(index[~rough], area[~rough], count)
        index, width = np.tile(index[rough], 2), np.tile(width[rough] / 2, 2)
        start = np.concatenate([start[rough], start[rough] + width[: rough.sum()]])
    return total


def trapezoid(
    integrand: Callable[[np.ndarray, np.ndarray], np.ndarray], low: float, high: float, index: np.ndarray
) -> np.ndarray:
    """Integrate what dies away at both limits, in few steps. NaN where twice the step gives another answer.

    For a smooth integrand, halving the step squares the relative error.
    """
    terms = integrand(np.arange(low, high + _STEP, _STEP)[None], index)
    fine, coarse = _STEP * terms.sum(axis=1), 2 * _STEP * terms[:, ::2].sum(axis=1)
    return np.where(np.abs(fine - coarse) < _SETTLED * fine, fine, np.nan)


def _panels(
    integrand: Callable[[np.ndarray, np.ndarray], np.ndarray], start: np.ndarray, width: np.ndarray, index: np.ndarray
) -> np.ndarray:
    sums = np.empty((index.size, 3))
    unit = (_NODES + 1) / 2
    keys, which, counts = np.unique(start + 1j * width, return_inverse=True, return_counts=True)
    for popular in np.nonzero(counts >= 32)[0]:
        (members,) = np.nonzero(which == popular)
        sums[members] = integrand(keys[popular].real + keys[popular].imag * unit[None], index[members]) @ _RULES
    (rest,) = np.nonzero(counts[which] < 32)
    if rest.size:
        sums[rest] = integrand(start[rest, None] + width[rest, None] * unit, index[rest]) @ _RULES
    return sums * width[:, None]
