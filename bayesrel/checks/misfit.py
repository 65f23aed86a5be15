"""A goodness-of-fit test that holds under censoring and costs one pass over the rows."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrel.checks.check import Check
from bayesrel.checks.idle_effects import with_and_without_null_effects
from bayesrel.errors import InputError
from bayesrel.families.base import Distribution, Family, Values
from bayesrel.families.likelihood import log_window
from bayesrel.model import StressStrength
from bayesrel.model.alternatives import candidates, plausible_for
from bayesrel.model.residuals import as_plain_sample, refitted, residuals
from bayesrel.model.sides import Side
from bayesrel.model.variants import by_itself
from bayesrel.rows.weighted import Group, Rows
from bayesrel.samples.sample import Sample

_IMPUTED_POINTS = 8  # over which a left- or interval-censored failure is spread
_POOR, _POOR_WITH_FIXED_SHAPE = 2.4, 5.5  # about the 0.5% points of the statistic, by simulation
_DOUBTFUL = 1.6  # all six families exceed this in up to 1% of Weibull samples, and 2% of Gumbel ones
_MISFIT_CAUSES = {
    "strength": "a second failure mode (--mode), batches (--batch) or outliers",
    "stress": "outliers, batches (--batch) or a harsher kind of load, which a threshold (--above) would fit by itself",
}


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
    """Return an Anderson-Darling test of the total time on test, in the distribution's cumulative hazard.

    If the distribution is right, then under any independent censoring the failures fall evenly
    along that total, at rate 1. Failures known only within limits are spread over them as the
    distribution would spread them, which favours it.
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
    """Return the rows above the threshold, truncated at it. Those below are only counted, and would swamp them."""
    above = {status: group for status, group in rows if status != "left"}
    return Rows({status: g._replace(entry=np.full(g.value.size, rows.threshold)) for status, g in above.items()})


def _misfit_statistic(side: Side, values: Values, role: str) -> float:
    """Return the statistic of a side with no effects: 0 if the gap is negligible, infinite if the count is far off."""
    of_peaks = role == "stress" and side.rows.threshold is not None
    found = misfit(_peaks(side.rows) if of_peaks else side.rows, side.distribution(values))
    if found.count_p_value < 1e-4:
        return np.inf
    # One parameter goes to fit the number of peaks, so their shape is as good as fixed.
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
    """Check a sample's fit on the residuals of all its effects, and of only the significant ones. Return the worse."""
    each = [_fit_checks_at(model, side, at) for at in with_and_without_null_effects(side, values)]
    return min(each, key=lambda checks: (checks[-1].passed, checks[0].passed))


def _no_fit_warning(side: Side, is_stated: bool) -> tuple[str, str]:
    """Return the finding and the remedy if no family fits. `is_stated` says that the user named the families."""
    others = "family that was given as plausible" if is_stated else "other family of the robust bound"
    advice = "Add a family that fits to plausible (--plausible), or look" if is_stated else "Look"
    if is_stated and side.known:
        advice = f"Check the known values. {advice}"
    return (
        f"The {side.family.name} model fits the {side.name} data poorly, and so does every {others}. No bound that "
        "assumes one can be relied on, even the robust one.",
        f"{advice} at the probability plot for {side.words(_MISFIT_CAUSES[side.role])}.",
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
            f"The {side.family.name} model fits the {side.name} data poorly, so R may be wrong by more than its "
            "interval shows.",
            f"Check {'the known values, ' if side.known else ''}the priors and the probability plot, and try another "
            "family with --family.",
        )
    return [own, some]
