"""The log-likelihood of single units at posterior draws, in bounded memory."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from operator import itemgetter

import numpy as np
from scipy import sparse

from bayesrel.families.likelihood import log_probability
from bayesrel.model import StressStrength
from bayesrel.rows.reduction import reduced

MOST_ENTRIES = 5000
BATCHES = 1000
_BLOCK = 2**19


def by_row(
    model: StressStrength, draws: Mapping[str, np.ndarray], few: bool = False
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield, some rows at a time, one unit's log-likelihood (row, draw) and each row's count of units.

    With batches, that is given the effect of the unit's own. With `few`, many rows are reduced to a few, whose
    counts are not whole.
    """
    size = draws["R"].size
    step = max(1, _BLOCK // size)
    for side in model.tested:
        first = 0
        for status, group in reduced(side.rows) if few and not side.design else side.rows:
            index, first = first + np.arange(group.value.size), first + group.value.size
            for start in range(0, index.size, step):
                part = group.map(itemgetter(np.s_[start : start + step, None]))
                each = side.by_row(draws, index[start : start + step]).mapped(np.transpose)
                with np.errstate(all="ignore"):
                    terms = log_probability(each.family, status, part, each.parameters)
                yield (
                    np.broadcast_to(terms, (part.value.size, size)),
                    part.weight[:, 0].astype(float if few else np.int64),
                )


def by_unit(model: StressStrength, draws: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return (chain, draw, entry), whose entries sum to the log-likelihood.

    An entry is one unit. Beyond `MOST_ENTRIES` units, they are dealt in turn into `BATCHES` entries.
    """
    units = int(sum(side.rows.count() for side in model.tested))
    entries = units if units <= MOST_ENTRIES else BATCHES
    result, dealt = np.zeros((entries, draws["R"].size)), 0
    for terms, counts in by_row(model, draws):
        rounds, extra = np.divmod(counts, entries) if units > entries else (0 * counts, counts)
        if rounds.any():
            result += rounds @ terms
        row = np.repeat(np.arange(counts.size), extra)
        touched, entry = np.unique((dealt + np.arange(row.size)) % entries, return_inverse=True)
        result[touched] += sparse.csr_array((np.ones(row.size), (entry, row)), (touched.size, counts.size)) @ terms
        dealt += row.size
    return np.moveaxis(result.reshape(entries, *draws["R"].shape), 0, -1)
