"""The power prior: the weighted likelihood of an earlier test."""

from __future__ import annotations

from collections.abc import Hashable, Iterator

from bayesrel.families.base import Values
from bayesrel.model.factors.base import Factor
from bayesrel.model.sides import Side
from bayesrel.numerics import Array


class PowerPrior(Factor):
    """A power prior: an `earlier` likelihood of a side's parameters, raised to the power `weight`."""

    def __init__(self, side: Side, earlier: Factor, weight: float) -> None:
        self.sides, self.earlier, self.weight = (side,), earlier, weight
        self.name, self.size, self.is_approximate = earlier.sides[0].name, earlier.size, earlier.is_approximate

    @property
    def cost(self) -> int:
        return self.earlier.cost

    @property
    def signature(self) -> Hashable:
        return self.earlier.signature, self.name

    def log_density(self, values: Values) -> Array:
        return self.weight * self.earlier.log_density(values)

    def data(self) -> Iterator[tuple[str, Array]]:
        yield from self.earlier.data()
        yield f"{self.name}_weight", self.weight

    def potentials(self, values: Values) -> dict[str, Array]:
        return {name: values[f"{self.name}_weight"] * term for name, term in self.earlier.potentials(values).items()}

    def quick(self) -> Factor:
        return PowerPrior(self.sides[0], self.earlier.quick(), self.weight)
