"""How one side's values are arranged: in one column, a column for each status or batch, counts, or two ends."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from bayesrel.cells import entries, times
from bayesrel.errors import InputError
from bayesrel.reading.guess.contents import Content
from bayesrel.reading.guess.headers import NAMED, START_NAMES, SYNONYMS, Heading
from bayesrel.reading.guess.sheets import Header
from bayesrel.reading.guess.statuses import ONE_MEANS
from bayesrel.reading.guess.values import (
    STATUS_HEADERS,
    NoValuesError,
    could_be_values,
    details_of,
    value_column,
    with_details,
)
from bayesrel.reading.guess.wide import is_series, summary_columns
from bayesrel.reading.layout import Column
from bayesrel.reading.options import DATES, TALLIES, Options, choose, leave_out

_CONDITION_REPEATS = 3  # a column whose values recur this often on average is a condition


def _columns_by_status(header: Header) -> dict[str, Heading]:
    """Return the numeric columns whose header is a status. They hold values or counts of units with that status."""
    found: dict[str, Heading] = {}
    for column in header.columns:
        is_numeric = header.has_numbers(column) or set(column.cells(header.preview)) == {""}
        for status, pattern in STATUS_HEADERS.items():
            if is_numeric and not column.is_left_out and re.fullmatch(f"(?:n|num|number)?{pattern}", column.name):
                found.setdefault(status, column)
    return found


def _values_by_status(header: Header, by_status: dict[str, Heading]) -> list[Column]:
    """Return the columns of a table with a column of values for each status, and perhaps a count beside each."""
    ordered = sorted(by_status.items(), key=lambda item: item[1].position)
    counts = [c for c in header.columns if c.role == "count" or "count" in c.words or "qty" in c.words]
    offset = -1 if counts and counts[0].position < ordered[0][1].position else 1  # from each column to its counts
    columns = []
    for status, column in ordered:
        beside = [c for c in counts if c.position == column.position + offset and not c.is_left_out]
        columns.append(column.as_column("value", status=status))
        columns += [c._replace(role="count", rank=NAMED).as_column("count", status=status) for c in beside]
    return columns


def _failures_among(header: Header, trials: Heading) -> Heading | None:
    """Find the column that counts the failures among `trials`: by its header, or as its share rises with a load."""
    tested = header.content(trials)
    if not tested.is_whole or tested.is_numbering or tested.has_blanks or not tested.filled.all():
        return None
    others = [header.content(c) for c in header.columns if c.position != trials.position and not c.is_left_out]
    others = [each for each in others if each.numbers is not None and not each.has_blanks]
    for each in others:
        if each.is_whole and (each.filled <= tested.filled).all() and each.column.role in (None, "status"):
            shares, loads = each.filled / tested.filled, (other.filled for other in others if other is not each)
            varies = shares.size > 2 and np.ptp(shares) > 0 and not each.is_numbering
            rises = varies and any((np.diff(shares[np.argsort(load)]) >= 0).all() for load in loads)
            if rises or ONE_MEANS.get(each.column.name) == "failed":
                return each.column
    return None


def _tallies(header: Header, by_status: dict[str, Heading], has_values: bool, are_flags: bool) -> dict[str, Heading]:
    """Return, by role, the columns that count each row's units by outcome."""
    if named := {role: column for role in TALLIES if (column := header.pick(role))}:
        return named
    are_counts = has_values and "failed" in by_status and all(header.content(c).is_whole for c in by_status.values())
    if are_counts and (header.pick("tested") or len(by_status) > 1 or (not are_flags and header.pick("count"))):
        return {role: by_status[status] for role, status in TALLIES.items() if status in by_status}
    trials = [c for c in header.columns if c.role == "tested" or (not c.role and c.name in SYNONYMS["tested"].split())]
    failures = _failures_among(header, trials[0]) if trials else None
    return {"failed": failures, "tested": trials[0]} if failures else {}


def _with_tallies(header: Header, tallies: dict[str, Heading], taken: Sequence[Heading]) -> list[Column]:
    """Return the columns of a table whose rows count the failures, and the survivors or the units tested."""
    value = value_column(header, [*taken, *tallies.values()])
    columns = with_details(header, value, [c for c in header.columns if c not in tallies.values()])
    if count := next((column for column in columns if column.role == "count"), None):
        raise InputError(
            f"{header.place(header.columns[count.position])}: beside a count of failures it could be the units tested. "
            f"If so, give {choose('tested', count.label)}; otherwise leave it out with {leave_out(count.label)}."
        )
    return [*columns, *(column.as_column(role) for role, column in tallies.items())]


def _measured_columns(header: Header, taken: Sequence[Heading]) -> list[Content]:
    """Return the columns that would be the values of a wide table: all numeric ones but summaries and row labels."""
    free = [c for c in header.columns if c not in taken and c.rank < NAMED and c.role in (None, "value", "sample")]
    numeric = [header.content(column) for column in free if header.has_numbers(column)]
    summaries = summary_columns(numeric)
    measured = [each for each in numeric if each.column.position not in summaries]
    if not measured:
        return []
    first = measured[0]
    labels_rows = first.is_numbering or (first.numbers is None and not first.mostly(entries.looks_numeric))
    return measured[1:] if labels_rows else measured


def _wide(header: Header, measured: Sequence[Content]) -> list[Column]:
    """Return the columns of a wide table. It has only those details that the user named."""
    named = [column for column in header.columns if column.rank == NAMED]
    return [*(each.column.as_column("value") for each in measured), *details_of(header, named)]


def _two_dates(header: Header) -> list[Column] | None:
    """Return the start and the end of each life, if there are just two columns of dates."""
    found = [c for c in header.columns if not c.is_left_out and times.are_dates(c.cells(header.preview))]
    if len(found) != 2:
        return None
    found.sort(key=lambda column: any(map(entries.is_open, column.cells(header.preview))))  # only an end can be missing
    return [column.as_column(role) for column, role in zip(found, DATES, strict=True)]


def _two_ends(measured: Sequence[Content]) -> list[Column] | None:
    """Return the ends of each interval, if there are two columns whose headers differ only as start and end do."""
    if len(measured) != 2:
        return None
    first, second = (set(each.column.words) for each in measured)
    if not (first - second <= {*START_NAMES, "begin"} and second - first <= {"end", "stop", "to"} and first != second):
        return None
    return [each.column.as_column(role) for each, role in zip(measured, ("lower", "upper"), strict=True)]


def _with_status_and_count(header: Header, ends: Sequence[Column]) -> list[Column]:
    """Return the two columns that give the values, with any status and count."""
    others = [column for column in header.columns if column.position not in (end.position for end in ends)]
    return [*ends, *details_of(header, [column for column in others if column.role in ("status", "count")])]


def _without_tallies(header: Header, taken: Sequence[Heading]) -> list[Column]:
    """Find one column of values with its details, or else a wide table, two dates or two ends."""
    measured = _measured_columns(header, taken)
    try:
        value = value_column(header, taken)
    except InputError as error:
        if is_series(measured):
            return _wide(header, measured)
        only_labels = all(each.kind_by_header == "label" for each in measured)
        ends = _two_dates(header) if only_labels else _two_ends(measured)
        if not (ends and isinstance(error, NoValuesError)):
            raise
        return _with_status_and_count(header, ends)
    if not value.rank:  # it was chosen by its content alone
        if is_series(measured) and value not in (each.column for each in measured):  # it summarises them
            return _wide(header, measured)
        is_condition = header.content(value).repeats.mean() >= _CONDITION_REPEATS
        if is_condition and (ends := _two_dates(header)):
            return _with_status_and_count(header, ends)
    return with_details(header, value, header.columns)


def one_side(header: Header, label: Heading | None, options: Options) -> list[Column]:
    """Choose the columns to read from a table that holds one side, or both sides with a `label` column."""
    for pair in (DATES, ("lower", "upper")):
        if options.columns.keys() >= set(pair) and "value" not in options.columns:
            ends = [c.as_column(str(c.role)) for c in header.columns if c.role in pair and c.rank == NAMED]
            return [*ends, *details_of(header, [c for c in header.columns if c.role not in pair])]
    taken = [label] if label else []
    if options.wide:
        return _wide(header, _measured_columns(header, taken))
    by_status = _columns_by_status(header)
    others = [c for c in header.columns if c not in (*taken, *by_status.values()) and c.role in (None, "value")]
    has_values = any(
        c.role == "value" or (header.has_numbers(c) and could_be_values(header.content(c))) for c in others
    )
    are_flags = all(header.content(column).is_binary for column in by_status.values())
    if len(by_status) > 1 and not has_values and not are_flags:
        return _values_by_status(header, by_status)
    if tallies := _tallies(header, by_status, has_values, are_flags):
        return _with_tallies(header, tallies, taken)
    return _without_tallies(header, taken)
