"""Percentiles of a side, such as B10."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bayesrel.errors import InputError, number
from bayesrel.families.base import Values
from bayesrel.model import StressStrength
from bayesrel.model.sides import Side
from bayesrel.posterior.survivors import percentile_limit
from bayesrel.reliability.chances import Chances
from bayesrel.results.figures import interval_legend, summarise_draws
from bayesrel.utilities.tables import Table


def percentile_table(
    model: StressStrength,
    draws: Values,
    sides: Sequence[Side],
    percents: float | Sequence[float],
    level: float,
    kind: str,
) -> Table:
    """Summarise each side's percentiles, with lower ends capped at what a test with no failures can show."""
    rows = []
    for side in sides:
        size = model.size if side.role == "strength" else 1.0
        distribution = side.distribution({name: draws[name].ravel() for name in model.parameters}, size)
        for percent in np.ravel(percents):
            if not 0 < number("A percentile", percent) < 100:
                raise InputError(f"A percentile must lie between 0 and 100, not {percent}. Write B10 as 10.")
            values = distribution.ppf(percent / 100)
            row = summarise_draws(values, level, kind)
            if side.role == "stress":
                row["upper_bound"] = np.quantile(values, level)
            specimen_share = float(Chances(1 - percent / 100, percent / 100).all_of(1 / size).failure)
            for column, own_level in (("lower", (1 + level) / 2), ("lower_bound", level)):
                row[column] = min(row[column], percentile_limit(model, side, specimen_share, own_level))
            rows.append({"percentile": f"{side.name} B{percent:g}" if len(sides) > 1 else f"B{percent:g}", **row})
    legend = interval_legend(level, kind)
    if model.structure.unit:
        legend += f" In {model.structure.unit}."
    if sides[0].role == "stress":
        legend += model.structure.words(" For a load, upper_bound is the one on the safe side.")
    elif model.size != 1:
        legend += f" For a part {model.size:g} times a specimen's size."
    return Table.of(rows, "percentile", [legend])
