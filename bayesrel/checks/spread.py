"""Scatter that differs between conditions, where the model has one spread for all."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bayesrel.checks.check import Check
from bayesrel.checks.ranks import added_terms_p_value
from bayesrel.effects.covariates import Covariate, as_row
from bayesrel.effects.design import Design
from bayesrel.effects.trend import Trend
from bayesrel.families.base import Values
from bayesrel.families.transformed.shifted import position
from bayesrel.model.residuals import residuals
from bayesrel.model.sides import Side
from bayesrel.text import option

_ANY_CHANGE_ALPHA, _WIDER_IN_SERVICE_ALPHA = 0.002, 0.005  # false-alarm rates, for all covariates together
_IMPUTED_QUANTILES = (np.arange(8) + 0.5) / 8  # of a censored unit's possible range


def residual_positions(side: Side, values: Values) -> np.ndarray:
    """Return each residual's signed distance from the median, as (row, point).

    The distance is on the scale on which effects shift the family. A censored row has several points, at quantiles of
    the range in which it can lie. An exact one repeats its own.
    """
    given, family = residuals(side, values), side.family
    distribution = side.unmoved(values)
    points = np.tile(position(family, given.value)[:, None], _IMPUTED_QUANTILES.size)
    (rows,) = np.nonzero(given.status != "failed")
    inexact = given.take(rows)
    low = np.where(inexact.status == "left", 0, distribution.cdf(inexact.value))
    high = np.where(inexact.status == "censored", 1, distribution.cdf(inexact.upper))
    possible = position(family, distribution.ppf(low[:, None] + (high - low)[:, None] * _IMPUTED_QUANTILES))
    points[rows] = np.where(np.isfinite(possible), possible, points[rows])
    return points - position(family, distribution.ppf(0.5))


def _levene_scores(design: Design, points: np.ndarray, missed: Sequence[np.ndarray]) -> np.ndarray:
    """Return each row's absolute residual. Any curves that the trend `missed` are regressed out first."""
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


def _spread_changes(trend: Trend, covariate: Covariate, scores: np.ndarray) -> bool:
    """Test for any change of spread along a covariate and, with more power, for a wider one nearest to service."""
    design = trend.design
    terms = covariate.terms(design.given.columns)
    ones, weight = design.terms[:, :1], design.given.weight
    tests = len(trend.covariates)
    if added_terms_p_value(scores, ones, terms, weight) < _ANY_CHANGE_ALPHA / tests:
        return True
    nearest = _nearest_to_service(trend, covariate, terms)
    if nearest is None:
        return False
    is_wider = np.average(scores[nearest], weights=weight[nearest]) > np.average(scores, weights=weight)
    one_sided = added_terms_p_value(scores, ones, 1.0 * nearest[:, None], weight) / 2
    return bool(is_wider and one_sided < _WIDER_IN_SERVICE_ALPHA / tests)


def equal_spread(side: Side, trend: Trend, values: Values, missed: Sequence[np.ndarray] = ()) -> Check:
    """Check that the spread does not change with the covariates, by Levene's test on the residuals at `values`."""
    check, scores = (
        Check.of("spread", side.name),
        _levene_scores(trend.design, residual_positions(side, values), missed),
    )
    changing = [str(each) for each in trend.covariates if _spread_changes(trend, each, scores)]
    if not changing:
        return check
    names, listed = " and ".join(changing), side.options.get("spread", [])
    lacking = [name for name in changing if name not in listed]
    if not lacking:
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
