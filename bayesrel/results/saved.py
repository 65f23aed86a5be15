"""`load`: restoring a saved fit."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayesrel.errors import InputError, seed
from bayesrel.families.base import any_values_allowed
from bayesrel.families.custom import Custom
from bayesrel.inference.nuts.chains import Chains
from bayesrel.model import StressStrength
from bayesrel.model.stress_strength import snapshot
from bayesrel.numerics.quadrature import FOR_DRAWS
from bayesrel.reliability.chances import Chances
from bayesrel.results.compact import ROUNDING, is_rounded
from bayesrel.results.datatree import FORMAT_VERSION, GROUPS, checksum, draws_of, rows_of
from bayesrel.results.fit import Fit
from bayesrel.results.pointwise import by_row
from bayesrel.results.record import from_record
from bayesrel.results.state import Extension, FitState, repeat_checks
from bayesrel.results.upgrade import upgrade
from bayesrel.syntax import is_for_other_interface
from bayesrel.utilities.files import list_saved_fit, user_path
from bayesrel.verdict.checks.check import Check

_NEGLIGIBLE = 1e-200  # a probability so near underflow that two ways of integrating may differ


def _open(path: Path) -> xr.DataTree:
    """Read a saved fit's tree, verify its checksum, and return it in the current format."""
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        version = tree.attrs.get("bayesrel_format")
        if version is None:
            raise InputError("It is netCDF, but not a saved bayesrel fit. Give a file written by fit.save.")
        if version > FORMAT_VERSION:
            raise InputError(
                f"It has the newer format version {version}, and this bayesrel reads up to {FORMAT_VERSION}. "
                "Upgrade bayesrel."
            )
        tree.load()
        if missing := [group for group in GROUPS if group not in tree.children]:
            raise InputError(f"It lacks the group {missing[0]}. Write the whole of fit.idata, or use fit.save.")
        if "checksum" in tree.attrs and checksum(tree) != tree.attrs["checksum"]:
            raise ValueError("its contents do not match their checksum")
    return upgrade(tree) if version < FORMAT_VERSION else tree


def _matches_saved(model: StressStrength, draws: Mapping[str, np.ndarray], tree: xr.DataTree, part: Any) -> bool:
    """Tell whether the model gives the saved log-likelihood and R at the draws that `part` indexes."""
    if not {*model.density.variables, "R", "failure_probability"} <= set(draws):
        return False
    values = {name: value[part] for name, value in draws.items()}
    pointwise = tree["log_likelihood"]["observed"].values[part]
    stored = [pointwise.sum(axis=-1), values["R"], values["failure_probability"]]
    log_likelihood = np.reshape(sum(units @ terms for terms, units in by_row(model, values)), values["R"].shape)
    own = json.loads(tree.attrs["fit"]).get("extension", {}).get("reliability")
    chances = Chances(values[own], 1 - values[own]) if own else model.structure.chances(values, FOR_DRAWS)
    if stored[0].shape != stored[1].shape:
        return False
    rounding = ROUNDING * np.abs(pointwise).sum(axis=-1) * is_rounded(tree, "log_likelihood")
    rounding[0, 0] = 0
    if not np.allclose(log_likelihood, stored[0], rtol=1e-6, atol=np.nan_to_num(rounding, posinf=0)):
        return False
    rtol, atol = (1e-6, 1e-15) if own else (2 * FOR_DRAWS, _NEGLIGIBLE)
    return np.allclose(chances.inside(), stored[1:], rtol=rtol, atol=atol)


def _saved_check(entry: list[Any]) -> Check:
    """Rebuild a check under the name that its code has today."""
    _, side, finding, remedy, code, blocks = entry
    return Check.of(code, side)._replace(finding=finding, remedy=remedy, blocks=blocks)


def _checks_of_formulas(model: StressStrength, draws: Mapping[str, np.ndarray]) -> Iterator[Check]:
    """Yield a doubt for each side whose formula is no distribution at some draws, as earlier releases allowed."""
    for side in model.structure.members:
        if isinstance(side.family, Custom) and (fault := side.family.fault_at(side.of_family(side.parameters(draws)))):
            yield Check.of("misread_when_fitted", side.name).failing(
                f"The formula of {side.family.name} is no distribution at some of these draws: {fault}.",
                "Define the family with bounds, and fit it again.",
            )


def _reworded(model: StressStrength, draws: Mapping[str, np.ndarray], saved: list[Check]) -> list[Check]:
    """Give the saved checks the syntax of the interface in use, if the fit was made in the other."""
    if not any(is_for_other_interface(check.remedy) for check in saved):
        return saved
    fresh = {(check.code, check.side): check for check in repeat_checks(model, draws, saved) if not check.passed}
    return [
        check._replace(remedy=fresh.get((check.code, check.side), check).remedy)
        if is_for_other_interface(check.remedy)
        else check
        for check in saved
    ]


def _restore(tree: xr.DataTree) -> Fit:
    """Rebuild a fit from a tree in the current format, and refuse one whose draws do not match its model."""
    model = snapshot(from_record(json.loads(tree.attrs["model"]), rows_of(tree)))
    record = json.loads(tree.attrs["fit"])
    extension = Extension.restored(tree, record["extension"]) if "extension" in record else None
    draws = draws_of(tree, model) | (extension.draws if extension else {})
    has_python_formula = any(
        isinstance(side.family, Custom) and not side.family.definition for side in model.structure.members
    )
    if has_python_formula and not _matches_saved(model, draws, tree, np.s_[:1, :1]):
        raise InputError("Its own family is now defined differently. Define it as it was when the fit was saved.")
    # ArviZ and xarray write no checksum, so what they wrote is checked against the model.
    if "checksum" not in tree.attrs and not _matches_saved(model, draws, tree, np.s_[:, :]):
        raise InputError("It is damaged or was edited: its draws do not match its model. Restore a copy, or fit again.")
    stats = {str(name): variable.values.copy() for name, variable in tree["sample_stats"].data_vars.items()}
    checks = _reworded(model, draws, [_saved_check(entry) for entry in record["checks"]])
    checks += [check for check in _checks_of_formulas(model, draws) if check not in checks]
    state = FitState(Chains(model, draws, stats), record["settings"], checks, extension, versions=record["versions"])
    fit = Fit(state, tree)
    if "checksum" not in tree.attrs:
        seed(fit.settings["random_seed"])  # raises an error if it is not a valid seed
        fit.text()  # reads every other setting, so that damage shows now and not at first use
    return fit


def load(path: str | os.PathLike[str]) -> Fit:
    """Restore a fit written by `Fit.save`, or by ``fit.idata.to_netcdf``.

    Parameters
    ----------
    path : path
        If the fit used a family that a function defines, call `define_family` first: the file holds no code.
        What ``to_netcdf`` wrote has no checksum, so its draws are checked against its model.

    Returns
    -------
    Fit

    Raises
    ------
    InputError
        If the file is missing, damaged or from a newer bayesrel.
    """
    file = user_path(path)
    if not os.path.isfile(file):
        raise InputError(f"Cannot load {path}: there is no such file. Check the path.")
    list_saved_fit(path)
    try:
        with any_values_allowed():
            return _restore(_open(file))
    except InputError as error:
        raise InputError(f"Cannot load {path}. {error}") from None
    except Exception as error:  # damage shows through many kinds of exception, from HDF5 or from what it returns
        raise InputError(
            f"Cannot load {path}. It is damaged, or not a saved fit ({type(error).__name__}: {error}). Restore a "
            "copy, or fit again."
        ) from None
