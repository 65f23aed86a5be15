"""Turning a command's files and flags into settings, a model, a fit, or the fits of several designs."""

from __future__ import annotations

import argparse
import os
import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import bayesrel as br
from bayesrel.cli.analysis import build_model, define, is_known_side, load_options, read_earlier, read_settings
from bayesrel.cli.outputs import check_out
from bayesrel.errors import InputError, several
from bayesrel.families.known import FIXED
from bayesrel.model.description import data_record, known_record
from bayesrel.model.effects.arguments import Wanted
from bayesrel.model.effects.formulas import find_column
from bayesrel.model.prior_statements import RELIABILITY
from bayesrel.model.sides import ROLES
from bayesrel.model.variants import covariate_named
from bayesrel.options import OPTIONS, listed, numeric
from bayesrel.reading.options import Options
from bayesrel.reliability.service import System
from bayesrel.utilities.files import named_as_input, user_path
from bayesrel.utilities.progress import working

SAMPLER_FLAGS = ("draws", "tune", "chains", "target_accept", "sampler")
"""The sampler's flags. With a saved fit, any of them asks for a new run."""
DATA_RECORD = "data_record"
"""The key of the settings under which `model_of` leaves a description of the data, for the JSON."""
_READING = [each.name for each in fields(Options)]
_FILES = (
    "Give one analysis file, one saved fit, one data file, or two data files: strength, then stress. With --system, "
    "give one for each of its parts, then that of the stress unless it is known."
)


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Return those of the named options that the user gave."""
    return {name: value for name in names if (value := getattr(args, name, None)) not in (None, [])}


def parse_families(entries: list[str]) -> list[str | list[str]]:
    """Read the entries of ``--families``.

    ``a/b`` is a pair of families, for the strength and the stress. ``a,b`` is a list of two families if it is the only
    entry, and otherwise a pair.
    """
    families: list[str | list[str]] = []
    for entry in entries:
        names = listed([entry])
        if len(entries) > 1 and len(names) == 2 and "/" not in entry:
            families.append(names)
        else:
            families += [name.split("/") if "/" in name else name for name in names]
    return families


def _bounds(text: str) -> dict[str, list[str]]:
    """Read ``NAME: LOW to HIGH, NAME: LOW to HIGH``."""
    entries = [re.fullmatch(r"\s*(\w+)\s*:\s*(\S+)\s+to\s+(\S+)\s*", entry) for entry in text.split(",")]
    bounds = {entry[1]: [entry[2], entry[3]] for entry in entries if entry}
    if len(bounds) < len(entries):
        raise InputError(
            f"Cannot read the bounds {text!r}. Name each parameter once, as in 'bounds = t: -1 to 1, p: 0 to 1'."
        )
    return bounds


def _define(text: str) -> str:
    """Define the family in ``NAME: KEY = VALUE; KEY = VALUE``, and return its name."""
    name, _, rest = text.partition(":")
    pairs = [entry.partition("=") for entry in rest.split(";") if entry.strip()]
    if not pairs or not all(equals for _, equals, _ in pairs):
        raise InputError(f"Cannot read --define {text!r}. Write it as 'kuma: cdf = 1 - (1 - x^a)^b; support = 0, 1'.")
    table: dict[str, Any] = {key.strip().lower(): value.strip() for key, _, value in pairs}
    if len(table) < len(pairs):
        raise InputError(f"--define {text!r} gives one key twice. Keep one.")
    for key in {"parameters", "real", "support"} & set(table):
        words = listed([table[key].strip("()[]")])
        table[key] = words[0] if key == "support" and len(words) == 1 else words
    if "bounds" in table:
        table["bounds"] = _bounds(table["bounds"])
    define(name.strip(), table)
    return name.strip()


def _overrides(args: argparse.Namespace) -> dict[str, Any]:
    """Return the settings that flags give."""
    if args.command == "study":
        return {}
    flagged = {option.name: option.flag for option in OPTIONS}
    changes = {name: flagged[name].read(value) for name, value in given(args, *flagged).items()}
    changes["read"] = {name: value for name, value in given(args, *_READING).items() if value != {}}
    known_sides = given(args, "known_strength", "known_stress")
    sides = {name.removeprefix("known_"): numeric(text) for name, text in known_sides.items()}
    return {name: value for name, value in changes.items() if value not in ("", [], {})} | sides


def _data(names: Sequence[str], paths: Sequence[Path], changes: Mapping[str, Any]) -> Any:
    """Assign the data files to the sides. A system's parts or stages can each have one, before the stress's."""
    system, has_stress = System.of(changes.get("system")), "stress" not in changes
    count = len(paths) - 1 if has_stress else len(paths)
    if count > 1 and count == (system.n if system.stages == 1 else system.stages):
        parts = [
            numeric(name) if is_known_side(name, Path()) else path for name, path in zip(names, paths, strict=True)
        ]
        return {"strength": parts[:count]} | ({"stress": paths[-1]} if has_stress else {})
    if len(paths) > 2:
        raise InputError(_FILES)
    return paths[0] if len(paths) == 1 else {"strength": paths[0], "stress": paths[1]}


def _saved_fit(args: argparse.Namespace, path: Path, overrides: dict[str, Any]) -> Any:
    """Load a saved fit, at any conditions that ``--at`` gives. Refuse every other change to its model."""
    conditions = overrides.pop("at", None)
    if args.command != "compare":  # there, a defined family is one more to compare
        overrides |= given(args, "define")
    for text in args.define:
        _define(text)
    if overrides:
        raise InputError(
            f"A saved fit already fixes its model, so {next(iter(overrides))} cannot be changed. Give the data instead."
        )
    fit = br.load(path)
    return fit.at(conditions) if conditions else fit


def _apply_overrides(settings: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    """Put the flags' settings in place of the file's. A table is merged key by key."""
    if "plausible" in overrides and not isinstance(settings.get("plausible", {}), dict):  # one list for both sides
        tested = [role for role in ROLES if role not in settings and role not in overrides]
        settings["plausible"] = dict.fromkeys(tested, settings["plausible"])
    for name, other in (("life", "loads"), ("loads", "life")):
        if name in overrides:  # a flag overrides the file's count of loads, however that is given
            settings.pop(other, None)
    for name, value in overrides.items():
        are_tables = isinstance(value, dict) and isinstance(settings.get(name), dict)
        settings[name] = settings[name] | value if are_tables else value


def settings_of(args: argparse.Namespace) -> dict[str, Any]:
    """Merge the files and the flags into the keys of an analysis file. A saved fit appears under ``fit``."""
    paths = [
        named_as_input(br.datasets.path(name.removeprefix("example:")) if name.startswith("example:") else name)
        for name in args.files
    ]
    suffix, overrides = paths[0].suffix.lower(), _overrides(args)
    if len(paths) > 1 and suffix in (".toml", ".nc"):
        raise InputError(_FILES)
    if suffix == ".nc":
        return {"fit": _saved_fit(args, paths[0], overrides)}
    settings = read_settings(paths[0]) if suffix == ".toml" else {"data": _data(args.files, paths, overrides)}
    if defined := [_define(text) for text in args.define]:
        if len(defined) > 1 and "family" not in settings | overrides:
            raise InputError(f"Several families are defined. Choose with --family, as in --family {defined[0]}.")
        settings.setdefault("family", defined[0])
    _apply_overrides(settings, overrides)
    read_earlier(settings, Path())
    return settings


def _stated(settings: Mapping[str, Any], name: str, default: Any = None) -> Any:
    """Return a model option from the saved fit if there is one, or else from the settings."""
    return getattr(settings["fit"].model, name) if "fit" in settings else settings.get(name, default)


def _refuse_for_basis(settings: Mapping[str, Any]) -> None:
    """Refuse the options that would change a basis value's meaning."""
    for option in OPTIONS:
        if option.concerns == "service" and _stated(settings, option.name, option.default) != option.default:
            raise InputError(
                f"basis describes the material as it was tested, so it takes no {option.name}. Leave that out."
            )
    if _stated(settings, "mode"):
        raise InputError("basis is for one family, so it takes no mode. Use fit with --mode and --percentiles 10 1.")
    if "strength" in settings or isinstance(_stated(settings, "strength"), br.Distribution):
        raise InputError("basis needs strength data, and the strength is known. Give a data file.")


def keep_strength_only(settings: dict[str, Any]) -> None:
    """Remove from the settings, in place, whatever concerns the stress, for ``basis``.

    Warn if that drops a known value, a prior, a restriction, ``shared`` or ``plausible``. A fixed stress of 1 is put
    in, only so that a model can be built.
    """
    _refuse_for_basis(settings)
    for name in ("data", "scheme"):
        if isinstance(settings.get(name), dict):
            settings[name] = {key: entry for key, entry in settings[name].items() if key.lower() != "stress"}
    settings["read"] = {k: v for k, v in settings.get("read", {}).items() if k not in load_options(settings)}
    dropped = []
    for name in ("known", "priors"):
        stated = settings.get(name, {})
        of_stress = [key for key in stated if key.lower().partition("_")[0] == "stress"]
        settings[name] = {key: entry for key, entry in stated.items() if key not in of_stress}
        if of_stress:
            dropped.append(f"basis reads the strength alone, so {of_stress[0]} plays no part.")
    if settings["priors"].pop(RELIABILITY, None) or _stated(settings, "restrict"):
        dropped.append("basis reads the strength alone, with no restriction and no prior on R.")
    if _stated(settings, "shared"):
        dropped.append("basis reads the strength data alone, so nothing is shared with the stress.")
    if _stated(settings, "plausible"):
        dropped.append("basis values are for the one family, so plausible plays no part.")
    for note in dropped:
        print(f"Warning: {note}", file=sys.stderr)
    settings.pop("plausible", None)
    settings |= {"stress": 1.0, "shared": (), "restrict": None}


def model_of(args: argparse.Namespace, settings: dict[str, Any], at_any_condition: bool = False) -> br.StressStrength:
    """Build the model. Describe its data on standard error, and under `DATA_RECORD` in the settings."""
    for path in map(user_path, args.files):
        if not args.quiet and os.path.isfile(path) and (megabytes := path.stat().st_size / 2**20) > 4:
            print(f"Reading {path.name}, {megabytes:.0f} MB...", file=sys.stderr)
    try:
        with working("Reading", not args.quiet):
            model = settings["fit"].model if "fit" in settings else build_model(settings, at_any_condition)
    except InputError as error:
        where = f"{args.files[0]}: " if args.files[0].lower().endswith(".toml") else ""
        raise InputError(f"{where}{error}") from None
    for side in model.structure.sampled:
        print(f"Read {side.name}: {side}\n  {side.as_used.account}", file=sys.stderr)
    for side in model.structure.sides:
        if not (side.sample or side.family is FIXED):
            print(f"Known {side.name}: {side}", file=sys.stderr)
    settings[DATA_RECORD] = {"data": data_record(model), "known_sides": known_record(model)}
    return model


def sampling_of(args: argparse.Namespace) -> dict[str, Any]:
    """Return the arguments of `fit` that flags give."""
    options = given(args, *SAMPLER_FLAGS, "ci_prob", "ci_kind")
    return options | {"random_seed": args.seed, "progressbar": not args.quiet}


def needs_sampling(args: argparse.Namespace, settings: Mapping[str, Any]) -> bool:
    """Tell whether NUTS must run: there is no saved fit, or a flag asks for a new run."""
    return "fit" not in settings or bool(given(args, *SAMPLER_FLAGS, "seed"))


def fit_of(args: argparse.Namespace, settings: dict[str, Any]) -> Any:
    """Fit the model, or return the saved fit with the flags' interval."""
    model = model_of(args, settings)
    if needs_sampling(args, settings):
        return br.fit(model, **sampling_of(args))
    from bayesrel.results.fit import Fit, state_of

    state = state_of(settings["fit"]).with_settings(**given(args, "ci_prob", "ci_kind"))
    return Fit(replace(state, progressbar=not args.quiet))


# The fits that ``bayesrel designs`` compares


def _add_category(settings: dict[str, Any], column: str) -> None:
    """Add a column to the settings as a category with its own location and spread, unless the model already uses it.

    Also set ``at`` to one of its levels, so that the model can be fitted.
    """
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
    """Return the designs' fits by name: one for each file, with its own settings, or for each level of ``--by``."""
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
