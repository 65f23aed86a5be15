"""The generalized linear failure rate family."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from bayesrel.families.base import Family, Reparameterisation, Values
from bayesrel.families.guess import Guess, Start
from bayesrel.families.power import Power
from bayesrel.numerics import Array, ops
from bayesrel.priors.defaults import DefaultPrior
from bayesrel.rows.probability_plot import ProbabilityPlot


def _log_linear(x: Array, p: Values) -> Array:
    """Return log(a x + b x^2 / 2), the log cumulative hazard at a power of 1."""
    return np.log(x) + np.log(p["a"] + p["b"] * x / 2)


def _glfr_log_baseline(x: Array, p: Values) -> Array:
    return ops.flip(_log_linear(x, p))


def _total_and_share(v: list[Array], p: Values, x0: Array) -> list[Array]:
    """Map log a and log b to the log sum and the log ratio of the two hazard terms at `x0`."""
    first, second = v[0] + np.log(x0), v[1] + 2 * np.log(x0) - ops.LOG_2
    return [first + ops.softplus(second - first), second - first]


def _a_and_b(u: list[Array], p: Values, x0: Array) -> tuple[list[Array], Array]:
    """Invert `_total_and_share`. The log Jacobian is 0."""
    first = u[0] - ops.softplus(u[1])
    return [first - np.log(x0), first + u[1] - 2 * np.log(x0) + ops.LOG_2], 0.0


class GLFR(Family):
    """F(x) = (1 - exp(-a x - b x^2 / 2))^power.

    The data determine the sum of the two terms far better than either, so the reparameterisation uses their sum and
    their ratio.
    """

    name = "glfr"
    parameters = ("a", "b", "power")
    several_peaks = True  # either term can mimic the other, with a change of power
    has_its_limits = True
    may_be_zero = ("a", "b")
    power = Power("cdf", "power", _glfr_log_baseline)
    reparameterisations = (Reparameterisation(("a", "b"), _total_and_share, _a_and_b, shareable=True),)

    def logcdf(self, x: Array, p: Values) -> Array:
        return p["power"] * ops.log_cdf(_log_linear(x, p))

    def logsf(self, x: Array, p: Values) -> Array:
        return ops.log_cdf(np.log(p["power"]) + _glfr_log_baseline(x, p))

    def logpdf(self, x: Array, p: Values) -> Array:
        t = _log_linear(x, p)
        return np.log(p["power"]) + np.log(p["a"] + p["b"] * x) - np.exp(t) + (p["power"] - 1) * ops.log_cdf(t)

    def quantile(self, t: Array, p: Values) -> Array:
        hazard = np.exp(ops.flip(ops.flip(t) - np.log(p["power"])))
        root = 2 * hazard / (p["a"] + np.sqrt(p["a"] ** 2 + 2 * p["b"] * hazard))
        return np.where((hazard == 0) | (hazard == np.inf), hazard, root)

    def guess(self, plot: ProbabilityPlot, known: Mapping[str, float]) -> dict[str, Guess]:
        # Choose the power whose slope on a Weibull plot matches the data's, if the two hazard terms are equal there.
        log_powers = np.log([known["power"]]) if "power" in known else np.linspace(-2, 14, 65)
        spread = plot.line(lambda t: t, log=True).spread
        middle = np.average(plot.t, weights=plot.weight)
        hazards = ops.flip(ops.flip(middle + np.array([[-0.5], [0], [0.5]])) - log_powers)
        best = np.abs(np.log((hazards[2] - hazards[0]) / 1.5 / spread)).argmin()
        log_x, log_half = np.log(plot.centre(log=True)), hazards[1, best] - ops.LOG_2
        log_a, log_b, log_power = log_half - log_x, log_half + ops.LOG_2 - 2 * log_x, log_powers[best]
        width, power_width = 2 + abs(min(0.0, log_half)) / 2, 1.5 + abs(log_power) / 2
        # A large power thins the lower tail, and a few failures seldom rule one out: lower its prior by two sd.
        tilt = 0.0 if known else -2 / power_width
        return {
            "a": Guess(Start(log_a), DefaultPrior(log_a, width)),
            "b": Guess(Start(log_b), DefaultPrior(log_b, width)),
            "power": Guess(Start(log_power), DefaultPrior(log_power, power_width, tilt)),
        }
