"""Copulas, parameterised by Kendall's tau, for NumPy and PyTensor alike.

Each variable is given by its log cumulative hazard, `s` or `t`, which is precise in both tails. Every copula here is
symmetric in the two.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.polynomial.legendre import leggauss

from bayesrel.numerics import Array, ops
from bayesrel.numerics.roots import rising_root

_NODES, _WEIGHTS = leggauss(16)  # for the bivariate normal CDF: the error is 1e-8 at a correlation of 0.95
_LEAST_HAZARD, _MOST_HAZARD = -700.0, 6.5  # log cumulative hazards beyond which a tail underflows
_NEARLY_ONE = 1 - 1e-9
_TINY = 1e-300


def clip_log_hazard(t: Array) -> Array:
    """Clip a log cumulative hazard, so that neither tail probability underflows."""
    return ops.at_most(ops.at_least(t, _LEAST_HAZARD), _MOST_HAZARD)


@dataclass(frozen=True)
class Copula:
    """The dependence between two variables, apart from their marginal distributions.

    Attributes
    ----------
    name : str
    least_tau : float
        The lower end of the range of Kendall's tau, whose upper end is 1.
    """

    name: ClassVar[str]
    least_tau: ClassVar[float]

    def log_density(self, s: Array, t: Array, tau: Array) -> Array:
        """Return the log copula density: that of the pair over the product of the marginal densities."""
        raise NotImplementedError

    def log_conditional(self, s: Array, t: Array, tau: Array, above: bool) -> Array:
        """Return the log probability that one variable lies below `s`, or above it, given that the other is at `t`."""
        raise NotImplementedError

    def log_survival(self, s: Array, t: Array, tau: Array) -> Array:
        """Return the log joint survival function."""
        raise NotImplementedError

    def simulate(self, tau: Array, rng: np.random.Generator, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """Draw pairs of log cumulative hazards."""

        def excess(s: np.ndarray, t: np.ndarray, tau: np.ndarray, level: np.ndarray) -> np.ndarray:
            return ops.flip(np.log(-self.log_conditional(clip_log_hazard(s), t, tau, above=False))) - level

        t, level = np.log(rng.standard_exponential((2, *shape)))
        return rising_root(excess, [t, tau, level], tolerance=1e-9), t


class _Gaussian(Copula):
    """The Gaussian copula, whose correlation is sin(pi tau / 2)."""

    name = "gaussian"
    least_tau = -1.0

    def log_density(self, s: Array, t: Array, tau: Array) -> Array:
        a, b, angle = ops.normal_score(s), ops.normal_score(t), math.pi / 2 * tau
        return a * a / 2 - ((a - np.sin(angle) * b) / np.cos(angle)) ** 2 / 2 - np.log(np.cos(angle))

    def log_conditional(self, s: Array, t: Array, tau: Array, above: bool) -> Array:
        angle = math.pi / 2 * tau
        score = (ops.normal_score(s) - np.sin(angle) * ops.normal_score(t)) / np.cos(angle)
        return ops.log_ndtr(-score if above else score)

    def log_survival(self, s: Array, t: Array, tau: Array) -> Array:
        # Plackett's identity: the probability's slope in the correlation is the density.
        a, b, independent = ops.normal_score(s), ops.normal_score(t), -np.exp(s) - np.exp(t)
        terms = []
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            angle = float(math.pi / 4 * (1 + node)) * tau
            exponent = (2 * a * b * np.sin(angle) - a * a - b * b) / (2 * np.cos(angle) ** 2)
            terms.append(float(weight) / 8 * np.exp(exponent - independent))
        return independent + np.log(ops.at_least(1 + tau * ops.total(*terms), _TINY))


class _Archimedean(Copula):
    """An Archimedean copula C(u, v) with positive dependence. Here `x` is log(-log u), and `y` is log(-log v)."""

    least_tau = 0.0

    def _log_share(self, x: Array, y: Array, tau: Array) -> Array:
        """Return log(C / v)."""
        raise NotImplementedError

    def _log_exponent(self, x: Array, y: Array, tau: Array) -> Array:
        """Return log(-log P(U <= u given V = v))."""
        raise NotImplementedError

    def log_conditional(self, s: Array, t: Array, tau: Array, above: bool) -> Array:
        exponent = self._log_exponent(ops.flip(s), ops.flip(t), _inside(tau))
        return ops.log_cdf(exponent) if above else -np.exp(exponent)

    def log_survival(self, s: Array, t: Array, tau: Array) -> Array:
        first_only = np.exp(ops.log_cdf(t)) * -np.expm1(self._log_share(ops.flip(s), ops.flip(t), _inside(tau)))
        independent = np.exp(-np.exp(s) - np.exp(t))  # a lower bound, as the dependence is positive
        return np.log(ops.at_least(np.exp(-np.exp(s)) - first_only, independent))


def _inside(tau: Array) -> Array:
    """Keep tau off the ends of its range, which rounding can reach."""
    return ops.at_most(ops.at_least(tau, 1 - _NEARLY_ONE), _NEARLY_ONE)


class _Clayton(_Archimedean):
    """C = (u^-theta + v^-theta - 1)^(-1 / theta), with tau = theta / (theta + 2). It has lower tail dependence."""

    name = "clayton"

    @staticmethod
    def _log_excess(x: Array, y: Array, theta: Array) -> Array:
        """Return log((C / v)^-theta - 1)."""
        return ops.log_odds(x + np.log(theta)) - theta * np.exp(y)

    def _log_share(self, x: Array, y: Array, tau: Array) -> Array:
        theta = 2 * tau / (1 - tau)
        return -ops.softplus(self._log_excess(x, y, theta)) / theta

    def _log_exponent(self, x: Array, y: Array, tau: Array) -> Array:
        theta = 2 * tau / (1 - tau)
        return np.log1p(1 / theta) + ops.log_softplus(self._log_excess(x, y, theta))

    def log_density(self, s: Array, t: Array, tau: Array) -> Array:
        x, y, tau = ops.flip(s), ops.flip(t), _inside(tau)
        theta = 2 * tau / (1 - tau)
        log_share = self._log_share(x, y, tau)
        return np.log1p(theta) + (1 + theta) * np.exp(x) - theta * np.exp(y) + (1 + 2 * theta) * log_share


class _Gumbel(_Archimedean):
    """-log C = ((-log u)^theta + (-log v)^theta)^(1 / theta), tau = 1 - 1 / theta. It has upper tail dependence."""

    name = "gumbel"

    @staticmethod
    def _log_ratio(x: Array, y: Array, tau: Array) -> Array:
        """Return log(log C / log v)."""
        return (1 - tau) * ops.softplus((x - y) / (1 - tau))

    def _log_share(self, x: Array, y: Array, tau: Array) -> Array:
        log_ratio = self._log_ratio(x, y, tau)
        return np.exp(y + log_ratio) * np.expm1(-log_ratio)

    def _log_exponent(self, x: Array, y: Array, tau: Array) -> Array:
        exponent = tau / (1 - tau) * self._log_ratio(x, y, tau) - self._log_share(x, y, tau)
        return np.log(ops.at_least(exponent, _TINY))

    def log_density(self, s: Array, t: Array, tau: Array) -> Array:
        x, y, tau = ops.flip(s), ops.flip(t), _inside(tau)
        excess, log_whole = tau / (1 - tau), y + self._log_ratio(x, y, tau)
        whole = np.exp(log_whole)
        return np.exp(x) + np.exp(y) - whole + excess * (x + y - 2 * log_whole) + np.log1p(excess / whole)


COPULAS: dict[str, Copula] = {kind.name: kind() for kind in (_Gaussian, _Clayton, _Gumbel)}
