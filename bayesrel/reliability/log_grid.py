"""R for many draws of a load times a factor, by the trapezium rule on one even grid in the logarithms of both.

Each product of two nodes is a node again. So the strength is evaluated along one line, and not over a plane.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from bayesrel.families.base import Distribution
from bayesrel.reliability.shared_nodes import Beyond

_STEPS = 3.5  # in the narrower side's spread, which leaves an exponential tail ten digits
_LOWEST, _HIGHEST = -7.0, (8.5, 14.0)  # the normal scores that the nodes span, at a first try and a second
_LEAST = 1e-3  # of the median: where nodes begin if values reach down to 0
_MOST_NODES = 1200
_FACTOR_POINTS = 2000  # at which the factor's weights are gathered
_ORDER = 10  # nodes of the polynomial that spreads each of those
_LEFT_OUT = 1e-9  # the share of an integral that may lie beyond the nodes
_SETTLED = 3e-5  # the share by which every other node may miss it. The error is far less


def _at_scores(law: Distribution, scores: Sequence[float] | np.ndarray) -> np.ndarray:
    """Return the quantiles (score, draw)."""
    return np.atleast_2d(law.take(np.s_[:, None]).at_score(np.array(scores))).T


def _load_nodes(load: Distribution, highest: float, step: float) -> np.ndarray:
    low, middle, high = _at_scores(load, [_LOWEST, 0.0, highest])
    first = max(np.quantile(low, 0.01), _LEAST * np.median(middle))
    count = np.clip(np.nan_to_num(np.log(np.quantile(high, 0.99) / first) / step), 2, _MOST_NODES)
    return first * np.exp(step * np.arange(2 * np.ceil(count / 2)))


def _spread(places: np.ndarray, masses: np.ndarray, count: int) -> np.ndarray:
    """Share masses out among whole-numbered nodes by Lagrange's weights, so that a smooth function keeps its mean."""
    from scipy.interpolate import BarycentricInterpolator

    offsets, first = np.arange(_ORDER), np.floor(places).astype(int) - _ORDER // 2 + 1
    weights = BarycentricInterpolator(offsets, np.eye(_ORDER), rng=0)(places - first)
    return np.bincount((first[:, None] + offsets).ravel(), (masses[:, None] * weights).ravel(), count)


def _factor_rules(factor: Distribution, highest: float, step: float) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the factor's first node, its weights, and its weights on every other node. It may have corners."""
    scores = np.linspace(_LOWEST, highest, _FACTOR_POINTS)
    logs = np.log(np.maximum(_at_scores(factor, scores)[:, 0], _LEAST * factor.ppf(0.5)))
    places, masses = (logs - logs[0]) / step + _ORDER, special.softmax(-(scores**2) / 2)
    half = int(places[-1]) // 2 + _ORDER
    return np.exp(logs[0] - _ORDER * step), _spread(places, masses, 2 * half), _spread(places / 2, masses, half)


def _on_grid(
    beyond: Beyond, load: Distribution, factor: Distribution, index: np.ndarray, highest: float, step: float
) -> np.ndarray:
    """Return the failure probability of some draws, or NaN where the grid is too coarse or too short."""
    y, (first, fine, coarse) = _load_nodes(load.take(index), highest, step), _factor_rules(factor, highest, step)
    load = load.take((index, None))
    weaker = np.atleast_2d(beyond(index, y[0] * first * np.exp(step * np.arange(y.size + fine.size - 1)), False))
    windows = np.lib.stride_tricks.sliding_window_view(weaker, fine.size, axis=1)
    weights = step * y * load.pdf(y)
    terms = weights * np.einsum("dyc,c->dy", windows, fine)
    total = terms.sum(axis=1)
    rougher = [2 * terms[:, ::2].sum(axis=1), (weights * np.einsum("dyc,c->dy", windows[..., ::2], coarse)).sum(axis=1)]
    is_settled = np.abs(rougher - total).max(axis=0) < _SETTLED * total
    below = load.cdf(y[:1])[..., 0] * weaker[:, fine.size - 1]
    above = load.sf(y[-1:])[..., 0] + special.ndtr(-highest)
    return np.where(is_settled & (below + above < _LEFT_OUT * total) & (total < 0.95), total, np.nan)


def chances_on_log_grid(
    beyond: Beyond, strength: Distribution, load: Distribution, factor: Distribution, size: int
) -> np.ndarray:
    """Return R and the failure probability of each of `size` draws, to about 1e-7 relative, or else NaN."""
    scouts = (law.take(np.s_[:: size // 32]) for law in (strength, load))
    spread = np.min([np.diff(np.log(_at_scores(law, [-1.0, 1.0])), axis=0).min() / 2 for law in scouts])
    width = np.ptp(np.log(np.maximum(_at_scores(factor, [_LOWEST, _HIGHEST[0]]), _LEAST * factor.ppf(0.5))))
    failure, step = np.full(size, np.nan), spread / _STEPS
    for attempt, highest in enumerate(_HIGHEST if width < _MOST_NODES * step else ()):
        if (rest := np.flatnonzero(np.isnan(failure))).size:
            failure[rest] = _on_grid(beyond, load, factor, rest, highest, step / (1 + attempt))
    return np.array([1 - failure, failure])
