"""Missing-value codes: those that the user names, and the detection of unnamed ones such as -999.

A record is a time series of loads: a logger's readings, or one value a year. Gaps are normal in a record, so an obvious
code there is taken as missing, with a warning. In test data, a suspected code stops the reading.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from bayesrel.data.cells import entries
from bayesrel.data.cells.entries import BLANK, Cell, as_cell
from bayesrel.errors import InputError, RowError
from bayesrel.syntax import argument, either
from bayesrel.text import counted

NONE = "(none)"
"""The entry of ``missing`` that turns off the detection of codes, so that only the named ones count."""

_NINES = re.compile(r"-9+(\.9+)?|99+(\.9+)?|9\.99+")
_FILL = 1e20  # as in netCDF, whose fill value is 9.97e36
_MOST_CODES = 3  # at one end of a column's values
_FEWEST_LEVELS = 5  # distinct values needed to estimate the range of the real ones
# The least gap between a code and the other values, in multiples of their spread.
_APART = 0.25  # for repeated nines
_FAR = 3  # for any other repeated value, or a single value of nines
_FAR_ALONE = 30  # for any single reading of a record
_SPIKE = 10  # a code among the real values is this many times as frequent as its neighbours


def _as_written(value: float) -> str:
    """Format a number, undoing any rounding error from storage in single precision."""
    short = f"{value:.7g}"
    return short if abs(float(short) - value) <= 1e-7 * abs(value) and value % 1 else f"{value:.15g}"


def _is_filler(value: float, usual: float) -> bool:
    """Tell whether a number looks like a fill value: all nines, or absurdly large beside a `usual` value."""
    return bool(_NINES.fullmatch(_as_written(value))) or abs(value) >= max(_FILL, 1e6 * abs(usual))


class Code(NamedTuple):
    """A number that is suspected of standing for a missing value.

    In a record of loads, one that `is_sure` is taken as missing without the user's confirmation.
    """

    value: float
    reason: str
    is_sure: bool

    def __str__(self) -> str:
        return _as_written(self.value)

    def notice(self, count: int) -> str:
        """Return the warning that this code was taken as missing in `count` readings."""
        return (
            f"{self} was taken as missing in {counted(count, 'reading')}, as {self.reason}. Confirm that with "
            f"{either(f'missing=[{self}]', f'--missing={self}')}, or deny it with {argument('missing', NONE)}."
        )

    @property
    def question(self) -> str:
        """The error message that asks the user whether this number is a code."""
        return (
            f"{self} looks like a code for a missing value, as {self.reason}. If it is, give "
            f"{either(f'missing=[{self}]', f'--missing={self}')}. If it was measured, give {argument('missing', NONE)}."
        )


def _high_outliers(
    levels: np.ndarray, counts: np.ndarray, sign: int, is_record: bool, is_condition: bool
) -> list[Code]:
    """Find codes that are high outliers among the sorted distinct values `levels`, which occur `counts` times.

    To find low outliers, pass the negated values and a `sign` of -1.
    """
    for size in range(min(_MOST_CODES, levels.size - 2), 0, -1):
        rest, outer, is_repeated = levels[:-size], sign * levels[-size:], counts[-size:] > 1
        lower, middle, upper = np.quantile(rest, [0.25, 0.5, 0.75], method="nearest")
        gap, spread = levels[-size] - rest[-1], max(2 * (rest[-1] - middle), upper - lower)
        are_fillers = np.array([sign * value > 0 and _is_filler(value, middle) for value in outer])
        if are_fillers.all() and (gap > max(spread, rest[-1] / 2) or rest[-1] <= 0):
            # One high value alone could be the load that matters most.
            is_sure = is_repeated | (sign < 0) | (np.abs(outer) >= _FILL)
            reason = f"it is {'' if max(abs(outer)) >= _FILL else 'all nines, and '}far from the rest"
            return [Code(float(value), reason, bool(sure)) for value, sure in zip(outer, is_sure, strict=True)]
        if is_condition or rest.size < _FEWEST_LEVELS:
            continue
        if_repeated = np.where(are_fillers, _APART, _FAR)
        if_single = np.where(are_fillers, _FAR, _FAR_ALONE if is_record else np.inf)
        if gap > spread * np.where(is_repeated, if_repeated, if_single).max():
            reason = f"it is {'repeated, and ' if is_repeated.all() else ''}far from all the rest"
            return [Code(float(value), reason, False) for value in outer]
    return []


def _spikes(levels: np.ndarray, counts: np.ndarray) -> Iterator[Code]:
    """Find values of all nines that lie within the range of the data, but are far more frequent than those nearby."""
    if levels.size <= _FEWEST_LEVELS:
        return
    for place in np.flatnonzero(counts >= _SPIKE).tolist():
        near = np.delete(counts[max(place - 3, 0) : place + 4], min(place, 3))
        if counts[place] >= _SPIKE * near.max() and _is_filler(levels[place], levels[0]):
            yield Code(float(levels[place]), "it is all nines, and far commoner than the values near it", False)


def likely_codes(values: np.ndarray, is_record: bool = False, is_condition: bool = False) -> list[Code]:
    """Find the values that are probably missing-value codes.

    In a test condition, whose levels are chosen and may be far apart, only fill values are suspected.
    """
    levels, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    low = _high_outliers(-levels[::-1], counts[::-1], -1, is_record, is_condition)
    high = _high_outliers(levels, counts, 1, is_record, is_condition)
    if is_record and levels.size and not low and levels[0] <= -99 and _is_filler(levels[0], 0):
        low = [Code(float(levels[0]), "it is all nines, and the lowest", True)]
    if is_record and len(low) < levels.size < 3 and counts[-1] > counts.sum() / 2 and _is_filler(levels[-1], 0):
        high = [Code(float(levels[-1]), "it is all nines, and there is hardly any other", True)]
    inner = slice(len(low), levels.size - len(high))
    return [*low, *high, *([] if is_condition else _spikes(levels[inner], counts[inner]))]


class Missing(NamedTuple):
    """The option `missing`: codes as `words` (`BLANK` among them) and `numbers`, and whether to detect others."""

    words: frozenset[str] = frozenset()
    numbers: tuple[float, ...] = ()
    may_guess: bool = True

    @classmethod
    def of(cls, given: Any) -> Missing:
        """Read the option `missing`."""
        codes = checked_codes(given) or []
        words = frozenset(code for code in codes if isinstance(code, str))
        return cls(words - {NONE}, tuple(code for code in codes if isinstance(code, float)), NONE not in words)

    def marked(self, cells: list[Cell]) -> list[Cell]:
        """Return the cells with `NAMED_MISSING` in place of each named word."""
        return [entries.NAMED_MISSING if cell in self.words else cell for cell in cells]

    def among(self, values: np.ndarray) -> np.ndarray:
        """Return a mask of the values that equal a named number, in double or single precision."""
        found = np.zeros(values.shape, bool)
        for code in self.numbers:
            found |= values == code if code % 1 == 0 and abs(code) < 2**24 else np.isclose(values, code, 1e-7, 0)
        return found


def without_codes(
    values: np.ndarray, missing: Missing, is_record: bool, is_exact: np.ndarray | bool = True
) -> tuple[np.ndarray, list[str]]:
    """Replace missing-value codes by NaN. Return the values, and the codes that were found.

    A likely code that the user did not name raises `RowError`. In a record of loads, whose gaps are checked later, a
    code that `is_sure` only warns. `is_exact` marks the uncensored values. Censored ones are expected to repeat, as
    where a test was stopped, so they count as codes only if they look like fill values.
    """
    is_code = missing.among(values)
    suspects = likely_codes(np.where(is_code, np.nan, values), is_record) if missing.may_guess else []
    for code in suspects:
        matches = values == code.value
        has_exact = (matches & is_exact).any()
        if not (has_exact or _is_filler(code.value, 0)):
            continue
        if not (code.is_sure and is_record):
            may_be_run_out = has_exact and not is_record and code.value == np.nanmax(values)
            advice = f" If the unit did not fail there, write {code}+." if may_be_run_out else ""
            raise RowError(int(matches.argmax()), "value", code.question + advice)
        warnings.warn(code.notice(int(matches.sum())), stacklevel=2)
        is_code |= matches
    return np.where(is_code, np.nan, values), list(dict.fromkeys(map(_as_written, np.unique(values[is_code]))))


def checked_codes(given: Any) -> list[str | float] | None:
    """Validate the option `missing`, and return its codes as a list that an analysis file can hold."""
    if given is None:
        return None
    codes = list(given) if isinstance(given, list | tuple | set | np.ndarray) else [given]
    return list(map(_code, codes)) or [NONE]


def _code(given: Any) -> str | float:
    """Return one code as a number if it is one, and otherwise as text."""
    if isinstance(given, bool) or not isinstance(given, str | Real):
        raise InputError(f"missing must list numbers or text, such as [-999, 'MM'], not {given!r}.")
    cell = as_cell(given)
    number = entries.try_numbers([cell])
    return float(number[0]) if number is not None and np.isfinite(number[0]) else entries.as_text(cell) or BLANK
