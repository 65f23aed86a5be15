"""The factor on the load at which a bound just meets a target."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import optimize

from bayesrel.families.base import Values
from bayesrel.methods.nuts.run import Settings
from bayesrel.methods.nuts.sampling import run_nuts
from bayesrel.model import StressStrength
from bayesrel.model.distribution_free import limited
from bayesrel.reliability.laws import Draws
from bayesrel.results.robust import RoughBounds

_STEPS = 0.1 * 2.0 ** np.arange(8)  # logarithms of the factors that are tried, out to 360,000


def scales_with_load(model: StressStrength, draws: Values) -> bool:
    """Tell whether a factor above 1 makes the load larger, as it does not where loads are mostly negative."""
    return all(np.median(model.opposed(*stage, draws)[1].ppf(0.5)) > 0 for stage in model.stages)


@np.errstate(all="ignore")
def load_factor(model: StressStrength, draws: Values, level: float, goal: float) -> float:
    """Return the largest factor at which the bound on R's log odds reaches `goal`: 0 if none does."""

    def excess(log_factor: float) -> float:
        loaded = model.loaded(float(np.exp(log_factor)))
        return float(np.arcsinh(limited(loaded, Draws(loaded.chances(draws))).log_odds_quantile(1 - level) - goal))

    met, nearer = excess(0.0) >= 0, 0.0
    for further in _STEPS if met else -_STEPS:
        if (excess(further) >= 0) != met:
            factor = float(np.exp(optimize.brentq(excess, nearer, further, xtol=1e-5) - 2e-5))
            return max(factor, 1.0) if met else factor
        nearer = further
    return float(np.exp(nearer)) if met else 0.0


def robust_load_factor(others: Sequence[StressStrength], own: float, level: float, goal: float) -> float:
    """Return the least such factor among other models, given the model's `own`."""
    factor, rough, tried = own, RoughBounds(others, level), set()
    while factor > 0 and (doubtful := [i for i in rough.near(goal, factor) if i not in tried]):
        tried.add(doubtful[0])
        draws = run_nuts(others[doubtful[0]], Settings(0, draws=1000, tune=300)).values
        factor = min(factor, load_factor(others[doubtful[0]], draws, level, goal))
    return factor
