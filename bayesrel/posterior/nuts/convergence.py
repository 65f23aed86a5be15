"""R-hat and effective sample sizes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesrel.utilities.collector import collector_paused

LARGEST_R_HAT = 1.01  # this and the next are the advice of Vehtari et al. (2021), for four chains
LEAST_ESS = 400


def arviz_arrays() -> Any:
    """Return ArviZ's statistics for plain arrays."""
    with collector_paused():
        from arviz_stats.base import array_stats

    return array_stats


@np.errstate(all="ignore")
def by_variable(draws: Mapping[str, np.ndarray]) -> dict[str, dict[str, float]]:
    """Return R-hat and effective sample sizes for each variable."""
    stats, stack = arviz_arrays(), np.array(list(draws.values()))
    halves = stack if stack.shape[1] > 1 else stack[..., : stack.shape[2] // 2 * 2].reshape(len(draws), 2, -1)
    columns = {
        "r_hat": stats.rhat(halves),
        "ess_bulk": stats.ess(stack),
        "ess_tail": stats.ess(stack, method="tail", prob=0.05),
    }
    return {name: {key: float(column[i]) for key, column in columns.items()} for i, name in enumerate(draws)}


def overall(variables: Mapping[str, Mapping[str, float]], divergences: int) -> dict[str, Any]:
    """Return the worst of each diagnostic over the variables, and whether all are ``ok``."""
    worst = {}
    for key, pick in (("r_hat", np.max), ("ess_bulk", np.min), ("ess_tail", np.min)):
        # R is constant, with no R-hat, where it underflows; a parameter never is unless a chain is stuck.
        worst[key] = float(pick([row[key] for name, row in variables.items() if name != "R" or np.isfinite(row[key])]))
    ok = not divergences and worst["r_hat"] <= LARGEST_R_HAT and min(worst["ess_bulk"], worst["ess_tail"]) >= LEAST_ESS
    return {"ok": bool(ok), **worst, "divergences": divergences}
