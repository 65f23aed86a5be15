"""NUTS, run again with smaller steps until it goes well."""

from __future__ import annotations

from typing import Any

from bayesrel.methods.nuts import convergence
from bayesrel.methods.request import Estimate, Request
from bayesrel.model import StressStrength
from bayesrel.reliability.laws import Draws

# Tried in turn until a run mixes well with no divergences: whether to reparameterise, and target_accept.
_ATTEMPTS = ((True, 0.85), (True, 0.97), (False, 0.97), (True, 0.995))
_SLOW_MIXING = 0.85


def run_nuts(model: StressStrength, target_accept: float | None = None, **settings: Any) -> tuple[Any, float]:
    """Sample, again after a poor run unless `target_accept` is given. Return the best run and its target."""
    from bayesrel.methods.nuts.compiled import sample

    runs = []
    for reparameterised, target in _ATTEMPTS if target_accept is None else [(True, target_accept)]:
        runs.append((sample(model, reparameterised=reparameterised, target_accept=target, **settings), target))
        if not runs[-1][0].stats["diverging"].any() and runs[-1][0].autocorrelation < _SLOW_MIXING:
            break
    return min(runs, key=lambda run: (run[0].stats["diverging"].sum(), run[0].autocorrelation))


def estimate(model: StressStrength, request: Request) -> Estimate:
    """Sample on one core, as a study does, with the sampler's diagnostics but none of a fit's other checks."""
    sizes = {"draws": request.draws or 1000, "tune": 300, "chains": 4, "cores": 1}
    run, _ = run_nuts(model, seed=request.seed, progressbar=False, **sizes)
    found = convergence.overall(convergence.by_variable(run.values), int(run.stats["diverging"].sum()))
    return request.summarise(
        Draws(model.chances(run.values)), warnings=[] if found["ok"] else ["NUTS did not converge."]
    )
