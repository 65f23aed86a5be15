"""Whether a NUTS run can be trusted, and how much of its answer comes from the priors."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from bayesrel.inference.cautions import prior_cautions
from bayesrel.interference import Chances
from bayesrel.model import StressStrength
from bayesrel.model.coordinates import Coordinates
from bayesrel.model.parameters import log_prior
from bayesrel.text import counted, percent

LARGEST_R_HAT = 1.01
LEAST_ESS = 400
SENSITIVE = 0.05  # ArviZ's threshold for power-scaling sensitivity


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
def sensitivity(target: np.ndarray, log_density: np.ndarray, smooth: bool = True) -> float:
    """Return ArviZ's power-scaling sensitivity of `target` to a prior or a likelihood.

    Pareto smoothing takes most of the time and changes the result by a few percent, so a first screen can skip it.
    """
    if not (np.ptp(target) > 0 and np.ptp(log_density) > 1e-9):
        return 0.0
    logs = [(power - 1) * log_density for power in (0.99, 1.01)]
    with contextlib.suppress(ValueError):  # too few distinct draws to smooth
        logs = [arviz_arrays().power_scale_lw(log_density, p, axis=(0, 1)) for p in (0.99, 1.01)] if smooth else logs
    lower, upper = map(special.softmax, logs)
    return float(arviz_arrays().power_scale_sense(target / np.ptp(target), lower, upper, 0.99, 1.01))


@np.errstate(all="ignore")
def prior_warnings(model: StressStrength, draws: Mapping[str, np.ndarray]) -> list[str]:
    """Warn where the priors conflict with the data, drive R, or stand in for the data."""
    parameters, chances = model.parameters, Chances(draws["R"], draws["failure_probability"])
    # A prior that is flat in the logarithm still has a slope in the parameter, so both must show an effect.
    density = log_prior(parameters, draws)
    in_logs = density + sum(np.log(draws[name]) for name, p in parameters.items() if not p.real)
    evidence = None
    if (
        sensitivity(chances.smaller(), in_logs, smooth=False) >= SENSITIVE
        and (found := sensitivity(chances.smaller(), density)) >= SENSITIVE
    ):
        evidence = f"power-scaling sensitivity of R {found:.3f}, above {SENSITIVE}"
    notes = prior_cautions(model, chances.log_odds().std(), evidence)
    loose = []
    for name, p in parameters.items():
        scale = (lambda v: v) if p.real else np.log
        after = np.ptp(scale(np.quantile(draws[name], [0.1, 0.9])))
        before = np.ptp(scale(p.prior.ppf(np.array([0.1, 0.9])))) if p.prior.proper else np.inf
        if after > (0.6 * before if p.real else max(1.7, min(0.45 * before, 5.0))):
            loose.append(name)
    if loose:
        notes.append(
            f"The data do not determine {' or '.join(loose)}: much of what the posterior says of "
            f"{'it' if len(loose) == 1 else 'them'} is the prior. R may still be well determined, and a simpler "
            "family may fit as well."
        )
    return notes


def typical(model: StressStrength, draws: Mapping[str, np.ndarray]) -> dict[str, float]:
    """Return central parameter values: medians in the coordinates where the posterior is nearest to normal."""
    space = Coordinates(model.parameters, model.tested)
    return space.values(np.median(space.enter(draws), axis=(0, 1)))
