"""Guessing how to parse columns that have roles: their types and units, the decimal mark, dates and statuses."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice

from bayesrel.cells import entries, times
from bayesrel.cells.entries import Cell
from bayesrel.cells.labels import lose_spelling_as_numbers
from bayesrel.cells.units import without_unit
from bayesrel.effects.columns import find_column
from bayesrel.errors import InputError, RowError
from bayesrel.reading.cells import PREVIEW_ROWS, cells_at
from bayesrel.reading.guess.body import unit_of
from bayesrel.reading.guess.headers import heading_of
from bayesrel.reading.guess.statuses import meanings_of
from bayesrel.reading.layout import LEFT_OUT, Column
from bayesrel.reading.options import DATES, TALLIES, TIMES, Options
from bayesrel.reading.table import DataTable, Subtable, read_statuses
from bayesrel.samples.source import named_like_batch

_NUMERIC = ("value", "count", "removed", "upper", "lower", "entry", "limit", "tested", *TALLIES)


def is_named_in_labels(column: Column, options: Options) -> bool:
    """Tell whether the option `labels` names a column."""
    return any(find_column(name, [column.label]) for name in options.labels)


def _holds_labels(column: Column, cells: list[Cell], options: Options) -> bool:
    """Tell whether a column of numbers is one of labels that must keep their spelling."""
    if not (named_like_batch(column.header) or is_named_in_labels(column, options)):
        return False
    distinct = list(dict.fromkeys(cells))
    numbers = entries.loosely(distinct)
    return numbers is None or lose_spelling_as_numbers(entries.labels(distinct), numbers)


def _with_type(column: Column, cells: list[Cell], options: Options) -> Column:
    """Give a column its type and its unit."""
    if column.role in ("sample", "status", "unit", *DATES):
        return replace(column, type="date" if column.role in DATES else "text")
    if column.role in TIMES:
        return replace(column, type="date" if entries.loosely(cells[:PREVIEW_ROWS]) is None else "number")
    is_value = column.role in ("value", "lower", "upper")
    unit = unit_of(column.unit, cells, is_value)
    if column.role not in LEFT_OUT:
        return replace(column, type="number", unit=unit)
    is_numeric = entries.loosely(without_unit(cells, unit)) is not None and not all(map(entries.is_open, cells))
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
        return entries.decimal_mark(entries.unmarked(cells), table.sheet.delimiter, locate) if has_mark else None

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
    if entries.looks_numeric(cells[0]) and (numbers := entries.loosely(cells, layout.mark)) is not None:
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
