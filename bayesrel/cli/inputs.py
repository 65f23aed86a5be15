"""From a command's files and options to a model, or its fit."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import bayesrel as br
from bayesrel.errors import InputError
from bayesrel.families.specified import FIXED
from bayesrel.io.analysis import build_model, define, is_known_side, of_loads, read_earlier, read_settings
from bayesrel.model.priors.reading import RELIABILITY
from bayesrel.model.sides import ROLES
from bayesrel.options import OPTIONS, listed, numeric
from bayesrel.reading.options import Options
from bayesrel.reliability.systems import System
from bayesrel.utilities.inputs import named_as_input
from bayesrel.utilities.paths import user_path
from bayesrel.utilities.progress import working

OF_A_RUN = ("draws", "tune", "chains", "target_accept", "sampler")
"""The options that ask for a new run of a saved fit's model."""
_READING = [each.name for each in fields(Options)]
_FILES = (
    "Give one analysis file, one saved fit, one data file, or two data files: strength, then stress. With --system, "
    "give one for each of its parts, then that of the stress unless it is known."
)


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Return those of the named options that the user gave."""
    return {name: value for name in names if (value := getattr(args, name, None)) not in (None, [])}


def families_of(entries: list[str]) -> list[str | list[str]]:
    """Read the families to compare. ``a/b`` is a pair, for strength and stress; so is ``a,b`` among other entries."""
    families: list[str | list[str]] = []
    for entry in entries:
        names = listed([entry])
        if len(entries) > 1 and len(names) == 2 and "/" not in entry:
            families.append(names)
        else:
            families += [name.split("/") if "/" in name else name for name in names]
    return families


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
    """Say which side each data file is of. A system's parts or stages can each have one, before that of the stress."""
    system, has_stress = System.of(changes.get("system")), "stress" not in changes
    count = len(paths) - has_stress
    if count > 1 and count == (system.n if system.stages == 1 else system.stages):
        parts = [
            numeric(name) if is_known_side(name, Path()) else path for name, path in zip(names, paths, strict=True)
        ]
        return {"strength": parts[:count]} | ({"stress": paths[-1]} if has_stress else {})
    if len(paths) > 2:
        raise InputError(_FILES)
    return paths[0] if len(paths) == 1 else {"strength": paths[0], "stress": paths[1]}


def settings_of(args: argparse.Namespace) -> dict[str, Any]:
    """Merge the files and the options. A saved fit appears under ``fit``."""
    paths = [
        named_as_input(br.datasets.path(name.removeprefix("example:")) if name.startswith("example:") else name)
        for name in args.files
    ]
    suffix, changes = paths[0].suffix.lower(), _overrides(args)
    if len(paths) > 1 and suffix in (".toml", ".nc"):
        raise InputError(_FILES)
    if suffix == ".nc":
        conditions = changes.pop("at", None)
        changes |= given(args, "define") if args.command != "compare" else {}
        for text in args.define:
            _define(text)
        if changes:
            raise InputError(
                f"A saved fit already fixes its model, so {next(iter(changes))} cannot be changed. Give the data "
                "instead."
            )
        fit = br.load(paths[0])
        return {"fit": fit.at(conditions) if conditions else fit}
    settings = read_settings(paths[0]) if suffix == ".toml" else {"data": _data(args.files, paths, changes)}
    if defined := [_define(text) for text in args.define]:
        if len(defined) > 1 and "family" not in settings | changes:
            raise InputError(f"Several families are defined. Choose with --family, as in --family {defined[0]}.")
        settings.setdefault("family", defined[0])
    if "plausible" in changes and not isinstance(settings.get("plausible", {}), dict):  # one list for both sides
        settings["plausible"] = {role: settings["plausible"] for role in ROLES if role not in settings | changes}
    for name, other in (("life", "loads"), ("loads", "life")):
        if name in changes:  # a flag overrides the file's count of loads, however that is given
            settings.pop(other, None)
    for name, value in changes.items():
        are_tables = isinstance(value, dict) and isinstance(settings.get(name), dict)
        settings[name] = settings[name] | value if are_tables else value
    read_earlier(settings, Path())
    return settings


def without_load(settings: dict[str, Any]) -> None:
    """Make settings describe the strength alone, against a load that stands in for none."""
    model = settings["fit"].model if "fit" in settings else None
    for name, default in ((each.name, each.default) for each in OPTIONS if each.concerns == "service"):
        if (getattr(model, name) if model else settings.get(name, default)) != default:
            raise InputError(f"basis describes the material as it was tested, so it takes no {name}. Leave that out.")
    if model.mode if model else settings.get("mode"):
        raise InputError("basis is for one family, so it takes no mode. Use fit with --mode and --percentiles 10 1.")
    if isinstance(model.strength, br.Distribution) if model else "strength" in settings:
        raise InputError("basis needs strength data, and the strength is known. Give a data file.")
    for name in ("data", "scheme"):
        if isinstance(settings.get(name), dict):
            settings[name] = {key: entry for key, entry in settings[name].items() if key.lower() != "stress"}
    settings["read"] = {k: v for k, v in settings.get("read", {}).items() if k not in of_loads(settings)}
    for name in ("known", "priors"):
        stated = settings.get(name, {})
        settings[name] = {k: v for k, v in stated.items() if k.lower().partition("_")[0] != "stress"}
        if of_stress := [key for key in stated if key not in settings[name]]:
            print(f"Warning: basis reads the strength alone, so {of_stress[0]} plays no part.", file=sys.stderr)
    if settings["priors"].pop(RELIABILITY, None) or settings.pop("restrict", None) or (model and model.restrict):
        print("Warning: basis reads the strength alone, with no restriction and no prior on R.", file=sys.stderr)
    if settings.get("shared") or (model and model.shared):
        print("Warning: basis reads the strength data alone, so nothing is shared with the stress.", file=sys.stderr)
    if settings.pop("plausible", None) or (model and model.plausible):
        print("Warning: basis values are for the one family, so plausible plays no part.", file=sys.stderr)
    settings |= {"stress": 1.0, "shared": (), "restrict": None}


def model_of(args: argparse.Namespace, settings: dict[str, Any], at_any_condition: bool = False) -> Any:
    """Build the model, and say what was read: on standard error, and in `settings` for the JSON."""
    for path in map(user_path, args.files):
        if not args.quiet and os.path.isfile(path) and (megabytes := path.stat().st_size / 2**20) > 4:
            print(f"Reading {path.name}, {megabytes:.0f} MB...", file=sys.stderr)
    try:
        with working("Reading", not args.quiet):
            model = settings["fit"].model if "fit" in settings else build_model(settings, at_any_condition)
    except InputError as error:
        raise InputError(
            f"{args.files[0]}: {error}" if args.files[0].lower().endswith(".toml") else str(error)
        ) from None
    for side in model.sampled:
        print(f"Read {side.name}: {side}\n  {side.as_used.account}", file=sys.stderr)
    for side in model.sides:
        if not (side.sample or side.family is FIXED):
            print(f"Known {side.name}: {side}", file=sys.stderr)
    settings["what was read"] = {"data": model.data_record(), "known_sides": model.known_record()}
    return model


def sampling_of(args: argparse.Namespace) -> dict[str, Any]:
    """Return the arguments of `fit` that flags give."""
    options = given(args, *OF_A_RUN, "ci_prob", "ci_kind")
    return options | {"random_seed": args.seed, "progressbar": not args.quiet}


def needs_sampling(args: argparse.Namespace, settings: Mapping[str, Any]) -> bool:
    """Tell whether NUTS must run: there is no saved fit, or a flag asks for a new run."""
    return "fit" not in settings or bool(given(args, *OF_A_RUN, "seed"))


def fit_of(args: argparse.Namespace, settings: dict[str, Any]) -> Any:
    """Fit the model, or return the saved fit with the flags' interval."""
    model = model_of(args, settings)
    if needs_sampling(args, settings):
        return br.fit(model, **sampling_of(args))
    from bayesrel.results.fit import Fit, state_of

    state = state_of(settings["fit"]).with_settings(**given(args, "ci_prob", "ci_kind"))
    return Fit(replace(state, progressbar=not args.quiet))
