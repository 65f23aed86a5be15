"""Checks of batches and covariates, and of the service: its conditions, any proof load, and known sides."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from bayesrel.data.cells.entries import as_text, is_open, two_spellings
from bayesrel.data.given import GivenRows
from bayesrel.families.base import Values
from bayesrel.families.known import FIXED, mean_and_sd
from bayesrel.families.transformations import centre_and_spread, position
from bayesrel.model import StressStrength
from bayesrel.model.effects.batches import BATCH_SD, Batches
from bayesrel.model.effects.covariates import MOST_LEVELS, Condition, Covariate, as_row, interaction
from bayesrel.model.effects.design import Design
from bayesrel.model.effects.linear import Linear, Trend
from bayesrel.model.residuals import fitted_amounts, residuals
from bayesrel.model.sides import Side
from bayesrel.syntax import argument, either
from bayesrel.verdict.checks.check import Check
from bayesrel.verdict.checks.rank_tests import added_terms_p_value, f_test, rank_scores

# The number of batches, and the labels of groups


def enough_batches(model: StressStrength, side: Side) -> Check | None:
    """Check that there are enough batches for the data, and not the default prior, to decide their spread."""
    if not (batches := side.effect(Batches)):
        return None
    check = Check.of("few_batches", side.name)
    by_default = BATCH_SD in side.free and model.parameters[side.free[BATCH_SD]].default
    if batches.design.batch_freedom > 1 or not by_default:
        return check
    beside = " beside what the covariates explain" if len(batches.labels) > 2 else ""
    return check.failing(
        f"The {side.noun} sample has only {len(batches.labels)} batches, too few to show how far batches "
        f"differ{beside}. The bound for a new one is very wide, and rests on the prior.",
        f"Test more batches, or give {BATCH_SD} {either('a prior', 'a prior (--prior)')} that you can defend.",
    )


def labels_are_valid(side: Side) -> Check | None:
    """Check the effects' groups for a label that may mark a missing entry, as NA does, or that is typed two ways."""
    check = Check.of("missing_labels", side.name)
    for effect in side.effects:
        for column, names in effect.levels.items():
            # A level called "none" is usual for a treatment, and no batch is called that.
            if suspect := [name for name in names if is_open(name) and (effect.latent or name.lower() != "none")]:
                return check.failing(
                    f"In the column {column!r}, {suspect[0]!r} was read as a name, but it may mark missing entries.",
                    "Fill those in, or give that group another name.",
                )
            if not side.data.source and (pair := two_spellings(names)):  # the reader refuses such labels itself
                return check.failing(
                    f"In the column {column!r}, {pair[0]!r} and {pair[1]!r} were taken for two groups, but they differ "
                    "only in letter case or spacing.",
                    "If they are one, spell them alike.",
                )
    return check if side.effects else None


# Equal spread under all conditions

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
    gaps = np.abs(terms - covariate.terms(as_row(trend.typical))).sum(axis=1)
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
            f"The spread of the {side.noun} values changes with {names} in a way that the model does not follow.",
            f"Try {argument('spread', ['category(NAME)'])}, or use only the units tested nearest to service.",
        )
    return check.failing(
        f"The spread of the {side.noun} values changes with {names}, and the model takes it to be the same. The bound "
        "is too high where the spread is widest.",
        f"Give {argument('spread', [*listed, *lacking])}, so that each condition has its own.",
    )


# Untested conditions, and trends that are not linear

_TREND_ALPHA = 0.005  # the false-alarm rate for all the curves and interactions that are tried


def _untested_text(effect: Linear, condition: Condition) -> str:
    low, high = effect.reach(condition.column)
    in_service = f"{low:.6g}" if low == high else f"{low:.4g} to {high:.4g}"
    return f"{condition.column} = {in_service} (tested: {condition.extent})"


def within_conditions(side: Side, wanted: str = "R is wanted") -> Check | None:
    """Check that any conditions in service lie within those tested, one at a time and together.

    `wanted` is the clause that opens the warning.
    """
    check = Check.of("untested_conditions", side.name)
    remedy = "Test at those conditions or, as in an accelerated test, accept this with your grounds for the trend."
    outside = {each.column: (effect, each) for effect in side.linear_effects for each in effect.untested}
    if outside:
        ranges = (_untested_text(*each) for each in outside.values())
        return check.failing(
            f"{wanted} at {' and '.join(ranges)}, outside the {side.noun} tests. It extrapolates a trend that the data "
            "cannot check there.",
            remedy,
        )
    if not all(effect.is_interpolation for effect in side.linear_effects):
        return check.failing(
            f"No {side.noun} unit was tested near this combination of conditions, so R extrapolates the trend.", remedy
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
            f"The {side.noun} values do not follow a linear shift in {' and '.join(missed)}, so R may be wrong by more "
            "than its interval shows.",
            f"Try log(NAME), sqrt(NAME), arrhenius(NAME), category(NAME) or a product A*B in {argument('covariates')}, "
            "or use only the units tested near the conditions in service.",
        )
    return [within_conditions(side), linear, equal_spread(side, trend, values, list(missed.values()))]


# Batches that differ by more than a shift, or differ more under one condition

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

    A set is the observed residuals, or one permutation or simulation of them. The spread is Gini's mean difference,
    which is efficient for skewed data too. The deviations are scaled to have equal variances.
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
    in_python = f"{category!r} to spread, and {column!r}: {widest!r} to at"
    additions = either(in_python, f"{argument('spread', category)} {argument('at', {column: widest})}")
    return check.failing(
        f"The {side.noun} values scatter more in some batches than in others, and most in {widest!r}. The model gives "
        "them one spread, so the bound is too high for a new batch that is as wide.",
        f"Give a new batch the widest one's spread: add {additions}; or fit the widest batches by themselves.",
    )


def nearest_tested(side: Side) -> Levels:
    """Return the tested level that is nearest to service, for each covariate's column that has few levels."""
    nearest, batch = {}, side.options.get("batch")
    conditions = [each for effect in side.linear_effects for each in effect.conditions if each.column != batch]
    for condition in conditions:
        wanted, tested = side.typical_conditions[condition.column], np.unique(side.given.columns[condition.column])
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


class BatchAnova(NamedTuple):
    """An analysis of variance of the batches at one condition.

    `excess` is the observed F ratio divided by the one that the fitted model expects.
    """

    p_value: float
    excess: float

    def is_beyond(self, limits: BatchAnova) -> bool:
        """Tell whether both the p-value and the excess are more extreme than some limits."""
        return self.p_value < limits.p_value and self.excess > limits.excess


_TO_BLOCK = BatchAnova(0.005, 3.5)


@np.errstate(all="ignore")
def batch_anova_at(side: Side, levels: Levels, values: Values) -> BatchAnova:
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
    return BatchAnova(f_test(within + between, within, *freedom), f_ratio / f_ratio_in_model)


def conditions_can_be_pooled(side: Side, values: Values) -> Check | None:
    """Check that the batches differ no more at the condition nearest to service than over all conditions."""
    levels = nearest_tested(side) if side.batches else {}
    if not levels:
        return None
    rows = rows_at(side.given, levels)
    if not rows.any():
        return None
    check = Check.of("batches_by_condition", side.name)
    if not batch_anova_at(side, levels, values).is_beyond(_TO_BLOCK):
        return check
    where = levels_text(levels)
    return check.failing(
        f"The {side.noun} batches differ more at {where} than they do over all the conditions. Pooling the conditions "
        "dilutes that, so the bound is too high there.",
        f"Fit a table of only the {side.given.weight[rows].sum():,.0f} units at {where}, with {argument('batch')} and "
        f"without {' and '.join(levels)}.",
    )


# Implausible known distributions and proof loads

_LARGEST_MEDIAN = 1e6  # of a known distribution, as a multiple of the largest value in the data
_LARGEST_SPAN = 1e4  # its 90th percentile over its median


def known_sides_plausible(model: StressStrength) -> Iterator[Check]:
    """Check that each known distribution is of the data's magnitude. One given in the wrong parameters is not."""
    largest = max(abs(end) for side in model.structure.tested for end in side.data.range)
    for side in model.structure.sides:
        if side.sample or side.family is FIXED:
            continue
        check, distribution = Check.of("known_side", side.name), side.distribution({})
        (mean, sd), median = mean_and_sd(distribution), float(distribution.ppf(0.5))
        is_too_wide = median > 0 and float(distribution.ppf(0.9)) > _LARGEST_SPAN * median
        if abs(median) > _LARGEST_MEDIAN * largest or is_too_wide:
            moments = f" Its mean is {mean:.3g} and its standard deviation {sd:.3g}." if sd < float("inf") else ""
            check = check.failing(
                f"The known {side.noun}, {distribution}, has a median of {median:.3g}, and the data reach "
                f"{largest:.3g}.{moments}",
                f"If you meant a mean and a standard deviation, write {distribution.family.name}(mean=..., sd=...).",
            )
        yield check


def proof_is_survived(model: StressStrength, values: Values) -> Iterator[Check]:
    """Check that most parts would pass the proof load."""
    if model.proof is None:
        return
    for name, stage in {stage.strength.name: stage for stage in model.structure.stages}.items():
        check, share = Check.of("proof_survival", name), stage.under_proof(values).sf(stage.service.proof)
        if not share > 0.5:
            check = check.failing(
                model.structure.words(
                    f"Most parts would break at the proof load of {model.proof:g}: a share of {share:.2g} survives it. "
                    "The answer is for those alone, and takes them to be unharmed."
                ),
                model.structure.words("Check the proof load and its unit."),
            )
        yield check


def _stated_proof_conditions(model: StressStrength, side: Side, values: Values) -> Check:
    """Check that the conditions in `proof_at` were tested, and that the proof load leaves some risk of failure."""
    check = Check.of("proof_conditions", side.name)
    tested = within_conditions(side.under(model.proof_at), model.structure.words("The proof load is applied"))
    if tested and not tested.passed:
        return check.failing(tested.finding, tested.remedy)
    if model.structure.chances(values).failure > 0:
        return check
    return check.failing(
        model.structure.words(
            "Carried over to service, the proof load removes every part that the load could break. The answer then "
            "rests wholly on each part keeping its percentile, and not on the tests."
        ),
        model.structure.words(
            "Test parts that have survived the proof load under the conditions in service, or leave out "
        )
        + f"{argument('proof')}.",
    )


def proof_conditions_known(model: StressStrength, values: Values) -> Iterator[Check]:
    """Check that a proof load has stated and tested conditions, if the strength depends on conditions."""
    for side in model.structure.strengths:
        if model.proof is None or not side.conditions:
            continue
        if model.proof_at:
            yield _stated_proof_conditions(model, side, values)
            continue
        at = ", ".join(f"{column} = {as_text(value)}" for column, value in side.conditions.items())
        yield Check.of("proof_conditions", side.name).failing(
            f"The {model.structure.words('proof load')} of {model.proof:g} is taken to be applied at the conditions in "
            f"service ({at}). Where parts are stronger, it removes fewer of the weak ones.",
            f"Give {argument('proof_at')}, with the conditions at which it is applied.",
        )
