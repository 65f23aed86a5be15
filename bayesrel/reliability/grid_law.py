"""The posterior distribution of R, from its values at the weighted points of a grid."""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrel.numerics import Array
from bayesrel.reliability.chances import Chances
from bayesrel.reliability.laws import Law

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


class GridLaw(Law):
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

    def with_kernel(self, width: float) -> GridLaw:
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
