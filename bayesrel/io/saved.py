"""Restoring a saved fit."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayesrel.checks.check import Check
from bayesrel.checks.codes import CODE_BY_NAME
from bayesrel.errors import InputError, seed
from bayesrel.families.defined.custom import Custom
from bayesrel.io.upgrade import upgraded
from bayesrel.model import StressStrength
from bayesrel.model.record import from_record
from bayesrel.numerics.quadrature import FOR_DRAWS
from bayesrel.reliability.chances import Chances
from bayesrel.results.datatree import FORMAT_VERSION, GROUPS, checksum, draws_of
from bayesrel.results.extension import Extension
from bayesrel.results.fit import Fit
from bayesrel.results.pointwise import by_row, with_ties_broken
from bayesrel.utilities.inputs import list_saved_fit
from bayesrel.utilities.paths import user_path

_NEGLIGIBLE = 1e-200  # a chance, near enough to underflow that two ways of integrating may differ
_WITH_CODES = 4  # the first format whose checks have them
_WITH_UNITS = 5  # the first that keeps its columns' units, and says which parts share a test


def _open(path: Path) -> xr.DataTree:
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
        return tree


def _agrees(model: StressStrength, draws: Mapping[str, np.ndarray], tree: xr.DataTree, part: Any) -> bool:
    """Tell whether the model gives the stored log-likelihood and R at some of the draws."""
    if not {*model.drawn, "R", "failure_probability"} <= set(draws):
        return False
    values = {name: value[part] for name, value in draws.items()}
    stored = [tree["log_likelihood"]["observed"].values[part].sum(axis=-1), values["R"], values["failure_probability"]]
    log_likelihood = np.reshape(sum(units @ terms for terms, units in by_row(model, values)), values["R"].shape)
    own = json.loads(tree.attrs["fit"]).get("extension", {}).get("reliability")
    chances = Chances(values[own], 1 - values[own]) if own else model.chances(values, FOR_DRAWS)
    if stored[0].shape != stored[1].shape or not np.allclose(log_likelihood, stored[0], rtol=1e-6, atol=0):
        return False
    rtol, atol = (1e-6, 1e-15) if own else (2 * FOR_DRAWS, _NEGLIGIBLE)
    return np.allclose(chances.inside(), stored[1:], rtol=rtol, atol=atol)


def _stored_checks(about: Mapping[str, Any]) -> tuple[Check, ...]:
    """Return the checks as they were saved. Formats 2 and 3 kept no codes, and format 1 only the failures' text."""
    if not about.get("checks"):
        return tuple(Check.of("earlier_warning").failing(text, "") for text in about["cautions"])
    checks = []
    for name, side, finding, remedy, *coded in about["checks"]:
        check = Check.of(coded[0] if coded else CODE_BY_NAME[name], side)
        check = check.failing(finding, remedy) if finding else check
        checks.append(check._replace(blocks=coded[1]) if coded else check)
    return tuple(checks)


def _checked_afresh(fit: Fit) -> Fit:
    """Make the checks that an earlier release lacked, as "met" must rest on all of them. No warning is dropped."""
    fresh = fit.checks_for(fit.model)
    found = {(check.name, check.side) for check in fresh if not check.passed}
    lapsed = [check for check in fit.model_checks if not check.passed and (check.name, check.side) not in found]
    kept = [Check.of("earlier_warning", check.side).failing(check.finding, check.remedy) for check in lapsed]
    return replace(fit, model_checks=(*fresh, *kept))


def _restore(tree: xr.DataTree) -> Fit:
    record, about = json.loads(tree.attrs["model"]), json.loads(tree.attrs["fit"])
    rows = {str(name): column.values for name, column in tree["constant_data"].data_vars.items()}
    is_earlier = tree.attrs["bayesrel_format"] < _WITH_UNITS
    record, misread = upgraded(record, rows) if is_earlier else (record, [])
    model = from_record(record, rows)
    extension = Extension.restored(tree, about["extension"]) if "extension" in about else None
    draws = draws_of(tree, model) | (extension.draws if extension else {})
    stats = {str(name): variable.values.copy() for name, variable in tree["sample_stats"].data_vars.items()}
    custom = any(isinstance(side.family, Custom) and not side.family.definition for side in model.members)
    if custom and not _agrees(model, draws, tree, np.s_[:1, :1]):
        raise InputError("Its own family is now defined differently. Define it as it was when the fit was saved.")
    # ArviZ and xarray write no checksum, so what they wrote is checked against the model.
    if "checksum" not in tree.attrs and not _agrees(model, draws, tree, np.s_[:, :]):
        raise InputError("It is damaged or was edited: its draws do not match its model. Restore a copy, or fit again.")
    fit = Fit(model, draws, stats, about["settings"], about["versions"], _stored_checks(about), extension)
    if tree.attrs["bayesrel_format"] < _WITH_CODES:
        fit = _checked_afresh(fit)
    fit = replace(fit, model_checks=(*fit.model_checks, *misread))
    if "checksum" not in tree.attrs:
        seed(fit.settings["random_seed"])
        fit.text()  # reads every other setting, so that damage shows now and not at first use
    if "observed" not in tree["constant_data"]:  # until that was added, these could be wrong: they are made again
        inexact = any(side.rows.count("left", "interval") for side in model.tested)
        tree = tree.drop_nodes(["prior_predictive", "posterior_predictive"] if inexact else [], errors="ignore")
    if is_earlier:
        with_ties_broken(tree["log_likelihood"]["observed"].values)
        tree.attrs |= {"checksum": checksum(tree)} if "checksum" in tree.attrs else {}
    vars(fit)["_stored"] = tree  # for idata, with any groups that the user had added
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
        return _restore(_open(file))
    except InputError as error:
        raise InputError(f"Cannot load {path}. {error}") from None
    except Exception as error:  # damage shows through many kinds of exception, from HDF5 or from what it returns
        raise InputError(
            f"Cannot load {path}. It is damaged, or not a saved fit ({type(error).__name__}: {error}). Restore a "
            "copy, or fit again."
        ) from None
