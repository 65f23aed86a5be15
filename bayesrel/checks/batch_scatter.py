"""Checks that batches differ only by a shift, which is the same under all conditions."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesrel.cells.entries import as_text
from bayesrel.checks.check import Check
from bayesrel.checks.ranks import f_test
from bayesrel.checks.spread import residual_positions
from bayesrel.effects.batches import BATCH_SD, Batches
from bayesrel.effects.covariates import MOST_LEVELS
from bayesrel.families.base import Values
from bayesrel.families.transformed.shifted import centre_and_spread
from bayesrel.model.residuals import fitted_amounts
from bayesrel.model.sides import Side
from bayesrel.samples.given import GivenRows
from bayesrel.text import option

_BATCH_SPREAD_ALPHA = 0.01  # the false-alarm rate
_SHUFFLES = 2000
_LEAST_FREEDOM = 10  # degrees of freedom within the batches, below which the test would find next to nothing
_MOST_BATCHES, _MOST_UNITS = 100, 40  # the most batches that are permuted, and the most units of each

type Levels = dict[str, float | str]


def _residuals_by_batch(
    side: Side, batch: np.ndarray, values: Values, rng: np.random.Generator
) -> dict[int, np.ndarray]:
    """Sample the residuals of each batch that has several units. A censored unit's is drawn from its possible range."""
    points, weight = residual_positions(side, values), side.given.weight
    by_batch = {}
    for number in np.flatnonzero(np.bincount(batch, weight) > 1)[:_MOST_BATCHES].tolist():
        (rows,) = np.nonzero(batch == number)
        counted = np.cumsum(weight[rows])
        units = rng.choice(int(counted[-1]), min(int(counted[-1]), _MOST_UNITS), replace=False)
        picked = rows[np.searchsorted(counted, units, "right")]
        by_batch[number] = points[picked, rng.integers(points.shape[1], size=picked.size)]
    return by_batch


def _spread_deviations(residuals: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return how far each batch's spread lies above the pooled one, as (batch, set), for residuals (set, unit).

    The spread is Gini's mean difference, which is efficient for skewed data too. The deviations are scaled to have
    equal variances.
    """
    spreads = []
    for size, batch in zip(sizes, np.split(residuals, np.cumsum(sizes)[:-1], axis=1), strict=True):
        spreads.append(np.sort(batch) @ (2 * np.arange(size) - size + 1) / (size * (size - 1)))
    relative = np.maximum(spreads / np.average(spreads, axis=0, weights=sizes - 1), 0)
    return np.sqrt(sizes - 1)[:, None] * (np.sqrt(relative) - 1)


def batches_scatter_alike(side: Side, values: Values) -> Check | None:
    """Test whether the batches have equal spreads, by a permutation test on the residuals at `values`.

    Levene's test has too little power, and Bartlett's holds only for normal data. One wide batch gives the permuted
    residuals heavy tails, which can hide it. So the statistic is also compared with that of simulated log Weibull
    values, whose spread varies the most among the usual families.
    """
    if not (batches := side.effect(Batches)):
        return None
    rng = np.random.default_rng(0)
    by_batch = _residuals_by_batch(side, batches.design.batch, values, rng)
    if len(by_batch) < 2 or sum(each.size - 1 for each in by_batch.values()) < _LEAST_FREEDOM:
        return None
    sizes, residuals = np.array([each.size for each in by_batch.values()]), np.concatenate(list(by_batch.values()))
    observed = _spread_deviations(residuals[None], sizes)
    shuffled = rng.permuted(np.tile(residuals, (_SHUFFLES, 1)), axis=1)
    by_chance = (
        (_spread_deviations(each, sizes) ** 2).sum(axis=0) for each in (shuffled, rng.gumbel(size=shuffled.shape))
    )
    check = Check.of("batch_spread", side.name)
    if not any(np.sum(observed**2) > np.quantile(each, 1 - _BATCH_SPREAD_ALPHA) for each in by_chance):
        return check
    widest = batches.labels[list(by_batch)[observed.argmax()]]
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
    conditions = [each for effect in side.linear_effects for each in effect.conditions if each.column != batch]
    for condition in conditions:
        wanted, tested = side.conditions[condition.column], np.unique(side.given.columns[condition.column])
        if condition.levels:
            nearest[condition.column] = wanted
        elif tested.size <= MOST_LEVELS:
            nearest[condition.column] = float(tested[np.abs(tested - wanted).argmin()])
    return nearest


def rows_at(given: GivenRows, levels: Levels) -> np.ndarray:
    """Return a mask of the rows that were tested at these levels."""
    marked = np.ones(given.value.size, bool)
    for column, level in levels.items():
        distinct, index = np.unique(given.columns[column], return_inverse=True)
        marked &= np.array([as_text(entry) == as_text(level) for entry in distinct.tolist()])[index]
    return marked


def levels_text(levels: Levels) -> str:
    """Write each column with its level."""
    return " and ".join(f"{column} = {as_text(level)}" for column, level in levels.items())


def _residual_and_service_spreads(side: Side, values: Values) -> tuple[float, float]:
    """Return the spread of the residuals, and that within a batch in service, on the scale of the batches' shifts."""
    distributions = [side.unmoved(values)]
    for effect in side.linear_effects:
        distributions.append(effect.in_service(distributions[-1], side.parameters(values)))
    first, last = (
        float(centre_and_spread(distribution.family, distribution.parameters)[1])
        for distribution in (distributions[0], distributions[-1])
    )
    return first, last


class Evidence(NamedTuple):
    """An analysis of variance of one condition's batches: its `p_value`, and `excess`, its F ratio over the model's."""

    p_value: float
    excess: float

    def is_beyond(self, limits: Evidence) -> bool:
        """Tell whether both the p-value and the excess are more extreme than some limits."""
        return self.p_value < limits.p_value and self.excess > limits.excess


_TO_BLOCK = Evidence(0.005, 3.5)


@np.errstate(all="ignore")
def evidence_within(side: Side, levels: Levels, values: Values) -> Evidence:
    """Test the batches of the units at some levels, by a one-way analysis of variance."""
    batches, p, rows = side.effect(Batches), side.parameters(values), rows_at(side.given, levels)
    assert batches
    of_residuals, in_service = _residual_and_service_spreads(side, values)
    shifts = fitted_amounts(side, batches, values)
    scores = (residual_positions(side, values).mean(axis=1) / of_residuals + shifts / in_service)[rows]
    batch, weight = np.unique(batches.design.batch[rows], return_inverse=True)[1], side.given.weight[rows]

    sizes = np.bincount(batch, weight)
    means = np.bincount(batch, weight * scores) / sizes
    between = sizes @ (means - np.average(scores, weights=weight)) ** 2
    within = weight @ (scores - means[batch]) ** 2
    freedom = sizes.size - 1, weight.sum() - sizes.size

    f_ratio = (between / freedom[0]) / (within / freedom[1])
    f_ratio_in_model = 1 + sizes.mean() * (p[BATCH_SD] / in_service) ** 2
    return Evidence(f_test(within + between, within, *freedom), f_ratio / f_ratio_in_model)


def conditions_can_be_pooled(side: Side, values: Values) -> Check | None:
    """Check that the batches differ no more at the condition nearest to service than over all conditions."""
    levels = nearest_tested(side) if side.batches else {}
    if not levels:
        return None
    rows = rows_at(side.given, levels)
    if not rows.any():
        return None
    check = Check.of("batches_by_condition", side.name)
    if not evidence_within(side, levels, values).is_beyond(_TO_BLOCK):
        return check
    where = levels_text(levels)
    return check.failing(
        f"The {side.name} batches differ more at {where} than they do over all the conditions. Pooling the conditions "
        "dilutes that, so the bound is too high there.",
        f"Fit a table of only the {side.given.weight[rows].sum():,.0f} units at {where}. Keep batch, and leave "
        f"{' and '.join(levels)} out of covariates, spread and at.",
    )
