"""Many data sets in one array operation.

`DataSets` are models that differ only in their data, as a study's replicates do. An estimator takes them together, with
a leading axis on its arrays. A single model is a stack of one. `Stack` does the same for posterior densities.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np

from bayesrel.families.base import Values
from bayesrel.inference import maximum
from bayesrel.inference.grid import share_of_other_peaks
from bayesrel.model import StressStrength
from bayesrel.model.coordinates import Coordinates
from bayesrel.model.likelihood.base import Factor
from bayesrel.model.parameters import Parameter
from bayesrel.numerics import Array
from bayesrel.numerics.newton import Peak, highest_peaks
from bayesrel.numerics.rows import Rows

type LogDensity = Callable[[Values, Array], Array]
"""Takes the parameters' values and the indices of members of a stack, which broadcast together."""


def positions_by_form(forms: Iterable[Hashable]) -> list[np.ndarray]:
    """Return the positions at which each distinct form is found."""
    positions: dict[Hashable, list[int]] = {}
    for position, form in enumerate(forms):
        positions.setdefault(form, []).append(position)
    return [np.array(each) for each in positions.values()]


def _stacked_density(parameters: Sequence[Mapping[str, Parameter]], factors: Sequence[Sequence[Factor]]) -> LogDensity:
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
        return _stacked_density([each.parameters for each in self.spaces], [each.factors for each in self.spaces])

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


class DataSets:
    """Models of one design whose posteriors have one `form`. The first stands for all in whatever they share, as R."""

    def __init__(self, models: Sequence[StressStrength]) -> None:
        self.models, self.first, self.index = models, models[0], np.arange(len(models))

    @classmethod
    def of_one(cls, model: StressStrength) -> DataSets:
        """Return a single model as a stack."""
        return cls([model])

    @staticmethod
    def form(model: StressStrength) -> Hashable:
        """Return a key that is equal for replicates that can be stacked. Few failures can change a default prior's."""
        return tuple(space.form for space in model.density.group_spaces)

    @cached_property
    def posteriors(self) -> Stack:
        """The posterior densities, in their default coordinates."""
        return Stack([model.density.space for model in self.models])

    @cached_property
    def log_prior(self) -> LogDensity:
        """The log prior density, with any power priors."""
        parameters = [model.parameters for model in self.models]
        return _stacked_density(parameters, [model.density.power_priors for model in self.models])

    @cached_property
    def maximum(self) -> maximum.Maximum:
        """The maximum of each likelihood, searched for from each model's own start."""
        if len(self.models) == 1:
            return maximum.find(self.first)
        by_side = zip(*(model.structure.tested for model in self.models), strict=True)
        rows = [Rows.stacked([side.rows for side in sides]) for sides in by_side]
        start = {
            name: np.array([model.parameters[name].start_value for model in self.models])
            for name in self.first.parameters
        }
        return maximum.find(self.first, rows, start)
