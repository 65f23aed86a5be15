"""A shift of the values, or of their logarithms, that is linear in covariates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesrel.effects.base import Columns
from bayesrel.effects.covariates import Covariate
from bayesrel.effects.linear import Linear
from bayesrel.families.guess import Guess, Start
from bayesrel.priors.defaults import for_slope
from bayesrel.rows.probability_plot import ProbabilityPlot


def slopes_of(covariates: Sequence[Covariate]) -> list[str]:
    """Name the coefficient of each term."""
    return [f"{'shift' if each.is_category else 'slope'}_{stem}" for each in covariates for stem in each.stems]


@dataclass(frozen=True, eq=False)
class Trend(Linear):
    """The shift that covariates give."""

    noun = option = "covariates"

    @property
    def parameters(self) -> list[str]:
        return self.design.slopes

    def table_of(self, columns: Columns) -> Columns:
        return {f"term{i}": term for i, term in enumerate(self.terms_on(columns))}

    def guesses(self, plot: ProbabilityPlot) -> dict[str, Guess]:
        design, rough = self.design, self.design.rough
        between = rough.between if design.has_batches else 0.0
        per_spread = np.linalg.norm(design.contrasts()[1], axis=1) * np.sqrt(rough.information.sum())
        guesses = {}
        for column, name in enumerate(design.slopes, 1):
            estimate = float(rough.coefficients[column])
            reach = float(5 * np.hypot(design.widest, between) * per_spread[column])  # errors, as from a single unit
            largest = np.abs(design.terms[:, column]).max() if design.log else None
            prior = for_slope(plot, estimate, design.widest, between, per_spread[column], largest)
            guesses[name] = Guess(Start(estimate, reach), prior)
        return guesses
