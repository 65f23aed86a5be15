"""The gamma family."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from bayesrel.families.base import Family, Reparameterisation, Values
from bayesrel.families.guess import Guess, Start
from bayesrel.numerics import Array, ops, standard_gamma
from bayesrel.priors.defaults import DefaultPrior, for_location, for_log_spread
from bayesrel.priors.prior import Prior
from bayesrel.rows.probability_plot import Line, ProbabilityPlot


def _gamma_priors(line: Line, log_shape: float, log_scale: float) -> tuple[DefaultPrior, DefaultPrior]:
    """Derive priors on the log shape and log scale from those of a Weibull fit.

    The spread of log x is about proportional to shape^-1/2, and the scale to the location divided by the shape.
    """
    spread, location = for_log_spread(line), for_location(line)
    shape, scale = DefaultPrior(log_shape, 1.5 * spread.width), DefaultPrior(log_scale, 3 + location.width)
    if not (spread.span and location.span):
        return shape, scale
    below, above = 2 * (np.array(spread.span) - spread.centre)
    reach = np.ptp(location.span) / 2
    return (
        shape._replace(span=(log_shape - above, log_shape - below)),
        scale._replace(span=(log_scale + below - reach, log_scale + above + reach)),
    )


class Gamma(Family):
    """Density proportional to x^(shape - 1) exp(-x / scale)."""

    name = "gamma"
    parameters = ("shape", "scale")
    jeffreys = {"shape": Prior("JeffreysGammaShape", ())}
    spread_powers = {"shape": -2, "scale": 2}  # which keeps the mean
    reparameterisations = (
        Reparameterisation(
            ("scale",),
            lambda v, p, x0: [np.sqrt(p["shape"]) * (np.log(x0 / p["shape"]) - v[0])],
            lambda u, p, x0: ([np.log(x0 / p["shape"]) - u[0] / np.sqrt(p["shape"])], -np.log(p["shape"]) / 2),
        ),
    )

    def logpdf(self, x: Array, p: Values) -> Array:
        # Written about the mean, with Stirling's series, as the textbook terms cancel at a large shape.
        k, d = p["shape"], np.log(x / (p["scale"] * p["shape"]))
        small, large = ops.at_most(k, 1e3), ops.at_least(k, 1e3)
        direct = small * np.log(small) - small - ops.call("gammaln", small)
        stirling = np.log(large / (2 * np.pi)) / 2 - (1 - 1 / large / large / 30) / (12 * large)
        return ops.where(k > 1e3, stirling, direct) - k * (np.expm1(d) - d) - np.log(x)

    def logsf(self, x: Array, p: Values) -> Array:
        return ops.log_gamma_tail(p["shape"], x / p["scale"], upper=True)

    def logcdf(self, x: Array, p: Values) -> Array:
        return ops.log_gamma_tail(p["shape"], x / p["scale"], upper=False)

    def tail(self, x: Array, p: Values, above: bool) -> Array:
        return standard_gamma.tail(x / p["scale"], p["shape"], above)

    def quantile(self, t: Array, p: Values) -> Array:
        return p["scale"] * standard_gamma.quantile(t, p["shape"])

    def guess(self, plot: ProbabilityPlot, known: Mapping[str, float]) -> dict[str, Guess]:
        # Choose the shape whose slope on a Weibull plot, at the centre of the data, matches the data's.
        line, middle = plot.line(lambda t: t, log=True), np.average(plot.t, weights=plot.weight)
        shapes = np.array([known["shape"]]) if "shape" in known else np.exp(np.linspace(-3, 30, 133))
        logs = np.log(np.maximum(standard_gamma.quantile(middle + np.array([[-0.5], [0], [0.5]]), shapes), 1e-300))
        best = np.abs(np.log(np.maximum(logs[2] - logs[0], 1e-300)) - np.log(line.spread)).argmin()
        log_shape, log_scale = np.log(shapes[best]), np.log(plot.centre(log=True)) - logs[1, best]
        shape, scale = _gamma_priors(line, log_shape, log_scale)
        return {"shape": Guess(Start(log_shape), shape), "scale": Guess(Start(log_scale), scale)}
