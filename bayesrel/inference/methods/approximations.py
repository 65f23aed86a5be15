"""Lindley's, and Tierney and Kadane's, approximations to a posterior expectation."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from bayesrel.errors import NotApplicableError
from bayesrel.families.base import Values
from bayesrel.inference import maximum
from bayesrel.inference.losses import Expectation
from bayesrel.inference.methods.request import Request
from bayesrel.inference.methods.result import Estimate
from bayesrel.inference.proposals import rough_draws
from bayesrel.model import StressStrength
from bayesrel.model.parameters import log_prior
from bayesrel.model.quantities import Quantity
from bayesrel.numerics import Array
from bayesrel.numerics.newton import differences, maximise, stencil
from bayesrel.reliability.chances import Amount
from bayesrel.reliability.distributions import FOR_POSITIVE
from bayesrel.reliability.links import IDENTITY

# Lindley

_LINDLEY_STEP = 0.01  # of the finite differences, in standard errors

type _OfPoints = Callable[[np.ndarray], Array]


class LindleyTerms(NamedTuple):
    """The terms of Lindley's expansion of E[u]: u itself, and those in its `curvature`, the `prior` and the `skew`.

    The last is the term in the third derivatives of the log-likelihood. Their sum is the same in any coordinates, once
    the prior carries their Jacobian.
    """

    at_centre: float
    curvature: float
    prior: float
    skew: float


def lindley_terms(
    u: _OfPoints, log_prior: _OfPoints, log_likelihood: _OfPoints, centre: np.ndarray, root: np.ndarray, in_logs: bool
) -> LindleyTerms:
    """Expand E[u] about the `centre`, where the log-likelihood is highest and the covariance has this square `root`.

    In coordinates that make the information the identity, E[u] is u + lap u / 2 + grad u . grad(rho + lap L / 2). Here
    rho is the log prior, L the log-likelihood and lap the Laplacian. The derivatives are taken by central differences
    with Richardson's extrapolation. A u that keeps its sign is differentiated `in_logs`, as a small probability changes
    many times over in a step.
    """
    at_centre = u(centre)

    def terms(step: float) -> np.ndarray:
        moves = step * np.array([root.T, -root.T])
        around = centre + moves
        further = log_likelihood(around[:, :, None, None] + moves)
        laplacians = (further - log_likelihood(around)[:, :, None, None]).sum(axis=(2, 3)) / step**2
        up, down = np.log(u(around) / at_centre) if in_logs else u(around) - at_centre
        slope, laplacian = (up - down) / (2 * step), (up + down).sum() / step**2
        if in_logs:
            slope, laplacian = at_centre * slope, at_centre * (laplacian + slope @ slope)
        of_prior, of_skew = (slope @ (up - down) / (2 * step) for up, down in (log_prior(around), laplacians / 2))
        return np.array([laplacian / 2, of_prior, of_skew])

    return LindleyTerms(at_centre, *(4 * terms(_LINDLEY_STEP) - terms(2 * _LINDLEY_STEP)) / 3)


@np.errstate(all="ignore")
def estimate_lindley(model: StressStrength, request: Request) -> Estimate:
    """Approximate a posterior expectation by Lindley's expansion about the MLE."""
    if model.density.latents:
        raise NotApplicableError(
            "it expands about the MLE, which misjudges a spread between groups, and the model has batches"
        )
    if hyperparameters := [name for name, parameter in model.parameters.items() if parameter.is_hyperparameter]:
        raise NotApplicableError(f"it expands about the MLE, and the hyperparameter {hyperparameters[0]} has none")
    best = request.once(maximum.interior, model)
    quantity, space = request.quantity, best.space
    for name, fitted in best.values.items():
        low, high = model.parameters[name].prior.support
        if not low < fitted[0] < high:
            raise NotApplicableError(f"it expands about the MLE, where the prior on {name} is zero")
    expectation = request.expectation(best.amount(quantity))
    if expectation.is_power and best.amount(quantity).value[0] < 0:
        raise NotApplicableError(FOR_POSITIVE)

    def log_prior(points: np.ndarray) -> Array:
        values, log_jacobian = space.inverse(list(np.moveaxis(points, -1, 0)))
        return log_jacobian + model.density.log_prior(values)

    terms = lindley_terms(
        lambda points: expectation.of(quantity.at(model, space.values(points))),
        log_prior,
        partial(maximum.log_likelihood, space),
        best.peak.point[0],
        best.peak.root[0],
        in_logs=quantity.link.low >= 0,
    )
    return request.approximation(expectation.estimate(sum(terms)), "Lindley's", maximum.boundary_warnings(best, []))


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


def log_volume_of(model: StressStrength) -> _LogFunction:
    """Return the log Jacobian of the coordinates in which each parameter is mapped to the whole line by itself."""
    plain = model.density.coordinates(reparameterised=False)
    return lambda values: plain.inverse(list(np.moveaxis(plain.forward(values), -1, 0)))[1]


@np.errstate(all="ignore")
def textbook_estimate(model: StressStrength, request: Request, log_volume: _LogFunction) -> float:
    """Return the estimate as papers print it, which expands the quantity itself, and never 1 minus it."""
    quantity, loss = request.quantity, request.bayes_loss
    at_mode = quantity.at(model, model.density.mode()).value
    expectation = loss.expectation(IDENTITY, Amount.of(at_mode))
    point = _expanded(model, quantity, expectation, log_volume)
    return float(loss.balanced(quantity.link, point).value)


def _expanded(
    model: StressStrength, quantity: Quantity, expectation: Expectation, log_volume: _LogFunction, origin: float = 0.0
) -> Amount:
    """Return the Bayes estimate from the posterior mean of a function that stays on one side of an `origin`."""

    def function(values: Values) -> Array:
        return expectation.of(quantity.at(model, values)) - origin

    sign = np.sign(function(model.density.mode()))
    log_mean = _log_mean(model, lambda values: np.log(sign * function(values)), log_volume)
    return expectation.estimate(origin + sign * np.exp(log_mean))


@np.errstate(all="ignore")
def estimate_tierney_kadane(model: StressStrength, request: Request) -> Estimate:
    """Approximate a posterior expectation by Tierney and Kadane's ratio of two Laplace approximations.

    It expands in the logarithms of positive parameters, and the logits of bounded ones. For R, it expands the smaller
    of R and 1 - R. A bounded parameter whose sign is open is measured from a bound.
    """
    if model.density.latents:
        raise NotApplicableError(
            "it expands about a mode, which misjudges a spread between groups, and the model has batches"
        )
    quantity, origin = request.quantity, 0.0
    expectation = request.expectation(quantity.at(model, model.density.mode()))
    if quantity.link.low < 0:
        signs = np.sign(expectation.of(quantity.at(model, request.once(rough_draws, model))))
        if abs(signs.mean()) != 1:
            if expectation.c or np.isinf(quantity.link).all():
                raise NotApplicableError(
                    f"it takes the logarithm of {quantity.name}, whose sign the posterior leaves open"
                )
            origin = next(end for end in quantity.link if np.isfinite(end))

    point = _expanded(model, quantity, expectation, log_volume_of(model), origin)
    details = {}
    with contextlib.suppress(NotApplicableError):
        details["as_printed"] = textbook_estimate(model, request, lambda _: 0.0)
    return request.approximation(point, "Tierney and Kadane's", details=details)
