"""The size effect, by the weakest-link model."""

from __future__ import annotations

import numpy as np

from bayesrel.families.base import Distribution, Family, Values
from bayesrel.families.specified import FIXED
from bayesrel.families.transformed.base import Transformed
from bayesrel.numerics import Array


class Smallest(Transformed):
    """The minimum of `count` independent values. Its survival function is S^count, so `count` may be fractional."""

    def __init__(self, base: Family, count: float) -> None:
        super().__init__(base)
        self.count = count

    def log_cumulative_hazard(self, x: Array, p: Values) -> Array:
        return self.base.log_cumulative_hazard(x, p) + np.log(self.count)

    def logsf(self, x: Array, p: Values) -> Array:
        return self.count * self.base.logsf(x, p)

    def logpdf(self, x: Array, p: Values) -> Array:
        log_survival = self.base.logsf(x, p)
        density = np.log(self.count) + self.base.logpdf(x, p) + (self.count - 1) * log_survival
        return np.where(log_survival == -np.inf, -np.inf, density)

    def quantile(self, t: Array, p: Values) -> Array:
        return self.base.quantile(t - np.log(self.count), p)


def at_size(specimen: Distribution, size: float) -> Distribution:
    """Return the strength of a part that is `size` times as large as a specimen."""
    if size == 1 or specimen.family is FIXED:
        return specimen
    return Distribution(Smallest(specimen.family, size), specimen.parameters)
