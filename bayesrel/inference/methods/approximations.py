"""Lindley's, and Tierney and Kadane's, approximations to a posterior expectation."""

from __future__ import annotations

import contextlib
from collections.abc import Callable

import numpy as np

from bayesrel.errors import NotApplicableError
from bayesrel.families.base import Values
from bayesrel.inference import maximum
from bayesrel.inference.methods.request import Estimate, Request
from bayesrel.model import StressStrength
from bayesrel.model.parameters import log_prior
from bayesrel.numerics import Array
from bayesrel.numerics.newton import differences, maximise, stencil

# Lindley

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
    best = maximum.interior(model)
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
        values, log_jacobian = space.inverse(list(np.moveaxis(around, -1, 0)))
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
    return request.approximation(expectation.estimate(mean), "Lindley's", maximum.boundary_warnings(best, []))


# Tierney and Kadane

type _LogFunction = Callable[[Values], Array]

_LAPLACE_STEP = 0.02  # of the finite differences, in posterior standard deviations


def _log_integral(model: StressStrength, log_factor: _LogFunction, log_volume: _LogFunction) -> float:
    """Return Laplace's approximation to the log integral of the posterior times a factor, up to a constant.

    The approximation depends on the coordinates, and `log_volume` is the log Jacobian of those to use. The search for
    the peak runs in the model's own coordinates, where it is better conditioned.
    """

    def log_integrand(points: np.ndarray, _: object = None) -> Array:
        values = model.density.space.values(points)
        return (
            log_prior(model.parameters, values)
            + model.density.space.log_likelihood(values)
            + log_factor(values)
            + log_volume(values)
        )

    peak = maximise(log_integrand, model.density.space.mode().point[:1])
    if not peak.interior[0]:
        raise NotApplicableError("it expands about the posterior's mode, and that is not a smooth peak")
    centre, root, size = peak.point[0], peak.root[0], peak.point.size
    steps = _LAPLACE_STEP, 2 * _LAPLACE_STEP  # for Richardson's extrapolation of the Hessian
    fine, coarse = (differences(log_integrand(centre + h * stencil(size) @ root.T), size, h)[1] for h in steps)
    log_width = np.linalg.slogdet(root)[1] - np.log(np.linalg.det(-(4 * fine - coarse) / 3)) / 2
    values, log_jacobian = model.density.space.inverse(list(centre))
    return float(peak.value[0] + log_width + log_jacobian - log_volume(values))


def _log_mean(model: StressStrength, log_factor: _LogFunction, log_volume: _LogFunction) -> float:
    """Return the logarithm of a factor's posterior mean, as the ratio of two Laplace approximations."""
    return _log_integral(model, log_factor, log_volume) - _log_integral(model, lambda _: 0.0, log_volume)


def _textbook_estimate(model: StressStrength, request: Request) -> float:
    """Return the estimate as papers print it, which expands R itself in the untransformed parameters."""
    c = request.asymmetry

    def log_factor(values: Values) -> Array:
        r = model.structure.chances(values).reliability
        return {"squared": np.log(r), "linex": -c * r, "entropy": -c * np.log(r)}[str(request.loss)]

    log_mean = _log_mean(model, log_factor, lambda _: 0.0)
    if request.loss == "linex":
        return float(-log_mean / c)
    if request.loss == "entropy":
        return float(np.exp(-log_mean / c))
    return float(np.exp(log_mean))


@np.errstate(all="ignore")
def estimate_tierney_kadane(model: StressStrength, request: Request) -> Estimate:
    """Approximate a posterior expectation by Tierney and Kadane's ratio of two Laplace approximations.

    It expands the smaller of R and 1 - R, in the logarithms of positive parameters.
    """
    if model.density.latents:
        raise NotApplicableError(
            "it expands about a mode, which misjudges a spread between groups, and the model has batches"
        )
    at_mode = model.structure.chances(model.density.mode())
    expectation, plain = request.expectation(at_mode), model.density.coordinates(reparameterised=False)
    log_mean = _log_mean(
        model,
        lambda values: np.log(np.abs(expectation.of(model.structure.chances(values)))),
        lambda values: plain.inverse(list(np.moveaxis(plain.forward(values), -1, 0)))[1],
    )
    details = {}
    with contextlib.suppress(NotApplicableError):
        details["as_printed"] = _textbook_estimate(model, request)
    point = expectation.estimate(np.sign(expectation.of(at_mode)) * np.exp(log_mean))
    return request.approximation(point, "Tierney and Kadane's", details=details)
