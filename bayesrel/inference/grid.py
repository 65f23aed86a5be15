"""Deterministic quadrature over a posterior of up to four parameters.

`Grid` places nodes that follow the posterior's ridge. `integrate_posterior` turns them into the posterior of R,
or of another quantity, with an estimate of its error.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrel.errors import NotApplicableError
from bayesrel.families.known import FIXED
from bayesrel.model import StressStrength
from bayesrel.model.coordinates import Coordinates
from bayesrel.model.quantities import Quantity, R
from bayesrel.model.sides import Side
from bayesrel.model.stack import Stack
from bayesrel.numerics.newton import maximise
from bayesrel.reliability.chances import Amount, Chances
from bayesrel.reliability.distributions import GridDistribution
from bayesrel.reliability.interference import every_pair

POINTS_PER_AXIS = {1: 1201, 2: 201, 3: 61, 4: 31}
"""The nodes on each axis of a grid that is used by itself, by the number of free parameters."""
_NEGLIGIBLE = 1e-10  # a share of the posterior
_BEND = 3.0  # axes are sinh(t / _BEND) for evenly spaced t: fine at the mode, and long in the tails
_COARSE_AXIS = np.linspace(-12, 12, 25)
_FIRST_REACH = 6  # slices up to this |t| are searched together, and further ones one at a time
_SHARP = 3.0  # a ridge that bends by more than this many of its widths in a step cannot be interpolated


def _stretched(t: np.ndarray) -> np.ndarray:
    """Map evenly spaced `t` to distances from the mode, in standard deviations."""
    return _BEND * np.sinh(t / _BEND)


class GridPoints(NamedTuple):
    """The nodes of a grid, with weights that sum to 1.

    `spacing` is the step between nodes near the mode, in standard deviations. `lost` estimates the share of the
    posterior that lies beyond the edges or at another mode.
    """

    values: dict[str, np.ndarray]
    weights: np.ndarray
    spacing: float
    lost: float


class _Ridge(NamedTuple):
    """The conditional mode, covariance root and log mass of the other coordinates, at each `t` on the first axis."""

    t: np.ndarray
    centre: np.ndarray
    root: np.ndarray
    log_mass: np.ndarray

    def joined(self, other: _Ridge) -> _Ridge:
        """Add slices, which replace any at the same `t`."""
        order = np.unique(np.append(other.t, self.t), return_index=True)[1]
        return _Ridge(*(np.concatenate(columns)[order] for columns in zip(other, self, strict=True)))

    def bends_sharply(self) -> bool:
        """Tell whether straight lines between the slices would miss the ridge where it has mass."""
        steps = np.diff(_stretched(self.t))[:, None]
        turns = np.abs(np.diff(np.diff(self.centre, axis=0) / steps, axis=0)) * steps[1:]
        widths = np.diagonal(self.root[1:-1], axis1=1, axis2=2)
        matters = self.log_mass[1:-1] > self.log_mass.max() + np.log(_NEGLIGIBLE) / 2
        return bool((turns > _SHARP * widths)[matters].any())

    def at(self, t: np.ndarray) -> _Ridge:
        """Interpolate the ridge to other values of `t`."""
        z, known = _stretched(t), _stretched(self.t)
        after = np.clip(np.searchsorted(known, z), 1, known.size - 1)
        share = (z - known[after - 1]) / (known[after] - known[after - 1])
        centre = self.centre[after - 1] + share[:, None] * (self.centre[after] - self.centre[after - 1])
        share = np.clip(share, 0, 1)[:, None, None]
        root = (1 - share) * self.root[after - 1] + share * self.root[after]
        return _Ridge(t, centre, root, np.interp(t, self.t, self.log_mass))


class Grid:
    """A grid over the posterior of a group of sides that is independent of the rest.

    The first axis is whitened at the mode. Each slice across it is centred and whitened by itself,
    so a ridge that bends or narrows stays on the grid.
    """

    def __init__(self, model: StressStrength, sides: Sequence[Side], reparameterised: bool) -> None:
        parameters, factors = model.density.part_for(sides)
        # Given the spread, a location's posterior has one peak, so locations go across the ridge and not along it.
        locations = {side.location for side in sides}
        names = sorted(parameters, key=lambda name: (len(model.parameters[name].sides) == 1, name in locations))
        parameters = {name: model.parameters[name] for name in names}
        whole = reparameterised and names == list(model.parameters)
        self.space = model.density.space if whole else Coordinates(parameters, factors, reparameterised)
        _require_possible(self.space.mode().value[0])
        peak, (self._elsewhere,) = Stack([self.space]).modes
        self._mode, self._root = peak.point[0], peak.cholesky()[0]
        # Shared parameters come first. Given them the sides are independent, so each side's
        # likelihood needs only their axes and its own.
        owners = [
            set(sides if model.density.sides_are_tied or model.density.features else p.sides)
            for p in parameters.values()
        ]
        self._reads = [[j for j in range(1, i + 1) if owners[j] >= owners[i]] for i in range(1, len(owners))]
        self._ridge = self._follow()
        axes = [self._ridge.t, *[_COARSE_AXIS] * len(self._reads)]
        marginals = _marginals(self._tensor(self._ridge, axes[1:])[1])
        kept = [axis[mass > _NEGLIGIBLE] for axis, mass in zip(axes, marginals, strict=True)]
        self._limits = [(axis[0] - 0.6, axis[-1] + 0.6) for axis in kept]
        self._points: dict[int, GridPoints] = {}

    def _first(self, t: np.ndarray) -> np.ndarray:
        return self._mode[0] + self._root[0, 0] * _stretched(t)

    def _climb(self, t: np.ndarray, start: np.ndarray) -> _Ridge:
        """Find the conditional mode at each `t` on the first axis."""
        first = self._first(t)

        def log_density(rest: np.ndarray, index: np.ndarray) -> np.ndarray:
            return self.space.log_posterior([first[index], *np.moveaxis(rest, -1, 0)])

        peak = maximise(log_density, start, iterations=40, tolerance=0.02)
        root = peak.cholesky()
        log_width = np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)
        return _Ridge(t, peak.point, root, peak.value + log_width + np.abs(t) / _BEND)

    def _follow(self) -> _Ridge:
        """Trace the ridge along the first axis, each way, until the mass is negligible."""
        if not self._reads:
            return _Ridge(
                _COARSE_AXIS,
                np.zeros((_COARSE_AXIS.size, 0)),
                np.zeros((_COARSE_AXIS.size, 0, 0)),
                np.zeros(_COARSE_AXIS.size),
            )
        t = _COARSE_AXIS[np.abs(_COARSE_AXIS) <= _FIRST_REACH]
        ridge = self._climb(t, self._mode[1:] + np.outer(_stretched(t), self._root[1:, 0]))
        tried: set[float] = set()
        while True:
            # The slice beyond each end is searched from its neighbours, in case a first search began off the ridge.
            (held,) = np.nonzero(ridge.log_mass >= ridge.log_mass.max() + np.log(_NEGLIGIBLE) - 3)
            ends = [(i, way) for i, way in ((held[0], -1), (held[-1], 1)) if abs(ridge.t[i] + way) <= _COARSE_AXIS[-1]]
            ends = [(i, way) for i, way in ends if ridge.t[i] + way not in tried]
            if not ends:
                return ridge
            last, ways = np.transpose(ends)
            before = np.clip(last - ways, 0, ridge.t.size - 1)
            tried.update(ridge.t[last] + ways)
            ridge = ridge.joined(self._climb(ridge.t[last] + ways, 2 * ridge.centre[last] - ridge.centre[before]))

    def _tensor(self, ridge: _Ridge, across: Sequence[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
        """Return the coordinates and weights of the ridge's slices, each with these axes across it."""
        mesh = np.ix_(ridge.t, *across)
        point = [self._first(mesh[0])]
        log_weight = sum(np.log(np.cosh(t / _BEND)) for t in mesh)
        for i, reads in enumerate(self._reads):
            centre, *row = (column.reshape(mesh[0].shape) for column in (ridge.centre[:, i], *ridge.root[:, i].T))
            point.append(centre + sum(row[j - 1] * _stretched(mesh[j]) for j in reads))
            log_weight = log_weight + np.log(row[i])
        log_weight = log_weight + self.space.log_posterior(point)
        _require_possible(log_weight.max())
        return point, special.softmax(log_weight)

    def points(self, count: int) -> GridPoints:
        """Return a grid with `count` nodes on each axis, without those of negligible weight."""
        if count not in self._points:
            self._points[count] = self._new_points(count)
        return self._points[count]

    def _new_points(self, count: int) -> GridPoints:
        first, *across = (np.linspace(*ends, count) for ends in self._limits)
        ridge = self._ridge.at(first)
        if self._ridge.bends_sharply():
            ridge = self._climb(first, ridge.centre)
        point, weights = self._tensor(ridge, across)
        keep = weights > _NEGLIGIBLE / count
        values = self.space.inverse([np.broadcast_to(u, keep.shape)[keep] for u in point])[0]
        spacing = np.ptp(self._limits, axis=1).mean() / (count - 1)
        at_edges = sum(mass[0] + mass[-1] for mass in _marginals(weights))
        return GridPoints(
            values, weights[keep] / weights[keep].sum(), spacing, 10 * at_edges / spacing + self._elsewhere
        )


def _require_possible(log_density: float) -> None:
    if not np.isfinite(log_density):
        raise NotApplicableError("no parameter values were found at which the data are possible")


def _marginals(weights: np.ndarray) -> list[np.ndarray]:
    """Return the marginal weights along each axis."""
    return [np.moveaxis(weights, axis, 0).reshape(size, -1).sum(axis=1) for axis, size in enumerate(weights.shape)]


# The posterior of a quantity, and its error

_POINTS = {1: 801, 2: 101, 3: 41, 4: 27}  # on each axis, by the number of free parameters
_KERNELS = {1: 1.2, 2: 0.9, 3: 0.65, 4: 0.65}  # smoothing widths, in grid steps: more axes need less smoothing
_MOST_INTEGRALS = 25_000  # the most integrals for R, if each pair of nodes needs its own
_GOOD_ENOUGH, _ROUGH = 0.01, 0.05  # errors, in posterior standard deviations
_SAFETY = 2.0  # a factor on the error, which falls only slowly with more nodes if the posterior has an edge
_ROUNDING = 1e-5  # of the interval's width: what binning and interpolation leave


def _every_pair(model: StressStrength, first: GridPoints, second: GridPoints) -> Chances | None:
    """Return R for every pair of the two sides' nodes by the fast path, or None if that is not accurate enough."""
    (stage,) = model.structure.stages
    found = every_pair(*stage.opposed(first.values | second.values), (first.weights, second.weights), stage.system)
    return model.structure.joined([found]) if found else None


def _distribution_of(
    model: StressStrength, quantity: Quantity, blocks: Sequence[Grid], count: int, fineness: float
) -> tuple[GridDistribution, float]:
    """Return the posterior of a quantity on a grid, and the share of the posterior that the grid may have missed.

    Each axis has `count` times `fineness` nodes, or fewer if the quantity is an R that is costly to compute.
    """
    grids = [block.points(int(count * fineness)) for block in blocks]
    size = len(model.parameters)
    amount: Amount | None = None
    costly = size > 2 or all(side.family.slow_quantile for side in model.structure.sides)
    if quantity.is_reliability and len(blocks) == 2 and len(model.structure.stages) == 1 and costly:
        amount = _every_pair(model, *grids)
        if amount is None:  # every pair then needs its own integral, so the grid must be coarser
            pairs = np.prod([grid.weights.size for grid in grids])
            thinning = min(1, _MOST_INTEGRALS * fineness**size / pairs) ** (1 / size)
            grids = [block.points(int(count * thinning * fineness)) for block in blocks]
    if amount is None:
        mesh = np.ix_(*(np.arange(grid.weights.size) for grid in grids))
        values = {name: v[index] for grid, index in zip(grids, mesh, strict=True) for name, v in grid.values.items()}
        unread = {name: parameter.start_value for name, parameter in model.parameters.items()}
        amount = quantity.at(model, unread | values)
    weights = reduce(np.multiply.outer, (grid.weights for grid in grids))
    flat = Amount(*(np.broadcast_to(part, weights.shape).ravel() for part in amount))
    flat = quantity.without_gaps(flat, weights.ravel())
    axes = size if quantity.is_reliability else 1  # another quantity may vary along one axis alone
    spacing = max(grid.spacing for grid in grids) * _KERNELS[axes]
    return GridDistribution(flat, weights.ravel(), spacing, quantity.link), sum(grid.lost for grid in grids)


def require_small(model: StressStrength) -> None:
    """Refuse a model with too many free parameters for a grid."""
    model.density.require_one_population("its grid is for one population a side")
    for side in model.structure.tested:
        if len(side.free) > 2:
            raise NotApplicableError(f"it handles two free parameters a side, and {side.name} has {len(side.free)}")
    if len(model.parameters) > max(_POINTS):
        raise NotApplicableError(f"it handles four free parameters in all, and the model has {len(model.parameters)}")
    if model.density.sides_are_tied and len(model.parameters) > 3:
        raise NotApplicableError("it handles three free parameters where one side's depend on the other's")


class Integral(NamedTuple):
    """A quantity's posterior from a grid, with its `error`. The `relative` one is in standard deviations."""

    relative: float
    error: float
    distribution: GridDistribution
    blocks: Sequence[Grid]

    @property
    def converged(self) -> bool:
        """Whether the error is small enough to go unremarked."""
        return self.relative < _ROUGH


def _attempt(model: StressStrength, quantity: Quantity, blocks: Sequence[Grid], count: int, ci_prob: float) -> Integral:
    """Integrate, and bound the error in the mean, median and interval.

    The error is twice their largest change on a coarser grid, plus the effects of the smoothing and of the lost mass.
    """
    (fine, lost), (coarse, _) = (_distribution_of(model, quantity, blocks, count, fineness) for fineness in (1.0, 0.8))
    smaller = fine.near_one
    levels = np.array([1 - ci_prob, 1, 1 + ci_prob]) / 2

    def quantiles(distribution: GridDistribution, shift: float = 0.0) -> np.ndarray:
        return quantity.link.inverse(distribution.linked_quantile(np.clip(levels + shift, 0, 1)))[smaller]

    found, rougher = (
        np.append(quantiles(distribution), distribution.means()[smaller]) for distribution in (fine, coarse)
    )
    smoothing = max(np.abs(found[:-1] - quantiles(fine.with_kernel(width))).max() for width in (0.8, 1.25))
    error = _SAFETY * np.abs(found - rougher).max() + smoothing + _ROUNDING * np.ptp(found)
    error += max(np.abs(found[:-1] - quantiles(fine, shift)).max() for shift in (-lost, lost))
    # A tiny mean can come from the nodes of least weight, and then from the mass beyond them too.
    points, weights = fine.nodes()
    error += (weights * (weights < 1e-9 * weights.max())) @ np.abs(points[smaller])
    return Integral(error / max(np.ptp(found) / 4, 1e-300), float(error), fine, blocks)


@np.errstate(all="ignore")
def integrate_posterior(
    model: StressStrength, ci_prob: float, quantity: Quantity = R, grid_of: Callable[..., Grid] = Grid
) -> Integral:
    """Integrate on a grid, and if the error is large, in plain coordinates too and then on a finer grid.

    `grid_of` may be a cached `Grid`, so that one serves several quantities.
    """
    require_small(model)
    groups = model.density.independent_groups
    if name := quantity.free_name(model):  # the other groups do not bear on it
        groups = [group for group in groups if name in model.density.part_for(group)[0]]
    count = _POINTS[sum(len(model.density.part_for(group)[0]) for group in groups)]
    attempts: list[Integral] = []
    for reparameterised in (True, False):
        blocks = [grid_of(model, tuple(group), reparameterised) for group in groups]
        attempts.append(_attempt(model, quantity, blocks, count, ci_prob))
        if attempts[0].converged:
            break
    best = min(attempts, key=lambda attempt: attempt.relative)
    if not best.relative < _GOOD_ENOUGH:
        cheap = len(model.parameters) < 3 and any(side.family is FIXED for side in model.structure.sides)
        attempts.append(_attempt(model, quantity, best.blocks, int(count * (3 if cheap else 1.5)), ci_prob))
    return min(attempts, key=lambda attempt: attempt.relative)
