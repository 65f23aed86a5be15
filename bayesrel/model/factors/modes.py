"""The competing-risks likelihood, of a sample whose units can fail in several modes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np

from bayesrel.families.base import Values
from bayesrel.model.factors.base import Factor
from bayesrel.model.factors.censored import Censored
from bayesrel.model.sides import Side
from bayesrel.numerics import Array, ops
from bayesrel.samples.given import GivenRows
from bayesrel.samples.modes import UNLABELLED
from bayesrel.samples.support import given_for


def _log_hazards(modes: Sequence[Side], x: Array, values: Values) -> list[Array]:
    return [mode.family.log_hazard(x, mode.parameters(values)) for mode in modes]


def _log_sum(terms: Sequence[Array]) -> Array:
    """Return the log of the sum of the terms' exponentials, in NumPy or PyTensor."""
    return reduce(lambda total, term: total + ops.softplus(term - total), terms)


class Unlabelled(Factor):
    """The total hazard at each failure whose mode is unknown. Each mode's own likelihood counts it as a survivor."""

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
        self.labels = side.labels
        given = given_for(side.data, side.family, side.name)
        self.given = given.take(np.lexsort([given.value, given.code]))  # the order of the merged rows

    @property
    def factors(self) -> tuple[Factor, ...]:
        of_modes = tuple(map(Censored, self.side.modes))
        unlabelled = self.labels.unlabelled(self.given)
        return (*of_modes, Unlabelled(self.side.modes, unlabelled)) if unlabelled.value.size else of_modes

    def reduced(self) -> Censored:
        return self

    @np.errstate(all="ignore")
    def by_row(self, draws: Values, size: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        flat = {name: np.ravel(draws[name]) for name in self.side.free.values()}
        whole, numbers = self.side.distribution(flat), self.labels.numbers(self.given)
        for part in self._slices(self.given.value.size, size):
            rows, number = self.given.take(part), numbers[part, None]
            x = rows.value[:, None]
            hazards = _log_hazards(self.side.modes, x, flat)
            own = np.select([number == i for i in range(len(hazards))], hazards)
            hazard = np.where(number == UNLABELLED, _log_sum(hazards), own)
            terms = whole.logsf(x) + np.where(rows.status[:, None] == "failed", hazard, 0.0)
            if rows.entry is not None:
                terms = terms - whole.logsf(rows.entry[:, None])
            yield np.broadcast_to(terms, (x.size, size)), rows.weight
