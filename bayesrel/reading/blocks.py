"""Which columns hold one side's values, and which hold their details."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from bayesrel.cells import entries
from bayesrel.cells.entries import Cell
from bayesrel.errors import CONVERT_TIMES, InputError
from bayesrel.reading import statuses
from bayesrel.reading.cells import Row
from bayesrel.reading.contents import STRENGTH_WORDS, Content
from bayesrel.reading.headers import HINTED, NAMED, STARTS, SYNONYM, Column, Header, cells_in
from bayesrel.reading.options import Options, choose, leave_out

DETAILS = ("status", "count", "removed", "upper", "lower", "entry", "limit", "tested")
_LISTS = {
    "failed": r"(exact)?(failures?|failed|broke|broken)(times?|values?|data)?",
    "censored": r"((right)?censored|suspensions?|suspended|survivors?|survived|runouts?|passed)(times?|values?|data)?",
    "left": r"leftcensored(times?|values?|data)?",
}
_STOPS = ("stop", "end", "stoptime")
_WEAK = ("x", "t", "result", "measurement", *STARTS)
_EITHER = frozenset("age day days week month voltage level energy".split())  # a condition, or what was measured
_LOOKED_AT = 500  # rows that show what a column holds


class Block(NamedTuple):
    """Rows, and the column for each field.

    `status` is set for a list whose header gives it. Fields such as ``failed units`` tally a row's units.
    """

    rows: list[Row]
    columns: dict[str, Column]
    status: str | None = None

    @classmethod
    def of(cls, header: Header, rows: list[Row], value: Column, among: Sequence[Column] | None = None) -> Block:
        """Find the details that go with a column of values."""
        among = [c for c in (header.columns if among is None else among) if c.position != value.position]
        return cls(rows, {"value": value} | {name: c for name in DETAILS if (c := header.pick(name, among))})

    def cells(self, name: str) -> list[Cell]:
        """Return a field's cells, empty if it has no column."""
        return cells_in(self.rows, self.columns[name]) if name in self.columns else [""] * len(self.rows)

    def filled(self) -> Block:
        """Drop the rows in which all of the block's own cells are empty."""
        own = zip(*map(self.cells, self.columns), strict=True)
        return self._replace(rows=[row for row, cells in zip(self.rows, own, strict=True) if set(cells) != {""}])

    def labelled(self, label: Column, rows: list[Row]) -> Block:
        """Keep one side's rows."""
        block = self._replace(rows=rows).filled() if self.status else self._replace(rows=rows)
        return block._replace(columns=self.columns | {"sample": label})


def _content(rows: Sequence[Row], column: Column) -> Content:
    return Content(column, entries.unmarked(cells_in(rows[:_LOOKED_AT], column)))


def _is_number(cell: Cell) -> bool:
    return entries.looks_numeric(cell) or str(cell).startswith("=")


def _has_numbers(rows: Sequence[Row], column: Column) -> bool:
    return any(map(_is_number, cells_in(rows[:_LOOKED_AT], column)))


def _field(content: Content, beside: Sequence[Column], options: Options) -> str | None:
    """Return a column's field: the one that its header suggests, unless its cells or its neighbours say otherwise."""
    column, cells, field = content.column, content.cells, content.column.field
    names, fields = {other.name for other in beside}, {other.field for other in beside}
    has_words = not any(map(_is_number, cells)) and not all(map(entries.is_open, cells))
    if column.rank == NAMED or field == "ignored" or not beside:
        return field
    if field in (None, "value") and "status" not in fields:
        if has_words and statuses.are_statuses(cells):
            plain_result = column.name in ("result", "results") and not statuses.says_pass_or_fail(cells)
            return "status" if plain_result or options.pass_fail else None
        if column.name == "c" and names & {"x", "xl"}:  # SurPyval's
            return "status"
    if column.name == "y" and names & {"cens", "y2"} and "value" not in fields:  # brms's
        return "value"
    if has_words and field in ("value", "upper", "lower", "entry", "limit", "tested") and not column.side:
        return None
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
        field = _field(_content(rows, column), beside, options)
        columns.append(column if field == column.field else column._replace(field=field, rank=SYNONYM * bool(field)))
    return header._replace(columns=columns)


def _named_by_status(header: Header, rows: Sequence[Row]) -> dict[str, Column]:
    """Return the numeric columns whose header is a status: lists of values, or tallies of units."""
    found: dict[str, Column] = {}
    for column in header.columns:
        cells = cells_in(rows[:_LOOKED_AT], column)
        numeric = _has_numbers(rows, column) or set(cells) == {""}
        for status, pattern in _LISTS.items():
            if numeric and column.field != "ignored" and re.fullmatch(f"(?:n|num|number)?{pattern}", column.name):
                found.setdefault(status, column)
    return found


def _lists(header: Header, rows: list[Row], lists: dict[str, Column]) -> list[Block]:
    """Read each list with the count column that stands beside it."""
    ordered = sorted(lists.items(), key=lambda item: item[1].position)
    counts = [c for c in header.columns if c.field == "count" or "count" in c.words or "qty" in c.words]
    lead = bool(counts) and counts[0].position < ordered[0][1].position  # each count comes before its list
    blocks = []
    for status, column in ordered:
        beside = [c._replace(rank=NAMED) for c in counts if c.position == column.position + (-1 if lead else 1)]
        blocks.append(Block(rows, {"value": column} | ({"count": beside[0]} if beside else {}), status).filled())
    return blocks


def _could_be_values(content: Content) -> bool:
    """Tell whether a column holds numbers that could be what was measured, rather than a label or a condition."""
    if _EITHER.intersection(content.column.words):
        return content.repeats.mean() < 1.5 and not content.is_numbering
    mistyped = content.numbers is None and sum(map(entries.looks_numeric, content.cells)) > len(content.cells) / 2
    return (mistyped or content.kind in ("measurement", "other", "constant")) and content.by_header is None


def _rivals(chosen: Column, others: Sequence[Content]) -> list[Column]:
    """Return the columns that could as well be the values as the one that the headers favour."""
    measured = [each for each in others if _could_be_values(each) and each.kind != "constant" and not each.is_balanced]
    if chosen.rank == HINTED or (chosen.name in _WEAK and not chosen.side):
        return [each.column for each in measured]
    if chosen.rank > SYNONYM or chosen.side == "strength":
        return []
    return [
        each.column for each in measured if STRENGTH_WORDS.intersection(each.column.words) and each.repeats.mean() < 2
    ]


def _value_column(header: Header, rows: Sequence[Row], taken: Sequence[Column]) -> Column:
    """Choose the column of values, and never by a weak synonym among several that could be."""
    free = [column for column in header.columns if column.position not in {other.position for other in taken}]
    numeric = [_content(rows, c) for c in free if c.field in (None, "value") and _has_numbers(rows, c)]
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
    times = [column for column in free if any(map(entries.is_time, cells_in(rows[:_LOOKED_AT], column)))]
    convert = f" {times[0]} holds dates or durations. {CONVERT_TIMES}" if times and not candidates else ""
    raise InputError(
        f"{header.sheet.name}: cannot tell which column holds the values. {seen}. Name one 'value', or give "
        f"{choose('value')}.{convert}"
    )


def _with_tallies(header: Header, rows: list[Row], tallies: dict[str, Column], taken: Sequence[Column]) -> Block:
    """Read a table in which each row counts the units that failed, and those that did not or were tested."""
    value = _value_column(header, rows, [*taken, *tallies.values()])
    rest = [column for column in header.columns if column not in tallies.values()]
    block = Block.of(header, rows, value, rest)
    columns = block.columns | {f"{status} units": column for status, column in tallies.items()}
    if "count" in columns:
        count = columns["count"]
        raise InputError(
            f"{header.place(count)}: beside a count of failures it could be the units tested. If so, give "
            f"{choose('tested', count.label)}; otherwise leave it out with {leave_out(count.label)}."
        )
    return block._replace(columns=columns)


def blocks_of(header: Header, rows: list[Row], label: Column | None, options: Options) -> list[Block]:
    """Return the blocks of a table that holds one side, or holds both under a `label`."""
    taken, by_status = [label] if label else [], _named_by_status(header, rows)
    contents = [_content(rows, column) for column in by_status.values()]
    only_flags = all(set(each.filled) <= {0, 1} for each in contents)
    others = [c for c in header.columns if c not in (*taken, *by_status.values()) and c.field in (None, "value")]
    has_values = any(
        c.field == "value" or (_has_numbers(rows, c) and _could_be_values(_content(rows, c))) for c in others
    )
    if len(by_status) > 1 and not has_values and not only_flags:
        return _lists(header, rows, by_status)
    counted = has_values and all(each.whole for each in contents) and "failed" in by_status
    if counted and (header.pick("tested") or len(by_status) > 1 or (not only_flags and header.pick("count"))):
        return [_with_tallies(header, rows, by_status, taken)]
    return [Block.of(header, rows, _value_column(header, rows, taken))]
