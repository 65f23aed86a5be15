"""A source's tables with their layouts: guessed, or stated by the user and modified by the other options."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from bayesrel.cells.units import quantity_of
from bayesrel.effects.columns import find_column
from bayesrel.effects.formulas import is_formula
from bayesrel.errors import InputError
from bayesrel.model.sides import ROLES
from bayesrel.reading.cells import PREVIEW_ROWS, Sheet, cells_at
from bayesrel.reading.guess.ambiguities import check_service_stress, check_two_ends
from bayesrel.reading.guess.body import split_body, without_units
from bayesrel.reading.guess.entries import (
    decimal_mark_of,
    is_named_in_labels,
    with_date_form,
    with_meanings,
    with_types,
)
from bayesrel.reading.guess.headers import NAMED, heading_of
from bayesrel.reading.guess.logged import with_times
from bayesrel.reading.guess.sheets import Header, headers_for
from bayesrel.reading.guess.sides import no_sides, sides_by_label, used_columns
from bayesrel.reading.guess.statuses import stated_meanings
from bayesrel.reading.guess.values import with_corrected_roles
from bayesrel.reading.guess.wide import stem_of
from bayesrel.reading.layout import LEFT_OUT, Column, Layout
from bayesrel.reading.options import TIMES, Options
from bayesrel.reading.sources import sheets_of
from bayesrel.reading.table import DataTable, OneSideError, check_headers, check_widths, rows_under
from bayesrel.text import first_few

_ONLY_LOADS = " A logger's record is the stress: give the strengths' file before it, or --known-strength."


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
        [column.as_column(str(column.role) if column.is_left_out else "unused") for column in header.columns],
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
    if (heading.is_left_out or heading.rank == NAMED) and heading.role != column.role:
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
    return f" The file was read as {encoding}; if that garbles it, name another with encoding=... (--encoding)."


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
                advice = _ONLY_LOADS if own.maxima and isinstance(error, OneSideError) else ""
                raise type(error)(f"{error}{advice}{_encoding_note(header, options)}") from None
            yield table, sides
