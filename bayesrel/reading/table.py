"""A sheet under a layout: its rows of data, and which of their cells belong to which side."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from bayesrel.cells import entries
from bayesrel.cells.entries import BLANK, Cell
from bayesrel.cells.missing import Missing
from bayesrel.errors import InputError
from bayesrel.reading.cells import Row, Sheet, cells_at
from bayesrel.reading.layout import OTHER, Column, Layout, entry_of
from bayesrel.reading.options import DATES, FIELDS, TIMES, Options, choose, leave_out
from bayesrel.text import first_few, key


class OneSideError(InputError):
    """Both sides were asked of a table that seems to hold one."""


class Block(NamedTuple):
    """Some rows, and the column for each role: one list of a side's values, with its details."""

    rows: list[Row]
    columns: dict[str, Column]

    @property
    def lead(self) -> Column:
        """The column of values, or the first of the two ends that give them."""
        return next(self.columns[role] for role in ("value", "lower", "end_date") if role in self.columns)

    def cells(self, role: str) -> list[Cell]:
        """Return a role's cells without their unit, or empty ones if it has no column."""
        if not (column := self.columns.get(role)):
            return [""] * len(self.rows)
        return column.bare(cells_at(self.rows, column.position))

    def values(self) -> list[Cell]:
        """Return the cells of the lead column, without their marks of status."""
        return entries.unmarked(self.cells(self.lead.role))

    def filled(self) -> Block:
        """Drop the rows in which all of the block's own cells are empty."""
        own = zip(*(self.cells(role) for role in self.columns if role != "sample"), strict=True)
        return self._replace(rows=[row for row, cells in zip(self.rows, own, strict=True) if set(cells) != {""}])


def check_widths(sheet: Sheet, rows: Sequence[Row], width: int) -> int:
    """Refuse a row that a stray separator has made too long. Return the number of columns that have any cell."""
    delimiter, lengths = sheet.delimiter, {len(cells) for _, cells in rows}
    for number, cells in rows if delimiter and lengths != {width} else ():
        if any(cell != "" for cell in cells[width:]):
            raise InputError(
                f"{sheet.name}, row {number}: there are more cells than the header's {width}. If a number or a "
                f"note holds the delimiter {delimiter!r}, put it in quotation marks. Otherwise add a header, or give "
                "its row with header_row (--header-row)."
            )
        if delimiter == " " and len(cells) < width:
            raise InputError(
                f"{sheet.name}, row {number}: there are fewer cells than the header's {width}, and spaces "
                "cannot show which is missing. Separate the columns with tabs or commas."
            )
    return width if delimiter else max(width, *lengths)


def rows_under(sheet: Sheet, header_row: int, skip_rows: Sequence[int], settings: Options | Layout) -> list[Row]:
    """Return the rows of data, with one mark in place of each word that was named as missing."""
    skipped = {*skip_rows, *(() if settings.hidden_rows == "read" else sheet.hidden_rows)}
    rows = [row for row in sheet.rows if row[0] > header_row and row[0] not in skipped]
    if not rows:
        raise InputError(f"{sheet.name} has no rows of data under its header. Add a row for each value.")
    missing = Missing.of(settings.missing)
    if missing.words:
        rows = [row if missing.words.isdisjoint(row[1]) else (row[0], missing.marked(row[1])) for row in rows]
    return rows


class Table(NamedTuple):
    """A sheet, its layout, and its rows of data."""

    sheet: Sheet
    layout: Layout
    rows: list[Row]

    def place(self, column: Column | None, row: Row | None = None) -> str:
        """Say where a cell is, or else a column's header, to start a message."""
        number = row[0] if row else max(self.layout.header_row or 0, 1)
        return f"{self.sheet.name}, row {number}" + (f", column {column}" if column else "")

    def _labelled(self, label: Column, side: str) -> list[Row]:
        """Return the rows that a column of labels gives to one side."""
        cells, meanings = cells_at(self.rows, label.position), label.meanings or {}
        side_of = {cell: meanings.get(entry_of(cell), meanings.get(OTHER)) for cell in dict.fromkeys(cells)}
        for cell in (cell for cell, found in side_of.items() if found is None):
            is_missing = entry_of(cell) == BLANK
            cause = (
                "the label is missing" if is_missing else f"the label {str(cell)[:60]!r} is neither strength nor stress"
            )
            raise InputError(
                f"{self.place(label, self.rows[cells.index(cell)])}: {cause}. Correct it, or say which labels to use "
                "with strength=... and stress=... (--strength, --stress). To use every row as one side, give "
                f"{leave_out(label.label)}."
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
        """Return a block's columns, unless their roles do not make one."""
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

    def blocks(self, side: str) -> list[Block]:
        """Return one side's blocks: several if it has a list for each status, or a column for each batch."""
        own = [column for column in self.layout.having(*FIELDS) if column.side in (None, side)]
        leads = [column for column in own if column.role == "value"]
        labels = self.layout.having("sample")
        rows = self._labelled(labels[0], side) if labels else self.rows
        if len(leads) < 2:
            blocks = [Block(rows, self._by_role(own))]
        else:
            details = [column for column in own if column.role != "value"]
            beside = ([lead, *(each for each in details if each.status in (None, lead.status))] for lead in leads)
            blocks = [Block(rows, self._by_role(columns)) for columns in beside]
        if len(self.layout.having("value")) > 1:  # lists need not be equally long
            blocks = [block.filled() for block in blocks]
        if not any(block.rows for block in blocks):
            raise InputError(f"{self.sheet.name}, {side}: column {blocks[0].lead} is empty. Add its values.")
        return [block for block in blocks if block.rows]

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
            "'bayesrel read FILE --out analysis.toml'."
        )
