"""The prior and predictive groups of a DataTree, at bounded cost."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import xarray as xr

from bayesrel.model import StressStrength
from bayesrel.posterior.prior_draws import draw_with_chances
from bayesrel.results.datatree import LOG_FAILURE, draws_group
from bayesrel.samples.observed import ObservedScheme

_PRIOR_DRAWS = 2000
_PRIOR_PREDICTIVE_DRAWS = 200
_MOST_VALUES = 20_000_000  # in the posterior predictive group
_BLOCK = 2**18  # values simulated at a time


def _predictive(model: StressStrength, draws: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """Return (chain, draw, unit)."""
    shape = draws[next(iter(model.parameters))].shape
    units, size = sum(int(side.rows.count()) for side in model.sampled), int(np.prod(shape))
    flat = {name: value.reshape(size, *value.shape[2:]) for name, value in draws.items()}
    schemes = {side: ObservedScheme(side.rows, getattr(side.data.scheme, "inspections", ())) for side in model.sampled}
    result, step = np.empty((size, units)), 1 + _BLOCK // units
    for start in range(0, size, step):
        block = result[start : start + step]
        values = {name: column[start : start + step] for name, column in flat.items()}
        laws = {each.side: each.by_unit(values, rng, len(block)) for each in model.likelihoods}
        block[:] = np.hstack([scheme.recorded(laws[side], rng, len(block)) for side, scheme in schemes.items()])
    return result.reshape(*shape, units)


def _prior(model: StressStrength, rng: np.random.Generator) -> dict[str, np.ndarray]:
    return {name: draws[None] for name, draws in draw_with_chances(model, rng, _PRIOR_DRAWS).items()}


@np.errstate(all="ignore")
def with_simulated(
    tree: xr.DataTree, model: StressStrength, draws: Mapping[str, np.ndarray], seed: int, priors: bool
) -> xr.DataTree:
    """Add the units' statuses, and any predictive groups that a tree lacks and can have; with `priors`, those too."""
    rng, attributes = np.random.default_rng([seed, 1]), tree["posterior"].attrs

    def add_predictive(name: str, values: Mapping[str, np.ndarray]) -> None:
        if name not in tree.children and "observed_data" in tree.children:
            group = draws_group({"observed": _predictive(model, values, rng)}, ["unit"], attributes)
            tree[name] = group.assign_coords(tree["observed_data"].dataset["unit"].coords)

    if "observed_data" in tree.children:  # where ArviZ's Kaplan-Meier curve looks for each unit's status
        failed = tree["observed_data"]["status"].values != "censored"
        tree["constant_data"]["observed"] = xr.DataArray(failed.astype(np.int8), dims="unit")
    prior = _prior(model, rng) if priors and "prior" not in tree.children else {}
    if "R" in prior and LOG_FAILURE in tree["posterior"]:
        prior[LOG_FAILURE] = np.log10(prior["failure_probability"])
    if prior:
        tree["prior"] = draws_group(prior, [], attributes)
    if set(model.parameters) <= set(prior):
        add_predictive("prior_predictive", {name: v[:, :_PRIOR_PREDICTIVE_DRAWS] for name, v in prior.items()})
    if tree["log_likelihood"]["observed"].size <= _MOST_VALUES:
        add_predictive("posterior_predictive", draws)
    return tree
