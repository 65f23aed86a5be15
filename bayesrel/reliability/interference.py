"""R and the failure probability, by a closed form if there is one and otherwise by quadrature.

The smaller of the two is computed directly, so that it keeps its precision. `stage_chances` and `system_chances` serve
matched draws of the two sides, and `every_pair` serves all pairs of their grid points. `failure_probability` is the
public function, for known distributions whose parameters are numbers, draws or PyMC variables.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy import special

from bayesrel.errors import InputError
from bayesrel.families import as_distribution
from bayesrel.families.base import Distribution, Values
from bayesrel.families.known import FIXED
from bayesrel.families.location_scale import LogNormal
from bayesrel.families.mixtures import Factored, widened
from bayesrel.families.transformations import at_size, proven, scaled, without_shift
from bayesrel.families.with_shape import Gamma
from bayesrel.numerics import Array, ops
from bayesrel.numerics.quadrature import PRECISE
from bayesrel.reliability.chances import Chances
from bayesrel.reliability.copulas import Copula
from bayesrel.reliability.integration import Pair, Ranked, integrated_chances
from bayesrel.reliability.service import Service, System

_INNER = 0.5  # times the tolerance, for an integral inside a side's own formulas
_INNER_UNDER_COPULA = 0.05  # the same under a copula, which magnifies its error
_WIDEST_RATIO = 700.0  # the log ratio of two gamma scales beyond which the closed form underflows


def power_chances(of: str, log_ratio: Array, k: int, n: int) -> Chances:
    """Return the closed form for a k-out-of-n stage whose two sides are powers of one survival function or CDF.

    `of` says which, as in `Power`. `log_ratio` is log(strength multiplier / stress multiplier).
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
    inner = tolerance * (_INNER_UNDER_COPULA if copula else _INNER)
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


# Every pair of grid points.

_TRIED = 48  # the number of pairs that are also integrated directly, as a check
_TOLERANCE = 2e-5  # the mean error allowed in those pairs' log odds, as a share of their standard deviation
_NODES, _WEIGHTS = leggauss(5)


def _common_nodes(sides: Sequence[tuple[Distribution, np.ndarray]], density: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes and weights of one composite Gauss rule in x that suits both sides.

    Its panels lie between the quantiles of each side's modal distribution, and widen beyond them. `density` multiplies
    their number.
    """
    log = all(side.family.positive for side, _ in sides)
    t = ops.log_hazard_at_score(np.linspace(-6, 6, int(13 * density)))
    edges = np.concatenate([side.take(weights.argmax()).at_log_cumulative_hazard(t) for side, weights in sides])
    # A density can be infinite at a fixed end of its support, so panels shrink toward one.
    ends = {end for side, _ in sides for end in side.family.ends if not isinstance(end, str)}
    for end in ends - {0, np.inf, -np.inf}:
        edges = np.append(edges, end + (np.median(edges) - end) * np.geomspace(1e-13, 1, int(20 * density)))
    edges = np.sort(np.log(edges) if log else edges)
    beyond = np.ptp(edges) * np.geomspace(0.02, 8, int(8 * density))
    edges = np.concatenate([edges[0] - beyond[::-1], edges, edges[-1] + beyond])
    edges = np.unique(np.clip(edges, -700, 700) if log else edges)
    half = np.diff(edges)[:, None] / 2
    x, weights = (edges[:-1, None] + half * (1 + _NODES)).ravel(), (half * _WEIGHTS).ravel()
    return (np.exp(x), weights * np.exp(x)) if log else (x, weights)


def every_pair(
    strength: Distribution, stress: Distribution, weights: Sequence[np.ndarray], system: System
) -> Chances | None:
    """Return a stage's chances for every pair of the two sides' grid points, as (strength, stress).

    All pairs share one quadrature rule, so the result is a matrix product. As a check, some pairs that are chosen by
    their posterior `weights` are also integrated directly. Return None if the two disagree.
    """
    ranked = Ranked(strength.take(np.s_[:, None]), system.k, system.n)
    levels = (np.arange(_TRIED) + 0.5) / _TRIED
    i = np.searchsorted(np.cumsum(weights[0]), levels)
    j = np.searchsorted(np.cumsum(weights[1]), np.roll(levels, 17))  # so that the pairs do not lie on one line
    direct = stage_chances(strength.take(i), stress.take(j), system).log_odds()
    for density in (1, 4):
        x, rule = _common_nodes([(strength, weights[0]), (stress, weights[1])], density)
        mass = np.nan_to_num(stress.take(np.s_[:, None]).pdf(x)) * rule
        mass = (mass / np.maximum(mass.sum(axis=1, keepdims=True), 1e-300)).T
        found = Chances(*(ranked.beyond(x, above) @ mass for above in (True, False)))
        tried = Chances(*(chance[i, j] for chance in found))
        if np.mean(np.abs(tried.log_odds() - direct)) < _TOLERANCE * direct.std():
            return found
    return None


# The public function.


def _chances_of(strength: Distribution, stress: Distribution, system: System, service: Service) -> Chances:
    """Return R and the failure probability of a system in service."""
    part = proven(at_size(strength, service.size), service.proof)
    return system_chances([stage_chances(part, service.stress(stress), system)], system)


def _chances_at(sides: Mapping[str, Distribution], system: System, service: Service, values: Values) -> Chances:
    """Return the chances with some parameters replaced by `values`, under names such as ``stress_scale``."""
    strength, stress = (
        Distribution(side.family, {own: values.get(f"{role}_{own}", value) for own, value in side.parameters.items()})
        for role, side in sides.items()
    )
    return _chances_of(strength, stress, system, service)


def _symbolic_failure(sides: Mapping[str, Distribution], system: System, service: Service) -> Array:
    """Return the failure probability as a PyTensor variable."""
    from bayesrel.reliability.symbolic import symbolic_chances

    named = {f"{role}_{own}": value for role, side in sides.items() for own, value in side.parameters.items()}
    varying = {name: value for name, value in named.items() if ops.symbolic(value) or np.ndim(value)}
    return symbolic_chances(partial(_chances_at, sides, system, service), varying).failure


def failure_probability(
    strength: Any,
    stress: Any,
    system: Any = None,
    *,
    loads: float = 1,
    proof: float | None = None,
    load_factor: Any = None,
    size: float = 1,
) -> Array:
    """Compute P(stress >= strength) directly, so that small values keep their digits.

    Parameters
    ----------
    strength, stress : Distribution, frozen SciPy distribution, str or float
        A float is one fixed value. Parameters may be arrays, of posterior draws for instance. Those of
        `distribution`, and a fixed value, may be PyMC variables.
    system : System or mapping, optional
        Gives the failure probability of a system of such components.
    loads, proof, load_factor, size
        As for `StressStrength`.

    Returns
    -------
    float, numpy.ndarray or PyTensor variable
        A variable, which has a gradient, if any parameter is one.
    """
    strength, stress = (
        FIXED(value=side) if ops.symbolic(side) else as_distribution(side) for side in (strength, stress)
    )
    system = System.of(system)
    service = Service.of(loads, proof, load_factor, size, system)
    if strength.is_symbolic or stress.is_symbolic:
        return _symbolic_failure({"strength": strength, "stress": stress}, system, service)
    try:
        np.broadcast_shapes(strength.shape, stress.shape)
    except ValueError as error:
        raise InputError(f"The parameters of strength and stress must have shapes that broadcast: {error}") from None
    service.check(strength, None)
    result = np.array(_chances_of(strength, stress, system, service).failure)
    return result if result.ndim else float(result)
