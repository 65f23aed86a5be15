"""The reading options, their validation, and how messages quote them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

from bayesrel.data.cells.missing import checked_codes
from bayesrel.data.cells.times import ORDERS, PARTS, checked_format
from bayesrel.data.period import Period
from bayesrel.errors import InputError, number, one_of, several, whole
from bayesrel.numerics.rows import STATUSES
from bayesrel.syntax import argument
from bayesrel.text import key

DETAILS = ("status", "count", "removed", "upper", "lower", "entry", "limit", "tested")
"""The roles of the columns that qualify a value."""
TALLIES = {"failed": "failed", "left": "left", "survived": "censored"}
"""The roles of the columns that count a row's units by outcome, each with the status of those units."""
DATES = ("start_date", "end_date")
TIMES = ("time", "time_of_day", *PARTS)
"""The roles of the columns that say when a logger's reading was taken."""
FIELDS = ("sample", "value", *DETAILS, *TALLIES, *DATES, *TIMES)
"""All roles of the columns that are read, which are the keys of the option `columns`."""
LOAD_OPTIONS = ("maxima", "above")
"""The options that turn readings into loads. When both sides are read, they apply only to the stress."""
SEPARATORS = ("", "\t", ";", ",", "|", " ")
_SIDE_WORDS = {
    "strength": ("strength", "strengths", "capacity", "resistance"),
    "stress": ("stress", "stresses", "load", "loads", "demand"),
}
_CHOICES = {
    "one_means": ("failed", "censored"),
    "decimal": (".", ","),
    "date_order": ORDERS,
    "hidden_rows": ("skip", "read"),
    "summary_rows": ("skip", "read"),
    "similar_labels": ("merge", "distinct"),
}


@dataclass(frozen=True)
class Options:
    """The reading options, checked. `bayesrel.read` documents each."""

    strength: Any = None
    stress: Any = None
    columns: Mapping[str, str] = field(default_factory=dict)
    ignore: Sequence[str] = ()
    keep: Sequence[str] = ()
    labels: Sequence[str] = ()
    wide: bool | None = None
    statuses: Mapping[Any, str] = field(default_factory=dict)
    one_means: str | None = None
    pass_fail: bool | None = None
    similar_labels: str | None = None
    observed_until: Any = None
    missing: Any = None
    date_order: str | None = None
    time_format: str | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    skip_rows: Sequence[int] = ()
    summary_rows: str | None = None
    hidden_rows: str | None = None
    unit: str | None = None
    layout: Mapping[str, Any] | None = None
    maxima: Any = None
    above: float | None = None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Options:
        """Build the options from a mapping, whose keys may have any letter case."""
        names = [entry.name for entry in fields(cls)]
        return cls(**{one_of("reading option", name, names): value for name, value in given.items()})

    def _check_types(self) -> None:
        if not isinstance(self.columns or {}, Mapping) or not isinstance(self.ignore, str | list | tuple):
            raise InputError('columns must be a table such as {value = "Load"}, and ignore a list of headers.')
        if not isinstance(self.statuses, Mapping):
            raise InputError('statuses must be a table such as {2 = "failed", 1 = "censored"}.')
        if not isinstance(self.layout, Mapping | None):
            raise InputError(f"layout must be a table, as the command {WRITES_LAYOUT} writes it.")
        for name in ("pass_fail", "wide"):
            if not isinstance(getattr(self, name), bool | None):
                raise InputError(f"{name} must be true or false, not {getattr(self, name)!r}.")
        for name, example in (("unit", "MPa"), ("encoding", "cp1251"), ("separator", ";")):
            if not isinstance(getattr(self, name), str | None):
                raise InputError(f'{name} must be text, such as "{example}", not {getattr(self, name)!r}.')

    def __post_init__(self) -> None:
        self._check_types()
        if self.strength is not None and key(self.strength) == key(self.stress):
            raise InputError(f"strength and stress are both given the label {self.strength!r}. Give each its own.")
        skipped = [self.skip_rows] if isinstance(self.skip_rows, int) else several("skip_rows", self.skip_rows)
        checked: dict[str, Any] = {
            "columns": {one_of("field in columns:", k, FIELDS): v for k, v in (self.columns or {}).items()},
            "ignore": [self.ignore] if isinstance(self.ignore, str) else self.ignore,
            "keep": list(map(str, several("keep", self.keep))),
            "labels": list(map(str, several("labels", self.labels))),
            "statuses": {word: one_of("status", status, STATUSES) for word, status in self.statuses.items()},
            "separator": "\t" if self.separator in ("tab", r"\t") else self.separator,
            "header_row": None if self.header_row is None else whole("header_row", self.header_row, least=0),
            "skip_rows": [whole("A row in skip_rows", row) for row in skipped],
            "observed_until": None if self.observed_until is None else str(self.observed_until),
            "missing": checked_codes(self.missing),
            "time_format": checked_format(self.time_format),
            "maxima": None if self.maxima is None else Period.of("maxima", self.maxima),
            "above": None if self.above is None else number("above", self.above),
        }
        if len(checked["columns"]) < len(self.columns or {}) or len(set(map(key, self.statuses))) < len(self.statuses):
            raise InputError("columns or statuses names one thing twice, in different spellings. Keep one.")
        if checked["columns"].keys() & set(TIMES) and self.maxima is None:
            raise InputError(
                f"A column of times is read only for block maxima. Give their period too, as "
                f"{argument('maxima', '1D')}."
            )
        if len(checked["separator"] or "") > 1 or checked["separator"] in ('"', "\n", "\r"):
            raise InputError(f"separator must be one character between cells, or 'tab', not {self.separator!r}.")
        for name, valid in _CHOICES.items():
            checked[name] = None if getattr(self, name) is None else one_of(name, getattr(self, name), valid)
        vars(self).update(checked)

    def for_side(self, side: str) -> Options:
        """Return the options for one side's table. The strength's omit those that only loads take."""
        if side == "stress":
            return self
        columns = {name: header for name, header in self.columns.items() if name not in TIMES}
        return replace(self, columns=columns, maxima=None, above=None)

    @property
    def sides(self) -> dict[str, str]:
        """The side that each label, header or sheet name stands for, by its normalised `key`."""
        given = {key(label): side for side in _SIDE_WORDS if (label := getattr(self, side)) is not None}
        return {
            word: side for side, words in _SIDE_WORDS.items() if side not in given.values() for word in words
        } | given

    @property
    def kept(self) -> list[str]:
        """The columns that hold a batch or a condition."""
        return [*self.labels, *self.keep]


WRITES_LAYOUT = "'bayesrel read FILE --out analysis.toml'"
"""The command that writes a layout. Python has no function for that, so its messages cite the command too."""


def choose(role: str, header: Any = ...) -> str:
    """Format the option that gives a column a role, for a message."""
    return argument("columns", {role: header})


def leave_out(header: str) -> str:
    """Format the option that ignores a column, for a message."""
    return argument("ignore", [header])
