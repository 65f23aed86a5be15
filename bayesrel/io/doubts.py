"""Signs that a table is being misread, each of which stops the reading."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

from bayesrel.errors import InputError
from bayesrel.io.cells import Cell, Row
from bayesrel.io.entries import looks_like_status
from bayesrel.io.headers import SYNONYMS, Column, Header, cells_in

_SUMMARY = re.compile(
    r"(total|sum|mean|average|avg|median|min(imum)?|max(imum)?|sd|std\.? ?(dev)?|stdev|standard deviation)\W*",
    re.IGNORECASE,
)


def _is_numbering(cells: Sequence[Cell]) -> bool:
    """Tell whether cells count upward by one, perhaps starting again for the second sample."""
    numbers = [float(cell) for cell in cells if re.fullmatch(r"[0-9]+(\.0)?", str(cell))]
    steps = [later - earlier for earlier, later in pairwise(numbers)]
    return steps.count(1) >= max(2, len(steps) - 1)


def _doubtful_columns(
    header: Header, rows: Sequence[Row], used: Sequence[Column], unread: Sequence[Column]
) -> Iterator[tuple[Column, str]]:
    """Yield columns that may mean something other than they are taken to, with the doubt and a remedy."""
    missing = [name for name in ("status", "count", "removed", "upper") if all(c.field != name for c in used)]
    words = {word: name for name in missing for word in (name, *SYNONYMS[name].split()) if len(word) > 4}
    for column in unread:
        if column.field is None and column.name not in ("county", "country"):
            for close in difflib.get_close_matches(column.name, words, 1, 0.8):
                yield column, f"did you mean {close!r}? Rename it"
        if "status" in missing and looks_like_status(cells_in(rows, column)):
            yield (
                column,
                "it looks like a status, but its header does not say so. Name it 'status', 'event' or 'censored'",
            )
    for column in (c for c in used if c.field in ("count", "removed", "upper") and c.rank < 3):
        if column.rank == 1 or (column.field == "count" and _is_numbering(cells_in(rows, column))):
            yield column, f"it may or may not be the {column.field}. If it is, name it {column.field!r}"


def check_unread(header: Header, rows: Sequence[Row], used: Sequence[Column], label: Column | None) -> None:
    """Refuse a table whose headers, or whose unread cells, suggest that it is being misread."""
    name, delimiter, width = header.sheet.name, header.sheet.delimiter, len(header.columns)
    for number, cells in rows:
        if delimiter and any(cell != "" for cell in cells[width:]):
            raise InputError(
                f"{name}, row {number}: there are more cells than the header's {width}. If a number or a note holds "
                f"the delimiter {delimiter!r}, put it in quotation marks; otherwise give the column a header."
            )
    read = {column.position for column in used}
    beyond = [Column(i, "", "", None, None, 0, None) for i in range(width, max(len(cells) for _, cells in rows))]
    skipped = read | ({label.position} if label else set())
    unread = [c for c in (*header.columns, *beyond) if c.position not in skipped and c.field != "ignored"]
    for column, doubt in _doubtful_columns(header, rows, used, unread):
        ignore = f"ignore=[{column}] (--ignore)" if column.header else "a header and the ignore option"
        raise InputError(f"{name}, row {max(header.row, 1)}, column {column}: {doubt}, or leave it out with {ignore}.")
    for column in unread:
        after_number = not column.header and delimiter == "," and column.position - 1 in read
        for (number, _), cell in zip(rows, cells_in(rows, column), strict=True):
            place = f"{name}, row {number}, column {column}"
            if after_number and str(cell).replace(".", "").isdigit():
                raise InputError(f"{place}: a number has no header. If a comma split it, put it in quotation marks.")
            if label is None and isinstance(cell, str) and _SUMMARY.fullmatch(cell):
                raise InputError(f"{place}: {cell!r} looks like a summary, not a unit. Delete the row.")
