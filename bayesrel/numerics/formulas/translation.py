"""The NumPy and SciPy functions that a formula may use, each written in the algebra of terms."""

from __future__ import annotations

import math
from collections.abc import Callable

from bayesrel.numerics.formulas import algebra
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
from bayesrel.numerics.formulas.calculus import log_beta
from bayesrel.numerics.formulas.terms import Term, constant

_LOG_2 = math.log(2)
_HALF = constant(0.5)
_HIGHEST_WHOLE_POWER = 16
OPERATORS = {
    "add": add,
    "subtract": subtract,
    "multiply": multiply,
    "divide": divide,
    "negative": lambda u: scale(-1, u),
    "positive": lambda u: u,
    "less": lambda a, b: where(subtract(a, b), ONE, ZERO),
    "greater": lambda a, b: where(subtract(b, a), ONE, ZERO),
    "less_equal": lambda a, b: where(subtract(b, a), ZERO, ONE),
    "greater_equal": lambda a, b: where(subtract(a, b), ZERO, ONE),
    "bitwise_and": multiply,
    "bitwise_or": lambda a, b: _maximum(a, b),
    "invert": lambda a: subtract(ONE, a),
}


def _minimum(a: Term, b: Term) -> Term:
    return where(subtract(a, b), a, b)


def _maximum(a: Term, b: Term) -> Term:
    return where(subtract(a, b), b, a)


def _absolute(u: Term) -> Term:
    return where(u, scale(-1, u), u)


def _choice(condition: Term, yes: Term, no: Term) -> Term:
    """Translate ``np.where``."""
    if condition.kind == "where" and set(condition.args[1:]) == {ONE, ZERO}:
        return where(condition.args[0], *(yes if branch == ONE else no for branch in condition.args[1:]))
    return where(scale(-1, _absolute(condition)), yes, no)


def _sigmoid(name: str, u: Term, log_share: Term) -> Term:
    """Return tanh or erf. Away from 0 it is written as 2 P - 1, given log P, so that both tails stay precise."""
    return where(subtract(_absolute(u), _HALF), apply(name, u), subtract(scale(2, exp(log_share)), ONE))


def _log_expit(u: Term) -> Term:
    return scale(-1, apply("softplus", scale(-1, u)))


def _erf(u: Term) -> Term:
    return _sigmoid("erf", u, apply("log_ndtr", scale(math.sqrt(2), u)))


def _betainc(a: Term, b: Term, x: Term) -> Term:
    return exp(apply("log_betainc", a, b, x, subtract(ONE, x)))


def functions(if_negative: float = -math.inf) -> dict[str, Callable[..., Term]]:
    """Return each function by name. `if_negative` is the value given to the logarithm of a negative number."""

    def log(u: Term) -> Term:
        return algebra.log(u, if_negative)

    def power(base: Term, exponent: Term) -> Term:
        if exponent.kind == "constant" and exponent.data % 1 == 0 and abs(exponent.data) <= _HIGHEST_WHOLE_POWER:
            return whole_power(base, int(exponent.data))
        return exp(multiply(exponent, log(base)))

    def gamma(u: Term) -> Term:
        # Below 0 the sign alternates, as that of sin(pi u) does.
        return multiply(where(u, sign(apply("sin", scale(math.pi, u))), ONE), exp(apply("gammaln", u)))

    primitives = ("sin", "cos", "tan", "arcsin", "arccos", "arctan", "arcsinh", "arccosh", "gammaln", "log_ndtr")
    table: dict[str, Callable[..., Term]] = {
        "power": power,
        "square": lambda u: whole_power(u, 2),
        "reciprocal": lambda u: whole_power(u, -1),
        "sqrt": lambda u: power(u, _HALF),
        "cbrt": lambda u: multiply(sign(u), exp(scale(1 / 3, log_abs(u)))),
        "hypot": lambda a, b: power(add(whole_power(a, 2), whole_power(b, 2)), _HALF),
        "exp": exp,
        "exp2": lambda u: exp(scale(_LOG_2, u)),
        "expm1": lambda u: subtract(exp(u), ONE),
        "log": log,
        "log2": lambda u: scale(1 / _LOG_2, log(u)),
        "log10": lambda u: scale(1 / math.log(10), log(u)),
        "log1p": lambda u: log(add(ONE, u)),
        "logaddexp": lambda a, b: log(add(exp(a), exp(b))),
        "logaddexp2": lambda a, b: scale(1 / _LOG_2, log(add(exp(scale(_LOG_2, a)), exp(scale(_LOG_2, b))))),
        **{name: (lambda u, name=name: apply(name, u)) for name in primitives},
        "arctan2": lambda rise, run: apply("arctan2", rise, run),
        "sinh": lambda u: scale(0.5, multiply(subtract(exp(scale(2, u)), ONE), exp(scale(-1, u)))),
        "cosh": lambda u: scale(0.5, add(exp(u), exp(scale(-1, u)))),
        "tanh": lambda u: _sigmoid("tanh", u, _log_expit(scale(2, u))),
        "arctanh": lambda u: scale(0.5, subtract(log(add(ONE, u)), log(subtract(ONE, u)))),
        "deg2rad": lambda u: scale(math.pi / 180, u),
        "rad2deg": lambda u: scale(180 / math.pi, u),
        "absolute": _absolute,
        "sign": lambda u: apply("sign", u),
        "minimum": _minimum,
        "maximum": _maximum,
        "clip": lambda u, low, high: _minimum(_maximum(u, low), high),
        "heaviside": lambda u, _: where(u, ZERO, ONE),
        "where": _choice,
        "erf": _erf,
        "erfc": lambda u: subtract(ONE, _erf(u)),
        "expit": lambda u: exp(_log_expit(u)),
        "logit": lambda u: subtract(log(u), log(subtract(ONE, u))),
        "ndtr": lambda z: exp(apply("log_ndtr", z)),
        "gamma": gamma,
        "gammainc": lambda k, u: exp(apply("log_gammainc", k, u)),
        "gammaincc": lambda k, u: exp(apply("log_gammaincc", k, u)),
        "beta": lambda a, b: exp(log_beta(a, b)),
        "betaln": log_beta,
        "betainc": _betainc,
        "betaincc": lambda a, b, x: _betainc(b, a, subtract(ONE, x)),
    }
    return table


ALIASES = {
    "abs": "absolute",
    "fabs": "absolute",
    "ln": "log",
    "pow": "power",
    "float_power": "power",
    "min": "minimum",
    "fmin": "minimum",
    "max": "maximum",
    "fmax": "maximum",
    "radians": "deg2rad",
    "degrees": "rad2deg",
    "Phi": "ndtr",
    "logical_and": "bitwise_and",
    "logical_or": "bitwise_or",
    "logical_not": "invert",
} | {f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")}
FUNCTIONS = functions()
