"""Figures that check a fit: against the data, and for convergence."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import arviz as az
import numpy as np
import xarray as xr
from scipy import optimize

from bayesrel.data.cells.entries import as_text, is_empty
from bayesrel.data.pooled import has_records
from bayesrel.errors import NotApplicableError
from bayesrel.families.transformations import position
from bayesrel.model.residuals import in_service, moved_to_service
from bayesrel.model.sides import Side
from bayesrel.numerics import ops
from bayesrel.numerics.probability_plot import kaplan_meier, turnbull
from bayesrel.plots.style import (
    COLOURS,
    MARKERS,
    Scale,
    arviz_plot,
    colour,
    draw_band,
    escaped,
    figure_of,
    log_axis,
    panels,
    posterior_medians,
    sampled_distribution,
    value_label,
)
from bayesrel.results.fit import Fit, state_of
from bayesrel.results.pointwise import MOST_ENTRIES
from bayesrel.results.state import FitState
from bayesrel.text import percent
from bayesrel.verdict.checks.data import column_kinds
from bayesrel.verdict.checks.suites import central_values

# Marking points by batch and by condition

_RANGES = 3  # the number of ranges into which a numeric column with many values is cut
_MOST_NAMED = len(MARKERS)  # groups in a legend


class Grouping(NamedTuple):
    """Rows grouped by a `column`. `groups` holds each row's index into the groups' `names`."""

    column: str
    names: list[str]
    groups: np.ndarray

    @classmethod
    def of(cls, column: str, entries: np.ndarray, is_batch: bool) -> Grouping:
        """Group rows by their entries or, for a condition with many values, by ranges of them."""
        distinct, index = np.unique(entries, return_inverse=True)
        if is_batch or entries.dtype.kind == "U" or distinct.size <= _MOST_NAMED:
            return cls(column, [as_text(entry) for entry in distinct.tolist()], index)
        ranges = np.array_split(distinct, _RANGES)
        index = np.searchsorted([each[-1] for each in ranges], entries)
        return cls(column, [f"{each[0]:.4g} to {each[-1]:.4g}" for each in ranges], index)

    def legend(self, axis: Any, styles: Sequence[dict[str, Any]]) -> None:
        """Add each group to the legend in its style, or just count the groups if there are many."""
        entries = [f"{self.column} {name}" for name in self.names]
        entries = entries if len(entries) <= _MOST_NAMED else [f"{self.column}: {len(entries)} groups"]
        for entry, style in zip(entries, styles, strict=False):
            axis.plot([], [], linestyle="none", markersize=4, label=escaped(entry), **style)


def groupings(side: Side, rows: np.ndarray) -> list[Grouping]:
    """Group some of a side's rows by up to two columns, batches first, whether or not the model uses them."""
    kinds, columns = {**column_kinds(side), **side.roles}, side.given.columns
    names = [name for name in kinds if kinds[name] in ("batch", "covariate", "condition") and name in columns]
    names.sort(key=lambda name: (kinds[name] != "batch", name not in side.roles))
    filled = (name for name in names if not is_empty(columns[name]).any())
    return [Grouping.of(name, columns[name][rows], kinds[name] == "batch") for name in filled][:2]


def draw_marked(axis: Any, x: np.ndarray, y: np.ndarray, by: Sequence[Grouping]) -> None:
    """Draw points with a colour for each group of the first grouping, and a marker for each of the last."""
    first, last = by[0], by[-1]
    colours = [COLOURS[i % len(COLOURS)] for i in range(len(first.names))]
    markers = [MARKERS[i % len(MARKERS)] for i in range(len(last.names))]
    for i, marker in enumerate(markers):
        own = last.groups == i
        axis.scatter(x[own], y[own], 18, np.take(colours, first.groups[own]), marker=marker, linewidths=0, zorder=3)
    if first is last:
        first.legend(
            axis, [{"color": colour, "marker": marker} for colour, marker in zip(colours, markers, strict=True)]
        )
        return
    first.legend(axis, [{"color": colour, "marker": "o"} for colour in colours])
    last.legend(axis, [{"color": "black", "marker": marker, "fillstyle": "none"} for marker in markers])


# The fit against the data

_TICKS = (0.5, 0.1, 0.9, 0.01, 0.99, 1e-3, 0.999, 1e-4, 0.9999, 1e-5, 1e-6, 0.3, 0.7, 0.03)  # in order of preference
_MOST_MARKED = 5000  # points
_LOG_HAZARDS = np.linspace(-30, 4, 681)

type _Paper = Callable[[np.ndarray], np.ndarray]
"""Probability paper: maps log cumulative hazards to the y axis."""


def _sides_in_service(state: FitState) -> list[Side]:
    """Return the tested sides, each with its data moved along the fitted trend to the conditions in service."""
    medians = posterior_medians(state)
    return [in_service(side, medians) for side in state.model.structure.sampled]


def _x_label(state: FitState, side: Side) -> str:
    moved = state.model.structure.side(side.name).conditions
    return value_label(state, side.name) + (", moved to the conditions in service" if moved else "")


def _band_label(state: FitState, side: Side) -> str:
    return f"{side.family.name}, {percent(state.level)} band"


def _survival_label(side: Side) -> str:
    return side.words("Share of loads above") if side.role == "stress" else "Fraction surviving"


def _x_grid(side: Side, log: bool = False) -> np.ndarray:
    """Return values that cover a sample, with a margin."""
    value, _, _, upper = side.rows.columns()
    low, high = np.log([value.min(), upper.max()]) if log else (value.min(), upper.max())
    margin = 0.1 * (high - low) or 0.1 * abs(high) or 1.0
    x = np.linspace(low - margin, high + margin, 200)
    if log:
        return np.exp(x)
    return x[x > 0] if side.family.positive else x


@np.errstate(all="ignore")
def _log_survival(state: FitState, side: Side, x: np.ndarray) -> np.ndarray:
    """Return the log survival function at some posterior draws, conditional on any truncation."""
    distribution = sampled_distribution(state, side)
    if not side.rows.truncated:
        return distribution.logsf(x)
    entry, limit = side.rows.windows()
    beyond, start, end = (
        distribution.sf(at) for at in (np.clip(x, entry.min(), limit.max()), entry.min(), limit.max())
    )
    return np.log((beyond - end) / (start - end))


def _nonparametric_survival(side: Side) -> tuple[np.ndarray, np.ndarray, str]:
    """Return a nonparametric estimate of survival: the values at which it drops, its levels, and its name."""
    if side.rows.count("left", "interval") and not side.rows.truncated:
        return *turnbull(side.rows), "Turnbull"
    if has_records(side.data.scheme):
        return side.plot.x, np.exp(-np.exp(side.plot.t)), "Nelson-Aalen"
    steps = kaplan_meier(side.rows)
    return steps.value, steps.survival, "Kaplan-Meier, given truncation" if side.rows.truncated else "Kaplan-Meier"


def _shares_failed(side: Side) -> tuple[np.ndarray, np.ndarray]:
    """Return a pass-or-fail test's values, and the isotonic estimate of the share that fails at each."""
    value, status, count, _ = side.rows.columns()
    levels, index = np.unique(value, return_inverse=True)
    tested, failed = np.bincount(index, count), np.bincount(index, count * (status == "left"))
    return levels, optimize.isotonic_regression(failed / tested, weights=tested).x


def _draw_empirical_survival(axis: Any, side: Side, start: float) -> None:
    if side.rows.pass_fail:
        values, shares = _shares_failed(side)
        axis.plot(values, 1 - shares, "o", color="black", markersize=4, label="share that passed")
        return
    drops, surviving, label = _nonparametric_survival(side)
    x, levels = [start, *drops, side.data.range[1]], np.append(1.0, surviving)
    axis.step(x, [*levels, levels[-1]], where="post", color="black", linewidth=1, label=label)
    if censored := side.rows.groups.get("censored"):
        axis.plot(censored.value, levels[np.searchsorted(drops, censored.value, "right")], "k|", label="censored")


def plotting_positions(side: Side) -> tuple[np.ndarray, np.ndarray, str]:
    """Return the values and log cumulative hazards of a probability plot's points, and their label."""
    if side.rows.pass_fail:
        values, shares, label = *_shares_failed(side), "share that failed"
    elif side.rows.count("left", "interval"):
        values, surviving, label = _nonparametric_survival(side)
        exact = np.isin(values, side.rows.groups["failed"].value) if "failed" in side.rows.groups else False
        shares = 1 - surviving + exact * np.diff(surviving, prepend=1) / 2  # an exact failure is halfway up its step
    else:
        return side.plot.x, side.plot.t, _nonparametric_survival(side)[2]
    on_paper = (shares > 1e-9) & (shares < 1 - 1e-9)
    return values[on_paper], ops.log_hazard_at(shares[on_paper]), label


def survival(fit: Fit) -> Any:
    """Plot each sample's Kaplan-Meier curve against the posterior band of its survival function.

    Turnbull's estimate is used instead under left or interval censoring, and Nelson-Aalen's for record values.

    Parameters
    ----------
    fit : Fit

    Returns
    -------
    matplotlib.figure.Figure
    """
    state = state_of(fit)
    figure, axes = panels(len(state.model.structure.sampled))
    for axis, side in zip(axes, _sides_in_service(state), strict=True):
        x = _x_grid(side)
        draw_band(axis, state, x, np.exp(_log_survival(state, side, x)), colour(side), _band_label(state, side))
        _draw_empirical_survival(axis, side, x[0])
        axis.set(xlabel=_x_label(state, side), ylabel=_survival_label(side))
        axis.legend(frameon=False)
    return figure


def _paper(state: FitState, side: Side) -> _Paper:
    """Return the probability paper on which the fitted distribution is a straight line."""
    distribution = state.model.structure.side(side.name).typical.distribution(central_values(state.model, state.draws))
    with np.errstate(all="ignore"):
        ordinates = position(side.family, distribution.at_log_cumulative_hazard(_LOG_HAZARDS))
    finite = np.isfinite(ordinates)
    return lambda t: np.interp(t, _LOG_HAZARDS[finite], ordinates[finite])


def _set_probability_ticks(axis: Any, paper: _Paper, low: float, high: float) -> None:
    """Limit the y axis to two log cumulative hazards, and label it with as many probabilities as fit."""
    bottom, top = paper(np.array([low, high]))
    marks: dict[float, str] = {}
    for share in _TICKS:
        y = float(paper(ops.log_hazard_at(share)))
        if bottom <= y <= top and all(abs(y - other) > 0.06 * (top - bottom) for other in marks):
            marks[y] = percent(share)
    axis.set_yticks(list(marks), list(marks.values()))
    axis.set_ylim(bottom, top)


def _curves_on_paper(state: FitState, side: Side, x: np.ndarray, paper: _Paper) -> np.ndarray:
    return paper(np.log(np.maximum(-_log_survival(state, side, x), 1e-30)))


def _draw_on_paper(axis: Any, state: FitState, side: Side, x: np.ndarray, paper: _Paper) -> np.ndarray:
    """Draw a sample's points and its posterior band, and return the points' log cumulative hazards."""
    values, t, label = plotting_positions(side)
    draw_band(axis, state, x, _curves_on_paper(state, side, x, paper), colour(side), _band_label(state, side))
    as_tested = state.model.structure.side(side.name)
    failed = as_tested.given.status == "failed"
    is_exact = side.rows.failures and not side.rows.count("left", "interval")
    if is_exact and failed.sum() <= _MOST_MARKED and (by := groupings(as_tested, failed)):
        moved = moved_to_service(as_tested, posterior_medians(state)).value[failed]
        draw_marked(axis, moved, paper(np.interp(moved, values, t)), by)
    elif side.rows.failures:
        axis.plot(values, paper(t), "o", color="black", markersize=3, label=label)
    return t


def _draw_modes(axis: Any, state: FitState, side: Side, x: np.ndarray, paper: _Paper) -> np.ndarray:
    """Draw each failure mode's points and band, and their combined curve. Return the points' log cumulative hazards."""
    assert side.labels
    hazards = [plotting_positions(side)[1]]
    for i, (name, mode) in enumerate(zip(side.labels.names, side.modes, strict=True)):
        values, t, _ = plotting_positions(mode)
        shade = COLOURS[i % len(COLOURS)]
        draw_band(axis, state, x, _curves_on_paper(state, mode, x, paper), shade, f"{name} ({mode.family.name})")
        axis.plot(values, paper(t), MARKERS[i % len(MARKERS)], color=shade, markersize=4)
        hazards.append(t)
    median = np.median(np.atleast_2d(_curves_on_paper(state, side, x, paper)), axis=0)
    axis.plot(x, median, "k--", linewidth=1, label="any mode")
    return np.concatenate(hazards)


def probability(fit: Fit) -> Any:
    """Plot each sample and its fitted CDF on its own family's probability paper, on which a good fit is straight.

    Each failure mode has its own points and band, on the first one's paper. Points are marked by batch and condition.

    Parameters
    ----------
    fit : Fit

    Returns
    -------
    matplotlib.figure.Figure
    """
    state = state_of(fit)
    figure, axes = panels(len(state.model.structure.sampled))
    for axis, side in zip(axes, _sides_in_service(state), strict=True):
        family = side.members[0].family
        x, paper = _x_grid(side, log=family.positive), _paper(state, side.members[0])
        t = _draw_modes(axis, state, side, x, paper) if side.modes else _draw_on_paper(axis, state, side, x, paper)
        low, high = (t.min() - 1.2, min(t.max() + 0.45, 3)) if t.size else (-4, 2)
        _set_probability_ticks(axis, paper, low, high)
        axis.set(
            xlabel=_x_label(state, side),
            ylabel=side.words("Share of loads below") if side.role == "stress" else "Fraction failed",
        )
        axis.set_title(escaped(f"On {family.name} paper"), fontsize="medium")
        if family.positive:
            log_axis(axis, x[0], x[-1])
        axis.grid(alpha=0.25)
        axis.legend(frameon=False, fontsize="small")
    return figure


def predictive(fit: Fit, draws: int = 60) -> Any:
    """Plot each Kaplan-Meier curve among the curves of uncensored samples drawn from the posterior.

    Parameters
    ----------
    fit : Fit
        With no left-censored, interval-censored or truncated rows, and at most 5,000 units a side.
    draws : int

    Returns
    -------
    matplotlib.figure.Figure
    """
    state = state_of(fit)
    groups: dict[str, dict[str, Any]] = {"posterior_predictive": {}, "observed_data": {}, "constant_data": {}}
    sides = _sides_in_service(state)
    for side in sides:
        value, status, count, _ = side.rows.columns()
        if side.rows.count("left", "interval") or side.rows.truncated or count.sum() > MOST_ENTRIES:
            raise NotApplicableError(
                f"This plot takes up to {MOST_ENTRIES:,} failed or right-censored units a side, none truncated. "
                "Use plots.survival instead."
            )
        unit, count = f"{side.name}_unit", count.astype(int)
        groups["observed_data"][side.name] = unit, np.repeat(value, count)
        groups["constant_data"][side.name] = unit, np.repeat(status == "failed", count).astype(int)
        simulated = sampled_distribution(state, side, draws).rvs((1, draws, count.sum()), 0)
        groups["posterior_predictive"][side.name] = ("chain", "draw", unit), simulated
    tree = xr.DataTree.from_dict({name: xr.Dataset(group) for name, group in groups.items()})
    visuals = {
        "predictive": {"color": COLOURS[0], "alpha": 0.2},
        "observed_km": {"color": "black", "linestyle": "-"},
        "title": False,
    }
    collection = arviz_plot(az.plot_ppc_censored, tree, num_samples=draws, extrapolation_factor=None, visuals=visuals)
    figure = figure_of(collection, (9.0, 3.6))
    for axis, side in zip(figure.axes, sides, strict=False):
        for line in axis.lines:  # ArviZ draws each drop one value early
            line.set_drawstyle("steps-post")
        axis.set(xlabel=_x_label(state, side), ylabel=_survival_label(side), xlim=_x_grid(side)[[0, -1]])
    figure.suptitle("Kaplan-Meier (black) among posterior predictive samples", fontsize="medium")
    return figure


# Convergence


def _plot_chains(state: FitState, plot: Any, ylabel: str, **options: Any) -> Any:
    scale = Scale.for_reliability([state])
    draws = {f"log10 {scale.label.lower()}" if scale.log else "R": scale.draws(state)}
    draws |= {name: state.draws[name] for name in state.model.parameters}
    groups = {"posterior": draws, "sample_stats": {"diverging": state.posterior.stats["diverging"]}}
    figure = figure_of(
        arviz_plot(plot, az.from_dict(groups), col_wrap=3, **options), (10.0, 2.3 * ((len(draws) + 2) // 3))
    )
    for axis in figure.axes:
        axis.tick_params(labelbottom=True)
    figure.supylabel(ylabel, fontsize="medium")
    return figure


def trace(fit: Fit) -> Any:
    """Plot each chain's draws in order, with divergences marked. Chains that have converged look alike.

    Parameters
    ----------
    fit : Fit

    Returns
    -------
    matplotlib.figure.Figure
    """
    return _plot_chains(state_of(fit), az.plot_trace, "Value", visuals={"trace": {"alpha": 0.5, "linewidth": 0.5}})


def rank(fit: Fit) -> Any:
    """Plot how each chain's ranks depart from uniform, with ArviZ's test of that.

    Parameters
    ----------
    fit : Fit

    Returns
    -------
    matplotlib.figure.Figure
    """
    return _plot_chains(state_of(fit), az.plot_rank, "Rank ECDF minus uniform")
