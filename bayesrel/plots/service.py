"""Figures of a part in service: the tails where it fails, return levels and batch effects."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesrel.data.period import Period
from bayesrel.families.base import Distribution
from bayesrel.families.known import FIXED
from bayesrel.model.effects.batches import BATCH_SD
from bayesrel.model.residuals import in_service
from bayesrel.model.sides import Side
from bayesrel.model.structure import Stage
from bayesrel.plots.checks import plotting_positions
from bayesrel.plots.style import (
    SIZE,
    colour,
    draw_band,
    draw_intervals,
    escaped,
    in_service_label,
    log_axis,
    panels,
    posterior_medians,
    service_distributions,
    value_label,
)
from bayesrel.results.fit import Fit, state_of
from bayesrel.results.state import FitState
from bayesrel.results.tables import levels_at, measured_load, return_periods, robust_levels
from bayesrel.text import percent
from bayesrel.verdict.target import Target

# Tails


def _lowest_probability(state: FitState, goal: Target | None) -> float:
    """Return the least probability to show: well below the answer and the target."""
    median = float(np.median(state.draws["failure_probability"]))
    return max(min(median, goal.failure if goal else 1.0, 0.1) / 100, 1e-30)


def _tail_grid(strength: Distribution, stress: Distribution, ranges: list[tuple[float, float]]) -> np.ndarray:
    """Return values that span both distributions and the data."""
    ends = [
        *(np.median(distribution.ppf(share)) for distribution in (strength, stress) for share in (0.05, 0.95)),
        *np.ravel(ranges),
    ]
    low, high = min(ends), max(ends)
    if low > 0 and high > 30 * low:
        return np.geomspace(low / 1.3, high * 1.3, 400)
    return np.linspace(low - 0.05 * (high - low), high + 0.05 * (high - low), 400)


def _draw_tail(axis: Any, state: FitState, side: Side, distribution: Distribution, x: np.ndarray) -> None:
    if distribution.family is FIXED:
        axis.axvline(distribution.parameters["value"], color=colour(side), label=side.words(f"{side.role} (fixed)"))
        return
    chance, word = (distribution.cdf(x), "below") if side.role == "strength" else (distribution.sf(x), "above")
    label = f"{side.words(side.role)} {word} this value{in_service_label(state, side)}"
    draw_band(axis, state, x, np.maximum(chance, 1e-300), colour(side), label)


def _stage_title(stage: Stage) -> str:
    share = f"{stage.service.scale:g} times " if stage.service.scale != 1 else ""
    return f"{stage.name} against {share}{stage.stress.name}"


def _data_ranges(state: FitState, stage: Stage) -> dict[Side, Any]:
    """Return the range of each of a stage's samples, moved to the conditions and the load factor in service."""
    medians = posterior_medians(state)
    ranges = {side: in_service(side, medians).data.range for side in stage.sides if side.sample}
    if stage.stress in ranges:
        ranges[stage.stress] = tuple(np.multiply(ranges[stage.stress], stage.service.median_multiple))
    return ranges


def _draw_data_range(axis: Any, side: Side, ends: tuple[float, float]) -> None:
    """Draw a sample's range as a bar above the panel, with a dotted line where its tail is extrapolated from."""
    y, edge = (1.075, ends[0]) if side.role == "strength" else (1.03, ends[1])
    style = {"color": colour(side), "linewidth": 5, "solid_capstyle": "butt", "marker": "|", "clip_on": False}
    label = side.words(f"range of the {side.role} data")
    axis.plot(ends, [y, y], transform=axis.get_xaxis_transform(), label=label, **style)
    axis.axvline(edge, color=colour(side), linewidth=0.7, linestyle=":")


def _draw_tails(axis: Any, state: FitState, stage: Stage, goal: Target | None) -> None:
    """Draw one stage's panel."""
    strength, stress = service_distributions(state, stage)
    ranges = _data_ranges(state, stage)
    x = _tail_grid(strength, stress, list(ranges.values()))
    for side, distribution in zip(stage.sides, (strength, stress), strict=True):
        _draw_tail(axis, state, side, distribution, x)
    for side, ends in ranges.items():
        _draw_data_range(axis, side, ends)
    if goal:
        axis.axhline(goal.failure, color="black", linestyle="--", linewidth=1, label=f"target, {goal.failure:.3g}")
    axis.set(xlabel=value_label(state), ylabel="Probability", yscale="log", ylim=(_lowest_probability(state, goal), 1))
    is_geometric = x[1] - x[0] < (x[-1] - x[-2]) / 2
    if is_geometric:
        log_axis(axis, x[0], x[-1])
    axis.set_xlim(x[0], x[-1])
    axis.grid(alpha=0.2)


def tails(fit: Fit, target: float | None = None, *, max_failure: float | None = None) -> Any:
    """Plot the lower tail of the strength and the upper tail of the load, which meet where failure happens.

    Parameters
    ----------
    fit : Fit
    target, max_failure : float, optional
        A least R or a greatest failure probability to mark.

    Returns
    -------
    matplotlib.figure.Figure
    """
    state = state_of(fit)
    goal = Target.of(target, max_failure)
    figure, axes = panels(len(state.model.structure.stages))
    for axis, stage in zip(axes, state.model.structure.stages, strict=True):
        _draw_tails(axis, state, stage, goal)
        if len(axes) > 1:
            axis.set_title(escaped(_stage_title(stage)), fontsize="medium", pad=22)
    width, height = figure.get_size_inches()
    figure.set_size_inches(width, height + 0.7)
    handles = {label: each for axis in axes for each, label in zip(*axis.get_legend_handles_labels(), strict=True)}
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=2, frameon=False)
    return figure


# Return levels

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


# Batch effects

_MOST_BATCHES = 40


def batches(fit: Fit) -> Any:
    """Plot each tested batch's effect, followed by the predicted effect of a new batch.

    If a side has more than 40 batches, 40 are shown, at evenly spaced ranks.

    Parameters
    ----------
    fit : Fit

    Returns
    -------
    matplotlib.figure.Figure
    """
    state = state_of(fit)
    total = len(fit.batches())
    rng = np.random.default_rng(0)
    shown: dict[str, np.ndarray] = {}
    for side in state.model.structure.batched:
        effects = state.draws[side.latents[0].name]
        prefix = f"{side.name} " if len(state.model.structure.batched) > 1 else ""
        chosen = np.arange(len(side.batches))
        if chosen.size > _MOST_BATCHES:
            chosen = np.argsort(effects.mean(axis=(0, 1)))[np.linspace(0, chosen[-1], _MOST_BATCHES).astype(int)]
        shown |= {f"{prefix}{side.batches[i]}": effects[..., i] for i in chosen}
        shown[f"a new {prefix}batch"] = side.parameters(state.draws)[BATCH_SD] * rng.normal(size=effects.shape[:2])
    figure, legend = draw_intervals(shown, state.level, (SIZE[0], 1.6 + 0.22 * len(shown)))
    axis, count = figure.axes[-1], len(shown) - len(state.model.structure.batched)
    axis.axvline(0, color="black", linestyle=":", linewidth=1)
    in_logs = {side.family.positive for side in state.model.structure.batched}
    axis.set_xlabel("Shift of the log value (0.01 is 1%)" if in_logs == {True} else value_label(state, "shift"))
    which = "Batch effects" if count == total else f"{count} of {total} batch effects"
    axis.set_title(f"{which}: {legend}", fontsize="medium")
    return figure
