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
    """The distribution of x, where x to the power `exponent` is Gamma with this `shape` and `log_rate`.

    For a stack those two are arrays. It has estimates and intervals, but no `var` or `mode`.
    """

    shape: Array
    log_rate: Array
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
        return self._linked(inverse(self.shape, np.expand_dims(q, -1) if np.ndim(self.shape) else q))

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
        lowest = np.maximum(special.gammaincinv(self.shape, _BEYOND_NODES), 1e-300)
        standard = np.geomspace(lowest, special.gammainccinv(self.shape, _BEYOND_NODES), _NODES)
        log_weights = self.shape * np.log(standard) - standard
        return LOG.inverse(self._linked(standard).T), special.softmax(log_weights.T, axis=-1)

    def unstacked(self) -> list[QuantityDistribution]:
        """Return each distribution of a stack, or an empty list if this is a single one."""
        if not np.ndim(self.shape):
            return []
        return [GammaPower(*each, self.exponent) for each in zip(self.shape, self.log_rate, strict=True)]

    def log_moment(self, order: float) -> Array:
        """Return log E[x^order], which may be infinite."""
        power = order / self.exponent
        finite = special.gammaln(self.shape + power) - special.gammaln(self.shape) - power * self.log_rate
        return np.where(self.shape + power > 0, finite, np.inf)[()]

    def entropy(self, c: float) -> Amount:
        """Return the estimate under general entropy loss, E[x^-c]^(-1/c)."""
        log_moment = self.log_moment(-c)
        reason = f"E[x^{-c:g}] is infinite with so few failures; use absolute loss"
        return Amount.of(np.exp(-log_moment / c)).unless(log_moment == np.inf, reason)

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

    @np.errstate(all="ignore")
    def linex(self, c: float) -> Amount:
        """Return the estimate under LINEX loss, -log E[exp(-c x)] / c."""
        reason = f"E[exp({-c:g} x)] is infinite; use a higher asymmetry, or another loss"
        if self.exponent == 1:
            relative = c * np.exp(-self.log_rate)
            return Amount.of(self.shape * np.log1p(relative) / c).unless(relative <= -1, reason)
        if c < 0 and self.exponent < 1:  # the upper tail is then heavier than any exponential
            raise NotApplicableError(reason)
        return super().linex(c)
