"""Making a saved fit small.

Nearly all of a fit's tree is the pointwise log-likelihood and the posterior predictive values, which have an entry for
each unit at each draw. The file holds those rounded, so that they compress, for ArviZ to read. They follow from the
draws and the seed, and a fit that is loaded computes them again in full.
"""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesrel.results.datatree import (
    add_side_variables,
    add_simulated_groups,
    checksum,
    posterior_predictive,
    to_datatree,
)
from bayesrel.results.pointwise import by_unit
from bayesrel.results.state import FitState

_BITS = 8
ROUNDING = 2.0**-_BITS
"""The most by which an entry is rounded, as a share of both its own size and its unit's interquartile range."""
_MARK = "rounded"
_NOTE = "To 1/256 of each entry's size and of its unit's interquartile range. bayesrel.load restores every digit."
_WORTH_COMPRESSING = 1000  # entries of a variable


@np.errstate(all="ignore")
def _rounded(values: np.ndarray) -> np.ndarray:
    """Round (chain, draw, unit) to binary fractions. The first draw stays exact, to check a model by."""
    low, high = np.quantile(values, [0.25, 0.75], axis=(0, 1), method="nearest")
    _, exponent = np.frexp(np.fmin(np.abs(values), np.where(high > low, high - low, np.ptp(values, axis=(0, 1)))))
    exponent -= _BITS + 1
    rounded = np.ldexp(np.round(np.ldexp(values, -exponent)), exponent)
    rounded[0, 0] = values[0, 0]
    return np.where(np.isfinite(rounded), rounded, values)


def is_rounded(tree: xr.DataTree, group: str) -> bool:
    """Tell whether a tree has a group that was rounded."""
    return group in tree.children and _MARK in tree[group].attrs


def _replace_values(tree: xr.DataTree, group: str, values: np.ndarray, note: str | None) -> None:
    dataset = tree[group].to_dataset()
    dataset["observed"] = dataset["observed"].copy(data=values)
    dataset.attrs = {name: entry for name, entry in (dataset.attrs | {_MARK: note}).items() if entry is not None}
    tree[group] = dataset


def _digest(tree: xr.DataTree, group: str) -> int | None:
    if group not in tree.children or "observed" not in tree[group]:
        return None
    return zlib.crc32(np.ascontiguousarray(tree[group]["observed"].values).data)


def compacted(tree: xr.DataTree, state: FitState, computed: Mapping[str, int | None]) -> xr.DataTree:
    """Return a copy with the large groups rounded, if they are as they were `computed`, and so can be restored."""
    tree = tree.copy()
    for group, digest in computed.items():
        if digest is None or _digest(tree, group) != digest:
            continue
        values = tree[group]["observed"].values
        rounded = _rounded(values)
        if group == "posterior_predictive":  # a unit that is censored where a real one was keeps that value
            recorded = np.concatenate([side.rows.columns()[0] for side in state.model.structure.sampled])
            rounded = np.where(np.isin(values, recorded), values, rounded)
        _replace_values(tree, group, rounded, _NOTE)
    add_side_variables(tree)
    return tree


def compression(tree: xr.DataTree) -> dict[str, dict[Any, Any]]:
    """Return the ``encoding`` by which netCDF compresses the large variables, without loss."""
    return {
        group.path: {
            name: {"zlib": True, "complevel": 2, "shuffle": True, "chunksizes": (1, *variable.shape[1:])}
            for name, variable in group.to_dataset(inherit=False).variables.items()
            if variable.ndim > 1 and variable.size > _WORTH_COMPRESSING and variable.dtype.kind in "fiu"
        }
        for group in tree.subtree
    }


def _restore_digits(tree: xr.DataTree, state: FitState, group: str) -> bool:
    """Compute a rounded group in full, and tell whether that gave the saved values. If not, those are kept."""
    saved = tree[group]["observed"].values
    values = by_unit(state.model, state.draws) if group == "log_likelihood" else posterior_predictive(state)
    if saved.shape != values.shape or not np.allclose(saved, values, rtol=ROUNDING, atol=0):
        return False
    _replace_values(tree, group, values, None)
    if "checksum" in tree.attrs:
        tree.attrs["checksum"] = checksum(tree)
    return True


def whole_tree(state: FitState, saved: xr.DataTree | None) -> tuple[xr.DataTree, dict[str, int | None]]:
    """Build a fit's tree, or complete a `saved` one. Also return a digest of each large group that it computes."""
    tree = to_datatree(state) if saved is None else saved
    computed = []
    for group in ("log_likelihood", "posterior_predictive"):
        is_new = saved is None or group not in tree.children
        if is_new or (is_rounded(tree, group) and _restore_digits(tree, state, group)):
            computed.append(group)
    add_simulated_groups(tree, state)
    add_side_variables(tree)
    return tree, {group: _digest(tree, group) for group in computed}
