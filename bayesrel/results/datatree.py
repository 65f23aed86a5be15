"""A fit as an xarray DataTree: what ArviZ reads, and what a saved fit holds."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesrel.model import StressStrength
from bayesrel.model.record import to_record
from bayesrel.results.pointwise import by_unit
from bayesrel.rows.weighted import STATUSES

FORMAT_VERSION = 1
GROUPS = ("posterior", "sample_stats", "log_likelihood", "log_prior", "constant_data")
"""What a fit is restored from."""
_SAMPLE_DIMS = ("chain", "draw")


def checksum(tree: xr.DataTree) -> str:
    """Digest everything that a fit is restored from."""
    digest = hashlib.sha256((tree.attrs["model"] + tree.attrs["fit"]).encode())
    for group in GROUPS:
        for name in sorted(tree[group].data_vars):
            digest.update(name.encode())
            digest.update(np.ascontiguousarray(tree[group][name].values, "<f8").data)
    return digest.hexdigest()


def to_datatree(
    model: StressStrength, draws: Mapping[str, np.ndarray], stats: Mapping[str, np.ndarray], about: Mapping[str, Any]
) -> xr.DataTree:
    """Assemble the groups. `about` holds the settings, versions and warnings."""
    coords = {dim: np.arange(size) for dim, size in zip(_SAMPLE_DIMS, draws["R"].shape, strict=True)}

    def group(variables: Mapping[str, np.ndarray], *dims: str) -> xr.Dataset:
        return xr.Dataset(
            {k: ((*_SAMPLE_DIMS, *dims), v) for k, v in variables.items()}, coords, {"sample_dims": list(_SAMPLE_DIMS)}
        )

    pointwise, units = by_unit(model, draws), [int(side.rows.count()) for side in model.tested]
    log_likelihood = group({"observed": pointwise}, "unit").assign_coords(unit=np.arange(pointwise.shape[-1]))
    groups = {}
    if pointwise.shape[-1] == sum(units):
        value, status, count, _ = map(np.concatenate, zip(*(side.rows.columns() for side in model.tested), strict=True))
        labels = {
            "side": np.repeat([side.name for side in model.tested], units),
            "status": np.repeat(status, count.astype(int)),
        }
        log_likelihood = log_likelihood.assign_coords(
            {name: ("unit", label.astype(object)) for name, label in labels.items()}
        )
        groups["observed_data"] = xr.Dataset(
            {"observed": ("unit", np.repeat(value, count.astype(int)))}, log_likelihood["unit"].coords
        )
    else:
        log_likelihood.attrs["note"] = (
            f"Each entry is the sum over one of {pointwise.shape[-1]} interleaved batches of units."
        )
    record, rows = to_record(model)
    legend = {"side": ", ".join(side.name for side in model.sides), "status": ", ".join(STATUSES)}
    with np.errstate(all="ignore"):
        groups |= {
            "posterior": group(draws),
            "sample_stats": group(stats),
            "log_likelihood": log_likelihood,
            "log_prior": group({name: p.prior.logpdf(draws[name]) for name, p in model.parameters.items()}),
            "constant_data": xr.Dataset(
                {f"row_{name}": ("row", column) for name, column in rows.items()}, attrs=legend
            ),
        }
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = {"bayesrel_format": FORMAT_VERSION, "model": json.dumps(record), "fit": json.dumps(about)}
    return tree
