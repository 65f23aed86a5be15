"""From a block's cells to values, statuses and counts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesrel.cells import entries
from bayesrel.errors import InputError, RowError
from bayesrel.reading import statuses
from bayesrel.reading.blocks import Block
from bayesrel.reading.headers import NAMED, STARTS
from bayesrel.reading.options import Options, choose

TALLIES = ("failed units", "censored units", "left units", "tested")
NUMERIC = ("value", "count", "removed", "upper", "lower", "entry", "limit", *TALLIES)


class Read(NamedTuple):
    """The arguments of `Sample.from_rows`, with the block's row that each entry came from."""

    row: np.ndarray
    value: np.ndarray
    status: np.ndarray
    units: np.ndarray
    removed: np.ndarray
    upper: np.ndarray
    entry: np.ndarray
    limit: np.ndarray


def _refuse_first(faulty: np.ndarray, field: str, cause: str) -> None:
    if faulty.any():
        raise RowError(int(faulty.argmax()), field, cause)


def _stated(block: Block, options: Options) -> np.ndarray:
    """Return the status that a column, a mark on the value or the list's header gives each row; empty if none does."""
    column, cells = block.columns.get("status"), block.cells("value")
    words = statuses.statuses(block.cells("status"), column.name, options) if column else [block.status] * len(cells)
    marks = [entries.unmark(cell)[1] for cell in cells]
    for i, (word, mark) in enumerate(zip(words, marks, strict=True)):
        if word and mark and word != mark:
            cause = f"{cells[i]!r} marks the unit as {mark}, and the status says {word}. Correct one of them."
            raise RowError(i, "value", cause)
    return np.array([word or mark or "" for word, mark in zip(words, marks, strict=True)], "U8")


def _from_two_ends(block: Block, read: Read) -> Read:
    """Read rows whose value is the lower end. An open end makes a row left-censored, or a survivor."""
    low, high, stated = read.value, read.upper, read.status
    _refuse_first(np.isnan(low) & np.isnan(high), "value", "both ends are open. Give at least one.")
    start, end = block.columns["value"], block.columns["upper"]
    # Beside a plain value, an empty upper end only says that the row is no interval.
    marked_open = np.array([cell != "" for cell in block.cells("upper")]) & ("status" not in block.columns)
    survivor = np.isnan(high) & (marked_open | (start.name in STARTS))
    by_ends = np.select([np.isnan(low), survivor, high > low], ["left", "censored", "interval"], "failed")
    # With a status, a failure between two ends is an interval. But a start and a stop may be when a unit was watched.
    if ((stated == "censored") & (high > low)).any() or (
        start.name.startswith("start") and end.rank < NAMED and ((stated == "failed") & (high > low)).any()
    ):
        raise InputError(
            f"columns {start} and {end} have a status beside them, and so could mean two things. If a unit was seen "
            f"only because it had outlasted {start}, give {choose('entry', start.label)}. If it failed somewhere "
            f"between the two, give {choose('lower', start.label)}."
        )
    inexact = (stated == "failed") & np.isin(by_ends, ("left", "interval"))
    status = np.where((stated == "") | inexact, by_ends, stated)
    _refuse_first(np.isnan(low) & (status != "left"), "value", "the cell is empty. Correct it.")
    from_zero = (status == "left") & (low == 0) & (high > 0)
    return read._replace(value=np.where(np.isnan(low) | from_zero, high, low), status=status)


def _with_last_inspection(read: Read, lower: np.ndarray) -> Read:
    """Read rows whose value is the upper end: a failure came after the unit was last seen whole."""
    _refuse_first(lower > read.value, "lower", "it lies above the value. Correct one of them.")
    failed = np.isin(read.status, ("", "failed", "interval")) & (lower < read.value)
    between = failed & (lower != 0)
    status = np.select([between, failed], ["interval", "left"], read.status)
    return read._replace(
        value=np.where(between, lower, read.value), status=status, upper=np.where(between, read.value, np.nan)
    )


def _from_tallies(block: Block, read: Read, mark: str) -> Read:
    """Give each row one entry for each status that it counts."""
    tallies = {name: entries.numbers(block.cells(name), name, mark, 0.0) for name in TALLIES if name in block.columns}
    failed = tallies["failed units"]
    by_status = {"failed": failed, "left": tallies.get("left units"), "censored": tallies.get("censored units")}
    if "tested" in tallies:
        rest = tallies["tested"] - failed
        _refuse_first(rest < 0, "tested", "fewer units were tested than failed. Correct one of the two.")
        differs = rest != tallies.get("censored units", rest)
        _refuse_first(differs, "tested", "it is not the sum of the failures and the survivors. Correct one of them.")
        by_status["censored"] = rest
    counts = {status: units for status, units in by_status.items() if units is not None}
    each = Read._make(np.repeat(column, len(counts)) for column in read)
    return each._replace(
        status=np.tile(list(counts), read.row.size),
        units=np.column_stack(list(counts.values())).ravel(),
        removed=each.removed * (np.arange(each.row.size) % len(counts) == 0),
    )


def is_pass_fail(block: Block, options: Options) -> bool:
    """Tell whether a failure means only that the strength is below the value."""
    return "tested" in block.columns if options.pass_fail is None else options.pass_fail


def read_block(block: Block, mark: str, options: Options) -> Read:
    """Read a block's cells. A `RowError` counts the block's rows."""

    def numbers(field: str, blank: float | None) -> np.ndarray:
        if field not in block.columns:
            return np.full(len(block.rows), blank)
        cells = entries.unmarked(block.cells(field)) if field == "value" else block.cells(field)
        return entries.numbers(cells, field, mark, blank)

    if "tested" in block.columns and "failed units" not in block.columns:
        raise InputError(f"column {block.columns['tested']} needs a column named 'failed' that counts the failures.")
    read = Read(
        np.arange(len(block.rows)),
        numbers("value", np.nan if "upper" in block.columns else None),
        _stated(block, options),
        numbers("count", 1.0),
        numbers("removed", 0.0),
        *(numbers(field, np.nan) for field in ("upper", "entry", "limit")),
    )
    if "upper" in block.columns:
        read = _from_two_ends(block, read)
    if "lower" in block.columns:
        read = _with_last_inspection(read, numbers("lower", np.nan))
    if "failed units" in block.columns:
        read = _from_tallies(block, read, mark)
    failure = "left" if is_pass_fail(block, options) else "failed"
    return read._replace(status=np.where(np.isin(read.status, ("", "failed")), failure, read.status))
