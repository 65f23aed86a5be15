"""R where a copula joins the strength and the stress."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import special

from bayesrel.families.base import Distribution
from bayesrel.numerics import Array, ops
from bayesrel.numerics.quadrature import FULL, QUICK, Accuracy, Integrand, integrate, trapezoid
from bayesrel.reliability.chances import TINY, Chances
from bayesrel.reliability.copulas import Copula, within_floats

_CHUNK = 2048  # integrals at a time, which bounds the memory
_PANEL = 4.0  # in normal scores. Limits that are multiples of it let the draws share their nodes
_FURTHEST = 36.0  # the last such limit at which a float holds the density
_MANY = 64  # integrals, from which the trapezium rule pays
_SMALLEST = 1e-7  # the least chance for which that rule reaches far enough


def _integrand(
    outer: Distribution, inner: Distribution, copula: Copula, tau: np.ndarray, above: bool, z: Array, index: Array
) -> np.ndarray:
    """Return the chance that `inner` lies above `outer` at its normal scores, or below, times their density."""
    t = ops.log_hazard_at_score(z)
    s = inner.take((index, None)).log_cumulative_hazard(outer.take((index, None)).at_log_hazard(t))
    log_chance = copula.log_conditional(within_floats(s), t, tau[index, None], above)
    return np.exp(log_chance - z * z / 2) / np.sqrt(2 * np.pi)


def _adaptively(integrand: Integrand, size: int, accuracy: Accuracy) -> np.ndarray:
    """Integrate over the middle, and then over both tails until what is left out is too small to matter."""
    middle = np.full(size, _PANEL)
    found = integrate(integrand, -middle, middle, accuracy)
    reach = -special.ndtri(np.maximum(accuracy.left_out * found, TINY))
    reach = np.minimum(_PANEL * np.ceil(reach / _PANEL), _FURTHEST)
    for low, high in ((middle, reach), (-reach, -middle)):
        # Counting what is already known keeps a tail that is negligible from being resolved for its own sake.
        found = integrate(integrand, low, high, accuracy, known=found)
    return found


def _chance(
    outer: Distribution, inner: Distribution, copula: Copula, tau: np.ndarray, above: bool, accuracy: Accuracy
) -> np.ndarray:
    """Integrate adaptively or, for a quick answer, by the trapezium rule, which can miss a faint, sharp corner."""
    integrand, found = partial(_integrand, outer, inner, copula, tau, above), np.full(tau.size, np.nan)
    if accuracy is QUICK and tau.size >= _MANY and outer.family.smooth and inner.family.smooth:
        reach = -special.ndtri(accuracy.left_out * _SMALLEST)
        rule = accuracy._replace(lowest=-reach, step=accuracy.step / 2, settled=accuracy.settled / 20)
        found = trapezoid(integrand, reach, np.arange(tau.size), rule)
    (rest,) = np.nonzero(~(found > _SMALLEST))
    found[rest] = _adaptively(lambda z, index: integrand(z, rest[index]), rest.size, accuracy)
    return found


@np.errstate(all="ignore")
def dependent_chances(
    strength: Distribution, stress: Distribution, copula: Copula, tau: Array, accuracy: Accuracy = FULL
) -> Chances:
    """Return R and the failure probability, for parameters that broadcast together."""
    shape = np.broadcast_shapes(strength.shape, stress.shape, np.shape(tau))
    strength, stress = (side.mapped(lambda v: np.broadcast_to(v, shape).ravel()) for side in (strength, stress))
    tau = np.broadcast_to(tau, shape).ravel()
    over_strength = stress.family.slow_quantile
    outer, inner = (strength, stress) if over_strength else (stress, strength)
    usually_holds = np.broadcast_to(strength.cdf(stress.ppf(0.5)) < 0.5, tau.size)
    smaller = np.empty(tau.size)
    for of_failure in (True, False):
        (chosen,) = np.nonzero(usually_holds == of_failure)
        for start in range(0, chosen.size, _CHUNK):
            index = chosen[start : start + _CHUNK]
            sides = outer.take(index), inner.take(index)
            smaller[index] = _chance(*sides, copula, tau[index], of_failure == over_strength, accuracy)
    return Chances.from_smaller(smaller.reshape(shape), usually_holds.reshape(shape))
