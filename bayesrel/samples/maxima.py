"""From a logger's readings to the largest of each block of time, with an account of what is missing."""

from __future__ import annotations

import datetime
import re
from typing import Any, NamedTuple

import numpy as np

from bayesrel.cells.units import DAY
from bayesrel.errors import InputError
from bayesrel.samples.period import Period
from bayesrel.text import counted

WHOLE = 0.9
"""The share of a block's time that readings must cover, and of a record's blocks that must then be whole."""

_MOST_BLOCKS = 10**7
_MONDAY = 4 * DAY  # the first, in seconds since 1970
_NO_READING = re.compile(r"-9{2,}(\.9+)?")  # as loggers write one, such as -9999
_FEWEST_ALIKE = 4  # readings, from which a block of equal ones is no accident of rounding


class Readings(NamedTuple):
    """Values, NaN where one is missing, at times in seconds: since 1970 if `dated`, or else from any start."""

    times: np.ndarray
    values: np.ndarray
    dated: bool = True


class Blocks(NamedTuple):
    """The blocks of time whose maxima a sample holds.

    Attributes
    ----------
    period : Period
    readings : int
        0 if the maxima were simulated.
    whole, partial, empty : int
        The blocks with readings over nine tenths of their time, over less of it, and with none.
    cut : int
        Those of the partial blocks that begin or end the record.
    flat : int
        Blocks in which every reading is the same, if any other block's readings vary.
    longest_gap : str
        Its length and any date.
    """

    period: Period
    readings: int = 0
    whole: int = 0
    partial: int = 0
    empty: int = 0
    cut: int = 0
    flat: int = 0
    longest_gap: str = ""

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Blocks:
        """Undo `to_dict`."""
        return cls(**stored)._replace(period=Period.of("period", stored["period"]))

    def to_dict(self) -> dict[str, Any]:
        """Return the fields, as JSON holds them."""
        return self._asdict() | {"period": str(self.period)}

    def __str__(self) -> str:
        parts = [counted(self.whole, "whole block")]
        parts += [f"{self.partial:,} partial (taken as lower limits)"] * bool(self.partial)
        parts += [f"{self.empty:,} empty (left out)"] * bool(self.empty)
        return f"maxima over {self.period}, from {counted(self.readings, 'reading')}: {', '.join(parts)}"


def _present(readings: Readings) -> Readings:
    """Return the readings that are not missing, in the order of their times."""
    times, values, dated = readings
    if np.isinf(values).any():
        raise InputError("A reading is infinite. Correct it, or leave it blank if it is missing.")
    lowest = np.fmin.reduce(values, initial=np.inf)
    kept = ~np.isnan(values) & ((values != lowest) | (not _NO_READING.fullmatch(f"{lowest:.10g}")))
    if np.unique(times[kept]).size < 2:
        raise InputError("Block maxima need readings at two times or more. Check the columns of times and values.")
    order = np.flatnonzero(kept)[np.argsort(times[kept], kind="stable")]
    return Readings(times[order], values[order], dated)


def _edges(readings: Readings, period: Period) -> np.ndarray:
    """Return the blocks' limits: calendar months or years, weeks from a Monday, and others from the first midnight."""
    first, last = readings.times[[0, -1]]
    if (last - first) / period.seconds > _MOST_BLOCKS:
        raise InputError(
            f"The record spans {(last - first) / DAY:,.6g} days, which is over {_MOST_BLOCKS:,} blocks of {period}. "
            "Check for a mistyped time, or give a longer period."
        )
    if readings.dated and (months := period.months):
        start, end = np.floor([first, last]).astype("datetime64[s]").astype("datetime64[M]").astype(int)
        starts = np.arange(start - start % np.gcd(months, 12), end + months + 1, months)
        return starts.astype("datetime64[M]").astype("datetime64[s]").astype(float)
    anchor, step = (_MONDAY, 7 * DAY) if period.unit == "week" else (0.0, DAY)
    origin = first - (first - anchor) % step if readings.dated else first
    begin, finish = (np.array([first, last]) - origin) // period.seconds
    return origin + period.seconds * np.arange(begin, finish + 2)


def _gaps(times: np.ndarray, edges: np.ndarray, period: Period) -> tuple[np.ndarray, np.ndarray]:
    """Return the start and the end of each stretch in which readings are far sparser than is usual for the record."""
    steps = np.diff(times)
    usual, long = np.quantile(steps[steps > 0], [0.5, 0.9], method="lower")
    if WHOLE * usual > period.seconds:
        apart = Period.of("step", datetime.timedelta(seconds=usual))
        raise InputError(
            f"The readings are {apart} apart, so they do not show the largest in {period}. Give a longer one."
        )
    # A steady logger has a gap wherever it misses a reading. One that logs events needs room for their scatter.
    longest = min(1.5 * usual + 5 * (long - usual), max(1.5 * usual, period.seconds))
    marks = np.concatenate([[edges[0] - usual / 2], times, [edges[-1]]])
    (before,) = np.nonzero(np.diff(marks) > longest)
    return marks[before] + usual, marks[before + 1]


def _covered(starts: np.ndarray, ends: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return the share of each block's time that lies in none of some gaps."""
    if not starts.size:
        return np.ones(edges.size - 1)
    lost = np.cumsum(ends - starts)
    corners, totals = np.column_stack([starts, ends]), np.column_stack([lost - (ends - starts), lost])
    return 1 - np.diff(np.interp(edges, corners.ravel(), totals.ravel())) / np.diff(edges)


def _longest(starts: np.ndarray, ends: np.ndarray, readings: Readings) -> str:
    """Describe the longest gap between two readings."""
    lengths = (ends - starts) * (starts > readings.times[0]) * (ends <= readings.times[-1])
    if not lengths.any():
        return ""
    length, start = lengths.max(), starts[lengths.argmax()]
    sizes = (Period(1, unit) for unit in ("day", "hour", "minute"))
    size = next((each for each in sizes if each.seconds <= length), Period(1, "second"))
    when = f" from {np.datetime64(int(start), 's').astype('datetime64[D]')}" if readings.dated else ""
    return f"{Period(round(length / size.seconds, 1), size.unit)}{when}"


def block_maxima(readings: Readings, period: Period) -> tuple[np.ndarray, np.ndarray, Blocks]:
    """Return the largest reading of each block that has any, in order; whether the block is whole; and the account."""
    readings = _present(readings)
    edges = _edges(readings, period)
    index = np.searchsorted(edges, readings.times, "right") - 1
    edges = edges[: index[-1] + 2]
    used, firsts, counts = np.unique(index, return_index=True, return_counts=True)
    largest, least = (each.reduceat(readings.values, firsts) for each in (np.maximum, np.minimum))
    gaps = _gaps(readings.times, edges, period)
    is_whole = _covered(*gaps, edges)[used] >= WHOLE
    if not is_whole.any():
        raise InputError(
            f"No block of {period} has readings over {WHOLE:.0%} of its time, so each maximum is only a lower limit. "
            "Give a shorter period or a longer record. If there is no load while the logger is off, take the maxima "
            "yourself, and give loads."
        )
    is_flat = (largest == least) & (counts >= _FEWEST_ALIKE)
    blocks = Blocks(
        period,
        readings=readings.values.size,
        whole=int(is_whole.sum()),
        partial=int((~is_whole).sum()),
        empty=int(used[-1] - used[0] + 1 - used.size),
        cut=int((~is_whole[[0, -1]]).sum()),
        flat=int(is_flat.sum()) if (largest > least).any() else 0,
        longest_gap=_longest(*gaps, readings),
    )
    return largest, is_whole, blocks
