"""Values that depend on one another: successive loads, or the strength and the stress on one row."""

from __future__ import annotations

import numpy as np
from scipy import special

from bayesrel.checks.check import Check
from bayesrel.checks.ranks import f_test, rank_scores
from bayesrel.families.base import Values
from bayesrel.model import StressStrength
from bayesrel.model.alternatives import RULED_OUT, copula_heights
from bayesrel.model.residuals import in_row_order
from bayesrel.model.sides import Side
from bayesrel.samples.given import GivenRows
from bayesrel.samples.pairs import matches
from bayesrel.samples.period import Period

_DEPENDENCE_ALPHA = 0.003  # the false-alarm rate: a part of the 5% that all the checks together may have
_LEAST_CORRELATION = 0.1  # one below this changes the effective sample size by a fifth at most, so it is ignored
_FEWEST_ROWS = 8
_MOST_ROWS = 10_000  # at which the least correlation is already ten standard errors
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
    # Values under a threshold show runs only if they stand in their places, and are not listed apart from the peaks.
    is_mixed_in = is_timed or np.count_nonzero(np.diff(is_counted)) > 1
    if side.rows.threshold is not None and not side.effects and given.weight.max() == 1 and is_mixed_in:
        return _runs_test(~is_counted)
    return _lag_one_correlation(given.take(exact), groups[exact])


def _longer_period(side: Side) -> str:
    """Return the remedy for correlated loads: maxima over a longer period."""
    if not (blocks := side.data.blocks):
        return side.words(
            "Give the largest load of each period, with periods long enough to be independent. From a table with "
            "times, --maxima PERIOD (br.Sample.maxima) takes them, and --life then counts them."
        )
    longer = (each for each in _PERIODS if Period.of("period", each).seconds > 2 * blocks.period.seconds)
    period = next(longer, f"{3 * blocks.period.number:g}{blocks.period.unit}")
    return (
        f"Take the maxima over a longer period than {blocks.period}, such as per={period!r} (--maxima {period}). A "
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
        f"Each {side.name} value is like the one before it (lag-1 rank correlation {correlation:.2f}), so they are "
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
    if stress.data.blocks:  # a block of time is no specimen's partner
        return None
    (first, first_groups), (second, second_groups) = (in_row_order(side, values) for side in (strength, stress))
    if (pairs := _matched_rows(first, second)) is None:
        return None
    here, there = (rows[:_MOST_ROWS] for rows in pairs)
    first, second = first.take(here), second.take(there)
    both = np.column_stack([first_groups[here], second_groups[there]])
    groups = np.unique(both, axis=0, return_inverse=True)[1].ravel()
    # Two lists that were each sorted are no pairs. One sorted list can still be: its partners moved with it.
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
        f"The {strength.name} and the {stress.name} on each row are dependent (rank correlation {correlation:.2f}). "
        f"{effect} than if they were independent.",
        "If the rows are pairs, give copula='gaussian' (--copula gaussian), so that their dependence is fitted.",
    )


def _pairs_are_unsorted(first: GivenRows, second: GivenRows) -> Check:
    """Check that the pairs are not both in order, as they would be if each column had been sorted by itself."""
    check, steps = Check.of("dependence", "strength and stress"), (np.diff(rows.value) for rows in (first, second))
    if first.value.size < _FEWEST_ROWS // 2 or not all((step >= 0).all() or (step <= 0).all() for step in steps):
        return check
    return check.failing(
        "The strengths and the stresses are each in order, so they may have been sorted one by one. Taken as pairs, "
        "they would be far more dependent than they are.",
        "Give the rows as they were measured. If they are not pairs, leave out copula or state tau.",
    )


def _copula_fits(model: StressStrength) -> Check:
    """Check that no other copula fits the pairs far better."""
    check, log_likelihoods = Check.of("copula_fit"), {each.name: value for each, value in copula_heights(model).items()}
    best = max(log_likelihoods, key=log_likelihoods.__getitem__, default=None)
    if best is None or log_likelihoods.get(str(model.copula), -np.inf) > log_likelihoods[best] - RULED_OUT:
        return check
    return check.failing(
        f"The {best} copula fits the pairs far better than the {model.copula} one.",
        f"Use copula={best!r} (--copula {best}) instead.",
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
    remedy = "If the rows are pairs, give pairs=True (--pairs yes), so that they bear on tau."
    return [check._replace(remedy=remedy) if check and check.finding else check for check in checks]
