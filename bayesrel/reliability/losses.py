"""Bayes estimates that are a function of one posterior expectation."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesrel.numerics import Array
from bayesrel.reliability.chances import Chances


class Expectation(NamedTuple):
    """The function of R whose posterior mean gives the Bayes estimate under squared, LINEX or entropy loss.

    `c` is the loss's asymmetry. If R is `near_one`, the function is written in the failure probability, for precision.
    It never changes sign.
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
        """The LINEX asymmetry for whichever of R and 1 - R is averaged."""
        return -self.c if self.near_one else self.c

    @np.errstate(all="ignore")
    def estimate(self, mean: Array) -> Chances:
        """Return the Bayes estimate, given the posterior mean of the quantity that `of` returns."""
        if self.loss == "entropy":
            smaller = -np.expm1(-np.log1p(mean) / self.c) if self.near_one else np.power(mean, -1 / self.c)
        else:
            smaller = -np.log1p(mean) / self._own_c if self.loss == "linex" else mean
        return Chances.from_smaller(smaller, self.near_one)
