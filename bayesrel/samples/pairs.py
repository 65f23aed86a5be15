"""Matching the rows of a strength sample and a stress sample that were measured on the same parts."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bayesrel.cells.labels import is_empty
from bayesrel.errors import InputError
from bayesrel.samples.given import GivenRows
from bayesrel.samples.sample import Sample

_WITHOUT_PAIRS = (
    "If they are not pairs, state Kendall's tau instead: known={'tau': -0.3} (--known tau=-0.3), or a prior."
)


def _names_each_row(column: np.ndarray) -> bool:
    return not is_empty(column).any() and np.unique(column).size == column.size


def matched_by_name(first: GivenRows, second: GivenRows) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Yield each column that names every row of both, with the rows of each that have a partner by it."""
    for name in (name for name in first.columns if name in second.columns):
        ours, theirs = first.columns[name], second.columns[name]
        if ours.dtype.kind == theirs.dtype.kind and _names_each_row(ours) and _names_each_row(theirs):
            _, here, there = np.intersect1d(ours, theirs, return_indices=True)
            yield name, here[np.argsort(here)], there[np.argsort(here)]


def _check_rows(sample: Sample, role: str) -> None:
    if sample.rows.count("left", "interval") or sample.rows.truncated or sample.blocks:
        raise InputError(
            f"Each value of a pair must be exact or right-censored, and the {role} sample has other kinds of rows. "
            + _WITHOUT_PAIRS
        )


def paired(strength: Sample, stress: Sample) -> tuple[tuple[GivenRows, GivenRows], str]:
    """Return both samples' rows in pairs, and what matched them: a column that names each row, or else their order."""
    _check_rows(strength, "strength")
    _check_rows(stress, "stress")
    first, second, matched_by = strength.given, stress.given, "their order"
    for name, here, there in matched_by_name(first, second):
        if here.size == first.value.size == second.value.size:
            first, second, matched_by = first.take(here), second.take(there), repr(name)
            break
        if 2 * here.size > min(first.value.size, second.value.size):
            lone = np.setxor1d(first.columns[name], second.columns[name])[0]
            raise InputError(
                f"The row whose {name} is {lone} has only one of its two values. Fill it in, or remove it."
            )
    else:
        gaps = [set(sample.source.gaps) for sample in (strength, stress) if sample.source]
        if len(gaps) == 2 and (lone_rows := gaps[0] ^ gaps[1]):
            raise InputError(f"Row {min(lone_rows)} has only one of its two values. Fill it in, or remove the row.")
    if not np.array_equal(first.weight, second.weight):
        raise InputError(
            f"A copula is fitted to pairs, a strength and a stress on each row, and the {strength.n:,} strengths and "
            f"{stress.n:,} stresses do not match row by row. {_WITHOUT_PAIRS}"
        )
    return (first, second), matched_by
