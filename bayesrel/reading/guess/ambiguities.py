"""Ambiguous roles, which stop the reading until the user confirms them."""

from __future__ import annotations

from itertools import compress

import numpy as np

from bayesrel.cells import entries
from bayesrel.errors import InputError
from bayesrel.reading.guess.headers import heading_of
from bayesrel.reading.options import Options, choose
from bayesrel.reading.table import DataTable, OneSideError, Subtable, read_statuses
from bayesrel.text import key

_BREAK_WORDS = frozenset("breaking break failure fracture rupture ultimate".split())


def check_two_ends(table: DataTable, subtable: Subtable) -> None:
    """Refuse a start and an end beside a status, as the start could be left truncation or an interval's end."""
    start, end, status = subtable.main, subtable.columns.get("upper"), subtable.columns.get("status")
    if not (end and status) or (start.confirmed and end.confirmed and start.role == "lower"):
        return
    low, high = (entries.loosely(cells, table.layout.mark) for cells in (subtable.values(), subtable.cells("upper")))
    if low is None or high is None:
        return
    stated = set(compress(read_statuses(subtable.cells("status"), status.meanings or {}), high > low))
    if "censored" in stated or ("failed" in stated and key(start.header).startswith("start") and not end.confirmed):
        raise InputError(
            f"{table.sheet.name}: columns {start} and {end} have a status beside them, and so could mean two things. "
            f"If a unit was seen only because it had outlasted {start}, give {choose('entry', start.label)}. If it "
            f"failed somewhere between the two, give {choose('lower', start.label)}."
        )


@np.errstate(all="ignore")
def _are_proportional(strength: Subtable, stress: Subtable) -> bool:
    """Tell whether the ratio of strength to stress varies much less from row to row than either does."""
    pair, size = [entries.loosely(subtable.values()) for subtable in (strength, stress)], len(stress.rows)
    if pair[0] is None or pair[1] is None or size < 3:
        return False
    logs = np.log([pair[0], pair[1]])
    are_sorted = all((np.diff(each) >= 0).all() or (np.diff(each) <= 0).all() for each in logs)
    tolerance = 0.15 if size < 8 else 0.4
    if are_sorted or size < 5:  # such lists can follow each other closely by chance
        tolerance = 0.02
    return bool((logs[0] - logs[1]).std() < tolerance * logs.std(axis=1).min())


def check_service_stress(table: DataTable, strength: Subtable, stress: Subtable) -> None:
    """Refuse a stress column that looks like each specimen's own breaking load."""
    column = stress.main
    if column.confirmed or not column.side or [row[0] for row in stress.rows] != [row[0] for row in strength.rows]:
        return
    words = {each: set(heading_of(0, each.header, Options()).words) for each in table.layout.columns}
    of_specimens = {"max", "maximum", "peak"} & words[column] and any("specimen" in each for each in words.values())
    if of_specimens or _BREAK_WORDS & words[column] or _are_proportional(strength, stress):
        raise OneSideError(
            f"{table.place(column)}: it looks like each specimen's own breaking load, not a stress in service. Give "
            "the service stress as known (--known-stress) or in a file of its own. If this column is the service "
            f"stress, say so with stress={column.label!r} (--stress)."
        )
