"""Parsing dates and times. pandas does the work, and is imported only when there are some to parse."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesrel.data.cells import entries
from bayesrel.data.cells.entries import Cell
from bayesrel.data.cells.units import DAY, converted
from bayesrel.errors import InputError, RowError
from bayesrel.syntax import argument

_FORMATS = {"dmy": ("%d-%m-%Y", "%d-%m-%y"), "mdy": ("%m-%d-%Y", "%m-%d-%y"), "ymd": ("%y-%m-%d",)}
ORDERS = tuple(_FORMATS)
_IN_ANY_ORDER = ("%Y-%m-%d", "%Y-%b-%d", "%d-%b-%Y", "%d-%b-%y", "%b-%d-%Y", "%b-%d-%y", "%Y-%m", "%b-%Y")
_CLOCKS = ("%H:%M:%S", "%H:%M", "%H:%M:%S.%f", "%I:%M:%S%p", "%I:%M%p", "%I:%M:%S.%f%p")
_COMPACT = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}  # by the number of digits
_MOST_YEARS = 1100
_SAMPLED_DATES = 20_000  # dates, evenly spread, from which the order of day and month is inferred

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_PART, _BETWEEN = rf"(?:[0-2]?\d|3[01]|{_MONTH})", r"(?:[-/. 年月]|, |\. )"
_DATE = re.compile(
    rf"(?:\d\d(?:\d\d)?{_BETWEEN}{_PART}{_BETWEEN}{_PART}日?|{_PART}{_BETWEEN}{_PART}{_BETWEEN}\d\d(?:\d\d)?"
    rf"|\d{{4}}-(?:0\d|1[0-2])|{_MONTH}[- ]\d{{4}}|\d{{8}}(?=[ t_]\d))(?:[ t,_]+\d[\d:].*)?",
    re.IGNORECASE,
)
_TIME_OF_DAY = re.compile(r"(?:(?:1899-12-3.|1900-01-01|0 days) )?\d\d?:\d\d")  # a workbook may add a dummy date
_DAY_AND_CLOCK = r"^(?P<day>[^:]*?)[ tT,_]*(?P<clock>\d\d?:.*|[tT_]\d{4,6}[zZ]?)?$"
_CLOCK_AND_OFFSET = r"^(?P<clock>[^a-z+-]*(?:[ap]m)?)[a-z]{0,5}(?P<offset>[+-][\d:]+)?$"

PARTS = {
    "year": "year yr yy yyyy wy jahr année annee año ano anno jaar år",
    "month": "month mon mo mm mn monat mois mes mês mese maand",
    "day": "day dd dy doy jday yday tag jour día dia giorno dag",
    "hour": "hour hr hh stunde heure hora ora uur",
    "minute": "minute minutes min mm mn mi minuto",
    "second": "second seconds sec ss",
}
"""The parts of a date and time that can each have a column, with the headers for them."""
HIGHEST = {"year": 9999, "month": 12, "day": 366, "hour": 24, "minute": 59, "second": 60}


class _SerialFormat(NamedTuple):
    """A serial time format: a count of some `unit` from an epoch `zero`, both in seconds, and its `usual` range."""

    unit: float
    zero: float
    usual: tuple[float, float]

    def seconds(self, numbers: np.ndarray) -> np.ndarray:
        """Convert serial times to seconds since 1970."""
        seconds = self.zero + self.unit * numbers
        return np.round(seconds) if self.unit > 1 else seconds  # a fraction of a day is never exact


_SERIAL_FORMATS = {
    "excel": _SerialFormat(DAY, -25_569 * DAY, (3654, 54_790)),  # 1910 to 2050
    "unix": _SerialFormat(1, 0, (3e8, 5e9)),  # 1979 to 2128
    "unix_ms": _SerialFormat(1e-3, 0, (3e11, 5e12)),
}
_RECENT = 32_874  # 1990, as Excel counts


class Times(NamedTuple):
    """Times in seconds, with NaN for missing ones: since 1970 if `dated`, or else elapsed from any start.

    `clock` is the local time as it was written, which is `offset` seconds ahead of UTC.
    """

    clock: np.ndarray
    offset: np.ndarray | float = 0.0
    dated: bool = True

    @property
    def universal(self) -> np.ndarray:
        """The times in UTC, which has no jumps for daylight saving."""
        return self.clock - self.offset


def is_date(cell: Cell) -> bool:
    """Tell whether a cell is written as a date, with or without a time of day."""
    return isinstance(cell, str) and bool(_DATE.fullmatch(cell[:60]))


def is_time_of_day(cell: Cell) -> bool:
    """Tell whether a cell is written as a time with no date."""
    return isinstance(cell, str) and bool(_TIME_OF_DAY.match(cell))


def are_dates(cells: Sequence[Cell]) -> bool:
    """Tell whether every cell that is filled is written as a date."""
    filled = [cell for cell in set(cells) if not entries.is_open(cell)]
    return bool(filled) and all(map(is_date, filled))


def names_years(header: str) -> bool:
    """Tell whether any word of a header means a year."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).casefold())
    return bool(set(words) & set(PARTS["year"].split()))


def parts_named(header: str) -> list[str]:
    """List the `PARTS` that a header such as ``Hour (UTC)`` or ``day_of_year`` could name."""
    name = re.sub(r"of.?(the.?)?(year|month|day)|utc|gmt|lst|local|julian|[\W\d_]", "", header.casefold())
    parts = [part for part, names in PARTS.items() if name in names.split()]
    return parts or (["year"] if names_years(header) else [])


def checked_format(given: Any) -> str | None:
    """Validate the option `time_format`, and return it."""
    if given is None or (isinstance(given, str) and ("%" in given or given in _SERIAL_FORMATS)):
        return given
    names = ", ".join(_SERIAL_FORMATS)
    raise InputError(f"time_format must be a code of strftime, such as '%Y%m%d%H', or one of {names}; not {given!r}.")


def in_seconds(moments: Any) -> np.ndarray:
    """Return pandas's or NumPy's dates as seconds since 1970."""
    return (np.asarray(moments, "datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")


def _text(cells: Sequence[Cell]) -> Any:
    """Return cells as an Arrow-backed Series of text, whose regular expressions are quick on millions of rows."""
    import pandas as pd
    import pyarrow as pa

    try:
        text = pa.array(cells, pa.string())
    except pa.ArrowTypeError:  # some are numbers
        text = pa.array(map(entries.as_text, cells), pa.string())
    return pd.Series(pd.arrays.ArrowExtensionArray(text))


def _day_and_clock(cells: Sequence[Cell]) -> Any:
    """Split cells into a table of their ``day`` and their ``clock``. Either may be empty."""
    places, distinct = _text(cells).factorize()
    return distinct.str.extract(_DAY_AND_CLOCK).take(places).reset_index(drop=True)


def _parsed(text: Any, formats: Sequence[str], **options: Any) -> np.ndarray:
    """Read each entry by the first format that fits it, as seconds since 1970."""
    import pandas as pd

    text, seconds = text.to_numpy(object, na_value=""), np.full(len(text), np.nan)
    for each in formats:
        unread = np.isnan(seconds) & (text != "now") & (text != "today")  # which pandas reads under any format
        moments = pd.to_datetime(text[unread], format=each, errors="coerce", utc=True, cache=False, **options)
        seconds[unread] = in_seconds(moments.tz_localize(None))
    return seconds


def _days(text: Any, order: str) -> np.ndarray:
    """Parse dates as seconds since 1970. A leading four-digit year, or a month's name, overrules the `order`."""
    places, distinct = text.factorize(use_na_sentinel=False)
    distinct = distinct.str.lower().str.replace(r"([a-z]{3})[a-z]*", r"\1", regex=True)
    distinct = distinct.str.replace(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", regex=True)
    distinct = distinct.str.replace("[-/., 年月日]+", "-", regex=True).str.rstrip("-")
    return _parsed(distinct, (*_IN_ANY_ORDER, *_FORMATS[order]))[places]


def _clocks(text: Any) -> Times:
    """Parse times of day as seconds since midnight, with 0 for an empty one. A time zone's name is ignored."""
    places, distinct = text.factorize(use_na_sentinel=False)
    distinct = distinct.to_series().str.lower().str.replace(" ", "").str.replace(",", ".")
    distinct = distinct.str.replace(r"([ap])\.m\.?", r"\1m", regex=True)
    distinct = distinct.str.replace(r"^[t_](\d\d)(\d\d)", r"\1:\2:", regex=True).str.replace(r":z?$", "", regex=True)
    parts = distinct.str.extract(_CLOCK_AND_OFFSET)
    midnight = in_seconds("1900-01-01")  # the day that strptime gives a time with no date
    clock = _parsed(parts["clock"], _CLOCKS) - midnight
    clock[parts["clock"].isin(["24:00", "24:00:00"]).to_numpy(bool)] = DAY
    clock[distinct.isin([""]).to_numpy(bool)] = 0
    zone_of, zones = parts["offset"].fillna("").factorize()
    offsets = midnight - _parsed("0" + zones.str.replace(r"^(.\d\d)$", r"\1:00", regex=True), ["%H%z"])
    return Times(clock[places], np.nan_to_num(offsets)[zone_of[places]])


def _refuse_unread(cells: Sequence[Cell], seconds: np.ndarray, field: str, wanted: str) -> None:
    """Raise `RowError` at the first cell that is filled and was not parsed."""
    for index in np.flatnonzero(np.isnan(seconds)).tolist():
        if not entries.is_open(cells[index]):
            raise RowError(index, field, f"{entries.as_text(cells[index])[:60]!r} is not {wanted}.")


def date_order(cells: Sequence[Cell]) -> str:
    """Infer the order of day, month and year from a table's dates. Raise `RowError` if it is ambiguous."""
    step = len(cells) // _SAMPLED_DATES + 1
    days = _day_and_clock(cells[::step])["day"].drop_duplicates()
    readings = {order: _days(days, order) for order in ORDERS}
    unread = {order: np.isnan(seconds).sum() for order, seconds in readings.items()}
    best, *others = (order for order in ORDERS if unread[order] == min(unread.values()))
    for other in others:
        differs = np.abs(readings[best] - readings[other]) > 0
        if differs.any():
            place = differs.argmax()
            one, another = (np.datetime64(int(readings[order][place]), "s").item() for order in (best, other))
            raise RowError(
                step * int(days.index[place]),
                "time",
                f"{days.iloc[place]!r} could be {one:%d %B %Y} or {another:%d %B %Y}. Give the order with "
                f"{argument('date_order', best)} or {argument('date_order', other)}.",
            )
    return "ymd" if "ymd" in others else best


def _by_format(cells: Sequence[Cell], time_format: str) -> Times:
    """Read times by a format of strftime."""
    text = _text(cells)
    try:
        universal = _parsed(text, [time_format])
    except (ValueError, re.error) as error:
        raise InputError(f"time_format cannot be {time_format!r}: {error}.") from None
    if "%z" not in time_format:
        return Times(universal)
    clock = _parsed(text, [time_format.replace("%z", "").strip()], exact=False)
    clock[np.isnan(universal)] = np.nan
    return Times(clock, clock - universal)


def match_format(cells: Sequence[Cell], time_format: str) -> bool:
    """Tell whether most cells can be parsed with a strftime format."""
    return bool(np.isfinite(_by_format(cells, time_format).clock).mean() > 0.5)


def read_dates(cells: Sequence[Cell], field: str, order: str | None, time_format: str | None, mark: str = ".") -> Times:
    """Read dates, with any time of day: by a format if there is one, and otherwise in any usual form."""
    if time_format and time_format in _SERIAL_FORMATS:
        return Times(_SERIAL_FORMATS[time_format].seconds(entries.numbers(cells, field, mark, np.nan)))
    noun = "time" if field == "time" else "date"
    if time_format:
        found, wanted = _by_format(cells, time_format), f"a {noun} in the format {time_format}"
    else:
        parts, order = _day_and_clock(cells), order or "ymd"
        found = _clocks(parts["clock"])
        found = found._replace(clock=_days(parts["day"], order) + found.clock)
        wanted = (
            f"a {noun} in the order {order}. Write it as 2024-12-31 23:59, give {argument('time_format')}, or "
            f"skip the row with {argument('skip_rows')}"
        )
    _refuse_unread(cells, found.clock, field, wanted)
    return found


def read_times_of_day(cells: Sequence[Cell], mark: str) -> Times:
    """Parse times of day, given as text such as ``13:30``, as fractions of a day, as hours, or as HHMM or HHMMSS."""
    numbers = entries.try_numbers(cells, mark)
    if numbers is None:
        clocks = _day_and_clock(cells)["clock"]
        found = _clocks(clocks)
        found.clock[clocks.isin([""]).to_numpy(bool)] = np.nan
    elif (highest := np.fmax.reduce(numbers)) <= 24:
        is_fraction = highest <= 1 and (numbers % 1 > 0).any()
        found = Times(np.round(numbers * (DAY if is_fraction else 3600)))
    else:
        hours, rest = np.divmod(numbers * (100 if highest <= 2400 else 1), 10_000)
        minutes, seconds = np.divmod(rest, 100)
        is_valid = (hours <= 24) & (minutes < 60) & (seconds < 60)
        found = Times(np.where(is_valid, 3600 * hours + 60 * minutes + seconds, np.nan))
    _refuse_unread(cells, found.clock, "time_of_day", "a time of day. Write it as 23:59")
    return found


def read_part(cells: Sequence[Cell], part: str, mark: str) -> np.ndarray:
    """Parse a column that holds one of the `PARTS`, such as the month, and check its range."""
    numbers = entries.numbers(cells, part, mark, np.nan)
    is_invalid = (numbers < 0) | (numbers > HIGHEST[part])
    if is_invalid.any():
        index = int(is_invalid.argmax())
        raise RowError(index, part, f"there is no such {part} as {numbers[index]:g}. Correct it, or skip the row.")
    return numbers


def from_parts(year: np.ndarray, month: np.ndarray | None, day: np.ndarray | None) -> Times:
    """Assemble dates. A day with no month is the day of the year, and two-digit years run from 1969 to 2068."""
    import pandas as pd

    if month is None and day is None:  # the years may be counted from 1
        return Times(in_seconds((year - 1970).astype("datetime64[Y]")))
    year = np.where(year < 100, (year - 69) % 100 + 1969, year)
    frame = pd.DataFrame({"year": year, "month": 1, "day": 1})
    if month is not None:
        frame = frame.assign(month=month, day=1 if day is None else day)
    is_whole = ((frame % 1 == 0) & (frame >= 1) & (frame <= [9999, 12, 31])).all(axis=1)
    clock = np.where(is_whole, in_seconds(pd.to_datetime(frame.where(is_whole, 1), errors="coerce")), np.nan)
    if month is None and day is not None:
        starts_again = (np.abs(np.diff(day)) >= 27) & (np.diff(year) == 0)
        if np.fmax.reduce(day) <= 31 and starts_again.any():
            option = argument("columns", {"month": ...})
            cause = f"these are days of a month, so name the month's column too, with {option}."
            raise RowError(int(starts_again.argmax()) + 1, "day", cause)
        clock = clock + np.where(day >= 1, day - 1, np.nan) * DAY
    is_invalid = np.isnan(clock) & np.isfinite(year)
    if is_invalid.any():
        index = int(is_invalid.argmax())
        written = ", ".join(f"{each[index]:g}" for each in (year, month, day) if each is not None)
        raise RowError(index, "year", f"there is no such date as {written}. Correct it, or skip the row.")
    return Times(clock)


def elapsed_unit(header: str, unit: str | None) -> float | None:
    """Return the length in seconds of the time unit that `unit`, or else the header, names.

    Units longer than a day do not count. Return None unless exactly one unit is named.
    """
    words = [unit.lower()] if unit else set(re.findall(r"[a-z]+", header.lower()))
    sizes = (1e-3 if word == "ms" else converted(1.0, word, "s") for word in words)
    named = [size for size in sizes if size and size <= DAY]
    return named[0] if len(named) == 1 else None


def format_of(numbers: np.ndarray, header: str, unit: str | None) -> str | None:
    """Infer the format of dates that are written as numbers, such as ``%Y%m%d`` or ``excel``, or return None."""
    numbers = np.unique(numbers[np.isfinite(numbers)])
    if not numbers.size:
        return None
    size = elapsed_unit(header, unit)
    first = f"{numbers[numbers.size // 2]:.15g}"
    compact = _COMPACT.get(len(first))
    if compact and not unit and first.isdigit() and 1800 <= int(first[:4]) < 2100:
        some = numbers[:: numbers.size // 1000 + 1].tolist()
        if np.isfinite(_parsed(_text(some), [compact])).mean() > 0.9:  # Unix times are of the same size
            return compact
    names_dates = re.search("date|datum|stamp|excel", header, re.IGNORECASE)
    if not (names_dates or re.search(r"time|epoch|unix|\bts\b|zeit", header, re.IGNORECASE)):
        return None
    within = (
        name
        for name, serial in _SERIAL_FORMATS.items()
        if serial.usual[0] < numbers[0] and numbers[-1] < serial.usual[1]
    )
    name = next(within, None)
    if name == "excel":  # hours or seconds that have elapsed can be of the same size
        is_plain = names_dates or (numbers[0] > _RECENT and (numbers % 1).any())
        return name if is_plain and size is None else None
    return name if name and size in (None, _SERIAL_FORMATS[name].unit) else None


def from_numbers(numbers: np.ndarray, header: str, unit: str | None) -> Times | None:
    """Read numbers as dates, years or times elapsed, if they or their header show which they are."""
    if time_format := format_of(numbers, header, unit):
        if time_format in _SERIAL_FORMATS:
            return Times(_SERIAL_FORMATS[time_format].seconds(numbers))
        return read_dates(numbers.tolist(), "time", None, time_format)
    if names_years(header) and not ((numbers % 1 > 0) | (numbers > HIGHEST["year"])).any():
        return from_parts(numbers, None, None)
    size = elapsed_unit(header, unit)
    return Times(size * numbers, dated=False) if size else None


def years_in(header: str, cells: Sequence[Cell]) -> np.ndarray | None:
    """Return each row's year if a column of years or dates has one row a year, perhaps with gaps; otherwise None.

    For dates, a year that starts in each of the twelve months is tried, since a water year need not start in January.
    """
    if not 2 < len(cells) <= _MOST_YEARS:
        return None
    found = [re.search(r"(?<!\d)(1\d|20)\d\d(?!\d)", entries.as_text(cell)) for cell in cells]
    years = np.array([int(each[0]) for each in found if each])
    if years.size < len(cells) or years.size > np.ptp(years) + 2:
        return None
    choices = [years] if names_years(header) else []
    if not choices and are_dates(cells):
        days = _day_and_clock(cells)["day"].str.replace("-00", "-01")  # 00 is an unknown day
        seconds = min((_days(days, order) for order in ORDERS), key=lambda each: np.isnan(each).sum())
        months = np.nan_to_num(seconds).astype("datetime64[s]").astype("datetime64[M]").astype(int)
        choices = [1970 + (months + ahead) // 12 for ahead in range(12) if np.isfinite(seconds).all()]
    for choice in choices:
        steps = np.diff(np.sort(choice))
        if steps.min() == np.median(steps) == 1:
            return choice
    return None
