"""`failure_probability`, for known distributions whose parameters are numbers, draws or PyMC variables."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from bayesrel.errors import InputError
from bayesrel.families import as_distribution
from bayesrel.families.base import Distribution, Values
from bayesrel.families.specified import FIXED
from bayesrel.families.transformed.proven import proven
from bayesrel.families.transformed.smallest import at_size
from bayesrel.numerics import Array, ops
from bayesrel.reliability.chances import Chances
from bayesrel.reliability.interference import stage_chances, system_chances
from bayesrel.reliability.service import Service
from bayesrel.reliability.systems import System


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
