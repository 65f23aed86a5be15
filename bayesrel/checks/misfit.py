"""A measure of poor fit that holds under censoring and costs one pass over the rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrel.checks.check import Check
from bayesrel.families.base import Distribution, Values
from bayesrel.families.likelihood import log_window
from bayesrel.model.adjusted import residual_model, residuals
from bayesrel.model.alternatives import alone_under_each
from bayesrel.model.sides import Side
from bayesrel.rows.weighted import Group, Rows

_PARTS = 8
_DOUBTFUL, _POOR, _POOR_WITH_FIXED_SHAPE = 1.35, 2.4, 5.5  # about the 4%, 0.5% and 0.5% points of the statistic
NO_FAMILY_FITS = "No bound that assumes one can be relied on, even the robust one."


class Misfit(NamedTuple):
    """An Anderson-Darling statistic, the largest gap behind it, and the chance of so many or so few failures."""

    statistic: float
    gap: float
    count_p_value: float


def _hazard(rows: Rows, distribution: Distribution, x: np.ndarray) -> np.ndarray:
    """Return the cumulative hazard at a value for each row, given that its unit was seen at all."""
    log_survival = distribution.logsf(x)
    if rows.truncated:
        entry, limit = rows.windows()
        family, parameters = distribution.family, distribution.parameters
        beyond = log_window(family, Group(x, 1.0, x, x, limit), parameters)
        log_survival = np.minimum(beyond - log_window(family, Group(x, 1.0, x, entry, limit), parameters), 0)
    return np.minimum(-log_survival, 700 if rows.truncated else 1e100)


@np.errstate(all="ignore")
def misfit(rows: Rows, distribution: Distribution) -> Misfit:
    """Compare failures with the total time on test, measured in the distribution's cumulative hazard.

    If the distribution is right, then under any independent censoring the failures fall evenly
    along that total, at rate 1. Failures known only within limits are spread over them as the
    distribution would spread them, which favours it.
    """
    value, status, weight, upper = rows.columns()
    at_value = _hazard(rows, distribution, value)
    left, exact = status == "left", status == "failed"
    low = np.where(left, 0, at_value)
    high = _hazard(rows, distribution, upper) if "interval" in rows.groups else at_value
    inexact, shares = left | (status == "interval"), (np.arange(_PARTS) + 0.5) / _PARTS
    spread = low[inexact, None] - np.log1p(shares * np.expm1((low - high)[inexact, None]))
    hazard, index = np.unique(np.append(low[~inexact], spread), return_inverse=True)
    weights = np.append(weight[~inexact], np.repeat(weight[inexact] / _PARTS, _PARTS))
    failed = np.bincount(index, weights * np.append(exact[~inexact], np.ones(spread.size)))
    at_risk = np.cumsum(np.bincount(index, weights)[::-1])[::-1]
    exposure, count = np.cumsum(at_risk * np.diff(hazard, prepend=0)), failed.sum()
    total = exposure[-1]
    tails = special.gammainc(count, total) if count else 1.0, special.gammaincc(count + 1, total)
    if count < 2 or not total > 0:
        return Misfit(0.0, 0.0, min(1.0, 2 * min(tails)))
    seen, expected = (exposure / total)[failed > 0], ((np.cumsum(failed) - failed / 2) / count)[failed > 0]
    statistic = failed[failed > 0] @ ((seen - expected) ** 2 / (expected * (1 - expected)))
    return Misfit(float(statistic), float(np.abs(seen - expected).max()), min(1.0, 2 * min(tails)))


def _misfit_of(side: Side, values: Values) -> Misfit:
    if not side.design:
        return misfit(side.rows, side.distribution(values))
    if plain := residual_model(side, values):  # fitted afresh, as the statistic's limits assume
        return misfit(plain.tested[0].rows, plain.tested[0].distribution(plain.mode()))
    known = {own: side.known[own] for own in side.family.parameters}
    return misfit(residuals(side, values).merged(), side.family(**known))


def _rejected(side: Side, found: Misfit, limit: float) -> bool:
    return (found.statistic > limit and found.gap > 0.04 and side.plot.x.size > 1) or found.count_p_value < 1e-4


def family_fits(side: Side, values: Values) -> Check:
    """Check a sample against its distribution at `values` and, if that is doubtful, against the other families."""
    check, shaped = Check("family fits", side.name), len(set(side.free) & set(side.family.parameters)) > 1
    found = _misfit_of(side, values)
    if shaped and _rejected(side, found, _DOUBTFUL):
        others = ((other.tested[0], other.mode()) for other in alone_under_each(side))
        if all(_rejected(other, _misfit_of(other, mode), _DOUBTFUL) for other, mode in others):
            return check.failing(
                f"The {side.family.name} model fits the {side.name} data poorly, and so does every other "
                f"built-in family of two parameters. {NO_FAMILY_FITS}",
                "Look at the probability plot for outliers, batches or a second failure mode.",
            )
    if not _rejected(side, found, _POOR if shaped else _POOR_WITH_FIXED_SHAPE):
        return check
    return check.failing(
        f"The {side.family.name} model fits the {side.name} data poorly, so R may be wrong by more than its interval "
        "shows.",
        f"Check {'the known values, ' if side.known else ''}the priors and the probability plot, and compare families.",
    )
