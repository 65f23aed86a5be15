"""Priors whose densities need neither PyMC nor PreliZ: plain, hierarchical, or induced by a prior on R."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bayesrel.errors import InputError, number
from bayesrel.numerics import Array, ops
from bayesrel.priors.kinds import IMPROPER_GAMMA, KINDS, Kind, half_line, whole_line
from bayesrel.text import Symbol

_INF = math.inf
_NARROWEST = 1e-14  # the least interquartile range, relative to the value: some tens of rounding errors


@dataclass(frozen=True)
class Prior:
    """A univariate prior: a `kind` from `KINDS` with `values` for its arguments, truncated to (`lower`, `upper`).

    Flat and JeffreysGammaShape are improper, and so is a Gamma with a zero among its arguments.
    """

    kind: str
    values: tuple[Any, ...]
    lower: float = -_INF
    upper: float = _INF
    was_default: bool = field(default=False, compare=False)
    """Whether it was the default when a saved fit was drawn."""
    constraint: ClassVar[None] = None

    def __post_init__(self) -> None:
        for name, value in zip(self.form.arguments.split(), self.values, strict=True):
            if isinstance(value, Symbol):
                continue
            number(f"{name.lstrip('*')} of a {self.kind} prior", value)
            if not name.startswith("*") and (value < 0 or (value == 0 and self.kind != "Gamma")):
                raise InputError(f"{name} of a {self.kind} prior must be positive, not {value:g}.")
        out_of_order = self.kind == "Triangular" and sorted(self.values) != list(self.values)
        if self.support[0] >= self.support[1] or out_of_order:
            raise InputError(f"The prior {self} allows no values. Check its limits against the parameter's range.")

    @property
    def form(self) -> Kind:
        """The entry for its kind in the table of priors."""
        return IMPROPER_GAMMA if self.kind == "Gamma" and 0 in self.values else KINDS[self.kind]

    @property
    def arguments(self) -> dict[str, Any]:
        """The arguments by PyMC's names."""
        return dict(zip(self.form.names, self.values, strict=True))

    @property
    def reads(self) -> tuple[str, ...]:
        """The names of the hyperparameters on which it depends."""
        return tuple(str(value) for value in self.values if isinstance(value, Symbol))

    @property
    def signature(self) -> Hashable:
        """A cache key for the structure of its density, which ignores its numbers."""
        return self.kind, self.proper, tuple(value if isinstance(value, Symbol) else None for value in self.values)

    @cached_property
    def support(self) -> tuple[float, float]:
        """The range of values that the prior allows."""
        low, high = self.form.support(*self.values)
        return max(low, self.lower), min(high, self.upper)

    @property
    def truncated(self) -> bool:
        """Whether `lower` or `upper` narrows the support."""
        return self.support != self.form.support(*self.values)

    @property
    def proper(self) -> bool:
        """Whether the density has a finite integral."""
        return self.form.proper

    def within(self, lower: float | None, upper: float | None) -> Prior:
        """Truncate the prior to a range."""
        if self.kind == "Flat" and (lower, upper) == (0, None):
            return Prior("Gamma", (1.0, 0.0))
        if self.kind == "Flat" and lower is not None and upper is not None and np.isfinite([lower, upper]).all():
            return Prior("Uniform", (lower, upper))
        low = self.lower if lower is None else max(self.lower, lower)
        high = self.upper if upper is None else min(self.upper, upper)
        cut = replace(self, lower=low, upper=high)
        if cut.support == self.support:
            return self
        if not self.form.in_scipy:
            raise InputError(f"The prior {self} cannot be truncated. Use Uniform(lower, upper).")
        if not (self.reads or cut._mass > 1e-12):
            raise InputError(
                f"The prior {self} has almost no probability between {low:g} and {high:g}. Check its values."
            )
        return cut

    @np.errstate(all="ignore")
    def computable(self) -> Prior:
        """Return the prior. Raise an `InputError` if it is too narrow or too extreme for floating point."""
        if not self.proper or self.was_default or self.reads:
            return self
        try:
            low, high = self.ppf(np.array([0.25, 0.75]))
            overflows = np.isnan(self.logpdf(high)) and 0 < abs(high) < _INF
        except (OverflowError, ValueError):
            overflows = True
        if overflows:
            raise InputError(f"{self} has an argument too large or too small to compute with. Check it.")
        if 0 < abs(high) < _INF and high - low <= _NARROWEST * abs(high):
            raise InputError(f"{self} allows only one value, {high:g}. Give that as known instead.")
        return self

    def scaled(self, factor: float) -> Prior:
        """Return the prior of the parameter times a positive factor."""
        if self.kind == "ChiSquared":  # which has no scale, but is a Gamma
            return replace(self, kind="Gamma", values=(self.values[0] / 2, 0.5)).scaled(factor)
        values = self.form.scaled(factor, *self.values)
        if values is None:
            raise InputError(f"The prior {self} cannot be put into another unit. Give it as a Gamma or a LogNormal.")
        return Prior(self.kind, values, factor * self.lower, factor * self.upper)

    def power_gamma(self, exponent: float) -> tuple[float, float] | None:
        """Return (a, log b) if the parameter raised to `exponent` is Gamma(a, b), the conjugate form."""
        return None if self.truncated or self.reads else self.form.conjugate(exponent, *self.values)

    @cached_property
    def _frozen(self) -> Any:
        from scipy import stats

        assert self.form.in_scipy
        return self.form.in_scipy(stats, *self.values)

    @cached_property
    def _mass(self) -> float:
        """The probability between `lower` and `upper`, before truncation."""
        return float(self._frozen.cdf(self.upper) - self._frozen.cdf(self.lower)) if self.truncated else 1.0

    def logpdf(self, x: Array) -> Array:
        """Return the log density inside the support."""
        density = self.form.logpdf(x, *self.values) if self.form.logpdf else self._frozen.logpdf(x)
        return density - math.log(self._mass)

    def log_density(self, x: Array, values: Mapping[str, Array]) -> Array:
        """Return the log density. `values` holds the other parameters, which only a hierarchical prior uses."""
        return self.logpdf(x)

    def quantile(self, q: Array, values: Mapping[str, Array]) -> Array:
        """Return quantiles. `values` holds the other parameters, which only a hierarchical prior uses."""
        return self.ppf(q)

    def ppf(self, q: Array) -> Array:
        """Return quantiles of a proper prior."""
        if self.form.ppf and not self.truncated:
            return self.form.ppf(q, *self.values)
        return self._frozen.ppf(self._frozen.cdf(self.lower) + q * self._mass)

    @cached_property
    def median(self) -> float:
        """The median of a proper prior."""
        return float(self.ppf(0.5))

    @np.errstate(all="ignore")
    def log_ppf(self, q: Array) -> Array:
        """Return the logarithms of a positive prior's quantiles, also where those underflow or overflow."""
        if self.form.log_ppf and not self.truncated:
            return self.form.log_ppf(q, *self.values)
        return np.log(self.ppf(q))

    def text(self, digits: int | None = None) -> str:
        """Write the prior as text that `as_prior` can read: exactly, or to so many significant `digits`."""

        def written(name: str, value: Any) -> str:
            if isinstance(value, Symbol):
                return f"{name}={value}"
            return f"{name}={value:.{digits}g}" if digits else f"{name}={float(value)!r}"

        text = f"{self.kind}({', '.join(written(*argument) for argument in self.arguments.items())})"
        limits = [written(name, end) for name, end in (("lower", self.lower), ("upper", self.upper)) if abs(end) < _INF]
        return f"Truncated({', '.join([text, *limits])})" if limits else text

    def __str__(self) -> str:
        return self.text(4)

    __repr__ = __str__


# Priors that depend on other parameters

type Arguments = Mapping[str, Any]
"""Numbers, and symbols that name other parameters."""


def resolved(arguments: Arguments, values: Mapping[str, Array], prefix: str | None = None) -> dict[str, Array]:
    """Replace each symbol among the arguments by its value.

    With a `prefix`, the numbers are also looked up in `values`, under that prefix, as the inputs of a PyTensor graph.
    """
    found = {key: values[entry] for key, entry in arguments.items() if isinstance(entry, Symbol)}
    return found | {key: values[prefix + key] if prefix else entry for key, entry in numbers_in(arguments).items()}


def numbers_in(arguments: Arguments) -> dict[str, float]:
    """Return the arguments that are numbers."""
    return {key: entry for key, entry in arguments.items() if not isinstance(entry, Symbol)}


def symbols_in(arguments: Arguments) -> tuple[str, ...]:
    """Return the names of the parameters among the arguments."""
    return tuple(str(entry) for entry in arguments.values() if isinstance(entry, Symbol))


class Constraint(NamedTuple):
    """Bounds on a parameter that depend on other parameters, as under an order restriction.

    `low` and `high` are each None, or a function of the resolved `arguments`.
    """

    arguments: Arguments
    low: Callable[[Arguments], Array] | None
    high: Callable[[Arguments], Array] | None

    @property
    def signature(self) -> Hashable:
        """A cache key for its structure, which ignores its numbers."""
        return symbols_in(self.arguments), bool(self.low), bool(self.high)

    def narrowed(self, low: Array, high: Array, given: Arguments) -> tuple[Array, Array]:
        """Intersect fixed bounds with these, in NumPy or PyTensor."""
        low = ops.at_least(self.low(given), low) if self.low else low
        high = ops.at_most(self.high(given), high) if self.high else high
        return low, high


@dataclass(frozen=True, repr=False)
class Hierarchical(Prior):
    """A prior some of whose arguments are hyperparameters."""

    def __post_init__(self) -> None:
        form = self.form
        if not (form.in_scipy and form.support in (half_line, whole_line, KINDS["Beta"].support)):
            raise InputError(
                f"{self} cannot take a hyperparameter, as it is improper or its limits would move. Use a Gamma, a "
                "LogNormal or a Normal with positive numbers for its other arguments."
            )
        super().__post_init__()

    def scaled(self, factor: float) -> Prior:
        """Refuse, as the hyperparameters would need other priors."""
        raise InputError(f"The prior {self} cannot be put into another unit. Give it without hyperparameters.")

    def _given(self, values: Mapping[str, Array]) -> tuple[Any, Array]:
        """Return the SciPy distribution at values of the hyperparameters, and its mass within any truncation."""
        from scipy import stats

        assert self.form.in_scipy
        arguments = resolved(self.arguments, values)
        frozen = self.form.in_scipy(stats, *(arguments[name] for name in self.form.names))
        return frozen, frozen.sf(self.lower) - frozen.sf(self.upper) if self.truncated else 1.0

    def log_density(self, x: Array, values: Mapping[str, Array]) -> Array:
        """Return the log density inside the support, given the hyperparameters."""
        frozen, mass = self._given(values)
        return frozen.logpdf(x) - np.log(mass)

    def quantile(self, q: Array, values: Mapping[str, Array]) -> Array:
        """Return quantiles, given the hyperparameters."""
        frozen, mass = self._given(values)
        return frozen.isf(frozen.sf(self.upper) + (1 - q) * mass)


def prior_of(kind: str, values: tuple[Any, ...], **limits: Any) -> Prior:
    """Return a prior, which is hierarchical if any of its arguments is a symbol."""
    if any(isinstance(value, Symbol) for value in values):
        return Hierarchical(kind, values, **limits)
    return Prior(kind, values, **limits)


@dataclass(frozen=True, eq=False, repr=False)
class Induced:
    """The prior on a positive parameter that is implied by a `stated` prior on a function of it, such as R.

    That function is the `subject`, and may depend on other parameters too. `forward` takes the parameter and the
    resolved `arguments`, in NumPy or PyTensor, and returns the subject and the log Jacobian. `backward` is its inverse.
    """

    subject: str
    stated: Prior
    arguments: Arguments
    forward: Callable[[Array, Arguments], tuple[Array, Array]]
    backward: Callable[[Array, Arguments], Array]
    constraint: Constraint | None
    support: ClassVar[tuple[float, float]] = (0.0, np.inf)
    proper: ClassVar[bool] = True

    @property
    def reads(self) -> tuple[str, ...]:
        """The other parameters on which it depends."""
        return *symbols_in(self.arguments), *self.stated.reads

    @property
    def signature(self) -> Hashable:
        """A cache key for the structure of its density, which ignores its numbers."""
        return self.subject, self.stated.signature, self.reads

    def log_density(self, x: Array, values: Mapping[str, Array]) -> Array:
        """Return the log density, given the other parameters."""
        subject, log_slope = self.forward(x, resolved(self.arguments, values))
        return self.stated.log_density(subject, values) + log_slope

    def quantile(self, q: Array, values: Mapping[str, Array]) -> Array:
        """Return the parameter's values at which the subject is at its quantiles `q`."""
        return self.backward(self.stated.quantile(q, values), resolved(self.arguments, values))

    def power_gamma(self, exponent: float) -> None:
        """Return None, as it is never conjugate."""

    def __str__(self) -> str:
        return f"as follows from {self.subject} ~ {self.stated}"

    __repr__ = __str__
