"""Figures of a fit's batches, and of R along a covariate."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesrel.cells.entries import as_text
from bayesrel.effects.batches import BATCH_SD
from bayesrel.model.conditions import covariate_named
from bayesrel.plots.style import COLOURS, SIZE, intervals, literal, log_axis, panels, value_label
from bayesrel.results.fit import Fit, require_fit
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
    require_fit(fit)
    total, level = len(fit.batches()), fit.settings["ci_prob"]
    rng = np.random.default_rng(0)
    shown: dict[str, np.ndarray] = {}
    for side in fit.model.batched:
        effects, prefix = fit.draws[side.latents[0].name], f"{side.name} " if len(fit.model.batched) > 1 else ""
        chosen = np.arange(len(side.batches))
        if chosen.size > _MOST_BATCHES:
            chosen = np.argsort(effects.mean(axis=(0, 1)))[np.linspace(0, chosen[-1], _MOST_BATCHES).astype(int)]
        shown |= {f"{prefix}{side.batches[i]}": effects[..., i] for i in chosen}
        shown[f"a new {prefix}batch"] = side.parameters(fit.draws)[BATCH_SD] * rng.normal(size=effects.shape[:2])
    figure, legend = intervals(shown, level, (SIZE[0], 1.6 + 0.22 * len(shown)))
    axis, count = figure.axes[-1], len(shown) - len(fit.model.batched)
    axis.axvline(0, color="black", linestyle=":", linewidth=1)
    in_logs = {side.family.positive for side in fit.model.batched}
    axis.set_xlabel("Shift of the log value (0.01 is 1%)" if in_logs == {True} else value_label(fit, "shift"))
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
    require_fit(fit)
    return trend(fit, covariate, fit.along(covariate, values))


def trend(fit: Fit, covariate: str | None, table: Any) -> Any:
    """Plot a table from `Fit.along`."""
    found = covariate_named(fit.model, covariate)
    figure, (axis,) = panels()
    small = table["upper_bound"].min() < 0.01
    median, bound = (
        table[c].to_numpy() for c in (("failure_probability", "upper_bound") if small else ("R", "lower_bound"))
    )
    x = [literal(as_text(entry)) for entry in table.index] if found.levels else table.index.to_numpy()
    line = "none" if found.levels else "-"
    axis.plot(x, median, "o", linestyle=line, color=COLOURS[0], markersize=4, label="median")
    name = f"{percent(fit.settings['ci_prob'])} {'upper' if small else 'lower'} bound"
    axis.plot(x, bound, "v" if small else "^", linestyle=line, color=COLOURS[1], markersize=5, label=name)
    if found.levels:
        axis.margins(x=0.15)
    else:
        axis.axvspan(*found.tested, color="grey", alpha=0.12, linewidth=0, label="tested range")
        axis.axvline(fit.model.conditions[found.column], color="black", linestyle=":", label="in service")
    axis.set(xlabel=literal(found.column), ylabel="Failure probability" if small else "R")
    if found.function == "log":
        log_axis(axis, table.index.min(), table.index.max())
    if small:
        axis.set(yscale="log", ylim=(max(median.min() / 3, bound.min() * 1e-6), min(bound.max() * 3, 1.5)))
    axis.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return figure
