"""Doubts about what the statuses, counts and values mean. None of them stops the reading."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from bayesrel.data.cells import entries
from bayesrel.data.cells.entries import BLANK
from bayesrel.data.sample import Sample
from bayesrel.data.source import Doubt
from bayesrel.reading.guess.columns import EXACT, heading_of
from bayesrel.reading.guess.statuses import says_pass_or_fail
from bayesrel.reading.layout import UNSTATED, DataTable, Subtable
from bayesrel.reading.options import Options, choose, leave_out
from bayesrel.syntax import argument
from bayesrel.text import counted, key

_BLANKS = "blanks are failures"
_MANY_UNITS = 1000  # on a typical row


def _is_staircase(sample: Sample) -> bool:
    """Tell whether each load goes down after a failure and up after a survivor."""
    given = sample.given
    steps = np.sign(np.diff(given.value))
    expected = np.where(given.status[:-1] == "failed", -1, 1)
    return (
        steps.size > 4 and (steps == expected).mean() > 0.85 and np.unique(given.value).size <= 0.6 * given.value.size
    )


def _has_set_loads(sample: Sample) -> bool:
    """Tell whether failures tie at the very values where other units survived."""
    failed, survived = (sample.rows.groups[status] for status in ("failed", "censored"))
    shared = np.isin(failed.value, survived.value)
    if failed.value.size == survived.value.size == 1:
        return bool(shared.all() and failed.weight[0] > 1)
    tied = failed.weight.sum() >= 1.5 * failed.value.size
    # A test that stops at its last failure shares one value too, but has survivors at no other.
    return bool(tied and survived.value.size > 1 and shared.mean() >= 1 / 3)


def _pass_fail_doubts(side: str, sample: Sample, subtables: Sequence[Subtable]) -> Iterator[Doubt]:
    """Yield a doubt if failures were read as exact, but the table looks like a staircase or pass-or-fail test."""
    if set(sample.rows.groups) != {"failed", "censored"}:
        return
    worded = any(says_pass_or_fail(subtable.cells("status")) for subtable in subtables)
    if worded or _is_staircase(sample) or _has_set_loads(sample):
        yield Doubt(
            "failures are exact",
            f"The {side} table looks like a staircase or pass-or-fail test, but failures were read as exact.",
            f"If a failure only shows that the strength is below the load, give {argument('pass_fail', True)}; if "
            f"they are exact, {argument('pass_fail', False)} silences this.",
        )


def _non_detect_doubts(side: str, sample: Sample) -> Iterator[Doubt]:
    """Yield a doubt if every right-censored value lies below the failures, as left-censored non-detects would."""
    groups = sample.rows.groups
    if set(groups) != {"failed", "censored"}:
        return
    censored, first_failure = groups["censored"].value, groups["failed"].value.min()
    is_progressive = censored.size == 1 and censored[0] == first_failure  # units were withdrawn at the first failure
    if censored.max() <= first_failure and not is_progressive:
        yield Doubt(
            "survivors are survivors",
            f"Every censored {side} value lies below every failure. They were read as survivors, but may be "
            "left-censored, as values under a detection limit are.",
            f"If so, write them as <5 or with the status 'left'; either way, {argument('statuses')} settles it.",
        )


def _count_doubts(subtables: Sequence[Subtable]) -> Iterator[Doubt]:
    """Yield a doubt if a count column has a vague header such as N, and entries large enough to be cycles."""
    for subtable in subtables:
        column = subtable.columns.get("count")
        if not column or column.confirmed or key(column.header) == "count":
            continue
        counts = entries.try_numbers(subtable.cells("count"))
        if counts is not None and np.median(np.nan_to_num(counts)) >= _MANY_UNITS:
            yield Doubt(
                "counts are of units",
                f"The column {column} was read as the units on each row, {np.nansum(counts):,.0f} in all, but it may "
                "hold cycles or another measurement.",
                f"If it counts units, give {choose('count', column.label)}; otherwise give {leave_out(column.label)}.",
            )


def _open_end_doubts(subtables: Sequence[Subtable]) -> Iterator[Doubt]:
    """Yield a doubt if an empty upper end was read as an exact failure, and no header or status confirms that."""
    for subtable in subtables:
        if subtable.columns.keys() & {"value", "upper", "status"} != {"value", "upper"}:
            continue
        value, upper = subtable.main, subtable.columns["upper"]
        if (
            "" in subtable.cells("upper")
            and not value.confirmed
            and heading_of(0, value.header, Options()).rank < EXACT
        ):
            yield Doubt(
                _BLANKS,
                f"Rows with nothing under {upper} were read as exact failures, but they may be survivors.",
                f"If so, give {argument('columns', {'lower': value.label, 'upper': upper.label})}; if they failed, "
                f"give {choose('value', value.label)}.",
            )


def _blank_status_doubts(sample: Sample, subtables: Sequence[Subtable]) -> Iterator[Doubt]:
    """Yield a doubt if blank statuses were read as failures, in a column that marks only failures."""
    if len(sample.rows.groups) > 1 or sample.counts["censored"]:
        return
    for column in (subtable.columns["status"] for subtable in subtables if "status" in subtable.columns):
        if (column.meanings or {}).get(BLANK) != UNSTATED:
            continue
        cells = {cell for subtable in subtables for cell in subtable.cells("status")}
        if "" in cells and len(cells) > 1:
            yield Doubt(
                _BLANKS,
                f"Only failures are marked under {column}. The blanks were read as failures too, but may be survivors.",
                f"Say which with {argument('statuses', {BLANK: 'censored'})}, or 'failed'.",
            )


def _workbook_doubts(table: DataTable, subtables: Sequence[Subtable]) -> Iterator[Doubt]:
    """Yield doubts about a worksheet's hidden rows, and about values that it shows as percentages."""
    sheet = table.sheet
    rows = sheet.rows if sheet.hidden_rows else ()  # most sheets have none, and need no search
    hidden = [number for number, _ in rows if number > (table.layout.header_row or 0) and number in sheet.hidden_rows]
    if hidden and table.layout.hidden_rows is None:
        yield Doubt(
            "no hidden rows",
            f"Sheet {sheet.title!r} has {counted(len(hidden), 'hidden row')}, which were left out.",
            f"Say that this is right with {argument('hidden_rows', 'skip')}, or use them with "
            f"{argument('hidden_rows', 'read')}.",
        )
    cells = ((number, subtable.main.position) for subtable in subtables for number, _ in subtable.rows)
    if sheet.percent_cells and table.layout.unit is None and not sheet.percent_cells.isdisjoint(cells):
        yield Doubt(
            "no percent formats",
            f"Sheet {sheet.title!r} shows values in percent format, and they were read as fractions: 45% as 0.45.",
            f"Give any known stress or strength as a fraction too, and confirm with {argument('unit', 'fraction')}.",
        )


def outcome_doubts(side: str, sample: Sample, table: DataTable, subtables: Sequence[Subtable]) -> list[Doubt]:
    """List the ways in which one side's rows may have been misread, less those that an option has settled."""
    statuses_are_unconfirmed = any(
        not subtable.columns["status"].confirmed for subtable in subtables if "status" in subtable.columns
    )
    return [
        *(_pass_fail_doubts(side, sample, subtables) if table.layout.pass_fail is None else ()),
        *(_non_detect_doubts(side, sample) if statuses_are_unconfirmed else ()),
        *_count_doubts(subtables),
        *_open_end_doubts(subtables),
        *_blank_status_doubts(sample, subtables),
        *_workbook_doubts(table, subtables),
    ]
