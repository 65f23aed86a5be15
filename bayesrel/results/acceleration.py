"""Acceleration factors: how many times as long a part lasts in service as under each tested condition."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from bayesrel.data.cells.entries import as_text
from bayesrel.errors import NotApplicableError
from bayesrel.families.base import Values
from bayesrel.model import StressStrength
from bayesrel.model.effects.covariates import stated_conditions
from bayesrel.model.sides import Side
from bayesrel.results.tables import summarise_draws
from bayesrel.syntax import argument
from bayesrel.text import interval_label
from bayesrel.utilities.tables import Table
from bayesrel.vocabulary import OF_LIVES

_MOST_CONDITIONS = 50  # rows; beyond that, evenly spaced ones are taken
_MOST_IN_A_LINE = 8


def _accelerated_side(model: StressStrength) -> Side:
    """Return the first strength that has covariates."""
    sides = [side for side in model.structure.strengths if side.conditions]
    if not sides:
        raise NotApplicableError(f"The strength has no covariates. Give the columns, as {argument('covariates')}.")
    return sides[0]


def _tested_conditions(side: Side) -> dict[tuple[Any, ...], np.ndarray]:
    """Return the rows of each combination of conditions that was tested, in order."""
    tested = list(side.rows_by(list(side.conditions)).items())
    kept = np.unique(np.linspace(0, len(tested) - 1, _MOST_CONDITIONS).round().astype(int))
    return dict(tested[i] for i in kept)


@np.errstate(all="ignore")
def acceleration_table(model: StressStrength, draws: Values, level: float, kind: str) -> Table:
    """Summarise the median in service divided by that at each tested condition, for a part of an average batch."""
    side = _accelerated_side(model)
    values = {name: np.ravel(draws[name]) for name in model.parameters}
    in_batch = replace(side, effects=tuple(side.linear_effects))
    in_service, given, rows = in_batch.typical.distribution(values).ppf(0.5), side.given, []
    for entries, own in _tested_conditions(side).items():
        conditions = dict(zip(side.conditions, entries, strict=True))
        summary = summarise_draws(in_service / in_batch.under(conditions).distribution(values).ppf(0.5), level, kind)
        counts = {"units": given.weight[own].sum(), "failures": given.weight[own] @ (given.status[own] != "censored")}
        figures = {"factor": summary["median"], "lower": summary["lower"], "upper": summary["upper"]}
        labels = {f"tested {c}" if c in counts | figures else c: as_text(entry) for c, entry in conditions.items()}
        rows.append(labels | {name: int(count) for name, count in counts.items()} | figures)
    service = " and ".join(stated_conditions(model.structure.conditions, side.typical_conditions))
    meaning = side.words("factor: the median strength in service, divided by that at the tested condition.")
    return Table.of(
        rows, notes=[f"{meaning} Service is {service}. lower, upper: {interval_label(level, kind)} interval."]
    )


def has_acceleration(model: StressStrength) -> bool:
    """Tell whether a model is of lives that depend on a number, such as a stress or a temperature."""
    sides = (side for side in model.structure.strengths if side.family.positive)
    conditions = (each for side in sides for effect in side.linear_effects for each in effect.conditions)
    return model.structure.words is OF_LIVES and any(not each.levels for each in conditions)


def acceleration_lines(table: Table) -> list[tuple[str, str]]:
    """Write a few acceleration factors along one covariate as a labelled line, or else give their range."""
    labels = list(table)[: list(table).index("units")]
    factors = [f"{float(f'{factor:.3g}'):,g}" for factor in table["factor"]]
    if len(table) > _MOST_IN_A_LINE or len(labels) > 1:
        least, most = factors[table["factor"].argmin()], factors[table["factor"].argmax()]
        return [("Acceleration", f"the tests' factors over service run from {least} to {most}")]
    places = table[labels[0]].tolist()
    places[0] = f"{labels[0]} = {places[0]}"
    each = (f"{factor} at {place}" for factor, place in zip(factors, places, strict=True))
    return [("Acceleration", f"the factor over service is {', '.join(each)}")]
