"""Which failure mode, or which part of a system, brings about failure in service."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesrel.families.base import Distribution, Values
from bayesrel.model import StressStrength
from bayesrel.model.parts import Parts
from bayesrel.model.structure import Stage
from bayesrel.reliability.criticality import failures_by_part
from bayesrel.text import interval_label, whole_percent
from bayesrel.utilities.tables import Table

_DRAWS = 400  # enough for a standard error of at most 0.025 in a share


def _share_rows(
    names: Sequence[Mapping[str, Any]],
    strengths: Sequence[Distribution],
    k: int,
    loads: Sequence[float],
    stress: Distribution,
    level: float,
) -> list[dict[str, Any]]:
    """Add to each of `names` its share of the failures of a system that needs `k` of these strengths to hold."""
    failures = failures_by_part(strengths, k, loads, stress, _DRAWS)
    can_fail = failures.sum(axis=0) > 0
    if not can_fail.any():
        return [{**name, "share": np.nan, "lower": np.nan, "upper": np.nan} for name in names]
    shares = failures[:, can_fail] / failures[:, can_fail].sum(axis=0)
    ends = np.quantile(shares, [(1 - level) / 2, (1 + level) / 2], axis=1).T
    return [
        {**name, "share": share.mean(), "lower": lower, "upper": upper}
        for name, share, (lower, upper) in zip(names, shares, ends, strict=True)
    ]


def _mode_rows(model: StressStrength, draws: Values, level: float) -> list[dict[str, Any]]:
    whole = model.structure.strengths[0]
    if not whole.labels:
        return []
    stage = model.structure.stages[int(np.argmax(model.shares or [1]))]  # of alike parts, the one that is loaded most
    strengths = [
        Stage(mode, stage.stress, stage.system, stage.service, mode.name).component(draws) for mode in whole.modes
    ]
    names = [
        {"mode": name, "failures": int(mode.rows.failures), "share_in_test": mode.rows.failures / whole.rows.failures}
        for name, mode in zip(whole.labels.names, whole.modes, strict=True)
    ]
    return _share_rows(names, strengths, len(strengths), [1.0] * len(strengths), stage.load(draws), level)


def _part_rows(model: StressStrength, draws: Values, level: float) -> list[dict[str, Any]]:
    if not isinstance(parts := model.structure, Parts):
        return []
    names = [
        {"part": stage.name, "family": stage.strength.family.name, "load_share": share}
        for stage, share in zip(parts.stages, parts.shares, strict=True)
    ]
    strengths = [stage.component(draws) for stage in parts.stages]
    return _share_rows(names, strengths, parts.system.k, parts.shares, parts.load(draws), level)


class Cause(NamedTuple):
    """Failure modes or parts: the function that gives their table's `rows`, and the words that describe them."""

    rows: Callable[[StressStrength, Values, float], list[dict[str, Any]]]
    noun: str
    meaning: str
    heading: str


CAUSES = {
    "modes": Cause(_mode_rows, "mode", "of the failure probability in service", "Failure modes"),
    "parts": Cause(_part_rows, "part", "of the system's failures", "Limiting part"),
}


def has_causes(model: StressStrength) -> bool:
    """Tell whether a model has failure modes or unlike parts."""
    return bool(model.mode) or isinstance(model.structure, Parts)


def cause_tables(model: StressStrength, draws: Values, level: float) -> dict[str, Table]:
    """Tabulate the share of each mode, and of each part, for those of the two that the model has."""
    picked = np.linspace(0, draws["R"].size - 1, _DRAWS).astype(int)
    thinned = {name: draws[name].ravel()[picked] for name in model.parameters}
    tables = {}
    interval = interval_label(level, "eti")
    for name, cause in CAUSES.items():
        if rows := cause.rows(model, thinned, level):
            legend = f"share: the mean share {cause.meaning}. lower, upper: its {interval} interval."
            tables[name] = Table.of(rows, cause.noun, [legend])
    return tables


def cause_lines(tables: Mapping[str, Table]) -> list[tuple[str, str]]:
    """Name the mode and the part with the largest share, as labelled lines."""
    lines = []
    for name, table in tables.items():
        if table["share"].isna().all():
            continue
        chief, cause = table["share"].idxmax(), CAUSES[name]
        text = f"{chief} has the largest share, {whole_percent(table.loc[chief, 'share'])}, {cause.meaning}"
        if "share_in_test" in table:
            text += f", and {whole_percent(table.loc[chief, 'share_in_test'])} of the failures in the test"
        lines.append((cause.heading, text))
    return lines
