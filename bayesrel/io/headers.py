"""Finding a table's header, and what its columns and labels mean."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from bayesrel.errors import InputError, one_of
from bayesrel.io.cells import Cell, Row, Sheet
from bayesrel.io.entries import ONE_MEANS, looks_numeric

SYNONYMS = {
    "sample": "group side set series type label dataset population role kind",
    "value": (
        "values time times load strength stress life lifetime cycles hours force measurement result x t duration "
        "lower start ttf"
    ),
    "status": "state outcome censoring censor cens delta indicator fs " + " ".join(ONE_MEANS),
    "count": (
        "counts qty quantity n freq frequency number num units multiplicity unitcount failurecount numberofunits "
        "noofunits ofunits "
        "numberinstate"
    ),
    "removed": "removals removal withdrawn withdrawals withdrawal r unitsremoved numberremoved",
    "upper": "upperbound upperlimit upperend end",
}
FIELDS = tuple(SYNONYMS)
_FIELD_OF = {word: name for name, words in SYNONYMS.items() for word in words.split()}
_TELLING = {
    word: _FIELD_OF.get(word, word)
    for word in (
        "removed withdrawn status count qty quantity upper value time life load strength stress force cycles"
    ).split()
}
_SIDES = {
    "strength": ("strength", "strengths", "capacity", "resistance"),
    "stress": ("stress", "stresses", "load", "loads", "demand"),
}
_UNITS = r"[kmg]?pa|[kmg]?n|psi|ksi|[km]?v|kg|lbf?|mm|h|hrs?|hours|min|sec|s|days|km|miles|n/mm2"
_HEAD = 60  # rows searched for the header


def key(text: Any) -> str:
    """Reduce a name or label to a form that ignores case, spaces and underscores."""
    return re.sub(r"[\s_]+", "", f"{text:.15g}" if isinstance(text, float) else str(text).casefold())


def unit_in(text: Cell) -> str | None:
    """Return the unit that a cell consists of, such as ``MPa`` or ``(hours)``."""
    found = re.fullmatch(rf"[(\[]([^\W\d].*)[)\]]|({_UNITS})", str(text), re.IGNORECASE)
    return found and (found[1] or found[2])


@dataclass(frozen=True)
class Options:
    """What the user has said about a table. `bayesrel.read` documents each entry."""

    strength: Any = None
    stress: Any = None
    columns: Mapping[str, str] = field(default_factory=dict)
    ignore: Sequence[str] = ()
    one_means: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    unit: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.columns or {}, Mapping) or not isinstance(self.ignore, str | list | tuple):
            raise InputError('columns must be a table such as {value = "Load"}, and ignore a list of headers.')
        object.__setattr__(
            self, "columns", {one_of("field in columns:", k, FIELDS): v for k, v in (self.columns or {}).items()}
        )
        object.__setattr__(self, "ignore", [self.ignore] if isinstance(self.ignore, str) else self.ignore)
        for name, valid in (("one_means", ("failed", "censored")), ("decimal", (".", ","))):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, one_of(name, getattr(self, name), valid))
        if not isinstance(self.unit, str | None):
            raise InputError(f'unit must be text, such as "MPa", not {self.unit!r}.')
        if self.strength is not None and key(self.strength) == key(self.stress):
            raise InputError(f"strength and stress are both given the label {self.strength!r}. Give each its own.")

    @property
    def sides(self) -> dict[str, str]:
        """The side that each label stands for."""
        given = {key(label): side for side in _SIDES if (label := getattr(self, side)) is not None}
        return {word: side for side, words in _SIDES.items() if side not in given.values() for word in words} | given


class Column(NamedTuple):
    """A header cell. A higher `rank` is a surer match to `field`; `side` is set if the header names one."""

    position: int
    header: str
    name: str
    unit: str | None
    field: str | None
    rank: int
    side: str | None

    def __str__(self) -> str:
        return repr(self.header) if self.header else f"number {self.position + 1}"


def cells_in(rows: Sequence[Row], column: Column) -> list[Cell]:
    """Return a column's cells, which are empty where a row stops short."""
    return [cells[column.position] if column.position < len(cells) else "" for _, cells in rows]


def _column(index: int, cell: Cell, options: Options) -> Column:
    header = f"{cell:.15g}" if isinstance(cell, float) else cell
    text, unit = re.sub(r"(?<=[a-z)])\.\d$", "", header[:200]), None  # pandas numbers repeated headers
    if found := re.fullmatch(
        rf"(.+?)\s*(?:[(\[](.*)[)\]]|(?:[_,/ ]|\sin\s)\s*({_UNITS}))", text, re.IGNORECASE | re.DOTALL
    ):
        text, unit = found[1], (found[2] or found[3] or "").strip() or None
    if key(header) in map(key, options.ignore) or key(text) in map(key, options.ignore):
        return Column(index, header, "", None, "ignored", 0, None)
    sides, words = options.sides, re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text).casefold())
    named = {sides[word] for word in (key(header), key(text), *words) if word in sides}
    whole = sides.get(key(header)) or sides.get(key(text))
    side = whole or (named.pop() if len(named) == 1 else None)
    rest = "".join(word for word in words if word not in sides) if side else "".join(words)
    for name, wanted in options.columns.items():
        if key(wanted) in (key(header), key(text)):
            return Column(index, header, rest, unit, name, 4, None)
    if whole or (side and words[-1] in sides and rest in ("failure", "fail", "observed")):
        return Column(index, header, rest, unit, "value", 2, side)
    if rest in FIELDS or rest in _FIELD_OF:
        return Column(index, header, rest, unit, _FIELD_OF.get(rest, rest), 3 if rest in FIELDS else 2, side)
    telling = [name for word, name in _TELLING.items() if word in words and len(words) <= 4]
    return Column(index, header, rest, unit, next(iter(telling), None), int(bool(telling)), side)


class Header(NamedTuple):
    """A sheet's columns, and the number of the row that names them: -1 if there is none."""

    sheet: Sheet
    row: int
    columns: list[Column]

    @property
    def score(self) -> tuple[int, int]:
        """How much of the header is understood."""
        return sum(column.rank > 0 for column in self.columns), sum(column.rank for column in self.columns)

    def pick(self, name: str, among: Sequence[Column] | None = None) -> Column | None:
        """Return the column that best matches a field."""
        matches = [c for c in (self.columns if among is None else among) if c.field == name]
        best = [c for c in matches if c.rank == max(other.rank for other in matches)]
        if len(best) > 1:
            raise InputError(
                f"{self.sheet.name}, row {self.row}: columns {best[0]} and {best[1]} could both be the {name}. "
                f"Rename one, or choose with columns={{{name!r}: ...}} (--column {name}=...)."
            )
        return best[0] if best else None


def find_header(sheet: Sheet, options: Options) -> Header:
    """Find the row that reads best as a header, under any titles."""
    labels, rows = options.sides, sheet.head(_HEAD)

    def has_numbers(row: Row) -> bool:
        return any(looks_numeric(cell) and key(cell) not in labels for cell in row[1])

    best, settled = None, False
    for row in rows:
        if has_numbers(row):
            settled = best is not None
            continue
        header = Header(sheet, row[0], [_column(i, cell, options) for i, cell in enumerate(row[1])])
        # Below the first numbers, only a clearly better row can be the header: those were then part of a title.
        if best is None or (
            header.score[0] > max(best.score[0], 1)
            if settled
            else header.score > best.score or header.score == best.score > (0, 0)
        ):
            best, settled = header, False
    if best is None or (not best.score[0] and has_numbers(rows[0])):
        return Header(sheet, -1, [_column(i, "", options) for i in range(len(rows[0][1]) if rows else 0)])
    return best
