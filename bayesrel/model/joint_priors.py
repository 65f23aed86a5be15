"""Priors that tie parameters together: hierarchical priors, a prior on R, and an order restriction."""

from __future__ import annotations

import graphlib
import re
from collections.abc import Callable, Mapping
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from bayesrel.errors import InputError, one_of
from bayesrel.families.base import Power
from bayesrel.families.guess import Start
from bayesrel.model.parameters import Parameter, in_drawing_order, within_range
from bayesrel.model.prior_statements import RELIABILITY, Statement, hyperparameters_in
from bayesrel.model.sides import Side
from bayesrel.model.structure import Structure
from bayesrel.numerics import Array, ops
from bayesrel.priors import defaults
from bayesrel.priors.prior import Arguments, Constraint, Induced, Prior
from bayesrel.reliability.service import Service, System
from bayesrel.text import Symbol

# Hyperparameters

_SIZES = np.exp(np.linspace(-40, 40, 801))  # the magnitudes that are tried as a hyperparameter's start
_LEVELS = np.linspace(0.02, 0.98, 49)  # its prior's quantiles at these levels are tried too


def _may_be_negative(name: str, priors: Mapping[str, Statement]) -> bool:
    """Tell whether every argument that a hyperparameter stands for may be negative."""
    uses = (prior for prior in priors.values() if isinstance(prior, Prior))
    arguments = (pair for prior in uses for pair in zip(prior.form.arguments.split(), prior.values, strict=True))
    return all(argument.startswith("*") for argument, value in arguments if value == name)


@np.errstate(all="ignore")
def _hyperparameter_start(name: str, parameters: Mapping[str, Parameter], starts: Mapping[str, float]) -> Start:
    """Return the value on a grid that maximises a hyperparameter's joint prior density, given the other starts."""
    parameter, prior = parameters[name], parameters[name].prior
    quantiles = parameter.quantile(_LEVELS, starts) if prior.proper else np.zeros(0)
    tried = np.concatenate([_SIZES, -_SIZES, quantiles])
    tried = tried[(parameter.support[0] < tried) & (tried < parameter.support[1])]
    terms = (p.log_prior(each, {**starts, name: tried}) for each, p in parameters.items() if name in (each, *p.reads))
    log_density = sum(terms) + (0 if parameter.real else np.log(tried))
    best = tried[np.argmax(np.nan_to_num(log_density, nan=-np.inf))]
    reach = np.ptp(quantiles) if quantiles.size else abs(best)
    return Start(best, reach) if parameter.real else Start(np.log(best))


def with_hyperparameters(parameters: Mapping[str, Parameter], priors: Mapping[str, Statement]) -> dict[str, Parameter]:
    """Add the hyperparameters, which appear only in others' priors. Each belongs to the sides whose priors use it."""
    found, names = dict(parameters), hyperparameters_in(priors)
    if not names:
        return found
    for name in names:
        prior = priors[name]
        assert isinstance(prior, Prior)
        real = _may_be_negative(name, priors) and prior.support[0] < 0
        found[name] = Parameter(within_range(name, prior, real), False, real, Start(0.0), (), is_hyperparameter=True)
    try:
        upward = [name for name in reversed(in_drawing_order(found)) if name in names]
    except graphlib.CycleError as error:
        raise InputError(f"The prior of {error.args[1][0]} depends on itself. Put a number in its place.") from None
    for name in upward:
        sides = dict.fromkeys(side for each in found.values() if name in each.reads for side in each.sides)
        if not sides:
            raise InputError(f"Only a prior that another overrides reads {name}. Take both out of priors.")
        found[name] = found[name]._replace(sides=tuple(sides))
    for name in upward * 2:
        starts = {each: parameter.start_value for each, parameter in found.items()}
        found[name] = found[name]._replace(start=_hyperparameter_start(name, found, starts))
    return found


# A prior on R
#
# R must depend only on the ratio of the sides' multipliers, each of which is a power of one parameter: see `Power`.

_OTHER = "other_side"  # the key, among the induced prior's arguments, of the other side's power parameter


def _source(side: Side, own: str) -> Symbol | float:
    return Symbol(side.free[own]) if own in side.free else float(side.known[own])


def _power_of(structure: Structure) -> Power:
    """Return the family's `Power`. Refuse unless its parameter is the only one in which the sides differ."""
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
    """Return R, and the log of its absolute derivative, at a value `x` of the power parameter."""
    slope = _slope(power, sign, given)
    log_odds = slope * (np.log(x) - np.log(given[_OTHER]))
    log_r, log_rest = -ops.softplus(-log_odds), -ops.softplus(log_odds)
    return np.exp(log_r), log_r + log_rest + np.log(abs(slope)) - np.log(x)


def _backward(power: Power, sign: float, r: Array, given: Arguments) -> Array:
    """Return the power parameter at a value of R."""
    return given[_OTHER] * np.exp((np.log(r) - np.log1p(-r)) / _slope(power, sign, given))


def _constraint(prior: Prior, arguments: Arguments, backward: partial[Array], rising: bool) -> Constraint | None:
    """Return the constraint on the power parameter that keeps R in its prior's support, or None if that is (0, 1)."""
    ends = {key: end for key, end in zip(("least_R", "most_R"), prior.support, strict=True) if 0 < end < 1}

    def limit(key: str) -> Callable[[Arguments], Array] | None:
        return (lambda given: backward(given[key], given)) if key in ends else None

    low, high = ("least_R", "most_R") if rising else ("most_R", "least_R")
    return Constraint({**arguments, **ends}, limit(low), limit(high)) if ends else None


def with_prior_on_r(parameters: Mapping[str, Parameter], prior: Prior, structure: Structure) -> dict[str, Parameter]:
    """Give one side's power parameter the conditional prior under which R has `prior`.

    That side is the strength, unless its parameter is known or has a prior. The other side's parameter keeps its own
    prior. If that is the default, and the side has no other free parameter, it is made flat in the logarithm.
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
    constraint = _constraint(prior, arguments, backward, rising=slope > 0)
    induced = Induced(RELIABILITY, prior, arguments, partial(_forward, power, sign), backward, constraint)
    found = {**parameters, name: parameters[name]._replace(prior=induced, default=False, note="")}
    if other_name and other.multiplier and parameters[other_name].has_current_default:
        flat = defaults.beside_prior_on_r([parameters[each].start.centre for each in (name, other_name)], slope)
        found[other_name] = parameters[other_name]._replace(prior=flat)
    return found


# Order restrictions

_INEQUALITY = re.compile(r"\s*([^\W\d][\w.]*)\s*([<>])=?\s*([^\W\d][\w.]*)\s*")


def read_restriction(restrict: Any, parameters: Mapping[str, Parameter]) -> tuple[str, str]:
    """Return the names of the smaller parameter and of the larger."""
    found = _INEQUALITY.fullmatch(restrict) if isinstance(restrict, str) else None
    if not found:
        raise InputError(
            f"restrict must be one inequality between two parameters, as in 'strength_rate < stress_rate', not "
            f"{restrict!r}. To keep a parameter within fixed limits, give it a Truncated or a Uniform prior."
        )
    valid = [name for name, parameter in parameters.items() if not parameter.is_hyperparameter]
    first, second = (one_of("free parameter in restrict:", name, valid) for name in found.group(1, 3))
    if first == second:
        raise InputError(f"restrict sets {first} against itself. Name two different parameters.")
    return (first, second) if found[2] == "<" else (second, first)


def with_restriction(parameters: Mapping[str, Parameter], smaller: str, larger: str) -> dict[str, Parameter]:
    """Impose ``smaller < larger`` as a constraint on one of the two, chosen so that its range is never empty."""
    if any(isinstance(parameter.prior, Induced) for parameter in parameters.values()):
        raise InputError("restrict cannot be combined with a prior on R. Cut that prior instead, with Truncated.")
    low, high = parameters[smaller], parameters[larger]
    if low.limits or high.limits:
        raise InputError(
            "restrict cannot order a parameter that has bounds, or is an end of the support. Give it a prior."
        )
    if low.support[0] >= high.support[1]:
        raise InputError(f"The priors of {smaller} and {larger} allow no values in that order. Check both.")
    if low.support[1] <= high.support[1]:
        return {
            **parameters,
            larger: high._replace(order=Constraint({"other": Symbol(smaller)}, itemgetter("other"), None)),
        }
    if low.support[0] <= high.support[0] and low.range[0] <= high.range[0]:
        return {
            **parameters,
            smaller: low._replace(order=Constraint({"other": Symbol(larger)}, None, itemgetter("other"))),
        }
    raise InputError(
        f"The prior of {smaller} reaches above all that {larger} can be. Cut it at {high.support[1]:g}, with Truncated."
    )
