"""Figures. Each function returns a Matplotlib figure, drawn by ArviZ where it has such a plot."""

from bayesrel.plots.checks import predictive, probability, rank, survival, trace
from bayesrel.plots.results import densities, designs, forest, overlap, posterior, study, validation
from bayesrel.plots.service import batches, return_levels, tails
from bayesrel.plots.trends import along, trend

__all__ = [
    "along",
    "batches",
    "densities",
    "designs",
    "forest",
    "overlap",
    "posterior",
    "predictive",
    "probability",
    "rank",
    "return_levels",
    "study",
    "survival",
    "tails",
    "trace",
    "trend",
    "validation",
]
