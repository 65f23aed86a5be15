"""Vectorised root finding for increasing functions."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from bayesrel.numerics import Array

type Rising = Callable[..., np.ndarray]
"""Takes points and then its arguments, all of one shape."""

_REACH = 700.0  # about the logarithm of the largest float
_TOLERANCE = 1e-11  # in the function's value
_MOST_SECANTS = 12


@np.errstate(all="ignore")
def rising_root(function: Rising, arguments: Sequence[Array], tolerance: float = _TOLERANCE) -> np.ndarray:
    """Return the root of an increasing function, for each element of its arguments.

    The secant method is tried first, and then SciPy's bracketing search. A root beyond ±700 is returned as that limit.
    """
    shape = np.broadcast(*arguments).shape
    columns = [np.broadcast_to(np.asarray(argument, float), shape).ravel() for argument in arguments]
    root = _by_secants(function, columns, tolerance)
    rest = np.isnan(root)
    if rest.any():
        root[rest] = _by_brackets(function, [column[rest] for column in columns], tolerance)
    return root.reshape(shape)


def _by_secants(function: Rising, columns: Sequence[np.ndarray], tolerance: float) -> np.ndarray:
    """Find roots by a few secant steps, which suffice for a nearly linear function. The others are NaN."""
    size = columns[0].size
    root, active = np.full(size, np.nan), np.arange(size)
    earlier, point = np.zeros(size), np.ones(size)
    earlier_value = function(earlier, *columns)
    for _ in range(_MOST_SECANTS):
        value = function(point, *(column[active] for column in columns))
        following = point - value * (point - earlier) / (value - earlier_value)
        found = np.abs(value) < tolerance
        root[active[found]] = point[found]
        going = ~found & (np.abs(following) < _REACH)
        active, earlier, earlier_value, point = active[going], point[going], value[going], following[going]
        if not active.size:
            break
    return root


def _by_brackets(function: Rising, columns: Sequence[np.ndarray], tolerance: float) -> np.ndarray:
    """Find every root by a bracketing search, with both the points and the values compressed by arcsinh."""
    from scipy.optimize import elementwise

    def compressed(v: np.ndarray, *arguments: np.ndarray) -> np.ndarray:
        value = function(np.sinh(v), *arguments)
        # A formula can overflow to NaN far from 0. The root is then taken to lie nearer to 0.
        return np.arcsinh(np.clip(np.where(np.isnan(value), np.copysign(np.inf, v), value), -1e4, 1e4))

    end = math.asinh(_REACH)
    tolerances = {"xatol": 1e-15, "xrtol": 1e-15, "fatol": tolerance}
    found = elementwise.find_root(compressed, (-end, end), args=tuple(columns), tolerances=tolerances)
    beyond = np.where(found.f_bracket[0] > 0, -end, end)
    return np.sinh(np.where(np.isnan(found.x), beyond, found.x))
