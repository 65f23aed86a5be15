"""Rows of cells, and how text is split into them."""

from __future__ import annotations

import csv
import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from bayesrel.cells.entries import Cell
from bayesrel.errors import InputError

MOST_BYTES = 100 * 2**20
MOST_ROWS = 2_000_000
MOST_COLUMNS = 1000
_LINE = re.compile(r".+\n?|\n")

type Row = tuple[int, list[Cell]]
"""A row's number as an editor shows it, and its cells. An empty cell is ``""``."""
type Merged = tuple[int, int, int]
"""The numbers of a merged cell's first and last rows, and its first column's position."""


@dataclass(frozen=True)
class Sheet:
    """One way to see a source as a table: a worksheet, a DataFrame, or text split at one delimiter."""

    name: str
    source: str | Sequence[Row]
    delimiter: str | None = None
    title: str | None = None
    hidden_rows: frozenset[int] = frozenset()
    percent_cells: frozenset[tuple[int, int]] = frozenset()
    sha256: str | None = None
    encoding: str | None = None

    @cached_property
    def rows(self) -> list[Row]:
        """The rows that are not empty."""
        return list(self._each_row())

    def _each_row(self) -> Iterator[Row]:
        return _split(self.name, self.source, self.delimiter) if isinstance(self.source, str) else iter(self.source)

    @property
    def is_frame(self) -> bool:
        """Whether it is a DataFrame, whose header is row 0."""
        return self.title is None and not isinstance(self.source, str)

    def head(self, count: int) -> list[Row]:
        """Return the first rows, as far as they can be split."""
        rows: list[Row] = []
        try:
            rows.extend(islice(self._each_row(), count))
        except InputError:
            if not rows:
                raise
        return rows


def worksheet(
    name: str,
    title: str,
    rows: list[Row],
    merged: Iterable[Merged],
    hidden: Iterable[int],
    percents: Iterable[tuple[int, int]] = (),
) -> Sheet:
    """Return a workbook's sheet, with each merged cell repeated down those of its rows that hold something."""
    numbers, by_number = [number for number, _ in rows], dict(rows)
    for first, last, position in merged:
        for cell in by_number.get(first, [])[position : position + 1]:
            for _, cells in rows[bisect_right(numbers, first) : bisect_right(numbers, last)]:
                cells += [""] * (position + 1 - len(cells))
                cells[position] = cell
    for _, cells in rows:
        while cells and cells[-1] == "":
            cells.pop()
    return Sheet(f"{name}, sheet {title!r}", rows, None, title, frozenset(hidden), frozenset(percents))


def cells_at(rows: Sequence[Row], position: int) -> list[Cell]:
    """Return a column's cells, which are empty where a row stops short."""
    return [cells[position] if position < len(cells) else "" for _, cells in rows]


def check_extent(name: str, row: int, column: int) -> None:
    """Refuse a cell that lies past the limits of size."""
    if row > MOST_ROWS:
        raise InputError(f"{name} has more than the limit of {MOST_ROWS:,} rows. Merge equal rows with a count column.")
    if column > MOST_COLUMNS:
        raise InputError(
            f"{name}, row {row}: more than the limit of {MOST_COLUMNS:,} columns. Put values down a column, not along "
            "a row."
        )


def kept(name: str, rows: Iterable[Row]) -> Iterator[Row]:
    """Yield the rows that are not empty, within the limits of size."""
    for number, cells in rows:
        too_wide = len(cells) > MOST_COLUMNS and any(cell != "" for cell in cells[MOST_COLUMNS:])
        if too_wide or number > MOST_ROWS:
            check_extent(name, number, len(cells))
        if cells.count("") < len(cells):
            yield number, cells[:MOST_COLUMNS]


def _split(name: str, text: str, delimiter: str | None) -> Iterator[Row]:
    lines: Iterable[str] = (found[0] for found in _LINE.finditer(text))  # lazily, as often only the first are wanted
    if delimiter == " ":
        lines = (line.replace("\t", " ").removesuffix("\n").strip(" ") + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter or "\0", skipinitialspace=True)

    def numbered() -> Iterator[Row]:
        line = 1
        try:
            for cells in reader:
                # An unclosed quotation mark would swallow the rows after it as one cell.
                if reader.line_num > line and any(_holds_rows(cell, delimiter, len(cells)) for cell in cells):
                    raise csv.Error("a quoted cell runs over what look like further rows")
                if not (cells and cells[0].startswith("# ") and not cells[0].startswith("# of")):
                    cells = _with_units_rejoined(cells) if delimiter == " " else cells
                    yield line, [cell.strip() for cell in cells]
                line = reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"{name}, row {line}: {error}. Check its quotation marks.") from None

    return kept(name, numbered())


def _with_units_rejoined(cells: list[str]) -> list[str]:
    """Keep ``Load (kN)`` as one header in a table that is split at spaces."""
    joined: list[str] = []
    for cell in cells:
        if joined and re.fullmatch(r"[(\[].*[)\]]", cell) and joined[-1][-1:].isalpha():
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def _holds_rows(cell: str, delimiter: str | None, width: int) -> bool:
    return any(
        line.count(delimiter or "\0") >= width - 2 and re.search(r"\d", line) and (delimiter or "") in line
        for line in cell.split("\n")[1:]
    )
