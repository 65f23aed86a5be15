"""The posterior of R by deterministic quadrature, which is independent of NUTS."""

from __future__ import annotations

from bayesrel.methods.request import Estimate, Request
from bayesrel.model import StressStrength
from bayesrel.posterior.quadrature import integrate_posterior


def estimate_exact(model: StressStrength, request: Request) -> Estimate:
    """Summarise the posterior of R, integrated on a grid."""
    found = integrate_posterior(model, request.ci_prob)
    note = f"The quadrature is rough on this posterior, with an error near {found.error:.2g}. Compare it with NUTS."
    details = {"median": float(found.law.median())}
    return request.summarise(found.law, error=found.error, details=details, warnings=[] if found.converged else [note])
