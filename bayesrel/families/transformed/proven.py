"""The strength of parts that have survived a proof load."""

from __future__ import annotations

import numpy as np

from bayesrel.families.base import Distribution, Family, Values
from bayesrel.families.specified import FIXED
from bayesrel.families.transformed.base import Transformed
from bayesrel.numerics import Array, ops

_CANCELLING = 0.1  # of a tolerance: just above the proof load, the CDF is the difference of two that are nearly equal


class Proven(Transformed):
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

    def within(self, tolerance: float) -> Family:
        return super().within(_CANCELLING * tolerance)

    def _at_proof(self, p: Values) -> Array:
        """Return the log cumulative hazard at the proof load."""
        return Distribution(self.base, p).log_cumulative_hazard(self.proof)

    def log_cumulative_hazard(self, x: Array, p: Values) -> Array:
        whole = self.base.log_cumulative_hazard(x, p)
        return whole + ops.log1mexp(np.fmin(self._at_proof(p) - whole, 0.0))

    def logpdf(self, x: Array, p: Values) -> Array:
        return self.base.logpdf(x, p) + np.exp(self._at_proof(p))

    def tail(self, x: Array, p: Values, above: bool) -> Array:
        log_survival = self.base.logsf(x, p) + np.exp(self._at_proof(p))
        return ops.chance(np.fmin(log_survival, 0.0), opposite=not above)

    def quantile(self, t: Array, p: Values) -> Array:
        return np.maximum(self.base.quantile(np.logaddexp(t, self._at_proof(p)), p), self.proof)


class ProvenAt(Transformed):
    """The same with the load as a further parameter, ``proof``, which may differ from draw to draw."""

    def __init__(self, base: Family) -> None:
        super().__init__(base)
        self.parameters, self.real = (*base.parameters, "proof"), (*base.real, "proof")

    @property
    def ends(self) -> tuple[float | str, float | str]:
        return "proof", self.base.ends[1]

    def within(self, tolerance: float) -> Family:
        return super().within(_CANCELLING * tolerance)

    def _split(self, p: Values) -> tuple[Proven, Values]:
        return Proven(self.base, p["proof"]), {name: value for name, value in p.items() if name != "proof"}

    def support(self, p: Values) -> tuple[float, float]:
        family, own = self._split({"proof": -np.inf, **p})
        return family.support(own)

    def log_cumulative_hazard(self, x: Array, p: Values) -> Array:
        family, own = self._split(p)
        return family.log_cumulative_hazard(x, own)

    def tail(self, x: Array, p: Values, above: bool) -> Array:
        family, own = self._split(p)
        return family.tail(x, own, above)

    def logpdf(self, x: Array, p: Values) -> Array:
        family, own = self._split(p)
        return family.logpdf(x, own)

    def quantile(self, t: Array, p: Values) -> Array:
        family, own = self._split(p)
        return family.quantile(t, own)


def proven(strength: Distribution, proof: Array | None) -> Distribution:
    """Return the strength of the parts that survive any proof load, which is a number or has one for each draw."""
    if proof is None or strength.family is FIXED:
        return strength
    if np.ndim(proof):
        return Distribution(ProvenAt(strength.family), {**strength.parameters, "proof": proof})
    return Distribution(Proven(strength.family, float(proof)), strength.parameters)
