"""`DataSets`: models that differ only in their data, as a study's replicates do.

An estimator takes them together, with a leading axis on its arrays. A single model is a stack of one.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np

from bayesrel.inference import maximum
from bayesrel.model import StressStrength
from bayesrel.model.propriety import are_proper
from bayesrel.model.stack import LogDensity, Stack, stacked_density
from bayesrel.numerics.rows import Rows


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

    def are_proper(self) -> np.ndarray:
        """Tell whether each posterior has a finite integral."""
        found = np.ones(len(self.models), bool)
        if all(parameter.prior.proper for parameter in self.first.parameters.values()):
            return found
        densities = [model.density for model in self.models]
        for group in range(len(self.first.density.independent_groups)):
            found &= are_proper([each.part_for(each.independent_groups[group]) for each in densities])
        return found

    @cached_property
    def posteriors(self) -> Stack:
        """The posterior densities, in their default coordinates."""
        return Stack([model.density.space for model in self.models])

    @cached_property
    def log_prior(self) -> LogDensity:
        """The log prior density, with any power priors."""
        parameters = [model.parameters for model in self.models]
        return stacked_density(parameters, [model.density.power_priors for model in self.models])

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
