"""The rules for default priors. Starting values for searches are set elsewhere, and never depend on these."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesrel.errors import InputError
from bayesrel.numerics import Array
from bayesrel.numerics.probability_plot import Line, ProbabilityPlot
from bayesrel.numerics.rows import Totals
from bayesrel.priors.kinds import FLAT_SHARE
from bayesrel.priors.prior import Prior

_FRACTION_OF_A_FAILURE = 0.02  # the shape of a default Gamma prior, before running units add to it
_LOG_SPREAD_WIDTH = 1.5  # the prior sd of a log spread: 95% of the prior is within a factor of 20 of the estimate
_LOCATION_WIDTH = 5  # the prior sd of a location, in spreads. Each spread between it and the failures adds 2
_LONGEST_LOG = 320.0  # the largest half-width of a flat prior on a logarithm, so that the parameter cannot overflow
_LARGEST_LOG = 700.0  # about the logarithm of the largest float
_FAR_IN_A_MULTIPLIER = 15.0  # a distance in a log multiplier beyond which one failure leaves e^-15 of the likelihood
_TAU_POWER = 0.25  # the beta shape of the prior on tau. A smaller one would put draws within rounding of 1
_LARGEST_SHIFT = 100.0  # in log x, so that its exponential is far from overflow


class DefaultPrior(NamedTuple):
    """The default prior that one sample suggests for a parameter: on the log scale, if the parameter is positive.

    Attributes
    ----------
    centre, width : float
        The mean and standard deviation of a normal prior.
    tilt : float
        The density is multiplied by the parameter to this power, once for each side that uses it.
    span : pair of float, optional
        The range of values that the data leave plausible. If it is given, the prior is flat over it instead.
    error : float
        The standard error of `centre`, or 0 if that is unknown.
    prior : Prior, optional
        A prior of another form, which replaces all of the above.
    """

    centre: float
    width: float
    tilt: float = 0.0
    span: tuple[float, float] | None = None
    error: float = 0.0
    prior: Prior | None = None

    @classmethod
    def of(cls, prior: Prior) -> DefaultPrior:
        """Wrap a complete `Prior`, which is then used as it is and is not pooled across samples."""
        return cls(np.nan, np.nan, prior=prior)

    def __neg__(self) -> DefaultPrior:
        """Return the prior for minus the parameter, or for the reciprocal of a positive one."""
        span = (-self.span[1], -self.span[0]) if self.span else None
        return DefaultPrior(-self.centre, self.width, span=span)


def pooled(centres: Sequence[float], widths: Sequence[float], weights: Sequence[float]) -> tuple[float, float]:
    """Return the weighted mean of several samples' centres, and a width that also covers their scatter."""
    centre, width = (sum(map(operator.mul, each, weights)) / sum(weights) for each in (centres, widths))
    return float(centre), float(np.hypot(width, np.std(centres)) if len(centres) > 1 else width)


def combined(name: str, suggested: Sequence[DefaultPrior], weights: Sequence[float], real: bool) -> Prior:
    """Return a parameter's default prior, from what each sample that uses it suggests."""
    centres, widths, tilts, spans, errors, _ = zip(*suggested, strict=True)
    centre, width = pooled(centres, widths, weights)
    if not math.isfinite(centre + width):
        raise InputError(f"No default prior for {name} suits these data. Give it one, or check the known values.")
    extreme = max(abs(each) + 3 * error for each, error in zip(centres, errors, strict=True))
    if not real and extreme > _LARGEST_LOG:
        raise InputError(
            f"For these data {name} could be as far out as 1e{np.copysign(extreme, centre) / np.log(10):.0f}, "
            "which a float cannot hold. Use a unit in which the values are nearer to 1, write the formula with a "
            "scale, or give it a prior."
        )
    if ends := [end for span in spans if span for end in span]:
        low, high = float(min(ends)), float(max(ends))
        return Prior("Plateau" if real else "LogPlateau", ((low + high) / 2, (high - low) / 2 / FLAT_SHARE))
    return Prior("Normal" if real else "LogNormal", (centre + float(sum(tilts)) * width**2, width))


def flat_priors_suffice(plot: ProbabilityPlot) -> bool:
    """Tell whether flat priors on the location and the log spread give a proper posterior with short enough tails."""
    reached, failed_by = plot.rows.separation()
    return plot.freedom >= 2 and reached > failed_by and not plot.rows.truncated


def log_excess(plot: ProbabilityPlot) -> float:
    """Return how far above its estimate the log spread can lie, leaving out about e^-12 of the posterior.

    With d degrees of freedom the likelihood falls as spread^-d.
    """
    return 0.5 + 11 / plot.freedom


def firm_width(plot: ProbabilityPlot) -> float:
    """Return the prior sd of a log spread when the data are consistent with a spread of 0.

    Each tied failure pulls the spread toward 0 without limit, so the prior narrows as their number grows.
    """
    if plot.rows.count("failed") > 1:
        return min(_LOG_SPREAD_WIDTH, np.sqrt(3 / plot.weight.sum()))
    return _LOG_SPREAD_WIDTH


def for_log_spread(line: Line) -> DefaultPrior:
    """Return the default prior on the log spread, from a line through the probability plot."""
    plot, centre = line.plot, np.log(line.spread)
    if line.slope is None:
        return DefaultPrior(centre, _LOG_SPREAD_WIDTH if line.spread_is_known else firm_width(plot))
    if not flat_priors_suffice(plot):
        return DefaultPrior(centre, _LOG_SPREAD_WIDTH)
    lowest = np.log(line.slope) - 2  # the likelihood falls far faster on this side
    highest = np.log(max(line.slope, plot.half_range(line.log))) + log_excess(plot)
    return DefaultPrior(centre, _LOG_SPREAD_WIDTH, span=(lowest, highest))


def for_location(line: Line) -> DefaultPrior:
    """Return the default prior on the location. If it is flat, it covers what the widest plausible spread allows."""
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
    """Return the shape and the log rate of the default Gamma prior on a multiplier, such as an exponential rate.

    It is nearly flat in the logarithm, which is the matching prior for a test that ends at a failure. A test that ends
    at a set value may have stopped just short of the next failure. So if a larger multiplier `lowers_r`, the share of
    units still running is added to the shape. With no failure the shape is 1, which gives the classical zero-failure
    bound.
    """
    failures = np.maximum(totals.failures, 1)
    share_running = totals.running / (totals.running + failures) if lowers_r else 0.0
    shape = np.where(totals.failures == 0, 1.0, _FRACTION_OF_A_FAILURE + share_running)
    share_of_exposure = np.where(totals.failures == 0, 1e-6, _FRACTION_OF_A_FAILURE / failures)
    return shape, totals.log_exposure + np.log(share_of_exposure)


def for_multiplier(totals: Totals, lowers_r: bool) -> Prior:
    """Express `default_gamma` as a prior on the family's own parameter, of which the multiplier is a power."""
    shape, log_rate = map(float, default_gamma(totals, lowers_r))
    if totals.exponent == 1:
        return Prior("Gamma", (shape, float(np.exp(log_rate))))
    return Prior("GeneralizedGamma", (shape, totals.exponent, float(np.exp(-log_rate / totals.exponent))))


def for_support_end(limits: tuple[float, float], data_range: float) -> Prior:
    """Return the default prior on an end of the support, within the `limits` that the data set.

    It is uniform if both are finite, and otherwise half-normal, with a scale of twice the data's range.
    """
    low, high = limits
    if np.isfinite(limits).all():
        return Prior("Uniform", (low, high))
    return Prior("Normal", (high if np.isfinite(high) else low, 2 * data_range), low, high)


def for_batch_sd(error: float, between: float, freedom: int, log: bool) -> Prior:
    """Return Box and Tiao's prior on the sd between batches, which is flat in the log sd of a batch's mean.

    `error` is the standard error of a batch's mean, from the scatter within batches. The flat part covers all that the
    data leave plausible. With d degrees of freedom between batches the likelihood falls as spread^-d, so about e^-9 of
    the posterior is left out.
    """
    width = (np.log(max(between / error, 1)) + 0.5 + 7 / max(freedom, 1)) / FLAT_SHARE
    width = min(width, max(np.log(_LARGEST_SHIFT / error), 1)) if log else width
    return Prior("BoxTiao", (float(error), float(width)))


def for_slope(
    plot: ProbabilityPlot, estimate: float, within: float, between: float, per_spread: float, largest_term: float | None
) -> DefaultPrior:
    """Return the default prior on a covariate's slope.

    `within` and `between` are the rough spreads within and between batches. With one unit of data, the slope's standard
    error would be `per_spread` times the spread. If the covariate shifts log x, `largest_term` is its largest
    magnitude, and a flat prior is kept narrow enough that x cannot overflow.
    """
    prior = DefaultPrior(estimate, float(_LOCATION_WIDTH * np.hypot(within, between) * per_spread))
    if not flat_priors_suffice(plot):
        return prior
    reach = 4 * (within * np.exp(log_excess(plot)) + plot.between) * per_spread  # standard errors, at the widest spread
    reach = reach if largest_term is None else min(reach, _LARGEST_SHIFT / largest_term)
    return prior._replace(span=(estimate - reach, estimate + reach))


def for_spread_slope(plot: ProbabilityPlot, estimate: float, extent: float) -> DefaultPrior:
    """Return the default prior on a covariate's slope in the log spread. `extent` is the covariate's range."""
    if not flat_priors_suffice(plot):
        return DefaultPrior(0.0, _LOG_SPREAD_WIDTH / extent)
    reach = (2 + log_excess(plot)) / extent  # the spread may be too low at one end of the range, and high at the other
    return DefaultPrior(estimate, _LOG_SPREAD_WIDTH / extent, span=(estimate - reach, estimate + reach))


def for_tau(least: float) -> Prior:
    """Return the default prior on Kendall's tau, whose range starts at `least`.

    Near 1 and -1 it is nearly flat in Fisher's z. For strongly dependent normal pairs, the bound on R then agrees with
    the classical tolerance limit for their differences.
    """
    return Prior("ScaledBeta", (_TAU_POWER if least < 0 else 1.0, _TAU_POWER, least, 1.0))


def beside_prior_on_r(log_estimates: Sequence[float], exponent: float) -> Prior:
    """Return the default prior on the other side's multiplier when R itself has a prior.

    It is flat in the logarithm, to far beyond both sides' estimates.
    """
    reach = np.ptp(log_estimates) / 2 + _FAR_IN_A_MULTIPLIER / abs(exponent)
    return Prior("LogPlateau", (float(np.mean(log_estimates)), float(min(reach, _LONGEST_LOG) / FLAT_SHARE)))
