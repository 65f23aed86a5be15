"""Choosing among the three engines for a posterior: importance sampling, a grid, and NUTS.

`Block` gives weighted draws of an independent group of parameters, by the cheapest engine that is reliable for it.
`figures_of` is for results that need several digits, such as basis values, and so starts with the grid. `fit` itself
always uses NUTS.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from bayesrel.errors import NotApplicableError
from bayesrel.inference.grid import POINTS_PER_AXIS, Grid, GridPoints, require_small
from bayesrel.inference.nuts.chains import Run, Settings, arviz_arrays
from bayesrel.inference.nuts.retries import FIRST_ACCEPTANCE, is_stuck
from bayesrel.inference.nuts.sampling import require_possible, run_nuts
from bayesrel.inference.posterior import Posterior
from bayesrel.inference.proposals import Proposal
from bayesrel.model import StressStrength
from bayesrel.model.sides import Side
from bayesrel.numerics.sobol import SobolPoints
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


@dataclass(frozen=True, eq=False)
class BlockDraws:
    """Weighted draws of a group of parameters. The `weights` sum to 1, and `engine` says how they were drawn."""

    values: dict[str, np.ndarray]
    weights: np.ndarray
    engine: str = "importance"
    run: Run | None = None

    @cached_property
    @np.errstate(all="ignore")
    def pareto_k(self) -> float:
        """The Pareto shape of the importance weights' upper tail, or NaN for another engine."""
        if self.engine != "importance":
            return np.nan
        return float(arviz_arrays().pareto_khat(self.weights[None], r_eff=1, tail="right"))

    @property
    def are_even(self) -> bool:
        """Whether the effective sample size is large enough, and the weights' tail light enough, to rely on."""
        count = self.weights.size
        is_enough = 1 / (self.weights @ self.weights) > _LEAST_SHARE * count
        return bool(is_enough and (count * self.weights.max() < _HARMLESS or self.pareto_k < _LARGEST_K))


class Block:
    """The posterior of a group of `sides` that is independent of the rest. It chooses its own engine.

    Parameters
    ----------
    model : StressStrength
    sides : sequence of Side
    proposal : Proposal
    points : callable
        Takes a count, and returns that many Sobol' points with an axis for each parameter.
    seed : int or None
        For NUTS. With None, a posterior that needs NUTS is refused.
    """

    def __init__(
        self,
        model: StressStrength,
        sides: Sequence[Side],
        proposal: Proposal,
        points: Callable[[int], SobolPoints],
        seed: int | None,
    ) -> None:
        self.model, self.sides, self.points, self.seed = model, sides, points, seed
        self._proposal = proposal if proposal.elsewhere < _MISSED else None
        self._names = proposal.space.names
        self._found: dict[int, BlockDraws] = {}

    def draws(self, count: int) -> BlockDraws:
        """Return `count` draws, a power of 2: by importance sampling, or else from a grid, or else by NUTS."""
        if count not in self._found:
            self._found[count] = self._by_importance(count) or self._by_grid(count) or self._by_nuts(count)
        return self._found[count]

    @np.errstate(all="ignore")
    def _by_importance(self, count: int) -> BlockDraws | None:
        for _ in range(1 + _ADAPTATIONS):
            if not (proposal := self._proposal):
                return None
            drawn, log_weights = proposal.weighted(self.points(count))
            weights = special.softmax(log_weights)
            if not np.isfinite(weights).all():
                break
            kept = weights > _NEGLIGIBLE
            values = proposal.space.inverse(list(np.where(kept, drawn, drawn[:, [weights.argmax()]])))[0]
            if (found := BlockDraws(values, weights * kept)).are_even:
                return found
            self._proposal = proposal.adapted(drawn, weights)
        self._proposal = None
        return None

    def _resampled(self, values: dict[str, np.ndarray], weights: np.ndarray, count: int) -> dict[str, np.ndarray]:
        """Resample `count` equally weighted draws."""
        index = np.searchsorted(np.cumsum(weights), self.points(count).uniform[0] * weights.sum())
        return {name: values[name][np.minimum(index, weights.size - 1)] for name in self._names}

    @cached_property
    @np.errstate(all="ignore")
    def _grid(self) -> tuple[dict[str, np.ndarray], np.ndarray] | None:
        """The points and weights of a grid that covers and resolves the posterior, or None.

        It is tried only for one or two parameters, with no batches or covariates.
        """
        if len(self._names) > 2 or any(side.effects for side in self.sides):
            return None
        for reparameterised in (True, False):
            with suppress(NotApplicableError):
                found = Grid(self.model, self.sides, reparameterised).points(POINTS_PER_AXIS[len(self._names)])
                if found.lost < _MISSED and found.weights.max() < _COARSEST:
                    return found.values, found.weights
        return None

    def _by_grid(self, count: int) -> BlockDraws | None:
        if not self._grid:
            return None
        return BlockDraws(self._resampled(*self._grid, count), np.full(count, 1 / count), "grid")

    @cached_property
    def _run(self) -> Run:
        require_possible(self.model)
        if self.seed is None:
            raise NotApplicableError("its weights are too uneven here, and it would fall back to NUTS")
        settings = Settings(self.seed, draws=_NUTS_DRAWS, tune=300, cores=1)
        trial = run_nuts(self.model, replace(settings, draws=_TRIAL_DRAWS, target_accept=FIRST_ACCEPTANCE))
        return trial if is_stuck(trial) else run_nuts(self.model, replace(settings, lengthen=True))

    def _by_nuts(self, count: int) -> BlockDraws:
        flat = {name: self._run.values[name].ravel() for name in self._names}
        values = self._resampled(flat, np.ones(flat[self._names[0]].size), count)
        return BlockDraws(values, np.full(count, 1 / count), "nuts", self._run)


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
