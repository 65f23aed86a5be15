"""A fit as an xarray DataTree: what ArviZ reads, and what a saved fit holds."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np
import xarray as xr

from bayesrel.model import StressStrength
from bayesrel.model.record import to_record
from bayesrel.reliability.chances import NEARLY_ONE
from bayesrel.results.extension import Extension
from bayesrel.results.pointwise import by_unit
from bayesrel.rows.weighted import STATUSES

FORMAT_VERSION = 5
GROUPS = ("posterior", "sample_stats", "log_likelihood", "log_prior", "constant_data")
"""What a fit is restored from."""
LOG_FAILURE = "log10_failure_probability"
_SMALL, _NO_DIGITS = 1e-3, 1e-12  # failure probabilities that get a log scale, and that leave R no digits
_SAMPLE_DIMS = ("chain", "draw")
_BY_UNIT = ("observed_data", "log_likelihood", "prior_predictive", "posterior_predictive")


def _is_status(group: str, variable: xr.DataArray) -> bool:
    return group == "constant_data" and str(variable.dims[0]).endswith("unit")


def checksum(tree: xr.DataTree) -> str:
    """Digest everything that a fit is restored from."""
    digest = hashlib.sha256((tree.attrs["model"] + tree.attrs["fit"]).encode())
    for group in GROUPS:
        # The statuses follow from the rows, and are added to an earlier release's tree after its checksum was made.
        for name in sorted(name for name in tree[group].data_vars if not _is_status(group, tree[group][name])):
            digest.update(name.encode())
            digest.update(np.ascontiguousarray(tree[group][name].values, "<f8").data)
    return digest.hexdigest()


def _attributes(about: Mapping[str, Any]) -> dict[str, Any]:
    """Return the attributes that ArviZ's schema gives each group."""
    settings, versions = about["settings"], about["versions"]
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
    """Name what a column of the samples runs over: every side's rows, or for another column one side's."""
    return "row" if variable.startswith("row_") else variable.split("column")[0] + "row"


def _plottable(draws: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Adapt draws of a small failure probability, which ArviZ could show only as a spike or not at all."""
    shown, failure = dict(draws), draws["failure_probability"]
    if np.median(failure) < _SMALL:
        shown[LOG_FAILURE] = np.log10(failure)
    if np.quantile(failure, 0.9) < _NO_DIGITS:  # R has only a few distinct floats left, which no histogram can bin
        shown["R"] = np.full(failure.shape, np.median(draws["R"]))
    return shown


def _posterior(model: StressStrength, draws: Mapping[str, np.ndarray], attributes: Mapping[str, Any]) -> xr.Dataset:
    posterior = draws_group(_plottable({name: v for name, v in draws.items() if v.ndim == 2}), [], attributes)
    for latent in model.latents:
        posterior[latent.name] = (*_SAMPLE_DIMS, latent.dimension), draws[latent.name]
        posterior[latent.dimension] = np.array(latent.labels, object)
    return posterior


def draws_of(tree: xr.DataTree, model: StressStrength) -> dict[str, np.ndarray]:
    """Return a fit's draws from its tree."""
    names = ("R", "failure_probability", *model.drawn)
    draws = {name: tree["posterior"][name].values.copy() for name in names if name in tree["posterior"]}
    if LOG_FAILURE in tree["posterior"] and not np.ptp(draws["R"]):
        draws["R"] = np.minimum(1 - draws["failure_probability"], NEARLY_ONE)
    return draws


def to_datatree(
    model: StressStrength, draws: Mapping[str, np.ndarray], stats: Mapping[str, np.ndarray], about: Mapping[str, Any]
) -> xr.DataTree:
    """Assemble the groups. `about` holds the settings, versions and warnings."""
    attributes = _attributes(about)

    def group(variables: Mapping[str, np.ndarray], *dims: str) -> xr.Dataset:
        return draws_group(variables, dims, attributes)

    pointwise, units = by_unit(model, draws), [int(side.rows.count()) for side in model.sampled]
    log_likelihood = group({"observed": pointwise}, "unit").assign_coords(unit=np.arange(pointwise.shape[-1]))
    groups = {}
    if pointwise.shape[-1] == sum(units):
        value, status, count, _ = map(
            np.concatenate, zip(*(side.rows.columns() for side in model.sampled), strict=True)
        )
        labels = {
            "side": np.repeat([side.name for side in model.sampled], units),
            "status": np.repeat(status, count.astype(int)),
        }
        log_likelihood = log_likelihood.assign_coords(
            {name: ("unit", label.astype(object)) for name, label in labels.items()}
        )
        groups["observed_data"] = xr.Dataset(
            {"observed": ("unit", np.repeat(value, count.astype(int)))}, log_likelihood["unit"].coords, attributes
        )
    else:
        log_likelihood.attrs["note"] = (
            f"Each entry is the sum over one of {pointwise.shape[-1]} interleaved groups of units."
        )
    if model.latents:
        log_likelihood.attrs["batches"] = "Each entry is given its batch's effect: LOO leaves out a unit, not a batch."
    record, rows = to_record(model)
    legend = {"side": ", ".join(side.name for side in model.sides), "status": ", ".join(STATUSES)}
    with np.errstate(all="ignore"):
        groups |= {
            "posterior": _posterior(model, draws, attributes),
            "sample_stats": group(stats),
            "log_likelihood": log_likelihood,
            "log_prior": group(model.stated_log_priors(draws)),
            "constant_data": xr.Dataset(
                {name: (_dimension(name), column) for name, column in rows.items()}, attrs=attributes | legend
            ),
        }
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = {"bayesrel_format": FORMAT_VERSION, "model": json.dumps(record), "fit": json.dumps(about)}
    return tree


def with_extension(tree: xr.DataTree, extension: Extension, own_priors: bool) -> xr.DataTree:
    """Add a user's variables to the posterior and, if the priors are the user's own, put theirs in place of ours."""
    posterior = tree["posterior"].to_dataset()
    numbering = {dim: posterior[dim] for dim in _SAMPLE_DIMS}
    tree["posterior"] = posterior.assign(extension.added.assign_coords(numbering).data_vars)
    if own_priors:
        tree["log_prior"] = extension.groups.get("log_prior", xr.Dataset()).assign_coords(numbering)
    if own_priors and "prior" in extension.groups:
        tree["prior"] = extension.groups["prior"]
    return tree


def by_side(tree: xr.DataTree) -> xr.DataTree:
    """Give each of several sides its own variable beside ``observed``, so that ArviZ's plots show them apart.

    In the log-likelihood they are coordinates: ``loo_pit`` finds those, and ``loo`` still sees one variable.
    """
    labels = tree["observed_data"]["side"].values if "observed_data" in tree.children else []
    sides = list(dict.fromkeys(labels))
    for name in (name for name in _BY_UNIT if name in tree.children and len(sides) > 1):
        group, parts = tree[name].to_dataset(), {}
        for side in sides:
            first, last = np.flatnonzero(labels == side)[[0, -1]]
            parts[side] = (
                (*group["observed"].dims[:-1], f"{side}_unit"),
                group["observed"].values[..., first : last + 1],
            )
        if name == "log_likelihood":
            tree[name] = group.assign_coords(parts)
        else:
            tree[name] = group.assign(parts)[list(dict.fromkeys([*sides, *group.data_vars]))]
    if len(sides) > 1:
        failed = tree["constant_data"]["observed"].values
        tree["constant_data"].update(
            {side: xr.DataArray(failed[labels == side], dims=f"{side}_unit") for side in sides}
        )
    return tree
