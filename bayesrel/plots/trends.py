"""Figures along a covariate: the data with their fitted trend, as in an S-N or Arrhenius diagram; and R."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesrel.data.cells.entries import as_text
from bayesrel.data.given import GivenRows
from bayesrel.families.known import FIXED
from bayesrel.model.effects.covariates import Condition
from bayesrel.model.effects.formulas import ARRHENIUS
from bayesrel.model.sides import Side
from bayesrel.model.variants import covariate_named
from bayesrel.plots.style import (
    COLOURS,
    escaped,
    log_axis,
    panels,
    posterior_medians,
    value_label,
)
from bayesrel.results.fit import Fit, state_of
from bayesrel.results.state import FitState
from bayesrel.results.tables import check_percentile
from bayesrel.text import percent

# The data and their trend

_POINTS = 20
_DRAWS, _TOLERANCE = 1000, 1e-3  # for the bound, which is an integral if there are batches
_MOST_COUNTED = 40  # markers of several run-outs
_MOST_LINES = 6  # tested combinations of the other conditions that each get a median line
_MOST_ROWS = 5000  # beyond this, evenly spaced ones are drawn
_STYLES = {
    "failed": ("o", "failed"),
    "censored": ("^", "run-out"),
    "left": ("v", "failed by this value"),
    "interval": ("|", "failed in this interval"),
}


def _side_with(state: FitState, column: str) -> Side:
    return next(side for side in state.model.structure.tested if column in side.conditions)


def _covariate_grid(side: Side, covariate: Condition) -> Any:
    """Return a category's levels, or values over the tested range and the service."""
    if covariate.levels:
        return list(covariate.levels)
    effect = next(each for each in side.linear_effects if covariate.column in each.at)
    ends = [end for end in (*covariate.tested, *effect.reach(covariate.column)) if covariate.allows(end)]
    spaced = np.geomspace if covariate.function == "log" else np.linspace
    return spaced(min(ends), max(ends), _POINTS).tolist()


def _marker_style(status: str, shade: str) -> dict[str, Any]:
    if status == "failed":
        return {"color": shade, "markersize": 4, "zorder": 3}
    return {"color": shade, "markersize": 8, "markerfacecolor": "white", "zorder": 4}


def _draw_units(axis: Any, given: GivenRows, x: np.ndarray, shade: str) -> None:
    """Draw failures as dots, censored units as open arrows toward their true values, and intervals as bars."""
    shown = np.arange(0, x.size, 1 + x.size // _MOST_ROWS)
    x, given = x[shown], given.take(shown)
    for status, (marker, _) in _STYLES.items():
        rows = given.status == status
        if status == "interval":
            axis.vlines(x[rows], given.value[rows], given.upper[rows], color=shade, linewidth=1.5, alpha=0.6)
        else:
            axis.plot(x[rows], given.value[rows], marker, **_marker_style(status, shade))


def _count_run_outs(axis: Any, given: GivenRows, x: np.ndarray) -> None:
    """Write the number of run-outs beside each marker that stands for several."""
    counts: Counter[tuple[Any, float]] = Counter()
    for row in np.flatnonzero(given.status == "censored"):
        counts[x[row], given.value[row]] += int(given.weight[row])
    for place, count in counts.most_common(_MOST_COUNTED):
        if count > 1:
            axis.annotate(f"×{count:,}", place, xytext=(6, 3), textcoords="offset points", fontsize="small")


def _scale_covariate_axis(axis: Any, covariate: Condition, grid: Any) -> None:
    """Give the x axis the scale on which the covariate's trend is straight."""
    if covariate.levels:
        axis.margins(x=0.15)
    elif covariate.function == "log":
        log_axis(axis, grid[0], grid[-1])
    elif covariate.function == ARRHENIUS:
        zero, quiet = covariate.edge, np.errstate(divide="ignore")  # Matplotlib also tries the scale at 0
        axis.set_xscale("function", functions=(quiet(lambda t: -1 / (t - zero)), quiet(lambda u: zero - 1 / u)))
    scale = ", on an Arrhenius scale" if covariate.function == ARRHENIUS else ""
    axis.set_xlabel(escaped(f"{covariate.column}{scale}"))


def _mark_service(axis: Any, side: Side, covariate: Condition) -> None:
    if covariate.levels:
        return
    axis.axvline(side.typical_conditions[covariate.column], color="black", linestyle=":", label="in service")
    if varying := side.varying.get(covariate.column):
        axis.axvspan(*varying.ppf([0.05, 0.95]), color="grey", alpha=0.15, linewidth=0, label="90% of parts")


@np.errstate(all="ignore")
def trend(fit: Fit, covariate: str | None = None, percentile: float = 10) -> Any:
    """Plot the data against a covariate, as in an S-N or Arrhenius diagram, with the fitted median and a bound.

    The lines are for a specimen under the other conditions in service, and from a new batch if there are batches. If
    the tests had a few other conditions, each of those has its own colour and median.

    Parameters
    ----------
    fit : Fit
    covariate : str, optional
        By default the first.
    percentile : float
        The percentile whose one-sided lower bound is drawn, under the model's own family: 10 for B10. For a stress,
        the upper bound on the opposite percentile is drawn.

    Returns
    -------
    matplotlib.figure.Figure
    """
    state = state_of(fit)
    check_percentile(percentile)
    condition = covariate_named(state.model, covariate)
    column = condition.column
    side = _side_with(state, column)
    grid, draws = _covariate_grid(side, condition), state.resample(np.random.default_rng(0), _DRAWS)
    medians = posterior_medians(state)

    def places(entries: Any) -> np.ndarray:
        return np.array([escaped(as_text(entry)) for entry in entries] if condition.levels else entries)

    def quantiles(values: Any, share: float, others: Mapping[str, Any]) -> np.ndarray:
        distributions = (side.under({**others, column: each}).distribution(values) for each in grid)
        return np.array([each.with_tolerance(_TOLERANCE).ppf(share) for each in distributions])

    figure, (axis,) = panels()
    line = {"linestyle": "none", "marker": "_", "markersize": 30} if condition.levels else {}
    is_load = side.role == "stress"
    share, tail = (1 - percentile / 100, state.level) if is_load else (percentile / 100, 1 - state.level)
    bound = f"{percent(state.level)} {'upper' if is_load else 'lower'} bound on B{100 * share:g}"
    others = [name for name in side.conditions if name != column]
    where = ", as in service" if others else ""
    axis.plot(places(grid), quantiles(medians, 0.5, {}), color=COLOURS[0], label=f"median{where}", **line)
    bounds = np.quantile(quantiles(draws, share, {}), tail, axis=1)
    axis.plot(places(grid), bounds, color=COLOURS[1], label=f"{bound}{where}", **{"linestyle": "--"} | line)

    x, groups = places(side.given.columns[column].tolist()), side.rows_by(others)
    if len(groups) > _MOST_LINES:
        groups = {}
    if not groups:
        _draw_units(axis, side.given, x, "black")
    for shade, (entries, rows) in zip(COLOURS[2:], groups.items(), strict=False):
        tested = dict(zip(others, entries, strict=True))
        _draw_units(axis, side.given.take(rows), x[rows], shade)
        label = escaped(", ".join(f"{name} {as_text(entry)}" for name, entry in tested.items()))
        axis.plot(places(grid), quantiles(medians, 0.5, tested), color=shade, linewidth=0.8, label=label, **line)
    _count_run_outs(axis, side.given, x)
    for status, (marker, label) in _STYLES.items():
        if side.rows.count(status):
            axis.plot([], [], marker, label=label, **_marker_style(status, "black"))

    _mark_service(axis, side, condition)
    opposed = state.model.structure.stresses[0]
    if not is_load and opposed.family is FIXED:
        axis.axhline(opposed.known["value"], color="grey", linewidth=1, label=side.words("load"))
    _scale_covariate_axis(axis, condition, grid)
    headers = side.data.headers
    axis.set_ylabel(escaped(headers[0]) if headers and not side.data.unit else value_label(state, side.name))
    if side.family.positive and axis.dataLim.y1 > 5 * axis.dataLim.y0:
        axis.set_yscale("log")
    axis.grid(alpha=0.2)
    axis.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    return figure


# R along a covariate


def along(fit: Fit, covariate: str | None = None, values: Any = None) -> Any:
    """Plot R, or the failure probability where that gets small, with its bound along a covariate.

    Parameters
    ----------
    fit : Fit
    covariate, values
        As for `Fit.along`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    return plot_along_table(state_of(fit), covariate, fit.along(covariate, values))


def plot_along_table(state: FitState, name: str | None, table: Any) -> Any:
    """Plot a table that `Fit.along` gave for the covariate of this name."""
    covariate = covariate_named(state.model, name)
    is_small = table["upper_bound"].min() < 0.01
    if is_small:
        median, bound = table["failure_probability"].to_numpy(), table["upper_bound"].to_numpy()
        ylabel, which, marker = "Failure probability", "upper", "v"
    else:
        median, bound = table["R"].to_numpy(), table["lower_bound"].to_numpy()
        ylabel, which, marker = "R", "lower", "^"
    if covariate.levels:
        x, line = [escaped(as_text(entry)) for entry in table.index], "none"
    else:
        x, line = table.index.to_numpy(), "-"

    figure, (axis,) = panels()
    axis.plot(x, median, "o", linestyle=line, color=COLOURS[0], markersize=4, label="median")
    label = f"{percent(state.level)} {which} bound"
    axis.plot(x, bound, marker, linestyle=line, color=COLOURS[1], markersize=5, label=label)
    if covariate.levels:
        axis.margins(x=0.15)
    else:
        axis.axvspan(*covariate.tested, color="grey", alpha=0.12, linewidth=0, label="tested range")
        axis.axvline(
            state.model.structure.typical_conditions[covariate.column],
            color="black",
            linestyle=":",
            label="in service",
        )
    axis.set(xlabel=escaped(covariate.column), ylabel=ylabel)
    if covariate.function == "log":
        log_axis(axis, table.index.min(), table.index.max())
    if is_small:
        axis.set(yscale="log", ylim=(max(median.min() / 3, bound.min() * 1e-6), min(bound.max() * 3, 1.5)))
    axis.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return figure
