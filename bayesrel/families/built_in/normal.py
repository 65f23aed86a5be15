"""The normal family."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy import special

from bayesrel.families.base import Family, Values, standardised
from bayesrel.families.guess import Guess, location_of, spread_of
from bayesrel.numerics import Array, ops
from bayesrel.rows.probability_plot import ProbabilityPlot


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
