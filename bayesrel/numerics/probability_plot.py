"""Nonparametric estimates from censored rows: Kaplan-Meier, Turnbull and the probability plot."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesrel.numerics import ops
from bayesrel.numerics.rows import Rows, distinct

_MOST_POINTS = 5000  # a plot of more failures is thinned
_EM_STEPS = 300  # for Turnbull's estimate
_ORDINARY_LOG_SPREAD, _ORDINARY_COV = 0.5, 0.3  # the typical sd of log x, and coefficient of variation of x


class Steps(NamedTuple):
    """A Kaplan-Meier curve at its distinct failure values."""

    value: np.ndarray
    failed: np.ndarray
    at_risk: np.ndarray
    survival: np.ndarray

    @property
    def position(self) -> np.ndarray:
        """Plotting positions: the CDF halfway up each step."""
        return 1 - (self.survival + np.concatenate([[1.0], self.survival[:-1]])) / 2


def kaplan_meier(rows: Rows) -> Steps:
    """Return the Kaplan-Meier estimate.

    An interval counts as a failure at its midpoint, and a left-censored row as a failure at its limit.
    """
    value, status, weight, upper = rows.columns()
    values, index = distinct(value / 2 + upper / 2)
    failed = np.bincount(index, weight * (status != "censored"))
    at_risk = np.cumsum(np.bincount(index, weight)[::-1])[::-1]
    if rows.truncated:  # a unit is not at risk before its entry
        entry = rows.windows()[0]
        order = np.argsort(entry)
        not_yet = np.append(np.cumsum(weight[order][::-1])[::-1], 0)[np.searchsorted(entry[order], values)]
        at_risk = np.maximum(at_risk - not_yet, failed)
    keep = failed > 0
    return Steps(values[keep], failed[keep], at_risk[keep], np.cumprod(1 - failed[keep] / at_risk[keep]))


def turnbull(rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """Return Turnbull's estimate for interval-censored data: the failures' upper ends, and the survival at each."""
    value, status, weight, upper = rows.columns()
    ends = np.append(np.unique(upper[status != "censored"]), np.inf)
    first = np.where(status == "left", 0, np.searchsorted(ends, value, "right") - (status == "failed"))
    after = np.where(status == "censored", ends.size, np.searchsorted(ends, upper, "right"))
    mass = np.full(ends.size, 1 / ends.size)
    for _ in range(_EM_STEPS):
        below = np.append(0, np.cumsum(mass))
        claim = weight / weight.sum() / (below[after] - below[first])
        changes = np.bincount(first, claim, ends.size + 1) - np.bincount(after, claim, ends.size + 1)
        mass = mass * np.cumsum(changes)[:-1]
    return ends[:-1], np.maximum(1 - np.cumsum(mass)[:-1], 0)


def _nelson_aalen(rows: Rows, steps: Steps) -> np.ndarray | None:
    """Return Nelson-Aalen log cumulative hazards if truncation makes Kaplan-Meier degenerate, and otherwise None.

    That happens when all the units at risk fail before the last value, as with record values. Right-truncated rows are
    treated in reverse order.
    """
    hazards = steps.failed / steps.at_risk
    if (hazards[:-1] == 1).any():
        return np.log(np.cumsum(hazards) - hazards / 2)
    exact = rows.groups.get("failed")
    if set(rows.groups) - {"failed", "left"} or not (exact and np.isin(steps.value, exact.value).all()):
        return None
    weight, limit = rows.columns()[2], rows.windows()[1]
    order = np.argsort(limit)
    unseen = np.append(0, np.cumsum(weight[order]))[np.searchsorted(limit[order], steps.value, "right")]
    at_risk = np.maximum(np.cumsum(steps.failed) - unseen, steps.failed)
    if not (at_risk == steps.failed)[1:].any():
        return None
    backward = (np.bincount(np.searchsorted(steps.value, exact.value), exact.weight) / at_risk)[::-1]
    return ops.flip(np.log(np.cumsum(backward) - backward / 2))[::-1]


def _points(rows: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a probability plot's values, log cumulative hazards and weights, thinned if there are very many."""
    steps = kaplan_meier(rows)
    if not steps.value.size:
        return rows.groups["censored"].value[-1:], np.log([0.5 / rows.count()]), np.ones(1)
    hazards = _nelson_aalen(rows, steps) if rows.truncated else None
    t = ops.log_hazard_at(steps.position) if hazards is None else hazards
    if rows.threshold is not None and t.size > 2:  # the left-censored units are not plotted, just as survivors are not
        steps, t = Steps(*(column[1:] for column in steps)), t[1:]
    if t.size <= _MOST_POINTS:
        return steps.value, t, steps.failed
    kept = np.unique(np.round((t - t[0]) / np.ptp(t) * _MOST_POINTS), return_index=True)[1]
    kept = np.union1d(kept, t.size - 1)
    return steps.value[kept], t[kept], np.add.reduceat(steps.failed, kept)


def _mean(x: np.ndarray, weight: np.ndarray, log: bool = False) -> float:
    mean = ((np.log(x) if log else x) * weight).sum() / weight.sum()
    return float(np.exp(mean) if log else mean)


@dataclass(frozen=True)
class ProbabilityPlot:
    """A probability plot: failure values `x`, with log cumulative hazard `t` and `weight`.

    If the rows are the residuals of a regression, `spent` is the degrees of freedom that it used. `between` is then an
    allowance that widens the location's prior: an upper quantile of the standard deviation between batches, plus the
    widest spread if the spread varies.
    """

    rows: Rows
    x: np.ndarray
    t: np.ndarray
    weight: np.ndarray
    spent: int = 0
    between: float = 0.0

    @classmethod
    def of(cls, rows: Rows) -> ProbabilityPlot:
        """Plot the rows. With no failures, the plot is one point at the largest value, as if half a unit had failed."""
        return cls(rows, *rows.derived(_points))

    def centre(self, log: bool) -> float:
        """Return the mean failure value, geometric if `log`."""
        return _mean(self.x, self.weight, log)

    @property
    def reach(self) -> float:
        """The range of all values, censored ones included. If that is 0, their magnitude."""
        return 2 * self.half_range(log=False) or abs(float(self.x[0])) or 1.0

    def anchor(self, log: bool) -> float:
        """Return the value at which the data determine the CDF best: the `x0` of a reparameterisation."""
        if not self.rows.count("left", "interval"):
            return self.centre(log)
        value, status, count, upper = self.rows.columns()
        reached, failed_by = self.rows.separation()
        if reached <= failed_by:
            return _mean(np.array([max(reached, value.min()), failed_by]), np.ones(2), log)
        # A limit with a units below it and b above has the binomial information a b / (a + b).
        limits, index = np.unique([value, upper], return_inverse=True)
        above = np.bincount(index[0], count * np.isin(status, ("censored", "interval")), limits.size)
        below = np.bincount(index[1], count * np.isin(status, ("left", "interval")), limits.size)
        at_limits = above * below / np.maximum(above + below, 1)
        at_failures = np.where(status == "failed", count, status != "censored")
        return _mean(np.append(limits, value / 2 + upper / 2), np.append(at_limits, at_failures), log)

    def line(self, standard: Callable[[np.ndarray], np.ndarray], log: bool, spread: float | None = None) -> Line:
        """Fit x, or log x, as location + spread * standard(t). If the spread is given, fit only the location.

        The spread is the ratio of the two weighted standard deviations. With few distinct values it is poorly
        determined, so it is shrunk toward a typical one.
        """
        x, y = np.log(self.x) if log else self.x, standard(self.t)
        x_mean, y_mean = _mean(x, self.weight), _mean(y, self.weight)
        slope, is_known = None, spread is not None
        if spread is None and log:
            spread = _ORDINARY_LOG_SPREAD
        elif spread is None:
            spread = _ORDINARY_COV * (float(np.abs(self.rows.columns()[0]).max()) or 1.0)
        if not is_known and (extent := x[-1] - x[0]) > 0:
            scatter = self.weight @ ((x - x_mean) / extent) ** 2
            slope = extent * np.sqrt(scatter / (self.weight @ (y - y_mean) ** 2))
            spread = slope * (spread / slope) ** (1 / x.size**2)
        return Line(self, log, x_mean - spread * y_mean, spread, is_known, slope, abs(y_mean))

    @cached_property
    def freedom(self) -> float:
        """The degrees of freedom for the spread."""
        return self.rows.count("failed", "interval") - 1 - self.spent

    def half_range(self, log: bool) -> float:
        """Return half the range of all values, censored ones included."""
        low, high = self._extremes
        return float(np.log(high) - np.log(low) if log else high - low) / 2

    @cached_property
    def _extremes(self) -> tuple[float, float]:
        value, _, _, upper = self.rows.columns()
        return value.min(), upper.max()


class Line(NamedTuple):
    """A line fitted to a probability plot of x, or of log x.

    `slope` is the spread before shrinkage, or None if the points do not determine it. `offset` is the distance from the
    points' mean to the location, in spreads.
    """

    plot: ProbabilityPlot
    log: bool
    location: float
    spread: float
    spread_is_known: bool
    slope: float | None
    offset: float
