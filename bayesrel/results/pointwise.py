"""The pointwise log-likelihood, one term for each unit at each posterior draw, computed in bounded memory."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
from scipy import sparse

from bayesrel.model import StressStrength

MOST_ENTRIES = 5000  # at 4,000 draws these take 160 MB
_POOLED_ENTRIES = 1000
_JITTER = 1e-9


def by_row(
    model: StressStrength, draws: Mapping[str, np.ndarray], reduced: bool = False
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield, some rows at a time, one unit's log-likelihood (row, draw) and each row's count of units.

    With batches, it is conditional on the unit's batch effect. With `reduced`, a long sample is replaced by a few
    weighted rows, whose counts are not whole.
    """
    for likelihood in model.density.likelihoods:
        for terms, counts in (likelihood.reduced() if reduced else likelihood).by_row(draws, draws["R"].size):
            yield terms, counts.astype(float if reduced else np.int64)


def by_unit(model: StressStrength, draws: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return the pointwise log-likelihood as (chain, draw, entry).

    An entry is one unit. Beyond `MOST_ENTRIES` units, the units are assigned in rotation to 1,000 entries, and each
    entry is the sum over its units.
    """
    units = int(sum(side.rows.count() for side in model.structure.sampled))
    entries = units if units <= MOST_ENTRIES else _POOLED_ENTRIES
    result, dealt = np.zeros((entries, draws["R"].size)), 0
    for terms, counts in by_row(model, draws):
        rounds, extra = np.divmod(counts, entries) if units > entries else (0 * counts, counts)
        if rounds.any():
            result += rounds @ terms
        row = np.repeat(np.arange(counts.size), extra)
        touched, entry = np.unique((dealt + np.arange(row.size)) % entries, return_inverse=True)
        result[touched] += sparse.csr_array((np.ones(row.size), (entry, row)), (touched.size, counts.size)) @ terms
        dealt += row.size
    return with_ties_broken(np.moveaxis(result.reshape(entries, *draws["R"].shape), 0, -1))


@np.errstate(invalid="ignore")
def with_ties_broken(pointwise: np.ndarray) -> np.ndarray:
    """Jitter, in place and downward by at most 1e-9, each entry of (chain, draw, entry) that is the same at every draw.

    A unit that was censored far below the rest is such an entry, and ArviZ's PSIS raises an error on it.
    """
    chains, draws, _ = pointwise.shape
    is_constant = np.ptp(pointwise, axis=(0, 1)) < _JITTER / 10
    pointwise[..., is_constant] -= _JITTER * np.random.default_rng(0).random((chains, draws, 1))
    return pointwise
