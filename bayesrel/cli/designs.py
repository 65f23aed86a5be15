"""The fits that ``bayesrel designs`` compares: one for each file, or for each level of a column."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from bayesrel.cli.inputs import DATA_RECORD, fit_of, settings_of
from bayesrel.cli.outputs import check_out
from bayesrel.effects.arguments import Wanted
from bayesrel.effects.columns import find_column
from bayesrel.errors import InputError, several
from bayesrel.io.analysis import build_model
from bayesrel.model.conditions import covariate_named


def _add_category(settings: dict[str, Any], column: str) -> None:
    """Give each level of a column its own location and spread, unless the settings say how it enters."""
    if not find_column(column, Wanted.of(settings).columns):
        for option in ("covariates", "spread"):
            settings[option] = [*several(option, settings.get(option, ())), f"category({column})"]
    model = build_model(settings | {"at": {}}, at_any_condition=True)
    category = covariate_named(model, column).column
    stated = {name: value for name, value in settings.get("at", {}).items() if not find_column(name, [category])}
    settings["at"] = stated | {category: model.structure.conditions_in_service[category]}


def _fits_by_level(args: argparse.Namespace, settings: dict[str, Any]) -> dict[str, Any]:
    """Fit one table, and return the fit at each level of the category that ``--by`` names."""
    if len(args.files) > 1:
        raise InputError("--by compares the levels of a column of one table. Give one file, or leave out --by.")
    if "fit" not in settings:
        _add_category(settings, args.by)
    fit = fit_of(args, settings)
    category = covariate_named(fit.model, args.by)
    if not category.levels:
        raise InputError(f"--by needs a category, and {args.by} is a number in this model. Use fit with --along.")
    return {level: fit.at({category.column: level}) for level in category.levels}


def designs_of(args: argparse.Namespace, settings: dict[str, Any]) -> dict[str, Any]:
    """Return each design's fit by its name. With several files, each has its own settings."""
    if args.by:
        return _fits_by_level(args, settings)
    stems = [Path(name.removeprefix("example:")).stem for name in args.files]
    names = stems if len(set(stems)) == len(stems) else args.files
    if len(set(names)) < 2:
        raise InputError("Give a file for each design, or one table and --by COLUMN.")
    args_by_name = {
        name: argparse.Namespace(**vars(args) | {"files": [file]}) for name, file in zip(names, args.files, strict=True)
    }
    settings_by_name = {name: settings_of(own) for name, own in args_by_name.items()}
    if args.out:
        check_out(args)
    fits = {name: fit_of(own, settings_by_name[name]) for name, own in args_by_name.items()}
    settings[DATA_RECORD] = {"designs": {name: own[DATA_RECORD] for name, own in settings_by_name.items()}}
    return fits
