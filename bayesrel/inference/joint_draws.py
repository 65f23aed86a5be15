"""Joint draws from several fits, for comparing designs. A sample that they share takes the same draws in each."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from bayesrel.inference.nuts.chains import Chains
from bayesrel.model import StressStrength
from bayesrel.model.sides import Side
from bayesrel.numerics.quadrature import FOR_DRAWS
from bayesrel.reliability.chances import Chances


def _data(side: Side) -> Hashable:
    """Return a key for a side's sample and the columns that its effects read."""
    given = side.data.given
    return side.data, *(tuple(given.columns[name].tolist()) for name in side.roles)


def _identity(model: StressStrength, sides: Sequence[Side]) -> Hashable:
    """Return a key that is equal for two groups of sides if their data, family and priors are equal."""
    described = ((side.name, side.signature, tuple(side.known.items()), side.effects_text) for side in sides)
    data = (_data(each) for side in sides for each in (side, *side.earlier_sides))
    priors = ((name, str(each.prior)) for name, each in model.density.part_for(sides)[0].items())
    return *described, *data, *priors, model.restrict, model.copula


def joint_chances(
    posteriors: Sequence[Chains], apart: Sequence[bool], rng: np.random.Generator
) -> tuple[list[Chances], set[str]]:
    """Return each fit's R at joint draws, and the roles of the sides that some of the fits share.

    Sides with the same posterior, such as the same measured loads, take the same draws. All others are independent, so
    their draws are shuffled: chains from one seed would otherwise be correlated. `apart` flags the fits that share no
    draws, such as those of an extended model.
    """
    size = max(each.chances.failure.size for each in posteriors)
    drawn: dict[Hashable, dict[str, np.ndarray]] = {}
    chances, shared = [], set[str]()
    for posterior, is_apart in zip(posteriors, apart, strict=True):
        model, order = posterior.model, np.resize(rng.permutation(posterior.chances.failure.size), size)
        values, borrowed = {name: posterior.values[name].ravel()[order] for name in model.parameters}, False
        for sides in [] if is_apart else model.density.independent_groups:
            own = {name: values[name] for name in model.density.part_for(sides)[0]}
            if (first := drawn.setdefault(_identity(model, sides), own)) is not own:
                values, borrowed = values | first, True
                shared |= {side.role for side in sides}
        picked = Chances(*(chance.ravel()[order] for chance in posterior.chances))
        chances.append(model.structure.chances(values, FOR_DRAWS).inside() if borrowed else picked)
    return chances, shared
