"""The log-likelihood of weighted rows under a family."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from bayesrel.families.base import Family
from bayesrel.numerics import Array, ops
from bayesrel.rows.weighted import Group, Rows

_BLOCK = 2**16  # terms evaluated at a time: bounded memory, and it fits the processor's cache


def log_probability(family: Family, status: str, group: Group, parameters: Mapping[str, Array]) -> Array:
    """Return the log-likelihood of one unit on each row, in NumPy or PyTensor."""
    if status != "interval":
        formula = {"failed": family.logpdf, "censored": family.logsf, "left": family.logcdf}[status]
        return formula(group.value, parameters)
    # Subtract in whichever tail the interval lies, where the two terms are far from 1.
    below = family.logcdf(group.upper, parameters)
    in_lower_tail = below < -ops.LOG_2
    larger = ops.where(in_lower_tail, below, family.logsf(group.value, parameters))
    smaller = ops.where(in_lower_tail, family.logcdf(group.value, parameters), family.logsf(group.upper, parameters))
    return larger + ops.log1mexp(smaller - larger)


@np.errstate(all="ignore")
def log_likelihood(family: Family, rows: Rows, parameters: Mapping[str, Array]) -> np.ndarray:
    """Sum over the rows, for parameter arrays that broadcast with the replicate axis."""
    parameters = {name: np.asarray(value)[..., None] for name, value in parameters.items()}
    step = max(8, _BLOCK // np.broadcast(0, *parameters.values()).size)
    total: Array = 0.0
    for status, group in rows:
        for start in range(0, group.value.shape[-1], step):
            part = Group(*(column[..., start : start + step] for column in group))
            terms = log_probability(family, status, part, parameters)
            if part.weight.ndim > 1:
                terms = np.where(part.weight > 0, terms, 0)
            total = total + np.vecdot(terms, part.weight)
    return total
