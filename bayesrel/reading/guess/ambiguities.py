"""Roles that could as well be others, and so stop the reading until the user confirms them."""

from __future__ import annotations

from itertools import compress

import numpy as np

from bayesrel.cells import entries
from bayesrel.errors import InputError
from bayesrel.reading.guess.headers import heading_of
from bayesrel.reading.options import Options, choose
from bayesrel.reading.table import Block, OneSideError, Table, read_statuses
from bayesrel.text import key

_BREAK_WORDS = frozenset("breaking break failure fracture rupture ultimate".split())


def check_two_ends(table: Table, block: Block) -> None:
    """Refuse a start and an end beside a status, as they may be when a unit was watched and not when it failed."""
    start, end, status = block.lead, block.columns.get("upper"), block.columns.get("status")
    if not (end and status) or (start.confirmed and end.confirmed and start.role == "lower"):
        return
    low, high = (entries.loosely(cells, table.layout.mark) for cells in (block.values(), block.cells("upper")))
    if low is None or high is None:
        return
    stated = set(compress(read_statuses(block.cells("status"), status.meanings or {}), high > low))
    if "censored" in stated or ("failed" in stated and key(start.header).startswith("start") and not end.confirmed):
        raise InputError(
            f"{table.sheet.name}: columns {start} and {end} have a status beside them, and so could mean two things. "
            f"If a unit was seen only because it had outlasted {start}, give {choose('entry', start.label)}. If it "
            f"failed somewhere between the two, give {choose('lower', start.label)}."
        )


@np.errstate(all="ignore")
def _are_proportional(strength: Block, stress: Block) -> bool:
    pair = [entries.loosely(block.values()) for block in (strength, stress)]
    if pair[0] is None or pair[1] is None or (size := len(stress.rows)) < 3:
        return False
    logs = np.log([pair[0], pair[1]])
    in_order = all((np.diff(each) >= 0).all() or (np.diff(each) <= 0).all() for each in logs)
    # Two lists that were each sorted, or two very short ones, can follow each other closely by chance.
    closeness = 0.02 if in_order or size < 5 else 0.15 if size < 8 else 0.4
    return bool((logs[0] - logs[1]).std() < closeness * logs.std(axis=1).min())


def check_service_stress(table: Table, strength: Block, stress: Block) -> None:
    """Refuse a stress that is each specimen's own breaking load."""
    column = stress.lead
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
