"""Applying a user's function to arrays, whether or not it was written for them."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from bayesrel.errors import InputError
from bayesrel.numerics import Array


def require_arguments(function: Callable[..., Any], count: int, remedy: str) -> None:
    """Refuse a user's function that cannot be called with so many arguments."""
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        raise InputError(remedy) from None
    except ValueError:  # some built-in functions have no signature
        pass


def _at_one(function: Callable[..., Any], numbers: list[float]) -> float:
    """Evaluate a function at plain numbers. Return NaN where its arithmetic fails, as on an overflow."""
    try:
        result = function(*numbers)
    except InputError:
        raise
    except (ArithmeticError, ValueError):
        return np.nan
    if isinstance(result, complex):  # Python's own power of a negative number
        return np.nan
    if np.ndim(result) or np.asarray(result).dtype.kind not in "fiub":
        raise InputError(f"The function must return one number, and it returned {result!r}.")
    return float(result)


@np.errstate(all="ignore")
def elementwise(function: Callable[..., Any], *arguments: Array) -> Array:
    """Return a function's value at each element of its broadcast arguments.

    It is called once on the whole arrays, if that agrees with calls on their first and last elements. Otherwise it is
    called on each element, as a function that uses `math`, ``if`` or ``np.mean`` of its arguments needs.
    """
    arrays = np.broadcast_arrays(*arguments)
    columns = [np.ravel(array).astype(float) for array in arrays]
    at_ends = [_at_one(function, [float(column[i]) for column in columns]) for i in (0, -1)]
    with suppress(TypeError, ValueError, ArithmeticError):
        whole = np.asarray(function(*(column.copy() for column in columns)), float)
        if whole.shape == columns[0].shape and np.allclose(whole[[0, -1]], at_ends, 1e-9, 0, equal_nan=True):
            return whole.reshape(arrays[0].shape)[()]
    each = [_at_one(function, numbers) for numbers in np.transpose(columns).tolist()]
    return np.reshape(each, arrays[0].shape)[()]
