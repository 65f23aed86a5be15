"""Sides that are known rather than fitted: one fixed number, or a SciPy distribution."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from bayesrel.errors import InputError
from bayesrel.families.base import Distribution, Family, Values, instance
from bayesrel.numerics import Array
from bayesrel.numerics.roots import rising_root
from bayesrel.numerics.scipy_objects import given_values, is_classic, is_newer

# SciPy's slow families, by how long a fit takes. A probability costs at least 1 ms, and at least 0.1 ms.
_HOURS = ("levy_stable", "studentized_range")
_MINUTES = ("genhyperbolic", "geninvgauss", "irwinhall", "norminvgauss")


class Fixed(Family):
    """A point mass."""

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


def _is_generic(source: Any, method: str) -> bool:
    """Tell whether a SciPy family uses the generic version of a method, which is slow, rather than a formula."""
    from scipy import stats

    return getattr(type(source), method, None) is getattr(stats.rv_continuous, method)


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

    def check(self, values: Values) -> None:
        """Check nothing, as SciPy has already checked the parameters."""

    def support(self, p: Values) -> tuple[float, float]:
        return self.source.support(**p)


class _WithoutQuantile(_SciPy):
    """A SciPy family with no formula for its quantiles, which are found here by one vectorised search.

    SciPy would search for each in turn. Its generic ``logsf`` and ``logcdf`` also search, for the median, so they are
    bypassed.
    """

    slow_quantile = True

    def logsf(self, x: Array, p: Values) -> Array:
        return np.log(self.source.sf(x, **p)) if _is_generic(self.source, "_logsf") else super().logsf(x, p)

    def logcdf(self, x: Array, p: Values) -> Array:
        return np.log(self.source.cdf(x, **p)) if _is_generic(self.source, "_logcdf") else super().logcdf(x, p)

    def _value_at(self, u: Array, p: Values) -> Array:
        """Map an unconstrained value into the support."""
        return np.clip(p.get("loc", 0.0) + p.get("scale", 1.0) * np.sinh(u), *self.support(p))

    def quantile(self, t: Array, p: Values) -> Array:
        def excess(u: np.ndarray, t: np.ndarray, *values: np.ndarray) -> np.ndarray:
            at = dict(zip(p, values, strict=True))
            return self.log_cumulative_hazard(self._value_at(u, at), at) - t

        return self._value_at(rising_root(excess, [t, *p.values()]), p)


def check_speed(distribution: Distribution) -> None:
    """Refuse, or warn of, a distribution whose CDF SciPy integrates numerically. A fit needs millions of values."""
    family = distribution.family
    if not isinstance(family, _WithoutQuantile):
        return
    name = family.source.name
    cause = f"SciPy computes each probability of {name} by a numerical integral"
    remedy = "Give a distribution that has a formula and a like tail, such as t, johnsonsu or lognormal."
    if name in _HOURS:
        raise InputError(f"{cause}, so a fit would take hours. {remedy}")
    if name in _MINUTES or _is_generic(family.source, "_cdf"):
        warnings.warn(f"{cause}, so a fit will take minutes. {remedy}", stacklevel=2)


def from_scipy(frozen: Any) -> Distribution | None:
    """Wrap a continuous SciPy distribution. Return None for anything else."""
    if is_newer(frozen):
        return Distribution(_SciPy(frozen, type(frozen).__name__, ()), {})
    if not is_classic(frozen):
        return None
    source, values = frozen.dist, given_values(frozen)
    kind = _WithoutQuantile if _is_generic(source, "_ppf") else _SciPy
    return Distribution(
        kind(source, source.name, tuple(values)), {k: np.asarray(v, float)[()] for k, v in values.items()}
    )
