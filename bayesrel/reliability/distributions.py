"""Distributions of R or of another quantity, such as its posterior, with their quantiles and expectations.

They work in linked values, which for R are its log odds, to stay precise near the ends of its range.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesrel.numerics import Array, ops
from bayesrel.reliability.chances import Amount
from bayesrel.reliability.links import LOGIT, Link

_SLIVER = 1e-4  # the probability of the interval that locates the mode
_MOST_IN_TAIL = 0.05  # the most of an expectation that a far tail may add, if the function is unbounded there
_MOST_IN_BOUNDED_TAIL = 0.5  # the same if it is bounded, so that the expectation is at least finite
FOR_POSITIVE = "entropy loss and precautionary loss are for a positive quantity"
_SMALLER_ASYMMETRY = "use a smaller asymmetry, or another loss"


@np.errstate(all="ignore")
def entropy_estimate(log_values: np.ndarray, log_weights: np.ndarray, c: float) -> Amount:
    """Return E[x^-c]^(-1/c), from weighted logarithms of x along the last axis."""
    powers = -c * log_values
    log_mean = ops.log_sum_exp(log_weights + powers)
    is_near_one = (abs(log_mean) < 0.1) & (log_values <= 0).all(axis=-1)
    if is_near_one.any():  # so compute the mean's difference from 1 directly
        excess = ops.log_sum_exp(log_weights + np.maximum(powers, 0) + ops.log1mexp(-np.abs(powers)))
        log_mean = np.where(is_near_one, np.log1p(np.sign(c) * np.exp(excess)), log_mean)[()]
    return Amount(np.exp(-log_mean / c), -np.expm1(-log_mean / c))


@np.errstate(all="ignore")
def _linex_estimate(x: np.ndarray, weights: np.ndarray, c: float) -> Array:
    """Return -log E[exp(-c x)] / c, from weighted values along the last axis."""
    log_mean = np.log1p(np.vecdot(weights, np.expm1(-c * x)))
    is_large = abs(c) * np.abs(x).max(axis=-1) >= 5
    if is_large.any():
        log_mean = np.where(is_large, ops.log_sum_exp(np.log(weights) - c * x), log_mean)[()]
    return -log_mean / c


def _in_order(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sort values along the last axis, with their weights."""
    order = np.argsort(values)
    return np.take_along_axis(values, order, -1), np.take_along_axis(weights, order, -1)


class QuantityDistribution:
    """A distribution of R, or of a quantity with another `link`.

    A subclass gives quantiles of the linked value, and weighted points for expectations. Those points do not resolve
    the tails beyond the probability `far_tail`.

    Some subclasses can be a stack of distributions, one for each of many data sets. That is then the last axis of their
    quantiles and estimates, and the leading axis of their nodes. An estimate that does not exist is NaN, unless none
    exists, which is an error as it is for a single distribution.
    """

    link: Link = LOGIT
    far_tail = 1e-3

    def linked_quantile(self, q: Array) -> Array:
        """Return quantiles of the linked value, which for R is log(R / (1 - R))."""
        raise NotImplementedError

    def nodes(self) -> tuple[Amount, np.ndarray]:
        """Return values of the quantity, and weights for them that sum to 1."""
        raise NotImplementedError

    def sorted_nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the nodes' linked values in ascending order, and their weights."""
        points, weights = self.nodes()
        return _in_order(self.link.forward(points), weights)

    def unstacked(self) -> list[QuantityDistribution]:
        """Return each distribution of a stack, or an empty list if this is a single one."""
        return []

    @property
    def uncapped(self) -> QuantityDistribution:
        """The distribution without any cap on its lower bounds."""
        return self

    @property
    def near_one(self) -> bool:
        """Whether the quantity is a probability with a median above 1/2, so that 1 minus it holds its digits."""
        return self.link.is_probability and bool(self.linked_quantile(0.5) > 0)

    def ppf(self, q: Array) -> Array:
        """Return quantiles."""
        return self.link.inverse(self.linked_quantile(q)).value

    def median(self) -> Array:
        """Return the median."""
        return self.ppf(0.5)

    def mode(self) -> float:
        """Return the mode, as the middle of the shortest interval of very small probability."""
        return float(self.ppf(self._shortest_tail(_SLIVER) + _SLIVER / 2))

    def means(self) -> Amount:
        """Return the means of the quantity and of 1 minus it."""
        points, weights = self.nodes()
        return Amount(*(np.vecdot(weights, part) for part in points))

    def mean(self) -> Array:
        """Return the mean."""
        return self.means().value

    @np.errstate(all="ignore")
    def var(self) -> float:
        """Return the variance."""
        points, weights = self.nodes()
        x = min(points, key=lambda part: weights @ part) if self.link.is_probability else points.value
        return float(weights @ (x - weights @ x) ** 2)

    @np.errstate(all="ignore")
    def rests_on_a_tail(self, log_term: Callable[[Array], Array]) -> Array:
        """Tell whether the mean of a positive function comes largely from a tail that the nodes do not resolve.

        `log_term` is the function's logarithm, and takes linked values.
        """
        if not self.far_tail:
            return False
        linked, weights = self.sorted_nodes()
        shares = special.softmax(np.log(weights) + log_term(linked), axis=-1)
        below = np.cumsum(weights, axis=-1) - weights / 2
        above = np.cumsum(weights[..., ::-1], axis=-1)[..., ::-1] - weights / 2
        found: Array = False
        for is_far, end in ((below < self.far_tail, -np.inf), (above < self.far_tail, np.inf)):
            most = _MOST_IN_TAIL if np.any(log_term(np.float64(end)) == np.inf) else _MOST_IN_BOUNDED_TAIL
            found = found | (np.sum(shares - weights, axis=-1, where=is_far) > most)
        return found

    @property
    def mean_may_be_infinite(self) -> Array:
        """Whether the quantity is unbounded, and its mean comes largely from a far tail."""
        if self.link.name == "logit":
            return False
        median = np.expand_dims(self.median(), -1)
        return self.rests_on_a_tail(lambda linked: np.log(np.abs(self.link.inverse(linked).value - median)))

    def linex(self, c: float) -> Amount:
        """Return the estimate under LINEX loss, -log E[exp(-c x)] / c."""
        points, weights = self.nodes()
        found = Amount(_linex_estimate(points.value, weights, c), _linex_estimate(points.rest, weights, -c))
        return found.unless(
            self.rests_on_a_tail(lambda linked: -c * self.link.inverse(linked).value),
            f"E[exp({-c:g} x)] rests on the posterior's far tail, and may be infinite; {_SMALLER_ASYMMETRY}",
        )

    @np.errstate(all="ignore")
    def entropy(self, c: float) -> Amount:
        """Return the estimate under general entropy loss, E[x^-c]^(-1/c). Precautionary loss has c = -2."""
        linked, weights = self.sorted_nodes()
        found = entropy_estimate(self.link.log_value(linked), np.log(weights), c)
        if self.link.low < 0:
            found = found.unless(self.link.inverse(linked[..., 0]).value <= 0, FOR_POSITIVE)
        return found.unless(
            self.rests_on_a_tail(lambda linked: -c * self.link.log_value(linked)),
            f"E[x^{-c:g}] rests on the posterior's far tail, and may be infinite; {_SMALLER_ASYMMETRY}",
        )

    def _widths(self, tails: np.ndarray, ci_prob: float) -> np.ndarray:
        """Return the widths of intervals of probability `ci_prob`, for each lower tail probability in `tails`."""
        ends = self.link.inverse(self.linked_quantile(np.minimum([tails, tails + ci_prob], 1)))
        return np.ptp(ends[self.near_one], axis=0)

    def _shortest_tail(self, ci_prob: float) -> float:
        """Return the probability below the highest-density interval, by a grid search that is refined six times."""
        low, high = 0.0, 1 - ci_prob
        for _ in range(6):
            tails = np.linspace(low, high, 65)
            best = int(self._widths(tails, ci_prob).argmin())
            low, high = tails[max(best - 1, 0)], tails[min(best + 1, 64)]
        return float(tails[best])

    def linked_interval(self, ci_prob: float, ci_kind: str) -> tuple[Array, Array]:
        """Return the linked values at the ends of the equal-tailed (``eti``) or the shortest (``hdi``) interval."""
        if ci_kind == "hdi" and (members := self.unstacked()):
            lower, upper = np.transpose([each.linked_interval(ci_prob, ci_kind) for each in members])
            return lower, upper
        tail = self._shortest_tail(ci_prob) if ci_kind == "hdi" else (1 - ci_prob) / 2
        return self.linked_quantile(tail), self.linked_quantile(min(tail + ci_prob, 1))

    def interval(self, ci_prob: float = 0.95, ci_kind: str = "eti") -> tuple[Array, Array]:
        """Return the equal-tailed (``eti``) or the highest-density (``hdi``) interval."""
        low, high = self.linked_interval(ci_prob, ci_kind)
        return self.link.inverse(low).value, self.link.inverse(high).value


class Draws(QuantityDistribution):
    """The distribution of equally weighted draws."""

    def __init__(self, draws: Amount, link: Link = LOGIT) -> None:
        self.draws, self.link = Amount(*map(np.ravel, draws)), link
        self._sorted = np.sort(link.forward(self.draws))

    def linked_quantile(self, q: Array) -> Array:
        """Return quantiles of the linked value."""
        return np.interp(q, np.linspace(0, 1, self._sorted.size), self._sorted)

    def _shortest_tail(self, ci_prob: float) -> float:
        tails = np.linspace(0, 1, self._sorted.size)
        tails = tails[tails <= 1 - ci_prob]
        return float(tails[self._widths(tails, ci_prob).argmin()])

    def nodes(self) -> tuple[Amount, np.ndarray]:
        """Return the draws and their weights."""
        return self.draws, np.full(self._sorted.size, 1 / self._sorted.size)


class WeightedDraws(QuantityDistribution):
    """The distribution of draws along the last axis, with `weights` that sum to 1. It can be a stack.

    Quantiles interpolate between the weights' midpoints.
    """

    def __init__(self, draws: Amount, weights: np.ndarray, link: Link = LOGIT) -> None:
        self.draws, self.weights, self.link, self.linked = draws, weights, link, link.forward(draws)
        self._sorted, self._sorted_weights = _in_order(self.linked, weights)
        self._levels = np.cumsum(self._sorted_weights, axis=-1) - self._sorted_weights / 2

    def linked_quantile(self, q: Array) -> Array:
        """Return quantiles of the linked value."""
        if self.weights.ndim == 1:
            return self._interpolated(q, ...)
        return np.stack([self._interpolated(q, i) for i in range(len(self.weights))], axis=-1)

    def _interpolated(self, q: Array, index: Array) -> Array:
        is_counted = self._sorted_weights[index] != 0
        return np.interp(q, self._levels[index][is_counted], self._sorted[index][is_counted])

    def nodes(self) -> tuple[Amount, np.ndarray]:
        """Return the draws and their weights."""
        return self.draws, self.weights

    def sorted_nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the linked values in ascending order, and their weights."""
        return self._sorted, self._sorted_weights

    def take(self, index: Array) -> WeightedDraws:
        """Select from a stack."""
        return type(self)(self.draws.take(index), self.weights[index], self.link)

    def unstacked(self) -> list[QuantityDistribution]:
        """Return each distribution of a stack, or an empty list if this is a single one."""
        return [self.take(i) for i in range(len(self.weights))] if self.weights.ndim > 1 else []


_SMOOTHED_FROM = 512  # the number of draws for which the next two hold. Both shrink with more
_BANDWIDTH, _USUAL_SHIFT = 1.3, 0.2  # in normal scores
_OFFSETS = np.linspace(-1, 1, 19)[1:-1]  # in bandwidths
_ROOT_OF_KERNEL = np.sqrt(1 - _OFFSETS**2)  # Epanechnikov's
_SMOOTHER = np.linalg.pinv(_ROOT_OF_KERNEL[:, None] * np.vander(_OFFSETS, 3))[-1] * _ROOT_OF_KERNEL
"""The weights that give a local quadratic fit's value at the centre."""


class SmoothedDraws(WeightedDraws):
    """A few quasi-random draws. They integrate a smooth function far better than a step, so quantiles are smoothed."""

    @np.errstate(all="ignore")
    def linked_quantile(self, q: Array) -> Array:
        """Return quantiles of the linked value, each from a local quadratic fit against the normal score.

        A fit that lies further from the raw quantile than its noise would explain, as beside a jump, is not used.
        """
        fewness = _SMOOTHED_FROM / max(self.weights.shape[-1], _SMOOTHED_FROM)
        usual_shift, bandwidth = _USUAL_SHIFT * fewness**0.7, _BANDWIDTH * fewness**0.2
        offsets = np.array([-usual_shift, 0, usual_shift, *(bandwidth * _OFFSETS)])
        found = super().linked_quantile(special.ndtr(np.add.outer(offsets, special.ndtri(np.clip(q, 0, 1)))))
        (below, raw, above), around = found[:3], found[3:]
        shift = np.tensordot(_SMOOTHER, around - raw, axes=1)
        gaps = np.array([above - raw, raw - below])
        in_usual_shifts = np.abs(shift) / np.minimum(gaps.mean(axis=0), 3 * gaps.min(axis=0))  # one may span a jump
        return raw + shift * np.fmin(np.fmax(2 - in_usual_shifts, 0), 1)


class CappedDistribution(QuantityDistribution):
    """A distribution of R whose lower bounds are capped, such as at the most that a test with no failures supports.

    `limit` takes a confidence level, and returns the highest log odds that the lower bound at that level may have.
    Upper quantiles, expectations and all other attributes are those of the original distribution.
    """

    def __init__(self, uncapped: QuantityDistribution, limit: Callable[[float], float]) -> None:
        self._original, self.limit = uncapped, limit

    @property
    def uncapped(self) -> QuantityDistribution:
        """The original distribution."""
        return self._original

    def linked_quantile(self, q: Array) -> Array:
        """Return quantiles of log(R / (1 - R))."""
        limits = [self.limit(1 - share) if 0 < share < 0.5 else np.inf for share in np.ravel(q).tolist()]
        return np.minimum(self.uncapped.linked_quantile(q), np.reshape(limits, np.shape(q)))[()]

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

    def nodes(self) -> tuple[Amount, np.ndarray]:
        """Return the original distribution's points and weights."""
        return self.uncapped.nodes()

    def __getattr__(self, name: str) -> Any:
        if name in ("uncapped", "_original"):  # not yet set, during unpickling
            raise AttributeError(name)
        return getattr(self.uncapped, name)


# A posterior on a grid.

_BINS_PER_WIDTH = 32  # bins in the kernel's bandwidth
_MOST_BINS = 2**15  # on each side of the centre
_SCORES = np.linspace(-2.5, 2.5, 7)
_LEVELS = (np.arange(2048) + 0.5) / 2048


class _Warp(NamedTuple):
    """An arcsinh transform that compresses linked values far from `origin`, as their posterior can be very skewed."""

    origin: Array
    bend: Array

    def __call__(self, linked: Array) -> Array:
        return np.arcsinh((linked - self.origin) / self.bend)

    @classmethod
    @np.errstate(all="ignore")
    def nearest_normal(cls, linked: np.ndarray, weights: np.ndarray) -> _Warp:
        """Choose the transform that makes the weighted points most nearly normal, so that one bandwidth suits all."""
        picked = linked[np.minimum(np.searchsorted(np.cumsum(weights), _LEVELS), weights.size - 1)]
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


class GridDistribution(QuantityDistribution):
    """A distribution on a grid. Expectations are weighted sums, and the CDF is smoothed by a kernel.

    The kernel is of sixth order, and its bandwidth is about the grid's `spacing`, in standard deviations. That removes
    the CDF's steps, with a bias of the order of the spacing's sixth power.
    """

    far_tail = 1e-6

    def __init__(self, points: Amount, weights: np.ndarray, spacing: float, link: Link = LOGIT) -> None:
        self._points, self._weights, self.link = points, weights, link
        linked = link.forward(points)
        self._warp = _Warp.nearest_normal(linked, weights)
        g = self._warp(linked)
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

    def nodes(self) -> tuple[Amount, np.ndarray]:
        """Return the grid's points and weights."""
        return self._points, self._weights

    def linked_quantile(self, q: Array) -> Array:
        """Return quantiles of the linked value."""
        return self._warp.origin + self._warp.bend * np.sinh(np.interp(q, self._cdf, self._edges))

    def cdf(self, x: Array) -> Array:
        """Return the CDF."""
        return np.interp(self._warp(self.link.forward(Amount.of(np.asarray(x, float)))), self._edges, self._cdf)

    @np.errstate(all="ignore")
    def pdf(self, x: Array) -> Array:
        """Return the density."""
        amount = Amount.of(np.asarray(x, float))
        linked = self.link.forward(amount)
        density = np.interp(self._warp(linked), self._edges, np.gradient(self._cdf, self._edges), left=0, right=0)
        density = density / np.hypot(self._warp.bend, linked - self._warp.origin) / self.link.slope(amount)
        return np.maximum(np.nan_to_num(density, posinf=0), 0)
