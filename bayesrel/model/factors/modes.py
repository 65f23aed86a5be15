"""The likelihood of a sample whose units can fail in several ways."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np

from bayesrel.families.base import Values
from bayesrel.model.factors.base import Factor
from bayesrel.model.factors.censored import Censored, unit_by_unit
from bayesrel.model.sides import Side
from bayesrel.numerics import Array, ops
from bayesrel.samples.given import GivenRows
from bayesrel.samples.modes import UNLABELLED
from bayesrel.samples.sample import Sample
from bayesrel.samples.support import given_for


def _log_hazards(modes: Sequence[Side], x: Array, values: Values) -> list[Array]:
    return [mode.family.log_hazard(x, mode.parameters(values)) for mode in modes]


def _log_sum(terms: Sequence[Array]) -> Array:
    return reduce(lambda total, term: total + ops.softplus(term - total), terms)


class Unlabelled(Factor):
    """What failures that may be of any mode add to the likelihood of the modes, for each of which they survived."""

    def __init__(self, modes: Sequence[Side], failures: GivenRows) -> None:
        self.sides, self.failures, self.size = tuple(modes), failures, failures.value.size

    def log_density(self, values: Values) -> Array:
        columns = {name: np.asarray(value)[..., None] for name, value in values.items()}
        return _log_sum(_log_hazards(self.sides, self.failures.value, columns)) @ self.failures.weight

    def data(self) -> Iterator[tuple[str, Array]]:
        yield "unlabelled_value", self.failures.value
        yield "unlabelled_weight", self.failures.weight

    def potentials(self, values: Values) -> dict[str, Array]:
        hazard = _log_sum(_log_hazards(self.sides, values["unlabelled_value"], values))
        return {"unlabelled_likelihood": (values["unlabelled_weight"] * hazard).sum()}


class Competing(Censored):
    """The likelihood of the whole sample, whose `factors` are one for each mode and one for any unlabelled failures."""

    features = ("failure modes",)

    def __init__(self, side: Side) -> None:
        super().__init__(side)
        assert side.labels
        self.labels, given = side.labels, given_for(side.data, side.family, side.name)
        self.given = given.take(np.lexsort([given.value, given.code]))  # the order of the merged rows

    @property
    def factors(self) -> tuple[Factor, ...]:
        failures, modes = self.labels.unlabelled(self.given), self.side.modes
        return *map(Censored, modes), *([Unlabelled(modes, failures)] if failures.value.size else [])

    def reduced(self) -> Censored:
        return self

    @np.errstate(all="ignore")
    def by_row(self, draws: Values, size: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        flat = {name: np.ravel(draws[name]) for name in self.side.free.values()}
        whole, numbers = self.side.distribution(flat), self.labels.numbers(self.given)
        for part in self.parts(self.given.value.size, size):
            rows, number = self.given.take(part), numbers[part, None]
            x = rows.value[:, None]
            hazards = _log_hazards(self.side.modes, x, flat)
            own = np.select([number == i for i in range(len(hazards))], hazards)
            hazard = np.where(number == UNLABELLED, _log_sum(hazards), own)
            terms = whole.logsf(x) + np.where(rows.status[:, None] == "failed", hazard, 0.0)
            terms = terms if rows.entry is None else terms - whole.logsf(rows.entry[:, None])
            yield np.broadcast_to(terms, (x.size, size)), rows.weight

    @np.errstate(all="ignore")
    def simulate(self, values: Values, rng: np.random.Generator, size: int) -> list[Sample]:
        """Draw each unit's strength, and then its mode in proportion to the hazards there. Every mode is recorded."""
        columns = {name: np.reshape(value, (-1, 1)) for name, value in values.items()}
        tests = unit_by_unit(self.side, self.side.distribution(columns), rng, size)
        x = np.array([test.value for test in tests])
        laws = [mode.distribution(columns) for mode in self.side.modes]
        hazards = np.array([law.logpdf(x) - law.logsf(x) for law in laws])
        names = np.take(self.labels.names, (hazards + rng.gumbel(size=hazards.shape)).argmax(axis=0))
        samples = []
        for test, own in zip(tests, names, strict=True):
            given = test._replace(columns={self.labels.column: np.where(test.status == "failed", own, "")})
            samples.append(self.side.data.replicate_of(given))
        return samples
