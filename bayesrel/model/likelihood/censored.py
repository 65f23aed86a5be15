"""The likelihood of one censored sample: from its rows or its sufficient statistics, and with covariates or batches."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cached_property
from operator import itemgetter

import numpy as np

from bayesrel.families.base import Values
from bayesrel.families.likelihood import log_likelihood, log_probability, log_window, summed
from bayesrel.model.effects.base import moved_by
from bayesrel.model.effects.batches import Batches, NonCentred, nodes_for
from bayesrel.model.likelihood.base import Factor
from bayesrel.model.sides import Side
from bayesrel.numerics import Array, ops
from bayesrel.numerics.rows import STATUSES, Group, Rows, Totals, reduced

# Identically distributed units

_MOST_POINTWISE_TERMS = 2**19  # that are held in memory at a time
_MOST_STACKED_ROWS = 200  # larger samples gain nothing by being stacked
_WINDOWS = "windows"


class Censored(Factor):
    """The censored likelihood of a side's rows, or of other `rows` in their place."""

    def __init__(self, side: Side, rows: Rows | None = None) -> None:
        self.side, self.sides, self.effects = side, (side,), side.effects
        self.rows = side.rows if rows is None else rows
        self.size = self.rows.size

    @property
    def factors(self) -> tuple[Factor, ...]:
        """The factors of which it is the product: by default, just itself."""
        return (self,)

    def log_density(self, values: Values) -> Array:
        return log_likelihood(self.side.family, self.rows, self.side.parameters(values))

    @property
    def form(self) -> Hashable:
        if self.effects or self.side.rows.size > _MOST_STACKED_ROWS:
            return self
        return self.side.signature, tuple(self.side.free.items()), tuple(self.side.known.items())

    def stacked(self, factors: Sequence[Censored]) -> Callable[[Values, Array], Array]:
        if len(factors) == 1:
            return super().stacked(factors)
        rows = Rows.stacked([factor.rows for factor in factors])
        return lambda values, index: log_likelihood(self.side.family, rows.take(index), self.side.parameters(values))

    def reduced(self) -> Censored:
        """Approximate the likelihood of many rows by that of a few with fractional weights, if that helps."""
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
        """The statuses that have a table. Failed and censored always do, so that more samples share a compilation."""
        return [status for status in STATUSES if status in self.rows.groups or status in ("failed", "censored")]

    def _groups(self) -> dict[str, Group]:
        return {status: self.rows.groups.get(status, Group(*np.zeros((3, 0)))) for status in self._statuses}

    def _group(self, table: str, values: Values) -> Group:
        """Read one table back from `values`, which hold what `data` yields."""
        group = Group(*(values.get(f"{self.side.name}_{table}_{key}") for key in Group._fields))
        return group._replace(upper=group.value) if group.upper is None else group

    def data(self) -> Iterator[tuple[str, Array]]:
        for own, value in self.side.known.items():
            yield f"{self.side.name}_{own}", value
        for table, group in self._groups().items():
            for key, column in group._asdict().items():
                repeats_value = key == "upper" and table not in ("interval", _WINDOWS)
                if column is not None and not repeats_value:
                    yield f"{self.side.name}_{table}_{key}", column
        for effect, status in itertools.product(self.effects, self._statuses):
            for key, column in effect.table.items():
                yield f"{self.side.name}_{status}_{key}", column[effect.design.parts[status]]

    def _sums(self, values: Values) -> Iterator[Array]:
        """Yield the log-likelihood of each table."""
        p = {**values, **self.side.parameters(values)}
        for status in self._statuses:
            tables = [{key: values[f"{self.side.name}_{status}_{key}"] for key in each.table} for each in self.effects]
            moved = moved_by(self.effects, self.side.family, p, tables)
            yield summed(moved.family, status, self._group(status, values), moved.parameters)

    def potentials(self, values: Values) -> dict[str, Array]:
        return {f"{self.side.name}_likelihood": ops.total(*self._sums(values))}

    @staticmethod
    def _slices(rows: int, size: int) -> list[slice]:
        """Divide rows into slices whose terms at `size` draws fit in memory."""
        step = max(1, _MOST_POINTWISE_TERMS // size)
        return [slice(start, start + step) for start in range(0, rows, step)]

    def by_row(self, draws: Values, size: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the pointwise log-likelihood of one unit as (row, draw), and each row's count, a slice at a time."""
        first = 0
        for status, group in self.rows:
            index = first + np.arange(group.value.size)
            first += index.size
            for some in self._slices(index.size, size):
                part = group.map(itemgetter((some, None)))
                distribution = self.side.by_row(draws, index[some]).mapped(np.transpose)
                with np.errstate(all="ignore"):
                    terms = log_probability(distribution.family, status, part, distribution.parameters)
                yield np.broadcast_to(terms, (part.value.size, size)), part.weight[:, 0]


class _SharedWindows(Censored):
    """The likelihood of truncated rows in PyMC, which computes each distinct truncation window's probability once."""

    def _groups(self) -> dict[str, Group]:
        untruncated = Censored(self.side, self.rows.untruncated())
        return {_WINDOWS: self.rows.distinct_windows(), **untruncated._groups()}

    def _sums(self, values: Values) -> Iterator[Array]:
        yield from super()._sums(values)
        windows = self._group(_WINDOWS, values)
        yield -(windows.weight * log_window(self.side.family, windows, self.side.parameters(values))).sum()


class Sufficient(Censored):
    """The likelihood from a sample's sufficient statistics, whose cost does not grow with its size."""

    def __init__(self, side: Side, totals: Totals) -> None:
        super().__init__(side)
        self.totals, self.multiplier = totals, str(side.multiplier)

    @property
    def cost(self) -> int:
        return 0

    @cached_property
    def constant(self) -> float:
        """The additive constant by which the rows' log-likelihood exceeds that of the statistics."""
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


# Covariates and batches

_MOST_EFFECT_TERMS = 2**17  # that are evaluated at a time
_COST_OF_AN_INTEGRAL = 8  # roughly, for a row in a batch, in rows of an ordinary likelihood


class WithEffects(Censored):
    """The likelihood of a side with fixed effects, whose rows each have their own distribution."""

    def __init__(self, side: Side) -> None:
        super().__init__(side)
        self.design = side.effects[0].design
        self.features, self.latents = [effect.noun for effect in side.effects], side.latents
        self.terms_per_point = self.size

    def _log_likelihood(self, p: Values) -> np.ndarray:
        """Return the log-likelihood for parameters that are columns (point, 1)."""
        return self.design.log_probabilities(moved_by(self.effects, self.side.family, p)) @ self.design.given.weight

    @np.errstate(all="ignore")
    def log_density(self, values: Values) -> Array:
        p = self.side.parameters(values)
        shape = np.broadcast(0, *p.values()).shape
        columns = {own: np.broadcast_to(value, shape).reshape(-1, 1) for own, value in p.items()}
        result = np.empty(int(np.prod(shape)))
        step = 1 + _MOST_EFFECT_TERMS // self.terms_per_point
        for start in range(0, result.size, step):
            part = slice(start, start + step)
            result[part] = self._log_likelihood({own: column[part] for own, column in columns.items()})
        return result.reshape(shape)[()]

    def reduced(self) -> Censored:
        return self

    def quick(self) -> Factor:
        return self


class WithBatches(WithEffects):
    """The marginal likelihood of a side with batches, whose random effects are integrated out by quadrature."""

    def __init__(self, side: Side, batches: Batches) -> None:
        super().__init__(side)
        self.batches, self.nodes = batches, nodes_for(self.design)
        self.terms_per_point *= self.nodes.size

    @property
    def cost(self) -> int:
        return _COST_OF_AN_INTEGRAL * self.size

    def _log_likelihood(self, p: Values) -> np.ndarray:
        return self.batches.integrand(self.side.family, p).log_integral(self.nodes)

    def for_sampler(self, mode: Callable[[], Values]) -> Factor:
        values = mode()
        scores = NonCentred.near(self.batches, self.side.linearisation(values), self.side.parameters(values))
        return _WithScores(self.side, scores)


class _WithScores(WithBatches):
    """The likelihood with batches in non-centred form, for a sampler that draws a standard score for each."""

    batches: NonCentred

    def __init__(self, side: Side, batches: NonCentred) -> None:
        super().__init__(side, batches)
        self.effects = (*batches.fixed, batches)

    def data(self) -> Iterator[tuple[str, Array]]:
        yield from super().data()
        yield from self.batches.data().items()

    def potentials(self, values: Values) -> dict[str, Array]:
        log_prior = self.batches.log_prior({**values, **self.side.parameters(values)})
        return {f"{self.side.name}_batch_prior": log_prior, **super().potentials(values)}

    def latent_values(self, values: Values) -> dict[str, Array]:
        return {self.batches.latent.name: self.batches.on_batches({**values, **self.side.parameters(values)})}
