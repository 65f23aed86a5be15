"""Derivatives and inverses of terms."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from bayesrel.numerics.formulas.algebra import (
    ONE,
    ZERO,
    add,
    apply,
    divide,
    exp,
    log_abs,
    multiply,
    scale,
    sign,
    subtract,
    where,
    whole_power,
)
from bayesrel.numerics.formulas.terms import PRIMITIVES, Term, constant, product_of


def log_beta(a: Term, b: Term) -> Term:
    """Return the logarithm of the beta function."""
    return subtract(add(apply("gammaln", a), apply("gammaln", b)), apply("gammaln", add(a, b)))


def _quotient(numerator: Term, *denominators: Term) -> Term:
    """Return a quotient, given the logarithms of its numerator and denominators."""
    return exp(subtract(numerator, add(*denominators)))


def _over_root(term: Term) -> Term:
    """Return 1 / sqrt(term)."""
    return exp(scale(-0.5, log_abs(term)))


def _square(term: Term) -> Term:
    return whole_power(term, 2)


def _log_normal_density(z: Term) -> Term:
    return add(scale(-0.5, _square(z)), constant(-math.log(2 * math.pi) / 2))


def _log_gamma_density(k: Term, x: Term) -> Term:
    return subtract(multiply(subtract(k, ONE), log_abs(x)), add(x, apply("gammaln", k)))


def _log_beta_density(a: Term, b: Term, x: Term, rest: Term) -> Term:
    kernel = add(multiply(subtract(a, ONE), log_abs(x)), multiply(subtract(b, ONE), log_abs(rest)))
    return subtract(kernel, log_beta(a, b))


# Each function's derivative in its one argument, given its result y and that argument.
_SLOPES: dict[str, Callable[[Term, Term], Term]] = {
    "exp": lambda y, u: y,
    "log": lambda y, u: whole_power(u, -1),
    "sign": lambda y, u: ZERO,
    "sin": lambda y, u: apply("cos", u),
    "cos": lambda y, u: scale(-1, apply("sin", u)),
    "tan": lambda y, u: add(ONE, _square(y)),
    "tanh": lambda y, u: subtract(ONE, _square(y)),
    "arcsin": lambda y, u: _over_root(subtract(ONE, _square(u))),
    "arccos": lambda y, u: scale(-1, _over_root(subtract(ONE, _square(u)))),
    "arctan": lambda y, u: whole_power(add(ONE, _square(u)), -1),
    "arcsinh": lambda y, u: _over_root(add(_square(u), ONE)),
    "arccosh": lambda y, u: _over_root(subtract(_square(u), ONE)),
    "erf": lambda y, u: scale(2 / math.sqrt(math.pi), exp(scale(-1, _square(u)))),
    "gammaln": lambda y, u: apply("digamma", u),
    "softplus": lambda y, t: _quotient(t, y),
    "log_softplus": lambda y, t: _quotient(t, apply("softplus", t), y),
    "log_cdf": lambda y, t: _quotient(t, exp(t), y),
    "log_odds": lambda y, t: _quotient(t, apply("log_cdf", t)),
    "flip": lambda y, t: scale(-1, _quotient(t, exp(t), apply("log_cdf", t), y)),
    "log_ndtr": lambda y, z: _quotient(_log_normal_density(z), y),
    "log_hazard_at_score": lambda y, z: _quotient(_log_normal_density(z), apply("log_ndtr", scale(-1, z)), y),
}
# For each incomplete gamma or beta function: its number of shapes, its log density, and the sign of its derivative.
_INTEGRALS: dict[str, tuple[int, Callable[..., Term], int]] = {
    "log_gammainc": (1, _log_gamma_density, 1),
    "log_gammaincc": (1, _log_gamma_density, -1),
    "log_betainc": (2, _log_beta_density, 1),
}


@lru_cache(maxsize=2**12)
def slope(term: Term, name: str) -> Term:
    """Return the derivative in one symbol."""
    if name not in term.symbols or term.kind == "symbol":
        return ONE if name in term.symbols else ZERO
    if isinstance(term.data, Term):
        return multiply(sign(term.data), exp(scale(-1, term)), slope(term.data, name))
    slopes = [slope(arg, name) for arg in term.args]
    if term.kind in _INTEGRALS:
        shapes, log_density, direction = _INTEGRALS[term.kind]
        if any(each != ZERO for each in slopes[:shapes]):
            raise TypeError(f"only the last argument of {term.kind.removeprefix('log_')} can depend on {name}")
        return scale(direction, multiply(_quotient(log_density(*term.args), term), slopes[shapes]))
    match term.kind:
        case "sum":
            return add(*map(scale, term.data[1:], slopes))
        case "product":
            powers = term.factors[1]
            lowered = (scale(power, product_of(powers | {part: power - 1})) for part, power in powers.items())
            return add(*map(multiply, lowered, slopes))
        case "where":
            return where(term.args[0], *slopes[1:])
        case "log_minus_log":
            return scale(-1, multiply(exp(scale(-1, term)), slopes[0]))
        case "arctan2":
            rise, run = term.args
            turning = subtract(multiply(run, slopes[0]), multiply(rise, slopes[1]))
            return divide(turning, add(_square(rise), _square(run)))
    return multiply(_SLOPES[term.kind](term, term.args[0]), slopes[0])


_INVERSES: dict[str, Callable[[Term], Term]] = {
    "exp": log_abs,
    "log": exp,
    "softplus": lambda y: apply("log_odds", log_abs(y)),
    "log_softplus": lambda y: apply("log_odds", y),
    "log_odds": lambda y: apply("log_softplus", y),
    "log_cdf": lambda y: apply("flip", log_abs(y)),
    "flip": lambda y: apply("flip", y),
    "log_ndtr": lambda y: apply("ndtri_exp", y),
    "log_hazard_at_score": lambda y: apply("normal_score", y),
}
_NUMPY_ONLY = ("log_ndtr", "log_hazard_at_score")  # PyTensor cannot evaluate their inverses


def _path(term: Term, name: str) -> list[Term] | None:
    """Return the chain of terms down to the symbol `name`, if it occurs once and each step is invertible."""
    path = [term]
    while term.kind != "symbol":
        inner = [arg for arg in term.args if name in arg.symbols]
        if len(inner) != 1 or term.kind not in ("sum", "product", *_INVERSES):
            return None
        if term.kind == "product" and abs(term.factors[1][inner[0]]) != 1 and not inner[0].known_sign:
            return None
        term = inner[0]
        path.append(term)
    return path if name in term.symbols else None


def solve(term: Term, name: str, value: Term) -> Term | None:
    """Solve ``term = value`` for the symbol `name`. Return None if there is no closed form."""
    path = _path(term, name)
    if path is None:
        return None
    for outer, inner in zip(path, path[1:], strict=False):
        if outer.kind == "sum":
            coefficient = outer.summands[1][inner]
            value = scale(1 / coefficient, subtract(value, subtract(outer, scale(coefficient, inner))))
        elif outer.kind == "product":
            powers = outer.factors[1]
            value, power = divide(value, product_of(powers | {inner: 0})), powers[inner]
            root = scale(inner.known_sign, exp(scale(1 / power, log_abs(value))))
            value = whole_power(value, power) if abs(power) == 1 else root
        else:
            value = _INVERSES[outer.kind](value)
    return value


@np.errstate(all="ignore")
def is_onto(term: Term, name: str) -> bool:
    """Tell whether the term maps the symbol's range one-to-one onto the whole line, for any values of the others."""
    path = _path(term, name)
    if path is None:
        return False
    ends = np.array(path[-1].bounds)
    for outer, inner in zip(path[-2::-1], path[::-1], strict=False):
        whole_line = np.isinf(ends).all()
        if outer.kind in _NUMPY_ONLY:
            return False
        if outer.kind == "sum":
            if not whole_line and outer.factors[1] != inner.factors[1]:
                return False
            ends = ends * outer.summands[1][inner]
        elif outer.kind == "product":
            powers = outer.factors[1]
            others = product_of(powers | {inner: 0}).known_sign
            if not others or (whole_line and powers[inner] != 1):
                return False
            ends = others * np.copysign(
                np.abs(ends) ** float(powers[inner]), ends if whole_line else ends.sum() ** powers[inner]
            )
        else:
            ends = PRIMITIVES[outer.kind].evaluate(ends)
    return bool(np.isinf(ends).all() and ends[0] != ends[1])
