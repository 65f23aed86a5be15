"""The exponential family."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from bayesrel.families.base import Family, Values
from bayesrel.families.guess import Guess, location_of
from bayesrel.families.power import Power
from bayesrel.numerics import Array
from bayesrel.rows.probability_plot import ProbabilityPlot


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
