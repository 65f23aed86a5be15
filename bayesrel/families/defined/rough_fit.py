"""Default priors for a family about which nothing is known but its formula."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy import special

from bayesrel.families.base import Family
from bayesrel.families.likelihood import log_likelihood
from bayesrel.numerics import Array
from bayesrel.numerics.newton import Peak, maximise
from bayesrel.rows.probability_plot import Guess, ProbabilityPlot
from bayesrel.rows.reduction import reduced
from bayesrel.rows.weighted import Rows

_SLACK = 2.5  # the width of a prior on a parameter that the data leave open
_WIDENING = 10.0  # and of one that they determine, in standard errors
_PASS_FAIL = (1.5, 3.0)  # the same two for pass-or-fail data, where wider priors leave a curve that is nearly level
_ORDINARY_POWER = Guess(0.0, 1.25)
_INSISTS = 8.0  # a gain in log-likelihood that shows a power to be far from 1
_PLOTTED = 40  # points of the probability plot that a search reads
_FAR = 12.0  # in the coordinate that holds the formula's value amid the data
_WIDEST_LOG = 520.0  # a plateau that ends here dies away within what a float holds


class RoughFit:
    """A search for the free parameters, in coordinates `w` that do not depend on the data's unit.

    One parameter, the `location`, is replaced by the formula's value amid the data, if the family can solve for it.
    An end of the support is measured from the nearest value. The others are in logarithms, unless they may be negative.
    Where the rows allow a spread of 0, the likelihood rises toward that for ever. All but the location are then `held`
    near ordinary values, and get firm priors. Where every measured row is truncated, the likelihood levels off far from
    the data, and a flat prior would put the posterior there. The fit then ignores the truncation, and no prior is flat.
    Nor is one for pass-or-fail data, whose likelihood levels off as the spread grows.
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
        spike = plot.rows.allow_no_spread and len(self.names) > 1
        solvable = [each for each in family.reparameterisations if each.parameters[0] in self.names]
        if spike:  # a parameter with no unit may be the spread itself
            solvable.sort(key=lambda each: not self.dimensions[each.parameters[0]])
        self.solved = next(iter(solvable), None)
        self.location = self.solved and self.solved.parameters[0]
        self.is_location = np.array([name == self.location for name in self.names], bool)
        has_free_end = any(name in self.limits for name in self.names)  # which can take the location's place
        self.held = spike & (has_free_end | ~self.is_location)

    def _plain(self, name: str, w: Array) -> Array:
        if name in self.limits:
            low, high = self.limits[name]
            if np.isfinite([low, high]).all():
                return low + (high - low) * special.expit(w)
            return low + self.plot.reach * np.exp(w) if high == np.inf else high - self.plot.reach * np.exp(w)
        size = self.unit ** self.dimensions[name]
        return size * (w if name in self.family.real else np.exp(w))

    def _parameters(self, w: np.ndarray) -> tuple[dict[str, Array], Array]:
        """Return all the parameters, and the location again on its prior's scale, where that cannot overflow."""
        axes = dict(zip(self.names, np.moveaxis(w, -1, 0), strict=True))
        values = dict(self.known) | {name: self._plain(name, w) for name, w in axes.items() if name != self.location}
        if not (self.solved and self.location):
            return values, None
        (v,), _ = self.solved.leave([axes[self.location]], values, self.anchor)
        return values | {self.location: v if self.location in self.family.real else np.exp(v)}, v

    def _height(self, w: np.ndarray, _: object = None) -> np.ndarray:
        """The log-likelihood, with a pull toward the origin that fades where the data insist on going far."""
        height = log_likelihood(self.family, reduced(self.rows), self._parameters(w)[0])
        # The likelihood can grow without limit as an end nears the data, but the room for that shrinks faster.
        room = -np.logaddexp(w, -w)[..., np.isin(self.names, list(self.limits))].sum(axis=-1)
        pull = np.where(self.held, (3 * w / self.plot.firm_width) ** 2 / 2, _pull(w)).sum(axis=-1)
        return np.nan_to_num(height, nan=-np.inf, posinf=-np.inf, neginf=-np.inf) + room - pull

    def _residuals(self, w: np.ndarray) -> np.ndarray:
        """Distances from the probability plot, which are nearly linear even where the likelihood underflows."""
        shown = slice(None, None, 1 + self.plot.x.size // _PLOTTED)
        t = self.family.log_cumulative_hazard(self.plot.x[shown], self._parameters(w[..., None, :])[0])
        gaps = np.arcsinh(np.nan_to_num(t - self.plot.t[shown], nan=1e4, posinf=1e4, neginf=-1e4) / 10) * 10
        return np.concatenate([gaps, 0.1 * np.arcsinh(w / _SLACK)], axis=-1)

    @cached_property
    @np.errstate(all="ignore")
    def peak(self) -> Peak:
        """The best fit."""
        from scipy import optimize

        starts = np.random.default_rng(0).normal(size=(512, len(self.names))) * np.geomspace(0.1, 12, 512)[:, None]
        starts[::2, self.is_location] = np.average(self.plot.t, weights=self.plot.weight)
        nearest = np.argsort((self._residuals(starts) ** 2).sum(axis=-1))[: 1 if self.solved else 3]
        on_plot = [
            optimize.leastsq(self._residuals, w, maxfev=400, ftol=1e-3, full_output=True)[0] for w in starts[nearest]
        ]
        peak = maximise(self._height, np.array([*on_plot, starts[self._height(starts).argmax()]]), 60, 1e-7)
        return peak.take(peak.value.argmax(keepdims=True))

    def _is_determined(self, peak: Peak, axis: int, points: np.ndarray) -> bool:
        """Tell whether the likelihood has fallen at two values of a parameter, however the others follow it."""

        def along(rest: np.ndarray, index: np.ndarray) -> np.ndarray:
            held = np.broadcast_to(points[index, axis, None], (*rest.shape[:-1], 1))
            return self._height(np.concatenate([rest[..., :axis], held, rest[..., axis:]], axis=-1))

        rest = np.delete(points, axis, axis=1)
        heights = maximise(along, rest, 25, 1e-2).value if rest.size else self._height(points)
        return bool((peak.value - heights - _pull(points[:, axis]) + _pull(peak.point[:, axis])).min() > 1)

    def _location_guess(self, peak: Peak, covariance: np.ndarray, widths: np.ndarray) -> Guess:
        """Make the location's prior flat over all that the others can ask of it, if the data bound it on both sides.

        A flat prior is the same in any unit, even where the change of unit involves other parameters.
        """
        centre, errors = peak.point[0], np.sqrt(np.diag(covariance))
        value = float(self._parameters(centre)[1])
        far, further = (
            self._height(centre + np.outer([-1, 1], reach * self.is_location)) for reach in (_FAR, 2 * _FAR)
        )
        bounded = (far < peak.value - 8).all() and (further <= far - 8).all()
        if bounded and not (self.held.any() or self.all_truncated or self.rows.pass_fail):
            reach = np.where(self.is_location, _FAR + 5 * errors, np.minimum(1.5 + 6 * errors, 3 * widths))
            corners = self._parameters(centre + reach * list(itertools.product((-1, 0, 1), repeat=centre.size)))[1]
            ends = np.nanmin(corners), np.nanmax(corners)
            low, high = ends if self.location in self.family.real else np.clip(ends, -_WIDEST_LOG, _WIDEST_LOG)
            span = (float(low), float(high)) if low < high else None
        else:
            span = None
        slopes = [
            np.diff(self._parameters(centre + np.outer([-5e-4, 5e-4], axis))[1])[0] * 1e3
            for axis in np.eye(centre.size)
        ]
        return Guess(
            value, float(np.linalg.norm(slopes * widths)), span=span, error=float(np.sqrt(slopes @ covariance @ slopes))
        )

    @np.errstate(all="ignore")
    def guesses(self) -> dict[str, Guess]:
        """Centre each prior on the fit. Where the data determine a parameter, make it flat over all that they allow."""
        if not self.names:
            return {}
        peak = self.peak
        covariance = (peak.axes[0] / np.maximum(np.abs(peak.curvature[0]), 1e-5)) @ peak.axes[0].T
        errors = np.sqrt(np.diag(covariance))
        slack, widening = _PASS_FAIL if self.rows.pass_fail else (_SLACK, _WIDENING)
        widths = np.where(self.held, self.plot.firm_width, np.where(self.is_location, _SLACK, slack))
        for axis in np.flatnonzero((widening * errors > slack) & ~self.held).tolist():
            either_side = peak.point + np.outer([-3, 3], covariance[axis]) / errors[axis]
            if self.names[axis] not in (self.location, *self.limits) and self._is_determined(peak, axis, either_side):
                widths[axis] = widening * errors[axis]
        if self.all_truncated and not self.held.any():  # the unseen units can lie well to one side of the fit
            widths[self.is_location] = 2 * _SLACK
        values, found = self._parameters(peak.point[0])[0], {}
        for name, width in zip(self.names, widths, strict=True):
            if name == self.location:
                found[name] = self._location_guess(peak, covariance, widths)
            elif name in self.family.real:
                found[name] = Guess(float(values[name]), width * self.unit ** self.dimensions[name])
            else:
                found[name] = Guess(float(np.log(values[name])), width)
        return found


def _all_truncated(rows: Rows) -> bool:
    """Tell whether there is truncation, and no row without it that is bounded on both sides."""
    measured = (group for status, group in rows if status in ("failed", "interval"))
    return rows.truncated and all(np.isfinite(group.window).any(axis=0).all() for group in measured)


def _pull(w: Array) -> Array:
    return np.log1p((w / _SLACK) ** 2) / 2


def default_guesses(
    family: Family, plot: ProbabilityPlot, known: Mapping[str, float], dimensions: Mapping[str, float | None]
) -> dict[str, Guess]:
    """Return the guesses of a rough fit.

    A power that only generalises a family of two or more parameters is seldom determined, and its best fit is then some
    degenerate limit. Unless the data insist on that, the guesses are those of the simpler family, and a power near 1.
    """
    whole, power = RoughFit(family, plot, known, dimensions), family.power and family.power.parameter
    has_scale = any(dimensions[name] for name in whole.names)
    if power and len(whole.names) > 2 and power in whole.names and dimensions[power] == 0 and has_scale:
        simpler = RoughFit(family, plot, {**known, power: 1.0}, dimensions)
        if whole.peak.value[0] < simpler.peak.value[0] + _INSISTS:
            return simpler.guesses() | {power: _ORDINARY_POWER}
    return whole.guesses()
