"""A family shifted along x, or along log x if its values are positive."""

from __future__ import annotations

import numpy as np

from bayesrel.families.base import Distribution, Family, Values
from bayesrel.families.transformed.base import Transformed
from bayesrel.numerics import Array, ops


def position(family: Family, x: Array) -> Array:
    """Return x on the scale along which the family is shifted: log x if it is positive, and otherwise x."""
    return np.log(x) if family.positive else x


def value_at(family: Family, y: Array) -> Array:
    """Invert `position`."""
    return np.exp(y) if family.positive else y


def unmoved(x: Array, shift: Array, log: bool) -> Array:
    """Subtract a shift from x, or from log x."""
    return x * np.exp(-shift) if log else x - shift


def centre_and_spread(family: Family, p: Values) -> tuple[Array, Array]:
    """Return the median `position`, and half the distance between the positions at normal scores of -1 and 1."""
    low, middle, high = (position(family, family.quantile(ops.log_hazard_at_score(z), p)) for z in (-1.0, 0.0, 1.0))
    return middle, (high - low) / 2


class Shifted(Transformed):
    """Another family, with a further parameter ``shift`` that is added to its `position`."""

    def __init__(self, base: Family) -> None:
        super().__init__(base)
        self.parameters = (*base.parameters, "shift")
        self.real = (*base.real, "shift")

    def _of_base(self, p: Values) -> dict[str, Array]:
        return {name: p[name] for name in self.base.parameters}

    def support(self, p: Values) -> tuple[float, float]:
        low, high = self.base.support(p)
        return (low, high) if self.positive else (low + p.get("shift", 0.0), high + p.get("shift", 0.0))

    def logpdf(self, x: Array, p: Values) -> Array:
        density = self.base.logpdf(unmoved(x, p["shift"], self.positive), self._of_base(p))
        return density - p["shift"] if self.positive else density

    def logsf(self, x: Array, p: Values) -> Array:
        return self.base.logsf(unmoved(x, p["shift"], self.positive), self._of_base(p))

    def logcdf(self, x: Array, p: Values) -> Array:
        return self.base.logcdf(unmoved(x, p["shift"], self.positive), self._of_base(p))

    def tail(self, x: Array, p: Values, above: bool) -> Array:
        return self.base.tail(unmoved(x, p["shift"], self.positive), self._of_base(p), above)

    def quantile(self, t: Array, p: Values) -> Array:
        x = self.base.quantile(t, self._of_base(p))
        return x * np.exp(p["shift"]) if self.positive else x + p["shift"]


def without_shift(distribution: Distribution) -> tuple[Family, Values, Array]:
    """Return a distribution's family and parameters before any shift, and that shift."""
    if type(distribution.family) is not Shifted:
        return distribution.family, distribution.parameters, 0.0
    return (
        distribution.family.base,
        distribution.family._of_base(distribution.parameters),
        distribution.parameters["shift"],
    )


def shifted(distribution: Distribution, shift: Array) -> Distribution:
    """Shift a distribution, adding to any shift that it already has."""
    if type(distribution.family) is Shifted:
        return Distribution(
            distribution.family, {**distribution.parameters, "shift": distribution.parameters["shift"] + shift}
        )
    return Distribution(Shifted(distribution.family), {**distribution.parameters, "shift": shift})
