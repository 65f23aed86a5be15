"""Distribution-free bounds: Clopper and Pearson's on R, and an order statistic's on a percentile."""

from __future__ import annotations

import numpy as np
from scipy import special

from bayesrel.families.specified import FIXED
from bayesrel.model import StressStrength
from bayesrel.model.sides import Side
from bayesrel.model.structure import Stage
from bayesrel.numerics import Array
from bayesrel.reliability.chances import Chances


def clopper_pearson(held: Array, lost: Array, level: float) -> Chances:
    """Return the exact one-sided binomial bound, from the numbers of units that `held` and that were `lost`."""
    failure = np.where(held > 0, special.betaincinv(lost + 1, np.maximum(held, 1), level), 1.0)
    return Chances(1 - failure, failure)


def _count(stage: Stage) -> tuple[float, float] | None:
    """Count the units that surely would have held against a fixed other side, and those that might not have.

    A survivor that left too early to tell is passed over, while a failure as early counts: that errs toward a lower R.
    """
    strength, stress, proof = stage.strength, stage.stress, stage.service.proof
    if strength.effects or stress.effects or stage.service.load_factor:  # the units are no sample of those in service
        return None
    if stress.family is FIXED and strength.sample and not strength.rows.truncated:
        value, status, count, upper = strength.data.rows.columns()
        load = stress.known["value"] * stage.service.scale
        held = np.where(status == "failed", value > load, (status != "left") & (value >= load))
        weeded_out = upper <= (-np.inf if proof is None else proof)
        return count[held].sum(), count[~held & ~weeded_out & (status != "censored")].sum()
    if strength.family is FIXED and stress.sample and not stress.rows.truncated:
        _, status, count, upper = stress.data.rows.columns()
        held = (status != "censored") & (upper * stage.service.scale < strength.known["value"])
        return count[held].sum(), count[~held].sum()
    return None


def counted_bound(model: StressStrength, level: float) -> Chances | None:
    """Return Clopper and Pearson's bound on R, or None unless one side is fixed and some units surely held."""
    counts = [_count(stage) for stage in model.structure.stages]
    if not all(count and count[0] for count in counts):
        return None
    each = 1 - (1 - level) / len(counts)
    stages = [clopper_pearson(*count, each) for count in counts if count]
    if model.structure.stresses[0].family is FIXED:
        stages = [
            stage.chances_given(component) for stage, component in zip(model.structure.stages, stages, strict=True)
        ]
    elif model.loads != 1:
        stages = [stage.all_of(model.loads) for stage in stages]
    return model.structure.joined(stages)


def order_statistic_bound(side: Side, share: float, level: float) -> float | None:
    """Return the distribution-free lower tolerance limit, for a `share` below it and a confidence `level`.

    A censored unit counts as the least that it could be. Return None if the sample is too small, or is not random.
    """
    if side.effects or side.rows.truncated:
        return None
    value, status, count, _ = side.data.rows.columns()
    least = np.where(status == "left", -np.inf, value)
    order = np.argsort(least, kind="stable")
    ranks = np.cumsum(count[order]) - count[order] + 1
    shown = least[order][special.betainc(ranks, count.sum() - ranks + 1, share) >= level]
    return float(shown[-1]) if shown.size and np.isfinite(shown[-1]) else None
