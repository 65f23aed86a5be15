"""The effects that are linear in covariates: `Trend` shifts the location, and `Spread` changes the log spread."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from bayesrel.data.given import GivenRows
from bayesrel.errors import InputError
from bayesrel.families.base import Distribution, Family, Values
from bayesrel.families.guess import Guess, Start
from bayesrel.model.effects.base import Columns, Effect
from bayesrel.model.effects.covariates import Condition, Covariate, as_row, conditions_in, settings, terms_of
from bayesrel.model.effects.varying import distribution_in, drawn_name
from bayesrel.numerics import Array
from bayesrel.numerics.probability_plot import ProbabilityPlot
from bayesrel.priors.defaults import for_slope, for_spread_slope

_FAR_TAIL = 1e-3  # the share of a varying condition, at each end, that may lie beyond the tested range
_MOST_LEVERAGE = 1.5  # service is an extrapolation if its leverage is over this many times the largest tested


@dataclass(frozen=True, eq=False)
class Linear(Effect):
    """The base class of effects that are linear in some `covariates`.

    `at` holds the conditions in service. A numeric one is text if it varies, and is then taken at its median wherever
    one value is needed.
    """

    covariates: tuple[Covariate, ...]
    at: Mapping[str, float | str]
    option: ClassVar[str]
    """The argument of `StressStrength` that lists the covariates."""

    @property
    def options(self) -> dict[str, Any]:
        return {self.option: list(map(str, self.covariates))}

    @property
    def roles(self) -> dict[str, str]:
        return dict.fromkeys(self.at, "covariate")

    @property
    def real(self) -> list[str]:
        return self.parameters

    @property
    def conditions(self) -> list[Condition]:
        """The columns that the covariates read."""
        return conditions_in(self.covariates)

    @property
    def levels(self) -> dict[str, Sequence[str]]:
        return {each.column: each.levels for each in self.conditions if each.levels}

    @property
    def reference(self) -> list[str]:
        return [covariate.reference for covariate in self.covariates]

    def __str__(self) -> str:
        return ", ".join(map(str, self.covariates))

    @cached_property
    def terms(self) -> np.ndarray:
        """The matrix (row, term) of the design's rows, with a column of ones first."""
        return terms_of(self.covariates, self.design.given.columns, self.design.batch.size)

    @cached_property
    def varying(self) -> dict[str, Distribution]:
        """The distribution of each condition that varies in service, by column."""
        numbers = {each.column: self.at[each.column] for each in self.conditions if not each.levels}
        return {column: distribution_in(value) for column, value in numbers.items() if isinstance(value, str)}

    @cached_property
    def typical(self) -> dict[str, float | str]:
        """The conditions in service, with the median of any that varies."""
        return {**self.at, **{column: float(each.ppf(0.5)) for column, each in self.varying.items()}}

    @cached_property
    def service(self) -> np.ndarray:
        """The row of `terms` for a part in service."""
        return terms_of(self.covariates, as_row(self.typical), 1)[0]

    def reach(self, column: str) -> tuple[float, float]:
        """Return the lowest and the highest value of a numeric condition in service, but for its far tails."""
        if column not in self.varying:
            return float(self.at[column]), float(self.at[column])
        return float(self.varying[column].ppf(_FAR_TAIL)), float(self.varying[column].isf(_FAR_TAIL))

    def under(self, conditions: Mapping[str, Any]) -> Self:
        return replace(self, at=settings(self.conditions, {**self.typical, **conditions}, "proof_at"))

    @property
    def untested(self) -> list[Condition]:
        """The conditions whose value in service lies outside their tested range."""
        reaches = {each: self.reach(each.column) for each in self.conditions if not each.levels}
        return [each for each, (low, high) in reaches.items() if low < each.tested[0] or high > each.tested[1]]

    @property
    def is_interpolation(self) -> bool:
        """Whether service is within each tested range, with a leverage not much above the largest of any unit."""
        root = np.linalg.qr(np.sqrt(self.design.rough.information)[:, None] * self.terms, mode="r")
        wanted, tested = ((np.linalg.solve(root.T, terms.T) ** 2).sum(axis=0) for terms in (self.service, self.terms))
        return not self.untested and bool(wanted <= _MOST_LEVERAGE * tested.max())

    def terms_on(self, columns: Columns) -> np.ndarray:
        """Return the matrix (term, row) for any rows' columns, without the ones."""
        return np.hstack([each.terms(columns) for each in self.covariates]).T

    def amount(self, p: Values, terms: Any) -> Array:
        """Return the linear predictor, without an intercept. `terms` yields the values of each term."""
        return sum((p[name] * term for name, term in zip(self.parameters, terms, strict=True)), 0.0)

    def from_service(self, p: Values) -> Array:
        """Return the linear predictor on each of the design's rows, less that in service."""
        return self.amount(p, (self.terms - self.service).T[1:])

    def on_rows(self, p: Values, table: Columns) -> Array:
        return self.amount(p, table.values())

    def in_service(self, distribution: Distribution, p: Values) -> Distribution:
        drawn = {column: p[drawn_name(column)] for column in self.varying if drawn_name(column) in p}
        return self.apply(distribution, self.amount(p, self._terms_at(drawn) if drawn else self.service[1:]))

    def _terms_at(self, drawn: Mapping[str, Array]) -> list[Array]:
        """Return each term in service, for arrays of the values that parts have drawn for some conditions."""
        arrays = np.broadcast_arrays(*drawn.values())
        columns = as_row(self.typical) | {column: each.ravel() for column, each in zip(drawn, arrays, strict=True)}
        terms = (term for covariate in self.covariates for term in covariate.terms(columns).T)
        return [term.reshape(arrays[0].shape) if term.size == arrays[0].size else term[0] for term in terms]

    def only_shifts_with(self, column: str) -> bool:
        products = [{each.column for each in covariate.conditions} for covariate in self.covariates]
        return all(self.is_shift and len(each & self.varying.keys()) == 1 for each in products if column in each)

    def to_service(self, given: GivenRows, p: Values, distribution: Distribution) -> GivenRows:
        return self.undo(given, self.from_service(p), distribution)

    def is_like_service(self, columns: Columns) -> Array:
        categories = (each for each in self.conditions if each.levels)
        same = (each.terms(columns[each.column]) == each.terms([self.at[each.column]]) for each in categories)
        return np.all([terms.all(axis=1) for terms in same], axis=0)


def slopes_of(covariates: Sequence[Covariate]) -> list[str]:
    """Name the coefficient of each term."""
    return [f"{'shift' if each.is_category else 'slope'}_{stem}" for each in covariates for stem in each.stems]


@dataclass(frozen=True, eq=False)
class Trend(Linear):
    """A shift of the values, or of their logarithms, that is linear in covariates."""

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
            # Five standard errors, as they would be with one unit of data.
            reach = float(5 * np.hypot(design.widest, between) * per_spread[column])
            largest = np.abs(design.terms[:, column]).max() if design.log else None
            prior = for_slope(plot, estimate, design.widest, between, per_spread[column], largest)
            guesses[name] = Guess(Start(estimate, reach), prior)
        return guesses


@dataclass(frozen=True, eq=False)
class Spread(Linear):
    """A factor on the family's spread, whose logarithm is linear in covariates. It acts before any shift."""

    noun = "a spread that varies"
    option = "spread"
    verb = "spread changing with"
    is_shift = False

    @property
    def parameters(self) -> list[str]:
        return [f"spread_{stem}" for covariate in self.covariates for stem in covariate.stems]

    def table_of(self, columns: Columns) -> Columns:
        return {f"spread{i}": term for i, term in enumerate(self.terms_on(columns))}

    def apply(self, distribution: Distribution, amount: Array) -> Distribution:
        p = distribution.parameters
        changed = {own: p[own] * np.exp(power * amount) for own, power in distribution.family.spread_powers.items()}
        return Distribution(distribution.family, {**p, **changed})

    def undo(self, given: GivenRows, amount: Array, distribution: Distribution) -> GivenRows:
        actual = self.apply(distribution, amount)

        def at_same_percentile(x: np.ndarray) -> np.ndarray:
            moved = distribution.at_log_cumulative_hazard(actual.log_cumulative_hazard(x))
            return np.where(np.isfinite(x) & np.isfinite(moved) & (amount != 0), moved, x)

        return given.moved(at_same_percentile)

    def guesses(self, plot: ProbabilityPlot) -> dict[str, Guess]:
        estimates, extents = self.design.rough_log_spread[1:], np.ptp(self.terms[:, 1:], axis=0)
        return {
            name: Guess(Start(float(estimate), 2 / extent), for_spread_slope(plot, float(estimate), float(extent)))
            for name, estimate, extent in zip(self.parameters, estimates, extents, strict=True)
        }

    def check_family(self, family: Family) -> None:
        if not family.spread_powers:
            raise InputError(
                f"No parameter of {family.name} is known to set its spread. Use a family such as weibull, normal or "
                "lognormal, or leave out spread."
            )
