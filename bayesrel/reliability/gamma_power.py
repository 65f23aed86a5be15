"""The closed-form posterior of a parameter whose power is a Gamma variable, such as a rate or a Weibull scale."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesrel.errors import NotApplicableError
from bayesrel.numerics import Array
from bayesrel.reliability.chances import Amount
from bayesrel.reliability.distributions import QuantityDistribution
from bayesrel.reliability.links import LOG

_NODES = 4001
_BEYOND_NODES = 1e-30  # the probability of each tail that the nodes leave out


@dataclass(frozen=True)
class GammaPower(QuantityDistribution):
    """The distribution of x, where x to the power `exponent` is Gamma with this `shape` and `log_rate`."""

    shape: float
    log_rate: float
    exponent: float
    link = LOG
    far_tail = 1e-20

    def _linked(self, standard: Array) -> Array:
        """Return log x, from the value of a Gamma variable of rate 1."""
        return (np.log(standard) - self.log_rate) / self.exponent

    @np.errstate(divide="ignore")
    def linked_quantile(self, q: Array) -> Array:
        """Return quantiles of log x."""
        inverse = special.gammaincinv if self.exponent > 0 else special.gammainccinv
        return self._linked(inverse(self.shape, q))

    def _log_standard(self, x: Array) -> Array:
        return self.exponent * np.log(np.maximum(x, 0)) + self.log_rate

    @np.errstate(all="ignore")
    def cdf(self, x: Array) -> Array:
        """Return the CDF."""
        integral = special.gammainc if self.exponent > 0 else special.gammaincc
        return integral(self.shape, np.exp(self._log_standard(x)))

    @np.errstate(all="ignore")
    def pdf(self, x: Array) -> Array:
        """Return the density."""
        t = self._log_standard(x)
        return np.nan_to_num(abs(self.exponent) * np.exp(self.shape * t - np.exp(t) - special.gammaln(self.shape)) / x)

    def nodes(self) -> tuple[Amount, np.ndarray]:
        """Return the nodes and weights of the trapezium rule in log x."""
        lowest = max(special.gammaincinv(self.shape, _BEYOND_NODES), 1e-300)
        standard = np.geomspace(lowest, special.gammainccinv(self.shape, _BEYOND_NODES), _NODES)
        return LOG.inverse(self._linked(standard)), special.softmax(self.shape * np.log(standard) - standard)

    def log_moment(self, order: float) -> float:
        """Return log E[x^order], which may be infinite."""
        power = order / self.exponent
        if self.shape + power <= 0:
            return np.inf
        return float(special.gammaln(self.shape + power) - special.gammaln(self.shape) - power * self.log_rate)

    def entropy(self, c: float) -> Amount:
        """Return the estimate under general entropy loss, E[x^-c]^(-1/c)."""
        if self.log_moment(-c) == np.inf:
            raise NotApplicableError(f"E[x^{-c:g}] is infinite with so few failures; use absolute loss")
        return Amount.of(np.exp(-self.log_moment(-c) / c))

    def means(self) -> Amount:
        """Return the mean."""
        return self.entropy(-1.0)

    @property
    def mean_may_be_infinite(self) -> bool:
        """False, as `means` refuses an infinite one."""
        return False

    def var(self) -> float:
        """Return the variance, which may be infinite."""
        first, second = self.log_moment(1), self.log_moment(2)
        return np.inf if second == np.inf else float(np.exp(2 * first) * np.expm1(second - 2 * first))

    def linex(self, c: float) -> Amount:
        """Return the estimate under LINEX loss, -log E[exp(-c x)] / c."""
        relative = c * np.exp(-self.log_rate)
        # Unless the exponent is 1 or more, the upper tail is heavier than any exponential.
        if c < 0 and (self.exponent < 1 or (self.exponent == 1 and relative <= -1)):
            raise NotApplicableError(f"E[exp({-c:g} x)] is infinite; use a higher asymmetry, or another loss")
        return Amount.of(self.shape * np.log1p(relative) / c) if self.exponent == 1 else super().linex(c)
