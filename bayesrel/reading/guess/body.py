"""The rows between a header and its data, and each column's unit."""

from __future__ import annotations

import re
from collections.abc import Sequence

from bayesrel.cells.entries import Cell, looks_numeric
from bayesrel.cells.times import is_date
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
from bayesrel.reading.cells import Row, cells_at
from bayesrel.reading.guess.contents import Content
from bayesrel.reading.guess.headers import NAMED, Heading, heading_of, unit_in
from bayesrel.reading.guess.sheets import Header, is_rule, is_units
from bayesrel.reading.guess.statuses import is_status_word
from bayesrel.reading.options import Options
from bayesrel.reading.table import check_widths, rows_under

_MOST_SETTINGS = 3  # rows between a header and its units
_UNIT = {"unit", "units"}
_FORMAT = re.compile(r"\d+[sdn]")  # a width and a type, as in the USGS's tables
_PROCESSING = re.compile(r"Min|Max|Avg|Smp|Tot|Std|TM[nx]|SMM|WVc")  # as Campbell's loggers write it
# A header and its unit in the NDBC's buoy records. They mean month and minute, and are not two conflicting units.
_DATE_PARTS = (("MM", "mo"), ("mm", "mn"))


def _all_match(pattern: re.Pattern[str], row: Row) -> bool:
    """Tell whether a row has several cells, and every one that is filled matches a pattern."""
    return len(row[1]) > 1 and all(pattern.fullmatch(str(cell)) for cell in row[1] if cell != "")


def _describes_columns(row: Row, following: Row, is_logged: bool) -> bool:
    """Tell whether a row under the header is a rule, or describes each column's format or processing."""
    if is_rule(row) or (_all_match(_FORMAT, row) and not _all_match(_FORMAT, following)):
        return True
    if any(re.match(r"[<>+-]?[\d.,]", str(cell)) or is_date(cell) for cell in row[1]):
        return False
    is_comment = bool(re.fullmatch(r"#[^\W\d]+", str(row[1][0])))
    return is_logged or is_comment or _all_match(_PROCESSING, row) or _all_match(_PROCESSING, following)


def _known_unit(cell: Cell) -> str | None:
    """Return the unit that a cell consists of, as a symbol, in brackets or by its name."""
    return unit_in(cell) or (str(cell) if is_known(str(cell)) else None)


def _are_settings(rows: Sequence[Row], units: Row) -> bool:
    """Tell whether the rows above a row of units are not data, as they have no number in a column that has a unit."""
    positions = [position for position, cell in enumerate(units[1]) if is_unit(unit_in(cell))]
    return bool(positions) and not any(looks_numeric(cell) for at in positions for cell in cells_at(rows, at))


def _rows_above_data(rows: Sequence[Row], is_logged: bool) -> tuple[Sequence[Row], Row | None]:
    """Return the leading rows that are not data, and the row of units among them, if there is one."""
    count, units = 0, None
    for i, row in enumerate(rows[:-1] or rows):
        is_description = i == count < len(rows) - 1 and _describes_columns(row, rows[i + 1], is_logged)
        has_units = is_units(row) or (is_description and any(map(_known_unit, row[1])))
        is_units_row = has_units and not (is_rule(row) or _all_match(_PROCESSING, row))
        if is_units_row and not units and (i == count or _are_settings(rows[count:i], row)):
            count, units = i + 1, row
        elif is_description:
            count = i + 1
    return rows[:count], units


def _with_units_from(row: Row, header: Header) -> Header:
    """Give each column its unit from a row of units. Refuse one that conflicts with its header."""
    columns = []
    for column in header.columns:
        (cell,) = column.cells([row])
        unit = unit_in(cell) or (str(cell) if str(cell).strip("-[]()") else None)
        if not (unit and is_known(unit)) or (column.header, unit) in _DATE_PARTS:
            unit = column.unit or unit
        elif (named := unit_in_name(column.header)) and not same_unit(named, unit):
            raise InputError(f"{header.place(column)}: it is in {named}, and row {row[0]} says {unit}. Correct one.")
        columns.append(column._replace(unit=unit))
    return header._replace(columns=columns)


def _with_columns_of_units(header: Header, rows: Sequence[Row]) -> Header:
    """Apply each column of units to the column that it describes.

    ``Temp unit`` describes ``Temp``. A plain ``unit`` describes the values, or the column before it if there are
    several such columns or it holds a temperature scale.
    """
    columns = list(header.columns)
    headed = (each for each in columns if _UNIT & {each.name, *each.words[-1:]} and each.role != "ignored")
    first_units = {each: next(filter(None, map(_known_unit, dict.fromkeys(each.cells(rows)))), None) for each in headed}
    found = {column: unit for column, unit in first_units.items() if unit}
    plain = [column for column in found if column.name in _UNIT and not column.is_left_out]
    for column, unit in found.items():
        owners = [each for each in columns if each.words and each.words == column.words[:-1] and each.role != "ignored"]
        for owner in owners:
            units = [owner.unit, *(str(cell).strip("()[]") for cell in dict.fromkeys(column.cells(rows)))]
            check_units(units, f"{header.place(owner)}: the entries")
            columns[owner.position] = owner._replace(unit=unit)
        if column in plain:
            columns[column.position] = column._replace(role="unit", unit=unit)
            before = columns[max(column.position - 1, 0)]
            if len(plain) > 1 or quantity_of(unit) == "temperature":
                columns[before.position] = before._replace(unit=before.unit or unit)
    return header._replace(columns=columns)


def _all_headings(header: Header, rows: Sequence[Row], options: Options) -> list[Heading]:
    """Return the headings, with an empty one for each column of data that has no header."""
    width = len(header.columns)
    if header.sheet.delimiter == " " and all(len(cells) == width + 1 for _, cells in rows) and header.row >= 0:
        names = Content.of(rows, Heading(0, ""))
        if names.is_numbering:  # R writes no header over its row names
            return [names.column, *(c._replace(position=c.position + 1) for c in header.columns)]
    return [
        *header.columns,
        *(heading_of(i, "", options) for i in range(width, check_widths(header.sheet, rows, width))),
    ]


def split_body(header: Header, options: Options) -> tuple[Header, list[Row], list[int]]:
    """Return the header with its units and all its columns, the rows of data, and the numbers of the rows between."""
    sheet = header.sheet
    rows = rows_under(sheet, header.row, options.skip_rows, options)
    above, units = _rows_above_data(rows[: _MOST_SETTINGS + 2], is_logged=bool(options.maxima))
    comments = [row for row in sheet.comments_above(rows[0]) if row[0] > header.row >= 0 and not is_rule(row)]
    units = units or next(filter(is_units, comments), None)
    if units:
        header = _with_units_from(units, header)
    if above:
        rows = rows_under(sheet, above[-1][0], options.skip_rows, options)
    header = _with_columns_of_units(header._replace(columns=_all_headings(header, rows, options)), rows)
    for role, wanted in options.columns.items():
        if not any(column.role == role and column.rank == NAMED for column in header.columns):
            raise InputError(f"{sheet.name} has no column {wanted!r}. Its columns are {header.listed()}.")
    return header, rows, [number for number, _ in above]


def unit_of(stated: str | None, cells: list[Cell], is_value: bool) -> str | None:
    """Return a column's unit: its header's, or else one that follows its numbers."""
    own = None if is_unit(stated) else unit_after(cells, any_word=is_value)
    if not own or (is_value and is_status_word(own) and own != "s"):  # as in "450 runout"
        return stated
    return own


def without_units(header: Header, rows: Sequence[Row]) -> list[Row]:
    """Strip the units from the numbers in each column that could be the values. A condition's stay as text."""
    has_values = any(
        column.role == "value" and Content.of(rows, column).numbers is not None for column in header.columns
    )
    columns = []
    for column in header.columns:
        cells = column.cells(rows)
        is_varied = column.role == "value" or len(set(cells)) > max(2, len(cells) * 2 / 3)
        if column.side or column.rank == NAMED or (is_varied and not has_values):
            cells = without_unit(cells, unit_of(column.unit, cells, column.role == "value"))
        columns.append(cells)
    return [(number, cells) for (number, _), *cells in zip(rows, *columns, strict=True)]
