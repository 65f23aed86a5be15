"""The Burr XII family, also called Weibull-gamma."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from bayesrel.families.base import Family, Reparameterisation, Values
from bayesrel.families.built_in.loglogistic import log_ratio
from bayesrel.families.guess import Guess, Start, location_of, spread_of
from bayesrel.families.power import Power
from bayesrel.numerics import Array, ops
from bayesrel.priors.defaults import DefaultPrior
from bayesrel.rows.probability_plot import ProbabilityPlot
from bayesrel.rows.weighted import Rows

_STEEP = 1e8  # a shape at which the family is practically a Pareto


def _burr_log_baseline(x: Array, p: Values) -> Array:
    return ops.log_softplus(log_ratio(x, p))


def _hazard_for_scale(v: list[Array], p: Values, x0: Array) -> list[Array]:
    """Map the log scale to the log cumulative hazard at `x0`."""
    return [np.log(p["power"]) + ops.log_softplus(p["shape"] * (np.log(x0) - v[0]))]


def _scale_for_hazard(u: list[Array], p: Values, x0: Array) -> tuple[list[Array], Array]:
    """Invert `_hazard_for_scale`, and return the log Jacobian too."""
    t = u[0] - np.log(p["power"])
    return [np.log(x0) - ops.log_odds(t) / p["shape"]], t - ops.log_cdf(t) - np.log(p["shape"])


class Burr12(Family):
    """S(x) = (1 + (x / scale)^shape)^-power.

    As `power` and `scale` grow together this tends to a Weibull, which gives the likelihood a curved ridge. Each
    reparameterisation replaces one of the two by the log cumulative hazard at `x0`, which straightens the ridge.
    """

    name = "burr12"
    parameters = ("shape", "power", "scale")
    power = Power("survival", "power", _burr_log_baseline)
    spread_powers = {"shape": -1}
    reparameterisations = (
        Reparameterisation(("scale",), _hazard_for_scale, _scale_for_hazard),
        Reparameterisation(
            ("power",),
            lambda v, p, x0: [v[0] + _burr_log_baseline(x0, p)],
            lambda u, p, x0: ([u[0] - _burr_log_baseline(x0, p)], 0.0),
        ),
    )

    def log_cumulative_hazard(self, x: Array, p: Values) -> Array:
        return np.log(p["power"]) + _burr_log_baseline(x, p)

    def logsf(self, x: Array, p: Values) -> Array:
        return -p["power"] * ops.softplus(log_ratio(x, p))

    def log_hazard(self, x: Array, p: Values) -> Array:
        return np.log(p["power"]) + np.log(p["shape"]) - np.log(x) - ops.softplus(-log_ratio(x, p))

    def quantile(self, t: Array, p: Values) -> Array:
        return p["scale"] * np.exp(ops.log_odds(t - np.log(p["power"])) / p["shape"])

    @np.errstate(all="ignore")
    def near_limit(self, rows: Rows, known: Mapping[str, float]) -> Values | None:
        # As the shape grows and the power shrinks, the family tends to a Pareto that starts at the scale.
        if "shape" in known or "power" in known:
            return None
        first_failure = rows.separation()[1]
        scale = known.get("scale", first_failure * np.exp(-20 / _STEEP))
        exposure = 0.0
        for _, group in rows:
            start = np.maximum(np.expand_dims(scale, -1), group.window[0])
            exposure = exposure + np.vecdot(group.weight, np.log(np.maximum(group.value / start, 1)))
        return {"shape": _STEEP, "power": rows.failures / exposure / _STEEP, "scale": scale}

    def guess(self, plot: ProbabilityPlot, known: Mapping[str, float]) -> dict[str, Guess]:
        log_power = np.log(known.get("power", np.e))
        line = plot.line(lambda t: ops.log_odds(t - log_power), True, 1 / known["shape"] if "shape" in known else None)
        shape, scale = -spread_of(line), location_of(line)
        power = Guess(Start(log_power), DefaultPrior(log_power, 1.5))
        if "power" not in known:  # with a third parameter the family is no longer one of location and scale
            shape, scale = shape.with_prior(span=None), scale.with_prior(span=None)
        if not known:  # the shape sets the lower tail, and small samples overstate it: lower its prior by one sd
            shape = shape.with_prior(tilt=-1 / shape.prior.width)
        if "scale" in known:
            p = {"shape": np.exp(-np.log(line.spread)), "scale": known["scale"]}
            log_power = np.average(plot.t - _burr_log_baseline(plot.x, p), weights=plot.weight)
            power = Guess(Start(log_power), DefaultPrior(log_power, 5 + 2 * max(0.0, log_power)))
        if "scale" in known and "power" not in known:
            # The power acts as scale^-shape, so a prior flat in its log favours large shapes by a factor of the
            # shape. Small samples also overstate the shape. Without this tilt, their intervals are too narrow.
            shape = shape.with_prior(width=min(1.3, shape.prior.width), tilt=-1.25)
        return {"shape": shape, "power": power, "scale": scale}
