"""The layout, a plain record of how a table is to be read, and the rows and columns that it gives each side."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesrel.data.cells import entries
from bayesrel.data.cells.entries import BLANK, Cell
from bayesrel.data.cells.missing import Missing
from bayesrel.data.cells.units import without_unit
from bayesrel.errors import InputError, RowError, one_of
from bayesrel.model.sides import ROLES
from bayesrel.numerics.rows import STATUSES
from bayesrel.reading.options import DATES, FIELDS, TIMES, WRITES_LAYOUT, Options, choose, leave_out
from bayesrel.reading.sheets import Row, Sheet, cells_at
from bayesrel.syntax import argument
from bayesrel.text import first_few, key

# The layout and its columns

LEFT_OUT = ("unused", "kept", "ignored")
"""The roles of columns that the likelihood does not read. Only an unused one can raise a doubt."""
SETTLED = ("kept", "ignored", "unit")
"""The roles that rule a column out of the search for values and their details."""
OTHER = "(other)"
"""The key in a column's `meanings` for every entry that is not listed, apart from `BLANK`."""
UNSTATED = "unstated"
"""The meaning of an entry that gives no status. The unit failed, unless its value is marked or has an open end."""
_CHOICES = {
    "role": (*FIELDS, "unit", *LEFT_OUT),
    "type": ("number", "text", "date"),
    "side": ROLES,
    "status": STATUSES,
}
_MEANINGS = {"status": (*STATUSES, UNSTATED), "sample": (*ROLES, "unused")}


def entry_of(cell: Cell) -> str:
    """Normalise a status or a side's label, ignoring case, spacing and the zeros of ``1.00``."""
    if not isinstance(cell, str):
        return f"{cell:g}"
    word = re.sub(r"[\s_]|(?<=[a-z])-", "", cell.casefold().replace("\u2212", "-"))
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", word) or BLANK


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a table.

    Attributes
    ----------
    position : int
        From 0. It is -1 for the column made from the headers of a wide table.
    role : str
        One of the `FIELDS`; ``unit``, if it names the values' unit; or one of `LEFT_OUT`.
    side : str or None
        Strength or stress, if each has its own columns.
    status : str or None
        The status of all its units, if the table has a column of values (and of counts) for each status.
    meanings : mapping of str to str, or None
        What each entry stands for: a status, or in the ``sample`` column a side.
    confirmed : bool
        Whether the user gave its role or, for a status, its meanings.
    """

    position: int
    header: str
    role: str = "unused"
    type: str | None = None
    unit: str | None = None
    side: str | None = None
    status: str | None = None
    meanings: Mapping[str, str] | None = None
    confirmed: bool = False

    @classmethod
    def of(cls, position: int, table: Any) -> Column:
        """Build and validate a column from its table in an analysis file, the inverse of `to_dict`."""
        if not isinstance(table, Mapping):
            raise InputError('Each column of a layout is a table, such as {header = "Load", role = "value"}.')
        names = [each.name for each in fields(cls)[1:]]
        given: dict[str, Any] = {one_of("key of a column:", name, names): entry for name, entry in table.items()}
        given |= {name: one_of(f"{name} of a column:", given[name], _CHOICES[name]) for name in given.keys() & _CHOICES}
        given |= {name: str(given[name]) for name in ("header", "unit") if name in given}
        meanings, valid = given.pop("meanings", None), _MEANINGS.get(given.get("role", ""))
        if not isinstance(meanings, Mapping | None) or not isinstance(given.get("confirmed", False), bool):
            raise InputError('In a layout, meanings is a table such as {F = "failed"}, and confirmed is true or false.')
        if meanings and valid:
            given["meanings"] = {entry_of(str(k)): one_of("meaning", v, valid) for k, v in meanings.items()}
        return cls(position, given.pop("header", ""), **given)

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes that are set, for an analysis file."""
        return {"header": self.header} | {name: entry for name, entry in list(vars(self).items())[2:] if entry}

    def bare(self, cells: list[Cell]) -> list[Cell]:
        """Return the given cells without the column's unit, if it is a column of numbers."""
        return without_unit(cells, self.unit) if self.type == "number" else cells

    @property
    def label(self) -> str:
        """The name by which options refer to it: its header, or else its number from 1."""
        return self.header or str(self.position + 1)

    def __str__(self) -> str:
        return repr(self.header) if self.header else f"number {self.position + 1}"


@dataclass(frozen=True)
class Layout:
    """How to read a table: its `columns` in order, and settings that mean what the options of the same names do.

    The data are the rows under `header_row` (0 if there is no header), apart from `skip_rows`. In a wide table, where
    several columns hold one side's values, their headers become the extra column `stacked`.
    """

    columns: Sequence[Column]
    stacked: Column | None = None
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    missing: Sequence[str | float] | None = None
    date_order: str | None = None
    time_format: str | None = None
    header_row: int | None = None
    skip_rows: Sequence[int] = ()
    hidden_rows: str | None = None
    summary_rows: str | None = None
    similar_labels: str | None = None
    pass_fail: bool | None = None
    observed_until: str | None = None
    unit: str | None = None

    @classmethod
    def of(cls, table: Mapping[str, Any]) -> Layout:
        """Build and validate a layout from its table in an analysis file, the inverse of `to_dict`."""
        given = {one_of("key of a layout:", name, ["columns", "stacked", *SETTINGS]): v for name, v in table.items()}
        columns, stacked = given.pop("columns", None), given.pop("stacked", None)
        if not isinstance(columns, list | tuple):
            raise InputError(f"A layout needs a list of columns. The command {WRITES_LAYOUT} writes one.")
        layout = cls([Column.of(*each) for each in enumerate(columns)], Column.of(-1, stacked) if stacked else None)
        return layout.with_settings(Options.of(given))

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes that are set, for an analysis file."""
        stated = {name: getattr(self, name) for name in SETTINGS if getattr(self, name) not in (None, (), [])}
        stacked = {"stacked": self.stacked.to_dict()} if self.stacked else {}
        return stated | stacked | {"columns": [column.to_dict() for column in self.columns]}

    @property
    def mark(self) -> str:
        """The decimal mark, which is a point until it has been stated or guessed."""
        return self.decimal or "."

    def with_settings(self, options: Options) -> Layout:
        """Return a copy whose settings are overridden by the options that are given."""
        given = {name: getattr(options, name) for name in SETTINGS if getattr(options, name) is not None}
        given["skip_rows"] = sorted({*self.skip_rows, *options.skip_rows})
        return replace(self, **given)

    def with_columns(self, changed: Sequence[Column]) -> Layout:
        """Return a copy with the columns at the same positions replaced by these."""
        by_position = {column.position: column for column in changed}
        return replace(self, columns=[by_position.get(column.position, column) for column in self.columns])

    def having(self, *roles: str) -> list[Column]:
        """List the columns that have any of these roles."""
        return [column for column in self.columns if column.role in roles]


SETTINGS = [each.name for each in fields(Layout)[2:]]


# A sheet's rows of data, and each side's subtables


class OneSideError(InputError):
    """Both sides were to be read from a table that seems to hold only one."""


def read_statuses(cells: list[Cell], meanings: Mapping[str, str]) -> list[str]:
    """Translate a status column by its meanings, with ``""`` where it gives none. Refuse an unknown entry."""
    found, unknown = {}, dict[str, Cell]()
    for cell in dict.fromkeys(cells):
        entry = entry_of(cell)
        if entry in meanings or (entry != BLANK and OTHER in meanings):
            meaning = meanings.get(entry) or meanings[OTHER]
            found[cell] = "" if meaning == UNSTATED else meaning
        else:
            unknown.setdefault(entry, cell)
    if unknown:
        first = next(iter(unknown.values()))
        entries.refuse_formula(cells.index(first), "status", first)
        raise RowError(cells.index(first), "status", _why_not_a_status(first, list(unknown)))
    return [found[cell] for cell in cells]


def _why_not_a_status(cell: Cell, unknown: list[str]) -> str:
    """Say that the cell with the first of some `unknown` entries is not a status, and how to give their meanings."""
    cause, example = f"{str(cell)[:60]!r} is not a status", argument("statuses", {unknown[0][:60]: ...})
    if unknown[0] == BLANK:
        cause = "the cell is empty, and its meaning is unclear"
    if set(unknown) == {"1", "2"}:
        example = f"{argument('statuses', {2: 'failed', 1: 'censored'})}, as in R"
    rest = f" There, {OTHER} stands for all the rest." if len(unknown) > 2 else ""
    return (
        f"{cause}. Use failed (F), censored (S), left or interval, or say which each of "
        f"{', '.join(repr(each[:60]) for each in unknown[:8])} means, with {example}.{rest}"
    )


@dataclass(frozen=True)
class Subtable:
    """One column of a side's values and the columns that qualify it, by their roles, over that side's rows."""

    rows: list[Row]
    columns: dict[str, Column]

    @property
    def main(self) -> Column:
        """The main column: that of the values, or else of the lower ends or the end dates."""
        return next(self.columns[role] for role in ("value", "lower", "end_date") if role in self.columns)

    def cells(self, role: str) -> list[Cell]:
        """Return a role's cells without their unit, or empty ones if it has no column."""
        if not (column := self.columns.get(role)):
            return [""] * len(self.rows)
        return column.bare(cells_at(self.rows, column.position))

    def values(self) -> list[Cell]:
        """Return the cells of the main column, without their censoring marks."""
        return entries.without_marks(self.cells(self.main.role))

    @cached_property
    def statuses(self) -> np.ndarray:
        """Each row's status from the status column, a mark on the value or the values' header, or else ``""``."""
        column, cells = self.columns.get("status"), self.cells(self.main.role)
        if column:
            words = read_statuses(self.cells("status"), column.meanings or {})
        else:
            words = [self.main.status or ""] * len(cells)
        if entries.without_marks(cells) is cells:
            return np.array(words, "U8")
        marks = [entries.split_mark(cell)[1] or "" for cell in cells]
        for i, (word, mark) in enumerate(zip(words, marks, strict=True)):
            if word and mark and word != mark:
                cause = f"{cells[i]!r} marks the unit as {mark}, and the status says {word}. Correct one of them."
                raise RowError(i, "value", cause)
        return np.array([word or mark for word, mark in zip(words, marks, strict=True)], "U8")

    def filled(self) -> Subtable:
        """Return a copy without the rows that are empty in all this subtable's columns, apart from a side's label."""
        own = zip(*(self.cells(role) for role in self.columns if role != "sample"), strict=True)
        return replace(self, rows=[row for row, cells in zip(self.rows, own, strict=True) if set(cells) != {""}])


def check_widths(sheet: Sheet, rows: Sequence[Row], width: int) -> int:
    """Refuse a row that a stray separator has made too long. Return the number of columns that have any cell."""
    delimiter, lengths = sheet.delimiter, {len(cells) for _, cells in rows}
    if not delimiter or lengths == {width}:
        return max(width, *lengths)
    for number, cells in rows:
        if any(cell != "" for cell in cells[width:]):
            raise InputError(
                f"{sheet.name}, row {number}: there are more cells than the header's {width}. If a number or a "
                f"note holds the delimiter {delimiter!r}, put it in quotation marks. Otherwise add a header, or give "
                f"its row with {argument('header_row')}."
            )
        if delimiter == " " and len(cells) < width:
            raise InputError(
                f"{sheet.name}, row {number}: there are fewer cells than the header's {width}, and spaces "
                "cannot show which is missing. Separate the columns with tabs or commas."
            )
    return width


def rows_under(sheet: Sheet, header_row: int, skip_rows: Sequence[int], settings: Options | Layout) -> list[Row]:
    """Return the rows of data under a header, with `NAMED_MISSING` in place of each named missing-value word."""
    skipped = {*skip_rows, *(() if settings.hidden_rows == "read" else sheet.hidden_rows)}
    rows = [row for row in sheet.rows if row[0] > header_row and row[0] not in skipped]
    if not rows:
        raise InputError(f"{sheet.name} has no rows of data under its header. Add a row for each value.")
    missing = Missing.of(settings.missing)
    if missing.words:
        rows = [row if missing.words.isdisjoint(row[1]) else (row[0], missing.marked(row[1])) for row in rows]
    return rows


class DataTable(NamedTuple):
    """A sheet, its layout, and its rows of data."""

    sheet: Sheet
    layout: Layout
    rows: list[Row]

    def place(self, column: Column | None, row: Row | None = None) -> str:
        """Describe the place of a cell, or of a column's header, for the start of a message."""
        number = row[0] if row else max(self.layout.header_row or 0, 1)
        return f"{self.sheet.name}, row {number}" + (f", column {column}" if column else "")

    def _labelled(self, label: Column, side: str) -> list[Row]:
        """Return the rows that a column of labels gives to one side."""
        cells, meanings = cells_at(self.rows, label.position), label.meanings or {}
        side_of = {cell: meanings.get(entry_of(cell), meanings.get(OTHER)) for cell in dict.fromkeys(cells)}
        if unknown := [cell for cell, found in side_of.items() if found is None]:
            cell = unknown[0]
            cause = f"the label {str(cell)[:60]!r} is neither strength nor stress"
            if entry_of(cell) == BLANK:
                cause = "the label is missing"
            raise InputError(
                f"{self.place(label, self.rows[cells.index(cell)])}: {cause}. Correct it, or say which labels to use "
                f"with {argument('strength', ...)} and {argument('stress', ...)}. To use every row as one side, "
                f"give {leave_out(label.label)}."
            )
        if side not in side_of.values():
            asked = next((entry for entry, found in meanings.items() if found == side), side)
            raise OneSideError(
                f"{self.sheet.name}, column {label}: no row is labelled {asked!r}; the labels are "
                f"{first_few(sorted(map(str, side_of)))}. Add the {side} rows, correct the label, or give the "
                f"{side} as known."
            )
        return [row for row, cell in zip(self.rows, cells, strict=True) if side_of[cell] == side]

    def _by_role(self, columns: Sequence[Column]) -> dict[str, Column]:
        """Index one subtable's columns by role, and check that the roles are complete and none is repeated."""
        found: dict[str, Column] = {}
        for column in columns:
            if found.setdefault(column.role, column) is not column:
                raise InputError(
                    f"{self.place(None)}: columns {found[column.role]} and {column} are both the {column.role}. "
                    "Leave one out."
                )
        ends = {"value", *DATES} & found.keys() or {"lower", "upper"} & found.keys()
        if ends not in ({"value"}, set(DATES), {"lower", "upper"}):
            raise InputError(
                f"{self.sheet.name}: the values need one column, or two for lower and upper, or two for start_date and "
                f"end_date. Give {choose('value')}."
            )
        if "tested" in found and "failed" not in found:
            raise InputError(
                f"{self.place(found['tested'])}: it needs a column that counts the failures. Give {choose('failed')}."
            )
        return found

    def subtables(self, side: str) -> list[Subtable]:
        """Return one side's subtables: several if it has a column of values for each status or each batch."""
        own = [column for column in self.layout.having(*FIELDS) if column.side in (None, side)]
        leads = [column for column in own if column.role == "value"]
        labels = self.layout.having("sample")
        rows = self._labelled(labels[0], side) if labels else self.rows
        if len(leads) < 2:
            subtables = [Subtable(rows, self._by_role(own))]
        else:
            details = [column for column in own if column.role != "value"]
            groups = ([main, *(each for each in details if each.status in (None, main.status))] for main in leads)
            subtables = [Subtable(rows, self._by_role(columns)) for columns in groups]
        if len(self.layout.having("value")) > 1:  # the columns need not be equally long
            subtables = [subtable.filled() for subtable in subtables]
        if not any(subtable.rows for subtable in subtables):
            raise InputError(f"{self.sheet.name}, {side}: column {subtables[0].main} is empty. Add its values.")
        return [subtable for subtable in subtables if subtable.rows]

    @property
    def tells_sides_apart(self) -> bool:
        """Whether it says which values are strengths and which stresses."""
        columns = (column for column in self.layout.having(*FIELDS) if column.role not in TIMES)
        return any(column.side or column.role == "sample" for column in columns)


def check_headers(sheet: Sheet, layout: Layout) -> None:
    """Refuse a stated layout whose headers are not the sheet's."""
    if layout.header_row == 0 and not sheet.is_frame:
        return
    number = layout.header_row or 0
    found = sheet.header_cells(number)
    stated = [column.header for column in layout.columns]
    if sheet.delimiter == " " and stated[:1] == [""]:  # R writes no header over its row names
        found = ["", *found]
    headers = [key(cell) for cell in (*found, *[""] * len(stated))]
    if headers[: len(stated)] != list(map(key, stated)) or any(headers[len(stated) :]):
        raise InputError(
            f"{sheet.name}, row {number}: the headers are {first_few(map(repr, found)) or 'missing'}, and the "
            f"layout's are {first_few(map(repr, stated))}. Correct the layout, or write a new one with "
            f"the command {WRITES_LAYOUT}."
        )
