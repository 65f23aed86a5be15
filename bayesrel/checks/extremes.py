"""Outliers: a lowest strength, or a highest load, that no plausible family explains."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from bayesrel.checks.check import Check
from bayesrel.checks.idle_effects import with_and_without_null_effects
from bayesrel.errors import InputError
from bayesrel.families.base import Distribution, Values
from bayesrel.model import StressStrength
from bayesrel.model.alternatives import Plausible
from bayesrel.model.residuals import as_plain_sample, refitted, residuals
from bayesrel.model.sides import Side
from bayesrel.model.variants import by_itself
from bayesrel.posterior.rough import rough_draws
from bayesrel.samples.given import GivenRows
from bayesrel.samples.sample import Sample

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

    Given the other values, the k lowest lie below the next one, x, and (F(the highest of them) / F(x))^k is uniform. So
    they are censored at x, and that ratio is averaged over the posterior that the rest give. For a location-scale
    family the average is an exact p-value, with no simulation, and the outliers cannot widen the fit that judges them.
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
    which = f"One {side.name} value ({listed}) lies" if gap.units == 1 else f"Some {side.name} values ({listed}) lie"
    others = "the rest, allowing for batches and conditions," if side.effects else "the rest"
    if gap.is_low:
        direction, kind, threshold = "below", "a weaker kind of part", ""
    else:
        direction, kind = "above", side.words("a harsher kind of load")
        threshold = side.words(", or fit only the highest loads (--above)")
    return (
        f"{which} further {direction} {others} than any plausible family explains. There may be {kind}, which the "
        "bound does not allow for.",
        "Find the cause. Correct or remove a value only if its test was faulty; otherwise choose a family "
        f"(--family) with such a tail{threshold}.",
    )
