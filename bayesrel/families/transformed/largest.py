"""The largest of several loads."""

from __future__ import annotations

import numpy as np

from bayesrel.families.base import Distribution, Family, Values
from bayesrel.families.specified import FIXED
from bayesrel.families.transformed.base import Transformed
from bayesrel.numerics import Array, ops


class Largest(Transformed):
    """The maximum of `count` independent values, times a `factor`. Its CDF is F^count, so `count` may be fractional."""

    def __init__(self, base: Family, count: float, factor: Array) -> None:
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
        others = (self.count - 1) * self.base.logcdf(x / self.factor, p) if self.count != 1 else 0.0
        return np.log(self.count / self.factor) + self.base.logpdf(x / self.factor, p) + others

    def logcdf(self, x: Array, p: Values) -> Array:
        return self.count * self.base.logcdf(x / self.factor, p)

    def logsf(self, x: Array, p: Values) -> Array:
        return ops.log1mexp(self.logcdf(x, p))

    def tail(self, x: Array, p: Values, above: bool) -> Array:
        if self.count == 1:
            return self.base.tail(x / self.factor, p, above)
        return ops.chance(self.logcdf(x, p), opposite=above)

    def quantile(self, t: Array, p: Values) -> Array:
        of_one = ops.flip(ops.flip(t) - np.log(self.count)) if self.count != 1 else t
        return self.factor * self.base.quantile(of_one, p)


def scaled(load: Distribution, scale: Array) -> Distribution:
    """Return a load times a positive number."""
    if load.family is FIXED:
        return Distribution(FIXED, {"value": scale * load.parameters["value"]})
    return Distribution(Largest(load.family, 1.0, scale), load.parameters)
