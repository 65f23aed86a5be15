"""Bounds that need no family, and the cap that they put on the posterior's bounds when a test has no failures."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from bayesrel.families.base import Values
from bayesrel.families.known import FIXED
from bayesrel.inference.proposals import rough_draws
from bayesrel.model import StressStrength
from bayesrel.model.likelihood import likelihood_of
from bayesrel.model.sides import Side
from bayesrel.model.structure import Stage
from bayesrel.numerics import Array
from bayesrel.numerics.quadrature import FOR_DRAWS
from bayesrel.numerics.rows import Rows
from bayesrel.reliability.chances import Chances
from bayesrel.reliability.distributions import CappedDistribution, QuantityDistribution

# Distribution-free bounds


def clopper_pearson(held: Array, lost: Array, level: float) -> Chances:
    """Return the exact one-sided binomial bound, from the numbers of units that `held` and that were `lost`."""
    failure = np.where(held > 0, special.betaincinv(lost + 1, np.maximum(held, 1), level), 1.0)
    return Chances(1 - failure, failure)


def held_and_lost(rows: Rows, load: float, proof: float | None = None, slack: float = 0.0) -> tuple[float, float]:
    """Count the strengths that surely held a load, and the failures that may not have, unless a `proof` removes them.

    A survivor has held the load if it came within `slack` of it.
    """
    value, status, count, upper = rows.columns()
    held = np.where(status == "failed", value > load, (status != "left") & (value >= load - slack))
    weeded_out = upper <= (-np.inf if proof is None else proof)
    return count[held].sum(), count[~held & ~weeded_out & (status != "censored")].sum()


def _count(stage: Stage) -> tuple[float, float] | None:
    """Count the units that surely would have held against a fixed other side, and those that might not have.

    A strength that was censored below the load is left out, while a failure below it counts, which errs toward a lower
    R. Return None if neither side is fixed, or if the sample does not represent service.
    """
    strength, stress, proof = stage.strength, stage.stress, stage.service.proof
    if strength.effects or stress.effects or stage.service.load_factor:  # the units are no sample of those in service
        return None
    if stress.family is FIXED and strength.sample and not strength.rows.truncated:
        return held_and_lost(strength.data.rows, stress.known["value"] * stage.service.scale, proof)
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
            stage.bound_from_specimen(component)
            for stage, component in zip(model.structure.stages, stages, strict=True)
        ]
    elif model.loads != 1:
        stages = [stage.all_of(model.loads) for stage in stages]
    return model.structure.joined(stages)


def order_statistic_bound(side: Side, share: float, level: float) -> float | None:
    """Return the distribution-free lower confidence bound, at a `level`, on the quantile with `share` below it.

    A censored unit counts at the lowest value that it could have. Return None if the sample is too small, is truncated,
    or has batches or covariates.
    """
    if side.effects or side.rows.truncated:
        return None
    value, status, count, _ = side.data.rows.columns()
    least = np.where(status == "left", -np.inf, value)
    order = np.argsort(least, kind="stable")
    ranks = np.cumsum(count[order]) - count[order] + 1
    shown = least[order][special.betainc(ranks, count.sum() - ranks + 1, share) >= level]
    return float(shown[-1]) if shown.size and np.isfinite(shown[-1]) else None


# The zero-failure cap
#
# If a strength test has no failures, a vague prior puts most of its mass on strengths far above the test, which the
# survivors neither show nor rule out. So each lower bound is capped at the classical one. If nothing is stated of the
# shape, that is Clopper and Pearson's. Otherwise it is R at the location for which the probability of seeing no failure
# is ``1 - level``.


def _lacks_failures(side: Side) -> bool:
    """Tell whether a side has less than one failure, counting those of earlier tests at their weights."""
    return bool(side.pooled_with_earlier.rows.failures < 1)


def _with_default_priors(model: StressStrength, side: Side) -> list[str]:
    """Name a side's free parameters that have default priors."""
    return [name for name in side.free.values() if model.parameters[name].default]


def lacks_failures_and_shape(model: StressStrength, side: Side) -> bool:
    """Tell whether a strength has no failures and nothing is stated of its shape.

    That is so if it has several free parameters, all with default priors, and none shared with a side that has
    failures.
    """
    own = [
        name for name in _with_default_priors(model, side) if all(map(_lacks_failures, model.parameters[name].sides))
    ]
    return len(own) > 1 and len(own) == len(side.free)


def survivors_reaching(side: Side) -> tuple[np.ndarray, np.ndarray]:
    """Return each value at which units survived, and the number of survivors that reached it."""
    survivors = side.rows.groups["censored"]
    reached = np.cumsum(survivors.weight[::-1])[::-1]
    if side.rows.truncated:  # a left-truncated unit says nothing of the weakest parts
        reached = np.cumsum((survivors.weight * np.isinf(survivors.window[0]))[::-1])[::-1]
    return survivors.value, reached


def survivors_at(side: Side, level: float) -> tuple[np.ndarray, Chances]:
    """Return each value at which units survived, and Clopper and Pearson's bound on surviving it."""
    values, reached = survivors_reaching(side)
    return values, clopper_pearson(reached, 0, level)


def _without_shape(stage: Stage, draws: Values, level: float) -> Chances:
    """Return the best distribution-free bound for a stage, over the values at which units survived."""
    values, component = survivors_at(stage.strength, level)
    load = stage.load(draws).take(np.s_[:, None])
    higher = np.quantile(np.atleast_2d(load.sf(values)), level, axis=0)
    shown = stage.bound_from_specimen(component, higher)
    best = shown.failure.argmin()
    return Chances(shown.reliability[best], shown.failure[best])


@np.errstate(all="ignore")
def _zero_failure_location(model: StressStrength, side: Side, name: str, draws: Values, level: float) -> np.ndarray:
    """Solve for the location `name` at which seeing no failure has probability ``1 - level``, at each draw."""
    parameter, likelihood = model.parameters[name], likelihood_of(side)
    natural = np.asarray if parameter.real else np.exp
    reach = 1e4 * parameter.start.reach if parameter.real else 600.0  # all that a float holds

    def excess(v: np.ndarray) -> np.ndarray:
        return likelihood.log_density({**draws, name: natural(v)}) - np.log1p(-level)

    low, width = np.full(draws[name].shape, parameter.start.centre - reach), 2 * reach
    rising = np.nan_to_num(excess(low + width), nan=-np.inf) > np.nan_to_num(excess(low), nan=-np.inf)
    for _ in range(50):  # halvings, down to a float's last digit
        width /= 2
        low += width * ((excess(low + width) > 0) != rising)
    return natural(low)


def _log_odds_cap(
    model: StressStrength, unshaped: list[Side], locations: dict[Side, Any], draws: Values, level: float
) -> float:
    """Return the cap on the lower bound of R's log odds, given the results of `_strengths_to_cap`."""
    moved = {name: _zero_failure_location(model, side, name, draws, level) for side, name in locations.items()}
    at_limit = {**draws, **moved}
    stages = [
        _without_shape(stage, draws, level) if stage.strength in unshaped else stage.chances(at_limit, FOR_DRAWS)
        for stage in model.structure.stages
    ]
    return float(np.median(model.structure.joined(stages).log_odds()))


def _strengths_to_cap(model: StressStrength) -> tuple[list[Side], dict[Side, Any]]:
    """Return the strengths with no failures whose bounds need a cap, in two groups.

    The first lists those for which `lacks_failures_and_shape` holds. The second maps each other one to the name of its
    location parameter, if that has a default prior. If a side's only free parameter is a multiplier, its default prior
    already gives the classical bound. Against a fixed load it is capped all the same, so that Monte Carlo error cannot
    lift the bound of a demonstration test that has a unit too few.
    """
    has_fixed_load = all(side.family is FIXED for side in model.structure.stresses)
    unfailed = [
        side
        for side in model.structure.strengths
        if side.free and _lacks_failures(side) and (has_fixed_load or not side.multiplier)
    ]
    unshaped = [side for side in unfailed if lacks_failures_and_shape(model, side)]
    shaped = [side for side in unfailed if side not in unshaped and side.location in _with_default_priors(model, side)]
    return unshaped, {side: side.location for side in shaped}


def has_zero_failure_bound(model: StressStrength, side: Side) -> bool:
    """Tell whether a strength has no failures, and its bound is the classical zero-failure bound."""
    unshaped, locations = _strengths_to_cap(model)
    by_default_prior = _lacks_failures(side) and side.multiplier in _with_default_priors(model, side)
    return side in unshaped or side in locations or by_default_prior


def percentile_limit(model: StressStrength, side: Side, share: float, level: float) -> float:
    """Return the cap on the lower bound of a percentile, or infinity if the side needs none."""
    unshaped, locations = _strengths_to_cap(model)
    if side in unshaped:
        values, shown = survivors_at(side, level)
        return float(values[shown.failure <= share].max(initial=side.family.support({})[0]))
    if side not in locations:
        return np.inf
    draws = rough_draws(model)
    draws[locations[side]] = _zero_failure_location(model, side, locations[side], draws, level)
    return float(np.median(side.distribution(draws).ppf(share)))


def zero_failure_cap(model: StressStrength) -> Callable[[float], float] | None:
    """Return the cap on the lower bound of R's log odds as a function of the level, or None if none is needed."""
    unshaped, locations = _strengths_to_cap(model)
    if not (unshaped or locations):
        return None
    return partial(_log_odds_cap, model, unshaped, locations, rough_draws(model))


def capped(model: StressStrength, distribution: QuantityDistribution) -> QuantityDistribution:
    """Cap a posterior's lower bounds, if a strength has no failures."""
    limit = zero_failure_cap(model)
    return distribution if limit is None else CappedDistribution(distribution, limit)


def has_no_failures(model: StressStrength) -> bool:
    """Tell whether some tested strength has no failures."""
    return any(_lacks_failures(side) for side in model.structure.strengths if side.sample)
