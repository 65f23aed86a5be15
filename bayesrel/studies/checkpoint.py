"""Keeping a study's finished chunks, each sealed so that no other study's, and no damaged one, is taken for it."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from bayesrel.errors import InputError, seed
from bayesrel.model import StressStrength
from bayesrel.studies.corrections import CORRECTIONS
from bayesrel.utilities.atomic import write_text
from bayesrel.utilities.inputs import is_same_file
from bayesrel.utilities.paths import user_path

_FORMAT = 3
_INDEX = "study.json"
_CHUNK = re.compile(r"\d+-\d+-\d+\.json")  # the cell, the chunk's number and its size


def _read(path: Path) -> Any:
    """Return a file's JSON, or None if it has none."""
    with contextlib.suppress(OSError, ValueError, RecursionError):
        return json.loads(path.read_text())


def study_in(folder: str | os.PathLike[str]) -> str | None:
    """Return the description of the study that a folder holds, if it holds one."""
    stored = _read(user_path(folder) / _INDEX)
    return stored.get("study") if isinstance(stored, dict) else None


def is_part_of_checkpoint(path: Path, folder: Path) -> bool:
    """Tell whether a checkpoint in this folder has, or would write, such a file."""
    path = Path(os.path.realpath(path))
    return is_same_file(path.parent, folder) and bool(path.name == _INDEX or _CHUNK.fullmatch(path.name))


class Checkpoint:
    """A folder with one small file for each finished task, tied to one description of the work.

    Parameters
    ----------
    folder : path
    description : str
        A digest of the study, which every release can repeat.
    formulas : str
        A digest of its defined families' formulas, which the first two formats did not record.
    random_seed : int, numpy.random.Generator or None
        None takes the stored seed, if there is one.
    """

    def __init__(self, folder: str | os.PathLike[str], description: str, formulas: str, random_seed: Any) -> None:
        self.folder = user_path(folder)
        self._index = self.folder / _INDEX
        given = None if random_seed is None else seed(random_seed)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            stored = json.loads(self._index.read_text()) if self._index.exists() else {}
            self.seed = seed(stored["seed"] if stored and given is None else given)
            self._corrections = int(stored.get("corrections", 0) if stored else len(CORRECTIONS))
            self._format = int(stored.get("format", _FORMAT))
        except (OSError, ValueError, KeyError, TypeError, AttributeError, OverflowError) as error:
            raise InputError(f"Cannot use {folder} as a checkpoint folder ({error}). Choose a new folder.") from None
        if self._format > _FORMAT or self._corrections > len(CORRECTIONS):
            raise InputError(f"{folder} holds a checkpoint from a newer bayesrel. Upgrade, or choose a new folder.")
        if not stored and self._chunks():
            raise InputError(
                f"{folder} holds chunks, but no study.json to say of which study. Restore that file, or choose a new "
                "folder."
            )
        self._identity = {"study": description, "seed": self.seed, "formulas": formulas}
        if stored and any(({"formulas": formulas} | stored).get(key) != v for key, v in self._identity.items()):
            raise InputError(
                f"{folder} holds the checkpoint of a different study or seed. Choose a new folder, or delete that one."
            )

    def _chunks(self) -> list[Path]:
        return [path for path in self.folder.iterdir() if _CHUNK.fullmatch(path.name)]

    def bring_up_to_date(
        self, cells: Iterable[Sequence[StressStrength]], methods: Sequence[str], is_whole: Callable[[Any], bool]
    ) -> None:
        """Discard the chunks of each cell that a correction would change, with a note. Call this before `get`.

        Chunks of the first two formats have no seal. Those that `is_whole` accepts are given one.
        """
        reasons: dict[str, None] = {}
        discarded = 0
        for index, models in enumerate(cells):
            due = [
                correction.what
                for correction in CORRECTIONS[self._corrections :]
                if any(correction.changes(model, method) for model in models for method in methods)
            ]
            # A cell's chunks of every size go, as a later call may ask for another number of replicates.
            for path in self.folder.glob(f"{index}-*-*.json") if due else ():
                path.unlink()
                reasons |= dict.fromkeys(due)
                discarded += 1
        for path in self._chunks() if self._format < _FORMAT else ():
            if is_whole(result := _read(path)):
                self.put(path.stem, result)
        write_text(self._index, json.dumps({"format": _FORMAT, **self._identity, "corrections": len(CORRECTIONS)}))
        if discarded:
            warnings.warn(
                f"{discarded:,} of the chunks in {self.folder} will be run again, as this release corrects "
                f"{' and '.join(reasons)}.",
                stacklevel=3,
            )

    def _seal(self, name: str, result: Any) -> str:
        return hashlib.sha256(json.dumps([self._identity, name, result]).encode()).hexdigest()

    def get(self, name: str) -> Any:
        """Return a finished task's result; None if it is missing or damaged, and must be run again."""
        stored = _read(self.folder / f"{name}.json")
        sealed = isinstance(stored, dict) and stored.get("seal") == self._seal(name, stored.get("result"))
        return stored["result"] if sealed else None

    def put(self, name: str, result: Any) -> None:
        """Keep a task's result."""
        write_text(self.folder / f"{name}.json", json.dumps({"result": result, "seal": self._seal(name, result)}))
