"""A column's cells as numbers, in either convention, and what counts as a missing one."""

from __future__ import annotations

import contextlib
import re
import shlex
from collections.abc import Callable, Sequence

import numpy as np

from bayesrel.errors import CONVERT_TIMES, RowError

type Cell = str | float
"""An empty cell is ``""``."""

BLANK = "(blank)"
"""What an option calls an empty cell."""
NAMED_MISSING = "(missing)"
"""What a cell becomes if it holds a word that the user named as missing."""

_MISSING = frozenset([NAMED_MISSING, *"nan #n/a n/a <na> nat null".split()])  # these are no one's label
_OPEN = _MISSING.union("* . na none inf +inf -inf infinity -infinity ∞ -∞".split())
_NO_READING = re.compile(r"[-–—*?/]+|MM?")  # as archives write one
_TIME = re.compile(r"\d{4}-\d\d|\d+/\d+/\d+|\d+:\d\d|-?\d+ (\w*second|minute|hour|day|week|month|year)s?\b")
_SPACES = " '\u2019\u00a0\u202f\u2009"
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{other}{_SPACES}]\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_PLAIN = {mark: re.compile(rf"[0-9{mark}eE+\n-]+") for mark in ".,"}
_CLEAN = {mark: str.maketrans(mark, ".", other + _SPACES) for mark, other in (".,", ",.")}


def unmark(cell: Cell) -> tuple[Cell, str | None]:
    """Split a value from the status that a trailing ``+``, or a leading ``>`` or ``<``, gives it."""
    if isinstance(cell, str) and len(cell) > 1:
        if cell[-1] == "+":
            return cell[:-1].strip(), "censored"
        if cell[0] in "<>":
            return cell[1:].strip(), "censored" if cell[0] == ">" else "left"
    return cell, None


def unmarked(cells: list[Cell]) -> list[Cell]:
    """Return a column's values without their marks of status."""
    with contextlib.suppress(TypeError):  # a workbook's numbers are not text
        text = "".join(cells)  # type: ignore[arg-type]
        if not any(mark in text for mark in "+<>"):
            return cells
    return [unmark(cell)[0] for cell in cells]


def _number(cell: Cell, mark: str) -> float | None:
    if not isinstance(cell, str):
        return cell
    cell = cell.replace("\u2212", "-")
    return float(cell.translate(_CLEAN[mark])) if _NUMBER[mark].fullmatch(cell) else None


def _in_bulk(cells: Sequence[Cell], mark: str) -> np.ndarray | None:
    """Read a column at once if every cell is a plain number, with no spaces or separators. Otherwise return None."""
    try:
        text = "\n".join(cells)  # type: ignore[arg-type]
        if not _PLAIN[mark].fullmatch(text):
            return None
        return np.fromiter(map(float, cells if mark == "." else (str(c).replace(",", ".") for c in cells)), float)
    except (TypeError, ValueError):
        return None


def are_plain(cells: Sequence[Cell]) -> bool:
    """Tell quickly whether a column holds nothing but the characters of numbers."""
    return not re.search(r"[^0-9.,+-]", "".join(cell for cell in set(cells) if isinstance(cell, str)))


def is_ambiguous(cell: Cell) -> bool:
    """Tell whether a cell is one number under a decimal point, and another under a comma."""
    first, second = (_number(cell, mark) for mark in ".,")
    return first is not None and second is not None and first != second


def last_digit(cell: Cell, mark: str) -> float:
    """Return the size of a number's last digit, as it was written."""
    text = cell.translate(_CLEAN[mark]) if isinstance(cell, str) else f"{cell:.15g}"
    digits, _, exponent = text.lower().partition("e")
    return 10.0 ** (min(int(exponent or 0), 300) - len(digits.partition(".")[2]))


def looks_numeric(cell: Cell) -> bool:
    """Tell whether a cell is a number under either convention."""
    return any(_number(unmark(cell)[0], mark) is not None for mark in ".,")


def _first_places(cells: Sequence[Cell]) -> dict[Cell, int]:
    """Return where each distinct cell first stands, in that order."""
    places = dict(zip(reversed(cells), range(len(cells) - 1, -1, -1), strict=True))
    return {cell: places[cell] for cell in dict.fromkeys(cells)}


def decimal_mark(cells: Sequence[Cell], delimiter: str | None, locate: Callable[[int], str]) -> str:
    """Decide from all of a table's numbers whether its decimal mark is a point or a comma."""
    filled = [cell for cell in dict.fromkeys(cells) if cell != ""]
    for mark, other in (".,", ",."):
        if _in_bulk(filled, mark) is not None and any(_number(cell, other) is None for cell in filled):
            return mark
    only: dict[str, int] = {}
    doubtful, large = [], False
    for cell, i in _first_places(cells).items():
        if isinstance(cell, str) and ("." in cell or "," in cell):
            fits = [mark for mark in ".," if _number(cell, mark) is not None]
            if len(fits) == 1:
                only.setdefault(fits[0], i)
            elif fits:
                doubtful.append(i)
        else:
            large = large or (_number(cell, ".") or 0) >= 100
    if len(only) == 2:
        first, second = sorted(only.values())
        raise RowError(
            second,
            "",
            f"{cells[second]!r} uses a different decimal mark from {cells[first]!r} ({locate(first)}). Use one "
            "throughout.",
        )
    if only or not doubtful or delimiter == ",":
        return next(iter(only), ".")
    # Only the likes of 1.234 are left: a decimal if the mark is the one usual with this delimiter, and sizes agree.
    usual = "," if delimiter == ";" else "."
    if all(usual in str(cells[i]) for i in doubtful) and not (
        large and max(_number(cells[i], usual) or 0 for i in doubtful) < 100
    ):
        return usual
    raise RowError(
        doubtful[0],
        "",
        f"{cells[doubtful[0]]!r} could have a decimal mark or a thousands separator. Give the decimal mark with "
        "decimal=',' or '.' (--decimal).",
    )


def is_open(cell: Cell) -> bool:
    """Tell whether a cell is empty, or marks an end that is not there."""
    text = str(cell)  # a DataFrame's infinity is a number, and no text
    return text == "" or text.casefold() in _OPEN or bool(_NO_READING.fullmatch(text))


def is_infinite(cell: Cell) -> bool:
    """Tell whether a cell is written as infinity."""
    return bool(re.search("inf|∞", str(cell), re.IGNORECASE))


def as_text(cell: Cell | np.number) -> str:
    """Write a cell, with no decimal point on a whole number."""
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def is_time(cell: Cell) -> bool:
    """Tell whether a cell is written as a date or a duration."""
    return isinstance(cell, str) and bool(_TIME.match(cell[:60]))


def labels(cells: Sequence[Cell]) -> np.ndarray:
    """Read a column as text, which is empty where an entry is missing."""
    text = {cell: as_text(cell)[:200] for cell in set(cells)}
    text |= {cell: "" for cell, label in text.items() if label.casefold() in _MISSING}
    return np.array([text[cell] for cell in cells], str)


def loosely(cells: Sequence[Cell], mark: str = ".") -> np.ndarray | None:
    """Read a column that plays no part as numbers, with NaN where a cell is empty. Return None if it holds text."""
    if (plain := _in_bulk(cells, mark)) is not None:
        return plain
    read: dict[Cell, float] = {}
    for cell in dict.fromkeys(cells):
        found = np.nan if is_open(cell) else _number(cell, mark)
        found = _number(cell, "," if mark == "." else ".") if found is None else found
        if found is None:
            return None
        read[cell] = found
    return np.array([read[cell] for cell in cells], float)


def numbers(cells: Sequence[Cell], field: str, mark: str, blank: float | None) -> np.ndarray:
    """Read a column of numbers. An empty cell is `blank`, or an error if that is None; so is an open end if NaN."""
    if (plain := _in_bulk(cells, mark)) is not None:
        return plain
    may_be_open = blank != blank
    read = {
        cell: blank if cell == "" or (may_be_open and is_open(cell)) else _number(cell, mark)
        for cell in dict.fromkeys(cells)
    }
    for cell in (cell for cell, value in read.items() if value is None):
        i = list(cells).index(cell)
        refuse_formula(i, field, cell)
        if is_time(cell):
            raise RowError(i, field, f"{str(cell)[:60]!r} is a date or a duration, not a number. {CONVERT_TIMES}")
        cause = "the cell is empty" if cell == "" else f"{str(cell)[:60]!r} is not a number"
        is_life = field == "value" and not may_be_open
        survivor = " A unit that did not fail needs the value it reached (in a table, 450+)." * is_life
        remedy = f"Correct it.{survivor}"
        if field == "value" and not re.match(r"(?!#).*\d", str(cell)):
            code = str(cell)[:60] or BLANK
            named = (
                f"If it stands for a value that is missing, give missing=[{code!r}] (--missing={shlex.quote(code)})."
            )
            remedy = f"{named} Otherwise correct it." + survivor * (not is_open(cell) or cell == "")
        raise RowError(i, field, f"{cause}. {remedy}")
    return np.fromiter(map(read.__getitem__, cells), float, len(cells))


def refuse_formula(index: int, field: str, cell: Cell) -> None:
    """Refuse a cell that is a formula with no result."""
    if str(cell).startswith("="):
        cause = f"the formula {str(cell)[:60]!r} was never calculated. Open the workbook in a spreadsheet, and save it."
        raise RowError(index, field, cause)
