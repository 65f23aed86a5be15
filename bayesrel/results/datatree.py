"""A fit as an xarray DataTree: what ArviZ reads, and what a saved fit holds."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayesrel.data.observed import ObservedScheme
from bayesrel.inference.prior_draws import draw_with_chances
from bayesrel.model import StressStrength
from bayesrel.model.simulation import unit_distributions
from bayesrel.numerics.rows import STATUSES
from bayesrel.reliability.chances import NEARLY_ONE
from bayesrel.results.pointwise import by_unit
from bayesrel.results.record import to_record
from bayesrel.results.state import Extension, FitState
from bayesrel.text import plain
from bayesrel.verdict.checks.check import warnings_of

FORMAT_VERSION = 5
GROUPS = ("posterior", "sample_stats", "log_likelihood", "log_prior", "constant_data")
"""The groups that a fit is restored from."""
LOG_FAILURE = "log10_failure_probability"
_SMALL = 1e-3  # a failure probability below this is also given on a log scale
_NO_DIGITS = 1e-12  # a failure probability below this leaves R too few distinct floats for a histogram
_SAMPLE_DIMS = ("chain", "draw")
_GROUPS_BY_UNIT = ("observed_data", "log_likelihood", "prior_predictive", "posterior_predictive")


def _is_status(group: str, variable: xr.DataArray) -> bool:
    return group == "constant_data" and str(variable.dims[0]).endswith("unit")


def checksum(tree: xr.DataTree) -> str:
    """Return the SHA-256 of everything that a fit is restored from."""
    digest = hashlib.sha256((tree.attrs["model"] + tree.attrs["fit"]).encode())
    for group in GROUPS:
        # The units' statuses follow from the rows, so they are left out.
        for name in sorted(name for name in tree[group].data_vars if not _is_status(group, tree[group][name])):
            digest.update(name.encode())
            digest.update(np.ascontiguousarray(tree[group][name].values, "<f8").data)
    return digest.hexdigest()


def _group_attributes(settings: Mapping[str, Any], versions: Mapping[str, str]) -> dict[str, Any]:
    """Return the attributes that ArviZ's schema gives each group."""
    library = settings["sampler"]
    attributes = {
        "created_at": datetime.now(UTC).isoformat(),
        "creation_library": "bayesrel",
        "creation_library_version": versions["bayesrel"],
        "creation_library_language": "Python",
        "inference_library": library,
        "inference_library_version": versions.get(library),
        "tuning_steps": settings.get("tune"),
    }
    return {name: value for name, value in attributes.items() if value is not None}


def draws_group(variables: Mapping[str, np.ndarray], dims: Sequence[str], attributes: Mapping[str, Any]) -> xr.Dataset:
    """Build a group from arrays that run over chain, draw and then `dims`."""
    sizes = next(iter(variables.values())).shape
    return xr.Dataset(
        {name: ((*_SAMPLE_DIMS, *dims), values) for name, values in variables.items()},
        {dim: np.arange(size) for dim, size in zip(_SAMPLE_DIMS, sizes, strict=False)},
        {**attributes, "sample_dims": list(_SAMPLE_DIMS)},
    )


def _dimension(variable: str) -> str:
    """Name a ``constant_data`` variable's dimension: the rows of all the sides, or one side's for its extra columns."""
    return "row" if variable.startswith("row_") else variable.split("column")[0] + "row"


def _plottable(draws: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return draws that ArviZ can plot: a small failure probability gets a logarithm, and R near 1 is made constant."""
    shown, failure = dict(draws), draws["failure_probability"]
    if np.median(failure) < _SMALL:
        shown[LOG_FAILURE] = np.log10(failure)
    if np.quantile(failure, 0.9) < _NO_DIGITS:
        shown["R"] = np.full(failure.shape, np.median(draws["R"]))
    return shown


def _posterior(model: StressStrength, draws: Mapping[str, np.ndarray], attributes: Mapping[str, Any]) -> xr.Dataset:
    draws = {name: values.copy() for name, values in draws.items()}  # so that editing the tree leaves the fit alone
    scalars = {name: values for name, values in draws.items() if values.ndim == 2}
    posterior = draws_group(_plottable(scalars), [], attributes)
    for latent in model.density.latents:
        posterior[latent.name] = (*_SAMPLE_DIMS, latent.dimension), draws[latent.name]
        posterior[latent.dimension] = np.array(latent.labels, object)
    return posterior


def draws_of(tree: xr.DataTree, model: StressStrength) -> dict[str, np.ndarray]:
    """Read a fit's draws back from its tree, undoing `_plottable`."""
    names = ("R", "failure_probability", *model.density.variables)
    draws = {name: tree["posterior"][name].values.copy() for name in names if name in tree["posterior"]}
    if LOG_FAILURE in tree["posterior"] and not np.ptp(draws["R"]):
        draws["R"] = np.minimum(1 - draws["failure_probability"], NEARLY_ONE)
    return draws


def rows_of(tree: xr.DataTree) -> dict[str, np.ndarray]:
    """Read back the samples' columns, as `to_record` gave them."""
    return {str(name): column.values for name, column in tree["constant_data"].data_vars.items()}


def _unit_groups(
    model: StressStrength, draws: Mapping[str, np.ndarray], attributes: Mapping[str, Any]
) -> tuple[xr.Dataset, xr.Dataset | None]:
    """Build ``log_likelihood`` and ``observed_data``. The second is None if the units are too many to list."""
    pointwise = by_unit(model, draws)
    entries = pointwise.shape[-1]
    log_likelihood = draws_group({"observed": pointwise}, ["unit"], attributes).assign_coords(unit=np.arange(entries))
    units = [int(side.rows.count()) for side in model.structure.sampled]
    if entries == sum(units):
        columns = zip(*(side.rows.columns() for side in model.structure.sampled), strict=True)
        value, status, count, _ = map(np.concatenate, columns)
        log_likelihood = log_likelihood.assign_coords(
            side=("unit", np.repeat([side.name for side in model.structure.sampled], units).astype(object)),
            status=("unit", np.repeat(status, count.astype(int)).astype(object)),
        )
        values = {"observed": ("unit", np.repeat(value, count.astype(int)))}
        observed = xr.Dataset(values, log_likelihood["unit"].coords, attributes)
    else:
        log_likelihood.attrs["note"] = f"Each entry is the sum over one of {entries} interleaved groups of units."
        observed = None
    if model.density.latents:
        log_likelihood.attrs["batches"] = "Each entry is given its batch's effect: LOO leaves out a unit, not a batch."
    return log_likelihood, observed


def _add_extension(tree: xr.DataTree, extension: Extension, own_priors: bool) -> None:
    """Add a user's variables to the posterior. With `own_priors`, the user's prior groups replace the model's."""
    posterior = tree["posterior"].to_dataset()
    numbering = {dim: posterior[dim] for dim in _SAMPLE_DIMS}
    tree["posterior"] = posterior.assign(extension.added.assign_coords(numbering).data_vars)
    if own_priors:
        tree["log_prior"] = extension.groups.get("log_prior", xr.Dataset()).assign_coords(numbering)
    if own_priors and "prior" in extension.groups:
        tree["prior"] = extension.groups["prior"]


def _fit_record(state: FitState) -> dict[str, Any]:
    """Return the JSON that is saved beside the model's: the settings, the versions and the checks."""
    record = {
        "settings": state.settings,
        "versions": state.versions,
        "cautions": warnings_of(state.model_checks),
        "checks": state.model_checks,
    }
    if state.extension:
        record["extension"] = state.extension.record()
    return plain(record)


def to_datatree(state: FitState) -> xr.DataTree:
    """Build the groups that a fit is restored from, and ``observed_data``."""
    model, fit_record = state.model, _fit_record(state)
    attributes = _group_attributes(fit_record["settings"], fit_record["versions"])
    log_likelihood, observed = _unit_groups(model, state.draws, attributes)
    model_record, rows = to_record(model)
    constants = {name: (_dimension(name), column) for name, column in rows.items()}
    legend = {"side": ", ".join(side.name for side in model.structure.sides), "status": ", ".join(STATUSES)}
    groups = {} if observed is None else {"observed_data": observed}
    with np.errstate(all="ignore"):
        groups["posterior"] = _posterior(model, state.draws, attributes)
        groups["sample_stats"] = draws_group(state.posterior.stats, [], attributes)
        groups["log_likelihood"] = log_likelihood
        groups["log_prior"] = draws_group(model.density.stated_log_priors(state.draws), [], attributes)
        groups["constant_data"] = xr.Dataset(constants, attrs=attributes | legend)
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = {"bayesrel_format": FORMAT_VERSION, "model": json.dumps(model_record), "fit": json.dumps(fit_record)}
    if state.extension:
        _add_extension(tree, state.extension, own_priors=state.extended)
    return tree


def add_side_variables(tree: xr.DataTree) -> None:
    """Give each of several sides its own variable beside ``observed``, so that ArviZ's plots show them apart.

    In the log-likelihood they are coordinates: ``loo_pit`` finds those, and ``loo`` still sees one variable.
    """
    labels = tree["observed_data"]["side"].values if "observed_data" in tree.children else []
    sides = list(dict.fromkeys(labels))
    if len(sides) < 2:
        return
    for name in _GROUPS_BY_UNIT:
        if name not in tree.children:
            continue
        group, by_side = tree[name].to_dataset(), {}
        observed = group["observed"]
        for side in sides:
            first, last = np.flatnonzero(labels == side)[[0, -1]]
            by_side[side] = (*observed.dims[:-1], f"{side}_unit"), observed.values[..., first : last + 1]
        if name == "log_likelihood":
            tree[name] = group.assign_coords(by_side)
        else:
            tree[name] = group.assign(by_side)[list(dict.fromkeys([*sides, *group.data_vars]))]
    failed = tree["constant_data"]["observed"].values
    tree["constant_data"].update({side: xr.DataArray(failed[labels == side], dims=f"{side}_unit") for side in sides})


# The prior and predictive groups, whose sizes are limited to bound their cost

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
def posterior_predictive(state: FitState) -> np.ndarray:
    """Return the posterior predictive values, which the fit's draws and seed determine."""
    return _predictive(state.model, state.draws, np.random.default_rng([state.settings["random_seed"], 2]))


@np.errstate(all="ignore")
def add_simulated_groups(tree: xr.DataTree, state: FitState) -> None:
    """Add the units' statuses, and whichever prior and predictive groups a tree lacks and can have."""
    model, attributes = state.model, tree["posterior"].attrs
    rng = np.random.default_rng([state.settings["random_seed"], 1])

    def add_predictive(name: str, simulate: Callable[[], np.ndarray]) -> None:
        if name not in tree.children and "observed_data" in tree.children:
            group = draws_group({"observed": simulate()}, ["unit"], attributes)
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
        few = {name: draws[:, :_PRIOR_PREDICTIVE_DRAWS] for name, draws in prior.items()}
        add_predictive("prior_predictive", partial(_predictive, model, few, rng))
    if tree["log_likelihood"]["observed"].size <= _MOST_VALUES:
        add_predictive("posterior_predictive", partial(posterior_predictive, state))
