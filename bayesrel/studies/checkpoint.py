"""Keeping a study's finished batches, and discarding those that a correction has since made wrong."""

from __future__ import annotations

import contextlib
import json
import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from bayesrel.errors import InputError, seed
from bayesrel.families import BUILT_IN
from bayesrel.methods.registry import METHODS
from bayesrel.model import StressStrength
from bayesrel.utilities.atomic import write_text

_FORMAT = 2


class Correction(NamedTuple):
    """A change to what some methods give for some models."""

    what: str
    changes: Callable[[StressStrength, str], bool]


def _scaled_multiplier(model: StressStrength) -> bool:
    return any(side.totals and side.totals.exponent != 1 for side in model.tested)


def _own_family(model: StressStrength, method: str) -> bool:
    return any(side.family.name not in BUILT_IN for side in model.tested)


def _several_peaks(model: StressStrength, method: str) -> bool:
    searches = method in ("mle", "lindley", "bootstrap")
    return searches and any(side.family.several_peaks and len(side.free) > 1 for side in model.tested)


def _higher_limits(model: StressStrength, method: str) -> bool:
    known = any(side.family.near_limit(side.rows, side.known) for side in model.tested)
    return method in ("mle", "lindley", "profile", "bootstrap") and (known or _several_peaks(model, "mle"))


def _default_priors(model: StressStrength, method: str) -> bool:
    return METHODS[method].kind != "frequentist" and any(p.default for p in model.parameters.values())


CORRECTIONS = (
    Correction(
        "the standard error with a known Weibull shape",
        lambda model, method: method in ("mle", "lindley", "bootstrap") and _scaled_multiplier(model),
    ),
    Correction("the quadrature of exact", lambda model, method: method == "exact"),
    Correction("the differences that lindley takes", lambda model, method: method == "lindley"),
    Correction("the default priors and first guesses for a family of your own", _own_family),
    Correction("the search for the highest of a likelihood's peaks", _several_peaks),
    Correction("the default priors, so that one-sided bounds hold", _default_priors),
    Correction(
        "the start of the search with a shared shape",
        lambda model, method: method in ("mle", "lindley", "bootstrap") and bool(model.shared),
    ),
    Correction("the formulas and default priors that are derived for a family of your own", _own_family),
    Correction("the warning that a likelihood is higher in a limit than at its peak", _higher_limits),
    Correction("a defined family's default priors for truncated, pass-or-fail or tied data", _own_family),
)
"""Oldest first. A checkpoint records how many its batches were run with, so entries are only ever added."""


class Checkpoint:
    """A folder with one small file for each finished task, tied to one description of the work."""

    def __init__(self, folder: str | os.PathLike[str], description: str, random_seed: Any) -> None:
        self.folder, self._index = Path(folder), Path(folder) / "study.json"
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            stored = json.loads(self._index.read_text()) if self._index.exists() else {}
            self.seed = stored["seed"] if stored and random_seed is None else seed(random_seed)
            self._corrections = int(stored.get("corrections", 0) if stored else len(CORRECTIONS))
            newer = stored.get("format", _FORMAT) > _FORMAT or self._corrections > len(CORRECTIONS)
        except (OSError, json.JSONDecodeError, KeyError, TypeError, AttributeError) as error:
            raise InputError(f"Cannot use {folder} as a checkpoint folder ({error}). Choose a new folder.") from None
        if newer:
            raise InputError(f"{folder} holds a checkpoint from a newer bayesrel. Upgrade, or choose a new folder.")
        self._identity = {"study": description, "seed": self.seed}
        if stored and any(stored.get(key) != value for key, value in self._identity.items()):
            raise InputError(
                f"{folder} holds the checkpoint of a different study or seed. Choose a new folder, or delete that one."
            )

    def bring_up_to_date(self, cells: Iterable[Sequence[StressStrength]], methods: Sequence[str]) -> None:
        """Discard the batches of each cell that a correction would change, with a note. Call this before `get`."""
        reasons: dict[str, None] = {}
        discarded = 0
        for index, models in enumerate(cells):
            due = [
                correction.what
                for correction in CORRECTIONS[self._corrections :]
                if any(correction.changes(model, method) for model in models for method in methods)
            ]
            # A cell's batches of every size go, as a later call may ask for another number of replicates.
            for path in self.folder.glob(f"{index}-*-*.json") if due else ():
                path.unlink()
                reasons |= dict.fromkeys(due)
                discarded += 1
        write_text(self._index, json.dumps({"format": _FORMAT, **self._identity, "corrections": len(CORRECTIONS)}))
        if discarded:
            warnings.warn(
                f"{discarded:,} of the batches in {self.folder} will be run again, as this release corrects "
                f"{' and '.join(reasons)}.",
                stacklevel=3,
            )

    def get(self, name: str) -> Any:
        """Return a finished task's result; None if it is missing or unreadable, and must be run again."""
        with contextlib.suppress(OSError, ValueError):
            return json.loads((self.folder / f"{name}.json").read_text())

    def put(self, name: str, result: Any) -> None:
        """Keep a task's result."""
        write_text(self.folder / f"{name}.json", json.dumps(result))
