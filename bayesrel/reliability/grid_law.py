"""The distribution of R from weighted grid points."""

from __future__ import annotations

import numpy as np
from scipy import special

from bayesrel.numerics import Array
from bayesrel.reliability.interference import Chances
from bayesrel.reliability.laws import Law

_BINS_PER_WIDTH = 16
_MOST_BINS = 2**15
_BEND = 3.0


def _warp(log_odds: Array) -> Array:
    """Compress large log odds, whose posterior is skewed."""
    return np.arcsinh(log_odds / _BEND)


class GridLaw(Law):
    """Expectations are the grid's own sums. The CDF is their staircase, smoothed by a sixth-order kernel.

    The kernel is about as wide as the grid's `spacing`, in standard deviations. That removes the
    steps, and biases the CDF only in the sixth power of the spacing.
    """

    def __init__(self, chances: Chances, weights: np.ndarray, spacing: float) -> None:
        self._chances, self._weights = chances, weights
        g = _warp(chances.log_odds())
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
        frequency = np.fft.rfftfreq(size)
        half = (2 * np.pi * _BINS_PER_WIDTH * frequency) ** 2 / 2
        kernel = np.exp(-half) * (1 + half + half**2 / 2) / np.sinc(frequency)  # the sinc undoes the binning
        mass = np.fft.irfft(np.fft.rfft(mass) * kernel, size)
        self._edges = centre + step * (first - margin + 0.5 + np.arange(size))
        self._cdf = np.maximum.accumulate(np.clip(np.cumsum(mass), 0, 1))

    def nodes(self) -> tuple[Chances, np.ndarray]:
        """Return the grid's points and weights."""
        return self._chances, self._weights

    def log_odds_quantile(self, q: Array) -> Array:
        """Return quantiles of log(R / (1 - R))."""
        return _BEND * np.sinh(np.interp(q, self._cdf, self._edges))

    def cdf(self, r: Array) -> Array:
        """Return P(R <= r)."""
        return np.interp(_warp(special.logit(np.clip(r, 0, 1))), self._edges, self._cdf)

    @np.errstate(all="ignore")
    def pdf(self, r: Array) -> Array:
        """Return the density of R."""
        log_odds = special.logit(r)
        density = np.interp(_warp(log_odds), self._edges, np.gradient(self._cdf, self._edges), left=0, right=0)
        return np.nan_to_num(density / np.hypot(_BEND, log_odds) / (r * np.subtract(1, r)))
