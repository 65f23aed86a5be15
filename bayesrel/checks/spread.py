"""Scatter that differs between conditions, where the model has one spread for all."""

from __future__ import annotations

import numpy as np

from bayesrel.checks.check import Check
from bayesrel.checks.ranks import added_terms
from bayesrel.families.base import Distribution, Values
from bayesrel.families.shifted import position
from bayesrel.model.adjusted import residuals
from bayesrel.model.covariates import Covariate
from bayesrel.model.design import Design
from bayesrel.model.sides import Side

_ANY_CHANGE, _WIDER_IN_SERVICE = 0.002, 0.005  # false alarms, for all covariates together
_MOST_LEVELS = 8  # beyond these, a number has a trend in spread but no levels
_SHARES = (np.arange(8) + 0.5) / 8  # where a censored unit is taken to lie, within what is left to it


def _distances(side: Side, values: Values) -> np.ndarray:
    """Return Levene's score of each residual, its distance from the middle: if censored, the distance expected."""
    given, family = residuals(side, values), side.family
    law = Distribution(family, {own: side.parameters(values)[own] for own in family.parameters})
    middle = position(family, law.ppf(0.5))
    distances = np.abs(position(family, given.value) - middle)
    inexact = given.take(given.status != "failed")
    low = np.where(inexact.status == "left", 0, law.cdf(inexact.value))
    high = np.where(inexact.status == "censored", 1, law.cdf(inexact.upper))
    possible = position(family, law.ppf(low[:, None] + (high - low)[:, None] * _SHARES))
    expected = np.abs(possible - middle).mean(axis=1)
    distances[given.status != "failed"] = np.where(np.isfinite(expected), expected, distances[given.status != "failed"])
    return distances


def _nearest_to_service(design: Design, covariate: Covariate, terms: np.ndarray) -> np.ndarray | None:
    """Mark the rows of the level that is most like service, if the covariate has levels."""
    if not covariate.levels and np.unique(terms).size > _MOST_LEVELS:
        return None
    gaps = np.abs(terms - covariate.terms([design.at[covariate.column]])).sum(axis=1)
    return gaps == gaps.min()


def _changes(design: Design, covariate: Covariate, distances: np.ndarray) -> bool:
    """Test for any change along a covariate and, with more power, for a wider spread where it matters."""
    terms, ones, weight = (
        covariate.terms(design.given.columns[covariate.column]),
        design.terms[:, :1],
        design.given.weight,
    )
    tests = len(design.covariates)
    if added_terms(distances, ones, terms, weight) < _ANY_CHANGE / tests:
        return True
    nearest = _nearest_to_service(design, covariate, terms)
    if nearest is None:
        return False
    is_wider = np.average(distances[nearest], weights=weight[nearest]) > np.average(distances, weights=weight)
    one_sided = added_terms(distances, ones, 1.0 * nearest[:, None], weight) / 2
    return bool(is_wider and one_sided < _WIDER_IN_SERVICE / tests)


def equal_spread(side: Side, design: Design, values: Values) -> Check:
    """Check the residuals at the parameters `values`, by Levene's test."""
    check, distances = Check.of("spread", side.name), _distances(side, values)
    names = " and ".join(str(each) for each in design.covariates if _changes(design, each, distances))
    if not names:
        return check
    other = "normal, whose spread is absolute" if design.log else "lognormal or weibull, whose spread is relative"
    return check.failing(
        f"The spread of the {side.name} values changes with {names}, and the model takes it to be the same. The bound "
        "is too high where the spread is widest.",
        f"Use only the units tested near the conditions in service, without the covariate; or try {other} (--family).",
    )
