"""The errors bayesrel raises, and the argument checks that many modules share."""

from __future__ import annotations

import datetime
import difflib
import math
from collections.abc import Iterable
from numbers import Real
from typing import Any

MOST_DRAWS = 10**7
"""The limit on the draws of one call, over all its chains. A fit keeps about 100 bytes for each."""

MOST_REPLICATES = 10**8

CONVERT_TIMES = (
    "Convert it to a number in one unit for all the data, as in (end - start) / np.timedelta64(1, 'D') for days."
)


class InputError(ValueError):
    """Data, a file or an argument that cannot be used. The message names the cause and the remedy."""


class NotApplicableError(InputError):
    """A method whose assumptions the model or the data do not meet."""


class NoSolutionError(NotApplicableError):
    """There is no value at which the bound just meets the target."""


class ReadingWarning(UserWarning):
    """A table may have been misread. Fits and estimates of its samples repeat the warning."""


class RowError(InputError):
    """A fault in one row of a sample, which a file reader can restate with the file's own row number."""

    def __init__(self, index: int, column: str, cause: str) -> None:
        super().__init__(index, column, cause)
        self.index, self.column, self.cause = index, column, cause

    def __str__(self) -> str:
        return f"Row {self.index + 1}, {self.column}: {self.cause}"


def unknown(what: str, name: object, valid: Iterable[str]) -> InputError:
    """Build the error for a name that is not among `valid`, suggesting the nearest."""
    valid = list(valid)
    close = difflib.get_close_matches(str(name).lower(), valid, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return InputError(f"Unknown {what} {name!r}.{hint} Valid: {', '.join(valid) or 'none'}.")


def one_of(what: str, name: object, valid: Iterable[str]) -> str:
    """Return the entry of `valid` that `name` spells, in any letter case."""
    valid = list(valid)
    for entry in valid:
        if isinstance(name, str) and entry.lower() == name.strip().lower():
            return entry
    raise unknown(what, name, valid)


def several(what: str, value: Any) -> list[Any]:
    """Return `value` as a list. One name stands for a list of one."""
    if not isinstance(value, Iterable):
        raise InputError(f"{what} must be a list, not {value!r}.")
    return [value] if isinstance(value, str) else list(value)


def refuse_times(what: str, value: Any) -> None:
    """Refuse dates and durations, which NumPy would convert to counts of whatever unit they are stored in."""
    kind = getattr(getattr(value, "dtype", None), "kind", None)
    if kind in ("m", "M") or isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        raise InputError(f"{what} is a date or a duration, not a number. {CONVERT_TIMES}")


def _is_finite(what: str, value: Any) -> bool:
    """Tell whether `value` is a finite number. Refuse a time, and an integer that no float can hold."""
    refuse_times(what, value)
    try:
        return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    except OverflowError:
        raise InputError(f"{what} has over 300 digits, which is too large to compute with. Correct it.") from None


def number(what: str, value: Any) -> float:
    """Return `value` as a finite float."""
    if not _is_finite(what, value):
        raise InputError(f"{what} must be a finite number, not {value!r}.")
    return float(value)


def whole(what: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    """Return `value` as an integer from `least` to `most`."""
    if not _is_finite(what, value) or value % 1 != 0 or value < least:
        raise InputError(f"{what} must be a whole number, {least} or more, not {value!r}.")
    if value > most:
        raise InputError(f"{what} is {float(value):,.15g}, and the limit is {most:,}. Ask for fewer.")
    return int(value)


def instance_of[T](kind: type[T], value: Any, remedy: str) -> T:
    """Return `value` if it is an instance of `kind`, or else raise an error that ends with the `remedy`."""
    if not isinstance(value, kind):
        raise InputError(f"Expected a {kind.__name__}, not a {type(value).__name__}. {remedy}")
    return value


def probability(what: str, value: Any) -> float:
    """Return `value` as a float strictly between 0 and 1."""
    if not 0 < number(what, value) < 1:
        raise InputError(f"{what} must lie between 0 and 1, not {value!r}. Write 95% as 0.95.")
    return float(value)


def seed(random_seed: Any) -> int:
    """Turn a seed, a NumPy generator or None into an integer that can be recorded and replayed."""
    import numpy as np

    if random_seed is None or isinstance(random_seed, np.random.Generator):
        return int(np.random.default_rng(random_seed).integers(2**31))
    return whole("The seed", random_seed, least=0)
