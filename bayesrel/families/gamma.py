"""The gamma family."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy import special

from bayesrel.families.base import Chart, Family, Values
from bayesrel.numerics import Array, ops
from bayesrel.sketch import Guess, Sketch


def _standard(t: Array, shape: Array) -> Array:
    t, shape = np.broadcast_arrays(t, shape)
    low, x = t < 0, np.empty(t.shape)
    x[low] = special.gammaincinv(shape[low], -np.expm1(-np.exp(t[low])))
    x[~low] = special.gammainccinv(shape[~low], np.exp(-np.exp(t[~low])))
    return x[()]


class Gamma(Family):
    """Density proportional to x^(shape - 1) exp(-x / scale)."""

    name = "gamma"
    parameters = ("shape", "scale")
    charts = (
        Chart(
            ("scale",),
            lambda v, p, x0: [np.sqrt(p["shape"]) * (np.log(x0 / p["shape"]) - v[0])],
            lambda u, p, x0: ([np.log(x0 / p["shape"]) - u[0] / np.sqrt(p["shape"])], -np.log(p["shape"]) / 2),
        ),
    )

    def logpdf(self, x: Array, p: Values) -> Array:
        ratio = x / p["scale"]
        return p["shape"] * np.log(ratio) - ratio - np.log(x) - ops.call("gammaln", p["shape"])

    def logsf(self, x: Array, p: Values) -> Array:
        return ops.log_gamma_tail(p["shape"], x / p["scale"], upper=True)

    def logcdf(self, x: Array, p: Values) -> Array:
        return ops.log_gamma_tail(p["shape"], x / p["scale"], upper=False)

    def quantile(self, t: Array, p: Values) -> Array:
        return p["scale"] * _standard(t, p["shape"])

    def guess(self, sketch: Sketch, known: Mapping[str, float]) -> dict[str, Guess]:
        # Take the shape whose Weibull plot, amid the data, has the slope that the data have.
        line, middle = sketch.line(lambda t: t, log=True), np.average(sketch.t, weights=sketch.weight)
        shapes = np.array([known["shape"]]) if "shape" in known else np.exp(np.linspace(-3, 30, 133))
        logs = np.log(np.maximum(_standard(middle + np.array([[-0.5], [0], [0.5]]), shapes), 1e-300))
        best = np.abs(np.log(np.maximum(logs[2] - logs[0], 1e-300)) - line.log_spread.centre).argmin()
        return {
            "shape": Guess(np.log(shapes[best]), 1.3 * line.log_spread.width),
            "scale": Guess(np.log(sketch.centre(log=True)) - logs[1, best], 3 + line.location.width),
        }
