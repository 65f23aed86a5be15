"""The sufficient statistics of a sample whose survival function, or CDF, is a power of a known one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesrel.numerics import Array


class Totals(NamedTuple):
    """Sufficient statistics: the likelihood is m^failures exp(-m W), where W is the exposure.

    The multiplier m is a parameter raised to `exponent`. `running` counts the units that are censored beyond all the
    failures, and only the default prior uses it.
    """

    failures: Array
    log_exposure: Array
    exponent: Array
    running: Array = 0.0

    def log_likelihood(self, parameter: Array) -> Array:
        """Return the log-likelihood up to a constant, in NumPy or PyTensor."""
        t = self.exponent * np.log(parameter) + self.log_exposure
        return self.failures * t - np.exp(t)

    def log_maximiser(self) -> Array:
        """Return the logarithm of the parameter's MLE, at which m = failures / W."""
        return (np.log(self.failures) - self.log_exposure) / self.exponent

    def log_estimate(self) -> Array:
        """Return `log_maximiser` with at least one failure counted, so that it is finite."""
        return self._replace(failures=np.maximum(self.failures, 1)).log_maximiser()
