"""Estimators that compute the posterior of any model: by NUTS, on a grid, or by importance sampling."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bayesrel.inference.engines import Block
from bayesrel.inference.grid import integrate_posterior
from bayesrel.inference.importance import Weighted, blocks_of, next_power_of_two
from bayesrel.inference.methods.request import Estimate, Request
from bayesrel.inference.nuts.chains import Settings
from bayesrel.inference.nuts.sampling import run_nuts
from bayesrel.inference.proposals import PILOT
from bayesrel.model import StressStrength
from bayesrel.numerics.quadrature import FOR_DRAWS
from bayesrel.reliability.chances import Chances
from bayesrel.reliability.distributions import Draws

# NUTS


def estimate_nuts(model: StressStrength, request: Request) -> Estimate:
    """Sample on one core, as a study does, with the sampler's diagnostics but none of a fit's other checks."""
    run = run_nuts(model, Settings(request.seed, draws=request.draws or 1000, tune=300, cores=1))
    notes = [] if run.converged else ["NUTS did not converge."]
    return request.summarise(Draws(model.structure.chances(run.values, FOR_DRAWS)), warnings=notes)


# Deterministic quadrature, which is independent of NUTS


def estimate_exact(model: StressStrength, request: Request) -> Estimate:
    """Summarise the posterior of R, integrated on a grid."""
    found = integrate_posterior(model, request.ci_prob)
    note = f"The quadrature is rough on this posterior, with an error near {found.error:.2g}. Compare it with NUTS."
    details = {"median": float(found.distribution.median())}
    return request.summarise(
        found.distribution, error=found.error, details=details, warnings=[] if found.converged else [note]
    )


# Quasi-Monte Carlo importance sampling

_FIRST_POINTS = 2048
_TOLERANCE = 0.02  # the error in an interval's ends, in posterior standard deviations
_TOLERANCE_IN_A_STUDY = 0.06  # the same for one replicate of many
_ENGINES = ("importance", "grid", "nuts")  # in the order of falling back


def _quantile_levels(request: Request) -> list[float]:
    return [(1 - request.ci_prob) / 2, 0.5, (1 + request.ci_prob) / 2]


def _weighted_posterior(model: StressStrength, blocks: Sequence[Block], request: Request, tolerance: float) -> Weighted:
    """Take the points that were asked for or, by default, enough to reach the tolerance."""
    if request.draws:
        return Weighted(model, blocks, max(PILOT, next_power_of_two(request.draws)))
    return Weighted(model, blocks, _FIRST_POINTS).refined(_quantile_levels(request), tolerance)


def _summary(posterior: Weighted, request: Request) -> Estimate:
    notes = [] if posterior.converged else ["The weights were too uneven, and NUTS in their place did not converge."]
    return request.summarise(posterior.drawn, warnings=notes)


def _largest_error(posterior: Weighted, request: Request) -> float:
    """Return the largest standard error of the mean, the median and the interval's ends."""
    distribution, levels = posterior.drawn, _quantile_levels(request)
    smaller = int(distribution.log_odds_quantile(0.5) > 0)  # the index of the smaller of R and 1 - R
    around = np.clip(levels + np.outer([-2, 2], posterior.share_errors(levels)), 0, 1)
    of_quantiles = np.ptp(Chances.from_log_odds(distribution.log_odds_quantile(around))[smaller], axis=0) / 4
    return float(max(*of_quantiles, posterior.standard_error(posterior.chances[smaller])))


def estimate_importance(model: StressStrength, request: Request) -> Estimate:
    """Summarise the posterior of R by quasi-Monte Carlo importance sampling, with its error and diagnostics."""
    (blocks,) = blocks_of([model], request.seed, nuts=request.may_use_nuts)
    posterior = _weighted_posterior(model, blocks, request, _TOLERANCE)
    details = {
        "median": float(posterior.drawn.median()),
        "engine": max((part.engine for part in posterior.parts), key=_ENGINES.index),
        "points": posterior.count,
        "ess": round(1 / (posterior.weights @ posterior.weights)),
        "pareto_k": max((part.pareto_k for part in posterior.parts if np.isfinite(part.pareto_k)), default=None),
        "seed": request.seed,
    }
    return replace(_summary(posterior, request), error=_largest_error(posterior, request), details=details)


def together(models: Sequence[StressStrength], request: Request) -> list[Callable[[], Estimate]]:
    """Prepare importance sampling for many data sets at once, and return a call that finishes each.

    Their modes are found together, and their tolerance is looser than that of a single estimate.
    """

    def finish(model: StressStrength, blocks: Sequence[Block]) -> Estimate:
        return _summary(_weighted_posterior(model, blocks, request, _TOLERANCE_IN_A_STUDY), request)

    return [partial(finish, *each) for each in zip(models, blocks_of(models, request.seed), strict=True)]
