"""Forward differentiation of a formula written with NumPy functions, on arrays or PyTensor variables."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from bayesrel.numerics import Array, ops

_ROOT_PI = math.sqrt(math.pi)

# For each function: its derivative in each argument, given the result and the arguments.
_SLOPES: dict[str, tuple[Callable[..., Array] | None, ...]] = {
    "add": (lambda y, a, b: 1.0, lambda y, a, b: 1.0),
    "subtract": (lambda y, a, b: 1.0, lambda y, a, b: -1.0),
    "multiply": (lambda y, a, b: b, lambda y, a, b: a),
    "divide": (lambda y, a, b: 1 / b, lambda y, a, b: -y / b),
    "power": (lambda y, a, b: b * a ** (b - 1), lambda y, a, b: y * np.log(a)),
    "logaddexp": (lambda y, a, b: np.exp(a - y), lambda y, a, b: np.exp(b - y)),
    "negative": (lambda y, a: -1.0,),
    "positive": (lambda y, a: 1.0,),
    "absolute": (lambda y, a: ops.call("sign", a),),
    "square": (lambda y, a: 2 * a,),
    "sqrt": (lambda y, a: 0.5 / y,),
    "exp": (lambda y, a: y,),
    "expm1": (lambda y, a: np.exp(a),),
    "log": (lambda y, a: 1 / a,),
    "log1p": (lambda y, a: 1 / (1 + a),),
    "sin": (lambda y, a: np.cos(a),),
    "cos": (lambda y, a: -np.sin(a),),
    "tan": (lambda y, a: 1 + y * y,),
    "arctan": (lambda y, a: 1 / (1 + a * a),),
    "sinh": (lambda y, a: np.cosh(a),),
    "cosh": (lambda y, a: np.sinh(a),),
    "tanh": (lambda y, a: 1 / np.cosh(a) ** 2,),
    "arcsinh": (lambda y, a: 1 / np.sqrt(1 + a * a),),
    "erf": (lambda y, a: 2 / _ROOT_PI * np.exp(-a * a),),
    "erfc": (lambda y, a: -2 / _ROOT_PI * np.exp(-a * a),),
    "expit": (lambda y, a: y * ops.call("expit", -a),),
    "log_ndtr": (lambda y, a: np.exp(-a * a / 2 - y) / math.sqrt(2 * math.pi),),
    "gammaln": (lambda y, a: ops.call("digamma", a),),
    "gammainc": (None, lambda y, k, a: np.exp((k - 1) * np.log(a) - a - ops.call("gammaln", k))),
    "gammaincc": (None, lambda y, k, a: -np.exp((k - 1) * np.log(a) - a - ops.call("gammaln", k))),
}
_SPELLED_OTHERWISE: dict[str, Callable[..., Array]] = {
    "add": lambda a, b: a + b,
    "subtract": lambda a, b: a - b,
    "multiply": lambda a, b: a * b,
    "divide": lambda a, b: a / b,
    "power": lambda a, b: a**b,
    "negative": lambda a: -a,
    "positive": lambda a: a,
    "absolute": abs,
    "logaddexp": lambda a, b: a + ops.softplus(b - a),
    "log_ndtr": ops.log_ndtr,
}


class _Dual(NDArrayOperatorsMixin):
    """A value with its derivative, which is None for a constant."""

    def __init__(self, value: Array, slope: Array = None) -> None:
        self.value, self.slope = value, slope

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **kwargs: Any) -> _Dual:
        name = ufunc.__name__.lstrip("_")
        if name not in _SLOPES or method != "__call__":
            raise TypeError(f"{name} is not supported; use arithmetic and {', '.join(list(_SLOPES)[5:])}")
        duals = [x if isinstance(x, _Dual) else _Dual(np.float64(x)) for x in inputs]
        values = [x.value for x in duals]
        result = _SPELLED_OTHERWISE[name](*values) if name in _SPELLED_OTHERWISE else ops.call(name, *values)
        total = None
        for dual, rule in zip(duals, _SLOPES[name], strict=True):
            if dual.slope is not None:
                if rule is None:
                    raise TypeError(f"the first argument of {name} cannot depend on x")
                term = rule(result, *values) * dual.slope
                total = term if total is None else total + term
        return _Dual(result, total)


def with_slope(formula: Callable[..., Array], x: Array, parameters: Mapping[str, Array]) -> tuple[Array, Array]:
    """Return ``formula(x, **parameters)`` and its derivative in `x`."""
    result = formula(_Dual(x, 1.0), **{name: _Dual(value) for name, value in parameters.items()})
    if not isinstance(result, _Dual) or result.slope is None:
        raise TypeError("the result does not depend on x")
    return result.value, result.slope
