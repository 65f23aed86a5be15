"""Detecting loss of precision in a defined family's formula, at the data or in the tail that decides R.

The formula is evaluated as it is, and again with rounding errors added. The two must agree.
"""

from __future__ import annotations

import numpy as np

from bayesrel.families.base import Distribution, Values
from bayesrel.families.likelihood import log_probability
from bayesrel.model.sides import Side
from bayesrel.model.stress_strength import StressStrength

_MOST_LOST = 1e-3  # the largest error allowed in a log probability, or in the log odds of R
# The median, and then both tails to about 1e-27.
_LOG_HAZARDS = np.concatenate([[np.log(np.log(2))], np.linspace(-60, -6, 28), np.linspace(-5, 4.2, 47)])
REMEDY = "Write it so that it takes no difference of nearly equal numbers, or give the other tail's formula."


def _differ(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return ~np.isclose(first, second, rtol=1e-9, atol=_MOST_LOST)


def _at_rows(side: Side, values: Values) -> str:
    """Say at which row of the sample the formula loses precision, or return an empty string."""
    blurred, p = side.family.blurred(), side.parameters(values)
    if blurred is None or side.effects:
        return ""
    for status, group in side.rows:
        lost = _differ(*(log_probability(family, status, group, p) for family in (side.family, blurred)))
        if lost.any():
            return f"the formula of {side.family.name} loses its digits to rounding at x = {group.value[lost][0]:.6g}"
    return ""


def _at_failure(model: StressStrength, side: Side, values: Values) -> str:
    """Say if the formula loses precision where the two sides' tails overlap, or return an empty string."""
    blurred = side.family.blurred()
    if blurred is None:
        return ""
    stage = next(stage for stage in model.structure.stages if side in stage.sides)
    facing = (stage.stress if side is stage.strength else stage.strength).distribution(values)
    sharp = side.unmoved(values)
    rough = Distribution(blurred, sharp.parameters)
    middle, *others = np.broadcast_to(facing.at_log_cumulative_hazard(_LOG_HAZARDS), _LOG_HAZARDS.shape)
    x = np.unique(others)
    tail, beyond = ("logcdf", "logsf") if sharp.cdf(middle) < 0.5 else ("logsf", "logcdf")
    weight = np.where(x == middle, 0.0, getattr(facing, beyond)(x))
    found = [
        np.logaddexp.reduce(np.nan_to_num(getattr(distribution, tail)(x) + weight, nan=-np.inf))
        for distribution in (sharp, rough)
    ]
    low, high = side.family.support(sharp.parameters)
    cancelled = found[0] < -1e300 and low < middle < high  # a logarithm does not underflow
    if cancelled or _differ(*found):
        return f"the formula of {side.family.name} loses its digits to rounding in the tail that decides R"
    return ""


@np.errstate(all="ignore")
def precision_loss_message(model: StressStrength, values: Values | None = None) -> str:
    """Return a message that says where a formula loses precision, or an empty string if none does.

    The formulas are evaluated at `values`, or else at the starting values.
    """
    values = model.structure.start if values is None else values
    at_rows = (_at_rows(side, values) for side in model.structure.tested)
    at_failure = (_at_failure(model, side, values) for side in model.structure.sides)
    return next(filter(None, at_rows), "") or next(filter(None, at_failure), "")
