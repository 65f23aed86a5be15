"""A column's entries as labels: empty ones, one that is typed in two ways, and words that stray among numbers."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from bayesrel.cells.entries import looks_numeric
from bayesrel.cells.units import is_unit, split_unit
from bayesrel.text import key

_FEW = 0.25  # of a column's cells
SURVIVOR_WORDS = (
    "censored suspended suspension rightcensored survived survivor runout unfailed intact nofailure didnotfail"
)
"""Whole words for a unit that did not fail, which can stand among the names of failure modes."""


def is_empty(column: np.ndarray) -> np.ndarray:
    """Tell which rows of a column were left empty."""
    return column == "" if column.dtype.kind == "U" else ~np.isfinite(column)


def _as_number(label: str) -> str:
    """Drop what a spreadsheet may add to a whole number, and write any decimal mark as a point."""
    return re.sub(r"[.,]0+$", "", label).replace(",", ".")


def twins(labels: Iterable[str]) -> tuple[str, str] | None:
    """Return the first two labels that differ only in letter case or spacing."""
    seen: dict[str, str] = {}
    for label in dict.fromkeys(labels):
        if (first := seen.setdefault(key(label), label)) != label:
            return first, label
    return None


def merged(labels: Sequence[str]) -> list[str]:
    """Give labels that differ only in letter case or spacing their commonest spelling."""
    usual: dict[str, str] = {}
    spellings = {label: usual.setdefault(key(label), label) for label, _ in Counter(labels).most_common()}
    return [spellings[label] for label in labels]


def stray_word(labels: Iterable[str]) -> str | None:
    """Return an entry that is no number, if most of the distinct entries are numbers."""
    distinct = [label for label in dict.fromkeys(labels) if label]
    words = [label for label in distinct if not looks_numeric(label)]
    return words[0] if words and 2 * len(words) < len(distinct) else None


def lone_word(labels: Iterable[str]) -> str | None:
    """Return an entry that is no number, with a unit or without, if there are few such and none is repeated."""
    counts = Counter(label for label in labels if label)
    words = [label for label in counts if not (looks_numeric(label) or is_unit(split_unit(label)[1]))]
    are_lone = all(counts[word] == 1 for word in words) and len(words) < _FEW * counts.total()
    return words[0] if words and are_lone else None


def are_not_their_numbers(labels: Iterable[str], numbers: Iterable[float]) -> bool:
    """Tell whether reading some labels as numbers would change them, as it does 007 or 24.10."""
    pairs = zip(labels, numbers, strict=True)
    return any(looks_numeric(label) and _as_number(label) != f"{number:.15g}" for label, number in pairs)


def one_number(labels: Iterable[str], numbers: Iterable[float]) -> tuple[str, str] | None:
    """Return the first two labels that differ, as 24.1 and 24.10 do, and yet are one of these numbers."""
    seen: dict[float, str] = {}
    for label, number in zip(labels, numbers, strict=False):
        first = seen.setdefault(number, label)
        if looks_numeric(first) and looks_numeric(label) and _as_number(first) != _as_number(label):
            return first, label
    return None
