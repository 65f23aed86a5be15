"""Priors from text, from other libraries' objects, and from a stated belief."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from bayesrel.errors import InputError, number, one_of, probability
from bayesrel.priors.foreign import as_text
from bayesrel.priors.kinds import KINDS
from bayesrel.priors.prior import Prior, prior_of
from bayesrel.text import parse_call

# Names for special cases of the kinds: their arguments, and the prior that they stand for.
_SPECIAL: dict[str, tuple[str, Callable[..., Prior]]] = {
    "HalfFlat": ("", lambda: Prior("Gamma", (1.0, 0.0))),
    "HalfStudentT": ("nu sigma", lambda nu, sigma: prior_of("StudentT", (nu, 0.0, sigma), lower=0.0)),
    "Truncated": ("dist lower upper", lambda dist, lower=None, upper=None: as_prior(dist).within(lower, upper)),
    "TruncatedNormal": (
        "mu sigma lower upper",
        lambda mu, sigma, lower=None, upper=None: prior_of("Normal", (mu, sigma)).within(lower, upper),
    ),
}
# PyMC's alternative parameterisations, and their conversion to the kind's own arguments.
_RESTATED: dict[tuple[str, ...], Callable[..., tuple[float, ...]]] = {
    ("Gamma", "mu", "sigma"): lambda mu, sigma: ((mu / sigma) ** 2, mu / sigma**2),
    ("InverseGamma", "mu", "sigma"): lambda mu, sigma: (2 + (mu / sigma) ** 2, mu * (1 + (mu / sigma) ** 2)),
    ("Beta", "mu", "sigma"): lambda mu, sigma: tuple(m * (mu * (1 - mu) / sigma**2 - 1) for m in (mu, 1 - mu)),
    ("Exponential", "scale"): lambda scale: (1 / scale,),
    ("Normal", "mu", "tau"): lambda mu, tau: (mu, tau**-0.5),
    ("LogNormal", "mu", "tau"): lambda mu, tau: (mu, tau**-0.5),
    ("HalfNormal", "tau"): lambda tau: (tau**-0.5,),
}
_WITHOUT_SCALE = ("Beta", "ChiSquared")


def _names(kind: str) -> list[str]:
    """Return the names of a prior's arguments."""
    return KINDS[kind].names if kind in KINDS else _SPECIAL[kind][0].split()


def as_prior(prior: Any) -> Prior:
    """Read a prior from text with PyMC's names, or from a PreliZ, SciPy or PyMC distribution."""
    if isinstance(prior, Prior):
        return prior
    if isinstance(prior, str):
        return _from_text(prior)
    if type(prior).__module__.startswith("preliz"):
        return _from_preliz(prior)
    if (text := as_text(prior)) is not None:
        return _from_text(text)
    raise InputError(
        f"{prior!r} is not a prior. Give text such as 'Gamma(alpha=2, beta=1)', or a PreliZ, frozen SciPy or PyMC "
        ".dist() distribution; to fix a parameter, put it in known."
    )


def _from_text(text: str) -> Prior:
    name, positional, keywords = parse_call(text, symbols=True)
    if name.lower().removeprefix("br.") == "belief":
        return _stated_belief(text, positional, keywords)
    kind = one_of("prior distribution", name.removeprefix("pm.").removeprefix("pz."), [*KINDS, *_SPECIAL])
    return _from_arguments(kind, positional, keywords, text)


def _from_preliz(prior: Any) -> Prior:
    kind = one_of("prior distribution", type(prior).__name__, [*KINDS, *_SPECIAL])
    keywords = {}
    for name in _names(kind):  # `is_frozen` is no test: it is False for a prior that is truncated at one end only
        value: Any = getattr(prior, name, None)
        if value is None or np.size(value) != 1:
            raise InputError(f"The PreliZ prior {kind} needs one value for each argument, as in pz.Gamma(2, 1).")
        keywords[name] = value if name == "dist" else float(np.asarray(value).item())
    return _from_arguments(kind, [], keywords, prior)


def _from_arguments(kind: str, positional: list[Any], keywords: dict[str, Any], source: Any) -> Prior:
    """Build a prior from the arguments of a call. Errors quote `source`, which is what the user gave."""
    names = _names(kind)
    given = dict(zip(names, positional, strict=False)) | keywords
    if len(given) == len(positional) + len(keywords):  # none is surplus, or given twice
        with suppress(TypeError, OverflowError):
            if restate := _RESTATED.get((kind, *sorted(given))):
                if min(value for name, value in given.items() if name != "mu") <= 0:
                    raise InputError(f"The spread of a {kind} prior must be positive: {source}.")
                return Prior(kind, restate(**given))
            if kind in _SPECIAL:
                return _SPECIAL[kind][1](**given)
            if set(given) == set(names):
                return prior_of(kind, tuple(given[name] for name in names))
    raise InputError(f"A {kind} prior takes a number for each of ({', '.join(names)}), which {source!r} does not give.")


def _stated_belief(text: str, positional: list[Any], keywords: dict[str, Any]) -> Prior:
    try:
        return as_prior(belief(*positional, **keywords))
    except TypeError:
        raise InputError(
            f"Cannot read {text!r}. Write it as 'belief(300, 400)' or 'belief(300, 400, mass=0.9)'."
        ) from None


def belief(lower: float, upper: float, mass: float = 0.9, distribution: str | None = None) -> Any:
    """Return the maximum-entropy prior that has probability `mass` between `lower` and `upper`.

    Parameters
    ----------
    lower, upper : float
    mass : float
    distribution : str, optional
        The name of a PreliZ distribution: by default LogNormal, or Normal if `lower` is not positive.

    Returns
    -------
    PreliZ distribution
        Found by ``preliz.maxent``.
    """
    import preliz as pz

    if number("lower", lower) >= number("upper", upper):
        raise InputError(f"A belief needs lower below upper, not {lower:g} and {upper:g}.")
    mass = probability("mass", mass)
    kind = one_of(
        "distribution", distribution or ("LogNormal" if lower > 0 else "Normal"), [k for k in KINDS if hasattr(pz, k)]
    )
    # The search is reliable only near 1, so any kind that has a scale is found there and scaled back.
    unit = 1.0 if kind in _WITHOUT_SCALE else max(abs(lower), abs(upper))
    found, names = getattr(pz, kind)(), _names(kind)
    with warnings.catch_warnings(action="ignore"), suppress(ValueError):  # as for ends outside the kind's support
        pz.maxent(found, lower / unit, upper / unit, mass, plot=False)
        if unit != 1:
            scaled = KINDS[kind].scaled(unit, *(float(getattr(found, name)) for name in names))
            found = getattr(pz, kind)(**dict(zip(names, scaled, strict=True)))
        if abs(found.cdf(upper) - found.cdf(lower) - mass) < 0.005 and found.cdf(upper) <= 1:
            return found
    raise InputError(
        f"No {kind} was found with {mass:g} of its mass between {lower:g} and {upper:g}. Try another distribution."
    )
