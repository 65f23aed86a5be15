"""Marking a sample's points by batch and by condition."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesrel.cells.entries import as_text
from bayesrel.cells.labels import is_empty
from bayesrel.checks.pooling import column_kinds
from bayesrel.model.sides import Side
from bayesrel.plots.style import COLOURS, MARKERS, escaped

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
