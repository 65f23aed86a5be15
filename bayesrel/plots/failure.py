"""The figure of the two tails in which failure happens."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesrel.families.base import Distribution
from bayesrel.families.specified import FIXED
from bayesrel.model.residuals import in_service
from bayesrel.model.sides import Side
from bayesrel.model.structure import Stage
from bayesrel.plots.style import (
    colour,
    draw_band,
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
from bayesrel.signing.target import Target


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
