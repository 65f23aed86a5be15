"""A prior as a PyMC variable, with its numbers in `pm.Data`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from bayesrel.errors import InputError
from bayesrel.numerics import Array
from bayesrel.priors.kinds import Kind, half_line, whole_line
from bayesrel.priors.prior import Prior


def prior_data(name: str, prior: Prior) -> dict[str, float]:
    """Return the numbers of a parameter's prior, by the names of their `pm.Data`."""
    arguments = {f"{name}_prior_{key}": value for key, value in prior.arguments.items()}
    limits = {f"{name}_min": prior.lower, f"{name}_max": prior.upper}
    return arguments | {key: limit for key, limit in limits.items() if math.isfinite(limit)}


def _custom(name: str, form: Kind, arguments: Mapping[str, Array]) -> Array:
    """Add a variable of a kind that PyMC lacks."""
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
        logp=logpdf,
        random=random if form.proper else None,
        support_point=lambda variable, size, *values: middle(*values),
        default_transform=transforms.get(form.support, between_arguments),
    )


def prior_variable(name: str, prior: Prior, data: Mapping[str, Array]) -> Array:
    """Add a parameter to the PyMC model that is being built."""
    arguments = {key: data[f"{name}_prior_{key}"] for key in prior.arguments}
    lower, upper = data.get(f"{name}_min"), data.get(f"{name}_max")
    if not prior.form.middle:
        kind = getattr(pm, prior.kind)
        if prior.truncated:
            return pm.Truncated(name, kind.dist(**arguments), lower=lower, upper=upper)
        return kind(name, **arguments)
    if prior.truncated and list(arguments) != ["lower", "upper"]:
        raise InputError(f"PyMC cannot truncate the prior {prior} on {name}. Choose another.")
    if prior.truncated:  # its arguments are its limits, so cutting it only moves those
        arguments["lower"] = arguments["lower"] if lower is None else pt.maximum(lower, arguments["lower"])
        arguments["upper"] = arguments["upper"] if upper is None else pt.minimum(upper, arguments["upper"])
    return _custom(name, prior.form, arguments)
