"""The posterior of R by deterministic quadrature: the referee that owes nothing to NUTS."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from bayesrel.errors import NotApplicableError
from bayesrel.families.base import Distribution
from bayesrel.families.specified import FIXED
from bayesrel.methods.request import Estimate, Request
from bayesrel.model import StressStrength
from bayesrel.numerics import ops
from bayesrel.posterior.grid import Grid, Points
from bayesrel.reliability.grid_law import GridLaw
from bayesrel.reliability.interference import Chances, Ranked, stage_chances, system_chances

_POINTS = {1: 801, 2: 101, 3: 41, 4: 27}  # on each axis, by the number of free parameters
_KERNELS = {1: 1.2, 2: 0.9, 3: 0.65, 4: 0.65}  # widths, in spacings: more axes leave smaller steps to smooth
_MOST_INTEGRALS = 25_000
_GOOD_ENOUGH, _ROUGH = 0.01, 0.05  # errors, in posterior standard deviations
_SAFETY = 2.0  # on a posterior with an edge, the error falls more slowly than the grid grows
_ROUNDING = 1e-5  # of the interval's width: what binning and interpolation leave
_NODES, _WEIGHTS = leggauss(5)


def _common_nodes(sides: Sequence[tuple[Distribution, np.ndarray]], density: float) -> tuple[np.ndarray, np.ndarray]:
    """Return one quadrature rule in x, with panels between the modal quantiles and growing beyond them."""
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


def _every_pair(model: StressStrength, first: Points, second: Points) -> Chances | None:
    """Return the chances for every pair of a strength and a stress point as matrix products, if that is accurate."""
    strength, stress = model.opposed(*model.stages[0], first.values | second.values)
    ranked = Ranked(strength.take(np.s_[:, None]), model.layout.k, model.layout.n)
    # A lattice of pairs, spread by posterior weight, is checked against direct quadrature.
    levels = (np.arange(48) + 0.5) / 48
    i = np.searchsorted(np.cumsum(first.weights), levels)
    j = np.searchsorted(np.cumsum(second.weights), np.roll(levels, 17))
    direct = stage_chances(strength.take(i), stress.take(j), model.layout).log_odds()
    for density in (1, 4):
        x, weights = _common_nodes([(strength, first.weights), (stress, second.weights)], density)
        mass = np.nan_to_num(stress.take(np.s_[:, None]).pdf(x)) * weights
        mass = (mass / np.maximum(mass.sum(axis=1, keepdims=True), 1e-300)).T
        stage = Chances(*(ranked.beyond(x, above) @ mass for above in (True, False)))
        if np.mean(np.abs(Chances(*(chance[i, j] for chance in stage)).log_odds() - direct)) < 2e-5 * direct.std():
            return system_chances([stage], model.layout)
    return None


def _law(model: StressStrength, blocks: Sequence[Grid], count: int, fineness: float) -> tuple[GridLaw, float]:
    """Return the posterior of R on a grid, and the share of the posterior that the grid may have missed."""
    grids = [block.points(int(count * fineness)) for block in blocks]
    size, chances = len(model.parameters), None
    costly = size > 2 or all(side.family.slow_quantile for side in model.sides)
    if len(blocks) == 2 and len(model.stages) == 1 and costly:
        chances = _every_pair(model, *grids)
        if chances is None:  # every pair then needs its own integral, so the grid must be coarser
            pairs = np.prod([grid.weights.size for grid in grids])
            thinning = min(1, _MOST_INTEGRALS * fineness**size / pairs) ** (1 / size)
            grids = [block.points(int(count * thinning * fineness)) for block in blocks]
    if chances is None:
        mesh = np.ix_(*(np.arange(grid.weights.size) for grid in grids))
        values = {name: v[index] for grid, index in zip(grids, mesh, strict=True) for name, v in grid.values.items()}
        chances = model.chances(values)
    weights = reduce(np.multiply.outer, (grid.weights for grid in grids))
    flat = Chances(*(np.broadcast_to(chance, weights.shape).ravel() for chance in chances))
    if not np.isfinite(flat.failure).all():
        raise NotApplicableError("R cannot be computed at some parameter values that the posterior allows")
    spacing = max(grid.spacing for grid in grids) * _KERNELS[size]
    return GridLaw(flat, weights.ravel(), spacing), sum(grid.lost for grid in grids)


def require_small(model: StressStrength) -> None:
    """Refuse a model with too many free parameters for a grid."""
    model.require_one_population("its grid is for one population a side")
    for side in model.tested:
        if len(side.free) > 2:
            raise NotApplicableError(f"it handles two free parameters a side, and {side.name} has {len(side.free)}")
    if len(model.parameters) > max(_POINTS):
        raise NotApplicableError(f"it handles four free parameters in all, and the stages have {len(model.parameters)}")


class _Attempt(NamedTuple):
    """A posterior of R with its error: in standard deviations, roughly, and as it is."""

    relative: float
    error: float
    law: GridLaw
    blocks: Sequence[Grid]


def _attempt(model: StressStrength, blocks: Sequence[Grid], count: int, ci_prob: float) -> _Attempt:
    """Integrate, and bound the error in the mean, median and interval.

    That is twice their largest change on a coarser grid, plus what the smoothing changes and what the edges may hide.
    """
    (fine, lost), (coarse, _) = (_law(model, blocks, count, fineness) for fineness in (1.0, 0.8))
    smaller = int(fine.log_odds_quantile(0.5) > 0)
    levels = np.array([1 - ci_prob, 1, 1 + ci_prob]) / 2

    def quantiles(law: GridLaw, shift: float = 0.0) -> np.ndarray:
        return Chances.from_log_odds(law.log_odds_quantile(np.clip(levels + shift, 0, 1)))[smaller]

    found, rougher = (np.append(quantiles(law), law.means()[smaller]) for law in (fine, coarse))
    smoothing = max(np.abs(found[:-1] - quantiles(fine.with_kernel(width))).max() for width in (0.8, 1.25))
    error = _SAFETY * np.abs(found - rougher).max() + smoothing + _ROUNDING * np.ptp(found)
    error += max(np.abs(found[:-1] - quantiles(fine, shift)).max() for shift in (-lost, lost))
    # A tiny mean can rest on the grid's faintest points, and then on those beyond them too.
    chances, weights = fine.nodes()
    error += (weights * (weights < 1e-9 * weights.max())) @ chances[smaller]
    return _Attempt(error / max(np.ptp(found) / 4, 1e-300), float(error), fine, blocks)


@np.errstate(all="ignore")
def estimate(model: StressStrength, request: Request) -> Estimate:
    """Integrate on a grid, and if the error is large, in plain coordinates too and then on a finer grid."""
    require_small(model)
    sides = [side for side in model.tested if side.free]
    groups = [sides] if any(len(p.sides) > 1 for p in model.parameters.values()) else [[side] for side in sides]
    count = _POINTS[len(model.parameters)]
    attempts: list[_Attempt] = []
    for reparameterised in (True, False):
        attempts.append(
            _attempt(model, [Grid(model, group, reparameterised) for group in groups], count, request.ci_prob)
        )
        if attempts[0].relative < _ROUGH:
            break
    best = min(attempts, key=lambda attempt: attempt.relative)
    if not best.relative < _GOOD_ENOUGH:
        cheap = len(model.parameters) < 3 and any(side.family is FIXED for side in model.sides)
        attempts.append(_attempt(model, best.blocks, int(count * (3 if cheap else 1.5)), request.ci_prob))
    relative, error, law, _ = min(attempts, key=lambda attempt: attempt.relative)
    note = f"The quadrature is rough on this posterior, with an error near {error:.2g}. Compare it with NUTS."
    warnings = [] if relative < _ROUGH else [note]
    return request.summarise(law, error=error, details={"median": float(law.median())}, warnings=warnings)
