"""Priors that depend on other parameters."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bayesrel.errors import InputError
from bayesrel.numerics import Array, ops
from bayesrel.priors.kinds import KINDS, half_line, whole_line
from bayesrel.priors.prior import Prior
from bayesrel.text import Symbol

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


class Fence(NamedTuple):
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
    """The prior on a positive parameter that a `stated` prior on a function of it, such as R, implies.

    That function is the `subject`, and may depend on other parameters too. `forward` takes the parameter and the
    resolved `arguments`, in NumPy or PyTensor, and returns the subject and the log Jacobian. `backward` is its inverse.
    """

    subject: str
    stated: Prior
    arguments: Arguments
    forward: Callable[[Array, Arguments], tuple[Array, Array]]
    backward: Callable[[Array, Arguments], Array]
    fence: Fence | None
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
