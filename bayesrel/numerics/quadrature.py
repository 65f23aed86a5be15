"""Adaptive Gauss-Legendre quadrature of many positive integrands at once."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

_ORDER = 24  # nodes in a panel
_NODES, _WEIGHTS = legendre.leggauss(_ORDER)
# One product gives a panel's integral and the two highest Legendre coefficients of its integrand.
_RULES = np.column_stack([_WEIGHTS / 2, legendre.legvander(_NODES, _ORDER - 1)[:, -2:] * _WEIGHTS[:, None] * _ORDER])
_WIDTH = 4.0  # of a first panel, in normal scores
_DEEPEST = 40  # halvings of a panel
_MOST_PANELS = 24  # unsettled at once, for one integral


type Integrand = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Accuracy(NamedTuple):
    """How closely an integral over normal scores is taken.

    Attributes
    ----------
    left_out : float
        The share of it that may lie beyond its limits.
    lowest : float
        The score below which a normal density holds about that share.
    step : float
        The trapezium rule's.
    frequency, settled : float
        The amplitude `settled`, as a share of the smaller chance, that the terms may have at a `frequency` in
        radians a step. The frequency is below pi, where the amplitude is one real number and can vanish by luck.
    in_panel : float
        The share that a panel's highest Legendre coefficients may have.
    """

    left_out: float
    lowest: float
    step: float
    frequency: float
    settled: float
    in_panel: float


FULL = Accuracy(1e-11, -6.75, 0.375, 0.95 * np.pi, 1e-5, 2e-9)
"""To about 1e-10, relative. The trapezium rule can err by 1e-6 where the integrand has a faint, sharp corner."""
QUICK = Accuracy(1e-4, -3.6, 0.7, 0.75 * np.pi, 0.15, 1e-3)
"""To well under 1%, which is far within the error of a few thousand draws."""


def integrate(
    integrand: Integrand, low: np.ndarray, high: np.ndarray, accuracy: Accuracy = FULL, known: np.ndarray | float = 0.0
) -> np.ndarray:
    """Integrate ``integrand(z, index)`` from ``low[index]`` to ``high[index]``, and add a part that is `known`.

    Integrals with the same limits share their panels, and are then given `z` as a single row.
    """
    count = low.size
    panels = np.nan_to_num(np.ceil((high - low) / _WIDTH)).astype(int)
    index = np.repeat(np.arange(count), panels)
    start = low[index] + _WIDTH * (np.arange(index.size) - np.repeat(np.cumsum(panels) - panels, panels))
    width = np.minimum(_WIDTH, high[index] - start)
    total = np.where(np.isnan(high - low), np.nan, known)
    for depth in range(_DEEPEST + 1):
        if not index.size:
            break
        sums = _panels(integrand, start, width, index)
        area, error = sums[:, 0], np.abs(sums[:, 1:]).sum(axis=1)
        whole = (total + np.bincount(index, area, count))[index]
        crowded = np.bincount(index, minlength=count)[index] > _MOST_PANELS  # noise, which halving cannot cure
        rough = (error > accuracy.in_panel * whole + 1e-305) & (depth < _DEEPEST) & ~crowded
        total += np.bincount(index[~rough], area[~rough], count)
        index, width = np.tile(index[rough], 2), np.tile(width[rough] / 2, 2)
        start = np.concatenate([start[rough], start[rough] + width[: rough.sum()]])
    return total


def trapezoid(integrand: Integrand, high: float, index: np.ndarray, accuracy: Accuracy) -> np.ndarray:
    """Integrate a chance whose integrand dies away at both limits, in few steps. NaN where they are too long.

    The rule's error is the integrand's amplitude at 2 pi radians a step: at most the square of that at pi, if it is
    smooth.
    """
    scores = np.arange(accuracy.lowest, high + accuracy.step, accuracy.step)
    phases = accuracy.frequency * np.arange(scores.size)
    rules = np.array([np.ones(scores.size), np.cos(phases), np.sin(phases)])
    chance, *wave = accuracy.step * rules @ integrand(scores[None], index).T
    return np.where(np.hypot(*wave) < accuracy.settled * np.minimum(chance, 1 - chance), chance, np.nan)


def _panels(integrand: Integrand, start: np.ndarray, width: np.ndarray, index: np.ndarray) -> np.ndarray:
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
