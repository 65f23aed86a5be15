"""Which column holds the values, and which hold their details."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence

import numpy as np

from bayesrel.cells import entries
from bayesrel.cells.entries import Cell
from bayesrel.errors import CONVERT_TIMES, InputError
from bayesrel.reading.cells import Row
from bayesrel.reading.guess import statuses
from bayesrel.reading.guess.contents import STRENGTH_WORDS, Content
from bayesrel.reading.guess.headers import EXACT, HINTED, NAMED, STARTS, SYNONYM, Header, Heading
from bayesrel.reading.layout import Column
from bayesrel.reading.options import DATES, DETAILS, TALLIES, TIMES, Options, choose, choose_each, leave_out

LISTS = {
    "failed": r"(exact)?(failures?|failed|broke|broken)(times?|values?|data)?",
    "censored": r"((right)?censored|suspensions?|suspended|survivors?|survived|runouts?|passed)(times?|values?|data)?",
    "left": r"leftcensored(times?|values?|data)?",
}
_STOPS = ("stop", "end", "stoptime")
_WEAK = ("x", "t", "result", "measurement", *STARTS)
_EITHER = frozenset("age day days week month voltage level energy".split())  # a condition, or what was measured


class NoValuesError(InputError):
    """No one column is plainly that of the values."""


def _is_number(cell: Cell) -> bool:
    return entries.looks_numeric(cell) or str(cell).startswith("=")


def has_numbers(rows: Sequence[Row], column: Heading) -> bool:
    """Tell whether any of a column's cells is a number, or a formula for one."""
    return any(map(_is_number, column.cells(rows)))


def _field(content: Content, beside: Sequence[Heading], options: Options) -> str | None:
    """Return a column's field: the one that its header suggests, unless its cells or its neighbours say otherwise."""
    column, cells, field = content.column, content.cells, content.column.field
    names, fields = {other.name for other in beside}, {other.field for other in beside}
    has_words = not any(map(_is_number, cells)) and not all(map(entries.is_open, cells))
    if column.rank == NAMED or column.is_left_out or not beside:
        return field
    if field in (None, "value") and "status" not in fields:
        if has_words and statuses.are_statuses(cells):
            plain_result = column.name in ("result", "results") and not statuses.says_pass_or_fail(cells)
            return "status" if plain_result or options.pass_fail else None
        if column.name == "c" and names & {"x", "xl"}:  # SurPyval's
            return "status"
    if column.name == "y" and names & {"cens", "y2"} and "value" not in fields:  # brms's
        return "value"
    if has_words and field == "count" and column.rank < EXACT and any(cell != "" for cell in cells):
        return None
    if has_words and field in ("value", "upper", "lower", "entry", "limit", "tested") and not column.side:
        return None
    if (
        field == "value"
        and column.rank == HINTED
        and {"end", "stop"} & set(column.words)
        and names.intersection(STARTS)
    ):
        return "upper"
    if field == "upper" and "value" not in fields and (column.name in _STOPS or fields & {"lower", "entry"}):
        return "value"
    out_of_place = (
        (column.name in ("right", "high", "to", "stop") and not names.intersection(STARTS))
        or (column.name in ("tl", "tr") and not names & {"x", "xl"})
        or (field == "entry" and content.is_numbering)
        or (field == "tested" and not any(re.search(LISTS["failed"], name) for name in names))
    )
    return None if out_of_place else field


def with_fields(header: Header, rows: Sequence[Row], options: Options) -> Header:
    """Correct what the headers suggest by what the columns hold, and by the columns beside them."""
    columns = []
    for column in header.columns:
        beside = [other for other in header.columns if other is not column]
        field = _field(Content.of(rows, column), beside, options)
        columns.append(column if field == column.field else column._replace(field=field, rank=SYNONYM * bool(field)))
    return header._replace(columns=columns)


def could_be_values(content: Content) -> bool:
    """Tell whether a column holds numbers that could be what was measured, rather than a label or a condition."""
    if _EITHER.intersection(content.column.words):
        return content.repeats.mean() < 1.5 and not content.is_numbering
    mistyped = content.numbers is None and content.is_mostly_numbers
    return (mistyped or content.kind in ("measurement", "other", "constant")) and content.by_header is None


def _rivals(chosen: Heading, others: Sequence[Content]) -> list[Heading]:
    """Return the columns that could as well be the values as the one that the headers favour."""
    measured = [each for each in others if could_be_values(each) and each.kind != "constant" and not each.is_balanced]
    if chosen.rank == HINTED or (chosen.name in _WEAK and not chosen.side):
        return [each.column for each in measured]
    if chosen.rank > SYNONYM or chosen.side == "strength":
        return []
    return [
        each.column for each in measured if STRENGTH_WORDS.intersection(each.column.words) and each.repeats.mean() < 2
    ]


def value_column(header: Header, rows: Sequence[Row], taken: Sequence[Heading]) -> Heading:
    """Choose the column of values, and never by a weak synonym among several that could be."""
    free = [column for column in header.columns if column.position not in {other.position for other in taken}]
    numeric = [Content.of(rows, c) for c in free if c.field in (None, "value") and has_numbers(rows, c)]
    chosen = header.pick("value", free)
    if chosen and chosen.name in STARTS and header.pick("upper"):
        return chosen
    if chosen:
        candidates = [chosen, *_rivals(chosen, [each for each in numeric if each.column != chosen])]
    else:
        likely = [each for each in numeric if could_be_values(each) and not re.search(r"^\d|id$", each.column.name)]
        # A header such as "Speed (mph)" names a condition, unless there is nothing else that it could be one for.
        named = [each for each in numeric if each.by_header in ("condition", "measurement") and each.column.unit]
        alone = [each for each in numeric if len(numeric) == 1 and each.by_header not in ("label", "batch")]
        alone = [each for each in alone if not re.search(r"^\d|id$|^year$|^date$", each.column.name)]
        candidates = [each.column for each in likely or named or alone]
    if len(candidates) == 1 and (chosen or header.row >= 0 or len(header.columns) == 1):
        return candidates[0]
    seen = (
        f"Its columns are {header.listed()}" if header.row >= 0 else "It seems to have no header, so number them from 1"
    )
    if len(candidates) > 1 and header.row >= 0:
        seen = f"It could be {' or '.join(map(str, candidates[:6]))}"
    raise NoValuesError(
        f"{header.sheet.name}: cannot tell which column holds the values. {seen}. Name one 'value', or give "
        f"{choose('value')}.{_other_layouts(rows, free, numeric)}"
    )


def _other_layouts(rows: Sequence[Row], free: Sequence[Heading], numeric: Sequence[Content]) -> str:
    """Name the options for values that take several columns, as far as the table could be such a one."""
    measured = [each for each in numeric if each.numbers is not None and not each.is_numbering]
    times = [column for column in free if column.field not in TIMES and any(map(entries.is_time, column.cells(rows)))]
    if times and not measured:
        ends = choose_each(dict.fromkeys(DATES, "..."))
        return f" {times[0]} holds dates or durations. For lives from two dates, give {ends}. {CONVERT_TIMES}"
    remedies = [" If each column is a batch or a condition, give wide=True (--wide)."] * (len(measured) > 1)
    for low, high in itertools.permutations(measured[:6], 2):
        gaps = np.subtract(high.numbers, low.numbers)  # type: ignore[arg-type]
        if not (gaps < 0).any() and (gaps > 0).any() and low.filled.max() >= high.filled.min():
            ends = choose_each({"lower": low.column.label, "upper": high.column.label})
            return f" If units failed between two inspections, give {ends}.{''.join(remedies)}"
    return "".join(remedies)


def details_of(header: Header, rows: Sequence[Row], among: Sequence[Heading], side: str | None = None) -> list[Column]:
    """Pick the details among some columns, and refuse one that is named on too little evidence."""
    picked = {name: column for name in (*DETAILS, *TALLIES) if (column := header.pick(name, among))}
    for name, column in picked.items():
        content = Content.of(rows, column)
        numbers_rows = name == "count" and column.rank < EXACT and content.is_numbering and content.filled.size > 2
        if numbers_rows or (name in ("count", "removed", "upper") and column.rank == HINTED):
            raise InputError(
                f"{header.place(column)}: it may or may not be the {name}. If it is, give "
                f"{choose(name, column.label)}. Otherwise give {leave_out(column.label)}."
            )
    return [column.as_column(name, side) for name, column in picked.items()]


def with_details(
    header: Header, rows: Sequence[Row], value: Heading, among: Sequence[Heading], side: str | None = None
) -> list[Column]:
    """Return a column of values with its details. Under a name for a start, it is the lower of two ends."""
    details = details_of(header, rows, [column for column in among if column.position != value.position], side)
    roles = {column.role for column in details}
    is_start = value.name in STARTS and "upper" in roles and "lower" not in roles
    return [value.as_column("lower" if is_start else "value", side), *details]
