"""Matching the rows of a strength sample and a stress sample that were measured on the same parts."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesrel.cells.entries import as_text
from bayesrel.cells.labels import is_empty
from bayesrel.errors import InputError, unknown
from bayesrel.samples.given import GivenRows
from bayesrel.samples.sample import Sample
from bayesrel.text import key, option

BY_ORDER = "order"
"""As `pairs`, it says that the rows are matched by their order, whatever their columns hold."""
_MOSTLY = 0.75  # the share of a column's entries that must differ, if it is to name the rows
_NAMES = frozenset("id serial sn part specimen sample unit item piece coupon tag label name no nr number".split())
_ORDERS = frozenset("order run rank sequence seq row index".split())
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
        ours, theirs = ([as_text(entry) for entry in column.tolist()] for column in self.labels)
        return ours == theirs

    @property
    def only_counts_rows(self) -> bool:
        """Whether both columns count from 0 or 1, as any table's index does."""
        return all(each.dtype.kind != "U" and each[0] in (0, 1) and (np.diff(each) == 1).all() for each in self.labels)

    @property
    def is_by_name(self) -> bool:
        """Whether both headers say that their labels name the parts."""
        each = (
            set(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).casefold()))
            for header in self.headers
        )
        return all(words & _NAMES and not words & _ORDERS for words in each)

    @property
    def may_be_by_chance(self) -> bool:
        """Whether unlike columns hold the same labels only as any two numberings from 0 or 1 do."""
        ours = self.labels[0]
        is_numbering = ours.dtype.kind != "U" and np.nanmin(ours) in (0, 1) and np.nanmax(ours) <= ours.size
        are_unlike = key(self.headers[0]) != key(self.headers[1])
        return is_numbering and are_unlike and not (self.is_by_name or self.is_in_step)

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
        fault = f"Several rows have the {header} {as_text(lone[0])}. Correct that."
    else:
        fault = (
            f"The row whose {header} is {as_text(lone[0])} has only one of its two values. Fill it in, or remove it."
        )
    fault = fault if match.here.size else f"The two samples have no label in common under {match}. Spell them alike."
    return InputError(f"{fault} {_OR_BY_ORDER}")


def _named(found: Sequence[Match], by: str) -> list[Match]:
    """Return the matches of the column that the user named."""
    named = [match for match in found if match.headers == (by, by)]
    named = named or [match for match in found if key(by) in map(key, match.headers)]
    if not named:
        raise unknown("answer to pairs:", by, ["yes", "no", BY_ORDER, *(match.headers[0] for match in found)])
    return named


def _likeliest(found: Sequence[Match]) -> list[Match]:
    """Return the matches that have the best claim: the parts' names, then other whole ones, and row counts last."""
    telling = [match for match in found if not match.only_counts_rows]
    by_name = [match for match in telling if match.is_by_name]
    whole = [match for match in telling if match.is_whole]
    return (
        [match for match in by_name if match.is_whole]
        or by_name
        or whole
        or [match for match in found if match.covers_most]
    )


def _ambiguous(fault: str, match: Match) -> InputError:
    header = match.headers[0]
    return InputError(
        f"{fault} To pair them by {match}, give pairs={header!r} ({option('pairs', header)}). {_OR_BY_ORDER}"
    )


def _chosen_match(first: GivenRows, second: GivenRows, by: str | None) -> Match | None:
    """Return the match that pairs the rows: that of the column named `by`, or else the one that the labels show."""
    found = matches(first, second)
    best = _named(found, by) if by else _likeliest(found)
    best = [match for match in best if match.is_whole or not match.is_in_step]  # the others leave the order as it is
    if not best:
        return None
    chosen, *others = best
    if not chosen.is_whole:
        raise _without_partner(chosen)
    if chosen.may_be_by_chance and not by:
        raise _ambiguous(f"The columns {chosen} both number the rows, and may or may not name the same parts.", chosen)
    for other in others:
        if other.is_whole and not np.array_equal(other.there, chosen.there):
            raise _ambiguous(f"The rows are paired in one way by {chosen}, and in another by {other}.", chosen)
    return chosen


def aligned(strength: Any, stress: Any) -> Any:
    """Return the stress in the order of the strength, if both are Series whose indexes hold the same labels."""
    if not all(hasattr(side, "reindex_like") and side.index.is_unique for side in (strength, stress)):
        return stress
    if strength.index.symmetric_difference(stress.index).empty:
        return stress.reindex(strength.index)
    return stress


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
