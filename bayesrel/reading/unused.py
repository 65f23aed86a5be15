"""Warnings about reading options that had no effect on any table."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from bayesrel.cells import entries
from bayesrel.cells.entries import BLANK
from bayesrel.cells.missing import Missing
from bayesrel.reading.guess.headers import heading_of
from bayesrel.reading.guess.statuses import are_flags, stated_meanings
from bayesrel.reading.layout import OTHER
from bayesrel.reading.missing import with_codes_marked
from bayesrel.reading.options import DATES, TIMES, Options, written
from bayesrel.reading.table import DataTable
from bayesrel.samples.sample import Sample
from bayesrel.text import in_a_list, key


class _Need(NamedTuple):
    """What an option needs in order to have an effect: a test that a table `has` it, and what it `lacks` if not."""

    has: Callable[[DataTable, Any], bool]
    lacks: str


def _has_column(table: DataTable, name: str) -> bool:
    """Tell whether a name matches one of the table's columns, as `ignore` would match it."""
    columns = [*table.layout.columns, *filter(None, [table.layout.stacked])]
    return any(heading_of(each.position, each.header, Options(ignore=[name])).role == "ignored" for each in columns)


def _status_entries(table: DataTable) -> set[str]:
    return {entry for column in table.layout.having("status") for entry in column.meanings or ()}


def _has_status(table: DataTable, word: Any) -> bool:
    """Tell whether a key of `statuses` matches an entry of the status column."""
    (entry,) = stated_meanings(Options(statuses={word: "failed"}))
    return entry in _status_entries(table) or (entry == OTHER and bool(table.layout.having("status")))


def _has_label(table: DataTable, name: Any) -> bool:
    """Tell whether a name for a side matches a column of labels, the sheet's title or a header."""
    in_headers = (heading_of(0, each.header, Options(stress=name)).side for each in table.layout.having("value"))
    return bool(table.layout.having("sample")) or key(table.sheet.title) == key(name) or "stress" in in_headers


def _has_code(table: DataTable, codes: Sequence[str | float]) -> bool:
    """Tell whether any of the missing-value codes occurs. A blank and ``(none)`` always count as used."""
    missing = Missing.of(codes)
    if BLANK in missing.words or not missing.may_guess:
        return True
    return any(entries.NAMED_MISSING in cells for _, cells in with_codes_marked(table).rows)


_COLUMN = _Need(_has_column, "no such column")
_LABEL = _Need(_has_label, "no such label, header or sheet")
_WORKBOOK = _Need(lambda table, _: table.sheet.title is not None, "no sheets, as only a workbook has")
_TEXT = _Need(lambda table, _: table.sheet.encoding is not None, "no text to split or decode, as only a text file has")
_NEEDS = {
    "strength": _LABEL,
    "stress": _LABEL,
    "ignore": _COLUMN,
    "keep": _COLUMN,
    "labels": _COLUMN,
    "wide": _Need(lambda table, is_wide: bool(table.layout.stacked) or not is_wide, "only one column of values a side"),
    "statuses": _Need(_has_status, "no such status"),
    "one_means": _Need(lambda table, _: are_flags(_status_entries(table)), "no status of 0 or 1"),
    "observed_until": _Need(lambda table, _: bool(table.layout.having("end_date")), "no lives between two dates"),
    "date_order": _Need(
        lambda table, _: any(c.type == "date" for c in table.layout.having(*DATES, *TIMES)), "no dates that are read"
    ),
    "time_format": _Need(lambda table, _: bool(table.layout.having(*DATES, "time")), "no one column of dates to read"),
    "missing": _Need(_has_code, "no such code"),
    "separator": _TEXT,
    "encoding": _TEXT,
    "sheet": _WORKBOOK,
    "hidden_rows": _WORKBOOK,
    "skip_rows": _Need(lambda table, row: row <= table.sheet.rows[-1][0], "no such row"),
}
"""The other options always apply, or stop the reading if they cannot."""


def _given_entries(options: Options) -> Iterator[tuple[str, Any]]:
    """Yield the name and value of each option that is given, or each entry of one that lists several."""
    for name in _NEEDS:
        given = getattr(options, name)
        if name == "skip_rows":
            given = max(given, default=None)  # if the last row exists, so do the others
        if name == "missing" and given:  # a list of codes counts as used if any one of them occurs
            yield name, tuple(given)
        elif isinstance(given, list | tuple) or name == "statuses":
            yield from ((name, entry) for entry in given)
        elif given is not None:
            yield name, given


def options_used(table: DataTable, options: Options) -> frozenset[tuple[str, Any]]:
    """Return the entries of the options that have an effect on a table."""
    return frozenset((name, entry) for name, entry in _given_entries(options) if _NEEDS[name].has(table, entry))


def _described(name: str, entry: Any, options: Options) -> str:
    """Describe one entry of an option, for the start of a message."""
    if name == "statuses":
        return f"The meaning that statuses (--status) gives {entry!r}"
    if name in ("wide", "missing"):
        return f"{name} (--{name})"
    return written(name, [entry] if isinstance(getattr(options, name), list | tuple) else entry)


def warn_of_unused(options: Options, samples: Sequence[Sample]) -> None:
    """Warn of each entry of the options that had no effect on any of these samples' tables."""
    sources = [sample.source for sample in samples if sample.source]
    names = list(dict.fromkeys(source.name for source in sources))
    for name, entry in _given_entries(options):
        if sources and not any((name, entry) in source.options_used for source in sources):
            tables = f"{in_a_list(names)} {'has' if len(names) == 1 else 'have'}"
            warnings.warn(
                f"{_described(name, entry, options)} was not used: {tables} {_NEEDS[name].lacks}.", stacklevel=3
            )
