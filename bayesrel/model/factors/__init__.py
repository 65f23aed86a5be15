"""The factors of the posterior density, each of which serves NumPy and PyTensor alike."""

from __future__ import annotations

from bayesrel.effects.batches import Batches
from bayesrel.model.factors.censored import Censored, Sufficient
from bayesrel.model.factors.earlier import PowerPrior
from bayesrel.model.factors.with_effects import WithBatches, WithEffects
from bayesrel.model.sides import Side


def likelihood_of(side: Side) -> Censored:
    """Return the likelihood of a tested side, in its simplest form."""
    if batches := side.effect(Batches):
        return WithBatches(side, batches)
    if side.effects:
        return WithEffects(side)
    return Sufficient(side, side.totals) if side.totals else Censored(side)


def power_priors_of(side: Side) -> list[PowerPrior]:
    """Return a factor for each of a side's earlier tests."""
    tests = zip(side.earlier_sides, side.earlier, strict=True)
    return [PowerPrior(side, likelihood_of(then), test.weight) for then, test in tests]
