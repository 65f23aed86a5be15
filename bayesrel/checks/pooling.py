"""Samples that are not one population, as a column left out of the model shows."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from bayesrel.cells.labels import is_empty
from bayesrel.checks.check import Check
from bayesrel.checks.modes import mode_columns
from bayesrel.checks.ranks import anova_p_value, rank_scores, regression_p_value
from bayesrel.families.base import Values
from bayesrel.model.residuals import residuals
from bayesrel.model.sides import Side
from bayesrel.samples.source import named_like_batch
from bayesrel.text import option

_POOLING_ALPHA = 0.01  # the false-alarm rate for a whole model
_UNTESTED_KINDS = ("label", "measurement", "constant", "ignored")


def _column_p_value(scores: np.ndarray, column: np.ndarray, weight: np.ndarray) -> float:
    """Return the p-value of a column's effect on the scores: as groups or, if its numbers seldom repeat, as a trend."""
    known = ~is_empty(column)
    scores, weight = scores[known], weight[known]
    levels, group = np.unique(column[known], return_inverse=True)
    if levels.size < 2:
        return 1.0
    if column.dtype.kind == "U" or levels.size <= max(2, group.size / 2):
        return anova_p_value(scores, group, weight)
    line = np.polynomial.Polynomial.fit(group, scores, 1, w=np.sqrt(weight))
    return regression_p_value(scores, line(group), weight, 1)


def column_kinds(side: Side) -> Mapping[str, str]:
    """Return the kind of each unused column, as the reader guessed it. Without a reader, only batches are guessed."""
    if side.data.source:
        return side.data.source.left_out
    columns = side.data.given.columns
    return {name: "batch" for name in columns if named_like_batch(name) and np.unique(columns[name]).size > 1}


def _pooling_remedy(side: Side, name: str, kind: str | None) -> str:
    """Name the option that puts a column into the model."""
    alone = "analyse the weakest group, or the one that matches service, by itself"
    as_batch = f"batch={name!r} ({option('batch', name)})"
    as_covariate = f"covariates=[{name!r}] ({option('covariate', name)})"
    if side.batches:
        return f"The model takes one batch column. Add this one with {as_covariate}, or {alone}."
    if kind == "batch":
        return f"Give {as_batch}, for the R of a part from a new batch."
    return f"Give {as_covariate} for a condition that you set, or {as_batch} for groups that vary by chance."


def pooled_columns(side: Side, sides: int, values: Values) -> dict[str, bool]:
    """Find the unused columns that affect a side's values (True), or that merely name batches (False).

    The false-alarm rate is shared among the columns, and among so many `sides`.
    """
    kinds, elsewhere = column_kinds(side), [*side.roles, *mode_columns(side)]
    names = [
        name for name in side.data.given.columns if kinds.get(name) not in _UNTESTED_KINDS and name not in elsewhere
    ]
    if not names:
        return {}
    given = residuals(side, values)
    scores, limit = rank_scores(given), _POOLING_ALPHA / len(names) / sides
    testable = names if side.rows.failures >= 3 else []  # fewer can fall in one group by chance, and have a warning
    separating = [name for name in testable if _column_p_value(scores, given.columns[name], given.weight) < limit]
    return {name: name in separating for name in names if name in separating or kinds.get(name) == "batch"}


def one_population(side: Side, pooled: Mapping[str, bool]) -> Check:
    """Fail if a side has any `pooled_columns`."""
    check, kinds = Check.of("pooling", side.name), column_kinds(side)
    separating = [name for name in pooled if pooled[name]]
    batches = [name for name in pooled if not pooled[name]]
    findings = []
    if separating:
        findings.append(f"The {side.name} values differ by {' and by '.join(map(repr, separating))} beyond chance.")
    if batches:
        findings.append(f"The {side.name} units come from several batches ({', '.join(map(repr, batches))}).")
    if not findings:
        return check
    return check.failing(
        f"{' '.join(findings)} They are pooled as one population, so the bound can be too high for a new part.",
        " ".join(_pooling_remedy(side, name, kinds.get(name)) for name in [*separating, *batches]),
    )
