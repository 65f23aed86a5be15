"""Prior and posterior predictive simulation of a model's tests."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesrel.data.sample import Sample
from bayesrel.errors import MOST_DRAWS, seed, whole
from bayesrel.inference.prior_draws import draw_priors
from bayesrel.model import StressStrength
from bayesrel.model.simulation import simulate_samples
from bayesrel.model.stress_strength import snapshot
from bayesrel.results.fit import Fit, state_of


def _simulate(
    model: StressStrength, values: Mapping[str, np.ndarray], rng: np.random.Generator, draws: int
) -> dict[str, list[Sample]]:
    samples = simulate_samples(model.structure.sampled, model.structure.dependence, values, rng, draws)
    return {side.name: repeats for side, repeats in zip(model.structure.sampled, samples, strict=True)}


def prior_predictive(model: StressStrength, draws: int = 200, *, random_seed: Any = None) -> dict[str, list[Sample]]:
    """Simulate the test from the priors, replaying each sample's censoring.

    Parameters
    ----------
    model : StressStrength
    draws : int
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    dict
        For each tested side, one `Sample` per draw.
    """
    model = snapshot(model)
    rng, draws = np.random.default_rng(seed(random_seed)), whole("draws", draws, most=MOST_DRAWS)
    return _simulate(model, draw_priors(model, rng, draws), rng, draws)


def posterior_predictive(fit: Fit, draws: int = 200, *, random_seed: Any = None) -> dict[str, list[Sample]]:
    """Simulate the test from the posterior, replaying each sample's censoring, on new batches if it has any.

    Parameters
    ----------
    fit : Fit
    draws : int
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    dict
        For each tested side, one `Sample` per draw.
    """
    state = state_of(fit)
    rng, draws = np.random.default_rng(seed(random_seed)), whole("draws", draws, most=MOST_DRAWS)
    return _simulate(fit.model, state.resample(rng, draws), rng, draws)
