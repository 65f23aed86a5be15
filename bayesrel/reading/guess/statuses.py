"""The conventions for a status column: words, letters, 0/1 flags and numeric codes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from bayesrel.data.cells.entries import BLANK, SURVIVOR_WORDS, Cell
from bayesrel.errors import RowError
from bayesrel.reading.layout import OTHER, UNSTATED, entry_of
from bayesrel.reading.options import Options
from bayesrel.syntax import argument

ONE_MEANS = {
    header: status
    for status, headers in {
        "failed": "event events eventobserved observed failed failure fail isfailed isfailure dead broke "
        "broken uncensored",
        "censored": "censored iscensored rightcensored suspended issuspended suspension runout survived",
    }.items()
    for header in headers.split()
}
"""The status that 1 or yes means, under each header that makes it clear."""

_STATUS_WORDS = {
    word: status
    for status, words in {
        "failed": "failed f nogo fail failure exact event observed broke broken dead uncensored fracture fractured",
        "censored": f"{SURVIVOR_WORDS} c s susp right rc pass passed held go +",
        "left": "left l leftcensored lc",
        "interval": "interval i intervalcensored ic",
    }.items()
    for word in words.split()
}
_FLAGS = dict.fromkeys(("1", "true", "t", "yes", "y"), True) | dict.fromkeys(("0", "false", "no", "n"), False)
_MOST_ENTRIES = 1000  # distinct cells that are examined
_NUMERIC_CODES = {"-1": "left", "0": "failed", "1": "censored", "2": "interval"}  # as in SurPyval and brms


def _distinct_entries(cells: Sequence[Cell]) -> set[str]:
    return {entry_of(cell) for cell in set(cells)}


def looks_like_status(cells: Sequence[Cell]) -> bool:
    """Tell whether a column's cells follow a known convention for statuses, and mark some units as censored."""
    words, has_blanks = _distinct_entries(list(dict.fromkeys(cells))[:_MOST_ENTRIES]) - {BLANK}, "" in cells
    if words in ({"*"}, {"x"}, {"+"}, {"c"}, {"1"}) and has_blanks:  # a mark beside some of the rows
        return True
    if "0" in words and len(words) > 1 and words <= _NUMERIC_CODES.keys():
        return True
    if words <= _FLAGS.keys():
        return len({_FLAGS[word] for word in words}) == 2
    if not words <= _STATUS_WORDS.keys():  # the other words may be failure modes
        return bool(words.intersection(SURVIVOR_WORDS.split()))
    has_censored = any(_STATUS_WORDS[word] != "failed" for word in words)
    return has_censored and (len(words) > 1 or has_blanks or len(min(words)) > 1)  # one constant letter is not enough


def is_status_word(text: str) -> bool:
    """Tell whether some text is a known word for a status."""
    return entry_of(text) in _STATUS_WORDS


def are_flags(entries: Iterable[str]) -> bool:
    """Tell whether some of a status column's entries are 0 and 1, or yes and no."""
    return any(entry in _FLAGS for entry in entries)


def are_statuses(cells: Sequence[Cell]) -> bool:
    """Tell whether every cell is a status word of over one letter, which no other kind of column would hold."""
    return all(word in _STATUS_WORDS and len(word) > 1 for word in _distinct_entries(cells))


def says_pass_or_fail(cells: Sequence[Cell]) -> bool:
    """Tell whether a status column uses the words of a pass-or-fail test."""
    return bool(_distinct_entries(cells) & {"pass", "passed", "go", "nogo"})


def _flag_meanings(flags: Mapping[str, bool], header: str, one_means: str | None, row: int) -> dict[str, str]:
    """Return the status for each 0/1 flag. Raise `RowError` unless the header or `one_means` says what 1 is."""
    by_header = ONE_MEANS.get(header)
    if by_header and one_means and by_header != one_means:
        cause = f"the header says that 1 means {by_header}, and the option says {one_means}. Drop one of them."
        raise RowError(row, "status", cause)
    if not (one := by_header or one_means):
        raise RowError(
            row, "status",
            "a 0/1 column is ambiguous: 1 means censored in SciPy and failed in lifelines. Name the column 'event' "
            f"or 'censored', or give {argument('one_means', 'failed')} or {argument('one_means', 'censored')}.",
        )  # fmt: skip
    zero = "censored" if one == "failed" else "failed"
    return {word: one if flag else zero for word, flag in flags.items()}


def stated_meanings(options: Options) -> dict[str, str]:
    """Return the meanings that the user gave."""
    return {
        entry_of(float(w) if isinstance(w, int | float) else str(w)): status for w, status in options.statuses.items()
    }


def _convention(cells: Sequence[Cell], header: str, options: Options) -> dict[str, str]:
    """Infer a status column's convention from its entries and header, and return the meaning of each word in it."""
    words = _distinct_entries(cells)
    flags = _FLAGS | ({"f": False} if "t" in words else {})
    header_says_censoring = header in ("c", "cens", "censor", "censoring", "censored")
    meanings = {**_STATUS_WORDS, BLANK: UNSTATED}
    if header_says_censoring:
        meanings["none"] = "failed"
    if options.statuses:  # the user has a convention of their own, so no numeric code is guessed
        return meanings | stated_meanings(options)
    has_codes = words <= _NUMERIC_CODES.keys() and header_says_censoring
    if has_codes and ("-1" in words or {"0", "2"} <= words or (header == "c" and not options.one_means)):
        return _NUMERIC_CODES
    if words - {BLANK} and words - {BLANK} <= flags.keys():
        first = next(i for i, cell in enumerate(cells) if cell != "")
        return _flag_meanings(flags, header, options.one_means, first)
    if {meanings.get(word) for word in words} == {UNSTATED, "failed"} and ONE_MEANS.get(header) == "failed":
        del meanings[BLANK]  # only the failures are marked, so a blank cannot be one too
    return meanings


def meanings_of(cells: Sequence[Cell], header: str, options: Options) -> dict[str, str]:
    """Return the meaning of each entry of a status column, as far as that is known."""
    words, convention = _distinct_entries(cells) | {OTHER}, _convention(cells, header, options)
    return {word: status for word, status in convention.items() if word in words}
