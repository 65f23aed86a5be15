"""The built-in families that have a shape beyond location and scale: gamma, GEV, Burr XII and GLFR.

Burr XII is also called Weibull-gamma. GLFR is the generalized linear failure rate family.
"""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType

import numpy as np

from bayesrel.families.base import Family, Power, Reparameterisation, Values, standardised
from bayesrel.families.guess import Guess, Start, location_of, spread_of
from bayesrel.families.location_scale import log_ratio
from bayesrel.numerics import Array, ops, standard_gamma
from bayesrel.numerics.probability_plot import Line, ProbabilityPlot
from bayesrel.numerics.rows import Rows
from bayesrel.priors.defaults import DefaultPrior, for_location, for_log_spread
from bayesrel.priors.prior import Prior

# The gamma family.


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


# The generalized extreme value family.

_FAR_SHAPES = (-0.5, 1.0)  # below the first the likelihood is irregular, and above the second there is no mean
_SHAPE_PRIOR = Prior("Normal", (0.0, 0.5), *_FAR_SHAPES)
_CLEARANCE = 0.8  # at the start, the most extreme value is at most this share of the way from mu to the support's end


def _reduced_variate(x: Array, p: Values) -> tuple[Array, Array]:
    """Return the reduced (Gumbel) variate -log(-log F), and whether `x` is inside the support.

    Outside the support the variate is a finite placeholder.
    """
    z = (x - p["mu"]) / p["beta"]
    is_within = p["xi"] * z > -1
    return z * ops.log1p_ratio(ops.where(is_within, p["xi"] * z, 0.0)), is_within


def _standard_gev(variate: Array, xi: Array) -> Array:
    """Return (x - mu) / beta at a reduced variate."""
    return variate * ops.expm1_ratio(xi * variate)


def _to_variates(v: list[Array], p: Values, ends: Array) -> list[Array]:
    """Map mu and log beta to the reduced variate at the lower of `ends`, and the log of its rise to the upper."""
    placed = {**p, "mu": v[0], "beta": np.exp(v[1])}
    low, high = (np.where(is_within, y, np.nan) for y, is_within in (_reduced_variate(end, placed) for end in ends))
    return [low, np.log(high - low)]


def _from_variates(u: list[Array], p: Values, ends: Array) -> tuple[list[Array], Array]:
    """Invert `_to_variates`, and return the log Jacobian too."""
    low, gap, xi = u[0], np.exp(u[1]), p["xi"]
    log_ratio = np.log(ops.expm1_ratio(xi * gap))
    log_beta = np.log(ends[1] - ends[0]) - xi * low - u[1] - log_ratio
    mu = ends[0] - np.exp(log_beta) * _standard_gev(low, xi)
    return [mu, log_beta], log_beta + xi * (low + gap) - log_ratio


def _gev_line(plot: ProbabilityPlot, xi: float, beta: float | None) -> Line:
    """Fit mu and beta to the probability plot, for a given xi."""
    return plot.line(lambda t: _standard_gev(-ops.flip(t), xi), log=False, spread=beta)


def _covering_the_data(line: Line, xi: float) -> Line:
    """Shift a fitted line's location, if necessary, so that all the data lie inside its support."""
    if not xi:
        return line
    reached, failed_by = line.plot.rows.separation()
    furthest_location = (failed_by if xi > 0 else reached) + _CLEARANCE * line.spread / xi
    return line._replace(location=(min if xi > 0 else max)(line.location, furthest_location))


def _widened_prior(guess: Guess, others: list[Guess]) -> Guess:
    """Widen a flat default prior to cover the ranges of some other guesses."""
    ends = [end for each in (guess, *others) for end in each.prior.span or ()]
    return guess.with_prior(span=(min(ends), max(ends))) if guess.prior.span else guess


class GEV(Family):
    """F(x) = exp(-(1 + xi (x - mu) / beta)^(-1 / xi)), the Gumbel at xi = 0. A positive xi gives a heavier tail.

    The support ends at mu - beta / xi, and NUTS diverges if that end crosses an observation. The first
    reparameterisation prevents this: it replaces `mu` and `beta` by the reduced variates of the lowest and the highest
    value.
    """

    name = "gev"
    parameters = ("mu", "beta", "xi")
    real = ("mu", "xi")
    positive = False
    beliefs = MappingProxyType({"xi": "the tail's shape lies between -0.5 and 1"})
    spread_powers = {"beta": 1}
    reparameterisations = (
        Reparameterisation(("mu", "beta"), _to_variates, _from_variates, encloses=True),
        standardised("mu", lambda p: p["beta"], log=False),
    )

    def logpdf(self, x: Array, p: Values) -> Array:
        y, is_within = _reduced_variate(x, p)
        return ops.where(is_within, -(1 + p["xi"]) * y - np.exp(-y) - np.log(p["beta"]), -np.inf)

    def logsf(self, x: Array, p: Values) -> Array:
        y, is_within = _reduced_variate(x, p)
        return ops.where(is_within, ops.log_cdf(-y), ops.where(p["xi"] > 0, 0.0, -np.inf))

    def logcdf(self, x: Array, p: Values) -> Array:
        y, is_within = _reduced_variate(x, p)
        return ops.where(is_within, -np.exp(-y), ops.where(p["xi"] > 0, -np.inf, 0.0))

    def tail(self, x: Array, p: Values, above: bool) -> Array:
        return ops.chance(self.logcdf(x, p), opposite=above)

    def quantile(self, t: Array, p: Values) -> Array:
        variate = -ops.flip(t)
        standard = np.where(p["xi"] == 0, variate, np.divide(np.expm1(p["xi"] * variate), p["xi"]))
        return p["mu"] + p["beta"] * standard

    @np.errstate(all="ignore")
    def support(self, p: Values) -> tuple[Array, Array]:
        if not p.keys() >= set(self.parameters):
            return super().support(p)
        end = p["mu"] - np.divide(p["beta"], p["xi"])
        return np.where(p["xi"] > 0, end, -np.inf)[()], np.where(p["xi"] < 0, end, np.inf)[()]

    def guess(self, plot: ProbabilityPlot, known: Mapping[str, float]) -> dict[str, Guess]:
        xi, beta = known.get("xi", 0.0), known.get("beta")
        line = _covering_the_data(_gev_line(plot, xi, beta), xi)
        others = [] if "xi" in known else [_gev_line(plot, each, beta) for each in _FAR_SHAPES]
        return {
            "mu": _widened_prior(location_of(line), list(map(location_of, others))),
            "beta": _widened_prior(spread_of(line), list(map(spread_of, others))),
            "xi": Guess(Start(0.0), DefaultPrior.of(_SHAPE_PRIOR)),
        }


# The Burr XII family.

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
    def limiting_case(self, rows: Rows, known: Mapping[str, float]) -> Values | None:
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


# The generalized linear failure rate family.


def _log_linear(x: Array, p: Values) -> Array:
    """Return log(a x + b x^2 / 2), the log cumulative hazard at a power of 1."""
    return np.log(x) + np.log(p["a"] + p["b"] * x / 2)


def _glfr_log_baseline(x: Array, p: Values) -> Array:
    return ops.flip(_log_linear(x, p))


def _sum_and_ratio(v: list[Array], p: Values, x0: Array) -> list[Array]:
    """Map log a and log b to the log sum and the log ratio of the two cumulative hazard terms at `x0`."""
    first, second = v[0] + np.log(x0), v[1] + 2 * np.log(x0) - ops.LOG_2
    return [first + ops.softplus(second - first), second - first]


def _a_and_b(u: list[Array], p: Values, x0: Array) -> tuple[list[Array], Array]:
    """Invert `_sum_and_ratio`. The log Jacobian is 0."""
    first = u[0] - ops.softplus(u[1])
    return [first - np.log(x0), first + u[1] - 2 * np.log(x0) + ops.LOG_2], 0.0


class GLFR(Family):
    """F(x) = (1 - exp(-a x - b x^2 / 2))^power.

    The data determine the sum of the two terms far better than either, so the reparameterisation uses their sum and
    their ratio.
    """

    name = "glfr"
    parameters = ("a", "b", "power")
    multimodal = True  # either term can mimic the other, with a change of power
    includes_boundary = True
    may_be_zero = ("a", "b")
    power = Power("cdf", "power", _glfr_log_baseline)
    reparameterisations = (Reparameterisation(("a", "b"), _sum_and_ratio, _a_and_b, shareable=True),)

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
