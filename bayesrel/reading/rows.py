"""Parsing a subtable's cells into values, statuses and counts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesrel.cells import entries, times
from bayesrel.cells.units import converted, quantity_of
from bayesrel.errors import InputError, RowError
from bayesrel.reading.layout import Layout
from bayesrel.reading.options import DATES, TALLIES
from bayesrel.reading.table import Subtable


class ParsedRows(NamedTuple):
    """The arguments of `Sample.from_rows`, with the index of the `row` that each entry came from."""

    row: np.ndarray
    value: np.ndarray
    status: np.ndarray
    units: np.ndarray
    removed: np.ndarray
    upper: np.ndarray
    entry: np.ndarray
    limit: np.ndarray


def _refuse_first(faulty: np.ndarray, field: str, cause: str) -> None:
    """Raise `RowError` at the first faulty row, if there is one."""
    if faulty.any():
        raise RowError(int(faulty.argmax()), field, cause)


def _from_two_ends(subtable: Subtable, parsed: ParsedRows) -> ParsedRows:
    """Set the statuses of rows with two ends. An open lower end is left-censored, and an open upper one censored."""
    low, high, stated = parsed.value, parsed.upper, parsed.status
    _refuse_first(np.isnan(low) & np.isnan(high), "value", "both ends are open. Give at least one.")
    # Beside a column of values, an empty upper end means only that the row is not an interval.
    marked_open = np.array([cell != "" for cell in subtable.cells("upper")]) & ("status" not in subtable.columns)
    survivor = np.isnan(high) & (marked_open | (subtable.main.role == "lower"))
    by_ends = np.select([np.isnan(low), survivor, high > low], ["left", "censored", "interval"], "failed")
    inexact = (stated == "failed") & np.isin(by_ends, ("left", "interval"))
    status = np.where((stated == "") | inexact, by_ends, stated)
    _refuse_first(np.isnan(low) & (status != "left"), "value", "the cell is empty. Correct it.")
    from_zero = (status == "left") & (low == 0) & (high > 0)
    lasted_to_the_end = (status == "censored") & (high > low) & (subtable.main.role == "lower")
    return parsed._replace(value=np.where(np.isnan(low) | from_zero | lasted_to_the_end, high, low), status=status)


def _with_last_inspection(parsed: ParsedRows, lower: np.ndarray) -> ParsedRows:
    """Make each failure an interval that starts at the last inspection which the unit passed."""
    _refuse_first(lower > parsed.value, "lower", "it lies above the value. Correct one of them.")
    failed = np.isin(parsed.status, ("", "failed", "interval")) & (lower < parsed.value)
    between = failed & (lower != 0)
    status = np.select([between, failed], ["interval", "left"], parsed.status)
    return parsed._replace(
        value=np.where(between, lower, parsed.value), status=status, upper=np.where(between, parsed.value, np.nan)
    )


def _lives(subtable: Subtable, layout: Layout, stated: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the lives between two dates, and their statuses. With no end date, a unit is censored."""
    order, unit = layout.date_order, layout.unit or "days"
    if quantity_of(unit) != "time":
        raise InputError(f"lives from dates cannot be in {unit!r}. Give the unit as hours, days, weeks or years.")
    start, end = (
        times.read_dates(subtable.cells(role), role, order, layout.time_format, layout.mark).universal for role in DATES
    )
    _refuse_first(np.isnan(start), "start_date", "the cell is empty. Give the date on which the unit entered service.")
    running, until = np.isnan(end), np.nan
    if layout.observed_until:
        try:
            until = times.read_dates([layout.observed_until], "", order, None).universal[0]
        except RowError as error:
            raise InputError(f"in observed_until, {error.cause}") from None
    _refuse_first(running & ~np.isin(stated, ("", "censored")), "end_date", "a unit that failed needs its date.")
    _refuse_first(
        running & np.isnan(until), "end_date",
        "the cell is empty, so the unit is taken to have survived. Say until when, with observed_until='YYYY-MM-DD' "
        "(--observed-until).",
    )  # fmt: skip
    _refuse_first(end < start, "end_date", "it comes before the start. Correct one of the two, or the date_order.")
    _refuse_first(end > until, "end_date", "it comes after observed_until. Correct one of the two.")
    _refuse_first(start > until, "start_date", "it comes after observed_until. Correct one of the two.")
    lives = converted(np.round(np.where(running, until, end) - start, 3), "s", unit)
    return lives, np.where(running, "censored", stated)


def _from_tallies(subtable: Subtable, parsed: ParsedRows, mark: str) -> ParsedRows:
    """Expand each row of counts by outcome into one entry for each status."""
    tallies = {
        role: entries.numbers(subtable.cells(role), role, mark, 0.0) for role in TALLIES if role in subtable.columns
    }
    counts = {TALLIES[role]: units for role, units in tallies.items()}
    if "tested" in subtable.columns:
        rest = entries.numbers(subtable.cells("tested"), "tested", mark, 0.0) - counts["failed"]
        _refuse_first(rest < 0, "tested", "fewer units were tested than failed. Correct one of the two.")
        differs = rest != counts.get("censored", rest)
        _refuse_first(differs, "tested", "it is not the sum of the failures and the survivors. Correct one of them.")
        counts["censored"] = rest
    each = ParsedRows._make(np.repeat(column, len(counts)) for column in parsed)
    return each._replace(
        status=np.tile(list(counts), parsed.row.size),
        units=np.column_stack(list(counts.values())).ravel(),
        removed=each.removed * (np.arange(each.row.size) % len(counts) == 0),
    )


def is_pass_fail(subtable: Subtable, layout: Layout) -> bool:
    """Tell whether a failure means only that the strength is below the value."""
    return "tested" in subtable.columns if layout.pass_fail is None else layout.pass_fail


def parse_rows(subtable: Subtable, layout: Layout) -> ParsedRows:
    """Parse a subtable. The index in any `RowError` is among its own rows."""
    mark, stated = layout.mark, subtable.statuses

    def numbers(role: str, blank: float) -> np.ndarray:
        if role not in subtable.columns:
            return np.full(len(subtable.rows), blank)
        return entries.numbers(subtable.cells(role), role, mark, blank)

    if subtable.main.role == "end_date":
        values, stated = _lives(subtable, layout, stated)
    else:
        values = entries.numbers(subtable.values(), "value", mark, np.nan if "upper" in subtable.columns else None)
    ends = (numbers(role, np.nan) for role in ("upper", "entry", "limit"))
    parsed = ParsedRows(
        np.arange(len(subtable.rows)), values, stated, numbers("count", 1.0), numbers("removed", 0.0), *ends
    )
    if "upper" in subtable.columns:
        parsed = _from_two_ends(subtable, parsed)
    if "lower" in subtable.columns and subtable.main.role != "lower":
        parsed = _with_last_inspection(parsed, numbers("lower", np.nan))
    if TALLIES.keys() & subtable.columns.keys():
        parsed = _from_tallies(subtable, parsed, mark)
    failure = "left" if is_pass_fail(subtable, layout) else "failed"
    return parsed._replace(status=np.where(np.isin(parsed.status, ("", "failed")), failure, parsed.status))
