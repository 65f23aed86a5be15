"""The verdict of a demonstration test: one in which few units fail, and which is judged by counting them.

A few failures cannot check a family or outweigh a prior, so they leave the robust bound in doubt. The exact binomial
bound leans on neither. If it shows the target, it is the bound to sign, unless the robust one is higher and in no
doubt.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesrel.families.known import FIXED
from bayesrel.inference.distribution_free import clopper_pearson, survivors_reaching
from bayesrel.model import StressStrength
from bayesrel.model.alternatives import candidates
from bayesrel.model.sides import Side
from bayesrel.model.structure import Stage
from bayesrel.reliability.chances import Chances
from bayesrel.text import counted
from bayesrel.verdict.checks.check import Check, Weight
from bayesrel.verdict.robust import RobustBound, families_of
from bayesrel.verdict.target import Target

MOST_FAILURES = 10
"""A test with more failures than this is not judged by counting."""
ROUNDING = 1e-9
"""The allowance, in the log odds of R, for a bound that equals its target but for rounding."""

_OF_THE_POSTERIOR = ("tail_draws", "rival_missing", "thin_data", "no_failures", "prior_weight", "loose_parameters")
_OF_THE_VALUES = ("tails", "pass_fail")
_OF_THE_FAMILY = ("family_fit", "no_family_fits", "lowest_strength", "failures_seen")
_LOG_FACTOR_RANGE, _HALVINGS = 30.0, 45


def _can_be_counted(model: StressStrength) -> bool:
    """Tell whether a model is one plain sample with few failures, against a fixed load and under the default priors."""
    stage, *others = model.structure.stages
    strength, service = stage.strength, stage.service
    if others or model.structure.features or stage.stress.family is not FIXED or not strength.sample:
        return False
    if strength.effects or strength.modes or strength.earlier or strength.rows.truncated:
        return False
    if service.proof is not None or (service.load_factor and service.load_factor.family is not FIXED):
        return False
    has_default_priors = all(each.default for each in model.parameters.values())
    return bool(has_default_priors and strength.rows.count("censored") and strength.rows.failures <= MOST_FAILURES)


def _has_stated_shape(model: StressStrength, side: Side) -> bool:
    """Tell whether a side's hazard is known but for a multiplier, in the only family that is plausible."""
    power = side.family.power
    return bool(side.multiplier and power and power.of == "survival" and not candidates(model, side))


@dataclass(frozen=True)
class Count:
    """The exact binomial bound on a stage's R, from the numbers of units that survived and that failed.

    Every failure counts, wherever it came. The bound holds at any load up to the value that the survivors reached or,
    if the count `uses_shape`, is carried to the load by the stated shape.
    """

    model: StressStrength
    level: float
    uses_shape: bool

    @classmethod
    def showing(cls, model: StressStrength, level: float, goal: Target) -> Count | None:
        """Return the count that shows a target, if there is one. It takes any stated shape."""
        if not _can_be_counted(model):
            return None
        count = cls(model, level, _has_stated_shape(model, model.structure.strengths[0]))
        return count if count._shows(goal) else None

    @property
    def _stage(self) -> Stage:
        return self.model.structure.stages[0]

    @np.errstate(all="ignore")
    def _bounds(self, load_factor: float) -> Chances:
        """Return the bound from the units that reached each value at which some survived."""
        strength = self._stage.strength
        values, survivors = survivors_reaching(strength)
        at_values = clopper_pearson(survivors, strength.rows.failures, self.level)
        load = load_factor * self._stage.load({}).parameters["value"]
        if self.uses_shape:
            any_member = strength.distribution(strength.start)
            hazard_ratio = np.exp(any_member.log_cumulative_hazard(load) - any_member.log_cumulative_hazard(values))
            log_reliability = hazard_ratio * np.log1p(-at_values.failure)
            specimen = Chances(np.exp(log_reliability), -np.expm1(log_reliability))
        else:
            covers = load <= values * (1 + np.sign(values) * np.finfo(float).eps)
            specimen = Chances(np.where(covers, at_values.reliability, 0.0), np.where(covers, at_values.failure, 1.0))
        return self.model.structure.joined([self._stage.bound_from_specimen(specimen)])

    def _shows(self, goal: Target, load_factor: float = 1.0) -> bool:
        return bool(np.nanmax(self._bounds(load_factor).log_odds()) >= goal.log_odds - ROUNDING)

    def margin(self, goal: Target) -> float:
        """Find the largest factor on the load at which the target is still shown. The bound may jump, so bisect."""
        low, width = 0.0, _LOG_FACTOR_RANGE
        for _ in range(_HALVINGS):
            width /= 2
            if self._shows(goal, np.exp(low + width)):
                low += width
        return float(np.exp(low))

    def bound(self) -> RobustBound:
        """Return the bound to sign."""
        strength, bounds = self._stage.strength, self._bounds(1.0)
        best = np.nanargmax(bounds.log_odds())
        value, survivors = (each[best] for each in survivors_reaching(strength))
        found = Chances(bounds.reliability[best], bounds.failure[best]).inside()
        unit = f" {self.model.structure.unit}" if self.model.structure.unit else ""
        failures = counted(strength.rows.failures, "failure")
        tally = f"{counted(survivors, 'survivor')} at {value:.7g}{unit} and {failures}"
        families = families_of(self.model) if self.uses_shape else {}
        stated = f"the {strength.words('strength')} has the shape that you stated, and " if self.uses_shape else ""
        return RobustBound(
            reliability=float(found.reliability),
            failure_probability=float(found.failure),
            level=self.level,
            families=families,
            considered={slot: [name] for slot, name in families.items()},
            without_family=None if self.uses_shape else float(found.reliability),
            assumes=f"{stated}the tests represent what is in service",
            counted=f"{tally}, with {'the shape that you stated' if self.uses_shape else 'no family'}",
        )

    def relevant(self, checks: Sequence[Check]) -> list[Check]:
        """Keep the checks on which the count leans. Those of the sampler stay, as warnings about the other figures."""
        idle = (*_OF_THE_POSTERIOR, *_OF_THE_VALUES, *(() if self.uses_shape else _OF_THE_FAMILY))
        kept = (check for check in checks if check.code not in idle)
        return [check._replace(blocks=False) if check.weight is Weight.FATAL else check for check in kept]
