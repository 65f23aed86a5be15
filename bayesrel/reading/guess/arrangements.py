"""How one side's values are arranged: in one column, as lists by status, as tallies, side by side, or as dates."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from bayesrel.cells import entries, times
from bayesrel.errors import InputError
from bayesrel.reading.cells import Row
from bayesrel.reading.guess import statuses
from bayesrel.reading.guess.contents import Content
from bayesrel.reading.guess.headers import NAMED, STARTS, SYNONYMS, Header, Heading
from bayesrel.reading.guess.values import (
    LISTS,
    NoValuesError,
    could_be_values,
    details_of,
    has_numbers,
    value_column,
    with_details,
)
from bayesrel.reading.guess.wide import is_series, summary_columns
from bayesrel.reading.layout import Column
from bayesrel.reading.options import DATES, TALLIES, Options, choose, leave_out

_OFTEN = 3  # times that the entries of a condition recur, and measured values do not


def _named_by_status(header: Header, rows: Sequence[Row]) -> dict[str, Heading]:
    """Return the numeric columns whose header is a status: lists of values, or tallies of units."""
    found: dict[str, Heading] = {}
    for column in header.columns:
        cells = column.cells(rows)
        numeric = has_numbers(rows, column) or set(cells) == {""}
        for status, pattern in LISTS.items():
            if numeric and not column.is_left_out and re.fullmatch(f"(?:n|num|number)?{pattern}", column.name):
                found.setdefault(status, column)
    return found


def _lists(header: Header, lists: dict[str, Heading]) -> list[Column]:
    """Read each list with the count column that stands beside it."""
    ordered = sorted(lists.items(), key=lambda item: item[1].position)
    counts = [c for c in header.columns if c.field == "count" or "count" in c.words or "qty" in c.words]
    lead = bool(counts) and counts[0].position < ordered[0][1].position  # each count comes before its list
    columns = []
    for status, column in ordered:
        beside = [c for c in counts if c.position == column.position + (-1 if lead else 1) and not c.is_left_out]
        columns.append(column.as_column("value", status=status))
        columns += [c._replace(field="count", rank=NAMED).as_column("count", status=status) for c in beside]
    return columns


def _events_beside_trials(header: Header, rows: Sequence[Row], trials: Heading) -> Heading | None:
    """Find the failures beside the units tested: by their header, or as their share never falls as a load rises."""
    tested = Content.of(rows, trials)
    others = [Content.of(rows, c) for c in header.columns if c.position != trials.position and not c.is_left_out]
    others = [each for each in others if each.numbers is not None and each.filled.size == len(rows)]
    if not tested.whole or tested.is_numbering or tested.filled.size < len(rows) or not tested.filled.all():
        return None
    for each in others:
        if each.whole and (each.filled <= tested.filled).all() and each.column.field in (None, "status"):
            shares, loads = each.filled / tested.filled, (other.filled for other in others if other is not each)
            rises = len(rows) > 2 and np.ptp(shares) > 0 and not each.is_numbering
            rises = rises and any((np.diff(shares[np.argsort(load)]) >= 0).all() for load in loads)
            if rises or statuses.ONE_MEANS.get(each.column.name) == "failed":
                return each.column
    return None


def _tallies(
    header: Header, rows: Sequence[Row], by_status: dict[str, Heading], has_values: bool
) -> dict[str, Heading]:
    """Return the columns that count each row's units, by their roles."""
    if named := {role: column for role in TALLIES if (column := header.pick(role))}:
        return named
    contents = [Content.of(rows, column) for column in by_status.values()]
    only_flags = all(set(each.filled) <= {0, 1} for each in contents)
    counted = has_values and all(each.whole for each in contents) and "failed" in by_status
    if counted and (header.pick("tested") or len(by_status) > 1 or (not only_flags and header.pick("count"))):
        return {role: by_status[status] for role, status in TALLIES.items() if status in by_status}
    trials = [
        c for c in header.columns if c.field == "tested" or (not c.field and c.name in SYNONYMS["tested"].split())
    ]
    events = _events_beside_trials(header, rows, trials[0]) if trials else None
    return {"failed": events, "tested": trials[0]} if events else {}


def _with_tallies(
    header: Header, rows: Sequence[Row], tallies: dict[str, Heading], taken: Sequence[Heading]
) -> list[Column]:
    """Read a table in which each row counts the units that failed, and those that did not or were tested."""
    value = value_column(header, rows, [*taken, *tallies.values()])
    columns = with_details(header, rows, value, [c for c in header.columns if c not in tallies.values()])
    for count in (column for column in columns if column.role == "count"):
        raise InputError(
            f"{header.place(header.columns[count.position])}: beside a count of failures it could be the units tested. "
            f"If so, give {choose('tested', count.label)}; otherwise leave it out with {leave_out(count.label)}."
        )
    return [*columns, *(column.as_column(role) for role, column in tallies.items())]


def _two_dates(header: Header, rows: Sequence[Row]) -> list[Column] | None:
    """Return the start and the end of each life, if there are just two columns of dates."""
    found = [c for c in header.columns if not c.is_left_out and times.are_dates(c.cells(rows))]
    if len(found) != 2:
        return None
    found.sort(key=lambda column: any(map(entries.is_open, column.cells(rows))))  # only an end can be missing
    return [column.as_column(role) for column, role in zip(found, DATES, strict=True)]


def _spread_over(header: Header, rows: Sequence[Row], among: Sequence[Heading]) -> list[Content]:
    """Return the columns that hold values if each batch or condition has its own."""
    free = [c for c in among if not c.is_left_out and c.rank < NAMED and c.field in (None, "value", "sample")]
    numeric = [Content.of(rows, column) for column in free if has_numbers(rows, column)]
    summaries = summary_columns(numeric)
    measured = [each for each in numeric if each.column.position not in summaries]
    is_label = bool(measured) and (
        measured[0].is_numbering or (measured[0].numbers is None and not measured[0].is_mostly_numbers)
    )
    return measured[is_label:]


def _stacked(header: Header, rows: Sequence[Row], columns: Sequence[Content]) -> list[Column]:
    named = [column for column in header.columns if column.rank == NAMED]
    return [*(each.column.as_column("value") for each in columns), *details_of(header, rows, named)]


def _start_and_end(numeric: Sequence[Content]) -> list[Column] | None:
    """Return the two ends of each interval, if the only numbers are under headers that differ in just those words."""
    if len(numeric) != 2:
        return None
    first, second = (set(each.column.words) for each in numeric)
    if not (first - second <= {*STARTS, "begin"} and second - first <= {"end", "stop", "to"} and first != second):
        return None
    return [each.column.as_column(role) for each, role in zip(numeric, ("lower", "upper"), strict=True)]


def _with_status_and_count(header: Header, rows: Sequence[Row], ends: Sequence[Column]) -> list[Column]:
    others = [column for column in header.columns if column.position not in (end.position for end in ends)]
    return [*ends, *details_of(header, rows, [column for column in others if column.field in ("status", "count")])]


def _plain(header: Header, rows: Sequence[Row], taken: Sequence[Heading]) -> list[Column]:
    """Find one column of values, or else a series of them, or two ends."""
    spread = _spread_over(header, rows, [column for column in header.columns if column not in taken])
    try:
        value = value_column(header, rows, taken)
    except InputError as error:
        if is_series(spread):
            return _stacked(header, rows, spread)
        only_labels = all(each.by_header == "label" for each in spread)
        ends = _two_dates(header, rows) if only_labels else _start_and_end(spread)
        if not (ends and isinstance(error, NoValuesError)):
            raise
        return _with_status_and_count(header, rows, ends)
    if not value.rank and is_series(spread) and value not in (each.column for each in spread):  # it sums them up
        return _stacked(header, rows, spread)
    is_condition = not value.rank and Content.of(rows, value).repeats.mean() >= _OFTEN
    if is_condition and (ends := _two_dates(header, rows)):
        return _with_status_and_count(header, rows, ends)
    return with_details(header, rows, value, header.columns)


def one_side(header: Header, rows: Sequence[Row], label: Heading | None, options: Options) -> list[Column]:
    """Return the columns that are read of a table that holds one side, or holds both under a `label`."""
    taken, by_status = [label] if label else [], _named_by_status(header, rows)
    for pair in (DATES, ("lower", "upper")):
        if set(pair) & set(options.columns) == set(pair) and "value" not in options.columns:
            ends = [
                column.as_column(str(column.field))
                for column in header.columns
                if column.field in pair and column.rank == NAMED
            ]
            return [*ends, *details_of(header, rows, [c for c in header.columns if c.field not in pair])]
    if options.wide:
        return _stacked(header, rows, _spread_over(header, rows, [c for c in header.columns if c not in taken]))
    others = [c for c in header.columns if c not in (*taken, *by_status.values()) and c.field in (None, "value")]
    has_values = any(
        c.field == "value" or (has_numbers(rows, c) and could_be_values(Content.of(rows, c))) for c in others
    )
    only_flags = all(set(Content.of(rows, column).filled) <= {0, 1} for column in by_status.values())
    if len(by_status) > 1 and not has_values and not only_flags:
        return _lists(header, by_status)
    if tallies := _tallies(header, rows, by_status, has_values):
        return _with_tallies(header, rows, tallies, taken)
    return _plain(header, rows, taken)
