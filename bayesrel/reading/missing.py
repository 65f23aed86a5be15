"""Dropping the rows whose value is missing. A logger's gaps are handled in `samples` instead."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from operator import ne

import numpy as np

from bayesrel.cells import entries, times
from bayesrel.cells.entries import BLANK
from bayesrel.cells.missing import Missing, measured
from bayesrel.errors import InputError, RowError
from bayesrel.reading.cells import cells_at
from bayesrel.reading.layout import LEFT_OUT
from bayesrel.reading.rows import is_pass_fail
from bayesrel.reading.table import DataTable, Subtable

_ENDS = ("value", "lower", "upper")


def with_codes_marked(table: DataTable) -> DataTable:
    """Replace the named numeric codes by `NAMED_MISSING`, in each column of measurements or conditions."""
    missing = Missing.of(table.layout.missing)
    if not missing.numbers:
        return table
    rows = list(table.rows)
    for column in table.layout.having(*_ENDS, "entry", "limit", *LEFT_OUT):
        numbers = entries.loosely(entries.unmarked(column.bare(cells_at(rows, column.position))), table.layout.mark)
        if numbers is None or (column.role in LEFT_OUT and (np.diff(numbers) == 1).all()):  # it numbers the rows
            continue
        for index in np.flatnonzero(missing.among(numbers)).tolist():
            number, cells = rows[index]
            if entries.unmark(cells[column.position])[1]:
                continue
            rows[index] = number, [*cells[: column.position], entries.NAMED_MISSING, *cells[column.position + 1 :]]
    return table._replace(rows=rows)


def _is_yearly(table: DataTable, subtable: Subtable) -> bool:
    """Tell whether the rows are a yearly record: one for each year, with no status or count."""
    if subtable.columns.keys() - {"value", "sample"}:
        return False
    columns = (each for each in table.layout.having(*LEFT_OUT) if each.type == "date" or times.names_years(each.header))
    return any(times.years_in(each.header, cells_at(subtable.rows, each.position)) is not None for each in columns)


def _without_codes(table: DataTable, subtable: Subtable, role: str, values: np.ndarray, is_record: bool) -> np.ndarray:
    """Replace the missing-value codes in one column by NaN. Only exact failures are searched for all kinds of code."""
    are_set_levels = bool(subtable.columns.keys() & {"lower", "upper", "failed"}) or is_pass_fail(
        subtable, table.layout
    )
    try:
        is_exact = np.isin(subtable.statuses, ("", "failed")) & (not are_set_levels)
        return measured(values, Missing.of(table.layout.missing), is_record, is_exact)[0]
    except RowError as error:
        column = subtable.columns.get(role if error.column == "value" else error.column)
        raise InputError(f"{table.place(column, subtable.rows[error.index])}: {error.cause}") from None


def _are_missing(table: DataTable, subtable: Subtable, side: str) -> np.ndarray:
    """Return a mask of the rows whose value is missing.

    In a yearly record of loads, a blank or a sure code is missing. In a test it may be a unit that did not fail, so
    only the codes that the user named count.
    """
    is_record = side == "stress" and _is_yearly(table, subtable)
    named = {entries.NAMED_MISSING, ""} if BLANK in Missing.of(table.layout.missing).words else {entries.NAMED_MISSING}
    ends = {role: subtable.cells(role) for role in _ENDS if role in subtable.columns}
    has_value, may_be_dropped = np.full(len(subtable.rows), not ends), np.full(len(subtable.rows), is_record)
    for role, cells in ends.items():
        bare = entries.unmarked(cells)
        values = entries.loosely(bare, table.layout.mark)
        if values is None:  # a word among them stops the reading later
            return np.array([cell in named or (is_record and entries.is_open(cell)) for cell in cells])
        # A number with a censoring mark, such as >99, is never a code.
        is_marked = np.zeros(len(cells), bool) if bare is cells else np.array(list(map(ne, bare, cells)))
        values = _without_codes(table, subtable, role, np.where(is_marked, np.nan, values), is_record)
        has_value |= is_marked | ~np.isnan(values)
        for index in np.flatnonzero(np.isnan(values)).tolist():
            may_be_dropped[index] |= cells[index] in named
            has_value[index] |= entries.is_infinite(cells[index])
    return may_be_dropped & ~has_value


def without_missing(
    table: DataTable, subtables: Sequence[Subtable], side: str
) -> tuple[list[Subtable], dict[str, int]]:
    """Return the subtables without the rows whose value is missing, and how many rows had each code."""
    kept, codes = [], Counter[str]()
    for subtable in subtables:
        is_missing = _are_missing(table, subtable, side).tolist()
        if numbers := {row[0] for row, gone in zip(subtable.rows, is_missing, strict=True) if gone}:
            as_written = cells_at([row for row in table.sheet.rows if row[0] in numbers], subtable.main.position)
            codes.update(entries.as_text(cell) or BLANK for cell in as_written)
            subtable = replace(subtable, rows=[row for row in subtable.rows if row[0] not in numbers])
        if subtable.rows:
            kept.append(subtable)
    if not kept:
        raise InputError(f"{table.place(subtables[0].main)}: every value is missing. Check the codes that are named.")
    return kept, dict(codes)
