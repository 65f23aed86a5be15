"""Hyperparameters: the free parameters that appear only in other parameters' priors."""

from __future__ import annotations

import graphlib
from collections.abc import Mapping

import numpy as np

from bayesrel.errors import InputError
from bayesrel.families.guess import Start
from bayesrel.model.parameters import Parameter, in_drawing_order, within_range
from bayesrel.model.priors.reading import Statement, hyperparameters_in
from bayesrel.priors.prior import Prior

_SIZES = np.exp(np.linspace(-40, 40, 801))  # among which a start is sought
_LEVELS = np.linspace(0.02, 0.98, 49)


def _may_be_negative(name: str, priors: Mapping[str, Statement]) -> bool:
    """Tell whether every argument that a hyperparameter stands for may be negative."""
    uses = (prior for prior in priors.values() if isinstance(prior, Prior))
    arguments = (pair for prior in uses for pair in zip(prior.form.arguments.split(), prior.values, strict=True))
    return all(argument.startswith("*") for argument, value in arguments if value == name)


@np.errstate(all="ignore")
def _likeliest(name: str, parameters: Mapping[str, Parameter], starts: Mapping[str, float]) -> Start:
    """Return the start for a hyperparameter at which the priors are highest, given the others' starts."""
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
    """Add each hyperparameter. Its sides are those whose priors depend on it."""
    found, names = dict(parameters), hyperparameters_in(priors)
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
        found[name] = found[name]._replace(start=_likeliest(name, found, starts))
    return found
