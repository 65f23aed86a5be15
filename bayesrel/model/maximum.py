"""Maximum likelihood, for one data set or for many replicates at once."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesrel.errors import NotApplicableError
from bayesrel.families.base import Values
from bayesrel.model import StressStrength
from bayesrel.model.conjugate import pair_of
from bayesrel.model.coordinates import Coordinates
from bayesrel.model.ends import free_ends, is_infinite_at
from bayesrel.model.factors.censored import Censored
from bayesrel.model.sides import Side
from bayesrel.numerics import Array
from bayesrel.numerics.newton import Peak, maximise, unstranded
from bayesrel.reliability.chances import Chances
from bayesrel.reliability.systems import System
from bayesrel.rows.totals import Totals
from bayesrel.rows.weighted import Rows

_STEP = 1e-3  # in standard errors
_HIGHER = 1e-3  # in the log-likelihood
_LEVEL = 0.04  # the curvature of a standard error of 5 in a logarithm
_STILL = 0.05  # in R's log odds, for a step of 1 along a level direction
_OVERFLOWING = 1e290
_FAR_STARTS = (-5, 5)  # in a coordinate


@dataclass(frozen=True)
class Maximum:
    """The maximum of the likelihood for each replicate; `peak.converged` says where there is one."""

    model: StressStrength
    space: Coordinates
    peak: Peak
    only_local: np.ndarray | bool = False
    """Whether the likelihood is higher in a limit that lies outside the family."""

    @property
    def values(self) -> dict[str, np.ndarray]:
        """The parameters."""
        return self.space.values(self.peak.point)

    @property
    def first(self) -> dict[str, float]:
        """The parameters of the first replicate, which for a model's own samples is the only one."""
        return {name: value[0] for name, value in self.values.items()}

    @cached_property
    def chances(self) -> Chances:
        """R and the failure probability."""
        return self.model.structure.chances(self.values)

    @property
    def first_chances(self) -> Chances:
        """Those of the first replicate."""
        return Chances(*(chance[0] for chance in self.chances))

    @cached_property
    def gradient(self) -> np.ndarray:
        """The slope of R's log odds along each column of `peak.root`, whose length is their standard error."""
        moves = _STEP * np.moveaxis(self.peak.root, -1, 0)
        up, down = self.model.structure.chances(
            self.space.values(self.peak.point + np.array([moves, -moves]))
        ).log_odds()
        return (up - down).T / (2 * _STEP)

    def standard_errors(self) -> dict[str, float]:
        """Return those of the first replicate's parameters, from the observed information."""
        moves = _STEP * self.peak.root[0].T
        values = self.space.values(self.peak.point[0] + np.array([moves, -moves]))
        return {name: float(np.linalg.norm(up - down) / (2 * _STEP)) for name, (up, down) in values.items()}

    @property
    def nearly_level(self) -> np.ndarray:
        """Whether the likelihood is so flat in some direction that the standard error is unreliable."""
        return self.peak.curvature.min(axis=-1) < _LEVEL

    @property
    def unsettled(self) -> np.ndarray:
        """Whether R varies along a direction in which the likelihood is flat, so that R has no MLE."""
        moving = np.zeros(self.peak.value.size, bool)
        level = self.peak.flat.any(axis=-1)
        if level.any():
            further = self.peak.point[level] + np.moveaxis(self.peak.axes * self.peak.flat[:, None], -1, 0)[:, level]
            there = self.model.structure.chances(self.space.take(level).values(further))
            change = there.log_odds() - self.chances.log_odds()[level]
            moving[level] = (np.abs(change) > _STILL).any(axis=0)
        return moving

    @property
    def log_odds_se(self) -> np.ndarray:
        """The delta-method standard error of R's log odds."""
        return np.linalg.norm(self.gradient, axis=-1)


class _PairMaximum(Maximum):
    """The maximum in the conjugate case, where R's log odds are the difference of the log multipliers."""

    @cached_property
    @np.errstate(divide="ignore")
    def gradient(self) -> np.ndarray:
        """The slope of R's log odds along each column of `peak.root`."""
        pair = pair_of(self.model)
        slopes = np.multiply(pair.ordered(-1, 1), [totals.exponent for totals in pair.totals])
        return slopes / np.sqrt(self.peak.curvature)


@np.errstate(all="ignore")
def log_likelihood(space: Coordinates, points: np.ndarray, replicates: Sequence[Rows] | None = None) -> Array:
    """Return the log-likelihood at points, of the model's own samples or of replicates of them."""
    values = space.values(points)
    if not replicates:
        return space.log_likelihood(values)
    return sum(Censored(side, rows).log_density(values) for side, rows in zip(space.sides, replicates, strict=True))


@np.errstate(all="ignore")
def from_totals(model: StressStrength, totals: Sequence[Totals]) -> Maximum:
    """Maximise in closed form, given sufficient statistics for each free parameter in turn."""
    space = model.density.coordinates(reparameterised=False, bounded=False)
    # Without reparameterisations, each coordinate is the logarithm of its parameter.
    point = np.vstack([each.log_maximiser() for each in totals]).T
    information = np.vstack([each.failures * each.exponent**2 for each in totals]).T
    count, size = point.shape
    axes = np.broadcast_to(np.eye(size), (count, size, size))
    exists = np.isfinite(point).all(axis=-1)
    point[~exists] = 0
    peak = Peak(point, np.zeros(count), information, axes, exists)
    with suppress(NotApplicableError):
        if pair_of(model).system == System():
            return _PairMaximum(model, space, peak)
    return Maximum(model, space, peak)


@np.errstate(all="ignore")
def find(model: StressStrength, replicates: Sequence[Rows] | None = None, start: Values | None = None) -> Maximum:
    """Maximise the likelihood of the model's samples, or of replicates given as rows for each tested side."""
    rows = replicates or [side.rows for side in model.structure.tested]
    fitted = [(side, part) for side, part in zip(model.structure.tested, rows, strict=True) if side.free]
    totals = list(filter(None, (side.totals_of(part) for side, part in fitted)))
    if len(totals) == len(fitted) == len(model.parameters) and not (model.restrict or model.density.features):
        return from_totals(model, totals)
    return search(model, replicates, start)


@np.errstate(all="ignore")
def search(model: StressStrength, replicates: Sequence[Rows] | None = None, start: Values | None = None) -> Maximum:
    """Maximise by Newton's method, from the parameters `start` or else from the probability plot."""
    space = model.density.coordinates(bounded=False)
    rows = replicates or [side.rows for side in model.structure.tested]
    fitted = [(side, part) for side, part in zip(model.structure.tested, rows, strict=True) if side.free]
    guessed = space.starts(priors=False)
    space = space.for_replicates(replicates) if replicates else space
    first = guessed if start is None else space.enter(start)

    def objective(points: np.ndarray, index: np.ndarray) -> np.ndarray:
        return log_likelihood(space.take(index), points, replicates and [part.take(index) for part in replicates])

    shape = np.size(rows[0].failures), len(space.names)

    def highest() -> tuple[Peak, np.ndarray]:
        found = nearest = maximise(objective, unstranded(objective, np.broadcast_to(first, shape)))
        for other in other_starts(space, first):
            found = found.or_higher(maximise(objective, np.broadcast_to(other, shape)))
        limits_belong = any(side.family.has_its_limits for side in space.sides)
        only_local = nearest.interior & ~found.interior & (not limits_belong)
        return found.replaced(only_local, nearest), only_local

    peak, only_local = highest()
    if not replicates and space.make_exact_if_off(peak):
        peak, only_local = highest()
    values = space.values(peak.point)
    peak.converged[_endless(model, fitted, values)] = False
    for side, part in fitted:
        only_local = only_local | _limit_is_higher(model, side, part, values)
    return Maximum(model, space, peak, only_local)


def _limit_is_higher(model: StressStrength, side: Side, rows: Rows, values: Values) -> Array:
    """Tell where a limiting case of the family, such as Burr XII's Weibull, fits better than `values` do."""
    limit = None if side.effects else side.family.near_limit(rows, side.known)
    if limit is None or any(len(model.parameters[name].sides) > 1 for name in side.free.values()):
        return False
    there = {name: limit[own] for own, name in side.free.items()}
    likelihood = Censored(side, rows)
    return likelihood.log_density(there) > likelihood.log_density(values) + _HIGHER


def _endless(model: StressStrength, fitted: Sequence[tuple[Side, Rows]], values: Values) -> np.ndarray:
    """Tell which replicates have no finite maximum, so that only rounding or overflow stopped their search."""
    spikes = [part.allow_no_spread & (len(side.free) > 1) for side, part in fitted]
    overflows = np.abs(list(values.values())).max(axis=0) > _OVERFLOWING
    endless = overflows | np.all(spikes, axis=0)
    for (side, part), spike in zip(fitted, spikes, strict=True):
        unshared = [name for name in side.free.values() if len(model.parameters[name].sides) == 1]
        if unshared:
            endless = endless | (part.failures == 0) | (part.count("left") == part.count())
        if len(unshared) > 1:
            endless = endless | spike
        for own in free_ends(side):
            endless = endless | is_infinite_at(side, own, side.parameters(values))
    return np.atleast_1d(endless)


def other_starts(space: Coordinates, first: np.ndarray) -> list[np.ndarray]:
    """Return starts far along each coordinate, for a family whose likelihood can have several peaks."""
    sides = [side for side in space.sides if side.family.several_peaks and len(side.free) > 1]
    axes = np.eye(len(space.names))[[any(name in side.free.values() for side in sides) for name in space.names]]
    return [first + distance * axis for axis in axes for distance in _FAR_STARTS]
