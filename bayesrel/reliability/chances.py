"""R and the failure probability as a pair, each with its own digits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrel.numerics import Array

TINY = float(np.finfo(float).tiny)
NEARLY_ONE = float(np.nextafter(1, 0))


class Chances(NamedTuple):
    """R and 1 - R, each to full relative precision."""

    reliability: Array
    failure: Array

    @classmethod
    def from_log_odds(cls, log_odds: Array) -> Chances:
        """Build from log(R / (1 - R))."""
        return cls(special.expit(log_odds), special.expit(np.negative(log_odds)))

    @classmethod
    def from_smaller(cls, smaller: Array, is_failure: Array) -> Chances:
        """Build from the one of the two that was computed, which `is_failure` or else is R."""
        larger = 1 - smaller
        return cls(np.where(is_failure, larger, smaller)[()], np.where(is_failure, smaller, larger)[()])

    def log_odds(self) -> Array:
        """Return log(R / (1 - R)), which resolves both ends."""
        return np.log(np.maximum(self.reliability, TINY)) - np.log(np.maximum(self.failure, TINY))

    @np.errstate(divide="ignore")
    def all_of(self, count: float) -> Chances:
        """Return the chances that so many independent units all hold, and that some unit fails."""
        log_holding = count * np.log1p(-self.failure)
        return Chances(np.exp(log_holding), -np.expm1(log_holding))

    def smaller(self) -> Array:
        """Return whichever of two arrays of draws is the smaller on the whole, and so has the digits."""
        return min(self, key=np.mean)

    def inside(self) -> Chances:
        """Keep both off 0 and 1, which rounding alone would reach."""
        return Chances(*(np.clip(chance, TINY, NEARLY_ONE) for chance in self))
