"""Choosing each column's role: the values, their details, how they are arranged, and which side they belong to.

Details are the columns that qualify a value, such as its status, its count or an interval's end. Tallies are columns
that count a row's units by outcome, such as the numbers failed and survived.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesrel.data.cells import entries, times
from bayesrel.data.cells.entries import Cell, looks_numeric
from bayesrel.errors import CONVERT_TIMES, InputError
from bayesrel.model.sides import ROLES
from bayesrel.reading.guess.columns import (
    EXACT,
    HINTED,
    NAMED,
    START_NAMES,
    STRENGTH_WORDS,
    SYNONYM,
    SYNONYMS,
    Content,
    Heading,
    is_number_or_formula,
    is_series,
    summary_columns,
)
from bayesrel.reading.guess.header import Header
from bayesrel.reading.guess.statuses import ONE_MEANS, are_statuses, says_pass_or_fail
from bayesrel.reading.layout import Column, OneSideError, entry_of
from bayesrel.reading.options import DATES, DETAILS, TALLIES, TIMES, Options, choose, leave_out
from bayesrel.reading.sheets import Row
from bayesrel.syntax import argument, either
from bayesrel.text import key

# The column of values and its details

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
        if column.rank == NAMED or column.is_settled or not others:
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
    if len(candidates) > 1 and any(column.role in TIMES for column in header.columns):
        raise NoValuesError(
            f"{header.sheet.name}: cannot tell which column holds the values. {seen}. For one channel of a record, "
            f"give {argument('stress', ...)}; otherwise give {choose('value')}."
        )
    raise NoValuesError(
        f"{header.sheet.name}: cannot tell which column holds the values. {seen}. Name one 'value', or give "
        f"{choose('value')}.{_other_layouts(header.preview, free, numeric)}"
    )


def _other_layouts(rows: Sequence[Row], free: Sequence[Heading], numeric: Sequence[Content]) -> str:
    """Suggest the options for values that span several columns (two dates, an interval or a wide table)."""
    measured = [each for each in numeric if each.numbers is not None and not each.is_numbering]
    times = [column for column in free if column.role not in TIMES and any(map(entries.is_time, column.cells(rows)))]
    if times and not measured:
        ends = argument("columns", dict.fromkeys(DATES, ...))
        return f" {times[0]} holds dates or durations. For lives from two dates, give {ends}. {CONVERT_TIMES}"
    wide = f" If each column is a batch or a condition, give {argument('wide', True)}." if len(measured) > 1 else ""
    for low, high in itertools.permutations(measured[:6], 2):
        gaps = np.subtract(high.numbers, low.numbers)  # type: ignore[arg-type]
        if not (gaps < 0).any() and (gaps > 0).any() and low.filled.max() >= high.filled.min():
            ends = argument("columns", {"lower": low.column.label, "upper": high.column.label})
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


# Arrangements of one side's values: one column, a column for each status or batch, tallies, or two ends

_CONDITION_REPEATS = 3  # a column whose values recur this often on average is a condition


def _columns_by_status(header: Header) -> dict[str, Heading]:
    """Return the numeric columns whose header is a status. They hold values or counts of units with that status."""
    found: dict[str, Heading] = {}
    for column in header.columns:
        is_numeric = header.has_numbers(column) or set(column.cells(header.preview)) == {""}
        for status, pattern in STATUS_HEADERS.items():
            if is_numeric and not column.is_settled and re.fullmatch(f"(?:n|num|number)?{pattern}", column.name):
                found.setdefault(status, column)
    return found


def _values_by_status(header: Header, by_status: dict[str, Heading]) -> list[Column]:
    """Return the columns of a table with a column of values for each status, and perhaps a count beside each."""
    ordered = sorted(by_status.items(), key=lambda item: item[1].position)
    counts = [c for c in header.columns if c.role == "count" or "count" in c.words or "qty" in c.words]
    offset = -1 if counts and counts[0].position < ordered[0][1].position else 1  # from each column to its counts
    columns = []
    for status, column in ordered:
        beside = [c for c in counts if c.position == column.position + offset and not c.is_settled]
        columns.append(column.as_column("value", status=status))
        columns += [c._replace(role="count", rank=NAMED).as_column("count", status=status) for c in beside]
    return columns


def _failures_among(header: Header, trials: Heading) -> Heading | None:
    """Find the column that counts the failures among `trials`: by its header, or as its share rises with a load."""
    tested = header.content(trials)
    if not tested.is_whole or tested.is_numbering or tested.has_blanks or not tested.filled.all():
        return None
    others = [header.content(c) for c in header.columns if c.position != trials.position and not c.is_settled]
    others = [each for each in others if each.numbers is not None and not each.has_blanks]
    for each in others:
        if each.is_whole and (each.filled <= tested.filled).all() and each.column.role in (None, "status"):
            shares, loads = each.filled / tested.filled, (other.filled for other in others if other is not each)
            varies = shares.size > 2 and np.ptp(shares) > 0 and not each.is_numbering
            rises = varies and any((np.diff(shares[np.argsort(load)]) >= 0).all() for load in loads)
            if rises or ONE_MEANS.get(each.column.name) == "failed":
                return each.column
    return None


def _tallies(header: Header, by_status: dict[str, Heading], has_values: bool, are_flags: bool) -> dict[str, Heading]:
    """Return, by role, the columns that count each row's units by outcome."""
    if named := {role: column for role in TALLIES if (column := header.pick(role))}:
        return named
    are_counts = has_values and "failed" in by_status and all(header.content(c).is_whole for c in by_status.values())
    if are_counts and (header.pick("tested") or len(by_status) > 1 or (not are_flags and header.pick("count"))):
        return {role: by_status[status] for role, status in TALLIES.items() if status in by_status}
    trials = [c for c in header.columns if c.role == "tested" or (not c.role and c.name in SYNONYMS["tested"].split())]
    failures = _failures_among(header, trials[0]) if trials else None
    return {"failed": failures, "tested": trials[0]} if failures else {}


def _with_tallies(header: Header, tallies: dict[str, Heading], taken: Sequence[Heading]) -> list[Column]:
    """Return the columns of a table whose rows count the failures, and the survivors or the units tested."""
    value = value_column(header, [*taken, *tallies.values()])
    columns = with_details(header, value, [c for c in header.columns if c not in tallies.values()])
    if count := next((column for column in columns if column.role == "count"), None):
        raise InputError(
            f"{header.place(header.columns[count.position])}: beside a count of failures it could be the units tested. "
            f"If so, give {choose('tested', count.label)}; otherwise leave it out with {leave_out(count.label)}."
        )
    return [*columns, *(column.as_column(role) for role, column in tallies.items())]


def _measured_columns(header: Header, taken: Sequence[Heading]) -> list[Content]:
    """Return the columns that would be the values of a wide table: all numeric ones but summaries and row labels."""
    free = [c for c in header.columns if c not in taken and c.rank < NAMED and c.role in (None, "value", "sample")]
    numeric = [header.content(column) for column in free if header.has_numbers(column)]
    summaries = summary_columns(numeric)
    measured = [each for each in numeric if each.column.position not in summaries]
    if not measured:
        return []
    first = measured[0]
    labels_rows = first.is_numbering or (first.numbers is None and not first.mostly(entries.looks_numeric))
    return measured[1:] if labels_rows else measured


def _wide(header: Header, measured: Sequence[Content]) -> list[Column]:
    """Return the columns of a wide table. It has only those details that the user named."""
    named = [column for column in header.columns if column.rank == NAMED]
    return [*(each.column.as_column("value") for each in measured), *details_of(header, named)]


def _two_dates(header: Header) -> list[Column] | None:
    """Return the start and the end of each life, if there are just two columns of dates."""
    found = [c for c in header.columns if not c.is_settled and times.are_dates(c.cells(header.preview))]
    if len(found) != 2:
        return None
    found.sort(key=lambda column: any(map(entries.is_open, column.cells(header.preview))))  # only an end can be missing
    return [column.as_column(role) for column, role in zip(found, DATES, strict=True)]


def _two_ends(measured: Sequence[Content]) -> list[Column] | None:
    """Return the ends of each interval, if there are two columns whose headers differ only as start and end do."""
    if len(measured) != 2:
        return None
    first, second = (set(each.column.words) for each in measured)
    if not (first - second <= {*START_NAMES, "begin"} and second - first <= {"end", "stop", "to"} and first != second):
        return None
    return [each.column.as_column(role) for each, role in zip(measured, ("lower", "upper"), strict=True)]


def _with_status_and_count(header: Header, ends: Sequence[Column]) -> list[Column]:
    """Return the two columns that give the values, with any status and count."""
    others = [column for column in header.columns if column.position not in (end.position for end in ends)]
    return [*ends, *details_of(header, [column for column in others if column.role in ("status", "count")])]


def _without_tallies(header: Header, taken: Sequence[Heading]) -> list[Column]:
    """Find one column of values with its details, or else a wide table, two dates or two ends."""
    measured = _measured_columns(header, taken)
    try:
        value = value_column(header, taken)
    except InputError as error:
        if is_series(measured):
            return _wide(header, measured)
        only_labels = all(each.kind_by_header == "label" for each in measured)
        ends = _two_dates(header) if only_labels else _two_ends(measured)
        if not (ends and isinstance(error, NoValuesError)):
            raise
        return _with_status_and_count(header, ends)
    if not value.rank:  # it was chosen by its content alone
        if is_series(measured) and value not in (each.column for each in measured):  # it summarises them
            return _wide(header, measured)
        is_condition = header.content(value).repeats.mean() >= _CONDITION_REPEATS
        if is_condition and (ends := _two_dates(header)):
            return _with_status_and_count(header, ends)
    return with_details(header, value, header.columns)


def value_columns(header: Header, label: Heading | None, options: Options) -> list[Column]:
    """Choose the columns to read from a table that holds one side, or both sides with a `label` column."""
    for pair in (DATES, ("lower", "upper")):
        if options.columns.keys() >= set(pair) and "value" not in options.columns:
            ends = [c.as_column(str(c.role)) for c in header.columns if c.role in pair and c.rank == NAMED]
            return [*ends, *details_of(header, [c for c in header.columns if c.role not in pair])]
    taken = [label] if label else []
    if options.wide:
        return _wide(header, _measured_columns(header, taken))
    by_status = _columns_by_status(header)
    others = [c for c in header.columns if c not in (*taken, *by_status.values()) and c.role in (None, "value")]
    has_values = any(
        c.role == "value" or (header.has_numbers(c) and could_be_values(header.content(c))) for c in others
    )
    are_flags = all(header.content(column).is_binary for column in by_status.values())
    if len(by_status) > 1 and not has_values and not are_flags:
        return _values_by_status(header, by_status)
    if tallies := _tallies(header, by_status, has_values, are_flags):
        return _with_tallies(header, tallies, taken)
    return _without_tallies(header, taken)


# Separating strength from stress: by a column of labels, or by columns side by side


def _label_column(header: Header, rows: Sequence[Row], options: Options) -> Heading | None:
    """Return the column that holds the sides' labels, whatever its header."""
    if "sample" in options.columns:
        return header.pick("sample")
    sides, candidates = options.sides, [column for column in header.columns if column.role in (None, "sample")]
    found = [column for column in candidates if any(key(cell) in sides for cell in set(column.cells(rows)))]
    return header.pick("sample", [column._replace(role="sample") for column in found])


def sides_by_label(cells: Sequence[Cell], wanted: Sequence[str], options: Options) -> dict[str, str]:
    """Return the side of each label. Once the user has chosen the labels, any third one is unused."""
    chosen, sides = all(getattr(options, side) is not None for side in wanted), options.sides
    default = "unused" if chosen else None
    found = {entry_of(cell): sides.get(key(cell), default) for cell in dict.fromkeys(cells) if cell != ""}
    named = {entry_of(str(label)): side for side in wanted if (label := getattr(options, side)) is not None}
    return {entry: side for entry, side in (named | found).items() if side}


def _values_of(side: str, header: Header) -> list[Heading]:
    """Return the column of values whose header names a side, or a series of such, as for a system's components."""
    own = [column for column in header.columns if column.side == side and column.role == "value"]
    if is_series([header.content(column) for column in own]):
        return own
    best = header.pick("value", own)
    return [best] if best else []


def _side_by_side(header: Header, values: dict[str, list[Heading]]) -> list[Column]:
    """Return the columns of a table in which each side has its own values, and assign each detail to a side."""
    starts = {side: columns[0].position for side, columns in values.items()}
    first, second = sorted(starts, key=starts.__getitem__)
    owned: dict[str, list[Heading]] = {first: [], second: []}
    for column in (c for c in header.columns if c.role in DETAILS):
        # A column that names no side belongs to the values on its left, if the other side has its own.
        side = column.side or (first if column.position < starts[second] else second)
        stands_alone = column.position < starts[first] or (side == second and not owned[first])
        if stands_alone and not column.side:
            raise InputError(
                f"{header.place(column)}: it could belong to either side. Name it 'strength {column.role}' or "
                f"'stress {column.role}', or leave it out with {leave_out(column.label)}."
            )
        owned[side].append(column)
    columns = []
    for side, (main, *others) in values.items():
        columns += [*with_details(header, main, owned[side], side), *(c.as_column("value", side) for c in others)]
    return columns


def _named_label_column(header: Header, rows: Sequence[Row], wanted: Sequence[str], options: Options) -> Heading | None:
    """Return the column whose header, such as ``sample`` or ``group``, suggests that it labels the sides.

    If only one side is wanted, a column of specimen names, of a single label or of numbered groups does not count.
    """
    if not (named := header.pick("sample")) or len(wanted) > 1:
        return named
    cells = set(named.cells(rows))
    asked = any(getattr(options, side) is not None for side in wanted)
    groups = not asked and len(cells) > 2 and (named.name != "sample" or all(map(looks_numeric, cells)))
    return named if 1 < len(cells) < len(rows) and not groups else None


def used_columns(header: Header, rows: Sequence[Row], wanted: Sequence[str], options: Options) -> list[Column]:
    """Give a role to each column that is to be read. The sides' labels are sought on all the `rows` of data."""
    label = _label_column(header, rows, options)
    if not label and "value" not in options.columns and not options.wide:
        values = {side: _values_of(side, header) for side in ROLES}
        if all(values.values()):
            return _side_by_side(header, values)
    label = label or _named_label_column(header, rows, wanted, options)
    meanings = sides_by_label(label.cells(rows), wanted, options) if label else {}
    if len(wanted) > 1 and not meanings:
        raise no_sides(header.sheet.name, header.listed())
    columns = value_columns(header, label, options)
    return [replace(label.as_column("sample"), meanings=meanings), *columns] if label else columns


def no_sides(name: str, headers: str) -> OneSideError:
    """Return the error for a table that does not separate strength from stress."""
    return OneSideError(
        f"{name}: cannot tell strength from stress among the columns {headers}. Add a 'sample' column, name two "
        f"columns or labels with {argument('strength', ...)} and {argument('stress', ...)}, give one file for each "
        f"side, or give the stress {either('as a known value', 'with --known-stress')}."
    )
