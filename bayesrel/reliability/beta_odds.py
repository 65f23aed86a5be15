"""The closed-form distribution of R, a Beta variable with its odds rescaled, and that of a system's R."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import cast

import numpy as np
from scipy import special

from bayesrel.numerics import Array, ops
from bayesrel.numerics.roots import rising_root
from bayesrel.reliability.chances import Amount, Chances
from bayesrel.reliability.distributions import QuantityDistribution, entropy_estimate
from bayesrel.reliability.interference import power_system_chances
from bayesrel.reliability.links import LOGIT
from bayesrel.reliability.service import System

_REACHES = (1.25, 2.5, 4.0, 6.0)  # sizes of shift, each with its own depth of continued fraction


@np.errstate(divide="ignore")
def _logit_quantile(a: float, b: float, q: Array) -> Array:
    return np.log(special.betaincinv(a, b, q)) - np.log(special.betainccinv(b, a, q))


_remembered_quantiles = lru_cache(maxsize=2**13)(_logit_quantile)


def _mean_by_fraction(a: np.ndarray, b: np.ndarray, which: np.ndarray, shift: np.ndarray, reach: float) -> np.ndarray:
    """Return the mean of R by a continued fraction, for the pairs (a, b) that `which` indexes and shifts up to `reach`.

    With k = exp(-shift), it is a / (a + b) times the mean of 1 / (k - (k - 1) V) for V ~ Beta(a + 1, b).
    That has a continued fraction in the recurrence coefficients of the Jacobi polynomials, whose
    error falls by tanh(shift / 4)^2 or better at each level.
    """
    n = np.arange(1, np.ceil(-11 / np.log(np.tanh(reach / 4))))[:, None]
    p, s = a + 1, a + b + 1 + 2 * n
    centres = np.vstack([p / (p + b), (1 + (p - b) * (p + b - 2) / (s * (s - 2))) / 2])
    links = n * (n + a) * (n + b - 1) * (n + a + b - 1) / ((s - 2) ** 2 * (s - 1) * (s - 3))
    t = np.expm1(-shift)
    k, square, tail = t + 1, t * t, np.zeros(t.size)
    for centre, link in zip(centres[:0:-1], links[::-1], strict=True):
        denominator = centre.take(which, mode="clip")  # in place and unchecked: this loop is most of a study
        denominator *= t
        denominator += tail
        tail = link.take(which, mode="clip")
        tail *= square
        tail /= np.subtract(k, denominator, out=denominator)
    return (a / (a + b))[which] / (k - t * centres[0][which] - tail)


def _unless_infinite(estimate: Amount, c: float, limit: Array) -> Amount:
    """Refuse an estimate under entropy loss where its asymmetry `c` reaches the `limit`."""
    return estimate.unless(c >= limit, f"E[R^{-c:g}] is infinite; use an asymmetry below {np.min(limit):.6g}")


@dataclass(frozen=True)
class BetaOdds(QuantityDistribution):
    """The distribution of R whose log odds are logit(V) + `shift`, where V is Beta(`a`, `b`).

    For a stack the fields are arrays. It has estimates and intervals, but no `var` or `mode`.
    """

    a: Array
    b: Array
    shift: Array
    kinds: Array = field(default=None, repr=False)
    """For arrays, an optional index from 0 that numbers the distinct pairs (a, b), so that each is computed once."""
    far_tail = 0.0

    def log_density(self, log_odds: Array) -> Array:
        """Return the log density of the log odds."""
        centred = log_odds - self.shift
        return -self.a * ops.softplus(-centred) - self.b * ops.softplus(centred) - special.betaln(self.a, self.b)

    @np.errstate(all="ignore")
    def pdf(self, r: Array) -> Array:
        """Return the density of R."""
        r = np.asarray(r, float)
        log_odds = np.clip(special.logit(r), -700, 700)
        density = np.exp(self.log_density(log_odds) + ops.softplus(log_odds) + ops.softplus(-log_odds))
        return np.where((r < 0) | (r > 1), 0.0, density)[()]

    def cdf(self, r: Array) -> Array:
        """Return P(R <= r)."""
        centred = special.logit(np.clip(r, 0, 1)) - self.shift
        below, above = special.expit(centred), special.expit(-centred)
        from_each_end = special.betainc(self.a, self.b, below), special.betaincc(self.b, self.a, above)
        return np.where(centred < 0, *from_each_end)[()]

    @cached_property
    def _distinct(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The distinct values of (a, b), and each entry's index into them."""
        a, b, which = np.atleast_1d(self.a, self.b, np.arange(np.size(self.a)) if self.kinds is None else self.kinds)
        member = np.empty(which.max() + 1, int)
        member[which] = np.arange(which.size)
        return a[member], b[member], which

    def linked_quantile(self, q: Array) -> Array:
        """Return quantiles of log(R / (1 - R)). If the fields are arrays, they run along the last axis."""
        if not np.ndim(self.a):
            return _logit_quantile(self.a, self.b, q) + self.shift
        a, b, which = self._distinct
        levels = tuple(np.ravel(q).tolist())
        table = np.transpose(
            [_remembered_quantiles(*pair, levels) for pair in zip(a.tolist(), b.tolist(), strict=True)]
        )
        return table.take(which, axis=1).reshape(*np.shape(q), -1) + self.shift

    @property
    def spread(self) -> Array:
        """The standard deviation of the log odds, by the normal approximation at their mode."""
        return np.sqrt(1 / self.a + 1 / self.b)

    def trapezoid(self, c: float = 0.0, through: float | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return the nodes (log odds) and log weights of a trapezium rule for the mean of R^-c.

        The rule converges geometrically here. If `through` is given, the nodes also cover the log odds within that
        distance of 0.
        """
        step, reach = np.minimum(self.spread / 4, 0.25), abs(self.shift)
        decays = np.array([np.where(self.a > c, self.a - max(c, 0), 1.0), self.b])  # the mean is otherwise infinite
        below, above = np.minimum(14 * self.spread + (45 + 2 * reach) / decays, 800 + reach)
        mode = self.shift + np.log(self.a / self.b)
        if through is not None:
            below, above = below + np.maximum(mode + through, 0), above + np.maximum(through - mode, 0)
        log_odds = mode - below + np.multiply.outer(np.arange(np.max((below + above) / step)), step)
        log_weights = self.log_density(log_odds)
        log_weights[[0, -1]] -= ops.log1mexp(-step * decays)  # the tails beyond are exponential
        return log_odds.T, special.log_softmax(log_weights.T, axis=-1)

    def nodes(self) -> tuple[Chances, np.ndarray]:
        """Return the nodes and weights of the trapezium rule in the log odds."""
        log_odds, log_weights = self.trapezoid()
        return Chances.from_log_odds(log_odds), np.exp(log_weights)

    def entropy(self, c: float) -> Amount:
        """Return the estimate under general entropy loss, and 1 minus it."""
        log_odds, log_weights = self.trapezoid(c)
        return _unless_infinite(entropy_estimate(LOGIT.log_value(log_odds), log_weights, c), c, self.a)

    def take(self, index: Array) -> BetaOdds:
        """Select from a stack."""
        return BetaOdds(self.a[index], self.b[index], self.shift[index])

    def unstacked(self) -> list[QuantityDistribution]:
        """Return each distribution of a stack, or an empty list if this is a single one."""
        return [self.take(i) for i in range(self.a.size)] if np.ndim(self.a) else []

    def means(self) -> Chances:
        """Return the means of R and 1 - R, which are Gauss hypergeometric functions.

        The smaller is computed, by a continued fraction. For a large shift that converges slowly, and quadrature of
        Euler's integral is used instead.
        """
        (a, b, which), shift = self._distinct, np.atleast_1d(self.shift)
        flipped = shift + np.log(a / b)[which] > 0
        which, shift = which + a.size * flipped, np.where(flipped, -shift, shift)
        a, b = np.append(a, b), np.append(b, a)
        smaller, tier = np.empty(shift.size), np.searchsorted(_REACHES, np.abs(shift))
        for number, reach in enumerate(_REACHES):
            if (chosen := np.flatnonzero(tier == number)).size:
                smaller[chosen] = _mean_by_fraction(a, b, which[chosen], shift[chosen], reach)
        for i in np.flatnonzero(tier == len(_REACHES)):
            smaller[i] = QuantityDistribution.means(BetaOdds(a[which[i]], b[which[i]], shift[i])).value
        means = Chances.from_smaller(smaller, flipped)
        return Chances(*(mean if np.ndim(self.shift) else mean[0] for mean in means))

    @np.errstate(all="ignore")
    def mode(self) -> float:
        """Return the R of highest density. The odds at a turning point solve a quadratic."""
        k = np.exp(-self.shift)
        square, linear, constant = k * (1 - self.b), self.a + 1 - k * (self.b + 1), self.a - 1
        q = -(linear + np.copysign(np.sqrt(linear**2 - 4 * square * constant), linear)) / 2
        candidates = np.array(
            [0.0, 1.0, *(odds / (1 + odds) for odds in (q / square, constant / q) if 0 < odds < np.inf)]
        )
        return float(candidates[self.pdf(candidates).argmax()])


# The distribution of a system's R.

_WIDEST = 750.0  # log odds beyond which a chance underflows
_STEP = 1e-5  # of a finite difference in the log odds
_AT_ONCE = 100  # distributions of a stack whose nodes are in memory together


@dataclass(frozen=True)
class SystemOdds(QuantityDistribution):
    """The distribution of a `system`'s R, as an increasing function of one `component`'s.

    The strength and the stress are powers of one survival function or of one CDF, and `of` says which, as in `Power`.
    """

    component: BetaOdds
    of: str
    system: System
    far_tail = 0.0

    def chances(self, log_odds: Array) -> Chances:
        """Return the system's chances where one component has these log odds."""
        return power_system_chances(self.of, log_odds, self.system)

    def linked_quantile(self, q: Array) -> Array:
        """Return quantiles of log(R / (1 - R))."""
        return self.chances(self.component.linked_quantile(q)).log_odds()

    def _trapezoid(self, c: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """Return the component's quadrature rule, extended to where the system's R is near 1/2.

        A very small mean can be dominated by values that far out.
        """
        return self.component.trapezoid(c, through=np.log(self.system.n * self.system.stages))

    def nodes(self) -> tuple[Chances, np.ndarray]:
        """Return the nodes and weights of the trapezium rule in the component's log odds."""
        log_odds, log_weights = self._trapezoid()
        return self.chances(log_odds), np.exp(log_weights)

    def means(self) -> Chances:
        """Return the means of R and 1 - R."""
        size = np.size(self.component.a)
        if size <= _AT_ONCE:
            return Chances(*super().means())
        parts = (self.component.take(np.s_[start : start + _AT_ONCE]) for start in range(0, size, _AT_ONCE))
        return Chances(*np.hstack([replace(self, component=part).means() for part in parts]))

    def unstacked(self) -> list[QuantityDistribution]:
        """Return each distribution of a stack, or an empty list if this is a single one."""
        return [replace(self, component=cast(BetaOdds, each)) for each in self.component.unstacked()]

    def entropy(self, c: float) -> Amount:
        """Return the estimate under general entropy loss, and 1 minus it."""
        order = 1 if self.of == "survival" else self.system.k  # near 0, R goes as the component's to this power
        log_odds, log_weights = self._trapezoid(c * order)
        found = entropy_estimate(LOGIT.log_value(self.chances(log_odds).log_odds()), log_weights, c)
        return _unless_infinite(found, c, self.component.a / order)

    def _component_log_odds(self, r: Array) -> np.ndarray:
        """Return the log odds of one component at which the system's R is `r`."""
        target = special.logit(np.clip(r, 0, 1))
        inside = np.isfinite(target)
        root = rising_root(lambda x, y: self.chances(x).log_odds() - y, [np.where(inside, target, 0.0)], 1e-12)
        return np.where(inside, root, np.where(target > 0, _WIDEST, -_WIDEST))

    def cdf(self, r: Array) -> Array:
        """Return P(R <= r)."""
        return self.component.cdf(special.expit(self._component_log_odds(r)))

    @np.errstate(all="ignore")
    def pdf(self, r: Array) -> Array:
        """Return the density of R."""
        r = np.asarray(r, float)
        x = self._component_log_odds(r)
        below, log_odds, above = (self.chances(x + step).log_odds() for step in (-_STEP, 0, _STEP))
        log_density = self.component.log_density(x) + ops.softplus(log_odds) + ops.softplus(-log_odds)
        return np.where((r > 0) & (r < 1), np.exp(log_density) * 2 * _STEP / (above - below), 0.0)[()]
