"""A side's data with its effects removed, or adjusted to service, for comparison with one distribution."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayesrel.data.given import GivenRows
from bayesrel.data.sample import Sample
from bayesrel.data.support import supported_given_rows
from bayesrel.families.base import Values
from bayesrel.model import StressStrength
from bayesrel.model.effects.base import Effect
from bayesrel.model.sides import Side
from bayesrel.model.variants import by_itself
from bayesrel.numerics import Array


def fitted_amounts(side: Side, effect: Effect, values: Values) -> Array:
    """Return an effect's size on each row at `values`. Any random effects are drawn given the data."""
    p = side.parameters(values)
    return effect.on_rows({**p, **effect.fitted(side.family, p)}, effect.table)


def residuals(side: Side, values: Values) -> GivenRows:
    """Return the rows less their effects at `values`."""
    given = side.given
    for effect in reversed(side.effects):
        given = effect.undo(given, fitted_amounts(side, effect, values), side.unmoved(values))
    return given


def in_row_order(side: Side, values: Values) -> tuple[GivenRows, np.ndarray]:
    """Return the rows in the file's order with their fixed effects removed, and a group number for each row.

    Rows are in one group if they have the same batch and the same level of every category.
    """
    if not side.effects:
        return side.given, np.zeros(side.given.value.size, int)
    given, p = supported_given_rows(side.data, side.family, side.name), side.parameters(values)
    codes = [np.unique(given.columns[name], return_inverse=True)[1] for each in side.effects for name in each.levels]
    groups = np.unique(np.column_stack([np.zeros(given.value.size), *codes]), axis=0, return_inverse=True)[1]
    for effect in reversed(side.effects):
        if not effect.latent:
            given = effect.undo(given, effect.on_rows(p, effect.table_of(given.columns)), side.unmoved(values))
    return given, groups.ravel()


def moved_to_service(side: Side, values: Values) -> GivenRows:
    """Return all the rows, adjusted to the covariates' values in service. Their batch effects are left in."""
    given, p, distribution = side.given, side.parameters(values), side.unmoved(values)
    for effect in side.effects:
        distribution = (
            effect.apply(distribution, fitted_amounts(side, effect, values))
            if effect.latent
            else effect.in_service(distribution, p)
        )
    for effect in reversed(side.effects):
        given = effect.to_service(given, p, distribution)
    return given


def rows_like_service(side: Side, values: Values) -> GivenRows:
    """Return those rows of `moved_to_service` that were tested at the same level of each category as in service."""
    moved = moved_to_service(side, values)
    for effect in side.effects:
        moved = moved.take(np.broadcast_to(effect.is_like_service(moved.columns), moved.value.shape))
    return moved


def in_service(side: Side, values: Values) -> Side:
    """Return a side that has no effects, and whose sample is the rows of `moved_to_service`."""
    if not side.effects:
        return side
    return replace(side, sample=side.data.replicate(moved_to_service(side, values).merged()), effects=())


def as_plain_sample(side: Side, given: GivenRows) -> Sample:
    """Return a side's residuals, or other rows made from its own, as a sample of one population."""
    sample = side.data.replicate(given.merged())
    return replace(sample, not_positive=side.data.not_positive or sample.not_positive)


def refitted(side: Side, sample: Sample) -> StressStrength | None:
    """Return a model of another sample under a side's family and known values, or None if no parameter is free."""
    family = side.family.as_defined
    known = {own: value for own, value in side.known.items() if own in family.parameters}
    if len(known) == len(family.parameters):
        return None
    return by_itself(sample, family, known=known)
