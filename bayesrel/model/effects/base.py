"""The interface of an effect: anything that makes a side's distribution differ from row to row."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from bayesrel.data.given import GivenRows
from bayesrel.families.base import Distribution, Family, Values
from bayesrel.families.guess import Guess
from bayesrel.families.transformations import shifted
from bayesrel.model.effects.design import Design, unshifted_rows
from bayesrel.numerics import Array
from bayesrel.numerics.probability_plot import ProbabilityPlot
from bayesrel.reliability.service import System

type Columns = Mapping[str, Array]


class Latent(NamedTuple):
    """The names and labels of a random effect. NUTS draws its values, and all other methods integrate them out.

    `group` and `groups` are the singular and the plural for its levels, such as ``batch`` and ``batches``.
    """

    side: str
    group: str
    groups: str
    labels: list[str]

    @property
    def dimension(self) -> str:
        """The name of the dimension over the groups, such as ``strength_batch``."""
        return f"{self.side}_{self.group}"

    @property
    def name(self) -> str:
        """The name of the effects' variable, such as ``strength_batch_effect``."""
        return f"{self.dimension}_effect"

    @property
    def score_name(self) -> str:
        """The name of the standard normal variable from which the effects are computed."""
        return f"{self.dimension}_score"

    def index_name(self, table: str) -> str:
        """Name the column that holds the group of each row of a table. The table named `groups` lists the groups."""
        return f"{self.side}_{table}_{self.group}"


@dataclass(frozen=True, eq=False)
class Effect:
    """Something that moves a side's distribution by an amount that differs between the rows of its `design`.

    `p` always holds the side's own parameters, the effect's among them. The move is a shift of x, or of log x if the
    values are positive. For another kind of move, override `apply` and `undo`.
    """

    design: Design
    noun: ClassVar[str]
    """Its name in messages, as in "the model has batches"."""
    verb: ClassVar[str] = "shifted by"
    """The words that introduce it in a model's description, as in "value shifted by temperature"."""
    is_shift: ClassVar[bool] = True
    """Whether its parameters are in the units of x, or of log x."""

    @property
    def options(self) -> dict[str, Any]:
        """The arguments of `StressStrength` that reproduce it."""
        raise NotImplementedError

    @property
    def roles(self) -> dict[str, str]:
        """The use of each column that it reads, such as ``batch`` or ``covariate``, by header."""
        raise NotImplementedError

    @property
    def parameters(self) -> list[str]:
        """The parameters that it adds to the family's."""
        raise NotImplementedError

    @property
    def real(self) -> list[str]:
        """Those of its `parameters` that may be negative."""
        return []

    @property
    def latent(self) -> Latent | None:
        """Its random values, if it has any."""
        return None

    @property
    def levels(self) -> dict[str, Sequence[str]]:
        """The levels of each categorical column that it reads, by header."""
        return {}

    @property
    def reference(self) -> list[str]:
        """The conditions at which the effect is zero, in words."""
        return []

    @cached_property
    def table(self) -> Columns:
        """The numeric columns that `on_rows` reads, for the design's rows."""
        return self.table_of(self.design.given.columns)

    def table_of(self, columns: Columns) -> Columns:
        """Turn a sample's columns into those that `on_rows` reads, under names that have no underscore."""
        raise NotImplementedError

    def on_rows(self, p: Values, table: Columns) -> Array:
        """Return the amount on each row of a table, in NumPy or PyTensor. `p` also holds any latent values."""
        raise NotImplementedError

    def in_service(self, distribution: Distribution, p: Values) -> Distribution:
        """Return the distribution of a part in service."""
        raise NotImplementedError

    def guesses(self, plot: ProbabilityPlot) -> dict[str, Guess]:
        """Return each parameter's start and default prior, given the probability plot of the rough residuals."""
        raise NotImplementedError

    def apply(self, distribution: Distribution, amount: Array) -> Distribution:
        """Return a distribution with an `amount` of the effect applied. By default that is a shift."""
        return shifted(distribution, amount)

    def undo(self, given: GivenRows, amount: Array, distribution: Distribution) -> GivenRows:
        """Remove the effect from some rows, giving residuals that follow `distribution`."""
        return unshifted_rows(given, amount, self.design.log)

    def to_service(self, given: GivenRows, p: Values, distribution: Distribution) -> GivenRows:
        """Return the design's rows as they would have been in service, where they follow `distribution`."""
        return given

    def under(self, conditions: Mapping[str, Any]) -> Self:
        """Return the effect under other values of some covariates, such as those of the proof load."""
        return self

    def only_shifts_with(self, column: str) -> bool:
        """Tell whether a condition that varies does no more than shift the values, whatever the others that vary."""
        return True

    def is_like_service(self, columns: Columns) -> Array:
        """Tell which rows are of the same categories as a part in service."""
        return True

    def fitted(self, family: Family, p: Values) -> Values:
        """Return one draw of the random effects given the data, by name."""
        return {}

    def simulated(self, p: Values, rng: np.random.Generator, size: int) -> Values:
        """Return new random effects for `size` simulated tests, by name."""
        return {}

    def check_family(self, family: Family) -> None:
        """Refuse a family that it cannot move."""

    def check_values(self, p: Values) -> None:
        """Refuse any of its parameters in `p` that lie outside their range."""

    def check_model(self, role: str, system: System, known: Values, by_default: Sequence[str]) -> None:
        """Refuse a model that cannot identify or use it. `by_default` names the free parameters with default priors."""


def moved_by(
    effects: Sequence[Effect], family: Family, p: Values, tables: Iterable[Columns] | None = None
) -> Distribution:
    """Return each row's distribution under some effects. `tables` has one table for each, by default its design's."""
    distribution = Distribution(family, {own: p[own] for own in family.parameters})
    for effect, table in zip(effects, tables or (effect.table for effect in effects), strict=True):
        distribution = effect.apply(distribution, effect.on_rows(p, table))
    return distribution
