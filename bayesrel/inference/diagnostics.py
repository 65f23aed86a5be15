"""Whether a NUTS run can be trusted."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from bayesrel.text import counted, percent

LARGEST_R_HAT = 1.01
LEAST_ESS = 400


def arviz_arrays() -> Any:
    """Return ArviZ's statistics for plain arrays."""
    from arviz_stats.base import array_stats

    return array_stats


@np.errstate(all="ignore")
def convergence(draws: Mapping[str, np.ndarray]) -> dict[str, dict[str, float]]:
    """Return R-hat and effective sample sizes for each variable."""
    stats, stack = arviz_arrays(), np.array(list(draws.values()))
    halves = stack if stack.shape[1] > 1 else stack[..., : stack.shape[2] // 2 * 2].reshape(len(draws), 2, -1)
    columns = {
        "r_hat": stats.rhat(halves),
        "ess_bulk": stats.ess(stack),
        "ess_tail": stats.ess(stack, method="tail", prob=0.05),
    }
    return {name: {key: float(column[i]) for key, column in columns.items()} for i, name in enumerate(draws)}


def overall(by_variable: Mapping[str, Mapping[str, float]], divergences: int) -> dict[str, Any]:
    """Reduce to the worst of each figure, and a verdict."""
    worst = {}
    for key, pick in (("r_hat", np.max), ("ess_bulk", np.min), ("ess_tail", np.min)):
        # R is constant, with no R-hat, where it underflows; a parameter never is unless a chain is stuck.
        worst[key] = float(
            pick([row[key] for name, row in by_variable.items() if name != "R" or np.isfinite(row[key])])
        )
    ok = not divergences and worst["r_hat"] <= LARGEST_R_HAT and min(worst["ess_bulk"], worst["ess_tail"]) >= LEAST_ESS
    return {"ok": bool(ok), **worst, "divergences": divergences}


def sampler_warnings(found: Mapping[str, Any]) -> list[str]:
    """Put failed diagnostics into words."""
    notes, ess = [], min(found["ess_bulk"], found["ess_tail"])
    if found["divergences"]:
        notes.append(
            f"NUTS had {counted(found['divergences'], 'divergence')}, so it may have missed part of the posterior. "
            "Raise target_accept, or give firmer priors, fewer free parameters or a simpler family."
        )
    if not found["r_hat"] <= LARGEST_R_HAT:
        notes.append(
            f"The chains have not converged (R-hat {found['r_hat']:.3f}, above {LARGEST_R_HAT}), so do not use these "
            "numbers. Raise tune and draws; if that fails, simplify the model."
        )
    if not ess >= LEAST_ESS:
        notes.append(
            f"The effective sample size (ESS) is only {ess:.0f}, under {LEAST_ESS}, so the interval is noisy. "
            "Raise draws."
        )
    return notes


def thin_tail(level: float, draws: int) -> list[str]:
    """Warn if too few draws lie beyond a bound for it to be read from them."""
    if (beyond := (1 - level) * draws) >= 10:
        return []
    return [
        f"Only about {beyond:.1g} of the draws lie beyond a {percent(level)} bound, too few to place it. Raise draws, "
        "or use the exact method."
    ]


@np.errstate(all="ignore")
def sensitivity(target: np.ndarray, log_density: np.ndarray) -> float:
    """Return ArviZ's power-scaling sensitivity of `target` to a prior or a likelihood."""
    if not (np.ptp(target) > 0 and np.ptp(log_density) > 1e-9):
        return 0.0
    logs = [(power - 1) * log_density for power in (0.99, 1.01)]
    with contextlib.suppress(ValueError):  # too few distinct draws to smooth
        logs = [arviz_arrays().power_scale_lw(log_density, p, axis=(0, 1)) for p in (0.99, 1.01)]
    lower, upper = map(special.softmax, logs)
    return float(arviz_arrays().power_scale_sense(target / np.ptp(target), lower, upper, 0.99, 1.01))
