"""The rules for default priors. No search starts from anything here."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesrel.errors import InputError
from bayesrel.numerics import Array
from bayesrel.priors.densities import FLAT_SHARE
from bayesrel.priors.prior import Prior
from bayesrel.rows.probability_plot import Line, ProbabilityPlot
from bayesrel.rows.totals import Totals

_FRACTION_OF_A_FAILURE = 0.02  # the shape of a default Gamma prior, beside what running units add
_LOG_SPREAD_WIDTH = 1.5  # so that the spread is within a factor of 20 of the plot's, 95% sure
_LOCATION_WIDTH = 5  # in spreads, and 2 more for each by which the failures lie from the location
_LONGEST_LOG = 320.0  # half of the widest span for a logarithm, whose prior must stay within what a float holds
_LARGEST_LOG = 700.0  # of a float
_FAR_IN_A_MULTIPLIER = 15.0  # in its logarithm: one failure leaves a part in e^15 of the likelihood beyond
_TAU_POWER = 0.25  # a prior with less would put its draws within rounding of 1
_LARGEST_SHIFT = 100.0  # of log x, whose exponential must stay well within what a float holds


class DefaultPrior(NamedTuple):
    """What one sample suggests as a parameter's prior: normal, on the log scale if the parameter is positive.

    The density is further multiplied by the parameter to the power `tilt`, once for each side that uses it.
    `span`, if there is one, holds all values that the data leave plausible, and the prior is then flat over it instead.
    `error`, if it is known, is the centre's standard error. A `prior` of another form takes the place of all these.
    """

    centre: float
    width: float
    tilt: float = 0.0
    span: tuple[float, float] | None = None
    error: float = 0.0
    prior: Prior | None = None

    @classmethod
    def of(cls, prior: Prior) -> DefaultPrior:
        """Suggest a prior as it is."""
        return cls(np.nan, np.nan, prior=prior)

    def __neg__(self) -> DefaultPrior:
        span = (-self.span[1], -self.span[0]) if self.span else None
        return DefaultPrior(-self.centre, self.width, span=span)


def pooled(centres: Sequence[float], widths: Sequence[float], weights: Sequence[float]) -> tuple[float, float]:
    """Return one centre for several samples, and a width that also covers how far theirs differ."""
    centre, width = (sum(map(operator.mul, each, weights)) / sum(weights) for each in (centres, widths))
    return float(centre), float(np.hypot(width, np.std(centres)) if len(centres) > 1 else width)


def none_suits(name: str) -> InputError:
    """Return the error for a parameter whose rough fit is not finite."""
    return InputError(f"No default prior for {name} suits these data. Check the known values against the data's units.")


def combined(name: str, suggested: Sequence[DefaultPrior], weights: Sequence[float], real: bool) -> Prior:
    """Return a parameter's default prior, from what each sample that uses it suggests."""
    centres, widths, tilts, spans, errors, _ = zip(*suggested, strict=True)
    centre, width = pooled(centres, widths, weights)
    if not np.isfinite([centre, width]).all():
        raise none_suits(name)
    extreme = np.max(np.abs(centres) + 3 * np.array(errors))
    if not real and extreme > _LARGEST_LOG:
        raise InputError(
            f"For these data {name} could be as far out as 1e{np.copysign(extreme, centre) / np.log(10):.0f}, "
            "which a float cannot hold. Use a unit in which the values are nearer to 1, or write the formula with a "
            "scale."
        )
    if ends := [end for span in spans if span for end in span]:
        low, high = float(np.min(ends)), float(np.max(ends))
        return Prior("Plateau" if real else "LogPlateau", ((low + high) / 2, (high - low) / 2 / FLAT_SHARE))
    return Prior("Normal" if real else "LogNormal", (centre + float(np.sum(tilts)) * width**2, width))


def flat_priors_suffice(plot: ProbabilityPlot) -> bool:
    """Tell whether priors flat in the location and the log spread leave a posterior with short enough tails."""
    reached, failed_by = plot.rows.separation()
    return plot.freedom >= 2 and reached > failed_by and not plot.rows.truncated


def log_excess(plot: ProbabilityPlot) -> float:
    """Return how far the log spread may exceed its estimate, leaving out about a part in e^12.

    With d degrees of freedom the likelihood falls as spread^-d.
    """
    return 0.5 + 11 / plot.freedom


def firm_width(plot: ProbabilityPlot) -> float:
    """Return the width of a prior on a log spread that the rows let be 0. Tied failures pull it there without limit."""
    if plot.rows.count("failed") > 1:
        return min(_LOG_SPREAD_WIDTH, np.sqrt(3 / plot.weight.sum()))
    return _LOG_SPREAD_WIDTH


def for_log_spread(line: Line) -> DefaultPrior:
    """Return the prior on the logarithm of a line's spread."""
    plot, centre = line.plot, np.log(line.spread)
    if line.slope is None:
        return DefaultPrior(centre, _LOG_SPREAD_WIDTH if line.spread_is_known else firm_width(plot))
    if not flat_priors_suffice(plot):
        return DefaultPrior(centre, _LOG_SPREAD_WIDTH)
    lowest = np.log(line.slope) - 2  # the likelihood falls far faster on this side
    highest = np.log(max(line.slope, plot.half_range(line.log))) + log_excess(plot)
    return DefaultPrior(centre, _LOG_SPREAD_WIDTH, span=(lowest, highest))


def for_location(line: Line) -> DefaultPrior:
    """Return the prior on a line's location: if it is flat, over all that the widest plausible spread allows."""
    plot, spreads = line.plot, for_log_spread(line).span
    prior = DefaultPrior(line.location, line.spread * (_LOCATION_WIDTH + 2 * line.offset) + plot.between / 3)
    widest = None
    if line.spread_is_known:
        widest = line.spread
    elif spreads:
        widest = np.exp(spreads[1] - 1)
    if not (widest and flat_priors_suffice(plot)):
        return prior
    reach = plot.half_range(line.log) + widest * (2 + line.offset) + 3 * plot.between
    reach = min(reach, _LONGEST_LOG) if line.log else reach
    return prior._replace(span=(line.location - reach, line.location + reach))


def default_gamma(totals: Totals, lowers_r: bool) -> tuple[Array, Array]:
    """Return shape and log rate of the default prior on a multiplier.

    It is nearly flat in the logarithm, which matches a test that ends at a failure. One that ends at a set value may
    have stopped just short of the next. If a larger multiplier `lowers_r`, the share of units still running therefore
    counts as part of a failure. With no failure that is a whole one, which gives the classical zero-failure bound.
    """
    failures = np.maximum(totals.failures, 1)
    share_running = totals.running / (totals.running + failures) if lowers_r else 0.0
    shape = np.where(totals.failures == 0, 1.0, _FRACTION_OF_A_FAILURE + share_running)
    share_of_exposure = np.where(totals.failures == 0, 1e-6, _FRACTION_OF_A_FAILURE / failures)
    return shape, totals.log_exposure + np.log(share_of_exposure)


def for_multiplier(totals: Totals, lowers_r: bool) -> Prior:
    """Return `default_gamma` as a prior on the parameter whose power is the multiplier."""
    shape, log_rate = map(float, default_gamma(totals, lowers_r))
    if totals.exponent == 1:
        return Prior("Gamma", (shape, float(np.exp(log_rate))))
    return Prior("GeneralizedGamma", (shape, totals.exponent, float(np.exp(-log_rate / totals.exponent))))


def for_end(limits: tuple[float, float], data_range: float) -> Prior:
    """Return the prior on an end of the support: flat back to 0, or dying away over a few times the data's range."""
    low, high = limits
    if np.isfinite(limits).all():
        return Prior("Uniform", (low, high))
    return Prior("Normal", (high if np.isfinite(high) else low, 2 * data_range), low, high)


def for_batch_sd(error: float, between: float, freedom: int, log: bool) -> Prior:
    """Return Box and Tiao's prior, flat in the log spread of a batch's mean, over all that the data leave plausible.

    `error` is that of a batch's mean from the scatter within it. With d degrees of freedom between batches the
    likelihood falls as spread^-d, so this leaves out about a part in e^9.
    """
    width = (np.log(max(between / error, 1)) + 0.5 + 7 / max(freedom, 1)) / FLAT_SHARE
    width = min(width, max(np.log(_LARGEST_SHIFT / error), 1)) if log else width
    return Prior("BoxTiao", (float(error), float(width)))


def for_slope(
    plot: ProbabilityPlot, estimate: float, within: float, between: float, per_spread: float, largest_term: float | None
) -> DefaultPrior:
    """Return the prior on a slope, of which one unit would leave a standard error of `per_spread` times the spread.

    `largest_term` is given if the shift is of log x.
    """
    prior = DefaultPrior(estimate, float(_LOCATION_WIDTH * np.hypot(within, between) * per_spread))
    if not flat_priors_suffice(plot):
        return prior
    reach = 4 * (within * np.exp(log_excess(plot)) + plot.between) * per_spread  # standard errors, at the widest spread
    reach = reach if largest_term is None else min(reach, _LARGEST_SHIFT / largest_term)
    return prior._replace(span=(estimate - reach, estimate + reach))


def for_spread_slope(plot: ProbabilityPlot, estimate: float, extent: float) -> DefaultPrior:
    """Return the prior on a coefficient of the log spread, whose term ranges over `extent`."""
    if not flat_priors_suffice(plot):
        return DefaultPrior(0.0, _LOG_SPREAD_WIDTH / extent)
    reach = (2 + log_excess(plot)) / extent  # the spread may be too low at one end of the range, and high at the other
    return DefaultPrior(estimate, _LOG_SPREAD_WIDTH / extent, span=(estimate - reach, estimate + reach))


def for_tau(least: float) -> Prior:
    """Return the prior on Kendall's tau, which can be as low as `least`.

    Toward 1 and -1 it is nearly flat in Fisher's z, under which the bound for strongly dependent normal pairs is the
    tolerance limit of their differences.
    """
    return Prior("ScaledBeta", (_TAU_POWER if least < 0 else 1.0, _TAU_POWER, least, 1.0))


def beside_prior_on_r(log_estimates: Sequence[float], exponent: float) -> Prior:
    """Return the prior on one side's multiplier where R has one: flat in its logarithm, far beyond both estimates."""
    reach = np.ptp(log_estimates) / 2 + _FAR_IN_A_MULTIPLIER / abs(exponent)
    return Prior("LogPlateau", (float(np.mean(log_estimates)), float(min(reach, _LONGEST_LOG) / FLAT_SHARE)))
