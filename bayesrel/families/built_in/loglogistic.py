"""The log-logistic family."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy import special

from bayesrel.families.base import Family, Values, standardised
from bayesrel.families.guess import Guess, shape_and_scale
from bayesrel.numerics import Array, ops
from bayesrel.rows.probability_plot import ProbabilityPlot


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
