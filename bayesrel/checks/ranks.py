"""Rank tests that hold under censoring: F tests on Peto-Prentice scores."""

from __future__ import annotations

import numpy as np
from scipy import special

from bayesrel.rows.probability_plot import kaplan_meier
from bayesrel.samples.given import GivenRows


def rank_scores(given: GivenRows) -> np.ndarray:
    """Return each row's Peto-Prentice score: the middle of the ranks, from 0 to 1, that it could have.

    The ranks are read from the Kaplan-Meier curve.
    """
    steps = kaplan_meier(given.merged())
    cdf = np.append(0, 1 - steps.survival)
    before, after = (cdf[np.searchsorted(steps.value, given.value, end)] for end in ("left", "right"))
    status = given.status
    low = np.select([status == "left", status == "failed"], [0, before], after)
    high = np.where(status == "censored", 1, cdf[np.searchsorted(steps.value, given.upper, "right")])
    return (low + high) / 2


def f_test(before: float, after: float, terms: int, freedom: float) -> float:
    """Return the p-value of adding `terms` that cut a residual sum of squares from `before` to `after`.

    `freedom` is the residual degrees of freedom after.
    """
    if terms < 1 or freedom < 2 or not before > 1e-12:
        return 1.0
    return float(special.betainc(freedom / 2, terms / 2, min(1.0, after / before)))


def regression_p_value(scores: np.ndarray, fitted: np.ndarray, weight: np.ndarray, terms: int) -> float:
    """Return the p-value of the F test of `fitted` scores, which use so many `terms`, against a constant."""
    total = weight @ (scores - np.average(scores, weights=weight)) ** 2
    return f_test(total, weight @ (scores - fitted) ** 2, terms, weight.sum() - terms - 1)


def anova_p_value(scores: np.ndarray, group: np.ndarray, weight: np.ndarray) -> float:
    """Return the p-value of a one-way analysis of variance. The groups are numbered from 0."""
    means = np.bincount(group, weight * scores) / np.bincount(group, weight)
    return regression_p_value(scores, means[group], weight, means.size - 1)


def added_terms_p_value(scores: np.ndarray, kept: np.ndarray, added: np.ndarray, weight: np.ndarray) -> float:
    """Return the p-value of the columns `added` in a regression of the scores on those `kept`."""
    target = np.sqrt(weight) * scores
    squares, ranks = [], []
    for columns in (kept, np.hstack([kept, added])):
        columns = np.sqrt(weight)[:, None] * columns
        columns = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
        solved, _, rank, _ = np.linalg.lstsq(columns, target, rcond=1e-9)
        squares.append(float(np.sum((target - columns @ solved) ** 2)))
        ranks.append(int(rank))
    return f_test(squares[0], squares[1], ranks[1] - ranks[0], weight.sum() - ranks[1])
