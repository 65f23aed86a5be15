"""The PyMC model, with every number in `pm.Data` so that one compiled form serves any data and priors."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayesrel.errors import InputError
from bayesrel.families.likelihood import log_probability, log_window
from bayesrel.families.transformed.shifted import Shifted
from bayesrel.model import StressStrength
from bayesrel.model.own_priors import (
    box_tiao_logpdf,
    box_tiao_ppf,
    generalized_gamma_logpdf,
    plateau_logpdf,
    plateau_ppf,
)
from bayesrel.model.parameters import Parameter
from bayesrel.model.priors import Prior
from bayesrel.model.sides import Side, Totals
from bayesrel.numerics import Array
from bayesrel.posterior.nuts import pymc_design
from bayesrel.posterior.nuts.reliability_op import Reliability
from bayesrel.rows.weighted import STATUSES, Group, Rows

_WINDOWS = "windows"


def in_double_precision[**P, T](function: Callable[P, T]) -> Callable[P, T]:
    """Make a function build its graphs in float64, whatever PyTensor's ``floatX``: the tails need the digits."""

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        with pytensor.config.change_flags(floatX="float64"):
            return function(*args, **kwargs)

    return wrapped


def _statuses(side: Side) -> list[str]:
    """List the terms of a side's likelihood. The two commonest are kept when empty, to save a compilation."""
    return [status for status in STATUSES if status in side.rows.groups or status in STATUSES[:2]]


def _sampled(parameter: Parameter) -> Prior:
    """Return the prior, cut to where the data allow an end of the support to lie: a sampler cannot cross a wall."""
    if not (parameter.limits and parameter.prior.proper):
        return parameter.prior
    try:
        return parameter.prior.within(*parameter.limits)
    except InputError:  # not every prior can be cut
        return parameter.prior


def data_of(model: StressStrength, few_rows: Mapping[str, Rows] | None = None) -> dict[str, Any]:
    """Return the contents of each `pm.Data`, by name.

    Giving `few_rows`, even none, asks for the quick form. They replace those sides' own rows, and units that share a
    window of truncation share one row of a table for it.
    """
    entries = [entry for name, parameter in model.parameters.items() for entry in _prior_data(name, parameter)]
    entries += [entry for side in model.tested for entry in _side_data(model, side, few_rows)]
    potentials = [f"{side.name}_likelihood" for side in model.tested]
    scores = [side.score_name for side in model.batched]
    ((name, uses),) = Counter([*(name for name, _ in entries), *model.drawn, *scores, *potentials]).most_common(1)
    if uses > 1:
        raise InputError(f"{name} would name two things in the PyMC model. Rename that parameter in the formula.")
    return {name: np.asarray(value, float) for name, value in entries}


def _prior_data(name: str, parameter: Parameter) -> Iterator[tuple[str, Any]]:
    prior = _sampled(parameter)
    for key, value in prior.arguments.items():
        yield f"{name}_prior_{key}", value
    for end, limit in (("min", prior.lower), ("max", prior.upper)):
        if np.isfinite(limit):
            yield f"{name}_{end}", limit


def _side_data(model: StressStrength, side: Side, few_rows: Mapping[str, Rows] | None) -> Iterator[tuple[str, Any]]:
    if side.totals:
        for key, value in (side.totals._asdict() | {"constant": side.constant}).items():
            yield f"{side.name}_total_{key}", value
        return
    for own, value in side.known.items():
        yield f"{side.name}_{own}", value
    rows = (few_rows or {}).get(side.name, side.rows)
    tables = {}
    if few_rows is not None and rows.truncated and not side.design:
        tables[_WINDOWS], rows = rows.distinct_windows(), rows.untruncated()
    tables |= {status: rows.groups.get(status, Group(*np.zeros((3, 0)))) for status in _statuses(side)}
    for table, group in tables.items():
        for key, column in group._asdict().items():
            if column is not None and (key != "upper" or table in ("interval", _WINDOWS)):
                yield f"{side.name}_{table}_{key}", column
    yield from pymc_design.data_of(model, side, _statuses(side)).items()


def structure_of(model: StressStrength) -> tuple[object, ...]:
    """Return all that decides the model's graph, apart from the names in `data_of`."""
    priors = tuple((name, p.prior.kind, p.prior.proper) for name, p in model.parameters.items())
    return priors, tuple(
        (side.name, side.family.signature, tuple(side.free.items()), tuple(side.own)) for side in model.tested
    )


def _random_generalized_gamma(alpha: Array, power: Array, scale: Array, rng: Any = None, size: Any = None) -> Array:
    return scale * rng.gamma(alpha, size=size) ** (1 / power)


def _variable(name: str, prior: Prior, data: Mapping[str, Array]) -> Array:
    arguments = {key: data[f"{name}_prior_{key}"] for key in prior.arguments}
    if prior.kind == "GeneralizedGamma":
        if prior.truncated:
            raise InputError(f"PyMC cannot truncate the prior {prior} on {name}. Choose another.")
        forms = {
            "logp": lambda x, alpha, power, scale: generalized_gamma_logpdf(x, alpha, power, scale, pt.gammaln(alpha)),
            "random": _random_generalized_gamma,
            "support_point": lambda rv, size, alpha, power, scale: scale * alpha ** (1 / power),
        }
    elif prior.kind == "Gamma" and not prior.proper:
        forms = {
            "logp": lambda x, alpha, beta: (alpha - 1) * pt.log(x) - beta * x,
            "support_point": lambda rv, size, alpha, beta: pt.ones_like(alpha),
        }
    elif "Plateau" in prior.kind:
        log = prior.kind == "LogPlateau"
        forms = {
            "logp": lambda x, mu, width: plateau_logpdf(x, mu, width, log),
            "random": lambda mu, width, rng=None, size=None: plateau_ppf(rng.random(size), mu, width, log),
            "support_point": lambda rv, size, mu, width: pt.exp(mu) if log else mu,
        }
        if not log:
            return pm.CustomDist(name, *arguments.values(), **forms)
    elif prior.kind == "BoxTiao":
        forms = {
            "logp": box_tiao_logpdf,
            "random": lambda scale, width, rng=None, size=None: box_tiao_ppf(rng.random(size), scale, width),
            "support_point": lambda rv, size, scale, width: scale,
        }
    elif prior.kind == "LogUniform":
        low, high = data.get(f"{name}_min", arguments["lower"]), data.get(f"{name}_max", arguments["upper"])
        forms = {
            "logp": lambda x, low, high: -pt.log(x) - pt.log(pt.log(high / low)),
            "random": lambda low, high, rng=None, size=None: low * (high / low) ** rng.random(size),
            "support_point": lambda rv, size, low, high: pt.sqrt(low * high),
        }
        low, high = pt.maximum(low, arguments["lower"]), pt.minimum(high, arguments["upper"])
        interval = pm.distributions.transforms.Interval(bounds_fn=lambda *inputs: inputs[-2:])
        return pm.CustomDist(name, low, high, default_transform=interval, **forms)
    elif prior.truncated:
        return pm.Truncated(
            name,
            getattr(pm, prior.kind).dist(**arguments),
            lower=data.get(f"{name}_min"),
            upper=data.get(f"{name}_max"),
        )
    else:
        return getattr(pm, prior.kind)(name, **arguments)
    return pm.CustomDist(name, *arguments.values(), default_transform=pm.distributions.transforms.log, **forms)


def _likelihood(model: StressStrength, side: Side, data: Mapping[str, Array], variables: Mapping[str, Array]) -> Array:
    if side.totals and side.multiplier:
        totals = Totals(*(data[f"{side.name}_total_{key}"] for key in Totals._fields))
        return totals.log_likelihood(variables[side.multiplier]) + data[f"{side.name}_total_constant"]
    parameters = side.parameters({**data, **variables})
    family = Shifted(side.family) if side.design else side.family
    shifts = pymc_design.shifts(model, side, _statuses(side), data, parameters)
    terms = []
    for status in _statuses(side):
        group = Group(*(data.get(f"{side.name}_{status}_{key}") for key in Group._fields))
        group = group if status == "interval" else group._replace(upper=group.value)
        terms.append((group.weight * log_probability(family, status, group, parameters | shifts[status])).sum())
    if f"{side.name}_{_WINDOWS}_weight" in data:
        windows = Group(*(data.get(f"{side.name}_{_WINDOWS}_{key}") for key in Group._fields))
        terms.append(-(windows.weight * log_window(family, windows, parameters)).sum())
    return pt.add(*terms)


def build(model: StressStrength, few_rows: Mapping[str, Rows] | None = None) -> pm.Model:
    """Build the PyMC model: a variable for each free parameter and a Potential for each sample."""
    with pm.Model(model=None) as built:
        data = {name: pm.Data(name, value) for name, value in data_of(model, few_rows).items()}
        variables = {name: _variable(name, _sampled(parameter), data) for name, parameter in model.parameters.items()}
        for side in model.tested:
            pm.Potential(f"{side.name}_likelihood", _likelihood(model, side, data, variables))
    return built


def with_reliability(model: StressStrength) -> pm.Model:
    """Build the PyMC model with ``R`` and ``failure_probability``, which follow any known value that is changed."""
    with build(model) as built:
        known = [f"{side.name}_{own}" for side in model.tested for own in side.known]
        names = [*model.parameters, *(name for name in known if name in built.named_vars)]
        chances = Reliability(model, names)(pt.stack([built[name] for name in names]))
        pm.Deterministic("R", chances[0])
        pm.Deterministic("failure_probability", chances[1])
    return built
