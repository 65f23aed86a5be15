"""A spread whose logarithm is linear in a test's conditions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesrel.effects.base import Columns
from bayesrel.effects.linear import Linear
from bayesrel.errors import InputError
from bayesrel.families.base import Distribution, Family
from bayesrel.families.guess import Guess, Start
from bayesrel.numerics import Array
from bayesrel.priors.defaults import for_spread_slope
from bayesrel.rows.probability_plot import ProbabilityPlot
from bayesrel.samples.given import GivenRows


@dataclass(frozen=True, eq=False)
class Spread(Linear):
    """The logarithm of a factor on the family's spread. It acts before any shift."""

    noun = "a spread that varies"
    option = "spread"
    verb = "spread changing with"
    is_shift = False

    @property
    def parameters(self) -> list[str]:
        return [f"spread_{stem}" for covariate in self.covariates for stem in covariate.stems]

    def table_of(self, columns: Columns) -> Columns:
        return {f"spread{i}": term for i, term in enumerate(self.terms_on(columns))}

    def apply(self, law: Distribution, amount: Array) -> Distribution:
        p = law.parameters
        changed = {own: p[own] * np.exp(power * amount) for own, power in law.family.spread_powers.items()}
        return Distribution(law.family, {**p, **changed})

    def undo(self, given: GivenRows, amount: Array, law: Distribution) -> GivenRows:
        actual = self.apply(law, amount)

        def at_same_percentile(x: np.ndarray) -> np.ndarray:
            moved = law.at_log_hazard(actual.log_cumulative_hazard(x))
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
