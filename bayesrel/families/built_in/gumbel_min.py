"""The Gumbel family of smallest values."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from bayesrel.families.base import Family, Values, standardised
from bayesrel.families.guess import Guess, location_of, spread_of
from bayesrel.numerics import Array
from bayesrel.rows.probability_plot import ProbabilityPlot


class GumbelMin(Family):
    """S(x) = exp(-exp((x - mu) / beta))."""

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
