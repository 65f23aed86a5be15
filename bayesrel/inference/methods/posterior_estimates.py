"""Estimators that compute the posterior of any model: by NUTS, on a grid, or by importance sampling."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np

from bayesrel.errors import InputError
from bayesrel.inference.data_sets import DataSets
from bayesrel.inference.distribution_free import zero_failure_cap
from bayesrel.inference.engines import Block, pareto_k
from bayesrel.inference.grid import Grid, integrate_posterior
from bayesrel.inference.importance import MOST_POINTS, Weighted, blocks_of, next_power_of_two, stacked_blocks
from bayesrel.inference.methods.outcomes import Outcomes, ends_and_bound
from bayesrel.inference.methods.request import Request
from bayesrel.inference.methods.result import Estimate
from bayesrel.inference.nuts.chains import Settings
from bayesrel.inference.nuts.sampling import run_nuts
from bayesrel.inference.proposals import WIDENING
from bayesrel.model import StressStrength
from bayesrel.model.quantities import Quantity
from bayesrel.numerics.quadrature import FOR_DRAWS
from bayesrel.reliability.distributions import CappedDistribution, Draws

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
    grid_of = request.once(cache, Grid)
    found = request.once(integrate_posterior, model, request.ci_prob, request.quantity, grid_of)
    note = f"The quadrature is rough on this posterior, with an error near {found.error:.2g}. Compare it with NUTS."
    details = {"median": float(found.distribution.median())}
    return request.summarise(
        found.distribution, error=found.error, details=details, warnings=[] if found.converged else [note]
    )


# Quasi-Monte Carlo importance sampling

_FEWEST_POINTS, _FIRST_POINTS = 256, 2048
_TOLERANCE = 0.02  # the error in an interval's ends, in posterior standard deviations
_ENGINES = ("importance", "grid", "nuts")  # in the order of falling back


def _quantile_levels(ci_prob: float) -> tuple[float, ...]:
    return (1 - ci_prob) / 2, 0.5, (1 + ci_prob) / 2


def _points_asked_for(request: Request) -> int | None:
    return max(_FEWEST_POINTS, next_power_of_two(request.draws)) if request.draws else None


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
    posterior = request.once(Weighted, model, blocks, _points_asked_for(request) or _FIRST_POINTS)
    if not request.draws:
        levels = _quantile_levels(request.ci_prob)
        posterior = request.once(Weighted.refined, posterior, levels, _TOLERANCE, MOST_POINTS, request.quantity)
    distribution = posterior.drawn_of(request.quantity)
    shapes = [pareto_k(part.weights) for part in posterior.parts if part.engine == "importance"]
    details = {
        "median": float(distribution.median()),
        "engine": max((str(part.engine) for part in posterior.parts), key=_ENGINES.index),
        "points": posterior.count,
        "ess": round(1 / (posterior.weights @ posterior.weights)),
        "pareto_k": max(filter(np.isfinite, shapes), default=None),
        "seed": request.seed,
    }
    notes = [] if posterior.converged else ["The weights were too uneven, and NUTS in their place did not converge."]
    return request.summarise(distribution, notes, error=_largest_error(posterior, request), details=details)


# The same for many data sets, each of which needs fewer points

_FEW_PARAMETERS = 4
_FEW_POINTS, _WIDER = 512, 1.4  # which serve for so few parameters: a wider proposal is smoother, as a lattice needs
_MOST_POINTS_OF_MANY = 2**13
_OF_QUANTILES, _OF_MEAN = 0.17, 0.035  # tolerances by batch means, which for so few points err several times too high
_DRAWS_AT_ONCE = 2**17


def _posteriors(sets: DataSets, blocks: Sequence[Block], index: tuple[int, ...], count: int) -> Weighted:
    return Weighted(sets.first, [block.take(np.array(index)) for block in blocks], count)


def _points_needed(posteriors: Weighted, ci_prob: float, quantity: Quantity) -> np.ndarray:
    of_quantiles = posteriors.error_of_quantiles(_quantile_levels(ci_prob), quantity) / _OF_QUANTILES
    of_mean = posteriors.error_of_mean(quantity) / _OF_MEAN
    return posteriors.points_needed(np.fmax(of_quantiles, of_mean), _MOST_POINTS_OF_MANY)


def _summaries(models: Sequence[StressStrength], posteriors: Weighted, request: Request) -> Outcomes:
    """Summarise a stack of posteriors. Lower bounds on R are capped for any of their `models` with no failures."""
    distribution = posteriors.drawn_of(request.quantity)
    found = Outcomes.of(request.point(distribution).value, distribution, request)
    for i, model in enumerate(models if request.quantity.is_reliability else ()):
        if limit := request.once(zero_failure_cap, model):
            capped = CappedDistribution(distribution.take(i), request.once(cache, limit))
            found.lower[i], _, found.bound[i] = ends_and_bound(capped, request.ci_prob, request.ci_kind)
    return found._replace(warned=found.warned | ~posteriors.converged)


def importance_together(sets: DataSets, request: Request) -> Outcomes:
    """Summarise many posteriors by importance sampling. Any whose error is too large gets more points."""
    is_small = len(sets.first.parameters) <= _FEW_PARAMETERS
    first, widening = (_FEW_POINTS, _WIDER) if is_small else (_FIRST_POINTS, WIDENING)
    blocks = request.once(stacked_blocks, sets, request.seed, request.may_use_nuts, widening)
    found = Outcomes.empty(sets.index.size)
    counts = np.full(sets.index.size, _points_asked_for(request) or first)
    is_due = np.ones(sets.index.size, bool)
    while is_due.any():
        count = int(counts[is_due].min())
        index = np.flatnonzero(is_due & (counts == count))[: max(1, _DRAWS_AT_ONCE // count)]
        try:
            posteriors = request.once(_posteriors, sets, blocks, tuple(index.tolist()), count)
            if not request.draws:
                counts[index] = request.once(_points_needed, posteriors, request.ci_prob, request.quantity)
            found.put(index, _summaries([sets.models[i] for i in index], posteriors, request.take(index)))
        except InputError:
            found.put(index, Outcomes.empty(index.size))
        is_due[index] = counts[index] > count
    return found
