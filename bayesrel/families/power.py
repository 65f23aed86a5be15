"""Proportional hazards and proportional reversed hazards, the structure that gives R a closed form."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

import numpy as np

from bayesrel.numerics import Array, ops
from bayesrel.rows.probability_plot import ProbabilityPlot
from bayesrel.rows.totals import Totals
from bayesrel.rows.weighted import Rows


class Power(NamedTuple):
    """Declares that S, or F, is exp(-m * B(x)), where the multiplier m is one `parameter` raised to an `exponent`.

    `of` says which of the two it is. `log_baseline` returns log B(x). Both it and `exponent` are functions of the other
    parameters.
    """

    of: Literal["survival", "cdf"]
    parameter: str
    log_baseline: Callable[[Array, Mapping[str, Array]], Array]
    exponent: Callable[[Mapping[str, Array]], Array] = lambda p: 1.0

    @np.errstate(all="ignore")
    def totals(self, rows: Rows, known: Mapping[str, float]) -> Totals | None:
        """Return the sufficient statistics for the multiplier, or None if the censoring or truncation allows none."""
        of_survival = self.of == "survival"
        censoring = "censored" if of_survival else "left"
        if not set(rows.groups) <= {"failed", censoring}:
            return None
        groups = list(rows.groups.values())
        far_ends = (group.limit if of_survival else group.entry for group in groups)
        if any(end is not None and np.isfinite(end).any() for end in far_ends):
            return None
        log_baselines = np.concatenate([self.log_baseline(group.value, known) for group in groups], axis=-1)
        weights = np.concatenate([group.weight for group in groups], axis=-1)
        largest = log_baselines.max(axis=-1)
        exposure = np.vecdot(weights, np.exp(log_baselines - largest[..., None]))
        # Late entry (right truncation, for a power of F) only removes the exposure before the unit was observed.
        for group in groups:
            if (start := group.entry if of_survival else group.limit) is not None:
                skipped = np.exp(self.log_baseline(start, known) - largest[..., None])
                exposure = exposure - np.vecdot(group.weight, np.where(np.isfinite(start), skipped, 0))
        return Totals(rows.count("failed"), largest + np.log(exposure), self.exponent(known), rows.running(censoring))

    def rough_totals(self, plot: ProbabilityPlot, known: Mapping[str, float]) -> Totals:
        """Approximate the sufficient statistics from a probability plot, with the weight of one failure."""
        t = plot.t if self.of == "survival" else ops.flip(plot.t)
        log_exposure = np.average(self.log_baseline(plot.x, known) - t, weights=plot.weight)
        return Totals(1.0, log_exposure, self.exponent(known))
