"""A partly non-centred coordinate for a parameter with a hierarchical prior, to avoid a funnel."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayesrel.families.base import Values
from bayesrel.model.parameters import Parameter
from bayesrel.numerics import Array
from bayesrel.priors.conditional import Hierarchical, numbers_in, resolved

_STEP = 1e-3  # of a coordinate's unit, for the likelihood's curvature


class Shrinkage(NamedTuple):
    """The standard score of a parameter, or of its logarithm, in its approximate posterior given the hyperparameters.

    That is the centred form where the data are the firmer, and the non-centred one where the prior is.
    """

    name: str
    prior: Hierarchical
    real: bool

    @classmethod
    def of(cls, name: str, parameter: Parameter) -> Shrinkage | None:
        """Return the coordinate, if the parameter has such a prior and no other limits."""
        prior = parameter.prior
        if not isinstance(prior, Hierarchical) or not prior.form.near_normal or parameter.is_hyperparameter:
            return None
        is_whole = prior.form.support(*prior.values) == parameter.support == parameter.range
        return cls(name, prior, parameter.real) if is_whole and not (parameter.fence or parameter.limits) else None

    @np.errstate(all="ignore")
    def constants(self, log_likelihood: Callable[[Values], Array], starts: Values, unit: float) -> dict[str, float]:
        """Return the prior's numbers, and the mean and error of a normal approximation to the likelihood."""
        start, step = self._on_its_scale(starts[self.name]), _STEP * unit
        around = start + step * np.array([-1, 0, 1])
        below, here, above = log_likelihood({**starts, self.name: around if self.real else np.exp(around)})
        error = step / np.sqrt(2 * here - above - below)
        move = error**2 * (above - below) / (2 * step)
        estimate, error = (start + np.clip(move, -unit, unit), error) if error < np.inf else (start, unit)
        numbers = numbers_in(self.prior.arguments) | {"estimate": estimate, "error": error}
        return {f"{self.name}:shrunk_{key}": float(value) for key, value in numbers.items()}

    def _on_its_scale(self, value: Array) -> Array:
        return value if self.real else np.log(value)

    def _posterior(self, values: Values, constants: Values) -> tuple[Array, Array]:
        """Return the mean and the standard deviation of the approximate posterior."""
        prefix = f"{self.name}:shrunk_"
        given = resolved(self.prior.arguments, {**constants, **values}, prefix)
        assert self.prior.form.near_normal
        centre, spread = self.prior.form.near_normal(*(given[key] for key in self.prior.arguments))
        estimate, error = constants[f"{prefix}estimate"], constants[f"{prefix}error"]
        trust = 1 / (1 + (error / spread) ** 2)
        return centre + trust * (estimate - centre), error * np.sqrt(trust)

    def leave(self, u: Array, values: Values, constants: Values) -> tuple[Array, Array]:
        """Return the parameter at a score, with the log Jacobian."""
        mean, sd = self._posterior(values, constants)
        v = mean + sd * u
        return (v, np.log(sd)) if self.real else (np.exp(v), np.log(sd) + v)

    def enter(self, values: Values, constants: Values) -> Array:
        """Return the score at the parameter's value."""
        mean, sd = self._posterior(values, constants)
        return (self._on_its_scale(values[self.name]) - mean) / sd
