"""Incomplete gamma and beta functions whose derivatives in their shapes are central differences.

PyTensor computes those derivatives with loops, which the compiler does not handle.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import pytensor.scalar as ps
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor.elemwise import Elemwise


def _gamma_density(k: Any, x: Any) -> Any:
    return ps.exp((k - 1) * ps.log(x) - x - ps.gammaln(k))


def _beta_density(a: Any, b: Any, x: Any) -> Any:
    log_beta = ps.gammaln(a) + ps.gammaln(b) - ps.gammaln(a + b)
    return ps.exp((a - 1) * ps.log(x) + (b - 1) * ps.log1p(-x) - log_beta)


def _differenced(kind: type, slope: Callable[..., Any]) -> type:
    def pullback(self: Any, inputs: Sequence[Any], outputs: Any, cotangents: Sequence[Any]) -> list[Any]:
        slopes = []
        for i, shape in enumerate(inputs[:-1]):
            step = 1e-5 * shape / ps.sqrt(1 + shape)
            up, down = (self(*inputs[:i], shape + move, *inputs[i + 1 :]) for move in (step, -step))
            slopes.append((up - down) / (2 * step))
        return [cotangents[0] * each for each in (*slopes, slope(*inputs))]

    return type(kind.__name__, (kind,), {"pullback": pullback})


_REPLACEMENTS = {
    ps.math.GammaInc: _differenced(ps.math.GammaInc, _gamma_density),
    ps.math.GammaIncC: _differenced(ps.math.GammaIncC, lambda k, x: -_gamma_density(k, x)),
    ps.math.BetaInc: _differenced(ps.math.BetaInc, _beta_density),
}


def _kind(variable: Any) -> Any:
    return type(getattr(getattr(variable.owner, "op", None), "scalar_op", None))


def with_differenced_shapes(output: Any) -> Any:
    """Replace each such function in a graph, the innermost first."""
    while plain := [variable for variable in ancestors([output]) if _kind(variable) in _REPLACEMENTS]:
        innermost = [v for v in plain if not set(ancestors(v.owner.inputs)).intersection(plain)]
        output = graph_replace(output, {v: Elemwise(_REPLACEMENTS[_kind(v)]())(*v.owner.inputs) for v in innermost})
    return output
