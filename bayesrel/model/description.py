"""A model in words and as JSON.

`model` is always a `StressStrength`. It has no annotation here, because that class prints itself with `describe`.
"""

from __future__ import annotations

from typing import Any

from bayesrel.data.period import Period
from bayesrel.families import get_family
from bayesrel.families.known import FIXED, mean_and_sd
from bayesrel.model.likelihood.power_priors import describe_unseen
from bayesrel.model.prior_statements import JEFFREYS
from bayesrel.model.sides import Side
from bayesrel.model.structure import Structure
from bayesrel.syntax import argument
from bayesrel.text import counted
from bayesrel.vocabulary import OF_STRENGTHS

type Rows = list[tuple[str, str]]


def describe(model: Any, priors: bool = True) -> Rows:
    """List the data, families, system, known values and, with `priors`, the priors, as labels and text."""
    rows = _describe_sides(model.structure)
    if model.system:
        rows.append(("system", str(model.system)))
    rows += model.structure.describe()
    rows += [(name, f"known: {value:g}") for name, value in model.known.items()]
    rows += [(f"plausible {role}", ", ".join(names)) for role, names in plausible_names(model).items()]
    if model.shared:
        rows.append(("shared", ", ".join(model.shared)))
    if model.restrict:
        rows.append(("restricted to", model.restrict))
    rows += [(f"earlier {side.name}", str(test)) for side in model.structure.tested for test in side.earlier]
    if JEFFREYS in model.priors.values():
        rows.append(("priors", JEFFREYS.meaning))
    if priors:
        rows += [(f"unseen {each.sides[0].name}", describe_unseen(each)) for each in model.density.unseen_share_priors]
        rows += [(name, f"~ {parameter}") for name, parameter in model.parameters.items()]
    return rows


def _describe_sides(structure: Structure) -> Rows:
    sides = structure.sides
    rows = [(side.name, f"{side.family.name}; {side}" if side.sample else f"known: {side}") for side in sides]
    rows += [row for side in sides for row in _describe_modes(side)]
    return rows + [(f"{side.name} design", side.effects_text) for side in sides if side.effects]


def _describe_modes(side: Side) -> Rows:
    if not side.labels:
        return []
    rows = [
        (mode.name, f"{mode.family.name}; {counted(mode.rows.failures, 'failure')} labelled {name!r}")
        for name, mode in zip(side.labels.names, side.modes, strict=True)
    ]
    if unlabelled := side.labels.unlabelled(side.data.given).weight.sum():
        rows.append(("no label", f"{counted(unlabelled, 'failure')}, of any mode"))
    return rows


def plausible_names(model: Any) -> dict[str, list[str]]:
    """Return the names of the families in `plausible`, by side."""
    return {role: [get_family(each).name for each in families] for role, families in model.plausible.items()}


def counts_measured_loads(structure: Structure) -> bool:
    """Tell whether the service is a number of measured loads, so that the period of one, such as a day, matters."""
    sample = structure.stresses[0].sample
    return bool(sample and structure.system.stages == 1 and (structure.service.loads != 1 or sample.blocks))


def service_text(model: Any) -> str:
    """Say which loads a part meets in service, and what one load is taken to be."""
    structure = model.structure
    service, stress = structure.service, structure.stresses[0]
    if structure.system.stages > 1 or stress.family is FIXED:
        return structure.describing(service.counted)
    is_counted = counts_measured_loads(structure)
    loads = _measured_loads(stress, service.loads, model.life) if is_counted else service.counted
    if service.loads == 1 and not model.life and structure.words is OF_STRENGTHS:
        loads += f" (for more, give {argument('life' if is_counted else 'loads')})"
    return structure.describing(loads)


def _measured_loads(stress: Side, loads: float, life: str | None) -> str:
    sample = stress.data
    words = "one load, like" if loads == 1 else f"{loads:,.10g} loads, each like"
    words += f" one of the {sample.n:,} measured"
    if not sample.blocks:
        return words
    period = sample.blocks.period
    length = Period.of("life", life) if life else Period(loads * period.number, period.unit)
    return f"{words} (the largest in {period}), which is a life of {length}"


def data_record(model: Any) -> dict[str, Any]:
    """Return each sample's family, its counts and the account of how it was read, for JSON."""
    return {side.name: {"family": side.family.name, **side.as_used.to_dict()} for side in model.structure.sampled}


def known_record(model: Any) -> dict[str, Any]:
    """Return each known side's distribution, mean and standard deviation, for JSON."""
    record = {}
    for side in model.structure.sides:
        if not side.sample:
            distribution = side.distribution({})
            mean, sd = mean_and_sd(distribution)
            record[side.name] = {"distribution": str(distribution), "mean": mean, "sd": sd}
    return record
