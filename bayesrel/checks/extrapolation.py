"""Answers that rest on tails beyond the data."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesrel.checks.check import Check
from bayesrel.families.base import Values
from bayesrel.model import StressStrength
from bayesrel.model.residuals import in_service
from bayesrel.model.sides import Side
from bayesrel.model.structure import Stage
from bayesrel.reliability.overlap import Ranked

_NORMAL_SCORES = np.concatenate([np.linspace(-37, -8.5, 58), np.linspace(-8, 8, 161), np.linspace(8.5, 37, 58)])
_MOST_BEYOND_DATA = 0.8  # the share of the rare event's probability at which the answer counts as an extrapolation


class _Cells(NamedTuple):
    """A distribution's probability below, within and above each interval between successive values."""

    below: np.ndarray
    within: np.ndarray
    above: np.ndarray

    @classmethod
    def of(cls, distribution: Ranked, x: np.ndarray) -> _Cells:
        below, above = distribution.beyond(x, above=False), distribution.beyond(x, above=True)
        within = np.where(below[1:] < 0.5, np.diff(below), -np.diff(above))
        return cls(below[1:], within, above[:-1])


def _observed_range(side: Side) -> tuple[float, float]:
    """Return the lowest failure and the highest value of a side's sample."""
    _, _, _, upper = side.rows.columns()
    return side.plot.x[0], upper.max()


@np.errstate(all="ignore")
def _shares_beyond_data(stage: Stage, values: Values) -> dict[str, float]:
    """Return, for each fitted side of a stage, the share of the rare event's probability outside its data's range.

    The rare event is failure or, if R is below a half, survival.
    """
    part, load = stage.opposed(values)
    distributions = [stage.ranked(part), Ranked(load)]
    ranges = {side.name: _observed_range(in_service(side, values)) for side in stage.sides if side.free}
    if stage.stress.name in ranges:
        ranges[stage.stress.name] = tuple(np.multiply(ranges[stage.stress.name], stage.service.median_multiple))
    x = np.concatenate([*(distribution.at_score(_NORMAL_SCORES) for distribution in distributions), *ranges.values()])
    x = np.unique([x, np.nextafter(x, -np.inf)])
    x = x[np.isfinite(x)]
    # In the rare event `low` falls below `high`: find where each of them then lies.
    low, high = (_Cells.of(distribution, x) for distribution in distributions)
    if low.within @ high.above > high.within @ low.above:
        low, high = high, low
    at_low, at_high = low.within * high.above, high.within * low.below
    return {
        name: at_high[x[1:] < first].sum() / at_high.sum() + at_low[x[:-1] >= last].sum() / at_low.sum()
        for name, (first, last) in ranges.items()
    }


def within_data(model: StressStrength, values: Values) -> Check:
    """Check that the failure probability comes from within the data's range, at the parameters `values`."""
    shares = [entry for stage in model.structure.stages for entry in _shares_beyond_data(stage, values).items()]
    sides = " and ".join(dict.fromkeys(name for name, outside in shares if not outside < _MOST_BEYOND_DATA))
    if not sides:
        return Check.of("tails")
    return Check.of("tails", sides).failing(
        f"The failure probability rests on tails beyond the {sides} data: it is an extrapolation of the family, which "
        "the data cannot check.",
        "Sign the robust bound instead (in Python, fit.robust_bound()), which allows for other families.",
    )
