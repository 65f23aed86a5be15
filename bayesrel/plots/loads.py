"""The figure of a load's return levels."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesrel.model.residuals import in_service
from bayesrel.model.sides import Side
from bayesrel.plots.checks import plotting_positions
from bayesrel.plots.style import colour, draw_band, log_axis, panels, posterior_medians, value_label
from bayesrel.results.fit import Fit, state_of
from bayesrel.results.return_levels import levels_at, measured_load, return_periods, robust_levels
from bayesrel.results.state import FitState
from bayesrel.samples.period import Period
from bayesrel.text import percent

_SHORTEST_PERIOD = 1.1  # loads
_POINTS = 30
_YEAR = Period(1, "year")


def _observed(state: FitState, side: Side) -> tuple[np.ndarray, np.ndarray]:
    """Return the measured loads, and the empirical return period of each as a number of loads."""
    shown = in_service(side, posterior_medians(state))
    values, t, _ = plotting_positions(shown)
    counts = np.exp(np.exp(t))
    is_shown = (counts >= _SHORTEST_PERIOD) & (values != shown.rows.threshold)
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
    state = state_of(fit)
    model, level = state.model, state.level
    side = measured_load(model)
    values, observed_periods = _observed(state, side)
    longest = max(*return_periods(model, None).values(), 2 * model.loads, *(2 * observed_periods))
    counts = np.geomspace(min(observed_periods, default=2.0), longest, _POINTS)
    per_load = side.data.blocks.period.seconds / _YEAR.seconds if side.data.blocks else 1.0
    x, levels = per_load * counts, levels_at(side, state.draws, counts)

    figure, (axis,) = panels()
    draw_band(axis, state, x, levels, colour(side), f"{side.family.name}: median and {percent(level)} band")
    own = np.quantile(levels, level, axis=0)
    axis.plot(x, own, "--", color=colour(side), linewidth=1, label=f"its {percent(level)} upper bound")
    if not state.extended:
        axis.plot(x, robust_levels(state.rivals(level), own, counts), color="black", linewidth=1, label="robust bound")
    axis.plot(per_load * observed_periods, values, "o", color="black", markersize=3, label="measured")
    if model.loads > 1:
        axis.axvline(per_load * model.loads, color="grey", linestyle=":", label="service life")
    log_axis(axis, x[0], x[-1])
    axis.set(
        xlabel=f"Return period ({'years' if side.data.blocks else model.structure.words('loads')})",
        ylabel=value_label(state, "Return level"),
    )
    axis.grid(alpha=0.2)
    axis.legend(frameon=False, loc="upper left")
    return figure
