"""Importance sampling with quasi-Monte Carlo points, and its Monte Carlo error, for many models at once."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cached_property, partial
from typing import NamedTuple, cast

import numpy as np
from scipy import special

from bayesrel.inference.data_sets import DataSets
from bayesrel.inference.engines import Block, Engines
from bayesrel.inference.nuts.chains import OVERFLOW, Run
from bayesrel.inference.posterior import Posterior
from bayesrel.inference.proposals import PILOT, WIDENING, Proposals
from bayesrel.model import StressStrength
from bayesrel.model.coordinates import Coordinates
from bayesrel.model.quantities import Quantity, R
from bayesrel.model.sides import Side
from bayesrel.model.stack import Stack
from bayesrel.numerics import Array
from bayesrel.numerics.lattice import Lattice
from bayesrel.numerics.quadrature import FOR_DRAWS
from bayesrel.reliability.chances import Amount, Chances
from bayesrel.reliability.distributions import SmoothedDraws, WeightedDraws
from bayesrel.reliability.links import LOGIT, Link

MOST_POINTS = 2**15
_BATCHES = 16  # of successive points, for the standard error by batch means
_RATE = 0.6  # the error is about proportional to the number of points to minus this power
_TOLERANCE_OF_R = 2.0  # over the root of the number of points. The error at a draw is seldom a hundredth of that
_NARROW = 0.3  # a posterior sd of R's log odds below which R needs the usual tolerance for draws
_FOR_SPREAD = 32  # the first draws, from which that sd is judged


def next_power_of_two(count: float) -> int:
    """Round a count up to a power of 2, as only so many points make a whole lattice."""
    return 2 ** int(np.ceil(np.log2(count)))


class Weighted(Posterior):
    """A posterior as `count` weighted draws. Each of its independent `blocks` uses its own axes of one lattice.

    If the blocks are stacks, then so is this, with a leading axis on its arrays. The `model` is then any one of theirs,
    and the bounds of `Posterior` do not apply.
    """

    def __init__(self, model: StressStrength, blocks: Sequence[Block], count: int) -> None:
        self.model, self.blocks, self.count = model, blocks, count
        self.parts = [block.draws(count) for block in blocks]
        self.values = {name: draws for part in self.parts for name, draws in part.values.items()}
        weights = np.prod([part.weights for part in self.parts], axis=0)
        self.weights = weights / weights.sum(axis=-1, keepdims=True)
        self._distributions: dict[Quantity, WeightedDraws] = {}

    @cached_property
    def chances(self) -> Chances:
        """R and the failure probability at each draw.

        Their tolerance follows the Monte Carlo error, unless the posterior is so narrow that it could then matter.
        """
        found = self.model.structure.chances(self.values, max(_TOLERANCE_OF_R / np.sqrt(self.count), FOR_DRAWS))
        first_few = Chances(*found.take(np.s_[..., :_FOR_SPREAD])).log_odds()
        if np.mean(first_few.std(axis=-1) < _NARROW) >= 0.5:
            found = self.model.structure.chances(self.values, FOR_DRAWS)
        return Chances(*R.without_gaps(found, self.weights, OVERFLOW))

    def distribution_of(self, amount: Amount, link: Link = LOGIT) -> WeightedDraws:
        """Return the distribution of the weighted draws.

        A stack has few draws of each posterior, and smooths them. A single posterior does not, as the search for a
        margin relies on a bound that depends only on the draws beside it.
        """
        return (SmoothedDraws if self.weights.ndim > 1 else WeightedDraws)(amount, self.weights, link)

    def drawn_of(self, quantity: Quantity) -> WeightedDraws:
        """Return the distribution of a quantity over the draws."""
        if quantity.is_reliability:
            return cast(WeightedDraws, self.drawn)
        if quantity not in self._distributions:
            found = quantity.at(self.model, self.values)
            amount = Amount(*(np.broadcast_to(part, self.weights.shape) for part in found))
            self._distributions[quantity] = self.distribution_of(
                quantity.without_gaps(amount, self.weights), quantity.link
            )
        return self._distributions[quantity]

    @cached_property
    def converged(self) -> Array:
        """False if NUTS was needed, and did not converge."""
        return np.all([part.of_runs(lambda run: run.converged, True) for part in self.parts], axis=0)

    def standard_error(self, terms: np.ndarray) -> Array:
        """Return the Monte Carlo error of the weighted mean of some terms, whose last axis is the draws.

        It is estimated by batch means. The whole set of points is more even than its batches, so the estimate errs
        high.
        """
        weights = self.weights.reshape(*self.weights.shape[:-1], _BATCHES, -1)
        sums = np.vecdot(weights, terms.reshape(*terms.shape[:-1], _BATCHES, -1))
        deviations = sums - weights.sum(axis=-1) * sums.sum(axis=-1, keepdims=True)
        return np.sqrt((deviations**2).sum(axis=-1) * _BATCHES / (_BATCHES - 1))

    def share_errors(self, shares: Sequence[float], quantity: Quantity = R) -> np.ndarray:
        """Return the standard error of the posterior CDF of a quantity, at its quantiles of probability `shares`.

        The shares run along the last axis.
        """
        drawn = self.drawn_of(quantity)
        errors = self.standard_error(1.0 * (drawn.linked <= drawn.linked_quantile(np.array(shares))[..., None])).T
        of_chains = sum(part.of_runs(_inverse_ess, 0.0) for part in self.parts)
        return np.sqrt(errors**2 + np.multiply.outer(of_chains, np.multiply(shares, np.subtract(1, shares))))

    def error_of_quantiles(self, shares: Sequence[float], quantity: Quantity = R) -> Array:
        """Return the largest standard error of some quantiles, in standard deviations of a normal posterior."""
        densities = np.exp(-(special.ndtri(shares) ** 2) / 2) / np.sqrt(2 * np.pi)
        return (self.share_errors(shares, quantity) / densities).max(axis=-1)

    @np.errstate(all="ignore")
    def error_of_mean(self, quantity: Quantity = R) -> Array:
        """Return the standard error of the mean of a quantity's linked value, in posterior standard deviations."""
        linked = self.drawn_of(quantity).linked
        deviations = linked - np.vecdot(self.weights, linked)[..., None]
        return self.standard_error(deviations) / np.sqrt(np.vecdot(self.weights, deviations**2))

    def points_needed(self, excess: Array, most: int) -> Array:
        """Return how many points, up to `most`, would mend an error that is `excess` times its tolerance."""
        doublings = np.ceil(np.log2(np.fmax(excess, 1)) / _RATE)
        return np.clip(self.count * 2**doublings, None, max(most, self.count)).astype(int)

    def refined(
        self, shares: Sequence[float], tolerance: float, most: int = MOST_POINTS, quantity: Quantity = R
    ) -> Weighted:
        """Add points to a single posterior, until it has those that are needed."""
        count = int(self.points_needed(self.error_of_quantiles(shares, quantity) / tolerance, most))
        if count == self.count:
            return self
        return Weighted(self.model, self.blocks, count).refined(shares, tolerance, most, quantity)


def _inverse_ess(run: Run) -> float:
    return np.nan_to_num(1 / min(run.diagnostics["ess_bulk"], run.diagnostics["ess_tail"]), nan=1)


def _identity(model: StressStrength, sides: Sequence[Side]) -> Hashable:
    """Return a key that is equal for two models' groups of sides if they have the same posterior."""
    described = ((s.name, id(s.sample), s.signature, tuple(s.known.items())) for s in sides)
    parameters, factors = model.density.part_for(sides)
    priors = ((name, each.prior) for name, each in parameters.items())
    return *described, *priors, len(factors), model.restrict, model.copula


class _Place(NamedTuple):
    """One of a model's independent groups of sides, by its number."""

    model: StressStrength
    group: int

    @property
    def sides(self) -> list[Side]:
        return self.model.density.independent_groups[self.group]

    @property
    def space(self) -> Coordinates:
        return self.model.density.group_spaces[self.group]


def _places_of(model: StressStrength) -> list[_Place]:
    return [_Place(model, group) for group in range(len(model.density.independent_groups))]


class _Axes:
    """One lattice, whose axes are dealt in turn to the tested sides of some models."""

    def __init__(self, models: Sequence[StressStrength], seed: int) -> None:
        self._names = list(dict.fromkeys(side.name for model in models for side in model.structure.tested))
        parts = (model.density.part_for(sides) for model in models for sides in model.density.independent_groups)
        most = max((len(parameters) for parameters, _ in parts), default=1)
        self._lattice = Lattice(len(self._names) * most, seed)

    def engines(self, places: Sequence[_Place], nuts_seed: int | None, widening: float = WIDENING) -> Engines:
        """Return the engines for posteriors of one form. They have the axes of their first side."""
        sides, size = places[0].sides, len(places[0].space.names)
        stride = 1 if len(sides) == len(self._names) else len(self._names)  # the first axes are the most even
        start = self._names.index(sides[0].name) % stride
        points = partial(self._lattice.first, axes=slice(start, stride * size, stride))
        proposals = Proposals(Stack([place.space for place in places]), points(PILOT), widening)
        return Engines([(place.model, place.sides) for place in places], proposals, points, nuts_seed)


def stacked_blocks(sets: DataSets, seed: int, nuts: bool, widening: float) -> tuple[Block, ...]:
    """Return the independent blocks of a stack of data sets. Without `nuts`, a posterior that needs NUTS is refused."""
    axes = _Axes([sets.first], seed)
    by_group = zip(*map(_places_of, sets.models), strict=True)
    return tuple(Block(axes.engines(places, seed if nuts else None, widening), sets.index) for places in by_group)


def blocks_of(
    models: Sequence[StressStrength], seed: int, nuts: bool = True, kept: dict[Hashable, Block] | None = None
) -> list[list[Block]]:
    """Return the independent blocks of each of some models, which may differ in any way.

    Models share the blocks that have the same posterior. `kept` is a cache of blocks, which is read and added to.
    """
    blocks = {} if kept is None else kept
    axes, nuts_seed = _Axes(models, seed), seed if nuts else None

    def block_at(place: _Place) -> Block:
        key = _identity(place.model, place.sides)
        if key not in blocks:
            blocks[key] = Block(axes.engines([place], nuts_seed), 0)
        return blocks[key]

    return [[block_at(place) for place in _places_of(model)] for model in models]
