"""The harshest setting of a lever at which every posterior's bound still reaches a goal."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, partial

import numpy as np
from scipy import optimize

from bayesrel.errors import NoSolutionError
from bayesrel.posterior.base import Posterior
from bayesrel.reliability.chances import Chances
from bayesrel.signing.levers import Lever

_RESOLUTION = 1e-7  # of the distance between two values of the grid


def _excess(posterior: Posterior, lever: Lever, level: float, goal: float, value: float) -> float:
    """Return how far a bound on the log odds of R lies above the goal, with the lever at a value."""
    model = lever.applied(posterior.model, value)
    draws = {name: np.ravel(posterior.values[name]) for name in model.parameters}
    laws = {name: law_at(draws) for name, law_at in model.structure.quick_laws.items()}
    log_odds = model.structure.quick_chances(laws).log_odds()
    lowest = Chances(0.0, 1.0).log_odds()  # for a draw at which R cannot be computed
    return posterior.bound_in(model, np.nan_to_num(log_odds, nan=lowest), level) - goal


def _eased(posterior: Posterior, lever: Lever, level: float, goal: float, start: float) -> float:
    """Return the harshest value, from `start` on, at which one posterior's bound reaches the goal."""
    excess, grid = cache(partial(_excess, posterior, lever, level, goal)), lever.grid
    if excess(start) >= 0:
        return start
    easing, unsafe = np.sign(grid[-1] - grid[0]), start
    for safe in (value for value in grid if easing * (value - start) > 0):
        if excess(safe) >= 0:
            break
        unsafe = safe
    else:
        raise NoSolutionError(lever.hopeless)

    def between(share: float) -> float:
        return unsafe ** (1 - share) * safe**share if lever.in_logs else unsafe * (1 - share) + safe * share

    share = optimize.brentq(lambda share: excess(between(share)), 0, 1, xtol=_RESOLUTION)
    return between(min(share + 2 * _RESOLUTION, 1))  # on the safe side, even of a step


@np.errstate(all="ignore")
def harshest(posteriors: Sequence[Posterior], lever: Lever, level: float, goal: float) -> float:
    """Return the value. The posterior with the lowest bound goes first, as the others then seldom move it."""
    in_order = sorted(posteriors, key=lambda posterior: posterior.bound(level))
    value, unchecked = lever.grid[0], list(in_order)
    while unchecked:
        posterior = unchecked.pop(0)
        eased = _eased(posterior, lever, level, goal, value)
        if eased != value and not lever.is_monotonic:
            unchecked = [other for other in in_order if other is not posterior]
        value = eased
    if value == lever.grid[0]:
        raise NoSolutionError(lever.needless)
    return float(value)
