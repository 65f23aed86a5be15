"""Batches too few to show their spread, and labels that may mark missing entries."""

from __future__ import annotations

from bayesrel.cells.entries import is_open
from bayesrel.cells.labels import twins
from bayesrel.checks.check import Check
from bayesrel.effects.batches import BATCH_SD, Batches
from bayesrel.model import StressStrength
from bayesrel.model.sides import Side


def enough_batches(model: StressStrength, side: Side) -> Check | None:
    """Check that there are enough batches for the data, and not the default prior, to decide their spread."""
    if not (batches := side.effect(Batches)):
        return None
    check = Check.of("few_batches", side.name)
    by_default = BATCH_SD in side.free and model.parameters[side.free[BATCH_SD]].default
    if batches.design.batch_freedom > 1 or not by_default:
        return check
    beside = " beside what the covariates explain" if len(batches.labels) > 2 else ""
    return check.failing(
        f"The {side.name} sample has only {len(batches.labels)} batches, too few to show how far batches "
        f"differ{beside}. The bound for a new one is very wide, and rests on the prior.",
        f"Test more batches, or give {BATCH_SD} a prior (--prior) that you can defend.",
    )


def labels_are_valid(side: Side) -> Check | None:
    """Check the effects' groups for a label that may mark a missing entry, as NA does, or that is typed two ways."""
    check = Check.of("missing_labels", side.name)
    for effect in side.effects:
        for column, names in effect.levels.items():
            # A level called "none" is usual for a treatment, and no batch is called that.
            if suspect := [name for name in names if is_open(name) and (effect.latent or name.lower() != "none")]:
                return check.failing(
                    f"In the column {column!r}, {suspect[0]!r} was read as a name, but it may mark missing entries.",
                    "Fill those in, or give that group another name.",
                )
            if not side.data.source and (pair := twins(names)):  # the reader refuses such labels itself
                return check.failing(
                    f"In the column {column!r}, {pair[0]!r} and {pair[1]!r} were taken for two groups, but they differ "
                    "only in letter case or spacing.",
                    "If they are one, spell them alike.",
                )
    return check if side.effects else None
