"""Return levels: the loads that are exceeded, on average, once in a given time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesrel.errors import InputError, NotApplicableError, number
from bayesrel.families.base import Values
from bayesrel.model import StressStrength
from bayesrel.model.life import loads_in
from bayesrel.model.sides import Side
from bayesrel.results.figures import interval_legend, summarise_draws
from bayesrel.samples.period import Period
from bayesrel.signing.rivals import Rivals
from bayesrel.utilities.tables import Table

_USUAL_TIMES = ("1y", "2y", "10y", "50y", "100y")
_USUAL_COUNTS = (2, 10, 50, 100, 1000)


def has_return_levels(model: StressStrength) -> bool:
    """Tell whether there is one stress, and it was fitted."""
    return len(model.structure.stresses) == 1 and bool(model.structure.stresses[0].free)


def measured_load(model: StressStrength) -> Side:
    """Return the one fitted stress, or raise an error if the model has no such side."""
    if not has_return_levels(model):
        raise NotApplicableError(
            "Return levels are for one stress that was fitted. For any other, use percentiles with its side."
        )
    return model.structure.stresses[0]


def _in_loads(side: Side, period: Any) -> tuple[str, float]:
    """Return a period's label, and the number of loads in it."""
    if isinstance(period, str) or not np.isreal(period) or isinstance(period, np.timedelta64):
        length = Period.of("A return period", period)
        if not side.data.blocks:
            cause = f"Nothing says how many loads {length} holds. Give a number of loads, or block maxima."
            raise InputError(side.words(cause))
        return str(length), loads_in(length, side.data, None)
    count = number("A return period", period)
    return side.words(f"{count:,.10g} loads"), count


def return_periods(model: StressStrength, periods: Any) -> dict[str, float]:
    """Return the number of loads in each period, by its label. The default periods include the service life."""
    side = measured_load(model)
    if periods is None:
        usual = [*(_USUAL_TIMES if side.data.blocks else _USUAL_COUNTS), model.life or model.loads]
        found = {count: label for label, count in (_in_loads(side, each) for each in usual) if count > 1}
        return {found[count]: count for count in sorted(found)}
    counts = dict(_in_loads(side, each) for each in (periods if np.ndim(periods) else [periods]))
    if not counts or min(counts.values()) <= 1:
        cause = "A return period must be longer than one load. Give a number above 1, or a longer time."
        raise InputError(side.words(cause))
    return counts


def levels_at(side: Side, draws: Values, counts: Sequence[float] | np.ndarray) -> np.ndarray:
    """Return the levels (draw, period) that a load exceeds with probability 1 / count, for each of `counts`."""
    distribution = side.distribution({name: np.ravel(draws[name]) for name in side.free.values()})
    return distribution.take(np.s_[:, None]).isf(1 / np.asarray(counts))


def robust_levels(rivals: Rivals, own: np.ndarray, counts: Sequence[float] | np.ndarray) -> np.ndarray:
    """Return the highest of the model's `own` upper bounds and those under the load's other plausible families."""
    fewest_first = sorted(rivals.fitted, key=lambda rival: rival.posterior.count)
    by_family = {rival.choice["stress"]: rival.posterior for rival in fewest_first if rival.choice["stress"]}
    bounds = [own]
    for each in by_family.values():
        levels = levels_at(each.model.structure.stresses[0], each.values, counts)
        bounds.append(np.quantile(levels, rivals.level, axis=0, weights=each.weights, method="inverted_cdf"))
    return np.max(bounds, axis=0)


def return_level_table(
    model: StressStrength,
    draws: Values,
    loads_by_period: dict[str, float],
    rivals: Rivals | None,
    level: float,
    kind: str,
) -> Table:
    """Summarise the return level for each of `return_periods`, with a robust bound if there are `rivals`."""
    counts = list(loads_by_period.values())
    levels = levels_at(measured_load(model), draws, counts)
    bounds = {"upper_bound": np.quantile(levels, level, axis=0)}
    legend = interval_legend(level, kind)
    if rivals:
        bounds["robust_bound"] = robust_levels(rivals, bounds["upper_bound"], counts)
        legend += " robust_bound is the highest upper bound among the plausible families."
    rows = []
    for i, (label, count) in enumerate(loads_by_period.items()):
        summary = summarise_draws(levels[:, i], level, kind)
        row = {"period": label, "loads": count} | {name: summary[name] for name in ("median", "lower", "upper")}
        rows.append(row | {name: bound[i] for name, bound in bounds.items()})
    unit = f", in {model.structure.unit}" if model.structure.unit else ""
    before = " and before the load factor" if model.load_factor else ""
    return Table.of(rows, "period", [f"Each level is exceeded once in its period, on average{unit}{before}.", legend])
