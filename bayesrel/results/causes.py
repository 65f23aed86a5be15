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

_DRAWS = 400  # which leave a share an error of at most 0.025


def _rows(
    names: Sequence[Mapping[str, Any]],
    laws: Sequence[Distribution],
    k: int,
    loads: Sequence[float],
    stress: Distribution,
    level: float,
) -> list[dict[str, Any]]:
    failures = failures_by_part(laws, k, loads, stress, _DRAWS)
    can_fail = failures.sum(axis=0) > 0
    if not can_fail.any():
        return [{**name, "share": np.nan, "lower": np.nan, "upper": np.nan} for name in names]
    shares = failures[:, can_fail] / failures[:, can_fail].sum(axis=0)
    ends = np.quantile(shares, [(1 - level) / 2, (1 + level) / 2], axis=1).T
    return [
        {**name, "share": share.mean(), "lower": lower, "upper": upper}
        for name, share, (lower, upper) in zip(names, shares, ends, strict=True)
    ]


def _of_modes(model: StressStrength, draws: Values, level: float) -> list[dict[str, Any]]:
    whole = model.strengths[0]
    if not whole.labels:
        return []
    stage = model.stages[int(np.argmax(model.shares or [1]))]  # of alike parts, the one that is loaded most
    laws = [Stage(mode, stage.stress, stage.system, stage.service, mode.name).component(draws) for mode in whole.modes]
    names = [
        {"mode": name, "failures": int(mode.rows.failures), "share_in_test": mode.rows.failures / whole.rows.failures}
        for name, mode in zip(whole.labels.names, whole.modes, strict=True)
    ]
    return _rows(names, laws, len(laws), [1.0] * len(laws), stage.load(draws), level)


def _of_parts(model: StressStrength, draws: Values, level: float) -> list[dict[str, Any]]:
    if not isinstance(parts := model.structure, Parts):
        return []
    names = [
        {"part": stage.name, "family": stage.strength.family.name, "load_share": share}
        for stage, share in zip(parts.stages, parts.shares, strict=True)
    ]
    laws = [stage.component(draws) for stage in parts.stages]
    return _rows(names, laws, parts.system.k, parts.shares, parts.load(draws), level)


class Cause(NamedTuple):
    """A kind of cause: what `rows` finds them, what one is called, the `meaning` of its share, and a `heading`."""

    rows: Callable[[StressStrength, Values, float], list[dict[str, Any]]]
    noun: str
    meaning: str
    heading: str


CAUSES = {
    "modes": Cause(_of_modes, "mode", "of the failure probability in service", "Failure modes"),
    "parts": Cause(_of_parts, "part", "of the system's failures", "Limiting part"),
}


def has_causes(model: StressStrength) -> bool:
    """Tell whether a model has failure modes or unlike parts."""
    return bool(model.mode) or isinstance(model.structure, Parts)


def cause_tables(model: StressStrength, draws: Values, level: float) -> dict[str, Table]:
    """Tabulate the share of each mode, and of each part, for those of the two that the model has."""
    picked = np.linspace(0, draws["R"].size - 1, _DRAWS).astype(int)
    some, tables = {name: draws[name].ravel()[picked] for name in model.parameters}, {}
    interval = interval_label(level, "eti")
    for name, cause in CAUSES.items():
        if rows := cause.rows(model, some, level):
            legend = f"share: the mean share {cause.meaning}. lower, upper: its {interval} interval."
            tables[name] = Table.of(rows, cause.noun, [legend])
    return tables


def cause_lines(tables: Mapping[str, Table]) -> list[tuple[str, str]]:
    """Name the chief cause of each kind, as a label and text."""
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
