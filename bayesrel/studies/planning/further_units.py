"""New units of a side that has batches or conditions, simulated one by one."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesrel.cells.entries import as_text
from bayesrel.effects.base import moved_by
from bayesrel.effects.batches import BATCH_SD, Batches
from bayesrel.effects.columns import find_column, no_such_column
from bayesrel.errors import NotApplicableError
from bayesrel.families.base import Values
from bayesrel.model.factors.simulation import simulate_tests
from bayesrel.model.sides import Side
from bayesrel.samples.given import GivenRows
from bayesrel.samples.observed import ObservedScheme
from bayesrel.samples.schemes import Scheme
from bayesrel.samples.unit_scheme import UnitScheme
from bayesrel.studies.planning.candidates import order_by_conditions, proportional_rows


def as_labels(column: np.ndarray) -> np.ndarray:
    """Return a column of batches as text, so that new ones can join it."""
    return np.array([as_text(entry) for entry in column.tolist()])


def _stated_columns(side: Side, scheme: Any) -> dict[str, np.ndarray]:
    """Return the columns that a scheme gives its units, under the pilot's headers and in its types."""
    if not isinstance(scheme, UnitScheme):
        return {}
    conditions = {each.column: each for effect in side.linear_effects for each in effect.conditions}
    columns = {}
    for name, entries in scheme.by_unit().items():
        if not (header := find_column(name, side.roles)):
            raise no_such_column(name, side.roles, "A design's columns are the model's batch and covariates.")
        if header in conditions:
            settings = np.array([conditions[header].setting(entry, "designs") for entry in entries.tolist()])
            entries = settings if side.given.columns[header].dtype.kind == "U" else settings.astype(float)
        columns[header] = entries
    return columns


def _new_labels(batches: Batches, count: int) -> list[str]:
    """Name `count` new batches, unlike any that was tested."""
    names = (f"new {i}" for i in range(1, count + len(batches.labels) + 1))
    return [name for name in names if name not in batches.labels][:count]


def _new_columns(side: Side, scheme: Any, new_batches: int | None) -> dict[str, np.ndarray]:
    """Give each new unit the conditions of one of the pilot's, and share each condition's units among the batches."""
    rows = proportional_rows(side, scheme.units)
    columns = {name: side.given.columns[name][rows] for name in side.conditions}
    if batches := side.effect(Batches):
        labels = _new_labels(batches, new_batches) if new_batches else batches.labels
        columns[batches.column] = np.resize(labels, rows.size)[np.argsort(order_by_conditions(side, rows))]
    return columns | _stated_columns(side, scheme)


def _batch_effects(batches: Batches, labels: np.ndarray, p: Values, rng: np.random.Generator) -> np.ndarray:
    """Return each unit's batch effect as (test, unit): a tested batch's own, or a new draw."""
    tested = p[batches.latent.name]
    new = [name for name in np.unique(labels).tolist() if name not in batches.labels]
    effects = np.hstack([tested, p[BATCH_SD] * rng.normal(size=(len(tested), len(new)))])
    position = {name: i for i, name in enumerate([*batches.labels, *new])}
    return effects[:, [position[name] for name in labels.tolist()]]


def further_units(
    side: Side, scheme: Any, new_batches: int | None, values: Values, rng: np.random.Generator, size: int
) -> list[GivenRows]:
    """Simulate `size` tests. `values` has, for each test, the parameters and the effects of the tested batches."""
    if not isinstance(scheme, Scheme | UnitScheme | ObservedScheme):
        raise NotApplicableError(f"A plan of {scheme.kind} cannot have batches or conditions. Give another design.")
    columns = _new_columns(side, scheme, new_batches)
    p = {own: np.reshape(value, (-1, 1)) for own, value in side.parameters(values).items()}
    fixed = [effect for effect in side.effects if not effect.latent]
    distribution = moved_by(fixed, side.family, p, [effect.table_of(columns) for effect in fixed])
    if batches := side.effect(Batches):
        columns[batches.column] = as_labels(columns[batches.column])
        effects = _batch_effects(batches, columns[batches.column], {**values, **p}, rng)
        distribution = batches.apply(distribution, effects)
    return [test._replace(columns=columns) for test in simulate_tests(scheme, distribution, rng, size)]
