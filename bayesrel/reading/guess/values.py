"""Choosing the column of values, and those of their details: status, count, interval ends and truncation."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence

import numpy as np

from bayesrel.cells import entries
from bayesrel.errors import CONVERT_TIMES, InputError
from bayesrel.reading.cells import Row
from bayesrel.reading.guess.contents import STRENGTH_WORDS, Content, is_number_or_formula
from bayesrel.reading.guess.headers import EXACT, HINTED, NAMED, START_NAMES, SYNONYM, Heading
from bayesrel.reading.guess.sheets import Header
from bayesrel.reading.guess.statuses import are_statuses, says_pass_or_fail
from bayesrel.reading.layout import Column
from bayesrel.reading.options import DATES, DETAILS, TALLIES, TIMES, Options, choose, choose_each, leave_out

STATUS_HEADERS = {
    "failed": r"(exact)?(failures?|failed|broke|broken)(times?|values?|data)?",
    "censored": r"((right)?censored|suspensions?|suspended|survivors?|survived|runouts?|passed)(times?|values?|data)?",
    "left": r"leftcensored(times?|values?|data)?",
}
"""For each status, the pattern of a header over values or counts that all have that status."""
_STOPS = ("stop", "end", "stoptime")
_VAGUE_NAMES = ("x", "t", "result", "measurement", *START_NAMES)
_CONDITION_OR_VALUE = frozenset("age day days week month voltage level energy".split())


class NoValuesError(InputError):
    """No column, or more than one, could hold the values."""


def _needs_numbers(column: Heading) -> bool:
    """Tell whether a column loses its suggested role if it holds only words."""
    if column.role == "count":
        return column.rank < EXACT
    return column.role in ("value", "upper", "lower", "entry", "limit", "tested") and not column.side


def _is_out_of_place(content: Content, names: set[str]) -> bool:
    """Tell whether a header's role makes no sense for these cells, or beside headers with these `names`."""
    column = content.column
    return (
        (column.name in ("right", "high", "to", "stop") and not names.intersection(START_NAMES))
        or (column.name in ("tl", "tr") and not names & {"x", "xl"})
        or (column.role == "entry" and content.is_numbering)
        or (column.role == "tested" and not any(re.search(STATUS_HEADERS["failed"], name) for name in names))
    )


def _corrected_role(content: Content, others: Sequence[Heading], options: Options) -> str | None:
    """Return the role that a header suggests, unless the cells or the other headers say otherwise."""
    column, cells, role = content.column, content.cells, content.column.role
    names, roles = {other.name for other in others}, {other.role for other in others}
    is_text = not any(map(is_number_or_formula, cells)) and not all(map(entries.is_open, cells))
    may_be_status = role in (None, "value") and "status" not in roles
    if may_be_status and is_text and are_statuses(cells):
        is_result = column.name in ("result", "results") and not says_pass_or_fail(cells)
        return "status" if is_result or options.pass_fail else None
    if may_be_status and column.name == "c" and names & {"x", "xl"}:  # as in SurPyval
        return "status"
    if column.name == "y" and names & {"cens", "y2"} and "value" not in roles:  # as in brms
        return "value"
    if is_text and _needs_numbers(column):
        return None
    if role == "value" and column.rank == HINTED and {"end", "stop"} & set(column.words) and names & set(START_NAMES):
        return "upper"
    if role == "upper" and "value" not in roles and (column.name in _STOPS or roles & {"lower", "entry"}):
        return "value"
    return None if _is_out_of_place(content, names) else role


def with_corrected_roles(header: Header, options: Options) -> Header:
    """Correct the roles that the headers suggest, by each column's cells and by the headers beside it."""
    columns = list(header.columns)
    for column in header.columns:
        others = [other for other in header.columns if other is not column]
        if column.rank == NAMED or column.is_left_out or not others:
            continue
        role = _corrected_role(header.content(column), others, options)
        if role != column.role:
            columns[column.position] = column._replace(role=role, rank=SYNONYM if role else 0)
    return header._replace(columns=columns)


def could_be_values(content: Content) -> bool:
    """Tell whether a column holds numbers that could be what was measured, rather than a label or a condition."""
    if _CONDITION_OR_VALUE.intersection(content.column.words):
        return content.repeats.mean() < 1.5 and not content.is_numbering
    mistyped = content.numbers is None and content.mostly(entries.looks_numeric)
    return (mistyped or content.kind in ("measurement", "other", "constant")) and content.kind_by_header is None


def _competitors(chosen: Heading, others: Sequence[Content]) -> list[Heading]:
    """Return the columns that could as well be the values as the one that the headers favour."""
    measured = [each for each in others if could_be_values(each) and each.kind != "constant" and not each.is_balanced]
    if chosen.rank == HINTED or (chosen.name in _VAGUE_NAMES and not chosen.side):
        return [each.column for each in measured]
    if chosen.rank > SYNONYM or chosen.side == "strength":
        return []
    return [
        each.column for each in measured if STRENGTH_WORDS.intersection(each.column.words) and each.repeats.mean() < 2
    ]


def _values_by_content(numeric: Sequence[Content]) -> list[Heading]:
    """Return the numeric columns that could be the values, when no header suggests that role."""
    likely = [each for each in numeric if could_be_values(each) and not re.search(r"^\d|id$", each.column.name)]
    # A header such as "Speed (mph)" names a condition, unless no other column could be the values.
    with_unit = [each for each in numeric if each.kind_by_header in ("condition", "measurement") and each.column.unit]
    alone = [each for each in numeric if len(numeric) == 1 and each.kind_by_header not in ("label", "batch")]
    alone = [each for each in alone if not re.search(r"^\d|id$|^year$|^date$", each.column.name)]
    return [each.column for each in likely or with_unit or alone]


def value_column(header: Header, taken: Sequence[Heading]) -> Heading:
    """Choose the values among the columns that are not `taken`. Raise `NoValuesError` if none or several could be."""
    free = [column for column in header.columns if column.position not in {other.position for other in taken}]
    numeric = [header.content(c) for c in free if c.role in (None, "value") and header.has_numbers(c)]
    chosen = header.pick("value", free)
    if chosen and chosen.name in START_NAMES and header.pick("upper"):
        return chosen
    if chosen:
        candidates = [chosen, *_competitors(chosen, [each for each in numeric if each.column != chosen])]
    else:
        candidates = _values_by_content(numeric)
    if len(candidates) == 1 and (chosen or header.row >= 0 or len(header.columns) == 1):
        return candidates[0]
    seen = f"Its columns are {header.listed()}"
    if header.row < 0:
        seen = "It seems to have no header, so number them from 1"
    elif len(candidates) > 1:
        seen = f"It could be {' or '.join(map(str, candidates[:6]))}"
    raise NoValuesError(
        f"{header.sheet.name}: cannot tell which column holds the values. {seen}. Name one 'value', or give "
        f"{choose('value')}.{_other_layouts(header.preview, free, numeric)}"
    )


def _other_layouts(rows: Sequence[Row], free: Sequence[Heading], numeric: Sequence[Content]) -> str:
    """Suggest the options for values that span several columns (two dates, an interval or a wide table)."""
    measured = [each for each in numeric if each.numbers is not None and not each.is_numbering]
    times = [column for column in free if column.role not in TIMES and any(map(entries.is_time, column.cells(rows)))]
    if times and not measured:
        ends = choose_each(dict.fromkeys(DATES, "..."))
        return f" {times[0]} holds dates or durations. For lives from two dates, give {ends}. {CONVERT_TIMES}"
    wide = " If each column is a batch or a condition, give wide=True (--wide)." if len(measured) > 1 else ""
    for low, high in itertools.permutations(measured[:6], 2):
        gaps = np.subtract(high.numbers, low.numbers)  # type: ignore[arg-type]
        if not (gaps < 0).any() and (gaps > 0).any() and low.filled.max() >= high.filled.min():
            ends = choose_each({"lower": low.column.label, "upper": high.column.label})
            return f" If units failed between two inspections, give {ends}.{wide}"
    return wide


def details_of(header: Header, among: Sequence[Heading], side: str | None = None) -> list[Column]:
    """Pick the columns of details `among` some columns. Refuse one whose role rests on too little evidence."""
    picked = {name: column for name in (*DETAILS, *TALLIES) if (column := header.pick(name, among))}
    for name, column in picked.items():
        content = header.content(column)
        numbers_rows = name == "count" and column.rank < EXACT and content.is_numbering and content.filled.size > 2
        if numbers_rows or (name in ("count", "removed", "upper") and column.rank == HINTED):
            raise InputError(
                f"{header.place(column)}: it may or may not be the {name}. If it is, give "
                f"{choose(name, column.label)}. Otherwise give {leave_out(column.label)}."
            )
    return [column.as_column(name, side) for name, column in picked.items()]


def with_details(header: Header, value: Heading, among: Sequence[Heading], side: str | None = None) -> list[Column]:
    """Return a column of values and its details. If it is named as a start and has an end, it is the lower end."""
    details = details_of(header, [column for column in among if column.position != value.position], side)
    roles = {column.role for column in details}
    is_start = value.name in START_NAMES and "upper" in roles and "lower" not in roles
    return [value.as_column("lower" if is_start else "value", side), *details]
