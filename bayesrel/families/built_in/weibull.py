"""The Weibull family."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from bayesrel.families.base import Family, Values, standardised
from bayesrel.families.guess import Guess, shape_and_scale
from bayesrel.families.power import Power
from bayesrel.numerics import Array
from bayesrel.rows.probability_plot import ProbabilityPlot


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
