"""Conditions that a linear shift does not describe, or that were not tested."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from bayesrel.checks.check import Check
from bayesrel.checks.ranks import added_terms, rank_ranges
from bayesrel.checks.spread import equal_spread
from bayesrel.effects.covariates import Covariate
from bayesrel.effects.trend import Trend
from bayesrel.families.base import Values
from bayesrel.model.residuals import residuals
from bayesrel.model.sides import Side

_FALSE_ALARM = 0.005  # for all the curves and interactions that are tried


def _within_conditions(side: Side, trend: Trend) -> Check:
    """Check that the conditions in service lie within those tested, one at a time and together."""
    check = Check.of("untested_conditions", side.name)
    remedy = "Test at those conditions, or ask (--at) for ones that were tested."
    if outside := trend.untested:
        ranges = " and ".join(f"{c.column} = {trend.at[c.column]:.6g} (tested: {c.extent})" for c in outside)
        return check.failing(
            f"R is wanted at {ranges}, outside the {side.name} tests: it extrapolates a trend that the data cannot "
            "check there.",
            remedy,
        )
    if not trend.is_interpolation:
        return check.failing(
            f"No {side.name} unit was tested near this combination of conditions, so R extrapolates the trend.", remedy
        )
    return check


def _curves(covariate: Covariate, terms: np.ndarray) -> np.ndarray:
    """Return columns for what a straight line in a number would miss."""
    if covariate.has_levels(terms):
        return 1.0 * (terms[:, :1] == np.unique(terms))
    return terms ** [2, 3]


def _missed_by_trend(side: Side, trend: Trend, values: Values) -> dict[str, np.ndarray]:
    """Return the columns of each curve and interaction that the residuals' ranks show, by name."""
    design = trend.design
    terms = {each: each.terms(design.given.columns[each.column]) for each in trend.covariates}
    weight, ranks = design.given.weight, np.mean(rank_ranges(residuals(side, values)), axis=0)
    tried = {str(each): _curves(each, own) for each, own in terms.items()}
    for first, second in combinations(terms, 2):
        products = terms[first][:, :, None] * terms[second][:, None, :]
        tried[f"{first} with {second}"] = products.reshape(weight.size, -1)
    limit = _FALSE_ALARM / len(tried)
    return {name: added for name, added in tried.items() if added_terms(ranks, design.terms, added, weight) < limit}


def trend_checks(side: Side, values: Values) -> list[Check]:
    """Check that any conditions in service were tested, shift the values linearly, and leave their spread alone."""
    if not (trend := side.effect(Trend)):
        return []
    linear, missed = Check.of("trend", side.name), _missed_by_trend(side, trend, values)
    if missed:
        linear = linear.failing(
            f"The {side.name} values do not follow a linear shift in {' and '.join(missed)}, so R may be wrong by more "
            "than its interval shows.",
            "Try log(NAME) or category(NAME), or use only the units tested near the conditions in service.",
        )
    return [_within_conditions(side, trend), linear, equal_spread(side, trend, values, list(missed.values()))]
