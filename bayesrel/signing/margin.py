"""The factor on the load at which a bound just meets a target, from the same draws as that bound."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesrel.checks.suites import central_values
from bayesrel.families.base import Values
from bayesrel.families.moments import mean_and_sd
from bayesrel.families.specified import FIXED
from bayesrel.model import StressStrength
from bayesrel.posterior.base import Posterior
from bayesrel.signing.bracket import Scale, harshest_safe
from bayesrel.signing.problem import headers_of
from bayesrel.text import rounded_down

_STEPS = 0.05 * 4.0 ** np.arange(5)  # logarithms of the factors that are tried, out to 360,000
_PROBES = (*_STEPS, *-_STEPS)
_RESOLUTION = 2e-4  # in the same


def scales_with_load(model: StressStrength, draws: Values) -> bool:
    """Tell whether a factor above 1 makes the load larger, as it does not where loads are mostly negative."""
    central = central_values(model, draws)
    return all(stage.opposed(central)[1].ppf(0.5) > 0 for stage in model.stages)


class Load(NamedTuple):
    """What a margin multiplies: its `name`, and the `value` of some `figure` of it, in any `unit`."""

    name: str
    figure: str
    value: float
    unit: str | None

    @classmethod
    def of(cls, model: StressStrength) -> Load:
        """Name a model's load by its header, or else by that of the strength, so that no word need be recognised."""
        name = model.words("the load")
        if headers := headers_of(model.stresses):
            name += f" ({headers})"
        elif headers := headers_of(model.strengths):
            name += f" (held against {headers})"
        stress = model.stresses[0]
        if stress.sample:
            return cls(name, "the highest measured", max(s.data.range[1] for s in model.stresses), model.unit)
        if stress.family is FIXED:
            return cls(name, "", stress.known["value"], model.unit)
        law = stress.distribution({})
        mean = mean_and_sd(law)[0]
        figure, value = ("its mean", mean) if 0 < mean < np.inf else ("its median", law.ppf(0.5))
        return cls(name, figure, float(f"{value:.4g}"), model.unit)

    def change(self, factor: float) -> str:
        """Say what a factor makes of it, with both values."""
        shown = rounded_down(factor)
        how = f"could rise by a factor of {shown}" if factor >= 1 else f"must fall to {shown} of its size"
        values = f"from {self.value:.7g} to {rounded_down(self.value * float(shown), 4)} {self.unit or ''}".rstrip()
        return f"{self.name} {how}: {self.figure} {values}" if self.figure else f"{self.name} {how}, {values}"


@np.errstate(divide="ignore")
def margin_of(posteriors: Sequence[Posterior], level: float, goal: float, most: float = np.inf) -> float:
    """Return the largest factor, up to `most`, at which every bound on R's log odds reaches `goal`: 0 if none does.

    It is 1 or more exactly when the bounds reach the goal as they are.
    """
    scale = Scale(lambda model, log_factor: model.loaded(float(np.exp(log_factor))), 0.0, _PROBES, _RESOLUTION)
    found = harshest_safe(posteriors, scale, level, goal, np.log(most))
    return most if found == np.log(most) else float(np.exp(found))
