"""The figure of several designs or suppliers."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesrel.errors import instance_of
from bayesrel.plots.style import COLOURS, Scale, escaped, inner_level, intervals_text, panels
from bayesrel.results.fit import state_of
from bayesrel.text import whole_percent
from bayesrel.workflow.compare_designs import Designs


def _draw_interval(axis: Any, row: int, draws: np.ndarray, level: float) -> None:
    for share, width in ((level, 1.2), (inner_level(level), 4)):
        ends = np.quantile(draws, [(1 - share) / 2, (1 + share) / 2])
        axis.plot(ends, [row, row], color=COLOURS[0], linewidth=width, solid_capstyle="butt")
    axis.plot(np.median(draws), row, "o", color="white", markeredgecolor=COLOURS[0])


def designs(comparison: Designs) -> Any:
    """Plot each design's failure probability and chance of being the best, and its ratio to the first design's.

    Parameters
    ----------
    comparison : object
        What `bayesrel.compare_designs` returns.

    Returns
    -------
    matplotlib.figure.Figure
    """
    fits = instance_of(Designs, comparison, "Give what br.compare_designs returns.").fits
    first = next(iter(fits))
    figure, (left, right) = panels(2)
    level, best = fits[first].settings["ci_prob"], comparison.table["probability_best"]
    failure = Scale("Failure probability", lambda r, f: np.log10(f), True)
    ratio = Scale(escaped(f"Failure probability over that of {first}"), lambda x, _: np.log10(x), True)
    for row, (name, fit) in enumerate(fits.items()):
        _draw_interval(left, row, failure.draws(state_of(fit)), level)
        if name in comparison.ratios:
            _draw_interval(right, row, ratio.transform(comparison.ratios[name], None), level)
    right.axvline(0, color="black", linestyle=":", linewidth=1)
    left.set_yticks(range(len(fits)), [escaped(f"{name}\nP(best) {whole_percent(best[name])}") for name in fits])
    right.set_yticks(range(len(fits)), [""] * len(fits))
    for axis, scale in ((left, failure), (right, ratio)):
        scale.label_axis(axis)
        axis.set_ylim(len(fits) - 0.5, -0.5)
    figure.set_size_inches(9.0, 1.4 + 0.6 * len(fits))
    figure.suptitle(f"Median, {intervals_text(level)}", fontsize="medium")
    return figure
