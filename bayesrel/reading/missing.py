"""The rows of a table whose value is missing. A logger's are dealt with among its readings."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from operator import ne

import numpy as np

from bayesrel.cells import entries, times
from bayesrel.cells.entries import BLANK
from bayesrel.cells.missing import Missing, measured
from bayesrel.errors import InputError, RowError
from bayesrel.reading.cells import cells_at
from bayesrel.reading.layout import LEFT_OUT
from bayesrel.reading.rows import is_pass_fail, stated_statuses
from bayesrel.reading.table import Block, Table

_ENDS = ("value", "lower", "upper")


def with_codes_marked(table: Table) -> Table:
    """Mark the numbers that the user named as missing, in each column of measurements or conditions."""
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


def _is_yearly(table: Table, block: Block) -> bool:
    """Tell whether the rows are a record, with one for each year and no status or count."""
    if block.columns.keys() - {"value", "sample"}:
        return False
    columns = (each for each in table.layout.having(*LEFT_OUT) if each.type == "date" or times.names_years(each.header))
    return any(times.years_in(each.header, cells_at(block.rows, each.position)) is not None for each in columns)


def _is_exact(table: Table, block: Block) -> np.ndarray:
    """Tell which values were measured, and are not the set limits of a test."""
    are_set = bool(block.columns.keys() & {"lower", "upper", "failed"}) or is_pass_fail(block, table.layout)
    return np.isin(stated_statuses(block), ("", "failed")) & (not are_set)


def _are_missing(table: Table, block: Block, side: str) -> np.ndarray:
    """Tell which rows have no value.

    In a record a blank or a plain code is a gap. In a test it may be a unit that did not fail, so the user must say.
    """
    missing, is_record = Missing.of(table.layout.missing), side == "stress" and _is_yearly(table, block)
    marks = {entries.NAMED_MISSING, *([""] if BLANK in missing.words else [])}
    ends = {role: block.cells(role) for role in _ENDS if role in block.columns}
    has_value, is_settled = np.full(len(block.rows), not ends), np.full(len(block.rows), is_record)
    for role, cells in ends.items():
        values = entries.loosely(bare := entries.unmarked(cells), table.layout.mark)
        if values is None:  # a word among them stops the reading later
            return np.array([cell in marks or (is_record and entries.is_open(cell)) for cell in cells])
        is_marked = np.zeros(len(cells), bool) if bare is cells else np.array(list(map(ne, bare, cells)))
        try:  # a number with a mark, such as >99, was meant
            values, _ = measured(np.where(is_marked, np.nan, values), missing, is_record, _is_exact(table, block))
        except RowError as error:
            column = block.columns.get(role if error.column == "value" else error.column)
            raise InputError(f"{table.place(column, block.rows[error.index])}: {error.cause}") from None
        has_value |= is_marked | ~np.isnan(values)
        for index in np.flatnonzero(np.isnan(values)).tolist():
            is_settled[index] |= cells[index] in marks
            has_value[index] |= entries.is_infinite(cells[index])
    return is_settled & ~has_value


def without_missing(table: Table, blocks: Sequence[Block], side: str) -> tuple[list[Block], dict[str, int]]:
    """Return the blocks without the rows whose value is missing, and how many rows had each code."""
    kept, codes = [], Counter[str]()
    for block in blocks:
        is_missing = _are_missing(table, block, side).tolist()
        if numbers := {row[0] for row, gone in zip(block.rows, is_missing, strict=True) if gone}:
            as_written = cells_at([row for row in table.sheet.rows if row[0] in numbers], block.lead.position)
            codes.update(entries.as_text(cell) or BLANK for cell in as_written)
            block = block._replace(rows=[row for row in block.rows if row[0] not in numbers])
        kept += [block] if block.rows else []
    if not kept:
        raise InputError(f"{table.place(blocks[0].lead)}: every value is missing. Check the codes that are named.")
    return kept, dict(codes)
