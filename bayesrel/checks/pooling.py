"""Samples that are not one population, as a column left out of the model shows."""

from __future__ import annotations

import numpy as np
from scipy import special

from bayesrel.checks.check import Check
from bayesrel.model.sides import Side
from bayesrel.rows.probability_plot import kaplan_meier

_FALSE_ALARM = 0.01  # for a whole model
_UNTESTED = ("label", "measurement", "constant", "ignored")


def _scores(side: Side) -> np.ndarray:
    """Return each given row's expected rank, from 0 to 1, by the Kaplan-Meier curve (Peto and Prentice's scores)."""
    given, steps = side.data.given, kaplan_meier(side.data.rows)
    cdf = np.append(0, 1 - steps.survival)
    before, after = (cdf[np.searchsorted(steps.value, given.value, end)] for end in ("left", "right"))
    status = given.status
    low = np.select([status == "left", status == "failed"], [0, before], after)
    high = np.where(status == "censored", 1, cdf[np.searchsorted(steps.value, given.upper, "right")])
    return (low + high) / 2


def _p_value(scores: np.ndarray, fitted: np.ndarray, weight: np.ndarray, terms: int) -> float:
    """Return the F test's p-value for `fitted` scores that take so many terms."""
    mean, freedom = np.average(scores, weights=weight), weight.sum() - terms - 1
    total = weight @ (scores - mean) ** 2
    if terms < 1 or freedom < 2 or not total > 1e-12:
        return 1.0
    unexplained = min(1.0, weight @ (scores - fitted) ** 2 / total)
    return float(special.betainc(freedom / 2, terms / 2, unexplained))


def _separation(scores: np.ndarray, column: np.ndarray, weight: np.ndarray) -> float:
    """Test a column's groups against one another or, for numbers that seldom repeat, its trend."""
    known = column != "" if column.dtype.kind == "U" else np.isfinite(column)
    scores, weight = scores[known], weight[known]
    levels, group = np.unique(column[known], return_inverse=True)
    if levels.size < 2:
        return 1.0
    if column.dtype.kind == "U" or levels.size <= max(2, group.size / 2):
        means = np.bincount(group, weight * scores) / np.bincount(group, weight)
        return _p_value(scores, means[group], weight, levels.size - 1)
    line = np.polynomial.Polynomial.fit(group, scores, 1, w=np.sqrt(weight))
    return _p_value(scores, line(group), weight, 1)


def one_population(side: Side, sides: int) -> Check:
    """Check that no other column of a side's table, one of so many, is a batch or separates its values."""
    check, given, source = Check("one population", side.name), side.data.given, side.data.source
    kinds = source.left_out if source else {}
    columns = {name: column for name, column in given.columns.items() if kinds.get(name) not in _UNTESTED}
    if not columns:
        return check
    scores, limit = _scores(side), _FALSE_ALARM / len(columns) / sides
    separating = [name for name, column in columns.items() if _separation(scores, column, given.weight) < limit]
    batches = [name for name in columns if kinds.get(name) == "batch" and name not in separating]
    findings = []
    if separating:
        findings.append(f"The {side.name} values differ by {' and by '.join(map(repr, separating))} beyond chance.")
    if batches:
        findings.append(f"The {side.name} units come from several batches ({', '.join(map(repr, batches))}).")
    if not findings:
        return check
    return check.failing(
        f"{' '.join(findings)} They are pooled as one population, so the bound can be too high for a new part.",
        "Analyse the weakest group, or the one that matches service, by itself.",
    )
