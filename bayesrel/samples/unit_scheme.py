"""A study's scheme for units that are truncated, or that have batches, covariates or failure modes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrel.errors import InputError, number
from bayesrel.families.base import Distribution
from bayesrel.rows.weighted import Rows
from bayesrel.samples.observed import ObservedScheme
from bayesrel.samples.plan import Plan, simulate_units, stacked_rows
from bayesrel.samples.schemes import Scheme

UNIT_KEYS = ("columns", "entry", "limit")


@dataclass(frozen=True)
class UnitScheme:
    """A `scheme` with `columns`, whose entries the units take in turn, and truncation at an `entry` or a `limit`."""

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
        """The functions, ``survival`` or ``cdf``, whose powers have sufficient statistics."""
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
