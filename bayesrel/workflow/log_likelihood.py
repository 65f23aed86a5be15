"""The censored likelihood, as a term for a model of the user's own."""

from __future__ import annotations

from typing import Any

from bayesrel.errors import InputError, unknown
from bayesrel.families import get_family, likelihood
from bayesrel.families.base import Family
from bayesrel.model.sides import rows_for
from bayesrel.numerics import ops
from bayesrel.samples.sample import Sample


def log_likelihood(sample: Sample, family: str | Family, /, **parameters: Any) -> Any:
    """Return a censored sample's log-likelihood, for a ``pm.Potential`` in a model of your own.

    Parameters
    ----------
    sample : Sample
    family : str or Family
    **parameters : float or scalar PyMC variable

    Returns
    -------
    float or PyTensor variable
        A variable if any parameter is one.
    """
    family = get_family(family)
    if not isinstance(sample, Sample):
        raise InputError(f"Expected a Sample, not a {type(sample).__name__}. Build one with br.Sample or br.read.")
    if extra := set(parameters) - set(family.parameters):
        raise unknown(f"{family.name} parameter", extra.pop(), family.parameters)
    rows = rows_for(sample, family, "given")
    fixed = family(**{name: 1.0 if ops.symbolic(value) else value for name, value in parameters.items()})
    if not ops.symbolic(*parameters.values()):
        return likelihood.log_likelihood(family, rows, fixed.parameters)
    if any(getattr(value, "ndim", 0) for value in parameters.values()):
        raise InputError(
            "Each parameter must be a scalar. For a vector of them, index it and add one term for each sample."
        )
    return sum(
        (likelihood.log_probability(family, status, group, parameters) * group.weight).sum() for status, group in rows
    )
