"""The likelihoods and power priors: the factors of the posterior density, for NumPy and PyTensor alike."""

from __future__ import annotations

from collections.abc import Sequence

from bayesrel.model.dependence import Dependence
from bayesrel.model.effects.batches import Batches
from bayesrel.model.likelihood.censored import Censored, Sufficient, WithBatches, WithEffects
from bayesrel.model.likelihood.joint import Competing, ConditionalOnStress
from bayesrel.model.likelihood.power_priors import PowerPrior
from bayesrel.model.sides import Side


def likelihood_of(side: Side) -> Censored:
    """Return the likelihood of a tested side, in its simplest form."""
    if side.modes:
        return Competing(side)
    if batches := side.effect(Batches):
        return WithBatches(side, batches)
    if side.effects:
        return WithEffects(side)
    return Sufficient(side, side.totals) if side.totals else Censored(side)


def likelihoods_of(sides: Sequence[Side], dependence: Dependence | None) -> tuple[Censored, ...]:
    """Return the likelihood of each side's sample. With pairs, the strength's is conditional on the stress."""
    if not (dependence and dependence.pairs):
        return tuple(map(likelihood_of, sides))
    strength, stress = sides
    return ConditionalOnStress(strength, stress, dependence), Censored(stress)


def power_priors_of(side: Side) -> list[PowerPrior]:
    """Return a factor for each of a side's earlier tests."""
    tests = zip(side.earlier_sides, side.earlier, strict=True)
    return [PowerPrior(side, likelihood_of(earlier), test.weight) for earlier, test in tests]
