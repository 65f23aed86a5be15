"""The many ways to write a status."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from bayesrel.cells.entries import Cell, refuse_formula
from bayesrel.errors import RowError
from bayesrel.reading.options import Options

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
