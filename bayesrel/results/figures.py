"""Posterior summaries of one quantity."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesrel.posterior.nuts import convergence
from bayesrel.text import interval_label, percent

SUMMARY_COLUMNS = ("mean", "median", "sd", "lower", "upper", "lower_bound")


def interval_legend(level: float, kind: str) -> str:
    """Return the note that explains a table's intervals and bounds."""
    return f"lower, upper: {interval_label(level, kind)} interval. Bounds are one-sided, {percent(level)}."


@np.errstate(all="ignore")
def summarise_draws(draws: np.ndarray, level: float, kind: str) -> dict[str, Any]:
    """Return the mean, median, standard deviation, credible interval and one-sided lower bound of some draws."""
    x = np.ravel(draws)
    median, bound, lower, upper = np.quantile(x, [0.5, 1 - level, (1 - level) / 2, (1 + level) / 2])
    if kind == "hdi" and x.size > 1:
        lower, upper = convergence.arviz_arrays().hdi(x, level)
    largest = np.abs(x).max() or 1.0  # keeps the squares of huge draws from overflowing
    sd = (x / largest).std() * largest
    return dict(zip(SUMMARY_COLUMNS, (x.mean(), median, sd, lower, upper, bound), strict=True))
