"""Newton's method for many small maximisation problems at once, with derivatives by finite differences."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np

type Objective = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Takes points (k, problems, dimensions) and the problems' indices; returns values (k, problems)."""

FLAT = 1e-4
"""An eigenvalue below this marks a direction along which the function has no maximum."""

_STEP = 1e-3  # of a finite difference, as a share of the peak's width
_LONGEST_MOVE = 3.0  # the longest Newton step along any one axis
_TOO_NOISY = 1e3  # the rounding error in the objective from which a zero gradient does not show convergence
_TOO_CURVED = 1e20  # an eigenvalue so large that rounding hides all the others
_STRANDED = -1e4  # a start whose objective is this far below the origin's is replaced by the origin
_HOPELESS = 500  # a start whose log density is this far below the best start's is skipped
_FRACTIONS = np.array([0.5, 0.15, 0.03, 3e-3, 1e-4, 1e-6])  # of a step, for the line search


@dataclass(frozen=True)
class Peak:
    """The result of each problem's search. `curvature` and `axes` are the eigensystem of minus the Hessian."""

    point: np.ndarray
    value: np.ndarray
    curvature: np.ndarray
    axes: np.ndarray
    converged: np.ndarray

    @property
    def flat(self) -> np.ndarray:
        """Whether each eigenvalue is too small for a maximum along its axis."""
        return self.curvature < FLAT

    @property
    def root(self) -> np.ndarray:
        """A square root of the covariance of the normal approximation, with no variance along flat axes."""
        return self.axes * np.where(self.flat, 0, np.maximum(self.curvature, FLAT) ** -0.5)[:, None, :]

    def take(self, index: np.ndarray) -> Peak:
        """Select problems."""
        return Peak(*(column[index] for column in vars(self).values()))

    @property
    def interior(self) -> np.ndarray:
        """Whether the search converged to a strict local maximum."""
        return self.converged & ~self.flat.any(axis=-1)

    def replaced(self, where: np.ndarray, other: Peak) -> Peak:
        """Return a copy with the `other` search's results for the problems `where`."""
        both = Peak(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))
        return both.take(np.arange(self.value.size) + self.value.size * where)

    def or_higher(self, other: Peak) -> Peak:
        """Return, for each problem, the `other` search's result if that is clearly higher, and otherwise this one's."""
        return self.replaced(other.value > self.value + 1e-6, other)

    def cholesky(self) -> np.ndarray:
        """Return the Cholesky factor of each problem's inverse curvature, with the sd along any axis capped at 4."""
        root = self.axes * np.maximum(np.abs(self.curvature), 1 / 16)[:, None, :] ** -0.5
        triangle = np.linalg.qr(root.mT, mode="r").mT
        return triangle * np.sign(np.diagonal(triangle, axis1=1, axis2=2))[:, None, :]


@cache
def stencil(size: int) -> np.ndarray:
    """Return the offsets that `differences` needs: the centre, each axis both ways, each diagonal both ways."""
    eye = np.eye(size)
    pairs = np.array([eye[i] + eye[j] for i, j in combinations(range(size), 2)]).reshape(-1, size)
    return np.concatenate([np.zeros((1, size)), eye, -eye, pairs, -pairs])


def differences(values: np.ndarray, size: int, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Return gradient (..., size) and Hessian (..., size, size) from values on ``step * stencil(size)``."""
    values = np.moveaxis(values[1:] - values[0], 0, -1)
    up, down = values[..., :size], values[..., size : 2 * size]
    both, pairs = up + down, np.split(values[..., 2 * size :], 2, axis=-1)
    hessian = both[..., None] * np.eye(size)
    i, j = np.triu_indices(size, 1)
    hessian[..., i, j] = hessian[..., j, i] = (pairs[0] + pairs[1] - both[..., i] - both[..., j]) / 2
    return (up - down) / (2 * step), hessian / step**2


@np.errstate(all="ignore")
def maximise(objective: Objective, start: np.ndarray, iterations: int = 150, tolerance: float = 1e-9) -> Peak:
    """Maximise from each row of `start` by damped Newton steps.

    Finite differences are taken along the eigenvectors of the last Hessian, and scaled by its eigenvalues. Their step
    is then a small part of the peak's width, however narrow that is.
    """
    point = np.array(start, dtype=float)
    count, size = point.shape
    value = np.full(count, -np.inf)
    curvature, axes = np.full((count, size), 100.0), np.tile(np.eye(size), (count, 1, 1))
    converged, active = np.zeros(count, bool), np.arange(count)
    for iteration in range(iterations):
        # Finite differences along the axes of the last Hessian.
        width = np.maximum(np.abs(curvature[active]), 1e-2) ** -0.5
        basis, inverse = axes[active] * width[:, None, :], axes[active] / width[:, None, :]
        values = objective(point[active] + _STEP * np.moveaxis(basis @ stencil(size).T, -1, 0), active)
        value[active] = values[0]
        gradient, hessian = differences(values, size, _STEP)

        # A problem whose stencil left the domain waits for the next iteration, with a smaller one.
        usable = np.isfinite(hessian).all(axis=(1, 2))
        at_boundary = active[~usable & np.isfinite(values[0]) & (width.min(axis=1) > 1e-10)]
        curvature[at_boundary] = np.maximum(np.abs(curvature[at_boundary]), 1) * 1e4
        active, gradient, hessian, inverse = active[usable], gradient[usable], hessian[usable], inverse[usable]

        # A Newton step on the absolute eigenvalues, so that it goes uphill, and of limited length.
        information = np.nan_to_num(-inverse @ hessian @ inverse.mT, posinf=1e300, neginf=-1e300)
        curvature[active], axes[active] = np.linalg.eigh(information)
        slope = (axes[active].mT @ inverse @ gradient[..., None])[..., 0]
        move = slope / np.maximum(np.abs(curvature[active]), np.maximum(np.abs(slope) / _LONGEST_MOVE, 1e-7))
        gain = (slope * move).sum(axis=1)
        move = (axes[active] @ move[..., None])[..., 0]
        moved = _line_search(objective, point, value, active, move)

        # Stop where the predicted gain is negligible, or no step improves.
        noise = 1e-13 * np.abs(value[active])
        done = ((gain < tolerance + noise) & (iteration > 0)) | (~moved & (iteration > 1))
        resolved = (noise < _TOO_NOISY) & (curvature[active, -1] < _TOO_CURVED)
        converged[active[done]] = ((gain < 1e-4 + noise) & resolved)[done]
        active = np.concatenate([active[~done], at_boundary])
        if not active.size:
            break
    return Peak(point, value, curvature, axes, converged)


@np.errstate(all="ignore")
def usable_starts(objective: Objective, start: np.ndarray) -> np.ndarray:
    """Replace a start by the origin wherever its objective is far lower than the origin's."""
    at_start, at_origin = objective(np.array([start, np.zeros(start.shape)]), np.arange(len(start)))
    return np.where((np.nan_to_num(at_start, nan=-np.inf) < at_origin + _STRANDED)[:, None], 0.0, start)


def highest_peaks(objective: Objective, starts: Sequence[np.ndarray]) -> tuple[Peak, np.ndarray]:
    """Maximise each problem's log density from several starts, skipping those that are far below its best.

    `starts` has one array (start, dimension) for each problem. Return the outcome of each search, and the problem that
    it belongs to. They are in the problems' order, with each one's highest first.
    """
    problem = np.repeat(np.arange(len(starts)), list(map(len, starts)))
    points = usable_starts(lambda at, index: objective(at, problem[index]), np.concatenate(starts))
    log_densities, highest = objective(points[None], problem)[0], np.full(len(starts), -np.inf)
    np.maximum.at(highest, problem, log_densities)
    plausible = log_densities >= highest[problem] - _HOPELESS
    owner = problem[plausible]
    peaks = maximise(lambda at, index: objective(at, owner[index]), points[plausible], tolerance=1e-5)
    order = np.lexsort((-peaks.value, owner))
    return peaks.take(order), owner[order]


def share_of_other_peaks(peaks: Peak, owner: np.ndarray) -> np.ndarray:
    """Return the mass of each posterior's other modes relative to its highest, by Laplace's approximation.

    The arguments are as `highest_peaks` returns them. A firm prior far from the data can make a second mode.
    """
    highest = np.searchsorted(owner, owner)
    if (highest == np.arange(owner.size)).all():
        return np.zeros(owner.size)
    roots = peaks.cholesky()
    gaps = np.linalg.solve(roots[highest], (peaks.point - peaks.point[highest])[..., None])
    is_apart = np.linalg.norm(gaps[..., 0], axis=-1) > 4
    log_mass = peaks.value + np.linalg.slogdet(roots)[1]
    return np.bincount(owner, np.where(is_apart, np.exp(np.minimum(log_mass - log_mass[highest], 0)), 0))


def _line_search(
    objective: Objective, point: np.ndarray, value: np.ndarray, active: np.ndarray, move: np.ndarray
) -> np.ndarray:
    """Take each move, or the best fraction of it, in place. Return which problems improved."""
    moved = np.zeros(active.size, bool)
    for fractions in (np.ones(1), _FRACTIONS):
        (rest,) = np.nonzero(~moved)
        if not rest.size:
            break
        trials = point[active[rest]] + fractions[:, None, None] * move[rest]
        values = objective(trials, active[rest])
        values = np.where(np.isfinite(values), values, -np.inf)
        best = values.argmax(axis=0), np.arange(rest.size)
        better = values[best] > value[active[rest]]
        point[active[rest[better]]], value[active[rest[better]]] = trials[best][better], values[best][better]
        moved[rest[better]] = True
    return moved
