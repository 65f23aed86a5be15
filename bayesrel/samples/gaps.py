"""The gaps in a logger's record: where its sensor was stuck, and how much of each block its readings cover."""

from __future__ import annotations

import datetime

import numpy as np

from bayesrel.cells.times import Times
from bayesrel.errors import InputError
from bayesrel.samples.period import Period

# Finding a stuck sensor, from the lengths of runs of equal readings
_MOST_BANDS = 10  # of values. A run is compared with the others in its band
_FEWEST_RUNS_IN_A_BAND = 30
_FEWEST_RUNS_AT_LOWEST = 10  # from which the lowest value is a state of its own, such as calm or dry
_FALSE_ALARM = 1e-3  # the chance that a sound record has a run that is taken for a stuck sensor
_SLOW_SHARE = 2 / 3  # of a band's runs end at an adjacent value, if the readings change slowly
# A stuck run is at least so many times as long as a usual one: always, in slow readings, and at the lowest value.
_STUCK_RATIO, _STUCK_RATIO_IF_SLOW, _STUCK_RATIO_AT_LOWEST = 4, 10, 30

# Finding gaps, from the steps between the readings' times
_NEARLY_ALL = 0.9  # of the steps, or of one step
_STRETCH = 49  # steps that show a sampling interval
# A longer sampling interval is no gap if it is at most so many usual steps, and a block still has so many readings.
_MOST_SLOWDOWN, _FEWEST_IN_A_BLOCK = 12, 8
_FEWEST_AT_ONE_TIME = 4  # fewer are more likely rows that were downloaded twice


def _typical_length(lengths: np.ndarray) -> float:
    """Return the median length of the runs, weighted by their lengths, with the longest left out."""
    others = np.sort(lengths)[:-1] if lengths.size > 1 else np.ones(1)
    return float(others[np.searchsorted(np.cumsum(others), others.sum() / 2)])


def _longest_by_chance(lengths: np.ndarray, runs: int) -> float:
    """Return the longest run that chance ties would give in a band, in a record of so many `runs`."""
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
    """Tell which readings repeat the one before, in a run far longer than the record's others at about that value."""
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
    """Return the usual step from one time to the next, and the longest that is no gap."""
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
    """Tell which long steps are no gaps, but part of a steady stretch in which the logger read less often."""
    import pandas as pd

    is_slower = is_long & (steps < 1.05 * min(_MOST_SLOWDOWN * usual, period.seconds / _FEWEST_IN_A_BLOCK))
    if is_slower.sum() < _STRETCH:
        return np.zeros(steps.size, bool)
    window = {"window": _STRETCH, "center": True, "min_periods": 1}
    is_steady = np.abs(steps / pd.Series(steps).rolling(**window).median() - 1) < 0.1
    is_in_stretch = (is_steady & is_slower).rolling(**window).mean() >= 0.75
    return (is_slower & is_steady & is_in_stretch.rolling(**window).max().astype(bool)).to_numpy()


def _shares_read(times: np.ndarray, is_present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct times, and the share of each one's expected readings that were made.

    If most times have the same number of readings, as hourly ones stamped with only a date do, all expect that many.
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
