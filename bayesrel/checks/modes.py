"""Units that failed in more than one way, as a column of modes or origins shows."""

from __future__ import annotations

import re

import numpy as np

from bayesrel.cells.entries import as_text
from bayesrel.cells.labels import is_empty
from bayesrel.checks.check import Check
from bayesrel.model.sides import Side
from bayesrel.samples.given import GivenRows
from bayesrel.text import key, option

_MODE_HEADER = re.compile(
    r"\b(modes?|origins?|mechanisms?|flaws?|defects?|causes?|fractography|bruchart|versagensart)\b"
    r"|\b(fail(ure|ed)?|fracture|break|rupture) ?(types?|locations?|sites?|codes?|kinds?|modes?|origins?|at|in|by)\b"
    r"|\b(type|kind|location|site) of (failure|fracture|break|rupture)\b"
)
_TEST_SETTING_HEADER = re.compile(r"\b(test|load|loading|control|operating) mode\b|\bcountry\b")
_FEWEST_SURVIVORS = 3  # fewer can have an empty cell by chance
_MOST_MODES_LISTED = 5


def _is_mode_column(header: str, column: np.ndarray, failed: np.ndarray) -> bool:
    """Tell whether a column says how a unit failed: by its header, or as only the failures have an entry."""
    words = " ".join(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header))).casefold()
    if _MODE_HEADER.search(words):
        return not _TEST_SETTING_HEADER.search(words)
    of_failures_only = (~failed).sum() >= _FEWEST_SURVIVORS and (is_empty(column) == ~failed).all()
    return bool(of_failures_only and column.dtype.kind == "U" and 2 * np.unique(column[failed]).size <= failed.sum())


def mode_columns(side: Side) -> list[str]:
    """Name the columns of a strength's table that say how each unit failed, unless they are used or ignored."""
    given = side.data.given
    if side.role != "strength" or not given.columns:
        return []
    kinds = side.data.source.left_out if side.data.source else {}
    in_use = side.labels.column if side.labels else None
    failed = given.status != "censored"
    unused = [name for name in given.columns if kinds.get(name) != "ignored" and name != in_use]
    return [name for name in unused if _is_mode_column(name, given.columns[name], failed)]


def _modes_seen(given: GivenRows, name: str) -> list[str]:
    """List the distinct labels of the failures in a column, ignoring case and spacing."""
    column = given.columns[name][given.status != "censored"]
    entries = np.unique(column[~is_empty(column)]).tolist()
    return list({key(as_text(entry)): as_text(entry) for entry in entries}.values())


def columns_with_modes(side: Side) -> list[str]:
    """Name the `mode_columns` that have more than one mode."""
    return [name for name in mode_columns(side) if len(_modes_seen(side.data.given, name)) > 1]


def blanks_are_failures(side: Side) -> Check | None:
    """Check for unlabelled failures that look like survivors: they tie at the highest value, and none is censored."""
    if not side.labels or side.rows.count("censored"):
        return None
    check = Check.of("blank_outcomes", side.name)
    unlabelled, highest = side.labels.unlabelled(side.given), side.data.range[1]
    count = unlabelled.weight[unlabelled.value == highest].sum()
    if count < 2:
        return check if unlabelled.value.size else None
    return check.failing(
        f"{count:,.0f} units at the highest value, {highest:.10g}, have no {side.labels.column!r}. They were taken to "
        "have failed in some way, but they look like survivors.",
        "If they are, label them 'runout', or add a column with each unit's status.",
    )


def one_mode(side: Side) -> Check | None:
    """Check that the failures do not bear several labels in a column of modes, if there is one."""
    check = Check.of("failure_modes", side.name)
    if not (names := columns_with_modes(side)):
        return check if mode_columns(side) else None
    modes = _modes_seen(side.data.given, names[0])
    listed = ", ".join(modes[:_MOST_MODES_LISTED]) + (" and more" if len(modes) > _MOST_MODES_LISTED else "")
    return check.failing(
        f"The {side.name} units failed in several ways ({names[0]!r}: {listed}). The mode that is rare in the test "
        f"can be the one that decides at a {side.words('low load')}, and one family fitted to all does not show it.",
        f"Give mode={names[0]!r} ({option('mode', names[0])}), so that each mode has its own distribution.",
    )
