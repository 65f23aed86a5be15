"""R and the failure probability as a PyTensor operation, computed by the same code as everywhere else."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayesrel.model import StressStrength

_STEP = 1e-5  # of a parameter's size, or for one that may be negative of its start's reach


class Reliability(Op):
    """Maps a vector of parameters to (R, failure probability), or with `slopes` to the Jacobian of that."""

    def __init__(self, model: StressStrength, names: Sequence[str], slopes: bool = False) -> None:
        self.model, self.names, self.slopes = model, tuple(names), slopes
        _register_backends()

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the result."""
        return (2, len(self.names)) if self.slopes else (2,)

    def _chances(self, points: np.ndarray) -> np.ndarray:
        return np.array(self.model.chances(dict(zip(self.names, points.T, strict=True))).inside())

    def compute(self, point: np.ndarray) -> np.ndarray:
        """Return the result at a point. Slopes are central differences."""
        point = np.asarray(point, float)
        if not self.slopes:
            return self._chances(point)
        widths = {name: p.start.reach for name, p in self.model.parameters.items() if p.real}
        steps = _STEP * np.array([widths.get(name, abs(x) or 1) for name, x in zip(self.names, point, strict=True)])
        change = self._chances(point + np.diag(steps)) - self._chances(point - np.diag(steps))
        of_r = change[0] if self._chances(point)[0] < 0.5 else -change[1]  # from the smaller, which has the digits
        return np.array([of_r, -of_r]) / (2 * steps)

    def make_node(self, point: Any) -> Apply:
        """Apply the operation to a vector."""
        return Apply(self, [pt.as_tensor(point).astype("float64")], [pt.tensor(dtype="float64", shape=self.shape)])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Any) -> None:
        """Compute the result."""
        outputs[0][0] = self.compute(inputs[0])

    def pullback(self, inputs: Sequence[Any], outputs: Any, cotangents: Sequence[Any]) -> list[Any]:
        """Carry a gradient back, so that a Potential can read R."""
        if self.slopes:
            raise NotImplementedError("R has a gradient, but no second derivative.")
        return [cotangents[0] @ Reliability(self.model, self.names, slopes=True)(inputs[0])]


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
            result = jax.ShapeDtypeStruct(op.shape, "float64")
            return lambda point: jax.pure_callback(op.compute, result, point, vmap_method="sequential")
