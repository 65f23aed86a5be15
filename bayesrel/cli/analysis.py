"""Reading analysis files, which are TOML with a model's arguments as keys, and building the model from them.

A file is parsed into a dict of *settings*, which the command line's flags can override.
"""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bayesrel.data.planned import RANK, TEST, kind_of, planned
from bayesrel.data.sample import Sample
from bayesrel.errors import InputError, number, one_of, several
from bayesrel.families import define_family
from bayesrel.families.derivation import FORMULAS
from bayesrel.model import StressStrength
from bayesrel.model.earlier import Earlier, earlier
from bayesrel.model.effects.arguments import Wanted, basis_conditions
from bayesrel.model.prior_statements import asks_for_jeffreys
from bayesrel.model.sides import ROLES
from bayesrel.options import EVERY_PARAMETER, OPTION_NAMES, asks_for_columns, numeric
from bayesrel.reading.options import LOAD_OPTIONS, Options
from bayesrel.reading.read import read_both, read_side, warn_of_unused
from bayesrel.reading.sources import decode, guess_encoding
from bayesrel.utilities.files import named_as_input, read_file, user_path

_FLAT_TABLES = ("at", "proof_at", "known", "priors", "accept")  # whose keys are the user's own names
_TABLES = ("read", *_FLAT_TABLES, "prior_sets", "study", "plan", "expected", "define", "scheme")
HEADINGS = ("title", "part", "prepared_by", "approved_by")
"""The keys that head a report."""
_KEYS = tuple(dict.fromkeys(("data", *ROLES, *OPTION_NAMES, *LOAD_OPTIONS, *_TABLES, "families", *HEADINGS, "source")))
_ALSO_USERS_NAMES = {*OPTION_NAMES[OPTION_NAMES.index("life") :], *LOAD_OPTIONS, *HEADINGS[1:]}
"""Keys, such as ``size`` or ``part``, that are also allowed inside a table as the name of a column or a parameter."""
_DEFINITION_KEYS = ("parameters", *FORMULAS, "real", "support", "bounds")
_EARLIER = re.compile(
    r"""\s*(br\.)?earlier\(\s*['"]?(?P<path>.+?)['"]?\s*(,\s*(weight\s*=)?(?P<weight>[^,'"]+))?\)\s*"""
)
_DISTRIBUTION = re.compile(r"[\w.]+\s*\(.*\)")
_MOST_BYTES = 2**20


def checked_keys(what: str, table: Mapping[str, Any], valid: Sequence[str]) -> dict[str, Any]:
    """Return a table with its keys in their valid letter case. Refuse an unknown or repeated key."""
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
    if isinstance(entry, Mapping):
        for key, inner in entry.items():
            _check_integers(key, inner)
    elif isinstance(entry, list):
        for inner in entry:
            _check_integers(name, inner)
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
    """Tell whether a top-level key was written inside a table by mistake.

    In ``[priors]``, a side's name is a valid key for an earlier test or for the Jeffreys prior.
    """
    is_prior = table == "priors" and (
        asks_for_jeffreys(entry) or any(map(_match_earlier, np.ravel(np.array(entry, object))))
    )
    return table in _FLAT_TABLES and key.lower() in set(_KEYS) - _ALSO_USERS_NAMES and not is_prior


def _match_earlier(entry: Any) -> re.Match[str] | None:
    return _EARLIER.fullmatch(entry) if isinstance(entry, str) else None


def _read_prior(side: str, entry: Any, folder: Path, options: Mapping[str, Any]) -> Any:
    """Read the data file or saved fit that an ``earlier(...)`` entry names. Return any other prior as it is."""
    if isinstance(entry, list):
        return [_read_prior(side, each, folder, options) for each in entry]
    if not (found := _match_earlier(entry)):
        return entry
    path, weight = folder / user_path(found["path"].replace("\\", "/")), numeric(found["weight"] or "1")
    if path.suffix.lower() != ".nc":
        return earlier(read_side(path, side.partition("_")[0], options), number("The weight", weight))
    from bayesrel.results.saved import load

    return earlier(load(path), number("The weight", weight))


def _prior_tables(settings: Mapping[str, Any]) -> list[dict[str, Any]]:
    tables = (settings.get("priors"), *settings.get("prior_sets", {}).values())
    return [table for table in tables if isinstance(table, dict)]


def _samples_in(entry: Any) -> list[Sample]:
    """Collect the samples from sides and earlier tests, which may be nested in lists and dicts."""
    if isinstance(entry, Earlier):
        return [test.sample for test in entry.tests]
    if isinstance(entry, dict):
        return _samples_in(list(entry.values()))
    if isinstance(entry, list):
        return [sample for each in entry for sample in _samples_in(each)]
    return [entry] if isinstance(entry, Sample) else []


def read_earlier(settings: dict[str, Any], folder: Path) -> None:
    """Read each earlier test that the settings' priors name, from a path relative to `folder`."""
    options = {name: entry for name, entry in settings.get("read", {}).items() if name.lower() != "layout"}
    for table in _prior_tables(settings):
        table.update({side: _read_prior(side, entry, folder, options) for side, entry in table.items()})


def is_known_side(entry: Any, folder: Path) -> bool:
    """Tell whether an entry in a list of parts is a known strength (a number or a distribution), and not a file."""
    if not isinstance(entry, str):
        return isinstance(entry, int | float)
    is_value = isinstance(numeric(entry), float) or _DISTRIBUTION.fullmatch(entry.strip())
    return bool(is_value) and not os.path.isfile(folder / entry)


def _data_paths(entry: Any, folder: Path) -> Any:
    """Resolve the ``data`` key's paths against a folder, and list them as inputs."""
    if isinstance(entry, Mapping):
        by_side = checked_keys("side in data", entry, ROLES)
        return {side: _data_paths(paths, folder) for side, paths in by_side.items()}
    if not isinstance(entry, str | list) or not entry:
        raise InputError('data must be a path, or paths by side as in {strength = "a.csv", stress = "b.csv"}.')
    if isinstance(entry, list):
        return [item if is_known_side(item, folder) else _data_paths(item, folder) for item in entry]
    return named_as_input(folder / user_path(entry.replace("\\", "/")))


def _check_tables(settings: Mapping[str, Any]) -> None:
    """Refuse a key that should hold a table and does not, and a top-level key that was written inside a table."""
    for name in _TABLES:
        table = settings.get(name, {})
        if not isinstance(table, Mapping):
            raise InputError(f"{name} must be a table, as in [{name}] followed by name = value lines.")
        if strays := [key for key, entry in table.items() if _is_stray(name, key, entry)]:
            raise InputError(f"{strays[0]} has fallen inside the [{name}] table. Move it above the first table.")


def _settings_from(text: str, folder: Path) -> dict[str, Any]:
    settings = checked_keys("key", _parsed(text), _KEYS)
    if asks_for_jeffreys(settings.get("priors")):
        settings["priors"] = {EVERY_PARAMETER: settings["priors"]}
    _check_tables(settings)
    for name in settings.keys() & set(LOAD_OPTIONS):  # these may stand at the top, or in [read]
        value = settings.pop(name)
        if settings.setdefault("read", {}).setdefault(name, value) != value:
            raise InputError(f"{name} is given twice, once in [read]. Keep one.")
    for name, table in settings.get("define", {}).items():
        define(name, table)
    read_earlier(settings, folder)
    if "data" in settings:
        settings["data"] = _data_paths(settings["data"], folder)
    return settings


def read_settings(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Parse an analysis file, with its data paths resolved against its folder, and define its families."""
    content, _ = read_file(path, _MOST_BYTES)
    text = decode(str(path), content, guess_encoding(content))
    try:
        return _settings_from(text, user_path(path).parent)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Text needs straight quotation marks, and paths forward slashes."
        ) from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def load_options(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of the settings' reading options that only loads take, such as ``maxima``."""
    return {name.lower(): value for name, value in settings.get("read", {}).items() if name.lower() in LOAD_OPTIONS}


def reading_options(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options for reading the settings' data, with the columns that their model will ask for."""
    options, asked = settings.get("read", {}), Wanted.of(settings)
    if "stress" in settings and (given := load_options(settings)):
        raise InputError(
            f"{min(given)} is for a stress that was measured, and this one is known. Leave one of them out."
        )
    schemes = _schemes(settings, [role for role in ROLES if role not in settings])
    kinds = set(map(kind_of, schemes.values()))
    ranks, tests = [RANK] if "ranked" in kinds else [], [TEST] if "pooled" in kinds else []
    modes = [settings["mode"]] if isinstance(settings.get("mode"), str) else []
    named = {"keep": [*asked.columns, *modes, *ranks, *tests], "labels": [*asked.labels, *modes, *tests]}
    return options | {name: [*several(name, options.get(name, ())), *more] for name, more in named.items() if more}


def _read_samples(data: Any, tested: Sequence[str], options: Mapping[str, Any]) -> dict[str, Any]:
    """Read each tested side: a sample or, for a system's unlike parts, a list of samples and known values."""
    if data is None or isinstance(data, list):
        raise InputError(
            'The data are not named. Add data = "tests.csv", or data = {strength = "a.csv", stress = "b.csv"}.'
        )
    if not isinstance(data, Mapping):
        if len(tested) == len(ROLES):
            return dict(zip(ROLES, read_both(data, options), strict=True))
        return {role: read_side(data, role, options) for role in tested}
    if set(data) != set(tested):
        raise InputError(f"{min(set(data) ^ set(tested))} needs either a data file or a known value, and not both.")
    return {role: _read_entry(entry, role, options) for role, entry in data.items()}


def _read_entry(entry: Any, role: str, options: Mapping[str, Any]) -> Any:
    if isinstance(entry, list):
        return [_read_entry(each, role, options) for each in entry]
    return read_side(entry, role, options) if isinstance(entry, Path) else entry


def _with_scheme(side: Any, role: str, table: Mapping[str, Any]) -> Any:
    """Return a side, or each of a list, with the censoring scheme that a table describes."""
    if isinstance(side, list):
        return [_with_scheme(each, role, table) for each in side]
    try:
        return planned(side, table) if isinstance(side, Sample) else side
    except InputError as error:
        raise InputError(f"The {role} data do not suit their scheme. {error}") from None


def build_model(settings: Mapping[str, Any], at_any_condition: bool = False) -> StressStrength:
    """Read the settings' data and build their model.

    With `at_any_condition`, ``at`` may leave a covariate out or give it several values, as it may for `basis`. The
    model is then built at the first of those conditions.
    """
    options = reading_options(settings)
    sides = {role: settings[role] for role in ROLES if role in settings}
    tested = [role for role in ROLES if role not in sides]
    schemes = _schemes(settings, tested)
    sides |= _read_samples(settings.get("data"), tested, options)
    warn_of_unused(Options.of(settings.get("read", {})), _samples_in([*sides.values(), *_prior_tables(settings)]))
    if "stress" in schemes and (of_record := load_options(settings)):
        raise InputError(f"With {min(of_record)} the stress takes no scheme. Give [scheme.strength] alone.")
    for role, table in schemes.items():
        sides[role] = _with_scheme(sides[role], role, table)
    chosen = {name: settings[name] for name in OPTION_NAMES if name in settings}
    if at_any_condition and isinstance(strength := sides["strength"], Sample):
        chosen["at"] = basis_conditions(Wanted.of(settings, [strength]), strength.given)[0][0]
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
