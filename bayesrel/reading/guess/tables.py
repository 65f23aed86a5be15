"""The entry point of guessing: `tables_of` opens a source, and gives each of its tables a complete layout.

The columns' roles are guessed, or taken from a layout that the user stated. Any types, decimal mark, date order and
meanings of statuses that are still unknown are then inferred.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress, islice
from typing import Any

import numpy as np

from bayesrel.data.cells import entries, times
from bayesrel.data.cells.entries import Cell, lose_spelling_as_numbers
from bayesrel.data.cells.units import quantity_of, without_unit
from bayesrel.data.source import named_like_batch
from bayesrel.errors import InputError, RowError
from bayesrel.model.effects.formulas import find_column, is_formula
from bayesrel.model.sides import ROLES
from bayesrel.reading.guess.columns import NAMED, heading_of, stem_of
from bayesrel.reading.guess.header import Header, headers_for, split_body, unit_of, without_units
from bayesrel.reading.guess.roles import no_sides, sides_by_label, used_columns, with_corrected_roles
from bayesrel.reading.guess.statuses import meanings_of, stated_meanings
from bayesrel.reading.guess.time_columns import with_times
from bayesrel.reading.layout import (
    LEFT_OUT,
    Column,
    DataTable,
    Layout,
    OneSideError,
    Subtable,
    check_headers,
    check_widths,
    read_statuses,
    rows_under,
)
from bayesrel.reading.options import DATES, TALLIES, TIMES, Options, choose
from bayesrel.reading.sheets import PREVIEW_ROWS, Sheet, cells_at
from bayesrel.reading.sources import sheets_of
from bayesrel.syntax import argument, either
from bayesrel.text import first_few, key

# Ambiguous roles, which stop the reading until the user confirms them

_BREAK_WORDS = frozenset("breaking break failure fracture rupture ultimate".split())


def check_two_ends(table: DataTable, subtable: Subtable) -> None:
    """Refuse a start and an end beside a status, as the start could be left truncation or an interval's end."""
    start, end, status = subtable.main, subtable.columns.get("upper"), subtable.columns.get("status")
    if not (end and status) or (start.confirmed and end.confirmed and start.role == "lower"):
        return
    low, high = (
        entries.try_numbers(cells, table.layout.mark) for cells in (subtable.values(), subtable.cells("upper"))
    )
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
    pair, size = [entries.try_numbers(subtable.values()) for subtable in (strength, stress)], len(stress.rows)
    if pair[0] is None or pair[1] is None or size < 3:
        return False
    logs = np.log([pair[0], pair[1]])
    are_sorted = all((np.diff(each) >= 0).all() or (np.diff(each) <= 0).all() for each in logs)
    tolerance = 0.15 if size < 8 else 0.4
    if are_sorted or size < 5:  # such lists can follow each other closely by chance
        tolerance = 0.02
    return bool((logs[0] - logs[1]).std() < tolerance * logs.std(axis=1).min())


def check_service_stress(table: DataTable, strength: Subtable, stress: Subtable) -> None:
    """Refuse a stress column that looks like each specimen's own breaking load, and not a stress in service."""
    column = stress.main
    if column.confirmed or not column.side or [row[0] for row in stress.rows] != [row[0] for row in strength.rows]:
        return
    words = {each: set(heading_of(0, each.header, Options()).words) for each in table.layout.columns}
    of_specimens = {"max", "maximum", "peak"} & words[column] and any("specimen" in each for each in words.values())
    if of_specimens or _BREAK_WORDS & words[column] or _are_proportional(strength, stress):
        raise OneSideError(
            f"{table.place(column)}: it looks like each specimen's own breaking load, not a stress in service. Give "
            f"the service stress {either('as a known value', 'with --known-stress')} or in a file of its own. If this "
            f"column is the service stress, say so with {argument('stress', column.label)}."
        )


# Inferring types, units, the decimal mark, dates and statuses

_NUMERIC = ("value", "count", "removed", "upper", "lower", "entry", "limit", "tested", *TALLIES)


def is_named_in_labels(column: Column, options: Options) -> bool:
    """Tell whether the option `labels` names a column."""
    return any(find_column(name, [column.label]) for name in options.labels)


def _holds_labels(column: Column, cells: list[Cell], options: Options) -> bool:
    """Tell whether a column of numbers is one of labels that must keep their spelling."""
    if not (named_like_batch(column.header) or is_named_in_labels(column, options)):
        return False
    distinct = list(dict.fromkeys(cells))
    numbers = entries.try_numbers(distinct)
    return numbers is None or lose_spelling_as_numbers(entries.labels(distinct), numbers)


def _with_type(column: Column, cells: list[Cell], options: Options) -> Column:
    """Give a column its type and its unit."""
    if column.role in ("sample", "status", "unit", *DATES):
        return replace(column, type="date" if column.role in DATES else "text")
    if column.role in TIMES:
        return replace(column, type="date" if entries.try_numbers(cells[:PREVIEW_ROWS]) is None else "number")
    is_value = column.role in ("value", "lower", "upper")
    unit = unit_of(column.unit, cells, is_value)
    if column.role not in LEFT_OUT:
        return replace(column, type="number", unit=unit)
    is_numeric = entries.try_numbers(without_unit(cells, unit)) is not None and not all(map(entries.is_open, cells))
    if is_numeric and not _holds_labels(column, cells, options):
        return replace(column, type="number", unit=unit)
    return replace(column, type="date" if times.are_dates(cells[:PREVIEW_ROWS]) else "text", unit=None)


def with_types(table: DataTable, options: Options) -> DataTable:
    """Give a type to each column that has none."""
    layout, stacked = table.layout, table.layout.stacked
    columns = [c if c.type else _with_type(c, cells_at(table.rows, c.position), options) for c in layout.columns]
    if stacked and not stacked.type:
        stacked = _with_type(stacked, [each.label for each in layout.having("value")], options)
    return table._replace(layout=replace(layout, columns=columns, stacked=stacked))


def _infer[T](
    table: DataTable, spans: Sequence[tuple[Subtable, Column]], infer: Callable[[list[Cell], Callable[[int], str]], T]
) -> T:
    """Call `infer` on the cells of several columns together, and give any `RowError` its place in the table."""

    def locate(index: int) -> str:
        places = ((column, row) for subtable, column in spans for row in subtable.rows)
        return table.place(*next(islice(places, index, None)))

    cells: list[Cell] = []
    for subtable, column in spans:
        cells += without_unit(cells_at(subtable.rows, column.position), column.unit)
    try:
        return infer(cells, lambda index: locate(index).removeprefix(f"{table.sheet.name}, "))
    except RowError as error:
        raise InputError(f"{locate(error.index)}: {error.cause}") from None


def decimal_mark_of(table: DataTable, subtables: Sequence[Subtable]) -> str:
    """Infer the table's decimal mark from the columns that are read, or else from those that are left out."""
    read = [(each, column) for each in subtables for column in each.columns.values() if column.role in _NUMERIC]
    others = [(each, c) for each in subtables for c in table.layout.having(*LEFT_OUT) if c.type == "number"]
    kept = [(each, column) for each, column in others if column.role == "kept"]

    def mark_in(cells: list[Cell], locate: Callable[[int], str]) -> str | None:
        text = "".join(cell for cell in set(cells) if isinstance(cell, str))
        has_mark = "." in text or "," in text
        return entries.decimal_mark(entries.without_marks(cells), table.sheet.delimiter, locate) if has_mark else None

    mark = _infer(table, read, mark_in) or _infer(table, kept, mark_in)
    with suppress(InputError):  # a column that is left out must not stop the reading
        mark = mark or _infer(table, others, mark_in)
    return mark or ("," if table.sheet.delimiter == ";" else ".")


def with_date_form(table: DataTable, subtables: Sequence[Subtable]) -> DataTable:
    """Infer the format or the order of the dates that give the lives or a logger's times, if there are any."""
    layout = table.layout
    spans = [(each, c) for each in subtables for c in each.columns.values() if c.role in (*DATES, "time")]
    if layout.time_format or not spans:
        return table
    subtable, column = spans[0]
    cells = subtable.cells(column.role)
    if entries.looks_numeric(cells[0]) and (numbers := entries.try_numbers(cells, layout.mark)) is not None:
        header = column.header if column.role == "time" else "date"
        layout = replace(layout, time_format=times.format_of(numbers, header, column.unit))
    elif not layout.date_order:
        layout = replace(layout, date_order=_infer(table, spans, lambda cells, _: times.date_order(cells)))
    return table._replace(layout=layout)


def with_meanings(table: DataTable, subtables: Sequence[Subtable], options: Options) -> DataTable:
    """Infer what each entry of a status column means. Each side of a long table may have its own convention."""
    found: dict[int, Column] = {}
    for subtable in subtables:
        column = subtable.columns.get("status")
        if not column or column.meanings is not None:
            continue
        cells = subtable.cells("status")
        try:
            meanings = meanings_of(cells, heading_of(0, column.header, options).name, options)
            read_statuses(cells, meanings)  # to refuse any unknown entry
        except RowError as error:
            raise InputError(f"{table.place(column, subtable.rows[error.index])}: {error.cause}") from None
        earlier = found.get(column.position, column).meanings or {}
        found[column.position] = replace(column, meanings={**meanings, **earlier}, confirmed=bool(options.statuses))
    return table._replace(layout=table.layout.with_columns(list(found.values())))


# Guessed and stated layouts


def _only_loads() -> str:
    """Say how to give the strength beside a logger's record."""
    alone = either("use br.read_sample", "--known-strength")
    return f" A logger's record is the stress: give the strengths' file before it, or {alone}."


def _stacked_column(header: Header, used: Sequence[Column], options: Options) -> Column | None:
    """Return the column made from the headers of a wide table, or None if the table is not wide.

    Its name is the first in `keep` or `labels` that the table lacks, or else the headers' common stem.
    """
    leads = [column for column in used if column.role == "value" and not column.status]
    several = [column for column in leads if sum(other.side == column.side for other in leads) > 1]
    if not several:
        return None
    headers = [column.label for column in header.columns]
    stem = stem_of([header.columns[column.position] for column in several if column.side == several[0].side])
    names = [name for name in options.kept if not is_formula(name)]
    unused_names = (name for name in (*names, stem or "column") if not find_column(name, headers))
    return _with_options(Column(-1, next(unused_names, "column")), options)


def _guessed_table(header: Header, wanted: Sequence[str], options: Options) -> DataTable:
    """Guess the rows of data and each column's role, given the header."""
    sheet = header.sheet
    header, rows, above = split_body(header, options)
    header = header._replace(preview=without_units(header, rows[:PREVIEW_ROWS]))
    header = with_corrected_roles(header, options)
    if options.maxima:
        header = with_times(header, options.time_format, is_alone=len(wanted) == 1)
    used = used_columns(header, rows, wanted, options)
    side_of_times = "stress" if len(wanted) > 1 else None
    used += [column.as_column(column.role, side_of_times) for column in header.columns if column.role in TIMES]
    units = [c.unit for c in header.columns if c.role == "unit" and quantity_of(c.unit) != "temperature"]
    if units:
        used = [replace(each, unit=each.unit or units[0]) if each.role == "value" else each for each in used]
    layout = Layout(
        [column.as_column(str(column.role) if column.is_settled else "unused") for column in header.columns],
        _stacked_column(header, used, options),
        encoding=sheet.encoding,
        separator=(sheet.delimiter or "") if sheet.encoding else None,
        sheet=sheet.title,
        header_row=header.row if sheet.is_frame else max(header.row, 0),
        skip_rows=above,
    )
    return DataTable(sheet, layout.with_columns(used).with_settings(options), rows)


def _with_options(column: Column, options: Options) -> Column:
    """Return a stated column with any role or meanings that the options give it."""
    heading = heading_of(column.position, column.header, options)
    if (heading.is_settled or heading.rank == NAMED) and heading.role != column.role:
        return replace(heading.as_column(str(heading.role), column.side), unit=column.unit)
    if column.role == "status" and options.statuses and column.meanings:
        return replace(column, meanings={**column.meanings, **stated_meanings(options)}, confirmed=True)
    if column.role in options.columns and heading.rank < NAMED:  # the options give its role to another column
        return Column(column.position, column.header, unit=column.unit)
    if column.role in LEFT_OUT and column.type == "number" and is_named_in_labels(column, options):
        column = replace(column, type=None)  # so that it is guessed again
    return replace(column, confirmed=column.confirmed or heading.rank == NAMED)


def _stated_sheet(source: Any, layout: Layout, options: Options) -> Sheet:
    """Open the one sheet that a stated layout describes."""
    opening = Options(
        encoding=layout.encoding,
        separator=layout.separator,
        sheet=layout.sheet,
        hidden_rows=layout.hidden_rows,
        maxima=options.maxima,
    )
    sheet, *others = sheets_of(source, opening)
    if others:
        raise InputError(f"The layout of {source} must state its {'sheet' if sheet.title else 'separator'}.")
    return sheet


def _stated_table(source: Any, layout: Layout, wanted: Sequence[str], options: Options) -> DataTable:
    """Check a stated layout against the source, and apply the other options to it."""
    if options.wide:
        raise InputError("A layout already says which columns hold values. Give each the role 'value' there, not wide.")
    layout = layout.with_settings(options)
    sheet = _stated_sheet(source, layout, options)
    if layout.header_row is None:
        layout = replace(layout, header_row=0 if sheet.is_frame else 1)
    check_headers(sheet, layout)
    rows = rows_under(sheet, layout.header_row or 0, layout.skip_rows, layout)
    beyond = range(len(layout.columns), check_widths(sheet, rows, len(layout.columns)))
    columns = [_with_options(column, options) for column in (*layout.columns, *(Column(i, "") for i in beyond))]
    for role, header in options.columns.items():
        if not any(column.role == role for column in columns):
            raise InputError(f"{sheet.name} has no column {header!r}. Its columns are {', '.join(map(str, columns))}.")
    for i, column in enumerate(columns):
        if column.role == "sample" and (not column.meanings or (options.strength, options.stress) != (None, None)):
            columns[i] = replace(column, meanings=sides_by_label(cells_at(rows, column.position), wanted, options))
    stacked = _with_options(layout.stacked, options) if layout.stacked else None
    leads = [column.side for column in columns if column.role == "value" and not column.status]
    if not stacked and len(set(leads)) < len(leads):
        stacked = _with_options(Column(-1, "column"), options)
    table = DataTable(sheet, replace(layout, columns=columns, stacked=stacked), rows)
    if len(wanted) > 1 and not table.tells_sides_apart:
        raise no_sides(sheet.name, first_few(columns))
    return table


def _completed(table: DataTable, wanted: Sequence[str], options: Options) -> DataTable:
    """Guess what a layout with roles still lacks (types, decimal mark, dates, statuses), and refuse ambiguities."""
    table = with_types(table, options)
    if options.stress is not None:
        named = [replace(column, confirmed=True) for column in table.layout.having("value") if column.side == "stress"]
        table = table._replace(layout=table.layout.with_columns(named))
    by_side = [table.subtables(side) for side in wanted]
    if len(wanted) > 1:
        check_service_stress(table, by_side[0][0], by_side[1][0])
    subtables = [subtable for each in by_side for subtable in each]
    if not table.layout.decimal:
        table = table._replace(layout=replace(table.layout, decimal=decimal_mark_of(table, subtables)))
    table = with_date_form(table, subtables)
    table = with_meanings(table, subtables, options)
    if table.layout.having("upper") and not options.layout:
        for subtable in (subtable for side in wanted for subtable in table.subtables(side)):
            check_two_ends(table, subtable)
    return table


def _encoding_note(header: Header, options: Options) -> str:
    """Say which encoding was taken, if a wrong one could have garbled the headers."""
    encoding = header.sheet.encoding or "utf"
    if options.encoding or encoding.startswith("utf") or header.listed().isascii():
        return ""
    return f" The file was read as {encoding}; if that garbles it, name another with {argument('encoding', ...)}."


def tables_of(source: Any, wanted: Sequence[str], options: Options) -> Iterator[tuple[DataTable, Sequence[str]]]:
    """Yield each table that is to be read, with the sides that are wanted of it."""
    stated = options.layout
    by_side = {side: options.for_side(side) if len(wanted) > 1 else options for side in wanted}
    if stated and set(stated) <= set(ROLES):  # one for each side
        for side in wanted:
            yield from tables_of(source, [side], replace(by_side[side], layout=stated.get(side)))
    elif stated:
        yield _completed(_stated_table(source, Layout.of(stated), wanted, options), wanted, options), wanted
    else:
        for header, sides in headers_for(source, sheets_of(source, options), wanted, options):
            own = options if len(sides) > 1 else by_side[sides[0]]
            try:
                table = _completed(_guessed_table(header, sides, own), sides, own)
            except InputError as error:
                advice = _only_loads() if own.maxima and isinstance(error, OneSideError) else ""
                raise type(error)(f"{error}{advice}{_encoding_note(header, options)}") from None
            yield table, sides
