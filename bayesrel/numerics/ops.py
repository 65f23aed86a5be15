"""Special functions whose values and gradients stay finite in the tails, on NumPy and PyTensor alike.

Each branch of a `where` is given an input that is safe for it, as a NaN in the unused branch would still reach the
gradient. Throughout, ``t`` is the logarithm of a cumulative hazard.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from bayesrel.numerics import Array

LOG_2 = math.log(2)
_NEGLIGIBLE = -37.0  # exp of this is below the rounding error of 1
_NEAR_ZERO = 1e-4  # within this of 0, four terms of a series give full precision
_UNDERFLOW = 1e-280  # a probability that is close to underflow
HUGE_SHAPE = 3e5
"""Above this gamma shape SciPy's series are slow and inaccurate, and the Wilson-Hilferty approximation is better."""


def symbolic(*values: Array) -> bool:
    """Tell whether any value is a PyTensor variable."""
    return any(hasattr(value, "owner") for value in values)


def call(name: str, *values: Array) -> Array:
    """Call the function of this name from PyTensor, NumPy or scipy.special, as the values require."""
    if symbolic(*values):
        import pytensor.tensor as pt

        return getattr(pt, name)(*values)
    return getattr(np if hasattr(np, name) else special, name)(*values)


def where(condition: Array, yes: Array, no: Array) -> Array:
    """Return `yes` where the condition holds, and `no` elsewhere."""
    return call("where", condition, yes, no)


def total(*terms: Array) -> Array:
    """Add terms, in one operation if they are symbolic."""
    return call("add", *terms) if symbolic(*terms) else sum(terms)


def at_most(x: Array, bound: Array) -> Array:
    """Return the elementwise minimum."""
    return where(x > bound, bound, x) if symbolic(x, bound) else np.minimum(x, bound)


def at_least(x: Array, bound: Array) -> Array:
    """Return the elementwise maximum."""
    return where(x < bound, bound, x) if symbolic(x, bound) else np.maximum(x, bound)


def softplus(x: Array) -> Array:
    """Return log(1 + exp(x))."""
    return call("softplus", x) if symbolic(x) else np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def log_softplus(x: Array) -> Array:
    """Return log(log(1 + exp(x)))."""
    return where(x < _NEGLIGIBLE, x, np.log(softplus(at_least(x, _NEGLIGIBLE))))


def log1p_ratio(x: Array) -> Array:
    """Return log(1 + x) / x, which is 1 at x = 0."""
    if not symbolic(x):  # only the gradient needs the series
        return np.divide(np.log1p(x), x, out=np.ones(np.shape(x)), where=x != 0)
    is_near = abs(x) < _NEAR_ZERO
    near, far = where(is_near, x, 0.0), where(is_near, 1.0, x)
    return where(is_near, 1 - near * (1 / 2 - near * (1 / 3 - near / 4)), np.log1p(far) / far)


def expm1_ratio(x: Array) -> Array:
    """Return (exp(x) - 1) / x, which is 1 at x = 0."""
    is_near = abs(x) < _NEAR_ZERO
    near, far = where(is_near, x, 0.0), where(is_near, 1.0, x)
    return where(is_near, 1 + near * (1 / 2 + near * (1 / 6 + near / 24)), np.expm1(far) / far)


def log1mexp(x: Array) -> Array:
    """Return log(1 - exp(x)) for x < 0."""
    if symbolic(x):
        return call("log1mexp", x)
    flat = np.asarray(x, float).ravel()
    is_near, result = flat > -LOG_2, np.empty(flat.size)
    near, far = np.flatnonzero(is_near), np.flatnonzero(~is_near)
    result[near] = np.log(-np.expm1(flat[near]))
    result[far] = np.log1p(-np.exp(flat[far]))
    return result.reshape(np.shape(x))


def log_sum_exp(x: np.ndarray) -> Array:
    """Return log(sum(exp(x))) along the last axis (NumPy only). It is several times as quick as SciPy's."""
    largest = np.nan_to_num(x.max(axis=-1), posinf=0.0, neginf=0.0)
    return largest + np.log(np.exp(x - largest[..., None]).sum(axis=-1))


def log_cdf(t: Array) -> Array:
    """Return log F = log(1 - exp(-exp(t)))."""
    return where(t < _NEGLIGIBLE, t, log1mexp(-np.exp(at_most(at_least(t, _NEGLIGIBLE), 700.0))))


def log_hazard_at(q: Array) -> Array:
    """Return the log cumulative hazard at which the CDF is `q`."""
    return np.log(-np.log1p(-q))


def log_odds(t: Array) -> Array:
    """Return log(F / S) = log(exp(exp(t)) - 1), the inverse of `log_softplus`."""
    return np.exp(t) + log_cdf(t)


def flip(t: Array) -> Array:
    """Turn log(-log S) into log(-log F). The function is its own inverse."""
    return where(t > 3.7, -np.exp(at_most(t, 700.0)), np.log(-log_cdf(at_most(t, 3.7))))


def log_ndtr(z: Array) -> Array:
    """Return the log CDF of the standard normal."""
    if not symbolic(z):
        return special.log_ndtr(z)
    low, high = at_most(z, -1.0), at_least(z, -1.0)
    far = np.log(call("erfcx", -low / math.sqrt(2)) / 2) - low * low / 2
    return where(z < -1, far, np.log1p(-call("erfc", high / math.sqrt(2)) / 2))


def normal_score(t: Array) -> Array:
    """Return the standard normal quantile with log cumulative hazard `t`."""
    below, above = log_cdf(at_most(t, 0.0)), -np.exp(at_least(t, 0.0))
    return where(t < 0, call("ndtri_exp", below), -call("ndtri_exp", above))


def log_hazard_at_score(z: Array) -> Array:
    """Return the standard normal's log cumulative hazard, the inverse of `normal_score`."""
    return where(z < -9, log_ndtr(z), np.log(-log_ndtr(-at_least(z, -9.0))))


def _log_tail(tail: Array, rest: Array) -> Array:
    """Return log P from P or from 1 - P, whichever is more precise. It is floored where P underflows."""
    return where(tail < 0.5, np.log(at_least(tail, _UNDERFLOW)), np.log1p(-at_most(rest, 0.6)))


def _gamma_tails(k: Array, x: Array, upper: bool) -> tuple[Array, Array]:
    """Return one tail of the gamma distribution and its complement, which is precise where the tail is near 1."""
    names = ("gammaincc", "gammainc") if upper else ("gammainc", "gammaincc")
    tail = call(names[0], k, x)
    if symbolic(k, x):
        return tail, call(names[1], k, x)
    rest, nearly_one = np.array(1 - tail), tail > 0.9
    rest[nearly_one] = call(names[1], *(each[nearly_one] for each in np.broadcast_arrays(k, x)))
    return tail, rest


def log_gamma_tail(k: Array, x: Array, upper: bool) -> Array:
    """Return the log of the regularized incomplete gamma function, upper or lower.

    Where it underflows, Legendre's continued fractions take over; so far out, a few terms suffice.
    """
    if not symbolic(k, x) and np.any(huge := np.greater(k, HUGE_SHAPE)):
        score = 3 * np.sqrt(k) * (np.cbrt(x / k) - 1 + 1 / (9 * k))
        return np.where(huge, log_ndtr(-score if upper else score), log_gamma_tail(np.where(huge, 1, k), x, upper))
    tail, rest = _gamma_tails(k, x, upper)
    near, underflows = _log_tail(tail, rest), tail < _UNDERFLOW
    if not symbolic(k, x) and not np.any(underflows):
        return near
    x = where(underflows, x, 2 * k + 40 if upper else k / 2)
    fraction = x + 11 - k if upper else k + 10
    for j in range(5, 0, -1):
        if upper:
            fraction = x + (2 * j - 1) - k - j * (j - k) / fraction
        else:
            fraction = k + (2 * j - 2) - (k + (j - 1)) * x / (k + (2 * j - 1) + j * x / fraction)
    return where(underflows, k * np.log(x) - x - call("gammaln", k) - np.log(fraction), near)


def log_beta_tail(a: Array, b: Array, x: Array, rest: Array) -> Array:
    """Return the log of the regularized incomplete beta function at `x`. `rest` is 1 - x, computed precisely."""
    tail, other = call("betainc", a, b, x), call("betainc", b, a, rest)
    near, underflows = _log_tail(tail, other), tail < _UNDERFLOW
    if not symbolic(a, b, x) and not np.any(underflows):
        return near
    x = where(underflows, x, a / (a + b) / 2)
    fraction: Array = 1.0
    for j in range(4, -1, -1):  # the continued fraction of DLMF 8.17.22
        even = (j + 1) * (b - (j + 1)) * x / ((a + (2 * j + 1)) * (a + (2 * j + 2)))
        odd = -(a + j) * (a + b + j) * x / ((a + 2 * j) * (a + (2 * j + 1)))
        fraction = 1 + odd / (1 + even / fraction)
    log_beta = call("gammaln", a) + call("gammaln", b) - call("gammaln", a + b)
    return where(underflows, a * np.log(x) + b * np.log1p(-x) - log_beta - np.log(a * fraction), near)


def log_minus_log(log_tail: Array, log_rest: Array) -> Array:
    """Return log(-log P) from log P and log(1 - P)."""
    return where(log_rest < _NEGLIGIBLE, log_rest, np.log(-at_most(log_tail, -1e-17)))


def chance(log_chance: Array, opposite: bool) -> Array:
    """Return P from log P, or 1 - P to full precision if `opposite` (NumPy only)."""
    return 0.0 - np.expm1(log_chance) if opposite else np.exp(log_chance)
