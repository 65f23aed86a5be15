"""Checks of the family: goodness of fit, outliers, observed failures, extrapolation, and a formula's accuracy."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrel.data.given import GivenRows
from bayesrel.data.sample import Sample
from bayesrel.errors import InputError
from bayesrel.families.base import Distribution, Family, Values
from bayesrel.families.likelihood import log_window
from bayesrel.inference.proposals import rough_draws
from bayesrel.model import StressStrength
from bayesrel.model.alternatives import Plausible, alone_under, candidates, plausible_for
from bayesrel.model.precision import REMEDY, precision_loss_message
from bayesrel.model.residuals import as_plain_sample, in_service, refitted, residuals, rows_like_service
from bayesrel.model.sides import Side
from bayesrel.model.structure import Stage
from bayesrel.model.thresholds import free_ends, is_infinite_at
from bayesrel.model.variants import by_itself
from bayesrel.numerics.rows import Group, Rows
from bayesrel.reliability.integration import Ranked
from bayesrel.syntax import argument, either
from bayesrel.verdict.checks.check import Check
from bayesrel.verdict.checks.rank_tests import with_and_without_null_effects

# Goodness of fit, by a test that holds under censoring and takes one pass over the rows

_IMPUTED_POINTS = 8  # over which a left- or interval-censored failure is spread
_POOR, _POOR_WITH_FIXED_SHAPE = 2.4, 5.5  # about the 0.5% points of the statistic, by simulation
_DOUBTFUL = 1.6  # all six families exceed this in up to 1% of Weibull samples, and 2% of Gumbel ones


class Misfit(NamedTuple):
    """An Anderson-Darling `statistic`, the largest `gap` between the two CDFs, and a p-value for the failure count."""

    statistic: float
    gap: float
    count_p_value: float


def _cumulative_hazard(rows: Rows, distribution: Distribution, x: np.ndarray) -> np.ndarray:
    """Return the cumulative hazard at a value for each row, conditional on the row's truncation."""
    log_survival = distribution.logsf(x)
    if rows.truncated:
        entry, limit = rows.windows()
        family, parameters = distribution.family, distribution.parameters
        beyond = log_window(family, Group(x, 1.0, x, x, limit), parameters)
        log_survival = np.minimum(beyond - log_window(family, Group(x, 1.0, x, entry, limit), parameters), 0)
    return np.minimum(-log_survival, 700 if rows.truncated else 1e100)


@np.errstate(all="ignore")
def misfit(rows: Rows, distribution: Distribution) -> Misfit:
    """Test a distribution's fit, by an Anderson-Darling statistic on the total time on test.

    Time is measured in the distribution's cumulative hazard. If the distribution is right, then under any independent
    censoring the failures are a Poisson process of rate 1 along that total. Left- and interval-censored failures are
    spread over their ranges as the distribution would spread them, which favours it.
    """
    value, status, weight, upper = rows.columns()
    at_value = _cumulative_hazard(rows, distribution, value)
    left, exact = status == "left", status == "failed"
    low = np.where(left, 0, at_value)
    high = _cumulative_hazard(rows, distribution, upper) if "interval" in rows.groups else at_value
    inexact = left | (status == "interval")
    shares = (np.arange(_IMPUTED_POINTS) + 0.5) / _IMPUTED_POINTS
    spread = low[inexact, None] - np.log1p(shares * np.expm1((low - high)[inexact, None]))
    hazard, index = np.unique(np.append(low[~inexact], spread), return_inverse=True)
    weights = np.append(weight[~inexact], np.repeat(weight[inexact] / _IMPUTED_POINTS, _IMPUTED_POINTS))
    failed = np.bincount(index, weights * np.append(exact[~inexact], np.ones(spread.size)))
    at_risk = np.cumsum(np.bincount(index, weights)[::-1])[::-1]
    exposure, count = np.cumsum(at_risk * np.diff(hazard, prepend=0)), failed.sum()
    total = exposure[-1]
    tails = special.gammainc(count, total) if count else 1.0, special.gammaincc(count + 1, total)
    count_p_value = min(1.0, 2 * min(tails))  # two-sided, for a Poisson count
    if count < 2 or not total > 0:
        return Misfit(0.0, 0.0, count_p_value)
    seen, expected = (exposure / total)[failed > 0], ((np.cumsum(failed) - failed / 2) / count)[failed > 0]
    statistic = failed[failed > 0] @ ((seen - expected) ** 2 / (expected * (1 - expected)))
    return Misfit(float(statistic), float(np.abs(seen - expected).max()), count_p_value)


def _peaks(rows: Rows) -> Rows:
    """Return the peaks over the threshold, left-truncated at it. The counts below it would swamp them in a test."""
    above = {status: group for status, group in rows if status != "left"}
    return Rows({status: g._replace(entry=np.full(g.value.size, rows.threshold)) for status, g in above.items()})


def _misfit_statistic(side: Side, values: Values, role: str) -> float:
    """Return the statistic of a side with no effects: 0 if the gap is negligible, infinite if the count is far off."""
    of_peaks = role == "stress" and side.rows.threshold is not None
    found = misfit(_peaks(side.rows) if of_peaks else side.rows, side.distribution(values))
    if found.count_p_value < 1e-4:
        return np.inf
    # One parameter is used up in fitting the number of peaks, so the critical value for a fixed shape applies.
    statistic = found.statistic * (_POOR / _POOR_WITH_FIXED_SHAPE if of_peaks else 1)
    return statistic if found.gap > 0.04 and side.plot.x.size > 1 else 0.0


def _as_one_population(side: Side, values: Values) -> tuple[Side, Values]:
    """Return a side with its residuals as its sample, and its parameters refitted, as the critical values assume."""
    if not side.effects:
        return side, values
    sample = as_plain_sample(side, residuals(side, values))
    if plain := refitted(side, sample):
        return plain.structure.tested[0], plain.density.mode()
    return replace(side, sample=sample, free={}, effects=()), values


def _some_family_fits(sample: Sample, role: str, families: Sequence[Family], limit: float) -> bool:
    """Tell whether any of the families has a statistic within `limit`."""
    for family in families:
        with suppress(InputError):
            alone = by_itself(sample, family)
            if _misfit_statistic(alone.structure.tested[0], alone.density.mode(), role) <= limit:
                return True
    return False


def family_fits(model: StressStrength, side: Side, values: Values) -> list[Check]:
    """Check that a side's family, or at least some plausible family, fits its sample.

    The residuals are tested with all effects removed, and again with only the significant ones removed. The worse
    result is returned.
    """
    each = [_fit_checks_at(model, side, at) for at in with_and_without_null_effects(side, values)]
    return min(each, key=lambda checks: (checks[-1].passed, checks[0].passed))


def _misfit_causes(side: Side) -> str:
    """List the usual reasons that no family fits a side, each with the option that allows for it."""
    batches = f"batches ({argument('batch', ...)})"
    if side.role == "strength":
        return f"a second failure mode ({argument('mode', ...)}), {batches} or outliers"
    harsher = side.words("a harsher kind of load")
    return f"outliers, {batches} or {harsher}, which a threshold ({argument('above', ...)}) would fit by itself"


def _no_fit_warning(side: Side, is_stated: bool) -> tuple[str, str]:
    """Return the finding and the remedy if no family fits. `is_stated` says that the user named the families."""
    others = "family that was given as plausible" if is_stated else "other family of the robust bound"
    advice = f"Add a family that fits to {argument('plausible')}, or look" if is_stated else "Look"
    if is_stated and side.known:
        advice = f"Check the known values; then {advice[0].lower()}{advice[1:]}"
    return (
        f"The {side.family.name} model fits the {side.noun} data poorly, and so does every {others}. No bound that "
        "assumes one can be relied on, even the robust one.",
        f"{advice} at the probability plot for {_misfit_causes(side)}.",
    )


def _fit_checks_at(model: StressStrength, side: Side, values: Values) -> list[Check]:
    """Check a sample's fit to its own family at `values` and, if that is doubtful, to the other families."""
    own, some = Check.of("family_fit", side.name), Check.of("no_family_fits", side.name)
    plain, fitted = _as_one_population(side, values)
    statistic = _misfit_statistic(plain, fitted, side.role)
    poor = _POOR if len(plain.free) > 1 else _POOR_WITH_FIXED_SHAPE
    # Chance seldom makes six families all look doubtful at once. Of a few that the user named, each must be poor.
    is_stated = bool(plausible_for(model, side.slot))
    own_limit, limit = (poor, _POOR) if is_stated else (_DOUBTFUL, _DOUBTFUL)
    if statistic > own_limit and not _some_family_fits(plain.data, side.role, candidates(model, side), limit):
        return [some.failing(*_no_fit_warning(side, is_stated))]
    if statistic > poor:
        own = own.failing(
            f"The {side.family.name} model fits the {side.noun} data poorly, so R may be wrong by more than its "
            "interval shows.",
            f"Check {'the known values, ' if side.known else ''}the priors and the probability plot, and try another "
            f"family{either('', ' with --family')}.",
        )
    return [own, some]


# Outliers

_OUTLIER_ALPHAS = (0.005, 0.001, 0.001)  # false-alarm rates for one outlier, and for two and three that mask each other
_SCREENING_ALPHA = 0.05  # a gap is tested in full only if its p-value under the fit to all values is below this
_FEWEST_OTHERS = 3  # the fewest remaining units to which a family is fitted


class _Gap(NamedTuple):
    """A gap between the most extreme units (`rows`), which end at `outer`, and the next value, `inner`."""

    rows: np.ndarray
    units: int
    outer: float
    inner: float
    is_low: bool

    @np.errstate(all="ignore")
    def p_value(self, distribution: Distribution) -> float:
        """Return the probability of so wide a gap, averaged over any draws of the parameters."""
        log_tail = distribution.logcdf if self.is_low else distribution.logsf
        return float(np.mean(np.exp(self.units * np.fmin(log_tail(self.outer) - log_tail(self.inner), 0))))

    def censored(self, given: GivenRows) -> GivenRows:
        """Return the rows with the extreme ones known only to lie beyond `inner`."""
        extreme = np.isin(np.arange(given.value.size), self.rows)
        value, upper = (np.where(extreme, self.inner, end) for end in (given.value, given.upper))
        status = np.where(extreme, "left" if self.is_low else "censored", given.status)
        return GivenRows.of(value, status, given.weight, upper, given.entry, given.limit)


def _gaps(given: GivenRows, is_low: bool) -> Iterator[_Gap]:
    """Yield the gaps after the first one, two and three units. An interval counts at the end that narrows the gap."""
    status = given.status
    low, high = np.where(status == "left", -np.inf, given.value), np.where(status == "censored", np.inf, given.upper)
    outer, inner, sign = (high, low, 1) if is_low else (low, high, -1)
    (finite,) = np.nonzero(np.isfinite(outer))
    order = finite[np.argsort(sign * outer[finite], kind="stable")]
    for count in range(1, min(order.size, len(_OUTLIER_ALPHAS) + 1)):
        rows, following = order[:count], order[count]
        units, others = given.weight[rows].sum(), given.weight[order[count:]].sum()
        has_width = sign * outer[rows[-1]] < sign * inner[following]
        if has_width and units <= len(_OUTLIER_ALPHAS) and others >= _FEWEST_OTHERS:
            yield _Gap(rows, int(units), outer[rows[-1]], inner[following], is_low)


def _p_value(gap: _Gap, alone: StressStrength) -> float:
    """Return a gap's p-value, averaged over the posterior of a model of the other values."""
    return gap.p_value(alone.structure.tested[0].distribution(rough_draws(alone)))


def _is_explained(model: StressStrength, side: Side, gap: _Gap, rest: Sample, fitted: Distribution) -> bool:
    """Tell whether the side's own family, or another that the robust bound allows for, could leave such a gap."""
    limit = _OUTLIER_ALPHAS[gap.units - 1]
    with suppress(InputError):
        own = refitted(side, rest)
        p_value = _p_value(gap, own) if own else gap.p_value(fitted)
        if p_value > limit:
            return True
    for family in Plausible.of(model, side.slot).families:
        with suppress(InputError):
            if _p_value(gap, by_itself(rest, family)) > limit:
                return True
    return False


def extreme_is_explained(model: StressStrength, side: Side, values: Values) -> Check:
    """Test for outliers among the lowest strengths or the highest loads, by the residuals at `values`.

    Let y be the k-th lowest value and x the next. Given x, (F(y) / F(x))^k is uniform, so it is a p-value for the gap.
    It is averaged over the posterior of a sample in which the k lowest are left-censored at x, so that outliers cannot
    widen the fit that judges them. For a location-scale family that average is an exact p-value, with no simulation.
    Loads are tested likewise in the upper tail.
    """
    is_low = side.role == "strength"
    check, fitted = Check.of("lowest_strength" if is_low else "highest_load", side.name), side.unmoved(values)
    for at in with_and_without_null_effects(side, values):
        given = residuals(side, at)
        for gap in _gaps(given, is_low):
            if gap.p_value(fitted) > _SCREENING_ALPHA:
                continue
            if not _is_explained(model, side, gap, as_plain_sample(side, gap.censored(given)), fitted):
                return check.failing(*_outlier_warning(side, gap))
    return check


def _outlier_warning(side: Side, gap: _Gap) -> tuple[str, str]:
    """Return the finding and the remedy."""
    measured = side.given
    listed = ", ".join(f"{value:.6g}" for value in (measured.upper if gap.is_low else measured.value)[gap.rows])
    which = f"One {side.noun} value ({listed}) lies" if gap.units == 1 else f"Some {side.noun} values ({listed}) lie"
    others = "the rest, allowing for batches and conditions," if side.effects else "the rest"
    if gap.is_low:
        direction, kind, threshold = "below", "a weaker kind of part", ""
    else:
        direction, kind = "above", side.words("a harsher kind of load")
        threshold = side.words(f", or fit only the highest loads ({argument('above', ...)})")
    return (
        f"{which} further {direction} {others} than any plausible family explains. There may be {kind}, which the "
        "bound does not allow for.",
        "Find the cause, and correct or remove a value only if its test was faulty; otherwise choose a "
        f"{either('family', 'family (--family)')} with such a tail{threshold}.",
    )


# More observed failures than the bound allows

_SHARE_BOUND_LEVEL = 0.95  # of the upper bound on the probability of lying beyond a threshold
_COUNT_ALPHA = 0.05  # the false-alarm rate if the probability were at that bound; the real rate is far lower
_LOAD_QUANTILES = (0.5, 0.95)  # the quantiles of a load at which failures are counted; mirrored for a strength


class _Count(NamedTuple):
    """Of so many `units`, the number `seen` to lie `below` a `threshold`, or else above it."""

    seen: float
    units: float
    threshold: float
    below: bool

    def is_plausible(self, distribution: Distribution) -> bool:
        """Run a one-sided binomial test of the count, with the probability at its upper bound over any draws."""
        share = np.quantile(
            distribution.cdf(self.threshold) if self.below else distribution.sf(self.threshold), _SHARE_BOUND_LEVEL
        )
        return not special.betainc(self.seen, self.units - self.seen + 1, share) < _COUNT_ALPHA


def _counts(model: StressStrength, side: Side, values: Values) -> Iterator[_Count]:
    """Count the strengths below a typical and a high load, or the loads above a typical and a low strength.

    Only units that were tested under the conditions in service count.
    """
    given, below = rows_like_service(side, values), side.role == "strength"
    if (given.limit if below else given.entry) is not None:  # truncation makes such units likelier to be seen
        return
    stages = [stage for stage in model.structure.stages if side in stage.sides]
    for stage in stages:
        strength, load = stage.opposed(values)
        proof = stage.proof(values)
        for threshold in np.unique(load.ppf(_LOAD_QUANTILES) if below else strength.isf(_LOAD_QUANTILES)):
            if below:
                survived_proof = given.upper > (-np.inf if proof is None else proof)
                overcome = (given.status != "censored") & (given.upper <= threshold) & survived_proof
            else:
                overcome = (given.status != "left") & (given.value >= threshold)
            if overcome.any():
                yield _Count(given.weight[overcome].sum(), given.weight.sum(), float(threshold), below)


def _fitted_distributions(model: StressStrength, side: Side) -> Iterator[Distribution]:
    """Yield the side's distribution at posterior draws: under its own family, and then under each plausible one."""
    yield side.typical.distribution(rough_draws(model))
    if side.modes:
        return
    for family in Plausible.of(model, side.slot).families:
        with suppress(InputError):
            alone = alone_under(model, side, family)
            yield alone.structure.tested[0].typical.distribution(rough_draws(alone))


def failures_within_bound(model: StressStrength, side: Side, values: Values) -> Check:
    """Check each count against the fit at `values` and, if it is too high for that, against each family's bound."""
    check = Check.of("failures_seen", side.name)
    for count in _counts(model, side, values):
        if count.is_plausible(side.typical.distribution(values)):
            continue
        if not any(map(count.is_plausible, _fitted_distributions(model, side))):
            return check.failing(*_count_warning(side, count))
    return check


def _count_warning(side: Side, count: _Count) -> tuple[str, str]:
    """Return the finding and the remedy."""
    what = f"units, {count.seen:,.0f} broke by" if count.below else f"values, {count.seen:,.0f} reached"
    where = " at the conditions in service" if side.conditions else ""
    return (
        f"Of {count.units:,.0f} {side.noun} {what} {count.threshold:.6g}{where}. That is more than the bound allows, "
        "so it is too hopeful.",
        f"Find out why, and analyse that group by itself, or choose a {either('family', 'family (--family)')} with "
        "such a tail.",
    )


# Extrapolation beyond the data

_NORMAL_SCORES = np.concatenate([np.linspace(-37, -8.5, 58), np.linspace(-8, 8, 161), np.linspace(8.5, 37, 58)])
_MOST_BEYOND_DATA = 0.8  # the share of the rare event's probability at which the answer counts as an extrapolation


class _Cells(NamedTuple):
    """A distribution's probability below, within and above each interval between successive values."""

    below: np.ndarray
    within: np.ndarray
    above: np.ndarray

    @classmethod
    def of(cls, distribution: Ranked, x: np.ndarray) -> _Cells:
        below, above = distribution.beyond(x, above=False), distribution.beyond(x, above=True)
        within = np.where(below[1:] < 0.5, np.diff(below), -np.diff(above))
        return cls(below[1:], within, above[:-1])


def _observed_range(side: Side) -> tuple[float, float]:
    """Return the lowest failure and the highest value of a side's sample."""
    _, _, _, upper = side.rows.columns()
    return side.plot.x[0], upper.max()


@np.errstate(all="ignore")
def _shares_beyond_data(stage: Stage, values: Values) -> dict[str, float]:
    """Return, for each fitted side of a stage, the share of the rare event's probability outside its data's range.

    The rare event is failure or, if R is below a half, survival.
    """
    part, load = replace(stage, strength=stage.strength.typical).opposed(values)
    distributions = [stage.ranked(part), Ranked(load)]
    ranges = {side.name: _observed_range(in_service(side, values)) for side in stage.sides if side.free}
    if stage.stress.name in ranges:
        ranges[stage.stress.name] = tuple(np.multiply(ranges[stage.stress.name], stage.service.median_multiple))
    x = np.concatenate([*(distribution.at_score(_NORMAL_SCORES) for distribution in distributions), *ranges.values()])
    x = np.unique([x, np.nextafter(x, -np.inf)])
    x = x[np.isfinite(x)]
    # In the rare event `low` falls below `high`: find where each of them then lies.
    low, high = (_Cells.of(distribution, x) for distribution in distributions)
    if low.within @ high.above > high.within @ low.above:
        low, high = high, low
    at_low, at_high = low.within * high.above, high.within * low.below
    return {
        name: at_high[x[1:] < first].sum() / at_high.sum() + at_low[x[:-1] >= last].sum() / at_low.sum()
        for name, (first, last) in ranges.items()
    }


def within_data(model: StressStrength, values: Values) -> Check:
    """Check that the failure probability comes from within the data's range, at the parameters `values`."""
    shares = [entry for stage in model.structure.stages for entry in _shares_beyond_data(stage, values).items()]
    sides = " and ".join(dict.fromkeys(name for name, outside in shares if not outside < _MOST_BEYOND_DATA))
    if not sides:
        return Check.of("tails")
    return Check.of("tails", sides).failing(
        f"The failure probability rests on tails beyond the {sides} data: it is an extrapolation of the family, which "
        "the data cannot check.",
        f"Use the robust bound instead ({either('fit.robust_bound()', 'bayesrel fit --robust')}), which allows for "
        "other families.",
    )


# Families defined by a formula


def formula_checks(model: StressStrength, values: Values) -> Iterator[Check]:
    """Check a defined family for rounding error and for an unbounded likelihood, at the parameters `values`."""
    if any(side.family.blurred() for side in model.structure.sides):
        check, lost = Check.of("formula_digits"), precision_loss_message(model, values)
        yield check.failing(f"The answer may be wrong, as {lost}.", REMEDY) if lost else check
    for side in model.structure.tested:
        for own in free_ends(side):
            check = Check.of("unbounded_likelihood", side.name)
            if is_infinite_at(side, own, side.parameters(values)):
                check = check.failing(
                    f"The likelihood is unbounded as {side.free[own]} approaches the nearest failure, where the fitted "
                    "density is infinite. The answer then leans on how finely that value was measured, and if several "
                    "failures tie there the posterior can be improper.",
                    f"Record rounded values as intervals, or give {argument('known', {side.free[own]: ...})}.",
                )
            yield check
