"""Type-I, Type-II, progressive and hybrid censoring: how each is described, recognised in data, and simulated.

A `UnitScheme` adds truncation, or columns such as batches and covariates, to a study's scheme.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from bayesrel.data.observed import ObservedScheme
from bayesrel.data.other_plans import Inspections, Peaks, RankedSets, Records
from bayesrel.data.plan import Plan, check_simulation_size, right_censored, simulate_units, stacked_rows, values_at
from bayesrel.data.pooled import MOST_TESTS, Pooled
from bayesrel.errors import InputError, number, one_of, several, whole
from bayesrel.families.base import Distribution
from bayesrel.numerics.rows import Group, Rows

_MOST_LISTED = 100_000  # units, for which a plan's removals are written out one by one
PLAIN_KEYS = ("units", "failures", "removed", "stop")
KINDS = (
    "complete", "type1", "type2", "progressive", "hybrid", "adaptive", "type2_hybrid", "generalized_hybrid",
    "first_failure", "interval", "records", "ranked", "pooled",
)  # fmt: skip


@dataclass(frozen=True)
class Scheme(Plan):
    """A test that ends at a set number of failures or a set value, whichever comes first.

    Build one with the class methods. Of those, `interval`, `records`, `ranked` and `pooled` give plans of other kinds,
    which are accepted wherever a scheme is.

    Attributes
    ----------
    units : int
        Units on test.
    failures : int
        The failure at which the test ends, and all survivors are withdrawn.
    removals : tuple of (int, int)
        Earlier withdrawals: after which failure, counted from 1, and how many units.
    stop : float or None
        The value at which the test ends if it is still running.
    least : int
        The minimum number of failures. The test runs past `stop` until it has this many.
    threshold : float or None
        The value after which no more units are withdrawn before the end.
    group_size : int
        The units in each group, under first-failure censoring. A group leaves at its first failure, and `removals`
        includes its survivors.
    """

    units: int
    failures: int
    removals: tuple[tuple[int, int], ...] = ()
    stop: float | None = None
    least: int = 0
    threshold: float | None = None
    group_size: int = 1
    window = (-np.inf, np.inf)  # its units are not truncated

    def __post_init__(self) -> None:
        object.__setattr__(self, "units", whole("The number of units", self.units))
        object.__setattr__(self, "failures", whole("The number of failures", self.failures))
        object.__setattr__(self, "removals", tuple((int(at), int(count)) for at, count in self.removals))
        for name in ("stop", "threshold"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, number(name, getattr(self, name)))
        object.__setattr__(self, "least", whole("least", self.least, least=0))
        if self.least > self.failures:
            raise InputError(f"A test that ends by failure {self.failures} cannot wait for {self.least}. Lower least.")
        if (needed := self.failures + sum(count for _, count in self.removals)) > self.units:
            raise InputError(
                f"The scheme does not add up: its failures and removals need {needed} units, and it has {self.units}."
            )

    @classmethod
    def complete(cls, units: int) -> Scheme:
        """Test every unit to failure."""
        return cls(units, units)

    @classmethod
    def type1(cls, units: int, stop: float) -> Scheme:
        """End the test at the value `stop`."""
        return cls(units, units, stop=number("stop", stop))

    @classmethod
    def type2(cls, units: int, failures: int) -> Scheme:
        """End the test at a set number of failures."""
        return cls(units, failures)

    @classmethod
    def progressive(cls, removed: Sequence[int]) -> Scheme:
        """Withdraw ``removed[i]`` survivors at failure i."""
        return cls.hybrid(removed, None)

    @classmethod
    def hybrid(cls, removed: Sequence[int], stop: float | None) -> Scheme:
        """Withdraw ``removed[i]`` survivors at failure i, and end at `stop` if the last has not come by then."""
        if np.ndim(removed) != 1 or not len(removed):
            raise InputError("removed must list how many survivors are withdrawn at each failure, as in [1, 0, 4].")
        counts = [whole(f"Row {i}: removed", count, least=0) for i, count in enumerate(removed, 1)]
        early = tuple((i, count) for i, count in enumerate(counts[:-1], 1) if count)
        return cls(len(counts) + sum(counts), len(counts), early, stop)

    @classmethod
    def adaptive(cls, removed: Sequence[int], threshold: float) -> Scheme:
        """Withdraw ``removed[i]`` survivors at failure i until `threshold` has passed, and all at the last failure."""
        return replace(cls.progressive(removed), threshold=number("threshold", threshold))

    @classmethod
    def type2_hybrid(cls, removed: Sequence[int], stop: float) -> Scheme:
        """End at `stop` or at the last planned failure, whichever comes later.

        If that failure comes first, nothing is withdrawn there. For a plain test of n units and m failures,
        `removed` is m - 1 zeros and then n - m.
        """
        planned = cls.hybrid(removed, number("stop", stop))
        return replace(planned, failures=planned.failures + int(removed[-1]), least=planned.failures)

    @classmethod
    def generalized_hybrid(cls, removed: Sequence[int], stop: float, least: int) -> Scheme:
        """End as `hybrid` does, but not before failure number `least`."""
        return replace(cls.hybrid(removed, number("stop", stop)), least=whole("least", least))

    @classmethod
    def first_failure(cls, removed: Sequence[int], group_size: int) -> Scheme:
        """Test groups that each leave at their first failure, and withdraw ``removed[i]`` more groups at failure i."""
        cls.progressive(removed)  # refuses a bad list before it is rescaled
        size = whole("group_size", group_size)
        return replace(cls.progressive([size * (groups + 1) - 1 for groups in removed]), group_size=size)

    @staticmethod
    def interval(units: int, inspections: Sequence[float], shares: float | Sequence[float] = 0.0) -> Plan:
        """Count failures at the `inspections`, and withdraw `shares` of the survivors there, rounded down.

        All remaining units are withdrawn at the last inspection.
        """
        return Inspections(units, inspections, shares)  # type: ignore[arg-type]

    @staticmethod
    def records(records: int, lower: bool = False, k: int = 1) -> Plan:
        """Observe `records` upper or `lower` k-records: new values of the k-th highest, or lowest, of a sequence."""
        return Records(records, lower, k)

    @staticmethod
    def ranked(set_size: int, cycles: int = 1, ranks: Sequence[int] | None = None) -> Plan:
        """Take a ranked-set sample: in each cycle, measure one unit of each rank, or of each in `ranks`."""
        each = range(1, whole("set_size", set_size) + 1) if ranks is None else several("ranks", ranks)
        return RankedSets(tuple(each) * whole("cycles", cycles), set_size)

    @classmethod
    def pooled(cls, schemes: Sequence[Any], repeats: int = 1) -> Plan:
        """Run independent tests of one population: one under each of the `schemes`, and all of that `repeats` times."""
        listed = [schemes] if isinstance(schemes, Plan | Mapping) else several("schemes", schemes)
        if any(isinstance(each, list | tuple) for each in listed):
            raise InputError("Give a scheme for each test, as in Scheme.pooled([Scheme.progressive([1, 0, 1])] * 3).")
        repeats = whole("repeats", repeats, most=MOST_TESTS // max(len(listed), 1))
        pooled = Pooled.of([cls.of(each) for each in listed] * repeats)
        return cls.complete(pooled.units) if all(test.kind == "complete" for test in pooled.tests) else pooled

    @classmethod
    def of(cls, plan: Any) -> Any:
        """Build a scheme from a number of units, or from a mapping. A `Plan` is returned as it is.

        The mapping has any of ``units``, ``failures``, ``removed`` and ``stop``. Or it has a ``kind`` that names one of
        the class methods, with that method's arguments.
        """
        if isinstance(plan, Plan):
            return plan
        if not isinstance(plan, Mapping):
            return cls.complete(plan)
        if "kind" in plan:
            kind = one_of("kind of scheme", plan["kind"], KINDS)
            builder = getattr(cls, kind)
            return builder(**arguments_for(builder, plan))
        plan = {one_of("scheme key", key, (*PLAIN_KEYS, "kind")): v for key, v in plan.items()}
        if "removed" not in plan:
            return cls(plan.get("units"), plan.get("failures", plan.get("units")), stop=plan.get("stop"))
        scheme = cls.hybrid(plan["removed"], plan.get("stop"))
        for key in ("units", "failures"):
            if plan.get(key, getattr(scheme, key)) != getattr(scheme, key):
                raise InputError(
                    f"The scheme does not add up: removed implies {getattr(scheme, key)} {key}, not {plan[key]}."
                )
        return scheme

    @property
    def kind(self) -> str:
        """The scheme's usual name."""
        if self.threshold is not None:
            return "adaptive Type-II progressive"
        if self.group_size > 1:
            return "progressive first-failure"
        if self.least and self.has_no_last_removal:
            return "Type-II progressive hybrid" if self.removals else "Type-II hybrid"
        if self.least:
            return "generalized progressive hybrid"
        if self.stop is None:
            with_no_removals = "Type-II" if self.failures < self.units else "complete"
            return "progressive Type-II" if self.removals else with_no_removals
        return "Type-I progressive hybrid" if self.failures < self.units else "Type-I"

    @property
    def has_no_last_removal(self) -> bool:
        """Whether no survivors are left at the last planned failure, as failures and removals use up all the units."""
        return self.failures + sum(count for _, count in self.removals) == self.units

    @property
    def fixes_failures(self) -> bool:
        """Whether the number of failures is set in advance, as exact sampling theory requires."""
        return self.stop is None or self.least == self.failures

    @property
    def conjugate_for(self) -> tuple[str, ...]:
        """``survival``, and also ``cdf`` if the sample is complete. See `Plan`."""
        return ("survival", "cdf") if self.fixes_failures and self.failures == self.units else ("survival",)

    @property
    def is_plain(self) -> bool:
        """Whether the removals and the stop are fixed in advance, with no adaptive `threshold` and no `least`."""
        return self.threshold is None and not self.least

    def end(self, x: np.ndarray) -> Any:
        """Return the effective stop: `stop` (infinite if there is none), or failure number `least` if that is later.

        `x` has the failures in rising order along its first axis.
        """
        stop = np.inf if self.stop is None else self.stop
        return np.maximum(stop, x[self.least - 1]) if self.least else stop

    def withdrawn(self, x: np.ndarray) -> np.ndarray:
        """Count the survivors that leave at each of one test's failures, and then at its stop."""
        before_threshold = x.size if self.threshold is None else int((x <= self.threshold).sum())
        removals = tuple(entry for entry in self.removals if entry[0] <= before_threshold)
        at_risk = replace(self, removals=removals).at_risk(x.size)
        return np.append(-np.diff(at_risk) - 1, at_risk[-1])

    def at_risk(self, failures: int) -> np.ndarray:
        """Return the number at risk just before each of the first `failures` failures, and after the last."""
        leaving = np.append(0.0, np.ones(failures))
        for at, removed in self.removals:
            if at <= failures:
                leaving[at] += removed
        at_risk = self.units - np.cumsum(leaving)
        if failures == self.failures:
            at_risk[-1] = 0
        return at_risk

    # Censoring units that have been drawn

    def censor(self, x: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return the recorded values and the statuses of units that would fail at `x`, as (test, unit)."""
        return right_censored(x, np.array([self._censoring_values(test, rng) for test in x]))

    def _censoring_values(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Run one test, withdrawing survivors at random. Return where each unit is withdrawn, or else the stop."""
        removals = dict(self.removals)
        threshold = np.inf if self.threshold is None else self.threshold
        ends = np.full(x.size, np.inf)
        running = np.argsort(x)
        failures: list[float] = []
        for rank in sorted({*removals, self.failures}):
            failing, running = running[: rank - len(failures)], running[rank - len(failures) :]
            failures.extend(x[failing].tolist())
            count = running.size
            if rank < self.failures:
                count = removals[rank] if failures[-1] <= threshold else 0
            leaving = rng.choice(running.size, count, replace=False)
            ends[running[leaving]] = failures[-1]
            running = np.delete(running, leaving)
        return np.minimum(ends, self.end(np.array(failures)))

    # Simulating identically distributed units. The spacings of the failures' cumulative hazards are independent
    # exponentials, each divided by the number at risk, so only the failures need be drawn.

    def _draw_hazards(
        self, distribution: Distribution, rng: np.random.Generator, size: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the cumulative hazards as (failure, test), drawn as if there were no stop, and `at_risk`."""
        count = self.failures
        if self.stop is not None:
            if self.stop <= 0 and distribution.family.positive:
                raise InputError(f"A test cannot stop at {self.stop:g}: {distribution.family.name} values are above 0.")
            # More failures than this before the stop have a chance below 1e-15.
            expected = self.units * float(np.max(distribution.cdf(self.stop)))
            count = min(count, int(expected + 9 * np.sqrt(expected) + 30 + self.least))
        check_simulation_size(count * size)
        at_risk = self.at_risk(count)
        hazard = rng.standard_exponential((count, size))
        hazard /= at_risk[:-1, None]
        if count > size:
            return np.cumsum(hazard, axis=0), at_risk
        for previous, row in pairwise(hazard):  # several times quicker than cumsum down a short axis
            row += previous
        return hazard, at_risk

    def _draw_adaptive_hazards(
        self, distribution: Distribution, rng: np.random.Generator, size: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Do as `_draw_hazards` for an adaptive scheme, whose numbers at risk also have the shape (failure, test)."""
        check_simulation_size(self.failures * size)
        at_threshold = -distribution.logsf(self.threshold)
        removals = dict(self.removals)
        hazard = rng.standard_exponential((self.failures, size))
        at_risk = np.zeros((self.failures + 1, size))
        at_risk[0] = self.units
        for i in range(self.failures):
            hazard[i] = hazard[i] / at_risk[i] + (hazard[i - 1] if i else 0)
            at_risk[i + 1] = at_risk[i] - 1 - removals.get(i + 1, 0) * (hazard[i] <= at_threshold)
        at_risk[-1] = 0
        return hazard, at_risk

    def replay(self, distribution: Distribution, rng: np.random.Generator, size: int) -> Rows:
        """Simulate `size` tests. Parameters are numbers, or arrays with one entry per test."""
        draw = self._draw_hazards if self.threshold is None else self._draw_adaptive_hazards
        hazard, at_risk = draw(distribution, rng, size)
        at_risk = at_risk.reshape(len(at_risk), -1)
        value = values_at(distribution, np.log(hazard))
        end = self.end(value)
        seen = (value <= end).astype(float)
        removed = at_risk[:-1] - at_risk[1:] - 1
        has_removals = (removed > 0).any(axis=1)
        censored, weight = value[has_removals], seen[has_removals] * removed[has_removals]
        if self.stop is not None:
            still_running = np.take_along_axis(at_risk, seen.sum(axis=0).astype(int)[None], axis=0)
            censored = np.concatenate([censored, np.broadcast_to(end, (1, size))])
            weight = np.concatenate([weight, still_running])
            value, censored = np.minimum(value, end), np.minimum(censored, end)
        groups = {"failed": Group(value.T, seen.T, value.T), "censored": Group(censored.T, weight.T, censored.T)}
        return Rows({status: group for status, group in groups.items() if group.value.size})

    def replay_totals(
        self, distribution: Distribution, rng: np.random.Generator, size: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the sufficient statistics of the tests that `replay` would give, for a scheme that `is_plain`.

        They are the number of failures, the sum of all units' cumulative hazards, and the units running at the stop.
        """
        hazard, at_risk = self._draw_hazards(distribution, rng, size)
        at_stop = np.inf if self.stop is None else -distribution.logsf(self.stop)
        failures = (hazard <= at_stop).sum(axis=0, dtype=np.int32)
        total = np.einsum("j,jk->k", -np.diff(at_risk), np.minimum(hazard, at_stop, out=hazard))
        if at_risk[-1]:
            total += at_risk[-1] * at_stop
        return failures.astype(float), total, at_risk[failures]

    def __str__(self) -> str:
        parts = [f"n={self.units}"]
        if self.failures < self.units:
            parts.append(f"m={self.failures}")
        if self.removals:
            removed = -np.diff(self.at_risk(min(self.failures, 1000))) - 1
            runs = [(count, len(list(run))) for count, run in groupby(removed)]
            shown = [f"{count:.0f}" if length == 1 else f"{count:.0f}x{length}" for count, length in runs]
            parts.append(f"removed ({' '.join(shown if len(shown) < 7 else [*shown[:5], '...'])})")
        more = {name: value for name, value in self.to_dict().items() if name not in ("units", "failures", "removals")}
        return ", ".join([*parts, *(f"{name}={value:g}" for name, value in more.items() if value is not None)])


def from_dict(stored: dict[str, Any]) -> Plan:
    """Rebuild a plan from its `to_dict`. Each kind has a key that no other has."""
    if "tests" in stored:
        return Pooled.of([from_dict(test) for test in stored["tests"]])
    kinds = {"inspections": Inspections, "records": Records, "ranks": RankedSets, "above": Peaks}
    return next((kind for key, kind in kinds.items() if key in stored), Scheme)(**stored)


def arguments_for(builder: Callable[..., Any], table: Mapping[str, Any], given: Sequence[str] = ()) -> dict[str, Any]:
    """Validate a scheme's mapping against `builder`'s signature, and return it as keyword arguments.

    The key ``kind`` is dropped. `given` names the arguments that the caller supplies itself.
    """
    wanted = {name: entry for name, entry in inspect.signature(builder).parameters.items() if name not in given}
    what = f"key of the {table['kind']} scheme:"
    arguments = {one_of(what, key, wanted): value for key, value in table.items() if key != "kind"}
    if missing := [name for name, entry in wanted.items() if entry.default is entry.empty and name not in arguments]:
        raise InputError(f"The {table['kind']} scheme also needs {' and '.join(missing)}.")
    return arguments


def recognise(rows: Rows) -> Scheme | None:
    """Return the planned scheme that rows look like, or None if their censoring follows no such plan.

    Rows do not show the removals that a stopped test never reached. If the same number was removed at every failure,
    that is assumed to continue. Otherwise no further removals are assumed.
    """
    if set(rows.groups) - {"failed", "censored"} or rows.truncated:
        return None
    empty = Group(*np.zeros((3, 0)))
    failed, censored = rows.groups.get("failed", empty), rows.groups.get("censored", empty)
    units, failures = int(rows.count()), int(rows.failures)
    stopped = bool(censored.value.size) and (not failures or censored.value[-1] > failed.value[-1])
    at, counts = censored.value, censored.weight
    if stopped:  # the last survivors left at the stop, and the others were withdrawn at failures
        at, counts = at[:-1], counts[:-1]
    if not np.isin(at, failed.value).all():
        return None
    ranks = np.cumsum(failed.weight)[np.searchsorted(failed.value, at)]
    removals = [(int(rank), int(count)) for rank, count in zip(ranks, counts, strict=True)]
    if not stopped:
        return Scheme(units, failures, tuple(entry for entry in removals if entry[0] < failures))
    stop = float(censored.value[-1])
    same_at_each_failure = removals and len(removals) == failures and len(set(counts)) == 1
    if same_at_each_failure and units % (counts[0] + 1) == 0 and units < _MOST_LISTED:
        return Scheme.hybrid([int(counts[0])] * int(units // (counts[0] + 1)), stop)
    return Scheme(units, units - int(counts.sum()), tuple(removals), stop)


# Schemes with truncation or extra columns, for studies

UNIT_KEYS = ("columns", "entry", "limit")


@dataclass(frozen=True)
class UnitScheme:
    """A `scheme` whose units are truncated at an `entry` or a `limit`, or have `columns` such as batches.

    A column that has fewer entries than there are units is repeated cyclically.
    """

    scheme: Scheme
    columns: tuple[tuple[str, tuple[Any, ...]], ...] = ()
    entry: float = -np.inf
    limit: float = np.inf
    fixes_failures = False

    @classmethod
    def of(cls, plan: Any) -> UnitScheme | Plan:
        """Build a `UnitScheme` from a mapping with ``columns``, ``entry`` or ``limit``, or else call `Scheme.of`."""
        if isinstance(plan, UnitScheme):
            return plan
        if isinstance(plan, ObservedScheme):
            raise InputError(
                "This sample's censoring followed no plan, so it cannot be a study's scheme. Describe the test, as in "
                "Scheme.type1(20, stop=500) or {'units': 20, 'limit': 500}."
            )
        table = plan if isinstance(plan, Mapping) else {}
        own = {str(key).lower(): value for key, value in table.items() if str(key).lower() in UNIT_KEYS}
        if not own:
            return Scheme.of(plan)
        scheme = Scheme.of({key: value for key, value in plan.items() if str(key).lower() not in UNIT_KEYS})
        if not isinstance(scheme, Scheme):
            raise InputError(f"A plan of {scheme.kind} cannot have {' or '.join(own)}. Leave that out.")
        columns = own.pop("columns", {})
        if not isinstance(columns, Mapping) or not all(np.ndim(c) == 1 and len(c) for c in columns.values()):
            raise InputError("A scheme's columns must be a table of lists, as in {'lot': ['a', 'b', 'c']}.")
        if long := [name for name, column in columns.items() if len(column) > scheme.units]:
            raise InputError(f"The scheme has {scheme.units} units, and its column {long[0]!r} has more entries.")
        listed = tuple((str(name), tuple(np.asarray(column).tolist())) for name, column in columns.items())
        return cls(scheme, listed, **{name: number(name, end) for name, end in own.items()})

    def __post_init__(self) -> None:
        if self.limit < np.inf and self.scheme.kind != "complete":
            raise InputError("With a limit only failures are seen, so the scheme cannot censor. Give units alone.")
        if self.entry >= min(self.limit, np.inf if self.scheme.stop is None else self.scheme.stop):
            raise InputError("A scheme's entry must lie below its limit and its stop.")

    @property
    def units(self) -> int:
        """The units on test."""
        return self.scheme.units

    @property
    def failures(self) -> int:
        """The failure at which the test ends."""
        return self.scheme.failures

    @property
    def kind(self) -> str:
        """The scheme's usual name."""
        return "truncated" if np.isfinite(self.window).any() else self.scheme.kind

    @property
    def conjugate_for(self) -> tuple[str, ...]:
        """As for its scheme, less ``survival`` under right truncation and ``cdf`` under left truncation."""
        far_ends = {"survival": self.limit, "cdf": self.entry}
        return tuple(tail for tail in self.scheme.conjugate_for if np.isinf(far_ends[tail]))

    @property
    def window(self) -> tuple[float, float]:
        """The entry and the limit of truncation."""
        return self.entry, self.limit

    def to_dict(self) -> dict[str, Any]:
        """Return the fields, for JSON."""
        return vars(self) | {"scheme": self.scheme.to_dict()}

    def by_unit(self) -> dict[str, np.ndarray]:
        """Return the columns, each repeated until it has an entry for every unit."""
        return {name: np.resize(column, self.units) for name, column in self.columns}

    def censor(self, x: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return the recorded values and the statuses of units that would fail at `x`, as (test, unit)."""
        return self.scheme.censor(x, rng)

    def replay(self, distribution: Distribution, rng: np.random.Generator, size: int) -> Rows:
        """Simulate `size` tests. Parameters are numbers, or arrays with one entry per test."""
        units, status = simulate_units(self, distribution, rng, size)
        return stacked_rows(units, status, has_survivors=self.scheme.kind != "complete")

    def __str__(self) -> str:
        columns = [f"{len(set(column))} x {name}" for name, column in self.columns]
        ends = [f"{name}={end:g}" for name, end in (("entry", self.entry), ("limit", self.limit)) if np.isfinite(end)]
        return ", ".join([str(self.scheme), *columns, *ends])
