"""What `plan` returns: a table whose columns have fixed names, and which prints in plain words."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesrel.model import StressStrength
from bayesrel.model.sides import ROLES
from bayesrel.signing.next_steps import EVEN_CHANCE
from bayesrel.studies.planning.candidates import Candidate
from bayesrel.text import whole_percent
from bayesrel.utilities.tables import Table

_LIKELY = 0.8  # the usual power of a test


def _mean(name: str, values: np.ndarray) -> dict[str, float]:
    enough = values.size > 1
    return {
        name: values.mean() if enough else np.nan,
        f"{name}_mcse": values.std(ddof=1) / np.sqrt(values.size) if enough else np.nan,
    }


class Forecast(NamedTuple):
    """For each simulated test of a `candidate`: R's `width`, whether the target is `shown`, and its `reaches`."""

    candidate: Candidate
    width: np.ndarray
    shown: np.ndarray
    reaches: Sequence[np.ndarray]

    def row(self, model: StressStrength, has_target: bool) -> dict[str, Any]:
        """Return its row of the table."""
        units = {f"{role}_units": self.candidate.units(model, role) for role in ROLES}
        row: dict[str, Any] = {"design": self.candidate.label, "units": sum(units.values())}
        row |= _mean("width", self.width[np.isfinite(self.width)]) | _mean("duration", np.max(self.reaches, axis=0))
        names = [side.name for side, scheme in zip(model.sampled, self.candidate.schemes, strict=True) if scheme]
        if len(names) > 1:
            row |= {f"{name}_duration": each.mean() for name, each in zip(names, self.reaches, strict=True)}
        row |= _mean("probability", self.shown) if has_target else {}
        row |= {"failed": int(np.isnan(self.width).sum()), "best": True, **units}
        return row | ({"batches": self.candidate.batches} if model.batched else {})


def with_the_best_marked(rows: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Keep ``best`` for the rows that no other equals in every cost and beats in one."""
    costs = [[r["units"], r.get("batches") or 0, r["width"], r["duration"], -r.get("probability", 0)] for r in rows]
    each = np.nan_to_num(costs, nan=np.inf)
    beaten = ((each[:, None] >= each).all(axis=2) & (each[:, None] > each).any(axis=2)).any(axis=1)
    return [row | {"best": not lost} for row, lost in zip(rows, beaten, strict=True)]


def how_many(rows: Sequence[dict[str, Any]], truly_met: float) -> list[str]:
    """Say which is the smallest test that is likely to do, or that none is."""
    ceiling = (
        f"The chance that the target is truly met is {whole_percent(truly_met)}, "
        "and no test can rightly show it more often."
    )
    if truly_met < EVEN_CHANCE:
        return [
            f"No number of specimens is likely to do. {ceiling} "
            "Change the part or its service instead; fit.solve (--solve) says by how much."
        ]
    if not (likely := [row for row in rows if row["probability"] >= _LIKELY]):
        return [f"None of these has a chance of {_LIKELY:.0%}. {ceiling}"]
    smallest = min(likely, key=lambda row: (row["units"], row.get("batches") or 0, -row["probability"]))
    return [f"The smallest with a chance of {_LIKELY:.0%} or more is {smallest['design']}. {ceiling}"]


def batches_or_specimens(forecasts: Sequence[Forecast], has_target: bool) -> list[str]:
    """Say whether the largest test does better with the most new batches than with the fewest."""
    batched = [each for each in forecasts if each.candidate.batches is not None]
    if not batched:
        return []
    largest = max(batched, key=lambda each: sum(scheme.units for scheme in each.candidate.schemes if scheme))
    alike = [each for each in batched if each.candidate.schemes is largest.candidate.schemes]
    alike.sort(key=lambda each: each.candidate.batches or 0)
    few, many = alike[0], alike[-1]
    gains = many.shown - few.shown if has_target else few.width - many.width
    gain, error = _mean("gain", gains[np.isfinite(gains)]).values()
    if few is many or np.isnan(gain):
        return []
    if gain > 2 * error:
        return [f"More batches help more than more specimens alone: {many.candidate.label} does clearly better."]
    return [f"More batches bring no clear gain over more specimens alone, as in {few.candidate.label}."]


def _chance(share: float, error: float, simulations: int) -> str:
    """Write a share of the simulations. None, or all, gives only a bound: the rule of three."""
    if 0 < share < 1:
        return f"{whole_percent(share)} ± {max(100 * error, 1):.0f}"
    finest = min(np.ceil(300 / simulations), 99)
    return f"over {100 - finest:.0f}%" if share else f"under {finest:.0f}%"


class PlanTable(Table):
    """It prints under the headings in ``attrs["headings"]``, and without the columns that have none."""

    @staticmethod
    def headings(model: StressStrength, robust: bool) -> dict[str, str]:
        """Return the plain words for each column."""
        return {
            "strength_units": "specimens",
            "stress_units": model.words("loads"),
            "duration": "runs up to" + (f" ({model.unit})" if model.unit else ""),
            "width": "width of R's interval",
            "probability": 'chance of "met"' if robust else "chance of showing the target",
            "failed": "simulations with no answer",
            "best": "best",
        }

    def in_plain_words(self) -> Table:
        """Return the table as it is printed. A count that is 0 throughout is left out."""
        shown = {name: heading for name, heading in self.attrs["headings"].items() if name in self}
        shown = {name: heading for name, heading in shown.items() if self[name].dtype.kind != "i" or self[name].any()}
        rows = []
        for design, row in self.iterrows():
            cells = {name: row[name] for name in shown} | {"best": "yes" if row.get("best") else ""}
            if "probability" in shown:
                cells["probability"] = _chance(row["probability"], row["probability_mcse"], self.attrs["simulations"])
            cells |= {name: float(f"{row[name]:.3g}") for name in ("duration", "width") if name in shown}
            rows.append({"test": design} | {heading: cells[name] for name, heading in shown.items()})
        return Table.of(rows, "test", self.attrs["notes"])

    def __repr__(self) -> str:
        return repr(self.in_plain_words())

    def _repr_html_(self) -> str:
        return self.in_plain_words()._repr_html_()
