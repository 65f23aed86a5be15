"""Which columns hold one side's values, and which hold their details."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence

import numpy as np

from bayesrel.cells import dates, entries
from bayesrel.cells.entries import Cell
from bayesrel.errors import CONVERT_TIMES, InputError
from bayesrel.reading.cells import Row
from bayesrel.reading.guess import statuses
from bayesrel.reading.guess.contents import STRENGTH_WORDS, Content
from bayesrel.reading.guess.headers import EXACT, HINTED, NAMED, STARTS, SYNONYM, SYNONYMS, Header, Heading
from bayesrel.reading.guess.wide import is_series, summary_columns
from bayesrel.reading.layout import Column
from bayesrel.reading.options import DATES, DETAILS, TALLIES, Options, choose, choose_each, leave_out

_LISTS = {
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


def _has_numbers(rows: Sequence[Row], column: Heading) -> bool:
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
        or (field == "tested" and not any(re.search(_LISTS["failed"], name) for name in names))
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


def _named_by_status(header: Header, rows: Sequence[Row]) -> dict[str, Heading]:
    """Return the numeric columns whose header is a status: lists of values, or tallies of units."""
    found: dict[str, Heading] = {}
    for column in header.columns:
        cells = column.cells(rows)
        numeric = _has_numbers(rows, column) or set(cells) == {""}
        for status, pattern in _LISTS.items():
            if numeric and not column.is_left_out and re.fullmatch(f"(?:n|num|number)?{pattern}", column.name):
                found.setdefault(status, column)
    return found


def _lists(header: Header, lists: dict[str, Heading]) -> list[Column]:
    """Read each list with the count column that stands beside it."""
    ordered = sorted(lists.items(), key=lambda item: item[1].position)
    counts = [c for c in header.columns if c.field == "count" or "count" in c.words or "qty" in c.words]
    lead = bool(counts) and counts[0].position < ordered[0][1].position  # each count comes before its list
    columns = []
    for status, column in ordered:
        beside = [c for c in counts if c.position == column.position + (-1 if lead else 1) and not c.is_left_out]
        columns.append(column.as_column("value", status=status))
        columns += [c._replace(field="count", rank=NAMED).as_column("count", status=status) for c in beside]
    return columns


def _could_be_values(content: Content) -> bool:
    """Tell whether a column holds numbers that could be what was measured, rather than a label or a condition."""
    if _EITHER.intersection(content.column.words):
        return content.repeats.mean() < 1.5 and not content.is_numbering
    mistyped = content.numbers is None and sum(map(entries.looks_numeric, content.cells)) > len(content.cells) / 2
    return (mistyped or content.kind in ("measurement", "other", "constant")) and content.by_header is None


def _rivals(chosen: Heading, others: Sequence[Content]) -> list[Heading]:
    """Return the columns that could as well be the values as the one that the headers favour."""
    measured = [each for each in others if _could_be_values(each) and each.kind != "constant" and not each.is_balanced]
    if chosen.rank == HINTED or (chosen.name in _WEAK and not chosen.side):
        return [each.column for each in measured]
    if chosen.rank > SYNONYM or chosen.side == "strength":
        return []
    return [
        each.column for each in measured if STRENGTH_WORDS.intersection(each.column.words) and each.repeats.mean() < 2
    ]


def _value_column(header: Header, rows: Sequence[Row], taken: Sequence[Heading]) -> Heading:
    """Choose the column of values, and never by a weak synonym among several that could be."""
    free = [column for column in header.columns if column.position not in {other.position for other in taken}]
    numeric = [Content.of(rows, c) for c in free if c.field in (None, "value") and _has_numbers(rows, c)]
    chosen = header.pick("value", free)
    if chosen and chosen.name in STARTS and header.pick("upper"):
        return chosen
    if chosen:
        candidates = [chosen, *_rivals(chosen, [each for each in numeric if each.column != chosen])]
    else:
        likely = [each for each in numeric if _could_be_values(each) and not re.search(r"^\d|id$", each.column.name)]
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
    times = [column for column in free if any(map(entries.is_time, column.cells(rows)))]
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


def _events_beside_trials(header: Header, rows: Sequence[Row], trials: Heading) -> Heading | None:
    """Find the failures beside the units tested: by their header, or as their share never falls as a load rises."""
    tested = Content.of(rows, trials)
    others = [Content.of(rows, c) for c in header.columns if c.position != trials.position and not c.is_left_out]
    others = [each for each in others if each.numbers is not None and each.filled.size == len(rows)]
    if not tested.whole or tested.is_numbering or tested.filled.size < len(rows) or not tested.filled.all():
        return None
    for each in others:
        if each.whole and (each.filled <= tested.filled).all() and each.column.field in (None, "status"):
            shares, loads = each.filled / tested.filled, (other.filled for other in others if other is not each)
            rises = len(rows) > 2 and np.ptp(shares) > 0 and not each.is_numbering
            rises = rises and any((np.diff(shares[np.argsort(load)]) >= 0).all() for load in loads)
            if rises or statuses.ONE_MEANS.get(each.column.name) == "failed":
                return each.column
    return None


def _tallies(
    header: Header, rows: Sequence[Row], by_status: dict[str, Heading], has_values: bool
) -> dict[str, Heading]:
    """Return the columns that count each row's units, by their roles."""
    if named := {role: column for role in TALLIES if (column := header.pick(role))}:
        return named
    contents = [Content.of(rows, column) for column in by_status.values()]
    only_flags = all(set(each.filled) <= {0, 1} for each in contents)
    counted = has_values and all(each.whole for each in contents) and "failed" in by_status
    if counted and (header.pick("tested") or len(by_status) > 1 or (not only_flags and header.pick("count"))):
        return {role: by_status[status] for role, status in TALLIES.items() if status in by_status}
    trials = [
        c for c in header.columns if c.field == "tested" or (not c.field and c.name in SYNONYMS["tested"].split())
    ]
    events = _events_beside_trials(header, rows, trials[0]) if trials else None
    return {"failed": events, "tested": trials[0]} if events else {}


def _with_tallies(
    header: Header, rows: Sequence[Row], tallies: dict[str, Heading], taken: Sequence[Heading]
) -> list[Column]:
    """Read a table in which each row counts the units that failed, and those that did not or were tested."""
    value = _value_column(header, rows, [*taken, *tallies.values()])
    columns = with_details(header, rows, value, [c for c in header.columns if c not in tallies.values()])
    for count in (column for column in columns if column.role == "count"):
        raise InputError(
            f"{header.place(header.columns[count.position])}: beside a count of failures it could be the units tested. "
            f"If so, give {choose('tested', count.label)}; otherwise leave it out with {leave_out(count.label)}."
        )
    return [*columns, *(column.as_column(role) for role, column in tallies.items())]


def _two_dates(header: Header, rows: Sequence[Row]) -> list[Column] | None:
    """Return the start and the end of each life, if there are just two columns of dates."""
    found = [c for c in header.columns if not c.is_left_out and dates.are_dates(c.cells(rows))]
    if len(found) != 2:
        return None
    found.sort(key=lambda column: any(map(entries.is_open, column.cells(rows))))  # only an end can be missing
    return [column.as_column(role) for column, role in zip(found, DATES, strict=True)]


def spread_over(header: Header, rows: Sequence[Row], among: Sequence[Heading]) -> list[Content]:
    """Return the columns that hold values if each batch or condition has its own."""
    free = [c for c in among if not c.is_left_out and c.rank < NAMED and c.field in (None, "value", "sample")]
    numeric = [Content.of(rows, column) for column in free if _has_numbers(rows, column)]
    summaries = summary_columns(numeric)
    measured = [each for each in numeric if each.column.position not in summaries]
    is_label = bool(measured) and (
        measured[0].is_numbering or (measured[0].numbers is None and not is_mostly_numbers(measured[0]))
    )
    return measured[is_label:]


def is_mostly_numbers(content: Content) -> bool:
    """Tell whether a column holds numbers, though some may be mistyped."""
    return sum(map(entries.looks_numeric, content.cells)) > content.filled.size / 2


def _stacked(header: Header, rows: Sequence[Row], columns: Sequence[Content]) -> list[Column]:
    named = [column for column in header.columns if column.rank == NAMED]
    return [*(each.column.as_column("value") for each in columns), *details_of(header, rows, named)]


def _plain(header: Header, rows: Sequence[Row], taken: Sequence[Heading]) -> list[Column]:
    """Find one column of values, or else a series of them or two dates."""
    spread = spread_over(header, rows, [column for column in header.columns if column not in taken])
    try:
        value = _value_column(header, rows, taken)
    except InputError as error:
        if is_series(spread):
            return _stacked(header, rows, spread)
        has_numbers = any(each.by_header != "label" for each in spread)
        if isinstance(error, NoValuesError) and not has_numbers and (ends := _two_dates(header, rows)):
            return [*ends, *details_of(header, rows, [c for c in header.columns if c.field in ("status", "count")])]
        raise
    if not value.rank and is_series(spread) and value not in (each.column for each in spread):  # it sums them up
        return _stacked(header, rows, spread)
    return with_details(header, rows, value, header.columns)


def one_side(header: Header, rows: Sequence[Row], label: Heading | None, options: Options) -> list[Column]:
    """Return the columns that are read of a table that holds one side, or holds both under a `label`."""
    taken, by_status = [label] if label else [], _named_by_status(header, rows)
    for pair in (DATES, ("lower", "upper")):
        if set(pair) & set(options.columns) == set(pair) and "value" not in options.columns:
            ends = [
                column.as_column(str(column.field))
                for column in header.columns
                if column.field in pair and column.rank == NAMED
            ]
            return [*ends, *details_of(header, rows, [c for c in header.columns if c.field not in pair])]
    if options.wide:
        return _stacked(header, rows, spread_over(header, rows, [c for c in header.columns if c not in taken]))
    others = [c for c in header.columns if c not in (*taken, *by_status.values()) and c.field in (None, "value")]
    has_values = any(
        c.field == "value" or (_has_numbers(rows, c) and _could_be_values(Content.of(rows, c))) for c in others
    )
    only_flags = all(set(Content.of(rows, column).filled) <= {0, 1} for column in by_status.values())
    if len(by_status) > 1 and not has_values and not only_flags:
        return _lists(header, by_status)
    if tallies := _tallies(header, rows, by_status, has_values):
        return _with_tallies(header, rows, tallies, taken)
    return _plain(header, rows, taken)
