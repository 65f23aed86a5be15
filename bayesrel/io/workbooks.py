"""Workbooks as Excel shows them."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from bayesrel.errors import InputError, unknown
from bayesrel.io.cells import MOST_BYTES, Cell, Row, Sheet, as_cell, kept

_MOST_UNZIPPED = 4 * MOST_BYTES
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell [^>]*?ref="([A-Z]+\d+:[A-Z]+\d+)"')
_HIDDEN_ROW = re.compile(rb'<(?:\w+:)?row (?=[^>]*\bhidden="(?:1|true)")(?:[^>]*? )?r="(\d+)"')


def _cells(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # some programs record too small a range
    return (cell for row in sheet.iter_rows() for cell in row if hasattr(cell, "row"))


def _results(formulas: dict[tuple[int, int], Any], computed: Any, never_opened: bool) -> dict[tuple[int, int], Cell]:
    """Return each formula's stored result. One that has none stays as text, and is refused where it is read."""
    stored = {(cell.row, cell.column - 1): cell for cell in _cells(computed)}
    found = {place: stored[place].value for place in formulas}
    # A program that cannot calculate stores nothing, or stores 0 and asks Excel to calculate on opening.
    results = {}
    for place, formula in formulas.items():
        empty_text = found[place] is None and stored[place].data_type in ("str", "s")
        missing = not empty_text and (found[place] is None or (never_opened and found[place] == 0))
        results[place] = str(getattr(formula, "text", formula) or "=") if missing else as_cell(found[place])
    return results


def _fill_merged(cells: dict[tuple[int, int], Cell], xml: bytes) -> None:
    """Repeat a merged cell down the rows that it spans, where those hold something of their own."""
    from openpyxl.utils import range_boundaries

    filled = {row for (row, _), cell in cells.items() if cell != ""}
    for reference in _MERGED.findall(xml):
        column, first, _, last = range_boundaries(reference.decode())
        for row in filled.intersection(range(first + 1, last + 1)):
            cells[row, column - 1] = cells.get((first, column - 1), "")


def _rows(cells: dict[tuple[int, int], Cell]) -> Iterator[Row]:
    by_row: dict[int, dict[int, Cell]] = {}
    for (row, position), cell in cells.items():
        if cell != "":
            by_row.setdefault(row, {})[position] = cell
    for row, own in sorted(by_row.items()):
        yield row, [own.get(position, "") for position in range(max(own) + 1)]


def _sheet(name: str, sheet: Any, content: bytes, never_opened: bool) -> Sheet:
    import openpyxl

    cells, formulas, percents = {}, {}, set()
    for cell in _cells(sheet):
        place = cell.row, cell.column - 1
        cells[place] = as_cell(cell.value)
        if cell.data_type == "f":
            formulas[place] = cell.value
        if cell.value is not None and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
            percents.add(place)
    if formulas:
        computed = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)[sheet.title]
        cells |= _results(formulas, computed, never_opened)
    with sheet._get_source() as source:  # a sheet opened for reading has neither its merged cells nor its hidden rows
        xml = source.read()
    _fill_merged(cells, xml)
    hidden = frozenset(map(int, _HIDDEN_ROW.findall(xml)))
    rows = list(kept(name, _rows(cells)))
    return Sheet(f"{name}, sheet {sheet.title!r}", rows, None, sheet.title, hidden, frozenset(percents))


def worksheets(name: str, content: bytes, title: str | None) -> list[Sheet]:
    """Return the sheet with this title, or else the visible sheets that hold something."""
    import openpyxl

    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        if sum(entry.file_size for entry in archive.infolist()) > _MOST_UNZIPPED:
            raise InputError(
                f"{name} unpacks to more than the limit of {_MOST_UNZIPPED // 2**20} MB. Save just the data as CSV."
            )
        index = archive.read("xl/workbook.xml") if "xl/workbook.xml" in archive.namelist() else b""
        never_opened = bool(re.search(rb'fullCalcOnLoad="(1|true)"', index))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            every = openpyxl.load_workbook(io.BytesIO(content), read_only=True).worksheets
            chosen = [sheet for sheet in every if sheet.sheet_state == "visible"]
            if title is not None:
                chosen = [sheet for sheet in every if sheet.title.lower() == str(title).lower()]
            if not chosen:
                raise InputError(f"{name}: {unknown('sheet', title, [sheet.title for sheet in every])}")
            sheets = [_sheet(name, sheet, content, never_opened) for sheet in chosen]
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(f"{name} is not a readable .xlsx workbook ({error}). Save it again as .xlsx or CSV.") from None
    return [sheet for sheet in sheets if sheet.source]
