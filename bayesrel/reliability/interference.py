"""The probability that stress reaches strength, with the smaller of R and 1 - R computed directly."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bayesrel.families.base import Distribution
from bayesrel.families.specified import FIXED
from bayesrel.numerics import Array, ops
from bayesrel.numerics.quadrature import FULL, Accuracy
from bayesrel.reliability.chances import Chances
from bayesrel.reliability.overlap import Ranked, integrated_chances
from bayesrel.reliability.systems import System

_CHUNK = 2048  # integrals at a time, which bounds the memory


def power_chances(of: str, log_ratio: Array, k: int, n: int) -> Chances:
    """Return the closed form for a stage, given log(strength multiplier / stress multiplier)."""
    if n == 1:
        return Chances.from_log_odds(-log_ratio if of == "survival" else log_ratio)
    terms = range(k if of == "survival" else n - k + 1, n + 1)
    log_product = -sum(ops.softplus(-log_ratio - np.log(j)) for j in terms)
    pair = np.exp(log_product), -np.expm1(log_product)
    return Chances(*pair[::-1]) if of == "survival" else Chances(*pair)


def _closed_form(strength: Ranked, stress: Distribution) -> Chances | None:
    if stress.family is FIXED:
        if strength.base.family is FIXED:
            holds = np.asarray(stress.parameters["value"] < strength.base.parameters["value"], float)
            return Chances(holds, 1 - holds)
        return Chances(*(strength.beyond(stress.parameters["value"], above) for above in (True, False)))
    x, y, power = strength.base.parameters, stress.parameters, stress.family.power
    if strength.base.family is FIXED:
        return Chances(stress.cdf(x["value"]), stress.sf(x["value"]))
    if strength.base.family is not stress.family:
        return None
    if strength.n == 1 and (both := stress.family.against(x, y)):
        return Chances(*both)
    if power is None or not all(np.array_equal(x[name], y[name]) for name in x if name != power.parameter):
        return None
    log_ratio = power.exponent(x) * (np.log(x[power.parameter]) - np.log(y[power.parameter]))
    return power_chances(power.of, log_ratio, strength.k, strength.n)


@np.errstate(all="ignore")
def stage_chances(strength: Distribution, stress: Distribution, system: System, accuracy: Accuracy = FULL) -> Chances:
    """Return the chances of one stage, for parameters that broadcast together."""
    ranked = Ranked(strength, system.k, system.n)
    shape = np.broadcast_shapes(strength.shape, stress.shape)
    if (closed := _closed_form(ranked, stress)) is not None:
        return Chances(*(np.broadcast_to(chance, shape)[()] for chance in closed))
    first, second = (side.mapped(lambda v: np.broadcast_to(v, shape).ravel()) for side in (strength, stress))
    result = np.empty((2, int(np.prod(shape))))
    for start in range(0, result.shape[1], _CHUNK):
        part = slice(start, start + _CHUNK)
        result[:, part] = integrated_chances(
            ranked._replace(base=first.take(part)), second.take(part), result[0, part].size, accuracy
        )
    return Chances(*result.reshape(2, *shape))


@np.errstate(all="ignore")
def system_chances(stages: Sequence[Chances], system: System) -> Chances:
    """Combine the stages of a standby system. One entry stands for stages that are alike."""
    if system.stages == 1:
        return stages[0]
    logs = sum(np.where(s.failure < 0.5, np.log(s.failure), np.log1p(-s.reliability)) for s in stages)
    log_failure = logs * (system.stages // len(stages))
    return Chances(-np.expm1(log_failure), np.exp(log_failure))


@np.errstate(all="ignore")
def power_system_chances(of: str, log_odds: Array, system: System) -> Chances:
    """Return the closed form for stages that are alike, given the log odds of one component."""
    log_ratio = -log_odds if of == "survival" else log_odds
    return system_chances([power_chances(of, log_ratio, system.k, system.n)], system)
