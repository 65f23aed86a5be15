"""`Stack`: many posterior densities that differ only in their numbers, in one array operation."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

from bayesrel.families.base import Values
from bayesrel.model.coordinates import Coordinates
from bayesrel.model.likelihood.base import Factor
from bayesrel.model.parameters import Parameter
from bayesrel.numerics import Array
from bayesrel.numerics.newton import Peak, highest_peaks, share_of_other_peaks

type LogDensity = Callable[[Values, Array], Array]
"""Takes the parameters' values and the indices of members of a stack, which broadcast together."""


def stacked_density(parameters: Sequence[Mapping[str, Parameter]], factors: Sequence[Sequence[Factor]]) -> LogDensity:
    """Return the log of the product of the parameters' priors and some factors, given those of each member."""
    first = parameters[0]
    arguments = {
        name: np.transpose([each[name].prior.values for each in parameters])  # type: ignore[union-attr]
        for name, parameter in first.items()
        if parameter.has_stackable_prior and len(parameters) > 1
    }
    stacked_factors = [alike[0].stacked(alike) for alike in zip(*factors, strict=True)]

    def log_density(values: Values, index: Array) -> Array:
        total: Array = 0.0
        for name, parameter in first.items():
            if name in arguments:
                total = total + parameter.prior.form.logpdf(values[name], *arguments[name][:, index])  # type: ignore[union-attr, misc]
            else:
                total = total + parameter.log_prior(name, values)
        return total + sum(factor(values, index) for factor in stacked_factors)

    return log_density


class Stack:
    """Posteriors whose `spaces` have one `Coordinates.form`.

    Points have their coordinates on the last axis. Each method takes the `index` of the posterior at each point.
    """

    def __init__(self, spaces: Sequence[Coordinates]) -> None:
        self.spaces, self._first = spaces, spaces[0]
        self._constants = {name: np.array([each.constants[name] for each in spaces]) for name in self._first.constants}

    def constants(self, index: Array) -> Values:
        """Return the constants of the map from points to parameters."""
        if len(self.spaces) == 1:
            return self._first.constants
        return {name: each[index] for name, each in self._constants.items()}

    @np.errstate(all="ignore")
    def inverse(self, points: np.ndarray, index: Array) -> tuple[dict[str, Array], Array]:
        """Return the parameters, and the log Jacobian."""
        return self._first.inverse(list(np.moveaxis(points, -1, 0)), self.constants(index))

    @cached_property
    def log_density(self) -> LogDensity:
        """The unnormalised log posterior density of the parameters.

        Read it only after `modes`, which can put exact factors in the place of approximate ones.
        """
        return stacked_density([each.parameters for each in self.spaces], [each.factors for each in self.spaces])

    @np.errstate(all="ignore")
    def values_and_log_posterior(self, points: np.ndarray, index: Array) -> tuple[dict[str, Array], Array]:
        """Return the parameters, and the unnormalised log posterior density of the points."""
        values, log_jacobian = self.inverse(points, index)
        total = log_jacobian + self.log_density(values, index)
        return values, np.where(np.isfinite(total), total, -np.inf)

    def log_posterior(self, points: np.ndarray, index: Array) -> Array:
        """Return the unnormalised log posterior density of the points."""
        return self.values_and_log_posterior(points, index)[1]

    @cached_property
    def modes(self) -> tuple[Peak, np.ndarray]:
        """Each posterior's mode, from one search; and the mass of any other modes, relative to it."""
        if len(self.spaces) == 1:  # which may have been searched already
            peaks = self._first.mode()
            owner = np.zeros(peaks.value.size, int)
        else:
            peaks, owner = highest_peaks(self.log_posterior, [space.starts(priors=True) for space in self.spaces])
        return peaks.take(np.unique(owner, return_index=True)[1]), share_of_other_peaks(peaks, owner)
