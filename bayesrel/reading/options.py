"""What the user has said about a table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from bayesrel.errors import InputError, one_of, several
from bayesrel.rows.weighted import STATUSES
from bayesrel.text import key, option

FIELDS = ("sample", "value", "status", "count", "removed", "upper", "lower", "entry", "limit", "tested")
_SIDES = {
    "strength": ("strength", "strengths", "capacity", "resistance"),
    "stress": ("stress", "stresses", "load", "loads", "demand"),
}
_CHOICES = {"one_means": ("failed", "censored"), "decimal": (".", ","), "hidden_rows": ("skip", "read")}


@dataclass(frozen=True)
class Options:
    """The reading options, checked. `bayesrel.read` documents each."""

    strength: Any = None
    stress: Any = None
    columns: Mapping[str, str] = field(default_factory=dict)
    ignore: Sequence[str] = ()
    keep: Sequence[str] = ()
    statuses: Mapping[Any, str] = field(default_factory=dict)
    one_means: str | None = None
    pass_fail: bool | None = None
    decimal: str | None = None
    sheet: str | None = None
    hidden_rows: str | None = None
    unit: str | None = None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Options:
        """Read options under any letter case."""
        names = [entry.name for entry in fields(cls)]
        return cls(**{one_of("reading option", name, names): value for name, value in given.items()})

    def __post_init__(self) -> None:
        if not isinstance(self.columns or {}, Mapping) or not isinstance(self.ignore, str | list | tuple):
            raise InputError('columns must be a table such as {value = "Load"}, and ignore a list of headers.')
        if not isinstance(self.statuses, Mapping):
            raise InputError('statuses must be a table such as {2 = "failed", 1 = "censored"}.')
        if not isinstance(self.pass_fail, bool | None):
            raise InputError(f"pass_fail must be true or false, not {self.pass_fail!r}.")
        if not isinstance(self.unit, str | None):
            raise InputError(f'unit must be text, such as "MPa", not {self.unit!r}.')
        if self.strength is not None and key(self.strength) == key(self.stress):
            raise InputError(f"strength and stress are both given the label {self.strength!r}. Give each its own.")
        settled: dict[str, Any] = {
            "columns": {one_of("field in columns:", k, FIELDS): v for k, v in (self.columns or {}).items()},
            "ignore": [self.ignore] if isinstance(self.ignore, str) else self.ignore,
            "keep": list(map(str, several("keep", self.keep))),
            "statuses": {word: one_of("status", status, STATUSES) for word, status in self.statuses.items()},
        }
        if len(settled["columns"]) < len(self.columns or {}) or len(set(map(key, self.statuses))) < len(self.statuses):
            raise InputError("columns or statuses names one thing twice, in different spellings. Keep one.")
        for name, valid in _CHOICES.items():
            settled[name] = None if getattr(self, name) is None else one_of(name, getattr(self, name), valid)
        vars(self).update(settled)

    @property
    def sides(self) -> dict[str, str]:
        """The side that each label stands for."""
        given = {key(label): side for side in _SIDES if (label := getattr(self, side)) is not None}
        return {word: side for side, words in _SIDES.items() if side not in given.values() for word in words} | given


def choose(field: str, header: str = "...") -> str:
    """Write the option that names a field's column, in both its forms."""
    if header == "...":
        return f"columns={{{field!r}: ...}} (--column {field}=...)"
    return f"columns={{{field!r}: {header!r}}} ({option('column', f'{field}={header}')})"


def leave_out(header: str) -> str:
    """Write the option that leaves a column out, in both its forms."""
    return f"ignore=[{header!r}] ({option('ignore', header)})"
