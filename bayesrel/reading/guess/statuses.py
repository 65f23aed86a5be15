"""The many ways to write a status."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from bayesrel.cells.entries import BLANK, Cell
from bayesrel.cells.labels import SURVIVOR_WORDS
from bayesrel.errors import RowError
from bayesrel.reading.layout import OTHER, UNSTATED, entry_of
from bayesrel.reading.options import Options

ONE_MEANS = {
    header: status
    for status, headers in {
        "failed": "event events eventobserved observed failed failure fail isfailed isfailure dead broke "
        "broken uncensored",
        "censored": "censored iscensored rightcensored suspended issuspended suspension runout survived",
    }.items()
    for header in headers.split()
}
"""Headers that settle what a 1, or a yes, stands for."""

_WORDS = {
    word: status
    for status, words in {
        "failed": "failed f nogo fail failure exact event observed broke broken dead uncensored",
        "censored": f"{SURVIVOR_WORDS} c s susp right rc pass passed go +",
        "left": "left l leftcensored lc",
        "interval": "interval i intervalcensored ic",
    }.items()
    for word in words.split()
}
_FLAGS = dict.fromkeys(("1", "true", "t", "yes", "y"), True) | dict.fromkeys(("0", "false", "no", "n"), False)
_MOST_ENTRIES = 1000  # that are looked at
_CODES = {"-1": "left", "0": "failed", "1": "censored", "2": "interval"}  # as in SurPyval and brms


def _entries(cells: Sequence[Cell]) -> set[str]:
    return {entry_of(cell) for cell in set(cells)}


def looks_like_status(cells: Sequence[Cell]) -> bool:
    """Tell whether an unnamed column follows one of the known conventions, and marks some units as censored."""
    words, has_blanks = _entries(list(dict.fromkeys(cells))[:_MOST_ENTRIES]) - {BLANK}, "" in cells
    if words in ({"*"}, {"x"}, {"+"}, {"c"}, {"1"}) and has_blanks:  # a mark beside some of the rows
        return True
    if "0" in words and len(words) > 1 and words <= _CODES.keys():
        return True
    if words <= _FLAGS.keys():
        return len({_FLAGS[word] for word in words}) == 2
    if not words <= _WORDS.keys():  # beside modes of failure, a whole word for a survivor is enough
        return bool(words.intersection(SURVIVOR_WORDS.split()))
    return len({_WORDS[w] for w in words} | {"failed"}) > 1 and (len(words) > 1 or has_blanks or len(min(words)) > 1)


def is_status_word(text: str) -> bool:
    """Tell whether some text is a known word for a status."""
    return entry_of(text) in _WORDS


def are_flags(entries: Iterable[str]) -> bool:
    """Tell whether some of a status column's entries are 0 and 1, or yes and no."""
    return any(entry in _FLAGS for entry in entries)


def are_statuses(cells: Sequence[Cell]) -> bool:
    """Tell whether every cell is a whole word for a status, which no other kind of column would hold."""
    return all(word in _WORDS and len(word) > 1 for word in _entries(cells))


def says_pass_or_fail(cells: Sequence[Cell]) -> bool:
    """Tell whether a status column is in the words of a pass-or-fail test."""
    return bool(_entries(cells) & {"pass", "passed", "go", "nogo"})


def _flag_meanings(flags: Mapping[str, bool], header: str, one_means: str | None, row: int) -> dict[str, str]:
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


def stated_meanings(options: Options) -> dict[str, str]:
    """Return the meanings that the user gave."""
    return {
        entry_of(float(w) if isinstance(w, int | float) else str(w)): status for w, status in options.statuses.items()
    }


def _convention(cells: Sequence[Cell], header: str, options: Options) -> dict[str, str]:
    """Decide, from all of a column's entries, which convention it follows."""
    words = _entries(cells)
    flags = _FLAGS | ({"f": False} if "t" in words else {})
    of_censoring = header in ("c", "cens", "censor", "censoring", "censored")
    meanings = {**_WORDS, BLANK: UNSTATED} | ({"none": "failed"} if of_censoring else {})
    if options.statuses:  # the option is for a convention of the user's own, so no code is guessed beside it
        return meanings | stated_meanings(options)
    has_codes = words <= _CODES.keys() and of_censoring
    if has_codes and ("-1" in words or {"0", "2"} <= words or (header == "c" and not options.one_means)):
        return _CODES
    if words - {BLANK} and words - {BLANK} <= flags.keys():
        first = next(i for i, cell in enumerate(cells) if cell != "")
        return _flag_meanings(flags, header, options.one_means, first)
    if {meanings.get(word) for word in words} == {UNSTATED, "failed"} and ONE_MEANS.get(header) == "failed":
        del meanings[BLANK]  # only the failures are marked, so a blank cannot be one too
    return meanings


def meanings_of(cells: Sequence[Cell], header: str, options: Options) -> dict[str, str]:
    """Return the meaning of each entry of a status column, as far as that is known."""
    words, convention = _entries(cells) | {OTHER}, _convention(cells, header, options)
    return {word: status for word, status in convention.items() if word in words}
