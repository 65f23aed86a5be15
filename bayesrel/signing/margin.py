"""The margin: the factor on every load at which a bound just meets a target."""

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
from bayesrel.signing.bracket import greatest_safe_severity
from bayesrel.signing.levers import LoadFactor
from bayesrel.signing.problem import headers_of
from bayesrel.text import rounded_down


def scales_with_load(model: StressStrength, draws: Values) -> bool:
    """Tell whether a factor above 1 makes the load larger. It does not if loads are mostly negative."""
    central = central_values(model, draws)
    return all(stage.opposed(central)[1].ppf(0.5) > 0 for stage in model.structure.stages)


class Load(NamedTuple):
    """The load that a margin multiplies: its `name`, and the `value` and `unit` of a `figure` such as its mean."""

    name: str
    figure: str
    value: float
    unit: str | None

    @classmethod
    def of(cls, model: StressStrength) -> Load:
        """Describe a model's load. It is named by its column's header or, failing that, by the strength's."""
        name = model.structure.words("the load")
        if headers := headers_of(model.structure.stresses):
            name += f" ({headers})"
        elif headers := headers_of(model.structure.strengths):
            name += f" (held against {headers})"
        stress = model.structure.stresses[0]
        if stress.sample:
            return cls(
                name,
                "the highest measured",
                max(s.data.range[1] for s in model.structure.stresses),
                model.structure.unit,
            )
        if stress.family is FIXED:
            return cls(name, "", stress.known["value"], model.structure.unit)
        distribution = stress.distribution({})
        mean = mean_and_sd(distribution)[0]
        figure, value = ("its mean", mean) if 0 < mean < np.inf else ("its median", distribution.ppf(0.5))
        return cls(name, figure, float(f"{value:.4g}"), model.structure.unit)

    def change(self, factor: float) -> str:
        """Write what a factor does to the load, with its value before and after."""
        shown = rounded_down(factor)
        how = f"could rise by a factor of {shown}" if factor >= 1 else f"must fall to {shown} of its size"
        values = f"from {self.value:.7g} to {rounded_down(self.value * float(shown), 4)} {self.unit or ''}".rstrip()
        return f"{self.name} {how}: {self.figure} {values}" if self.figure else f"{self.name} {how}, {values}"


@np.errstate(divide="ignore")
def margin_of(posteriors: Sequence[Posterior], level: float, goal: float, most: float = np.inf) -> float:
    """Solve for the largest load factor, up to `most`, at which every bound on R's log odds reaches `goal`.

    It is 0 if there is none. It uses the bounds' own draws, so it is 1 or more exactly when they reach the goal now.
    """
    if not posteriors:
        return most
    lever = LoadFactor(posteriors[0].model, central={}, name="margin")
    severity = greatest_safe_severity(posteriors, lever, level, goal, lever.severity(most))
    return most if severity == lever.severity(most) else lever.value_at(severity)
