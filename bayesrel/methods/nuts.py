"""NUTS as a study runs it."""

from __future__ import annotations

from bayesrel.methods.request import Estimate, Request
from bayesrel.model import StressStrength
from bayesrel.numerics.quadrature import FOR_DRAWS
from bayesrel.posterior.nuts.run import Settings
from bayesrel.posterior.nuts.sampling import run_nuts
from bayesrel.reliability.laws import Draws


def estimate(model: StressStrength, request: Request) -> Estimate:
    """Sample on one core, as a study does, with the sampler's diagnostics but none of a fit's other checks."""
    run = run_nuts(model, Settings(request.seed, draws=request.draws or 1000, tune=300, cores=1))
    notes = [] if run.converged else ["NUTS did not converge."]
    return request.summarise(Draws(model.structure.chances(run.values, FOR_DRAWS)), warnings=notes)
