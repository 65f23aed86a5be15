"""Sides that are specified rather than fitted: one fixed number, or a SciPy distribution."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesrel.errors import InputError
from bayesrel.families.base import Distribution, Family, Values, instance
from bayesrel.numerics import Array


class Fixed(Family):
    """All probability at one value."""

    name = "fixed"
    parameters = real = ("value",)
    positive = False

    def logpdf(self, x: Array, p: Values) -> Array:
        return np.where(x == p["value"], np.inf, -np.inf)

    def logsf(self, x: Array, p: Values) -> Array:
        return np.where(x < p["value"], 0.0, -np.inf)

    def logcdf(self, x: Array, p: Values) -> Array:
        return np.where(x < p["value"], -np.inf, 0.0)

    def quantile(self, t: Array, p: Values) -> Array:
        return p["value"] + np.zeros_like(t)


FIXED = instance(Fixed)


class _SciPy(Family):
    """One of SciPy's continuous families, behind bayesrel's interface."""

    positive = False

    def __init__(self, source: Any, name: str, parameters: tuple[str, ...]) -> None:
        self.source, self.name, self.parameters, self.real = source, f"scipy.{name}", parameters, parameters

    def _method(self, *names: str) -> Any:
        """Find a method under its name in SciPy's classic or its newer interface."""
        return next(getattr(self.source, name) for name in names if hasattr(self.source, name))

    def logpdf(self, x: Array, p: Values) -> Array:
        return self.source.logpdf(x, **p)

    def logsf(self, x: Array, p: Values) -> Array:
        return self._method("logsf", "logccdf")(x, **p)

    def logcdf(self, x: Array, p: Values) -> Array:
        return self.source.logcdf(x, **p)

    def quantile(self, t: Array, p: Values) -> Array:
        low = self._method("ppf", "icdf")(-np.expm1(-np.exp(np.minimum(t, 0))), **p)
        return np.where(t < 0, low, self._method("isf", "iccdf")(np.exp(-np.exp(np.maximum(t, 0))), **p))

    @property
    def smooth(self) -> bool:
        return False

    def check(self, values: Values) -> None:
        """Leave that to SciPy."""

    def support(self, p: Values) -> tuple[float, float]:
        return self.source.support(**p)


def scipy_arguments(source: Any) -> list[str]:
    """Name the arguments of one of SciPy's classic families."""
    return [*(source.shapes or "").replace(",", " ").split(), "loc", "scale"]


def from_scipy(frozen: Any) -> Distribution | None:
    """Wrap a continuous SciPy distribution. Return None for anything else."""
    if hasattr(frozen, "iccdf") and hasattr(frozen, "logccdf"):
        return Distribution(_SciPy(frozen, type(frozen).__name__, ()), {})
    source = getattr(frozen, "dist", None)
    if not hasattr(source, "logpdf") or not hasattr(frozen, "kwds"):
        return None
    assert source is not None
    values = dict(zip(scipy_arguments(source), frozen.args, strict=False)) | frozen.kwds
    if np.isnan(source.support(**values)).any():
        raise InputError(f"SciPy's {source.name} does not accept the parameters {values}. Correct them.")
    return Distribution(
        _SciPy(source, source.name, tuple(values)), {k: np.asarray(v, float)[()] for k, v in values.items()}
    )
