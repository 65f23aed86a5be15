"""A logger's times, as people save them. There can be millions, so each distinct part of one is read only once."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from datetime import UTC

import numpy as np

from bayesrel.cells import dates, entries
from bayesrel.cells.entries import Cell
from bayesrel.errors import RowError

_DAY_AND_HOUR = re.compile(r"(.*?)[ tT,_]+(\d\d?)")
# Minutes, seconds, the half of the day, and a zone. Blocks go by the clock as it is written, so that is passed over.
_REST = re.compile(
    r"([0-5]\d)(?::([0-6]\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)? ?(?:[a-z]{1,5})? ?(?:[+-]\d\d:?(?:\d\d)?)?"
)
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d")
_SECONDS_IN = {"ms": 1e-3, "s": 1, "sec": 1, "seconds": 1, "min": 60, "minutes": 60, "h": 3600, "hr": 3600}
_SECONDS_IN |= {"hrs": 3600, "hours": 3600, "d": 86_400, "day": 86_400, "days": 86_400}
_UNIX = (3e8, 5e9)  # seconds since 1970 that a record may have: from 1979 to 2128


def _day_and_hour(head: str) -> tuple[str, float]:
    """Split what comes before a time's first colon, which is kept. A date with no time has no hour."""
    found = _DAY_AND_HOUR.fullmatch(head[:-1]) if head.endswith(":") and len(head) < 60 else None
    return (found[1], int(found[2])) if found else (head, np.nan)


def _rest(tail: str) -> tuple[float, float]:
    """Return the seconds past the hour, and 0 for a.m., 1 for p.m. or else NaN."""
    if not (found := _REST.fullmatch(tail[:60].lower())):
        return np.nan, np.nan
    minutes, seconds, half = found.groups()
    return 60 * int(minutes) + float((seconds or "0").replace(",", ".")), "ap".index(half) if half else np.nan


def _each[T](parts: Sequence[str], read: Callable[[str], T]) -> tuple[list[T], np.ndarray]:
    """Read the distinct parts, and return with them the place of each part among those."""
    places = {part: place for place, part in enumerate(dict.fromkeys(parts))}
    return list(map(read, places)), np.fromiter(map(places.__getitem__, parts), int, len(parts))


def _heads(cells: Sequence[Cell]) -> list[str]:
    return [text[: text.find(":") + 1] or text for text in map(str, cells)]


def are_times(cells: Sequence[Cell]) -> bool:
    """Tell whether most cells are dates, with or without a time of day."""
    return sum(dates.are_dates([_day_and_hour(head)[0]]) for head in _heads(cells)) > len(cells) / 2


def are_times_of_day(cells: Sequence[Cell]) -> bool:
    """Tell whether most cells are times with no date."""
    return sum(bool(_TIME_OF_DAY.match(str(cell))) for cell in cells) > len(cells) / 2


def order_of(cells: Sequence[Cell]) -> str:
    """Return the one order of day, month and year that suits all the times."""
    heads = _heads(cells)
    distinct = list(dict.fromkeys(heads))
    try:
        return dates.date_order([_day_and_hour(head)[0] for head in distinct])
    except RowError as error:
        raise RowError(heads.index(distinct[error.index]), "time", error.cause) from None


def from_text(cells: Sequence[Cell], order: str) -> np.ndarray:
    """Read dates with any time of day as seconds since 1970, with NaN where a cell is empty."""

    def midnight(day: str) -> float:
        moment = dates.moment(day, order)
        return moment.replace(tzinfo=UTC).timestamp() if moment else np.nan

    heads, head_of = _each(_heads(cells), _day_and_hour)
    midnights, day_of = _each([day for day, _ in heads], midnight)
    rests, rest_of = _each([text.partition(":")[2] for text in map(str, cells)], _rest)
    hour, (seconds, half) = np.array([hour for _, hour in heads])[head_of], np.array(rests)[rest_of].T
    hour = np.where(np.isnan(half), hour, hour % 12 + 12 * half)
    clock = np.select([np.isnan(hour), hour <= 24], [0, 3600 * hour + seconds], np.nan)
    found = np.array(midnights)[day_of[head_of]] + clock
    for index in np.flatnonzero(np.isnan(found)).tolist():
        if not entries.is_open(cells[index]):
            cause = f"{str(cells[index])[:60]!r} is not a time in the order {order}. Write it as 2024-12-31 23:59:00."
            raise RowError(index, "time", cause)
    return found


def from_numbers(numbers: np.ndarray, header: str, unit: str | None) -> tuple[np.ndarray, bool] | None:
    """Read years, Unix times or times elapsed as seconds, and tell whether those are dates; or else None."""
    words = set(re.findall(r"[a-z]+", header.lower()))
    low, high = np.fmin.reduce(numbers, initial=np.inf), np.fmax.reduce(numbers, initial=-np.inf)
    if words & {"year", "yr"} and 0 < low <= high < 10_000 and not (numbers % 1 > 0).any():
        return (numbers - 1970).astype("datetime64[Y]").astype("datetime64[s]").astype(float) + 0 * numbers, True
    for scale in (1, 1e-3) if words & {"time", "timestamp", "epoch", "unix", "ts"} else ():
        if _UNIX[0] < scale * low <= scale * high < _UNIX[1] and _SECONDS_IN.get(str(unit), scale) == scale:
            return scale * numbers, True
    named = [_SECONDS_IN[word] for word in ([unit.lower()] if unit else words) if word in _SECONDS_IN]
    return (named[0] * numbers, False) if len(named) == 1 else None


def require_each(seconds: np.ndarray, values: np.ndarray) -> None:
    """Refuse a reading that has no time."""
    if (untimed := ~np.isfinite(seconds) & ~np.isnan(values)).any():
        raise RowError(int(untimed.argmax()), "time", "the reading has no time. Give it one, or remove the row.")
