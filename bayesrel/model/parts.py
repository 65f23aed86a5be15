"""Unlike parts under one load, in series, in parallel or k out of n."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesrel.errors import InputError, number, several
from bayesrel.families.base import Distribution, Values
from bayesrel.families.transformed.joined import joined
from bayesrel.model.structure import Stage, Structure
from bayesrel.numerics.quadrature import PRECISE
from bayesrel.reliability.chances import Chances
from bayesrel.reliability.interference import stage_chances
from bayesrel.reliability.systems import System

MOST_PARTS = 24
"""Beyond this many, working through which parts have failed takes too long."""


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
    """A system of unlike parts, each of which meets its share of one load. Each of the `stages` is one part alone.

    A part keeps its share when another fails. If there is one strength, it is that of every part.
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
        """Bound the system's failure probability by the sum of the k smallest, which holds under any dependence."""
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
        """What the model takes for granted."""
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
