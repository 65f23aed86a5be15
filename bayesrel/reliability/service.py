"""What a part meets in service: a number of independent loads, perhaps after a proof load."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from bayesrel.errors import InputError, number
from bayesrel.families.base import Distribution, Family, Values
from bayesrel.families.specified import FIXED
from bayesrel.numerics import Array, ops
from bayesrel.reliability.systems import System


class _Restated(Family):
    """Another family's variable, changed in a way that has no parameters to estimate."""

    def __init__(self, base: Family) -> None:
        self.base, self.name, self.positive, self.slow_quantile = base, base.name, base.positive, base.slow_quantile
        self.parameters, self.real = base.parameters, base.real

    @property
    def smooth(self) -> bool:
        return self.base.smooth and not self.is_bounded


class _Largest(_Restated):
    """The largest of some independent values, each times a factor."""

    def __init__(self, base: Family, count: float, factor: float) -> None:
        super().__init__(base)
        self.count, self.factor = count, factor

    @property
    def ends(self) -> tuple[float | str, float | str]:
        low, high = (end if isinstance(end, str) else end * self.factor for end in self.base.ends)
        return low, high

    def support(self, p: Values) -> tuple[float, float]:
        low, high = self.base.support(p)
        return low * self.factor, high * self.factor

    def logpdf(self, x: Array, p: Values) -> Array:
        others = (self.count - 1) * self.base.logcdf(x / self.factor, p) if self.count > 1 else 0.0
        return np.log(self.count / self.factor) + self.base.logpdf(x / self.factor, p) + others

    def logcdf(self, x: Array, p: Values) -> Array:
        return self.count * self.base.logcdf(x / self.factor, p)

    def logsf(self, x: Array, p: Values) -> Array:
        return ops.log1mexp(self.logcdf(x, p))

    def quantile(self, t: Array, p: Values) -> Array:
        of_one = ops.flip(ops.flip(t) - np.log(self.count)) if self.count > 1 else t
        return self.factor * self.base.quantile(of_one, p)


class _Proven(_Restated):
    """A strength that is known to exceed a proof load."""

    def __init__(self, base: Family, proof: float) -> None:
        super().__init__(base)
        self.proof = proof

    @property
    def ends(self) -> tuple[float | str, float | str]:
        low, high = self.base.ends
        return self.proof if isinstance(low, str) else max(low, self.proof), high

    def support(self, p: Values) -> tuple[float, float]:
        low, high = self.base.support(p)
        return np.maximum(low, self.proof), high

    def _spent(self, p: Values) -> Array:
        """Return the log cumulative hazard at the proof load."""
        return Distribution(self.base, p).log_cumulative_hazard(self.proof)

    def log_cumulative_hazard(self, x: Array, p: Values) -> Array:
        whole = self.base.log_cumulative_hazard(x, p)
        return whole + ops.log1mexp(np.fmin(self._spent(p) - whole, 0.0))

    def logpdf(self, x: Array, p: Values) -> Array:
        return self.base.logpdf(x, p) + np.exp(self._spent(p))

    def quantile(self, t: Array, p: Values) -> Array:
        return np.maximum(self.base.quantile(np.logaddexp(t, self._spent(p)), p), self.proof)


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
        return Distribution(_Proven(tested.family, self.proof), tested.parameters)

    def stress(self, one: Distribution) -> Distribution:
        """Return the largest load that a part meets."""
        if self.loads == self.factor == 1:
            return one
        if one.family is FIXED:
            return Distribution(FIXED, {"value": self.factor * one.parameters["value"]})
        return Distribution(_Largest(one.family, float(self.loads), self.factor), one.parameters)

    def __str__(self) -> str:
        loads = "one load" if self.loads == 1 else f"{self.loads:,} independent loads"
        return loads if self.proof is None else f"{loads}, after surviving a proof load of {self.proof:.10g}"
