"""Log densities and quantiles of priors. A density also works in PyTensor, unless it is marked NumPy only."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from bayesrel.numerics import Array, ops

PLATEAU_POWER = 8  # the density falls as exp(-distance^8)
FLAT_SHARE = 0.65  # a plateau's density is within 3% of its maximum over this share of its width


def normal_logpdf(x: Array, mu: Array, sigma: Array) -> Array:
    """Return the normal log density (NumPy only)."""
    return -(((x - mu) / sigma) ** 2) / 2 - np.log(sigma * math.sqrt(2 * math.pi))


def gamma_kernel(x: Array, alpha: Array, beta: Array, constant: Array = 0.0) -> Array:
    """Return the unnormalised gamma log density, plus a `constant`. It also serves for an improper prior."""
    return constant + (alpha - 1) * np.log(x) - beta * x


def gamma_logpdf(x: Array, alpha: Array, beta: Array) -> Array:
    """Return the gamma log density (NumPy only)."""
    return gamma_kernel(x, alpha, beta, alpha * np.log(beta) - special.gammaln(alpha))


def log_gamma_ppf(q: Array, shape: float) -> Array:
    """Return the log quantile of Gamma(shape, 1). Near 0 its CDF is x^shape / Gamma(shape + 1), to every digit."""
    near_zero = (np.log(q) + math.lgamma(shape + 1)) / shape
    return np.where(near_zero < -40, near_zero, np.log(special.gammaincinv(shape, q)))


def log_root_trigamma(x: Array) -> Array:
    """Return log(sqrt(trigamma(x))), by ten steps of the recurrence and then the asymptotic series."""
    steps = sum((x / (x + j)) ** 2 for j in range(10))
    far = 1 / (x + 10)
    series = far * (1 + far * (1 / 2 + far * (1 / 6 - far**2 * (1 / 30 - far**2 * (1 / 42 - far**2 / 30)))))
    return np.log(steps + x * (x * series)) / 2 - np.log(x)


def generalized_gamma_logpdf(x: Array, alpha: Array, power: Array, scale: Array) -> Array:
    """Return the log density of x where (x / scale)^power is Gamma(alpha, 1)."""
    t = power * (np.log(x) - np.log(scale))
    return np.log(abs(power)) - np.log(x) + alpha * t - np.exp(t) - ops.call("gammaln", alpha)


def generalized_gamma_ppf(q: Array, alpha: Array, power: Array, scale: Array) -> Array:
    """Return the quantiles of `generalized_gamma_logpdf`."""
    return np.where(power > 0, special.gammaincinv(alpha, q), special.gammainccinv(alpha, q)) ** (1 / power) * scale


def scaled_beta_logpdf(x: Array, alpha: Array, beta: Array, lower: Array, upper: Array) -> Array:
    """Return the log density of a beta distribution on the range from `lower` to `upper`."""
    log_beta = ops.call("gammaln", alpha) + ops.call("gammaln", beta) - ops.call("gammaln", alpha + beta)
    kernel = (alpha - 1) * np.log(x - lower) + (beta - 1) * np.log(upper - x)
    return kernel - log_beta - (alpha + beta - 1) * np.log(upper - lower)


def plateau_logpdf(x: Array, mu: Array, width: Array) -> Array:
    """Return the log density of a generalized normal with power 8, which is nearly flat within mu +- width."""
    square = ((x - mu) / width) ** 2
    return -(square ** (PLATEAU_POWER // 2)) - np.log(2 * width * math.gamma(1 + 1 / PLATEAU_POWER))


def plateau_ppf(q: Array, mu: Array, width: Array) -> Array:
    """Return the quantiles of `plateau_logpdf`."""
    centred = 2 * np.asarray(q) - 1
    distance = special.gammaincinv(1 / PLATEAU_POWER, np.abs(centred)) ** (1 / PLATEAU_POWER)
    return mu + width * np.sign(centred) * distance


def box_tiao_logpdf(x: Array, scale: Array, width: Array) -> Array:
    """Return the log density of x > 0 where log(hypot(x, scale) / scale) follows the upper half of a plateau."""
    square = (x / scale) ** 2
    return plateau_logpdf(np.log1p(square) / 2, 0.0, width) + np.log(2 * square / (1 + square) / x)


def box_tiao_ppf(q: Array, scale: Array, width: Array) -> Array:
    """Return the quantiles of `box_tiao_logpdf`."""
    return scale * np.sqrt(np.expm1(2 * plateau_ppf((1 + np.asarray(q)) / 2, 0.0, width)))
