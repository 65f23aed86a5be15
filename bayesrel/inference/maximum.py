"""Maximum likelihood, for one data set or for many replicates at once.

`find` maximises. `require_mle` also says why there is no maximum, and `boundary_warnings` why one is unreliable.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesrel.errors import InputError, NotApplicableError
from bayesrel.families.base import Values
from bayesrel.inference.conjugate import pair_of
from bayesrel.model import StressStrength
from bayesrel.model.coordinates import Coordinates
from bayesrel.model.likelihood.censored import Censored
from bayesrel.model.parameters import Parameter
from bayesrel.model.precision import precision_loss_message
from bayesrel.model.quantities import Quantity, R
from bayesrel.model.sides import Side
from bayesrel.model.thresholds import free_ends, is_infinite_at, unbounded_ends
from bayesrel.numerics import Array
from bayesrel.numerics.newton import Peak, maximise, usable_starts
from bayesrel.numerics.rows import Rows, Totals
from bayesrel.reliability.chances import TINY, Amount, Chances
from bayesrel.reliability.links import IDENTITY
from bayesrel.reliability.service import System

_STEP = 1e-3  # of the finite differences, in standard errors
_HIGHER = 1e-3  # a gain in the log-likelihood that counts as a better fit
_AS_HIGH = 1e-9  # log-likelihoods this close differ only by rounding
_NEARLY_FLAT = 0.04  # the curvature that gives a log parameter a standard error of 5
_STILL = 0.05  # a negligible change in a linked value, for a step of 1 along a flat direction
_OVERFLOWING = 1e290
_FAR_STARTS = (-5, 5)  # the offsets of further starts, along each coordinate
_NEAR_BOUNDS = (-2.5, 2.5)  # the further starts of a bounded parameter's coordinate
_SCOUTING = 1e-6  # the tolerance of a search from such a start


@dataclass(frozen=True, eq=False)
class Maximum:
    """The maximum of the likelihood for each replicate; `peak.converged` says where there is one."""

    model: StressStrength
    space: Coordinates
    peak: Peak
    only_local: np.ndarray | bool = False
    """Whether the likelihood is higher in a limit that lies outside the family."""
    replicates: Sequence[Rows] | None = None
    """The rows of each tested side, if they are not the model's own."""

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

    def amount(self, quantity: Quantity = R) -> Amount:
        """Return a quantity's MLE."""
        return self.chances if quantity.is_reliability else quantity.at(self.model, self.values)

    def linked(self, quantity: Quantity = R) -> np.ndarray:
        """Return the linked value of a quantity's MLE, which for R is its log odds."""
        return quantity.link.forward(self.amount(quantity))

    def gradient(self, quantity: Quantity = R) -> np.ndarray:
        """Return the gradient of a quantity's linked value, in coordinates that are whitened by `peak.root`."""
        moves = _STEP * np.moveaxis(self.peak.root, -1, 0)
        around = quantity.at(self.model, self.space.values(self.peak.point + np.array([moves, -moves])))
        up, down = quantity.link.forward(around)
        return (up - down).T / (2 * _STEP)

    def linked_se(self, quantity: Quantity = R) -> np.ndarray:
        """Return the delta-method standard error of a quantity's linked value.

        It is NaN for a quantity other than R that is `unsettled`, such as a parameter on its bound.
        """
        errors = np.linalg.norm(self.gradient(quantity), axis=-1)
        return errors if quantity.is_reliability else np.where(self.unsettled(quantity), np.nan, errors)

    def covariance_root(self) -> np.ndarray:
        """Return a square root of the inverse of the observed information, for the first replicate's parameters."""
        moves = _STEP * self.peak.root[0].T
        values = self.space.values(self.peak.point[0] + np.array([moves, -moves]))
        return np.array([(up - down) / (2 * _STEP) for up, down in values.values()])

    @property
    def nearly_flat(self) -> np.ndarray:
        """Whether the likelihood is so flat in some direction that the standard error is unreliable."""
        return self.peak.curvature.min(axis=-1) < _NEARLY_FLAT

    @property
    def is_on_restriction(self) -> np.ndarray:
        """Whether the maximum lies on the boundary of an order restriction."""
        values = self.values
        parameters = self.model.parameters.items()
        ordered = {name: values[each.order.arguments["other"]] for name, each in parameters if each.order}
        if not ordered:
            return np.zeros(self.peak.value.size, bool)
        at_boundary, at_maximum = (
            _log_likelihood_at(self.space, at, self.replicates) for at in (values | ordered, values)
        )
        return at_boundary > at_maximum - _AS_HIGH

    @property
    def underflows(self) -> np.ndarray:
        """Whether R or the failure probability is too small for a float."""
        return np.minimum(*self.chances) <= TINY

    def unsettled(self, quantity: Quantity = R) -> np.ndarray:
        """Tell whether a quantity varies along a direction in which the likelihood is flat."""
        moving = np.zeros(self.peak.value.size, bool)
        level = self.peak.flat.any(axis=-1)
        if level.any():
            further = self.peak.point[level] + np.moveaxis(self.peak.axes * self.peak.flat[:, None], -1, 0)[:, level]
            there = quantity.at(self.model, self.space.take(level).values(further))
            change = quantity.link.forward(there) - self.linked(quantity)[level]
            unit = np.linalg.norm(self.gradient(quantity), axis=-1)[level] if quantity.link == IDENTITY else 1.0
            moving[level] = (np.abs(change) > _STILL * unit).any(axis=0)
        return moving


class _PairMaximum(Maximum):
    """The maximum in the conjugate case, where R's log odds are the difference of the log multipliers."""

    @np.errstate(divide="ignore")
    def gradient(self, quantity: Quantity = R) -> np.ndarray:
        """Return the slope of a quantity's linked value along each column of `peak.root`."""
        if not quantity.is_reliability:
            return super().gradient(quantity)
        pair = pair_of(self.model)
        slopes = np.multiply(pair.ordered(-1, 1), [totals.exponent for totals in pair.totals])
        return slopes / np.sqrt(self.peak.curvature)


def log_likelihood(space: Coordinates, points: np.ndarray, replicates: Sequence[Rows] | None = None) -> Array:
    """Return the log-likelihood at points, of the model's own samples or of replicates of them."""
    return _log_likelihood_at(space, space.values(points), replicates)


@np.errstate(all="ignore")
def _log_likelihood_at(space: Coordinates, values: Values, replicates: Sequence[Rows] | None) -> Array:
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
        return replace(from_totals(model, totals), replicates=replicates)
    return search(model, replicates, start)


def likelihood_space(model: StressStrength) -> Coordinates:
    """Return coordinates for the likelihood, which ignore the priors."""
    try:
        return model.density.coordinates(bounded=False)
    except InputError as reason:
        model.density.coordinates()  # this raises too, unless the priors keep a user's formula a distribution
        raise NotApplicableError(f"it takes no priors, and without them: {reason}") from None


@np.errstate(all="ignore")
def search(model: StressStrength, replicates: Sequence[Rows] | None = None, start: Values | None = None) -> Maximum:
    """Maximise by Newton's method, from the parameters `start` or else from the probability plot."""
    space = likelihood_space(model)
    rows = replicates or [side.rows for side in model.structure.tested]
    fitted = [(side, part) for side, part in zip(model.structure.tested, rows, strict=True) if side.free]
    guessed = space.starts(priors=False)
    space = space.for_replicates(replicates) if replicates else space
    first = guessed if start is None else space.forward(start)

    def objective(points: np.ndarray, index: np.ndarray) -> np.ndarray:
        return log_likelihood(space.take(index), points, replicates and [part.take(index) for part in replicates])

    shape = np.size(rows[0].failures), len(space.names)

    def highest() -> tuple[Peak, np.ndarray]:
        found = nearest = maximise(objective, usable_starts(objective, np.broadcast_to(first, shape)))
        if has_several_peaks(space.sides):
            scouted = _highest_of_other_starts(model, space, replicates, first, nearest.point)
            found = nearest.or_higher(maximise(objective, scouted))
        limits_belong = any(side.family.includes_boundary for side in space.sides)
        only_local = nearest.interior & ~found.interior & (not limits_belong)
        return found.replaced(only_local, nearest), only_local

    peak, only_local = highest()
    if not replicates and space.make_exact_if_off(peak):
        peak, only_local = highest()
    values = space.values(peak.point)
    peak.converged[_has_no_maximum(model, fitted, values)] = False
    for side, part in fitted:
        only_local = only_local | _limit_is_higher(model, side, part, values)
    return Maximum(model, space, peak, only_local, replicates)


def _limit_is_higher(model: StressStrength, side: Side, rows: Rows, values: Values) -> Array:
    """Tell where a limiting case of the family, such as Burr XII's Weibull, fits better than `values` do."""
    limit = None if side.effects else side.family.limiting_case(rows, side.known)
    if limit is None or any(len(model.parameters[name].sides) > 1 for name in side.free.values()):
        return False
    there = {name: limit[own] for own, name in side.free.items()}
    likelihood = Censored(side, rows)
    return likelihood.log_density(there) > likelihood.log_density(values) + _HIGHER


def _has_no_maximum(model: StressStrength, fitted: Sequence[tuple[Side, Rows]], values: Values) -> np.ndarray:
    """Tell which replicates have no finite maximum, so that only rounding or overflow stopped their search."""
    spikes = [part.consistent_with_point_mass & (len(side.free) > 1) for side, part in fitted]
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


def has_several_peaks(sides: Sequence[Side]) -> bool:
    """Tell whether the likelihood of some side can have several peaks."""
    return any(_scouted_parameters(side) for side in sides)


def _scouted_parameters(side: Side) -> list[str]:
    """Name the parameters along which a side's likelihood can have another peak."""
    if len(side.free) < 2:
        return []
    may_lead_to_a_peak = (
        side.free.keys() if side.family.multimodal else side.family.bounds.keys() - set(side.family.ends)
    )
    return [name for own, name in side.free.items() if own in may_lead_to_a_peak]


def other_starts(space: Coordinates, first: np.ndarray, sides: Sequence[Side] | None = None) -> list[np.ndarray]:
    """Return starts far along each coordinate that can lead to another peak, for some sides or for all."""
    scouted = {name for side in sides or space.sides for name in _scouted_parameters(side)}
    starts = []
    for axis, name in zip(np.eye(len(space.names)), space.names, strict=True):
        if name in scouted and space.parameters[name].stated_bounds:
            starts += [first * (1 - axis) + place * axis for place in _NEAR_BOUNDS]
        elif name in scouted:
            starts += [first + distance * axis for distance in _FAR_STARTS]
    return starts


def _highest_of_other_starts(
    model: StressStrength, space: Coordinates, replicates: Sequence[Rows] | None, first: np.ndarray, nearest: np.ndarray
) -> np.ndarray:
    """Return each replicate's highest point, among the `nearest` peak and those that the other starts lead to.

    Each independent group of sides is searched by itself, so that every combination of their peaks is covered.
    """
    highest = nearest.copy()
    for group in model.density.independent_groups:
        axes = [i for i, name in enumerate(space.names) if set(space.parameters[name].sides) & set(group)]

        def objective(part: np.ndarray, index: np.ndarray, axes: list[int] = axes, group: Any = group) -> Array:
            points = np.broadcast_to(nearest[index], (*part.shape[:-1], nearest.shape[-1])).copy()
            points[..., axes] = part
            values = space.take(index).values(points)
            if not replicates:
                return sum(factor.log_density(values) for factor in space.factors if factor.sides[0] in group)
            own = ((side, rows) for side, rows in zip(space.sides, replicates, strict=True) if side in group)
            return sum(Censored(side, rows.take(index)).log_density(values) for side, rows in own)

        height = np.nan_to_num(objective(nearest[None, :, axes], np.arange(len(nearest)))[0], nan=-np.inf)
        for start in other_starts(space, first, group):
            found = maximise(objective, np.broadcast_to(start, nearest.shape)[:, axes], tolerance=_SCOUTING)
            (higher,) = np.nonzero(found.value > height + _SCOUTING)
            highest[np.ix_(higher, axes)], height[higher] = found.point[higher], found.value[higher]
    return highest


# Diagnosing the MLE

_MANY_BATCHES = 30  # with this many, the MLE of the variance between batches is low by only about a thirtieth
_PART_OF_A_DIRECTION = 0.1  # a coordinate is named as flat if it has more than this share of the flat directions


def _unbounded(model: StressStrength, values: Values) -> str:
    """Say along which threshold parameters the likelihood is unbounded. Return an empty string if along none."""
    names = dict.fromkeys(side.free[own] for side in model.structure.tested for own in unbounded_ends(side, values))
    return f"as {' or '.join(names)} approaches the nearest failure" if names else ""


def require_mle(model: StressStrength) -> tuple[Maximum, list[str]]:
    """Return the MLE and the names of any parameters on a boundary, or raise with the reason why there is none."""
    if model.structure.beliefs:
        raise NotApplicableError(
            f"no data bear on {model.structure.beliefs[0]}, so it has no MLE. Give it a known value"
        )
    best = find(model)
    if not best.peak.converged[0]:
        if unbounded := _unbounded(model, model.structure.start):
            raise NotApplicableError(f"the likelihood has no maximum: it is unbounded {unbounded}. Use spacings")
        if imprecise := precision_loss_message(model):
            raise NotApplicableError(f"no maximum was found, as {imprecise}")
        empty = [side.name for side in model.structure.tested if side.free and not side.rows.failures]
        why = (
            f"the {empty[0]} sample has no failures"
            if empty
            else "it keeps rising, as when a sample has too few distinct failures, or no overlap with its survivors"
        )
        raise NotApplicableError(f"the likelihood has no maximum: {why}")
    flat = best.peak.axes[0][:, best.peak.flat[0]]
    level = [
        name
        for name, share in zip(best.space.names, (flat**2).sum(axis=1), strict=True)
        if share > _PART_OF_A_DIRECTION
    ]
    return best, list(dict.fromkeys([*level, *_held_by_restriction(best)]))


def interior(model: StressStrength) -> Maximum:
    """Return the MLE, or raise if it lies on a boundary, where an expansion such as Lindley's is invalid."""
    best, boundary = require_mle(model)
    if boundary:
        raise NotApplicableError(f"the likelihood's maximum lies on a boundary, in {' and '.join(boundary)}")
    return best


def _is_held_at_zero(model: StressStrength, name: str, values: Values) -> bool:
    """Tell whether a threshold parameter on a boundary is at 0, and not at the limit that the data impose."""
    limits = model.parameters[name].limits
    return bool(limits and limits[0] == 0 and values[name] < limits[1] / 2)


def _held_by_restriction(best: Maximum) -> list[str]:
    """Name the restricted parameter if the maximum lies on the boundary of the order restriction."""
    return [name for name, each in best.model.parameters.items() if each.order and best.is_on_restriction[0]]


def _cannot_overlap(model: StressStrength, values: Values) -> bool:
    """Tell whether some stage's strength and stress have no values in common."""
    for stage in model.structure.stages:
        strength, stress = (
            distribution.at_log_cumulative_hazard(np.array([-np.inf, np.inf])) for distribution in stage.opposed(values)
        )
        if strength[0] >= stress[1] or stress[0] >= strength[1]:
            return True
    return False


def _restriction_warning(model: StressStrength) -> str:
    return (
        f"The maximum lies on the boundary of {model.restrict}: the data alone favour the other order. The "
        "interval treats the two as known to be equal, and is too narrow. Use exact or NUTS."
    )


def _is_at_a_bound(parameter: Parameter, value: float) -> bool:
    return bool(parameter.stated_bounds and np.isclose(parameter.stated_bounds, value, 1e-3, 1e-3).any())


def _bound_warning(name: str, value: float) -> str:
    return (
        f"The maximum lies on a boundary: {name} is at its bound, {round(value, 3) + 0:g}. The interval treats that as "
        "known, and is too narrow. Use profile, exact or NUTS."
    )


def _threshold_warnings(model: StressStrength, ends: Sequence[str], values: Values) -> Iterator[str]:
    """Warn of the `ends` of a support that lie on a boundary, and of any along which the likelihood is unbounded."""
    at_zero = [name for name in ends if _is_held_at_zero(model, name, values)]
    if at_zero:
        yield (
            f"The family holds {' and '.join(at_zero)} at 0 or more, and the maximum lies on that boundary: a negative "
            "value would fit better. The interval treats 0 as known. Use a family that starts at 0, or define one in "
            "which that parameter is real."
        )
    if unbounded := _unbounded(model, values):
        yield (
            f"The likelihood is unbounded {unbounded}, so this maximum is only a local one, and its interval is "
            "rough. Use spacings, or a Bayesian method."
        )
    if at_data := " and ".join(name for name in ends if name not in at_zero):
        yield (
            f"The maximum lies on a boundary: {at_data} at the edge of what the data allow. The interval "
            "treats that as known, and is too narrow. Use spacings, or a Bayesian method."
        )


def _flatness_warnings(best: Maximum, level: Sequence[str], is_restricted: bool) -> Iterator[str]:
    """Warn of a likelihood that is flat in the parameters `level`, has only a local maximum, or is nearly flat."""
    if level:
        yield (
            f"The maximum lies on a boundary: the likelihood levels off as {' and '.join(level)} go toward 0 or "
            "infinity. R is its limit there, and the interval treats that limit as known. A simpler family may fit "
            "as well."
        )
    elif np.any(best.only_local):
        yield (
            "This maximum is only a local one: the likelihood is higher still as some parameters go toward 0 or "
            "infinity. Use exact or NUTS, or a simpler family."
        )
    elif best.nearly_flat[0] and not is_restricted:
        yield (
            "The likelihood is nearly level in one direction, so the standard error is rough. Use exact or NUTS, or a "
            "simpler family."
        )


def _batch_warnings(model: StressStrength) -> Iterator[str]:
    if few := [side.name for side in model.structure.batched if len(side.batches) < _MANY_BATCHES]:
        yield (
            f"With so few {' and '.join(few)} batches, maximum likelihood understates how far they differ, and the "
            "interval is too narrow. Use NUTS."
        )


def _underflow_warnings(best: Maximum) -> Iterator[str]:
    if not best.underflows[0]:
        return
    if _cannot_overlap(best.model, best.first):
        yield (
            "One side lies wholly beyond the other's fitted end, so the estimate is exactly 0 or 1, and its interval "
            "means nothing. Use a Bayesian method, which allows for the uncertainty of that end."
        )
    else:
        yield "The samples lie so far apart that the estimate underflows, and its interval means nothing."


def boundary_warnings(best: Maximum, boundary: Sequence[str]) -> list[str]:
    """Return the warnings for an MLE, given the parameters that lie on a `boundary`."""
    model, values = best.model, best.first
    restricted = _held_by_restriction(best)
    others = [name for name in boundary if name not in restricted]
    bounded = [name for name in others if _is_at_a_bound(model.parameters[name], values[name])]
    others = [name for name in others if name not in bounded]
    ends = [name for name in others if model.parameters[name].range != model.parameters[name].bounds]
    is_explained = ends or (bounded and not others)
    return [
        *([_restriction_warning(model)] if restricted else ()),
        *(_bound_warning(name, values[name]) for name in bounded),
        *_threshold_warnings(model, ends, values),
        *(() if is_explained else _flatness_warnings(best, others, bool(restricted))),
        *_batch_warnings(model),
        *_underflow_warnings(best),
    ]


def has_warnings(best: Maximum) -> np.ndarray:
    """Tell for each replicate whose maximum is interior whether `boundary_warnings` would have any."""
    return best.nearly_flat | best.only_local | best.underflows | bool(_unbounded(best.model, best.first))
