"""The built-in families that have only a location and a scale, in x or in log x."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy import special

from bayesrel.families.base import Family, Power, Values, standardised
from bayesrel.families.guess import Guess, location_of, shape_and_scale, spread_of
from bayesrel.numerics import Array, ops
from bayesrel.numerics.probability_plot import ProbabilityPlot


class Exponential(Family):
    """S(x) = exp(-rate x)."""

    name = "exponential"
    parameters = ("rate",)
    power = Power("survival", "rate", lambda x, p: np.log(x))

    def log_cumulative_hazard(self, x: Array, p: Values) -> Array:
        return np.log(p["rate"]) + np.log(x)

    def logsf(self, x: Array, p: Values) -> Array:
        return -p["rate"] * x

    def log_hazard(self, x: Array, p: Values) -> Array:
        return np.log(p["rate"])

    def quantile(self, t: Array, p: Values) -> Array:
        return np.exp(t) / p["rate"]

    def guess(self, plot: ProbabilityPlot, known: Mapping[str, float]) -> dict[str, Guess]:
        return {"rate": -location_of(plot.line(lambda t: t, log=True, spread=1.0))}


class Weibull(Family):
    """S(x) = exp(-(x / scale)^shape)."""

    name = "weibull"
    parameters = ("shape", "scale")
    power = Power("survival", "scale", lambda x, p: p["shape"] * np.log(x), lambda p: -p["shape"])
    spread_powers = {"shape": -1}
    reparameterisations = (standardised("scale", lambda p: 1 / p["shape"], log=True),)

    def log_cumulative_hazard(self, x: Array, p: Values) -> Array:
        return p["shape"] * (np.log(x) - np.log(p["scale"]))

    def logpdf(self, x: Array, p: Values) -> Array:
        t = self.log_cumulative_hazard(x, p)
        return np.log(p["shape"]) - np.log(x) + t - np.exp(t)

    def quantile(self, t: Array, p: Values) -> Array:
        return p["scale"] * np.exp(t / p["shape"])

    def guess(self, plot: ProbabilityPlot, known: Mapping[str, float]) -> dict[str, Guess]:
        return shape_and_scale(plot, lambda t: t, known)


class Normal(Family):
    """Mean `mu` and standard deviation `sigma`."""

    name = "normal"
    parameters = ("mu", "sigma")
    real = ("mu",)
    positive = False
    spread_powers = {"sigma": 1}
    reparameterisations = (standardised("mu", lambda p: p["sigma"], log=False),)

    def logpdf(self, x: Array, p: Values) -> Array:
        z = (x - p["mu"]) / p["sigma"]
        return -z * z / 2 - np.log(p["sigma"]) - np.log(2 * np.pi) / 2

    def logsf(self, x: Array, p: Values) -> Array:
        return ops.log_ndtr((p["mu"] - x) / p["sigma"])

    def logcdf(self, x: Array, p: Values) -> Array:
        return ops.log_ndtr((x - p["mu"]) / p["sigma"])

    def tail(self, x: Array, p: Values, above: bool) -> Array:
        score = (x - p["mu"]) / p["sigma"]
        return special.ndtr(-score if above else score)

    def quantile(self, t: Array, p: Values) -> Array:
        return p["mu"] + p["sigma"] * ops.normal_score(t)

    def guess(self, plot: ProbabilityPlot, known: Mapping[str, float]) -> dict[str, Guess]:
        line = plot.line(ops.normal_score, log=self.positive, spread=known.get("sigma"))
        return {"mu": location_of(line), "sigma": spread_of(line)}


class LogNormal(Normal):
    """log x is normal, with mean `mu` and standard deviation `sigma`."""

    name = "lognormal"
    positive = True
    reparameterisations = (standardised("mu", lambda p: p["sigma"], log=True),)

    def logpdf(self, x: Array, p: Values) -> Array:
        return super().logpdf(np.log(x), p) - np.log(x)

    def logsf(self, x: Array, p: Values) -> Array:
        return super().logsf(np.log(x), p)

    def logcdf(self, x: Array, p: Values) -> Array:
        return super().logcdf(np.log(x), p)

    def tail(self, x: Array, p: Values, above: bool) -> Array:
        return super().tail(np.log(x), p, above)

    def quantile(self, t: Array, p: Values) -> Array:
        return np.exp(super().quantile(t, p))


def log_ratio(x: Array, p: Values) -> Array:
    """Return log((x / scale)^shape)."""
    return p["shape"] * (np.log(x) - np.log(p["scale"]))


class LogLogistic(Family):
    """S(x) = 1 / (1 + (x / scale)^shape)."""

    name = "loglogistic"
    parameters = ("shape", "scale")
    spread_powers = {"shape": -1}
    reparameterisations = (standardised("scale", lambda p: 1 / p["shape"], log=True),)

    def logsf(self, x: Array, p: Values) -> Array:
        return -ops.softplus(log_ratio(x, p))

    def logcdf(self, x: Array, p: Values) -> Array:
        return -ops.softplus(-log_ratio(x, p))

    def log_hazard(self, x: Array, p: Values) -> Array:
        return np.log(p["shape"]) - np.log(x) + self.logcdf(x, p)

    def tail(self, x: Array, p: Values, above: bool) -> Array:
        log_odds = log_ratio(x, p)
        return special.expit(-log_odds if above else log_odds)

    def quantile(self, t: Array, p: Values) -> Array:
        return p["scale"] * np.exp(ops.log_odds(t) / p["shape"])

    def guess(self, plot: ProbabilityPlot, known: Mapping[str, float]) -> dict[str, Guess]:
        return shape_and_scale(plot, ops.log_odds, known)


class Gumbel(Family):
    """The Gumbel family of largest values: F(x) = exp(-exp(-(x - mu) / beta))."""

    name = "gumbel"
    parameters = ("mu", "beta")
    real = ("mu",)
    positive = False
    spread_powers = {"beta": 1}
    reparameterisations = (standardised("mu", lambda p: p["beta"], log=False),)

    def logpdf(self, x: Array, p: Values) -> Array:
        return (p["mu"] - x) / p["beta"] + self.logcdf(x, p) - np.log(p["beta"])

    def logsf(self, x: Array, p: Values) -> Array:
        return ops.log_cdf((p["mu"] - x) / p["beta"])

    def logcdf(self, x: Array, p: Values) -> Array:
        return -np.exp((p["mu"] - x) / p["beta"])

    def tail(self, x: Array, p: Values, above: bool) -> Array:
        return ops.chance(self.logcdf(x, p), opposite=above)

    def quantile(self, t: Array, p: Values) -> Array:
        return p["mu"] - p["beta"] * ops.flip(t)

    def guess(self, plot: ProbabilityPlot, known: Mapping[str, float]) -> dict[str, Guess]:
        line = plot.line(lambda t: -ops.flip(t), log=False, spread=known.get("beta"))
        return {"mu": location_of(line), "beta": spread_of(line)}


class GumbelMin(Family):
    """The Gumbel family of smallest values: S(x) = exp(-exp((x - mu) / beta))."""

    name = "gumbel_min"
    parameters = ("mu", "beta")
    real = ("mu",)
    positive = False
    spread_powers = {"beta": 1}
    reparameterisations = (standardised("mu", lambda p: p["beta"], log=False),)

    def log_cumulative_hazard(self, x: Array, p: Values) -> Array:
        return (x - p["mu"]) / p["beta"]

    def log_hazard(self, x: Array, p: Values) -> Array:
        return self.log_cumulative_hazard(x, p) - np.log(p["beta"])

    def quantile(self, t: Array, p: Values) -> Array:
        return p["mu"] + p["beta"] * t

    def guess(self, plot: ProbabilityPlot, known: Mapping[str, float]) -> dict[str, Guess]:
        line = plot.line(lambda t: t, log=False, spread=known.get("beta"))
        return {"mu": location_of(line), "beta": spread_of(line)}
