"""`log_likelihood`: the censored likelihood, as a term for a model of the user's own."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from operator import itemgetter
from typing import Any

import numpy as np

from bayesrel.data.plan import check_simulation_size
from bayesrel.data.sample import Sample, as_sample
from bayesrel.data.support import on_support, supported_rows
from bayesrel.errors import InputError
from bayesrel.families import get_family, likelihood
from bayesrel.families.base import Family
from bayesrel.numerics import ops
from bayesrel.numerics.rows import Group


def _summed(sample: Sample, family: Family, parameters: Mapping[str, Any], warn_of_arrays: bool) -> Any:
    """Return the whole sample's log-likelihood."""
    rows = supported_rows(sample, family, "given")
    if ops.symbolic(*parameters.values()):
        if any(getattr(value, "ndim", 0) for value in parameters.values()):
            raise InputError("Each parameter must be a scalar. For one that varies by unit, pass by_unit=True.")
        return sum(likelihood.summed(family, status, group, parameters) for status, group in rows)
    total = likelihood.log_likelihood(family, rows, parameters)
    if warn_of_arrays and np.ndim(total) and np.shape(total)[-1] in (sample.n, rows.size):
        warnings.warn(
            "Each entry is the whole sample's log-likelihood at one value of the parameters, not one unit's. Pass "
            "by_unit=True for parameters that vary by unit, or by_unit=False to keep this meaning.",
            stacklevel=3,
        )
    return total


def _checked_shapes(sample: Sample, parameters: Mapping[str, Any]) -> Mapping[str, Any]:
    """Require one value of each parameter, or one for each unit. A symbolic length is checked when it is known."""
    for name, value in parameters.items():
        shape = value.type.shape if ops.symbolic(value) else np.shape(value)
        if shape not in ((), (None,), (sample.n,)):
            raise InputError(
                f"With by_unit, {name} needs one value, or one for each of the {sample.n} units, and it has the shape "
                f"{shape}. sample.to_frame(by_unit=True) lists the units."
            )
        if shape == (None,):
            parameters = {**parameters, name: ops.call("specify_shape", value, (sample.n,))}
    return parameters


@np.errstate(all="ignore")
def _by_unit(sample: Sample, family: Family, parameters: Mapping[str, Any]) -> Any:
    """Return each unit's log-likelihood, in the order in which the units were given."""
    supported_rows(sample, family, "given")  # checks the support
    check_simulation_size(sample.n)
    parameters = _checked_shapes(sample, parameters)
    units = sample.given.by_unit()
    value, status, entry = on_support(family, units.value, units.status, units.upper, units.entry)
    parts, indices = [], []
    for name in np.unique(status).tolist():
        (index,) = np.nonzero(status == name)
        own = {key: each[index] if getattr(each, "ndim", 0) else each for key, each in parameters.items()}
        group = Group(value, units.weight, units.upper, entry, units.limit).map(itemgetter(index))
        terms = likelihood.log_probability(family, name, group, own) if name else 0.0
        parts.append(terms + np.zeros(index.size))
        indices.append(index)
    order = np.argsort(np.concatenate(indices))
    if ops.symbolic(*parameters.values()):
        import pytensor.tensor as pt

        return pt.concatenate(parts)[order]
    return np.concatenate(parts)[order]


def log_likelihood(sample: Any, family: str | Family, /, *, by_unit: bool | None = None, **parameters: Any) -> Any:
    """Return a censored sample's log-likelihood, for a ``pm.Potential`` in a model of your own.

    Parameters
    ----------
    sample : Sample or scipy.stats.CensoredData
    family : str or Family
    by_unit : bool, optional
        Return one term for each unit, and let any parameter have one value for each. The units are in the
        order given, as ``sample.to_frame(by_unit=True)`` lists them. Without it, the terms are summed, and
        a parameter that is a NumPy array gives one sum for each of its values.
    **parameters : float, array or PyMC variable

    Returns
    -------
    float, numpy.ndarray or PyTensor variable
        A variable if any parameter is one.
    """
    family, sample = get_family(family), as_sample(sample)
    if not isinstance(sample, Sample):
        raise InputError(f"Expected a Sample, not a {type(sample).__name__}. Build one with br.Sample or br.read.")
    values = family(**parameters).parameters
    if by_unit:
        return _by_unit(sample, family, values)
    return _summed(sample, family, values, warn_of_arrays=by_unit is None)
