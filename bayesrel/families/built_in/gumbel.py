"""The Gumbel family of largest values."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from bayesrel.families.base import Family, Values, standardised
from bayesrel.families.guess import Guess, location_of, spread_of
from bayesrel.numerics import Array, ops
from bayesrel.rows.probability_plot import ProbabilityPlot


class Gumbel(Family):
    """F(x) = exp(-exp(-(x - mu) / beta))."""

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
