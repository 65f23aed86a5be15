"""The table of prior distributions under PyMC's names, and the densities and quantiles that do not come from SciPy.

A log density also works in PyTensor, unless it is marked NumPy only.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesrel.numerics import Array, ops

# Log densities and quantiles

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
    """Return the log density of a generalized normal with power 8. It is nearly flat within mu +- 0.65 width."""
    square = ((x - mu) / width) ** 2
    eighth_power = (square**2) ** 2  # NumPy squares far quicker than it takes other powers
    return -eighth_power - np.log(2 * width * math.gamma(1 + 1 / PLATEAU_POWER))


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


# The table

type _Formula = Callable[..., Any]


def _all_scaled(k: float, *values: float) -> tuple[float, ...]:
    return tuple(value * k for value in values)


class Kind(NamedTuple):
    """One entry in the table of priors. Each function takes the distribution's arguments last, in order.

    Attributes
    ----------
    arguments : str
        PyMC's names for the arguments. Those marked * may be negative.
    support : callable
        Returns the two ends of the support.
    in_scipy : callable, optional
        Takes ``scipy.stats`` first, and returns the same distribution there. A kind without one cannot be truncated.
    scaled : callable, optional
        Takes a factor first, and returns the arguments for the variable times that factor, or None if the kind has no
        scale. By default all the arguments are multiplied.
    logpdf, ppf, log_ppf : callable, optional
        Formulas that SciPy lacks, or that are quicker or overflow later than its own. `log_ppf` is the logarithm of the
        quantile.
    conjugate : callable, optional
        Takes an exponent first. Returns (a, log b) if the variable to that power is Gamma(a, b), or else None.
    middle : callable, optional
        Returns a central value, for PyMC to start from. Only a kind that PyMC lacks has one, and its `logpdf` must
        then work in PyTensor too.
    near_normal : callable, optional
        Returns the mean and sd of a normal approximation, for the logarithm if the variable is positive.
    proper : bool
        Whether the density has a finite integral.
    """

    arguments: str
    support: _Formula
    in_scipy: _Formula | None = None
    scaled: _Formula = _all_scaled
    logpdf: _Formula | None = None
    ppf: _Formula | None = None
    log_ppf: _Formula | None = None
    conjugate: _Formula = lambda *_: None
    middle: _Formula | None = None
    near_normal: _Formula | None = None
    proper: bool = True

    @property
    def names(self) -> list[str]:
        """The names of the arguments."""
        return self.arguments.replace("*", "").split()


def whole_line(*_: float) -> tuple[float, float]:
    """Return the support of a kind that allows any value."""
    return -math.inf, math.inf


def half_line(*_: float) -> tuple[float, float]:
    """Return the support of a kind that allows any positive value."""
    return 0.0, math.inf


def _last_scaled(k: float, *values: float) -> tuple[float, ...]:
    return *values[:-1], values[-1] * k


def _rate_scaled(k: float, *values: float) -> tuple[float, ...]:
    return _last_scaled(k**-1, *values)


def _of_logarithm(kind: Kind, **more: Any) -> Kind:
    """Return the kind of exp(y), where y has a location-scale kind, as the lognormal comes from the normal."""
    logpdf, ppf = kind.logpdf, kind.ppf
    assert logpdf and ppf

    def density(x: Array, *values: Array) -> Array:
        y = np.log(x)
        return logpdf(y, *values) - y

    return Kind(
        kind.arguments,
        half_line,
        scaled=lambda k, mu, spread: (mu + math.log(k), spread),
        logpdf=density,
        ppf=lambda q, *values: np.exp(ppf(q, *values)),
        log_ppf=ppf,
        near_normal=kind.near_normal,
        **more,
    )


def _gamma_conjugate(exponent: float, alpha: float, beta: float) -> tuple[float, float] | None:
    """Return (a, log b) if a Gamma(alpha, beta) variable raised to `exponent` is Gamma(a, b), or else None."""
    if not beta:  # a power of the variable is then of the same kind
        return alpha / exponent, -math.inf
    return (alpha / exponent, math.log(beta)) if exponent == 1 else None


_NORMAL = Kind(
    "*mu sigma",
    whole_line,
    lambda s, mu, sigma: s.norm(mu, sigma),
    logpdf=normal_logpdf,
    ppf=lambda q, mu, sigma: mu + sigma * special.ndtri(q),
    near_normal=lambda mu, sigma: (mu, sigma),
)
_PLATEAU = Kind("*mu width", whole_line, logpdf=plateau_logpdf, ppf=plateau_ppf, middle=lambda mu, width: mu)
KINDS = {
    "Beta": Kind("alpha beta", lambda *_: (0.0, 1.0), lambda s, a, b: s.beta(a, b), scaled=lambda *_: None),
    "BoxTiao": Kind(
        "scale width",
        half_line,
        scaled=lambda k, scale, width: (scale * k, width),
        logpdf=box_tiao_logpdf,
        ppf=box_tiao_ppf,
        middle=lambda scale, width: scale,
    ),
    "Cauchy": Kind("*alpha beta", whole_line, lambda s, a, b: s.cauchy(a, b)),
    "ChiSquared": Kind(
        "nu", half_line, lambda s, nu: s.chi2(nu), conjugate=lambda power, nu: _gamma_conjugate(power, nu / 2, 0.5)
    ),
    "Exponential": Kind(
        "lam",
        half_line,
        lambda s, lam: s.expon(scale=1 / lam),
        scaled=_rate_scaled,
        conjugate=lambda power, lam: _gamma_conjugate(power, 1.0, lam),
    ),
    "Flat": Kind("", whole_line, logpdf=np.zeros_like, proper=False),
    "Gamma": Kind(
        "alpha beta",
        half_line,
        lambda s, a, b: s.gamma(a, scale=1 / b),
        scaled=_rate_scaled,
        logpdf=gamma_logpdf,
        ppf=lambda q, a, b: special.gammaincinv(a, q) / b,
        log_ppf=lambda q, a, b: log_gamma_ppf(q, a) - math.log(b),
        conjugate=_gamma_conjugate,
        near_normal=lambda a, b: (np.log(a / b), a**-0.5),
    ),
    "GeneralizedGamma": Kind(
        "alpha *power scale",
        half_line,
        lambda s, a, c, scale: s.gengamma(a, c, scale=scale),
        scaled=_last_scaled,
        logpdf=generalized_gamma_logpdf,
        ppf=generalized_gamma_ppf,
        log_ppf=lambda q, a, c, scale: math.log(scale) + log_gamma_ppf(q if c > 0 else 1 - q, a) / c,
        conjugate=lambda power, a, c, scale: (a, -c * math.log(scale)) if power == c else None,
        middle=lambda a, c, scale: scale * a ** (1 / c),
    ),
    "Gumbel": Kind("*mu beta", whole_line, lambda s, mu, b: s.gumbel_r(mu, b)),
    "HalfCauchy": Kind("beta", half_line, lambda s, b: s.halfcauchy(scale=b)),
    "HalfNormal": Kind("sigma", half_line, lambda s, sd: s.halfnorm(scale=sd)),
    "InverseGamma": Kind(
        "alpha beta",
        half_line,
        lambda s, a, b: s.invgamma(a, scale=b),
        scaled=_last_scaled,
        log_ppf=lambda q, a, b: math.log(b) - log_gamma_ppf(1 - q, a),
        conjugate=lambda power, a, b: _gamma_conjugate(-power, a, b),
    ),
    "JeffreysGammaShape": Kind(
        "", half_line, scaled=lambda k: None, logpdf=log_root_trigamma, middle=lambda: 1.0, proper=False
    ),
    "Laplace": Kind("*mu b", whole_line, lambda s, mu, b: s.laplace(mu, b)),
    "Logistic": Kind("*mu s", whole_line, lambda s, mu, b: s.logistic(mu, b)),
    "LogNormal": _of_logarithm(_NORMAL, in_scipy=lambda s, mu, sd: s.lognorm(sd, scale=np.exp(mu))),
    "LogPlateau": _of_logarithm(_PLATEAU, middle=lambda mu, width: np.exp(mu)),
    "LogUniform": Kind(
        "lower upper",
        lambda a, b: (a, b),
        lambda s, a, b: s.loguniform(a, b),
        logpdf=lambda x, a, b: -np.log(x) - np.log(np.log(b) - np.log(a)),
        ppf=lambda q, a, b: np.exp(np.log(a) + q * (np.log(b) - np.log(a))),
        middle=lambda a, b: np.sqrt(a * b),
    ),
    "Moyal": Kind("*mu sigma", whole_line, lambda s, mu, sd: s.moyal(mu, sd)),
    "Normal": _NORMAL,
    "Pareto": Kind("alpha m", lambda a, m: (m, math.inf), lambda s, a, m: s.pareto(a, scale=m), _last_scaled),
    "Plateau": _PLATEAU,
    "ScaledBeta": Kind(
        "alpha beta *lower *upper",
        lambda a, b, lower, upper: (lower, upper),
        scaled=lambda k, a, b, lower, upper: (a, b, lower * k, upper * k),
        logpdf=scaled_beta_logpdf,
        ppf=lambda q, a, b, lower, upper: lower + (upper - lower) * special.betaincinv(a, b, q),
        middle=lambda a, b, lower, upper: (lower + upper) / 2,
    ),
    "StudentT": Kind(
        "nu *mu sigma",
        whole_line,
        lambda s, nu, mu, sd: s.t(nu, mu, sd),
        lambda k, nu, mu, sd: (nu, mu * k, sd * k),
        near_normal=lambda nu, mu, sd: (mu, sd),
    ),
    "Triangular": Kind(
        "*lower *c *upper", lambda a, c, b: (a, b), lambda s, a, c, b: s.triang((c - a) / (b - a), a, b - a)
    ),
    "Uniform": Kind("*lower *upper", lambda a, b: (a, b), lambda s, a, b: s.uniform(a, b - a)),
    "Wald": Kind("mu lam", half_line, lambda s, mu, lam: s.invgauss(mu / lam, scale=lam)),
    "Weibull": Kind("alpha beta", half_line, lambda s, a, b: s.weibull_min(a, scale=b), _last_scaled),
}
IMPROPER_GAMMA = Kind(
    "alpha beta",
    half_line,
    scaled=_rate_scaled,
    logpdf=lambda x, alpha, beta: gamma_kernel(x, alpha, beta),
    conjugate=_gamma_conjugate,
    middle=lambda alpha, beta: 1 + 0 * alpha,
    proper=False,
)
"""The improper Gamma prior, with alpha or beta equal to 0."""
