"""The extra variables and prior groups of a model that a user extended in PyMC."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    import xarray as xr

PRIOR_GROUPS = ("prior", "log_prior")


class Extension(NamedTuple):
    """The variables `added` to the posterior, any of the `PRIOR_GROUPS`, and the name of the variable that is R."""

    added: xr.Dataset
    groups: Mapping[str, xr.Dataset]
    reliability: str | None

    @classmethod
    def restored(cls, tree: xr.DataTree, record: Mapping[str, Any]) -> Extension:
        """Rebuild it from its `record` and the saved tree that holds its variables."""
        groups = {name: tree[name].to_dataset() for name in record["groups"] if name in tree.children}
        return cls(tree["posterior"].to_dataset()[record["added"]], groups, record["reliability"])

    def record(self) -> dict[str, Any]:
        """Return the names of its variables and groups, for a saved fit's JSON."""
        return {"added": list(self.added.data_vars), "groups": list(self.groups), "reliability": self.reliability}

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """The added variables, with chain and draw as their first axes."""
        return {str(name): variable.values for name, variable in self.added.data_vars.items()}

    def prior_draws(self) -> dict[str, np.ndarray]:
        """Return the prior draws of each scalar variable."""
        variables = self.groups["prior"].data_vars if "prior" in self.groups else {}
        return {str(name): each.values.ravel() for name, each in variables.items() if each.ndim == 2}

    def log_prior(self) -> np.ndarray | None:
        """Return the log prior density at each posterior draw, if it was given."""
        if "log_prior" not in self.groups:
            return None
        terms = (each.transpose("chain", "draw", ...).values for each in self.groups["log_prior"].data_vars.values())
        return np.sum([term.reshape(*term.shape[:2], -1).sum(axis=-1) for term in terms], axis=0)
