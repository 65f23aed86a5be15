"""The strength of parts that have survived a proof load."""

from __future__ import annotations

import numpy as np

from bayesrel.families.base import Distribution, Family, Values
from bayesrel.families.specified import FIXED
from bayesrel.families.transformed.base import Transformed
from bayesrel.numerics import Array, ops

_PROOF = "proof load"  # the space keeps this apart from any name that a user can give a parameter
_CANCELLING = 0.1  # tightens a tolerance, as just above the proof load the CDF is a difference of nearly equal terms


class Proven(Transformed):
    """A strength that is known to exceed a proof load: its distribution, truncated from below.

    If `proof` is None, the load is a further parameter, and can differ from draw to draw.
    """

    def __init__(self, base: Family, proof: float | None) -> None:
        super().__init__(base)
        self.proof = proof
        if proof is None:
            self.parameters, self.real = (*base.parameters, _PROOF), (*base.real, _PROOF)

    @property
    def ends(self) -> tuple[float | str, float | str]:
        low, high = self.base.ends
        if self.proof is None:
            return _PROOF, high
        return self.proof if isinstance(low, str) else max(low, self.proof), high

    def with_tolerance(self, tolerance: float) -> Family:
        return super().with_tolerance(_CANCELLING * tolerance)

    def _split(self, p: Values) -> tuple[Values, Array]:
        """Return the parameters of `base`, and the proof load."""
        if self.proof is not None:
            return p, self.proof
        return {name: value for name, value in p.items() if name != _PROOF}, p.get(_PROOF, -np.inf)

    def _at_proof(self, own: Values, proof: Array) -> Array:
        """Return the log cumulative hazard of `base` at the proof load."""
        return Distribution(self.base, own).log_cumulative_hazard(proof)

    def support(self, p: Values) -> tuple[float, float]:
        own, proof = self._split(p)
        low, high = self.base.support(own)
        return np.maximum(low, proof), high

    def log_cumulative_hazard(self, x: Array, p: Values) -> Array:
        own, proof = self._split(p)
        whole = self.base.log_cumulative_hazard(x, own)
        return whole + ops.log1mexp(np.fmin(self._at_proof(own, proof) - whole, 0.0))

    def logpdf(self, x: Array, p: Values) -> Array:
        own, proof = self._split(p)
        return self.base.logpdf(x, own) + np.exp(self._at_proof(own, proof))

    def tail(self, x: Array, p: Values, above: bool) -> Array:
        own, proof = self._split(p)
        log_survival = self.base.logsf(x, own) + np.exp(self._at_proof(own, proof))
        return ops.chance(np.fmin(log_survival, 0.0), opposite=not above)

    def quantile(self, t: Array, p: Values) -> Array:
        own, proof = self._split(p)
        return np.maximum(self.base.quantile(np.logaddexp(t, self._at_proof(own, proof)), own), proof)


def proven(strength: Distribution, proof: Array | None) -> Distribution:
    """Return the strength of the parts that survive a proof load, which is None, a number, or one for each draw."""
    if proof is None or strength.family is FIXED:
        return strength
    if np.ndim(proof):
        return Distribution(Proven(strength.family, None), {**strength.parameters, _PROOF: proof})
    return Distribution(Proven(strength.family, float(proof)), strength.parameters)
