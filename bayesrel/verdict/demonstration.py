"""The verdict of a demonstration test: one in which few units fail, and which is judged by counting them.

A few failures cannot check a family or outweigh a prior, so they leave the robust bound in doubt. The exact binomial
bound leans on neither. If it shows the target, it is the bound to sign, unless the robust one is higher and in no
doubt.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesrel.families.known import FIXED
from bayesrel.inference.distribution_free import clopper_pearson, held_and_lost, survivors_reaching
from bayesrel.model import StressStrength
from bayesrel.model.alternatives import candidates
from bayesrel.model.sides import Side
from bayesrel.model.structure import Stage
from bayesrel.numerics import Array
from bayesrel.reliability.chances import Chances
from bayesrel.syntax import argument
from bayesrel.text import counted
from bayesrel.verdict.checks.check import Check, Weight
from bayesrel.verdict.robust import RobustBound, families_of
from bayesrel.verdict.target import Target

MOST_FAILURES = 10
"""A test with more failures than this is not judged by counting."""
ROUNDING = 1e-9
"""The allowance, in the log odds of R, for a bound that equals its target but for rounding."""

_OF_THE_POSTERIOR = (
    "tail_draws", "rival_missing", "thin_data", "no_failures", "prior_weight", "loose_parameters", "tails",
)  # fmt: skip
_OF_THE_FAMILY = ("family_fit", "no_family_fits", "lowest_strength", "failures_seen")
_EARLY_ALPHA = 0.001  # the false-alarm rate of the test of the first failure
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


class _Tally(NamedTuple):
    """The number of `survivors` that reached each of some `values`, and the number of `failures`."""

    values: np.ndarray
    survivors: np.ndarray
    failures: float


@dataclass(frozen=True)
class Count:
    """The exact binomial bound on a stage's R, from the numbers of units that survived and that failed.

    The units are counted at the load, where one that failed later is a survivor. If the count `uses_shape`, they are
    counted at the end of the test, and the stated shape carries the bound to the load.
    """

    model: StressStrength
    level: float
    uses_shape: bool

    @classmethod
    def of(cls, model: StressStrength, level: float) -> Count | None:
        """Return the count that a model allows, if any.

        With a stated shape, the count at the load is not tried too, as two chances would give "met" too often.
        """
        if not _can_be_counted(model):
            return None
        return cls(model, level, _has_stated_shape(model, model.structure.strengths[0]))

    @property
    def _stage(self) -> Stage:
        return self.model.structure.stages[0]

    @property
    def _load(self) -> float:
        return float(self._stage.load({}).parameters["value"])

    def _tally(self, load: float) -> _Tally:
        strength = self._stage.strength
        if self.uses_shape:
            return _Tally(*survivors_reaching(strength), strength.rows.failures)
        held, lost = held_and_lost(strength.rows, load, slack=abs(load) * np.finfo(float).eps)
        return _Tally(np.array([load]), np.array([held]), lost)

    @np.errstate(all="ignore")
    def _bounds(self, load: float) -> Chances:
        """Return the bound at a load, from each entry of the tally."""
        values, survivors, failures = self._tally(load)
        specimen = clopper_pearson(survivors, failures, self.level)
        if self.uses_shape:
            log_reliability = self._hazard_ratio(load, values) * np.log1p(-specimen.failure)
            specimen = Chances(np.exp(log_reliability), -np.expm1(log_reliability))
        return self.model.structure.joined([self._stage.bound_from_specimen(specimen)])

    def _hazard_ratio(self, x: Array, other: Array) -> Array:
        """Return the cumulative hazard at `x` over that at another value, which the shape alone decides."""
        any_member = self._stage.strength.distribution(self._stage.strength.start)
        return np.exp(any_member.log_cumulative_hazard(x) - any_member.log_cumulative_hazard(other))

    def shows(self, goal: Target, load_factor: float = 1.0) -> bool:
        """Tell whether the bound meets a target, with the load multiplied by a factor."""
        return bool(np.nanmax(self._bounds(load_factor * self._load).log_odds()) >= goal.log_odds - ROUNDING)

    def margin(self, goal: Target) -> float:
        """Find the largest factor on the load at which the target is still shown. The bound may jump, so bisect."""
        low, width = 0.0, _LOG_FACTOR_RANGE
        for _ in range(_HALVINGS):
            width /= 2
            if self.shows(goal, np.exp(low + width)):
                low += width
        return float(np.exp(low))

    def bound(self) -> RobustBound:
        """Return the bound to sign."""
        strength, bounds, tally = self._stage.strength, self._bounds(self._load), self._tally(self._load)
        best = np.nanargmax(bounds.log_odds())
        found = Chances(bounds.reliability[best], bounds.failure[best]).inside()
        unit = f" {self.model.structure.unit}" if self.model.structure.unit else ""
        survivors = f"{counted(tally.survivors[best], 'survivor')} at {tally.values[best]:.7g}{unit}"
        grounds = "the shape that you stated" if self.uses_shape else "no family"
        families = families_of(self.model) if self.uses_shape else {}
        stated = f"the {strength.noun} has the shape that you stated, and " if self.uses_shape else ""
        return RobustBound(
            reliability=float(found.reliability),
            failure_probability=float(found.failure),
            level=self.level,
            families=families,
            considered={slot: [name] for slot, name in families.items()},
            without_family=None if self.uses_shape else float(found.reliability),
            assumes=f"{stated}the tests represent what is in service",
            counted=f"{survivors} and {counted(tally.failures, 'failure')}, with {grounds}",
        )

    @np.errstate(all="ignore")
    def _failures_suit_shape(self) -> Check:
        """Test whether the first failure came too early for the shape, which the other checks need more failures for.

        Given the number of failures before the test's end, each one's share of the CDF there is uniform.
        """
        strength = self._stage.strength
        check, (value, status, count, upper) = Check.of("lowest_strength", strength.name), strength.rows.columns()
        failed = status != "censored"
        if not failed.any():
            return check
        first, failures = upper[failed].min(), strength.rows.failures
        hazard_at_end = np.log(count.sum() / count[~failed].sum())
        hazard_at_first = hazard_at_end * self._hazard_ratio(first, value[~failed].min())
        share = min(np.expm1(-hazard_at_first) / np.expm1(-hazard_at_end), 1.0)
        if 1 - (1 - share) ** failures > _EARLY_ALPHA:
            return check
        return check.failing(
            f"A unit failed by {first:.6g}, far too early for the stated shape, on which the bound rests.",
            "Find the cause, and leave the unit out only if its test was faulty; otherwise lower the shape in "
            f"{argument('known')}.",
        )

    def relevant(self, checks: Sequence[Check]) -> list[Check]:
        """Keep the checks on which the count leans. Those of the sampler stay, as warnings about the other figures."""
        idle = [*_OF_THE_POSTERIOR, *(() if self.uses_shape else _OF_THE_FAMILY)]
        if self._tally(self._load).failures == self._stage.strength.rows.failures:  # no failure's value matters
            idle.append("pass_fail")
        kept = [check for check in checks if check.code not in idle]
        kept = [check._replace(blocks=False) if check.weight is Weight.FATAL else check for check in kept]
        if self.uses_shape and not (early := self._failures_suit_shape()).passed:
            kept.append(early)
        return kept
