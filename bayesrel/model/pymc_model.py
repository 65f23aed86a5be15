"""The PyMC model: a variable for each free parameter, and a Potential for each censored likelihood.

Importing this module imports PyMC, which takes seconds, so its callers import it only when they need it.
"""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayesrel.errors import InputError
from bayesrel.model import StressStrength
from bayesrel.model.likelihood.base import Factor
from bayesrel.model.likelihood.censored import Censored, Sufficient
from bayesrel.model.parameters import Parameter, in_drawing_order
from bayesrel.model.sides import ROLES
from bayesrel.numerics import Array
from bayesrel.numerics.rows import Group
from bayesrel.priors.in_pymc import prior_data, prior_variable
from bayesrel.priors.prior import Induced, Prior
from bayesrel.reliability.symbolic import symbolic_chances

type Variables = dict[str, Array]


def build(model: StressStrength, factors: Sequence[Factor], constants_in_place: bool = False) -> pm.Model:
    """Build the PyMC model.

    Parameters
    ----------
    model : StressStrength
    factors : sequence of Factor
        The likelihoods, and any earlier tests, in the form that the sampler is to use.
    constants_in_place : bool
        Use `pm.Data` only for the samples and the known values, as a hand-written model would. Otherwise every number
        is `pm.Data`, so that one compiled graph serves any data and priors.
    """
    with pm.Model(model=None) as built:
        variables = _add_data(model, factors, constants_in_place)
        _add_priors(model, variables)
        for factor in factors:
            _add_batch_effects(factor, variables)
            _add_likelihood(factor, variables)
    return built


def for_users(model: StressStrength) -> pm.Model:
    """Build the model that `to_pymc` returns: with the priors' constants in place, and with R."""
    factors = []
    for factor in model.density.factors:
        if isinstance(factor, Sufficient):  # its statistics would not follow a change to the data or a known value
            factor = Censored(factor.side)
        factors.append(factor.for_sampler(model.density.mode))
    with build(model, factors, constants_in_place=True) as built:
        _add_reliability(model, built)
    return built


def _add_data(model: StressStrength, factors: Sequence[Factor], constants_in_place: bool) -> Variables:
    known = _known_names(model)
    variables = {}
    for name, value in data_of(model, factors).items():
        is_sample_column = value.ndim == 1 and value.size and name.rpartition("_")[2] in (*Group._fields, *ROLES)
        if is_sample_column or name in known or not constants_in_place:
            variables[name] = pm.Data(name, value)
        else:
            variables[name] = pt.constant(value)
    return variables


def _add_priors(model: StressStrength, variables: Variables) -> None:
    for name in in_drawing_order(model.parameters):
        parameter = model.parameters[name]
        prior = _prior_within_limits(parameter)
        variables[name] = prior_variable(name, prior, parameter.constraint, parameter.start_value, variables)


def _add_batch_effects(factor: Factor, variables: Variables) -> None:
    """Add any random effects, in non-centred form: a standard normal score for each batch, and its effect."""
    for latent in factor.latents:
        pm.modelcontext(None).add_coord(latent.dimension, latent.labels)
        variables[latent.score_name] = pm.Normal(latent.score_name, dims=latent.dimension)
    effects = factor.latent_values(variables)
    for latent in factor.latents:
        pm.Deterministic(latent.name, effects[latent.name], dims=latent.dimension)


def _add_likelihood(factor: Factor, variables: Variables) -> None:
    for name, log_likelihood in factor.potentials(variables).items():
        pm.Potential(name, log_likelihood)


def _add_reliability(model: StressStrength, built: pm.Model) -> None:
    """Add R and the failure probability. They read the known values too, and so follow `pm.set_data`."""
    free = [name for name, parameter in model.parameters.items() if not parameter.is_hyperparameter]
    known = [name for name in _known_names(model) if name in built.named_vars and name not in free]
    reliability, failure = symbolic_chances(model.structure.chances, {name: built[name] for name in free + known})
    pm.Deterministic("R", reliability)
    pm.Deterministic("failure_probability", failure)


def _known_names(model: StressStrength) -> list[str]:
    return [f"{side.name}_{own}" for side in model.structure.tested for own in side.known] + list(model.known)


def _prior_within_limits(parameter: Parameter) -> Prior | Induced:
    """Truncate a threshold's prior to the range that the data allow, as NUTS cannot cross the edge of that range."""
    if not (parameter.limits and parameter.own_prior):
        return parameter.prior
    try:
        return parameter.own_prior.within(*parameter.limits)
    except InputError:  # not every prior can be truncated
        return parameter.prior


def data_of(model: StressStrength, factors: Sequence[Factor]) -> dict[str, Any]:
    """Return every number that the PyMC model reads, by name: those of the priors, then those of the factors."""
    entries: list[tuple[str, Array]] = []
    for name, parameter in model.parameters.items():
        entries += prior_data(name, _prior_within_limits(parameter), parameter.constraint).items()
    for factor in factors:
        entries += factor.data()
    _require_distinct_names(model, [name for name, _ in entries])
    return {name: np.asarray(value, float) for name, value in entries}


def _require_distinct_names(model: StressStrength, of_data: Sequence[str]) -> None:
    potentials = [f"{side.name}_likelihood" for side in model.structure.tested]
    scores = [latent.score_name for latent in model.density.latents]
    ((name, uses),) = Counter([*of_data, *model.density.variables, *scores, *potentials]).most_common(1)
    if uses > 1:
        raise InputError(f"{name} would name two things in the PyMC model. Rename that parameter in the formula.")


def in_double_precision[**P, T](function: Callable[P, T]) -> Callable[P, T]:
    """Make a function build its graphs in float64, whatever PyTensor's ``floatX``: the tails need the digits."""

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        with pytensor.config.change_flags(floatX="float64"):
            return function(*args, **kwargs)

    return wrapped
