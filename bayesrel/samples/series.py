"""A pandas Series or DataFrame with times, as a logger's readings."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesrel.cells import times
from bayesrel.cells.objects import as_array, as_cell, as_numbers
from bayesrel.errors import InputError
from bayesrel.samples.maxima import Readings

_AS_A_TABLE = "For a file or any other table, use br.read_sample(table, maxima=PERIOD)."


def _series(given: Any) -> Any:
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


def _seconds(index: Any, date_order: str | None) -> tuple[np.ndarray, bool]:
    """Return an index's times in seconds, by the local clock, and whether they are dates."""
    index = index.to_timestamp() if hasattr(index, "to_timestamp") else index
    index = index.tz_localize(None) if getattr(index, "tz", None) else index
    if index.dtype.kind in "mM":
        moments = np.asarray(index)
        elapsed = moments - np.datetime64(0, "s") if index.dtype.kind == "M" else moments
        return elapsed / np.timedelta64(1, "s"), index.dtype.kind == "M"
    if index.dtype.kind in "iuf":
        if found := times.from_numbers(np.asarray(index, float), str(index.name), None):
            return found
        raise InputError(
            "The index holds numbers, not times. Give it times, as in series.set_axis(pd.to_datetime(...))."
        )
    cells = [as_cell(entry) for entry in index]
    return times.from_text(cells, date_order or times.order_of(cells)), True


def readings_of(given: Any, date_order: str | None) -> Readings:
    """Read the values and their times."""
    series = _series(given)
    values = as_numbers(as_array(series, "The readings"), "value", np.nan)
    seconds, dated = _seconds(series.index, date_order)
    times.require_each(seconds, values)
    return Readings(seconds, values, dated)
