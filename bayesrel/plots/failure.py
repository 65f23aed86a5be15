"""The figure of where failure happens."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesrel.families.base import Distribution
from bayesrel.families.specified import FIXED
from bayesrel.model.residuals import in_service
from bayesrel.model.sides import Side
from bayesrel.model.structure import Stage
from bayesrel.plots.style import band, colour, in_service_label, literal, log_axis, opposed, panels, value_label
from bayesrel.results.fit import Fit, require_fit
from bayesrel.signing.target import Target


def _floor(fit: Fit, goal: Target | None) -> float:
    """Return the least probability to show: well below the answer and the target."""
    median = float(np.median(fit.draws["failure_probability"]))
    return max(min(median, goal.failure if goal else 1.0, 0.1) / 100, 1e-30)


def _values(strength: Distribution, stress: Distribution, ranges: list[tuple[float, float]]) -> np.ndarray:
    """Return values that span both distributions and the data."""
    ends = [*(np.median(law.ppf(share)) for law in (strength, stress) for share in (0.05, 0.95)), *np.ravel(ranges)]
    low, high = min(ends), max(ends)
    if low > 0 and high > 30 * low:
        return np.geomspace(low / 1.3, high * 1.3, 400)
    return np.linspace(low - 0.05 * (high - low), high + 0.05 * (high - low), 400)


def _draw_tail(axis: Any, fit: Fit, side: Side, law: Distribution, x: np.ndarray) -> None:
    if law.family is FIXED:
        axis.axvline(law.parameters["value"], color=colour(side), label=side.words(f"{side.role} (fixed)"))
        return
    chance, word = (law.cdf(x), "below") if side.role == "strength" else (law.sf(x), "above")
    label = f"{side.words(side.role)} {word} this value{in_service_label(fit, side)}"
    band(axis, fit, x, np.maximum(chance, 1e-300), colour(side), label)


def _title(stage: Stage) -> str:
    share = f"{stage.service.scale:g} times " * (stage.service.scale != 1)
    return f"{stage.name} against {share}{stage.stress.name}"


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
    require_fit(fit)
    goal, (figure, axes) = Target.of(target, max_failure), panels(len(fit.model.stages))
    medians = fit.medians
    for axis, stage in zip(axes, fit.model.stages, strict=True):
        laws = opposed(fit, stage)
        ranges = {side: in_service(side, medians).data.range for side in stage.sides if side.sample}
        if stage.stress in ranges:
            ranges[stage.stress] = tuple(np.multiply(ranges[stage.stress], stage.service.median_multiple))
        x = _values(*laws, list(ranges.values()))
        for side, law in zip(stage.sides, laws, strict=True):
            _draw_tail(axis, fit, side, law, x)
        for side, ends in ranges.items():
            height = 1.075 if side.role == "strength" else 1.03
            style = {"color": colour(side), "linewidth": 5, "solid_capstyle": "butt", "marker": "|", "clip_on": False}
            label = side.words(f"range of the {side.role} data")
            axis.plot(ends, [height] * 2, transform=axis.get_xaxis_transform(), label=label, **style)
            axis.axvline(ends[side.role == "stress"], color=colour(side), linewidth=0.7, linestyle=":")
        if goal:
            axis.axhline(goal.failure, color="black", linestyle="--", linewidth=1, label=f"target, {goal.failure:.3g}")
        axis.set(xlabel=value_label(fit), ylabel="Probability", yscale="log", ylim=(_floor(fit, goal), 1))
        if x[1] - x[0] < (x[-1] - x[-2]) / 2:
            log_axis(axis, x[0], x[-1])
        axis.set_xlim(x[0], x[-1])
        if len(axes) > 1:
            axis.set_title(literal(_title(stage)), fontsize="medium", pad=22)
        axis.grid(alpha=0.2)
    width, height = figure.get_size_inches()
    figure.set_size_inches(width, height + 0.7)
    handles = {label: each for axis in axes for each, label in zip(*axis.get_legend_handles_labels(), strict=True)}
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=2, frameon=False)
    return figure
