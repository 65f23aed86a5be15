"""R and the failure probability of a stage or a system, by a closed form if there is one and otherwise by quadrature.

The smaller of the two is computed directly, so that it keeps its precision.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from bayesrel.families.base import Distribution, Values
from bayesrel.families.built_in.gamma import Gamma
from bayesrel.families.built_in.lognormal import LogNormal
from bayesrel.families.specified import FIXED
from bayesrel.families.transformed.largest import scaled
from bayesrel.families.transformed.mixtures import Factored, widened
from bayesrel.families.transformed.shifted import without_shift
from bayesrel.numerics import Array, ops
from bayesrel.numerics.quadrature import PRECISE
from bayesrel.reliability.chances import Chances
from bayesrel.reliability.copulas import Copula
from bayesrel.reliability.overlap import Pair, Ranked, integrated_chances
from bayesrel.reliability.systems import System

_INNER = 0.5  # times the tolerance, for an integral inside a side's own formulas
_INNER_TIED = 0.05  # the same under a copula, which magnifies its error
_WIDEST_RATIO = 700.0  # the log ratio of two gamma scales beyond which the closed form underflows


def power_chances(of: str, log_ratio: Array, k: int, n: int) -> Chances:
    """Return the closed form for a k-out-of-n stage whose two sides are powers `of` one survival function or CDF.

    `log_ratio` is log(strength multiplier / stress multiplier).
    """
    if n == 1:
        return Chances.from_log_odds(-log_ratio if of == "survival" else log_ratio)
    terms = range(k if of == "survival" else n - k + 1, n + 1)
    log_product = -sum(ops.softplus(-log_ratio - np.log(j)) for j in terms)
    product, rest = np.exp(log_product), -np.expm1(log_product)
    return Chances(rest, product) if of == "survival" else Chances(product, rest)


def _two_gammas(strength: Values, stress: Values) -> Chances | None:
    """Return the closed form for two gamma distributions, or None where it would lose its precision.

    With each variable in units of its scale, the strength's share of their sum has a beta distribution.
    """
    a, b = strength["shape"], stress["shape"]
    log_ratio = np.log(strength["scale"]) - np.log(stress["scale"])
    if np.any(np.maximum(a, b) > ops.HUGE_SHAPE) or np.any(np.abs(log_ratio) > _WIDEST_RATIO):
        return None
    share = special.expit(-np.abs(log_ratio))  # measured from the nearer of 0 and 1, for precision
    from_zero = log_ratio > 0
    shapes = np.where(from_zero, a, b), np.where(from_zero, b, a)
    nearer, further = special.betainc(*shapes, share), special.betaincc(*shapes, share)
    return Chances(np.where(from_zero, further, nearer), np.where(from_zero, nearer, further))


def _closed_form(strength: Ranked, stress: Distribution) -> Chances | None:
    """Return a stage's chances if a side is fixed, or both are gammas or powers of one baseline; or else None."""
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
    if strength.n == 1 and isinstance(stress.family, Gamma):
        return _two_gammas(x, y)
    if power is None or not all(np.array_equal(x[name], y[name]) for name in x if name != power.parameter):
        return None
    log_ratio = power.exponent(x) * (np.log(x[power.parameter]) - np.log(y[power.parameter]))
    return power_chances(power.of, log_ratio, strength.k, strength.n)


def _with_factor_absorbed(strength: Distribution, stress: Distribution) -> tuple[Distribution, Distribution]:
    """Move a lognormal load factor's scatter to the strength, if that has a closed form. This saves one integral."""
    loads = stress.family
    if not (isinstance(loads, Factored) and isinstance(loads.factor.family, LogNormal) and strength.family.positive):
        return strength, stress
    family, p, _ = without_shift(strength)
    if not (wider := widened(family, p, loads.factor.parameters["sigma"])):
        return strength, stress
    load = scaled(Distribution(loads.base, stress.parameters), loads.factor.ppf(0.5))
    return Distribution(strength.family, {**strength.parameters, **wider}), load


@np.errstate(all="ignore")
def stage_chances(
    strength: Distribution,
    stress: Distribution,
    system: System,
    tolerance: float = PRECISE,
    copula: Copula | None = None,
    tau: Array = 0.0,
) -> Chances:
    """Return the chances of one stage, for parameters that broadcast together.

    The smaller has a relative error within `tolerance`. Any `copula` joins the two sides, at Kendall's `tau`.
    """
    shape = np.broadcast_shapes(strength.shape, stress.shape, np.shape(tau))
    if system.n == 1:
        strength, stress = _with_factor_absorbed(strength, stress)
    pair = Pair(Ranked(strength.with_tolerance(PRECISE), system.k, system.n), stress.with_tolerance(PRECISE))
    if not (copula or pair.mixture) and (closed := _closed_form(pair.strength, pair.stress)) is not None:
        return Chances(*(np.broadcast_to(chance, shape)[()] for chance in closed))
    inner = tolerance * (_INNER_TIED if copula else _INNER)
    strength, stress = (side.with_tolerance(inner).flat(shape) for side in (strength, stress))
    pair = Pair(Ranked(strength, system.k, system.n), stress, copula, np.broadcast_to(tau, shape).ravel())
    found = integrated_chances(pair, math.prod(shape), tolerance)
    return Chances(*(chance.reshape(shape)[()] for chance in found))


@np.errstate(all="ignore")
def system_chances(stages: Sequence[Chances], system: System) -> Chances:
    """Combine the stages of a standby system, which fails only if all do. One entry stands for identical stages."""
    if system.stages == 1:
        return stages[0]
    logs = sum(np.where(s.failure < 0.5, np.log(s.failure), np.log1p(-s.reliability)) for s in stages)
    log_failure = logs * (system.stages // len(stages))
    return Chances(-np.expm1(log_failure), np.exp(log_failure))


@np.errstate(all="ignore")
def power_system_chances(of: str, log_odds: Array, system: System) -> Chances:
    """Return `power_chances` for a system of identical stages, given the log odds of one component's R."""
    log_ratio = -log_odds if of == "survival" else log_odds
    return system_chances([power_chances(of, log_ratio, system.k, system.n)], system)
