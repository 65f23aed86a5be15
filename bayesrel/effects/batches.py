"""Random batch effects: a normal shift that the units of a batch have in common."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrel.effects.base import Columns, Effect, Latent, moved_by
from bayesrel.effects.marginal import Integrand
from bayesrel.errors import InputError
from bayesrel.families.base import Distribution, Family, Values
from bayesrel.families.guess import Guess, Start
from bayesrel.families.transformed.mixtures import in_new_batch
from bayesrel.numerics import Array
from bayesrel.priors.defaults import DefaultPrior
from bayesrel.reliability.systems import System
from bayesrel.rows.probability_plot import ProbabilityPlot
from bayesrel.text import counted

BATCH_SD = "batch_sd"


@dataclass(frozen=True, eq=False)
class Batches(Effect):
    """A shift for each label in a `column` of a `side`'s sample. The `fixed` effects act before it."""

    noun = "batches"
    side: str
    column: str
    labels: list[str]
    fixed: tuple[Effect, ...]

    @property
    def options(self) -> dict[str, Any]:
        return {"batch": self.column}

    @property
    def roles(self) -> dict[str, str]:
        return {self.column: "batch"}

    @property
    def parameters(self) -> list[str]:
        return [BATCH_SD]

    @property
    def latent(self) -> Latent:
        return Latent(self.side, "batch", self.noun, self.labels)

    @property
    def levels(self) -> dict[str, Sequence[str]]:
        return {self.column: self.labels}

    def __str__(self) -> str:
        return f"{counted(len(self.labels), 'batch', 'batches')} in {self.column!r}"

    def table_of(self, columns: Columns) -> Columns:
        return {"batch": np.unique(columns[self.column], return_inverse=True)[1]}

    def on_rows(self, p: Values, table: Columns) -> Array:
        return p[self.latent.name][..., table["batch"]]

    def in_service(self, law: Distribution, p: Values) -> Distribution:
        return in_new_batch(law, p[BATCH_SD])

    def guesses(self, plot: ProbabilityPlot) -> dict[str, Guess]:
        return {
            BATCH_SD: Guess(Start(float(np.log(self.design.rough.between))), DefaultPrior.of(self.design.batch_prior))
        }

    def integrand(self, family: Family, p: Values) -> Integrand:
        """Return each batch's likelihood as a function of its effect, for parameters that are columns."""
        return Integrand(self.design, family, p, moved_by(self.fixed, family, p), p[BATCH_SD])

    @np.errstate(all="ignore")
    def conditional(self, family: Family, p: Values) -> tuple[np.ndarray, np.ndarray]:
        """Return each effect's mode, and the curvature of its batch's likelihood there, at one set of parameters."""
        mode, information = self.integrand(family, {own: np.reshape(v, (1, 1)) for own, v in p.items()}).peak()
        return mode[0], information[0]

    def fitted(self, family: Family, p: Values) -> Values:
        # A draw, with a fixed seed: the best estimates would leave the residuals too close together.
        mode, information = self.conditional(family, p)
        return {self.latent.name: np.random.default_rng(0).normal(mode, (information + p[BATCH_SD] ** -2) ** -0.5)}

    def simulated(self, p: Values, rng: np.random.Generator, size: int) -> Values:
        return {self.latent.name: np.reshape(p[BATCH_SD], (-1, 1)) * rng.normal(size=(size, len(self.labels)))}

    def check_values(self, p: Values) -> None:
        if p.get(BATCH_SD, 0) < 0:
            raise InputError(f"{BATCH_SD} is a standard deviation, and cannot be {p[BATCH_SD]:g}.")

    def check_model(self, role: str, system: System, known: Values, by_default: Sequence[str]) -> None:
        if known.get(BATCH_SD) == 0:
            raise InputError(f"A known {BATCH_SD} of 0 says that the batches are all alike. Leave out batch instead.")
        if system.stages > 1 or (role == "strength" and system.k < system.n):
            raise InputError(
                "With batches, the R of a redundant system depends on which of its parts share one, which the model "
                "cannot say. Fit one component, or a series, or write the system in PyMC."
            )
        if BATCH_SD not in by_default:
            return
        remedy = f"Give {BATCH_SD} a prior or a known value, leave out batch, or empty its column on this side's rows."
        if self.design.batch_freedom < 1:
            why = "there is only one" if len(self.labels) == 1 else "each was tested under its own conditions"
            raise InputError(f"The {self.side} batches cannot show how far batches differ: {why}. {remedy}")
        if len(self.labels) == self.design.rows.count():
            raise InputError(f"Each {self.side} batch has one unit, so its effect is already in the scatter. {remedy}")
