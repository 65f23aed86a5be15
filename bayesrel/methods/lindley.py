"""Lindley's approximation to a posterior expectation, for any smooth model."""

from __future__ import annotations

import numpy as np

from bayesrel.errors import NotApplicableError
from bayesrel.methods.request import Estimate, Request
from bayesrel.model import StressStrength, boundaries, maximum
from bayesrel.numerics import Array

_LINDLEY_STEP = 0.01  # of the finite differences, in standard errors


@np.errstate(all="ignore")
def estimate_lindley(model: StressStrength, request: Request) -> Estimate:
    """Approximate a posterior expectation by Lindley's expansion about the MLE.

    The expansion is the same in any coordinates once the prior carries their Jacobian. In those that make the
    information the identity, E[u] is u + (lap u + grad u . grad(2 rho + lap L)) / 2. Here rho is the log prior, L the
    log-likelihood and lap the Laplacian. The derivatives are taken by central differences with Richardson's
    extrapolation.
    """
    if model.density.latents:
        raise NotApplicableError(
            "it expands about the MLE, which misjudges a spread between groups, and the model has batches"
        )
    if hyperparameters := [name for name, parameter in model.parameters.items() if parameter.is_hyperparameter]:
        raise NotApplicableError(f"it expands about the MLE, and the hyperparameter {hyperparameters[0]} has none")
    best = boundaries.interior(model)
    centre, root, space = best.peak.point[0], best.peak.root[0], best.space
    for name, fitted in best.values.items():
        low, high = model.parameters[name].prior.support
        if not low < fitted[0] < high:
            raise NotApplicableError(f"it expands about the MLE, where the prior on {name} is zero")
    expectation = request.expectation(best.chances)

    def integrand(points: np.ndarray) -> Array:
        return expectation.of(model.structure.chances(space.values(points)))

    def expansion(step: float) -> Array:
        moves = step * np.array([root.T, -root.T])
        around = centre + moves
        values, log_jacobian = space.leave(list(np.moveaxis(around, -1, 0)))
        rho = log_jacobian + model.density.log_prior(values)
        further = maximum.log_likelihood(space, around[:, :, None, None] + moves)
        curvature = (further - maximum.log_likelihood(space, around)[:, :, None, None]).sum(axis=(2, 3)) / step**2
        skew_terms, at_centre = 2 * rho + curvature, integrand(centre)
        # A small probability changes many times over in a step, so it is differentiated through its logarithm.
        up, down = np.log(integrand(around) / at_centre)
        slope = (up - down) / (2 * step)
        laplacian = (up + down).sum() / step**2 + slope @ slope
        return at_centre * (1 + (laplacian + slope @ (skew_terms[0] - skew_terms[1]) / (2 * step)) / 2)

    mean = (4 * expansion(_LINDLEY_STEP) - expansion(2 * _LINDLEY_STEP)) / 3
    return request.approximation(expectation.estimate(mean), "Lindley's", boundaries.boundary_warnings(best, []))
