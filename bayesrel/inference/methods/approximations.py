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
from bayesrel.inference.data_sets import DataSets
from bayesrel.inference.losses import Expectation
from bayesrel.inference.methods.outcomes import Outcomes
from bayesrel.inference.methods.request import Request
from bayesrel.inference.methods.result import Estimate
from bayesrel.inference.proposals import rough_draws
from bayesrel.model import StressStrength
from bayesrel.model.coordinates import Coordinates
from bayesrel.model.quantities import Quantity
from bayesrel.model.stack import LogDensity, Stack
from bayesrel.numerics import Array
from bayesrel.numerics.newton import differences, maximise, stencil
from bayesrel.reliability.chances import Amount
from bayesrel.reliability.distributions import FOR_POSITIVE
from bayesrel.reliability.links import IDENTITY

# Lindley

_LINDLEY_STEPS = (0.01, 0.02)  # of the finite differences, in standard errors

type _OfPoints = Callable[[np.ndarray], Array]


class LindleyTerms(NamedTuple):
    """The terms of Lindley's expansion of E[u]: u itself, and those in its `curvature`, the `prior` and the `skew`.

    The last is the term in the third derivatives of the log-likelihood. Their sum is the same in any coordinates, once
    the prior carries their Jacobian.
    """

    at_centre: Array
    curvature: Array
    prior: Array
    skew: Array


class LindleyExpansion:
    """Lindley's expansion about the `centre`, where the log-likelihood is highest and the covariance has this `root`.

    In coordinates that make the information the identity, E[u] is u + lap u / 2 + grad u . grad(rho + lap L / 2). Here
    rho is the log prior, L the log-likelihood and lap the Laplacian. The derivatives are taken by central differences
    with Richardson's extrapolation. For many data sets, the centre and the root have a leading axis.

    Attributes
    ----------
    points : numpy.ndarray
        Those at which `terms` needs u: the centre, and then its neighbours.
    """

    def __init__(self, log_prior: _OfPoints, log_likelihood: _OfPoints, centre: np.ndarray, root: np.ndarray) -> None:
        axes = np.moveaxis(root, -1, 0)
        neighbours, self._slopes = [], []
        for step in _LINDLEY_STEPS:
            moves = step * np.array([axes, -axes])
            around = centre + moves
            further = log_likelihood(around[:, :, None, None] + moves)
            laplacians = (further - log_likelihood(around)[:, :, None, None]).sum(axis=(2, 3)) / step**2
            self._slopes.append([(up - down) / (2 * step) for up, down in (log_prior(around), laplacians / 2)])
            neighbours.append(around)
        self.points = np.concatenate([centre[None], np.reshape(neighbours, (-1, *centre.shape))])

    def terms(self, u: np.ndarray, in_logs: bool) -> LindleyTerms:
        """Return the terms, given u at the `points`.

        A u that keeps its sign is differentiated `in_logs`, as a small probability changes many times over in a step.
        """
        at_centre = u[0]
        changes = np.log(u[1:] / at_centre) if in_logs else u[1:] - at_centre
        by_step = changes.reshape(len(_LINDLEY_STEPS), 2, -1, *np.shape(at_centre))
        terms = []
        for step, (up, down), slopes in zip(_LINDLEY_STEPS, by_step, self._slopes, strict=True):
            slope, laplacian = (up - down) / (2 * step), (up + down).sum(axis=0) / step**2
            if in_logs:
                slope, laplacian = at_centre * slope, at_centre * (laplacian + (slope**2).sum(axis=0))
            terms.append([laplacian / 2, *((slope * each).sum(axis=0) for each in slopes)])
        fine, coarse = np.array(terms)
        return LindleyTerms(at_centre, *(4 * fine - coarse) / 3)


def _about_the_mle(sets: DataSets, best: maximum.Maximum) -> LindleyExpansion:
    def log_prior(points: np.ndarray) -> Array:
        values, log_jacobian = best.space.inverse(list(np.moveaxis(points, -1, 0)))
        return log_jacobian + sets.log_prior(values, sets.index)

    log_likelihood = partial(maximum.log_likelihood, best.space, replicates=best.replicates)
    return LindleyExpansion(log_prior, log_likelihood, best.peak.point, best.peak.root)


def _around_the_mle(sets: DataSets, expansion: LindleyExpansion, space: Coordinates, quantity: Quantity) -> Amount:
    return quantity.at(sets.first, space.values(expansion.points))


def _require_mle_of_every_parameter(model: StressStrength) -> None:
    if model.density.latents:
        raise NotApplicableError(
            "it expands about the MLE, which misjudges a spread between groups, and the model has batches"
        )
    if hyperparameters := [name for name, parameter in model.parameters.items() if parameter.is_hyperparameter]:
        raise NotApplicableError(f"it expands about the MLE, and the hyperparameter {hyperparameters[0]} has none")


@np.errstate(all="ignore")
def _lindley(sets: DataSets, best: maximum.Maximum, request: Request) -> Amount:
    """Return Lindley's approximation for each data set, about its `best` fit."""
    quantity = request.quantity
    expansion = request.once(_about_the_mle, sets, best)
    around = request.once(_around_the_mle, sets, expansion, best.space, quantity)
    at_mle = around.take(0)
    expectation = request.expectation(at_mle)
    found = expectation.estimate(sum(expansion.terms(expectation.of(around), in_logs=quantity.link.low >= 0)))
    for name, fitted in best.values.items():
        low, high = np.transpose([model.parameters[name].prior.support for model in sets.models])
        is_outside = ~((low < fitted) & (fitted < high))
        found = found.unless(is_outside, f"it expands about the MLE, where the prior on {name} is zero")
    return found.unless(expectation.is_power & (at_mle.value < 0), FOR_POSITIVE)


def estimate_lindley(model: StressStrength, request: Request) -> Estimate:
    """Approximate a posterior expectation by Lindley's expansion about the MLE."""
    _require_mle_of_every_parameter(model)
    best = request.once(maximum.interior, model)
    point = _lindley(request.once(DataSets.of_one, model), best, request).take(0)
    return request.approximation(point, "Lindley's", maximum.boundary_warnings(best, []))


def lindley_together(sets: DataSets, request: Request) -> Outcomes:
    """Do so for many data sets."""
    _require_mle_of_every_parameter(sets.first)
    best = sets.maximum
    is_interior = best.peak.interior & ~best.is_on_restriction
    points = _lindley(sets, best, request).unless(~is_interior, "the likelihood has no interior maximum")
    return _outcomes(points, request, request.once(maximum.has_warnings, best))


def _outcomes(points: Amount, request: Request, warned: Array = False) -> Outcomes:
    """Return the outcomes of an expansion. One that has left the quantity's range is warned of, and is not clipped."""
    link = request.quantity.link
    points = request.bayes_loss.balanced(link, points)
    values = np.where(np.isfinite(points.value), points.value, np.nan)
    return Outcomes.without_intervals(values, warned | ~link.holds_each(points))


# Tierney and Kadane

_LAPLACE_STEP = 0.02  # of the finite differences, in posterior standard deviations


def no_change(values: Values, index: Array) -> float:
    """Return 0: the logarithm of the factor 1, or the log Jacobian of the untransformed parameters."""
    return 0.0


def _log_integral(stack: Stack, log_factor: LogDensity, log_volume: LogDensity) -> tuple[np.ndarray, np.ndarray]:
    """Return Laplace's approximation to the log integral of each posterior times a factor, up to a constant.

    Also tell whether each integrand has a smooth peak. The approximation depends on the coordinates, and `log_volume`
    is the log Jacobian of those to use. The search runs in the model's own coordinates, which are better conditioned.
    """

    def log_integrand(points: np.ndarray, index: np.ndarray) -> Array:
        values, _ = stack.inverse(points, index)
        return stack.log_density(values, index) + log_factor(values, index) + log_volume(values, index)

    peak = maximise(log_integrand, stack.modes[0].point)
    count, size = peak.point.shape
    every = np.arange(count)
    moves = np.moveaxis(peak.root @ stencil(size).T, -1, 0)
    steps = _LAPLACE_STEP, 2 * _LAPLACE_STEP  # for Richardson's extrapolation of the Hessian
    fine, coarse = (differences(log_integrand(peak.point + h * moves, every), size, h)[1] for h in steps)
    log_width = np.linalg.slogdet(peak.root)[1] - np.log(np.linalg.det(-(4 * fine - coarse) / 3)) / 2
    values, log_jacobian = stack.inverse(peak.point, every)
    return peak.value + log_width + log_jacobian - log_volume(values, every), peak.interior


def log_volume_of(sets: DataSets) -> LogDensity:
    """Return the log Jacobian of the coordinates in which each parameter is mapped to the whole line by itself."""
    plain = sets.first.density.coordinates(reparameterised=False)

    def log_volume(values: Values, index: Array) -> Array:
        constants = sets.posteriors.constants(index)
        return plain.inverse(list(np.moveaxis(plain.forward(values, constants), -1, 0)), constants)[1]

    return log_volume


def _at_the_mode(sets: DataSets, quantity: Quantity) -> Amount:
    values, _ = sets.posteriors.inverse(sets.posteriors.modes[0].point, sets.index)
    return Amount(*(np.broadcast_to(part, sets.index.shape) for part in quantity.at(sets.first, values)))


def _expanded(
    sets: DataSets, request: Request, expectation: Expectation, log_volume: LogDensity, origin: np.ndarray
) -> Amount:
    """Return the Bayes estimate from the posterior mean of a function that stays on one side of an `origin`."""
    quantity, stack = request.quantity, sets.posteriors
    sign = np.sign(expectation.of(request.once(_at_the_mode, sets, quantity)) - origin)

    def log_factor(values: Values, index: np.ndarray) -> Array:
        function = expectation.take(index).of(quantity.at(sets.first, values))
        return np.log(sign[index] * (function - origin[index]))

    numerator, first_has_peak = _log_integral(stack, log_factor, log_volume)
    denominator, second_has_peak = request.once(_log_integral, stack, no_change, log_volume)
    return expectation.estimate(origin + sign * np.exp(numerator - denominator)).unless(
        ~(first_has_peak & second_has_peak), "it expands about the posterior's mode, and that is not a smooth peak"
    )


@np.errstate(all="ignore")
def textbook_estimate(model: StressStrength, request: Request, log_volume: LogDensity) -> float:
    """Return the estimate as papers print it, which expands the quantity itself, and never 1 minus it."""
    sets, loss = request.once(DataSets.of_one, model), request.bayes_loss
    at_mode = request.once(_at_the_mode, sets, request.quantity).value
    point = _expanded(sets, request, loss.expectation(IDENTITY, Amount.of(at_mode)), log_volume, np.zeros(1))
    return float(loss.balanced(request.quantity.link, point.take(0)).value)


def _has_open_sign(sets: DataSets, request: Request, expectation: Expectation) -> np.ndarray:
    """Tell for each posterior whether it leaves open the sign of the function to be averaged."""
    if request.quantity.link.low >= 0:
        return np.zeros(sets.index.size, bool)
    drawn = (request.quantity.at(model, request.once(rough_draws, model)) for model in sets.models)
    return np.array([abs(np.sign(expectation.take(i).of(each)).mean()) != 1 for i, each in enumerate(drawn)])


@np.errstate(all="ignore")
def _tierney_kadane(sets: DataSets, request: Request) -> Amount:
    """Return Tierney and Kadane's ratio of two Laplace approximations for each data set.

    It expands in the logarithms of positive parameters, and the logits of bounded ones. For R, it expands the smaller
    of R and 1 - R. A bounded parameter whose sign is open is measured from a bound.
    """
    if sets.first.density.latents:
        raise NotApplicableError(
            "it expands about a mode, which misjudges a spread between groups, and the model has batches"
        )
    quantity = request.quantity
    at_mode = request.once(_at_the_mode, sets, quantity)
    expectation = request.expectation(at_mode)
    is_open = _has_open_sign(sets, request, expectation)
    bounds = [] if expectation.c else [end for end in quantity.link if np.isfinite(end)]
    # A data set that is refused here has NaN for its origin, and so for its estimate.
    origin = Amount.of(np.where(is_open, bounds[0] if bounds else 0.0, 0.0)).unless(
        is_open & (not bounds), f"it takes the logarithm of {quantity.name}, whose sign the posterior leaves open"
    )
    return _expanded(sets, request, expectation, request.once(log_volume_of, sets), origin.value)


def estimate_tierney_kadane(model: StressStrength, request: Request) -> Estimate:
    """Approximate a posterior expectation by Tierney and Kadane's method."""
    point = _tierney_kadane(request.once(DataSets.of_one, model), request).take(0)
    details = {}
    with contextlib.suppress(NotApplicableError):
        details["as_printed"] = textbook_estimate(model, request, no_change)
    return request.approximation(point, "Tierney and Kadane's", details=details)


def tierney_kadane_together(sets: DataSets, request: Request) -> Outcomes:
    """Do so for many data sets."""
    return _outcomes(_tierney_kadane(sets, request), request)
