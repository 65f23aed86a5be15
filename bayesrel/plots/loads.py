"""The figure of a load's return levels."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesrel.model.residuals import in_service
from bayesrel.model.sides import Side
from bayesrel.plots.checks import plotted
from bayesrel.plots.style import band, colour, log_axis, panels, value_label
from bayesrel.results.fit import Fit, require_fit
from bayesrel.results.return_levels import levels_at, measured_load, return_periods, robust_levels
from bayesrel.samples.period import Period
from bayesrel.text import percent

_SHORTEST = 1.1  # loads
_POINTS = 30
_YEAR = Period(1, "year")


def _observed(fit: Fit, side: Side) -> tuple[np.ndarray, np.ndarray]:
    """Return the measured loads, and the number of loads in which the record exceeds each once."""
    shown = in_service(side, {name: np.median(fit.draws[name]) for name in fit.model.parameters})
    values, t, _ = plotted(shown)
    counts = np.exp(np.exp(t))
    is_shown = (counts >= _SHORTEST) & (values != shown.rows.threshold)
    return values[is_shown], counts[is_shown]


def return_levels(fit: Fit) -> Any:
    """Plot the load that is exceeded once in each return period, with its upper bounds and the measured loads.

    Parameters
    ----------
    fit : Fit

    Returns
    -------
    matplotlib.figure.Figure
    """
    require_fit(fit)
    fit.require_same_formulas()
    model, level = fit.model, fit.settings["ci_prob"]
    side = measured_load(model)
    values, seen = _observed(fit, side)
    longest = max(*return_periods(model, None).values(), 2 * model.loads, *(2 * seen))
    counts = np.geomspace(min(seen, default=2.0), longest, _POINTS)
    per_load = side.data.blocks.period.seconds / _YEAR.seconds if side.data.blocks else 1.0
    x, levels = per_load * counts, levels_at(side, fit.draws, counts)

    figure, (axis,) = panels()
    band(axis, fit, x, levels, colour(side), f"{side.family.name}: median and {percent(level)} band")
    own = np.quantile(levels, level, axis=0)
    axis.plot(x, own, "--", color=colour(side), linewidth=1, label=f"its {percent(level)} upper bound")
    if not fit.extended:
        axis.plot(x, robust_levels(fit.rivals(level), own, counts), color="black", linewidth=1, label="robust bound")
    axis.plot(per_load * seen, values, "o", color="black", markersize=3, label="measured")
    if model.loads > 1:
        axis.axvline(per_load * model.loads, color="grey", linestyle=":", label="service life")
    log_axis(axis, x[0], x[-1])
    axis.set(
        xlabel=f"Return period ({'years' if side.data.blocks else model.words('loads')})",
        ylabel=value_label(fit, "Return level"),
    )
    axis.grid(alpha=0.2)
    axis.legend(frameon=False, loc="upper left")
    return figure
