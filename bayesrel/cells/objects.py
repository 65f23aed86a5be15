"""Converting Python values and arrays to cells, so that they are checked as a file's cells are."""

from __future__ import annotations

from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from bayesrel.cells.entries import Cell, decimal_mark, labels, loosely, numbers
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
    """Return a float array, with NaN for masked entries, if the input is numeric. Otherwise keep its entries."""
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
    mark = decimal_mark(cells, None, lambda index: f"row {index + 1}")
    return numbers(cells, field, mark, blank)


def as_column(array: np.ndarray) -> np.ndarray:
    """Read a flat array from `as_array` as numbers if it holds them, and otherwise as labels.

    A column that is wholly text stays text even if it is all digits, since the user chose that type.
    """
    if array.dtype.kind in _NUMERIC:
        return array
    cells = [as_cell(entry) for entry in array]
    found = loosely(cells) if any(isinstance(cell, float) for cell in cells) else None
    return labels(cells) if found is None else found
