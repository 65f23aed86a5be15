"""Which of a source's sheets, or which way to split its text, holds each side."""

from __future__ import annotations

from collections.abc import Sequence

from bayesrel.cells import entries
from bayesrel.cells.entries import Cell
from bayesrel.cells.units import is_unit, split_unit
from bayesrel.errors import InputError
from bayesrel.reading.cells import Sheet
from bayesrel.reading.guess.headers import HINTED, Header, find_header, unit_in
from bayesrel.reading.options import Options
from bayesrel.text import key


def _splits_at_spaces(header: Header, numeric: Sequence[Sequence[Cell]]) -> bool:
    """Tell whether spaces divide the columns. They also stand within a header, and between thousands."""
    width, cells = len(header.columns), [str(cell) for row in numeric for cell in row]
    if "\t" in str(header.sheet.source) or any(";" in cell or "|" in cell or cell.endswith(",") for cell in cells):
        return False
    if all(is_unit(split_unit(" ".join(map(str, row)))[1]) for row in numeric):
        return False
    if all(entries.looks_numeric(" ".join(map(str, row))) for row in numeric):
        named = all(column.field in ("value", "count") for column in header.columns)
        return width > 1 and named and all(len(row) == width for row in numeric)
    return sum(len(row) > 1 and len(row) - width in (0, 1) for row in numeric) > len(numeric) / 2


def _merit(header: Header) -> tuple[bool, int, int, bool]:
    """Rank the ways to split a text. Where none makes more of the header, it is one column."""
    sheet, (understood, sureness) = header.sheet, header.score
    rows = [cells for number, cells in sheet.head(280) if number > header.row][:80]
    numeric = [cells for cells in rows if any(entries.looks_numeric(split_unit(cell)[0]) for cell in cells)]
    if sheet.delimiter == " " and not _splits_at_spaces(header, numeric):
        return False, 0, 0, False
    # A header with a delimiter in it, over rows that all have as many, is not one column of decimal commas.
    even = header.row >= 0 and len(header.columns) > 1 and all(len(cells) == len(header.columns) for cells in numeric)
    divides = even and not any(unit_in(column.header) for column in header.columns[1:])
    return bool(numeric), max(understood, divides), sureness, divides and sheet.delimiter != " "


def headers_for(
    source: object, sheets: Sequence[Sheet], wanted: Sequence[str], options: Options
) -> list[tuple[Header, Sequence[str]]]:
    """Return the header of each table that is to be read, with the sides that are wanted of it."""
    headers = [find_header(sheet, options) for sheet in sheets]
    if sheets[0].title is None or len(sheets) == 1:
        return [(max(headers, key=_merit), wanted)]
    by_side = {options.sides.get(key(header.sheet.title)): header for header in headers}
    if all(side in by_side for side in wanted):
        return [(by_side[side], [side]) for side in wanted]
    tables = [header for header in headers if any(c.field == "value" and c.rank > HINTED for c in header.columns)]
    if len(tables) != 1:
        titles = ", ".join(repr(sheet.title) for sheet in sheets)
        raise InputError(
            f"{source} has several sheets ({titles}). Choose one with sheet=... (--sheet), or name two 'strength' "
            "and 'stress'."
        )
    return [(tables[0], wanted)]
