"""R for every pair of many strengths and many stresses, as matrix products on one quadrature rule."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.polynomial.legendre import leggauss

from bayesrel.families.base import Distribution
from bayesrel.numerics import ops
from bayesrel.reliability.chances import Chances
from bayesrel.reliability.interference import stage_chances
from bayesrel.reliability.overlap import Ranked
from bayesrel.reliability.systems import System

_TRIED = 48  # the number of pairs that are also integrated directly, as a check
_TOLERANCE = 2e-5  # the mean error allowed in those pairs' log odds, as a share of their standard deviation
_NODES, _WEIGHTS = leggauss(5)


def _common_nodes(sides: Sequence[tuple[Distribution, np.ndarray]], density: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes and weights of one composite Gauss rule in x that suits both sides.

    Its panels lie between the quantiles of each side's modal distribution, and widen beyond them. `density` multiplies
    their number.
    """
    log = all(side.family.positive for side, _ in sides)
    t = ops.log_hazard_at_score(np.linspace(-6, 6, int(13 * density)))
    edges = np.concatenate([side.take(weights.argmax()).at_log_hazard(t) for side, weights in sides])
    # A density can be infinite at a fixed end of its support, so panels shrink toward one.
    ends = {end for side, _ in sides for end in side.family.ends if not isinstance(end, str)}
    for end in ends - {0, np.inf, -np.inf}:
        edges = np.append(edges, end + (np.median(edges) - end) * np.geomspace(1e-13, 1, int(20 * density)))
    edges = np.sort(np.log(edges) if log else edges)
    beyond = np.ptp(edges) * np.geomspace(0.02, 8, int(8 * density))
    edges = np.concatenate([edges[0] - beyond[::-1], edges, edges[-1] + beyond])
    edges = np.unique(np.clip(edges, -700, 700) if log else edges)
    half = np.diff(edges)[:, None] / 2
    x, weights = (edges[:-1, None] + half * (1 + _NODES)).ravel(), (half * _WEIGHTS).ravel()
    return (np.exp(x), weights * np.exp(x)) if log else (x, weights)


def every_pair(
    strength: Distribution, stress: Distribution, weights: Sequence[np.ndarray], system: System
) -> Chances | None:
    """Return a stage's chances for every pair of grid points, as (strength, stress).

    Some pairs, chosen by their posterior `weights`, are also integrated directly. Return None if those disagree.
    """
    ranked = Ranked(strength.take(np.s_[:, None]), system.k, system.n)
    levels = (np.arange(_TRIED) + 0.5) / _TRIED
    i = np.searchsorted(np.cumsum(weights[0]), levels)
    j = np.searchsorted(np.cumsum(weights[1]), np.roll(levels, 17))  # so that the pairs do not lie on one line
    direct = stage_chances(strength.take(i), stress.take(j), system).log_odds()
    for density in (1, 4):
        x, rule = _common_nodes([(strength, weights[0]), (stress, weights[1])], density)
        mass = np.nan_to_num(stress.take(np.s_[:, None]).pdf(x)) * rule
        mass = (mass / np.maximum(mass.sum(axis=1, keepdims=True), 1e-300)).T
        found = Chances(*(ranked.beyond(x, above) @ mass for above in (True, False)))
        tried = Chances(*(chance[i, j] for chance in found))
        if np.mean(np.abs(tried.log_odds() - direct)) < _TOLERANCE * direct.std():
            return found
    return None
