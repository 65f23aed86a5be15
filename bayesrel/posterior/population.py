"""Independent draws from a low-dimensional density with long tails, such as a weak power prior."""

from __future__ import annotations

import numpy as np

from bayesrel.model.coordinates import Coordinates

_LEAST = 200  # members, from whose differences the steps are made
_ROUNDS = 200


@np.errstate(all="ignore")
def independent_draws(space: Coordinates, rng: np.random.Generator, size: int) -> dict[str, np.ndarray]:
    """Return the last states of as many Metropolis chains, by ter Braak's (2006) differential evolution.

    Each half of the population steps by differences within the other, so the steps grow with its spread.
    """
    mode = space.mode()
    half = (max(size, _LEAST) + 1) // 2
    points = mode.point[0] + rng.normal(size=(2, half, len(space.names))) @ mode.cholesky()[0].T
    log_densities = space.log_posterior(list(np.moveaxis(points, -1, 0)))
    for own, other in [(0, 1), (1, 0)] * _ROUNDS:
        first, second = points[other][rng.integers(half, size=(2, half))]
        proposed = points[own] + (first - second) * np.exp(rng.uniform(-2, 0.5, (half, 1)))
        log_density = space.log_posterior(list(proposed.T))
        accepted = log_density - log_densities[own] > -rng.exponential(size=half)
        points[own, accepted], log_densities[own, accepted] = proposed[accepted], log_density[accepted]
    return space.values(points.reshape(2 * half, -1)[:size])
