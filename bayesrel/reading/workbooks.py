"""Workbooks as Excel shows them."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from bisect import bisect_right
from collections.abc import Iterator
from operator import eq, ge, gt, le, lt, ne
from typing import Any

from bayesrel.cells.entries import Cell
from bayesrel.cells.objects import as_cell
from bayesrel.errors import InputError, unknown
from bayesrel.reading.archives import check_sheet, readable
from bayesrel.reading.cells import Row, Sheet, check_extent, kept

_MERGED = re.compile(rb'<(?:\w+:)?mergeCell [^>]*?ref="([A-Z]+\d+:[A-Z]+\d+)"')
_CONDITION = re.compile(r"\[([<>=]{1,2})(-?\d+\.?\d*)\]")
_COMPARISONS = {"<": lt, "<=": le, "=": eq, "<>": ne, ">=": ge, ">": gt}
_HIDDEN_ROW = re.compile(rb'<(?:\w+:)?row (?=[^>]*\bhidden="(?:1|true)")(?:[^>]*? )?r="(\d+)"')


def _cells(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # some programs record too small a range
    return (cell for row in sheet.iter_rows() for cell in row if hasattr(cell, "row"))


def _text_or_number(value: Any) -> Cell:
    """Return a cell, with the characters that Excel writes as ``_x000D_`` restored."""
    from openpyxl.utils.escape import unescape

    return as_cell(re.sub(r"\r\n?", "\n", unescape(value)) if isinstance(value, str) else value)


def _as_marked(cell: Cell, code: str) -> Cell:
    """Give a number the mark of status that its format shows, as in ``450+`` or ``>450``."""
    if isinstance(cell, str):
        return cell
    for section in code.split(";"):
        condition = _CONDITION.search(section)
        if condition and not _COMPARISONS[condition[1]](cell, float(condition[2])):
            continue
        shown = re.sub(r'\[.*?\]|[_*].|["\\ ]', "", section)
        mark = shown[:1] if shown[:1] in "<>" else ">" * shown.endswith("+")
        return f"{mark}{cell:.15g}" if mark else cell
    return cell


def _results(formulas: dict[tuple[int, int], Any], computed: Any, never_opened: bool) -> dict[tuple[int, int], Cell]:
    """Return each formula's stored result. One that has none stays as text, and is refused where it is read."""
    stored = {(cell.row, cell.column - 1): cell for cell in _cells(computed)}
    found = {place: stored[place].value for place in formulas}
    # A program that cannot calculate stores nothing, or stores 0 and asks Excel to calculate on opening.
    results = {}
    for place, formula in formulas.items():
        empty_text = found[place] is None and stored[place].data_type in ("str", "s")
        missing = not empty_text and (found[place] is None or (never_opened and found[place] == 0))
        results[place] = str(getattr(formula, "text", formula) or "=") if missing else _text_or_number(found[place])
    return results


def _fill_merged(cells: dict[tuple[int, int], Cell], xml: bytes) -> None:
    """Repeat a merged cell down the rows that it spans, where those hold something of their own."""
    from openpyxl.utils import range_boundaries

    filled = sorted({row for (row, _), cell in cells.items() if cell != ""})
    for reference in _MERGED.findall(xml):
        column, first, _, last = range_boundaries(reference.decode())
        for row in filled[bisect_right(filled, first) : bisect_right(filled, last)]:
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

    cells, formulas, formats, percents = {}, {}, {}, set()
    for cell in _cells(sheet):
        place = cell.row, cell.column - 1
        cells[place] = _text_or_number(cell.value)
        if cells[place] != "":  # a cell need not state its place, and the scan sees only those that do
            check_extent(name, cell.row, cell.column)
        if cell.data_type == "f":
            formulas[place] = cell.value
        if cell.value is not None and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
            percents.add(place)
        if cell.value is not None and re.search("[+<>]", cell.number_format or ""):
            formats[place] = cell.number_format
    if formulas:
        computed = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)[sheet.title]
        cells |= _results(formulas, computed, never_opened)
    cells |= {place: _as_marked(cells[place], code) for place, code in formats.items()}
    with sheet._get_source() as source:  # a sheet opened for reading has neither its merged cells nor its hidden rows
        xml = source.read()
    _fill_merged(cells, xml)
    hidden = frozenset(map(int, _HIDDEN_ROW.findall(xml)))
    rows = list(kept(name, _rows(cells)))
    return Sheet(f"{name}, sheet {sheet.title!r}", rows, None, sheet.title, hidden, frozenset(percents))


def _chosen(name: str, content: bytes, title: str | None) -> list[str]:
    """Return the titles of the sheets to read, each checked against the limits of size."""
    from openpyxl.reader.excel import ExcelReader

    reader = ExcelReader(io.BytesIO(content), read_only=True)
    reader.read_manifest()
    reader.read_workbook()
    every = [(sheet, link.target) for sheet, link in reader.parser.find_sheets() if "chartsheet" not in link.Type]
    every = [(sheet, part) for sheet, part in every if part in reader.valid_files]
    if title is None:
        chosen = [(sheet, part) for sheet, part in every if sheet.state == "visible"]
    else:
        chosen = [(sheet, part) for sheet, part in every if sheet.name.lower() == str(title).lower()]
    if not chosen and title is None:
        raise InputError(
            f"{name} has no visible worksheet. Name a hidden one with sheet=... (--sheet), or save as CSV."
        )
    if not chosen:
        raise InputError(f"{name}: {unknown('sheet', title, [sheet.name for sheet, _ in every])}")
    for _, part in chosen:
        check_sheet(name, reader.archive, part)
    return [sheet.name for sheet, _ in chosen]


def worksheets(name: str, content: bytes, title: str | None) -> list[Sheet]:
    """Return the sheet with this title, or else the visible sheets that hold something."""
    import openpyxl

    try:
        content = readable(name, content)
        archive = zipfile.ZipFile(io.BytesIO(content))
        index = archive.read("xl/workbook.xml") if "xl/workbook.xml" in archive.namelist() else b""
        never_opened = bool(re.search(rb'fullCalcOnLoad="(1|true)"', index))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            titles = _chosen(name, content, title)
            workbook = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
            sheets = [_sheet(name, workbook[each], content, never_opened) for each in titles]
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(f"{name} is not a readable .xlsx workbook ({error}). Save it again as .xlsx or CSV.") from None
    return [sheet for sheet in sheets if sheet.source]
