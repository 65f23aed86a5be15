"""Peaks over a threshold, progressive interval censoring, record values and ranked-set sampling."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesrel.data.given import GivenRows
from bayesrel.data.plan import Plan, check_simulation_size, per_test, values_at
from bayesrel.errors import InputError, number, several, whole
from bayesrel.families.base import Distribution
from bayesrel.numerics import ops
from bayesrel.numerics.rows import Group, Rows

# Peaks over a threshold


@dataclass(frozen=True)
class Peaks(Plan):
    """Peaks over a threshold: of `units` values, those that exceed `above` are measured and the rest only counted."""

    units: int
    above: float
    kind = "peaks over a threshold"
    conjugate_for = ("cdf",)

    def __post_init__(self) -> None:
        object.__setattr__(self, "units", whole("The number of units", self.units))
        object.__setattr__(self, "above", number("above", self.above))

    @property
    def failures(self) -> int:
        """The largest possible number of measured values."""
        return self.units

    def replay(self, distribution: Distribution, rng: np.random.Generator, size: int) -> Rows:
        """Simulate `size` samples. Parameters are numbers, or arrays with one entry per sample."""
        each = per_test(distribution)
        counts = rng.binomial(self.units, each.sf(self.above), (size, 1))
        most = max(int(counts.max()), 1)
        check_simulation_size(most * size)
        x = values_at(each, np.log(rng.standard_exponential((size, most)) - each.logsf(self.above)))
        threshold = np.full((size, 1), self.above)
        measured = Group(x, 1.0 * (np.arange(most) < counts), x)
        return Rows({"failed": measured, "left": Group(threshold, 1.0 * (self.units - counts), threshold)})

    def __str__(self) -> str:
        return f"n={self.units}, above {self.above:g}"


def rows_above(given: GivenRows, threshold: float, has_partial_blocks: bool) -> GivenRows:
    """Left-censor at a threshold the rows that do not exceed it, and keep the rows' order.

    A partial block's maximum is right-censored. If it lies below the threshold, the true maximum could be on either
    side, so the block is left out.
    """
    if given.entry is not None or given.limit is not None:
        raise InputError("Truncated values cannot be counted, as some were never seen. Leave out above.")
    status = given.status
    is_unknown = (status == "censored") & (given.value < threshold)
    if is_unknown.any() and not has_partial_blocks:
        raise InputError(
            f"A value that is known only to exceed {given.value[is_unknown].min():.10g} may or may not lie above "
            f"{threshold:.10g}. Choose a threshold no higher than that."
        )
    is_below = np.where(status == "interval", given.value < threshold, given.value <= threshold)
    is_below &= status != "censored"
    if (is_below | is_unknown).all():
        raise InputError(
            f"No value lies above {threshold:.10g}: the highest is {given.upper.max():.10g}. Lower the threshold."
        )
    limit = np.maximum(given.upper, threshold)  # an interval may reach past the threshold
    value, upper = (np.where(is_below, limit, end) for end in (given.value, given.upper))
    weight = np.where(is_unknown, 0, given.weight)
    return GivenRows.of(value, np.where(is_below, "left", status), weight, upper, columns=given.columns)


# Progressive interval censoring, record values and ranked-set sampling


@dataclass(frozen=True)
class Inspections(Plan):
    """Progressive Type-I interval censoring: `shares` of the survivors, rounded down, leave at the `inspections`.

    All that remain leave at the last.
    """

    units: int
    inspections: tuple[float, ...]
    shares: tuple[float, ...]
    kind = "progressive Type-I interval"

    def __post_init__(self) -> None:
        at = tuple(number("An inspection", value) for value in several("inspections", self.inspections))
        if not at or (np.diff(at) <= 0).any():
            raise InputError(f"inspections must list values in rising order, not {list(at)}.")
        given = [self.shares] * len(at) if np.ndim(self.shares) == 0 else list(self.shares)
        shares = [number("A share withdrawn", share) for share in given]
        if len(shares) not in (len(at) - 1, len(at)) or not all(0 <= share <= 1 for share in shares):
            raise InputError(
                f"Give one share from 0 to 1 for all {len(at)} inspections, or one for each, not {shares}."
            )
        object.__setattr__(self, "units", whole("The number of units", self.units))
        object.__setattr__(self, "inspections", at)
        object.__setattr__(self, "shares", (*shares[: len(at) - 1], 1.0))

    @property
    def failures(self) -> int:
        """The largest possible number of failures."""
        return self.units

    def rows(self, failed: np.ndarray, removed: np.ndarray) -> Rows:
        """Return the rows for the numbers of units `failed` and `removed`, with the inspections on the last axis."""
        at = np.broadcast_to(self.inspections, failed.shape)
        groups = {
            "censored": Group(at, 1.0 * removed, at),
            "left": Group(at[..., :1], 1.0 * failed[..., :1], at[..., :1]),
            "interval": Group(at[..., :-1], 1.0 * failed[..., 1:], at[..., 1:]),
        }
        return Rows({status: group for status, group in groups.items() if group.value.size})

    def replay(self, distribution: Distribution, rng: np.random.Generator, size: int) -> Rows:
        """Simulate `size` tests. Parameters are numbers, or arrays with one entry per test."""
        check_simulation_size(len(self.inspections) * size)
        if self.inspections[0] <= 0 and distribution.family.positive:
            raise InputError(
                f"An inspection cannot be at {self.inspections[0]:g}: {distribution.family.name} values are above 0."
            )
        log_survival = np.maximum(per_test(distribution).logsf(np.array(self.inspections)), -1e300)
        hazards = np.broadcast_to(-np.expm1(np.diff(log_survival, prepend=0)), (size, len(self.inspections)))
        running = np.full(size, self.units)
        failed, removed = np.zeros((2, *hazards.shape), np.int64)
        for i, share in enumerate(self.shares):
            failed[:, i] = rng.binomial(running, np.clip(hazards[:, i], 0, 1))
            removed[:, i] = np.floor(share * (running - failed[:, i]) + 1e-9)
            running = running - failed[:, i] - removed[:, i]
        return self.rows(failed, removed)

    def __str__(self) -> str:
        text = f"n={self.units}, inspected at ({' '.join(f'{value:g}' for value in self.inspections)})"
        if any(self.shares[:-1]):
            text += f", withdrawing ({' '.join(f'{share:.2g}' for share in self.shares[:-1])})"
        return text


@dataclass(frozen=True)
class Records(Plan):
    """Record values: the first `records` upper k-records of a sequence, or lower k-records if `lower`.

    A k-record is a new value of the k-th highest, or lowest, observation so far. Ordinary records have k = 1.
    """

    records: int
    lower: bool = False
    k: int = 1
    fixes_failures = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "records", whole("The number of records", self.records))
        object.__setattr__(self, "k", whole("k", self.k))
        if not isinstance(self.lower, bool | np.bool_):
            raise InputError(f"lower must be true or false, not {self.lower!r}.")

    @property
    def units(self) -> int:
        """The units in the likelihood: each record counts as the first failure among k."""
        return self.records * self.k

    @property
    def failures(self) -> int:
        """The number of record values."""
        return self.records

    @property
    def kind(self) -> str:
        """The plan's usual name."""
        direction = "lower" if self.lower else "upper"
        return f"{direction} {self.k}-records" if self.k > 1 else f"{direction} records"

    @property
    def conjugate_for(self) -> tuple[str, ...]:
        """``cdf`` for lower records and ``survival`` for upper ones. See `Plan`."""
        return ("cdf",) if self.lower else ("survival",)

    def rows(self, values: np.ndarray) -> Rows:
        """Return the rows for record values, which lie along the last axis.

        In the likelihood, each record is the first failure among k units that are truncated at the previous record.
        """
        start = np.full((*values.shape[:-1], 1), np.inf if self.lower else -np.inf)
        before = np.concatenate([start, values[..., :-1]], axis=-1)
        window = (None, before) if self.lower else (before, None)
        counts = {"failed": 1.0, "left" if self.lower else "censored": self.k - 1.0}
        return Rows({s: Group(values, np.full(values.shape, n), values, *window) for s, n in counts.items() if n})

    def replay(self, distribution: Distribution, rng: np.random.Generator, size: int) -> Rows:
        """Simulate `size` sequences. The cumulative hazards of records are the times of a Poisson process of rate k."""
        check_simulation_size(self.records * size)
        t = np.log(np.cumsum(rng.standard_exponential((size, self.records)), axis=1) / self.k)
        return self.rows(values_at(per_test(distribution), ops.flip(t) if self.lower else t))

    def __str__(self) -> str:
        return f"{self.records} {self.kind}"


@dataclass(frozen=True)
class RankedSets(Plan):
    """Ranked-set sampling, with perfect ranking: from set i of `set_size` units, rank ``ranks[i]`` is measured."""

    ranks: tuple[int, ...]
    set_size: int
    kind = "ranked sets"

    def __post_init__(self) -> None:
        size = whole("set_size", self.set_size)
        ranks = tuple(whole("A rank", rank) for rank in several("ranks", self.ranks))
        if not ranks or max(ranks) > size:
            raise InputError(f"Give each measured unit its rank in its set, from 1 for the lowest to {size}.")
        object.__setattr__(self, "ranks", ranks)
        object.__setattr__(self, "set_size", size)

    @property
    def units(self) -> int:
        """The units that are ranked."""
        return len(self.ranks) * self.set_size

    @property
    def failures(self) -> int:
        """The units that are measured."""
        return len(self.ranks)

    def rows(self, values: np.ndarray) -> Rows:
        """Return the rows for measured values, which lie along the last axis.

        A set's lower-ranked units are left-censored at its measured value, and its higher-ranked ones right-censored.
        """
        ranks = np.broadcast_to(np.array(self.ranks, float), values.shape)
        weights = {"failed": np.ones(values.shape), "censored": self.set_size - ranks, "left": ranks - 1}
        return Rows({status: Group(values, weight, values) for status, weight in weights.items() if weight.any()})

    def replay(self, distribution: Distribution, rng: np.random.Generator, size: int) -> Rows:
        """Simulate `size` tests. An order statistic's CDF is beta, so its odds are a ratio of gamma variables."""
        check_simulation_size(self.failures * size)
        ranks = np.broadcast_to(self.ranks, (size, self.failures))
        log_odds = np.log(rng.gamma(ranks) / rng.gamma(self.set_size + 1 - ranks))
        return self.rows(values_at(per_test(distribution), ops.log_softplus(log_odds)))

    def __str__(self) -> str:
        return f"{self.failures} ranked sets of {self.set_size}"
