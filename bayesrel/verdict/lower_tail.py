"""Fitting a strength to its lowest values alone, when those are more spread out than the rest would predict.

A weak group, or a failure mode that no column labels, shows as wide spacings at the low end of a Weibull plot. Each
spacing over its expected size is about exponential. The test statistic is a weighted sum of those normalised spacings
over their plain sum. The weights decay away from the low end, as the number of weak units is unknown. If the statistic
is significantly high, the robust bound also allows for a fit in which all but the lowest values are censored.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from bayesrel.data.given import GivenRows
from bayesrel.data.sample import Sample
from bayesrel.errors import InputError
from bayesrel.families import BUILT_IN
from bayesrel.families.base import Family, Values
from bayesrel.families.transformations import position
from bayesrel.model.alternatives import alone_under, plausible_for
from bayesrel.model.residuals import residuals
from bayesrel.model.sides import Side
from bayesrel.model.stress_strength import StressStrength
from bayesrel.numerics.probability_plot import Steps, kaplan_meier
from bayesrel.numerics.rows import Rows

_FALSE_ALARM = 0.05  # for Weibull data. Normal and lognormal data have narrower gaps at the low end
_FEWEST_FAILURES = 10  # with fewer failures there is no test
_FEWEST_FITTED = 5  # the least number of values that are fitted
_REACH = 0.5  # times sqrt(failures): the decay length of the weights, and the number of values that are fitted


def _p_value(steps: Steps, family: Family) -> float:
    """Return the p-value for the weighted share of the lowest spacings among all the normalised spacings."""
    hazard = np.cumsum(special.digamma(steps.at_risk + 1) - special.digamma(steps.at_risk + 1 - steps.failed))
    expected = 1 / ((steps.at_risk[1:] + 0.5) * hazard[:-1])  # the next gap in the log cumulative hazard
    sizes = np.diff(position(family, steps.value)) / expected
    gaps, decay = steps.failed.sum() - 1, 1 / (_REACH * np.sqrt(steps.failed.sum()))
    weights = np.exp(-decay * (np.cumsum(steps.failed)[:-1] - 1))
    share = weights @ sizes / sizes.sum()

    # Its distribution is nearly the beta that has its mean and variance. Gaps between ties count, and are 0.
    mean, mean_square = (np.expm1(-rate * gaps) / np.expm1(-rate) / gaps for rate in (decay, 2 * decay))
    variance = (mean_square - mean**2) / (gaps + 1)
    precision = mean * (1 - mean) / variance - 1
    return float(special.betaincc(mean * precision, (1 - mean) * precision, share))


def _censoring_point(rows: Rows, family: Family) -> float | None:
    """Return the value above which to censor, if the lowest spacings are significantly wide, and otherwise None."""
    if rows.failures < _FEWEST_FAILURES:
        return None
    steps = kaplan_meier(rows)
    if steps.value.size < 3 or not _p_value(steps, family) < _FALSE_ALARM:
        return None
    fitted = max(_FEWEST_FITTED, round(_REACH * np.sqrt(rows.failures)))
    last = np.searchsorted(np.cumsum(steps.failed), fitted)
    return float(steps.value[max(last, 1)])  # one value alone would show no spread


def _on_each_row(side: Side, values: Values, residual: float) -> np.ndarray:
    """Convert a residual back to a value on each row, given that row's batch and covariates."""
    if not side.effects:
        return np.full(side.given.value.size, residual)
    p, every_row = side.parameters(values), np.arange(side.given.value.size)
    latents = {name: value for effect in side.effects for name, value in effect.fitted(side.family, p).items()}
    percentile = side.unmoved(values).log_cumulative_hazard(residual)
    return side.by_row({**values, **latents}, every_row).at_log_cumulative_hazard(percentile)[0]


def _lowest_alone(model: StressStrength, side: Side, family: Family) -> tuple[Sample, dict[str, float]] | None:
    """Return the sample censored above its lowest values, and estimates at which to fix its effects; or None."""
    fitted, values, held = side, {}, {}
    if side.effects:  # they are fitted to all rows and then fixed, as a few failures could not determine them
        alone = alone_under(model, side, family)
        fitted, values = alone.structure.tested[0], alone.density.mode()
        of_effects = {own: name for own, name in fitted.free.items() if own not in family.parameters}
        held = {f"{side.name}_{own}": values[name] for own, name in of_effects.items() if name not in alone.priors}
    given, left_over = fitted.given, residuals(fitted, values)
    if (end := _censoring_point(left_over.merged(), family)) is None:
        return None
    is_higher = left_over.value > end
    value = np.where(is_higher, _on_each_row(fitted, values, end), given.value)
    status = np.where(is_higher, "censored", given.status)
    rows = GivenRows.of(value, status, given.weight, value, given.entry, given.limit, columns=given.columns)
    return replace(side.data.replicate_of(rows), is_distinct=side.data.is_distinct), held


@dataclass(frozen=True, eq=False)
class LowerTail:
    """An alternative fit for the robust bound: a `family`, censored `samples`, and effects `held` at estimates."""

    family: Family
    samples: Mapping[Side, Sample]
    held: Mapping[str, float]

    @classmethod
    def of(cls, model: StressStrength, slot: str) -> LowerTail | None:
        """Return the alternative if a strength's lowest spacings are too wide, and `plausible` names no families."""
        sides = [side for side in model.structure.strengths if side.sample and side.slot == slot and not side.modes]
        if not sides or plausible_for(model, slot):
            return None
        family = BUILT_IN["gumbel_min" if any(side.data.not_positive for side in sides) else "weibull"]
        samples: dict[Side, Sample] = {}
        held: dict[str, float] = {}
        for side in (side for side in sides if not side.rows.count("left", "interval")):
            with suppress(InputError):  # the family is then reported as one that could not be fitted
                if found := _lowest_alone(model, side, family):
                    samples[side] = found[0]
                    held |= found[1]
        return cls(family, samples, held) if samples else None

    @property
    def name(self) -> str:
        """The family, and what it is fitted to."""
        counts = "/".join(f"{sample.rows.failures:,.0f}" for sample in self.samples.values())
        return f"{self.family.name} (lowest {counts} values)"

    def _in_place_of(self, given: Any) -> Any:
        """Replace a `strength` argument's sample, or each in a tuple of them, by its censored version if it has one."""
        if isinstance(given, tuple):
            return tuple(map(self._in_place_of, given))
        same = (
            new for side, new in self.samples.items() if isinstance(given, Sample) and side.data.is_same_test(given)
        )
        return next(same, given)

    def applied(self, model: StressStrength) -> StressStrength:
        """Put the samples into a model that has the family. Earlier tests would outweigh them, and are left out."""
        names = {side.name for side in self.samples}
        priors = {name: prior for name, prior in model.priors.items() if name not in names}
        strength = self._in_place_of(model.strength)
        return model.replace(strength=strength, known={**model.known, **self.held}, priors=priors)
