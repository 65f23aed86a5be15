"""From a block's cells to values, statuses and counts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesrel.cells import entries, times
from bayesrel.cells.entries import BLANK, Cell
from bayesrel.cells.units import converted, quantity_of
from bayesrel.errors import InputError, RowError
from bayesrel.reading.layout import OTHER, UNSTATED, Column, Layout, entry_of
from bayesrel.reading.options import DATES, TALLIES
from bayesrel.reading.table import Block
from bayesrel.text import option

NUMERIC = ("value", "count", "removed", "upper", "lower", "entry", "limit", "tested", *TALLIES)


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


def statuses(cells: list[Cell], column: Column) -> list[str | None]:
    """Read a status column by its meanings. None leaves the status to the value."""
    meanings, found, unknown = column.meanings or {}, {}, dict[str, Cell]()
    for cell in dict.fromkeys(cells):
        entry = entry_of(cell)
        found[cell] = meanings.get(entry, None if entry == BLANK else meanings.get(OTHER))
        if found[cell] is None:
            unknown.setdefault(entry, cell)
    for entry, cell in unknown.items():
        entries.refuse_formula(cells.index(cell), "status", cell)
        cause = (
            "the cell is empty, and its meaning is unclear" if entry == BLANK else f"{str(cell)[:60]!r} is not a status"
        )
        example = (
            "--status 2=failed --status 1=censored, as in R"
            if set(unknown) == {"1", "2"}
            else option("status", f"{entry[:60]}=...")
        )
        raise RowError(
            cells.index(cell), "status",
            f"{cause}. Use failed (F), censored (S), left or interval, or say which each of "
            f"{', '.join(repr(each[:60]) for each in list(unknown)[:8])} means with statuses={{...}} ({example})."
            + f" There, {OTHER} stands for all the rest." * (len(unknown) > 2),
        )  # fmt: skip
    return [None if found[cell] == UNSTATED else found[cell] for cell in cells]


def stated_statuses(block: Block) -> np.ndarray:
    """Return the status that a column, a mark on the value or the list's header gives each row; empty if none does."""
    column, cells = block.columns.get("status"), block.cells(block.lead.role)
    words = statuses(block.cells("status"), column) if column else [block.lead.status] * len(cells)
    if entries.unmarked(cells) is cells:
        return np.array([word or "" for word in words], "U8")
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
    # Beside a plain value, an empty upper end only says that the row is no interval.
    marked_open = np.array([cell != "" for cell in block.cells("upper")]) & ("status" not in block.columns)
    survivor = np.isnan(high) & (marked_open | (block.lead.role == "lower"))
    by_ends = np.select([np.isnan(low), survivor, high > low], ["left", "censored", "interval"], "failed")
    inexact = (stated == "failed") & np.isin(by_ends, ("left", "interval"))
    status = np.where((stated == "") | inexact, by_ends, stated)
    _refuse_first(np.isnan(low) & (status != "left"), "value", "the cell is empty. Correct it.")
    from_zero = (status == "left") & (low == 0) & (high > 0)
    lasted_to_the_end = (status == "censored") & (high > low) & (block.lead.role == "lower")
    return read._replace(value=np.where(np.isnan(low) | from_zero | lasted_to_the_end, high, low), status=status)


def _with_last_inspection(read: Read, lower: np.ndarray) -> Read:
    """Read rows whose value is the upper end: a failure came after the unit was last seen whole."""
    _refuse_first(lower > read.value, "lower", "it lies above the value. Correct one of them.")
    failed = np.isin(read.status, ("", "failed", "interval")) & (lower < read.value)
    between = failed & (lower != 0)
    status = np.select([between, failed], ["interval", "left"], read.status)
    return read._replace(
        value=np.where(between, lower, read.value), status=status, upper=np.where(between, read.value, np.nan)
    )


def _lives(block: Block, layout: Layout, stated: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the time between two dates, and the statuses. A unit with no end date survived while it was observed."""
    order, unit = layout.date_order, layout.unit or "days"
    if quantity_of(unit) != "time":
        raise InputError(f"lives from dates cannot be in {unit!r}. Give the unit as hours, days, weeks or years.")
    start, end = (
        times.read_dates(block.cells(role), role, order, layout.time_format, layout.mark).universal for role in DATES
    )
    _refuse_first(np.isnan(start), "start_date", "the cell is empty. Give the date on which the unit entered service.")
    running, until = np.isnan(end), np.nan
    if layout.observed_until:
        try:
            until = times.read_dates([layout.observed_until], "", order, None).universal[0]
        except RowError as error:
            raise InputError(f"in observed_until, {error.cause}") from None
    _refuse_first(running & ~np.isin(stated, ("", "censored")), "end_date", "a unit that failed needs its date.")
    _refuse_first(
        running & np.isnan(until), "end_date",
        "the cell is empty, so the unit is taken to have survived. Say until when, with observed_until='YYYY-MM-DD' "
        "(--observed-until).",
    )  # fmt: skip
    _refuse_first(end < start, "end_date", "it comes before the start. Correct one of the two, or the date_order.")
    _refuse_first(end > until, "end_date", "it comes after observed_until. Correct one of the two.")
    _refuse_first(start > until, "start_date", "it comes after observed_until. Correct one of the two.")
    lives = converted(np.round(np.where(running, until, end) - start, 3), "s", unit)
    return lives, np.where(running, "censored", stated)


def _from_tallies(block: Block, read: Read, mark: str) -> Read:
    """Give each row one entry for each status that it counts."""
    tallies = {role: entries.numbers(block.cells(role), role, mark, 0.0) for role in TALLIES if role in block.columns}
    counts = {TALLIES[role]: units for role, units in tallies.items()}
    if "tested" in block.columns:
        rest = entries.numbers(block.cells("tested"), "tested", mark, 0.0) - counts["failed"]
        _refuse_first(rest < 0, "tested", "fewer units were tested than failed. Correct one of the two.")
        differs = rest != counts.get("censored", rest)
        _refuse_first(differs, "tested", "it is not the sum of the failures and the survivors. Correct one of them.")
        counts["censored"] = rest
    each = Read._make(np.repeat(column, len(counts)) for column in read)
    return each._replace(
        status=np.tile(list(counts), read.row.size),
        units=np.column_stack(list(counts.values())).ravel(),
        removed=each.removed * (np.arange(each.row.size) % len(counts) == 0),
    )


def is_pass_fail(block: Block, layout: Layout) -> bool:
    """Tell whether a failure means only that the strength is below the value."""
    return "tested" in block.columns if layout.pass_fail is None else layout.pass_fail


def read_block(block: Block, layout: Layout) -> Read:
    """Read a block's cells. A `RowError` counts the block's rows."""
    mark, stated = layout.mark, stated_statuses(block)

    def numbers(role: str, blank: float) -> np.ndarray:
        if role not in block.columns:
            return np.full(len(block.rows), blank)
        return entries.numbers(block.cells(role), role, mark, blank)

    if block.lead.role == "end_date":
        values, stated = _lives(block, layout, stated)
    else:
        values = entries.numbers(block.values(), "value", mark, np.nan if "upper" in block.columns else None)
    ends = (numbers(role, np.nan) for role in ("upper", "entry", "limit"))
    read = Read(np.arange(len(block.rows)), values, stated, numbers("count", 1.0), numbers("removed", 0.0), *ends)
    if "upper" in block.columns:
        read = _from_two_ends(block, read)
    if "lower" in block.columns and block.lead.role != "lower":
        read = _with_last_inspection(read, numbers("lower", np.nan))
    if TALLIES.keys() & block.columns.keys():
        read = _from_tallies(block, read, mark)
    failure = "left" if is_pass_fail(block, layout) else "failed"
    return read._replace(status=np.where(np.isin(read.status, ("", "failed")), failure, read.status))
