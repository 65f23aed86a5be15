"""Peaks over a threshold: values above it are measured, and the rest are only counted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesrel.errors import InputError, number, whole
from bayesrel.families.base import Distribution
from bayesrel.rows.weighted import Group, Rows
from bayesrel.samples.given import GivenRows
from bayesrel.samples.plan import Plan, check_size, per_test, values_at


@dataclass(frozen=True)
class Peaks(Plan):
    """The plan of `units` values, of which those `above` a threshold are measured and the rest are counted."""

    units: int
    above: float
    kind = "peaks over a threshold"
    conjugate_for = ("cdf",)

    def __post_init__(self) -> None:
        object.__setattr__(self, "units", whole("The number of units", self.units))
        object.__setattr__(self, "above", number("above", self.above))

    @property
    def failures(self) -> int:
        """The most values that are measured."""
        return self.units

    def replay(self, distribution: Distribution, rng: np.random.Generator, size: int) -> Rows:
        """Simulate `size` records. Parameters are numbers, or arrays with one entry per record."""
        each = per_test(distribution)
        counts = rng.binomial(self.units, each.sf(self.above), (size, 1))
        most = max(int(counts.max()), 1)
        check_size(most * size)
        x = values_at(each, np.log(rng.standard_exponential((size, most)) - each.logsf(self.above)))
        threshold = np.full((size, 1), self.above)
        measured = Group(x, 1.0 * (np.arange(most) < counts), x)
        return Rows({"failed": measured, "left": Group(threshold, 1.0 * (self.units - counts), threshold)})

    def __str__(self) -> str:
        return f"n={self.units}, above {self.above:g}"


def rows_above(given: GivenRows, threshold: float, has_partial_blocks: bool) -> GivenRows:
    """Return the rows, in their order, with those that are no higher than a threshold left-censored at it.

    The lower limit that a partial block gives says nothing if it lies below the threshold, and is then left out.
    """
    if given.entry is not None or given.limit is not None:
        raise InputError("Truncated values cannot be counted, as some were never seen. Leave out above.")
    status = given.status
    is_unknown = (status == "censored") & (given.value < threshold)
    if is_unknown.any() and not has_partial_blocks:
        raise InputError(
            f"A value that is known only to exceed {given.value[is_unknown].min():.10g} may or may not lie above "
            f"{threshold:.10g}. Choose a threshold no higher than that."
        )
    is_below = np.where(status == "interval", given.value < threshold, given.value <= threshold)
    is_below &= status != "censored"
    if (is_below | is_unknown).all():
        raise InputError(
            f"No value lies above {threshold:.10g}: the highest is {given.upper.max():.10g}. Lower the threshold."
        )
    limit = np.maximum(given.upper, threshold)  # an interval may reach past the threshold
    value, upper = (np.where(is_below, limit, end) for end in (given.value, given.upper))
    weight = np.where(is_unknown, 0, given.weight)
    return GivenRows.of(value, np.where(is_below, "left", status), weight, upper, columns=given.columns)
