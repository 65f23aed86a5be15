"""A side's data with its conditions or batches taken out, to set against one distribution."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayesrel.families.base import Distribution, Values
from bayesrel.model.batches import conditional_effects
from bayesrel.model.design import BATCH_SD
from bayesrel.model.sides import Side
from bayesrel.samples.given import GivenRows


def residuals(side: Side, values: Values) -> GivenRows:
    """Return the rows less their shifts at `values`. They then follow `unshifted`.

    Each batch's effect is a draw, with a fixed seed: its best estimate would leave the rows too close together.
    """
    design, p = side.design, side.parameters(values)
    if not design:
        return side.data.given
    shift = design.trend(p, design.terms.T[1:])
    if side.batches:
        mode, information = conditional_effects(design, side.family, p)
        effects = np.random.default_rng(0).normal(mode, (information + p[BATCH_SD] ** -2) ** -0.5)
        shift = shift + effects[design.batch]
    return design.adjusted(shift)


def unshifted(side: Side, values: Values) -> Distribution:
    """Return the side's family at `values`, with no shift."""
    p = side.parameters(values)
    return Distribution(side.family, {own: p[own] for own in side.family.parameters})


def in_service(side: Side, values: Values) -> Side:
    """Return the side with no design, and its rows moved along the trend to the conditions in service."""
    if not side.design:
        return side
    terms = side.design.terms - side.design.service
    rows = side.design.adjusted(side.design.trend(side.parameters(values), terms.T[1:])).merged()
    return replace(side, sample=side.data.replicate(rows), design=None)
