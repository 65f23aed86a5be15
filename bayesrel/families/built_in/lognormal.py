"""The lognormal family."""

from __future__ import annotations

import numpy as np

from bayesrel.families.base import Values, standardised
from bayesrel.families.built_in.normal import Normal
from bayesrel.numerics import Array


class LogNormal(Normal):
    """log x is normal, with mean `mu` and standard deviation `sigma`."""

    name = "lognormal"
    positive = True
    reparameterisations = (standardised("mu", lambda p: p["sigma"], log=True),)

    def logpdf(self, x: Array, p: Values) -> Array:
        return super().logpdf(np.log(x), p) - np.log(x)

    def logsf(self, x: Array, p: Values) -> Array:
        return super().logsf(np.log(x), p)

    def logcdf(self, x: Array, p: Values) -> Array:
        return super().logcdf(np.log(x), p)

    def tail(self, x: Array, p: Values, above: bool) -> Array:
        return super().tail(np.log(x), p, above)

    def quantile(self, t: Array, p: Values) -> Array:
        return np.exp(super().quantile(t, p))
