"""The closed-form posterior of R under conjugate priors."""

from __future__ import annotations

from bayesrel.methods.request import Estimate, Request
from bayesrel.model import StressStrength
from bayesrel.model.conjugate import pair_of


def estimate(model: StressStrength, request: Request) -> Estimate:
    """Summarise the closed-form posterior."""
    pair = pair_of(model)
    law = pair.of_system(pair.component_law(pair.priors(model)))
    return request.summarise(law, details={"median": float(law.median()), "mode": law.mode()})
