"""Several independent tests of one population, taken together: their joint plan, and their joint rows."""

from __future__ import annotations

import itertools
import warnings
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from bayesrel.data.given import GivenRows
from bayesrel.data.other_plans import Records
from bayesrel.data.plan import Plan, check_simulation_size
from bayesrel.data.source import Source
from bayesrel.errors import InputError, whole
from bayesrel.families.base import Distribution
from bayesrel.numerics.rows import Rows
from bayesrel.text import counted, first_few, in_a_list

MOST_TESTS = 10_000
_FEWEST_TO_IDENTIFY = 3  # two tests do not have the same rows by chance, if so many of their failures differ


@dataclass(frozen=True)
class Pooled(Plan):
    """Independent `tests` of one population, each under its own plan.

    In the usual multicomponent design, each of several systems is one progressive test of its components.
    """

    tests: tuple[Plan, ...]

    @classmethod
    def of(cls, plans: Sequence[Plan]) -> Pooled:
        """Pool some plans, any of which may itself be pooled."""
        tests = tuple(test for plan in plans for test in tests_of(plan))
        whole("The number of tests", len(tests), most=MOST_TESTS)
        return cls(tests)

    @property
    def units(self) -> int:
        """The units in all the tests."""
        return sum(test.units for test in self.tests)

    @property
    def failures(self) -> int:
        """The largest possible number of failures in all the tests."""
        return sum(test.failures for test in self.tests)

    @property
    def kind(self) -> str:
        """The number of tests, and their kinds."""
        kinds = in_a_list(dict.fromkeys(test.kind for test in self.tests))
        return f"{counted(len(self.tests), 'pooled test')}: {kinds}"

    @property
    def fixes_failures(self) -> bool:
        """Whether the number of failures is set in advance, as it is if each test's is."""
        return all(test.fixes_failures for test in self.tests)

    @property
    def conjugate_for(self) -> tuple[str, ...]:
        """The kinds of family for which every test is conjugate. See `Plan`."""
        return tuple(tail for tail in ("survival", "cdf") if all(tail in test.conjugate_for for test in self.tests))

    def replay(self, distribution: Distribution, rng: np.random.Generator, size: int) -> Rows:
        """Simulate all the tests `size` times. Parameters are numbers, or arrays with one entry for each time."""
        parts: list[Rows] = []
        for test in self.tests:
            parts.append(test.replay(distribution, rng, size))
            if len(parts) == 1:
                check_simulation_size(parts[0].size * len(self.tests) * size / 2)  # a failure has up to two rows
        return Rows.side_by_side(parts)

    def to_dict(self) -> dict[str, Any]:
        """Return each test's plan, for JSON."""
        return {"tests": [test.to_dict() for test in self.tests]}

    def __str__(self) -> str:
        runs = [(test, len(list(run))) for test, run in itertools.groupby(self.tests)]
        return " + ".join(f"[{test}]" if count == 1 else f"{count} x [{test}]" for test, count in runs)


def tests_of(scheme: Any) -> tuple[Any, ...]:
    """Return the plans of a scheme's tests: several if it is pooled, and otherwise itself alone."""
    return scheme.tests if isinstance(scheme, Pooled) else (scheme,)


def has_records(scheme: Any) -> bool:
    """Tell whether any of a scheme's tests observes only record values, which are no sample of the population."""
    return any(isinstance(test, Records) for test in tests_of(scheme))


def require_distinct(tests: Sequence[Any]) -> None:
    """Refuse samples of which one is a copy of another, as its units would be counted twice."""
    seen: dict[Hashable, int] = {}
    for number, sample in enumerate(tests, 1):
        failed = sample.rows.groups.get("failed")
        is_telling = failed is not None and failed.value.size >= _FEWEST_TO_IDENTIFY and not sample.is_distinct
        first = seen.setdefault(sample if is_telling else id(sample), number)
        if first != number:
            raise InputError(f"Test {number} has the same data as test {first}. Give each test once.")


def joined_rows(tests: Sequence[GivenRows]) -> GivenRows:
    """Join the tests' rows. Warn of any column that is left out, because some tests lack it."""
    common = [name for name in tests[0].columns if all(name in each.columns for each in tests)]
    if lacking := [name for each in tests for name in each.columns if name not in common]:
        warnings.warn(f"The column {lacking[0]!r} was not kept: some of the pooled tests lack it.", stacklevel=3)
    alike = [each._replace(columns={name: each.columns[name] for name in common}) for each in tests]
    while len(alike) > 1:  # in pairs, so that no row is copied many times
        alike = [reduce(GivenRows.joined, alike[i : i + 2]) for i in range(0, len(alike), 2)]
    return alike[0]


def joined_source(sources: Sequence[Source]) -> Source | None:
    """Return one record of how several tables were read, which keeps all the doubts about them."""
    if not sources:
        return None
    return Source(
        first_few(dict.fromkeys(source.name for source in sources)),
        used={header: role for source in sources for header, role in source.used.items()},
        left_out={header: kind for source in sources for header, kind in source.left_out.items()},
        doubts=list(dict.fromkeys(doubt for source in sources for doubt in source.doubts)),
        objections={header: errors for source in sources for header, errors in source.objections.items()},
        missing=dict(sum((Counter(source.missing) for source in sources), Counter())),
    )
