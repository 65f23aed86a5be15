"""What lies between a header and its data, and the unit of each column."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import takewhile

from bayesrel.cells.entries import Cell, looks_numeric
from bayesrel.cells.units import (
    check_units,
    is_known,
    is_unit,
    quantity_of,
    same_unit,
    unit_after,
    unit_in_name,
    without_unit,
)
from bayesrel.errors import InputError
from bayesrel.reading.cells import Row
from bayesrel.reading.guess.contents import Content
from bayesrel.reading.guess.headers import NAMED, Header, Heading, heading_of, is_rule, is_units, unit_in
from bayesrel.reading.guess.statuses import is_status_word
from bayesrel.reading.options import Options
from bayesrel.reading.table import check_widths, rows_under

_MOST_SETTINGS = 3  # rows between a header and its units


def _row_of_units(rows: Sequence[Row]) -> int | None:
    """Find a row of units. It may lie under rows of settings, which have no number in a column that has a unit."""
    for i, row in enumerate(rows[: _MOST_SETTINGS + 1]):
        measured = [position for position, cell in enumerate(row[1]) if is_unit(unit_in(cell))]
        above = (cells[at] for _, cells in rows[:i] for at in measured if at < len(cells))
        if is_units(row) and (not i or (measured and not any(map(looks_numeric, above)))):
            return i
    return None


def _with_units_from(row: Row, header: Header) -> Header:
    """Give each column the unit in a row, unless its header names another."""
    columns = []
    for column in header.columns:
        (cell,) = column.cells([row])
        unit = unit_in(cell) or (str(cell) if str(cell).strip("-[]()") else None)
        if not (unit and is_known(unit)):
            unit = column.unit or unit
        elif (named := unit_in_name(column.header)) and not same_unit(named, unit):
            raise InputError(f"{header.place(column)}: it is in {named}, and row {row[0]} says {unit}. Correct one.")
        columns.append(column._replace(unit=unit))
    return header._replace(columns=columns)


def _unit_under(column: Heading, rows: Sequence[Row]) -> str | None:
    """Return the first unit among a column's cells."""
    units = (
        unit_in(cell) or (str(cell) if is_known(str(cell)) else None) for cell in dict.fromkeys(column.cells(rows))
    )
    return next(filter(None, units), None)


def _with_columns_of_units(columns: Sequence[Heading], rows: Sequence[Row]) -> list[Heading]:
    """Give a column of units its role.

    One speaks for the table. Each of several speaks for the column before it, and so does one of temperatures.
    """
    named = (column for column in columns if column.name in ("unit", "units") and not column.is_left_out)
    found = {column.position: unit for column in named if (unit := _unit_under(column, rows))}
    changed = []
    for column in columns:
        following = found.get(column.position + 1)
        if column.position in found:
            changed.append(column._replace(field="unit", unit=found[column.position]))
        elif len(found) > 1 or quantity_of(following) == "temperature":
            changed.append(column._replace(unit=column.unit or following))
        else:
            changed.append(column)
    return changed


def _with_named_units(header: Header, rows: Sequence[Row]) -> Header:
    """Give a column such as ``Temp`` the unit in any column ``Temp unit``."""
    by_words = {column.words: column for column in header.columns if column.field != "ignored"}
    columns = []
    for column in header.columns:
        beside = by_words.get((*column.words, "unit")) or by_words.get((*column.words, "units"))
        if column.words and beside and (unit := _unit_under(beside, rows)):
            units = [column.unit, *(str(cell).strip("()[]") for cell in dict.fromkeys(beside.cells(rows)))]
            check_units(units, f"{header.place(column)}: the entries")
            column = column._replace(unit=unit)
        columns.append(column)
    return header._replace(columns=columns)


def _widened(header: Header, rows: Sequence[Row], options: Options) -> list[Heading]:
    """Give a heading to every column."""
    width = len(header.columns)
    if header.sheet.delimiter == " " and all(len(cells) == width + 1 for _, cells in rows) and header.row >= 0:
        names = Content.of(rows, Heading(0, ""))
        if names.is_numbering:  # R writes no header over its row names
            return [names.column, *(c._replace(position=c.position + 1) for c in header.columns)]
    return [
        *header.columns,
        *(heading_of(i, "", options) for i in range(width, check_widths(header.sheet, rows, width))),
    ]


def body(header: Header, options: Options) -> tuple[Header, list[Row], list[int]]:
    """Return the header with its units and a heading for every column, the rows of data, and those above them."""
    sheet = header.sheet
    every = rows_under(sheet, header.row, options.skip_rows, options.hidden_rows)
    first = [row for row in every[: _MOST_SETTINGS + 2] if not (is_rule(row) and row in every[:2])]
    above = [row[0] for row in every[:2] if is_rule(row)]
    if (units := _row_of_units(first)) is not None:
        header = _with_units_from(first[units], header)
        above += [number for number, _ in first[: units + 1]]
    elif options.maxima:  # a logger may write each channel's unit, and how it was sampled
        for row in takewhile(lambda row: not re.search(r"\d", str(row[1])), first[:_MOST_SETTINGS]):
            has_units = any(is_unit(unit_in(cell)) for cell in row[1])
            header = _with_units_from(row, header) if has_units else header
            above.append(row[0])
    rows = rows_under(sheet, header.row, [*options.skip_rows, *above], options.hidden_rows) if above else every
    columns = _with_columns_of_units(_widened(header, rows, options), rows)
    for field, wanted in options.columns.items():
        if not any(column.field == field and column.rank == NAMED for column in columns):
            raise InputError(f"{sheet.name} has no column {wanted!r}. Its columns are {header.listed()}.")
    return _with_named_units(header._replace(columns=columns), rows), rows, above


def unit_of(stated: str | None, cells: list[Cell], is_value: bool) -> str | None:
    """Return a column's unit: its header's, or else one that follows its numbers."""
    own = None if is_unit(stated) else unit_after(cells, any_word=is_value)
    return own if own and (own in ("s", "h") or not is_status_word(own) or not is_value) else stated


def without_units(header: Header, rows: Sequence[Row]) -> list[Row]:
    """Return rows without the units after those numbers that could be the values. A condition's stay as text."""
    has_values = any(
        column.field == "value" and Content.of(rows, column).numbers is not None for column in header.columns
    )
    columns = []
    for column in header.columns:
        cells = column.cells(rows)
        is_varied = column.field == "value" or len(set(cells)) > max(2, len(cells) * 2 / 3)
        if column.side or column.rank == NAMED or (is_varied and not has_values):
            cells = without_unit(cells, unit_of(column.unit, cells, column.field == "value"))
        columns.append(cells)
    return [(number, cells) for (number, _), *cells in zip(rows, *columns, strict=True)]
