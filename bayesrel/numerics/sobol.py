"""Scrambled Sobol sequences, for quasi-Monte Carlo importance sampling."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

_BITS = 30


class SobolPoints(NamedTuple):
    """Points as (axis, point): `uniform` in the unit cube, and as `scores` of Student's t with 4 degrees of freedom.

    `log_density` is that of each score, up to a constant.
    """

    uniform: np.ndarray
    scores: np.ndarray
    log_density: np.ndarray

    @classmethod
    def of(cls, uniform: np.ndarray) -> SobolPoints:
        """Transform uniform points by the closed form of this t distribution's quantiles (Shaw, 2006)."""
        root = np.sqrt(4 * uniform * (1 - uniform))
        ratio = np.maximum(np.cos(np.arccos(root) / 3) / root, 1)
        return cls(uniform, 2 * np.sign(uniform - 0.5) * np.sqrt(ratio - 1), -2.5 * np.log(ratio))


class Sobol:
    """One scrambled sequence. Each run of 2^k points that starts at a multiple of 2^k is evenly spread by itself."""

    def __init__(self, dimensions: int, seed: int) -> None:
        from scipy.stats import qmc

        self._engine = qmc.Sobol(dimensions, bits=_BITS, rng=seed)
        self._points = SobolPoints(*np.zeros((3, dimensions, 0)))

    def first(self, count: int, axes: slice) -> SobolPoints:
        """Return some axes of the first points, whose `count` must be a power of 2."""
        if count > self._points.uniform.shape[1]:
            on_a_grid = self._engine.reset().random(count).T
            self._points = SobolPoints.of(np.ascontiguousarray(on_a_grid) + 2.0 ** -(_BITS + 1))  # never 0
        return SobolPoints(*(each[axes, :count] for each in self._points))
