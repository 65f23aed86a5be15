"""Estimators that compute the posterior of any model: by NUTS, on a grid, or by importance sampling."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bayesrel.inference.engines import Block
from bayesrel.inference.grid import integrate_posterior
from bayesrel.inference.importance import MOST_POINTS, Weighted, blocks_of, next_power_of_two
from bayesrel.inference.methods.request import Request
from bayesrel.inference.methods.result import Estimate
from bayesrel.inference.nuts.chains import Settings
from bayesrel.inference.nuts.sampling import run_nuts
from bayesrel.inference.proposals import PILOT
from bayesrel.model import StressStrength
from bayesrel.numerics.quadrature import FOR_DRAWS
from bayesrel.reliability.distributions import Draws

# NUTS


def estimate_nuts(model: StressStrength, request: Request) -> Estimate:
    """Sample on one core, as a study does, with the sampler's diagnostics but none of a fit's other checks."""
    settings = Settings(request.seed, draws=request.draws or 1000, tune=300, cores=1)
    run = request.once(run_nuts, model, settings)
    quantity = request.quantity
    draws = model.structure.chances(run.values, FOR_DRAWS) if quantity.is_reliability else run.draws_of(quantity)
    notes = [] if run.converged else ["NUTS did not converge."]
    return request.summarise(Draws(draws, quantity.link), warnings=notes)


# Deterministic quadrature, which is independent of NUTS


def estimate_exact(model: StressStrength, request: Request) -> Estimate:
    """Summarise the posterior, integrated on a grid."""
    found = request.once(integrate_posterior, model, request.ci_prob, request.quantity)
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


def _quantile_levels(ci_prob: float) -> tuple[float, ...]:
    return (1 - ci_prob) / 2, 0.5, (1 + ci_prob) / 2


def _weighted_posterior(
    model: StressStrength, blocks: tuple[Block, ...], request: Request, tolerance: float
) -> Weighted:
    """Take the points that were asked for or, by default, enough to reach the tolerance."""
    if request.draws:
        return request.once(Weighted, model, blocks, max(PILOT, next_power_of_two(request.draws)))
    first = request.once(Weighted, model, blocks, _FIRST_POINTS)
    levels = _quantile_levels(request.ci_prob)
    return request.once(Weighted.refined, first, levels, tolerance, MOST_POINTS, request.quantity)


def _summary(posterior: Weighted, request: Request) -> Estimate:
    notes = [] if posterior.converged else ["The weights were too uneven, and NUTS in their place did not converge."]
    return request.summarise(posterior.drawn_of(request.quantity), warnings=notes)


def _largest_error(posterior: Weighted, request: Request) -> float:
    """Return the largest standard error of the mean, the median and the interval's ends."""
    distribution, levels = posterior.drawn_of(request.quantity), _quantile_levels(request.ci_prob)
    around = np.clip(levels + np.outer([-2, 2], posterior.share_errors(levels, request.quantity)), 0, 1)
    quantiles = distribution.link.inverse(distribution.linked_quantile(around))
    of_quantiles = np.ptp(quantiles[distribution.near_one], axis=0) / 4
    return float(max(*of_quantiles, posterior.standard_error(distribution.draws[distribution.near_one])))


def _blocks(model: StressStrength, seed: int, may_use_nuts: bool) -> tuple[Block, ...]:
    return tuple(blocks_of([model], seed, nuts=may_use_nuts)[0])


def estimate_importance(model: StressStrength, request: Request) -> Estimate:
    """Summarise the posterior by quasi-Monte Carlo importance sampling, with its error and diagnostics."""
    blocks = request.once(_blocks, model, request.seed, request.may_use_nuts)
    posterior = _weighted_posterior(model, blocks, request, _TOLERANCE)
    details = {
        "median": float(posterior.drawn_of(request.quantity).median()),
        "engine": max((part.engine for part in posterior.parts), key=_ENGINES.index),
        "points": posterior.count,
        "ess": round(1 / (posterior.weights @ posterior.weights)),
        "pareto_k": max((part.pareto_k for part in posterior.parts if np.isfinite(part.pareto_k)), default=None),
        "seed": request.seed,
    }
    return replace(_summary(posterior, request), error=_largest_error(posterior, request), details=details)


def together(models: Sequence[StressStrength], first: Request) -> list[Callable[[Request], Estimate]]:
    """Prepare importance sampling for many data sets at once, and return a call that finishes a request for each.

    Their modes are found together, from the seed of the `first` request. Their tolerance is looser than that of a
    single estimate.
    """

    def finish(model: StressStrength, blocks: Sequence[Block], request: Request) -> Estimate:
        posterior = _weighted_posterior(model, tuple(blocks), request, _TOLERANCE_IN_A_STUDY)
        return _summary(posterior, request.for_model(model))

    prepared = blocks_of(models, first.seed, nuts=first.may_use_nuts)
    return [partial(finish, *each) for each in zip(models, prepared, strict=True)]
