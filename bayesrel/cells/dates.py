"""Dates and times, as people save them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from bayesrel.cells import entries
from bayesrel.cells.entries import Cell
from bayesrel.errors import RowError

ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()
_PART = r"(\d{1,4}|[a-z]{3,9})"
_DATE = re.compile(
    rf"{_PART}[-/. 年] ?{_PART}(?:[-/. 月]|, ) ?(\d{{1,4}})日?"
    r"(?:[ t,]+(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)? ?([ap]m)?)?"
)
_CENTURY_TURNS = 69  # a year of two digits is in the 1900s from here on, as in POSIX
_DAY = 86_400


def moment(cell: Cell, order: str) -> datetime | None:
    """Read one cell. A year of four digits that comes first, or a month's name, overrules the order."""
    text = str(cell)[:60]
    if not (found := _DATE.fullmatch(text.lower())):
        with suppress(ValueError):
            return datetime.fromisoformat(text) if entries.is_time(cell) else None
        return None
    first, second, third, hour, minute, seconds, half = found.groups()
    if first.isalpha() or second.isalpha():
        order = "mdy" if first.isalpha() else "dmy"
    parts = dict(zip("ymd" if first.isdigit() and len(first) == 4 else order, (first, second, third), strict=True))
    with suppress(ValueError):
        month = _MONTHS.index(parts["m"][:3]) + 1 if parts["m"].isalpha() else int(parts["m"])
        year = int(parts["y"])
        if len(parts["y"]) == 2:
            year += 1900 if year >= _CENTURY_TURNS else 2000
        hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour or 0)
        read = datetime(year, month, int(parts["d"]), hours, int(minute or 0), int(seconds or 0))
        return read if len(parts["y"]) in (2, 4) else None
    return None


def are_dates(cells: Sequence[Cell]) -> bool:
    """Tell whether every cell that is filled is a date, in some order."""
    filled = [cell for cell in dict.fromkeys(cells) if not entries.is_open(cell)]
    return bool(filled) and all(any(moment(cell, order) for order in ORDERS) for cell in filled)


def date_order(cells: Sequence[Cell]) -> str:
    """Return the one order of day, month and year that suits all of a table's dates."""
    distinct = list(dict.fromkeys(cells))
    readings = {order: [moment(cell, order) for cell in distinct] for order in ORDERS}
    unread = {order: moments.count(None) for order, moments in readings.items()}
    best, *others = (order for order in ORDERS if unread[order] == min(unread.values()))
    for other in others:
        for cell, one, another in zip(distinct, readings[best], readings[other], strict=True):
            if one and another and one != another:
                cause = f"{cell!r} could be {one:%d %B %Y} or {another:%d %B %Y}."
                remedy = f"Give the order with date_order={best!r} or {other!r} (--date-order)."
                raise RowError(list(cells).index(cell), "", f"{cause} {remedy}")
    return "ymd" if "ymd" in others else best


def days(cells: Sequence[Cell], field: str, order: str) -> np.ndarray:
    """Read dates as days since 1970, with NaN where a cell is empty."""
    read = {}
    for cell in dict.fromkeys(cells):
        if found := moment(cell, order):
            read[cell] = found.replace(tzinfo=found.tzinfo or UTC).timestamp() / _DAY
        elif not entries.is_open(cell):
            cause = f"{str(cell)[:60]!r} is not a date in the order {order}. Write it as 2024-12-31."
            raise RowError(list(cells).index(cell), field, cause)
    return np.array([read.get(cell, np.nan) for cell in cells])
