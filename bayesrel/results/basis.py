"""The results of `basis`: the definitions of the basis and design values, and the objects that hold them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from bayesrel.data.cells.entries import as_text
from bayesrel.errors import InputError, probability, unknown
from bayesrel.inference.handbook import LEVEL, SHARES, Handbook
from bayesrel.model import StressStrength
from bayesrel.model.description import data_record
from bayesrel.text import in_a_list, percent, plain, rounded_down
from bayesrel.utilities.tables import Table, Tabulated
from bayesrel.verdict.checks.check import Check, Doubted, Doubts, warnings_of
from bayesrel.verdict.problem import could_have_missed, scope


class Definition(NamedTuple):
    """Defines a basis value as the quantile with a `share` of the parts below it.

    If `predictive`, it is that quantile of the posterior predictive distribution. Otherwise it is a tolerance limit:
    the quantile's lower bound at the confidence `level`.
    """

    share: float
    predictive: bool
    meaning: str
    level: float = LEVEL

    @classmethod
    def of_tolerance_limit(cls, content: Any, confidence: Any) -> Definition:
        """Read a content and a confidence. Either is by default that of the B-basis."""
        content = 0.9 if content is None else probability("content", content)
        confidence = LEVEL if confidence is None else probability("confidence", confidence)
        if min(content, confidence) < 0.5:
            raise InputError(
                "content is the share of parts that are stronger, and confidence is how sure that is. Give each as 0.5 "
                "or more, as in 0.99 and 0.9."
            )
        meaning = f"{percent(content)} of parts are stronger, with {percent(confidence)} confidence"
        return cls(1 - content, False, meaning, confidence)


DEFINITIONS = {
    "B": Definition(SHARES["B"], False, "90% of parts are stronger, with 95% confidence"),
    "A": Definition(SHARES["A"], False, "99% of parts are stronger, with 95% confidence"),
    "characteristic": Definition(0.05, True, "a new part has a 5% chance of being weaker"),
    "design": Definition(0.001, True, "a new part has a 0.1% chance of being weaker"),
}
TOLERANCE_LIMIT = "tolerance_limit"
_NUMERICAL_ERROR = 0.01  # of a basis value, as a share of the data's range
_OF_THE_FAMILY = {"family_fit", "no_family_fits"}
_IF_HIGHER = "Where the handbook governs, use its value."
_NO_CLAIM = "No conversion or partial factor is applied, and this is no claim of compliance with a standard."


def _rounded_down(value: float | None) -> float:
    return math.nan if value is None else float(rounded_down(value, 4))


@dataclass(frozen=True, repr=False)
class Basis(Tabulated, Doubted):
    """What `bayesrel.basis` returns.

    Attributes
    ----------
    A, B, characteristic, design : float
    tolerance_limit : float or None
        The value for any other content and confidence that were asked for.
    order_statistic : mapping of str to float or None
        For ``A`` and ``B``, the bound that assumes no family, where the sample is large enough for one.
    checks : sequence of Check
    at : mapping of str to float or str
        The conditions that the values are for.
    pooling : str
        If the values do not use all the units, which ones they use and why.
    handbook : Handbook or None
        The ``A``, ``B`` and ``method`` of CMH-17's procedure, if the units at these conditions are a complete sample.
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
    definitions: Mapping[str, Definition]
    tolerance_limit: float | None = None
    at: Mapping[str, float | str] = field(default_factory=dict)
    pooling: str = ""
    handbook: Handbook | None = None

    @property
    def above_handbook(self) -> list[str]:
        """Those of ``B`` and ``A`` that are higher than the handbook's.

        If both are the tolerance limit of one family, a difference within our numerical error does not count.
        """
        if not self.handbook:
            return []
        (side,) = self.model.structure.tested
        is_same_limit = self.handbook.method == side.family.name and not side.effects
        error = _NUMERICAL_ERROR * np.ptp(side.data.range) if is_same_limit else 0.0
        theirs = {name: getattr(self.handbook, name) for name in ("B", "A")}
        return [name for name, value in theirs.items() if value is not None and getattr(self, name) > value + error]

    def _handbook_notes(self) -> list[str]:
        if not self.handbook:
            return []
        note = f"handbook: CMH-17's value, by the {self.handbook.method} method ({self.handbook.reason})."
        if self.blocked_by and set(self.blocked_by) <= _OF_THE_FAMILY and self.handbook.is_nonparametric:
            note += " It assumes none of them, so the doubt is not about it."
        if higher := self.above_handbook:
            return [note, f"Ours is higher than the handbook's for {in_a_list(higher)}. {_IF_HIGHER}"]
        return [note]

    @property
    def origin(self) -> str:
        """A sentence that names the data, the family and the method."""
        (side,) = self.model.structure.tested
        unit = f", in {self.model.structure.unit}" if self.model.structure.unit else ""
        return f"From {side}{unit}; {side.family.name} family, by {self.method}."

    @property
    def warnings(self) -> list[str]:
        """Every reason found to doubt the values, with what to do about it."""
        return warnings_of(self.checks)

    @property
    def table(self) -> Table:  # type: ignore[override]
        """Each value, rounded down, with its meaning."""
        (side,) = self.model.structure.tested
        rows = []
        for name, definition in self.definitions.items():
            row = {"name": name, "value": _rounded_down(getattr(self, name))}
            if self.handbook:
                row["handbook"] = _rounded_down(getattr(self.handbook, name, None))
            if any(self.order_statistic.values()):
                row["with no family"] = self.order_statistic.get(name)
            rows.append(row | {"meaning": self.model.structure.words(definition.meaning)})
        notes = [f"NOT TO BE USED: {self.doubts.in_the_way}."] if self.blocked_by else []
        notes += [f"{label}: {text}" for label, text in self.doubts.lines()]
        notes += self._handbook_notes()
        notes += [self.origin, *(f"For {text}." for _, text in scope(self.model))]
        if self.pooling:
            notes.append(self.pooling)
        below = [name for name in self.definitions if getattr(self, name) < side.data.range[0]]
        if below and not side.effects:
            notes.append(f"Below all the data, and so resting on the family's tail: {', '.join(below)}.")
        notes += [f"{could_have_missed(self.model, LEVEL)}.", _NO_CLAIM]
        return Table.of(rows, "name", notes, self.doubts.others(self.warnings))

    def to_dict(self) -> dict[str, Any]:
        """Return what ``bayesrel basis --json`` prints."""
        names = (*self.definitions, "order_statistic", "warnings", "method", "at", "pooling")
        handbook = self.handbook._asdict() | {"ours_is_higher": self.above_handbook} if self.handbook else None
        return plain(
            {
                **{name: getattr(self, name) for name in names},
                "handbook": handbook,
                "data": data_record(self.model),
                **self.doubts.to_dict(),
                "checks": [check.to_dict() for check in self.checks],
            }
        )


@dataclass(frozen=True, repr=False)
class Bases(Tabulated, Doubted):
    """What `bayesrel.basis` returns for several conditions. Index it by a condition's values for its `Basis`.

    Attributes
    ----------
    each : sequence of Basis
    columns : sequence of str
        The covariates whose values differ among them.
    """

    each: Sequence[Basis]
    columns: Sequence[str]
    doubts: Doubts

    def _label(self, basis: Basis) -> str:
        return ", ".join(as_text(basis.at[column]) for column in self.columns)

    @property
    def _fullest(self) -> Basis:
        """The result that uses the most units."""
        return max(self.each, key=lambda basis: basis.model.strength.n)

    def __getitem__(self, condition: Any) -> Basis:
        wanted = ", ".join(map(as_text, condition if isinstance(condition, tuple) else [condition]))
        by_name = {self._label(basis): basis for basis in self.each}
        if wanted not in by_name:
            raise unknown("condition", wanted, by_name)
        return by_name[wanted]

    def __iter__(self) -> Iterator[Basis]:
        return iter(self.each)

    @property
    def warnings(self) -> list[str]:
        """Every reason found to doubt the values at some condition, with what to do about it."""
        return warnings_of(check for basis in self.each for check in basis.checks)

    @property
    def table(self) -> Table:  # type: ignore[override]
        """A row of values for each condition, rounded down."""
        first, index, rows = self._fullest, ", ".join(self.columns), []
        has_handbook = any(basis.handbook for basis in self.each)
        for basis in self.each:
            row: dict[str, Any] = {index: self._label(basis)}
            row |= {name: _rounded_down(getattr(basis, name)) for name in basis.definitions}
            if has_handbook:
                row |= {f"handbook {name}": _rounded_down(getattr(basis.handbook, name, None)) for name in ("B", "A")}
                row["its method"] = basis.handbook.method if basis.handbook else ""
            if self.blocked_by:
                row["not to be used"] = ", ".join(basis.blocked_by)
            rows.append(row)
        notes = [f"{words}: {text}" for words, text in dict.fromkeys(self.doubts.lines())]
        notes += [f"{name}: {first.model.structure.words(each.meaning)}." for name, each in first.definitions.items()]
        if has_handbook:
            notes.append("handbook: CMH-17's value, from each condition's own units.")
        if higher := [self._label(basis) for basis in self.each if basis.above_handbook]:
            notes.append(f"Ours is higher than the handbook's at {'; '.join(higher)}. {_IF_HIGHER}")
        notes += [first.origin, *(f"For {text}." for _, text in scope(first.model, without=self.columns))]
        notes += dict.fromkeys(basis.pooling for basis in self.each if basis.pooling)
        notes += [f"{could_have_missed(first.model, LEVEL)}.", _NO_CLAIM]
        return Table.of(rows, index, notes, self.doubts.others(self.warnings))

    def to_dict(self) -> dict[str, Any]:
        """Return what ``bayesrel basis --json`` prints. ``conditions`` lists each condition's `Basis.to_dict`."""
        each = [basis.to_dict() for basis in self.each]
        data = self._fullest.to_dict()["data"]
        return {"conditions": each, "warnings": self.warnings, "data": data, **self.doubts.to_dict()}
