"""Draws of several models' parameters together, in which what they have in common takes the same values."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from bayesrel.model import StressStrength
from bayesrel.model.sides import Side
from bayesrel.numerics.quadrature import FOR_DRAWS
from bayesrel.posterior.nuts.chains import Chains
from bayesrel.reliability.chances import Chances


def _data(side: Side) -> Hashable:
    given = side.data.given
    return side.data, *(tuple(given.columns[name].tolist()) for name in side.roles)


def _identity(model: StressStrength, sides: Sequence[Side]) -> Hashable:
    """Return what is equal for two groups of sides if they have one posterior, though each was read from its file."""
    described = ((side.name, side.signature, tuple(side.known.items()), side.effects_text) for side in sides)
    data = (_data(each) for side in sides for each in (side, *side.earlier_sides))
    priors = ((name, str(each.prior)) for name, each in model.block(sides)[0].items())
    return *described, *data, *priors, model.restrict, model.copula


def joint_chances(
    posteriors: Sequence[Chains], apart: Sequence[bool], rng: np.random.Generator
) -> tuple[list[Chances], set[str]]:
    """Return each posterior's chances at draws that go together, and the roles of the sides that some have in common.

    Sides with one posterior, such as the same measured loads, take the same draws. All others are independent, so their
    draws are shuffled: chains from one seed move together. A posterior that is `apart` shares nothing.
    """
    size = max(each.chances.failure.size for each in posteriors)
    drawn: dict[Hashable, dict[str, np.ndarray]] = {}
    chances, shared = [], set[str]()
    for posterior, is_apart in zip(posteriors, apart, strict=True):
        model, order = posterior.model, np.resize(rng.permutation(posterior.chances.failure.size), size)
        values, borrowed = {name: posterior.values[name].ravel()[order] for name in model.parameters}, False
        for sides in [] if is_apart else model.independent_groups:
            own = {name: values[name] for name in model.block(sides)[0]}
            if (first := drawn.setdefault(_identity(model, sides), own)) is not own:
                values, borrowed = values | first, True
                shared |= {side.role for side in sides}
        picked = Chances(*(chance.ravel()[order] for chance in posterior.chances))
        chances.append(model.chances(values, FOR_DRAWS).inside() if borrowed else picked)
    return chances, shared
