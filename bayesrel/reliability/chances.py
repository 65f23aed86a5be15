"""R and the failure probability as a pair, so that neither loses precision near 0."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrel.errors import NotApplicableError
from bayesrel.numerics import Array

TINY = float(np.finfo(float).tiny)
NEARLY_ONE = float(np.nextafter(1, 0))


class Amount(NamedTuple):
    """The `value` of any quantity, with its `rest`: 1 minus it, which holds the digits of a probability near 1."""

    value: Array
    rest: Array

    @classmethod
    def of(cls, value: Array) -> Amount:
        """Build from the value alone."""
        return cls(value, 1 - value)

    def take(self, index: Array) -> Amount:
        """Index both arrays."""
        return type(self)(self.value[index], self.rest[index])

    def median(self) -> Amount:
        """Return the median of draws, leaving out any that are NaN."""
        return type(self)(*(np.nanmedian(part) for part in self))

    def unless(self, is_refused: Array, reason: str) -> Amount:
        """Return the amount with NaN for each data set that `is_refused`. If all are, as a single one may be, raise."""
        if not np.any(is_refused):
            return self
        if np.all(is_refused):
            raise NotApplicableError(reason)
        return type(self)(*(np.where(is_refused, np.nan, part) for part in self))


class Chances(Amount):
    """R and 1 - R, each to full relative precision."""

    __slots__ = ()

    @property
    def reliability(self) -> Array:
        """R."""
        return self.value

    @property
    def failure(self) -> Array:
        """The failure probability."""
        return self.rest

    @classmethod
    def from_log_odds(cls, log_odds: Array) -> Chances:
        """Build from log(R / (1 - R))."""
        return cls(special.expit(log_odds), special.expit(np.negative(log_odds)))

    @classmethod
    def from_smaller(cls, smaller: Array, is_failure: Array) -> Chances:
        """Build from the smaller of the two, which is the failure probability where `is_failure`, and otherwise R."""
        larger = 1 - smaller
        return cls(np.where(is_failure, larger, smaller)[()], np.where(is_failure, smaller, larger)[()])

    def log_odds(self) -> Array:
        """Return log(R / (1 - R)), which is precise near both 0 and 1."""
        return np.log(np.maximum(self.reliability, TINY)) - np.log(np.maximum(self.failure, TINY))

    @np.errstate(divide="ignore")
    def all_of(self, count: float) -> Chances:
        """Return the chances of `count` independent units in series."""
        log_holding = count * np.log1p(-self.failure)
        return Chances(np.exp(log_holding), -np.expm1(log_holding))

    def smaller(self) -> Array:
        """Return whichever of the two arrays of draws has the smaller mean, and so the greater precision."""
        return min(self, key=np.mean)

    def inside(self) -> Chances:
        """Clip both to lie strictly between 0 and 1. Only rounding can make either exactly 0 or 1."""
        return Chances(*(np.clip(chance, TINY, NEARLY_ONE) for chance in self))
