"""Starting values and default priors for a defined family, from its rough fit."""

from __future__ import annotations

import itertools
from collections.abc import Mapping

import numpy as np

from bayesrel.families.base import Family
from bayesrel.families.defined.rough_fit import RoughFit, cauchy_penalty
from bayesrel.families.guess import Guess, Start
from bayesrel.numerics.newton import maximise
from bayesrel.priors.defaults import DefaultPrior, firm_width
from bayesrel.rows.probability_plot import ProbabilityPlot

_OPEN_WIDTH = 2.5  # the prior sd of a parameter that the data do not determine, in the rough fit's coordinates
_WIDENING = 10.0  # the prior sd of a parameter that they do determine, in standard errors
_PASS_FAIL = (1.5, 3.0)  # the same two for pass-or-fail data, where wider priors favour a nearly flat response curve
_ORDINARY_POWER = Guess(Start(0.0), DefaultPrior(0.0, 1.25))
_CLEAR_FALL = 8.0  # the fall in the log-likelihood at four standard errors
_FAR = 12.0  # a long distance in the location's coordinate
_WIDEST_LOG = 520.0  # a flat prior on a logarithm that ends here decays before the parameter overflows


def _is_determined(fit: RoughFit, axis: int, points: np.ndarray) -> bool:
    """Tell whether the profile log-likelihood of coordinate `axis` falls by more than 1 at both `points`."""

    def conditional(rest: np.ndarray, index: np.ndarray) -> np.ndarray:
        held = np.broadcast_to(points[index, axis, None], (*rest.shape[:-1], 1))
        return fit.log_density(np.concatenate([rest[..., :axis], held, rest[..., axis:]], axis=-1))

    rest = np.delete(points, axis, axis=1)
    profile = maximise(conditional, rest, iterations=25, tolerance=1e-2).value if rest.size else fit.log_density(points)
    falls = fit.peak.value - profile - cauchy_penalty(points[:, axis]) + cauchy_penalty(fit.peak.point[:, axis])
    return bool(falls.min() > 1)


def _widths(fit: RoughFit, covariance: np.ndarray) -> np.ndarray:
    """Return the standard deviation of each prior, in the rough fit's coordinates."""
    errors = np.sqrt(np.diag(covariance))
    open_width, widening = _PASS_FAIL if fit.rows.pass_fail else (_OPEN_WIDTH, _WIDENING)
    widths = np.where(fit.held, firm_width(fit.plot), np.where(fit.is_location, _OPEN_WIDTH, open_width))
    for axis in np.flatnonzero((widening * errors > open_width) & ~fit.held).tolist():
        three_errors_off = fit.peak.point + np.outer([-3, 3], covariance[axis]) / errors[axis]
        if fit.names[axis] not in (fit.location, *fit.limits) and _is_determined(fit, axis, three_errors_off):
            widths[axis] = widening * errors[axis]
    if fit.all_truncated and not fit.held.any():  # the unseen units can lie well to one side of the fit
        widths[fit.is_location] = 2 * _OPEN_WIDTH
    return widths


def _location_span(fit: RoughFit, errors: np.ndarray, widths: np.ndarray) -> tuple[float, float] | None:
    """Return the range of a flat prior on the location, or None if a flat prior is unsafe.

    The range covers the location at all plausible values of the other parameters. A flat prior is invariant to the
    data's unit, even where a change of unit involves other parameters. But the data must bound the location on both
    sides. The likelihood of truncated or pass-or-fail data levels off far from them, and a flat prior would put the
    posterior there.
    """
    centre = fit.peak.point[0]
    far, further = (fit.log_density(centre + np.outer([-1, 1], reach * fit.is_location)) for reach in (_FAR, 2 * _FAR))
    is_bounded = (far < fit.peak.value - _CLEAR_FALL).all() and (further <= far - _CLEAR_FALL).all()
    if not is_bounded or fit.held.any() or fit.all_truncated or fit.rows.pass_fail:
        return None
    # Six standard errors, with a margin for where those are too small, but no more than three widths of a prior.
    reach = np.where(fit.is_location, _FAR + 5 * errors, np.minimum(1.5 + 6 * errors, 3 * widths))
    corners = fit.parameters(centre + reach * list(itertools.product((-1, 0, 1), repeat=centre.size)))[1]
    ends = np.nanmin(corners), np.nanmax(corners)
    low, high = ends if fit.location in fit.family.real else np.clip(ends, -_WIDEST_LOG, _WIDEST_LOG)
    return (float(low), float(high)) if low < high else None


@np.errstate(all="ignore")
def _guesses(fit: RoughFit) -> dict[str, Guess]:
    """Centre each prior on the fit, and make the location's prior flat where that is safe."""
    if not fit.names:
        return {}
    axes, curvature = fit.peak.axes[0], np.maximum(np.abs(fit.peak.curvature[0]), 1e-5)
    covariance = (axes / curvature) @ axes.T
    widths = _widths(fit, covariance)
    priors = {name: DefaultPrior(*fit.estimate(name, widths)) for name in fit.names}
    if fit.location:
        span = _location_span(fit, np.sqrt(np.diag(covariance)), widths)
        error = float(np.sqrt(fit.location_slopes @ covariance @ fit.location_slopes))
        priors[fit.location] = priors[fit.location]._replace(span=span, error=error)
    return {name: Guess(fit.start(name), prior) for name, prior in priors.items()}


def guesses_from_formula(
    family: Family, plot: ProbabilityPlot, known: Mapping[str, float], dimensions: Mapping[str, float | None]
) -> dict[str, Guess]:
    """Return each free parameter's starting value and default prior.

    A power that generalises a family of two or more parameters, as in the exponentiated Weibull, is seldom identified,
    and its MLE is then a degenerate limit. Unless that fits clearly better, the guesses are those of the simpler
    family, with a power near 1.
    """
    whole = RoughFit(family, plot, known, dimensions)
    power = family.power.parameter if family.power else None
    has_scale = any(dimensions[name] for name in whole.names)
    if power and len(whole.names) > 2 and power in whole.names and dimensions[power] == 0 and has_scale:
        simpler = RoughFit(family, plot, {**known, power: 1.0}, dimensions)
        if whole.peak.value[0] < simpler.peak.value[0] + _CLEAR_FALL:
            return _guesses(simpler) | {power: _ORDINARY_POWER}
    return _guesses(whole)
