"""Sheets of raw cells, the splitting of delimited text into them, and the limits on their size."""

from __future__ import annotations

import csv
import io
import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import islice

from bayesrel.data.cells.entries import Cell
from bayesrel.errors import InputError

MOST_BYTES = 100 * 2**20
MOST_ROWS = 2_000_000
MOST_COLUMNS = 1000
PREVIEW_ROWS = 500
"""How many rows are used to guess what a column holds."""
_MOST_SHARED = 2**16  # distinct cells whose text is stored only once
_MOST_COMMENTS = 3  # comment lines that are searched for a header or units
_COMMENT = re.compile(r'^ *(?:#|"?# (?!of ).*)$', re.MULTILINE)  # "# of units" is a header
_PIECE = re.compile(r"(?s:.{1,65536}).*\n?")

type Row = tuple[int, list[Cell]]
"""A row's number as an editor shows it, and its cells. An empty cell is ``""``."""
type Merged = tuple[int, int, int]
"""The numbers of a merged cell's first and last rows, and its first column's position."""


@dataclass(frozen=True)
class Sheet:
    """A grid of raw cells: a worksheet, a DataFrame, or a text file split at one delimiter.

    `source` is the text or the rows. Only a worksheet has a `title`, `hidden_rows` and `percent_cells`, which are
    pairs of a row's number and a column's position.
    """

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
        """Return up to `count` first rows, stopping early at one that cannot be split."""
        rows: list[Row] = []
        try:
            rows.extend(islice(self._each_row(), count))
        except InputError:
            if not rows:
                raise
        return rows

    def comments_above(self, row: Row) -> list[Row]:
        """Return the last few comment lines above a row, split into cells.

        The leading # is dropped, unless the table is split at spaces and the comment is one cell shorter than the row.
        The # is then the first column's header.
        """
        lines = self.source.split("\n", row[0])[: row[0] - 1] if isinstance(self.source, str) else []
        comments = [(number, line) for number, line in enumerate(lines, 1) if _COMMENT.match(line) and line.strip("# ")]
        found = []
        for number, line in comments[-_MOST_COMMENTS:]:
            cells = [cell for _, own in _split("", line.lstrip("# "), self.delimiter) for cell in own]
            hash_is_a_header = self.delimiter == " " and len(cells) + 1 == len(row[1])
            found.append((number, ["#", *cells] if hash_is_a_header else cells))
        return found

    def header_cells(self, number: int) -> list[Cell]:
        """Return the cells of the row with this number, even if it is a comment."""
        below = [row for row in self.head(number + 1) if row[0] >= number][:1]
        if not below:
            return []
        return dict([*below, *self.comments_above(below[0])]).get(number, [])


def worksheet(
    name: str,
    title: str,
    rows: list[Row],
    merged: Iterable[Merged],
    hidden: Iterable[int],
    percents: Iterable[tuple[int, int]] = (),
) -> Sheet:
    """Build a workbook's sheet, copying each merged cell into the non-empty rows that it spans."""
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
    try:
        return [cells[position] for _, cells in rows]
    except IndexError:
        return [cells[position] if position < len(cells) else "" for _, cells in rows]


def check_extent(name: str, row: int, column: int) -> None:
    """Raise `InputError` if a row's or a column's number exceeds the limit."""
    if row > MOST_ROWS:
        raise InputError(f"{name} has more than the limit of {MOST_ROWS:,} rows. Merge equal rows with a count column.")
    if column > MOST_COLUMNS:
        raise InputError(
            f"{name}, row {row}: more than the limit of {MOST_COLUMNS:,} columns. Put values down a column, not along "
            "a row."
        )


def non_empty_rows(name: str, rows: Iterable[Row]) -> Iterator[Row]:
    """Yield the rows that are not empty, and check the limits on size."""
    for row in rows:
        number, cells = row
        if number > MOST_ROWS or len(cells) > MOST_COLUMNS:
            check_extent(name, number, len(cells) if set(cells[MOST_COLUMNS:]) - {""} else 1)
            row = number, cells[:MOST_COLUMNS]
        if any(cells) or 0 in cells:  # the number 0 is not empty
            yield row


def _lines(text: str) -> Iterator[str]:
    """Yield a text's lines lazily, as often only the first are needed. Comments become empty lines."""
    for piece in _PIECE.finditer(text):
        yield from io.StringIO(_COMMENT.sub("", piece[0]) if "#" in piece[0] else piece[0], newline="\n")


def _split(name: str, text: str, delimiter: str | None) -> Iterator[Row]:
    """Yield the non-empty rows of a text. With no `delimiter`, each line is one cell."""
    lines = _lines(text)
    if delimiter == " ":
        lines = (line.replace("\t", " ").removesuffix("\n").strip(" ") + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter or "\0", skipinitialspace=True)
    has_units_apart = delimiter == " " and ("(" in text or "[" in text)

    def numbered() -> Iterator[Row]:
        line, stripped = 1, lru_cache(_MOST_SHARED)(str.strip)  # equal cells share their memory
        try:
            for cells in reader:
                # An unclosed quotation mark would swallow the rows after it as one cell.
                if reader.line_num > line and any(_holds_rows(cell, delimiter, len(cells)) for cell in cells):
                    raise csv.Error("a quoted cell runs over what look like further rows")
                if has_units_apart:
                    cells = _with_units_rejoined(cells)
                yield line, list(map(stripped if len(cells) > 3 else str.strip, cells))
                line = reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"{name}, row {line}: {error}. Check its quotation marks.") from None

    return non_empty_rows(name, numbered())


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
    """Tell whether the later lines of a quoted cell look like rows of data."""
    return any(
        line.count(delimiter or "\0") >= width - 2 and re.search(r"\d", line) and (delimiter or "") in line
        for line in cell.split("\n")[1:]
    )
