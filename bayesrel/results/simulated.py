"""The prior and predictive groups of a DataTree, at bounded cost."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import xarray as xr

from bayesrel.model import StressStrength
from bayesrel.model.sides import Side
from bayesrel.results.datatree import LOG_FAILURE, draws_group
from bayesrel.samples.observed import ObservedScheme

_PRIOR_DRAWS = 2000
_PRIOR_PREDICTIVE_DRAWS = 200
_MOST_VALUES = 20_000_000  # in the posterior predictive group
_BLOCK = 2**18


def _limits(side: Side, rng: np.random.Generator, size: int) -> np.ndarray:
    """Return (size, unit): where each unit's observation ended, or for a failure where it might have."""
    value, status, count, _ = side.rows.columns()
    value, status = np.repeat(value, count.astype(int)), np.repeat(status, count.astype(int))
    ends, chances = ObservedScheme(side.rows).limits
    if ends.size == 1:
        return np.full((size, value.size), np.inf)
    below = np.append(0, np.cumsum(chances))
    passed = below[np.searchsorted(ends, value)]
    index = np.searchsorted(below, passed + (1 - passed) * rng.random((size, value.size)), "right") - 1
    return np.where(status == "censored", value, ends[np.minimum(index, ends.size - 1)])


def _recorded(side: Side, values: Mapping[str, np.ndarray], rng: np.random.Generator, size: int) -> np.ndarray:
    """Return (size, unit): what would be written down for a new unit watched as each real one was."""
    value, status, count, upper = side.rows.columns()
    value, status, upper = (np.repeat(column, count.astype(int)) for column in (value, status, upper))
    x = side.distribution(values).take(np.s_[:, None]).rvs((size, value.size), rng)
    hidden = (x <= upper) & ((status == "left") | ((status == "interval") & (x > value)))
    return np.where(hidden, value, np.minimum(np.clip(x, -1e300, 1e300), _limits(side, rng, size)))


def _predictive(model: StressStrength, draws: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """Return (chain, draw, unit)."""
    flat = {name: draws[name].ravel() for name in model.parameters}
    shape = draws[next(iter(flat))].shape
    units, size = sum(int(side.rows.count()) for side in model.tested), int(np.prod(shape))
    result, step = np.empty((size, units)), 1 + _BLOCK // units
    for start in range(0, size, step):
        block = result[start : start + step]
        values = {name: column[start : start + step] for name, column in flat.items()}
        block[:] = np.hstack([_recorded(side, values, rng, len(block)) for side in model.tested])
    return result.reshape(*shape, units)


def _prior(model: StressStrength, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Draw, as (1, draw), each parameter whose prior is proper, and R if all are."""
    draws = {name: p.draw(rng, _PRIOR_DRAWS)[None] for name, p in model.parameters.items() if p.prior.proper}
    if len(draws) < len(model.parameters):
        return draws
    chances = model.chances(draws).inside()
    return {"R": chances.reliability, "failure_probability": chances.failure, **draws}


@np.errstate(all="ignore")
def with_simulated(tree: xr.DataTree, model: StressStrength, draws: Mapping[str, np.ndarray], seed: int) -> xr.DataTree:
    """Add whichever of the prior and predictive groups a tree lacks and can have."""
    rng, attributes = np.random.default_rng([seed, 1]), tree["posterior"].attrs

    def add_predictive(name: str, values: Mapping[str, np.ndarray]) -> None:
        if name not in tree.children and "observed_data" in tree.children:
            group = draws_group({"observed": _predictive(model, values, rng)}, ["unit"], attributes)
            tree[name] = group.assign_coords(tree["observed_data"].dataset["unit"].coords)

    prior = {} if "prior" in tree.children else _prior(model, rng)
    if "R" in prior and LOG_FAILURE in tree["posterior"]:
        prior[LOG_FAILURE] = np.log10(prior["failure_probability"])
    if prior:
        tree["prior"] = draws_group(prior, [], attributes)
    if "R" in prior:
        add_predictive("prior_predictive", {name: v[:, :_PRIOR_PREDICTIVE_DRAWS] for name, v in prior.items()})
    if tree["log_likelihood"]["observed"].size <= _MOST_VALUES:
        add_predictive("posterior_predictive", draws)
    return tree
