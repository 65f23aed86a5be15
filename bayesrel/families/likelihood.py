"""The log-likelihood of censored and truncated rows under a family."""

from __future__ import annotations

from collections.abc import Mapping
from operator import itemgetter

import numpy as np

from bayesrel.families.base import Family
from bayesrel.numerics import Array, ops
from bayesrel.numerics.rows import Group, Rows

_BLOCK = 2**16  # terms evaluated at a time, which bounds the memory and fits the processor's cache
_MANY = 512  # the number of parameter sets from which `_at_many_points` is quicker


def _log_between(family: Family, low: Array, high: Array, parameters: Mapping[str, Array]) -> Array:
    """Return log(F(high) - F(low)), subtracting in whichever tail the interval lies to avoid cancellation."""
    below = family.logcdf(high, parameters)
    in_lower_tail = below < -ops.LOG_2
    larger = ops.where(in_lower_tail, below, family.logsf(low, parameters))
    smaller = ops.where(in_lower_tail, family.logcdf(low, parameters), family.logsf(high, parameters))
    return larger + ops.log1mexp(smaller - larger)


def log_window(family: Family, group: Group, parameters: Mapping[str, Array]) -> Array:
    """Return the log probability of each row's truncation window, by which its likelihood is divided."""
    total: Array = 0.0
    if group.entry is not None:
        entered = group.entry > -np.inf
        entry = ops.where(entered, group.entry, group.value)  # the branch not taken needs a finite value
        total = ops.where(entered, family.logsf(entry, parameters), total)
    if group.limit is not None:
        capped = group.limit < np.inf
        limit = ops.where(capped, group.limit, group.upper)
        below = family.logcdf(limit, parameters)
        if group.entry is not None:
            below = ops.where(entered, _log_between(family, entry, limit, parameters), below)
        total = ops.where(capped, below, total)
    return total


def log_probability(family: Family, status: str, group: Group, parameters: Mapping[str, Array]) -> Array:
    """Return the log-likelihood of one unit on each row, in NumPy or PyTensor."""
    if status == "interval":
        seen = _log_between(family, group.value, group.upper, parameters)
    else:
        formula = {"failed": family.logpdf, "censored": family.logsf, "left": family.logcdf}[status]
        seen = formula(group.value, parameters)
    if group.entry is None and group.limit is None:
        return seen
    return seen - log_window(family, group, parameters)


def summed(family: Family, status: str, group: Group, parameters: Mapping[str, Array]) -> Array:
    """Return the log-likelihood of all the units in a group, at one set of parameters, in NumPy or PyTensor."""
    return (group.weight * log_probability(family, status, group, parameters)).sum()


def _at_many_points(family: Family, rows: Rows, parameters: Mapping[str, Array], count: int) -> np.ndarray:
    """Return `log_likelihood` of one sample with the parameter sets on the last axis, which is quicker for many."""
    total, step = np.zeros(count), max(8, _BLOCK // count)
    for status, group in rows:
        for start in range(0, group.value.size, step):
            part = group.map(itemgetter(np.s_[start : start + step, None]))
            total += (part.weight * log_probability(family, status, part, parameters)).sum(axis=0)
    return total


@np.errstate(all="ignore")
def log_likelihood(family: Family, rows: Rows, parameters: Mapping[str, Array]) -> np.ndarray:
    """Return the total log-likelihood, for arrays of parameters that broadcast with any replicate axis (NumPy only)."""
    points = np.broadcast(0, *parameters.values())
    if points.ndim == 1 and points.size >= _MANY and all(group.value.ndim == 1 for _, group in rows):
        return _at_many_points(family, rows, parameters, points.size)
    parameters = {name: np.asarray(value)[..., None] for name, value in parameters.items()}
    step = max(8, _BLOCK // points.size)
    total: Array = 0.0
    for status, group in rows:
        for start in range(0, group.value.shape[-1], step):
            part = group.map(itemgetter(np.s_[..., start : start + step]))
            terms = log_probability(family, status, part, parameters)
            if part.weight.ndim > 1:
                terms = np.where(part.weight > 0, terms, 0)
            total = total + np.vecdot(terms, part.weight)
    return total
