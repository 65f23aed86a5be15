"""Reading the `batch`, `covariates` and `at` arguments of `StressStrength`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from bayesrel.errors import InputError, several
from bayesrel.model.covariates import find_column, headers_of, split
from bayesrel.model.design import BATCH_SD, Design
from bayesrel.model.parameters import Parameter
from bayesrel.model.sides import Side, given_for
from bayesrel.reliability.systems import System


def columns_named(batch: Any, covariates: Any) -> list[str]:
    """List the names of the columns that the arguments ask for."""
    if not isinstance(batch, str | None):
        raise InputError(f"batch is the name of one column, such as 'lot', not {batch!r}.")
    names = [split(covariate)[1] for covariate in several("covariates", covariates or ())]
    return [batch, *names] if batch else names


def read_at(at: Any) -> dict[str, Any]:
    """Read the `at` argument."""
    if not isinstance(at or {}, Mapping):
        raise InputError(f"at must be a table of columns and values, as in {{'temperature': 80}}, not {at!r}.")
    return {str(name): value for name, value in (at or {}).items()}


def with_designs(sides: Sequence[Side], batch: Any, covariates: Sequence[str], at: Mapping[str, Any]) -> list[Side]:
    """Give a design to each side whose table has any of the columns."""
    names = columns_named(batch, covariates)
    if not (names or at):
        return list(sides)
    headers = list(
        dict.fromkeys(header for side in sides if side.sample for header in headers_of(side.data.given.columns))
    )
    if missing := [name for name in names if not any(find_column(name, [header]) for header in headers)]:
        raise InputError(
            f"No sample has a column {missing[0]!r}. Their other columns: {', '.join(map(repr, headers)) or 'none'}. "
            f"If it was read as something else, read the table with keep=[{missing[0]!r}]."
        )
    conditions = [header for header in headers if any(find_column(split(each)[1], [header]) for each in covariates)]
    if idle := [name for name in at if not any(find_column(name, [header]) for header in conditions)]:
        raise InputError(
            f"at names {idle[0]!r}, which is not a covariate's column ({', '.join(conditions) or 'there are none'}). "
            "Add it to covariates, or take it out of at."
        )
    if any(sum(bool(find_column(name, [header])) for name in at) > 1 for header in conditions):
        raise InputError("at names a condition twice, in different spellings. Keep one.")
    return [_with_design(side, batch, covariates, at) if side.sample else side for side in sides]


def _with_design(side: Side, batch: str | None, covariates: Sequence[str], at: Mapping[str, Any]) -> Side:
    given = given_for(side.data, side.family, side.name)
    try:
        design = Design.of(given, side.family.positive, batch, covariates, at)
    except InputError as error:
        raise InputError(f"In the {side.name} sample: {error}") from None
    if design and side.family.is_bounded:
        raise InputError(
            f"Batches and covariates shift the values, and those of {side.family.name} must stay within its support. "
            "Choose a family over x > 0 or the whole line."
        )
    if clash := design and {"shift", *design.parameters} & set(side.family.parameters):
        raise InputError(f"With batches or covariates, no family can have a parameter {min(clash)!r}. Rename it.")
    return replace(side, design=design)


def check_batches(side: Side, parameters: Mapping[str, Parameter], system: System) -> None:
    """Refuse batches that cannot show their spread, and systems whose R would depend on who shares one."""
    if not (side.design and side.batches):
        return
    if system.stages > 1 or (side.role == "strength" and system.k < system.n):
        raise InputError(
            "With batches, the R of a redundant system depends on which of its parts share one, which the model cannot "
            "say. Fit one component, or a series, or write the system in PyMC."
        )
    if BATCH_SD not in side.free or not parameters[side.free[BATCH_SD]].default:
        return
    remedy = f"Give {BATCH_SD} a prior or a known value, leave out batch, or empty its column on this side's rows."
    if side.design.batch_freedom < 1:
        why = "there is only one" if len(side.batches) == 1 else "each was tested under its own conditions"
        raise InputError(f"The {side.name} batches cannot show how far batches differ: {why}. {remedy}")
    if len(side.batches) == side.rows.count():
        raise InputError(f"Each {side.name} batch has one unit, so its effect is already in the scatter. {remedy}")
