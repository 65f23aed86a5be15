"""Reading the entries of a column: numbers in either convention, and the many ways to write a status."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from bayesrel.errors import RowError
from bayesrel.io.cells import Cell
from bayesrel.io.options import Options

ONE_MEANS = dict.fromkeys(
    (
        "event",
        "events",
        "eventobserved",
        "observed",
        "failed",
        "failure",
        "fail",
        "isfailed",
        "isfailure",
        "dead",
        "broke",
        "broken",
        "uncensored",
    ),
    "failed",
) | dict.fromkeys(
    ("censored", "iscensored", "rightcensored", "suspended", "issuspended", "suspension", "runout", "survived"),
    "censored",
)
"""Headers that settle what a 1, or a yes, stands for."""

_WORDS = {
    word: status
    for status, words in {
        "failed": "failed f nogo fail failure exact event observed broke broken dead uncensored",
        "censored": "censored c s suspended suspension susp right rightcensored rc survived survivor runout unfailed "
        "pass passed go intact nofailure didnotfail +",
        "left": "left l leftcensored lc",
        "interval": "interval i intervalcensored ic",
    }.items()
    for word in words.split()
}
_FLAGS = dict.fromkeys(("1", "1.0", "true", "t", "yes", "y"), True) | dict.fromkeys(
    ("0", "0.0", "false", "no", "n"), False
)
_SURVIVAL = {"censored", "suspended", "runout", "survived", "unfailed", "nofailure", "didnotfail", "intact"}
_SURVIVAL |= {"survivor", "suspension", "alive", "running", "working", "nobreak", "unbroken", "nogo", "nok"}
_CODES = {"-1": "left", "0": "failed", "1": "censored", "2": "interval"}  # as in SurPyval and brms
_OPEN = {
    "*",
    "na",
    "n/a",
    "nan",
    "inf",
    "+inf",
    "-inf",
    "infinity",
    "-infinity",
    "∞",
    "-∞",
    "null",
    "none",
    ".",
    "#n/a",
}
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


def looks_numeric(cell: Cell) -> bool:
    """Tell whether a cell is a number under either convention."""
    return any(_number(unmark(cell)[0], mark) is not None for mark in ".,")


def decimal_mark(cells: Sequence[Cell], delimiter: str | None, locate: Callable[[int], str]) -> str:
    """Decide from all of a table's numbers whether its decimal mark is a point or a comma."""
    for mark, other in (".,", ",."):
        if _in_bulk(cells, mark) is not None and any(_number(cell, other) is None for cell in cells):
            return mark
    only: dict[str, int] = {}
    doubtful, large = [], False
    for i, cell in enumerate(cells):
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
    return cell == "" or str(cell).casefold() in _OPEN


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
    values, may_be_open = [], blank != blank
    for i, cell in enumerate(cells):
        value = blank if cell == "" or (may_be_open and is_open(cell)) else _number(cell, mark)
        if value is None:
            refuse_formula(i, field, cell)
            cause = "the cell is empty" if cell == "" else f"{str(cell)[:60]!r} is not a number"
            survivor = " A unit that did not fail needs the value it reached, as in 450+." if field == "value" else ""
            raise RowError(i, field, f"{cause}. Correct it.{survivor}")
        values.append(value)
    return np.array(values, float)


def refuse_formula(index: int, field: str, cell: Cell) -> None:
    """Refuse a cell that is a formula with no result."""
    if str(cell).startswith("="):
        cause = f"the formula {str(cell)[:60]!r} was never calculated. Open the workbook in a spreadsheet, and save it."
        raise RowError(index, field, cause)


def _word(cell: Cell) -> str:
    return (
        re.sub(r"[\s_]|(?<=[a-z])-", "", cell.casefold().replace("\u2212", "-"))
        if isinstance(cell, str)
        else f"{cell:g}"
    )


def looks_like_status(cells: Sequence[Cell]) -> bool:
    """Tell whether an unnamed column seems to mark some units as censored."""
    words = {_word(cell).removesuffix(".0") for cell in set(cells)} - {""}
    if words in ({"*"}, {"x"}, {"+"}, {"c"}, {"1"}) and "" in cells:  # a mark beside some of the rows
        return True
    if "0" in words and len(words) > 1 and words <= _CODES.keys():
        return True
    if words & _SURVIVAL or {"pass", "fail"} <= {word.removesuffix("ed") for word in words}:
        return True
    if words <= _FLAGS.keys():
        return len({_FLAGS[word] for word in words}) == 2
    return (
        words <= _WORDS.keys()
        and len({_WORDS[w] for w in words} | {"failed"}) > 1
        and (len(words) > 1 or "" in cells or len(min(words)) > 1)
    )


def are_statuses(cells: Sequence[Cell]) -> bool:
    """Tell whether every cell is a whole word for a status, which no other kind of column would hold."""
    return all(word in _WORDS and len(word) > 1 for word in map(_word, set(cells)))


def says_pass_or_fail(cells: Sequence[Cell]) -> bool:
    """Tell whether a status column is in the words of a pass-or-fail test."""
    return any(_word(cell) in ("pass", "passed", "go", "nogo") for cell in set(cells))


def _flag_meanings(flags: Mapping[str, bool], header: str, one_means: str | None, row: int) -> dict[str, str | None]:
    settled = ONE_MEANS.get(header)
    if settled and one_means and settled != one_means:
        cause = f"the header says that 1 means {settled}, and the option says {one_means}. Drop one of them."
        raise RowError(row, "status", cause)
    if not (one := settled or one_means):
        raise RowError(
            row, "status",
            "a 0/1 column is ambiguous: 1 means censored in SciPy and failed in lifelines. Name the column 'event' "
            "or 'censored', or give one_means='failed' or 'censored' (--one-means).",
        )  # fmt: skip
    zero = "censored" if one == "failed" else "failed"
    return {word: one if flag else zero for word, flag in flags.items()}


def _meanings(spelled: Sequence[str], header: str, options: Options) -> dict[str, str | None]:
    """Decide, from all of a column's words, which convention it follows."""
    given = {_word(float(word) if isinstance(word, int) else word): status for word, status in options.statuses.items()}
    words = set(spelled) - set(given)
    flags = _FLAGS | ({"f": False} if "t" in words else {})
    of_censoring = header in ("c", "cens", "censor", "censoring", "censored")
    meanings: dict[str, str | None] = {**_WORDS, "": None} | ({"none": "failed"} if of_censoring else {})
    if given:  # the option is for a convention of the user's own, so no code is guessed beside it
        return meanings | given
    has_codes = words <= _CODES.keys() and of_censoring
    if has_codes and ("-1" in words or {"0", "2"} <= words or (header == "c" and not options.one_means)):
        return dict(_CODES)
    if words - {""} and words - {""} <= flags.keys():
        first = next(i for i, word in enumerate(spelled) if word)
        return _flag_meanings(flags, header, options.one_means, first)
    if {meanings.get(word) for word in words} == {None, "failed"} and ONE_MEANS.get(header) == "failed":
        del meanings[""]  # only the failures are marked, so a blank cannot be one too
    return meanings


def statuses(cells: Sequence[Cell], header: str, options: Options) -> list[str | None]:
    """Read a status column. An empty cell is None."""
    word_of = {cell: _word(cell).removesuffix(".0") for cell in set(cells)}
    spelled = [word_of[cell] for cell in cells]
    meanings = _meanings(spelled, header, options)
    if unknown := [word for word in dict.fromkeys(spelled) if word not in meanings]:
        row = spelled.index(unknown[0])
        refuse_formula(row, "status", cells[row])
        cause = (
            f"{str(cells[row])[:60]!r} is not a status"
            if unknown[0]
            else "the cell is empty, and its meaning is unclear"
        )
        example = "2=failed --status 1=censored, as in R" if set(unknown) == {"1", "2"} else f"{unknown[0]}=..."
        raise RowError(
            row, "status",
            f"{cause}. Use failed (F), censored (S), left or interval, or say which each of "
            f"{', '.join(map(repr, unknown[:8]))} means with statuses={{...}} (--status {example}).",
        )  # fmt: skip
    return [meanings[word] for word in spelled]
