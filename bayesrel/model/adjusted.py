"""A side's data with its conditions or batches taken out, to set against one distribution."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayesrel.families.base import Values
from bayesrel.model.batches import conditional_effects
from bayesrel.model.design import BATCH_SD, Design
from bayesrel.model.sides import Side, given_for
from bayesrel.model.stress_strength import StressStrength, by_itself
from bayesrel.samples.given import GivenRows
from bayesrel.samples.sample import Sample


def residuals(side: Side, values: Values) -> GivenRows:
    """Return the rows less their shifts at `values`.

    Each batch's effect is a draw, with a fixed seed: its best estimate would leave the rows too close together.
    """
    if not side.design:
        return side.data.given
    design, p = side.design, side.parameters(values)
    shift = design.trend(p, design.terms.T[1:])
    if side.batches:
        mode, information = conditional_effects(design, side.family, p)
        effects = np.random.default_rng(0).normal(mode, (information + p[BATCH_SD] ** -2) ** -0.5)
        shift = shift + effects[design.batch]
    return design.adjusted(shift)


def as_plain_sample(side: Side, given: GivenRows) -> Sample:
    """Return a side's residuals, or other rows made from its own, as a sample of one population."""
    below_zero = "a residual is negative" if given.value.min() < 0 else None
    return replace(side.data.replicate(given.merged()), not_positive=side.data.not_positive or below_zero)


def refitted(side: Side, sample: Sample) -> StressStrength | None:
    """Return a model of another sample under a side's family and known values, unless that leaves nothing to fit."""
    family = side.family.as_defined
    known = {own: value for own, value in side.known.items() if own in family.parameters}
    if len(known) == len(family.parameters):
        return None
    return by_itself(sample, family, known=known)


def in_row_order(side: Side, values: Values) -> tuple[GivenRows, np.ndarray]:
    """Return the rows in the order given, less their trend, and a number for each one's batch and levels."""
    given, design = side.data.given, side.design
    if not design:
        return given, np.zeros(given.value.size, int)
    given = given_for(side.data, side.family, side.name)
    grouping = [each.column for each in design.covariates if each.levels]
    grouping += [design.batch_column] if design.batch_column else []
    codes = [np.unique(given.columns[column], return_inverse=True)[1] for column in grouping]
    groups = np.unique(np.column_stack([np.zeros(given.value.size), *codes]), axis=0, return_inverse=True)[1]
    unsorted = replace(design, given=given)
    return unsorted.adjusted(design.trend(side.parameters(values), unsorted.terms.T[1:])), groups.ravel()


def _moved_to_service(design: Design, p: Values) -> GivenRows:
    return design.adjusted(design.trend(p, (design.terms - design.service).T[1:]))


def as_in_service(side: Side, values: Values) -> GivenRows:
    """Return the rows that have each category's level in service, moved along any trend to its value there."""
    if not side.design:
        return side.data.given
    design = side.design
    moved = _moved_to_service(design, side.parameters(values))
    alike = np.ones(moved.value.size, bool)
    for category in (each for each in design.covariates if each.levels):
        wanted = category.terms([design.at[category.column]])
        alike &= (category.terms(moved.columns[category.column]) == wanted).all(axis=1)
    return moved.take(alike)


def in_service(side: Side, values: Values) -> Side:
    """Return the side with no design, and its rows moved along the trend to the conditions in service."""
    if not side.design:
        return side
    rows = _moved_to_service(side.design, side.parameters(values)).merged()
    return replace(side, sample=side.data.replicate(rows), design=None)
