"""The uniformly minimum variance unbiased estimate of R."""

from __future__ import annotations

import numpy as np
from scipy import special

from bayesrel.methods.request import Estimate, Request
from bayesrel.model import StressStrength
from bayesrel.model.conjugate import ConjugatePair, pair_of
from bayesrel.reliability.chances import Chances


def unbiased(pair: ConjugatePair) -> Chances:
    """Return the UMVUE, for one test or many.

    For W1 <= W2 it is E[K / (d1 - 1 + K)], with K binomial in d2 - 1 trials of chance W1 / W2. That
    is the papers' alternating sum rearranged into positive terms, so nothing cancels.
    """
    first, second = pair.ordered(*pair.totals)
    log_ratio = np.asarray(first.log_exposure - second.log_exposure)[..., None]
    d1, d2 = (np.asarray(totals.failures)[..., None] for totals in (first, second))
    own, trials, chance = (
        np.where(log_ratio <= 0, d1, d2) - 1,
        np.where(log_ratio <= 0, d2, d1) - 1,
        np.exp(-np.abs(log_ratio)),
    )
    reach = int(6 * np.sqrt(trials.max()) + 40)
    k = np.maximum(np.round(trials * chance) - reach, 0) + np.arange(min(2 * reach, trials.max()) + 1)
    rest = np.maximum(trials - k, 0)
    log_mass = (
        special.xlogy(k, chance) + special.xlog1py(rest, -chance) - special.gammaln(k + 1) - special.gammaln(rest + 1)
    )
    mass = special.softmax(np.where(k <= trials, log_mass, -np.inf), axis=-1)
    both = np.array([(mass * k / (own + k)).sum(axis=-1), (mass * own / (own + k)).sum(axis=-1)])
    return Chances(*np.where(log_ratio[..., 0] <= 0, both, both[::-1]))


def estimate(model: StressStrength, request: Request) -> Estimate:
    """Return the UMVUE, which has no interval."""
    pair = pair_of(model)
    pair.require_fixed_failures(2)
    return request.answer(unbiased(pair))
