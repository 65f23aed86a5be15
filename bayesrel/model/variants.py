"""Variants of a model: one sample alone, or the model in another service, with new samples or without its priors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from bayesrel.data.maxima import Blocks
from bayesrel.data.sample import Sample
from bayesrel.errors import InputError, NotApplicableError, unknown
from bayesrel.families.transformations import ByPercentile
from bayesrel.model.arguments import DefaultFamily
from bayesrel.model.effects.covariates import Condition
from bayesrel.model.effects.formulas import column_under
from bayesrel.model.sides import Side
from bayesrel.model.stress_strength import StressStrength, family_argument
from bayesrel.priors.prior import Prior

_WIDE = 4.0  # the width of a prior that only stands in for the default, in reaches of its start


def by_itself(sample: Sample, family: Any, **options: Any) -> StressStrength:
    """Return a model of one sample alone. It stands as the strength, against a fixed load that plays no part."""
    return StressStrength(sample, sample.range[0], family, **options)


def with_scaled_loads(model: StressStrength, factor: float) -> StressStrength:
    """Return the model with every load in service multiplied by a factor. It shares the original's density."""
    other = object.__new__(StressStrength)
    vars(other).update(vars(model), structure=model.structure.loaded(factor))
    return other


def in_other_service(model: StressStrength, **changes: Any) -> StressStrength:
    """Return the model with other loads or conditions. It keeps its default family and priors, and so its posterior."""
    family = family_argument(model)
    if isinstance(family, DefaultFamily):
        family = str(family)
    return model.replace(**changes, family=family, priors=model.priors)


def without_stated_priors(model: StressStrength) -> StressStrength:
    """Return the model with the default priors or, if no default suits its data, with very wide ones."""
    try:
        return model.replace(priors={})
    except InputError:
        wide = {
            name: Prior("Normal" if each.real else "LogNormal", (each.start.centre, _WIDE * each.start.reach))
            for name, each in model.parameters.items()
            if not (each.default or each.is_hyperparameter or each.limits)
        }
        return model.replace(priors=wide)


def in_usual_parameters(model: StressStrength) -> StressStrength:
    """Return the model for maximum likelihood, in its families' own parameters.

    All its priors are dropped if any changes the parameters or their starts: a prior on a percentile, a prior that
    depends on other parameters, or an earlier test.
    """
    is_restated = any(isinstance(side.family, ByPercentile) for side in model.structure.tested)
    is_joint = model.density.earlier_priors or any(each.prior.reads for each in model.parameters.values())
    return without_stated_priors(model) if is_restated or is_joint else model


def in_place_of(side: Side, sample: Sample) -> Sample:
    """Return a sample as a new, independent one for a side. Block maxima keep their period."""
    blocks = sample.blocks or (side.data.blocks and Blocks(side.data.blocks.period))
    return replace(sample, blocks=blocks, is_distinct=True)


def with_samples(model: StressStrength, samples: Sequence[Sample]) -> StressStrength:
    """Return the model with a new sample for each side that has one."""
    structure = model.structure
    new = {side: in_place_of(side, sample) for side, sample in zip(structure.sampled, samples, strict=True)}
    changes = {}
    for role, sides in (("strength", structure.strength_of_each), ("stress", structure.stress_of_each)):
        given = [new[side] if side.sample else side.distribution({}) for side in sides]
        changes[role] = given if len(given) > 1 else given[0]
    return model.replace(**changes)


# Covariates in service


def covariate_named(model: StressStrength, name: str | None) -> Condition:
    """Find a covariate by its column. None stands for the first."""
    by_column = {each.column: each for each in model.structure.conditions}
    if not by_column:
        raise NotApplicableError("The model has no covariates. Give StressStrength the columns, as covariates.")
    if name is None:
        return next(iter(by_column.values()))
    column = column_under(name, by_column)
    if column is None:
        raise unknown("covariate", name, by_column)
    return by_column[column]


def moved_to(model: StressStrength, conditions: Mapping[str, Any]) -> StressStrength:
    """Return the model at other conditions, with the same posterior."""
    if not isinstance(conditions, Mapping):
        raise InputError(f"Give a table of columns and values, as in {{'temperature': 80}}, not {conditions!r}.")
    changes = {covariate_named(model, name).column: value for name, value in conditions.items()}
    return in_other_service(model, at=model.structure.conditions_in_service | changes)
