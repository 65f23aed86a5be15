"""Reading workbooks: .xlsx with openpyxl, as Excel shows its cells, and .xls and .ods with python-calamine."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from operator import eq, ge, gt, le, lt, ne
from typing import Any
from xml.etree.ElementTree import Element, iterparse

from bayesrel.data.cells.entries import Cell, as_cell
from bayesrel.errors import InputError, unknown
from bayesrel.reading.sheets import MOST_BYTES, MOST_ROWS, Merged, Sheet, check_extent, non_empty_rows, worksheet
from bayesrel.syntax import argument

# .xlsx workbooks, through openpyxl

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


# .xls and .ods workbooks, through python-calamine

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
SIGNATURES = (_ZIP, _OLD_EXCEL)
"""The bytes that a workbook starts with."""
_MOST_UNZIPPED = 4 * MOST_BYTES
_MOST_CELLS = 20_000_000  # in the range that a sheet uses, all of which calamine holds in memory
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"


class _Xls:
    """An .xls workbook. `visible` tells, for each worksheet's title, whether it is visible."""

    def __init__(self, content: bytes) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        self.book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = (each for each in self.book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet)
        self.visible = {each.name: each.visible == SheetVisibleEnum.Visible for each in sheets}

    def _load(self, title: str) -> tuple[Any, list[Merged], set[int]]:
        """Return a sheet, its merged cells and its hidden rows. The last is empty, as calamine does not report them."""
        found = self.book.get_sheet_by_name(title, load_merged_cells=True)
        return found, [(top + 1, bottom + 1, left) for (top, left), (bottom, _) in found.merged_cell_ranges], set()

    def sheet(self, name: str, title: str) -> Sheet:
        """Read one sheet of the file that has this name."""
        from python_calamine import CellError

        found, merged, hidden = self._load(title)
        values = found.to_python(skip_empty_area=False, preserve_errors=True)
        rows = ([as_cell(each.value if isinstance(each, CellError) else each) for each in row] for row in values)
        return worksheet(name, title, list(non_empty_rows(name, enumerate(rows, 1))), merged, hidden)


class _Ods(_Xls):
    """An OpenDocument workbook. calamine gives neither its merged cells nor its hidden rows, so those are read here."""

    def __init__(self, name: str, content: bytes, archive: zipfile.ZipFile) -> None:
        self.outlines: dict[str | None, _Outline] = {}
        outline, cells_above = _Outline(), 0
        for _, element in iterparse(io.BytesIO(archive.read("content.xml"))):
            if element.tag == f"{_TABLE}table-row":
                outline.add(element)
                element.clear()
                check_extent(name, outline.height, outline.width)
                if cells_above + outline.height * outline.width > _MOST_CELLS:
                    raise InputError(
                        f"{name} spans over the limit of {_MOST_CELLS:,} cells. Save just the data as CSV."
                    )
            elif element.tag == f"{_TABLE}table":
                self.outlines[element.get(f"{_TABLE}name")] = outline
                outline, cells_above = _Outline(), cells_above + outline.height * outline.width
        super().__init__(content)

    def _load(self, title: str) -> tuple[Any, list[Merged], set[int]]:
        outline = self.outlines[title]
        return self.book.get_sheet_by_name(title, load_merged_cells=False), outline.merged, outline.hidden


@dataclass
class _Outline:
    """The structure of an OpenDocument sheet so far: its `rows`, and the `height` and `width` of its filled cells."""

    rows: int = 0
    height: int = 0
    width: int = 0
    merged: list[Merged] = field(default_factory=list)
    hidden: set[int] = field(default_factory=set)

    def add(self, row: Element) -> None:
        """Add the next row element, which may stand for many identical rows."""
        first, position = self.rows + 1, 0
        self.rows += int(row.get(f"{_TABLE}number-rows-repeated", 1))
        for cell in row:
            if (span := int(cell.get(f"{_TABLE}number-rows-spanned", 1))) > 1:
                self.merged.append((first, first + span - 1, position))
            position += int(cell.get(f"{_TABLE}number-columns-repeated", 1))
            if len(cell) or cell.get(f"{_OFFICE}value-type"):
                self.height, self.width = self.rows, max(self.width, position)
        if row.get(f"{_TABLE}visibility", "visible") != "visible":
            self.hidden.update(range(first, min(self.height, MOST_ROWS) + 1))


# Opening a workbook of any format


def _opened(name: str, content: bytes) -> Xlsx | _Xls:
    """Open a workbook by its format, unless it would unpack to more than the limit."""
    if content.startswith(_OLD_EXCEL):
        return _Xls(content)
    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(entry.file_size for entry in archive.infolist()) > _MOST_UNZIPPED:
        raise InputError(
            f"{name} unpacks to more than the limit of {_MOST_UNZIPPED // 2**20} MB. Save just the data as CSV."
        )
    return _Ods(name, content, archive) if "content.xml" in archive.namelist() else Xlsx(content)


def _titles(name: str, visible: Mapping[str, bool], wanted: str | None) -> list[str]:
    """Return the title that is `wanted`, or else those of the visible sheets."""
    if wanted is not None:
        if titles := [title for title in visible if title.lower() == str(wanted).lower()]:
            return titles
        raise InputError(f"{name}: {unknown('sheet', wanted, visible)}")
    if titles := [title for title in visible if visible[title]]:
        return titles
    raise InputError(
        f"{name} has no visible worksheet. Name a hidden one with {argument('sheet', ...)}, or save as CSV."
    )


def worksheets(name: str, content: bytes, title: str | None, hidden_rows: str | None) -> list[Sheet]:
    """Return the sheet with this title, or else the visible sheets that hold something."""
    if hidden_rows == "skip" and content.startswith(_OLD_EXCEL):
        raise InputError(
            f"{name} does not tell which rows are hidden. Save it as .xlsx, or give them to {argument('skip_rows')}."
        )
    try:
        with warnings.catch_warnings(action="ignore"):
            book = _opened(name, content)
            sheets = [book.sheet(name, each) for each in _titles(name, book.visible, title)]
    except (InputError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # the libraries pass on whatever their parsers raise, and a panic is no Exception
        raise InputError(
            f"{name} is not a readable .xlsx, .xls or .ods workbook ({error}). Save it again, with no password, or as "
            "CSV."
        ) from None
    return [sheet for sheet in sheets if sheet.source]
