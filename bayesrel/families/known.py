"""Sides that are known rather than fitted: a fixed number, a SciPy distribution, or a family with stated moments."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from bayesrel.errors import InputError, number
from bayesrel.families.base import Distribution, Family, Values, instance
from bayesrel.numerics import Array
from bayesrel.numerics.probability_plot import ProbabilityPlot
from bayesrel.numerics.roots import rising_root
from bayesrel.numerics.rows import Rows
from bayesrel.priors.foreign import given_values, is_classic, is_newer

# SciPy's slow families, by how long a fit takes. One probability costs at least 1 ms in the first list, and at least
# 0.1 ms in the second.
_TAKE_HOURS = ("levy_stable", "studentized_range")
_TAKE_MINUTES = ("genhyperbolic", "geninvgauss", "irwinhall", "norminvgauss")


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
    if name in _TAKE_HOURS:
        raise InputError(f"{cause}, so a fit would take hours. {remedy}")
    if name in _TAKE_MINUTES or _is_generic(family.source, "_cdf"):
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


# Moments, and matching them.

MOMENTS = ("mean", "sd", "cov")
_SCORES = np.linspace(-36, 36, 1441)
_WEIGHTS = special.softmax(-(_SCORES**2) / 2)
_LEVELS = (np.arange(40) + 0.5) / 40


def _expected(terms: np.ndarray) -> float:
    """Return the standard normal expectation of a function, from its values at `_SCORES`.

    Values that overflow are skipped. The result is infinite if the weighted values do not decay in the tails.
    """
    reached = np.isfinite(terms)
    weighted = terms[reached] * _WEIGHTS[reached]
    if not weighted.size or np.abs(weighted[[0, -1]]).max() > 1e-6 * np.abs(weighted).sum():
        return np.inf
    return float(weighted.sum())


@np.errstate(all="ignore")
def mean_and_sd(distribution: Distribution) -> tuple[float, float]:
    """Return the mean and the standard deviation by quadrature. Each is infinite if it does not exist."""
    x = distribution.at_score(_SCORES)
    middle = float(x[x.size // 2])
    size = float(np.ptp(x[np.abs(_SCORES) <= 1])) or 1.0
    shift = _expected((x - middle) / size)
    return middle + size * shift, size * _expected(((x - middle) / size - shift) ** 2) ** 0.5


def _read_moments(family: Family, stated: Mapping[str, float]) -> tuple[float, float | None]:
    """Check the stated moments, and return the mean and any standard deviation."""
    valid = [{"mean"}] if len(family.parameters) == 1 else [{"mean", "sd"}, {"mean", "cov"}]
    if len(family.parameters) > 2:
        raise InputError(f"A mean and a spread do not fix {family.name}. Give {', '.join(family.parameters)}.")
    if set(stated) not in valid:
        moments = "mean alone" if len(valid) == 1 else "mean with one of sd and cov"
        raise InputError(f"Give {family.name} either {moments}, or {' and '.join(family.parameters)}.")
    values = {name: number(f"The {name} of {family.name}", value) for name, value in stated.items()}
    mean, (low, high) = values["mean"], family.support({})
    sd = values["cov"] * abs(mean) if "cov" in values else values.get("sd")
    if not low < mean < high or (sd is not None and sd <= 0):
        raise InputError(f"A {family.name} needs a mean between {low:g} and {high:g}, and a spread above 0.")
    if values.get("cov", 0) >= 3:
        raise InputError(f"cov is a fraction: write {values['cov']:g}% as {values['cov'] / 100:g}, or else give sd.")
    return mean, sd


def _pseudo_sample(family: Family, mean: float, sd: float) -> Rows:
    """Return evenly spaced quantiles, inside the support, with about this mean and standard deviation."""
    z, (low, high) = special.ndtri(_LEVELS), family.support({})
    if np.isfinite(low) and np.isfinite(high):
        share = (mean - low) / (high - low)
        x = low + (high - low) * special.expit(special.logit(share) + z * sd / (high - low) / (share * (1 - share)))
    elif np.isfinite(low) or np.isfinite(high):
        end = low if np.isfinite(low) else high
        spread = np.sqrt(np.log1p((sd / (mean - end)) ** 2))
        x = end + (mean - end) * np.exp(spread * z - spread**2 / 2)
    else:
        x = mean + sd * z
    return Rows.merged(x, np.full(x.size, "failed"), np.ones(x.size), x)


def _match_moments(family: Family, mean: float, sd: float, sample: Rows) -> Distribution | None:
    """Search for the member with this mean and, if there are two parameters, this sd. Start from a fit to `sample`."""
    from scipy import optimize

    guesses = family.guess(ProbabilityPlot.of(sample), {})
    start = np.array([guesses[name].start.centre for name in family.parameters])
    steps = np.array([guesses[name].start.reach if name in family.real else 1.0 for name in family.parameters])

    def member(point: np.ndarray) -> Distribution:
        values = zip(family.parameters, start + steps * (point - 1), strict=True)
        return Distribution(family, {name: v if name in family.real else np.exp(v) for name, v in values})

    def residuals(point: np.ndarray) -> np.ndarray:
        found_mean, found_sd = mean_and_sd(member(point))
        both = np.array([np.arcsinh((found_mean - mean) / sd), np.log(found_sd / sd)])
        return np.nan_to_num(both[: start.size], nan=1e3, posinf=1e3, neginf=-1e3)

    best = optimize.least_squares(residuals, np.ones(start.size), xtol=1e-14, ftol=1e-14, gtol=1e-14, max_nfev=200)
    if not np.abs(best.fun).max() < 1e-7:
        return None
    try:
        return family(**member(best.x).parameters)
    except InputError:  # it lies outside the family's bounds
        return None


@np.errstate(all="ignore")
def from_moments(family: Family, stated: Mapping[str, float]) -> Distribution:
    """Return the member of a family that has a ``mean`` and, with two parameters, an ``sd`` or a ``cov``."""
    mean, sd = _read_moments(family, stated)
    spread = sd or 0.3 * abs(mean) or 1.0
    for narrowing in (1, 0.3):  # the start for a wide spread can have an infinite variance
        if found := _match_moments(family, mean, spread, _pseudo_sample(family, mean, narrowing * spread)):
            return found
    with_spread = f" and a standard deviation of {sd:g}" if sd else ""
    raise InputError(f"No {family.name} was found with a mean of {mean:g}{with_spread}. Use another family.")
