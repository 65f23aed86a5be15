"""Diagnosing the MLE: why a likelihood has no maximum, and warnings for a maximum on a boundary."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from bayesrel.errors import NotApplicableError
from bayesrel.families.base import Values
from bayesrel.model import StressStrength
from bayesrel.model.dependence import TAU
from bayesrel.model.digits import loses_digits
from bayesrel.model.ends import unbounded_ends
from bayesrel.model.maximum import Maximum, find
from bayesrel.reliability.chances import TINY

_MANY_BATCHES = 30  # from which the MLE's variance between them is low by only about a thirtieth
_AS_HIGH = 1e-9  # in the log-likelihood: rounding
_PART_OF_A_DIRECTION = 0.1  # a coordinate's share of the level directions, from which it is named


def _unbounded(model: StressStrength, values: Values) -> str:
    """Say along which threshold parameters the likelihood is unbounded. Return an empty string if along none."""
    names = dict.fromkeys(side.free[own] for side in model.structure.tested for own in unbounded_ends(side, values))
    return f"as {' or '.join(names)} approaches the nearest failure" if names else ""


def existing(model: StressStrength) -> tuple[Maximum, list[str]]:
    """Return the MLE and the names of any parameters on a boundary, or raise with the reason why there is none."""
    if model.structure.beliefs:
        raise NotApplicableError(
            f"no data bear on {model.structure.beliefs[0]}, so it has no MLE. Give it a known value"
        )
    best = find(model)
    if not best.peak.converged[0]:
        if unbounded := _unbounded(model, model.structure.start):
            raise NotApplicableError(f"the likelihood has no maximum: it is unbounded {unbounded}. Use spacings")
        if imprecise := loses_digits(model):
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
    return best, list(dict.fromkeys([*level, *_held_by_restriction(model, best.first)]))


def interior(model: StressStrength) -> Maximum:
    """Return the MLE, or raise if it lies on a boundary, where an expansion such as Lindley's is invalid."""
    best, boundary = existing(model)
    if boundary:
        raise NotApplicableError(f"the likelihood's maximum lies on a boundary, in {' and '.join(boundary)}")
    return best


def _is_held_at_zero(model: StressStrength, name: str, values: Values) -> bool:
    """Tell whether a threshold parameter is on its boundary at 0, and not on the one that the data set."""
    limits = model.parameters[name].limits
    return bool(limits and limits[0] == 0 and values[name] < limits[1] / 2)


def _held_by_restriction(model: StressStrength, values: Values) -> list[str]:
    """Name the restricted parameter if the maximum lies on the boundary of the order restriction."""
    ordered = {name: values[each.order.arguments["other"]] for name, each in model.parameters.items() if each.order}
    if ordered and model.log_likelihood({**values, **ordered}) > model.log_likelihood(values) - _AS_HIGH:
        return list(ordered)
    return []


def _cannot_overlap(model: StressStrength, values: Values) -> bool:
    """Tell whether some stage's strength and stress have no values in common."""
    for stage in model.structure.stages:
        strength, stress = (law.at_log_hazard(np.array([-np.inf, np.inf])) for law in stage.opposed(values))
        if strength[0] >= stress[1] or stress[0] >= strength[1]:
            return True
    return False


def _of_restriction(model: StressStrength) -> str:
    return (
        f"The maximum lies on the boundary of {model.restrict}: the data alone favour the other order. The "
        "interval treats the two as known to be equal, and is too narrow. Use exact or NUTS."
    )


def _of_ends(model: StressStrength, ends: Sequence[str], values: Values) -> Iterator[str]:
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


def _of_levelling(best: Maximum, level: Sequence[str], is_restricted: bool) -> Iterator[str]:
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
    elif best.nearly_level[0] and not is_restricted:
        yield (
            "The likelihood is nearly level in one direction, so the standard error is rough. Use exact or NUTS, or a "
            "simpler family."
        )


def _of_batches(model: StressStrength) -> Iterator[str]:
    if few := [side.name for side in model.structure.batched if len(side.batches) < _MANY_BATCHES]:
        yield (
            f"With so few {' and '.join(few)} batches, maximum likelihood understates how far they differ, and the "
            "interval is too narrow. Use NUTS."
        )


def _of_underflow(best: Maximum) -> Iterator[str]:
    underflows = min(np.min(chance) for chance in best.chances) <= TINY
    if not underflows:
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
    restricted = _held_by_restriction(model, values)
    others = [name for name in boundary if name not in restricted]
    ends = [name for name in others if model.parameters[name].limits and name != TAU]
    return [
        *([_of_restriction(model)] if restricted else ()),
        *_of_ends(model, ends, values),
        *(() if ends else _of_levelling(best, others, bool(restricted))),
        *_of_batches(model),
        *_of_underflow(best),
    ]
