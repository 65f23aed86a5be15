"""Link functions, which map the range of a quantity onto the whole line: the logit for R, the logarithm for a scale."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrel.numerics import Array, ops
from bayesrel.reliability.chances import TINY, Amount, Chances


class Link(NamedTuple):
    """The link of a quantity that lies between `low` and `high`. Its image of a value is the *linked* value.

    It is the logit of the position between two finite ends, the logarithm of the distance from one, or the identity.
    """

    low: float
    high: float

    @property
    def is_probability(self) -> bool:
        """Whether the range is 0 to 1, so that the linked value is the log odds."""
        return self == (0, 1)

    @property
    def name(self) -> str:
        """``plain``, ``log`` or ``logit``, by the number of finite ends."""
        return ("plain", "log", "logit")[np.isfinite(self).sum()]

    def _distances(self, amount: Amount) -> tuple[Array, Array]:
        """Return the distances from the two ends. That from an infinite end is 1, which drops out of each formula."""
        if self.is_probability:
            return amount.value, amount.rest
        from_low = amount.value - self.low if self.low > -np.inf else 1.0
        from_high = self.high - amount.value if self.high < np.inf else 1.0
        return from_low, from_high

    def forward(self, amount: Amount) -> Array:
        """Return the linked value."""
        if self.name == "plain":
            return amount.value
        from_low, from_high = self._distances(amount)
        return np.log(np.maximum(from_low, TINY)) - np.log(np.maximum(from_high, TINY))

    @np.errstate(over="ignore")
    def inverse(self, linked: Array) -> Amount:
        """Return the quantity at a linked value."""
        if self.is_probability:
            return Chances.from_log_odds(linked)
        if self.name == "logit":
            return Amount.of(self.low + (self.high - self.low) * special.expit(linked))
        if self.name == "log":
            return Amount.of(self.low + np.exp(linked) if self.high == np.inf else self.high - np.exp(-linked))
        return Amount.of(np.asarray(linked, float)[()])

    def slope(self, amount: Amount) -> Array:
        """Return the derivative of the quantity with respect to its linked value."""
        from_low, from_high = self._distances(amount)
        return from_low * from_high / (self.high - self.low if self.name == "logit" else 1.0)

    @np.errstate(all="ignore")
    def log_value(self, linked: Array) -> Array:
        """Return the logarithm of the quantity at a linked value, also where the quantity rounds to 0 or to 1."""
        if self.is_probability:
            return -ops.softplus(-linked)
        return linked if self == LOG else np.log(self.inverse(linked).value)

    def holds(self, amount: Amount) -> bool:
        """Tell whether all of an amount lies within the range."""
        return bool(np.all(self.holds_each(amount)))

    def holds_each(self, amount: Amount) -> Array:
        """Tell that of each entry."""
        from_low, from_high = self._distances(amount)
        return np.broadcast_to(np.minimum(from_low, from_high) >= 0, np.shape(amount.value))

    def inside(self, amount: Amount) -> Amount:
        """Clip an amount to the range, and a probability to just inside it."""
        if self.is_probability:
            return Chances(*amount).inside()
        return Amount.of(np.clip(amount.value, self.low, self.high))

    def is_near_one(self, amount: Amount) -> Array:
        """Tell of each entry whether it is a probability above 1/2, so that its `rest` holds its digits."""
        return (amount.rest < 0.5) & self.is_probability


LOGIT, LOG, IDENTITY = Link(0.0, 1.0), Link(0.0, np.inf), Link(-np.inf, np.inf)
