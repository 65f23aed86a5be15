"""Matching the rows of a strength sample and a stress sample that were measured on the same parts."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesrel.data.cells.entries import as_text, is_empty
from bayesrel.data.given import GivenRows
from bayesrel.data.sample import Sample
from bayesrel.errors import InputError, unknown
from bayesrel.syntax import argument
from bayesrel.text import key

BY_ORDER = "order"
"""The value of the option `pairs` that matches the rows by their order, whatever their columns hold."""
_DISTINCT_SHARE = 0.75  # the share of a column's entries that must differ, if it is to name the rows
_WORDS_FOR_NAMES = frozenset(
    "id serial sn part specimen sample unit item piece coupon tag label name no nr number".split()
)
_WORDS_FOR_ORDER = frozenset("order run rank sequence seq row index".split())


def _without_pairs() -> str:
    return f"If they are not pairs, state Kendall's tau instead: {argument('known', {'tau': -0.3})}, or a prior."


def _or_by_order() -> str:
    return f"To pair the rows by their order instead, give {argument('pairs', BY_ORDER)}."


class Match(NamedTuple):
    """A join of two samples on one column of each.

    It has the columns' `headers` and `labels`. Row ``here[i]`` of the first sample is the partner of row
    ``there[i]`` of the second.
    """

    headers: tuple[str, str]
    labels: tuple[np.ndarray, np.ndarray]
    here: np.ndarray
    there: np.ndarray

    @classmethod
    def of(cls, headers: tuple[str, str], ours: np.ndarray, theirs: np.ndarray) -> Match:
        """Join two columns. Letter case and spacing are ignored, unless the labels already match exactly."""
        compared = [ours, theirs]
        if "U" in (ours.dtype.kind, theirs.dtype.kind) and not np.array_equal(np.sort(ours), np.sort(theirs)):
            compared = [np.array([key(entry) for entry in column.tolist()]) for column in compared]
        _, here, there = np.intersect1d(compared[0], compared[1], return_indices=True)
        is_filled = ~is_empty(ours[here]) & ~is_empty(theirs[there])
        here, there = here[is_filled], there[is_filled]
        return cls(headers, (ours, theirs), np.sort(here), there[np.argsort(here)])

    @property
    def is_complete(self) -> bool:
        """Whether every row has a partner."""
        return all(self.here.size == column.size for column in self.labels)

    @property
    def covers_most(self) -> bool:
        """Whether most rows of the shorter sample have a partner."""
        return 2 * self.here.size > min(column.size for column in self.labels)

    @property
    def is_in_same_order(self) -> bool:
        """Whether the two columns are the same, row by row."""
        ours, theirs = ([as_text(entry) for entry in column.tolist()] for column in self.labels)
        return ours == theirs

    @property
    def is_row_index(self) -> bool:
        """Whether both columns count from 0 or 1, as any table's index does."""
        return all(each.dtype.kind != "U" and each[0] in (0, 1) and (np.diff(each) == 1).all() for each in self.labels)

    @property
    def is_by_name(self) -> bool:
        """Whether both headers suggest identifiers of parts, such as ``serial``, and not an order, such as ``run``."""
        each = (
            set(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).casefold()))
            for header in self.headers
        )
        return all(words & _WORDS_FOR_NAMES and not words & _WORDS_FOR_ORDER for words in each)

    @property
    def may_be_by_chance(self) -> bool:
        """Whether columns with different headers may match only because each numbers its rows from 0 or 1."""
        ours = self.labels[0]
        is_numbering = ours.dtype.kind != "U" and np.nanmin(ours) in (0, 1) and np.nanmax(ours) <= ours.size
        are_unlike = key(self.headers[0]) != key(self.headers[1])
        return is_numbering and are_unlike and not (self.is_by_name or self.is_in_same_order)

    def __str__(self) -> str:
        return " and ".join(map(repr, dict.fromkeys(self.headers)))


def _naming_columns(given: GivenRows) -> list[str]:
    """List the columns whose entries are mostly distinct, so that they could identify the rows."""
    return [
        header for header, column in given.columns.items() if np.unique(column).size > _DISTINCT_SHARE * column.size
    ]


def _could_be_labels(column: np.ndarray) -> bool:
    return column.dtype.kind == "U" or bool((column[~is_empty(column)] % 1 == 0).all())


def matches(first: GivenRows, second: GivenRows) -> list[Match]:
    """Return every plausible join of two samples, with those on a mere row index last.

    Two columns are joined if they have the same header, apart from case and spacing. Columns whose headers occur in
    only one sample are joined if most of their labels match.
    """
    in_both = set(map(key, first.columns)) & set(map(key, second.columns))
    found = []
    for ours, theirs in itertools.product(_naming_columns(first), _naming_columns(second)):
        columns = first.columns[ours], second.columns[theirs]
        are_alike = key(ours) == key(theirs)
        if are_alike or (not in_both & {key(ours), key(theirs)} and all(map(_could_be_labels, columns))):
            match = Match.of((ours, theirs), *columns)
            if are_alike or match.covers_most:
                found.append(match)
    return sorted(found, key=lambda match: match.is_row_index)


def _unmatched_row_error(match: Match) -> InputError:
    """Return the error that names a row with no partner."""
    if not match.here.size:
        return InputError(f"The two samples have no label in common under {match}. Spell them alike. {_or_by_order()}")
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
    return InputError(f"{fault} {_or_by_order()}")


def _named_matches(found: Sequence[Match], by: str) -> list[Match]:
    """Return the matches of the column that the user named."""
    named = [match for match in found if match.headers == (by, by)]
    named = named or [match for match in found if key(by) in map(key, match.headers)]
    if not named:
        raise unknown("answer to pairs:", by, ["yes", "no", BY_ORDER, *(match.headers[0] for match in found)])
    return named


def _likeliest_matches(found: Sequence[Match]) -> list[Match]:
    """Return the likeliest joins: on the parts' names, or else complete ones, or else any that match most rows."""
    informative = [match for match in found if not match.is_row_index]
    by_name = [match for match in informative if match.is_by_name]
    complete = [match for match in informative if match.is_complete]
    return (
        [match for match in by_name if match.is_complete]
        or by_name
        or complete
        or [match for match in found if match.covers_most]
    )


def _ambiguity_error(fault: str, match: Match) -> InputError:
    header = match.headers[0]
    return InputError(f"{fault} To pair them by {match}, give {argument('pairs', header)}. {_or_by_order()}")


def _chosen_match(first: GivenRows, second: GivenRows, by: str | None) -> Match | None:
    """Return the match that pairs the rows: that of the column named `by`, or else the one that the labels show."""
    found = matches(first, second)
    best = _named_matches(found, by) if by else _likeliest_matches(found)
    # Equal columns that cannot identify every row say only that the rows are already in order.
    best = [match for match in best if match.is_complete or not match.is_in_same_order]
    if not best:
        return None
    chosen, *others = best
    if not chosen.is_complete:
        raise _unmatched_row_error(chosen)
    if chosen.may_be_by_chance and not by:
        raise _ambiguity_error(
            f"The columns {chosen} both number the rows, and may or may not name the same parts.", chosen
        )
    for other in others:
        if other.is_complete and not np.array_equal(other.there, chosen.there):
            raise _ambiguity_error(f"The rows are paired in one way by {chosen}, and in another by {other}.", chosen)
    return chosen


def aligned(strength: Any, stress: Any) -> Any:
    """Return the stress in the order of the strength, if both are Series whose indexes hold the same labels."""
    if not all(hasattr(side, "reindex_like") and side.index.is_unique for side in (strength, stress)):
        return stress
    if strength.index.symmetric_difference(stress.index).empty:
        return stress.reindex(strength.index)
    return stress


def _require_pairable(sample: Sample, role: str) -> None:
    if sample.rows.count("left", "interval") or sample.rows.truncated or sample.blocks:
        raise InputError(
            f"Each value of a pair must be exact or right-censored, and the {role} sample has other kinds of rows. "
            + _without_pairs()
        )


def paired(strength: Sample, stress: Sample, by: str | None = None) -> tuple[tuple[GivenRows, GivenRows], str]:
    """Return both samples' rows, reordered into pairs, and a phrase for messages that says how they were matched.

    Rows are matched on columns that identify them, or else by their order. `by` names such a column, or is `BY_ORDER`.
    """
    _require_pairable(strength, "strength")
    _require_pairable(stress, "stress")
    first, second = strength.given, stress.given
    match = None if by == BY_ORDER else _chosen_match(first, second, by)
    if match:
        first, second = first.take(match.here), second.take(match.there)
    else:
        gaps = [set(sample.source.gaps) for sample in (strength, stress) if sample.source]
        if len(gaps) == 2 and (lone_rows := gaps[0] ^ gaps[1]):
            is_long = any("sample" in sample.source.used.values() for sample in (strength, stress) if sample.source)
            where = f"{'Pair' if is_long else 'Row'} {min(lone_rows)}"
            raise InputError(f"{where} has only one of its two values. Fill it in, or remove it.")
    if not np.array_equal(first.weight, second.weight):
        raise InputError(
            f"A copula is fitted to pairs, a strength and a stress on each row, and the {strength.n:,} strengths and "
            f"{stress.n:,} stresses do not match row by row. {_without_pairs()}"
        )
    return (first, second), str(match or "their order")
