"""The plan of a test whose units are not alike, or are truncated, and its simulation unit by unit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrel.errors import InputError, number
from bayesrel.families.base import Distribution
from bayesrel.rows.weighted import Group, Rows
from bayesrel.samples.observed import ObservedScheme, by_status, within_windows
from bayesrel.samples.plan import Plan, check_size
from bayesrel.samples.schemes import Scheme

KEYS = ("columns", "entry", "limit")


@dataclass(frozen=True)
class UnitScheme:
    """A scheme, with columns whose entries are dealt to its units in turn, and a window that every unit lies in."""

    scheme: Scheme
    columns: tuple[tuple[str, tuple[Any, ...]], ...] = ()
    entry: float = -np.inf
    limit: float = np.inf
    fixes_failures = False

    @classmethod
    def of(cls, plan: Any) -> UnitScheme | Plan:
        """Read what `Scheme.of` does, or a table that also has ``columns``, ``entry`` or ``limit``."""
        if isinstance(plan, UnitScheme):
            return plan
        if isinstance(plan, ObservedScheme):
            raise InputError(
                "This sample's censoring followed no plan, so it cannot be a study's scheme. Describe the test, as in "
                "Scheme.type1(20, stop=500) or {'units': 20, 'limit': 500}."
            )
        table = plan if isinstance(plan, Mapping) else {}
        own = {str(key).lower(): value for key, value in table.items() if str(key).lower() in KEYS}
        if not own:
            return Scheme.of(plan)
        scheme = Scheme.of({key: value for key, value in plan.items() if str(key).lower() not in KEYS})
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
        return "truncated" if np.isfinite([self.entry, self.limit]).any() else self.scheme.kind

    @property
    def conjugate_for(self) -> tuple[str, ...]:
        """The tails whose powers have sufficient statistics."""
        far_ends = {"survival": self.limit, "cdf": self.entry}
        return tuple(tail for tail in self.scheme.conjugate_for if np.isinf(far_ends[tail]))

    def to_dict(self) -> dict[str, Any]:
        """Return the fields, as JSON holds them."""
        return vars(self) | {"scheme": self.scheme.to_dict()}

    def by_unit(self) -> dict[str, np.ndarray]:
        """Return the columns, with an entry for each unit."""
        return {name: np.resize(column, self.units) for name, column in self.columns}

    def _censor(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return where the observation of each of one test's units ends: infinity, if at its failure."""
        ends, removals = np.full(x.size, np.inf), dict(self.scheme.removals)
        threshold = np.inf if self.scheme.threshold is None else self.scheme.threshold
        running, failed, failures = np.argsort(x), 0, []
        for failure in sorted({*removals, self.failures}):
            failing, running, failed = running[: failure - failed], running[failure - failed :], failure
            failures.append(x[failing])
            count = removals[failure] * (x[failing[-1]] <= threshold) if failure < self.failures else running.size
            leaving = rng.choice(running.size, count, replace=False)
            ends[running[leaving]] = x[failing[-1]]
            running = np.delete(running, leaving)
        return np.minimum(ends, self.scheme.end(np.concatenate(failures)))

    def observe(self, each: Distribution, rng: np.random.Generator, size: int) -> tuple[Group, np.ndarray]:
        """Return every unit of `size` tests as (test, unit), and its status. Parameters broadcast with that shape."""
        check_size(self.units * size)
        x = within_windows(each, rng.standard_exponential((size, self.units)), self.entry, self.limit)
        ends = np.array([self._censor(test, rng) for test in x])
        value = np.minimum(x, ends)
        windows = (np.full(x.shape, end) if np.isfinite(end) else None for end in (self.entry, self.limit))
        return Group(value, np.ones(x.shape), value, *windows), np.where(x <= ends, "failed", "censored")

    def replay(self, distribution: Distribution, rng: np.random.Generator, size: int) -> Rows:
        """Simulate `size` tests. Parameters are numbers, or arrays with one entry per test."""
        units, status = self.observe(distribution.take(np.s_[:, None]), rng, size)
        return by_status(units, status, censors=self.scheme.kind != "complete")

    def __str__(self) -> str:
        columns = [f"{len(set(column))} x {name}" for name, column in self.columns]
        ends = [f"{name}={end:g}" for name, end in (("entry", self.entry), ("limit", self.limit)) if np.isfinite(end)]
        return ", ".join([str(self.scheme), *columns, *ends])
