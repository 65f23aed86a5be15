"""The value of a lever at which, as it grows harsher, some posterior's bound first falls short of a goal."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np
from scipy import optimize

from bayesrel.errors import NoSolutionError
from bayesrel.numerics.quadrature import FOR_DRAWS
from bayesrel.posterior.base import Posterior
from bayesrel.reliability.chances import Chances
from bayesrel.signing.bracket import Scale, harshest_safe
from bayesrel.signing.levers import Lever, Setting

_RESOLUTION = 1e-7  # of the distance between two values of the grid
_DIP_RESOLUTION = 0.02  # the same, for the lowest point between two

type _Excess = Callable[[float], float]


def _excess(posterior: Posterior, lever: Lever, level: float, goal: float, value: float) -> float:
    """Return how far a bound on the log odds of R lies above the goal, with the lever at a value."""
    model = lever.applied(posterior.model, value)
    draws = {name: np.ravel(posterior.values[name]) for name in model.parameters}
    log_odds = model.chances(draws, FOR_DRAWS).log_odds()
    lowest = Chances(0.0, 1.0).log_odds()  # for a draw at which R cannot be computed
    return posterior.bound_in(model, np.nan_to_num(log_odds, nan=lowest), level) - goal


def _crossing(excess: _Excess, lever: Lever, safe: float, unsafe: float) -> float:
    """Return the value between two at which the bound just reaches the goal."""
    if excess(safe) < 0:
        raise NoSolutionError(lever.hopeless)

    def between(share: float) -> float:
        return unsafe * (1 - share) + safe * share

    share = optimize.brentq(lambda share: excess(between(share)), 0, 1, xtol=_RESOLUTION)
    return between(min(share + 2 * _RESOLUTION, 1))  # on the safe side, even of a step


def _dip(excess: _Excess, values: Sequence[float]) -> float | None:
    """Return a value at which the bound falls short, if it has a low point among three at which it does not."""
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


def _along_a_path(posteriors: Sequence[Posterior], lever: Setting, level: float, goal: float) -> float:
    """Search for a covariate's value. The posterior with the lowest bound goes first, as the others seldom move it."""
    in_order = sorted(posteriors, key=lambda posterior: posterior.bound(level))
    excesses = [cache(partial(_excess, posterior, lever, level, goal)) for posterior in in_order]
    path: Sequence[float] = lever.path(lambda value: all(excess(value) >= 0 for excess in excesses))
    for excess in excesses:
        path = _safe_part(excess, lever, path)
    return float(path[-1])


def _by_bisection(posteriors: Sequence[Posterior], lever: Lever, level: float, goal: float) -> float:
    """Search for a value that moves R the same way at every draw. Its harshness runs from 0 to 1 over the grid."""
    to_scale, from_scale = (np.log, np.exp) if lever.in_logs else (np.asarray, np.asarray)
    harsh, mild = to_scale(lever.grid)

    def value_at(harshness: float) -> float:
        return float(from_scale(mild + harshness * (harsh - mild)))

    in_service = (to_scale(lever.value_in(posteriors[0].model)) - mild) / (harsh - mild)
    scale = Scale(lambda model, harshness: lever.applied(model, value_at(harshness)), in_service, [0.0], _RESOLUTION)
    found = harshest_safe(posteriors, scale, level, goal, most=1.0)
    if found < 0:
        raise NoSolutionError(lever.hopeless)
    return lever.grid[0] if found == 1 else value_at(found)


@np.errstate(all="ignore")
def harshest(posteriors: Sequence[Posterior], lever: Lever, level: float, goal: float) -> float:
    """Return the harshest value of a lever at which every posterior's bound reaches the goal."""
    if isinstance(lever, Setting):
        value = _along_a_path(posteriors, lever, level, goal)
    else:
        value = _by_bisection(posteriors, lever, level, goal)
    if value == lever.grid[0]:
        raise NoSolutionError(lever.needless)
    return value
