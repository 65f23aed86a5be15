"""A pandas Series or DataFrame with times, as a logger's readings."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from bayesrel.cells import entries, times
from bayesrel.cells.missing import Missing
from bayesrel.cells.objects import as_array, as_cell
from bayesrel.cells.times import Times
from bayesrel.errors import InputError
from bayesrel.samples.readings import Readings, readings_of

_AS_A_TABLE = "For a file or any other table, use br.read_sample(table, maxima=PERIOD)."


def _as_series(given: Any) -> Any:
    """Return a Series as it is, and from a DataFrame its one column of numbers, indexed by its times."""
    if not hasattr(given, "iloc"):
        raise InputError(f"Give a pandas Series with times as its index, not a {type(given).__name__}. {_AS_A_TABLE}")
    if given.ndim == 1:
        return given
    numbers = given.select_dtypes("number", exclude="timedelta")
    others = given.columns.difference(numbers.columns)
    if numbers.shape[1] != 1 or others.size > 1:
        raise InputError(
            f"Give one column of readings with its times, as in table.set_index(TIME)[LOAD]. {_AS_A_TABLE}"
        )
    return numbers.iloc[:, 0].set_axis(given[others[0]] if others.size else given.index)


def _index_times(index: Any, date_order: str | None, time_format: str | None) -> Times:
    """Read an index of dates, durations, periods, numbers or text."""
    import pandas as pd

    index = index.to_timestamp() if hasattr(index, "to_timestamp") else index
    if index.dtype.kind in "mM" and (date_order or time_format):
        name = "date_order" if date_order else "time_format"
        warnings.warn(f"{name} was not used: the index already holds times.", stacklevel=4)
    if index.dtype.kind == "m":
        return Times(pd.TimedeltaIndex(index).total_seconds().to_numpy(), dated=False)
    if index.dtype.kind == "M":
        index = pd.DatetimeIndex(index)
        clock = times.in_seconds(index.tz_localize(None))
        return Times(clock, clock - times.in_seconds(index.tz_convert(None)) if index.tz else 0.0)
    if index.dtype.kind not in "iuf" or time_format:
        cells = [as_cell(entry) for entry in index]
        if not (date_order or time_format):
            date_order = times.date_order(cells)
        return times.read_dates(cells, "time", date_order, time_format)
    if found := times.from_numbers(index.to_numpy(float, na_value=np.nan), str(index.name), None):
        return found
    raise InputError(
        "The index holds numbers, not times. Give it times, as in series.set_axis(pd.to_datetime(...)), or give "
        "time_format."
    )


def series_readings(given: Any, missing: Missing, date_order: str | None, time_format: str | None) -> Readings:
    """Turn a Series, or a DataFrame with one column of numbers, into readings."""
    series = _as_series(given)
    moments = _index_times(series.index, date_order, time_format)
    array = as_array(series, "The readings")
    if array.dtype.kind == "f":
        return readings_of(moments, array, missing)
    cells = missing.marked([as_cell(entry) for entry in array])
    mark = entries.decimal_mark(entries.unmarked(cells), None, lambda index: f"row {index + 1}")
    return readings_of(moments, cells, missing, mark)
