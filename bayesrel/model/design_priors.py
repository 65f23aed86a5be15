"""Default priors for a side with batches or conditions."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayesrel.model.design import BATCH_SD, Design
from bayesrel.model.own_priors import FLAT_SHARE
from bayesrel.model.priors import Prior
from bayesrel.rows.probability_plot import Guess, ProbabilityPlot

_LARGEST_LOG = 100.0  # for a shift of log x, whose exponential must stay well within what a float holds


def batch_prior(design: Design) -> Prior:
    """Return Box and Tiao's prior, flat in the log spread of a batch's mean, over all that the data leave plausible.

    With d degrees of freedom the likelihood falls as spread^-d, so this leaves out about a part in e^9.
    """
    rough = design.rough
    error = rough.within / np.sqrt(np.bincount(design.batch, rough.information).mean())
    width = (np.log(max(rough.between / error, 1)) + 0.5 + 7 / max(design.batch_freedom, 1)) / FLAT_SHARE
    width = min(width, max(np.log(_LARGEST_LOG / error), 1)) if design.log else width
    return Prior("BoxTiao", (float(error), float(width)))


def _widest_between(design: Design) -> float:
    return float(batch_prior(design).ppf(FLAT_SHARE)) if design.batch_column else 0.0


def residual_plot(design: Design) -> ProbabilityPlot:
    """Return the probability plot of the rows, less their rough shifts."""
    shift = design.terms[:, 1:] @ design.rough.coefficients[1:] + design.rough.effects[design.batch]
    plot = ProbabilityPlot.of(design.adjusted(shift).merged())
    spent = design.spent if design.failures_span_conditions else int(design.rows.failures)
    return replace(plot, spent=spent, between=_widest_between(design))


def design_guesses(design: Design, plot: ProbabilityPlot) -> dict[str, Guess]:
    """Return roughly where the data put each slope, and the spread between batches."""
    rough, between = design.rough, design.rough.between if design.batch_column else 0.0
    combinations = design.contrasts(range(design.terms.shape[1]))[1]
    per_spread = np.linalg.norm(combinations, axis=1) * np.sqrt(rough.information.sum())  # as from a single unit
    guesses = {}
    for column, name in enumerate(design.slopes, 1):
        centre = float(rough.coefficients[column])
        guesses[name] = Guess(centre, float(5 * np.hypot(rough.within, between) * per_spread[column]))
        if plot.speaks_for_itself:
            reach = 4 * (rough.within * np.exp(plot.log_excess) + plot.between) * per_spread[column]
            reach = min(reach, _LARGEST_LOG / np.abs(design.terms[:, column]).max()) if design.log else reach
            guesses[name] = guesses[name]._replace(span=(centre - reach, centre + reach))
    return guesses | ({BATCH_SD: Guess(float(np.log(between)), 1.5)} if design.batch_column else {})
