"""Making a saved fit small.

Nearly all of a fit's tree is the pointwise log-likelihood and the posterior predictive values, which have an entry for
each unit at each draw. The file holds those rounded, so that they compress, for ArviZ to read. They follow from the
draws and the seed, and a fit that is loaded computes them again in full.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from bayesrel.results.datatree import add_side_variables, posterior_predictive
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


def compacted(tree: xr.DataTree) -> xr.DataTree:
    """Return a copy with the two large groups rounded, unless the user has put other groups in their place."""
    tree = tree.copy()
    for group in ("log_likelihood", "posterior_predictive"):
        if group not in tree.children or tree[group].attrs.get("creation_library") != "bayesrel":
            continue
        values = tree[group]["observed"].values
        rounded = _rounded(values)
        if group == "posterior_predictive":  # a unit that is censored where a real one was keeps that value
            rounded = np.where(np.isin(values, tree["observed_data"]["observed"].values), values, rounded)
        _replace_values(tree, group, rounded, _NOTE)
    add_side_variables(tree)
    return tree


def compression(tree: xr.DataTree) -> dict[str, dict[Any, Any]]:
    """Return the ``encoding`` by which netCDF compresses the large variables, without loss."""
    return {
        group.path: {
            name: {"zlib": True, "complevel": 4, "shuffle": True, "chunksizes": (1, *variable.shape[1:])}
            for name, variable in group.to_dataset(inherit=False).variables.items()
            if variable.ndim > 1 and variable.size > _WORTH_COMPRESSING and variable.dtype.kind in "fiu"
        }
        for group in tree.subtree
    }


def restore_digits(tree: xr.DataTree, state: FitState) -> None:
    """Compute each rounded group in full. Keep the saved values if they are not the same ones, rounded."""
    exact = {"log_likelihood": lambda: by_unit(state.model, state.draws)}
    exact["posterior_predictive"] = lambda: posterior_predictive(state)
    for group, compute in exact.items():
        if is_rounded(tree, group):
            saved, values = tree[group]["observed"].values, compute()
            if saved.shape == values.shape and np.allclose(saved, values, rtol=ROUNDING, atol=0):
                _replace_values(tree, group, values, None)
