"""A length of time, such as that of a block of readings or of a service life."""

from __future__ import annotations

import datetime
import re
from typing import Any, NamedTuple

import numpy as np

from bayesrel.data.cells.units import SECONDS
from bayesrel.errors import InputError

_SHORT = {
    "second": "s sec",
    "minute": "min",
    "hour": "h hr",
    "day": "d",
    "week": "w wk",
    "month": "mo",
    "year": "y yr a ys ye",
}
_UNITS = {word: unit for unit, short in _SHORT.items() for word in (unit, *short.split())}
_MONTH_IN_PANDAS = ("M", "MS", "ME")  # in capitals alone: m could be a minute, and ms a millisecond
_TEXT = re.compile(r"(\d+\.?\d*(?:e[+-]?\d+)?|\.\d+)?[ -]?([a-zA-Z]+)")


class Period(NamedTuple):
    """A `number` of one `unit` of time, from seconds to years. A year is 365.25 days, and a month a twelfth of it."""

    number: float
    unit: str

    @classmethod
    def of(cls, what: str, given: Any) -> Period:
        """Parse text such as ``1D`` or ``50 years``, or a timedelta. `what` names the argument in any error."""
        if isinstance(given, Period):
            return given
        period = cls._from_text(given.strip()) if isinstance(given, str) else cls._from_duration(given)
        if period is None or not 0 < period.seconds < np.inf:
            raise InputError(
                f"{what} must be a length of time with its unit, such as '10min', '1h', '1D', '1W', '1mo' or '50y', "
                f"not {given!r}."
            )
        return period

    @classmethod
    def _from_text(cls, text: str) -> Period | None:
        if not (found := _TEXT.fullmatch(text)):
            return None
        word = found[2].lower()
        unit = "month" if found[2] in _MONTH_IN_PANDAS else _UNITS.get(word) or _UNITS.get(word.removesuffix("s"))
        return cls(float(found[1] or 1), unit) if unit else None

    @classmethod
    def _from_duration(cls, given: Any) -> Period | None:
        if isinstance(given, np.timedelta64):
            given = given.astype("timedelta64[us]").item()
        if not isinstance(given, datetime.timedelta):
            return None
        seconds = given.total_seconds()
        unit = next((unit for unit in ("day", "hour", "minute") if not seconds % SECONDS[unit]), "second")
        return cls(seconds / SECONDS[unit], unit)

    @property
    def seconds(self) -> float:
        """Its length in seconds."""
        return self.number * SECONDS[self.unit]

    @property
    def months(self) -> int | None:
        """Its length in months, if it was given in months or years and that is a whole number; otherwise None."""
        months = self.number * {"month": 1, "year": 12}.get(self.unit, np.nan)
        return int(months) if months % 1 == 0 else None

    def __str__(self) -> str:
        return f"{self.number:.15g} {self.unit}{'' if self.number == 1 else 's'}"
