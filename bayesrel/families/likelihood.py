"""The log-likelihood of censored and truncated rows under a family."""

from __future__ import annotations

import math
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


def _sum_over_first_axis(terms: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Return a weighted sum of rows' terms. A row of weight 0 only pads a replicate, and its term may be infinite."""
    if (weight == 1).all() and np.ndim(terms) == weight.ndim:  # a density that is constant in x has no such axis
        return terms.sum(axis=0)
    return (weight * (terms if weight.all() else np.where(weight > 0, terms, 0))).sum(axis=0)


def _at_many_points(family: Family, rows: Rows, parameters: Mapping[str, Array], shape: tuple[int, ...]) -> np.ndarray:
    """Return `log_likelihood` with the rows on the first axis, which is quicker for many sets of parameters."""
    total, step = np.zeros(shape), max(8, _BLOCK // math.prod(shape))
    for status, group in rows:
        new_axes = tuple(range(1, 2 + len(shape) - group.value.ndim))
        by_row = group.map(lambda column, new_axes=new_axes: np.expand_dims(np.moveaxis(column, -1, 0), new_axes))  # type: ignore[misc]
        for start in range(0, len(by_row.value), step):
            part = by_row.map(itemgetter(slice(start, start + step)))
            total += _sum_over_first_axis(log_probability(family, status, part, parameters), part.weight)
    return total


@np.errstate(all="ignore")
def log_likelihood(family: Family, rows: Rows, parameters: Mapping[str, Array]) -> np.ndarray:
    """Return the total log-likelihood, for arrays of parameters that broadcast with any replicate axis (NumPy only)."""
    points = np.broadcast(0, *parameters.values())
    if points.size >= _MANY:
        shape = np.broadcast_shapes(points.shape, *(group.value.shape[:-1] for _, group in rows))
        return _at_many_points(family, rows, parameters, shape)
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
