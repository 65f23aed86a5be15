"""A source's tables, each with its layout: guessed afresh, or a stated one with what other options change."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from bayesrel.cells.units import quantity_of
from bayesrel.effects.columns import find_column
from bayesrel.effects.formulas import is_formula
from bayesrel.errors import InputError
from bayesrel.model.sides import ROLES
from bayesrel.reading.cells import cells_at
from bayesrel.reading.guess import entries
from bayesrel.reading.guess.ambiguities import check_service_stress, check_two_ends
from bayesrel.reading.guess.body import body, without_units
from bayesrel.reading.guess.headers import NAMED, Header, heading_of
from bayesrel.reading.guess.logged import with_times
from bayesrel.reading.guess.sheets import headers_for
from bayesrel.reading.guess.sides import no_sides, sides_by_label, used_columns
from bayesrel.reading.guess.statuses import stated_meanings
from bayesrel.reading.guess.values import with_fields
from bayesrel.reading.guess.wide import stem_of
from bayesrel.reading.layout import LEFT_OUT, Column, Layout
from bayesrel.reading.options import TIMES, Options
from bayesrel.reading.sources import sheets_of
from bayesrel.reading.table import OneSideError, Table, check_headers, check_widths, rows_under
from bayesrel.text import first_few

_LOOKED_AT = 500  # rows that show what a column holds
_OF_OPENING = ("encoding", "separator", "sheet", "hidden_rows")
_ONLY_LOADS = " A logger's record is the stress: give the strengths' file before it, or --known-strength."


def _stacked(header: Header, used: Sequence[Column], options: Options) -> Column | None:
    """Return the column that holds the headers of a wide table. It takes any name that the options look for in vain."""
    leads = [column for column in used if column.role == "value" and not column.status]
    several = [column for column in leads if sum(other.side == column.side for other in leads) > 1]
    if not several:
        return None
    headers = [column.label for column in header.columns]
    stem = stem_of([header.columns[column.position] for column in several if column.side == several[0].side])
    sought = [name for name in options.kept if not (find_column(name, headers) or is_formula(name))]
    name = next(iter(sought), stem if stem and not find_column(stem, headers) else "column")
    return _as_told(Column(-1, name), options)


def _guessed(header: Header, wanted: Sequence[str], options: Options) -> Table:
    sheet = header.sheet
    header, rows, above = body(header, options)
    first = without_units(header, rows[:_LOOKED_AT])
    header = with_fields(header, first, options)
    header = with_times(header, first, options.time_format, is_alone=len(wanted) == 1) if options.maxima else header
    used = used_columns(header, rows, first, wanted, options)
    logged = "stress" if len(wanted) > 1 else None
    used += [column.as_column(column.field, logged) for column in header.columns if column.field in TIMES]
    units = [column.unit for column in header.columns if column.field == "unit"]
    if units := [unit for unit in units if quantity_of(unit) != "temperature"]:
        used = [replace(each, unit=each.unit or units[0]) if each.role == "value" else each for each in used]
    layout = Layout(
        [column.as_column(str(column.field) if column.is_left_out else "unused") for column in header.columns],
        _stacked(header, used, options),
        encoding=sheet.encoding,
        separator=sheet.encoding and (sheet.delimiter or ""),
        sheet=sheet.title,
        header_row=header.row if sheet.is_frame else max(header.row, 0),
        skip_rows=above,
    )
    return Table(sheet, layout.with_columns(used).with_settings(options), rows)


def _as_told(column: Column, options: Options) -> Column:
    """Return a stated column with any role or meanings that the options give it."""
    heading = heading_of(column.position, column.header, options)
    if (heading.is_left_out or heading.rank == NAMED) and heading.field != column.role:
        return replace(heading.as_column(str(heading.field), column.side), unit=column.unit)
    if column.role == "status" and options.statuses and column.meanings:
        return replace(column, meanings={**column.meanings, **stated_meanings(options)}, confirmed=True)
    if column.role in options.columns and heading.rank < NAMED:  # another takes its place
        return Column(column.position, column.header, unit=column.unit)
    is_relabelled = (
        column.role in LEFT_OUT
        and column.type == "number"
        and any(find_column(name, [column.label]) for name in options.labels)
    )
    return replace(
        column, type=None if is_relabelled else column.type, confirmed=column.confirmed or heading.rank == NAMED
    )


def _stated(source: Any, layout: Layout, wanted: Sequence[str], options: Options) -> Table:
    if options.wide:
        raise InputError("A layout already says which columns hold values. Give each the role 'value' there, not wide.")
    layout = layout.with_settings(options)
    opening = Options(**{name: getattr(layout, name) for name in _OF_OPENING}, maxima=options.maxima)
    sheet, *others = sheets_of(source, opening)
    if others:
        raise InputError(f"The layout of {source} must state its {'sheet' if sheet.title else 'separator'}.")
    layout = replace(layout, header_row=int(not sheet.is_frame) if layout.header_row is None else layout.header_row)
    check_headers(sheet, layout)
    rows = rows_under(sheet, layout.header_row or 0, layout.skip_rows, layout)
    beyond = range(len(layout.columns), check_widths(sheet, rows, len(layout.columns)))
    columns = [_as_told(column, options) for column in (*layout.columns, *(Column(i, "") for i in beyond))]
    for field, header in options.columns.items():
        if not any(column.role == field for column in columns):
            raise InputError(f"{sheet.name} has no column {header!r}. Its columns are {', '.join(map(str, columns))}.")
    for i, column in enumerate(columns):
        if column.role == "sample" and (not column.meanings or (options.strength, options.stress) != (None, None)):
            columns[i] = replace(column, meanings=sides_by_label(cells_at(rows, column.position), wanted, options))
    stacked = layout.stacked and _as_told(layout.stacked, options)
    leads = [column.side for column in columns if column.role == "value" and not column.status]
    if not stacked and len(set(leads)) < len(leads):
        stacked = _as_told(Column(-1, "column"), options)
    table = Table(sheet, replace(layout, columns=columns, stacked=stacked), rows)
    if len(wanted) > 1 and not table.tells_sides_apart:
        raise OneSideError(no_sides(sheet.name, first_few(columns)))
    return table


def _completed(table: Table, wanted: Sequence[str], options: Options) -> Table:
    """Guess whatever a layout with its roles leaves unsaid."""
    table = entries.with_types(table, options)
    if options.stress is not None:
        named = [replace(column, confirmed=True) for column in table.layout.having("value") if column.side == "stress"]
        table = table._replace(layout=table.layout.with_columns(named))
    by_side = [table.blocks(side) for side in wanted]
    if len(wanted) > 1:
        check_service_stress(table, by_side[0][0], by_side[1][0])
    blocks = [block for each in by_side for block in each]
    decimal = table.layout.decimal or entries.decimal_mark(table, blocks)
    table = entries.with_date_form(table._replace(layout=replace(table.layout, decimal=decimal)), blocks)
    table = entries.with_meanings(table, blocks, options)
    if table.layout.having("upper") and not options.layout:
        for block in (block for side in wanted for block in table.blocks(side)):
            check_two_ends(table, block)
    return table


def _encoding_note(header: Header, options: Options) -> str:
    """Say which encoding was taken, if a wrong one could have garbled the headers."""
    encoding = header.sheet.encoding or "utf"
    if options.encoding or encoding.startswith("utf") or header.listed().isascii():
        return ""
    return f" The file was read as {encoding}; if that garbles it, name another with encoding=... (--encoding)."


def tables_of(source: Any, wanted: Sequence[str], options: Options) -> Iterator[tuple[Table, Sequence[str]]]:
    """Yield each table that is to be read, with the sides that are wanted of it."""
    stated = options.layout
    by_side = {side: options.for_side(side) if len(wanted) > 1 else options for side in wanted}
    if stated and set(stated) <= set(ROLES):  # one for each side
        for side in wanted:
            yield from tables_of(source, [side], replace(by_side[side], layout=stated.get(side)))
    elif stated:
        yield _completed(_stated(source, Layout.of(stated), wanted, options), wanted, options), wanted
    else:
        for header, sides in headers_for(source, sheets_of(source, options), wanted, options):
            own = options if len(sides) > 1 else by_side[sides[0]]
            try:
                table = _completed(_guessed(header, sides, own), sides, own)
            except InputError as error:
                logged = _ONLY_LOADS * bool(own.maxima and isinstance(error, OneSideError))
                raise type(error)(f"{error}{logged}{_encoding_note(header, options)}") from None
            yield table, sides
