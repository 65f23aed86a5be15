"""Rank tests that hold under censoring, which several checks use: F tests on Peto-Prentice scores.

`with_and_without_null_effects` uses them to find the batches and covariates that have no significant effect.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from bayesrel.data.given import GivenRows
from bayesrel.families.base import Values
from bayesrel.model.effects.batches import BATCH_SD, Batches
from bayesrel.model.residuals import residuals
from bayesrel.model.sides import Side
from bayesrel.numerics.probability_plot import kaplan_meier

# Scores and F tests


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
    """Return the p-value of the F test of `fitted` scores, from that number of `terms`, against a constant."""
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


# Effects that are not significant

_EFFECT_ALPHA = 0.05  # an effect is significant if its p-value is below this
_SWITCHED_OFF = 1e-9  # the factor that switches an effect off; not 0, which a spread between batches cannot be


def _switched_off(side: Side, values: Values, parameters: Sequence[str]) -> dict[str, float]:
    """Return values that switch off some of a side's own parameters, free or known, by the model's names."""
    fitted = side.parameters(values)
    return {side.free.get(own, f"{side.name}_{own}"): _SWITCHED_OFF * fitted[own] for own in parameters}


def _null_parameters(side: Side, values: Values) -> Iterator[str]:
    """Yield the parameters of each covariate, and of any batches, whose effect on the ranks is not significant."""

    def ranks_without(parameters: Sequence[str]) -> np.ndarray:
        return rank_scores(residuals(side, {**values, **_switched_off(side, values, parameters)}))

    weight = side.given.weight
    for effect in side.linear_effects:
        ends = np.cumsum([covariate.term_count for covariate in effect.covariates])
        for places in np.split(np.arange(ends[-1]), ends[:-1]):
            parameters = [effect.parameters[place] for place in places]
            ranks, ones, terms = ranks_without(parameters), effect.terms[:, :1], effect.terms[:, 1 + places]
            of_location, of_spread = (
                added_terms_p_value(each, ones, terms, weight) for each in (ranks, np.abs(ranks - 0.5))
            )
            if of_spread > _EFFECT_ALPHA and (of_location > _EFFECT_ALPHA or not effect.is_shift):
                yield from parameters
    batches = side.effect(Batches)
    if batches and anova_p_value(ranks_without([BATCH_SD]), batches.design.batch, weight) > _EFFECT_ALPHA:
        yield BATCH_SD


def with_and_without_null_effects(side: Side, values: Values) -> Iterator[Values]:
    """Yield the fitted values and then, if some effects are not significant, the same with those switched off.

    The estimates of such effects are noise. Subtracting them can blur a misfit or an outlier that the raw data show.
    """
    yield values
    if null := list(_null_parameters(side, values)):
        yield {**values, **_switched_off(side, values, null)}
