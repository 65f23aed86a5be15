"""Distributions of R, such as its posterior, and Bayes estimates from them.

They work in the log odds, to stay precise near both 0 and 1.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesrel.errors import NotApplicableError
from bayesrel.numerics import Array, ops
from bayesrel.reliability.chances import Chances

_SLIVER = 1e-4  # the probability of the interval that locates the mode
_FAR_TAIL, _MOST_IN_TAIL = 1e-3, 0.05  # a lower tail probability, and the most of an expectation that it may add


@np.errstate(all="ignore")
def entropy_estimate(log_odds: np.ndarray, log_weights: np.ndarray, c: float) -> Chances:
    """Return E[R^-c]^(-1/c), and 1 minus it, from weighted log odds of R."""
    powers = c * ops.softplus(-log_odds)
    log_mean = special.logsumexp(log_weights + powers)
    if abs(log_mean) < 0.1:  # the mean is near 1, so compute its difference from 1 directly
        excess = special.logsumexp(log_weights + np.maximum(powers, 0) + ops.log1mexp(-np.abs(powers)))
        log_mean = np.log1p(np.sign(c) * np.exp(excess))
    return Chances(np.exp(-log_mean / c), -np.expm1(-log_mean / c))


class ReliabilityDistribution:
    """A distribution of R. A subclass gives quantiles of the log odds, and weighted points for expectations."""

    def log_odds_quantile(self, q: Array) -> Array:
        """Return quantiles of log(R / (1 - R))."""
        raise NotImplementedError

    def nodes(self) -> tuple[Chances, np.ndarray]:
        """Return values of R and 1 - R, and weights for them that sum to 1."""
        raise NotImplementedError

    @np.errstate(over="ignore")
    def ppf(self, q: Array) -> Array:
        """Return quantiles of R."""
        return 1 / (1 + np.exp(-self.log_odds_quantile(q)))

    def median(self) -> Array:
        """Return the median of R."""
        return self.ppf(0.5)

    def mode(self) -> float:
        """Return the mode of R, as the middle of the shortest interval of very small probability."""
        return float(self.ppf(self._shortest_tail(_SLIVER) + _SLIVER / 2))

    def means(self) -> Chances:
        """Return the means of R and of 1 - R."""
        points, weights = self.nodes()
        return Chances(*(weights @ chance for chance in points))

    def mean(self) -> Array:
        """Return the mean of R."""
        return self.means().reliability

    def var(self) -> float:
        """Return the variance of R."""
        points, weights = self.nodes()
        smaller = min(points, key=lambda chance: weights @ chance)
        return float(weights @ (smaller - weights @ smaller) ** 2)

    def linex(self, c: float) -> Chances:
        """Return the estimate under LINEX loss, -log E[exp(-c R)] / c, and 1 minus it."""
        points, weights = self.nodes()

        def estimate(x: np.ndarray, c: float) -> float:
            if abs(c) < 5:
                return -np.log1p(weights @ np.expm1(-c * x)) / c
            return -special.logsumexp(-c * x, b=weights) / c

        return Chances(estimate(points.reliability, c), estimate(points.failure, -c))

    @np.errstate(divide="ignore")
    def entropy(self, c: float) -> Chances:
        """Return the estimate under general entropy loss, E[R^-c]^(-1/c), and 1 minus it."""
        points, weights = self.nodes()
        log_odds, log_weights = points.log_odds(), np.log(weights)
        shares = special.softmax(log_weights + c * ops.softplus(-log_odds))
        far = log_odds < self.log_odds_quantile(_FAR_TAIL)
        if shares[far].sum() > _MOST_IN_TAIL + weights[far].sum():
            raise NotApplicableError(
                f"E[R^{-c:g}] rests on the posterior's far lower tail, and may be infinite; use a smaller asymmetry"
            )
        return entropy_estimate(log_odds, log_weights, c)

    def _widths(self, tails: np.ndarray, ci_prob: float) -> np.ndarray:
        """Return the widths in R of intervals of probability `ci_prob`, for each lower tail probability in `tails`."""
        sign = -1 if self.log_odds_quantile(0.5) > 0 else 1
        return np.ptp(special.expit(sign * self.log_odds_quantile(np.minimum([tails, tails + ci_prob], 1))), axis=0)

    def _shortest_tail(self, ci_prob: float) -> float:
        """Return the probability below the highest-density interval, by a grid search that is refined six times."""
        low, high = 0.0, 1 - ci_prob
        for _ in range(6):
            tails = np.linspace(low, high, 65)
            best = int(self._widths(tails, ci_prob).argmin())
            low, high = tails[max(best - 1, 0)], tails[min(best + 1, 64)]
        return float(tails[best])

    def log_odds_interval(self, ci_prob: float, ci_kind: str) -> tuple[Array, Array]:
        """Return the log odds at the ends of R's equal-tailed (``eti``) or shortest (``hdi``) interval."""
        tail = self._shortest_tail(ci_prob) if ci_kind == "hdi" else (1 - ci_prob) / 2
        return self.log_odds_quantile(tail), self.log_odds_quantile(min(tail + ci_prob, 1))

    def interval(self, ci_prob: float = 0.95, ci_kind: str = "eti") -> tuple[Array, Array]:
        """Return R's equal-tailed (``eti``) or highest-density (``hdi``) interval."""
        low, high = self.log_odds_interval(ci_prob, ci_kind)
        return special.expit(low), special.expit(high)


class Draws(ReliabilityDistribution):
    """The distribution of equally weighted draws."""

    def __init__(self, chances: Chances) -> None:
        self.chances = Chances(*map(np.ravel, chances))
        self._sorted = np.sort(self.chances.log_odds())

    def log_odds_quantile(self, q: Array) -> Array:
        """Return quantiles of log(R / (1 - R))."""
        return np.interp(q, np.linspace(0, 1, self._sorted.size), self._sorted)

    def _shortest_tail(self, ci_prob: float) -> float:
        tails = np.linspace(0, 1, self._sorted.size)
        tails = tails[tails <= 1 - ci_prob]
        return float(tails[self._widths(tails, ci_prob).argmin()])

    def nodes(self) -> tuple[Chances, np.ndarray]:
        """Return the draws and their weights."""
        return self.chances, np.full(self._sorted.size, 1 / self._sorted.size)


class WeightedDraws(ReliabilityDistribution):
    """The distribution of draws with `weights` that sum to 1. Quantiles interpolate between the weights' midpoints."""

    def __init__(self, chances: Chances, weights: np.ndarray) -> None:
        self.chances, self.weights, self.log_odds = chances, weights, chances.log_odds()
        counted = np.flatnonzero(weights)
        order = counted[np.argsort(self.log_odds[counted])]
        self._sorted, self._levels = self.log_odds[order], np.cumsum(weights[order]) - weights[order] / 2

    def log_odds_quantile(self, q: Array) -> Array:
        """Return quantiles of log(R / (1 - R))."""
        return np.interp(q, self._levels, self._sorted)

    def nodes(self) -> tuple[Chances, np.ndarray]:
        """Return the draws and their weights."""
        return self.chances, self.weights


class CappedDistribution(ReliabilityDistribution):
    """A distribution of R whose lower bounds are capped, such as at the most that a test with no failures supports.

    `limit` takes a confidence level, and returns the highest log odds that the lower bound at that level may have.
    Upper quantiles, expectations and all other attributes are those of the original distribution.
    """

    def __init__(self, uncapped: ReliabilityDistribution, limit: Callable[[float], float]) -> None:
        self.uncapped, self.limit = uncapped, limit

    def log_odds_quantile(self, q: Array) -> Array:
        """Return quantiles of log(R / (1 - R))."""
        limits = [self.limit(1 - share) if 0 < share < 0.5 else np.inf for share in np.ravel(q).tolist()]
        return np.minimum(self.uncapped.log_odds_quantile(q), np.reshape(limits, np.shape(q)))[()]

    def highest_level(self, log_odds: float) -> float:
        """Return the highest confidence level at which the cap is at least `log_odds`, rounded down by bisection."""
        level, width = 0.0, 1.0
        for _ in range(16):
            width /= 2
            if self.limit(level + width) >= log_odds:
                level += width
        return level

    def _shortest_tail(self, ci_prob: float) -> float:
        return self.uncapped._shortest_tail(ci_prob)

    def nodes(self) -> tuple[Chances, np.ndarray]:
        """Return the original distribution's points and weights."""
        return self.uncapped.nodes()

    def __getattr__(self, name: str) -> Any:
        if name == "uncapped":  # not yet set, during unpickling
            raise AttributeError(name)
        return getattr(self.uncapped, name)


# The posterior of R on a grid.

_BINS_PER_WIDTH = 32  # bins in the kernel's bandwidth
_MOST_BINS = 2**15  # on each side of the centre
_SCORES = np.linspace(-2.5, 2.5, 7)
_LEVELS = (np.arange(2048) + 0.5) / 2048


class _Warp(NamedTuple):
    """An arcsinh transform that compresses log odds far from `origin`, as their posterior can be very skewed."""

    origin: Array
    bend: Array

    def __call__(self, log_odds: Array) -> Array:
        return np.arcsinh((log_odds - self.origin) / self.bend)

    @classmethod
    @np.errstate(all="ignore")
    def nearest_normal(cls, log_odds: np.ndarray, weights: np.ndarray) -> _Warp:
        """Choose the transform that makes the weighted points most nearly normal, so that one bandwidth suits all."""
        picked = log_odds[np.minimum(np.searchsorted(np.cumsum(weights), _LEVELS), weights.size - 1)]
        knots = np.quantile(picked, special.ndtr(_SCORES))
        gaps = np.diff(knots)
        if not gaps.min() > 0:
            return cls(0.0, 3.0)
        beyond = np.array([0.3, 1, 3])
        origins = np.concatenate([knots, knots[0] - gaps[0] * beyond, knots[-1] + gaps[-1] * beyond])
        bends = gaps.min() * 2.0 ** np.arange(7)
        unevenness = np.log(np.diff(cls(origins[:, None, None], bends[:, None])(knots))).std(axis=-1)
        i, j = np.unravel_index(np.nanargmin(unevenness - 0.02 * np.arange(bends.size)), unevenness.shape)
        return cls(origins[i], bends[j])


class GridDistribution(ReliabilityDistribution):
    """The distribution of R on a grid. Expectations are weighted sums, and the CDF is smoothed by a kernel.

    The kernel is of sixth order, and its bandwidth is about the grid's `spacing`, in standard deviations. That removes
    the CDF's steps, with a bias of the order of the spacing's sixth power.
    """

    def __init__(self, chances: Chances, weights: np.ndarray, spacing: float) -> None:
        self._chances, self._weights = chances, weights
        log_odds = chances.log_odds()
        self._warp = _Warp.nearest_normal(log_odds, weights)
        g = self._warp(log_odds)
        centre = weights @ g
        g -= centre
        width = max(spacing * 1.25 * float(weights @ np.abs(g)), 1e-12)
        step, margin = width / _BINS_PER_WIDTH, 8 * _BINS_PER_WIDTH
        position = np.clip(g / step, -_MOST_BINS, _MOST_BINS)
        first = np.floor(position.min())
        position -= first - margin
        index = position.astype(np.intp)
        size = 1 << int(index.max() + margin).bit_length()
        above = np.bincount(index, weights * (position - index), size)
        mass = np.bincount(index, weights, size) - above + np.roll(above, 1)
        self._spectrum = np.fft.rfft(mass)
        self._edges = centre + step * (first - margin + 0.5 + np.arange(size))
        self._cdf = self._smoothed(1.0)

    def _smoothed(self, width: float) -> np.ndarray:
        """Return the CDF at the bins' edges, smoothed by FFT with the bandwidth multiplied by `width`."""
        frequency = np.fft.rfftfreq(self._edges.size)
        half = (2 * np.pi * _BINS_PER_WIDTH * width * frequency) ** 2 / 2
        kernel = np.exp(-half) * (1 + half + half**2 / 2) / np.sinc(frequency)  # the sinc undoes the binning
        mass = np.fft.irfft(self._spectrum * kernel, self._edges.size)
        return np.maximum.accumulate(np.clip(np.cumsum(mass), 0, 1))

    def with_kernel(self, width: float) -> GridDistribution:
        """Return a copy with the bandwidth multiplied by `width`, to measure the effect of the smoothing."""
        other = copy.copy(self)
        other._cdf = self._smoothed(width)
        return other

    def nodes(self) -> tuple[Chances, np.ndarray]:
        """Return the grid's points and weights."""
        return self._chances, self._weights

    def log_odds_quantile(self, q: Array) -> Array:
        """Return quantiles of log(R / (1 - R))."""
        return self._warp.origin + self._warp.bend * np.sinh(np.interp(q, self._cdf, self._edges))

    def cdf(self, r: Array) -> Array:
        """Return P(R <= r)."""
        return np.interp(self._warp(special.logit(np.clip(r, 0, 1))), self._edges, self._cdf)

    @np.errstate(all="ignore")
    def pdf(self, r: Array) -> Array:
        """Return the density of R."""
        log_odds = special.logit(r)
        density = np.interp(self._warp(log_odds), self._edges, np.gradient(self._cdf, self._edges), left=0, right=0)
        return np.nan_to_num(
            density / np.hypot(self._warp.bend, log_odds - self._warp.origin) / (r * np.subtract(1, r))
        )


# Bayes estimates that are a function of one posterior expectation.


class Expectation(NamedTuple):
    """The function of R whose posterior mean gives the Bayes estimate under squared, LINEX or entropy loss.

    `c` is the loss's asymmetry. If R is `near_one`, the function is written in the failure probability, for precision.
    The function has the same sign at every R.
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
