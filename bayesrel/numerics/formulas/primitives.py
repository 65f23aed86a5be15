"""The functions that a rewritten formula is made of, on NumPy and PyTensor alike."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrel.numerics import Array, ops

_EVERYTHING = (-np.inf, np.inf)


class Primitive(NamedTuple):
    """A function, with the `range` of its values. A `monotone` one has a single argument, whose bounds give its own."""

    evaluate: Callable[..., Array]
    range: tuple[float, float] = _EVERYTHING
    monotone: bool = False


def _log_sum(first: Array, second: Array, difference: Array, relative_sign: Array) -> Array:
    """Return log|a + b| from log|a|, log|b|, their difference (which may be more precise) and the sign of a b."""
    gap = ops.where(abs(difference) >= 0, -abs(difference), -1.0)  # the difference is NaN if a and b are both 0
    larger = ops.where(second > first, second, first)
    if not ops.symbolic(relative_sign) and np.ndim(relative_sign) == 0:
        return larger + (ops.log1mexp(gap) if relative_sign < 0 else np.log1p(np.exp(gap)))
    opposed = ops.log1mexp(ops.where(relative_sign < 0, gap, -1.0))
    return larger + ops.where(relative_sign < 0, opposed, np.log1p(np.exp(gap)))


def _log_abs_1p(u: Array) -> Array:
    """Return log|1 + u|, precisely for small u."""
    near = abs(u) < 0.5
    return ops.where(near, np.log1p(ops.where(near, u, 0.0)), np.log(abs(1 + u)))


def _named(name: str, extremes: tuple[float, float] = _EVERYTHING, monotone: bool = True) -> Primitive:
    return Primitive(partial(ops.call, name), extremes, monotone)


_LOG_CHANCE = (-np.inf, 0.0)
PRIMITIVES: dict[str, Primitive] = {
    **{name: _named(name) for name in ("exp", "erf", "tanh", "arcsinh", "arctan", "sign")},
    "arcsin": _named("arcsin", (-np.pi / 2, np.pi / 2)),
    "arccos": _named("arccos", (0.0, np.pi)),
    "arccosh": _named("arccosh", (0.0, np.inf)),
    "arctan2": _named("arctan2", (-np.pi, np.pi), monotone=False),
    **{name: _named(name, (-1.0, 1.0), monotone=False) for name in ("sin", "cos")},
    **{name: _named(name, monotone=False) for name in ("tan", "gammaln", "digamma")},
    "where": Primitive(lambda test, negative, otherwise: ops.where(test < 0, negative, otherwise)),
    "log": Primitive(np.log, monotone=True),
    "log_abs": Primitive(lambda u: np.log(abs(u))),
    "log_abs_1p": Primitive(_log_abs_1p),
    "log_sum": Primitive(_log_sum),
    "softplus": Primitive(ops.softplus, monotone=True),
    "log_softplus": Primitive(ops.log_softplus, monotone=True),
    "log_cdf": Primitive(ops.log_cdf, monotone=True),
    "log_odds": Primitive(ops.log_odds, monotone=True),
    "flip": Primitive(ops.flip, monotone=True),
    "log_ndtr": Primitive(ops.log_ndtr, monotone=True),
    "ndtri_exp": Primitive(special.ndtri_exp, monotone=True),
    "log_hazard_at_score": Primitive(ops.log_hazard_at_score, monotone=True),
    "normal_score": Primitive(ops.normal_score, monotone=True),
    "log_gammainc": Primitive(partial(ops.log_gamma_tail, upper=False), _LOG_CHANCE),
    "log_gammaincc": Primitive(partial(ops.log_gamma_tail, upper=True), _LOG_CHANCE),
    "log_betainc": Primitive(ops.log_beta_tail, _LOG_CHANCE),
    "log_minus_log": Primitive(ops.log_minus_log),
}
