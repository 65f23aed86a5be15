"""Randomly shifted lattice rules, for quasi-Monte Carlo importance sampling.

A lattice rule converges quickly for a smooth periodic integrand. Importance weights under a heavy-tailed proposal fall
to 0 at each face of the unit cube, and so are periodic.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

_BITS = 15  # one lattice has 2 to this power of points
_VECTOR = (1, 11539, 9049, 5253, 8279, 3189, 8253, 5825, 16055, 7899, 6335, 10687, 14879, 2777, 5637, 14429)
"""The generating vector, from benchmarks/lattice.py. It suits each power of 2 from 256 points up."""
_MARGIN = 1e-12  # keeps a point off the faces of the cube


class LatticePoints(NamedTuple):
    """Points as (axis, point): `uniform` in the unit cube, and as `scores` of Student's t with 4 degrees of freedom.

    `log_density` is that of each score, up to a constant.
    """

    uniform: np.ndarray
    scores: np.ndarray
    log_density: np.ndarray

    @classmethod
    def of(cls, uniform: np.ndarray) -> LatticePoints:
        """Transform uniform points by the closed form of this t distribution's quantiles (Shaw, 2006)."""
        root = np.sqrt(4 * uniform * (1 - uniform))
        ratio = np.maximum(np.cos(np.arccos(root) / 3) / root, 1)
        return cls(uniform, 2 * np.sign(uniform - 0.5) * np.sqrt(ratio - 1), -2.5 * np.log(ratio))


def _radical_inverse(index: np.ndarray) -> np.ndarray:
    """Reverse the lowest bits of each index, behind the binary point."""
    return np.sum([((index >> bit) & 1) / 2 ** (bit + 1) for bit in range(_BITS)], axis=0)


class Lattice:
    """One sequence of points. Each run of 2^k points that starts at a multiple of 2^k is a shifted lattice by itself.

    After the first whole lattice come copies of it, each with its own random shift. Any axes beyond those of the
    generating vector have independent random numbers.
    """

    def __init__(self, dimensions: int, seed: int) -> None:
        self._dimensions, self._seed = dimensions, seed
        self._points = LatticePoints(*np.zeros((3, dimensions, 0)))

    def _on_axis(self, axis: int, fractions: np.ndarray) -> np.ndarray:
        rng = np.random.default_rng([self._seed, axis])
        if axis >= len(_VECTOR):
            return rng.random(fractions.size)
        copy = np.arange(fractions.size) >> _BITS
        shifts = rng.random(copy[-1] + 1)
        return (fractions * _VECTOR[axis] + shifts[copy]) % 1

    def first(self, count: int, axes: slice) -> LatticePoints:
        """Return some axes of the first points, whose `count` must be a power of 2."""
        if count > self._points.uniform.shape[1]:
            fractions = np.resize(_radical_inverse(np.arange(min(count, 2**_BITS))), count)
            uniform = np.array([self._on_axis(axis, fractions) for axis in range(self._dimensions)])
            self._points = LatticePoints.of(np.clip(uniform, _MARGIN, 1 - _MARGIN))
        return LatticePoints(*(each[axes, :count] for each in self._points))
