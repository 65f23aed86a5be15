"""Maximum likelihood, for one test or for many replicates at once, with delta-method intervals."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayesrel.errors import NotApplicableError
from bayesrel.families.base import Values
from bayesrel.methods.request import Estimate, Request
from bayesrel.model import StressStrength
from bayesrel.model.conjugate import pair_of
from bayesrel.model.coordinates import Coordinates
from bayesrel.model.dependence import TAU
from bayesrel.model.digits import loses_digits
from bayesrel.model.ends import free_ends, is_infinite_at, unbounded_ends
from bayesrel.model.factors.censored import Censored
from bayesrel.model.parameters import Parameter
from bayesrel.model.sides import Side
from bayesrel.numerics import Array
from bayesrel.numerics.newton import Peak, maximise, unstranded
from bayesrel.reliability.chances import TINY, Chances
from bayesrel.reliability.systems import System
from bayesrel.rows.totals import Totals
from bayesrel.rows.weighted import Rows

_MANY_BATCHES = 30  # from which the MLE's variance between them is low by only about a thirtieth
_STEP = 1e-3  # in standard errors
_HIGHER = 1e-3  # in the log-likelihood
_AS_HIGH = 1e-9  # in the same: rounding
_LEVEL = 0.04  # the curvature of a standard error of 5 in a logarithm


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
        return self.model.chances(self.values)

    @cached_property
    def gradient(self) -> np.ndarray:
        """The slope of R's log odds along each column of `peak.root`, whose length is their standard error."""
        moves = _STEP * np.moveaxis(self.peak.root, -1, 0)
        up, down = self.model.chances(self.space.values(self.peak.point + np.array([moves, -moves]))).log_odds()
        return (up - down).T / (2 * _STEP)

    def standard_errors(self) -> dict[str, float]:
        """Return those of the first replicate's parameters, from the observed information."""
        moves = _STEP * self.peak.root[0].T
        values = self.space.values(self.peak.point[0] + np.array([moves, -moves]))
        return {name: float(np.linalg.norm(up - down) / (2 * _STEP)) for name, (up, down) in values.items()}

    @property
    def nearly_level(self) -> np.ndarray:
        """Whether some direction is so loosely held that the curvature, and so the standard error, is unreliable."""
        return self.peak.curvature.min(axis=-1) < _LEVEL

    @property
    def unsettled(self) -> np.ndarray:
        """Whether R still moves along a direction in which the likelihood has levelled off, and so has no estimate."""
        moving = np.zeros(self.peak.value.size, bool)
        level = self.peak.flat.any(axis=-1)
        if level.any():
            further = self.peak.point[level] + np.moveaxis(self.peak.axes * self.peak.flat[:, None], -1, 0)[:, level]
            there = self.model.chances(self.space.take(level).values(further))
            change = there.log_odds() - self.chances.log_odds()[level]
            moving[level] = (np.abs(change) > 0.05).any(axis=0)
        return moving

    @property
    def log_odds_se(self) -> np.ndarray:
        """The delta-method standard error of R's log odds."""
        return np.linalg.norm(self.gradient, axis=-1)


class _PairMaximum(Maximum):
    """The maximum for two powers of one baseline, where R's log odds are the difference of the log multipliers."""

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
    space = model.coordinates(reparameterised=False, bounded=False)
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
    rows = replicates or [side.rows for side in model.tested]
    fitted = [(side, part) for side, part in zip(model.tested, rows, strict=True) if side.free]
    totals = list(filter(None, (side.totals_of(part) for side, part in fitted)))
    if len(totals) == len(fitted) == len(model.parameters) and not (model.restrict or model.features):
        return from_totals(model, totals)
    return search(model, replicates, start)


@np.errstate(all="ignore")
def search(model: StressStrength, replicates: Sequence[Rows] | None = None, start: Values | None = None) -> Maximum:
    """Maximise by Newton's method, from the parameters `start` or else from the probability plot."""
    space = model.coordinates(bounded=False)
    rows = replicates or [side.rows for side in model.tested]
    fitted = [(side, part) for side, part in zip(model.tested, rows, strict=True) if side.free]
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
    """Tell where a limit that a side's family knows of fits its rows better than `values` do."""
    limit = None if side.effects else side.family.near_limit(rows, side.known)
    if limit is None or any(len(model.parameters[name].sides) > 1 for name in side.free.values()):
        return False
    there = {name: limit[own] for own, name in side.free.items()}
    likelihood = Censored(side, rows)
    return likelihood.log_density(there) > likelihood.log_density(values) + _HIGHER


def _endless(model: StressStrength, fitted: Sequence[tuple[Side, Rows]], values: Values) -> np.ndarray:
    """Tell which searches would have run on for ever, had rounding or overflow not halted them at `values`."""
    spikes = [part.allow_no_spread & (len(side.free) > 1) for side, part in fitted]
    overflows = np.abs(list(values.values())).max(axis=0) > 1e290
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
    return [first + distance * axis for axis in axes for distance in (-5, 5)]


def _unbounded(model: StressStrength, values: Values) -> str:
    """Say along which ends of a support the likelihood grows without limit, if along any."""
    names = dict.fromkeys(side.free[own] for side in model.tested for own in unbounded_ends(side, values))
    return f"as {' or '.join(names)} approaches the nearest failure" if names else ""


def existing(model: StressStrength) -> tuple[Maximum, list[str]]:
    """Return the maximum for the model's own samples and the parameters at a boundary, or say why there is none."""
    if model.beliefs:
        raise NotApplicableError(f"no data bear on {model.beliefs[0]}, so it has no MLE. Give it a known value")
    best = find(model)
    if not best.peak.converged[0]:
        if unbounded := _unbounded(model, model.start):
            raise NotApplicableError(f"the likelihood has no maximum: it is unbounded {unbounded}. Use spacings")
        if imprecise := loses_digits(model):
            raise NotApplicableError(f"no maximum was found, as {imprecise}")
        empty = [side.name for side in model.tested if side.free and not side.rows.failures]
        why = (
            f"the {empty[0]} sample has no failures"
            if empty
            else "it keeps rising, as when a sample has too few distinct failures, or no overlap with its survivors"
        )
        raise NotApplicableError(f"the likelihood has no maximum: {why}")
    flat = best.peak.axes[0][:, best.peak.flat[0]]
    level = [name for name, share in zip(best.space.names, (flat**2).sum(axis=1), strict=True) if share > 0.1]
    return best, list(dict.fromkeys([*level, *_held_by_restriction(model, best.first)]))


def interior(model: StressStrength) -> Maximum:
    """Return the maximum, which a method that expands around it needs to be a true peak."""
    best, boundary = existing(model)
    if boundary:
        raise NotApplicableError(f"the likelihood's maximum lies on a boundary, in {' and '.join(boundary)}")
    return best


def delta_interval(point: Chances, log_odds_se: Array, ci_prob: float, ci_kind: str) -> Chances:
    """Return the two ends, on the first axis, of the ``plain`` or ``logit`` interval."""
    reach = np.multiply.outer([-1, 1], special.ndtri(0.5 + ci_prob / 2) * log_odds_se)
    if ci_kind == "logit":
        return Chances.from_log_odds(point.log_odds() + reach)
    reach = reach * point.reliability * point.failure
    return Chances(point.reliability + reach, point.failure - reach)


def _is_held_at_zero(model: StressStrength, name: str, values: Values) -> bool:
    """Tell whether an end of the support has stopped at 0, where the family puts its limit and the data do not."""
    limits = model.parameters[name].limits
    return bool(limits and limits[0] == 0 and values[name] < limits[1] / 2)


def _held_by_restriction(model: StressStrength, values: Values) -> list[str]:
    """Name the restricted parameter if the likelihood is no lower where it meets the other."""
    ordered = {name: values[each.order.arguments["other"]] for name, each in model.parameters.items() if each.order}
    is_held = ordered and model.log_likelihood({**values, **ordered}) > model.log_likelihood(values) - _AS_HIGH
    return list(ordered) if is_held else []


def _cannot_overlap(model: StressStrength, values: Values) -> bool:
    """Tell whether some stage's strength and stress have no values in common."""
    for stage in model.stages:
        strength, stress = (law.at_log_hazard(np.array([-np.inf, np.inf])) for law in stage.opposed(values))
        if strength[0] >= stress[1] or stress[0] >= strength[1]:
            return True
    return False


def boundary_warnings(best: Maximum, boundary: Sequence[str]) -> list[str]:
    """Say where a maximum is not to be taken at face value."""
    notes, values = [], best.first
    if ordered := _held_by_restriction(best.model, values):
        boundary = [name for name in boundary if name not in ordered]
        notes.append(
            f"The maximum lies on the boundary of {best.model.restrict}: the data alone favour the other order. The "
            "interval treats the two as known to be equal, and is too narrow. Use exact or NUTS."
        )
    ends = [name for name in boundary if best.model.parameters[name].limits and name != TAU]
    if at_zero := " and ".join(name for name in ends if _is_held_at_zero(best.model, name, values)):
        notes.append(
            f"The family holds {at_zero} at 0 or more, and the maximum lies on that boundary: a negative value would "
            "fit better. The interval treats 0 as known. Use a family that starts at 0, or define one in which that "
            "parameter is real."
        )
    if unbounded := _unbounded(best.model, values):
        notes.append(
            f"The likelihood is unbounded {unbounded}, so this maximum is only a local one, and its interval is "
            "rough. Use spacings, or a Bayesian method."
        )
    if ends:
        if at_data := " and ".join(name for name in ends if not _is_held_at_zero(best.model, name, values)):
            notes.append(
                f"The maximum lies on a boundary: {at_data} at the edge of what the data allow. The interval "
                "treats that as known, and is too narrow. Use spacings, or a Bayesian method."
            )
    elif boundary:
        notes.append(
            f"The maximum lies on a boundary: the likelihood levels off as {' and '.join(boundary)} go toward 0 or "
            "infinity. R is its limit there, and the interval treats that limit as known. A simpler family may fit "
            "as well."
        )
    elif np.any(best.only_local):
        notes.append(
            "This maximum is only a local one: the likelihood is higher still as some parameters go toward 0 or "
            "infinity. Use exact or NUTS, or a simpler family."
        )
    elif best.nearly_level[0] and not ordered:
        notes.append(
            "The likelihood is nearly level in one direction, so the standard error is rough. Use exact or NUTS, or a "
            "simpler family."
        )
    if few := [side.name for side in best.model.batched if len(side.batches) < _MANY_BATCHES]:
        notes.append(
            f"With so few {' and '.join(few)} batches, maximum likelihood understates how far they differ, and the "
            "interval is too narrow. Use NUTS."
        )
    if min(np.min(chance) for chance in best.chances) <= TINY:
        notes.append(
            "One side lies wholly beyond the other's fitted end, so the estimate is exactly 0 or 1, and its interval "
            "means nothing. Use a Bayesian method, which allows for the uncertainty of that end."
            if _cannot_overlap(best.model, values)
            else "The samples lie so far apart that the estimate underflows, and its interval means nothing."
        )
    return notes


@np.errstate(all="ignore")
def _wald_interval(parameter: Parameter, value: float, error: float, request: Request) -> list[float]:
    """Return a parameter's interval. With ``logit`` for R, that of a positive one is taken in its logarithm."""
    reach = special.ndtri(0.5 + request.ci_prob / 2) * error * np.array([-1, 1])
    in_logs = request.ci_kind == "logit" and not parameter.real
    return np.clip(value * np.exp(reach / value) if in_logs else value + reach, *parameter.range).tolist()


def _criteria(model: StressStrength, values: Values) -> dict[str, float]:
    """Return the log-likelihood, AIC and BIC. The last counts every unit, censored or not."""
    height, free = float(model.log_likelihood(values)), len(model.parameters)
    units = sum(side.data.n for side in model.sampled)
    return {"log_likelihood": height, "aic": 2 * (free - height), "bic": float(free * np.log(units) - 2 * height)}


def estimate(model: StressStrength, request: Request) -> Estimate:
    """Return the MLE with a delta-method interval."""
    best, boundary = existing(model)
    point, se = Chances(*(chance[0] for chance in best.chances)), best.log_odds_se[0]
    intervals = {kind: delta_interval(point, se, request.ci_prob, kind) for kind in ("plain", "logit")}
    notes = boundary_warnings(best, boundary)
    if np.min(intervals[request.ci_kind]) < 0:
        notes.append("The plain interval reaches outside 0 to 1, and is cut there. Use the logit interval instead.")
    values = {name: float(value) for name, value in best.first.items()}
    errors = best.standard_errors() | dict.fromkeys(boundary, np.nan)
    details = {
        "parameters": values,
        "standard_errors": errors,
        "parameter_intervals": {
            name: _wald_interval(model.parameters[name], values[name], errors[name], request) for name in values
        },
        **_criteria(model, values),
        "boundary": boundary,
        "intervals": {kind: ends.reliability.tolist() for kind, ends in intervals.items()},
    }
    return request.answer(
        point,
        intervals[request.ci_kind],
        se=float(abs(se * point.reliability * point.failure)),
        details=details,
        warnings=notes,
    )
