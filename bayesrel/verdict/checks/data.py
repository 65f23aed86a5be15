"""Checks of the data: read rightly, without gaps, enough to fit, of one mode and population, and independent."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np
from scipy import special

from bayesrel.data.cells.entries import as_text, is_empty
from bayesrel.data.given import GivenRows
from bayesrel.data.maxima import WHOLE
from bayesrel.data.pairs import matches
from bayesrel.data.period import Period
from bayesrel.data.sample import Sample
from bayesrel.data.source import POOLED, named_like_batch
from bayesrel.families.base import Values
from bayesrel.inference.distribution_free import has_zero_failure_bound, lacks_failures_and_shape
from bayesrel.model import StressStrength
from bayesrel.model.alternatives import RULED_OUT, copula_log_likelihoods
from bayesrel.model.residuals import in_row_order, residuals
from bayesrel.model.sides import Side
from bayesrel.syntax import argument, either
from bayesrel.text import as_clauses, counted, key
from bayesrel.verdict.checks.check import CODE_BY_NAME, Check
from bayesrel.verdict.checks.rank_tests import anova_p_value, f_test, rank_scores, regression_p_value

# Misread tables


def read_without_doubt(side: Side, objected_to: Mapping[str, str] | None = None) -> list[Check]:
    """Return the reader's doubts about a side's table as checks, except those about columns that the model uses.

    `objected_to` maps a column to the code of another check that it failed. A doubt about that column takes the same
    code, so that the two are accepted together.
    """
    if not (source := side.as_used.source):
        return []
    checks, codes = [], objected_to or {}
    for doubt in source.doubts:
        if doubt.name != POOLED or doubt.column not in codes:
            code = codes.get(doubt.column, CODE_BY_NAME[doubt.name])
            checks.append(Check.of(code, side.name).failing(doubt.finding, doubt.remedy))
    return checks or [Check.of("reading", side.name)]


# Gaps in a logger's record


def record_is_whole(name: str, sample: Sample) -> Check | None:
    """Report the gaps in a record of block maxima. Many gaps block a verdict, as do blocks with constant readings."""
    check, blocks = Check.of("gaps", name), sample.blocks
    if not (blocks and blocks.readings):
        return None
    if blocks.flat:
        return check.failing(
            f"In {counted(blocks.flat, 'block')} of the {name} record many readings or all are the same, as when a "
            "sensor is off or stuck. They were taken as loads, so the record may look calmer than it was.",
            f"If nothing was measured then, name that value with {argument('missing')}; if the load was truly steady, "
            "accept this.",
        )
    interrupted = blocks.partial - blocks.cut + blocks.empty
    if not interrupted:
        return check
    longest = f", the longest of {blocks.longest_gap}" if blocks.longest_gap else ""
    stuck = f", and in {counted(blocks.stuck, 'reading')} the sensor was stuck" if blocks.stuck else ""
    check = check.failing(
        f"The {name} record has gaps{longest}{stuck}. Blocks of {blocks.period}: {blocks.whole:,} whole, "
        f"{blocks.partial:,} partial (their maxima are only lower limits) and {blocks.empty:,} empty (left out).",
        "The missing time is taken to be like the rest, so make sure that it hides no high load or harsh season.",
    )
    return check._replace(blocks=blocks.whole < WHOLE * (blocks.whole + interrupted))


# Too little data


def _event(side: Side) -> str:
    """Return the noun for an exact observation on this side."""
    return "measured value" if side.role == "stress" else "failure"


def _no_failures_warning(model: StressStrength, side: Side) -> tuple[str, str]:
    """Return the finding and the remedy for a sample in which every unit is right-censored."""
    finding = f"The {side.noun} sample has no {_event(side)}s"
    if side.role == "stress" or not lacks_failures_and_shape(model, side):
        return (
            f"{finding}, so the data bound it from one side only, and R depends on the priors and on the shape.",
            "Test to higher values, or give priors you can defend.",
        )
    return (
        f"{finding}, so it shows nothing beyond the test. The bound is held to what the survivors show; the mean and "
        "median are the priors'.",
        f"A shape that you can defend, given with {argument('known')} or {argument('priors')}, would let survivors at "
        "a high value show more at a lower one.",
    )


def enough_data(model: StressStrength, side: Side) -> Check:
    """Check that a sample shows both where its distribution lies and how wide it is."""
    check, rows = Check.of("thin_data", side.name), side.rows
    if not rows.failures:
        if side.role == "strength" and has_zero_failure_bound(model, side):  # the bound allows for it: only a note
            check = Check.of("no_failures", side.name)
        return check.failing(*_no_failures_warning(model, side))
    if rows.one_sided:
        return check.failing(
            f"Every {side.noun} unit had already failed when it was checked. The data bound it from one side only, so "
            "R depends on the priors.",
            "Test at lower values, or give priors you can defend.",
        )
    if rows.failures < 3:
        return check.failing(
            f"The {side.noun} sample has only {counted(rows.failures, _event(side))}, too few to check the family or "
            "to outweigh the priors.",
            "Compare priors before you rely on R.",
        )
    measured = rows.count("failed", "interval")
    if rows.threshold is not None and measured < 3:
        return check.failing(
            f"The {side.noun} sample has only {counted(measured, _event(side))} above {rows.threshold:.6g}, too few to "
            "show its tail.",
            "Measure more of them, or lower the threshold.",
        )
    if side.design and not side.design.failures_span_conditions:
        return check.failing(
            f"Under some conditions no {side.noun} unit failed, or every one had, so the data bound the trend from one "
            "side only and it depends on the priors.",
            "Test to failure under those conditions, or leave those units out.",
        )
    if side.design and rows.failures - side.design.spent < 3:
        return check.failing(
            f"Nearly all of the {side.noun} sample's {counted(rows.failures, _event(side))} go into its batches and "
            "conditions, leaving too few to show the scatter about them.",
            "Test more units in each, or compare priors before you rely on R.",
        )
    reached, failed_by = rows.separation()
    if reached <= failed_by and not rows.count("failed") and len(side.free) > 1:
        return check.failing(
            f"No {side.noun} unit survived past a value by which another had failed, so the data allow a spread of 0: "
            "it comes from the family and the priors.",
            "Test at more values, closer together.",
        )
    if side.plot.x.size == 1 and not rows.count("left"):
        return check.failing(
            f"All {side.noun} {_event(side)}s have the same value, so the data cannot show their spread: it comes from "
            "the family and the priors.",
            "Measure more finely, or treat the side as a known number.",
        )
    return check


# Several failure modes

_MODE_HEADER = re.compile(
    r"\b(modes?|origins?|mechanisms?|flaws?|defects?|causes?|fractography|bruchart|versagensart)\b"
    r"|\b(fail(ure|ed)?|fracture|break|rupture) ?(types?|locations?|sites?|codes?|kinds?|modes?|origins?|at|in|by)\b"
    r"|\b(type|kind|location|site) of (failure|fracture|break|rupture)\b"
)
_TEST_SETTING_HEADER = re.compile(r"\b(test|load|loading|control|operating) mode\b|\bcountry\b")
_FEWEST_SURVIVORS = 3  # fewer can have an empty cell by chance
_MOST_MODES_LISTED = 5


def _is_mode_column(header: str, column: np.ndarray, failed: np.ndarray) -> bool:
    """Tell whether a column says how a unit failed: by its header, or as only the failures have an entry."""
    words = " ".join(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header))).casefold()
    if _MODE_HEADER.search(words):
        return not _TEST_SETTING_HEADER.search(words)
    of_failures_only = (~failed).sum() >= _FEWEST_SURVIVORS and (is_empty(column) == ~failed).all()
    return bool(of_failures_only and column.dtype.kind == "U" and 2 * np.unique(column[failed]).size <= failed.sum())


def mode_columns(side: Side) -> list[str]:
    """Name the columns of a strength's table that say how each unit failed, unless they are used or ignored."""
    given = side.data.given
    if side.role != "strength" or not given.columns:
        return []
    kinds = side.data.source.left_out if side.data.source else {}
    in_use = side.labels.column if side.labels else None
    failed = given.status != "censored"
    unused = [name for name in given.columns if kinds.get(name) != "ignored" and name != in_use]
    return [name for name in unused if _is_mode_column(name, given.columns[name], failed)]


def _modes_seen(given: GivenRows, name: str) -> list[str]:
    """List the distinct labels of the failures in a column, ignoring case and spacing."""
    column = given.columns[name][given.status != "censored"]
    entries = np.unique(column[~is_empty(column)]).tolist()
    return list({key(as_text(entry)): as_text(entry) for entry in entries}.values())


def columns_with_modes(side: Side) -> list[str]:
    """Name the `mode_columns` that have more than one mode."""
    return [name for name in mode_columns(side) if len(_modes_seen(side.data.given, name)) > 1]


def blanks_are_failures(side: Side) -> Check | None:
    """Check that units with no failure mode, which are read as failures, do not look like survivors.

    They do if several tie at the highest value and no unit is marked as censored.
    """
    if not side.labels or side.rows.count("censored"):
        return None
    check = Check.of("blank_outcomes", side.name)
    unlabelled, highest = side.labels.unlabelled(side.given), side.data.range[1]
    count = unlabelled.weight[unlabelled.value == highest].sum()
    if count < 2:
        return check if unlabelled.value.size else None
    return check.failing(
        f"{count:,.0f} units at the highest value, {highest:.10g}, have no {side.labels.column!r}. They were taken to "
        "have failed in some way, but they look like survivors.",
        "If they are, label them 'runout', or add a column with each unit's status.",
    )


def one_mode(side: Side) -> Check | None:
    """Check that an unused column of failure modes, if there is one, shows only one mode."""
    check = Check.of("failure_modes", side.name)
    if not (names := columns_with_modes(side)):
        return check if mode_columns(side) else None
    modes = _modes_seen(side.data.given, names[0])
    listed = ", ".join(modes[:_MOST_MODES_LISTED]) + (" and more" if len(modes) > _MOST_MODES_LISTED else "")
    return check.failing(
        f"The {side.noun} units failed in several ways ({names[0]!r}: {listed}). The mode that is rare in the test "
        f"can be the one that decides at a {side.words('low load')}, and one family fitted to all does not show it.",
        f"Give {argument('mode', names[0])}, so that each mode has its own distribution.",
    )


# Several populations, as shown by a column that the model leaves out

_POOLING_ALPHA = 0.01  # the false-alarm rate for a whole model
_UNTESTED_KINDS = ("label", "measurement", "constant", "ignored")


def _column_p_value(scores: np.ndarray, column: np.ndarray, weight: np.ndarray) -> float:
    """Return the p-value of a column's effect on the scores: as groups or, if its numbers seldom repeat, as a trend."""
    known = ~is_empty(column)
    scores, weight = scores[known], weight[known]
    levels, group = np.unique(column[known], return_inverse=True)
    if levels.size < 2:
        return 1.0
    if column.dtype.kind == "U" or levels.size <= max(2, group.size / 2):
        return anova_p_value(scores, group, weight)
    line = np.polynomial.Polynomial.fit(group, scores, 1, w=np.sqrt(weight))
    return regression_p_value(scores, line(group), weight, 1)


def column_kinds(side: Side) -> Mapping[str, str]:
    """Return the kind of each unused column, as the reader guessed it. Without a reader, only batches are guessed."""
    if side.data.source:
        return side.data.source.left_out
    columns = side.data.given.columns
    return {name: "batch" for name in columns if named_like_batch(name) and np.unique(columns[name]).size > 1}


def _pooling_remedy(side: Side, name: str, kind: str | None) -> str:
    """Name the option that puts a column into the model."""
    alone = "analyse the weakest group, or the one that matches service, by itself"
    as_batch = argument("batch", name)
    as_covariate = argument("covariates", [name])
    if side.batches:
        return f"As the model takes one batch column, add this one with {as_covariate}, or {alone}."
    if kind == "batch":
        return f"Give {as_batch}, for the R of a part from a new batch."
    return f"Give {as_covariate} for a condition that you set, or {as_batch} for groups that vary by chance."


def pooled_columns(side: Side, sides: int, values: Values) -> dict[str, bool]:
    """Find the unused columns that affect a side's values (True), or that merely name batches (False).

    The false-alarm rate is divided among the columns and among the model's samples, whose number is `sides`.
    """
    kinds, elsewhere = column_kinds(side), [*side.roles, *mode_columns(side)]
    names = [
        name for name in side.data.given.columns if kinds.get(name) not in _UNTESTED_KINDS and name not in elsewhere
    ]
    if not names:
        return {}
    given = residuals(side, values)
    scores, limit = rank_scores(given), _POOLING_ALPHA / len(names) / sides
    testable = names if side.rows.failures >= 3 else []  # fewer can share a group by chance; enough_data warns
    separating = [name for name in testable if _column_p_value(scores, given.columns[name], given.weight) < limit]
    return {name: name in separating for name in names if name in separating or kinds.get(name) == "batch"}


def one_population(side: Side, pooled: Mapping[str, bool]) -> Check:
    """Check that a side's sample is one population. It fails if `pooled`, from `pooled_columns`, names any column."""
    check, kinds = Check.of("pooling", side.name), column_kinds(side)
    separating = [name for name in pooled if pooled[name]]
    batches = [name for name in pooled if not pooled[name]]
    findings = []
    if separating:
        findings.append(f"values differ by {' and by '.join(map(repr, separating))} beyond chance")
    if batches:
        findings.append(f"units come from several batches ({', '.join(map(repr, batches))})")
    if not findings:
        return check
    remedies = (_pooling_remedy(side, name, kinds.get(name)).rstrip(".") for name in [*separating, *batches])
    return check.failing(
        f"The {side.noun} {', and the '.join(findings)}. They are pooled as one population, so the bound can be too "
        "high for a new part.",
        f"{as_clauses(remedies)}.",
    )


# Dependence between successive loads, or between strength and stress

_DEPENDENCE_ALPHA = 0.003  # the false-alarm rate: a part of the 5% that all the checks together may have
_LEAST_CORRELATION = 0.1  # one below this changes the effective sample size by a fifth at most, so it is ignored
_FEWEST_ROWS = 8
_MOST_ROWS = 10_000  # with this many, the least correlation is already ten standard errors
_PERIODS = ("1min", "10min", "1h", "6h", "1D", "1W", "1mo", "3mo", "1y")
_SORTED_SHARE = 0.7  # of the steps that go one way. Sorted runs of four give 0.75, and a stationary series about 0.5


def _is_sorted(values: np.ndarray, groups: np.ndarray) -> bool:
    """Tell whether values were put in order, as a whole or in runs, so that their order says nothing."""
    order = np.argsort(groups, kind="stable")
    steps = np.sign(np.diff(values[order]))[np.diff(groups[order]) == 0]
    return max((steps > 0).sum(), (steps < 0).sum()) >= _SORTED_SHARE * np.count_nonzero(steps)


def _centred_ranks(given: GivenRows, groups: np.ndarray) -> np.ndarray:
    """Return the rank scores less their group's mean."""
    ranks = rank_scores(given)
    return ranks - (np.bincount(groups, ranks) / np.maximum(np.bincount(groups), 1))[groups]


def _lag_one_correlation(given: GivenRows, groups: np.ndarray) -> tuple[float, float]:
    """Return the rank correlation of each value with the next of its group, and its one-sided p-value."""
    order = np.argsort(groups, kind="stable")
    ranks, groups = _centred_ranks(given, groups)[order], groups[order]
    products = (ranks[1:] * ranks[:-1])[np.diff(groups) == 0].sum()
    # The mean and about the variance of that sum, over all orders within each group.
    sizes = np.maximum(np.bincount(groups), 1)
    variances = np.bincount(groups, ranks**2) / sizes
    excess, spread = products + variances.sum(), np.sqrt((sizes - 1) @ variances**2)
    return products / (ranks @ ranks), special.ndtr(-excess / spread)


def _runs_test(is_peak: np.ndarray) -> tuple[float, float]:
    """Test whether peaks over a threshold come in runs. Return their lag-1 correlation and the exact p-value."""
    from scipy import stats

    count, peaks, following = is_peak.size, is_peak.sum(), (is_peak[1:] & is_peak[:-1]).sum()
    correlation = (following / peaks - peaks / count) / (1 - peaks / count)
    return correlation, stats.hypergeom.cdf(peaks - following, count, count - peaks + 1, peaks)


def _serial_correlation(side: Side, values: Values) -> tuple[float, float] | None:
    """Return the lag-1 correlation of the loads and its p-value, or None if their order carries no information."""
    given, groups = in_row_order(side, values)
    is_timed, is_counted = bool(side.data.blocks and side.data.blocks.readings), given.status == "left"
    exact = np.flatnonzero(given.status == "failed")[:_MOST_ROWS]
    if exact.size < _FEWEST_ROWS or given.weight[exact].max() > 1:  # a tally keeps no order
        return None
    if not is_timed and _is_sorted(given.value[exact], groups[exact]):
        return None
    # Runs can be seen only if the values under the threshold are in time order among the peaks, and not listed apart.
    is_mixed_in = is_timed or np.count_nonzero(np.diff(is_counted)) > 1
    if side.rows.threshold is not None and not side.effects and given.weight.max() == 1 and is_mixed_in:
        return _runs_test(~is_counted)
    return _lag_one_correlation(given.take(exact), groups[exact])


def _longer_period(side: Side) -> str:
    """Return the remedy for correlated loads: maxima over a longer period."""
    if not (blocks := side.data.blocks):
        return side.words(
            "Give the largest load of each period, with periods long enough to be independent. From a table with "
            f"times, {either('br.Sample.maxima', '--maxima PERIOD')} takes them, and {argument('life')} then counts "
            "them."
        )
    longer = (each for each in _PERIODS if Period.of("period", each).seconds > 2 * blocks.period.seconds)
    period = next(longer, f"{3 * blocks.period.number:g}{blocks.period.unit}")
    option = either(f"per={period!r}", f"--maxima {period}")
    return (
        f"Take the maxima over a longer period than {blocks.period}, such as {option}. A "
        "cycle, such as the seasons, needs a period that holds the whole of it."
    )


def loads_independent(side: Side, values: Values) -> Check | None:
    """Test each load's correlation with the next of its batch and condition; for peaks, whether they come in runs."""
    check = Check.of("correlated_loads", side.name)
    found = _serial_correlation(side, values)
    if found is None:
        return None
    correlation, p_value = found
    if not (correlation > _LEAST_CORRELATION and p_value < _DEPENDENCE_ALPHA):
        return check
    return check.failing(
        f"Each {side.noun} value is like the one before it (lag-1 rank correlation {correlation:.2f}), so they are "
        f"worth fewer independent {side.words('loads')} than were counted, and the bound is too sure.",
        _longer_period(side),
    )


def _matched_rows(first: GivenRows, second: GivenRows) -> tuple[np.ndarray, np.ndarray] | None:
    """Match two samples' rows: by a column that names each row in both, or else by their order."""
    if max(first.weight.max(), second.weight.max()) > 1:
        return None
    for match in matches(first, second):
        if match.here.size >= _FEWEST_ROWS and not match.may_be_by_chance:
            return match.here, match.there
    rows = np.arange(first.value.size)
    return (rows, rows) if rows.size == second.value.size >= _FEWEST_ROWS else None


def sides_independent(strength: Side, stress: Side, values: Values) -> Check | None:
    """Test the rank correlation of the strength and the stress, if their rows can be pairs."""
    check = Check.of("dependence", f"{strength.name} and {stress.name}")
    if stress.data.blocks:  # a block maximum is not paired with a specimen
        return None
    (first, first_groups), (second, second_groups) = (in_row_order(side, values) for side in (strength, stress))
    if (pairs := _matched_rows(first, second)) is None:
        return None
    here, there = (rows[:_MOST_ROWS] for rows in pairs)
    first, second = first.take(here), second.take(there)
    both = np.column_stack([first_groups[here], second_groups[there]])
    groups = np.unique(both, axis=0, return_inverse=True)[1].ravel()
    # If both columns are sorted, any pairing is lost. If only one is, whole rows may have been sorted by it.
    if _is_sorted(first.value, groups) and _is_sorted(second.value, groups):
        return None
    x, y = _centred_ranks(first, groups), _centred_ranks(second, groups)
    correlation = x @ y / max(np.sqrt((x @ x) * (y @ y)), 1e-300)
    p_value = f_test(1.0, 1 - correlation**2, 1, groups.size - int(groups.max()) - 2)
    if not (abs(correlation) > _LEAST_CORRELATION and p_value < _DEPENDENCE_ALPHA):
        return check
    worse = stress.words("The weak parts meet the high loads, so failure is likelier")
    effect = worse if correlation < 0 else "R is then other"
    return check.failing(
        f"The {strength.noun} and the {stress.noun} on each row are dependent (rank correlation {correlation:.2f}). "
        f"{effect} than if they were independent.",
        f"If the rows are pairs, give {argument('copula', 'gaussian')}, so that their dependence is fitted.",
    )


def _pairs_are_unsorted(first: GivenRows, second: GivenRows) -> Check:
    """Check that the pairs are not both in order, as they would be if each column had been sorted by itself."""
    check, steps = Check.of("dependence", "strength and stress"), (np.diff(rows.value) for rows in (first, second))
    if first.value.size < _FEWEST_ROWS // 2 or not all((step >= 0).all() or (step <= 0).all() for step in steps):
        return check
    return check.failing(
        "The strengths and the stresses are each in order, so they may have been sorted one by one. Taken as pairs, "
        "they would be far more dependent than they are.",
        f"Give the rows as they were measured or, if they are not pairs, leave out {argument('copula')} or state tau.",
    )


def _copula_fits(model: StressStrength) -> Check:
    """Check that no other copula fits the pairs far better."""
    check, log_likelihoods = (
        Check.of("copula_fit"),
        {each.name: value for each, value in copula_log_likelihoods(model).items()},
    )
    best = max(log_likelihoods, key=log_likelihoods.__getitem__, default=None)
    if best is None or log_likelihoods.get(str(model.copula), -np.inf) > log_likelihoods[best] - RULED_OUT:
        return check
    return check.failing(
        f"The {best} copula fits the pairs far better than the {model.copula} one.",
        f"Use {argument('copula', best)} instead.",
    )


def dependence_checks(model: StressStrength, values: Values) -> list[Check | None]:
    """Check any pairs and their copula, or else that the rows of a strength and a stress are not dependent pairs."""
    if model.structure.dependence and model.structure.dependence.pairs:
        return [_pairs_are_unsorted(*model.structure.dependence.pairs), _copula_fits(model)]
    both_tested = dict.fromkeys(
        stage.sides for stage in model.structure.stages if all(side.sample for side in stage.sides)
    )
    checks = [sides_independent(*sides, values) for sides in both_tested]
    if not model.structure.dependence:
        return checks
    remedy = f"If the rows are pairs, give {either('pairs=True', '--pairs yes')}, so that they bear on tau."
    return [check._replace(remedy=remedy) if check and check.finding else check for check in checks]
