"""Python's values and arrays as cells, so that they get the scrutiny that a file does."""

from __future__ import annotations

from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from bayesrel.cells import entries
from bayesrel.cells.entries import Cell
from bayesrel.errors import InputError

_NUMERIC = "iuf"  # NumPy's kinds of integer and float
_NOTHING = ("NoneType", "NAType", "NaTType", "MaskedConstant")  # by name, so that pandas need not be loaded


def as_cell(value: Any) -> Cell:
    """Turn an entry of a workbook, a table or a list into a cell. A date or a duration becomes text."""
    if isinstance(value, str):
        return value.strip()
    if type(value).__name__ in _NOTHING:
        return ""
    if isinstance(value, np.datetime64 | np.timedelta64):  # NumPy counts a duration among the integers
        return "" if np.isnat(value) else str(value)
    if isinstance(value, np.ndarray) and not value.ndim:
        return as_cell(value[()])
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        try:
            return "" if value != value else float(value)
        except OverflowError:
            return np.inf
    return str(value).strip()


def as_array(values: Any, name: str) -> np.ndarray:
    """Return floats, NaN where one is missing, if the entries are plainly numbers; and otherwise the entries."""
    try:
        array = np.asanyarray(values)
    except ValueError:
        raise InputError(f"{name} must be a flat list of numbers, and it holds lists.") from None
    if array.dtype.kind in _NUMERIC:
        return np.array(np.ma.filled(array.astype(float), np.nan))
    # NumPy would turn the numbers and the NaNs in a list that also has text into text.
    return np.array(values, object) if isinstance(values, list | tuple) else array


def as_numbers(array: np.ndarray, field: str, blank: float | None) -> np.ndarray:
    """Read a flat array from `as_array` as numbers. A missing one is `blank`, or an error if that is None."""
    if array.dtype.kind in _NUMERIC:
        return array
    cells = [as_cell(entry) for entry in array]
    mark = entries.decimal_mark(cells, None, lambda index: f"row {index + 1}")
    return entries.numbers(cells, field, mark, blank)


def as_column(array: np.ndarray) -> np.ndarray:
    """Read a flat array from `as_array` as numbers if it holds them, and otherwise as labels.

    A column that is wholly text stays so, as someone chose to make its numbers labels.
    """
    if array.dtype.kind in _NUMERIC:
        return array
    cells = [as_cell(entry) for entry in array]
    found = entries.loosely(cells) if any(isinstance(cell, float) for cell in cells) else None
    return entries.labels(cells) if found is None else found
