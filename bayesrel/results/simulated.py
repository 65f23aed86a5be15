"""The prior and predictive groups of a DataTree, at bounded cost."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import xarray as xr

from bayesrel.model import StressStrength
from bayesrel.model.factors.simulation import unit_distributions
from bayesrel.posterior.prior_draws import draw_with_chances
from bayesrel.results.datatree import LOG_FAILURE, draws_group
from bayesrel.results.state import FitState
from bayesrel.samples.observed import ObservedScheme

_PRIOR_DRAWS = 2000
_PRIOR_PREDICTIVE_DRAWS = 200
_MOST_VALUES = 20_000_000  # in the posterior predictive group
_VALUES_AT_A_TIME = 2**18


def _predictive(model: StressStrength, draws: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """Simulate what would be recorded for each unit at each draw, as (chain, draw, unit)."""
    shape = draws[next(iter(model.parameters))].shape
    units, size = sum(int(side.rows.count()) for side in model.structure.sampled), int(np.prod(shape))
    flat = {name: value.reshape(size, *value.shape[2:]) for name, value in draws.items()}
    schemes = {
        side: ObservedScheme(side.rows, getattr(side.data.scheme, "inspections", ()))
        for side in model.structure.sampled
    }
    result, step = np.empty((size, units)), 1 + _VALUES_AT_A_TIME // units
    for start in range(0, size, step):
        block = result[start : start + step]
        values = {name: column[start : start + step] for name, column in flat.items()}
        distributions = {side: unit_distributions(side, values, rng, len(block)) for side in model.structure.sampled}
        recorded = [scheme.recorded(distributions[side], rng, len(block)) for side, scheme in schemes.items()]
        block[:] = np.hstack(recorded)
    return result.reshape(*shape, units)


@np.errstate(all="ignore")
def add_simulated_groups(tree: xr.DataTree, state: FitState) -> None:
    """Add the units' statuses, and whichever prior and predictive groups a tree lacks and can have."""
    model, attributes = state.model, tree["posterior"].attrs
    rng = np.random.default_rng([state.settings["random_seed"], 1])

    def add_predictive(name: str, values: Mapping[str, np.ndarray]) -> None:
        if name not in tree.children and "observed_data" in tree.children:
            group = draws_group({"observed": _predictive(model, values, rng)}, ["unit"], attributes)
            tree[name] = group.assign_coords(tree["observed_data"].dataset["unit"].coords)

    if "observed_data" in tree.children:  # where ArviZ's Kaplan-Meier curve looks for each unit's status
        failed = tree["observed_data"]["status"].values != "censored"
        tree["constant_data"]["observed"] = xr.DataArray(failed.astype(np.int8), dims="unit")
    prior = {}
    if not state.extended and "prior" not in tree.children:
        prior = {name: draws[None] for name, draws in draw_with_chances(model, rng, _PRIOR_DRAWS).items()}
    if "R" in prior and LOG_FAILURE in tree["posterior"]:
        prior[LOG_FAILURE] = np.log10(prior["failure_probability"])
    if prior:
        tree["prior"] = draws_group(prior, [], attributes)
    if set(model.parameters) <= set(prior):
        add_predictive("prior_predictive", {name: v[:, :_PRIOR_PREDICTIVE_DRAWS] for name, v in prior.items()})
    if tree["log_likelihood"]["observed"].size <= _MOST_VALUES:
        add_predictive("posterior_predictive", state.draws)
