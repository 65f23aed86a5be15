"""Models that are made from another: in another service, with new samples, or without its priors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from bayesrel.families.transformed.by_percentile import ByPercentile
from bayesrel.model.arguments import DefaultFamily
from bayesrel.model.stress_strength import StressStrength, family_argument
from bayesrel.samples.maxima import Blocks
from bayesrel.samples.sample import Sample


def by_itself(sample: Sample, family: Any, **options: Any) -> StressStrength:
    """Return a model of one sample alone. It stands as the strength, against a fixed load that plays no part."""
    return StressStrength(sample, sample.range[0], family, **options)


def with_scaled_loads(model: StressStrength, factor: float) -> StressStrength:
    """Return the model with every load in service times a factor. It shares the original's density."""
    other = object.__new__(StressStrength)
    vars(other).update(vars(model), structure=model.structure.loaded(factor))
    return other


def in_other_service(model: StressStrength, **changes: Any) -> StressStrength:
    """Return the model with other loads or conditions. It keeps its default family and priors, and so its posterior."""
    family = family_argument(model)
    if isinstance(family, DefaultFamily):
        family = str(family)
    return model.replace(**changes, family=family, priors=model.priors)


def in_usual_parameters(model: StressStrength) -> StressStrength:
    """Return the model for maximum likelihood: without its priors, if they change its parameters or their starts."""
    is_restated = any(isinstance(side.family, ByPercentile) for side in model.structure.tested)
    is_joint = model.density.earlier_priors or any(each.prior.reads for each in model.parameters.values())
    return model.replace(priors={}) if is_restated or is_joint else model


def with_samples(model: StressStrength, samples: Sequence[Sample]) -> StressStrength:
    """Return the model with a new, independent sample for each side that has one. Block maxima keep their period."""
    structure = model.structure
    new = {}
    for side, sample in zip(structure.sampled, samples, strict=True):
        blocks = sample.blocks or (side.data.blocks and Blocks(side.data.blocks.period))
        new[side] = replace(sample, blocks=blocks, is_distinct=True)
    changes = {}
    for role, sides in (("strength", structure.strength_of_each), ("stress", structure.stress_of_each)):
        given = [new[side] if side.sample else side.distribution({}) for side in sides]
        changes[role] = given if len(given) > 1 else given[0]
    return model.replace(**changes)
