"""Starting values and default priors for a defined family, from a penalised maximum-likelihood fit."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy import special

from bayesrel.families.base import Family
from bayesrel.families.derivation import within
from bayesrel.families.guess import Guess, Start
from bayesrel.families.likelihood import log_likelihood
from bayesrel.numerics import Array
from bayesrel.numerics.newton import Peak, maximise
from bayesrel.numerics.probability_plot import ProbabilityPlot
from bayesrel.numerics.rows import Rows, reduced
from bayesrel.priors.defaults import DefaultPrior, firm_width

_PENALTY_SCALE = 2.5  # the penalty on a coordinate is slight within this distance of 0
_RANDOM_STARTS = 512
_SCATTER = (0.1, 12)  # the range of their standard deviations
_HELD = 1.5  # three standard deviations of the normal penalty on a held coordinate
_STEP = 5e-4  # of a central difference, in the coordinates
_FARTHEST_GAP, _BEND = 1e4, 10  # residuals in the log cumulative hazard: the cap, and where compression starts
_PLOTTED = 40  # the most points of the probability plot that the least-squares fit uses


class RoughFit:
    """A penalised fit of the free parameters, in coordinates `w` that do not depend on the data's unit.

    One parameter, the `location`, is replaced by the formula's value at the centre of the data, if the family can solve
    for it. An end of the support is measured from the nearest observation. A bounded parameter is mapped to its range,
    and the others are on the log scale, unless they may be negative.

    If the data are consistent with a spread of 0, the likelihood has no maximum. All but the location are then `held`
    near typical values by a stronger penalty. If every exact or interval-censored row is truncated, the likelihood
    levels off far from the data, so the fit ignores the truncation.
    """

    def __init__(
        self, family: Family, plot: ProbabilityPlot, known: Mapping[str, float], dimensions: Mapping[str, float | None]
    ) -> None:
        self.family, self.plot, self.known = family, plot, known
        self.names = [name for name in family.parameters if name not in known]
        self.unit = float(np.average(np.abs(plot.x), weights=plot.weight)) or 1.0
        self.dimensions = {name: dimensions[name] or 0.0 for name in self.names}
        self.anchor = plot.anchor(log=family.positive)
        self.limits = family.limits(plot.rows)
        self.between_bounds = [name for name, ends in family.bounds.items() if np.isfinite(ends).all()]
        self.all_truncated = _all_truncated(plot.rows)
        self.rows = plot.rows.untruncated() if self.all_truncated else plot.rows
        may_collapse = plot.rows.consistent_with_point_mass and len(self.names) > 1
        solvable = [each for each in family.reparameterisations if each.parameters[0] in self.names]
        if may_collapse:  # a parameter with no unit may be the spread itself
            solvable.sort(key=lambda each: not self.dimensions[each.parameters[0]])
        self.reparameterisation = next(iter(solvable), None)
        self.location = self.reparameterisation.parameters[0] if self.reparameterisation else None
        self.is_location = np.array([name == self.location for name in self.names], bool)
        has_free_end = any(name in self.limits for name in self.names)  # which can take the location's place
        self.held = may_collapse & (has_free_end | ~self.is_location)
        # Each tied failure pulls the spread toward 0, so the penalty tightens with their number.
        has_ties = plot.rows.count("failed") > 1
        self._held_within = min(_HELD, np.sqrt(3 / plot.weight.sum())) if has_ties else _HELD

    def _value(self, name: str, w: Array) -> Array:
        """Map one coordinate, other than the location's, to its parameter."""
        if name in self.limits:
            low, high = self.limits[name]
            if np.isfinite([low, high]).all():
                return low + (high - low) * special.expit(w)
            return low + self.plot.reach * np.exp(w) if high == np.inf else high - self.plot.reach * np.exp(w)
        if name in self.family.bounds:
            return within(*self.family.bounds[name], w)
        size = self.unit ** self.dimensions[name]
        return size * (w if name in self.family.real else np.exp(w))

    def parameters(self, w: np.ndarray) -> tuple[dict[str, Array], Array]:
        """Return all the parameters at `w`. Also return the location by itself, as a logarithm if it is positive."""
        axes = dict(zip(self.names, np.moveaxis(w, -1, 0), strict=True))
        values = dict(self.known) | {name: self._value(name, w) for name, w in axes.items() if name != self.location}
        if not (self.reparameterisation and self.location):
            return values, None
        (v,), _ = self.reparameterisation.inverse([axes[self.location]], values, self.anchor)
        return values | {self.location: v if self.location in self.family.real else np.exp(v)}, v

    def log_density(self, w: np.ndarray, _: object = None) -> np.ndarray:
        """Return the penalised log-likelihood. The second argument is the index that `maximise` passes."""
        likelihood = log_likelihood(self.family, reduced(self.rows), self.parameters(w)[0])
        # The likelihood can be unbounded as an end of the support nears the data. This Jacobian term offsets that.
        # It also keeps a parameter off its bounds, where a search could not start.
        log_jacobian = -np.logaddexp(w, -w)[..., np.isin(self.names, [*self.limits, *self.between_bounds])].sum(axis=-1)
        penalty = np.where(self.held, (3 * w / self._held_within) ** 2 / 2, cauchy_penalty(w)).sum(axis=-1)
        return np.nan_to_num(likelihood, nan=-np.inf, posinf=-np.inf, neginf=-np.inf) + log_jacobian - penalty

    def _residuals(self, w: np.ndarray) -> np.ndarray:
        """Return the distances from the probability plot, which stay nearly linear where the likelihood underflows."""
        shown = slice(None, None, 1 + self.plot.x.size // _PLOTTED)
        t = self.family.log_cumulative_hazard(self.plot.x[shown], self.parameters(w[..., None, :])[0])
        gaps = np.nan_to_num(t - self.plot.t[shown], nan=_FARTHEST_GAP, posinf=_FARTHEST_GAP, neginf=-_FARTHEST_GAP)
        slight_penalty = 0.1 * np.arcsinh(w / _PENALTY_SCALE)
        return np.concatenate([np.arcsinh(gaps / _BEND) * _BEND, slight_penalty], axis=-1)

    @cached_property
    @np.errstate(all="ignore")
    def peak(self) -> Peak:
        """The best fit. Newton's method starts from least-squares fits to the plot, and from the best random point."""
        from scipy import optimize

        widths = np.geomspace(*_SCATTER, _RANDOM_STARTS)[:, None]
        starts = np.random.default_rng(0).normal(size=(_RANDOM_STARTS, len(self.names))) * widths
        starts[::2, self.is_location] = np.average(self.plot.t, weights=self.plot.weight)
        nearest = np.argsort((self._residuals(starts) ** 2).sum(axis=-1))[: 1 if self.reparameterisation else 3]
        on_plot = [
            optimize.leastsq(self._residuals, w, maxfev=400, ftol=1e-3, full_output=True)[0] for w in starts[nearest]
        ]
        likeliest = starts[self.log_density(starts).argmax()]
        peak = maximise(self.log_density, np.array([*on_plot, likeliest]), iterations=60, tolerance=1e-7)
        return peak.take(peak.value.argmax(keepdims=True))

    @cached_property
    def location_slopes(self) -> np.ndarray:
        """The gradient of the location (of its logarithm, if it is positive) in the coordinates, at the peak."""
        centre = self.peak.point[0]
        either_side = (centre + np.outer([-_STEP, _STEP], axis) for axis in np.eye(centre.size))
        return np.array([np.diff(self.parameters(points)[1])[0] * (0.5 / _STEP) for points in either_side])

    def estimate(self, name: str, widths: np.ndarray) -> tuple[float, float]:
        """Return a parameter's estimate and its standard deviation, given those of the coordinates in `widths`.

        Both are on the log scale if the parameter is positive.
        """
        values, location = self.parameters(self.peak.point[0])
        if name == self.location:
            return float(location), float(np.linalg.norm(self.location_slopes * widths))
        width = widths[self.names.index(name)]
        if name in self.family.real and name in self.family.bounds:
            distance = np.abs(np.subtract(self.family.bounds[name], values[name])).min()
            return float(values[name]), width * max(distance, 1.0)
        if name in self.family.real:
            return float(values[name]), width * self.unit ** self.dimensions[name]
        return float(np.log(values[name])), width

    def start(self, name: str) -> Start:
        """Return a parameter's starting value for later searches."""
        return Start(*self.estimate(name, np.full(len(self.names), _PENALTY_SCALE)))


def _all_truncated(rows: Rows) -> bool:
    """Tell whether the sample is truncated, and so is each of its exact and interval-censored rows."""
    measured = (group for status, group in rows if status in ("failed", "interval"))
    return rows.truncated and all(np.isfinite(group.window).any(axis=0).all() for group in measured)


def cauchy_penalty(w: Array) -> Array:
    """Return a heavy-tailed penalty on each coordinate, which barely resists data that call for a distant value."""
    return np.log1p((w / _PENALTY_SCALE) ** 2) / 2


# Default priors from the fit.

_OPEN_WIDTH = 2.5  # the prior sd of a parameter that the data do not determine, in the rough fit's coordinates
_WIDENING = 10.0  # the prior sd of a parameter that they do determine, in standard errors
_PASS_FAIL = (1.5, 3.0)  # the same two for pass-or-fail data, where wider priors favour a nearly flat response curve
_ORDINARY_POWER = Guess(Start(0.0), DefaultPrior(0.0, 1.25))
_CLEAR_FALL = 8.0  # a decisive fall in the log-likelihood: that at four standard errors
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
    """Return the standard deviation of each prior, in the rough fit's coordinates.

    Most are a fixed width. A multiple of the standard error replaces that if it is wider, and the profile likelihood
    shows that the data determine the parameter.
    """
    errors = np.sqrt(np.diag(covariance))
    open_width, widening = _PASS_FAIL if fit.rows.pass_fail else (_OPEN_WIDTH, _WIDENING)
    widths = np.where(fit.held, firm_width(fit.plot), np.where(fit.is_location, _OPEN_WIDTH, open_width))
    for axis in np.flatnonzero((widening * errors > open_width) & ~fit.held).tolist():
        three_errors_off = fit.peak.point + np.outer([-3, 3], covariance[axis]) / errors[axis]
        if fit.names[axis] not in (fit.location, *fit.limits, *fit.between_bounds) and _is_determined(
            fit, axis, three_errors_off
        ):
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
