"""A material's basis and design values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from bayesrel.checks.check import Check, warnings_of
from bayesrel.model import StressStrength
from bayesrel.results.design_tables import scope
from bayesrel.signing.blind_spot import could_have_missed
from bayesrel.signing.doubts import Doubted, Doubts
from bayesrel.text import plain, rounded_down
from bayesrel.utilities.tables import Table, Tabulated

LEVEL = 0.95


class Definition(NamedTuple):
    """The share of parts below a value: on average over the posterior if `predictive`, or else at most, at `LEVEL`."""

    share: float
    predictive: bool
    meaning: str


DEFINITIONS = {
    "B": Definition(0.1, False, "90% of parts are stronger, with 95% confidence"),
    "A": Definition(0.01, False, "99% of parts are stronger, with 95% confidence"),
    "characteristic": Definition(0.05, True, "a new part has a 5% chance of being weaker"),
    "design": Definition(0.001, True, "a new part has a 0.1% chance of being weaker"),
}


@dataclass(frozen=True, repr=False)
class Basis(Tabulated, Doubted):
    """What `bayesrel.basis` returns.

    Attributes
    ----------
    A, B, characteristic, design : float
    order_statistic : mapping of str to float or None
        For ``A`` and ``B``, the bound that assumes no family, where the sample is large enough for one.
    checks : sequence of Check
    """

    A: float
    B: float
    characteristic: float
    design: float
    order_statistic: Mapping[str, float | None]
    model: StressStrength
    method: str
    checks: Sequence[Check]
    doubts: Doubts

    @property
    def warnings(self) -> list[str]:
        """Every reason found to doubt the values, with what to do about it."""
        return warnings_of(self.checks)

    @property
    def table(self) -> Table:  # type: ignore[override]
        """Each value, rounded down, with its meaning."""
        (side,) = self.model.tested
        rows = []
        for name, definition in DEFINITIONS.items():
            row = {"name": name, "value": float(rounded_down(getattr(self, name), 4))}
            row |= {"with no family": self.order_statistic.get(name)} if any(self.order_statistic.values()) else {}
            rows.append(row | {"meaning": definition.meaning})
        unit = f", in {self.model.unit}" if self.model.unit else ""
        notes = [f"NOT TO BE USED: {self.doubts.in_the_way}."] if self.blocked_by else []
        notes += [f"{label}: {text}" for label, text in self.doubts.lines()]
        notes += [f"From {side}{unit}; {side.family.name} family, by {self.method}."]
        notes += [f"For {text}." for _, text in scope(self.model)]
        if not side.effects and (below := [name for name in DEFINITIONS if getattr(self, name) < side.data.range[0]]):
            notes.append(f"Below all the data, and so resting on the family's tail: {', '.join(below)}.")
        notes.append(f"{could_have_missed(self.model, LEVEL)}.")
        notes.append("No conversion or partial factor is applied, and this is no claim of compliance with a standard.")
        others = self.doubts.others(self.warnings)
        return Table.of(rows, "name", [*notes, *(f"Warning: {note}" for note in others)])

    def to_dict(self) -> dict[str, Any]:
        """Return what ``bayesrel basis --json`` prints."""
        names = (*DEFINITIONS, "order_statistic", "warnings", "method")
        about: dict[str, Any] = {"at": self.model.conditions, "data": self.model.data_record()}
        about |= {**self.doubts.to_dict(), "checks": [check.to_dict() for check in self.checks]}
        return plain({name: getattr(self, name) for name in names} | about)
