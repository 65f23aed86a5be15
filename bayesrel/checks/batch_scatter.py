"""Batches that do more than shift the values by one amount under all conditions."""

from __future__ import annotations

import numpy as np

from bayesrel.cells.labels import label
from bayesrel.checks.check import Check
from bayesrel.checks.ranks import groups_differ, rank_ranges
from bayesrel.checks.spread import distances_from_middle
from bayesrel.effects.batches import BATCH_SD, Batches
from bayesrel.effects.covariates import MOST_LEVELS
from bayesrel.families.base import Values
from bayesrel.families.transformed.shifted import centre_and_spread
from bayesrel.model.sides import Side
from bayesrel.samples.given import GivenRows
from bayesrel.text import option

_UNEQUAL_SPREADS = 0.01  # false alarms
_WITHIN_A_CONDITION = 0.025  # the level of CMH-17's test
_DILUTED = 1.5  # times the model's spread between batches

type Levels = dict[str, float | str]


def batches_scatter_alike(side: Side, values: Values) -> Check | None:
    """Check, by Levene's test on the residuals at `values`, that no batch scatters more than the others."""
    if not (batches := side.effect(Batches)):
        return None
    check, distances = Check.of("batch_spread", side.name), distances_from_middle(side, values)
    batch, weight = batches.design.batch, side.given.weight
    if groups_differ(distances, batch, weight) >= _UNEQUAL_SPREADS:
        return check
    widest = batches.labels[np.argmax(np.bincount(batch, weight * distances) / np.bincount(batch, weight))]
    column, category = batches.column, f"category({batches.column})"
    flags = f"{option('spread', category)} {option('at', f'{column}={widest}')}"
    return check.failing(
        f"The {side.name} values scatter more in some batches than in others, and most in {widest!r}. The model gives "
        "them one spread, so the bound is too high for a new batch that is as wide.",
        f"Give a new batch the widest one's spread: add {category!r} to spread, and {column!r}: {widest!r} to at "
        f"({flags}). Or fit the widest batches by themselves.",
    )


def nearest_tested(side: Side) -> Levels:
    """Return the tested level that is nearest to service, for each covariate's column that has few levels."""
    nearest, batch = {}, side.options.get("batch")
    for condition in (each for effect in side.linear_effects for each in effect.conditions if each.column != batch):
        wanted, tested = side.conditions[condition.column], np.unique(side.given.columns[condition.column])
        if condition.levels:
            nearest[condition.column] = wanted
        elif tested.size <= MOST_LEVELS:
            nearest[condition.column] = float(tested[np.abs(tested - wanted).argmin()])
    return nearest


def rows_at(given: GivenRows, levels: Levels) -> np.ndarray:
    """Mark the rows that were tested at some levels."""
    marked = np.ones(given.value.size, bool)
    for column, level in levels.items():
        distinct, index = np.unique(given.columns[column], return_inverse=True)
        marked &= np.array([label(entry) == label(level) for entry in distinct.tolist()])[index]
    return marked


def levels_text(levels: Levels) -> str:
    """Write each column with its level."""
    return " and ".join(f"{column} = {label(level)}" for column, level in levels.items())


def _spread_in_service(side: Side, values: Values) -> float:
    """Return the spread within a batch, on the scale along which batches shift the values."""
    law = side.unmoved(values)
    for effect in side.linear_effects:
        law = effect.in_service(law, side.parameters(values))
    return float(centre_and_spread(law.family, law.parameters)[1])


def _batches_differ_more(side: Side, batches: Batches, rows: np.ndarray, values: Values) -> bool:
    """Tell whether the batches of some rows differ by a rank test, and by clearly more than the model has it."""
    given, p = side.given, side.parameters(values)
    for effect in reversed(side.linear_effects):
        given = effect.undo(given, effect.on_rows(p, effect.table), side.unmoved(values))
    given, batch = given.take(rows), np.unique(batches.design.batch[rows], return_inverse=True)[1]
    ranks, weight = np.mean(rank_ranges(given), axis=0), given.weight
    if groups_differ(ranks, batch, weight) >= _WITHIN_A_CONDITION:
        return False

    # The one-way analysis of variance of the ranks gives the spread between batches over that within them.
    sizes = np.bincount(batch, weight)
    means = np.bincount(batch, weight * ranks) / sizes
    between = sizes @ (means - np.average(ranks, weights=weight)) ** 2 / (sizes.size - 1)
    within = weight @ (ranks - means[batch]) ** 2 / (weight.sum() - sizes.size)
    in_model = p[BATCH_SD] / _spread_in_service(side, values)
    return bool((between - within) / sizes.mean() > within * (_DILUTED * in_model) ** 2)


def conditions_can_be_pooled(side: Side, values: Values) -> Check | None:
    """Check that the other conditions do not dilute how far batches differ in the one that is most like service."""
    if not (batches := side.effect(Batches)):
        return None
    levels = nearest_tested(side)
    if not (levels and (rows := rows_at(side.given, levels)).any()):
        return None
    check = Check.of("batches_by_condition", side.name)
    if not _batches_differ_more(side, batches, rows, values):
        return check
    where = levels_text(levels)
    return check.failing(
        f"The {side.name} batches differ more at {where} than they do over all the conditions. Pooling the conditions "
        "dilutes that, so the bound is too high there.",
        f"Fit a table of only the {side.given.weight[rows].sum():,.0f} units at {where}. Keep batch, and leave "
        f"{' and '.join(levels)} out of covariates, spread and at.",
    )
