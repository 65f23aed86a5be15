"""The posterior of R by quasi-Monte Carlo importance sampling."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bayesrel.methods.request import Estimate, Request
from bayesrel.model import StressStrength
from bayesrel.posterior.blocks import Block
from bayesrel.posterior.importance import Weighted, blocks_of, enough_points
from bayesrel.posterior.proposals import PILOT
from bayesrel.reliability.chances import Chances

_FIRST_POINTS = 2048
_ONE_ANSWER, _ONE_OF_MANY = 0.02, 0.06  # errors in the interval's ends, in posterior standard deviations
_ENGINES = ("importance", "grid", "nuts")


def _levels(request: Request) -> list[float]:
    return [(1 - request.ci_prob) / 2, 0.5, (1 + request.ci_prob) / 2]


def _posterior(model: StressStrength, blocks: Sequence[Block], request: Request, tolerance: float) -> Weighted:
    if request.draws:
        return Weighted(model, blocks, max(PILOT, enough_points(request.draws)))
    return Weighted(model, blocks, _FIRST_POINTS).refined(_levels(request), tolerance)


def _summary(posterior: Weighted, request: Request) -> Estimate:
    notes = [] if posterior.converged else ["The weights were too uneven, and NUTS in their place did not converge."]
    return request.summarise(posterior.drawn, warnings=notes)


def _error(posterior: Weighted, request: Request) -> float:
    """Return the largest standard error of the mean, the median and the interval's ends."""
    law, levels = posterior.drawn, _levels(request)
    smaller = int(law.log_odds_quantile(0.5) > 0)
    around = np.clip(levels + np.outer([-2, 2], posterior.share_errors(levels)), 0, 1)
    of_quantiles = np.ptp(Chances.from_log_odds(law.log_odds_quantile(around))[smaller], axis=0) / 4
    return float(max(*of_quantiles, posterior.standard_error(posterior.chances[smaller])))


def estimate(model: StressStrength, request: Request) -> Estimate:
    """Summarise weighted draws, with their error and diagnostics."""
    (blocks,) = blocks_of([model], request.seed, nuts=request.may_use_nuts)
    posterior = _posterior(model, blocks, request, _ONE_ANSWER)
    details = {
        "median": float(posterior.drawn.median()),
        "engine": max((part.engine for part in posterior.parts), key=_ENGINES.index),
        "points": posterior.count,
        "ess": round(1 / (posterior.weights @ posterior.weights)),
        "pareto_k": max((part.pareto_k for part in posterior.parts if np.isfinite(part.pareto_k)), default=None),
        "seed": request.seed,
    }
    return replace(_summary(posterior, request), error=_error(posterior, request), details=details)


def together(models: Sequence[StressStrength], request: Request) -> list[Callable[[], Estimate]]:
    """Place the proposals of many data sets at once, and return a call that gives each one's less exact estimate."""

    def finish(model: StressStrength, blocks: Sequence[Block]) -> Estimate:
        return _summary(_posterior(model, blocks, request, _ONE_OF_MANY), request)

    return [partial(finish, *each) for each in zip(models, blocks_of(models, request.seed), strict=True)]
