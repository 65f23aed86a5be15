"""Batches and covariates that explain nothing.

Their fitted amounts are noise. To take those out of the data blurs a misfit or an outlier that the data plainly show.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from bayesrel.checks.ranks import added_terms, groups_differ, rank_ranges
from bayesrel.effects.batches import BATCH_SD, Batches
from bayesrel.families.base import Values
from bayesrel.model.residuals import residuals
from bayesrel.model.sides import Side

_EXPLAINS = 0.05  # a p-value, below which an effect explains something
_NEARLY_NONE = 1e-9  # of its fitted size. A spread between batches cannot be 0


def _removed(side: Side, values: Values, parameters: Sequence[str]) -> dict[str, float]:
    """Return values that switch off some of a side's own parameters, free or known, by the model's names."""
    fitted = side.parameters(values)
    return {side.free.get(own, f"{side.name}_{own}"): _NEARLY_NONE * fitted[own] for own in parameters}


def _idle_parameters(side: Side, values: Values) -> Iterator[str]:
    """Yield the parameters of each covariate, and of any batches, in which rank tests find nothing."""

    def ranks_without(parameters: Sequence[str]) -> np.ndarray:
        return np.mean(rank_ranges(residuals(side, {**values, **_removed(side, values, parameters)})), axis=0)

    weight = side.given.weight
    for effect in side.linear_effects:
        ends = np.cumsum([covariate.term_count for covariate in effect.covariates])
        for places in np.split(np.arange(ends[-1]), ends[:-1]):
            parameters = [effect.parameters[place] for place in places]
            ranks, ones, terms = ranks_without(parameters), effect.terms[:, :1], effect.terms[:, 1 + places]
            of_place, of_spread = (added_terms(each, ones, terms, weight) for each in (ranks, np.abs(ranks - 0.5)))
            if of_spread > _EXPLAINS and (of_place > _EXPLAINS or not effect.is_shift):
                yield from parameters
    batches = side.effect(Batches)
    if batches and groups_differ(ranks_without([BATCH_SD]), batches.design.batch, weight) > _EXPLAINS:
        yield BATCH_SD


def with_and_without_idle_effects(side: Side, values: Values) -> Iterator[Values]:
    """Yield the fitted values and then, if some effects explain nothing, the same with those switched off."""
    yield values
    if idle := list(_idle_parameters(side, values)):
        yield {**values, **_removed(side, values, idle)}
