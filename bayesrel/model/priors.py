"""Priors, from text or PreliZ, with a density that needs neither PyMC nor PreliZ."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesrel.errors import InputError, number, one_of, probability
from bayesrel.model.foreign_priors import as_text
from bayesrel.model.own_priors import (
    PLATEAU_POWER,
    box_tiao_logpdf,
    box_tiao_ppf,
    generalized_gamma_logpdf,
    plateau_logpdf,
    plateau_ppf,
)
from bayesrel.numerics import Array
from bayesrel.text import parse_call

_INF = math.inf
_NARROWEST = 1e-14  # some tens of roundings


class _Kind(NamedTuple):
    """A distribution under PyMC's names: its arguments, its support and its twin in scipy.stats."""

    arguments: str  # those marked * may be negative
    support: Callable[..., tuple[float, float]]
    scipy: Callable[..., Any]


def _line(*_: float) -> tuple[float, float]:
    return -_INF, _INF


def _half(*_: float) -> tuple[float, float]:
    return 0.0, _INF


_KINDS = {
    "Beta": _Kind("alpha beta", lambda *_: (0.0, 1.0), lambda s, a, b: s.beta(a, b)),
    "BoxTiao": _Kind("scale width", _half, lambda s, *_: None),
    "Cauchy": _Kind("*alpha beta", _line, lambda s, a, b: s.cauchy(a, b)),
    "ChiSquared": _Kind("nu", _half, lambda s, nu: s.chi2(nu)),
    "Exponential": _Kind("lam", _half, lambda s, lam: s.expon(scale=1 / lam)),
    "Flat": _Kind("", _line, lambda s: None),
    "Gamma": _Kind("alpha beta", _half, lambda s, a, b: s.gamma(a, scale=1 / b)),
    "GeneralizedGamma": _Kind("alpha *power scale", _half, lambda s, a, c, scale: s.gengamma(a, c, scale=scale)),
    "Gumbel": _Kind("*mu beta", _line, lambda s, mu, b: s.gumbel_r(mu, b)),
    "HalfCauchy": _Kind("beta", _half, lambda s, b: s.halfcauchy(scale=b)),
    "HalfNormal": _Kind("sigma", _half, lambda s, sd: s.halfnorm(scale=sd)),
    "InverseGamma": _Kind("alpha beta", _half, lambda s, a, b: s.invgamma(a, scale=b)),
    "Laplace": _Kind("*mu b", _line, lambda s, mu, b: s.laplace(mu, b)),
    "Logistic": _Kind("*mu s", _line, lambda s, mu, b: s.logistic(mu, b)),
    "LogNormal": _Kind("*mu sigma", _half, lambda s, mu, sd: s.lognorm(sd, scale=math.exp(mu))),
    "LogPlateau": _Kind("*mu width", _half, lambda s, *_: None),
    "LogUniform": _Kind("lower upper", lambda a, b: (a, b), lambda s, a, b: s.loguniform(a, b)),
    "Moyal": _Kind("*mu sigma", _line, lambda s, mu, sd: s.moyal(mu, sd)),
    "Normal": _Kind("*mu sigma", _line, lambda s, mu, sd: s.norm(mu, sd)),
    "Pareto": _Kind("alpha m", lambda a, m: (m, _INF), lambda s, a, m: s.pareto(a, scale=m)),
    "Plateau": _Kind("*mu width", _line, lambda s, mu, width: s.gennorm(PLATEAU_POWER, mu, width)),
    "StudentT": _Kind("nu *mu sigma", _line, lambda s, nu, mu, sd: s.t(nu, mu, sd)),
    "Triangular": _Kind(
        "*lower *c *upper", lambda a, c, b: (a, b), lambda s, a, c, b: s.triang((c - a) / (b - a), a, b - a)
    ),
    "Uniform": _Kind("*lower *upper", lambda a, b: (a, b), lambda s, a, b: s.uniform(a, b - a)),
    "Wald": _Kind("mu lam", _half, lambda s, mu, lam: s.invgauss(mu / lam, scale=lam)),
    "Weibull": _Kind("alpha beta", _half, lambda s, a, b: s.weibull_min(a, scale=b)),
}
# The power of the parameter's unit that each argument carries, where that is not 1 for all.
_POWERS_OF_THE_UNIT = {
    "BoxTiao": (1, 0),
    "Exponential": (-1,),
    "Gamma": (0, -1),
    "GeneralizedGamma": (0, 0, 1),
    "InverseGamma": (0, 1),
    "Pareto": (0, 1),
    "StudentT": (0, 1, 1),
    "Weibull": (0, 1),
}

# Names for special cases of the above: their arguments, and the prior that they stand for.
_SPECIAL: dict[str, tuple[str, Callable[..., Prior]]] = {
    "HalfFlat": ("", lambda: Prior("Gamma", (1.0, 0.0))),
    "HalfStudentT": ("nu sigma", lambda nu, sigma: Prior("StudentT", (nu, 0.0, sigma), lower=0.0)),
    "Truncated": ("dist lower upper", lambda dist, lower=None, upper=None: as_prior(dist).within(lower, upper)),
    "TruncatedNormal": (
        "mu sigma lower upper",
        lambda mu, sigma, lower=None, upper=None: Prior("Normal", (mu, sigma)).within(lower, upper),
    ),
}
# PyMC's other ways to write a distribution, as the arguments above.
_RESTATED: dict[tuple[str, ...], Callable[..., tuple[float, ...]]] = {
    ("Gamma", "mu", "sigma"): lambda mu, sigma: ((mu / sigma) ** 2, mu / sigma**2),
    ("InverseGamma", "mu", "sigma"): lambda mu, sigma: (2 + (mu / sigma) ** 2, mu * (1 + (mu / sigma) ** 2)),
    ("Beta", "mu", "sigma"): lambda mu, sigma: tuple(m * (mu * (1 - mu) / sigma**2 - 1) for m in (mu, 1 - mu)),
    ("Exponential", "scale"): lambda scale: (1 / scale,),
    ("Normal", "mu", "tau"): lambda mu, tau: (mu, tau**-0.5),
    ("LogNormal", "mu", "tau"): lambda mu, tau: (mu, tau**-0.5),
    ("HalfNormal", "tau"): lambda tau: (tau**-0.5,),
}


def _names(kind: str) -> list[str]:
    return (_KINDS[kind].arguments if kind in _KINDS else _SPECIAL[kind][0]).replace("*", "").split()


def _log_gamma_quantile(shape: float, q: Array) -> Array:
    """Return the log quantile of Gamma(shape, 1). Near 0 its CDF is x^shape / Gamma(shape + 1), to every digit."""
    near_zero = (np.log(q) + math.lgamma(shape + 1)) / shape
    return np.where(near_zero < -40, near_zero, np.log(special.gammaincinv(shape, q)))


@dataclass(frozen=True)
class Prior:
    """A distribution under PyMC's name, cut to (`lower`, `upper`). Gamma with a zero, and Flat, are improper."""

    kind: str
    values: tuple[float, ...]
    lower: float = -_INF
    upper: float = _INF
    was_default: bool = field(default=False, compare=False)
    """Whether it was the default when a saved fit was drawn."""

    def __post_init__(self) -> None:
        for name, value in zip(_KINDS[self.kind].arguments.split(), self.values, strict=True):
            number(f"{name.lstrip('*')} of a {self.kind} prior", value)
            if not name.startswith("*") and (value < 0 or (value == 0 and self.kind != "Gamma")):
                raise InputError(f"{name} of a {self.kind} prior must be positive, not {value:g}.")
        if self.support[0] >= self.support[1] or (
            self.kind == "Triangular" and sorted(self.values) != list(self.values)
        ):
            raise InputError(f"The prior {self} allows no values. Check its limits against the parameter's range.")

    @property
    def arguments(self) -> dict[str, float]:
        """The arguments by PyMC's names."""
        return dict(zip(_names(self.kind), self.values, strict=True))

    @property
    def support(self) -> tuple[float, float]:
        """The range of values that the prior allows."""
        low, high = _KINDS[self.kind].support(*self.values)
        return max(low, self.lower), min(high, self.upper)

    @property
    def truncated(self) -> bool:
        """Whether the limits cut anything off."""
        return self.support != _KINDS[self.kind].support(*self.values)

    @property
    def proper(self) -> bool:
        """Whether the density has a finite integral."""
        return self.kind != "Flat" and not (self.kind == "Gamma" and 0 in self.values)

    def within(self, lower: float | None, upper: float | None) -> Prior:
        """Cut the prior to a range."""
        if self.kind == "Flat" and (lower, upper) == (0, None):
            return Prior("Gamma", (1.0, 0.0))
        low, high = (
            max(self.lower, -_INF if lower is None else lower),
            min(self.upper, _INF if upper is None else upper),
        )
        cut = replace(self, lower=low, upper=high)
        if cut.support == self.support:
            return self
        if not self.proper or self.kind in ("Plateau", "LogPlateau", "BoxTiao"):
            raise InputError(f"The prior {self} cannot be truncated. Use Uniform(lower, upper).")
        if not cut._mass > 1e-12:
            raise InputError(
                f"The prior {self} has almost no probability between {low:g} and {high:g}. Check its values."
            )
        return cut

    @np.errstate(all="ignore")
    def computable(self) -> Prior:
        """Return the prior, unless floats cannot resolve its spread or hold its density."""
        if not self.proper or self.was_default:
            return self
        try:
            low, high = self.ppf(np.array([0.25, 0.75]))
            self.logpdf(high)
        except (OverflowError, ValueError):
            raise InputError(f"{self} has an argument too large or too small to compute with. Check it.") from None
        if 0 < abs(high) < _INF and high - low <= _NARROWEST * abs(high):
            raise InputError(f"{self} allows only one value, {high:g}. Give that as known instead.")
        return self

    def scaled(self, factor: float) -> Prior:
        """Return the prior of the parameter times a positive factor."""
        if self.kind == "Beta":
            raise InputError(f"The prior {self} cannot be put into another unit. Give it as a Gamma or a LogNormal.")
        lower, upper = factor * self.lower, factor * self.upper
        if self.kind == "ChiSquared":
            return Prior("Gamma", (self.values[0] / 2, 0.5 / factor), lower, upper)
        if self.kind in ("LogNormal", "LogPlateau"):
            return Prior(self.kind, (self.values[0] + math.log(factor), self.values[1]), lower, upper)
        powers = _POWERS_OF_THE_UNIT.get(self.kind, (1,) * len(self.values))
        return Prior(self.kind, tuple(v * factor**p for v, p in zip(self.values, powers, strict=True)), lower, upper)

    def power_gamma(self, exponent: float) -> tuple[float, float] | None:
        """Return (a, log b) if the parameter raised to `exponent` is Gamma(a, b), the conjugate form."""
        v = self.values
        if self.truncated:
            return None
        match self.kind:
            case "Gamma" if exponent == 1 or v[1] == 0:
                return v[0] / exponent, math.log(v[1]) if v[1] else -_INF
            case "Exponential" if exponent == 1:
                return 1.0, math.log(v[0])
            case "ChiSquared" if exponent == 1:
                return v[0] / 2, math.log(0.5)
            case "InverseGamma" if exponent == -1:
                return v[0], math.log(v[1])
            case "GeneralizedGamma" if exponent == v[1]:
                return v[0], -exponent * math.log(v[2])
        return None

    @cached_property
    def _frozen(self) -> Any:
        from scipy import stats

        return _KINDS[self.kind].scipy(stats, *self.values)

    @cached_property
    def _mass(self) -> float:
        return float(self._frozen.cdf(self.upper) - self._frozen.cdf(self.lower)) if self.truncated else 1.0

    def logpdf(self, x: Array) -> Array:
        """Return the log density inside the support. The commonest priors skip scipy.stats, for speed."""
        v = self.values
        match self.kind:
            case "Flat":
                return np.zeros_like(x)
            case "Gamma":
                constant = v[0] * math.log(v[1]) - math.lgamma(v[0]) if self.proper else 0.0
                density = constant + (v[0] - 1) * np.log(x) - v[1] * x
            case "GeneralizedGamma":
                density = generalized_gamma_logpdf(x, v[0], v[1], v[2], math.lgamma(v[0]))
            case "Plateau" | "LogPlateau":
                density = plateau_logpdf(x, v[0], v[1], log=self.kind == "LogPlateau")
            case "BoxTiao":
                density = box_tiao_logpdf(x, *v)
            case "Normal" | "LogNormal":
                y = x if self.kind == "Normal" else np.log(x)
                density = -(((y - v[0]) / v[1]) ** 2) / 2 - math.log(v[1] * math.sqrt(2 * math.pi))
                density = density if self.kind == "Normal" else density - y
            case _:
                density = self._frozen.logpdf(x)
        return density - math.log(self._mass)

    def ppf(self, q: Array) -> Array:
        """Return quantiles of a proper prior."""
        if self.kind in ("Normal", "LogNormal") and not self.truncated:
            y = self.values[0] + self.values[1] * special.ndtri(q)
            return y if self.kind == "Normal" else np.exp(y)
        if "Plateau" in self.kind:
            return plateau_ppf(q, self.values[0], self.values[1], log=self.kind == "LogPlateau")
        if self.kind == "BoxTiao":
            return box_tiao_ppf(q, *self.values)
        if self.kind == "Gamma" and not self.truncated:
            return special.gammaincinv(self.values[0], q) / self.values[1]
        return self._frozen.ppf(self._frozen.cdf(self.lower) + q * self._mass)

    @np.errstate(all="ignore")
    def log_ppf(self, q: Array) -> Array:
        """Return the logarithms of a positive prior's quantiles, also where those underflow or overflow."""
        v = self.values
        match "" if self.truncated else self.kind:
            case "Gamma":
                return _log_gamma_quantile(v[0], q) - math.log(v[1])
            case "InverseGamma":
                return math.log(v[1]) - _log_gamma_quantile(v[0], 1 - q)
            case "GeneralizedGamma":
                return math.log(v[2]) + _log_gamma_quantile(v[0], q if v[1] > 0 else 1 - q) / v[1]
            case "LogNormal":
                return v[0] + v[1] * special.ndtri(q)
            case "LogPlateau":
                return plateau_ppf(q, v[0], v[1], log=False)
        return np.log(self.ppf(q))

    def text(self, digits: int | None = None) -> str:
        """Write the prior as `as_prior` reads it: exactly, or to so many digits."""

        def written(pairs: Mapping[str, float]) -> list[str]:
            return [
                f"{k}={v:.{digits}g}" if digits else f"{k}={float(v)!r}" for k, v in pairs.items() if math.isfinite(v)
            ]

        text = f"{self.kind}({', '.join(written(self.arguments))})"
        limits = written({"lower": self.lower, "upper": self.upper})
        return f"Truncated({', '.join([text, *limits])})" if limits else text

    def __str__(self) -> str:
        return self.text(4)

    __repr__ = __str__


def as_prior(prior: Any) -> Prior:
    """Read a prior from text with PyMC's names, or from a PreliZ, SciPy or PyMC distribution."""
    if isinstance(prior, Prior):
        return prior
    if isinstance(prior, str):
        name, positional, keywords = parse_call(prior)
        if name.lower().removeprefix("br.") == "belief":
            return _stated_belief(prior, positional, keywords)
        kind = one_of("prior distribution", name.removeprefix("pm.").removeprefix("pz."), [*_KINDS, *_SPECIAL])
    elif type(prior).__module__.startswith("preliz"):
        kind, positional = one_of("prior distribution", type(prior).__name__, [*_KINDS, *_SPECIAL]), []
        if not prior.is_frozen or any(np.size(getattr(prior, name)) != 1 for name in _names(kind)):
            raise InputError(f"The PreliZ prior {kind} needs one value for each argument, as in pz.Gamma(2, 1).")
        keywords = {n: prior.dist if n == "dist" else float(np.asarray(getattr(prior, n)).item()) for n in _names(kind)}
    elif (text := as_text(prior)) is not None:
        return as_prior(text)
    else:
        raise InputError(
            f"{prior!r} is not a prior. Give text such as 'Gamma(alpha=2, beta=1)', or a PreliZ, frozen SciPy or PyMC "
            ".dist() distribution; to fix a parameter, put it in known."
        )
    names = _names(kind)
    given = dict(zip(names, positional, strict=False)) | keywords
    try:
        if len(given) == len(positional) + len(keywords):
            if restate := _RESTATED.get((kind, *sorted(given))):
                if min(v for k, v in given.items() if k != "mu") <= 0:
                    raise InputError(f"The spread of a {kind} prior must be positive: {prior}.")
                return Prior(kind, restate(**given))
            if kind in _SPECIAL:
                return _SPECIAL[kind][1](**given)
            if set(given) == set(names):
                return Prior(kind, tuple(given[name] for name in names))
    except (TypeError, OverflowError):
        pass
    raise InputError(f"A {kind} prior takes a number for each of ({', '.join(names)}), which {prior!r} does not give.")


def _stated_belief(text: str, positional: list[Any], keywords: dict[str, Any]) -> Prior:
    try:
        return as_prior(belief(*positional, **keywords))
    except TypeError:
        raise InputError(
            f"Cannot read {text!r}. Write it as 'belief(300, 400)' or 'belief(300, 400, mass=0.9)'."
        ) from None


def belief(lower: float, upper: float, mass: float = 0.9, distribution: str | None = None) -> Any:
    """Turn "between `lower` and `upper`, `mass` sure" into the least informative prior that says so.

    Parameters
    ----------
    lower, upper : float
    mass : float
    distribution : str, optional
        The name of a PreliZ distribution: by default LogNormal, or Normal if `lower` is not positive.

    Returns
    -------
    PreliZ distribution
        Found by ``preliz.maxent``.
    """
    import preliz as pz

    if number("lower", lower) >= number("upper", upper):
        raise InputError(f"A belief needs lower below upper, not {lower:g} and {upper:g}.")
    mass = probability("mass", mass)
    kind = one_of(
        "distribution", distribution or ("LogNormal" if lower > 0 else "Normal"), [k for k in _KINDS if hasattr(pz, k)]
    )
    # The search is reliable only near 1, so the default kinds are found there and scaled back.
    unit = max(abs(lower), abs(upper)) if kind in ("LogNormal", "Normal") else 1.0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = getattr(pz, kind)()
        pz.maxent(found, lower / unit, upper / unit, mass, plot=False)
    if kind == "LogNormal":
        found = pz.LogNormal(float(found.mu) + math.log(unit), float(found.sigma))
    elif kind == "Normal":
        found = pz.Normal(float(found.mu) * unit, float(found.sigma) * unit)
    if not abs(found.cdf(upper) - found.cdf(lower) - mass) < 0.005:
        raise InputError(
            f"No {kind} was found with {mass:g} of its mass between {lower:g} and {upper:g}. Try another distribution."
        )
    return found
