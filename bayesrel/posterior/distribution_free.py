"""What counting alone shows of R, and the most that a test with no failures can show."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from bayesrel.families.base import Values
from bayesrel.families.specified import FIXED
from bayesrel.model.sides import Side
from bayesrel.model.stress_strength import StressStrength
from bayesrel.numerics import Array
from bayesrel.posterior.importance import rough_draws
from bayesrel.reliability.interference import Chances, system_chances
from bayesrel.reliability.laws import Law, Limited


def _stage(model: StressStrength, component: Chances, load_is_higher: Array = 0.0) -> Chances:
    """Return a stage's chances if its components have these at some value, and a higher load breaks them all."""
    k, n = model.layout.k, model.layout.n
    holds, fails = (
        special.betainc(k, n - k + 1, component.reliability),
        special.betainc(n - k + 1, k, component.failure),
    )
    return Chances(holds * (1 - load_is_higher), fails + holds * load_is_higher)


def _clopper_pearson(held: Array, lost: Array, level: float) -> Chances:
    failure = np.where(held > 0, special.betaincinv(lost + 1, np.maximum(held, 1), level), 1.0)
    return Chances(1 - failure, failure)


def _count(strength: Side, stress: Side, proof: float | None) -> tuple[float, float] | None:
    """Count the units that surely would, and those that might not, have held against a fixed other side.

    A survivor that left too early to tell is passed over, while a failure as early counts: that errs toward a lower R.
    """
    if strength.design or stress.design:  # the units are no sample of the parts in service
        return None
    if stress.family is FIXED and strength.sample and not strength.rows.truncated:
        value, status, count, upper = strength.data.rows.columns()
        load = stress.known["value"]
        held = np.where(status == "failed", value > load, (status != "left") & (value >= load))
        weeded_out = upper <= (-np.inf if proof is None else proof)
        return count[held].sum(), count[~held & ~weeded_out & (status != "censored")].sum()
    if strength.family is FIXED and stress.sample and not stress.rows.truncated:
        _, status, count, upper = stress.data.rows.columns()
        held = (status != "censored") & (upper < strength.known["value"])
        return count[held].sum(), count[~held].sum()
    return None


def counted_bound(model: StressStrength, level: float) -> Chances | None:
    """Return Clopper and Pearson's bound on R, if one side is a fixed value that some units show R for."""
    counts = [_count(*stage, model.proof) for stage in model.stages]
    if not all(count and count[0] for count in counts):
        return None
    each = 1 - (1 - level) / len(counts)
    stages = [_clopper_pearson(*count, each) for count in counts if count]
    if model.stresses[0].family is FIXED:
        stages = [_stage(model, stage) for stage in stages]
    elif model.loads > 1:
        log_holding = model.loads * np.log1p(-stages[0].failure)
        stages = [Chances(np.exp(log_holding), -np.expm1(log_holding))]
    return system_chances(stages, model.layout)


def order_statistic_bound(side: Side, share: float, level: float) -> float | None:
    """Return the highest observed value that, at a level, has no more than a share of the parts below it.

    A censored unit counts as the least that it could be. Return None if the sample is too small, or is not random.
    """
    if side.design or side.rows.truncated:
        return None
    value, status, count, _ = side.data.rows.columns()
    least = np.where(status == "left", -np.inf, value)
    order = np.argsort(least, kind="stable")
    ranks = np.cumsum(count[order]) - count[order] + 1
    shown = least[order][special.betainc(ranks, count.sum() - ranks + 1, share) >= level]
    return float(shown[-1]) if shown.size and np.isfinite(shown[-1]) else None


def _defaults(model: StressStrength, side: Side) -> list[str]:
    return [name for name in side.free.values() if model.parameters[name].default]


def is_unshaped(model: StressStrength, side: Side) -> bool:
    """Tell whether a strength has no failures, and nothing stated of its shape or its place."""
    own = [name for name in _defaults(model, side) if not any(s.rows.failures for s in model.parameters[name].sides)]
    return len(own) > 1 and len(own) == len(side.free)


def survivors_at(side: Side, level: float) -> tuple[np.ndarray, Chances]:
    """Return each value at which units survived, and the bound on one unit's chances there."""
    survivors = side.rows.groups["censored"]
    reached = np.cumsum(survivors.weight[::-1])[::-1]
    if side.rows.truncated:  # a unit that had to outlast something shows nothing of the weakest
        reached = np.cumsum((survivors.weight * np.isinf(survivors.window[0]))[::-1])[::-1]
    return survivors.value, _clopper_pearson(reached, 0, level)


def _without_shape(model: StressStrength, strength: Side, stress: Side, draws: Values, level: float) -> Chances:
    values, component = survivors_at(strength, level)
    load = model.service.stress(stress.distribution(draws)).take(np.s_[:, None])
    higher = np.quantile(np.atleast_2d(load.sf(values)), level, axis=0)
    stage = _stage(model, component, higher)
    best = stage.failure.argmin()
    return Chances(stage.reliability[best], stage.failure[best])


@np.errstate(all="ignore")
def _just_plausible(model: StressStrength, side: Side, name: str, draws: Values, level: float) -> np.ndarray:
    """At each draw of the others, move one parameter to where the chance of seeing no failure is ``1 - level``."""
    parameter = model.parameters[name]
    natural = np.asarray if parameter.real else np.exp
    reach = 1e4 * parameter.guess.width if parameter.real else 600.0

    def excess(v: np.ndarray) -> np.ndarray:
        return side.log_likelihood({**draws, name: natural(v)}) - np.log1p(-level)

    low, width = np.full(draws[name].shape, parameter.guess.centre - reach), 2 * reach
    rising = np.nan_to_num(excess(low + width), nan=-np.inf) > np.nan_to_num(excess(low), nan=-np.inf)
    for _ in range(50):
        width /= 2
        low += width * ((excess(low + width) > 0) != rising)
    return natural(low)


def _limit(model: StressStrength, unshaped: list[Side], places: dict[Side, Any], draws: Values, level: float) -> float:
    moved = {name: _just_plausible(model, side, name, draws, level) for side, name in places.items()}
    stages = [
        _without_shape(model, x, y, draws, level) if x in unshaped else model.stage_chances(x, y, {**draws, **moved})
        for x, y in model.stages
    ]
    return float(np.median(system_chances(stages, model.layout).log_odds()))


def _unfailed(model: StressStrength) -> tuple[list[Side], dict[Side, Any]]:
    """Return the strengths with no failures of which nothing is stated, and the others with their vague location."""
    unfailed = [side for side in model.strengths if side.free and not side.rows.failures and not side.multiplier]
    unshaped = [side for side in unfailed if is_unshaped(model, side)]
    shaped = [side for side in unfailed if side not in unshaped and side.location in _defaults(model, side)]
    return unshaped, {side: side.location for side in shaped}


def is_held_to_survivors(model: StressStrength, side: Side) -> bool:
    """Tell whether a strength has no failures, and a bound that is the classical one and not its priors'."""
    unshaped, places = _unfailed(model)
    by_default_prior = not side.rows.failures and side.multiplier in _defaults(model, side)
    return side in unshaped or side in places or by_default_prior


def percentile_limit(model: StressStrength, side: Side, share: float, level: float) -> float:
    """Return the highest lower bound that a side's survivors can show on the value below which a share of it lies."""
    unshaped, places = _unfailed(model)
    if side in unshaped:
        values, shown = survivors_at(side, level)
        return float(values[shown.failure <= share].max(initial=side.family.support({})[0]))
    if side not in places:
        return np.inf
    draws = rough_draws(model)
    draws[places[side]] = _just_plausible(model, side, places[side], draws, level)
    return float(np.median(side.distribution(draws).ppf(share)))


def survivors_limit(model: StressStrength) -> Callable[[float], float] | None:
    """Return, as a function of the level, the highest log odds of R that strengths with no failures can show.

    A vague prior puts most of its weight on strengths far above the test, which the survivors cannot rule out
    but do not show either. Return None where the posterior needs no such limit.
    """
    unshaped, places = _unfailed(model)
    if not (unshaped or places):
        return None
    return partial(_limit, model, unshaped, places, rough_draws(model))


def limited(model: StressStrength, law: Law) -> Law:
    """Hold a posterior's lower bounds to what the survivors show."""
    limit = survivors_limit(model)
    return law if limit is None else Limited(law, limit)
