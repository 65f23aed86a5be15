"""Analysis files: TOML whose keys are a model's arguments."""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bayesrel.effects.arguments import Wanted, every_condition
from bayesrel.errors import InputError, number, one_of, several
from bayesrel.families import define_family
from bayesrel.families.defined.derivation import FORMULAS
from bayesrel.model import StressStrength
from bayesrel.model.earlier import Earlier, earlier
from bayesrel.model.priors.jeffreys import asks_for_jeffreys
from bayesrel.model.sides import ROLES
from bayesrel.options import EVERY_PARAMETER, OPTION_NAMES, asks_for_columns, numeric
from bayesrel.reading.data import read_both, read_side
from bayesrel.reading.encodings import decode, guess_encoding
from bayesrel.reading.options import OF_LOADS, Options
from bayesrel.reading.unused import warn_of_unused
from bayesrel.samples.planned import RANK, kind_of, planned
from bayesrel.samples.sample import Sample
from bayesrel.utilities.inputs import named_as_input, read_file
from bayesrel.utilities.paths import user_path

_FLAT_TABLES = ("at", "proof_at", "known", "priors", "accept")  # whose keys are the user's own names
_TABLES = ("read", *_FLAT_TABLES, "prior_sets", "study", "plan", "expected", "define", "scheme")
HEADINGS = ("title", "part", "prepared_by", "approved_by")
"""The keys that head a report."""
_KEYS = tuple(dict.fromkeys(("data", *ROLES, *OPTION_NAMES, *OF_LOADS, *_TABLES, "families", *HEADINGS, "source")))
# Columns and parameters could have these names before they were keys.
_ALSO_USERS_NAMES = {*OPTION_NAMES[OPTION_NAMES.index("life") :], *OF_LOADS, *HEADINGS[1:]}
_DEFINITION_KEYS = ("parameters", *FORMULAS, "real", "support")
_EARLIER = re.compile(
    r"""\s*(br\.)?earlier\(\s*['"]?(?P<path>.+?)['"]?\s*(,\s*(weight\s*=)?(?P<weight>[^,'"]+))?\)\s*"""
)
_DISTRIBUTION = re.compile(r"[\w.]+\s*\(.*\)")
_MOST_BYTES = 2**20


def checked_keys(what: str, table: Mapping[str, Any], valid: Sequence[str]) -> dict[str, Any]:
    """Return a table under the valid spelling of its keys."""
    entries = {one_of(what, name, valid): value for name, value in table.items()}
    if len(entries) < len(table):
        raise InputError(f"A {what} appears twice, in different letter case. Keep one.")
    return entries


def define(name: str, table: Any) -> None:
    """Define a family from a table of `define_family`'s arguments."""
    if not isinstance(table, Mapping):
        raise InputError(f'A definition needs a table of its own, as in [define.NAME] followed by {name} = "...".')
    define_family(name, **checked_keys(f"key in the definition of {name}:", table, _DEFINITION_KEYS))


def _schemes(settings: Mapping[str, Any], tested: Sequence[str]) -> dict[str, Mapping[str, Any]]:
    """Return the scheme's table for each side that has one."""
    table = settings.get("scheme", {})
    if table and (asks_for_columns(settings) or settings.get("copula")):
        raise InputError(
            "A scheme cannot be combined with batches or covariates, modes or a copula. Give every unit its own row "
            "instead."
        )
    if table and not any(isinstance(entry, Mapping) for entry in table.values()):
        return dict.fromkeys(tested, table)
    by_side = checked_keys("tested side in scheme:", table, tested)
    if not all(isinstance(entry, Mapping) for entry in by_side.values()):
        raise InputError("Give one [scheme] for both sides, or [scheme.strength] and [scheme.stress].")
    return by_side


def _check_integers(name: str, entry: Any) -> None:
    """Refuse, wherever it stands, an integer that no float can hold."""
    if isinstance(entry, Mapping | list):
        for inner_name, inner in entry.items() if isinstance(entry, Mapping) else ((name, each) for each in entry):
            _check_integers(inner_name, inner)
    elif isinstance(entry, int):
        number(name, int(entry))


def _parsed(text: str) -> dict[str, Any]:
    try:
        table = tomllib.loads(text.replace("\u00a0", " "))
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:  # Python's own limit on the digits of an integer
        raise InputError("A number has thousands of digits, which is too large to compute with. Correct it.") from None
    _check_integers("", table)
    return table


def _is_stray(table: str, key: str, entry: Any) -> bool:
    """Tell whether one of the file's own keys has fallen inside a table. A side's prior has a right to be there."""
    is_prior = table == "priors" and (
        asks_for_jeffreys(entry) or any(map(_earlier_in, np.ravel(np.array(entry, object))))
    )
    return table in _FLAT_TABLES and key.lower() in set(_KEYS) - _ALSO_USERS_NAMES and not is_prior


def _earlier_in(entry: Any) -> re.Match[str] | None:
    return _EARLIER.fullmatch(entry) if isinstance(entry, str) else None


def _earlier(side: str, entry: Any, folder: Path, options: Mapping[str, Any]) -> Any:
    """Return a prior as it is, unless it names an earlier test's data file or saved fit."""
    if isinstance(entry, list):
        return [_earlier(side, each, folder, options) for each in entry]
    if not (found := _earlier_in(entry)):
        return entry
    path, weight = folder / user_path(found["path"].replace("\\", "/")), numeric(found["weight"] or "1")
    if path.suffix.lower() != ".nc":
        return earlier(read_side(path, side.partition("_")[0], options), number("The weight", weight))
    from bayesrel.io.saved import load

    return earlier(load(path), number("The weight", weight))


def _prior_tables(settings: Mapping[str, Any]) -> list[dict[str, Any]]:
    tables = (settings.get("priors"), *settings.get("prior_sets", {}).values())
    return [table for table in tables if isinstance(table, dict)]


def _samples_in(entry: Any) -> list[Sample]:
    """Find the samples among sides and priors, however those are listed."""
    if isinstance(entry, Earlier):
        return [test.sample for test in entry.tests]
    if isinstance(entry, list | dict):
        return [
            sample for each in (entry.values() if isinstance(entry, dict) else entry) for sample in _samples_in(each)
        ]
    return [entry] if isinstance(entry, Sample) else []


def read_earlier(settings: dict[str, Any], folder: Path) -> None:
    """Read each earlier test that the settings' priors name, from a path relative to `folder`."""
    options = {name: entry for name, entry in settings.get("read", {}).items() if name.lower() != "layout"}
    for table in _prior_tables(settings):
        table.update({side: _earlier(side, entry, folder, options) for side, entry in table.items()})


def is_known_side(entry: Any, folder: Path) -> bool:
    """Tell whether an entry in a list of parts' data files is a number or a distribution instead."""
    if not isinstance(entry, str):
        return isinstance(entry, int | float)
    is_value = isinstance(numeric(entry), float) or _DISTRIBUTION.fullmatch(entry.strip())
    return bool(is_value) and not os.path.isfile(folder / entry)


def read_settings(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Parse an analysis file, with its data paths resolved against its folder, and define its families."""
    content, _ = read_file(path, _MOST_BYTES)
    text = decode(str(path), content, guess_encoding(content))

    def resolved(entry: Any) -> Any:
        if isinstance(entry, Mapping):
            return {side: resolved(paths) for side, paths in checked_keys("side in data", entry, ROLES).items()}
        if not isinstance(entry, str | list) or not entry:
            raise InputError('data must be a path, or paths by side as in {strength = "a.csv", stress = "b.csv"}.')
        if isinstance(entry, list):
            return [item if is_known_side(item, user_path(path).parent) else resolved(item) for item in entry]
        return named_as_input(user_path(path).parent / user_path(entry.replace("\\", "/")))

    try:
        settings = checked_keys("key", _parsed(text), _KEYS)
        if asks_for_jeffreys(settings.get("priors")):
            settings["priors"] = {EVERY_PARAMETER: settings["priors"]}
        for name in _TABLES:
            if not isinstance(settings.get(name, {}), Mapping):
                raise InputError(f"{name} must be a table, as in [{name}] followed by name = value lines.")
            if strays := [key for key, entry in settings.get(name, {}).items() if _is_stray(name, key, entry)]:
                raise InputError(f"{strays[0]} has fallen inside the [{name}] table. Move it above the first table.")
        for name in settings.keys() & set(OF_LOADS):
            if settings.setdefault("read", {}).setdefault(name, value := settings.pop(name)) != value:
                raise InputError(f"{name} is given twice, once in [read]. Keep one.")
        for name, table in settings.get("define", {}).items():
            define(name, table)
        read_earlier(settings, user_path(path).parent)
        return settings | ({"data": resolved(settings["data"])} if "data" in settings else {})
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Text needs straight quotation marks, and paths forward slashes."
        ) from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def of_loads(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that turn a record into loads, of those that the settings give."""
    return {name.lower(): value for name, value in settings.get("read", {}).items() if name.lower() in OF_LOADS}


def reading_options(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options for reading the settings' data, with the columns that their model will ask for."""
    options, asked = settings.get("read", {}), Wanted.of(settings)
    if "stress" in settings and (given := of_loads(settings)):
        raise InputError(
            f"{min(given)} is for a stress that was measured, and this one is known. Leave one of them out."
        )
    schemes = _schemes(settings, [role for role in ROLES if role not in settings])
    ranks = {RANK for table in schemes.values() if kind_of(table) == "ranked"}
    modes = [settings["mode"]] if isinstance(settings.get("mode"), str) else []
    named = {"keep": [*asked.columns, *modes, *ranks], "labels": [*asked.labels, *modes]}
    return options | {name: [*several(name, options.get(name, ())), *more] for name, more in named.items() if more}


def build_model(settings: Mapping[str, Any], at_any_condition: bool = False) -> StressStrength:
    """Read the data that settings name, and build their model: if asked, at the first of several conditions."""
    data, options = settings.get("data"), reading_options(settings)
    sides = {role: settings[role] for role in ROLES if role in settings}
    tested = [role for role in ROLES if role not in sides]
    schemes = _schemes(settings, tested)
    if data is None or isinstance(data, list):
        raise InputError(
            'The data are not named. Add data = "tests.csv", or data = {strength = "a.csv", stress = "b.csv"}.'
        )
    if not isinstance(data, Mapping):
        samples = [read_side(data, role, options) for role in tested] if sides else read_both(data, options)
        sides |= dict(zip(tested, samples, strict=True))
    elif set(data) != set(tested):
        raise InputError(f"{min(set(data) ^ set(tested))} needs either a data file or a known value, and not both.")
    else:
        for role, paths in data.items():
            entries = paths if isinstance(paths, list) else [paths]
            samples = [read_side(each, role, options) if isinstance(each, Path) else each for each in entries]
            sides[role] = samples if isinstance(paths, list) else samples[0]
    warn_of_unused(Options.of(settings.get("read", {})), _samples_in([*sides.values(), *_prior_tables(settings)]))
    if "stress" in schemes and (of_record := of_loads(settings)):
        raise InputError(f"With {min(of_record)} the stress takes no scheme. Give [scheme.strength] alone.")
    for role, table in schemes.items():
        try:
            given = sides[role] if (is_list := isinstance(sides[role], list)) else [sides[role]]
            given = [planned(each, table) if isinstance(each, Sample) else each for each in given]
            sides[role] = given if is_list else given[0]
        except InputError as error:
            raise InputError(f"The {role} data do not suit their scheme. {error}") from None
    chosen = {name: settings[name] for name in OPTION_NAMES if name in settings}
    if at_any_condition and isinstance(strength := sides["strength"], Sample):
        chosen["at"] = every_condition(Wanted.of(settings, [strength]), strength.given)[0][0]
    return StressStrength(**sides, **chosen)


def read_analysis(path: str | os.PathLike[str]) -> StressStrength:
    """Build the model that an analysis file describes.

    Parameters
    ----------
    path : path
        A TOML file with ``data``, any of `StressStrength`'s arguments, and any ``[define.NAME]`` and ``[scheme]``.

    Returns
    -------
    StressStrength
    """
    settings = read_settings(path)
    try:
        return build_model(settings)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
