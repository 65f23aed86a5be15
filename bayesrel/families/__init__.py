"""The families of distributions: the registry of their names, `define_family` and `distribution`."""

from __future__ import annotations

import json
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from numbers import Real
from typing import Any

import numpy as np

from bayesrel.errors import InputError, refuse_times, several, unknown
from bayesrel.families.base import Distribution, Family, instance
from bayesrel.families.custom import LITERATURE, OTHER_NAMES, Custom
from bayesrel.families.derivation import FORMULAS
from bayesrel.families.known import FIXED, MOMENTS, from_moments, from_scipy
from bayesrel.families.location_scale import Exponential, Gumbel, GumbelMin, LogLogistic, LogNormal, Normal, Weibull
from bayesrel.families.with_shape import GEV, GLFR, Burr12, Gamma
from bayesrel.priors.foreign import scipy_arguments
from bayesrel.text import parse_call

BUILT_IN: dict[str, Family] = {
    kind.name: instance(kind)
    for kind in (Exponential, Weibull, Burr12, GLFR, Normal, LogNormal, Gumbel, Gamma, LogLogistic, GEV, GumbelMin)
}

_EITHER_SIDE = (Weibull, Normal, LogNormal, Gumbel, Gamma, LogLogistic)
RIVALS = {"strength": tuple(map(instance, _EITHER_SIDE)), "stress": tuple(map(instance, (*_EITHER_SIDE, GEV)))}
"""By role, the families that the robust bound allows for, unless the data or the user rule them out."""

POSITIVE_STAND_INS: dict[Family, Family] = {instance(Normal): instance(Weibull), instance(Gumbel): instance(LogNormal)}
"""For each rival family that allows negative strengths, a positive family with a comparable lower tail."""

_ALIASES = {"weibullgamma": "burr12", "burrxii": "burr12"}
_DEFINED: dict[str, Family] = {}


def _key(name: str) -> str:
    """Normalise a name, so that case, spaces, hyphens and underscores do not matter."""
    key = re.sub(r"[\s_-]", "", name.lower())
    return _ALIASES.get(key, key)


_LITERATURE_NAME_BY_KEY = {_key(name): name for name in LITERATURE} | {
    _key(other): name for other, name in OTHER_NAMES.items()
}
_BUILT_IN_BY_KEY = {_key(name): family for name, family in BUILT_IN.items()}


def defined_family(name: str) -> Family | None:
    """Look up the name of a user-defined family from a saved fit, or return None if it has not been defined.

    An older fit can hold a user's own ``gev`` or ``gumbel_min``, whose names are now built in. For a built-in name,
    return the family that is defined with ``my_`` in front, or else the built-in one.
    """
    key = _key(name)
    if key in _BUILT_IN_BY_KEY:
        return _DEFINED.get(f"my{key}", _BUILT_IN_BY_KEY[key])
    return _DEFINED.get(key)


def is_built_in(family: Family) -> bool:
    """Tell whether a family is one of `BUILT_IN`, in its usual parameters or in others."""
    return BUILT_IN.get(family.name) is family.as_defined


def _find(name: str) -> Family | None:
    """Look for a name among the built-in families, then the user's, then those of the literature."""
    key = _key(name)
    if key in _BUILT_IN_BY_KEY:
        return _BUILT_IN_BY_KEY[key]
    if key in _DEFINED:
        return _DEFINED[key]
    if key in _LITERATURE_NAME_BY_KEY:
        return from_definition(_LITERATURE_NAME_BY_KEY[key], LITERATURE[_LITERATURE_NAME_BY_KEY[key]])
    return None


def get_family(family: str | Family) -> Family:
    """Look up a family by name. The user's own definition comes before one from the literature."""
    if isinstance(family, Family):
        return family
    if isinstance(family, str) and (found := _find(family)):
        return found
    names = [*BUILT_IN, "weibull_gamma", *LITERATURE, *(each.name for each in _DEFINED.values())]
    raise unknown("family", family, dict.fromkeys(names))


def _custom(
    name: str, parameters: Any = None, real: Any = (), support: Any = "positive", bounds: Any = None, **formulas: Any
) -> Custom:
    """Check the arguments of `define_family`, and build the family without registering its name."""
    given = {kind: formula for kind, formula in formulas.items() if formula is not None}
    if len(given) != 1:
        raise InputError(f"Give exactly one of {', '.join(FORMULAS)}.")
    if isinstance(parameters, str):
        raise InputError(f"parameters must be a list of names, such as [{parameters!r}].")
    ((kind, formula),) = given.items()
    if not (callable(formula) or isinstance(formula, str)):
        raise InputError(f"{kind} must be a function of x and the parameters, or such a formula as text.")
    names = None if parameters is None else several("parameters", parameters)
    return Custom(name, names, kind, formula, real, support, bounds)


@cache
def _from_json(name: str, definition: str) -> Family:
    return _custom(name, **json.loads(definition))


def from_definition(name: str, definition: Mapping[str, Any]) -> Family:
    """Build a family from a `Family.definition`, without registering its name.

    Equal definitions give the same object, as families are compared by identity.
    """
    own = _DEFINED.get(_key(name))
    if own and own.definition == definition:
        return own
    return _from_json(name, json.dumps(definition, sort_keys=True))


def define_family(
    name: str,
    parameters: Sequence[str] | None = None,
    *,
    cdf: Callable[..., Any] | str | None = None,
    survival: Callable[..., Any] | str | None = None,
    cumulative_hazard: Callable[..., Any] | str | None = None,
    log_cdf: Callable[..., Any] | str | None = None,
    real: Sequence[str] = (),
    support: str | Sequence[float | str] = "positive",
    bounds: Mapping[str, Sequence[float | None]] | None = None,
) -> Family:
    """Define a family by one formula. Its density, quantile, closed forms and default priors are derived.

    Parameters
    ----------
    name : str
        From now on the name is accepted wherever a family is.
    parameters : sequence of str, optional
        Required for a callable. For text, the default is every name in it other than ``x``, ``pi``, ``e``, ``inf`` and
        the functions.
    cdf, survival, cumulative_hazard, log_cdf : str or callable
        Exactly one of the four: text such as ``"1 - (1 - x**a)**b"``, which is parsed and never evaluated, or
        ``f(x, **parameters)`` written with arithmetic and NumPy functions. A saved fit keeps the formula only if it
        is text.
    real : sequence of str
        Parameters that may be negative. The others are positive.
    support : {"positive", "real"} or pair
        Each end of a pair is a number or a parameter's name, as in ``(0, 1)`` or ``("mu", np.inf)``.
    bounds : mapping of str to pair, optional
        The range of each parameter outside which the formula is no distribution, as in ``{"t": (-1, 1)}``. An end may
        be infinite. Priors are cut to the range, and between two finite ends the default one is uniform.

    Returns
    -------
    Family

    Raises
    ------
    InputError
        If the formula does not define a distribution.
    """
    if not isinstance(name, str) or _key(name) in (*_BUILT_IN_BY_KEY, FIXED.name, ""):
        raise InputError(f"{name!r} cannot name a new family. Choose a word that no built-in family uses.")
    formulas = {"cdf": cdf, "survival": survival, "cumulative_hazard": cumulative_hazard, "log_cdf": log_cdf}
    family = _custom(name, parameters, real, support, bounds, **formulas)
    _DEFINED[_key(name)] = family
    if family.unused:
        warnings.warn(f"The formula of {name} never uses {' or '.join(family.unused)}. Check it.", stacklevel=2)
    return family


def _in_scipy(name: Any, arguments: Mapping[str, Any]) -> Any:
    """Return the SciPy family that a name means, if any.

    A family of bayesrel's takes precedence, unless the arguments include a ``loc`` that it does not have.
    """
    if not isinstance(name, str) or name == FIXED.name:
        return None
    bare = re.sub(r"^(scipy\.)?(stats\.)?", "", name)
    own = _find(name) if bare == name else None
    if own and ("loc" not in arguments or "loc" in own.parameters):
        return None
    from scipy import stats

    source = getattr(stats, bare, None)
    if isinstance(source, stats.rv_continuous):
        return source
    if bare != name:
        raise InputError(f"{name} is not one of SciPy's continuous distributions. Check its name.")
    return None


def distribution(family: str | Family, /, **parameters: Any) -> Distribution:
    """Make a distribution, such as ``distribution("weibull", shape=2, scale=100)``.

    Parameters
    ----------
    family : str or Family
        A family or its name. The name of a continuous SciPy distribution also works, with SciPy's arguments.
    **parameters : float or array
        Arrays, of posterior draws for instance, broadcast together. A family of two parameters can take
        ``mean`` with ``sd`` or ``cov`` (the coefficient of variation) instead.

    Returns
    -------
    Distribution
    """
    if source := _in_scipy(family, parameters):
        try:
            return as_distribution(source(**parameters))
        except TypeError as error:
            raise InputError(
                f"{family} takes {source.shapes or 'no shapes'}, loc and scale, not {list(parameters)}."
            ) from error
    found = FIXED if family == FIXED.name else get_family(family)
    if any(name in MOMENTS and name not in found.parameters for name in parameters):
        return from_moments(found, parameters)
    if "loc" in parameters and "loc" not in found.parameters:
        raise InputError(
            f"{found.name} takes {', '.join(found.parameters)}, and no loc. SciPy's families do, under their own names "
            "and arguments, as in weibull_min(c=2, loc=10, scale=5)."
        )
    return found(**parameters)


def _could_be_ends(first: Any, second: Any) -> bool:
    """Tell whether two arguments could be the ends of a range, and would then mean another range than SciPy's."""
    return isinstance(first, float) and isinstance(second, float) and first != 0 and first < second


def _from_text(text: str) -> Distribution:
    """Parse a distribution such as ``weibull(2, scale=100)``."""
    name, positional, keywords = parse_call(text)
    source = _in_scipy(name, keywords)
    if source and source.name == "uniform" and len(positional) == 2 and _could_be_ends(*positional):
        first, second = positional
        raise InputError(
            f"{text} could give two ends, or SciPy's loc and scale. For {first:g} to {second:g}, write "
            f"uniform(loc={first:g}, scale={second - first:g})."
        )
    names = scipy_arguments(source) if source else get_family(name).parameters
    values = dict(zip(names, positional, strict=False))
    if len(values | keywords) < len(positional) + len(keywords):
        raise InputError(f"{name} is given too many values. It takes {', '.join(names)}.")
    return distribution(name, **values, **keywords)


def as_distribution(value: Any) -> Distribution:
    """Read a distribution from a number, text, a table with a ``family`` key, or a SciPy object."""
    if isinstance(value, Distribution):
        return value
    refuse_times("A known side", value)
    if isinstance(value, Real) or (isinstance(value, np.ndarray) and value.ndim == 0):
        return FIXED(value=value)
    if isinstance(value, str):
        return _from_text(value)
    if isinstance(value, Mapping) and "family" in value:
        return distribution(value["family"], **{k: v for k, v in value.items() if k != "family"})
    if (wrapped := from_scipy(value)) is None:
        raise InputError(
            f"Cannot use this {type(value).__name__} as a distribution. Give a number, text such as "
            "'normal(mu=300, sigma=30)', br.distribution(...) or a frozen continuous SciPy distribution."
        )
    return wrapped
