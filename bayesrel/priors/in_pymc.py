"""A prior as a PyMC variable. Its numbers are given by name, and may be constants or `pm.Data`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from bayesrel.errors import InputError
from bayesrel.numerics import Array, ops
from bayesrel.priors.kinds import half_line, whole_line
from bayesrel.priors.prior import Constraint, Induced, Prior, numbers_in, resolved, symbols_in

type _Data = Mapping[str, Array]


def prior_data(name: str, prior: Prior | Induced, constraint: Constraint | None = None) -> dict[str, float]:
    """Return the numbers of a parameter's prior, by the names of their `pm.Data`."""
    data = {f"{name}_prior_{key}": value for key, value in numbers_in(prior.arguments).items()}
    data |= {
        f"{name}_constraint_{key}": value
        for key, value in numbers_in(constraint.arguments if constraint else {}).items()
    }
    if isinstance(prior, Induced):
        return data | prior_data(prior.subject, prior.stated)
    limits = {f"{name}_min": prior.lower, f"{name}_max": prior.upper}
    return data | {key: limit for key, limit in limits.items() if math.isfinite(limit)}


def _arguments(name: str, prior: Prior, data: _Data) -> dict[str, Array]:
    """Return a prior's arguments in order. A custom kind is truncated by moving its `lower` and `upper` arguments."""
    found = resolved(prior.arguments, data, f"{name}_prior_")
    arguments = {key: found[key] for key in prior.arguments}
    if prior.truncated and prior.form.middle:
        if list(arguments) != ["lower", "upper"]:
            raise InputError(f"PyMC cannot truncate the prior {prior} on {name}. Choose another.")
        for key, end, inner in (("lower", "min", pt.maximum), ("upper", "max", pt.minimum)):
            if f"{name}_{end}" in data:
                arguments[key] = inner(data[f"{name}_{end}"], arguments[key])
    return arguments


def _distribution(name: str, prior: Prior, data: _Data) -> Array:
    """Return the ``.dist()`` for a prior of a kind that PyMC has, with any truncation."""
    whole = getattr(pm, prior.kind).dist(**_arguments(name, prior, data))
    if not prior.truncated:
        return whole
    return pm.Truncated.dist(whole, lower=data.get(f"{name}_min"), upper=data.get(f"{name}_max"))


def _log_density(name: str, prior: Prior | Induced, x: Array, data: _Data) -> Array:
    if isinstance(prior, Induced):
        subject, log_slope = prior.forward(x, resolved(prior.arguments, data, f"{name}_prior_"))
        return _log_density(prior.subject, prior.stated, subject, data) + log_slope
    if prior.form.middle and prior.form.logpdf:
        return prior.form.logpdf(x, *_arguments(name, prior, data).values())
    return pm.logp(_distribution(name, prior, data), x)


def _custom(name: str, prior: Prior, arguments: _Data) -> Array:
    """Add a variable of a kind that PyMC lacks."""
    form = prior.form
    logpdf, ppf, middle = form.logpdf, form.ppf, form.middle
    assert logpdf and middle

    def random(*values: Array, rng: Any = None, size: Any = None) -> Array:
        assert ppf
        return ppf(rng.random(size), *values)

    transforms = {whole_line: None, half_line: pm.distributions.transforms.log}
    between_arguments = pm.distributions.transforms.Interval(bounds_fn=lambda *inputs: form.support(*inputs[2:]))
    return pm.CustomDist(
        name,
        *arguments.values(),
        class_name=prior.kind,
        logp=logpdf,
        random=random if form.proper else None,
        support_point=lambda variable, size, *values: pt.as_tensor(middle(*values), dtype="float64"),
        default_transform=transforms.get(form.support, between_arguments),
    )


def _dependent(name: str, prior: Prior | Induced, constraint: Constraint | None, start: float, data: _Data) -> Array:
    """Add a variable whose density or limits are written in other variables. Its transform keeps to those limits."""
    keys = [*prior_data(name, prior, constraint), *prior.reads, *symbols_in(constraint.arguments if constraint else {})]

    def limits(*inputs: Array) -> list[Array]:
        ends = prior.support
        if constraint:
            ends = constraint.narrowed(
                *ends, resolved(constraint.arguments, dict(zip(keys, inputs, strict=True)), f"{name}_constraint_")
            )
        return [end if ops.symbolic(end) or math.isfinite(end) else None for end in ends]

    def logp(x: Array, *inputs: Array) -> Array:
        density, (low, high) = _log_density(name, prior, x, dict(zip(keys, inputs, strict=True))), limits(*inputs)
        density = density if low is None else pt.switch(x >= low, density, -math.inf)
        return density if high is None else pt.switch(x <= high, density, -math.inf)

    def support_point(variable: Array, size: Any, *inputs: Array) -> Array:
        low, high = limits(*inputs)
        if low is None or high is None:
            step = abs(start) / 10 or 1.0
            return pt.minimum(start, high - step) if low is None else pt.maximum(start, low + step)
        return (low + high) / 2

    def random(*inputs: Array, rng: Any = None, size: Any = None) -> Array:
        return prior.quantile(rng.random(size), dict(zip(keys, inputs, strict=True)))

    return pm.CustomDist(
        name,
        *(data[key] for key in keys),
        class_name="Induced" if isinstance(prior, Induced) else f"Constrained{prior.kind}",
        logp=logp,
        random=random if isinstance(prior, Induced) else None,  # a restriction also changes the other's prior
        support_point=support_point,
        default_transform=pm.distributions.transforms.Interval(bounds_fn=lambda *inputs: limits(*inputs[2:])),
    )


def prior_variable(
    name: str, prior: Prior | Induced, constraint: Constraint | None, start: float, data: _Data
) -> Array:
    """Add a parameter to the PyMC model that is being built. `data` also holds the variables that it reads."""
    if constraint or isinstance(prior, Induced):
        return _dependent(name, prior, constraint, start, data)
    if prior.form.middle:
        return _custom(name, prior, _arguments(name, prior, data))
    return pm.modelcontext(None).register_rv(_distribution(name, prior, data), name)
