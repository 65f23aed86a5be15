"""The errors bayesrel raises, and the argument checks that many modules share."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterable
from numbers import Real
from typing import Any


class InputError(ValueError):
    """Data, a file or an argument that cannot be used. The message names the cause and the remedy."""


class NotApplicableError(InputError):
    """A method whose assumptions the model or the data do not meet."""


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


def number(what: str, value: Any) -> float:
    """Return `value` as a finite float."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{what} must be a finite number, not {value!r}.")
    return float(value)


def whole(what: str, value: Any, least: int = 1) -> int:
    """Return `value` as an integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Real) or value % 1 != 0 or value < least:
        raise InputError(f"{what} must be a whole number, {least} or more, not {value!r}.")
    return int(value)  # type: ignore[call-overload]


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
