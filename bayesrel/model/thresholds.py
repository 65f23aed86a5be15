"""Threshold parameters: those that are an end of a family's support, such as a three-parameter Weibull's."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from bayesrel.errors import InputError
from bayesrel.families.base import Family, Values
from bayesrel.model.sides import Side
from bayesrel.numerics import Array
from bayesrel.numerics.rows import Rows


def check_rows(family: Family, known: Values, rows: Rows, label: str) -> None:
    """Refuse rows that no values of the free parameters would allow."""
    if not family.is_bounded:
        return
    (low, high), (reached, failed_by) = family.support(known), rows.separation()
    if failed_by <= low:
        fault = f"had failed by {failed_by:.10g}, but {family.name} values must be above {low:.10g}"
    elif reached >= high:
        fault = f"reached {reached:.10g}, but {family.name} values must be below {high:.10g}"
    else:
        return
    raise InputError(
        f"In the {label} sample a unit {fault}. Check the data's unit and any known end, or rescale the data."
    )


def limits_of(name: str, sides: Sequence[Side], rows: Sequence[Rows] | None = None) -> tuple[Array, Array] | None:
    """Return the range that the data allow a threshold parameter, or None if `name` is not one."""
    found = [
        limits
        for side, part in zip(sides, rows or [side.rows for side in sides], strict=True)
        for own, limits in side.family.limits(part).items()
        if side.free.get(own) == name
    ]
    if not found:
        return None
    lows, highs = (np.broadcast_arrays(*ends) for ends in zip(*found, strict=True))
    return np.max(lows, axis=0), np.min(highs, axis=0)


def free_ends(side: Side) -> list[str]:
    """Name a side's free threshold parameters that an exact failure bounds."""
    if "failed" not in side.rows.groups or not side.family.is_bounded:
        return []
    failures = side.rows.groups["failed"].value
    limits = side.family.limits(side.rows)
    return [own for own in limits if own in side.free and np.isin(limits[own], failures).any()]


@np.errstate(all="ignore")
def is_infinite_at(side: Side, own: str, p: Values) -> Array:
    """Tell whether the density is unbounded at the threshold `own`, at values of the family's parameters."""
    inward = side.family.quantile(np.float64(0), p) - p[own]
    # The probes must be close to the end in its own size too, however far a heavy tail puts the middle.
    inward = np.where(p[own] == 0, inward, np.clip(inward, -np.abs(p[own]), np.abs(p[own])))
    edge = np.nextafter(p[own], p[own] + inward)
    nearer, near = (side.family.logpdf(edge + share * inward, p) for share in (1e-10, 1e-7))
    return nearer > near + 0.01


def unbounded_ends(side: Side, values: Values) -> list[str]:
    """Name the thresholds in which the likelihood is unbounded, for some values of the other free parameters."""
    ends, p = free_ends(side), side.parameters(values)
    others = [own for own in side.free if own not in side.family.ends]
    if not ends:
        return []
    factors = np.array(list(itertools.product((1, 0.1, 10, 1e-3), repeat=len(others)))).T
    tried = p | {own: p[own] * factor for own, factor in zip(others, factors, strict=True)}
    return [own for own in ends if np.any(is_infinite_at(side, own, tried))]
