"""Tables of the batch effects, and of R along a covariate."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesrel.effects.batches import Batches
from bayesrel.effects.covariates import Condition
from bayesrel.errors import InputError, NotApplicableError
from bayesrel.families.base import Values
from bayesrel.model import StressStrength
from bayesrel.model.conditions import covariate_named, moved_to
from bayesrel.numerics.quadrature import FOR_DRAWS
from bayesrel.reliability.chances import Chances
from bayesrel.results.figures import summarise_draws
from bayesrel.text import interval_label, percent
from bayesrel.utilities.tables import Table

_POINTS = 11  # roughly how many values of a covariate are tabulated by default


def batch_table(model: StressStrength, draws: Values, level: float, kind: str) -> Table:
    """Summarise each batch's effect."""
    if not model.structure.batched:
        raise NotApplicableError("The model has no batches. Give StressStrength the column that names them, as batch.")
    rows, notes = [], [f"lower, upper: {interval_label(level, kind)} interval."]
    for side in model.structure.batched:
        batches = side.effect(Batches)
        assert batches
        units = np.bincount(batches.design.batch, side.given.weight)
        for i, name in enumerate(batches.labels):
            summary = summarise_draws(draws[batches.latent.name][..., i], level, kind)
            rows.append(
                {
                    "batch": f"{side.name} {name}" if len(model.structure.batched) > 1 else name,
                    "units": int(units[i]),
                    "effect": summary["median"],
                    "lower": summary["lower"],
                    "upper": summary["upper"],
                }
            )
        scale = "log values (0.01 is 1%)" if side.family.positive else "values"
        notes.append(f"effect: the median shift of the batch's {side.name} {scale} from those of an average batch.")
    return Table.of(rows, "batch", notes)


def _default_values(covariate: Condition, in_service: Any) -> list[Any]:
    """Return the levels of a category, or round numbers over the tested range, its ends and the value in service."""
    if covariate.levels:
        return list(covariate.levels)
    low, high = min(covariate.tested[0], in_service), max(covariate.tested[1], in_service)
    if covariate.function == "log":
        between = np.array([float(f"{x:.2g}") for x in np.geomspace(low, high, _POINTS)[1:-1]])
    else:
        steps = 10 ** np.floor(np.log10((high - low) / _POINTS)) * np.array([1, 2, 5, 10])
        step = steps[steps >= (high - low) / _POINTS][0]
        between = np.array([float(f"{x * step:.12g}") for x in np.arange(np.ceil(low / step), high / step)])
    return np.unique([*between[(between > low) & (between < high)], *covariate.tested, in_service]).tolist()


def along_table(model: StressStrength, draws: Values, name: str | None, values: Any, level: float) -> Table:
    """Tabulate R along one covariate, with the others as in service."""
    covariate = covariate_named(model, name)
    column = covariate.column
    values = (
        _default_values(covariate, model.structure.conditions_in_service[column])
        if values is None
        else np.ravel(values).tolist()
    )
    if not values:
        raise InputError(f"Give at least one value of {column}.")
    rows = []
    for value in values:
        moved = moved_to(model, {column: value})
        log_odds = moved.structure.chances(draws, FOR_DRAWS).log_odds()
        median, bound = (Chances.from_log_odds(np.quantile(log_odds, share)).inside() for share in (0.5, 1 - level))
        rows.append(
            {
                column: moved.structure.conditions_in_service[column],
                "R": median.reliability,
                "lower_bound": bound.reliability,
                "failure_probability": median.failure,
                "upper_bound": bound.failure,
                "extrapolated": not all(effect.is_interpolation for effect in moved.structure.linear_effects),
            }
        )
    legend = f"R, failure_probability: medians. Their bounds are one-sided, {percent(level)}, and assume the family."
    return Table.of(rows, column, [legend])
