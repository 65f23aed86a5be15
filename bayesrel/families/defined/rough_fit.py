"""A penalised maximum-likelihood fit of a family of which only the formula is known."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy import special

from bayesrel.families.base import Family
from bayesrel.families.guess import Start
from bayesrel.families.likelihood import log_likelihood
from bayesrel.numerics import Array
from bayesrel.numerics.newton import Peak, maximise
from bayesrel.rows.probability_plot import ProbabilityPlot
from bayesrel.rows.reduction import reduced
from bayesrel.rows.weighted import Rows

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
    for it. An end of the support is measured from the nearest observation. The other parameters are on the log scale,
    unless they may be negative.

    If the data are consistent with a spread of 0, the likelihood has no maximum. All but the location are then `held`
    near typical values by a stronger penalty. If every measured row is truncated, the likelihood levels off far from
    the data, so the fit ignores the truncation.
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
        self.all_truncated = _all_truncated(plot.rows)
        self.rows = plot.rows.untruncated() if self.all_truncated else plot.rows
        may_collapse = plot.rows.allow_no_spread and len(self.names) > 1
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
        log_jacobian = -np.logaddexp(w, -w)[..., np.isin(self.names, list(self.limits))].sum(axis=-1)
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
        """Return a parameter's estimate, and the coordinates' `widths` converted to its scale: logs if positive."""
        values, location = self.parameters(self.peak.point[0])
        if name == self.location:
            return float(location), float(np.linalg.norm(self.location_slopes * widths))
        width = widths[self.names.index(name)]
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
