"""A few hundred rough posterior draws from a fixed seed, so that the checks are the same for every method."""

from __future__ import annotations

import numpy as np
from scipy import special

from bayesrel.model.stress_strength import StressStrength

_FREEDOM = 5  # of the Student's t that proposes
_MOST_TERMS = 2**19  # proposals times rows
_MOST_ROUNDS = 4  # of moving the proposal


def matched(points: np.ndarray, weights: np.ndarray, root: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the weighted mean of points (..., point, axis), and a square root of their covariance.

    A little of the earlier `root` is mixed in, in case the effective sample size is tiny.
    """
    centre = (weights[..., None, :] @ points)[..., 0, :]
    deviations = np.sqrt(weights)[..., None] * (points - centre[..., None, :])
    return centre, np.linalg.qr(np.concatenate([deviations, 0.3 * root.mT], axis=-2), mode="r").mT


@np.errstate(all="ignore")
def rough_draws(model: StressStrength) -> dict[str, np.ndarray]:
    """Return a few hundred draws of the parameters, by importance sampling from about the mode."""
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
        if count * (weights @ weights) < 2.5:  # the draws are worth over two fifths of their number
            break
        centre, root = matched(points, weights, root)
    levels = (np.arange(count // 4) + 0.5) / (count // 4)
    return space.values(points[np.searchsorted(np.cumsum(weights), levels)])
