"""Reading a formula from text. The text is parsed, and never run."""

from __future__ import annotations

import ast
import math
import re
from collections.abc import Sequence
from typing import Any

from bayesrel.numerics.formulas.expression import Expression, Recorded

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
