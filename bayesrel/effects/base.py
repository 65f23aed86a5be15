"""What every effect provides."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from bayesrel.effects.design import Design, unshifted_rows
from bayesrel.families.base import Distribution, Family, Values
from bayesrel.families.guess import Guess
from bayesrel.families.transformed.shifted import shifted
from bayesrel.numerics import Array
from bayesrel.reliability.systems import System
from bayesrel.rows.probability_plot import ProbabilityPlot
from bayesrel.samples.given import GivenRows

type Columns = Mapping[str, Array]


class Latent(NamedTuple):
    """A random effect's value for each of some groups. A sampler draws them, and all else integrates them out."""

    side: str
    group: str
    groups: str
    labels: list[str]

    @property
    def dimension(self) -> str:
        """What the axis over the groups is called."""
        return f"{self.side}_{self.group}"

    @property
    def name(self) -> str:
        """What draws of the effects are called."""
        return f"{self.dimension}_effect"

    @property
    def score_name(self) -> str:
        """What the standard normal variable is called from which they follow."""
        return f"{self.dimension}_score"

    def index_name(self, table: str) -> str:
        """Name the column that gives each row of a table its group. The table `groups` has one row for each."""
        return f"{self.side}_{table}_{self.group}"


@dataclass(frozen=True, eq=False)
class Effect:
    """Something that moves a side's distribution by an amount that differs between the rows of its `design`.

    `p` always holds the side's own parameters, the effect's among them. The move is a shift of x, or of log x if the
    values are positive. For another kind of move, override `apply` and `undo`.
    """

    design: Design
    noun: ClassVar[str]
    """What a model that has the effect is said to have."""
    verb: ClassVar[str] = "shifted by"
    """What it does to the values, before the words for its cause."""
    is_shift: ClassVar[bool] = True
    """Whether its parameters are in the units of x, or of log x."""

    @property
    def options(self) -> dict[str, Any]:
        """The arguments of `StressStrength` that give it."""
        raise NotImplementedError

    @property
    def roles(self) -> dict[str, str]:
        """What each column that it reads is used as."""
        raise NotImplementedError

    @property
    def parameters(self) -> list[str]:
        """The parameters that it adds to the family's."""
        raise NotImplementedError

    @property
    def real(self) -> list[str]:
        """Those of them that may be negative."""
        return []

    @property
    def latent(self) -> Latent | None:
        """Its random values, if it has any."""
        return None

    @property
    def levels(self) -> dict[str, Sequence[str]]:
        """The labels in each column by which it puts rows into groups."""
        return {}

    @property
    def reference(self) -> list[str]:
        """Where it moves nothing, in words, if that needs saying."""
        return []

    @cached_property
    def table(self) -> Columns:
        """What `on_rows` reads of the design's rows."""
        return self.table_of(self.design.given.columns)

    def table_of(self, columns: Columns) -> Columns:
        """Turn a sample's columns into those that `on_rows` reads, under names that have no underscore."""
        raise NotImplementedError

    def on_rows(self, p: Values, table: Columns) -> Array:
        """Return the amount on each row of a table, in NumPy or PyTensor. `p` also holds any latent values."""
        raise NotImplementedError

    def in_service(self, law: Distribution, p: Values) -> Distribution:
        """Return the distribution of a part in service."""
        raise NotImplementedError

    def guesses(self, plot: ProbabilityPlot) -> dict[str, Guess]:
        """Return each parameter's start and default prior, given the probability plot of the rough residuals."""
        raise NotImplementedError

    def apply(self, law: Distribution, amount: Array) -> Distribution:
        """Move a distribution."""
        return shifted(law, amount)

    def undo(self, given: GivenRows, amount: Array, law: Distribution) -> GivenRows:
        """Return rows as they would have been without the move, when they follow `law`."""
        return unshifted_rows(given, amount, self.design.log)

    def to_service(self, given: GivenRows, p: Values, law: Distribution) -> GivenRows:
        """Return the design's rows as they would have been under the conditions in service, where they follow `law`."""
        return given

    def under(self, conditions: Mapping[str, Any]) -> Self:
        """Return it with the conditions of `proof_at` in place of some of those in service."""
        return self

    def is_like_service(self, columns: Columns) -> Array:
        """Tell which rows can stand for service once they are moved there."""
        return True

    def fitted(self, family: Family, p: Values) -> Values:
        """Return latent values that suit the data, by name."""
        return {}

    def simulated(self, p: Values, rng: np.random.Generator, size: int) -> Values:
        """Return new latent values for so many tests, by name."""
        return {}

    def check_family(self, family: Family) -> None:
        """Refuse a family that it cannot move."""

    def check_values(self, p: Values) -> None:
        """Refuse any of its parameters in `p` that lie outside their range."""

    def check_model(self, role: str, system: System, known: Values, by_default: Sequence[str]) -> None:
        """Refuse a model in which it means nothing. The parameters `by_default` are free, with default priors."""


def moved_by(
    effects: Sequence[Effect], family: Family, p: Values, tables: Iterable[Columns] | None = None
) -> Distribution:
    """Return the distribution of each row of the design, or of other `tables`: one for each effect."""
    law = Distribution(family, {own: p[own] for own in family.parameters})
    for effect, table in zip(effects, tables or (effect.table for effect in effects), strict=True):
        law = effect.apply(law, effect.on_rows(p, table))
    return law
