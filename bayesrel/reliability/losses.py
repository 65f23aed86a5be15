"""Bayes estimates that are a function of one posterior expectation."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesrel.numerics import Array
from bayesrel.reliability.chances import Chances


class Expectation(NamedTuple):
    """What is averaged under squared, LINEX or entropy loss with asymmetry `c`, and the estimate from that average.

    It is written in the failure probability if R is `near_one`, so that it keeps its digits, and has one sign.
    """

    loss: str | None
    c: float
    near_one: bool

    @np.errstate(all="ignore")
    def of(self, chances: Chances) -> Array:
        """Return the quantity to average."""
        smaller = chances[self.near_one]
        if self.loss == "entropy":
            return np.expm1(-self.c * np.log1p(-smaller)) if self.near_one else smaller**-self.c
        return np.expm1(-self._own_c * smaller) if self.loss == "linex" else smaller

    @property
    def _own_c(self) -> float:
        return -self.c if self.near_one else self.c

    @np.errstate(all="ignore")
    def estimate(self, mean: Array) -> Chances:
        """Undo `of`."""
        if self.loss == "entropy":
            smaller = -np.expm1(-np.log1p(mean) / self.c) if self.near_one else np.power(mean, -1 / self.c)
        else:
            smaller = -np.log1p(mean) / self._own_c if self.loss == "linex" else mean
        return Chances.from_smaller(smaller, self.near_one)
