"""Block maxima: a logger's largest reading in each block of time, with an account of what is missing."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from bayesrel.data.cells.missing import NONE
from bayesrel.data.cells.times import in_seconds
from bayesrel.data.cells.units import DAY
from bayesrel.data.period import Period
from bayesrel.data.readings import Readings, block_coverage
from bayesrel.errors import InputError
from bayesrel.syntax import argument
from bayesrel.text import counted

WHOLE = 0.9
"""The share of a block's time that readings must cover for it to be whole.

The check for gaps also requires this share of a record's blocks to be whole.
"""

_MOST_BLOCKS = 10**7
_CALENDAR = (-6.2136e10, 2.534e11)  # the years 1 to 9999, in seconds since 1970
_FEWEST_ALIKE = 4  # readings in a flat block. Fewer could be equal through rounding alone


class Blocks(NamedTuple):
    """A summary of how completely a logger's record covers the blocks whose maxima a sample holds.

    Attributes
    ----------
    period : Period
    readings : int
        The number of usable readings, or 0 if the maxima were simulated.
    whole, partial, empty : int
        The numbers of blocks whose readings cover at least 90% of their time, cover less, or give no information.
    cut : int
        The number of partial blocks at the start or the end of the record, from 0 to 2.
    flat : int
        Blocks that suggest a dead sensor: all their readings are equal though other blocks' vary, or many are at an
        outlying lowest value.
    longest_gap : str
        The length of the longest gap, and its start date if the times have dates.
    missing, stuck : int
        The rows with no reading, and those whose reading was dropped as a stuck sensor's.
    codes : str
        The numbers that stood for a missing reading.
    """

    period: Period
    readings: int = 0
    whole: int = 0
    partial: int = 0
    empty: int = 0
    cut: int = 0
    flat: int = 0
    longest_gap: str = ""
    missing: int = 0
    stuck: int = 0
    codes: str = ""

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Blocks:
        """Rebuild it from its `to_dict`."""
        return cls(**stored)._replace(period=Period.of("period", stored["period"]))

    def to_dict(self) -> dict[str, Any]:
        """Return the fields, for JSON."""
        return self._asdict() | {"period": str(self.period)}

    def __str__(self) -> str:
        parts = [counted(self.whole, "whole block")]
        if self.partial:
            parts.append(f"{self.partial:,} partial (taken as lower limits)")
        if self.empty:
            parts.append(f"{self.empty:,} empty (left out)")
        lost = []
        if self.missing:
            lost.append(f"{self.missing:,} more are missing" + (f", by the code {self.codes}" if self.codes else ""))
        if self.stuck:
            lost.append(f"{self.stuck:,} more are from a stuck sensor")
        readings = counted(self.readings, "reading") + (f" ({'; '.join(lost)})" if lost else "")
        return f"maxima over {self.period}, from {readings}: {', '.join(parts)}"


def _block_edges(first: float, last: float, period: Period, dated: bool) -> np.ndarray:
    """Return the blocks' edges: calendar months or years, weeks from a Monday, and others from the first midnight."""
    import pandas as pd

    if (last - first) / period.seconds > _MOST_BLOCKS or (dated and not _CALENDAR[0] < first <= last < _CALENDAR[1]):
        raise InputError(
            f"The record spans {(last - first) / DAY:,.6g} days, which is over {_MOST_BLOCKS:,} blocks of {period} or "
            "beyond the calendar. Check for a mistyped time, or give a longer period."
        )
    origin = first
    if dated:
        start, end = (pd.Timestamp(np.datetime64(int(each // 1), "s")).normalize() for each in (first, last))
        if months := period.months:
            start = start.replace(month=start.month - (start.month - 1) % np.gcd(months, 12), day=1)
            count = (12 * (end.year - start.year) + end.month - start.month) // months + 1
            return in_seconds(pd.date_range(start, periods=count + 1, freq=pd.offsets.MonthBegin(months), unit="s"))
        origin = float(in_seconds(start))
        if period.unit == "week":
            origin -= DAY * start.day_of_week
    begin, finish = (np.array([first, last]) - origin) // period.seconds
    return origin + period.seconds * np.arange(begin, finish + 2)


def _is_idle(readings: Readings) -> np.ndarray:
    """Tell which readings are at a lowest value that is an outlier, as a dead sensor's 0 is."""
    exact = readings.values[(readings.censoring == 0) & ~np.isnan(readings.values)]
    lowest = exact.min(initial=np.inf)
    rest = exact[exact > lowest]
    quartile_range = np.ptp(np.quantile(rest, [0.25, 0.75])) if rest.size else 0
    if quartile_range > 0 and (rest.min() - lowest > quartile_range or lowest < 0 <= rest.min()):
        return readings.values == lowest
    return np.zeros(readings.values.size, bool)


def _by_block(readings: Readings, period: Period) -> tuple[Any, np.ndarray]:
    """Summarise each block that has a reading, in a DataFrame. Also return all the blocks' edges, in UTC."""
    import pandas as pd

    times, values, censoring = readings.times, readings.values, readings.censoring
    is_present = ~np.isnan(values)
    offset = np.asarray(times.offset)[is_present]
    if period.unit in ("second", "minute", "hour"):  # only longer blocks follow daylight saving time
        offset = np.full(offset.size, offset[0])
    clock = times.universal[is_present] + offset
    edges = _block_edges(clock.min(), clock.max(), period, times.dated)
    columns = {
        "at_least": np.where(censoring < 0, -np.inf, values),
        "at_most": np.where(censoring > 0, np.inf, values),
        "idle": _is_idle(readings),
    }
    groups = pd.DataFrame(columns)[is_present].groupby(np.searchsorted(edges, clock, "right") - 1)
    table = groups.agg(
        at_least=("at_least", "max"),
        at_most=("at_most", "max"),
        lowest=("at_least", "min"),
        readings=("idle", "size"),
        idle=("idle", "mean"),
    )
    return table, edges - offset[np.minimum(np.searchsorted(clock, edges), clock.size - 1)]


def block_maxima(readings: Readings, period: Period) -> tuple[np.ndarray, np.ndarray, Blocks]:
    """Return the lower and upper bounds on each block's maximum, and the `Blocks` summary. Empty blocks are left out.

    The bounds are equal where the maximum is known exactly. A partial block's upper bound is infinite.
    """
    table, edges = _by_block(readings, period)
    covered, longest_gap = block_coverage(readings.times, readings.is_read, edges, period)
    table["whole"] = covered[table.index] >= WHOLE - 1e-9
    present, stuck = int(readings.is_read.sum()), int(readings.is_stuck.sum())
    missing = readings.values.size - present - stuck
    if not table["whole"].any():
        raise InputError(_no_whole_block_message(period, readings.values.size, missing, stuck))
    span = table.index[-1] - table.index[0] + 1
    table = table[table["whole"] | np.isfinite(table["at_least"])]  # drop partial blocks that have no lower bound
    varies = table["at_most"] > table["lowest"]
    is_flat = (table["readings"] >= _FEWEST_ALIKE) & ((~varies & varies.any()) | (table["idle"] > 1 - WHOLE))
    blocks = Blocks(
        period,
        readings=present,
        whole=int(table["whole"].sum()),
        partial=int((~table["whole"]).sum()),
        empty=int(span - len(table)),
        cut=int((~table["whole"].iloc[[0, -1]]).sum()),
        flat=int(is_flat.sum()),
        longest_gap=longest_gap,
        missing=missing,
        stuck=stuck,
        codes=readings.codes,
    )
    return table["at_least"].to_numpy(), table["at_most"].where(table["whole"], np.inf).to_numpy(), blocks


def _no_whole_block_message(period: Period, rows: int, missing: int, stuck: int) -> str:
    text = f"The record has gaps. No block of {period} has readings over {WHOLE:.0%} of its time, so each maximum is "
    text += "only a lower limit. "
    if missing:
        text += f"Of its {rows:,} readings, {missing:,} are missing. If this channel is only read at longer steps than "
        text += "the others, remove its empty rows. "
    if stuck:
        no_codes = argument("missing", NONE)
        text += f"In {stuck:,} readings the sensor seems stuck. If the load was truly steady, give {no_codes}. "
    return text + (
        "Give a shorter period or a fuller record. If there is no load while the logger is off, take the maxima "
        "yourself, and give loads."
    )
