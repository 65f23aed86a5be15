"""Columns that were left out, or taken on a guess, and could change the answer. Each stops the reading."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterator, Sequence

import numpy as np

from bayesrel.cells import entries
from bayesrel.errors import InputError
from bayesrel.reading import statuses
from bayesrel.reading.blocks import Block
from bayesrel.reading.contents import Content
from bayesrel.reading.headers import EXACT, HINTED, SYNONYMS, Header, cells_in
from bayesrel.reading.options import Options, choose, leave_out

_SUMMARY = re.compile(
    r"(total|sum|mean|average|avg|median|min(imum)?|max(imum)?|sd|std\.? ?(dev)?|stdev|standard deviation)\W*",
    re.IGNORECASE,
)
_COUNT_WORDS = frozenset("n num count counts freq frequency qty quantity events failures cases pieces pcs".split())
_END_WORDS = frozenset("start begin stop end lower upper from to left right last previous inspected entry".split())
_BREAK_WORDS = frozenset("breaking break failure fracture rupture ultimate".split())


def _misspelt(content: Content, block: Block) -> str | None:
    missing = [name for name in ("status", "count", "removed", "upper") if name not in block.columns]
    words = {word: name for name in missing for word in (name, *SYNONYMS[name].split()) if len(word) > 4}
    if content.column.field is None and content.by_header is None and content.column.name not in ("county", "country"):
        for close in difflib.get_close_matches(content.column.name, words, 1, 0.8):
            return f"did you mean {close!r}? If so, rename it or give {choose(words[close], content.column.label)}"
    return None


def _marks_survivors(content: Content, values: np.ndarray) -> bool:
    """Tell whether one entry is on just the rows that share the highest value, as where a test was stopped."""
    at_top = values == np.nanmax(values)
    if not 1 < at_top.sum() < at_top.size or content.repeats.size > 2:
        return False
    marks = set(content.values[at_top].astype(str))
    return len(marks) == 1 and not marks & set(content.values[~at_top].astype(str))


def _status(content: Content, block: Block, values: np.ndarray) -> str | None:
    if block.status or {"status", "failed units"} & set(block.columns):
        return None
    codes_groups = content.by_header in ("batch", "condition") and content.column.name != "mode"
    numbers_rows = content.is_numbering and content.filled.size > 3
    if content.numbers is not None and (codes_groups or numbers_rows):
        return None
    if statuses.looks_like_status(content.cells) or (content.by_header is None and _marks_survivors(content, values)):
        remedy = choose("status", content.column.label)
        return f"it looks like a status, but its header does not say so. If it is one, give {remedy}"
    return None


def _count(content: Content, block: Block) -> str | None:
    if {"count", "failed units"} & set(block.columns) or not content.whole or set(content.filled) == {1}:
        return None
    by_header = _COUNT_WORDS.intersection(content.column.words) or content.column.field == "count"
    unexplained = content.kind == "other" and content.by_header is None and not content.column.unit
    by_content = unexplained and not content.is_grouping and content.filled.min() <= 20
    if (by_header and not content.is_numbering) or by_content:
        return f"it could count the units on each row. If it does, give {choose('count', content.column.label)}"
    return None


def _other_end(content: Content, block: Block, values: np.ndarray) -> str | None:
    """Suspect numbers that lie on one side of the values in every row, and on their scale."""
    column, other, label = content.column, content.numbers, content.column.label
    units = {column.unit, block.columns["value"].unit} - {None}
    if other is None or len(units) > 1 or content.kind in ("label", "batch") or _COUNT_WORDS.intersection(column.words):
        return None
    both = np.isfinite(other) & np.isfinite(values)
    other, own = other[both], values[both]
    gaps = other - own
    if not gaps.any() or gaps.min() < 0 < gaps.max():
        return None
    named = _END_WORDS.intersection(column.words) or "trun" in column.name
    near = gaps.size > 3 and np.median(np.abs(gaps)) < min(2 * np.ptp(own), 0.6 * np.median(np.abs(own)))
    shares_values = np.isin(other, values).mean() > 0.3
    unexplained = content.by_header is None and content.kind != "constant" and not content.is_balanced
    if not (named or (unexplained and (near or shares_values))):
        return None
    if gaps.max() > 0:
        return (
            f"it is never below the value. If it is an interval's upper end, give {choose('upper', label)}; if a unit "
            f"was seen only because it had failed by then, give {choose('limit', label)}"
        )
    return (
        f"it is never above the value. If it is an interval's lower end, give {choose('lower', label)}; if a unit was "
        f"seen only because it had outlasted it, give {choose('entry', label)}"
    )


def _guessed(block: Block) -> Iterator[tuple[Content, str]]:
    """Yield columns that are read on too little evidence."""
    for field, column in block.columns.items():
        if field in ("count", "removed", "upper") and column.rank < EXACT:
            content = Content(column, block.cells(field))
            if column.rank == HINTED or (field == "count" and content.is_numbering and content.filled.size > 2):
                yield content, f"it may or may not be the {field}. If it is, give {choose(field, column.label)}"


def _check_stray_cells(header: Header, block: Block, content: Content) -> None:
    column = content.column
    follows_number = any(column.position - 1 == other.position for other in block.columns.values())
    split_number = not column.header and header.sheet.delimiter == "," and follows_number and header.row >= 0
    for (number, _), cell in zip(block.rows, content.cells, strict=True):
        if split_number and str(cell).replace(".", "").isdigit():
            cause = "a number has no header. If a comma split it, put it in quotation marks."
        elif "sample" not in block.columns and isinstance(cell, str) and len(cell) < 20 and _SUMMARY.fullmatch(cell):
            cause = f"{cell!r} looks like a summary, not a unit. If it is one, delete its row."
        else:
            continue
        raise InputError(f"{header.sheet.name}, row {number}, column {column}: {cause}")


def check_unread(header: Header, block: Block, unread: Sequence[Content]) -> None:
    """Refuse a block beside which a column could be a status, a count or an interval's other end."""
    cells = entries.unmarked(block.cells("value"))
    values = entries.loosely(cells, unread[0].mark) if unread else None
    doubts = list(_guessed(block))
    for content in (each for each in unread if each.kind != "ignored" and each.filled.size):
        _check_stray_cells(header, block, content)
        found = _misspelt(content, block)
        if values is not None and np.isfinite(values).any():
            found = found or _status(content, block, values) or _other_end(content, block, values)
        doubts += [(content, doubt) for doubt in [found or _count(content, block)] if doubt]
    for content, doubt in doubts:
        raise InputError(f"{header.place(content.column)}: {doubt}. Otherwise give {leave_out(content.column.label)}.")


@np.errstate(all="ignore")
def check_service_stress(header: Header, strength: Block, stress: Block, options: Options) -> None:
    """Refuse, unless the user named it, a stress that is each specimen's own breaking load."""
    column, rows = stress.columns["value"], stress.rows
    if options.stress is not None or [row[0] for row in rows] != [row[0] for row in strength.rows]:
        return
    pair = [entries.loosely(entries.unmarked(block.cells("value"))) for block in (strength, stress)]
    proportional = False
    if pair[0] is not None and pair[1] is not None and len(rows) > 2:
        logs = np.log([pair[0], pair[1]])
        in_order = all((np.diff(each) >= 0).all() or (np.diff(each) <= 0).all() for each in logs)
        # Two lists that were each sorted, or two very short ones, can follow each other closely by chance.
        closeness = 0.02 if in_order or len(rows) < 5 else 0.15 if len(rows) < 8 else 0.4
        proportional = (logs[0] - logs[1]).std() < closeness * logs.std(axis=1).min()
    of_specimens = {"max", "maximum", "peak"} & set(column.words) and any(
        "specimen" in other.words and cells_in(rows, other) for other in header.columns
    )
    if proportional or of_specimens or _BREAK_WORDS.intersection(column.words):
        raise InputError(
            f"{header.place(column)}: it looks like each specimen's own breaking load, not a stress in service. Give "
            "the service stress as known (--known-stress) or in a file of its own. If this column is the service "
            f"stress, say so with stress={column.label!r} (--stress)."
        )
