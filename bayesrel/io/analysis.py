"""Analysis files: TOML whose keys are a model's arguments."""

from __future__ import annotations

import os
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bayesrel.errors import InputError, one_of, several
from bayesrel.io.cells import decode, read_bytes
from bayesrel.io.data import read, read_sample
from bayesrel.model import StressStrength
from bayesrel.model.design_arguments import columns_named
from bayesrel.model.sides import ROLES

MODEL_KEYS = ("family", "shared", "known", "priors", "system", "batch", "covariates", "at")
_TABLES = ("read", "at", "known", "priors", "prior_sets", "study", "plan", "expected")
_KEYS = ("data", *ROLES, *MODEL_KEYS, "read", "prior_sets", "families", "study", "plan", "title", "source", "expected")
_MOST_BYTES = 2**20


def checked_keys(what: str, table: Mapping[str, Any], valid: Sequence[str]) -> dict[str, Any]:
    """Return a table under the valid spelling of its keys."""
    entries = {one_of(what, name, valid): value for name, value in table.items()}
    if len(entries) < len(table):
        raise InputError(f"A {what} appears twice, in different letter case. Keep one.")
    return entries


def read_settings(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Parse an analysis file, with its data paths resolved against its folder."""
    text = decode(str(path), read_bytes(path, _MOST_BYTES))

    def resolved(entry: Any) -> Any:
        if isinstance(entry, Mapping):
            return {side: resolved(paths) for side, paths in checked_keys("side in data", entry, ROLES).items()}
        if not isinstance(entry, str | list) or not entry:
            raise InputError('data must be a path, or paths by side as in {strength = "a.csv", stress = "b.csv"}.')
        return (
            [resolved(item) for item in entry]
            if isinstance(entry, list)
            else Path(path).parent / Path(entry.replace("\\", "/")).expanduser()
        )

    try:
        settings = checked_keys("key", tomllib.loads(text.replace("\u00a0", " ")), _KEYS)
        for name in _TABLES:
            if not isinstance(settings.get(name, {}), Mapping):
                raise InputError(f"{name} must be a table, as in [{name}] followed by name = value lines.")
            if strays := [
                entry
                for entry in settings.get(name, {})
                if name in ("priors", "known", "at") and entry.lower() in _KEYS
            ]:
                raise InputError(f"{strays[0]} has fallen inside the [{name}] table. Move it above the first table.")
        return settings | ({"data": resolved(settings["data"])} if "data" in settings else {})
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Text needs straight quotation marks, and paths forward slashes."
        ) from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def build_model(settings: Mapping[str, Any]) -> StressStrength:
    """Read the data that settings name, and build their model."""
    data, options = settings.get("data"), settings.get("read", {})
    if named := columns_named(settings.get("batch"), settings.get("covariates")):
        options = options | {"keep": [*several("keep", options.get("keep", ())), *named]}
    sides = {role: settings[role] for role in ROLES if role in settings}
    tested = [role for role in ROLES if role not in sides]
    if data is None or isinstance(data, list):
        raise InputError(
            'The data are not named. Add data = "tests.csv", or data = {strength = "a.csv", stress = "b.csv"}.'
        )
    if not isinstance(data, Mapping):
        sides |= (
            dict(zip(ROLES, read(data, **options), strict=True))
            if not sides
            else {r: read_sample(data, r, **options) for r in tested}
        )
    elif set(data) != set(tested):
        raise InputError(f"{min(set(data) ^ set(tested))} needs either a data file or a known value, and not both.")
    else:
        for role, paths in data.items():
            sides[role] = (
                [read_sample(p, role, **options) for p in paths]
                if isinstance(paths, list)
                else read_sample(paths, role, **options)
            )
    return StressStrength(**sides, **{name: settings[name] for name in MODEL_KEYS if name in settings})


def read_analysis(path: str | os.PathLike[str]) -> StressStrength:
    """Build the model that an analysis file describes.

    Parameters
    ----------
    path : path
        A TOML file with ``data`` and any of `StressStrength`'s arguments.

    Returns
    -------
    StressStrength
    """
    settings = read_settings(path)
    try:
        return build_model(settings)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
