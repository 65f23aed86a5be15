"""The posterior of R by deterministic quadrature: the referee that owes nothing to NUTS."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from bayesrel.errors import NotApplicableError
from bayesrel.families.base import Distribution
from bayesrel.inference.estimate import Estimate, Request
from bayesrel.inference.grid_law import GridLaw
from bayesrel.interference import Chances, Ranked, stage_chances, system_chances
from bayesrel.model import StressStrength
from bayesrel.model.coordinates import Coordinates
from bayesrel.model.sides import Side
from bayesrel.numerics import ops

_POINTS = {1: 801, 2: 101, 3: 41, 4: 27}  # on each axis, by the number of free parameters
_BEND = 3.0  # axes are sinh(t / _BEND) for evenly spaced t: fine at the mode, and long in the tails
_SCOUT = np.linspace(-12, 12, 25)
_NEGLIGIBLE = 1e-10
_MOST_INTEGRALS = 25_000
_GOOD_ENOUGH = 2e-3  # of the posterior standard deviation
_NODES, _WEIGHTS = leggauss(5)


class _Points(NamedTuple):
    values: dict[str, np.ndarray]
    weights: np.ndarray
    spacing: float


class _Block:
    """Parameters whose posterior is independent of all others, on axes whitened at their mode."""

    def __init__(self, model: StressStrength, sides: Sequence[Side], charted: bool) -> None:
        parameters = {name: p for name, p in model.parameters.items() if p.sides[0] in sides}
        self.space = Coordinates(parameters, sides, charted)
        mode = self.space.mode()
        self.centre, self.root = mode.point[0], mode.cholesky()
        # Shared parameters come first. Given them the sides are independent, so each side's
        # likelihood needs only their axes and its own.
        owners = [set(p.sides) for p in parameters.values()]
        self.reads = [[j for j in range(i + 1) if owners[j] >= owners[i]] for i in range(len(owners))]
        weights = self._tensor([_SCOUT] * len(owners))[1]
        self.limits, self.lost = [], 0.0
        for axis in range(weights.ndim):
            margin = np.moveaxis(weights, axis, 0).reshape(_SCOUT.size, -1).sum(axis=1)
            kept = _SCOUT[margin > _NEGLIGIBLE]
            self.limits.append((kept[0] - 0.6, kept[-1] + 0.6))
            self.lost += 10 * (margin[0] + margin[-1])

    def _tensor(self, axes: Sequence[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
        mesh = np.ix_(*axes)
        z = [_BEND * np.sinh(t / _BEND) for t in mesh]
        point = [self.centre[i] + sum(self.root[i, j] * z[j] for j in reads) for i, reads in enumerate(self.reads)]
        log_weight = self.space.log_posterior(point) + sum(np.log(np.cosh(t / _BEND)) for t in mesh)
        if not np.isfinite(log_weight.max()):
            raise NotApplicableError("no parameter values were found at which the data are possible")
        weights = np.exp(log_weight - log_weight.max())
        return point, weights / weights.sum()

    def points(self, count: int) -> _Points:
        """Return the points that matter on a grid with `count` to each axis."""
        point, weights = self._tensor([np.linspace(*ends, count) for ends in self.limits])
        keep = weights > _NEGLIGIBLE / count
        values = self.space.leave([np.broadcast_to(u, keep.shape)[keep] for u in point])[0]
        return _Points(values, weights[keep] / weights[keep].sum(), np.ptp(self.limits, axis=1).mean() / (count - 1))


def _common_nodes(sides: Sequence[tuple[Distribution, np.ndarray]], density: float) -> tuple[np.ndarray, np.ndarray]:
    """Return one quadrature rule in x, with panels between the modal quantiles and growing beyond them."""
    log = all(side.family.positive for side, _ in sides)
    t = ops.log_hazard_at_score(np.linspace(-6, 6, int(13 * density)))
    edges = np.concatenate([side.take(weights.argmax()).at_log_hazard(t) for side, weights in sides])
    edges = np.sort(np.log(edges) if log else edges)
    beyond = np.ptp(edges) * np.geomspace(0.02, 8, int(8 * density))
    edges = np.concatenate([edges[0] - beyond[::-1], edges, edges[-1] + beyond])
    edges = np.unique(np.clip(edges, -700, 700) if log else edges)
    half = np.diff(edges)[:, None] / 2
    x, weights = (edges[:-1, None] + half * (1 + _NODES)).ravel(), (half * _WEIGHTS).ravel()
    return (np.exp(x), weights * np.exp(x)) if log else (x, weights)


def _every_pair(model: StressStrength, first: _Points, second: _Points) -> Chances | None:
    """Return the chances for every pair of a strength and a stress point as matrix products, if that is accurate."""
    strength, stress = (
        side.distribution(points.values) for side, points in zip(model.stages[0], (first, second), strict=True)
    )
    ranked = Ranked(strength.take(np.s_[:, None]), model.layout.k, model.layout.n)
    # A lattice of pairs, spread by posterior weight, is checked against direct quadrature.
    levels = (np.arange(48) + 0.5) / 48
    i, j = (
        np.searchsorted(np.cumsum(first.weights), levels),
        np.searchsorted(np.cumsum(second.weights), np.roll(levels, 17)),
    )
    direct = stage_chances(strength.take(i), stress.take(j), model.layout).log_odds()
    for density in (1, 4):
        x, weights = _common_nodes([(strength, first.weights), (stress, second.weights)], density)
        mass = np.nan_to_num(stress.take(np.s_[:, None]).pdf(x)) * weights
        mass = (mass / np.maximum(mass.sum(axis=1, keepdims=True), 1e-300)).T
        stage = Chances(*(ranked.beyond(x, above) @ mass for above in (True, False)))
        if np.mean(np.abs(Chances(*(chance[i, j] for chance in stage)).log_odds() - direct)) < 2e-5 * direct.std():
            return system_chances([stage], model.layout)
    return None


def _law(model: StressStrength, blocks: Sequence[_Block], count: int, fineness: float) -> GridLaw:
    grids = [block.points(int(count * fineness)) for block in blocks]
    size, chances = len(model.parameters), None
    if len(blocks) == 2 and len(model.stages) == 1 and size > 2:
        chances = _every_pair(model, *grids)
        if chances is None:  # every pair then needs its own integral, so the grid must be coarser
            thinning = min(1, _MOST_INTEGRALS * fineness**size / np.prod([grid.weights.size for grid in grids])) ** (
                1 / size
            )
            grids = [block.points(int(count * thinning * fineness)) for block in blocks]
    if chances is None:
        mesh = np.ix_(*(np.arange(grid.weights.size) for grid in grids))
        chances = model.chances(
            {name: v[index] for grid, index in zip(grids, mesh, strict=True) for name, v in grid.values.items()}
        )
    weights = reduce(np.multiply.outer, (grid.weights for grid in grids))
    flat = Chances(*(np.broadcast_to(chance, weights.shape).ravel() for chance in chances))
    if not np.isfinite(flat.failure).all():
        raise NotApplicableError("R cannot be computed at some parameter values that the posterior allows")
    return GridLaw(flat, weights.ravel(), max(grid.spacing for grid in grids) * (1.2 if size == 1 else 0.65))


def require_small(model: StressStrength) -> None:
    """Refuse a model with too many free parameters for a grid."""
    for side in model.tested:
        if len(side.free) > 2:
            raise NotApplicableError(f"it handles two free parameters a side, and {side.name} has {len(side.free)}")
    if len(model.parameters) > max(_POINTS):
        raise NotApplicableError(f"it handles four free parameters in all, and the stages have {len(model.parameters)}")


@np.errstate(all="ignore")
def estimate(model: StressStrength, request: Request) -> Estimate:
    """Integrate on a grid. The error is the largest change in the mean, median or interval from a coarser one."""
    require_small(model)
    sides = [side for side in model.tested if side.free]
    groups = [sides] if any(len(p.sides) > 1 for p in model.parameters.values()) else [[side] for side in sides]
    levels, attempts = np.array([1 - request.ci_prob, 1, 1 + request.ci_prob]) / 2, []
    for charted, refinement in ((True, 1), (True, 1.6), (False, 1.6)):
        blocks, count = (
            [_Block(model, group, charted) for group in groups],
            int(_POINTS[len(model.parameters)] * refinement),
        )
        fine, coarse = _law(model, blocks, count, 1.0), _law(model, blocks, count, 0.8)
        smaller = int(fine.log_odds_quantile(0.5) > 0)
        first, second = (
            np.append(Chances.from_log_odds(law.log_odds_quantile(levels))[smaller], law.means()[smaller])
            for law in (fine, coarse)
        )
        error = float(np.abs(first - second).max()) + sum(block.lost for block in blocks) * np.ptp(first)
        attempts.append((error / max(np.ptp(first) / 4, 1e-300), error, fine))
        if attempts[-1][0] < _GOOD_ENOUGH:
            break
    relative, error, law = min(attempts, key=lambda attempt: attempt[0])
    note = f"The quadrature is rough on this posterior, with an error near {error:.2g}. Compare it with NUTS."
    return request.summarise(
        law, error=error, details={"median": float(law.median())}, warnings=[note] if relative > 0.03 else []
    )
