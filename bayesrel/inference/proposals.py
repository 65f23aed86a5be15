"""Proposals for importance sampling: Student's t, matched to the posterior's mode and then to its moments.

`Proposals` are those of a stack of posteriors. `rough_draws` resamples one into the draws that the checks read.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from bayesrel.model.stack import Stack
from bayesrel.model.stress_strength import StressStrength
from bayesrel.numerics.lattice import LatticePoints

# Rough posterior draws

_FREEDOM = 5  # the degrees of freedom of their Student's t proposal
_MOST_TERMS = 2**19  # a limit on proposed points times rows
_MOST_ROUNDS = 4  # of adapting the proposal


def matched(points: np.ndarray, weights: np.ndarray, root: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the weighted mean of points (..., point, axis), and a square root of their covariance.

    A little of the earlier `root` is mixed in, in case the effective sample size is tiny.
    """
    centre = (weights[..., None, :] @ points)[..., 0, :]
    deviations = np.sqrt(weights)[..., None] * (points - centre[..., None, :])
    return centre, np.linalg.qr(np.concatenate([deviations, 0.3 * root.mT], axis=-2), mode="r").mT


@np.errstate(all="ignore")
def rough_draws(model: StressStrength) -> dict[str, np.ndarray]:
    """Return up to 512 posterior draws of the parameters, by adaptive importance resampling.

    The proposal starts at the mode. The seed is fixed, so that the checks are the same for every method.
    """
    space = model.density.space
    mode = space.mode()
    centre, root = mode.point[0], mode.cholesky()[0]
    count = int(np.clip(_MOST_TERMS // space.cost, 64, 2048)) // 4 * 4
    rng = np.random.default_rng(0)
    z = rng.normal(size=(count // 2, centre.size)) / np.sqrt(rng.chisquare(_FREEDOM, (count // 2, 1)) / _FREEDOM)
    z = np.concatenate([z, -z])
    log_proposal = -(_FREEDOM + centre.size) / 2 * np.log1p((z**2).sum(axis=1) / _FREEDOM)
    for _ in range(_MOST_ROUNDS):
        points = centre + z @ root.T
        log_ratio = space.log_posterior(list(points.T)) - log_proposal
        if not np.isfinite(log_ratio.max()):
            return space.values(mode.point[:1])
        weights = special.softmax(log_ratio)
        if count * (weights @ weights) < 2.5:  # the effective sample size is over 40% of the draws
            break
        centre, root = matched(points, weights, root)
    levels = (np.arange(count // 4) + 0.5) / (count // 4)
    return space.values(points[np.searchsorted(np.cumsum(weights), levels)])


# Proposals for quasi-Monte Carlo importance sampling

PILOT = 128
"""The number of points whose moments place a first proposal."""
WIDENING = 1.1
"""The usual factor on a proposal's width. It puts more points in the tails, where the bounds lie."""
_AT_ONCE = 2**13  # points at which the density is evaluated together, which fits the processor's cache


class Proposals:
    """A proposal for each posterior of a `stack`. It starts at the mode, and moves to the moments of a `pilot`.

    Attributes
    ----------
    centre, root : numpy.ndarray
        Each proposal's centre, and a square root of the posterior's covariance.
    elsewhere : numpy.ndarray
        The relative mass of any other modes.
    widening : float
        The factor on each proposal's width.
    """

    @np.errstate(all="ignore")
    def __init__(self, stack: Stack, pilot: LatticePoints, widening: float) -> None:
        modes, self.elsewhere = stack.modes
        self.stack, self.widening = stack, widening
        self.centre, self.root = modes.point.copy(), modes.cholesky()
        every = np.arange(len(self.centre))
        drawn, _, weights = self.weighted(pilot, every)
        is_impossible = np.isnan(weights)  # at every point
        self.adapt(every, drawn, np.where(is_impossible, 1 / PILOT, weights))

    def weighted(
        self, points: LatticePoints, index: np.ndarray
    ) -> tuple[np.ndarray, dict[str, np.ndarray], np.ndarray]:
        """Turn quasi-random points into draws from some of the proposals.

        Return those as (posterior, point, coordinate), and the parameters and the weights as (posterior, point).
        """
        drawn = (self.centre[index, :, None] + self.widening * self.root[index] @ points.scores).mT
        values = {name: np.empty(drawn.shape[:2]) for name in self.stack.spaces[0].names}
        log_weights = np.empty(drawn.shape[:2])
        step = max(1, _AT_ONCE // drawn.shape[1])
        for start in range(0, index.size, step):
            some = slice(start, start + step)
            found, log_weights[some] = self.stack.values_and_log_posterior(drawn[some], index[some, None])
            for name, column in values.items():
                column[some] = found[name]
        return drawn, values, special.softmax(log_weights - points.log_density.sum(axis=0), axis=-1)

    def adapt(self, index: np.ndarray, drawn: np.ndarray, weights: np.ndarray) -> None:
        """Match some of the proposals to the weighted mean and covariance of their draws."""
        self.centre[index], self.root[index] = matched(drawn, weights, self.root[index])
