"""An order restriction between two free parameters."""

from __future__ import annotations

import re
from collections.abc import Mapping
from operator import itemgetter
from typing import Any

from bayesrel.errors import InputError, one_of
from bayesrel.model.parameters import Parameter
from bayesrel.priors.conditional import Fence, Induced
from bayesrel.text import Symbol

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
    """Constrain one parameter by the other: whichever of the two this never leaves with an empty range."""
    if any(isinstance(parameter.prior, Induced) for parameter in parameters.values()):
        raise InputError("restrict cannot be combined with a prior on R. Cut that prior instead, with Truncated.")
    low, high = parameters[smaller], parameters[larger]
    if low.limits or high.limits:
        raise InputError("restrict cannot order a parameter that is an end of the support. Give it a prior instead.")
    if low.support[0] >= high.support[1]:
        raise InputError(f"The priors of {smaller} and {larger} allow no values in that order. Check both.")
    if low.support[1] <= high.support[1]:
        return {**parameters, larger: high._replace(order=Fence({"other": Symbol(smaller)}, itemgetter("other"), None))}
    if low.support[0] <= high.support[0] and low.range[0] <= high.range[0]:
        return {**parameters, smaller: low._replace(order=Fence({"other": Symbol(larger)}, None, itemgetter("other")))}
    raise InputError(
        f"The prior of {smaller} reaches above all that {larger} can be. Cut it at {high.support[1]:g}, with Truncated."
    )
