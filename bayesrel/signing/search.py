"""The harshest value of a lever at which every bound still meets a target."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np
from scipy import optimize

from bayesrel.errors import NoSolutionError
from bayesrel.numerics.quadrature import FOR_DRAWS
from bayesrel.posterior.base import Posterior
from bayesrel.reliability.chances import Chances
from bayesrel.signing.bracket import greatest_safe_severity
from bayesrel.signing.levers import CovariateValue, Lever

_DIP_RESOLUTION = 0.02  # of the interval in which a local minimum of the bound is sought

type _Excess = Callable[[float], float]


def _excess(posterior: Posterior, lever: Lever, level: float, goal: float, value: float) -> float:
    """Return how far a bound on the log odds of R lies above the goal, with the lever at a value."""
    model = lever.applied(posterior.model, value)
    draws = {name: np.ravel(posterior.values[name]) for name in model.parameters}
    log_odds = model.structure.chances(draws, FOR_DRAWS).log_odds()
    lowest = Chances(0.0, 1.0).log_odds()  # for a draw at which R cannot be computed
    return posterior.bound_in(model, np.nan_to_num(log_odds, nan=lowest), level) - goal


def _crossing(excess: _Excess, lever: Lever, safe: float, unsafe: float) -> float:
    """Return the value between `safe` and `unsafe` at which the bound just reaches the goal."""
    if excess(safe) < 0:
        raise NoSolutionError(lever.never_met_text)

    def between(share: float) -> float:
        return unsafe * (1 - share) + safe * share

    share = optimize.brentq(lambda share: excess(between(share)), 0, 1, xtol=lever.resolution)
    return between(min(share + 2 * lever.resolution, 1))  # on the safe side, even if the bound jumps there


def _dip(excess: _Excess, values: Sequence[float]) -> float | None:
    """Look for a local minimum of the bound between three safe values. Return its place if it is unsafe."""
    first, middle, last = values
    if not excess(middle) < min(excess(first), excess(last)):
        return None
    ends, tolerance = sorted([first, last]), _DIP_RESOLUTION * abs(last - first)
    lowest = optimize.minimize_scalar(excess, bounds=ends, method="bounded", options={"xatol": tolerance})
    return float(lowest.x) if lowest.fun < 0 else None


def _safe_part(excess: _Excess, lever: Lever, path: Sequence[float]) -> Sequence[float]:
    """Cut a path of ever harsher values where one posterior's bound first falls short of the goal."""
    for i in range(1, len(path)):
        if excess(path[i]) < 0:
            return [*path[:i], _crossing(excess, lever, path[i - 1], path[i])]
        if i > 1 and (dip := _dip(excess, path[i - 2 : i + 1])) is not None:
            return [*path[: i - 1], _crossing(excess, lever, path[i - 2], dip)]
    return path


def _search_covariate(posteriors: Sequence[Posterior], lever: CovariateValue, level: float, goal: float) -> float:
    """Walk along a covariate's grid to the first value at which some posterior's bound falls short.

    The posterior with the lowest bound goes first, as the others then seldom move the answer.
    """
    in_order = sorted(posteriors, key=lambda posterior: posterior.bound(level))
    excesses = [cache(partial(_excess, posterior, lever, level, goal)) for posterior in in_order]
    path: Sequence[float] = lever.path(lambda value: all(excess(value) >= 0 for excess in excesses))
    for excess in excesses:
        path = _safe_part(excess, lever, path)
    return float(path[-1])


@np.errstate(all="ignore")
def harshest_safe_value(posteriors: Sequence[Posterior], lever: Lever, level: float, goal: float) -> float:
    """Return the harshest value of a lever at which every posterior's bound on R's log odds reaches `goal`.

    Raise `NoSolutionError` if the bounds reach it everywhere on the lever's grid, or nowhere.
    """
    if isinstance(lever, CovariateValue):
        value = _search_covariate(posteriors, lever, level, goal)
    else:
        severity = greatest_safe_severity(posteriors, lever, level, goal, most=1.0)
        if severity < 0:
            raise NoSolutionError(lever.never_met_text)
        value = lever.grid[0] if severity == 1 else lever.value_at(severity)
    if value == lever.grid[0]:
        raise NoSolutionError(lever.always_met_text)
    return value
