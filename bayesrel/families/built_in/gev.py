"""The generalized extreme value family."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType

import numpy as np

from bayesrel.families.base import Family, Reparameterisation, Values, standardised
from bayesrel.families.guess import Guess, Start, location_of, spread_of
from bayesrel.numerics import Array, ops
from bayesrel.priors.defaults import DefaultPrior
from bayesrel.priors.prior import Prior
from bayesrel.rows.probability_plot import Line, ProbabilityPlot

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
    """Map mu and log beta to the reduced variate of the lowest value, and the log of the gap to the highest's."""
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
