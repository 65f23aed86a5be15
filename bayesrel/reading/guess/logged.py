"""Which columns of a logger's table hold the times, and which the readings."""

from __future__ import annotations

from collections.abc import Sequence

from bayesrel.cells import times
from bayesrel.errors import InputError
from bayesrel.reading.cells import Row
from bayesrel.reading.guess.contents import Content
from bayesrel.reading.guess.headers import NAMED, Header, Heading
from bayesrel.reading.options import TIMES, choose


def _holds_times(content: Content) -> bool:
    column = content.column
    if content.numbers is None:
        return times.are_times(content.cells)
    is_named = {"time", "timestamp", "elapsed", "epoch", "unix", "t", "year", "yr"} & set(column.words)
    return bool(is_named and times.from_numbers(content.numbers, column.header, column.unit))


def _time_columns(header: Header, rows: Sequence[Row]) -> dict[str, Heading]:
    """Find the column of times. If it holds only dates, the time of day may stand in another."""
    free = [Content.of(rows, each) for each in header.columns if not each.is_left_out and each.rank < NAMED]
    found = {role: column for role in TIMES if (column := header.pick(role))}
    if "time" not in found:
        candidates = [each for each in free if _holds_times(each)]
        if not candidates:
            raise InputError(
                f"{header.sheet.name}: block maxima need a column of times, and none was found among "
                f"{header.listed()}. Give {choose('time')}. A time that has elapsed needs its unit in the header, "
                "as in 'Time (s)'."
            )
        # Several tell the same moments in different ways, or the start and the end of each reading's interval.
        found["time"] = max(candidates, key=lambda each: (each.numbers is None, len(set(each.cells)))).column
    lead = Content.of(rows, found["time"])
    if lead.numbers is None and not any(":" in str(cell) for cell in lead.cells):
        clocks = [each.column for each in free if times.are_times_of_day(each.cells)]
        found = ({"time_of_day": clocks[0]} if clocks else {}) | found
    return found


def with_times(header: Header, rows: Sequence[Row], is_alone: bool) -> Header:
    """Give the times their fields. In a table that `is_alone` a logger's, no other column is a status or a count."""
    roles = {column.position: role for role, column in _time_columns(header, rows).items()}
    columns = []
    for column in header.columns:
        is_detail = is_alone and column.field not in (None, "value") and column.rank < NAMED and not column.is_left_out
        if column.position in roles:
            column = column._replace(field=roles[column.position], side=None)
        elif is_detail or (column.name in ("time", "t") and column.rank < NAMED and not column.is_left_out):
            column = column._replace(field="unused", rank=0)
        columns.append(column)
    return header._replace(columns=columns)
