"""Simulating censoring that followed no plan, by imitating the pattern in the data."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesrel.data.plan import check_simulation_size, draw_units, per_test, right_censored, simulate_units, stacked_rows
from bayesrel.errors import NotApplicableError
from bayesrel.families.base import Distribution
from bayesrel.numerics.rows import Group, Rows


def _interval_holding(schedule: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return the index of the schedule's interval that holds each value, or -1."""
    index = np.searchsorted(schedule[:, 1], x)
    return np.where(np.append(schedule[:, 0], np.inf)[index] < x, index, -1)


def _disjoint_schedules(low: np.ndarray, high: np.ndarray, counts: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """Partition intervals into the fewest sets of disjoint intervals. Return the sets, and the units in each."""
    schedules: list[list[tuple[float, float]]] = []
    units, ends = np.zeros(low.size), np.full(low.size, -np.inf)
    for start, end, count in sorted(zip(low, high, counts, strict=True)):
        i = int(np.argmax(ends[: len(schedules) + 1] <= start))
        if i == len(schedules):
            schedules.append([])
        schedules[i].append((start, end))
        units[i] += count
        ends[i] = end
    return [np.array(schedule) for schedule in schedules], units[: len(schedules)]


@dataclass(frozen=True, eq=False)
class ObservedScheme:
    """Random censoring, independent of the values, with the pattern that `rows` show.

    Each simulated unit draws a censoring value from the reverse Kaplan-Meier estimate. It also draws an inspection
    schedule: a set of intervals, taken from the left- and interval-censored rows, within which its failure is not seen
    exactly. `inspections` lists further values at which all units were inspected, since an inspection that found
    nothing leaves no row. A real unit is one of those in `rows`, as opposed to a simulated one.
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
        """The largest possible number of failures."""
        return self.units

    @property
    def window(self) -> tuple[np.ndarray, np.ndarray]:
        """Each real unit's entry and limit of truncation."""
        count = self.rows.columns()[2].astype(int)
        entry, limit = self.rows.windows()
        return np.repeat(entry, count), np.repeat(limit, count)

    def _real_units(self) -> list[np.ndarray]:
        """Return each real unit's value, status and upper end."""
        value, status, count, upper = self.rows.columns()
        return [np.repeat(column, count.astype(int)) for column in (value, status, upper)]

    # Estimating the censoring pattern

    @cached_property
    def _censoring_distribution(self) -> tuple[np.ndarray, np.ndarray]:
        """The reverse Kaplan-Meier estimate: the censoring values, the last infinite, and their probabilities."""
        _, status, weight, upper = self.rows.columns()
        values, index = np.unique(upper, return_inverse=True)
        censored, leaving = np.bincount(index, weight * (status == "censored")), np.bincount(index, weight)
        keep = censored > 0
        at_risk = (np.cumsum(leaving[::-1])[::-1] - leaving + censored)[keep]
        survival = np.concatenate([[1.0], np.cumprod(1 - censored[keep] / at_risk), [0.0]])
        return np.append(values[keep], np.inf), -np.diff(survival)

    @cached_property
    def _schedules(self) -> tuple[list[np.ndarray], np.ndarray]:
        """The inspection schedules and their probabilities. The last is empty, for a unit that is always watched."""
        value, status, weight, upper = self.rows.columns()
        inexact = np.isin(status, ("left", "interval"))
        low = np.where(status == "left", -np.inf, value)
        schedules, units = _disjoint_schedules(low[inexact], upper[inexact], weight[inexact])
        # An exact failure is shared among the schedules that would not have hidden it, or else goes to the empty one.
        exact, counts = value[status == "failed"], weight[status == "failed"]
        is_seen = np.array([_interval_holding(schedule, exact) < 0 for schedule in schedules])
        shares = is_seen.reshape(len(schedules), exact.size) * units[:, None]
        total = shares.sum(axis=0)
        units = np.append(units + shares @ (counts / np.maximum(total, 1)), counts[total == 0].sum())
        probabilities = units / units.sum() if units.any() else np.ones(1)
        return [*schedules, np.zeros((0, 2))], probabilities

    def _inspect(self, x: np.ndarray, ends: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the interval in which each failure is found under its `chosen` schedule, or a point if it is exact."""
        low, high = x.copy(), x.copy()
        order = np.argsort(chosen, kind="stable")
        used, starts = np.unique(chosen[order], return_index=True)
        for i, members in zip(used, np.split(order, starts)[1:], strict=True):
            schedule = self._schedules[0][i]
            if schedule.size and "failed" not in self.rows.groups:  # nothing is seen exactly: gaps are intervals too
                edges = np.unique([-np.inf, *schedule.ravel(), *self.inspections, np.inf])
                schedule = np.column_stack([edges[:-1], edges[1:]])
            index = _interval_holding(schedule, x[members])
            members, index = members[index >= 0], index[index >= 0]
            low[members], high[members] = schedule[index, 0], np.minimum(schedule[index, 1], ends[members])
        return low, high

    # Simulating unit by unit: each simulated unit takes the place of a real one, in the order of the rows

    def _draw_censoring_values(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """Draw the censoring values, with shape (test, unit), given what happened to each real unit.

        A unit that was right-censored keeps its value. One that failed draws a value no lower than its failure.
        """
        value, status, upper = self._real_units()
        values, probabilities = self._censoring_distribution
        cdf = np.append(0, np.cumsum(probabilities))
        passed = cdf[np.searchsorted(values, upper)]
        index = np.searchsorted(cdf, passed + (1 - passed) * rng.random((size, value.size)), "right") - 1
        ends = np.where(status == "censored", value, values[np.minimum(index, values.size - 1)])
        _, limit = self.window
        return np.where(limit < np.inf, np.inf, ends)  # a unit with a limit was seen only because it failed

    @cached_property
    def _cumulative_schedule_weights(self) -> np.ndarray:
        """The cumulative weights from which each real unit draws a schedule, with shape (schedule, unit).

        A schedule's weight is its probability if it could have produced that unit's row, and otherwise 0.
        """
        schedules, probabilities = self._schedules
        value, status, upper = self._real_units()
        low = np.where(status == "left", -np.inf, value)
        weights = np.empty((len(schedules), value.size))
        for i, schedule in enumerate(schedules):
            start, end = np.vstack([schedule, [np.nan, np.nan]])[_interval_holding(schedule, upper)].T
            has_row = (start == low) & (end == upper)
            is_possible = np.select([status == "censored", status == "failed"], [True, np.isnan(start)], has_row)
            weights[i] = probabilities[i] * is_possible
        return np.cumsum(weights, axis=0)

    def censor(self, x: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return the recorded values and the statuses of units that would fail at `x`, as (test, unit)."""
        if self.rows.count("left", "interval") and not self.rows.pass_fail:
            raise NotApplicableError("units that are truncated, or not alike, are simulated only with exact failures")
        ends = self._draw_censoring_values(rng, len(x))  # drawn even if unused, to keep seeded results unchanged
        if not self.rows.pass_fail:
            return right_censored(x, ends)
        checked_at, _, _ = self._real_units()
        return np.broadcast_to(checked_at, x.shape), np.where(x <= checked_at, "left", "censored")

    def recorded(self, distribution: Distribution, rng: np.random.Generator, size: int) -> np.ndarray:
        """Simulate one recorded value for each unit, with shape (test, unit), for ArviZ's predictive groups.

        That is the failure value, the censoring value, or an interval's lower end (its upper end if left-censored).
        """
        value, status, _ = self._real_units()
        x = draw_units(self, distribution, rng, size)
        ends = self._draw_censoring_values(rng, size)
        if self.rows.pass_fail:
            # Only the load is recorded. The next float marks the other outcome, so that a rank still shows it.
            same_outcome = (x <= value) == (status == "left")
            return np.where(same_outcome, value, np.nextafter(value, x))
        cumulative = self._cumulative_schedule_weights
        chosen = (cumulative < rng.random(value.size) * cumulative[-1]).sum(axis=0)
        low, high = self._inspect(x.ravel(), ends.ravel(), np.tile(chosen, size))
        seen = np.where(low == -np.inf, high, low).reshape(x.shape)
        return np.where(x > ends, ends, seen)

    # Simulating identically distributed units

    def replay(self, distribution: Distribution, rng: np.random.Generator, size: int) -> Rows:
        """Simulate `size` tests. Parameters are numbers, or arrays with one entry per test."""
        if self.rows.truncated:
            if self.rows.count("left", "interval"):
                raise NotApplicableError("truncated rows can be simulated only if their failures are exact")
            units, status = simulate_units(self, distribution, rng, size)
            return stacked_rows(units, status, has_survivors="censored" in self.rows.groups)
        if self.rows.pass_fail:
            return self._replay_pass_fail(distribution, rng, size)
        return Rows.stacked([self._replay_one(distribution.take(i), rng, size) for i in range(size)])

    def _replay_pass_fail(self, distribution: Distribution, rng: np.random.Generator, size: int) -> Rows:
        """Simulate pass-or-fail tests, in which each unit is checked once, at a value set beforehand."""
        value, _, weight, _ = self.rows.columns()
        levels, index = np.unique(value, return_inverse=True)
        tested = np.bincount(index, weight).astype(np.int64)
        failed = rng.binomial(tested, per_test(distribution).cdf(levels), (size, levels.size))
        at = np.broadcast_to(levels, failed.shape)
        return Rows({"censored": Group(at, 1.0 * (tested - failed), at), "left": Group(at, 1.0 * failed, at)})

    def _replay_one(self, distribution: Distribution, rng: np.random.Generator, size: int) -> Rows:
        """Simulate one test. Survivors are only counted, so that there can be very many.

        `size` is the number of tests in the whole simulation, and is used only to check its limit.
        """
        ends, probabilities = self._censoring_distribution
        units = rng.multinomial(self.units, probabilities)
        chance_of_failing = distribution.cdf(ends)
        failures = rng.binomial(units, chance_of_failing)
        check_simulation_size(float(failures.sum()) * size)
        x = distribution.ppf((1 - rng.random(failures.sum())) * np.repeat(chance_of_failing, failures))
        x = np.clip(x, 1e-300 if distribution.family.positive else -1e300, 1e300)
        schedules, shares = self._schedules
        chosen = rng.choice(len(schedules), size=x.size, p=shares)
        low, high = self._inspect(x, np.repeat(ends, failures), chosen)
        status = np.select([low == high, low == -np.inf, high == np.inf], ["failed", "left", "censored"], "interval")
        low, high = np.where(status == "left", high, low), np.where(status == "censored", low, high)
        return Rows.merged(
            np.append(low, ends),
            np.append(status, ["censored"] * ends.size),
            np.append(np.ones(x.size), units - failures),
            np.append(high, ends),
        )
