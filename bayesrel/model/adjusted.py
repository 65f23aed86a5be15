"""A side's data with its conditions or batches taken out, to set against one distribution."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayesrel.families.base import Values
from bayesrel.model.batches import conditional_effects
from bayesrel.model.design import BATCH_SD
from bayesrel.model.sides import Side
from bayesrel.model.stress_strength import StressStrength
from bayesrel.samples.given import GivenRows


def residuals(side: Side, values: Values) -> GivenRows:
    """Return the rows less their shifts at `values`.

    Each batch's effect is a draw, with a fixed seed: its best estimate would leave the rows too close together.
    """
    if not side.design:
        return side.data.given
    design, p = side.design, side.parameters(values)
    shift = design.trend(p, design.terms.T[1:])
    if side.batches:
        mode, information = conditional_effects(design, side.family, p)
        effects = np.random.default_rng(0).normal(mode, (information + p[BATCH_SD] ** -2) ** -0.5)
        shift = shift + effects[design.batch]
    return design.adjusted(shift)


def residual_model(side: Side, values: Values) -> StressStrength | None:
    """Return a design's residuals as a plain sample of its family, or None if that leaves nothing to fit."""
    known = {own: value for own, value in side.known.items() if own in side.family.parameters}
    if len(known) == len(side.family.parameters):
        return None
    sample = side.data.replicate(residuals(side, values).merged())
    return StressStrength(sample, sample.range[0], side.family, known=known)


def in_service(side: Side, values: Values) -> Side:
    """Return the side with no design, and its rows moved along the trend to the conditions in service."""
    if not side.design:
        return side
    terms = side.design.terms - side.design.service
    rows = side.design.adjusted(side.design.trend(side.parameters(values), terms.T[1:])).merged()
    return replace(side, sample=side.data.replicate(rows), design=None)
