"""The gaps in a logger's record: where its sensor was stuck, and how much of each block its readings cover."""

from __future__ import annotations

import datetime

import numpy as np

from bayesrel.cells.times import Times
from bayesrel.errors import InputError
from bayesrel.samples.period import Period

# A stuck sensor
_BANDS = 10  # of values, in each of which the runs of equal readings are judged by themselves
_FEWEST_RUNS = 30  # in a band
_FEWEST_AT_FLOOR = 10  # runs, from which the lowest value is a state of its own, such as calm or dry
_CHANCE = 1e-3  # that a sound record has a run that is taken for a stuck sensor
_LONGER, _FAR_LONGER, _LONGER_AT_FLOOR = 4, 10, 30  # times the usual run
_GENTLE = 2 / 3  # of a band's runs end at an adjacent value, if the readings are slow
# The logger's pace
_MOST = 0.9  # of the steps, or of one step
_STRETCH = 49  # steps that show a pace
_SLOWEST, _FEWEST_IN_A_BLOCK = 12, 8  # times the usual step, and readings, for a slower pace that is no gap
_FEWEST_AT_ONE_TIME = 4  # fewer are more likely rows that were downloaded twice


def _typical(lengths: np.ndarray) -> float:
    """Return the length of the run in which a typical reading lies, leaving the longest run out."""
    others = np.sort(lengths)[:-1] if lengths.size > 1 else np.ones(1)
    return float(others[np.searchsorted(np.cumsum(others), others.sum() / 2)])


def _longest_by_chance(lengths: np.ndarray, runs: int) -> float:
    """Return the longest that one of a band's runs may be if ties come by chance, in a record of so many `runs`."""
    short = np.quantile(lengths, 0.25, method="lower")
    # Each further stretch of a short run's length would be survived as often as the first.
    survival = ((lengths > short).sum() + 0.5) / (lengths.size + 1)
    return short * max(1 + np.log(_CHANCE / runs) / np.log(survival), _LONGER)


def stuck(values: np.ndarray) -> np.ndarray:
    """Tell which readings repeat the one before, in a run far longer than the record's others at about that value."""
    starts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    lengths = np.diff(starts, append=values.size)
    if lengths.max() <= _LONGER:
        return np.zeros(values.size, bool)
    level = np.unique(values[starts], return_inverse=True)[1]
    is_gentle = np.abs(np.diff(level, append=level[-1])) <= 1
    count = min(max(starts.size // _FEWEST_RUNS, 1), _BANDS)
    band = np.searchsorted(np.quantile(level, np.arange(1, count) / count), level)
    if (level == 0).sum() >= _FEWEST_AT_FLOOR:
        band[level == 0] = -1
    limit, typical_of_all = np.zeros(starts.size), _typical(lengths[is_gentle])
    for each in np.unique(band):
        own = band == each
        if each < 0:
            limit[own] = _LONGER_AT_FLOOR * _typical(lengths[own])
            continue
        limit[own] = _longest_by_chance(lengths[own], starts.size)
        if is_gentle[own].mean() >= _GENTLE:  # a coarse, slow reading stays long at a value, and then moves to the next
            typical = max(typical_of_all, _typical(lengths[own & is_gentle]))
            limit[own] = np.maximum(limit[own], _FAR_LONGER * typical)
    repeats = np.repeat((lengths > limit) & np.isfinite(values[starts]), lengths)
    repeats[starts] = False
    return repeats


def _pace(steps: np.ndarray, period: Period) -> tuple[float, float]:
    """Return the usual step from one time to the next, and the longest that is no gap."""
    usual, long = np.quantile(steps, [0.5, 0.9], method="lower")
    rounded = np.round(np.log(steps), 1)
    sizes, counts = np.unique(rounded, return_counts=True)
    is_commonest = rounded == sizes[counts.argmax()]
    # A steady logger keeps to a grid, however many rows are lost. So do events that are timed to the minute or second.
    for grid in (np.median(steps[is_commonest]), np.quantile(steps, 0.05, method="lower")):
        multiples = steps / grid
        is_on_grid = (np.abs(multiples - np.maximum(np.round(multiples), 1)) < 0.1).mean() >= _MOST
        if is_on_grid and ((grid > 1 and grid != 60) or is_commonest.mean() >= 0.5):
            usual = long = grid
            break
    if _MOST * usual > period.seconds:
        apart = Period.of("step", datetime.timedelta(seconds=usual))
        raise InputError(
            f"The readings are {apart} apart, so they do not show the largest in {period}. Give a longer one."
        )
    # A steady logger has a gap wherever it misses a reading. One that logs events needs room for their scatter.
    return usual, min(1.5 * usual + 5 * (long - usual), max(1.5 * usual, period.seconds))


def _at_a_slower_pace(steps: np.ndarray, is_long: np.ndarray, usual: float, period: Period) -> np.ndarray:
    """Tell which long steps are the steady ones of a stretch in which the logger was set to read less often."""
    import pandas as pd

    is_slower = is_long & (steps < 1.05 * min(_SLOWEST * usual, period.seconds / _FEWEST_IN_A_BLOCK))
    if is_slower.sum() < _STRETCH:
        return np.zeros(steps.size, bool)
    window = {"window": _STRETCH, "center": True, "min_periods": 1}
    is_steady = np.abs(steps / pd.Series(steps).rolling(**window).median() - 1) < 0.1
    is_in_stretch = (is_steady & is_slower).rolling(**window).mean() >= 0.75
    return (is_slower & is_steady & is_in_stretch.rolling(**window).max().astype(bool)).to_numpy()


def _shares(times: np.ndarray, is_present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct times, and the share of each one's readings that is there.

    If most times have one number of readings, as hourly ones under their date alone do, each is due that many.
    """
    distinct, firsts, rows = np.unique(times, return_index=True, return_counts=True)
    usual = np.median(rows)
    is_regular = usual >= _FEWEST_AT_ONE_TIME and (np.abs(rows / usual - 1) < 1 - _MOST).mean() >= 0.5
    return distinct, np.add.reduceat(is_present.astype(int), firsts) / np.maximum(rows, usual * is_regular)


def coverage(moments: Times, is_read: np.ndarray, edges: np.ndarray, period: Period) -> tuple[np.ndarray, str]:
    """Return the share of each block's time that readings cover, and describe the longest gap between two."""
    times, shares = _shares(moments.universal, is_read)
    usual, longest = _pace(np.diff(times), period)
    # A reading stands for the step that it lies in, though the logger may read a little after the step begins.
    next_times = times[np.minimum(np.searchsorted(times, edges[:-1]), times.size - 1)]
    starts = times - np.median(np.abs(next_times - edges[:-1]) % usual)
    if 0 < starts[0] - edges[0] < longest - usual:
        starts[0] = edges[0]
    steps = np.diff(starts, append=max(edges[-1], starts[-1]))
    is_long = steps > longest
    lengths = np.where(is_long & ~_at_a_slower_pace(steps, is_long, usual, period), usual, steps)
    totals = np.cumsum(lengths * shares)
    corners = np.column_stack([starts, starts + lengths]).ravel()
    covered = np.interp(edges, corners, np.column_stack([totals - lengths * shares, totals]).ravel())
    is_seen = shares > 0
    began = starts[is_seen] + lengths[is_seen]
    gaps = np.append(starts[is_seen][1:] - began[:-1], 0)
    start = began[gaps.argmax()] + float(np.median(moments.offset))
    longest_gap = _described(gaps.max(), start, moments.dated) if gaps.max() > usual / 4 else ""
    return np.diff(covered) / np.diff(edges), longest_gap


def _described(length: float, start: float, dated: bool) -> str:
    sizes = (Period(1, unit) for unit in ("day", "hour", "minute"))
    size = next((each for each in sizes if each.seconds <= length), Period(1, "second"))
    when = f" from {np.datetime64(int(start), 's').astype('datetime64[D]')}" if dated else ""
    return f"{Period(round(length / size.seconds, 1), size.unit)}{when}"
