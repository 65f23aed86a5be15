"""The factor on the load at which a bound just meets a target."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np
from scipy import optimize

from bayesrel.families.base import Values
from bayesrel.model import StressStrength
from bayesrel.posterior import policy
from bayesrel.posterior.survivors import survivors_limit
from bayesrel.signing.robust import RoughBounds

_STEPS = 0.05 * 4.0 ** np.arange(5)  # logarithms of the factors that are tried, out to 360,000
_FEW = 200  # draws, for a first search


def scales_with_load(model: StressStrength, draws: Values) -> bool:
    """Tell whether a factor above 1 makes the load larger, as it does not where loads are mostly negative."""
    medians = {name: np.median(draws[name]) for name in model.parameters}
    return all(stage.opposed(medians)[1].ppf(0.5) > 0 for stage in model.stages)


def _log_root(excess: Callable[[float], float], start: float) -> float:
    """Find where a falling function of the log factor crosses 0, on its safe side: minus infinity if it never does."""
    excess = cache(excess)
    met, nearer = excess(start) >= 0, start
    for further in start + (_STEPS if met else -_STEPS):
        if (excess(further) >= 0) != met:
            return optimize.brentq(excess, nearer, further, xtol=1e-4) - 2e-4
        nearer = further
    return nearer if met else -np.inf


@np.errstate(all="ignore")
def load_factor(model: StressStrength, draws: Values, level: float, goal: float) -> float:
    """Return the largest factor at which the bound on R's log odds reaches `goal`: 0 if none does.

    A few draws find it roughly. Only the worst of all the draws there can then set the bound.
    """
    flat = {name: np.ravel(draws[name]) for name in model.parameters}
    size = max(column.size for column in flat.values())

    def log_odds(index: np.ndarray, log_factor: float) -> np.ndarray:
        chosen = {name: column[index] for name, column in flat.items()}
        return np.broadcast_to(model.loaded(float(np.exp(log_factor))).chances(chosen).log_odds(), index.shape)

    def excess(index: np.ndarray, share: float, log_factor: float) -> float:
        limit = survivors_limit(model.loaded(float(np.exp(log_factor))))
        bound = min(np.quantile(log_odds(index, log_factor), share), limit(level) if limit else np.inf)
        return float(np.arcsinh(bound - goal))

    rough = _log_root(partial(excess, np.arange(0, size, 1 + size // _FEW), 1 - level), 0.0)
    start = rough if np.isfinite(rough) else 0.0
    count = min(size, int(2.5 * (1 - level) * size) + 20)
    worst = np.argsort(log_odds(np.arange(size), start))[:count]
    return float(np.exp(_log_root(partial(excess, worst, (1 - level) * (size - 1) / (count - 1)), start)))


def robust_load_factor(others: Sequence[StressStrength], own: float, level: float, goal: float) -> float:
    """Return the least such factor among other models, given the model's `own`."""
    factor, rough, tried = own, RoughBounds(others, level), set()
    while factor > 0 and (doubtful := [i for i in rough.near(goal, factor) if i not in tried]):
        tried.add(doubtful[0])
        draws = policy.draws_of(others[doubtful[0]])
        factor = min(factor, load_factor(others[doubtful[0]], draws, level, goal))
    return factor
