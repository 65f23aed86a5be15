"""Batches and covariates that have no significant effect."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from bayesrel.checks.ranks import added_terms_p_value, anova_p_value, rank_scores
from bayesrel.effects.batches import BATCH_SD, Batches
from bayesrel.families.base import Values
from bayesrel.model.residuals import residuals
from bayesrel.model.sides import Side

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
