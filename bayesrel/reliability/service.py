"""What a part meets in service: a number of independent loads, perhaps after a proof load."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from bayesrel.errors import InputError, number
from bayesrel.families.base import Distribution
from bayesrel.families.specified import FIXED
from bayesrel.families.transformed.largest import Largest
from bayesrel.families.transformed.proven import Proven
from bayesrel.reliability.systems import System


class Service(NamedTuple):
    """One part meets `loads` independent loads, each times `factor`, having survived any `proof` load."""

    loads: int = 1
    proof: float | None = None
    factor: float = 1.0

    @classmethod
    def of(cls, loads: Any, proof: Any, system: System) -> Service:
        """Read the arguments."""
        count = number("loads", 1 if loads is None else loads)
        if count < 1 or count % 1:
            raise InputError(f"loads is how many loads one part meets: a whole number from 1 up, not {count:g}.")
        if count > 1 and system.stages > 1:
            raise InputError(
                "loads has no one meaning in a standby system, where a spare meets only the loads that remain. "
                "Give as the stress the largest load that one stage meets."
            )
        return cls(int(count), None if proof is None else number("The proof load", proof))

    def check(self, strength: Distribution | None, stress: Distribution | None) -> None:
        """Refuse a proof load that the known sides leave nothing to estimate after."""
        if self.proof is None:
            return
        if strength and np.any(strength.logsf(self.proof) == -np.inf):
            raise InputError(f"No part of this strength survives a proof load of {self.proof:g}. Check its unit.")
        if stress and np.all(stress.logsf(self.proof) == -np.inf):
            raise InputError(
                f"No load exceeds the proof load of {self.proof:g}, so a part that survived it cannot fail, whatever "
                "the tests show. Give the load a distribution, or leave out proof."
            )

    def strength(self, tested: Distribution) -> Distribution:
        """Return the strength of the parts that enter service."""
        if self.proof is None or tested.family is FIXED:
            return tested
        return Distribution(Proven(tested.family, self.proof), tested.parameters)

    def stress(self, one: Distribution) -> Distribution:
        """Return the largest load that a part meets."""
        if self.loads == self.factor == 1:
            return one
        if one.family is FIXED:
            return Distribution(FIXED, {"value": self.factor * one.parameters["value"]})
        return Distribution(Largest(one.family, float(self.loads), self.factor), one.parameters)

    def __str__(self) -> str:
        loads = "one load" if self.loads == 1 else f"{self.loads:,} independent loads"
        return loads if self.proof is None else f"{loads}, after surviving a proof load of {self.proof:.10g}"
