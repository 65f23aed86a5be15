"""R from the distributions of a model's sides."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

from scipy import special

from bayesrel.effects.covariates import Condition, stated_conditions
from bayesrel.errors import NotApplicableError
from bayesrel.families.base import Distribution, Values
from bayesrel.families.transformed.proven import proven
from bayesrel.model.sides import Side
from bayesrel.numerics import Array
from bayesrel.reliability.chances import Chances
from bayesrel.reliability.interference import stage_chances, system_chances
from bayesrel.reliability.overlap import Ranked
from bayesrel.reliability.service import Service
from bayesrel.reliability.systems import System
from bayesrel.vocabulary import Vocabulary


@dataclass(frozen=True)
class Stage:
    """Components of one strength that meet one stress. `system` says how many there are, and how many must hold.

    Its `name` is that of the strength, unless several stages make different uses of that.
    """

    strength: Side
    stress: Side
    system: System
    service: Service
    name: str

    @property
    def sides(self) -> tuple[Side, Side]:
        """The strength and the stress."""
        return self.strength, self.stress

    def opposed(self, values: Values) -> tuple[Distribution, Distribution]:
        """Return the strength of a component that enters service, and the largest load that it meets."""
        return self.component(values), self.load(values)

    def load(self, values: Values) -> Distribution:
        """Return the largest load that a component meets."""
        return self.service.stress(self.stress.distribution(values))

    def component(self, values: Values) -> Distribution:
        """Return the strength of a component that enters service."""
        return proven(self.strength.distribution(values, self.service.size), self.proof(values))

    def under_proof(self, values: Values) -> Distribution:
        """Return the strength of a component under the conditions of the proof load, before it."""
        return self.strength.under(dict(self.service.proof_at)).distribution(values, self.service.size)

    def proof(self, values: Values) -> Array | None:
        """Return the strength in service that any proof load ensures, if a part keeps its percentile."""
        if not self.service.proof_at:
            return self.service.proof
        removed = self.under_proof(values).log_cumulative_hazard(self.service.proof)
        return self.strength.distribution(values, self.service.size).at_log_hazard(removed)

    def ranked(self, component: Distribution) -> Ranked:
        """Return the strength of the whole stage, given that of a component."""
        return Ranked(component, self.system.k, self.system.n)

    def chances(self, values: Values, tolerance: float) -> Chances:
        """Return the stage's R and failure probability."""
        return stage_chances(*self.opposed(values), self.system, tolerance)

    def chances_given(self, component: Chances, load_is_higher: Array = 0.0) -> Chances:
        """Return the stage's chances if specimens have these at some value, and a higher load breaks them all."""
        k, n = self.system.k, self.system.n
        component = component if self.service.size == 1 else component.all_of(self.service.size)
        holds = special.betainc(k, n - k + 1, component.reliability)
        fails = special.betainc(n - k + 1, k, component.failure)
        return Chances(holds * (1 - load_is_higher), fails + holds * load_is_higher)


@dataclass(frozen=True)
class Structure:
    """Stages in cold standby, which with the default `system` are one component.

    Checks and plots read only `stages`, and estimators only `chances`. Another way to join parts overrides those two.
    Stages or parts that rest on one test have the same side in `strengths` or `stresses`.
    """

    strengths: tuple[Side, ...]
    stresses: tuple[Side, ...]
    system: System
    service: Service
    features: ClassVar[Sequence[str]] = ()
    """What makes it more than components that are alike and independent of their stress."""

    @cached_property
    def stages(self) -> list[Stage]:
        """Each strength with the stress that it meets: a single stage if they are all alike."""
        count = max(len(self.strengths), len(self.stresses))
        pairs = zip(itertools.cycle(self.strengths), itertools.cycle(self.stresses))
        return [Stage(*pair, self.system, self.service, pair[0].name) for pair in itertools.islice(pairs, count)]

    @property
    def words(self) -> Vocabulary:
        """What rewords a text about strengths and loads."""
        return self.strengths[0].words

    @property
    def unit(self) -> str | None:
        """The unit of measurement, if a sample names one."""
        return next(
            (side.data.unit for side in (*self.strengths, *self.stresses) if side.sample and side.data.unit), None
        )

    @property
    def conditions(self) -> list[Condition]:
        """The columns that the sides' covariates read."""
        effects = (effect for side in (*self.strengths, *self.stresses) for effect in side.linear_effects)
        return [condition for effect in effects for condition in effect.conditions]

    def describing(self, loads: str) -> str:
        """Add any load factor and proof load to the words for the loads."""
        proof_conditions = stated_conditions(self.conditions, dict(self.service.proof_at))
        return self.service.describing(loads, self.words, self.unit, proof_conditions)

    def joined(self, stages: Sequence[Chances]) -> Chances:
        """Return the chances of the whole, from those of its `stages`."""
        return system_chances(stages, self.system)

    def chances(self, values: Values, tolerance: float) -> Chances:
        """Return R and the failure probability at values, or arrays of values, for the free parameters."""
        return self.joined([stage.chances(values, tolerance) for stage in self.stages])

    def loaded(self, factor: float) -> Structure:
        """Return the structure with every load in service times a factor."""
        return replace(self, service=self.service._replace(scale=factor))

    def require_one_stage(self) -> None:
        """Refuse, for a formula, anything but components that are alike and meet one load."""
        if len(self.stages) > 1:
            raise NotApplicableError("its formula is for stages that are alike, and these have their own samples")
        if self.service.size != 1:
            raise NotApplicableError("its formula is for a part of the specimen's own size")
        if self.service != Service():
            raise NotApplicableError("its formula is for one load as it is, with no proof load before it")

    @property
    def assumptions(self) -> list[str]:
        """What it takes for granted, apart from `independence`."""
        unseen = "parts fail only in the ways that the test saw: a mode that it never saw is not allowed for"
        return [unseen] * any(side.modes for side in self.strengths) + self.service.assumptions

    @property
    def independence(self) -> str:
        """Say how the loads and the strength go together."""
        subject = "load and strength are" if self.service.loads == 1 else "the loads and the strength are all"
        return f"{subject} independent"

    def describe(self) -> list[tuple[str, str]]:
        """List the service and the size, if they are other than one load and a specimen's, as labels and text."""
        is_plain = self.service._replace(size=1.0) == Service()
        lines = [] if is_plain else [("service", self.describing(self.service.counted))]
        return lines + [("size", f"{self.service.size:.10g} times a specimen's")] * (self.service.size != 1)
