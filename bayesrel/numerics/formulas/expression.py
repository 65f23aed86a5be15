"""A user's formula as a list of operations, which can be compared, hashed and pickled.

It is recorded from a function, or parsed from text that is never run. Each NumPy or SciPy function that it may use is
defined here in the algebra of terms.
"""

from __future__ import annotations

import ast
import inspect
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from numpy.lib.mixins import NDArrayOperatorsMixin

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

# The supported functions.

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
    """Return tanh(u) or erf(u), by `name`.

    Away from 0 it is written as 2 P - 1, so that both tails stay precise. P is the matching logistic or normal CDF,
    and `log_share` is log P.
    """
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


# Recording a function.

type Operand = int | Term
"""The index of an earlier result, counting the arguments first; or a constant.

A constant is never a bare float: 2.0 equals the index 2, and two formulas would then be taken for one.
"""


@dataclass(frozen=True)
class Expression:
    """A function of x and named parameters: each step applies a NumPy or SciPy function to earlier results."""

    parameters: tuple[str, ...]
    steps: tuple[tuple[str, tuple[Operand, ...]], ...]
    result: int

    @classmethod
    def of(cls, formula: Callable[..., Any], parameters: Sequence[str]) -> Expression:
        """Record what ``formula(x, **parameters)`` does now, with the present value of any variable that it reads."""
        tape: list[Any] = [None, *parameters]
        arguments = {name: Recorded(tape, place) for place, name in enumerate(parameters, 1)}
        result = formula(Recorded(tape, 0), **arguments)
        if not isinstance(result, Recorded):
            raise TypeError("the result does not depend on x")
        return cls(tuple(parameters), tuple(tape[1 + len(parameters) :]), result.place)

    @property
    def unused(self) -> list[str]:
        """The parameters on which the result does not depend."""
        needed = {self.result}
        for place, (_, operands) in reversed(list(enumerate(self.steps, 1 + len(self.parameters)))):
            if place in needed:
                needed.update(operand for operand in operands if isinstance(operand, int))
        return [name for place, name in enumerate(self.parameters, 1) if place not in needed]

    def term(self, x: Term, parameters: Mapping[str, Term], if_negative: float = -math.inf) -> Term:
        """Replay the steps on terms. `if_negative` is the value given to the logarithm of a negative number."""
        table: dict[str, Any] = OPERATORS | functions(if_negative)
        results = [x, *(parameters[name] for name in self.parameters)]
        for name, operands in self.steps:
            arguments = (results[entry] if isinstance(entry, int) else entry for entry in operands)
            results.append(table[name](*arguments))
        return results[self.result]


@cache
def _checked(name: str, arguments: int) -> str:
    """Return a function's canonical name. Raise a TypeError if it is unsupported, or given the wrong arguments."""
    name = ALIASES.get(name, name)
    if name in OPERATORS:
        return name
    if name not in FUNCTIONS:
        raise TypeError(f"{name} is not supported; the functions are {', '.join(FUNCTIONS)}")
    needed = sum(entry.default is entry.empty for entry in inspect.signature(FUNCTIONS[name]).parameters.values())
    if arguments != needed:
        raise TypeError(f"{name} takes {needed} {'argument' if needed == 1 else 'arguments'}, not {arguments}")
    return name


class Recorded(NDArrayOperatorsMixin):
    """A tracer: it stands in for an array, and appends each function that is applied to it to a tape."""

    def __init__(self, tape: list[Any], place: int) -> None:
        self.tape, self.place = tape, place

    def step(self, name: str, *inputs: Any) -> Recorded:
        """Append one operation to the tape, and return the tracer for its result."""
        operands = tuple(entry.place if isinstance(entry, Recorded) else constant(entry) for entry in inputs)
        self.tape.append((_checked(name, len(operands)), operands))
        return Recorded(self.tape, len(self.tape) - 1)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **kwargs: Any) -> Recorded:
        # A result is never changed in place, so `out`, which ``+=`` passes, has no meaning here.
        if method != "__call__" or set(kwargs) - {"out"}:
            raise TypeError(f"{ufunc.__name__} can only be called plainly")
        return self.step(ufunc.__name__.lstrip("_"), *inputs)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Recorded:
        if function.__name__ == "clip" and len(args) == 3:
            limits = (
                end if given is None else given for end, given in zip((-math.inf, math.inf), args[1:], strict=True)
            )
            args = (args[0], *limits)
        return self.step(function.__name__, *args)

    def __bool__(self) -> bool:
        raise TypeError("it branches on a value; use np.where, np.minimum or np.maximum in place of if, min and max")


# Parsing text.

_LONGEST = 2000
_CONSTANTS = {"pi": math.pi, "e": math.e, "inf": math.inf}
_MODULES = re.compile(r"\b(?:np|numpy|math|scipy\.special|special)\.(?=[A-Za-z])")
_TYPESET = str.maketrans(
    {"^": "**", "\u2212": "-", "\u00d7": "*", "\u00b7": "*", "[": "(", "]": ")", "{": "(", "}": ")"}
)
_LAMBDA = "_lambda"  # papers are fond of the name, and Python's parser reserves it
_OPERATORS: dict[type, str] = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Pow: "power",
    ast.USub: "negative",
    ast.UAdd: "positive",
    ast.Lt: "less",
    ast.LtE: "less_equal",
    ast.Gt: "greater",
    ast.GtE: "greater_equal",
    ast.BitAnd: "bitwise_and",
    ast.BitOr: "bitwise_or",
}


def _tree(text: str) -> ast.expr:
    """Return the syntax tree of a formula, after translating typeset symbols and dropping module prefixes."""
    if len(text) > _LONGEST:
        raise ValueError(f"it is longer than {_LONGEST:,} characters")
    source = re.sub(r"\blambda\b", _LAMBDA, _MODULES.sub("", " ".join(text.translate(_TYPESET).split())))
    try:
        return ast.parse(source, mode="eval").body
    except (SyntaxError, MemoryError, RecursionError):
        raise ValueError("it is not a formula; check the brackets, and write every product with *") from None


def _spelled(node: ast.Name) -> str:
    return "lambda" if node.id == _LAMBDA else node.id


def names_in(text: str) -> list[str]:
    """List the parameters in a formula, in order of appearance: all names but x, constants and functions."""
    nodes = list(ast.walk(_tree(text)))
    called = {node.func for node in nodes if isinstance(node, ast.Call)}
    names = sorted(
        (node for node in nodes if isinstance(node, ast.Name) and node not in called), key=lambda n: n.col_offset
    )
    return [name for name in dict.fromkeys(map(_spelled, names)) if name not in ("x", *_CONSTANTS)]


def _record(node: ast.expr, x: Recorded, names: dict[str, Any]) -> Any:
    """Record a syntax tree on the tape of `x`. Only arithmetic, comparisons and supported functions are allowed."""

    def step(name: str, *operands: ast.expr) -> Recorded:
        return x.step(name, *(_record(operand, x, names) for operand in operands))

    match node:
        case ast.Constant(value=int() | float() as value):
            return float(value)
        case ast.Name() if _spelled(node) in names:
            return names[_spelled(node)]
        case ast.Name():
            raise ValueError(f"{_spelled(node)} is neither x nor one of the parameters")
        case ast.BinOp(left, operator, right) | ast.Compare(left, [operator], [right]) if type(operator) in _OPERATORS:
            return step(_OPERATORS[type(operator)], left, right)
        case ast.UnaryOp(unary, operand) if type(unary) in _OPERATORS:
            return step(_OPERATORS[type(unary)], operand)
        case ast.Call(ast.Name() as function, arguments, []):
            try:
                return step(function.id, *arguments)
            except TypeError as error:
                product = f"a product needs *, as in {_spelled(function)} * (...)"
                raise ValueError(product if _spelled(function) in names else f"{error}; {product}") from None
        case ast.Call(func=ast.BinOp() | ast.Constant() | ast.Call()):
            raise ValueError("a product of two brackets needs * between them")
    raise ValueError(f"{ast.unparse(node)[:60]!r} is not arithmetic")


def parse(text: str, parameters: Sequence[str]) -> Expression:
    """Read a formula in x and the parameters, or raise a ValueError that says what is wrong with it."""
    tree = _tree(text)
    try:
        return Expression.of(lambda x, **given: _record(tree, x, _CONSTANTS | given | {"x": x}), parameters)
    except (RecursionError, OverflowError):
        raise ValueError("it is nested too deeply, or holds too large a number") from None
