"""Each built-in family written twice more: in SciPy, and as a user would define it."""

import numpy as np
from scipy import special, stats

import bayesrel as br


class _GLFR:
    def __init__(self, a, b, power):
        self.a, self.b, self.power = a, b, power

    def _log_base(self, x):
        hazard = np.maximum(x, 0) * (self.a + self.b * np.maximum(x, 0) / 2)
        return hazard, np.where(hazard < 1, np.log(-np.expm1(-hazard)), np.log1p(-np.exp(-hazard)))

    def logcdf(self, x):
        return self.power * self._log_base(x)[1]

    def logsf(self, x):
        return np.log(-np.expm1(self.logcdf(x)))

    def logpdf(self, x):
        hazard, log_base = self._log_base(x)
        return np.log(self.power * (self.a + self.b * x)) - hazard + (self.power - 1) * log_base


class _Unfrozen:
    """A SciPy distribution with its arguments. Freezing one takes longer than using it."""

    def __init__(self, source, *shapes, **placement):
        self.source, self.shapes, self.placement = source, shapes, placement

    def __getattr__(self, name):
        return lambda x: getattr(self.source, name)(x, *self.shapes, **self.placement)


class _OfLog(_Unfrozen):
    """The variable whose logarithm has a SciPy distribution, which keeps far tails from overflowing."""

    def __getattr__(self, name):
        method = super().__getattr__(name)
        return lambda x: method(np.log(np.maximum(x, 0))) - (np.log(x) if name == "logpdf" else 0)


class _Burr:
    def __init__(self, shape, power, scale):
        self.base, self.power = _OfLog(stats.logistic, loc=np.log(scale), scale=1 / shape), power

    def logsf(self, x):
        return self.power * self.base.logsf(x)

    def logcdf(self, x):
        return np.log(-np.expm1(self.logsf(x)))

    def logpdf(self, x):
        return np.log(self.power) + self.base.logpdf(x) + (self.power - 1) * self.base.logsf(x)


IN_SCIPY = {
    "exponential": lambda rate: _Unfrozen(stats.expon, scale=1 / rate),
    "weibull": lambda shape, scale: _OfLog(stats.gumbel_l, loc=np.log(scale), scale=1 / shape),
    "burr12": _Burr,
    "glfr": _GLFR,
    "normal": lambda mu, sigma: _Unfrozen(stats.norm, loc=mu, scale=sigma),
    "lognormal": lambda mu, sigma: _OfLog(stats.norm, loc=mu, scale=sigma),
    "gumbel": lambda mu, beta: _Unfrozen(stats.gumbel_r, loc=mu, scale=beta),
    "gamma": lambda shape, scale: _Unfrozen(stats.gamma, shape, scale=scale),
    "loglogistic": lambda shape, scale: _OfLog(stats.logistic, loc=np.log(scale), scale=1 / shape),
}

STRETCH = {"x": 1.0}
"""A global that every formula below reads, as a user's might."""


def _softplus(t):
    return np.logaddexp(0, t)


_HAZARDS = {
    "exponential": lambda x, rate: rate * x,
    "weibull": lambda x, shape, scale: (x / scale) ** shape,
    "burr12": lambda x, shape, power, scale: power * _softplus(shape * np.log(x / scale)),
    "normal": lambda x, mu, sigma: -special.log_ndtr((mu - x) / sigma),
    "lognormal": lambda x, mu, sigma: -special.log_ndtr((mu - np.log(x)) / sigma),
    "loglogistic": lambda x, shape, scale: _softplus(shape * np.log(x / scale)),
}
_LOG_CDFS = {
    "gumbel": lambda x, mu, beta: -np.exp((mu - x) / beta),
    "glfr": lambda x, a, b, power: -power * np.log1p(1 / np.expm1(a * x + b * x * x / 2)),
}
DEFINABLE = (*_HAZARDS, *_LOG_CDFS)


def defined(family):
    """Define a built-in family again, by one formula."""
    kind, formulas = ("cumulative_hazard", _HAZARDS) if family.name in _HAZARDS else ("log_cdf", _LOG_CDFS)
    return br.define_family(
        f"own {family.name}",
        family.parameters,
        real=family.real,
        support="positive" if family.positive else "real",
        **{kind: lambda x, **parameters: formulas[family.name](STRETCH["x"] * x, **parameters)},
    )


def at_scores(distribution, scores):
    """Return a SciPy distribution's quantiles at normal scores, with the digits of both tails."""
    return np.where(scores < 0, distribution.ppf(special.ndtr(scores)), distribution.isf(special.ndtr(-scores)))
