"""Default priors for a family about which nothing is known but its formula."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayesrel.families.base import Family
from bayesrel.families.likelihood import log_likelihood
from bayesrel.numerics import Array
from bayesrel.numerics.newton import Peak, maximise
from bayesrel.rows.probability_plot import Guess, ProbabilityPlot

_SLACK = 2.5  # the width of a prior on a parameter that the data leave open
_WIDENING = 10.0  # and of one that they determine, in standard errors
_PLOTTED = 40  # points of the probability plot that a search reads


@dataclass(frozen=True)
class RoughFit:
    """A search for the free parameters, as ``origin + stretch * w``: their logarithms, unless they may be negative."""

    family: Family
    plot: ProbabilityPlot
    known: Mapping[str, float]
    names: list[str]
    origin: np.ndarray
    stretch: np.ndarray

    def _parameters(self, w: np.ndarray) -> dict[str, Array]:
        v = np.moveaxis(self.origin + self.stretch * w, -1, 0)
        free = {n: entry if n in self.family.real else np.exp(entry) for n, entry in zip(self.names, v, strict=True)}
        return free | dict(self.known)

    def _height(self, w: np.ndarray, _: object = None) -> np.ndarray:
        """The log-likelihood, with a pull toward the origin that fades where the data insist on going far."""
        height = log_likelihood(self.family, self.plot.rows, self._parameters(w))
        return np.nan_to_num(height, nan=-np.inf, posinf=-np.inf, neginf=-np.inf) - _pull(w).sum(axis=-1)

    def _residuals(self, w: np.ndarray) -> np.ndarray:
        """Distances from the probability plot, which are nearly linear even where the likelihood underflows."""
        shown = slice(None, None, 1 + self.plot.x.size // _PLOTTED)
        t = self.family.log_cumulative_hazard(self.plot.x[shown], self._parameters(w[..., None, :]))
        gaps = np.arcsinh(np.nan_to_num(t - self.plot.t[shown], nan=1e4, posinf=1e4, neginf=-1e4) / 10) * 10
        return np.concatenate([gaps, 0.1 * np.arcsinh(w / _SLACK)], axis=-1)

    def _peak(self) -> Peak:
        from scipy import optimize

        starts = np.random.default_rng(0).normal(size=(512, len(self.names))) * np.geomspace(0.1, 12, 512)[:, None]
        nearest = np.argsort((self._residuals(starts) ** 2).sum(axis=-1))[:3]
        on_plot = [optimize.leastsq(self._residuals, w, maxfev=400, full_output=True)[0] for w in starts[nearest]]
        peak = maximise(self._height, np.array([*on_plot, starts[self._height(starts).argmax()]]), 60, 1e-7)
        return peak.take(peak.value.argmax(keepdims=True))

    def _is_determined(self, peak: Peak, axis: int, covariance: np.ndarray) -> bool:
        """Tell whether the likelihood falls away on both sides of a parameter, however the others follow it."""
        points = peak.point + np.outer([-3, 3], covariance[axis]) / np.sqrt(covariance[axis, axis])

        def along(rest: np.ndarray, index: np.ndarray) -> np.ndarray:
            held = np.broadcast_to(points[index, axis, None], (*rest.shape[:-1], 1))
            return self._height(np.concatenate([rest[..., :axis], held, rest[..., axis:]], axis=-1))

        rest = np.delete(points, axis, axis=1)
        heights = maximise(along, rest, 25, 1e-2).value if rest.size else self._height(points)
        return bool((peak.value - heights - _pull(points[:, axis]) + _pull(peak.point[:, axis])).min() > 1)

    @np.errstate(all="ignore")
    def guesses(self) -> dict[str, Guess]:
        """Centre each prior on the fit. Where the data determine a parameter, make it flat over all that they allow."""
        peak = self._peak()
        covariance = (peak.axes[0] / np.maximum(np.abs(peak.curvature[0]), 1e-5)) @ peak.axes[0].T
        errors = np.sqrt(np.diag(covariance))
        widths = np.full(errors.size, _SLACK)
        for axis in np.flatnonzero(_WIDENING * errors > _SLACK).tolist():
            if self._is_determined(peak, axis, covariance):
                widths[axis] = _WIDENING * errors[axis]
        centres = self.origin + self.stretch * peak.point[0]
        return dict(zip(self.names, map(Guess, centres, self.stretch * widths), strict=True))


def _pull(w: np.ndarray) -> np.ndarray:
    return np.log1p((w / _SLACK) ** 2) / 2
