"""The posterior of R by deterministic quadrature, with a bound on its error."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from bayesrel.errors import NotApplicableError
from bayesrel.families.specified import FIXED
from bayesrel.model import StressStrength
from bayesrel.posterior.grid import Grid, Points
from bayesrel.reliability.chances import Chances
from bayesrel.reliability.crossed import every_pair
from bayesrel.reliability.grid_law import GridLaw

_POINTS = {1: 801, 2: 101, 3: 41, 4: 27}  # on each axis, by the number of free parameters
_KERNELS = {1: 1.2, 2: 0.9, 3: 0.65, 4: 0.65}  # widths, in spacings: more axes leave smaller steps to smooth
_MOST_INTEGRALS = 25_000  # for R, where each pair of points needs its own
_GOOD_ENOUGH, _ROUGH = 0.01, 0.05  # errors, in posterior standard deviations
_SAFETY = 2.0  # on a posterior with an edge, the error falls more slowly than the grid grows
_ROUNDING = 1e-5  # of the interval's width: what binning and interpolation leave


def _every_pair(model: StressStrength, first: Points, second: Points) -> Chances | None:
    (stage,) = model.structure.stages
    found = every_pair(*stage.opposed(first.values | second.values), (first.weights, second.weights), stage.system)
    return model.structure.joined([found]) if found else None


def _law(model: StressStrength, blocks: Sequence[Grid], count: int, fineness: float) -> tuple[GridLaw, float]:
    """Return the posterior of R on a grid, and the share of the posterior that the grid may have missed."""
    grids = [block.points(int(count * fineness)) for block in blocks]
    size, chances = len(model.parameters), None
    costly = size > 2 or all(side.family.slow_quantile for side in model.structure.sides)
    if len(blocks) == 2 and len(model.structure.stages) == 1 and costly:
        chances = _every_pair(model, *grids)
        if chances is None:  # every pair then needs its own integral, so the grid must be coarser
            pairs = np.prod([grid.weights.size for grid in grids])
            thinning = min(1, _MOST_INTEGRALS * fineness**size / pairs) ** (1 / size)
            grids = [block.points(int(count * thinning * fineness)) for block in blocks]
    if chances is None:
        mesh = np.ix_(*(np.arange(grid.weights.size) for grid in grids))
        values = {name: v[index] for grid, index in zip(grids, mesh, strict=True) for name, v in grid.values.items()}
        chances = model.structure.chances(values)
    weights = reduce(np.multiply.outer, (grid.weights for grid in grids))
    flat = Chances(*(np.broadcast_to(chance, weights.shape).ravel() for chance in chances))
    if not np.isfinite(flat.failure).all():
        raise NotApplicableError("R cannot be computed at some parameter values that the posterior allows")
    spacing = max(grid.spacing for grid in grids) * _KERNELS[size]
    return GridLaw(flat, weights.ravel(), spacing), sum(grid.lost for grid in grids)


def require_small(model: StressStrength) -> None:
    """Refuse a model with too many free parameters for a grid."""
    model.density.require_one_population("its grid is for one population a side")
    for side in model.structure.tested:
        if len(side.free) > 2:
            raise NotApplicableError(f"it handles two free parameters a side, and {side.name} has {len(side.free)}")
    if len(model.parameters) > max(_POINTS):
        raise NotApplicableError(f"it handles four free parameters in all, and the model has {len(model.parameters)}")
    if model.density.sides_are_tied and len(model.parameters) > 3:
        raise NotApplicableError("it handles three free parameters where one side's depend on the other's")


class Integral(NamedTuple):
    """A posterior of R from a grid. Its `error` is in R, and its `relative` error in posterior standard deviations."""

    relative: float
    error: float
    law: GridLaw
    blocks: Sequence[Grid]

    @property
    def converged(self) -> bool:
        """Whether the error is small enough to go unremarked."""
        return self.relative < _ROUGH


def _attempt(model: StressStrength, blocks: Sequence[Grid], count: int, ci_prob: float) -> Integral:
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
    return Integral(error / max(np.ptp(found) / 4, 1e-300), float(error), fine, blocks)


@np.errstate(all="ignore")
def integrate_posterior(model: StressStrength, ci_prob: float) -> Integral:
    """Integrate on a grid, and if the error is large, in plain coordinates too and then on a finer grid."""
    require_small(model)
    groups, count = model.density.independent_groups, _POINTS[len(model.parameters)]
    attempts: list[Integral] = []
    for reparameterised in (True, False):
        attempts.append(_attempt(model, [Grid(model, group, reparameterised) for group in groups], count, ci_prob))
        if attempts[0].converged:
            break
    best = min(attempts, key=lambda attempt: attempt.relative)
    if not best.relative < _GOOD_ENOUGH:
        cheap = len(model.parameters) < 3 and any(side.family is FIXED for side in model.structure.sides)
        attempts.append(_attempt(model, best.blocks, int(count * (3 if cheap else 1.5)), ci_prob))
    return min(attempts, key=lambda attempt: attempt.relative)
