"""Matching the rows of a strength sample and a stress sample that were measured on the same parts."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from bayesrel.cells.labels import is_empty, label
from bayesrel.errors import InputError, unknown
from bayesrel.samples.given import GivenRows
from bayesrel.samples.sample import Sample
from bayesrel.text import key, option

BY_ORDER = "order"
"""As `pairs`, it says that the rows are matched by their order, whatever their columns hold."""
_MOSTLY = 0.75  # the share of a column's entries that must differ, if it is to name the rows
_WITHOUT_PAIRS = (
    "If they are not pairs, state Kendall's tau instead: known={'tau': -0.3} (--known tau=-0.3), or a prior."
)
_OR_BY_ORDER = f"To pair the rows by their order instead, give pairs={BY_ORDER!r} (--pairs {BY_ORDER})."


class Match(NamedTuple):
    """A column of each of two samples, with their labels, and the rows of each that have a partner by them."""

    headers: tuple[str, str]
    labels: tuple[np.ndarray, np.ndarray]
    here: np.ndarray
    there: np.ndarray

    @classmethod
    def of(cls, headers: tuple[str, str], ours: np.ndarray, theirs: np.ndarray) -> Match:
        """Match two columns. Unless they hold just the same text, its letter case and spacing are passed over."""
        compared = [ours, theirs]
        if "U" in (ours.dtype.kind, theirs.dtype.kind) and not np.array_equal(np.sort(ours), np.sort(theirs)):
            compared = [np.array([key(entry) for entry in column.tolist()]) for column in compared]
        _, here, there = np.intersect1d(compared[0], compared[1], return_indices=True)
        is_filled = ~is_empty(ours[here]) & ~is_empty(theirs[there])
        here, there = here[is_filled], there[is_filled]
        return cls(headers, (ours, theirs), np.sort(here), there[np.argsort(here)])

    @property
    def is_whole(self) -> bool:
        """Whether every row has a partner."""
        return all(self.here.size == column.size for column in self.labels)

    @property
    def covers_most(self) -> bool:
        """Whether most rows have."""
        return 2 * self.here.size > min(column.size for column in self.labels)

    @property
    def is_in_step(self) -> bool:
        """Whether the two columns are the same, row by row."""
        ours, theirs = ([label(entry) for entry in column.tolist()] for column in self.labels)
        return ours == theirs

    @property
    def only_counts_rows(self) -> bool:
        """Whether both columns count from 0 or 1, as any table's index does."""
        return all(each.dtype.kind != "U" and each[0] in (0, 1) and (np.diff(each) == 1).all() for each in self.labels)

    def __str__(self) -> str:
        return " and ".join(map(repr, dict.fromkeys(self.headers)))


def _naming_columns(given: GivenRows) -> list[str]:
    return [header for header, column in given.columns.items() if np.unique(column).size > _MOSTLY * column.size]


def _could_be_labels(column: np.ndarray) -> bool:
    return column.dtype.kind == "U" or bool((column[~is_empty(column)] % 1 == 0).all())


def matches(first: GivenRows, second: GivenRows) -> list[Match]:
    """Return the ways in which columns that name the rows give them partners, with any that only count rows last.

    Columns go together if their headers are alike. Those that have no such counterpart do if they hold the same labels.
    """
    in_both = set(map(key, first.columns)) & set(map(key, second.columns))
    found = []
    for ours, theirs in itertools.product(_naming_columns(first), _naming_columns(second)):
        columns, are_alike = (first.columns[ours], second.columns[theirs]), key(ours) == key(theirs)
        if are_alike or (not in_both & {key(ours), key(theirs)} and all(map(_could_be_labels, columns))):
            match = Match.of((ours, theirs), *columns)
            if are_alike or match.covers_most:
                found.append(match)
    return sorted(found, key=lambda match: match.only_counts_rows)


def _without_partner(match: Match) -> InputError:
    """Name a row that a match leaves over."""
    side = int(match.here.size == match.labels[0].size)
    column, header = match.labels[side], match.headers[side]
    lone = np.delete(column, (match.here, match.there)[side])[:1]
    if is_empty(lone)[0]:
        fault = f"A row has no {header}. Fill that in, or remove the row."
    elif np.count_nonzero(column == lone[0]) > 1:
        fault = f"Several rows have the {header} {label(lone[0])}. Correct that."
    else:
        fault = f"The row whose {header} is {label(lone[0])} has only one of its two values. Fill it in, or remove it."
    return InputError(f"{fault} {_OR_BY_ORDER}")


def _chosen_match(first: GivenRows, second: GivenRows, by: str | None) -> Match | None:
    """Return the match that pairs the rows: that of the column named `by`, or else the one that the labels show."""
    found = [match for match in matches(first, second) if match.covers_most]
    if by:
        named = [match for match in found if match.headers == (by, by)]
        named = named or [match for match in found if key(by) in map(key, match.headers)]
        if not named:
            raise unknown("answer to pairs:", by, ["yes", "no", BY_ORDER, *(match.headers[0] for match in found)])
        found = named
    telling = [match for match in found if not match.only_counts_rows]
    whole = [match for match in telling if match.is_whole]
    for other in whole[1:]:
        if not np.array_equal(other.there, whole[0].there):
            header = whole[0].headers[0]
            raise InputError(
                f"The rows are paired in one way by {whole[0]}, and in another by {other}. Name the column that is "
                f"right, as in pairs={header!r} ({option('pairs', header)}). {_OR_BY_ORDER}"
            )
    if whole:
        return whole[0]
    for match in found:
        if match.is_whole:
            return match
        if not match.is_in_step:
            raise _without_partner(match)
    return None


def _check_rows(sample: Sample, role: str) -> None:
    if sample.rows.count("left", "interval") or sample.rows.truncated or sample.blocks:
        raise InputError(
            f"Each value of a pair must be exact or right-censored, and the {role} sample has other kinds of rows. "
            + _WITHOUT_PAIRS
        )


def paired(strength: Sample, stress: Sample, by: str | None = None) -> tuple[tuple[GivenRows, GivenRows], str]:
    """Return both samples' rows in pairs, and what matched them: columns that name each row, or else their order.

    `by` names such a column, or is `BY_ORDER`.
    """
    _check_rows(strength, "strength")
    _check_rows(stress, "stress")
    first, second = strength.given, stress.given
    if match := None if by == BY_ORDER else _chosen_match(first, second, by):
        first, second = first.take(match.here), second.take(match.there)
    else:
        gaps = [set(sample.source.gaps) for sample in (strength, stress) if sample.source]
        if len(gaps) == 2 and (lone_rows := gaps[0] ^ gaps[1]):
            raise InputError(f"Row {min(lone_rows)} has only one of its two values. Fill it in, or remove the row.")
    if not np.array_equal(first.weight, second.weight):
        raise InputError(
            f"A copula is fitted to pairs, a strength and a stress on each row, and the {strength.n:,} strengths and "
            f"{stress.n:,} stresses do not match row by row. {_WITHOUT_PAIRS}"
        )
    return (first, second), str(match or "their order")
