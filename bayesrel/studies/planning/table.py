"""What `plan` returns: a table whose columns have fixed names, and which prints in plain words."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesrel.model import StressStrength
from bayesrel.model.sides import ROLES
from bayesrel.signing.next_steps import EVEN_CHANCE
from bayesrel.studies.planning.further_tests import Forecast, Rule
from bayesrel.text import whole_percent
from bayesrel.utilities.tables import Table

_LIKELY = 0.8  # the usual power of a test
_UNSTEADY = 0.2  # a Monte Carlo error, as a share of the mean duration


def plan_table(
    model: StressStrength,
    forecasts: Sequence[Forecast],
    rule: Rule,
    truly_met: float | None,
    legend: Sequence[str],
    cautions: Sequence[str],
) -> PlanTable:
    """Tabulate the forecasts. Under them go the advice that follows from them, the legend and the cautions."""
    has_target = truly_met is not None
    rows = [_row(model, forecast, has_target) for forecast in forecasts]
    for row, is_dominated in zip(rows, _dominated(rows), strict=True):
        row["best"] = not is_dominated
    notes = [] if truly_met is None else [_advice_on_size(rows, truly_met)]
    notes += _advice_on_batches(forecasts, has_target)
    notes += legend
    notes += [f"Warning: {caution}" for caution in cautions]
    if any(row["duration_mcse"] > _UNSTEADY * abs(row["duration"]) for row in rows):
        notes.append(
            "Warning: A few very long tests dominate how far one runs on average. Give firmer priors, or a stop."
        )
    table = PlanTable.of(rows, "design", notes)
    table.attrs |= {
        "headings": _headings(model, rule.robust),
        "truly_met": truly_met,
        "method": rule.request.method,
        "simulations": forecasts[0].width.size,
    }
    return table


def _mean_and_mcse(values: np.ndarray) -> tuple[float, float]:
    if values.size < 2:
        return np.nan, np.nan
    return values.mean(), values.std(ddof=1) / np.sqrt(values.size)


def _row(model: StressStrength, forecast: Forecast, has_target: bool) -> dict[str, Any]:
    candidate = forecast.candidate
    units = {f"{role}_units": candidate.units(model, role) for role in ROLES}
    row: dict[str, Any] = {"design": candidate.label, "units": sum(units.values())}
    row["width"], row["width_mcse"] = _mean_and_mcse(forecast.width[np.isfinite(forecast.width)])
    row["duration"], row["duration_mcse"] = _mean_and_mcse(np.max(forecast.durations, axis=0))
    names = [side.name for side, scheme in zip(model.structure.sampled, candidate.schemes, strict=True) if scheme]
    if len(names) > 1:
        row |= {f"{name}_duration": each.mean() for name, each in zip(names, forecast.durations, strict=True)}
    if has_target:
        row["probability"], row["probability_mcse"] = _mean_and_mcse(forecast.shown)
    row |= {"failed": int(np.isnan(forecast.width).sum()), "best": True, **units}
    if model.structure.batched:
        row["batches"] = candidate.batches
    return row


def _dominated(rows: Sequence[dict[str, Any]]) -> np.ndarray:
    """Tell which rows are Pareto-dominated: another is as good in every cost, and better in one."""
    listed = [[r["units"], r.get("batches") or 0, r["width"], r["duration"], -r.get("probability", 0)] for r in rows]
    costs = np.nan_to_num(listed, nan=np.inf)
    return ((costs[:, None] >= costs).all(axis=2) & (costs[:, None] > costs).any(axis=2)).any(axis=1)


def _advice_on_size(rows: Sequence[dict[str, Any]], truly_met: float) -> str:
    """Name the smallest test that is likely to show the target, or say that none is."""
    ceiling = (
        f"The chance that the target is truly met is {whole_percent(truly_met)}, "
        "and no test can rightly show it more often."
    )
    if truly_met < EVEN_CHANCE:
        return (
            f"No number of specimens is likely to do. {ceiling} "
            "Change the part or its service instead; fit.solve (--solve) says by how much."
        )
    likely = [row for row in rows if row["probability"] >= _LIKELY]
    if not likely:
        return f"None of these has a chance of {_LIKELY:.0%}. {ceiling}"
    smallest = min(likely, key=lambda row: (row["units"], row.get("batches") or 0, -row["probability"]))
    return f"The smallest with a chance of {_LIKELY:.0%} or more is {smallest['design']}. {ceiling}"


def _advice_on_batches(forecasts: Sequence[Forecast], has_target: bool) -> list[str]:
    """Say whether the largest test does better with the most new batches than with the fewest."""
    batched = [each for each in forecasts if each.candidate.batches is not None]
    if not batched:
        return []
    largest = max(batched, key=lambda each: sum(scheme.units for scheme in each.candidate.schemes if scheme))
    alike = [each for each in batched if each.candidate.schemes is largest.candidate.schemes]
    alike.sort(key=lambda each: each.candidate.batches or 0)
    few, many = alike[0], alike[-1]
    gains = many.shown - few.shown if has_target else few.width - many.width
    gain, error = _mean_and_mcse(gains[np.isfinite(gains)])
    if few is many or np.isnan(gain):
        return []
    if gain > 2 * error:
        return [f"More batches help more than more specimens alone: {many.candidate.label} does clearly better."]
    return [f"More batches bring no clear gain over more specimens alone, as in {few.candidate.label}."]


def _headings(model: StressStrength, robust: bool) -> dict[str, str]:
    """Return the printed heading of each column that is printed."""
    return {
        "strength_units": "specimens",
        "stress_units": model.structure.words("loads"),
        "duration": "runs up to" + (f" ({model.structure.unit})" if model.structure.unit else ""),
        "width": "width of R's interval",
        "probability": 'chance of "met"' if robust else "chance of showing the target",
        "failed": "simulations with no answer",
        "best": "best",
    }


def _chance_text(share: float, error: float, simulations: int) -> str:
    """Write a share of the simulations with its error. A share of 0 or 1 gives only a bound, by the rule of three."""
    if 0 < share < 1:
        return f"{whole_percent(share)} ± {max(100 * error, 1):.0f}"
    finest = min(np.ceil(300 / simulations), 99)
    return f"over {100 - finest:.0f}%" if share else f"under {finest:.0f}%"


class PlanTable(Table):
    """A plan's table. It prints under the headings in ``attrs["headings"]``, and without the columns that have none."""

    def in_plain_words(self) -> Table:
        """Return the table as it is printed. A count that is 0 throughout is left out."""
        shown = {name: heading for name, heading in self.attrs["headings"].items() if name in self}
        shown = {name: heading for name, heading in shown.items() if self[name].dtype.kind != "i" or self[name].any()}
        simulations = self.attrs["simulations"]
        rows = []
        for design, row in self.iterrows():
            cells = {name: row[name] for name in shown} | {"best": "yes" if row.get("best") else ""}
            if "probability" in shown:
                cells["probability"] = _chance_text(row["probability"], row["probability_mcse"], simulations)
            cells |= {name: float(f"{row[name]:.3g}") for name in ("duration", "width") if name in shown}
            rows.append({"test": design} | {heading: cells[name] for name, heading in shown.items()})
        return Table.of(rows, "test", self.attrs["notes"])

    def __repr__(self) -> str:
        return repr(self.in_plain_words())

    def _repr_html_(self) -> str:
        return self.in_plain_words()._repr_html_()
