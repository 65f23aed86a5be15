"""Applying a layout to a logger's table, to get the block maxima of its readings."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from bayesrel.cells import entries, times
from bayesrel.cells.missing import Missing
from bayesrel.cells.times import Times
from bayesrel.cells.units import DAY, SECONDS
from bayesrel.errors import InputError, RowError
from bayesrel.reading.apply import unit_of_values
from bayesrel.reading.options import TIMES, choose, leave_out
from bayesrel.reading.table import DataTable, Subtable
from bayesrel.samples.period import Period
from bayesrel.samples.readings import readings_of
from bayesrel.samples.sample import Sample


def _only_subtable(table: DataTable, subtables: Sequence[Subtable]) -> Subtable:
    """Return a logger's one subtable, after checking that it has readings and times, and nothing else."""
    name, subtable = table.sheet.name, subtables[0]
    if len(subtables) > 1 or "value" not in subtable.columns:
        raise InputError(
            f"{name}: block maxima need one column of readings. Give {choose('value')}, or, beside a file of "
            "strengths, stress=... (--stress)."
        )
    if not subtable.columns.keys() & {"time", "year"}:
        raise InputError(f"{name}: block maxima need a column of times. Give {choose('time')}.")
    for role, column in subtable.columns.items():
        if role not in ("value", "sample", *TIMES):
            raise InputError(
                f"{table.place(column)}: a logger's readings have no {role}. Give {leave_out(column.label)}."
            )
    return subtable


def _read_dates(table: DataTable, subtable: Subtable) -> Times:
    """Read the column of times, or else put the dates together from their parts."""
    layout, columns = table.layout, subtable.columns
    if "time" not in columns:
        year, month, day = (
            times.read_part(subtable.cells(part), part, layout.mark) if part in columns else None
            for part in ("year", "month", "day")
        )
        assert year is not None
        return times.from_parts(year, month, day)
    column, cells = columns["time"], subtable.cells("time")
    if column.type != "number" or layout.time_format:
        return times.read_dates(cells, "time", layout.date_order, layout.time_format, layout.mark)
    numbers = entries.numbers(cells, "time", layout.mark, np.nan)
    if found := times.from_numbers(numbers, column.header, column.unit):
        return found
    raise InputError(
        f"the numbers under {column} could be times in any unit. Put the unit in the header, as in "
        "'Time (s)', or give time_format (--time-format), such as 'excel', 'unix' or '%y%m%d'."
    )


def _read_times(table: DataTable, subtable: Subtable) -> Times:
    """Return each row's time: its date, and any time of day that stands in other columns."""
    layout, columns = table.layout, subtable.columns
    if "time_of_day" in columns and "time" in columns and re.search("%[HI]", layout.time_format or ""):
        pairs = zip(subtable.cells("time"), subtable.cells("time_of_day"), strict=True)
        cells = [" ".join(map(entries.as_text, pair)).strip() for pair in pairs]
        return times.read_dates(cells, "time", None, layout.time_format)
    clock, offset, dated = _read_dates(table, subtable)
    if columns.keys() & {"time_of_day", "hour"}:
        clock = clock - clock % DAY
    if "time_of_day" in columns:
        of_day = times.read_times_of_day(subtable.cells("time_of_day"), layout.mark)
        clock, offset = clock + of_day.clock, of_day.offset
    for part in ("hour", "minute", "second"):
        if part in columns:
            clock = clock + SECONDS[part] * times.read_part(subtable.cells(part), part, layout.mark)
    return Times(clock, offset, dated)


def _years_of_maxima(subtable: Subtable, period: Period) -> Times | None:
    """Return each row's year if the table already lists dated annual maxima, and otherwise None.

    Their dates cannot be used, since the peaks of two successive water years can fall in one calendar year.
    """
    if (
        period.months != 12
        or subtable.columns.keys() & set(TIMES) != {"time"}
        or subtable.columns["time"].type != "date"
    ):
        return None
    years = times.years_in("", subtable.cells("time"))
    return None if years is None else times.from_parts(years, None, None)


def maxima_of(table: DataTable, subtables: Sequence[Subtable], period: Period) -> Sample:
    """Build the sample of the largest reading in each period."""
    subtable, layout = _only_subtable(table, subtables), table.layout
    try:
        readings = readings_of(
            _years_of_maxima(subtable, period) or _read_times(table, subtable),
            subtable.cells("value"),
            Missing.of(layout.missing),
            layout.mark,
        )
        return Sample.of_readings(readings, period, unit_of_values(table, subtables))
    except RowError as error:
        column = subtable.columns.get(error.column) or subtable.columns.get("time") or subtable.columns["year"]
        raise InputError(f"{table.place(column, subtable.rows[error.index])}: {error.cause}") from None
    except InputError as error:
        raise InputError(f"{table.sheet.name}: {error}") from None
