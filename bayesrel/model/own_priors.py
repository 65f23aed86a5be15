"""The priors that PyMC does not have. Each density works in NumPy and in PyTensor."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from bayesrel.numerics import Array

PLATEAU_POWER = 8
FLAT_SHARE = 0.65  # a plateau is within 3% of its top over this much of its width


def generalized_gamma_logpdf(x: Array, alpha: Array, power: Array, scale: Array, log_gamma: Array) -> Array:
    """Return the log density of x where (x / scale)^power is Gamma(alpha, 1)."""
    t = power * (np.log(x) - np.log(scale))
    return np.log(abs(power)) - np.log(x) + alpha * t - np.exp(t) - log_gamma


def plateau_logpdf(x: Array, mu: Array, width: Array, log: bool) -> Array:
    """Return the log density of a flat top in x or log x, with its sides at mu +- width."""
    y = np.log(x) if log else x
    square = ((y - mu) / width) ** 2
    density = -(square ** (PLATEAU_POWER // 2)) - np.log(2 * width * math.gamma(1 + 1 / PLATEAU_POWER))
    return density - y if log else density


def plateau_ppf(q: Array, mu: Array, width: Array, log: bool) -> Array:
    """Return the quantiles of `plateau_logpdf`."""
    centred = 2 * np.asarray(q) - 1
    y = mu + width * np.sign(centred) * special.gammaincinv(1 / PLATEAU_POWER, np.abs(centred)) ** (1 / PLATEAU_POWER)
    return np.exp(y) if log else y


def box_tiao_logpdf(x: Array, scale: Array, width: Array) -> Array:
    """Return the log density of x > 0 where log(hypot(x, scale) / scale) has the upper half of a plateau."""
    square = (x / scale) ** 2
    return plateau_logpdf(np.log1p(square) / 2, 0.0, width, log=False) + np.log(2 * square / (1 + square) / x)


def box_tiao_ppf(q: Array, scale: Array, width: Array) -> Array:
    """Return the quantiles of `box_tiao_logpdf`."""
    return scale * np.sqrt(np.expm1(2 * plateau_ppf((1 + np.asarray(q)) / 2, 0.0, width, log=False)))
