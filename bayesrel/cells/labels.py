"""Comparing labels, to find different spellings of one label and stray words among numbers."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from bayesrel.cells.entries import looks_numeric
from bayesrel.text import key

SURVIVOR_WORDS = (
    "censored suspended suspension rightcensored survived survivor runout unfailed intact nofailure didnotfail"
)
"""Unabbreviated words for a unit that did not fail. They may appear in a column of failure modes."""


def is_empty(column: np.ndarray) -> np.ndarray:
    """Return a mask of the missing entries in a column of text or of numbers."""
    return column == "" if column.dtype.kind == "U" else ~np.isfinite(column)


def _as_number(label: str) -> str:
    """Normalise a numeric label: drop the ``.0`` of a whole number, and use a decimal point."""
    return re.sub(r"[.,]0+$", "", label).replace(",", ".")


def twins(labels: Iterable[str]) -> tuple[str, str] | None:
    """Return the first two labels that differ only in letter case or spacing."""
    seen: dict[str, str] = {}
    for label in dict.fromkeys(labels):
        if (first := seen.setdefault(key(label), label)) != label:
            return first, label
    return None


def unify_spellings(labels: Sequence[str]) -> list[str]:
    """Replace labels that differ only in letter case or spacing by their commonest spelling."""
    usual: dict[str, str] = {}
    spellings = {label: usual.setdefault(key(label), label) for label, _ in Counter(labels).most_common()}
    return [spellings[label] for label in labels]


def stray_word(labels: Iterable[str]) -> str | None:
    """Return the first entry that is not a number, if most of the distinct entries are numbers."""
    distinct = [label for label in dict.fromkeys(labels) if label]
    words = [label for label in distinct if not looks_numeric(label)]
    return words[0] if words and 2 * len(words) < len(distinct) else None


def lose_spelling_as_numbers(labels: Iterable[str], numbers: Iterable[float]) -> bool:
    """Tell whether reading labels as numbers would change their spelling, as it does for 007 or 24.10."""
    pairs = zip(labels, numbers, strict=True)
    return any(looks_numeric(label) and _as_number(label) != f"{number:.15g}" for label, number in pairs)


def equal_as_numbers(labels: Iterable[str], numbers: Iterable[float]) -> tuple[str, str] | None:
    """Return the first two different labels that were read as the same number, such as 24.1 and 24.10."""
    seen: dict[float, str] = {}
    for label, number in zip(labels, numbers, strict=True):
        first = seen.setdefault(number, label)
        if looks_numeric(first) and looks_numeric(label) and _as_number(first) != _as_number(label):
            return first, label
    return None
