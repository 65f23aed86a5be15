"""Reading the entries of a column: numbers in either convention, and the many ways to write a status."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

from bayesrel.errors import RowError
from bayesrel.io.cells import Cell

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
        "failed": "failed f fail failure exact event observed broke broken dead uncensored",
        "censored": "censored c s suspended suspension susp right rightcensored rc survived survivor runout unfailed +",
        "left": "left l leftcensored lc",
        "interval": "interval i intervalcensored ic",
    }.items()
    for word in words.split()
}
_FLAGS = dict.fromkeys(("1", "1.0", "true", "t", "yes", "y"), True) | dict.fromkeys(
    ("0", "0.0", "false", "no", "n"), False
)
_SURVIVAL = {"censored", "suspended", "runout", "survived", "unfailed", "nofailure", "didnotfail", "intact"}
_SPACES = " '\u2019\u00a0\u202f\u2009"
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{other}{_SPACES}]\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_CLEAN = {mark: str.maketrans(mark, ".", other + _SPACES) for mark, other in (".,", ",.")}


def unmark(cell: Cell) -> tuple[Cell, str | None]:
    """Split a value from the status that a trailing ``+``, or a leading ``>`` or ``<``, gives it."""
    if isinstance(cell, str) and len(cell) > 1:
        if cell[-1] == "+":
            return cell[:-1].strip(), "censored"
        if cell[0] in "<>":
            return cell[1:].strip(), "censored" if cell[0] == ">" else "left"
    return cell, None


def _number(cell: Cell, mark: str) -> float | None:
    if not isinstance(cell, str):
        return cell
    cell = cell.replace("\u2212", "-")
    return float(cell.translate(_CLEAN[mark])) if _NUMBER[mark].fullmatch(cell) else None


def looks_numeric(cell: Cell) -> bool:
    """Tell whether a cell is a number under either convention."""
    return any(_number(unmark(cell)[0], mark) is not None for mark in ".,")


def decimal_mark(cells: Sequence[Cell], delimiter: str | None, locate: Callable[[int], str]) -> str:
    """Decide from all of a table's numbers whether its decimal mark is a point or a comma."""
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


def numbers(cells: Sequence[Cell], field: str, mark: str, blank: float | None) -> list[float]:
    """Read a column of numbers. An empty cell is `blank`, or an error if that is None."""
    values = []
    for i, cell in enumerate(cells):
        value = blank if cell == "" else _number(cell, mark)
        if value is None:
            cause = "the cell is empty" if cell == "" else f"{str(cell)[:60]!r} is not a number"
            remedy = (
                "Open and save the workbook, so that it is calculated."
                if str(cell).startswith("=")
                else "Correct it, or delete the row."
            )
            raise RowError(i, field, f"{cause}. {remedy}")
        values.append(value)
    return values


def _word(cell: Cell) -> str:
    return re.sub(r"[\s_]|(?<=\w)-", "", cell.casefold()) if isinstance(cell, str) else f"{cell:g}"


def looks_like_status(cells: Sequence[Cell]) -> bool:
    """Tell whether an unnamed column seems to mark some units as censored."""
    words = {_word(cell) for cell in set(cells)} - {""}
    if words & _SURVIVAL or {"pass", "fail"} <= {word.removesuffix("ed") for word in words}:
        return True
    if words <= _FLAGS.keys():
        return len({_FLAGS[word] for word in words}) == 2
    return (
        words <= _WORDS.keys()
        and len({_WORDS[w] for w in words} | {"failed"}) > 1
        and (len(words) > 1 or "" in cells or len(min(words)) > 1)
    )


def statuses(cells: Sequence[Cell], header: str, one_means: str | None) -> list[str | None]:
    """Read a status column. An empty cell is None."""
    spelled = {cell: _word(cell) for cell in set(cells)}
    words, settled = set(spelled.values()), ONE_MEANS.get(header)
    flags = _FLAGS | ({"f": False} if "t" in words else {})
    meanings: dict[str, str | None] = {**_WORDS, "": None}
    first = next((i for i, cell in enumerate(cells) if spelled[cell] in flags), None)
    if first is not None and words - {""} <= flags.keys():
        if settled and one_means and settled != one_means:
            raise RowError(
                first,
                "status",
                f"the header says that 1 means {settled}, and the option says {one_means}. Drop one of them.",
            )
        if not (one := settled or one_means):
            raise RowError(
                first, "status",
                "a 0/1 column is ambiguous: 1 means censored in SciPy and failed in lifelines. Name the column 'event' "
                "or 'censored', or give one_means='failed' or 'censored' (--one-means).",
            )  # fmt: skip
        meanings = {
            word: one if flag else {"failed": "censored", "censored": "failed"}[one] for word, flag in flags.items()
        }
    elif "" in words and {meanings.get(word) for word in words} == {None, "failed"} and settled == "failed":
        del meanings[""]  # only the failures are marked, so a blank cannot be one too
    for i, cell in enumerate(cells):
        if spelled[cell] not in meanings:
            cause = (
                "the cell is empty, and its meaning is unclear" if cell == "" else f"{str(cell)[:60]!r} is not a status"
            )
            raise RowError(
                i, "status", f"{cause}. Use failed (F), censored (S), left or interval throughout, or only 0 and 1."
            )
    return [meanings[spelled[cell]] for cell in cells]
