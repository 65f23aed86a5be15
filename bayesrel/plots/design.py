"""Figures of a fit's batches, and of R along a covariate."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesrel.cells.entries import as_text
from bayesrel.effects.batches import BATCH_SD
from bayesrel.model.conditions import covariate_named
from bayesrel.plots.style import COLOURS, SIZE, draw_intervals, escaped, log_axis, panels, value_label
from bayesrel.results.fit import Fit, state_of
from bayesrel.results.state import FitState
from bayesrel.text import percent

_MOST_BATCHES = 40


def batches(fit: Fit) -> Any:
    """Plot each batch's effect, above that of a new batch. Of many, those at evenly spaced ranks are shown.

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
            state.model.structure.conditions_in_service[covariate.column],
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
