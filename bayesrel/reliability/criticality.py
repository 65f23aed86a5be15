"""Which of several parts, or modes, brings about failure."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bayesrel.families.base import Distribution
from bayesrel.families.transformed.joined import Joined, joined
from bayesrel.numerics import ops
from bayesrel.numerics.quadrature import QUICK, integrate

_LOWEST, _HIGHEST = -37.0, 7.0  # normal scores of a part's strength
_BEYOND_ANY_LOAD = 6.5  # a log cumulative hazard, at which a survival function underflows


@np.errstate(all="ignore")
def failures_by_part(
    laws: Sequence[Distribution], k: int, shares: Sequence[float], stress: Distribution, size: int
) -> np.ndarray:
    """Split the failure probability of `size` draws, as (part, draw), by the part whose failure is the last straw.

    Divided by their sum, these are Barlow and Proschan's importances.
    """
    whole, found = joined(laws, k, shares), []
    family = whole.family
    assert isinstance(family, Joined)
    for i, (law, share) in enumerate(zip(laws, shares, strict=True)):

        def integrand(z: np.ndarray, index: np.ndarray, i: int = i) -> np.ndarray:
            column = (index, None)
            load = laws[i].take(column).at_score(z) / shares[i]
            reaches = stress.take(column).sf(np.nextafter(load, -np.inf))
            terms = family.critical(load, whole.take(column).parameters, i) * reaches * np.exp(-z * z / 2)
            return np.broadcast_to(terms / np.sqrt(2 * np.pi), (index.size, z.shape[1]))

        reached = ops.normal_score(law.log_cumulative_hazard(share * stress.at_log_hazard(_BEYOND_ANY_LOAD)))
        high = np.broadcast_to(np.clip(reached, _LOWEST, _HIGHEST), size)
        found.append(integrate(integrand, np.full(size, _LOWEST), high, QUICK))
    return np.array(found)
