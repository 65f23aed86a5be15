"""Runs of the sampler that cannot be trusted."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from bayesrel.checks.check import Check
from bayesrel.posterior.nuts.convergence import LARGEST_R_HAT, LEAST_ESS
from bayesrel.text import counted, percent


def sampler_checks(diagnostics: Mapping[str, Any]) -> Iterator[Check]:
    """Check a run's diagnostics: divergences, R-hat and the effective sample size."""
    check = Check.of("divergences")
    if diagnostics["divergences"]:
        check = check.failing(
            f"NUTS had {counted(diagnostics['divergences'], 'divergence')}, so it may have missed part of the "
            "posterior.",
            "Raise target_accept, or give firmer priors, fewer free parameters or a simpler family.",
        )
    yield check
    check = Check.of("r_hat")
    if not diagnostics["r_hat"] <= LARGEST_R_HAT:
        check = check.failing(
            f"The chains have not converged (R-hat {diagnostics['r_hat']:.3f}, above {LARGEST_R_HAT}), so do not use "
            "these numbers.",
            "Raise tune and draws; if that fails, simplify the model.",
        )
    yield check
    check, ess = Check.of("effective_draws"), min(diagnostics["ess_bulk"], diagnostics["ess_tail"])
    if not ess >= LEAST_ESS:
        check = check.failing(
            f"The effective sample size (ESS) is only {ess:.0f}, under {LEAST_ESS}, so the interval is noisy.",
            "Raise draws.",
        )
    yield check


def draws_beyond_bound(level: float, draws: int) -> Check:
    """Check that enough draws lie beyond a bound for it to be read from them."""
    check, beyond = Check.of("tail_draws"), (1 - level) * draws
    if beyond >= 10:
        return check
    return check.failing(
        f"Only about {beyond:.1g} of the draws lie beyond a {percent(level)} bound, too few to place it.",
        "Raise draws, or use the exact method.",
    )
