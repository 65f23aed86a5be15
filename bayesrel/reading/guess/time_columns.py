"""Finding the columns of times in a logger's table."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from bayesrel.data.cells import times
from bayesrel.data.cells.entries import looks_numeric
from bayesrel.errors import InputError
from bayesrel.reading.guess.columns import NAMED, Content
from bayesrel.reading.guess.header import Header
from bayesrel.reading.options import TIMES, choose
from bayesrel.syntax import argument

_CLOCK_PARTS = ("hour", "minute", "second")
_ELAPSED = {"time", "timestamp", "elapsed", "epoch", "unix", "t"}
_TIME_OF_DAY = {"time", "hhmm", "hrmn", "hour", "hh", "clock", "zeit", "uhrzeit", "heure", "hora"}
_PAST_MIDNIGHT = re.compile(r"[1-9]0?:|:0?[1-9]|[Tt_]\d*[1-9]")


def _part_columns(free: Sequence[Content]) -> dict[str, Content]:
    """Find the columns that each hold one part of a time. ``MM`` is the month before an hour, and the minute after."""
    found: dict[str, Content] = {}
    for content in free:
        each = Content(content.column, list(filter(looks_numeric, content.cells)))  # a stray word is refused later
        if not content.mostly(looks_numeric) or each.numbers is None or each.column.side or each.filled.min() < 0:
            continue
        for part in times.parts_named(" ".join(each.column.words)):
            follows = {"minute": "hour" in found, "second": "minute" in found, "month": "hour" not in found}
            is_whole = each.is_whole or part in ("hour", "second")
            if part not in found and follows.get(part, True) and is_whole and each.filled.max() <= times.HIGHEST[part]:
                found[part] = content
                break
    return found


def _holds_dates(content: Content, time_format: str | None) -> bool:
    """Tell whether a column holds dates, as text or as numbers, in the `time_format` if one is given."""
    if time_format and "%" in time_format:
        return times.match_format(content.cells, time_format)
    if content.numbers is None:
        return content.mostly(times.is_date) and not content.mostly(times.is_time_of_day)
    column = content.column
    could_be_a_station = content.repeats.size == 1 and not re.search("dat|time|yy", column.header, re.IGNORECASE)
    return not (column.side or could_be_a_station) and bool(
        times.format_of(content.numbers, column.header, column.unit)
    )


def _holds_elapsed_times(content: Content, time_format: str | None) -> bool:
    """Tell whether a column is headed as a time, and its unit or the `time_format` says how to read it."""
    column = content.column
    has_unit = content.numbers is not None and times.elapsed_unit(column.header, column.unit)
    return bool(_ELAPSED.intersection(column.words) and (time_format or has_unit))


def _best_time_column(
    header: Header, free: Sequence[Content], parts: dict[str, Content], time_format: str | None
) -> Content | None:
    """Return the one column that gives the times best, or None if they are to be assembled from their `parts`."""
    found = [each for each in free if _holds_dates(each, time_format)]
    found = found or [each for each in free if time_format and _holds_dates(each, None)]
    if not found and "year" in parts and len(parts) > 1:
        return None
    found = found or [each for each in free if _holds_elapsed_times(each, time_format)]
    if not found and "year" not in parts:
        raise InputError(
            f"{header.sheet.name}: block maxima need a column of times, and none was found among {header.listed()}. "
            f"Give {choose('time')}, with {argument('time_format')} if its form is unusual; or name the columns of "
            "the year, month, day and hour. A time that has elapsed needs its unit in the header, as in 'Time (s)'."
        )
    # Several columns give the same times in different forms, or each interval's two ends. Prefer text, then the finest.
    return max(found, key=lambda each: (each.numbers is None, len(set(each.cells))), default=None)


def _is_date_alone(time: Content) -> bool:
    """Tell whether a column has dates with no time of day. A workbook gives those the time 00:00."""
    if time.numbers is None:
        return not any(_PAST_MIDNIGHT.search(re.sub(r"[+-]\d\d:\d\d$", "", str(cell))) for cell in set(time.cells))
    return time.is_whole and times.format_of(time.numbers, time.column.header, time.column.unit) in ("%Y%m%d", "excel")


def _time_of_day_columns(
    dates: Sequence[Content], free: Sequence[Content], parts: dict[str, Content]
) -> dict[str, Content]:
    """Find, by role, the columns for the time of day that goes with some dates.

    If no date repeats, a time may be that of each day's peak, so it is used only if its header is plainly a time.
    """
    days = list(zip(*(each.cells for each in dates), strict=True))
    repeats = len(set(days)) < len(days)
    for each in (each for each in free if each not in dates and each not in parts.values() and not each.column.side):
        is_named = bool(_TIME_OF_DAY.intersection(each.column.words))
        if each.mostly(times.is_time_of_day) and (repeats or each.column.name in _TIME_OF_DAY):
            return {"time_of_day": each}
        is_clock = each.numbers is not None and np.nanmax(each.numbers) <= (240_000 if each.is_whole else 24)
        if is_clock and is_named and repeats and not times.elapsed_unit("", each.column.unit) and "hour" not in parts:
            return {"time_of_day": each}
    return {part: parts[part] for part in _CLOCK_PARTS if part in parts}


def _time_columns(header: Header, time_format: str | None) -> dict[int, str]:
    """Return, by position, the role of each column of times. One that only repeats a part of the time is unused."""
    contents = [header.content(each) for each in header.columns if not each.is_settled]
    named = {role: header.content(column) for role in TIMES if (column := header.pick(role))}
    free = [each for each in contents if each.column.rank < NAMED]
    parts = _part_columns([each for each in contents if each.column.rank < NAMED or each.column.role == "time"])
    parts |= {part: named[part] for part in times.PARTS if part in named}
    time = named.pop("time", None)
    if time in parts.values() and "year" in parts:  # the column named as the time is only one part of it
        time = None
    elif not time and "year" not in named:
        time = _best_time_column(header, free, parts, time_format)
    found = {"time": time} if time else {part: parts[part] for part in ("year", "month", "day") if part in parts}
    if "time_of_day" not in named and (_is_date_alone(time) if time else "day" in found):
        found |= _time_of_day_columns(list(found.values()), free, parts)
    roles = {each.column.position: "unused" for each in parts.values()}
    return roles | {each.column.position: role for role, each in (found | named).items()}


def with_times(header: Header, time_format: str | None, is_alone: bool) -> Header:
    """Give the columns of times their roles.

    `is_alone` says that the table holds only the logger's readings, and no strengths. Any guessed role other than the
    values, such as a status or a count, is then dropped.
    """
    roles, columns = _time_columns(header, time_format), []
    for column in header.columns:
        is_free = column.rank < NAMED and not column.is_settled
        if column.position in roles:
            column = column._replace(role=roles[column.position], side=None)
        elif is_free and ((is_alone and column.role not in (None, "value")) or column.name in ("time", "t")):
            column = column._replace(role="unused", rank=0)
        columns.append(column)
    return header._replace(columns=columns)
