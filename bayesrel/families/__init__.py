"""The families of distributions, by name."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from bayesrel.errors import InputError, unknown
from bayesrel.families.base import Distribution, Family, instance
from bayesrel.families.burr12 import Burr12
from bayesrel.families.custom import Custom
from bayesrel.families.exponential import Exponential
from bayesrel.families.gamma import Gamma
from bayesrel.families.glfr import GLFR
from bayesrel.families.gumbel import Gumbel
from bayesrel.families.loglogistic import LogLogistic
from bayesrel.families.lognormal import LogNormal
from bayesrel.families.normal import Normal
from bayesrel.families.specified import FIXED, from_scipy
from bayesrel.families.weibull import Weibull
from bayesrel.text import parse_call

BUILT_IN: dict[str, Family] = {
    kind.name: instance(kind)
    for kind in (Exponential, Weibull, Burr12, GLFR, Normal, LogNormal, Gumbel, Gamma, LogLogistic)
}
_ALIASES = {"weibullgamma": "burr12", "burrxii": "burr12"}
_DEFINED: dict[str, Family] = {}


def _key(name: str) -> str:
    key = re.sub(r"[\s_-]", "", name.lower())
    return _ALIASES.get(key, key)


def get_family(family: str | Family) -> Family:
    """Look up a family by name."""
    if isinstance(family, Family):
        return family
    found = (BUILT_IN | _DEFINED).get(_key(family)) if isinstance(family, str) else None
    if found is None:
        raise unknown("family", family, [*BUILT_IN, "weibull_gamma", *(f.name for f in _DEFINED.values())])
    return found


def define_family(
    name: str,
    parameters: Sequence[str],
    *,
    cumulative_hazard: Callable[..., Any] | None = None,
    log_cdf: Callable[..., Any] | None = None,
    real: Sequence[str] = (),
    support: str = "positive",
) -> Family:
    """Define a family by one formula. Its density, quantile and default priors are derived.

    Parameters
    ----------
    name : str
        From now on the name is accepted wherever a family is, saved fits included.
    parameters : sequence of str
    cumulative_hazard, log_cdf : callable
        One of the two, as ``f(x, **parameters)``, written with arithmetic and NumPy functions.
    real : sequence of str
        Parameters that may be negative. The others are positive.
    support : {"positive", "real"}

    Returns
    -------
    Family

    Raises
    ------
    InputError
        If the formula does not define a distribution.
    """
    formula = cumulative_hazard or log_cdf
    if formula is None or (cumulative_hazard and log_cdf):
        raise InputError("Give exactly one of cumulative_hazard and log_cdf.")
    if not isinstance(name, str) or _key(name) in (*BUILT_IN, FIXED.name, ""):
        raise InputError(f"{name!r} cannot name a new family. Choose a word that no built-in family uses.")
    if isinstance(parameters, str):
        raise InputError(f"parameters must be a list of names, such as [{parameters!r}].")
    _DEFINED[_key(name)] = family = Custom(name, parameters, formula, cumulative_hazard is not None, real, support)
    if family.unused:
        warnings.warn(f"The formula of {name} never uses {' or '.join(family.unused)}. Check it.", stacklevel=2)
    return family


def distribution(family: str | Family, /, **parameters: Any) -> Distribution:
    """Make a distribution, such as ``distribution("weibull", shape=2, scale=100)``.

    Parameters
    ----------
    family : str or Family
    **parameters : float or array
        Arrays, of posterior draws for instance, broadcast together.

    Returns
    -------
    Distribution
    """
    if isinstance(family, str) and family.startswith("scipy."):
        from scipy import stats

        source = getattr(stats, family.removeprefix("scipy."), None)
        if not isinstance(source, stats.rv_continuous):
            raise InputError(f"{family} is not one of SciPy's continuous distributions. Check its name.")
        try:
            return as_distribution(source(**parameters))
        except TypeError as error:
            raise InputError(
                f"{family} takes {source.shapes or 'no shapes'}, loc and scale, not {list(parameters)}."
            ) from error
    return (FIXED if family == FIXED.name else get_family(family))(**parameters)


def as_distribution(value: Any) -> Distribution:
    """Read a distribution from a number, text, a table with a ``family`` key, or a SciPy object."""
    if isinstance(value, Distribution):
        return value
    if isinstance(value, Real) or (isinstance(value, np.ndarray) and value.ndim == 0):
        return FIXED(value=value)
    if isinstance(value, str):
        name, positional, keywords = parse_call(value)
        value = dict(zip(get_family(name).parameters, positional, strict=False)) if positional else {}
        if len(value | keywords) < len(positional) + len(keywords):
            raise InputError(f"{name} is given too many values. It takes {', '.join(get_family(name).parameters)}.")
        return distribution(name, **value, **keywords)
    if isinstance(value, Mapping) and "family" in value:
        return distribution(value["family"], **{k: v for k, v in value.items() if k != "family"})
    if (wrapped := from_scipy(value)) is None:
        raise InputError(
            f"Cannot use this {type(value).__name__} as a distribution. Give a number, text such as "
            "'normal(mu=300, sigma=30)', br.distribution(...) or a frozen continuous SciPy distribution."
        )
    return wrapped
