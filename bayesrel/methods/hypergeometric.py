"""The closed-form posterior of R under conjugate priors."""

from __future__ import annotations

from bayesrel.methods.request import Estimate, Request
from bayesrel.model import StressStrength
from bayesrel.model.conjugate import pair_of


def estimate_hypergeometric(model: StressStrength, request: Request) -> Estimate:
    """Summarise the closed-form posterior of R, whose mean is a hypergeometric function."""
    pair = pair_of(model)
    posterior = pair.of_system(pair.component_law(pair.priors(model)))
    return request.summarise(posterior, details={"median": float(posterior.median()), "mode": posterior.mode()})
