"""The PyMC model, with every number in `pm.Data` so that one compiled form serves any data and priors."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor

from bayesrel.errors import InputError
from bayesrel.model import StressStrength
from bayesrel.model.factors.base import Factor
from bayesrel.model.parameters import Parameter, in_drawing_order
from bayesrel.priors.conditional import Induced
from bayesrel.priors.in_pymc import prior_data, prior_variable
from bayesrel.priors.prior import Prior
from bayesrel.reliability.symbolic import symbolic_chances


def in_double_precision[**P, T](function: Callable[P, T]) -> Callable[P, T]:
    """Make a function build its graphs in float64, whatever PyTensor's ``floatX``: the tails need the digits."""

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        with pytensor.config.change_flags(floatX="float64"):
            return function(*args, **kwargs)

    return wrapped


def _sampled(parameter: Parameter) -> Prior | Induced:
    """Return the prior, cut to where the data allow an end of the support to lie: a sampler cannot cross a wall."""
    if not (parameter.limits and parameter.own_prior):
        return parameter.prior
    try:
        return parameter.own_prior.within(*parameter.limits)
    except InputError:  # not every prior can be cut
        return parameter.prior


def data_of(model: StressStrength, factors: Sequence[Factor]) -> dict[str, Any]:
    """Return the contents of each `pm.Data`, by name."""
    of_priors = (prior_data(name, _sampled(each), each.fence) for name, each in model.parameters.items())
    entries = [entry for data in of_priors for entry in data.items()]
    entries += [entry for factor in factors for entry in factor.data()]
    potentials = [f"{side.name}_likelihood" for side in model.tested]
    scores = [latent.score_name for latent in model.latents]
    ((name, uses),) = Counter([*(name for name, _ in entries), *model.drawn, *scores, *potentials]).most_common(1)
    if uses > 1:
        raise InputError(f"{name} would name two things in the PyMC model. Rename that parameter in the formula.")
    return {name: np.asarray(value, float) for name, value in entries}


def build(model: StressStrength, factors: Sequence[Factor]) -> pm.Model:
    """Build the PyMC model: a variable for each free parameter, and the Potentials of each factor."""
    with pm.Model(model=None) as built:
        values = {name: pm.Data(name, value) for name, value in data_of(model, factors).items()}
        for name in in_drawing_order(model.parameters):
            each = model.parameters[name]
            values[name] = prior_variable(name, _sampled(each), each.fence, each.start_value, values)
        for factor in factors:
            for latent in factor.latents:
                built.add_coord(latent.dimension, latent.labels)
                values[latent.score_name] = pm.Normal(latent.score_name, dims=latent.dimension)
            latent_values = factor.latent_values(values)
            for latent in factor.latents:
                pm.Deterministic(latent.name, latent_values[latent.name], dims=latent.dimension)
            for name, term in factor.potentials(values).items():
                pm.Potential(name, term)
    return built


def with_reliability(model: StressStrength) -> pm.Model:
    """Build the PyMC model with ``R`` and ``failure_probability``, which follow any known value that is changed."""
    with build(model, [factor.for_sampler(model.posterior_mode) for factor in model.factors]) as built:
        known = [f"{side.name}_{own}" for side in model.tested for own in side.known] + list(model.known)
        free = [name for name, each in model.parameters.items() if not each.is_hyperparameter]
        names = [*free, *(name for name in known if name in built.named_vars and name not in free)]
        chances = symbolic_chances(model.chances, {name: built[name] for name in names})
        pm.Deterministic("R", chances[0])
        pm.Deterministic("failure_probability", chances[1])
    return built
