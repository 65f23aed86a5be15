"""Censoring schemes: the plan of a test, kept so that the test can be replayed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from bayesrel.errors import InputError, NotApplicableError, number, one_of, whole
from bayesrel.families.base import Distribution
from bayesrel.rows.weighted import Group, Rows

MOST_SIMULATED = 20_000_000
"""The most failure values that one call will simulate."""


def check_size(values: float) -> None:
    """Refuse a simulation that would take too long, or too much memory."""
    if values > MOST_SIMULATED:
        raise NotApplicableError(
            f"this means simulating {values:,.0f} failures, and the limit is {MOST_SIMULATED:,}. Ask for fewer "
            "draws, or use a method that does not simulate."
        )


@dataclass(frozen=True)
class Scheme:
    """A test that ends at a set number of failures or a set value, whichever comes first.

    Build one with `complete`, `type1`, `type2`, `progressive` or `hybrid`.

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
    """

    units: int
    failures: int
    removals: tuple[tuple[int, int], ...] = ()
    stop: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "units", whole("The number of units", self.units))
        object.__setattr__(self, "failures", whole("The number of failures", self.failures))
        object.__setattr__(self, "removals", tuple((int(at), int(count)) for at, count in self.removals))
        if self.stop is not None:
            object.__setattr__(self, "stop", number("stop", self.stop))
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
    def of(cls, plan: Any) -> Scheme:
        """Read a scheme from a number of units, or a table of ``units``, ``failures``, ``removed`` and ``stop``."""
        if isinstance(plan, Scheme):
            return plan
        if not isinstance(plan, Mapping):
            return cls.complete(plan)
        plan = {one_of("scheme key", key, ("units", "failures", "removed", "stop")): v for key, v in plan.items()}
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
        if self.stop is None:
            return "progressive Type-II" if self.removals else "Type-II" if self.failures < self.units else "complete"
        return "Type-I progressive hybrid" if self.failures < self.units else "Type-I"

    @property
    def fixes_failures(self) -> bool:
        """Whether the number of failures is set in advance, as exact sampling theory requires."""
        return self.stop is None

    def at_risk(self, failures: int | None = None) -> np.ndarray:
        """Return the units on test just before each of the first `failures` failures, and after the last."""
        count = self.failures if failures is None else failures
        leaving = np.append(0.0, np.ones(count))
        for at, removed in self.removals:
            if at <= count:
                leaving[at] += removed
        at_risk = self.units - np.cumsum(leaving)
        if count == self.failures:
            at_risk[-1] = 0
        return at_risk

    def _hazards(
        self, distribution: Distribution, rng: np.random.Generator, size: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the cumulative hazard (failure, test), drawn as if there were no stop, and `at_risk`."""
        count = self.failures
        if self.stop is not None and self.stop <= 0 and distribution.family.positive:
            raise InputError(f"A test cannot stop at {self.stop:g}: {distribution.family.name} values are above 0.")
        if self.stop is not None:  # more failures than this before the stop have a chance below 1e-15
            expected = self.units * float(np.max(distribution.cdf(self.stop)))
            count = min(count, int(expected + 9 * np.sqrt(expected) + 30))
        check_size(count * size)
        at_risk, hazard = self.at_risk(count), rng.standard_exponential((count, size))
        hazard /= at_risk[:-1, None]
        if count > size:
            return np.cumsum(hazard, axis=0), at_risk
        for previous, row in pairwise(hazard):  # several times quicker than cumsum down a short axis
            row += previous
        return hazard, at_risk

    def exposures(
        self, distribution: Distribution, rng: np.random.Generator, size: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For the tests that `replay` would give: the failures, the summed cumulative hazard, and the units left."""
        hazard, at_risk = self._hazards(distribution, rng, size)
        limit = np.inf if self.stop is None else -distribution.logsf(self.stop)
        failures = (hazard <= limit).sum(axis=0, dtype=np.int32)
        total = np.einsum("j,jk->k", -np.diff(at_risk), np.minimum(hazard, limit, out=hazard))
        return failures.astype(float), total + (at_risk[-1] * limit if at_risk[-1] else 0), at_risk[failures]

    def replay(self, distribution: Distribution, rng: np.random.Generator, size: int) -> Rows:
        """Simulate `size` tests. Parameters are numbers, or arrays with one entry per test."""
        hazard, at_risk = self._hazards(distribution, rng, size)
        value = distribution.at_log_hazard(np.log(hazard))
        value = np.clip(value, 1e-300 if distribution.family.positive else -1e300, 1e300)
        removed = at_risk[:-1] - at_risk[1:] - 1
        seen = np.ones(value.shape) if self.stop is None else (value <= self.stop).astype(float)
        censored, weight = value[removed > 0], (seen[removed > 0] * removed[removed > 0, None])
        if self.stop is not None:
            censored = np.concatenate([censored, np.full((1, size), self.stop)])
            weight = np.concatenate([weight, at_risk[None, seen.sum(axis=0).astype(int)]])
            value, censored = np.minimum(value, self.stop), np.minimum(censored, self.stop)
        groups = {"failed": Group(value.T, seen.T, value.T), "censored": Group(censored.T, weight.T, censored.T)}
        return Rows({status: group for status, group in groups.items() if group.value.size})

    def __str__(self) -> str:
        parts = [f"n={self.units}"]
        if self.failures < self.units:
            parts.append(f"m={self.failures}")
        if self.removals:
            runs = [
                (count, len(list(run))) for count, run in groupby(-np.diff(self.at_risk(min(self.failures, 1000))) - 1)
            ]
            shown = [f"{count:.0f}" if length == 1 else f"{count:.0f}x{length}" for count, length in runs]
            parts.append(f"removed ({' '.join(shown if len(shown) < 7 else [*shown[:5], '...'])})")
        return ", ".join([*parts, *([] if self.stop is None else [f"stop={self.stop:g}"])])


def recognise(rows: Rows) -> Scheme | None:
    """Return the planned scheme that rows look like, or None if their censoring follows no such plan.

    Rows do not show the removals that a stopped test never reached. Equal removals are taken to
    continue, and unequal ones to end.
    """
    if set(rows.groups) - {"failed", "censored"} or rows.truncated:
        return None
    empty = Group(*np.zeros((3, 0)))
    failed, censored = rows.groups.get("failed", empty), rows.groups.get("censored", empty)
    units, failures = int(rows.count()), int(rows.failures)
    stopped = bool(censored.value.size) and (not failures or censored.value[-1] > failed.value[-1])
    at, counts = (censored.value[:-1], censored.weight[:-1]) if stopped else (censored.value, censored.weight)
    if not np.isin(at, failed.value).all():
        return None
    ranks = np.cumsum(failed.weight)[np.searchsorted(failed.value, at)]
    removals = [(int(rank), int(count)) for rank, count in zip(ranks, counts, strict=True)]
    if not stopped:
        return Scheme(units, failures, tuple(entry for entry in removals if entry[0] < failures))
    stop = float(censored.value[-1])
    if (
        removals
        and len(removals) == failures
        and len(set(counts)) == 1
        and units % (counts[0] + 1) == 0
        and units < 1e5
    ):
        return Scheme.hybrid([int(counts[0])] * int(units // (counts[0] + 1)), stop)
    return Scheme(units, units - int(counts.sum()), tuple(removals), stop)
