"""Applying a layout to a logger's table: from its times and readings to their block maxima."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from bayesrel.cells import entries, times
from bayesrel.errors import InputError, RowError
from bayesrel.reading.apply import unit_of_values
from bayesrel.reading.options import TIMES, choose, leave_out
from bayesrel.reading.table import Block, Table
from bayesrel.samples.maxima import Readings
from bayesrel.samples.period import Period
from bayesrel.samples.sample import Sample


def _only_block(table: Table, blocks: Sequence[Block]) -> Block:
    name, block = table.sheet.name, blocks[0]
    if len(blocks) > 1 or "value" not in block.columns:
        raise InputError(
            f"{name}: block maxima need one column of readings. Give {choose('value')}, or, beside a file of "
            "strengths, stress=... (--stress)."
        )
    if "time" not in block.columns:
        raise InputError(f"{name}: block maxima need a column of times. Give {choose('time')}.")
    for role, column in block.columns.items():
        if role not in ("value", "sample", *TIMES):
            raise InputError(
                f"{table.place(column)}: a logger's readings have no {role}. Give {leave_out(column.label)}."
            )
    return block


def _readings(table: Table, block: Block) -> np.ndarray:
    """Return each row's reading, or NaN if it is missing. One that overflowed is no such, as it may be the largest."""
    cells = block.cells("value")
    values = entries.numbers(cells, "value", table.layout.mark, np.nan)
    for index in np.flatnonzero(~np.isfinite(values)).tolist():
        if re.search("inf|∞", str(cells[index]).lower()):
            raise RowError(index, "value", "the reading is infinite. Correct it, or leave it blank if it is missing.")
    return values


def _seconds(table: Table, block: Block) -> tuple[np.ndarray, bool]:
    """Return each row's time, and whether those are dates."""
    column, cells = block.columns["time"], block.cells("time")
    if column.type == "number":
        numbers = entries.numbers(cells, "time", table.layout.mark, np.nan)
        if found := times.from_numbers(numbers, column.header, column.unit):
            return found
        raise InputError(
            f"{table.place(column)}: these numbers could be times in any unit. Put the unit in the header, as in "
            "'Time (s)', or save the times as dates."
        )
    if "time_of_day" in block.columns:
        cells = [f"{day} {clock}".strip() for day, clock in zip(cells, block.cells("time_of_day"), strict=True)]
    return times.from_text(cells, table.layout.date_order or "ymd"), True


def maxima_of(table: Table, blocks: Sequence[Block], period: Period) -> Sample:
    """Build the sample of the largest reading in each period."""
    block = _only_block(table, blocks)
    try:
        values = _readings(table, block)
        seconds, dated = _seconds(table, block)
        times.require_each(seconds, values)
    except RowError as error:
        raise InputError(
            f"{table.place(block.columns[error.column], block.rows[error.index])}: {error.cause}"
        ) from None
    try:
        return Sample.of_readings(Readings(seconds, values, dated), period, unit_of_values(table, blocks))
    except InputError as error:
        raise InputError(f"{table.sheet.name}: {error}") from None
