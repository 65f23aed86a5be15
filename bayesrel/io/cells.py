"""From a text file, a workbook or a DataFrame to rows of cells."""

from __future__ import annotations

import codecs
import csv
import io
import os
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from numbers import Real
from pathlib import Path
from typing import Any

from bayesrel.errors import InputError, unknown

MOST_BYTES = 100 * 2**20
MOST_ROWS = 2_000_000
MOST_COLUMNS = 1000
_MOST_UNZIPPED = 4 * MOST_BYTES
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

type Cell = str | float
type Row = tuple[int, list[Cell]]
"""A row's number as an editor shows it, and its cells. An empty cell is ``""``."""


@dataclass(frozen=True)
class Sheet:
    """One way to see a source as a table: a worksheet, a DataFrame, or text split at one delimiter."""

    name: str
    source: str | Sequence[Row]
    delimiter: str | None = None
    title: str | None = None

    def rows(self) -> Iterator[Row]:
        """Yield the rows that are not empty."""
        return _split(self.name, self.source, self.delimiter) if isinstance(self.source, str) else iter(self.source)

    def head(self, count: int) -> list[Row]:
        """Return the first rows, as far as they can be split."""
        rows: list[Row] = []
        try:
            rows.extend(islice(self.rows(), count))
        except InputError:
            if not rows:
                raise
        return rows


def read_bytes(path: str | os.PathLike[str], limit: int) -> bytes:
    """Return a file's bytes, or say why not."""
    try:
        with open(path, "rb") as file:
            content = b"" if (size := os.fstat(file.fileno()).st_size) > limit else file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', error)}. Check the path.") from None
    if max(size, len(content)) > limit:
        raise InputError(
            f"{path} is larger than the limit of {limit // 2**20} MB. Merge equal rows with a count column, or "
            "check that it is the right file."
        )
    return content


def decode(name: str, content: bytes) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252, and make every line end with a line feed."""
    start = content[:400]
    encodings = [encoding for mark, encoding in _MARKS if content.startswith(mark)][:1]
    if not encodings and start.count(0) > len(start) / 4:
        encodings = ["utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"]
    for encoding in encodings or ("utf-8", "cp1252"):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return re.sub("\r\n?|[\x85\u2028\u2029]", "\n", text.replace("\ufeff", "").removesuffix("\x1a"))
    raise InputError(f"{name} is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8, or as an .xlsx workbook.")


def _kept(name: str, rows: Iterable[Row]) -> Iterator[Row]:
    for number, cells in rows:
        if number > MOST_ROWS:
            raise InputError(
                f"{name} has more than the limit of {MOST_ROWS:,} rows. Merge equal rows with a count column."
            )
        if any(cell != "" for cell in cells[MOST_COLUMNS:]):
            raise InputError(
                f"{name}, row {number}: more than the limit of {MOST_COLUMNS:,} columns. Put values down a column, "
                "not along a row."
            )
        if cells.count("") < len(cells):
            yield number, cells[:MOST_COLUMNS]


def _split(name: str, text: str, delimiter: str | None) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter or "\0", skipinitialspace=True)

    def numbered() -> Iterator[Row]:
        line = 1
        try:
            for cells in reader:
                # An unclosed quotation mark would swallow the rows after it as one cell.
                if reader.line_num > line and any(_holds_rows(cell, delimiter, len(cells)) for cell in cells):
                    raise csv.Error("a quoted cell runs over what look like further rows")
                if not (cells and cells[0].startswith("# ") and not cells[0].startswith("# of")):
                    yield line, [cell.strip() for cell in cells]
                line = reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"{name}, row {line}: {error}. Check its quotation marks.") from None

    return _kept(name, numbered())


def _holds_rows(cell: str, delimiter: str | None, width: int) -> bool:
    return any(
        line.count(delimiter or "\0") >= width - 2 and re.search(r"\d", line) and (delimiter or "") in line
        for line in cell.split("\n")[1:]
    )


def _cell(value: Any) -> Cell:
    if isinstance(value, Real) and not isinstance(value, bool):
        return "" if value != value else float(value)
    return "" if value is None else str(value).strip()


def _worksheets(name: str, content: bytes) -> list[Sheet]:
    import openpyxl

    def read(computed: bool) -> dict[str, list[Row]]:
        found = {}
        for sheet in openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed).worksheets:
            sheet.reset_dimensions()  # some programs record too small a range
            cells = ([_cell(value) for value in row] for row in sheet.iter_rows(values_only=True))
            found[sheet.title] = list(_kept(name, enumerate(cells, 1)))
        return found

    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(content)).infolist()) > _MOST_UNZIPPED:
            raise InputError(
                f"{name} unpacks to more than the limit of {_MOST_UNZIPPED // 2**20} MB. Save just the data as CSV."
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            sheets = read(computed=False)
            formulas = [
                (t, n, row, i)
                for t, rows in sheets.items()
                for n, row in rows
                for i, c in enumerate(row)
                if str(c).startswith("=")
            ]
            results = {title: dict(rows) for title, rows in read(computed=True).items()} if formulas else {}
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(f"{name} is not a readable .xlsx workbook ({error}). Save it again as .xlsx or CSV.") from None
    for title, number, row, i in formulas:  # one never calculated stays as text, and is refused as a number
        result = results[title].get(number, [])[i : i + 1]
        row[i] = result[0] if result and result[0] != "" else row[i]
    return [Sheet(f"{name}, sheet {title!r}", rows, title=title) for title, rows in sheets.items() if rows]


def _frame(frame: Any) -> Sheet:
    frame = frame.to_frame(frame.name or "value") if frame.ndim == 1 else frame
    frame = frame.reset_index(allow_duplicates=True) if any(frame.index.names) else frame
    values = frame.astype(object).where(frame.notna(), None).itertuples(index=False)
    header: Row = (
        0,
        [
            f"column {name}" if isinstance(name, int) and len(frame.columns) == 1 else str(name).strip()
            for name in frame.columns
        ],
    )
    return Sheet(
        "The DataFrame", [header, *_kept("The DataFrame", enumerate(([_cell(v) for v in row] for row in values), 1))]
    )


def sheets_of(source: Any, title: str | None = None) -> list[Sheet]:
    """Return the tables that a source might hold: its worksheets, or its text under each delimiter."""
    if hasattr(source, "iloc"):
        return [_frame(source)]
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Cannot read data from a {type(source).__name__}. Give a path or a DataFrame.")
    name, content = str(source), read_bytes(Path(source).expanduser(), MOST_BYTES)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old .xls or a password-protected workbook. Save it as plain .xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        sheets = _worksheets(name, content)
        chosen = [sheet for sheet in sheets if title is None or str(sheet.title).lower() == str(title).lower()]
        if sheets and not chosen:
            raise InputError(f"{name}: {unknown('sheet', title, [str(sheet.title) for sheet in sheets])}")
    else:
        text = decode(name, content)
        if text.count("\n") > MOST_ROWS:
            raise InputError(
                f"{name} has more than the limit of {MOST_ROWS:,} rows. Merge equal rows with a count column."
            )
        chosen = [Sheet(name, text, d) for d in (None, "\t", ";", ",", "|") if text.strip() and (d or "") in text]
    if not chosen:
        raise InputError(f"{name} is empty. It needs a header and a row for each value.")
    return chosen
