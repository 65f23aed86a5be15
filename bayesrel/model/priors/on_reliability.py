"""A prior on R itself, in a model where R depends only on the ratio of the two sides' multipliers."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from bayesrel.errors import InputError
from bayesrel.families.power import Power
from bayesrel.model.parameters import Parameter
from bayesrel.model.priors.reading import RELIABILITY
from bayesrel.model.sides import Side
from bayesrel.model.structure import Structure
from bayesrel.numerics import Array, ops
from bayesrel.priors import defaults
from bayesrel.priors.conditional import Arguments, Fence, Induced
from bayesrel.priors.prior import Prior
from bayesrel.reliability.service import Service
from bayesrel.reliability.systems import System
from bayesrel.text import Symbol

_OTHER = "other_side"  # among the arguments, beside the family's remaining parameters


def _source(side: Side, own: str) -> Symbol | float:
    return Symbol(side.free[own]) if own in side.free else float(side.known[own])


def _power_of(structure: Structure) -> Power:
    """Return the family's power, or refuse unless that is the only parameter in which the sides differ."""
    strength, stress = structure.stages[0].sides
    has_more = structure.features or strength.modes or strength.effects or stress.effects
    if structure.system != System() or structure.service != Service() or has_more:
        raise InputError(
            "A prior on R is for one component under one load, with no batches or covariates, modes or copula. Put the "
            "priors on the parameters instead."
        )
    power = strength.family.power
    if power and strength.family is stress.family and power.parameter in (*strength.free, *stress.free):
        differing = [own for own in strength.own if _source(strength, own) != _source(stress, own)]
        if differing == [power.parameter]:
            return power
    raise InputError(
        "A prior on R needs R to be a ratio of powers: one family on both sides, such as exponential, weibull or "
        "burr12, with all else shared or known alike. Otherwise state the belief as a prior on a percentile, as B10."
    )


def _slope(power: Power, sign: float, given: Arguments) -> Array:
    """Return how R's log odds change with the logarithm of the parameter."""
    return sign * power.exponent(given)


def _forward(power: Power, sign: float, x: Array, given: Arguments) -> tuple[Array, Array]:
    """Return R, and the log of its derivative, at a value of the multiplier."""
    slope = _slope(power, sign, given)
    log_odds = slope * (np.log(x) - np.log(given[_OTHER]))
    log_r, log_rest = -ops.softplus(-log_odds), -ops.softplus(log_odds)
    return np.exp(log_r), log_r + log_rest + np.log(abs(slope)) - np.log(x)


def _backward(power: Power, sign: float, r: Array, given: Arguments) -> Array:
    """Return the multiplier at a value of R."""
    return given[_OTHER] * np.exp((np.log(r) - np.log1p(-r)) / _slope(power, sign, given))


def _fence(prior: Prior, arguments: Arguments, backward: partial[Array], rising: bool) -> Fence | None:
    """Return the constraint on the multiplier that keeps R within its prior's support, unless that is all of (0, 1)."""
    ends = {key: end for key, end in zip(("least_R", "most_R"), prior.support, strict=True) if 0 < end < 1}

    def limit(key: str) -> Callable[[Arguments], Array] | None:
        return (lambda given: backward(given[key], given)) if key in ends else None

    low, high = ("least_R", "most_R") if rising else ("most_R", "least_R")
    return Fence({**arguments, **ends}, limit(low), limit(high)) if ends else None


def with_prior_on_r(parameters: Mapping[str, Parameter], prior: Prior, structure: Structure) -> dict[str, Parameter]:
    """Give one side's multiplier the prior that induces `prior` on R.

    That side is the strength, unless its multiplier is known or has a prior. The other side's multiplier keeps its own
    prior, whose default is then flat in the logarithm.
    """
    power, sides = _power_of(structure), structure.stages[0].sides
    if not prior.proper:
        raise InputError(f"The prior {prior} on R is improper. Give a proper one, such as Beta(1, 1).")
    names = [side.free.get(power.parameter) for side in sides]
    open_to_it = [i for i, name in enumerate(names) if name and (parameters[name].default or parameters[name].note)]
    if not open_to_it:
        raise InputError(
            f"R takes the place of one side's {power.parameter}, so both cannot also be known or have priors. Keep "
            f"one, as stress_{power.parameter} for instance."
        )
    side, other = sides[open_to_it[0]], sides[1 - open_to_it[0]]
    name, other_name = side.free[power.parameter], other.free.get(power.parameter)
    sign = -1.0 if (side.role == "strength") == (power.of == "survival") else 1.0
    arguments = {own: _source(side, own) for own in side.own if own != power.parameter}
    arguments[_OTHER] = _source(other, power.parameter)
    starts = {each: parameter.start_value for each, parameter in parameters.items()}
    slope = float(_slope(power, sign, side.parameters(starts)))
    prior, backward = prior.within(0, 1), partial(_backward, power, sign)
    fence = _fence(prior, arguments, backward, rising=slope > 0)
    induced = Induced(RELIABILITY, prior, arguments, partial(_forward, power, sign), backward, fence)
    found = {**parameters, name: parameters[name]._replace(prior=induced, default=False, note="")}
    if other_name and other.multiplier and parameters[other_name].has_todays_default:
        flat = defaults.beside_prior_on_r([parameters[each].start.centre for each in (name, other_name)], slope)
        found[other_name] = parameters[other_name]._replace(prior=flat)
    return found
