"""Checkpoints: a folder of a study's finished chunks, from which the same call resumes.

``study.json`` holds the study's digest, its seed, and the version of the results with which it was begun. Each chunk is
one JSON file, named ``CELL-NUMBER-SIZE.json``. Chunks of any later version have a prefix such as ``v27-``, so a rerun
neither deletes nor overwrites what an earlier release stored.
"""

from __future__ import annotations

import hashlib
import json
import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bayesrel.errors import InputError, seed
from bayesrel.utilities.files import is_same_file, user_path, write_text

RESULTS_VERSION = 28
"""Add 1 whenever a change moves what any seeded study gives. Chunks of earlier versions are then run again."""

_FORMAT = 3
_INDEX = "study.json"
_VERSION_KEY = "corrections"  # the index's key for the results version. Format 1 lacks it, and counts as version 0
_CHUNK = re.compile(r"(?:v(?P<version>\d+)-)?\d+-\d+-\d+\.json")


def is_part_of_checkpoint(path: Path, folder: Path) -> bool:
    """Tell whether a checkpoint in this folder has, or would write, such a file."""
    path = Path(os.path.realpath(path))
    return is_same_file(path.parent, folder) and bool(path.name == _INDEX or _CHUNK.fullmatch(path.name))


class Checkpoint:
    """The checkpoint folder of one study. Opening it refuses another study's, and warns if its chunks are outdated.

    Parameters
    ----------
    folder : path
    digests : sequence of str
        The first is the study's digest, which is the same in every release. The others are the digests that the same
        call had under earlier defaults. They are accepted only for an outdated checkpoint, whose chunks are all run
        again, so no chunk that was computed under another default is reused.
    formulas : str
        A digest of the formulas of the study's user-defined families. Formats 1 and 2 did not record it.
    random_seed : int, numpy.random.Generator or None
        None takes the stored seed, if there is one.
    """

    def __init__(self, folder: str | os.PathLike[str], digests: Sequence[str], formulas: str, random_seed: Any) -> None:
        self.folder = user_path(folder)
        index = self.folder / _INDEX
        given_seed = None if random_seed is None else seed(random_seed)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            stored = json.loads(index.read_text()) if index.exists() else {}
            self.seed = seed(stored["seed"] if stored and given_seed is None else given_seed)
            first_version = int(stored.get(_VERSION_KEY, 0)) if stored else RESULTS_VERSION
            stored_format = int(stored.get("format", _FORMAT))
        except (OSError, ValueError, KeyError, TypeError, AttributeError, OverflowError) as error:
            raise InputError(f"Cannot use {folder} as a checkpoint folder ({error}). Choose a new folder.") from None
        self._identity = {"study": digests[0], "seed": self.seed, "formulas": formulas}
        self._prefix = "" if first_version == RESULTS_VERSION else f"v{RESULTS_VERSION}-"
        chunks = filter(None, map(_CHUNK.fullmatch, os.listdir(self.folder)))
        versions = [int(chunk["version"] or first_version) for chunk in chunks]

        if stored_format > _FORMAT or first_version > RESULTS_VERSION:
            raise InputError(f"{folder} holds a checkpoint from a newer bayesrel. Upgrade, or choose a new folder.")
        if versions and not stored:
            raise InputError(
                f"{folder} holds chunks, but no study.json to say of which study. Restore that file, or choose a new "
                "folder."
            )
        is_outdated = max(versions, default=first_version) < RESULTS_VERSION
        recorded = {"formulas": formulas} | stored
        if is_outdated and recorded.get("study") in digests:
            recorded["study"] = digests[0]
        if stored and any(recorded.get(key) != value for key, value in self._identity.items()):
            raise InputError(
                f"{folder} holds the checkpoint of a different study or seed. Choose a new folder, or delete that one."
            )

        write_text(index, json.dumps({"format": stored_format, **self._identity, _VERSION_KEY: first_version}))
        if versions and is_outdated:
            warnings.warn(
                f"The chunks in {self.folder} will be run again from their seeds, as they come from an earlier "
                "bayesrel, whose results can differ. Their files are kept.",
                stacklevel=3,
            )

    def _path(self, name: str) -> Path:
        return self.folder / f"{self._prefix}{name}.json"

    def _seal(self, name: str, result: Any) -> str:
        """Return a checksum that ties a chunk's result to its name and its study."""
        return hashlib.sha256(json.dumps([self._identity, name, result]).encode()).hexdigest()

    def get(self, name: str) -> Any:
        """Return a chunk's result, or None if it is missing, damaged, another study's or of another version."""
        try:
            stored = json.loads(self._path(name).read_text())
        except (OSError, ValueError, RecursionError):
            return None
        if not isinstance(stored, dict) or stored.get("version") != RESULTS_VERSION:
            return None
        result = stored.get("result")
        return result if stored.get("seal") == self._seal(name, result) else None

    def put(self, name: str, result: Any) -> None:
        """Store a chunk's result."""
        stored = {"result": result, "seal": self._seal(name, result), "version": RESULTS_VERSION}
        write_text(self._path(name), json.dumps(stored))
