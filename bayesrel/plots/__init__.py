"""Figures. Each function returns a Matplotlib figure, drawn by ArviZ where it has such a plot."""

from bayesrel.plots.checks import predictive, probability, rank, survival, trace
from bayesrel.plots.comparisons import designs
from bayesrel.plots.design import along, batches
from bayesrel.plots.failure import tails
from bayesrel.plots.loads import return_levels
from bayesrel.plots.results import densities, forest, overlap, posterior, study, validation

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
    "validation",
]
