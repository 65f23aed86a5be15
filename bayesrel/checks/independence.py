"""Values that depend on one another: successive loads, or the strength and the stress on one row."""

from __future__ import annotations

import numpy as np
from scipy import special

from bayesrel.checks.check import Check
from bayesrel.checks.ranks import f_test, rank_ranges
from bayesrel.families.base import Values
from bayesrel.model import StressStrength
from bayesrel.model.alternatives import RULED_OUT, copula_heights
from bayesrel.model.residuals import in_row_order
from bayesrel.model.sides import Side
from bayesrel.samples.given import GivenRows
from bayesrel.samples.pairs import matches
from bayesrel.samples.period import Period

_FALSE_ALARM = 0.003  # a share of the 5% of sound tests that all the checks together may block
_FEWEST, _MOST = 8, 10_000  # rows; the first 10,000 show the slightest correlation that counts at ten standard errors
_SLIGHT = 0.1  # a correlation that changes the worth of a sample by a fifth at most, however sure it is
_PERIODS = ("1min", "10min", "1h", "6h", "1D", "1W", "1mo", "3mo", "1y")
_SORTED = 0.7  # of the steps go one way. Runs of four sorted values give 0.75, and any stationary series about 0.5


def _is_sorted(values: np.ndarray, groups: np.ndarray) -> bool:
    """Tell whether values were put in order, as a whole or in runs, so that their order says nothing."""
    order = np.argsort(groups, kind="stable")
    steps = np.sign(np.diff(values[order]))[np.diff(groups[order]) == 0]
    return max((steps > 0).sum(), (steps < 0).sum()) >= _SORTED * np.count_nonzero(steps)


def _centred_ranks(given: GivenRows, groups: np.ndarray) -> np.ndarray:
    ranks = np.mean(rank_ranges(given), axis=0)
    return ranks - (np.bincount(groups, ranks) / np.maximum(np.bincount(groups), 1))[groups]


def _successive(given: GivenRows, groups: np.ndarray) -> tuple[float, float]:
    """Return the rank correlation of each value with the next of its group, and its one-sided p-value."""
    order = np.argsort(groups, kind="stable")
    ranks, groups = _centred_ranks(given, groups)[order], groups[order]
    products = (ranks[1:] * ranks[:-1])[np.diff(groups) == 0].sum()
    # The mean and about the variance of that sum, over all orders within each group.
    sizes = np.maximum(np.bincount(groups), 1)
    variances = np.bincount(groups, ranks**2) / sizes
    excess, spread = products + variances.sum(), np.sqrt((sizes - 1) @ variances**2)
    return products / (ranks @ ranks), special.ndtr(-excess / spread)


def _clustered(is_peak: np.ndarray) -> tuple[float, float]:
    """Return the correlation of exceeding a threshold with doing so next, and the exact p-value of so few runs."""
    from scipy import stats

    count, peaks, following = is_peak.size, is_peak.sum(), (is_peak[1:] & is_peak[:-1]).sum()
    correlation = (following / peaks - peaks / count) / (1 - peaks / count)
    return correlation, stats.hypergeom.cdf(peaks - following, count, count - peaks + 1, peaks)


def _correlation(side: Side, values: Values) -> tuple[float, float] | None:
    """Return that of successive loads with its p-value, unless their order tells none."""
    given, groups = in_row_order(side, values)
    is_timed, is_counted = bool(side.data.blocks and side.data.blocks.readings), given.status == "left"
    exact = np.flatnonzero(given.status == "failed")[:_MOST]
    if exact.size < _FEWEST or given.weight[exact].max() > 1:  # a tally keeps no order
        return None
    if not is_timed and _is_sorted(given.value[exact], groups[exact]):
        return None
    is_mixed_in = is_timed or np.count_nonzero(np.diff(is_counted)) > 1  # and not listed apart from the rest
    if side.rows.threshold is not None and not side.effects and given.weight.max() == 1 and is_mixed_in:
        return _clustered(~is_counted)
    return _successive(given.take(exact), groups[exact])


def _longer_period(side: Side) -> str:
    """Say how to get loads that are independent."""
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
    check, found = Check.of("correlated_loads", side.name), _correlation(side, values)
    if found is None:
        return None
    correlation, p_value = found
    if not (correlation > _SLIGHT and p_value < _FALSE_ALARM):
        return check
    return check.failing(
        f"Each {side.name} value is like the one before it (lag-1 rank correlation {correlation:.2f}), so they are "
        f"worth fewer independent {side.words('loads')} than were counted, and the bound is too sure.",
        _longer_period(side),
    )


def _pairs(first: GivenRows, second: GivenRows) -> tuple[np.ndarray, np.ndarray] | None:
    """Match two samples' rows: by a column that names each row in both, or else by their order."""
    if max(first.weight.max(), second.weight.max()) > 1:
        return None
    for match in matches(first, second):
        if match.here.size >= _FEWEST and not match.may_be_by_chance:
            return match.here, match.there
    rows = np.arange(first.value.size)
    return (rows, rows) if rows.size == second.value.size >= _FEWEST else None


def sides_independent(strength: Side, stress: Side, values: Values) -> Check | None:
    """Test the rank correlation of the strength and the stress, if their rows can be pairs."""
    check = Check.of("dependence", f"{strength.name} and {stress.name}")
    if stress.data.blocks:  # a block of time is no specimen's partner
        return None
    (first, first_groups), (second, second_groups) = (in_row_order(side, values) for side in (strength, stress))
    if (pairs := _pairs(first, second)) is None:
        return None
    here, there = (rows[:_MOST] for rows in pairs)
    first, second = first.take(here), second.take(there)
    both = np.column_stack([first_groups[here], second_groups[there]])
    groups = np.unique(both, axis=0, return_inverse=True)[1].ravel()
    # Two lists that were each sorted are no pairs. One sorted list can still be: its partners moved with it.
    if _is_sorted(first.value, groups) and _is_sorted(second.value, groups):
        return None
    x, y = _centred_ranks(first, groups), _centred_ranks(second, groups)
    correlation = x @ y / max(np.sqrt((x @ x) * (y @ y)), 1e-300)
    p_value = f_test(1.0, 1 - correlation**2, 1, groups.size - int(groups.max()) - 2)
    if not (abs(correlation) > _SLIGHT and p_value < _FALSE_ALARM):
        return check
    worse = stress.words("The weak parts meet the high loads, so failure is likelier")
    effect = worse if correlation < 0 else "R is then other"
    return check.failing(
        f"The {strength.name} and the {stress.name} on each row are dependent (rank correlation {correlation:.2f}). "
        f"{effect} than if they were independent.",
        "If the rows are pairs, give copula='gaussian' (--copula gaussian), so that their dependence is fitted.",
    )


def _are_pairs(first: GivenRows, second: GivenRows) -> Check:
    """Doubt pairs in which both values keep rising or falling, as they do in two lists that were each sorted."""
    check, steps = Check.of("dependence", "strength and stress"), (np.diff(rows.value) for rows in (first, second))
    if first.value.size < _FEWEST // 2 or not all((step >= 0).all() or (step <= 0).all() for step in steps):
        return check
    return check.failing(
        "The strengths and the stresses are each in order, so they may have been sorted one by one. Taken as pairs, "
        "they would be far more dependent than they are.",
        "Give the rows as they were measured. If they are not pairs, leave out copula or state tau.",
    )


def _copula_fits(model: StressStrength) -> Check:
    """Check that no other copula fits the pairs far better."""
    check, heights = Check.of("copula_fit"), {each.name: height for each, height in copula_heights(model).items()}
    best = max(heights, key=heights.__getitem__, default=None)
    if best is None or heights.get(str(model.copula), -np.inf) > heights[best] - RULED_OUT:
        return check
    return check.failing(
        f"The {best} copula fits the pairs far better than the {model.copula} one.",
        f"Use copula={best!r} (--copula {best}) instead.",
    )


def dependence_checks(model: StressStrength, values: Values) -> list[Check | None]:
    """Check any pairs and their copula, or else that the rows of a strength and a stress are not dependent pairs."""
    if model.dependence and model.dependence.pairs:
        return [_are_pairs(*model.dependence.pairs), _copula_fits(model)]
    both_tested = dict.fromkeys(stage.sides for stage in model.stages if all(side.sample for side in stage.sides))
    checks = [sides_independent(*sides, values) for sides in both_tested]
    if not model.dependence:
        return checks
    remedy = "If the rows are pairs, give pairs=True (--pairs yes), so that they bear on tau."
    return [check if not check or check.passed else check._replace(remedy=remedy) for check in checks]
