"""Choosing among the three engines for a posterior: importance sampling, a grid, and NUTS.

`Block` gives weighted draws of an independent group of parameters, by the cheapest engine that is reliable for it.
`figures_of` is for results that need several digits, such as basis values, and so starts with the grid. `fit` itself
always uses NUTS.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesrel.errors import InputError, NotApplicableError
from bayesrel.inference.grid import POINTS_PER_AXIS, Grid, GridPoints, require_small
from bayesrel.inference.nuts.chains import Run, Settings, arviz_arrays
from bayesrel.inference.nuts.retries import FIRST_ACCEPTANCE, is_stuck
from bayesrel.inference.nuts.sampling import require_possible, run_nuts
from bayesrel.inference.posterior import Posterior
from bayesrel.inference.proposals import Proposals
from bayesrel.model import StressStrength
from bayesrel.model.sides import Side
from bayesrel.numerics import Array
from bayesrel.numerics.lattice import LatticePoints
from bayesrel.reliability.chances import Amount
from bayesrel.reliability.distributions import GridDistribution, QuantityDistribution
from bayesrel.reliability.links import LOGIT, Link

_LARGEST_K = 0.5  # the Pareto k beyond which the weights' variance is infinite, so that no standard error holds
_HARMLESS = 12.0  # if the largest weight is under this multiple of the mean, the Pareto k does not matter
_LEAST_SHARE = 0.05  # the least effective sample size, as a share of the draws
_ADAPTATIONS = 2  # how often a proposal that fails those tests is adapted
_MISSED = 1e-3  # the share of a posterior that may lie at another mode, or beyond a grid
_COARSEST = 0.01  # the largest weight of one point of a grid that resolves its posterior
_NEGLIGIBLE = 1e-12  # a draw with less weight than this is dropped, as its parameters may overflow
_NUTS_DRAWS = 4000  # in each of four chains
_TRIAL_DRAWS = 100  # the same in a trial run, which shows whether the chains can move at all


@np.errstate(all="ignore")
def pareto_k(weights: np.ndarray) -> float:
    """Return the Pareto shape of the upper tail of one posterior's importance weights."""
    return float(arviz_arrays().pareto_khat(weights[None], r_eff=1, tail="right"))


def _are_even(weights: np.ndarray) -> np.ndarray:
    """Tell for each posterior whether the effective sample size is large enough, and the weights' tail light enough."""
    count = weights.shape[-1]
    are_even = 1 / np.vecdot(weights, weights) > _LEAST_SHARE * count
    for i in np.flatnonzero(are_even & (count * weights.max(axis=-1) >= _HARMLESS)):
        are_even[i] = pareto_k(weights[i]) < _LARGEST_K
    return are_even


class BlockDraws(NamedTuple):
    """Weighted draws of a group of parameters, along the last axis. A stack of posteriors has a leading axis too.

    The `weights` sum to 1, and are NaN for a posterior that has no draws. `engine` says how each was drawn, and `run`
    has any run of NUTS.
    """

    values: dict[str, np.ndarray]
    weights: np.ndarray
    engine: Array
    run: Array

    def take(self, index: Array) -> BlockDraws:
        """Select posteriors."""
        values = {name: draws[index] for name, draws in self.values.items()}
        return BlockDraws(values, self.weights[index], self.engine[index], self.run[index])

    def of_runs(self, figure: Callable[[Run], Any], without: Any) -> Array:
        """Return a figure of each posterior's run of NUTS, and another for a posterior `without` one."""
        return np.reshape([figure(run) if run else without for run in np.ravel(self.run)], np.shape(self.run))


class _Fallback:
    """Equally weighted draws of the parameters of some `sides`, from a grid or else by NUTS.

    With None for the `seed`, a posterior that needs NUTS is refused.
    """

    def __init__(self, model: StressStrength, sides: Sequence[Side], seed: int | None) -> None:
        self.model, self.sides, self.seed = model, sides, seed
        self._names = list(model.density.part_for(sides)[0])

    @cached_property
    @np.errstate(all="ignore")
    def _grid(self) -> GridPoints | None:
        """A grid that covers and resolves the posterior, or None.

        It is tried only for one or two parameters, with no batches or covariates.
        """
        if len(self._names) > 2 or any(side.effects for side in self.sides):
            return None
        for reparameterised in (True, False):
            with suppress(NotApplicableError):
                found = Grid(self.model, self.sides, reparameterised).points(POINTS_PER_AXIS[len(self._names)])
                if found.lost < _MISSED and found.weights.max() < _COARSEST:
                    return found
        return None

    @cached_property
    def _run(self) -> Run:
        require_possible(self.model)
        if self.seed is None:
            raise NotApplicableError("its weights are too uneven here, and it would fall back to NUTS")
        settings = Settings(self.seed, draws=_NUTS_DRAWS, tune=300, cores=1)
        trial = run_nuts(self.model, replace(settings, draws=_TRIAL_DRAWS, target_accept=FIRST_ACCEPTANCE))
        return trial if is_stuck(trial) else run_nuts(self.model, replace(settings, lengthen=True))

    def draws(self, uniform: np.ndarray) -> BlockDraws:
        """Resample a draw for each of some `uniform` numbers."""
        run = None if self._grid else self._run
        values = {name: np.ravel((self._grid or self._run).values[name]) for name in self._names}
        weights = self._grid.weights if self._grid else np.ones(values[self._names[0]].size)
        index = np.minimum(np.searchsorted(np.cumsum(weights), uniform * weights.sum()), weights.size - 1)
        resampled = {name: column[index] for name, column in values.items()}
        return BlockDraws(resampled, np.full(uniform.size, 1 / uniform.size), "nuts" if run else "grid", run)


class Engines:
    """Draws of one independent group of sides in each of a stack of models. Each posterior gets its own engine.

    Parameters
    ----------
    owners : sequence of tuple
        Each model, with its group of sides.
    proposals : Proposals
    points : callable
        Takes a count, and returns that many lattice points with an axis for each parameter.
    seed : int or None
        For NUTS. With None, a posterior that needs NUTS is refused.
    """

    def __init__(
        self,
        owners: Sequence[tuple[StressStrength, Sequence[Side]]],
        proposals: Proposals,
        points: Callable[[int], LatticePoints],
        seed: int | None,
    ) -> None:
        self.proposals, self._points = proposals, points
        self._fallback = cache(lambda i: _Fallback(*owners[i], seed))
        self._suits_importance = proposals.elsewhere < _MISSED

    def draws(self, count: int, index: np.ndarray) -> BlockDraws:
        """Return `count` draws, a power of 2, of some posteriors: by importance sampling, from a grid, or by NUTS."""
        found = self._by_importance(count, index)
        for row in np.flatnonzero(~self._suits_importance[index]):
            try:
                own = self._fallback(index[row]).draws(self._points(count).uniform[0])
            except InputError:
                if index.size == 1:
                    raise
                found.weights[row] = np.nan
                continue
            found.weights[row], found.engine[row], found.run[row] = own.weights, own.engine, own.run
            for name, draws in own.values.items():
                found.values[name][row] = draws
        return found

    @np.errstate(all="ignore")
    def _by_importance(self, count: int, index: np.ndarray) -> BlockDraws:
        """Draw from the proposals, and adapt those whose weights are uneven. Give up on any that stay so."""
        points = self._points(count)
        drawn, values, weights = self.proposals.weighted(points, index)
        for adaptations in range(1 + _ADAPTATIONS):
            self._suits_importance[index] &= np.isfinite(weights).all(axis=-1)
            uneven = np.flatnonzero(self._suits_importance[index] & ~_are_even(weights))
            if adaptations == _ADAPTATIONS or not uneven.size:
                self._suits_importance[index[uneven]] = False
                break
            self.proposals.adapt(index[uneven], drawn[uneven], weights[uneven])
            drawn[uneven], again, weights[uneven] = self.proposals.weighted(points, index[uneven])
            for name, draws in again.items():
                values[name][uneven] = draws

        is_kept, heaviest = weights > _NEGLIGIBLE, weights.argmax(axis=-1, keepdims=True)
        values = {name: np.where(is_kept, v, np.take_along_axis(v, heaviest, -1)) for name, v in values.items()}
        return BlockDraws(values, weights * is_kept, np.full(index.size, "importance"), np.full(index.size, None))


class Block:
    """The posterior of an independent group of sides, in the model or the models that `index` picks from a stack."""

    def __init__(self, engines: Engines, index: Array) -> None:
        self.engines, self.index = engines, index
        self._found: dict[int, BlockDraws] = {}

    def take(self, index: np.ndarray) -> Block:
        """Select from a stack."""
        return Block(self.engines, self.index[index])

    def draws(self, count: int) -> BlockDraws:
        """Return `count` draws, a power of 2."""
        if count not in self._found:
            found = self.engines.draws(count, np.atleast_1d(self.index))
            self._found[count] = found if np.ndim(self.index) else found.take(0)
        return self._found[count]


# Precise summaries of one side's posterior

_COARSER = 0.75  # the checking grid's share of the points on each axis


class _OnGrid(Posterior):
    """The posterior of one side's parameters at the points of a grid."""

    def __init__(self, model: StressStrength, points: GridPoints) -> None:
        self.model, self.values, self._points = model, points.values, points

    def distribution_of(self, amount: Amount, link: Link = LOGIT) -> QuantityDistribution:
        return GridDistribution(amount, self._points.weights, 1.2 * self._points.spacing, link)


def figures_of[T](
    model: StressStrength, figures: Callable[[Posterior], T], agree: Callable[[T, T], bool], settings: Settings
) -> tuple[T, Run | None]:
    """Apply `figures` to the posterior of one side. Return its result, and the run of NUTS if one was needed.

    A grid is used if the model is small enough, and if the results on that grid and on a coarser one `agree`.
    """
    with suppress(NotApplicableError):
        require_small(model)
        grid, count = Grid(model, model.structure.tested, True), POINTS_PER_AXIS[len(model.parameters)]
        fine, coarse = (figures(_OnGrid(model, grid.points(int(share * count)))) for share in (1.0, _COARSER))
        if agree(fine, coarse):
            return fine, None
    run = run_nuts(model, replace(settings, lengthen=True))
    return figures(run), run
