"""Which conditions of a test are pooled for their basis values.

As in CMH-17, a condition whose batches differ more than the others' takes its own units alone, and the rest are pooled
without it.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from bayesrel.checks.batch_scatter import Evidence, Levels, evidence_within, levels_text, nearest_tested, rows_at
from bayesrel.checks.suites import central_values
from bayesrel.errors import InputError
from bayesrel.model import StressStrength
from bayesrel.posterior.rough import rough_draws
from bayesrel.samples.sample import Sample

_TO_SET_APART = Evidence(0.025, 1.5)
"""0.025 is the level of CMH-17's test. It takes less evidence than a doubt does, as it blocks nothing."""


class Pool(NamedTuple):
    """Models that are fitted to the same units, by their indices among all the models. A `note` says which units."""

    models: dict[int, StressStrength]
    note: str = ""


def _fitted_to(model: StressStrength, sample: Sample) -> StressStrength:
    """Return the model for a subset of its units, without the covariates that are constant in that subset."""
    (side,) = model.structure.tested
    options: dict[str, list[str]] = {}
    at: dict[str, float | str] = {}
    for effect in side.linear_effects:
        options[effect.option] = []
        for covariate in effect.covariates:
            varying = [each for each in covariate.conditions if np.unique(sample.given.columns[each.column]).size > 1]
            product = "*".join(map(str, varying))
            if varying and product not in options[effect.option]:
                options[effect.option].append(product)
                at |= {each.column: side.conditions[each.column] for each in varying}
    return model.replace(strength=sample, at=at, **options)


def _own_levels(model: StressStrength) -> Levels | None:
    """Return the covariates' values in service, or None unless some units were tested at exactly those."""
    (side,) = model.structure.tested
    levels = nearest_tested(side)
    is_tested = all(side.conditions[column] == level for column, level in levels.items())
    return levels if levels and is_tested and rows_at(side.given, levels).any() else None


def _unpoolable(model: StressStrength) -> list[Levels]:
    """Return the tested conditions whose batches differ more than the pooled model allows."""
    (side,) = model.structure.tested
    values = central_values(model, rough_draws(model))
    columns, found = list(nearest_tested(side)), []
    for entries in sorted(set(zip(*(side.given.columns[column].tolist() for column in columns), strict=True))):
        there = side.under(dict(zip(columns, entries, strict=True)))
        levels = nearest_tested(there)
        if evidence_within(there, levels, values).is_beyond(_TO_SET_APART):
            found.append(levels)
    return found


def pools_of(models: Sequence[StressStrength]) -> list[Pool]:
    """Sort one sample's models, which differ in their conditions, by the units that each should be fitted to.

    All the units stay pooled, with any doubt about that, for a condition that was not tested, and if known values or
    priors were stated: those are of the pooled model's parameters.
    """
    remaining, pools, first = dict(enumerate(models)), [], models[0]
    can_be_split = (
        first.structure.batched and first.structure.conditions_in_service and not (first.known or first.priors)
    )
    apart = _unpoolable(first) if can_be_split else []
    if not apart:
        return [Pool(remaining)]

    def set_apart(indices: Sequence[int], rows: np.ndarray, note: str) -> None:
        with suppress(InputError):  # too few units for a model of their own
            sample = first.strength.with_given(first.strength.given.take(rows))
            pools.append(Pool({index: _fitted_to(remaining[index], sample) for index in indices}, note))
            for index in indices:
                del remaining[index]

    given, levels = first.strength.given, {index: _own_levels(model) for index, model in remaining.items()}
    for each in apart:
        rows = rows_at(given, each)
        note = (
            f"The batches differ more at {levels_text(each)} than over all the conditions, so it is not pooled: its "
            f"values come from its own {given.weight[rows].sum():,.0f} units."
        )
        set_apart([index for index in remaining if levels[index] == each], rows, note)
    others = ~np.any([rows_at(given, each) for each in apart], axis=0)
    note = f"The conditions are pooled without {', or '.join(map(levels_text, apart))}, whose batches differ more."
    set_apart([index for index in remaining if levels[index] and levels[index] not in apart], others, note)
    return [pool for pool in (*pools, Pool(remaining)) if pool.models]
