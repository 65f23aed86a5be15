"""Conditions that a linear shift does not describe, or that were not tested."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from bayesrel.checks.check import Check
from bayesrel.checks.ranks import added_terms_p_value, rank_scores
from bayesrel.checks.spread import equal_spread
from bayesrel.effects.covariates import Covariate, interaction
from bayesrel.effects.trend import Trend
from bayesrel.families.base import Values
from bayesrel.model.residuals import residuals
from bayesrel.model.sides import Side

_TREND_ALPHA = 0.005  # the false-alarm rate for all the curves and interactions that are tried


def within_conditions(side: Side, wanted: str = "R is wanted") -> Check | None:
    """Check that any conditions in service lie within those tested, one at a time and together."""
    check = Check.of("untested_conditions", side.name)
    remedy = "Test at those conditions, or ask for ones that were tested."
    outside = {each.column: each for effect in side.linear_effects for each in effect.untested}
    if outside:
        ranges = (f"{name} = {float(side.conditions[name]):.6g} (tested: {c.extent})" for name, c in outside.items())
        return check.failing(
            f"{wanted} at {' and '.join(ranges)}, outside the {side.name} tests: it extrapolates a trend that the data "
            "cannot check there.",
            remedy,
        )
    if not all(effect.is_interpolation for effect in side.linear_effects):
        return check.failing(
            f"No {side.name} unit was tested near this combination of conditions, so R extrapolates the trend.", remedy
        )
    return check if side.linear_effects else None


def _nonlinear_terms(covariate: Covariate, terms: np.ndarray) -> np.ndarray:
    """Return columns that detect a curve: an indicator for each of a few levels, or else the square and the cube."""
    if covariate.has_levels(terms):
        return 1.0 * (terms[:, :1] == np.unique(terms))
    return terms ** [2, 3]


def _missed_by_trend(side: Side, trend: Trend, values: Values) -> dict[str, np.ndarray]:
    """Return, by name, the columns of each curve and interaction that is significant in the ranks of the residuals."""
    design = trend.design
    terms = {each: each.terms(design.given.columns) for each in trend.covariates}
    weight, ranks = design.given.weight, rank_scores(residuals(side, values))
    tried = {str(each): _nonlinear_terms(each, own) for each, own in terms.items()}
    for first, second in combinations(terms, 2):
        tried[f"{first} with {second}"] = interaction(terms[first], terms[second])
    limit = _TREND_ALPHA / len(tried)
    return {
        name: added for name, added in tried.items() if added_terms_p_value(ranks, design.terms, added, weight) < limit
    }


def trend_checks(side: Side, values: Values) -> list[Check | None]:
    """Check that any conditions in service were tested, shift the values linearly, and leave their spread alone."""
    if not (trend := side.effect(Trend)):
        return [within_conditions(side)]
    linear, missed = Check.of("trend", side.name), _missed_by_trend(side, trend, values)
    if missed:
        linear = linear.failing(
            f"The {side.name} values do not follow a linear shift in {' and '.join(missed)}, so R may be wrong by more "
            "than its interval shows.",
            "Try log(NAME), sqrt(NAME), arrhenius(NAME), category(NAME) or a product A*B among the covariates, or use "
            "only the units tested near the conditions in service.",
        )
    return [within_conditions(side), linear, equal_spread(side, trend, values, list(missed.values()))]
