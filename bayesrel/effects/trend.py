"""A linear shift with a test's conditions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesrel.effects.base import Columns, Effect
from bayesrel.effects.covariates import Covariate
from bayesrel.families.base import Distribution, Values
from bayesrel.families.guess import Guess, Start
from bayesrel.numerics import Array
from bayesrel.priors.defaults import for_slope
from bayesrel.rows.probability_plot import ProbabilityPlot
from bayesrel.samples.given import GivenRows

_MOST_LEVERAGE = 1.5  # in service, over that of any unit tested


def terms_of(covariates: Sequence[Covariate], columns: Mapping[str, Any], size: int) -> np.ndarray:
    """Return the matrix (row, term), with a column of ones first."""
    return np.hstack([np.ones((size, 1)), *(each.terms(columns[each.column]) for each in covariates)])


@dataclass(frozen=True, eq=False)
class Trend(Effect):
    """The shift that `covariates` give. `at` holds the value of each in service, by column."""

    noun = "covariates"
    covariates: tuple[Covariate, ...]
    at: Mapping[str, float | str]

    @property
    def options(self) -> dict[str, Any]:
        return {"covariates": list(map(str, self.covariates)), "at": self.at}

    @property
    def roles(self) -> dict[str, str]:
        return dict.fromkeys(self.at, "covariate")

    @property
    def parameters(self) -> list[str]:
        return self.design.slopes

    @property
    def real(self) -> list[str]:
        return self.design.slopes

    @property
    def levels(self) -> dict[str, Sequence[str]]:
        return {each.column: each.levels for each in self.covariates if each.levels}

    @property
    def reference(self) -> str:
        return ", ".join(covariate.reference for covariate in self.covariates)

    def __str__(self) -> str:
        return ", ".join(map(str, self.covariates))

    @cached_property
    def service(self) -> np.ndarray:
        """The row of the design's terms for a part in service."""
        return terms_of(self.covariates, {column: [value] for column, value in self.at.items()}, 1)[0]

    @property
    def untested(self) -> list[Covariate]:
        """The covariates whose value in service lies outside their tested range."""
        numbers = [each for each in self.covariates if not each.levels]
        return [each for each in numbers if not each.tested[0] <= float(self.at[each.column]) <= each.tested[1]]

    @property
    def is_interpolation(self) -> bool:
        """Whether the conditions in service are within range, and together have not much more leverage than a unit."""
        combinations = self.design.contrasts()[1]
        wanted, tested = (((terms @ combinations) ** 2).sum(axis=-1) for terms in (self.service, self.design.terms))
        return not self.untested and bool(wanted <= _MOST_LEVERAGE * tested.max())

    def table_of(self, columns: Columns) -> Columns:
        terms = terms_of(self.covariates, columns, self.design.batch.size)
        return {f"term{i}": term for i, term in enumerate(terms.T[1:])}

    def on_rows(self, p: Values, table: Columns) -> Array:
        return self.design.trend(p, table.values())

    def in_service(self, law: Distribution, p: Values) -> Distribution:
        return self.apply(law, self.design.trend(p, self.service[1:]))

    def to_service(self, given: GivenRows, p: Values) -> GivenRows:
        return self.undo(given, self.design.trend(p, (self.design.terms - self.service).T[1:]))

    def is_like_service(self, columns: Columns) -> Array:
        categories = (each for each in self.covariates if each.levels)
        same = (each.terms(columns[each.column]) == each.terms([self.at[each.column]]) for each in categories)
        return np.all([terms.all(axis=1) for terms in same], axis=0)

    def guesses(self, plot: ProbabilityPlot) -> dict[str, Guess]:
        design, rough = self.design, self.design.rough
        between = rough.between if design.has_batches else 0.0
        per_spread = np.linalg.norm(design.contrasts()[1], axis=1) * np.sqrt(rough.information.sum())
        guesses = {}
        for column, name in enumerate(design.slopes, 1):
            estimate = float(rough.coefficients[column])
            reach = float(5 * np.hypot(rough.within, between) * per_spread[column])  # errors, as from a single unit
            largest = np.abs(design.terms[:, column]).max() if design.log else None
            prior = for_slope(plot, estimate, rough.within, between, per_spread[column], largest)
            guesses[name] = Guess(Start(estimate, reach), prior)
        return guesses
