"""Replaying censoring that followed no plan, by imitating the pattern in the data."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesrel.errors import NotApplicableError
from bayesrel.families.base import Distribution
from bayesrel.numerics import Array
from bayesrel.rows.weighted import Group, Rows
from bayesrel.samples.plan import check_size, values_at


def within_windows(each: Distribution, hazard: np.ndarray, entry: Array, limit: Array) -> np.ndarray:
    """Turn standard exponential draws into values that lie above `entry` and no higher than `limit`."""
    if np.isfinite([entry, limit]).any():
        start, end = -each.logsf(entry), -each.logsf(limit)
        hazard = start - np.log1p(np.exp(-hazard) * np.expm1(start - end))
    x = values_at(each, np.log(hazard))
    return np.clip(x, np.nextafter(entry, np.inf), limit)


@dataclass(frozen=True, eq=False)
class ObservedScheme:
    """Censoring taken to be independent of the values, with the pattern that `rows` show.

    Each unit draws a limit of observation from the reverse Kaplan-Meier estimate, and one of the
    inspection plans that the left- and interval-censored rows reveal. `inspections` adds values at which all units
    are known to have been looked at, which show in no row if nothing was found there.
    """

    rows: Rows
    inspections: tuple[float, ...] = ()
    kind = "censored"
    fixes_failures = False
    conjugate_for = ()

    @property
    def units(self) -> int:
        """The units on test."""
        return int(self.rows.count())

    @property
    def failures(self) -> int:
        """The most failures that are observed."""
        return self.units

    @cached_property
    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The values at which observation ends, the last infinite, and their probabilities."""
        _, status, weight, upper = self.rows.columns()
        values, index = np.unique(upper, return_inverse=True)
        censored, leaving = np.bincount(index, weight * (status == "censored")), np.bincount(index, weight)
        keep = censored > 0
        at_risk = (np.cumsum(leaving[::-1])[::-1] - leaving + censored)[keep]
        beyond = np.concatenate([[1.0], np.cumprod(1 - censored[keep] / at_risk), [0.0]])
        return np.append(values[keep], np.inf), -np.diff(beyond)

    @cached_property
    def _inspections(self) -> tuple[list[np.ndarray], np.ndarray]:
        """Plans, each an array of intervals that do not overlap, and their probabilities."""
        value, status, weight, upper = self.rows.columns()
        inexact = np.isin(status, ("left", "interval"))
        plans: list[list[tuple[float, float]]] = []
        shares, ends = np.zeros(inexact.sum()), np.full(inexact.sum(), -np.inf)
        for low, high, count in sorted(
            zip(np.where(status == "left", -np.inf, value)[inexact], upper[inexact], weight[inexact], strict=True)
        ):
            i = int(np.argmax(ends[: len(plans) + 1] <= low))
            if i == len(plans):
                plans.append([])
            plans[i].append((low, high))
            shares[i], ends[i] = shares[i] + count, high
        arrays, shares = [np.array(plan) for plan in plans], shares[: len(plans)]
        exact, counts = value[status == "failed"], weight[status == "failed"]
        # An exact value belongs to the plans that would not have hidden it, or else to a unit watched throughout.
        fits = (
            np.array([_covering(plan, exact) < 0 for plan in arrays]).reshape(len(arrays), exact.size) * shares[:, None]
        )
        total = fits.sum(axis=0)
        shares = np.append(shares + fits @ (counts / np.maximum(total, 1)), counts[total == 0].sum())
        return [*arrays, np.zeros((0, 2))], shares / shares.sum() if shares.any() else np.ones(1)

    def replay(self, distribution: Distribution, rng: np.random.Generator, size: int) -> Rows:
        """Simulate `size` tests. Parameters are numbers, or arrays with one entry per test."""
        if self.rows.truncated:
            return self._truncated(distribution, rng, size)
        if self.rows.pass_fail:
            return self._at_set_values(distribution, rng, size)
        return Rows.stacked([self._once(distribution.take(i), rng, size) for i in range(size)])

    def _by_unit(self) -> list[np.ndarray]:
        """Return the value, status, upper end, entry and limit of each unit."""
        value, status, count, upper = self.rows.columns()
        return [np.repeat(column, count.astype(int)) for column in (value, status, upper, *self.rows.windows())]

    def _watch(self, distribution: Distribution, rng: np.random.Generator, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Return, as (size, unit), a new value in each real unit's window, and where its observation would end."""
        value, status, upper, entry, limit = self._by_unit()
        each = distribution.mapped(lambda v: v if v.ndim > 1 else v[:, None])
        x = within_windows(each, rng.standard_exponential((size, value.size)), entry, limit)
        # A survivor's observation ended at its value. A failure's would have ended somewhere beyond its own.
        ends, chances = self.limits
        below = np.append(0, np.cumsum(chances))
        passed = below[np.searchsorted(ends, upper)]
        index = np.searchsorted(below, passed + (1 - passed) * rng.random(x.shape), "right") - 1
        ends = np.where(status == "censored", value, ends[np.minimum(index, ends.size - 1)])
        return x, np.where(limit < np.inf, np.inf, ends)

    def recorded(self, distribution: Distribution, rng: np.random.Generator, size: int) -> np.ndarray:
        """Return (size, unit): what would be written down for a new unit watched as each real one was."""
        value, status, *_ = self._by_unit()
        x, ends = self._watch(distribution, rng, size)
        if self.rows.pass_fail:
            # Only the load is written down. The next float marks another outcome, so that a rank still shows it.
            same_outcome = (x <= value) == (status == "left")
            return np.where(same_outcome, value, np.nextafter(value, x))
        totals = self._possible_plans
        plans = (totals < rng.random(value.size) * totals[-1]).sum(axis=0)
        low, high = self._inspected(x.ravel(), ends.ravel(), np.tile(plans, size))
        seen = np.where(low == -np.inf, high, low).reshape(x.shape)
        return np.where(x > ends, ends, seen)

    @cached_property
    def _possible_plans(self) -> np.ndarray:
        """As (plan, unit), the running total of the shares of the plans that could have given each real unit's row."""
        (plans, shares), (value, status, upper, _, _) = self._inspections, self._by_unit()
        low, chances = np.where(status == "left", -np.inf, value), np.empty((len(plans), value.size))
        for plan, share, chance in zip(plans, shares, chances, strict=True):
            covering = np.vstack([plan, [np.nan, np.nan]])[_covering(plan, upper)]
            has_row = (covering[:, 0] == low) & (covering[:, 1] == upper)
            fits = np.select([status == "censored", status == "failed"], [True, np.isnan(covering[:, 0])], has_row)
            chance[:] = share * fits
        return np.cumsum(chances, axis=0)

    def _inspected(self, x: np.ndarray, limit: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the ends between which each value would be found under its `chosen` plan: itself, if it is seen."""
        low, high = x.copy(), x.copy()
        order = np.argsort(chosen, kind="stable")
        used, starts = np.unique(chosen[order], return_index=True)
        for i, members in zip(used, np.split(order, starts)[1:], strict=True):
            plan = self._inspections[0][i]
            if plan.size and "failed" not in self.rows.groups:  # nothing is seen exactly: the gaps are intervals too
                edges = np.unique([-np.inf, *plan.ravel(), *self.inspections, np.inf])
                plan = np.column_stack([edges[:-1], edges[1:]])
            index = _covering(plan, x[members])
            members, index = members[index >= 0], index[index >= 0]
            low[members], high[members] = plan[index, 0], np.minimum(plan[index, 1], limit[members])
        return low, high

    def observe(self, each: Distribution, rng: np.random.Generator, size: int) -> tuple[Group, np.ndarray]:
        """Return every unit of `size` tests as (test, unit), and its status. Each is watched as a real one was."""
        if self.rows.count("left", "interval") and not self.rows.pass_fail:
            raise NotApplicableError("units that are truncated, or not alike, are simulated only with exact failures")
        check_size(float(self.rows.count()) * size)
        x, ends = self._watch(each, rng, size)
        checked_at, _, _, *windows = self._by_unit()
        if self.rows.pass_fail:
            value, status = np.broadcast_to(checked_at, x.shape), np.where(x <= checked_at, "left", "censored")
        else:
            value, status = np.minimum(x, ends), np.where(x <= ends, "failed", "censored")
        entry, limit = (np.broadcast_to(end, x.shape) if np.isfinite(end).any() else None for end in windows)
        return Group(value, np.ones(x.shape), value, entry, limit), status

    def _truncated(self, distribution: Distribution, rng: np.random.Generator, size: int) -> Rows:
        """Replay each unit within its own window."""
        if self.rows.count("left", "interval"):
            raise NotApplicableError("truncated rows can be simulated only if their failures are exact")
        return by_status(*self.observe(distribution, rng, size), censors="censored" in self.rows.groups)

    def _at_set_values(self, distribution: Distribution, rng: np.random.Generator, size: int) -> Rows:
        """Replay a pass-or-fail test, in which each unit is checked once, at a value set beforehand."""
        value, _, weight, _ = self.rows.columns()
        levels, index = np.unique(value, return_inverse=True)
        tested = np.bincount(index, weight).astype(np.int64)
        failed = rng.binomial(tested, distribution.take(np.s_[:, None]).cdf(levels), (size, levels.size))
        at = np.broadcast_to(levels, failed.shape)
        return Rows({"censored": Group(at, 1.0 * (tested - failed), at), "left": Group(at, 1.0 * failed, at)})

    def _once(self, distribution: Distribution, rng: np.random.Generator, size: int) -> Rows:
        limits, chances = self.limits
        units, reach = rng.multinomial(int(self.rows.count()), chances), distribution.cdf(limits)
        failures = rng.binomial(units, reach)
        check_size(float(failures.sum()) * size)
        limit = np.repeat(limits, failures)
        x = distribution.ppf((1 - rng.random(limit.size)) * np.repeat(reach, failures))
        x = np.clip(x, 1e-300 if distribution.family.positive else -1e300, 1e300)
        plans, shares = self._inspections
        low, high = self._inspected(x, limit, rng.choice(len(plans), size=x.size, p=shares))
        status = np.select([low == high, low == -np.inf, high == np.inf], ["failed", "left", "censored"], "interval")
        low, high = np.where(status == "left", high, low), np.where(status == "censored", low, high)
        return Rows.merged(
            np.append(low, limits),
            np.append(status, ["censored"] * limits.size),
            np.append(np.ones(x.size), units - failures),
            np.append(high, limits),
        )


def by_status(units: Group, status: np.ndarray, censors: bool) -> Rows:
    """Turn simulated units into replicates' rows, with a group of survivors only if the plan can leave any."""
    statuses = ("failed", "censored") if censors else ("failed",)
    return Rows({name: units._replace(weight=1.0 * (status == name)) for name in statuses})


def _covering(plan: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return the index of the interval that holds each value, or -1."""
    index = np.searchsorted(plan[:, 1], x)
    return np.where(np.append(plan[:, 0], np.inf)[index] < x, index, -1)
