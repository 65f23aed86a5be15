"""Recognising SciPy's and PyMC's distribution objects, and translating them into the text of a prior."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bayesrel.errors import InputError, one_of

# SciPy's continuous distributions, which may be given as a side or as a prior


def is_classic(frozen: Any) -> bool:
    """Tell whether this is a frozen distribution of SciPy's classic interface, such as ``stats.norm(0, 1)``."""
    return hasattr(frozen, "kwds") and hasattr(getattr(frozen, "dist", None), "logpdf")


def is_newer(frozen: Any) -> bool:
    """Tell whether this is a distribution of SciPy's newer interface, such as ``stats.Normal()``."""
    return hasattr(frozen, "iccdf") and hasattr(frozen, "logccdf")


def scipy_arguments(source: Any) -> list[str]:
    """Name the arguments of one of SciPy's classic families."""
    return [*(source.shapes or "").replace(",", " ").split(), "loc", "scale"]


def given_values(frozen: Any) -> dict[str, Any]:
    """Return the arguments that a classic distribution was given, by name. Refuse any outside its parameter space."""
    source = frozen.dist
    values = dict(zip(scipy_arguments(source), frozen.args, strict=False)) | frozen.kwds
    if np.isnan(source.support(**values)).any():
        raise InputError(f"SciPy's {source.name} does not accept the parameters {values}. Correct them.")
    return values


# Translation into text

type _Restate = Callable[..., tuple[Any, ...]]


def _same_arguments(kind: str) -> _Restate:
    """Return the translation for a distribution whose arguments need no change."""
    return lambda *values: (kind, *values)


# Each takes SciPy's shapes, then loc and scale.
_SCIPY_WITH_LOC: dict[str, _Restate] = {
    "cauchy": _same_arguments("Cauchy"),
    "gumbel_r": _same_arguments("Gumbel"),
    "laplace": _same_arguments("Laplace"),
    "logistic": _same_arguments("Logistic"),
    "moyal": _same_arguments("Moyal"),
    "norm": _same_arguments("Normal"),
    "t": _same_arguments("StudentT"),
    "triang": lambda c, loc, scale: ("Triangular", loc, loc + c * scale, loc + scale),
    "truncnorm": lambda a, b, loc, scale: ("TruncatedNormal", loc, scale, loc + a * scale, loc + b * scale),
    "uniform": lambda loc, scale: ("Uniform", loc, loc + scale),
}
# These have no loc: each takes the shapes, then scale.
_SCIPY_WITHOUT_LOC: dict[str, _Restate] = {
    "beta": lambda a, b, scale: ("Beta", a, b),
    "chi2": lambda nu, scale: ("Gamma", nu / 2, 0.5 / scale),
    "expon": lambda scale: ("Exponential", 1 / scale),
    "gamma": lambda a, scale: ("Gamma", a, 1 / scale),
    "gengamma": _same_arguments("GeneralizedGamma"),
    "halfcauchy": _same_arguments("HalfCauchy"),
    "halfnorm": _same_arguments("HalfNormal"),
    "invgamma": _same_arguments("InverseGamma"),
    "invgauss": lambda mu, scale: ("Wald", mu * scale, scale),
    "lognorm": lambda s, scale: ("LogNormal", math.log(scale), s),
    "loguniform": lambda a, b, scale: ("LogUniform", a * scale, b * scale),
    "pareto": _same_arguments("Pareto"),
    "weibull_min": _same_arguments("Weibull"),
}
# By the name of PyMC's operation, whose inputs are not always the arguments that it was given.
_PYMC: dict[str, _Restate] = {
    kind.lower(): _same_arguments(kind)
    for kind in (
        "Beta Cauchy Flat Gumbel HalfCauchy HalfStudentT Laplace Logistic LogNormal Moyal Normal Pareto Triangular "
        "Uniform Weibull"
    ).split()
} | {
    "exponential": lambda scale: ("Exponential", 1 / scale),
    "gamma": lambda alpha, scale: ("Gamma", alpha, 1 / scale),
    "half_flat": _same_arguments("HalfFlat"),
    "halfnormal": lambda _, sigma: ("HalfNormal", sigma),
    "invgamma": _same_arguments("InverseGamma"),
    "t": _same_arguments("StudentT"),
    "truncated_normal": _same_arguments("TruncatedNormal"),
    "wald": lambda mu, lam, shift: ("Wald", mu, lam, *([shift] if shift else [])),
}


def _written(kind: str, *values: Any) -> str:
    return f"{kind}({', '.join(map(str, values))})"


def _numbers(values: Sequence[Any], library: str) -> list[float]:
    if any(np.size(value) != 1 for value in values):
        raise InputError(f"A {library} prior needs one number for each of its arguments, not an array.")
    return [float(np.asarray(value).item()) for value in values]


def _of_scipy(frozen: Any) -> str:
    if is_newer(frozen):
        arguments = {"Normal": ("mu", "sigma"), "Uniform": ("a", "b")}
        kind = one_of("SciPy prior", type(frozen).__name__.removeprefix("Standard"), arguments)
        return _written(kind, *_numbers([getattr(frozen, name) for name in arguments[kind]], "SciPy"))
    given = {"loc": 0, "scale": 1} | given_values(frozen)
    name = one_of("SciPy prior", frozen.dist.name, sorted(_SCIPY_WITH_LOC | _SCIPY_WITHOUT_LOC))
    *shapes, loc, scale = _numbers([given[entry] for entry in scipy_arguments(frozen.dist)], "SciPy")
    if name in _SCIPY_WITH_LOC:
        return _written(*_SCIPY_WITH_LOC[name](*shapes, loc, scale))
    if loc != 0 or (name == "beta" and scale != 1):
        raise InputError(
            f"SciPy's {name} can be a prior only with loc 0{' and scale 1' if name == 'beta' else ''}. Give other "
            "arguments by name, as in stats.gamma(2, scale=3), or cut a prior with 'Truncated(..., lower=...)'."
        )
    return _written(*_SCIPY_WITHOUT_LOC[name](*shapes, scale))


def _of_pymc(variable: Any) -> str:
    from pymc.distributions.truncated import TruncatedRV
    from pymc.pytensorf import rvs_in_graph

    op = variable.owner.op
    if not hasattr(op, "dist_params") or variable.ndim or rvs_in_graph(variable.owner.inputs):
        raise InputError(
            "A PyMC prior must be one distribution with numbers for its arguments, as in pm.Gamma.dist(2, 1). For "
            "anything more, extend br.to_pymc(model)."
        )
    inputs = variable.owner.inputs[2:] if isinstance(op, TruncatedRV) else op.dist_params(variable.owner)
    values = _numbers([entry.eval(mode="FAST_COMPILE") for entry in inputs], "PyMC")
    if isinstance(op, TruncatedRV):
        base = _PYMC[one_of("PyMC prior", op.base_rv_op.name, sorted(_PYMC))]
        return _written("Truncated", _written(*base(*values[:-2])), *values[-2:])
    return _written(*_PYMC[one_of("PyMC prior", op.name, sorted(_PYMC))](*values))


def as_text(prior: Any) -> str | None:
    """Return the text of a frozen SciPy distribution or a PyMC ``.dist()``, or None for anything else."""
    if getattr(prior, "owner", None):
        return _of_pymc(prior)
    return _of_scipy(prior) if is_classic(prior) or is_newer(prior) else None
