"""A logger's readings: their times and values, where the sensor was stuck, and where the record has gaps."""

from __future__ import annotations

import datetime
import warnings
from typing import Any, NamedTuple

import numpy as np

from bayesrel.data.cells import entries, times
from bayesrel.data.cells.entries import Cell, as_array, as_cell
from bayesrel.data.cells.missing import Missing, without_codes
from bayesrel.data.cells.times import Times
from bayesrel.data.period import Period
from bayesrel.errors import InputError, RowError
from bayesrel.syntax import argument

# Finding a stuck sensor, from the lengths of runs of equal readings
_MOST_BANDS = 10  # a band is a range of values, and a run is compared only with the others in its band
_FEWEST_RUNS_IN_A_BAND = 30
_FEWEST_RUNS_AT_LOWEST = 10  # with this many, the lowest value is a state of its own, such as calm or dry
_FALSE_ALARM = 1e-3  # the chance that a sound record has a run that is taken for a stuck sensor
_SLOW_SHARE = 2 / 3  # readings change slowly if this share of a band's runs are followed by an adjacent value
# The least ratio of a stuck run's length to a usual run's: in general, in slow readings, and at the lowest value.
_STUCK_RATIO, _STUCK_RATIO_IF_SLOW, _STUCK_RATIO_AT_LOWEST = 4, 10, 30

# Finding gaps, from the steps between the readings' times
_NEARLY_ALL = 0.9  # of the steps, or of one step
_STRETCH = 49  # steps in the rolling window that detects a change of sampling interval
# Slower sampling is not a gap, within these limits on its ratio to the usual step and on the readings in a block.
_MOST_SLOWDOWN, _FEWEST_IN_A_BLOCK = 12, 8
_FEWEST_AT_ONE_TIME = 4  # fewer are more likely rows that were downloaded twice


def _typical_length(lengths: np.ndarray) -> float:
    """Return the median length of the runs, weighted by their lengths, with the longest left out."""
    others = np.sort(lengths)[:-1] if lengths.size > 1 else np.ones(1)
    return float(others[np.searchsorted(np.cumsum(others), others.sum() / 2)])


def _longest_by_chance(lengths: np.ndarray, runs: int) -> float:
    """Return the length above which a run in this band is unlikely to be chance, in a record with `runs` runs."""
    short = np.quantile(lengths, 0.25, method="lower")
    # The lengths are taken to be geometric, in multiples of a short run's.
    survival = ((lengths > short).sum() + 0.5) / (lengths.size + 1)
    return short * max(1 + np.log(_FALSE_ALARM / runs) / np.log(survival), _STUCK_RATIO)


def _bands(ranks: np.ndarray) -> np.ndarray:
    """Group runs into bands of about equal number by the ranks of their values. A frequent lowest value has band -1."""
    count = min(max(ranks.size // _FEWEST_RUNS_IN_A_BAND, 1), _MOST_BANDS)
    bands = np.searchsorted(np.quantile(ranks, np.arange(1, count) / count), ranks)
    if (ranks == 0).sum() >= _FEWEST_RUNS_AT_LOWEST:
        bands[ranks == 0] = -1
    return bands


def stuck_readings(values: np.ndarray) -> np.ndarray:
    """Return a mask of the readings from a stuck sensor.

    A run of equal readings is stuck if it is far longer than other runs at similar values. Its first reading is kept.
    """
    starts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    lengths = np.diff(starts, append=values.size)
    if lengths.max() <= _STUCK_RATIO:
        return np.zeros(values.size, bool)
    ranks = np.unique(values[starts], return_inverse=True)[1]
    ends_adjacent = np.abs(np.diff(ranks, append=ranks[-1])) <= 1
    typical_of_all = _typical_length(lengths[ends_adjacent])
    bands = _bands(ranks)
    limit = np.zeros(starts.size)
    for band in np.unique(bands):
        in_band = bands == band
        if band < 0:
            limit[in_band] = _STUCK_RATIO_AT_LOWEST * _typical_length(lengths[in_band])
            continue
        limit[in_band] = _longest_by_chance(lengths[in_band], starts.size)
        if ends_adjacent[in_band].mean() >= _SLOW_SHARE:  # a coarse, slow reading rightly stays long at each value
            typical = max(typical_of_all, _typical_length(lengths[in_band & ends_adjacent]))
            limit[in_band] = np.maximum(limit[in_band], _STUCK_RATIO_IF_SLOW * typical)
    repeats = np.repeat((lengths > limit) & np.isfinite(values[starts]), lengths)
    repeats[starts] = False
    return repeats


def _sampling_interval(steps: np.ndarray, period: Period) -> tuple[float, float]:
    """Return the usual step between readings, and the longest step that does not count as a gap."""
    usual, long = np.quantile(steps, [0.5, 0.9], method="lower")
    rounded = np.round(np.log(steps), 1)
    sizes, counts = np.unique(rounded, return_counts=True)
    is_commonest = rounded == sizes[counts.argmax()]
    # A steady logger keeps to a grid, however many rows are lost. So do events that are timed to the minute or second.
    for grid in (np.median(steps[is_commonest]), np.quantile(steps, 0.05, method="lower")):
        multiples = steps / grid
        is_on_grid = (np.abs(multiples - np.maximum(np.round(multiples), 1)) < 0.1).mean() >= _NEARLY_ALL
        if is_on_grid and ((grid > 1 and grid != 60) or is_commonest.mean() >= 0.5):
            usual = long = grid
            break
    if _NEARLY_ALL * usual > period.seconds:
        apart = Period.of("step", datetime.timedelta(seconds=usual))
        raise InputError(
            f"The readings are {apart} apart, so they do not show the largest in {period}. Give a longer one."
        )
    # A steady logger has a gap wherever it misses a reading. One that logs events needs room for their scatter.
    return usual, min(1.5 * usual + 5 * (long - usual), max(1.5 * usual, period.seconds))


def _is_slower_sampling(steps: np.ndarray, is_long: np.ndarray, usual: float, period: Period) -> np.ndarray:
    """Return a mask of the long steps that are not gaps, but part of a steady stretch of slower sampling."""
    import pandas as pd

    is_slower = is_long & (steps < 1.05 * min(_MOST_SLOWDOWN * usual, period.seconds / _FEWEST_IN_A_BLOCK))
    if is_slower.sum() < _STRETCH:
        return np.zeros(steps.size, bool)
    window = {"window": _STRETCH, "center": True, "min_periods": 1}
    is_steady = np.abs(steps / pd.Series(steps).rolling(**window).median() - 1) < 0.1
    is_in_stretch = (is_steady & is_slower).rolling(**window).mean() >= 0.75
    return (is_slower & is_steady & is_in_stretch.rolling(**window).max().astype(bool)).to_numpy()


def _shares_read(times: np.ndarray, is_present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct times, and the share of the expected readings that are present at each.

    If most times have the same number of rows, as when hourly readings are stamped with only a date, that number is
    expected at every time.
    """
    distinct, firsts, rows = np.unique(times, return_index=True, return_counts=True)
    usual = np.median(rows)
    is_regular = usual >= _FEWEST_AT_ONE_TIME and (np.abs(rows / usual - 1) < 1 - _NEARLY_ALL).mean() >= 0.5
    expected = np.maximum(rows, usual) if is_regular else rows
    return distinct, np.add.reduceat(is_present.astype(int), firsts) / expected


def block_coverage(moments: Times, is_read: np.ndarray, edges: np.ndarray, period: Period) -> tuple[np.ndarray, str]:
    """Return the share of each block's time that readings cover, and describe the longest gap between two."""
    times, shares = _shares_read(moments.universal, is_read)
    usual, longest = _sampling_interval(np.diff(times), period)
    # A reading stands for the step that it lies in, though the logger may read a little after the step begins.
    next_times = times[np.minimum(np.searchsorted(times, edges[:-1]), times.size - 1)]
    starts = times - np.median(np.abs(next_times - edges[:-1]) % usual)
    if 0 < starts[0] - edges[0] < longest - usual:
        starts[0] = edges[0]
    steps = np.diff(starts, append=max(edges[-1], starts[-1]))
    is_long = steps > longest
    lengths = np.where(is_long & ~_is_slower_sampling(steps, is_long, usual, period), usual, steps)
    # The time covered so far is piecewise linear: it rises during each reading's step, and is level in a gap.
    totals = np.cumsum(lengths * shares)
    corners = np.column_stack([starts, starts + lengths]).ravel()
    covered = np.interp(edges, corners, np.column_stack([totals - lengths * shares, totals]).ravel())
    is_seen = shares > 0
    ends = starts[is_seen] + lengths[is_seen]
    gaps = np.append(starts[is_seen][1:] - ends[:-1], 0)
    start = ends[gaps.argmax()] + float(np.median(moments.offset))
    longest_gap = _describe_gap(gaps.max(), start, moments.dated) if gaps.max() > usual / 4 else ""
    return np.diff(covered) / np.diff(edges), longest_gap


def _describe_gap(length: float, start: float, dated: bool) -> str:
    """Write a gap's length in the largest unit that suits it, and any date on which it began."""
    sizes = (Period(1, unit) for unit in ("day", "hour", "minute"))
    size = next((each for each in sizes if each.seconds <= length), Period(1, "second"))
    when = f" from {np.datetime64(int(start), 's').astype('datetime64[D]')}" if dated else ""
    return f"{Period(round(length / size.seconds, 1), size.unit)}{when}"


# Parsing readings and their times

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
            f"Name each of the date's columns, as in {argument('columns', {'year': ..., 'month': ..., 'day': ...})}, "
            f"or give {argument('time_format')}.",
        )


def _parse_cells(cells: list[Cell], mark: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the values and their censoring. ``Inf`` stays infinite, not missing, as it may be the largest load."""
    bare, censoring = entries.without_marks(cells), np.zeros(len(cells), int)
    values = entries.numbers(bare, "value", mark, np.nan)
    for cell in filter(entries.is_infinite, {cells[index] for index in np.flatnonzero(np.isnan(values)).tolist()}):
        values[cells.index(cell)] = np.inf
    if bare is not cells:
        of_cell = {cell: {"left": -1, "censored": 1, None: 0}[entries.split_mark(cell)[1]] for cell in set(cells)}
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
    exact, codes = without_codes(np.where(censoring == 0, values, np.nan), missing, is_record=True)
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


# Readings from a pandas Series or DataFrame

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
    mark = entries.decimal_mark(entries.without_marks(cells), None, lambda index: f"row {index + 1}")
    return readings_of(moments, cells, missing, mark)
