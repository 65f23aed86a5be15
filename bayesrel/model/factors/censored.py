"""The likelihood of one censored sample."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cached_property
from operator import itemgetter
from typing import Any

import numpy as np

from bayesrel.effects.base import moved_by
from bayesrel.families.base import Distribution, Values
from bayesrel.families.likelihood import log_likelihood, log_probability, log_window, summed
from bayesrel.model.factors.base import Factor
from bayesrel.model.sides import Side
from bayesrel.numerics import Array, ops
from bayesrel.rows.reduction import reduced
from bayesrel.rows.totals import Totals
from bayesrel.rows.weighted import STATUSES, Group, Rows
from bayesrel.samples.given import GivenRows
from bayesrel.samples.observed import ObservedScheme
from bayesrel.samples.plan import check_size
from bayesrel.samples.sample import Sample
from bayesrel.samples.schemes import Scheme
from bayesrel.samples.unit_scheme import UnitScheme

_BLOCK = 2**19  # terms of single rows that are held at a time
_FEW = 200  # rows, up to which samples are worth stacking
_WINDOWS = "windows"


class Censored(Factor):
    """The likelihood of a side's rows, or of other `rows` in their place."""

    def __init__(self, side: Side, rows: Rows | None = None) -> None:
        self.side, self.sides, self.effects = side, (side,), side.effects
        self.rows = side.rows if rows is None else rows
        self.size = self.rows.size

    @property
    def factors(self) -> tuple[Factor, ...]:
        """The factors that it gives the posterior: itself, unless it falls into several."""
        return (self,)

    def log_density(self, values: Values) -> Array:
        return log_likelihood(self.side.family, self.rows, self.side.parameters(values))

    @property
    def form(self) -> Hashable:
        if self.effects or self.rows.truncated or self.side.rows.size > _FEW:
            return self
        return self.side.signature, tuple(self.side.free.items()), tuple(self.side.known.items())

    def stacked(self, factors: Sequence[Censored]) -> Callable[[Values, Array], Array]:
        if self.form is self:
            return super().stacked(factors)
        rows = Rows.stacked([factor.rows for factor in factors])
        return lambda values, index: log_likelihood(self.side.family, rows.take(index), self.side.parameters(values))

    def reduced(self) -> Censored:
        """Return the likelihood of far fewer rows, whose counts are not whole, if there are many."""
        few = reduced(self.rows)
        if few is self.rows:
            return self
        approximation = Censored(self.side, few)
        approximation.is_approximate = True
        return approximation

    def quick(self) -> Factor:
        return _SharedWindows(self.side) if self.rows.truncated else self.reduced()

    # In PyMC, the rows of each status are a table, and each of its columns is one `pm.Data`.

    @property
    def _statuses(self) -> list[str]:
        """The two commonest are kept when empty, to save a compilation."""
        return [status for status in STATUSES if status in self.rows.groups or status in ("failed", "censored")]

    def _groups(self) -> dict[str, Group]:
        return {status: self.rows.groups.get(status, Group(*np.zeros((3, 0)))) for status in self._statuses}

    def _group(self, table: str, values: Values) -> Group:
        group = Group(*(values.get(f"{self.side.name}_{table}_{key}") for key in Group._fields))
        return group._replace(upper=group.value) if group.upper is None else group

    def data(self) -> Iterator[tuple[str, Array]]:
        for own, value in self.side.known.items():
            yield f"{self.side.name}_{own}", value
        for table, group in self._groups().items():
            for key, column in group._asdict().items():
                if column is not None and (key != "upper" or table in ("interval", _WINDOWS)):
                    yield f"{self.side.name}_{table}_{key}", column
        for effect, status in itertools.product(self.effects, self._statuses):
            for key, column in effect.table.items():
                yield f"{self.side.name}_{status}_{key}", column[effect.design.parts[status]]

    def _sums(self, values: Values) -> Iterator[Array]:
        """Yield the log-likelihood of each table."""
        p = {**values, **self.side.parameters(values)}
        for status in self._statuses:
            tables = [{key: values[f"{self.side.name}_{status}_{key}"] for key in each.table} for each in self.effects]
            law = moved_by(self.effects, self.side.family, p, tables)
            yield summed(law.family, status, self._group(status, values), law.parameters)

    def potentials(self, values: Values) -> dict[str, Array]:
        return {f"{self.side.name}_likelihood": ops.total(*self._sums(values))}

    @staticmethod
    def parts(rows: int, size: int) -> list[slice]:
        """Divide rows into parts whose terms at `size` draws fit in memory."""
        step = max(1, _BLOCK // size)
        return [slice(start, start + step) for start in range(0, rows, step)]

    def by_row(self, draws: Values, size: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield, some rows at a time, one unit's log-likelihood (row, draw) at `size` draws, and each row's count."""
        first = 0
        for status, group in self.rows:
            index = first + np.arange(group.value.size)
            first += index.size
            for some in self.parts(index.size, size):
                part = group.map(itemgetter((some, None)))
                law = self.side.by_row(draws, index[some]).mapped(np.transpose)
                with np.errstate(all="ignore"):
                    terms = log_probability(law.family, status, part, law.parameters)
                yield np.broadcast_to(terms, (part.value.size, size)), part.weight[:, 0]

    def _row_of_each_unit(self) -> np.ndarray:
        count = self.rows.columns()[2]
        check_size(count.sum())
        return np.repeat(np.arange(count.size), count.astype(int))

    def by_unit(self, values: Values, rng: np.random.Generator, size: int) -> Distribution:
        """Return each unit's distribution in `size` tests, as (test, unit). Latents that `values` lacks are drawn."""
        for effect in self.effects:
            if effect.latent and effect.latent.name not in values:
                values = {**values, **effect.simulated(self.side.parameters(values), rng, size)}
        return self.side.by_row(values, self._row_of_each_unit())

    def simulate(self, values: Values, rng: np.random.Generator, size: int) -> list[Sample]:
        """Simulate the test `size` times under its own censoring, at parameters with one or `size` values."""
        rows = self.side.data.scheme.replay(self.side.distribution(values), rng, size)
        return [self.side.data.replicate(rows.take(i)) for i in range(size)]


def unit_by_unit(side: Side, each: Distribution, rng: np.random.Generator, size: int) -> list[GivenRows]:
    """Simulate `size` tests under a side's censoring, with a row for each unit of a distribution (test, unit)."""
    scheme = side.data.scheme
    is_resized = isinstance(scheme, ObservedScheme) and scheme.units != side.data.n
    is_planned = isinstance(scheme, Scheme | UnitScheme) and not (side.effects and scheme.units != side.rows.count())
    return observed(scheme if is_planned or is_resized else ObservedScheme(side.rows), each, rng, size)


def observed(scheme: Any, each: Distribution, rng: np.random.Generator, size: int) -> list[GivenRows]:
    """Do so under a scheme. The units of one that was observed are in the order of its rows."""
    units, status = (UnitScheme(scheme) if isinstance(scheme, Scheme) else scheme).observe(each, rng, size)
    tests = (units.map(itemgetter(i)) for i in range(size))
    return [
        GivenRows.of(new.value, own, new.weight, new.upper, new.entry, new.limit)
        for new, own in zip(tests, status, strict=True)
    ]


class _SharedWindows(Censored):
    """For truncated rows: in PyMC, the units that share a window share one row of a table for it."""

    def _groups(self) -> dict[str, Group]:
        untruncated = Censored(self.side, self.rows.untruncated())
        return {_WINDOWS: self.rows.distinct_windows(), **untruncated._groups()}

    def _sums(self, values: Values) -> Iterator[Array]:
        yield from super()._sums(values)
        windows = self._group(_WINDOWS, values)
        yield -(windows.weight * log_window(self.side.family, windows, self.side.parameters(values))).sum()


class Sufficient(Censored):
    """The likelihood of a sample that has sufficient statistics, whatever its size."""

    def __init__(self, side: Side, totals: Totals) -> None:
        super().__init__(side)
        self.totals, self.multiplier = totals, str(side.multiplier)

    @property
    def cost(self) -> int:
        return 0

    @cached_property
    def constant(self) -> float:
        """What the statistics' log-likelihood lacks."""
        at = np.exp(self.totals.log_estimate())
        return float(super().log_density({self.multiplier: at}) - self.totals.log_likelihood(at))

    def log_density(self, values: Values) -> Array:
        return self.totals.log_likelihood(values[self.multiplier]) + self.constant

    def quick(self) -> Factor:
        return self

    def data(self) -> Iterator[tuple[str, Array]]:
        for key, value in (self.totals._asdict() | {"constant": self.constant}).items():
            yield f"{self.side.name}_total_{key}", value

    def _sums(self, values: Values) -> Iterator[Array]:
        totals = Totals(*(values[f"{self.side.name}_total_{key}"] for key in Totals._fields))
        yield totals.log_likelihood(values[self.multiplier]) + values[f"{self.side.name}_total_constant"]
