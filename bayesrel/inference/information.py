"""The expected Fisher information of a test, and the expected value at which it ends.

A progressive test of n units observes some of their n order statistics, and which ones does not depend on the
distribution. So each figure is a weighted sum over the ordinary order statistics, and those are integrated only once
for all schemes. Every weight is positive, so nothing cancels, as it does in the alternating sums that papers print.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesrel.data.pooled import tests_of
from bayesrel.data.schemes import Scheme
from bayesrel.errors import NotApplicableError
from bayesrel.families.base import Values
from bayesrel.families.likelihood import log_likelihood
from bayesrel.model import StressStrength
from bayesrel.model.sides import Side
from bayesrel.numerics import Array, ops

MOST_UNITS = 200
"""The most units whose order statistics are integrated."""

_STEP = 1e-5  # of a central difference, relative to a parameter's size
_LOG_HAZARDS = np.arange(-45, 6.55, 0.02)  # the nodes of the trapezium rule, in the log cumulative hazard
_UNFINISHED = 1e-9  # if the last node adds this share of a mean, the mean is taken to be infinite
_SIMULATED_VALUES = 2_000_000
_LEAST_SIMULATED_TESTS, _MOST_SIMULATED_TESTS = 200, 20_000


def steps_for(model: StressStrength, values: Values) -> dict[str, float]:
    """Return the step of each free parameter's central difference."""
    sizes = {name: each.start.reach if each.real else values[name] for name, each in model.parameters.items()}
    return {name: _STEP * size for name, size in sizes.items()}


def gradient(function: Callable[[Values], Array], values: Values, steps: Mapping[str, float]) -> np.ndarray:
    """Return a function's derivative in each parameter, on the last axis."""
    slopes = [
        (function({**values, name: values[name] + step}) - function({**values, name: values[name] - step})) / (2 * step)
        for name, step in steps.items()
    ]
    return np.stack(np.broadcast_arrays(*slopes), axis=-1)


class OrderStatistics(NamedTuple):
    """For each order statistic of a side's units: the `information` in observing it as a failure, and its `mean`."""

    information: np.ndarray
    mean: np.ndarray

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, side: Side, values: Values, steps: Mapping[str, float], units: int) -> OrderStatistics:
        """Integrate them. The information is the mean outer product of the gradient of the log hazard."""
        t, rank = _LOG_HAZARDS, np.arange(1, units + 1)[:, None]
        weights = special.softmax((rank - 1) * ops.log_cdf(t) - (units - rank + 1) * np.exp(t) + t, axis=1)
        x = side.distribution(values).at_log_cumulative_hazard(t)
        scores = gradient(lambda at: side.family.log_hazard(x, side.parameters(at)) + 0 * t, values, steps)
        scores = np.nan_to_num(scores, nan=0, posinf=0, neginf=0)  # where x has rounded to an end of the support
        terms = np.where(weights > 0, weights * x, 0)
        mean = terms.sum(axis=1)
        is_infinite = ~np.isfinite(mean) | (terms[:, -1] > _UNFINISHED * np.abs(terms).sum(axis=1))
        return cls(np.einsum("kt,ti,tj->kij", weights, scores, scores), np.where(is_infinite, np.inf, mean))


def chances_of_ranks(removed: np.ndarray, units: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the chance that each order statistic is observed to fail, and the chance that it is the last to.

    `removed` has a row for each scheme, and each result a row for each rank and a column for each scheme. Go up through
    the ranks: of the units not yet passed, those still on test are a random subset. So the next is observed with a
    chance of the number at risk over the number left.
    """
    failures = removed.shape[1]
    at_risk = (units - np.arange(failures) - np.cumsum(removed, axis=1) + removed).T.astype(float)
    observed, last = np.zeros((2, units, len(removed)))
    waiting = np.zeros((failures + 1, len(removed)))  # the chance of each number of failures so far
    waiting[0] = 1
    for passed in range(units):
        low, high = max(passed - (units - failures), 0), min(passed + 1, failures)
        # A state with more at risk than are left is impossible, and would blow up any rounding error.
        moving = waiting[low:high] * np.minimum(at_risk[low:high] / (units - passed), 1)
        waiting[low:high] -= moving
        waiting[low + 1 : high + 1] += moving
        observed[passed] = moving.sum(axis=0)
        if high == failures:
            last[passed] = moving[-1]
    return observed, last


def _removals_of(scheme: Scheme) -> np.ndarray:
    """Return the number of units that a progressive scheme withdraws at each failure."""
    return (-np.diff(scheme.at_risk(scheme.failures)) - 1).astype(int)


def _is_progressive(scheme: Any) -> bool:
    """Tell whether a scheme is progressive Type-II, of which Type-II and complete tests are special cases."""
    return isinstance(scheme, Scheme) and scheme.stop is None and scheme.is_plain


@np.errstate(all="ignore")
def information_of_test(side: Side, values: Values, steps: Mapping[str, float]) -> tuple[np.ndarray, bool]:
    """Return the expected information of a side's own test, and whether any of it had to be simulated."""
    total, is_simulated = np.zeros((len(steps), len(steps))), False
    for test, run in itertools.groupby(tests_of(side.data.scheme)):
        count = len(list(run))
        if _is_progressive(test) and test.failures == test.units:
            total += count * test.units * OrderStatistics.of(side, values, steps, 1).information[0]
        elif _is_progressive(test) and test.units <= MOST_UNITS:
            observed, _ = chances_of_ranks(_removals_of(test)[None], test.units)
            total += count * np.tensordot(
                observed[:, 0], OrderStatistics.of(side, values, steps, test.units).information, 1
            )
        else:
            total, is_simulated = total + count * _simulated_information(side, test, values, steps), True
    return total, is_simulated


def _simulated_information(side: Side, test: Any, values: Values, steps: Mapping[str, float]) -> np.ndarray:
    """Return the mean outer product of the score, over simulated tests. The seed is fixed."""
    size = int(np.clip(_SIMULATED_VALUES // (side.rows.size + 1), 1, _MOST_SIMULATED_TESTS))
    if size < _LEAST_SIMULATED_TESTS:
        raise NotApplicableError(f"The {side.name} test is too large to find its expected information by simulation.")
    rows = test.replay(side.distribution(values), np.random.default_rng(0), size)
    scores = gradient(lambda at: log_likelihood(side.family, rows, side.parameters(at)), values, steps)
    return scores.T @ scores / size
