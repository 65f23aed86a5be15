"""Parsing cells as numbers or as labels, whether they come from a file or from Python values."""

from __future__ import annotations

import contextlib
import re
import shlex
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from bayesrel.errors import CONVERT_TIMES, InputError, RowError
from bayesrel.syntax import argument, either
from bayesrel.text import key

# Parsing cells, with a decimal point or a decimal comma

type Cell = str | float
"""One entry of a table, as text or as a number. An empty cell is ``""``."""

BLANK = "(blank)"
"""The name of an empty cell in the options ``missing`` and ``statuses``."""
NAMED_MISSING = "(missing)"
"""The placeholder that replaces each missing-value code that the user named."""

_MISSING = frozenset([NAMED_MISSING, *"nan #n/a n/a <na> nat null".split()])  # never a real label
_OPEN = _MISSING.union("* . na none inf +inf -inf infinity -infinity ∞ -∞".split())
_DASHES = re.compile(r"[-–—*?/]+")  # or other symbols that stand in an empty cell
_NO_READING = ("M", "MM")  # data archives' marks for a missing reading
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


def split_mark(cell: Cell) -> tuple[Cell, str | None]:
    """Split a cell into its value and its status: censored for ``450+`` or ``>450``, left for ``<450``, else None."""
    if isinstance(cell, str) and len(cell) > 1:
        if cell[-1] == "+":
            return cell[:-1].strip(), "censored"
        if cell[0] in "<>":
            return cell[1:].strip(), "censored" if cell[0] == ">" else "left"
    return cell, None


def without_marks(cells: list[Cell]) -> list[Cell]:
    """Return cells without their censoring marks. If none has one, the same list may be returned."""
    with contextlib.suppress(TypeError):  # a workbook's numbers are not text
        text = "".join(cells)  # type: ignore[arg-type]
        if not any(mark in text for mark in "+<>"):
            return cells
    return [split_mark(cell)[0] for cell in cells]


def _number(cell: Cell, mark: str) -> float | None:
    """Parse one cell with this decimal mark. Return None if it is not a number."""
    if not isinstance(cell, str):
        return cell
    cell = cell.replace("\u2212", "-")
    return float(cell.translate(_CLEAN[mark])) if _NUMBER[mark].fullmatch(cell) else None


def _in_bulk(cells: Sequence[Cell], mark: str) -> np.ndarray | None:
    """Parse a column in one quick pass. Return None unless all cells are numbers with no spaces or separators."""
    try:
        text = "\n".join(cells)  # type: ignore[arg-type]
        if not _PLAIN[mark].fullmatch(text):
            return None
        return np.fromiter(map(float, cells if mark == "." else (str(c).replace(",", ".") for c in cells)), float)
    except (TypeError, ValueError):
        return None


def are_plain(cells: Sequence[Cell]) -> bool:
    """Tell quickly whether a column holds only digits, signs, points and commas."""
    return not re.search(r"[^0-9.,+-]", "".join(cell for cell in set(cells) if isinstance(cell, str)))


def is_ambiguous(cell: Cell) -> bool:
    """Tell whether a cell is one number under a decimal point, and another under a comma."""
    first, second = (_number(cell, mark) for mark in ".,")
    return first is not None and second is not None and first != second


def last_digit(cell: Cell, mark: str) -> float:
    """Return the place value of a number's last written digit, such as 0.01 for ``3.25``."""
    text = cell.translate(_CLEAN[mark]) if isinstance(cell, str) else f"{cell:.15g}"
    digits, _, exponent = text.lower().partition("e")
    return 10.0 ** (min(int(exponent or 0), 300) - len(digits.partition(".")[2]))


def looks_numeric(cell: Cell) -> bool:
    """Tell whether a cell is a number under either decimal mark, ignoring any censoring mark."""
    return any(_number(split_mark(cell)[0], mark) is not None for mark in ".,")


def decimal_mark(cells: Sequence[Cell], delimiter: str | None, locate: Callable[[int], str]) -> str:
    """Decide from all of a table's numbers whether its decimal mark is a point or a comma.

    Raise `RowError` if they conflict or are ambiguous. `locate` describes a cell's place, given its index.
    """
    filled = [cell for cell in dict.fromkeys(cells) if cell != ""]
    for mark, other in (".,", ",."):
        if _in_bulk(filled, mark) is not None and any(_number(cell, other) is None for cell in filled):
            return mark
    evidence: dict[str, Cell] = {}  # for each mark, the first cell that is a number only under that mark
    ambiguous, has_large = [], False
    for cell in filled:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            marks = [mark for mark in ".," if _number(cell, mark) is not None]
            if len(marks) == 1:
                evidence.setdefault(marks[0], cell)
            elif marks:
                ambiguous.append(cell)
        else:
            has_large = has_large or (_number(cell, ".") or 0) >= 100
    if len(evidence) == 2:
        first, second = evidence.values()
        cause = f"{second!r} uses a different decimal mark from {first!r} ({locate(cells.index(first))})."
        raise RowError(cells.index(second), "", f"{cause} Use one throughout.")
    if evidence or not ambiguous or delimiter == ",":
        return next(iter(evidence), ".")
    # Only numbers such as 1.234 are left. They are decimals if their mark is usual with this delimiter, unless that
    # would make them all small beside large whole numbers.
    usual = "," if delimiter == ";" else "."
    are_too_small = has_large and max(_number(cell, usual) or 0 for cell in ambiguous) < 100
    if all(usual in cell for cell in ambiguous) and not are_too_small:
        return usual
    raise RowError(
        cells.index(ambiguous[0]),
        "",
        f"{ambiguous[0]!r} could have a decimal mark or a thousands separator. Give the decimal mark with "
        f"{argument('decimal', ',')} or {argument('decimal', '.')}.",
    )


def is_placeholder(cell: Cell) -> bool:
    """Tell whether a cell is neither a finite number nor a label: it is empty, or holds ``NA``, ``--`` or the like."""
    text = str(cell)  # a DataFrame's infinity is a float
    return text == "" or text.casefold() in _OPEN or bool(_DASHES.fullmatch(text))


def is_open(cell: Cell) -> bool:
    """Tell whether a cell has no finite value: it is empty, or holds ``NA``, ``*``, ``--``, ``Inf`` or the like.

    Such a cell is called open, since at the end of an interval it leaves that end unbounded.
    """
    return cell in _NO_READING or is_placeholder(cell)


def is_infinite(cell: Cell) -> bool:
    """Tell whether a cell is written as infinity."""
    return bool(re.search("inf|∞", str(cell), re.IGNORECASE))


def as_text(cell: Cell | np.number) -> str:
    """Return a cell as text, with no decimal point on a whole number."""
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def is_time(cell: Cell) -> bool:
    """Tell whether a cell is written as a date or a duration."""
    return isinstance(cell, str) and bool(_TIME.match(cell[:60]))


def labels(cells: Sequence[Cell]) -> np.ndarray:
    """Return a column as an array of text, with ``""`` for each missing entry."""
    text = {cell: as_text(cell)[:200] for cell in set(cells)}
    text |= {cell: "" for cell, label in text.items() if label.casefold() in _MISSING}
    return np.array([text[cell] for cell in cells], str)


def try_numbers(cells: Sequence[Cell], mark: str = ".") -> np.ndarray | None:
    """Parse a column as numbers under either decimal mark, with NaN for open cells. Return None if it holds text."""
    if (plain := _in_bulk(cells, mark)) is not None:
        return plain
    read: dict[Cell, float] = {}
    for cell in dict.fromkeys(cells):
        found = np.nan if is_open(cell) else _number(cell, mark)
        if found is None:
            found = _number(cell, "," if mark == "." else ".")
        if found is None:
            return None
        read[cell] = found
    return np.array([read[cell] for cell in cells], float)


def numbers(cells: Sequence[Cell], field: str, mark: str, blank: float | None) -> np.ndarray:
    """Parse a column of numbers with the decimal `mark`, and raise `RowError` at the first cell that is not one.

    An empty cell becomes `blank`, or is an error if `blank` is None. If `blank` is NaN, every open cell, such as
    ``NA`` or ``Inf``, becomes NaN too. `field` is the column's role, for the error.
    """
    if (plain := _in_bulk(cells, mark)) is not None:
        return plain
    may_be_open = blank != blank
    parsed = {
        cell: blank if cell == "" or (may_be_open and is_open(cell)) else _number(cell, mark)
        for cell in dict.fromkeys(cells)
    }
    for cell, value in parsed.items():
        if value is None:
            refuse_formula(cells.index(cell), field, cell)
            raise RowError(cells.index(cell), field, _why_not_a_number(str(cell), field, may_be_open))
    return np.fromiter(map(parsed.__getitem__, cells), float, len(cells))


def _why_not_a_number(cell: str, field: str, may_be_open: bool) -> str:
    """Say what is wrong with a cell that should be a number, and how to correct it."""
    if is_time(cell):
        return f"{cell[:60]!r} is a date or a duration, not a number. {CONVERT_TIMES}"
    cause = "the cell is empty" if cell == "" else f"{cell[:60]!r} is not a number"
    remedy = "Correct it."
    if field == "value" and not re.match(r"(?!#).*\d", cell):
        code = cell[:60] or BLANK
        remedy = (
            "If it stands for a value that is missing, give "
            f"{either(f'missing=[{code!r}]', f'--missing={shlex.quote(code)}')}. "
            "Otherwise correct it."
        )
    if field == "value" and not may_be_open and (cell == "" or not is_open(cell)):
        remedy += " A unit that did not fail needs the value it reached (in a table, 450+)."
    return f"{cause}. {remedy}"


def refuse_formula(index: int, field: str, cell: Cell) -> None:
    """Raise `RowError` if a cell is a spreadsheet formula that was never calculated."""
    if str(cell).startswith("="):
        cause = f"the formula {str(cell)[:60]!r} was never calculated. Open the workbook in a spreadsheet, and save it."
        raise RowError(index, field, cause)


# Comparing labels

SURVIVOR_WORDS = (
    "censored suspended suspension rightcensored survived survivor runout unfailed intact nofailure didnotfail "
    "running stillrunning nobreak unbroken"
)
"""Unabbreviated words for a unit that did not fail. They may appear in a column of failure modes."""


def is_empty(column: np.ndarray) -> np.ndarray:
    """Return a mask of the missing entries in a column of text or of numbers."""
    return column == "" if column.dtype.kind == "U" else ~np.isfinite(column)


def _as_number(label: str) -> str:
    """Normalise a numeric label: drop the ``.0`` of a whole number, and use a decimal point."""
    return re.sub(r"[.,]0+$", "", label).replace(",", ".")


def two_spellings(labels: Iterable[str]) -> tuple[str, str] | None:
    """Return the first two labels that differ only in letter case or spacing."""
    seen: dict[str, str] = {}
    for label in dict.fromkeys(labels):
        if (first := seen.setdefault(key(label), label)) != label:
            return first, label
    return None


def unify_spellings(labels: Sequence[str]) -> list[str]:
    """Replace labels that differ only in letter case or spacing by their commonest spelling."""
    usual: dict[str, str] = {}
    spellings = {label: usual.setdefault(key(label), label) for label, _ in Counter(labels).most_common()}
    return [spellings[label] for label in labels]


def stray_word(labels: Iterable[str]) -> str | None:
    """Return the first entry that is not a number, if most of the distinct entries are numbers."""
    distinct = [label for label in dict.fromkeys(labels) if label]
    words = [label for label in distinct if not looks_numeric(label)]
    return words[0] if words and 2 * len(words) < len(distinct) else None


def lose_spelling_as_numbers(labels: Iterable[str], numbers: Iterable[float]) -> bool:
    """Tell whether reading labels as numbers would change their spelling, as it does for 007 or 24.10."""
    pairs = zip(labels, numbers, strict=True)
    return any(looks_numeric(label) and _as_number(label) != f"{number:.15g}" for label, number in pairs)


def equal_as_numbers(labels: Iterable[str], numbers: Iterable[float]) -> tuple[str, str] | None:
    """Return the first two different labels that were read as the same number, such as 24.1 and 24.10."""
    seen: dict[float, str] = {}
    for label, number in zip(labels, numbers, strict=True):
        first = seen.setdefault(number, label)
        if looks_numeric(first) and looks_numeric(label) and _as_number(first) != _as_number(label):
            return first, label
    return None


# Converting Python values to cells, so that they get the same checks as a file's cells

_NUMERIC = "iuf"  # NumPy's kinds of integer and float
_NOTHING = ("NoneType", "NAType", "NaTType", "MaskedConstant")  # by name, so that pandas need not be loaded


def as_cell(value: Any) -> Cell:
    """Turn an entry of a workbook, a table or a list into a cell. A date or a duration becomes text."""
    if isinstance(value, str):
        return value.strip()
    if type(value).__name__ in _NOTHING:
        return ""
    if isinstance(value, np.datetime64 | np.timedelta64):  # NumPy counts a duration among the integers
        return "" if np.isnat(value) else str(value)
    if isinstance(value, np.ndarray) and not value.ndim:
        return as_cell(value[()])
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        try:
            return "" if value != value else float(value)
        except OverflowError:
            return np.inf
    return str(value).strip()


def as_array(values: Any, name: str) -> np.ndarray:
    """Return a float array, with NaN for masked entries, if the input is numeric. Otherwise keep its entries."""
    try:
        array = np.asanyarray(values)
    except ValueError:
        raise InputError(f"{name} must be a flat list of numbers, and it holds lists.") from None
    if array.dtype.kind in _NUMERIC:
        return np.array(np.ma.filled(array.astype(float), np.nan))
    # NumPy would turn the numbers and the NaNs in a list that also has text into text.
    return np.array(values, object) if isinstance(values, list | tuple) else array


def as_numbers(array: np.ndarray, field: str, blank: float | None) -> np.ndarray:
    """Read a flat array from `as_array` as numbers. A numeric array is returned as it is, NaN included.

    In any other array, a missing entry becomes `blank`, or is an error if `blank` is None.
    """
    if array.dtype.kind in _NUMERIC:
        return array
    cells = [as_cell(entry) for entry in array]
    mark = decimal_mark(cells, None, lambda index: f"row {index + 1}")
    return numbers(cells, field, mark, blank)


def as_column(array: np.ndarray) -> np.ndarray:
    """Read a flat array from `as_array` as numbers if it holds them, and otherwise as labels.

    A column that is wholly text stays text even if it is all digits, since the user chose that type.
    """
    if array.dtype.kind in _NUMERIC:
        return array
    cells = [as_cell(entry) for entry in array]
    found = try_numbers(cells) if any(isinstance(cell, float) for cell in cells) else None
    return labels(cells) if found is None else found
