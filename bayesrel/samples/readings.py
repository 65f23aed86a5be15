"""A logger's readings with their times, and which of them are missing."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesrel.cells import entries
from bayesrel.cells.entries import Cell
from bayesrel.cells.missing import Missing, measured
from bayesrel.cells.times import Times
from bayesrel.errors import InputError, RowError
from bayesrel.samples.gaps import stuck_readings

_MOST_AT_ONE_TIME = 1000


class Readings(NamedTuple):
    """A logger's values in order of time, with NaN where one is missing.

    Attributes
    ----------
    censoring : ndarray
        -1 where the load is known only to lie below the value, 1 where it lies above, and otherwise 0.
    is_stuck : ndarray
        Where the sensor was stuck. Its value is then missing, unless it is the record's highest.
    codes : str
        The numbers that stood for a missing reading.
    """

    times: Times
    values: np.ndarray
    censoring: np.ndarray
    is_stuck: np.ndarray
    codes: str

    @property
    def is_read(self) -> np.ndarray:
        """Where the sensor gave a fresh reading."""
        return ~np.isnan(self.values) & ~self.is_stuck


def _check_times(times: Times, values: np.ndarray) -> None:
    """Refuse a reading that has no time, and times that repeat so often that they must be only part of a date."""
    is_timed = np.isfinite(times.clock)
    if (untimed := ~is_timed & ~np.isnan(values)).any():
        raise RowError(int(untimed.argmax()), "time", "the reading has no time. Give it one, or remove the row.")
    clock = times.clock[is_timed]
    _, firsts, counts = np.unique(clock, return_index=True, return_counts=True)
    visits = 1 + np.count_nonzero(np.diff(clock))
    if counts.max(initial=0) >= _MOST_AT_ONE_TIME or (not times.dated and visits > 2 * counts.size + 1):
        raise RowError(
            int(np.flatnonzero(is_timed)[firsts[counts.argmax()]]),
            "time",
            f"the times repeat: {counts.max():,} readings share this one, so it seems to be only a part of their date. "
            "Name each of the date's columns, as in --column year=... --column month=... --column day=..., or give "
            "time_format (--time-format).",
        )


def _parse_cells(cells: list[Cell], mark: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the values and their censoring. One that overflowed is not missing, as it may be the largest."""
    bare, censoring = entries.unmarked(cells), np.zeros(len(cells), int)
    values = entries.numbers(bare, "value", mark, np.nan)
    for cell in filter(entries.is_infinite, {cells[index] for index in np.flatnonzero(np.isnan(values)).tolist()}):
        values[cells.index(cell)] = np.inf
    if bare is not cells:
        of_cell = {cell: {"left": -1, "censored": 1, None: 0}[entries.unmark(cell)[1]] for cell in set(cells)}
        censoring = np.fromiter(map(of_cell.__getitem__, cells), int, len(cells))
    return values, censoring


def readings_of(times: Times, given: np.ndarray | list[Cell], missing: Missing, mark: str = ".") -> Readings:
    """Turn numbers, or a column's cells, into readings. A `RowError` numbers the rows as given, before sorting."""
    if isinstance(given, np.ndarray):
        values, censoring = given, np.zeros(given.size, int)
    else:
        values, censoring = _parse_cells(given, mark)
    if (is_infinite := np.isinf(values)).any():
        cause = "the reading is infinite. Correct it, or leave it blank if it is missing."
        raise RowError(int(is_infinite.argmax()), "value", cause)
    exact, codes = measured(np.where(censoring == 0, values, np.nan), missing, is_record=True)
    values = np.where(censoring == 0, exact, values)
    _check_times(times, values)
    order = np.argsort(times.universal, kind="stable")[: np.isfinite(times.clock).sum()]
    times = Times(times.clock[order], np.broadcast_to(times.offset, values.shape)[order], times.dated)
    values, censoring = values[order], censoring[order]
    (present,) = np.nonzero(~np.isnan(values))
    if not present.size:
        raise InputError("Every reading is missing. Check that this is the column of loads.")
    if np.ptp(times.clock[present]) == 0:
        raise InputError("Block maxima need readings at two times or more. Check the columns of times and values.")
    is_stuck = np.zeros(values.size, bool)
    if missing.may_guess:  # a censored reading is passed as infinite, so that it is never taken for stuck
        is_stuck[present] = stuck_readings(np.where(censoring == 0, values, np.copysign(np.inf, censoring))[present])
    is_saturated = is_stuck & (values == values[present].max())  # the load was then at least that
    values[is_stuck & ~is_saturated] = np.nan
    censoring[is_saturated] = 1
    return Readings(times, values, censoring, is_stuck, ", ".join(codes))
