"""Missing values: the codes that the user names, and the numbers that are plainly codes."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from bayesrel.cells import entries
from bayesrel.cells.entries import BLANK, Cell
from bayesrel.cells.objects import as_cell
from bayesrel.errors import InputError, RowError
from bayesrel.text import counted

NONE = "(none)"
"""Among the codes: a statement that no number is a code unless it is named."""
DENIAL = f"missing='{NONE}' (--missing \"{NONE}\")"

_NINES = re.compile(r"-9+(\.9+)?|99+(\.9+)?|9\.99+")
_FILL = 1e20  # as in netCDF, whose fill value is 9.97e36
_MOST_CODES = 3  # at one end of a column's values
_FEWEST_LEVELS = 5  # distinct values that show how far the real ones reach
# The gap that shows a code, in times the range of the other values: for repeated nines, for any repeated value, and for
# one reading of a record.
_APART, _FAR, _FAR_ALONE = 0.25, 3, 30
_SPIKE = 10  # times as often as the values near it


def _as_written(value: float) -> str:
    """Write a number as it stood before it was stored in single precision, if it was."""
    short = f"{value:.7g}"
    return short if abs(float(short) - value) <= 1e-7 * abs(value) and value % 1 else f"{value:.15g}"


def _is_filler(value: float, usual: float) -> bool:
    """Tell whether a number is written as codes are: all nines, or absurdly large beside a `usual` value."""
    return bool(_NINES.fullmatch(_as_written(value))) or abs(value) >= max(_FILL, 1e6 * abs(usual))


class Code(NamedTuple):
    """A number that seems to stand for a missing value. Of one that `is_sure`, a record needs no confirmation."""

    value: float
    reason: str
    is_sure: bool

    def __str__(self) -> str:
        return _as_written(self.value)

    def notice(self, count: int) -> str:
        """Say that it was taken as a code."""
        return (
            f"{self} was taken as missing in {counted(count, 'reading')}, as {self.reason}. Confirm that with "
            f"missing=[{self}] (--missing={self}), or deny it with {DENIAL}."
        )

    @property
    def question(self) -> str:
        """What is wrong with it, and the options that settle that."""
        return (
            f"{self} looks like a code for a missing value, as {self.reason}. If it is, give missing=[{self}] "
            f"(--missing={self}). If it was measured, give {DENIAL}."
        )


def _far_above(levels: np.ndarray, counts: np.ndarray, sign: int, is_record: bool, is_set: bool) -> list[Code]:
    """Find codes that lie far above the other distinct values, which are sorted. A `sign` of -1 has mirrored them."""
    for size in range(min(_MOST_CODES, levels.size - 2), 0, -1):
        rest, outer, is_repeated = levels[:-size], sign * levels[-size:], counts[-size:] > 1
        lower, middle, upper = np.quantile(rest, [0.25, 0.5, 0.75], method="nearest")
        gap, reach = levels[-size] - rest[-1], max(2 * (rest[-1] - middle), upper - lower)
        are_fillers = np.array([sign * value > 0 and _is_filler(value, middle) for value in outer])
        if are_fillers.all() and (gap > max(reach, rest[-1] / 2) or rest[-1] <= 0):
            # One high value alone could be the load that matters most.
            is_sure = is_repeated | (sign < 0) | (np.abs(outer) >= _FILL)
            reason = f"it is {'' if max(abs(outer)) >= _FILL else 'all nines, and '}far from the rest"
            return [Code(float(value), reason, bool(sure)) for value, sure in zip(outer, is_sure, strict=True)]
        if is_set or rest.size < _FEWEST_LEVELS:
            continue
        alone = np.where(are_fillers, _FAR, _FAR_ALONE if is_record else np.inf)
        if gap > reach * np.where(is_repeated, np.where(are_fillers, _APART, _FAR), alone).max():
            reason = f"it is {'repeated, and ' if is_repeated.all() else ''}far from all the rest"
            return [Code(float(value), reason, False) for value in outer]
    return []


def _spikes(levels: np.ndarray, counts: np.ndarray) -> Iterator[Code]:
    """Find nines that lie among the other values, but are far too common there."""
    frequent = np.flatnonzero(counts >= _SPIKE).tolist() if levels.size > _FEWEST_LEVELS else []
    for place in (place for place in frequent if _is_filler(levels[place], levels[0])):
        near = np.delete(counts[max(place - 3, 0) : place + 4], min(place, 3))
        if counts[place] >= _SPIKE * near.max():
            yield Code(float(levels[place]), "it is all nines, and far commoner than the values near it", False)


def likely_codes(values: np.ndarray, is_record: bool = False, is_set: bool = False) -> list[Code]:
    """Find the values that are plainly codes. Where a column `is_set`, as a condition is, only nines can be."""
    levels, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    low = _far_above(-levels[::-1], counts[::-1], -1, is_record, is_set)
    high = _far_above(levels, counts, 1, is_record, is_set)
    if is_record and levels.size and not low and levels[0] <= -99 and _is_filler(levels[0], 0):
        low = [Code(float(levels[0]), "it is all nines, and the lowest", True)]
    if is_record and len(low) < levels.size < 3 and counts[-1] > counts.sum() / 2 and _is_filler(levels[-1], 0):
        high = [Code(float(levels[-1]), "it is all nines, and there is hardly any other", True)]
    inner = slice(len(low), levels.size - len(high))
    return [*low, *high, *([] if is_set else _spikes(levels[inner], counts[inner]))]


class Missing(NamedTuple):
    """The codes that the user named: as `words`, which may be `BLANK`, and as `numbers`."""

    words: frozenset[str] = frozenset()
    numbers: tuple[float, ...] = ()
    may_guess: bool = True

    @classmethod
    def of(cls, given: Any) -> Missing:
        """Read the option `missing`."""
        codes = listed(given) or []
        words = frozenset(code for code in codes if isinstance(code, str))
        return cls(words - {NONE}, tuple(code for code in codes if isinstance(code, float)), NONE not in words)

    def marked(self, cells: list[Cell]) -> list[Cell]:
        """Return cells with one mark in place of each of the words."""
        return [entries.NAMED_MISSING if cell in self.words else cell for cell in cells]

    def among(self, values: np.ndarray) -> np.ndarray:
        """Tell which values are among the numbers, in double precision or in single."""
        found = np.zeros(values.shape, bool)
        for code in self.numbers:
            found |= values == code if code % 1 == 0 and abs(code) < 2**24 else np.isclose(values, code, 1e-7, 0)
        return found


def measured(
    values: np.ndarray, missing: Missing, is_record: bool, is_exact: np.ndarray | bool = True
) -> tuple[np.ndarray, list[str]]:
    """Return values with NaN for each code, and the codes that were met. Raise `RowError` at one that is in doubt.

    In a record, a code that is sure gives only a warning, as the record accounts for its gaps. A value that is not
    exact is expected to repeat, as where a test was stopped, and so can only be a code if it is all nines.
    """
    is_code = missing.among(values)
    if missing.may_guess:
        for code in likely_codes(np.where(is_code, np.nan, values), is_record):
            own = values == code.value
            if not (_is_filler(code.value, 0) or (own & is_exact).any()):
                continue
            if not (code.is_sure and is_record):
                is_run_out = not is_record and code.value == np.nanmax(values) and (own & is_exact).any()
                advice = f" If the unit did not fail there, write {code}+." if is_run_out else ""
                raise RowError(int(own.argmax()), "value", code.question + advice)
            warnings.warn(code.notice(int(own.sum())), stacklevel=2)
            is_code |= own
    return np.where(is_code, np.nan, values), list(dict.fromkeys(map(_as_written, np.unique(values[is_code]))))


def listed(given: Any) -> list[str | float] | None:
    """Check the option `missing`, and return its codes as an analysis file can hold them."""
    if given is None:
        return None
    codes = list(given) if isinstance(given, list | tuple | set | np.ndarray) else [given]
    return list(map(_code, codes)) or [NONE]


def _code(given: Any) -> str | float:
    if isinstance(given, bool) or not isinstance(given, str | Real):
        raise InputError(f"missing must list numbers or text, such as [-999, 'MM'], not {given!r}.")
    cell = as_cell(given)
    number = entries.loosely([cell])
    return float(number[0]) if number is not None and np.isfinite(number[0]) else entries.as_text(cell) or BLANK
