"""Competing risks: splitting a sample whose failures are labelled by mode into one censored sample for each mode."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesrel.data.cells.entries import SURVIVOR_WORDS, as_text, is_placeholder
from bayesrel.data.given import GivenRows
from bayesrel.data.observed import ObservedScheme
from bayesrel.data.sample import Sample
from bayesrel.errors import InputError
from bayesrel.numerics.rows import STATUSES
from bayesrel.text import key

UNLABELLED = -1
_UNKNOWN_MODE = {"?", "unknown", "unidentified", "undetermined", "unclear", "unlabelled", "unlabeled", "notfound"}
_MOST_MODES = 12  # beyond this, a column is nearly always a remark or a name for each unit


def _mode_label(entry: str | float) -> str:
    """Return an entry as a label, which is empty if it says that the mode is unknown."""
    text = unicodedata.normalize("NFKC", as_text(entry)).removesuffix(".")
    return "" if is_placeholder(text) or key(text) in _UNKNOWN_MODE else text


def censor_survivor_modes(sample: Sample, column: str) -> Sample:
    """Censor the units whose mode is a word for a survivor, such as ``runout``."""
    given = sample.given
    entries, index = np.unique(given.columns[column], return_inverse=True)
    words = [re.sub(r"\W", "", key(entry)) for entry in entries.tolist()]
    survived = np.isin(words, SURVIVOR_WORDS.split())[index] & (given.status == "failed")
    if not survived.any():
        return sample
    if sample.rows.count("censored"):
        raise InputError(
            f"The unit at {given.value[survived][0]:.10g} is marked as failed, and its {column!r} is "
            f"{str(given.columns[column][survived][0])!r}. Correct one of the two."
        )
    given = given._replace(code=np.where(survived, np.int8(STATUSES.index("censored")), given.code))
    return sample.with_given(given)


class FailureModes(NamedTuple):
    """The `names` of the modes that a `column` gives to failures. Letter case and spacing do not tell modes apart."""

    column: str
    names: Sequence[str]

    @classmethod
    def of(cls, given: GivenRows, column: str) -> FailureModes:
        """Find the modes of some rows."""
        if np.isin(given.status, ("left", "interval")).any() or given.limit is not None:
            raise InputError(
                "Failure modes need the value at which each unit broke, with no upper limit on which units were seen. "
                "Give exact values and survivors, or leave out mode."
            )
        entries = np.unique(given.columns[column][given.status == "failed"]).tolist()
        names = list({key(text): text for text in map(_mode_label, entries) if text}.values())
        if not names:
            raise InputError(f"No failure has a label in the column {column!r}. Fill it in, or leave out mode.")
        if len(names) > _MOST_MODES:
            raise InputError(
                f"The column {column!r} has {len(names)} different labels, and the limit is {_MOST_MODES} modes. Give "
                "failures of one kind the same label."
            )
        return cls(column, sorted(names))

    def numbers(self, given: GivenRows) -> np.ndarray:
        """Return each row's mode as an index into `names`, or `UNLABELLED` for a survivor or an unlabelled failure."""
        entries, index = np.unique(given.columns[self.column], return_inverse=True)
        number_of = {key(name): number for number, name in enumerate(self.names)}
        numbers = np.array([number_of.get(key(_mode_label(entry)), UNLABELLED) for entry in entries.tolist()])
        return np.where(given.status == "failed", numbers[index], UNLABELLED)

    def unlabelled(self, given: GivenRows) -> GivenRows:
        """Return the failures whose mode is unknown."""
        return given.take((given.status == "failed") & (self.numbers(given) == UNLABELLED))

    def samples(self, sample: Sample) -> list[Sample]:
        """Return a sample for each mode, in which the failures from every other mode are right-censored.

        The samples are cached on `sample`, so two models of it get the same objects and can compare them by identity.
        """
        kept = vars(sample).setdefault("_by_mode", {})
        if self.column not in kept:
            numbers = self.numbers(sample.given)
            kept[self.column] = [_cause_specific(sample, numbers == number) for number in range(len(self.names))]
        return kept[self.column]


def _cause_specific(sample: Sample, is_failure: np.ndarray) -> Sample:
    """Return the sample with only these rows as failures, and all others censored."""
    code = np.where(is_failure, STATUSES.index("failed"), STATUSES.index("censored")).astype(np.int8)
    given = sample.given._replace(code=code, columns={})
    rows = given.merged()
    return replace(sample, rows=rows, scheme=ObservedScheme(rows), source=None, _given=given)
