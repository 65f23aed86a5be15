"""`Outcomes`: an estimator's results on many data sets, as arrays."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesrel.inference.methods.request import Request
from bayesrel.inference.methods.result import Estimate
from bayesrel.numerics import Array
from bayesrel.reliability.distributions import QuantityDistribution


class Outcomes(NamedTuple):
    """One estimator's results, with an entry for each data set: NaN where it gave none, and then with a `reason`.

    `lower` and `upper` are the interval's ends, and `bound` is the one-sided lower bound.
    """

    value: Array
    lower: Array
    upper: Array
    bound: Array
    warned: Array
    reason: str = ""

    @classmethod
    def empty(cls, size: int, reason: str = "") -> Outcomes:
        """Return outcomes with no results."""
        value, lower, upper, bound = np.full((4, size), np.nan)
        return cls(value, lower, upper, bound, np.zeros(size, bool), reason)

    @classmethod
    def without_intervals(cls, value: np.ndarray, warned: Array = False) -> Outcomes:
        """Return the outcomes of a method that gives only an estimate."""
        return cls.empty(value.size)._replace(value=value, warned=np.full(value.size, warned))

    @classmethod
    def of(cls, value: np.ndarray, distribution: QuantityDistribution, request: Request) -> Outcomes:
        """Return estimates with the intervals and bounds of a stack of distributions."""
        lower, upper, bound = ends_and_bound(distribution, request.ci_prob, request.ci_kind)
        return cls(value, lower, upper, bound, np.full(value.size, request.rests_on_a_far_tail(distribution)))

    @classmethod
    def of_one(cls, found: Estimate, ci_prob: float) -> Outcomes:
        """Return the outcome of a single data set, as numbers."""
        bound = found.posterior.ppf(1 - ci_prob) if found.posterior else found.details.get("lower_bound")
        value, lower, upper, bound = np.array([found.value, found.lower, found.upper, bound], float)
        return cls(value, lower, upper, bound, bool(found.warnings))

    def take(self, index: Array) -> Outcomes:
        """Select data sets."""
        return Outcomes(*(column[index] for column in self[:-1]), reason=self.reason)  # type: ignore[misc]

    def put(self, index: Array, other: Outcomes) -> None:
        """Write the `other` outcomes over the entries at `index`."""
        for column, entries in zip(self[:-1], other[:-1], strict=True):
            column[index] = entries


def ends_and_bound(distribution: QuantityDistribution, ci_prob: float, ci_kind: str) -> np.ndarray:
    """Return the lower and the upper end of an interval, and the one-sided lower bound, along the first axis."""
    found = distribution.ppf(np.array([(1 - ci_prob) / 2, (1 + ci_prob) / 2, 1 - ci_prob]))
    if ci_kind == "hdi":
        found[:2] = distribution.interval(ci_prob, ci_kind)
    return found
