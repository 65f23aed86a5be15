"""Reading .xlsx, .xls and .ods workbooks. python-calamine gives the cells of the last two."""

from __future__ import annotations

import io
import warnings
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any
from xml.etree.ElementTree import Element, iterparse

from bayesrel.cells.objects import as_cell
from bayesrel.errors import InputError, unknown
from bayesrel.reading.cells import MOST_BYTES, MOST_ROWS, Merged, Sheet, check_extent, non_empty_rows, worksheet
from bayesrel.reading.xlsx import Xlsx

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
        """Return a sheet, its merged cells and its hidden rows. calamine does not tell which rows those are."""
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
    raise InputError(f"{name} has no visible worksheet. Name a hidden one with sheet=... (--sheet), or save as CSV.")


def worksheets(name: str, content: bytes, title: str | None, hidden_rows: str | None) -> list[Sheet]:
    """Return the sheet with this title, or else the visible sheets that hold something."""
    if hidden_rows == "skip" and content.startswith(_OLD_EXCEL):
        raise InputError(f"{name} does not tell which rows are hidden. Save it as .xlsx, or give them to --skip-rows.")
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
