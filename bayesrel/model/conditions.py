"""The covariates of a model: finding one by name, and setting its value in service."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from bayesrel.effects.covariates import Condition
from bayesrel.effects.formulas import column_under
from bayesrel.errors import InputError, NotApplicableError, unknown
from bayesrel.model import StressStrength
from bayesrel.model.variants import in_other_service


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
