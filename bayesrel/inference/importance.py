"""Importance sampling with quasi-Monte Carlo points, and its Monte Carlo error, for many models at once."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cached_property, partial
from typing import cast

import numpy as np
from scipy import special

from bayesrel.errors import InputError
from bayesrel.inference.engines import Block
from bayesrel.inference.nuts.chains import OVERFLOW
from bayesrel.inference.posterior import Posterior
from bayesrel.inference.proposals import PILOT, proposals_for
from bayesrel.model import StressStrength
from bayesrel.model.coordinates import Coordinates
from bayesrel.model.quantities import Quantity, R
from bayesrel.model.sides import Side
from bayesrel.numerics import Array
from bayesrel.numerics.quadrature import FOR_DRAWS
from bayesrel.numerics.sobol import Sobol
from bayesrel.reliability.chances import Amount, Chances
from bayesrel.reliability.distributions import WeightedDraws
from bayesrel.reliability.links import LOGIT, Link

MOST_POINTS = 2**15
_BATCHES = 16  # of successive points, for the standard error by batch means
_RATE = 0.6  # the error is about proportional to the number of points to minus this power
_UNCOMPUTED = 1e-5  # the share of the posterior in which R may overflow


def next_power_of_two(count: float) -> int:
    """Round a count up to a power of 2, as Sobol' points are balanced only in such numbers."""
    return 2 ** int(np.ceil(np.log2(count)))


class Weighted(Posterior):
    """A posterior as `count` weighted draws. Each of its independent `blocks` uses its own axes of one Sobol' set."""

    def __init__(self, model: StressStrength, blocks: Sequence[Block], count: int) -> None:
        self.model, self.blocks, self.count = model, blocks, count
        self.parts = [block.draws(count) for block in blocks]
        self.values = {name: draws for part in self.parts for name, draws in part.values.items()}
        weights = np.prod([part.weights for part in self.parts], axis=0)
        self.weights = weights / weights.sum()
        self._distributions: dict[Quantity, WeightedDraws] = {}

    @cached_property
    def chances(self) -> Chances:
        """R and the failure probability at each draw."""
        reliability, failure = self.model.structure.chances(self.values, FOR_DRAWS)
        lost = np.isnan(failure)
        if self.weights @ lost > _UNCOMPUTED:
            raise InputError(OVERFLOW)
        typical = np.where(lost, 0, self.weights).argmax()
        return Chances(*(np.where(lost, chance[typical], chance) for chance in (reliability, failure)))

    def distribution_of(self, amount: Amount, link: Link = LOGIT) -> WeightedDraws:
        """Return the distribution of the weighted draws."""
        return WeightedDraws(amount, self.weights, link)

    def drawn_of(self, quantity: Quantity) -> WeightedDraws:
        """Return the distribution of a quantity over the draws."""
        if quantity.is_reliability:
            return cast(WeightedDraws, self.drawn)
        if quantity not in self._distributions:
            amount = quantity.without_gaps(quantity.at(self.model, self.values), self.weights)
            self._distributions[quantity] = self.distribution_of(amount, quantity.link)
        return self._distributions[quantity]

    @cached_property
    def converged(self) -> bool:
        """False if NUTS was needed, and did not converge."""
        return all(part.run.converged for part in self.parts if part.run)

    def standard_error(self, terms: np.ndarray) -> Array:
        """Return the Monte Carlo error of the weighted mean of some terms, whose last axis is the draws.

        It is estimated by batch means. The whole set of points is more even than its batches, so the estimate errs
        high.
        """
        deviations = self.weights * (terms - (terms @ self.weights)[..., None])
        by_batch = deviations.reshape(*terms.shape[:-1], _BATCHES, -1).sum(axis=-1)
        return np.sqrt((by_batch**2).sum(axis=-1) * _BATCHES / (_BATCHES - 1))

    def share_errors(self, shares: Sequence[float], quantity: Quantity = R) -> np.ndarray:
        """Return the standard error of the posterior CDF of a quantity, at its quantiles of probability `shares`."""
        drawn = self.drawn_of(quantity)
        errors = self.standard_error(1.0 * (drawn.linked <= drawn.linked_quantile(np.array(shares))[:, None]))
        runs = (part.run for part in self.parts if part.run)
        of_chains = sum(1 / min(run.diagnostics["ess_bulk"], run.diagnostics["ess_tail"]) for run in runs)
        return np.sqrt(errors**2 + np.multiply(shares, np.subtract(1, shares)) * np.nan_to_num(of_chains, nan=1))

    def refined(
        self, shares: Sequence[float], tolerance: float, most: int = MOST_POINTS, quantity: Quantity = R
    ) -> Weighted:
        """Add points, up to `most`, until the quantiles at `shares` have errors within `tolerance` posterior sds."""
        densities = np.exp(-(special.ndtri(shares) ** 2) / 2) / np.sqrt(2 * np.pi)
        excess = (self.share_errors(shares, quantity) / densities).max() / tolerance
        if excess <= 1 or self.count >= most:
            return self
        count = min(next_power_of_two(self.count * excess ** (1 / _RATE)), most)
        return Weighted(self.model, self.blocks, count).refined(shares, tolerance, most, quantity)


def _identity(model: StressStrength, sides: Sequence[Side]) -> Hashable:
    """Return a key that is equal for two models' groups of sides if they have the same posterior."""
    described = ((s.name, id(s.sample), s.signature, tuple(s.known.items())) for s in sides)
    parameters, factors = model.density.part_for(sides)
    priors = ((name, each.prior) for name, each in parameters.items())
    return *described, *priors, len(factors), model.restrict, model.copula


def blocks_of(
    models: Sequence[StressStrength], seed: int, nuts: bool = True, kept: dict[Hashable, Block] | None = None
) -> list[list[Block]]:
    """Return the independent blocks of each model, whose modes are found in one search.

    Models share the blocks that have the same posterior. `kept` is a cache of blocks, which is read and added to.
    Without `nuts`, a block that needs NUTS refuses to give draws.
    """
    blocks = {} if kept is None else kept
    if not models:
        return []
    places = list(dict.fromkeys(side.name for model in models for side in model.structure.tested))
    wanted: dict[Hashable, tuple[StressStrength, list[Side], Coordinates]] = {}
    keys: list[list[Hashable]] = [[] for _ in models]
    for model, own in zip(models, keys, strict=True):
        groups = model.density.independent_groups
        for sides in groups:
            own.append(_identity(model, sides))
            if own[-1] not in wanted and own[-1] not in blocks:
                wanted[own[-1]] = (
                    model,
                    sides,
                    model.density.space if len(groups) == 1 else Coordinates(*model.density.part_for(sides)),
                )
    sobol = Sobol(len(places) * max((len(space.names) for *_, space in wanted.values()), default=1), seed)

    by_axes: dict[tuple[int, int], list[Hashable]] = {}
    for key, (_, sides, space) in wanted.items():
        by_axes.setdefault((places.index(sides[0].name), len(space.names)), []).append(key)
    for (place, size), alike in by_axes.items():
        points = partial(sobol.first, axes=slice(place, len(places) * size, len(places)))
        for key, proposal in zip(alike, proposals_for([wanted[key][2] for key in alike], points(PILOT)), strict=True):
            model, sides, _ = wanted[key]
            blocks[key] = Block(model, sides, proposal, points, seed if nuts else None)
    return [[blocks[key] for key in own] for own in keys]
