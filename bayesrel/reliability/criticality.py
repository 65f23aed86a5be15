"""The share of a system's failures that each part, or failure mode, causes."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from bayesrel.families.base import Distribution
from bayesrel.families.transformed.joined import Joined, joined
from bayesrel.numerics.quadrature import FOR_DRAWS, expectation


def failures_by_part(
    parts: Sequence[Distribution], k: int, shares: Sequence[float], stress: Distribution, size: int
) -> np.ndarray:
    """Split the failure probability at `size` draws by the part whose failure makes the system fail.

    The result is (part, draw). Divided by their sum, these are the Barlow-Proschan importances.
    """
    whole = joined(parts, k, shares)
    family = whole.family
    assert isinstance(family, Joined)

    def causes_failure(part: int, index: np.ndarray, score: np.ndarray) -> np.ndarray:
        load = parts[part].take(index).at_score(-score) / shares[part]
        reaches = stress.take(index).sf(np.nextafter(load, -np.inf))
        return family.critical(load, whole.take(index).parameters, part) * reaches

    integrands = (partial(causes_failure, part) for part in range(len(parts)))
    return np.array([expectation(each, size, [False], FOR_DRAWS) for each in integrands])
