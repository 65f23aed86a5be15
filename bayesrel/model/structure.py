"""The structure of a model: its sides, and how their distributions give R."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayesrel.errors import InputError, NotApplicableError, number, one_of, several
from bayesrel.families.base import Distribution, Values
from bayesrel.families.joined import joined
from bayesrel.families.transformations import proven
from bayesrel.model.dependence import TAU, Dependence
from bayesrel.model.effects.covariates import Condition, stated_conditions
from bayesrel.model.effects.linear import Linear
from bayesrel.model.sides import Side
from bayesrel.numerics import Array
from bayesrel.numerics.quadrature import PRECISE
from bayesrel.reliability.chances import Chances
from bayesrel.reliability.integration import Ranked
from bayesrel.reliability.interference import stage_chances, system_chances
from bayesrel.reliability.service import Service, System
from bayesrel.vocabulary import Vocabulary


@dataclass(frozen=True)
class Stage:
    """Components of one strength that meet one stress. `system` says how many there are, and how many must hold.

    Its `name` is the strength's or, in a system of `Parts`, the part's own, such as ``part_2``.
    """

    strength: Side
    stress: Side
    system: System
    service: Service
    name: str
    dependence: Dependence | None = None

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
        """Return a component's strength under the conditions of the proof test, before that test."""
        return self.strength.under(dict(self.service.proof_at)).distribution(values, self.service.size)

    def proof(self, values: Values) -> Array | None:
        """Return the least strength in service of a part that survived the proof load, or None with no such load.

        If the proof test is under other conditions, a part is taken to have the same percentile of strength under both.
        """
        if not self.service.proof_at:
            return self.service.proof
        removed = self.under_proof(values).log_cumulative_hazard(self.service.proof)
        return self.strength.distribution(values, self.service.size).at_log_cumulative_hazard(removed)

    def ranked(self, component: Distribution) -> Ranked:
        """Return the strength of the whole stage: an order statistic of its components' strengths."""
        return Ranked(component, self.system.k, self.system.n)

    def chances(self, values: Values, tolerance: float) -> Chances:
        """Return the stage's R and failure probability."""
        if not self.dependence:
            return stage_chances(*self.opposed(values), self.system, tolerance)
        copula, tau = self.dependence.copula, self.dependence.tau(values)
        return stage_chances(*self.opposed(values), self.system, tolerance, copula, tau)

    def bound_from_specimen(self, component: Chances, load_is_higher: Array = 0.0) -> Chances:
        """Return a conservative R for the stage, from a specimen's chances of surviving one value.

        `load_is_higher` is the probability that the load exceeds that value, and the stage is then counted as failed.
        """
        k, n = self.system.k, self.system.n
        component = component if self.service.size == 1 else component.all_of(self.service.size)
        holds = special.betainc(k, n - k + 1, component.reliability)
        fails = special.betainc(n - k + 1, k, component.failure)
        return Chances(holds * (1 - load_is_higher), fails + holds * load_is_higher)


@dataclass(frozen=True)
class Structure:
    """A model's sides, joined as stages in cold standby. With the default `system` that is one component.

    `strength_of_each` has the strength of each stage or part, or just one if they are all alike, and `stress_of_each`
    likewise. Stages or parts that rest on one test have the same `Side`.

    Checks and plots read `stages`, estimators read `chances`, and the distribution-free bounds combine the stages with
    `joined`. A subclass that joins parts in another way overrides those three.
    """

    strength_of_each: tuple[Side, ...]
    stress_of_each: tuple[Side, ...]
    system: System
    service: Service
    dependence: Dependence | None = field(default=None, kw_only=True)

    # The sides

    @cached_property
    def strengths(self) -> tuple[Side, ...]:
        """The distinct strengths."""
        return tuple(dict.fromkeys(self.strength_of_each))

    @cached_property
    def stresses(self) -> tuple[Side, ...]:
        """The distinct stresses."""
        return tuple(dict.fromkeys(self.stress_of_each))

    @property
    def sides(self) -> tuple[Side, ...]:
        """The strengths, then the stresses."""
        return self.strengths + self.stresses

    @property
    def sampled(self) -> tuple[Side, ...]:
        """The sides that have a sample: one for each sample that was given."""
        return tuple(side for side in self.sides if side.sample)

    @property
    def members(self) -> tuple[Side, ...]:
        """The sides that have a family each: `sides`, with a strength's failure modes in its place."""
        return tuple(member for side in self.sides for member in side.members)

    @property
    def tested(self) -> tuple[Side, ...]:
        """The `members` that are fitted to a sample."""
        return tuple(side for side in self.members if side.sample)

    @property
    def batched(self) -> tuple[Side, ...]:
        """The sides that have batches."""
        return tuple(side for side in self.sides if side.batches)

    def side(self, name: str) -> Side:
        """Return the side, or the failure mode, that has a name."""
        sides = {side.name: side for side in (*self.sides, *self.members)}
        return sides[one_of("side", name, sides)]

    @property
    def start(self) -> dict[str, float]:
        """Rough values of the sides' free parameters, from which a search can start."""
        return {name: value for side in self.tested for name, value in side.start.items()}

    @property
    def beliefs(self) -> list[str]:
        """The parameters on which no data bear, so that their priors are assumptions."""
        return [TAU] if self.dependence and self.dependence.is_believed else []

    @property
    def linear_effects(self) -> list[Linear]:
        """Each side's effects of covariates."""
        return [effect for side in self.sides for effect in side.linear_effects]

    @property
    def conditions(self) -> list[Condition]:
        """The columns that the covariates read."""
        return [condition for effect in self.linear_effects for condition in effect.conditions]

    @property
    def conditions_in_service(self) -> dict[str, float | str]:
        """Each covariate's value in service, by its column's header."""
        return {column: value for side in self.sides for column, value in side.conditions.items()}

    @property
    def typical_conditions(self) -> dict[str, float | str]:
        """The `conditions_in_service`, with the median in place of the text of any that varies."""
        return {column: value for side in self.sides for column, value in side.typical_conditions.items()}

    # R

    @cached_property
    def stages(self) -> list[Stage]:
        """Each strength with the stress that it meets: a single stage if they are all alike."""
        count = max(len(self.strength_of_each), len(self.stress_of_each))
        pairs = zip(itertools.cycle(self.strength_of_each), itertools.cycle(self.stress_of_each))
        return [
            Stage(strength, stress, self.system, self.service, strength.name, self.dependence)
            for strength, stress in itertools.islice(pairs, count)
        ]

    def joined(self, stages: Sequence[Chances]) -> Chances:
        """Return the system's R and failure probability, from those of its `stages`."""
        return system_chances(stages, self.system)

    def chances(self, values: Values, tolerance: float = PRECISE) -> Chances:
        """Return R and the failure probability at values, or arrays of values, for the free parameters.

        The smaller of the two has a relative error within `tolerance`.
        """
        return self.joined([stage.chances(values, tolerance) for stage in self.stages])

    def loaded(self, factor: float) -> Structure:
        """Return the structure with every load in service times a factor."""
        return replace(self, service=self.service._replace(scale=factor))

    @property
    def features(self) -> Sequence[str]:
        """Its features beyond identical components that are independent of their stress, such as ``a copula``."""
        return ["a copula"] if self.dependence else []

    def require_one_stage(self) -> None:
        """Refuse, for a closed form, anything but components that are alike and meet one load."""
        if len(self.stages) > 1:
            raise NotApplicableError("its formula is for stages that are alike, and these have their own samples")
        if self.service.size != 1:
            raise NotApplicableError("its formula is for a part of the specimen's own size")
        if self.service != Service():
            raise NotApplicableError("its formula is for one load as it is, with no proof load before it")

    # In words

    @property
    def words(self) -> Vocabulary:
        """A function that rewords a text about strengths and loads, if the model is of lives."""
        return self.strengths[0].words

    @property
    def unit(self) -> str | None:
        """The unit of measurement, if a sample names one."""
        return next((side.data.unit for side in self.sampled if side.data.unit), None)

    def describing(self, loads: str) -> str:
        """Add any load factor and proof load to a description of the loads."""
        proof_conditions = stated_conditions(self.conditions, dict(self.service.proof_at))
        return self.service.describing(loads, self.words, self.unit, proof_conditions)

    @property
    def assumptions(self) -> list[str]:
        """The model's assumptions in words, apart from `independence`."""
        if not any(side.modes for side in self.strengths):
            return self.service.assumptions
        unseen = "parts fail only in the ways that the test saw: a mode that it never saw is not allowed for"
        return [unseen, *self.service.assumptions]

    @property
    def independence(self) -> str:
        """A sentence that says whether the loads and the strength are independent, or how they depend on each other."""
        if self.dependence:
            return f"load and strength are joined by {self.dependence}"
        subject = "load and strength are" if self.service.loads == 1 else "the loads and the strength are all"
        return f"{subject} independent"

    def describe(self) -> list[tuple[str, str]]:
        """List any copula, and the service and the size unless they are the defaults, as labels and text."""
        rows = []
        if self.dependence:
            rows.append(("dependence", str(self.dependence)))
        if self.service._replace(size=1.0) != Service():
            rows.append(("service", self.describing(self.service.counted)))
        if self.service.size != 1:
            rows.append(("size", f"{self.service.size:.10g} times a specimen's"))
        return rows


# Systems of unlike parts

MOST_PARTS = 24
"""The most unlike parts in a system. With more, summing over which of them have failed takes too long."""


def read_shares(shares: Any, system: System) -> tuple[float, ...]:
    """Read the `shares` argument."""
    found = tuple(number("A share", share) for share in several("shares", () if shares is None else shares))
    if found and system.stages > 1:
        raise InputError("shares are for parts under one load, and each stage of a standby system meets its own.")
    if found and len(found) != system.n:
        raise InputError(
            f"There are {len(found)} shares, and the system has {system.n} part(s). Give one for each part, and a "
            f"system such as br.System.series({len(found)})."
        )
    if found and min(found) <= 0:
        raise InputError(f"A part's share is what the load is multiplied by for it: above 0, not {min(found):g}.")
    return found


@dataclass(frozen=True)
class Parts(Structure):
    """A k-out-of-n system of unlike parts, each of which meets its share of one load.

    Each of the `stages` is one part alone. A part keeps its share when another fails. If there is one strength, it is
    that of every part.
    """

    shares: Sequence[float]
    features = ("unlike parts",)

    def __post_init__(self) -> None:
        if self.system.n > MOST_PARTS:
            raise InputError(
                f"A system can have at most {MOST_PARTS} unlike parts. Leave out those that are far stronger."
            )

    @cached_property
    def stages(self) -> list[Stage]:
        """Each part with its share of the load, and of any proof load."""
        service, stages = self.service, []
        for i, share in enumerate(self.shares):
            proof = None if service.proof is None else share * service.proof
            own = service._replace(scale=share * service.scale, proof=proof)
            strength = self.strength_of_each[i % len(self.strength_of_each)]
            name = f"{'strength' if strength.is_unlike else 'part'}_{i + 1}"
            stages.append(Stage(strength, self.stresses[0], System(), own, name))
        return stages

    def joined(self, stages: Sequence[Chances]) -> Chances:
        """Bound the system's failure probability by the sum of the parts' k smallest, which holds under any dependence.

        The parts meet the same load, so their failures are dependent. `chances` gives the exact value.
        """
        failures = np.sort(np.broadcast_arrays(*(stage.failure for stage in stages)), axis=0)
        failure = np.minimum(failures[: self.system.k].sum(axis=0), 1.0)
        return Chances(1 - failure, failure)

    def load(self, values: Values) -> Distribution:
        """Return the largest load on the system, before any part takes its share."""
        return self.service.stress(self.stresses[0].distribution(values))

    def chances(self, values: Values, tolerance: float = PRECISE) -> Chances:
        """Return the system's R and failure probability."""
        whole = joined([stage.component(values) for stage in self.stages], self.system.k, self.shares)
        return stage_chances(whole, self.load(values), System(), tolerance)

    @property
    def assumptions(self) -> list[str]:
        """The model's assumptions in words."""
        own = "the parts' strengths are independent"
        if self.system.k < self.system.n:
            own += ", and each keeps its share of the load when another fails"
        return [*super().assumptions, own]

    def describe(self) -> list[tuple[str, str]]:
        """List the shares, and then the service, as labels and text."""
        return [
            (self.words("shares of the load"), ", ".join(f"{share:g}" for share in self.shares)),
            *super().describe(),
        ]
