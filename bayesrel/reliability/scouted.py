"""One trapezium rule over the stress's normal scores for many draws, laid out on a few of them.

It serves a strength whose quantiles would each need a search. Where that is the narrower side, the integrand is steep
but short, so the rule is fine and covers little.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from bayesrel.numerics.quadrature import Accuracy, Integrand, trapezoid

_SCOUTS = 16
_STEP = 1 / 16  # of the finest rule, in normal scores
_SCORES = np.arange(-8, 14, _STEP)
_STRIDES = (11, 8, 6, 4, 3, 2)  # over that rule's nodes, the cheapest first
_FURTHER = (0.5, 3.0)  # scores beyond those that the scouts need, at a first try and a second
_SLACK = 10  # times the share that may be left out: what the rule allows a draw that lies beyond its scouts


def _layout(terms: np.ndarray, accuracy: Accuracy) -> tuple[float, float, float]:
    """Return the lowest score, the highest and the step that serve nearly all of the scouts' terms."""
    least = accuracy.left_out * _STEP * terms.sum(axis=1, keepdims=True)
    is_needed = ((_STEP * terms.cumsum(axis=1) > least) & (special.ndtr(-_SCORES) > least)).any(axis=0)
    low, high = _SCORES[is_needed][[0, -1]] if is_needed.any() else _SCORES[[0, -1]]

    def settles(stride: int) -> bool:
        rule = accuracy._replace(lowest=_SCORES[0], step=stride * _STEP)
        found = trapezoid(lambda z, _: terms[:, ::stride], _SCORES[::stride][-1], np.arange(len(terms)), rule)
        return bool(np.isfinite(found).mean() > 0.9)

    return low, high, _STEP * next(filter(settles, _STRIDES), 1)


def by_scouted_rule(integrand: Integrand, size: int, accuracy: Accuracy) -> np.ndarray:
    """Integrate a rising chance times the normal density for `size` draws, or give NaN where the rule falls short."""
    # The integrand is steep, so its amplitude falls slowly, and says less of the error than a smoother one's does.
    accuracy = accuracy._replace(settled=accuracy.settled / 3)
    low, high, step = _layout(integrand(_SCORES[None], np.linspace(0, size - 1, _SCOUTS).astype(int)), accuracy)
    found, rest = np.full(size, np.nan), np.arange(size)
    for attempt, further in enumerate(_FURTHER, 1):
        first, last = low - further, high + further
        tried = trapezoid(integrand, last, rest, accuracy._replace(lowest=first, step=step / attempt))
        at_first = integrand(np.array([[first]]), rest)[:, 0] * np.sqrt(2 * np.pi) * np.exp(first**2 / 2)
        left_out = at_first * special.ndtr(first) + special.ndtr(-last)
        is_whole = left_out < _SLACK * accuracy.left_out * np.minimum(tried, 1 - tried)
        found[rest[is_whole]], rest = tried[is_whole], rest[~is_whole]
        if not rest.size:
            break
    return found
