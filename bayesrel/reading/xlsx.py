"""An .xlsx workbook's cells as Excel shows them, through openpyxl."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterator
from functools import cache
from operator import eq, ge, gt, le, lt, ne
from typing import Any

from bayesrel.cells.entries import Cell
from bayesrel.cells.objects import as_cell
from bayesrel.reading.cells import Sheet, check_extent, worksheet

_CHUNK, _OVERLAP = 2**20, 256  # bytes; no tag that is sought is longer than the overlap
_FAR_CELL = re.compile(rb'<(?:\w+:)?c [^<>]{0,60}?\br="([A-Z]{3})(\d+)"[^<>/]{0,60}><(?:\w+:)?(?:v|is|f)>')
_FAR_ROW = re.compile(rb'<(?:\w+:)?row [^<>]{0,60}?\br="(\d{7,20})"')
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
_CONDITION = re.compile(r"\[([<>=]{1,2})(-?\d+\.?\d*)\]")
_COMPARISONS = {"<": lt, "<=": le, "=": eq, "<>": ne, ">=": ge, ">": gt}


def _as_transitional(archive: zipfile.ZipFile) -> bytes:
    """Convert Strict Open XML, which openpyxl cannot read, to the usual Transitional form."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as rewritten:
        for name in archive.namelist():
            rewritten.writestr(name, _STRICT.sub(rb"http://schemas.openxmlformats.org/\1/2006/", archive.read(name)))
    return content.getvalue()


def _text_or_number(value: Any) -> Cell:
    """Return a cell, with the characters that Excel writes as ``_x000D_`` restored."""
    if not isinstance(value, str):
        return as_cell(value)
    from openpyxl.utils.escape import unescape

    return as_cell(re.sub(r"\r\n?", "\n", unescape(value)))


def _as_marked(cell: Cell, code: str) -> Cell:
    """Add the censoring mark that a number's display format shows, as in ``450+`` or ``>450``."""
    if isinstance(cell, str) or not re.search("[+<>]", code):
        return cell
    for section in code.split(";"):
        condition = _CONDITION.search(section)
        if condition and not _COMPARISONS[condition[1]](cell, float(condition[2])):
            continue
        shown = re.sub(r'\[.*?\]|[_*].|["\\ ]', "", section)
        if shown.startswith(("<", ">")):
            return f"{shown[0]}{cell:.15g}"
        return f">{cell:.15g}" if shown.endswith("+") else cell
    return cell


class Xlsx:
    """An .xlsx workbook. `visible` tells, for each worksheet's title, whether it is visible.

    Its sheets are read row by row with openpyxl's parser. To load one whole would take far more memory, and would
    make an object of every cell in a merged range.
    """

    def __init__(self, content: bytes) -> None:
        from openpyxl.reader.excel import ExcelReader
        from openpyxl.styles.stylesheet import apply_stylesheet

        archive = zipfile.ZipFile(io.BytesIO(content))
        if "_rels/.rels" in archive.namelist() and _STRICT.search(archive.read("_rels/.rels")):
            content = _as_transitional(archive)
        self.reader = reader = ExcelReader(io.BytesIO(content), read_only=True)
        reader.read_manifest()
        reader.read_strings()
        reader.read_workbook()
        apply_stylesheet(reader.archive, reader.wb)
        links = [(sheet, link) for sheet, link in reader.parser.find_sheets() if link.target in reader.valid_files]
        self.parts = {sheet.name: link.target for sheet, link in links}
        self.visible = {sheet.name: sheet.state == "visible" for sheet, link in links if "chartsheet" not in link.Type}
        index = reader.archive.read(reader.parser.workbook_part_name)
        self.was_never_opened = bool(re.search(rb'fullCalcOnLoad="(1|true)"', index))

    def _check_size(self, name: str, title: str) -> None:
        """Refuse a sheet at its first cell that lies past a limit, by a scan that is far quicker than parsing it."""
        from openpyxl.utils import column_index_from_string

        with self.reader.archive.open(self.parts[title]) as source:
            text = b""
            while chunk := source.read(_CHUNK):
                text = text[-_OVERLAP:] + chunk
                for letters, row in _FAR_CELL.findall(text):
                    check_extent(name, int(row), column_index_from_string(letters.decode()))
                for row in _FAR_ROW.findall(text):
                    check_extent(name, int(row), 1)

    def _parser(self, title: str, data_only: bool) -> Any:
        """Return openpyxl's row parser for a sheet. With `data_only`, it gives results in place of formulas."""
        from openpyxl.worksheet._reader import WorkSheetParser

        reader, book = self.reader, self.reader.wb
        source = reader.archive.open(self.parts[title])
        formats = book._date_formats, book._timedelta_formats
        return WorkSheetParser(source, reader.shared_strings, data_only, book.epoch, *formats)

    def _format(self, style: int) -> str:
        """Return the number format of a style."""
        from openpyxl.cell.read_only import ReadOnlyCell
        from openpyxl.worksheet.worksheet import Worksheet

        return ReadOnlyCell(Worksheet(self.reader.wb), 1, 1, None, style_id=style).number_format or ""

    def _result(self, formula: Any, stored: dict[str, Any]) -> Any:
        """Return a formula's stored result. One that has none stays as text, and is refused where it is read."""
        result = stored["value"]
        is_empty_text = result is None and stored["data_type"] in ("str", "s")
        # A program that cannot calculate stores nothing, or stores 0 and asks Excel to calculate on opening.
        if not is_empty_text and (result is None or (self.was_never_opened and result == 0)):
            return str(getattr(formula, "text", formula) or "=")
        return result

    def _filled_cells(self, parser: Any, title: str, hidden: set[int]) -> Iterator[dict[str, Any]]:
        """Yield the cells that hold something, with results in place of formulas, and note the `hidden` rows."""
        results = self._parser(title, data_only=True).parse()  # it is run only as far as there are formulas
        for number, row in parser.parse():
            if parser.row_dimensions.pop(str(number), {}).get("hidden") in ("1", "true"):
                hidden.add(number)
            if any(cell["data_type"] == "f" for cell in row):
                stored_row = next(cells for own, cells in results if own == number)
                for cell, stored in zip(row, stored_row, strict=True):
                    if cell["data_type"] == "f":
                        cell["value"] = self._result(cell["value"], stored)
            yield from (cell for cell in row if cell["value"] is not None)

    def sheet(self, name: str, title: str) -> Sheet:
        """Read one sheet of the file that has this name."""
        self._check_size(name, title)
        parser, format_of = self._parser(title, data_only=False), cache(self._format)
        rows: dict[int, list[Cell]] = {}
        hidden, percents = set[int](), set()
        for each in self._filled_cells(parser, title, hidden):
            number, position, code = each["row"], each["column"] - 1, format_of(each["style_id"])
            cell = _as_marked(_text_or_number(each["value"]), code)
            if cell == "":
                continue
            check_extent(name, number, position + 1)  # a cell need not state its place, and the scan then misses it
            cells = rows.setdefault(number, [])
            cells += [""] * (position + 1 - len(cells))
            cells[position] = cell
            if "%" in code and "%" in re.sub(r'"[^"]*"|\\.', "", code):
                percents.add((number, position))
        ranges = parser.merged_cells.mergeCell if parser.merged_cells else ()
        merged = [(each.min_row, each.max_row, each.min_col - 1) for each in ranges]
        return worksheet(name, title, sorted(rows.items()), merged, hidden, percents)
