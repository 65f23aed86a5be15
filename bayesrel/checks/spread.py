"""Scatter that differs between conditions, where the model has one spread for all."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bayesrel.checks.check import Check
from bayesrel.checks.ranks import added_terms
from bayesrel.effects.covariates import Covariate, as_row
from bayesrel.effects.design import Design
from bayesrel.effects.trend import Trend
from bayesrel.families.base import Values
from bayesrel.families.transformed.shifted import position
from bayesrel.model.residuals import residuals
from bayesrel.model.sides import Side
from bayesrel.text import option

_ANY_CHANGE, _WIDER_IN_SERVICE = 0.002, 0.005  # false alarms, for all covariates together
_SHARES = (np.arange(8) + 0.5) / 8  # where a censored unit is taken to lie, within what is left to it


def residual_positions(side: Side, values: Values) -> np.ndarray:
    """Return, as (row, point), how far from the middle each residual lies: if it is censored, at several points."""
    given, family = residuals(side, values), side.family
    law = side.unmoved(values)
    points = np.tile(position(family, given.value)[:, None], _SHARES.size)
    (rows,) = np.nonzero(given.status != "failed")
    inexact = given.take(rows)
    low = np.where(inexact.status == "left", 0, law.cdf(inexact.value))
    high = np.where(inexact.status == "censored", 1, law.cdf(inexact.upper))
    possible = position(family, law.ppf(low[:, None] + (high - low)[:, None] * _SHARES))
    points[rows] = np.where(np.isfinite(possible), possible, points[rows])
    return points - position(family, law.ppf(0.5))


def _distances(design: Design, points: np.ndarray, missed: Sequence[np.ndarray]) -> np.ndarray:
    """Return Levene's score of each row. What the trend has `missed` is taken out, lest it pass for scatter."""
    if missed:
        columns, root = np.hstack([design.terms, *missed]), np.sqrt(design.given.weight)
        solved = np.linalg.lstsq(root[:, None] * columns, root * points.mean(axis=1))[0]
        points = points - (columns @ solved)[:, None]
    return np.abs(points).mean(axis=1)


def _nearest_to_service(trend: Trend, covariate: Covariate, terms: np.ndarray) -> np.ndarray | None:
    """Mark the rows of the level that is most like service, if the covariate has levels."""
    if not covariate.has_levels(terms):
        return None
    gaps = np.abs(terms - covariate.terms(as_row(trend.at))).sum(axis=1)
    return gaps == gaps.min()


def _changes(trend: Trend, covariate: Covariate, distances: np.ndarray) -> bool:
    """Test for any change along a covariate and, with more power, for a wider spread where it matters."""
    design = trend.design
    terms = covariate.terms(design.given.columns)
    ones, weight = design.terms[:, :1], design.given.weight
    tests = len(trend.covariates)
    if added_terms(distances, ones, terms, weight) < _ANY_CHANGE / tests:
        return True
    nearest = _nearest_to_service(trend, covariate, terms)
    if nearest is None:
        return False
    is_wider = np.average(distances[nearest], weights=weight[nearest]) > np.average(distances, weights=weight)
    one_sided = added_terms(distances, ones, 1.0 * nearest[:, None], weight) / 2
    return bool(is_wider and one_sided < _WIDER_IN_SERVICE / tests)


def equal_spread(side: Side, trend: Trend, values: Values, missed: Sequence[np.ndarray] = ()) -> Check:
    """Check the residuals at the parameters `values`, by Levene's test."""
    check, distances = Check.of("spread", side.name), _distances(trend.design, residual_positions(side, values), missed)
    changing = [str(each) for each in trend.covariates if _changes(trend, each, distances)]
    if not changing:
        return check
    names, listed = " and ".join(changing), side.options.get("spread", [])
    if not (lacking := [name for name in changing if name not in listed]):
        return check.failing(
            f"The spread of the {side.name} values changes with {names} in a way that the model does not follow.",
            "Try category(NAME) in spread, or use only the units tested near the conditions in service.",
        )
    flags = " ".join(option("spread", name) for name in lacking)
    return check.failing(
        f"The spread of the {side.name} values changes with {names}, and the model takes it to be the same. The bound "
        "is too high where the spread is widest.",
        f"Give spread={[*listed, *lacking]!r} ({flags}), so that each condition has its own.",
    )
