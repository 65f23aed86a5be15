"""Which columns of a logger's table hold the times, and which the readings."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

import numpy as np

from bayesrel.cells import times
from bayesrel.cells.entries import Cell, looks_numeric
from bayesrel.errors import InputError
from bayesrel.reading.cells import Row
from bayesrel.reading.guess.contents import Content
from bayesrel.reading.guess.headers import NAMED, Header
from bayesrel.reading.options import TIMES, choose

_OF_A_CLOCK = ("hour", "minute", "second")
_ELAPSED = {"time", "timestamp", "elapsed", "epoch", "unix", "t"}
_TIME_OF_DAY = {"time", "hhmm", "hrmn", "hour", "hh", "clock", "zeit", "uhrzeit", "heure", "hora"}
_PAST_MIDNIGHT = re.compile(r"[1-9]0?:|:0?[1-9]|[Tt_]\d*[1-9]")


def _mostly(test: Callable[[Cell], bool], content: Content) -> bool:
    return sum(map(test, content.cells)) > len(content.cells) / 2


def _parts(free: Sequence[Content]) -> dict[str, Content]:
    """Find the columns that each hold one part of a time. ``MM`` is the month before an hour, and the minute after."""
    found: dict[str, Content] = {}
    for content in free:
        each = Content(content.column, list(filter(looks_numeric, content.cells)))  # a stray word is refused later
        if not content.is_mostly_numbers or each.numbers is None or each.column.side or each.filled.min() < 0:
            continue
        for part in times.parts_named(" ".join(each.column.words)):
            follows = {"minute": "hour" in found, "second": "minute" in found, "month": "hour" not in found}
            is_whole = each.whole or part in ("hour", "second")
            if part not in found and follows.get(part, True) and is_whole and each.filled.max() <= times.HIGHEST[part]:
                found[part] = content
                break
    return found


def _holds_dates(content: Content, time_format: str | None) -> bool:
    if time_format and "%" in time_format:
        return times.match_format(content.cells, time_format)
    if content.numbers is None:
        return _mostly(times.is_date, content) and not _mostly(times.is_time_of_day, content)
    column = content.column
    could_be_a_station = content.repeats.size == 1 and not re.search("dat|time|yy", column.header, re.IGNORECASE)
    return not (column.side or could_be_a_station) and bool(
        times.format_of(content.numbers, column.header, column.unit)
    )


def _lead(
    header: Header, free: Sequence[Content], parts: dict[str, Content], time_format: str | None
) -> Content | None:
    """Return the one column that tells the times best, or None if the `parts` do."""
    found = [each for each in free if _holds_dates(each, time_format)]
    found = found or [each for each in free if time_format and _holds_dates(each, None)]
    if not found and "year" in parts and len(parts) > 1:
        return None
    timed = [each for each in free if _ELAPSED.intersection(each.column.words)]
    found = found or [
        each
        for each in timed
        if time_format or (each.numbers is not None and times.elapsed_unit(each.column.header, each.column.unit))
    ]
    if not found and "year" not in parts:
        raise InputError(
            f"{header.sheet.name}: block maxima need a column of times, and none was found among {header.listed()}. "
            f"Give {choose('time')}, with time_format (--time-format) if its form is unusual; or name the columns of "
            "the year, month, day and hour. A time that has elapsed needs its unit in the header, as in 'Time (s)'."
        )
    # Several tell the same moments in different ways, or the start and the end of each reading's interval.
    return max(found, key=lambda each: (each.numbers is None, len(set(each.cells))), default=None)


def _is_date_alone(lead: Content) -> bool:
    """Tell whether a column has dates with no time of day. A workbook gives those the time 00:00."""
    if lead.numbers is None:
        return not any(_PAST_MIDNIGHT.search(re.sub(r"[+-]\d\d:\d\d$", "", str(cell))) for cell in set(lead.cells))
    return lead.whole and times.format_of(lead.numbers, lead.column.header, lead.column.unit) in ("%Y%m%d", "excel")


def _clock(dates: Sequence[Content], free: Sequence[Content], parts: dict[str, Content]) -> dict[str, Content]:
    """Find the time of day that goes with some dates. If those never repeat, it may be that of the day's peak."""
    days = list(zip(*(each.cells for each in dates), strict=True))
    repeats = len(set(days)) < len(days)
    for each in (each for each in free if each not in dates and each not in parts.values() and not each.column.side):
        is_named = bool(_TIME_OF_DAY.intersection(each.column.words))
        if _mostly(times.is_time_of_day, each) and (repeats or each.column.name in _TIME_OF_DAY):
            return {"time_of_day": each}
        is_clock = each.numbers is not None and np.nanmax(each.numbers) <= (240_000 if each.whole else 24)
        if is_clock and is_named and repeats and not times.elapsed_unit("", each.column.unit) and "hour" not in parts:
            return {"time_of_day": each}
    return {part: parts[part] for part in _OF_A_CLOCK if part in parts}


def _time_columns(header: Header, rows: Sequence[Row], time_format: str | None) -> dict[int, str]:
    """Return by position the role of each column of times. One that only repeats a part of them is unused."""
    contents = [Content.of(rows, each) for each in header.columns if not each.is_left_out]
    named = {role: Content.of(rows, column) for role in TIMES if (column := header.pick(role))}
    free = [each for each in contents if each.column.rank < NAMED]
    parts = _parts([each for each in contents if each.column.rank < NAMED or each.column.field == "time"])
    parts |= {part: named[part] for part in times.PARTS if part in named}
    lead = named.pop("time", None)
    if lead in parts.values() and "year" in parts:  # it is named as the time, and is only a part of that
        lead = None
    elif not lead and "year" not in named:
        lead = _lead(header, free, parts, time_format)
    found = {"time": lead} if lead else {part: parts[part] for part in ("year", "month", "day") if part in parts}
    if "time_of_day" not in named and (_is_date_alone(lead) if lead else "day" in found):
        found |= _clock(list(found.values()), free, parts)
    roles = {each.column.position: "unused" for each in parts.values()}
    return roles | {each.column.position: role for role, each in (found | named).items()}


def with_times(header: Header, rows: Sequence[Row], time_format: str | None, is_alone: bool) -> Header:
    """Give the times their fields. In a table that `is_alone` a logger's, no other column is a status or a count."""
    roles, columns = _time_columns(header, rows, time_format), []
    for column in header.columns:
        is_free = column.rank < NAMED and not column.is_left_out
        if column.position in roles:
            column = column._replace(field=roles[column.position], side=None)
        elif is_free and ((is_alone and column.field not in (None, "value")) or column.name in ("time", "t")):
            column = column._replace(field="unused", rank=0)
        columns.append(column)
    return header._replace(columns=columns)
