"""R and the failure probability as a PyTensor operation, computed by the same code as everywhere else."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayesrel.families.base import Values
from bayesrel.reliability.chances import Chances

_STEP = 1e-5  # the first trial step, as a share of a parameter's size
_CHANGE = 1e-4  # the change in R's log odds that the final step aims for


class Reliability(Op):
    """A PyTensor operation that maps parameters to (R, failure probability), or with `slopes` to their Jacobian.

    The parameters lie along the input's last axis, in the order of `names`.
    """

    def __init__(self, chances: Callable[[Values], Chances], names: Sequence[str], slopes: bool = False) -> None:
        self.chances, self.names, self.slopes = chances, tuple(names), slopes
        _register_backends()

    def shape_for(self, points: Sequence[Any]) -> tuple[Any, ...]:
        """Return the shape of the result, given that of the points."""
        return (*points[:-1], 2, len(self.names)) if self.slopes else (*points[:-1], 2)

    def _at(self, points: np.ndarray) -> Chances:
        return self.chances(dict(zip(self.names, np.moveaxis(points, -1, 0), strict=True))).inside()

    def _around(self, points: np.ndarray, steps: np.ndarray) -> Chances:
        """Return the chances a step up and a step down in each parameter, as (2, ..., parameter)."""
        moves = steps[..., None] * np.eye(len(self.names))
        return self._at(points[..., None, :] + np.array([moves, -moves]))

    @np.errstate(all="ignore")
    def compute(self, points: np.ndarray) -> np.ndarray:
        """Evaluate in NumPy. The Jacobian is by central differences, with each step tuned to its effect on R."""
        points = np.asarray(points, float)
        if not self.slopes:
            return np.stack(self._at(points), axis=-1)
        steps = _STEP * np.where(points, np.abs(points), 1.0)
        change = np.abs(np.subtract(*self._around(points, steps).log_odds()))
        steps *= np.clip(_CHANGE / change, 1e-4, 1e4)  # which leaves a positive value positive
        reliability, failure = self._around(points, steps)
        of_r = np.where(reliability[0] < 0.5, np.subtract(*reliability), -np.subtract(*failure))  # from the smaller
        return np.stack([of_r, -of_r], axis=-2) / (2 * steps[..., None, :])

    def make_node(self, points: Any) -> Apply:
        """Add the operation to a graph."""
        points = pt.as_tensor(points).astype("float64")
        return Apply(self, [points], [pt.tensor(dtype="float64", shape=self.shape_for(points.type.shape))])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Any) -> None:
        """Compute the result."""
        outputs[0][0] = self.compute(inputs[0])

    def pullback(self, inputs: Sequence[Any], outputs: Any, cotangents: Sequence[Any]) -> list[Any]:
        """Return the reverse-mode gradient, so that a `pm.Potential` can depend on R."""
        if self.slopes:
            raise NotImplementedError("R has a gradient, but no second derivative.")
        jacobian = Reliability(self.chances, self.names, slopes=True)(inputs[0])
        return [(cotangents[0][..., None] * jacobian).sum(axis=-2)]


def symbolic_chances(chances: Callable[[Values], Chances], variables: Values) -> Chances:
    """Apply a NumPy function for R and the failure probability to PyTensor variables that broadcast together."""
    both = Reliability(chances, list(variables))(pt.stack(pt.broadcast_arrays(*variables.values()), axis=-1))
    return Chances(both[..., 0], both[..., 1])


@cache
def _register_backends() -> None:
    """Tell Numba and JAX to call back into Python, which Numba would otherwise do with a warning."""
    from pytensor.link.numba.dispatch.basic import generate_fallback_impl, numba_funcify

    @numba_funcify.register(Reliability)
    def for_numba(op: Reliability, node: Apply, **options: Any) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return generate_fallback_impl(op, node, **options)

    if find_spec("jax"):
        import jax
        from pytensor.link.jax.dispatch import jax_funcify

        @jax_funcify.register(Reliability)
        def for_jax(op: Reliability, **_: Any) -> Any:
            def call(points: Any) -> Any:
                result = jax.ShapeDtypeStruct(op.shape_for(points.shape), "float64")
                return jax.pure_callback(op.compute, result, points, vmap_method="sequential")

            return call
