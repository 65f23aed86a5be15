"""How the cells of each column are to be read, once it has a role: its type, its unit and its meanings."""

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
from bayesrel.reading.cells import cells_at
from bayesrel.reading.guess.body import unit_of
from bayesrel.reading.guess.headers import heading_of
from bayesrel.reading.guess.statuses import meanings_of
from bayesrel.reading.layout import LEFT_OUT, Column
from bayesrel.reading.options import DATES, TALLIES, TIMES, Options
from bayesrel.reading.table import Block, Table, read_statuses
from bayesrel.samples.source import named_like_batch

_NUMERIC = ("value", "count", "removed", "upper", "lower", "entry", "limit", "tested", *TALLIES)
_LOOKED_AT = 500  # cells that show whether a column holds dates


def _holds_labels(column: Column, cells: list[Cell], options: Options) -> bool:
    """Tell whether a column of numbers is one of labels that must keep their spelling."""
    if not (named_like_batch(column.header) or any(find_column(name, [column.label]) for name in options.labels)):
        return False
    distinct = list(dict.fromkeys(cells))
    numbers = entries.loosely(distinct)
    return numbers is None or lose_spelling_as_numbers(entries.labels(distinct), numbers)


def typed(column: Column, cells: list[Cell], options: Options) -> Column:
    """Give a column its type and its unit."""
    if column.role in ("sample", "status", "unit", *DATES):
        return replace(column, type="date" if column.role in DATES else "text")
    if column.role in TIMES:
        return replace(column, type="date" if entries.loosely(cells[:_LOOKED_AT]) is None else "number")
    is_value = column.role in ("value", "lower", "upper")
    unit = unit_of(column.unit, cells, is_value)
    if column.role not in LEFT_OUT:
        return replace(column, type="number", unit=unit)
    is_numeric = entries.loosely(without_unit(cells, unit)) is not None and not all(map(entries.is_open, cells))
    if is_numeric and not _holds_labels(column, cells, options):
        return replace(column, type="number", unit=unit)
    return replace(column, type="date" if times.are_dates(cells[:_LOOKED_AT]) else "text", unit=None)


def with_types(table: Table, options: Options) -> Table:
    """Give a type to each column that has none."""
    untyped = [column for column in table.layout.columns if not column.type]
    layout = table.layout.with_columns([typed(each, cells_at(table.rows, each.position), options) for each in untyped])
    if layout.stacked and not layout.stacked.type:
        layout = replace(
            layout, stacked=typed(layout.stacked, [each.label for each in layout.having("value")], options)
        )
    return table._replace(layout=layout)


def _decided[T](
    table: Table, spans: Sequence[tuple[Block, Column]], decide: Callable[[list[Cell], Callable[[int], str]], T]
) -> T:
    """Decide something from the cells of several columns together, and say where any fault lies."""

    def locate(index: int) -> str:
        places = ((column, row) for block, column in spans for row in block.rows)
        return table.place(*next(islice(places, index, None)))

    cells: list[Cell] = []
    for block, column in spans:
        cells += without_unit(cells_at(block.rows, column.position), column.unit)
    try:
        return decide(cells, lambda index: locate(index).removeprefix(f"{table.sheet.name}, "))
    except RowError as error:
        raise InputError(f"{locate(error.index)}: {error.cause}") from None


def decimal_mark(table: Table, blocks: Sequence[Block]) -> str:
    """Return the table's one mark. The numbers that the likelihood reads decide, if they show any."""
    read = [(block, column) for block in blocks for role, column in block.columns.items() if role in _NUMERIC]
    others = [
        (block, column) for block in blocks for column in table.layout.having(*LEFT_OUT) if column.type == "number"
    ]
    kept = [(block, column) for block, column in others if column.role == "kept"]

    def shown(cells: list[Cell], locate: Callable[[int], str]) -> str | None:
        text = "".join(cell for cell in set(cells) if isinstance(cell, str))
        has_mark = "." in text or "," in text
        return entries.decimal_mark(entries.unmarked(cells), table.sheet.delimiter, locate) if has_mark else None

    if mark := _decided(table, read, shown) or _decided(table, kept, shown):
        return mark
    with suppress(InputError):  # what is left out cannot stop the reading
        mark = _decided(table, others, shown)
    return mark or ("," if table.sheet.delimiter == ";" else ".")


def with_date_form(table: Table, blocks: Sequence[Block]) -> Table:
    """Say how the dates are written that give the lives or a logger's times, if any do."""
    layout = table.layout
    spans = [(block, column) for block in blocks for role, column in block.columns.items() if role in (*DATES, "time")]
    if layout.time_format or not spans:
        return table
    block, column = spans[0]
    cells = block.cells(column.role)
    if entries.looks_numeric(cells[0]) and (numbers := entries.loosely(cells, layout.mark)) is not None:
        header = column.header if column.role == "time" else "date"
        layout = replace(layout, time_format=times.format_of(numbers, header, column.unit))
    elif not layout.date_order:
        layout = replace(layout, date_order=_decided(table, spans, lambda cells, _: times.date_order(cells)))
    return table._replace(layout=layout)


def with_meanings(table: Table, blocks: Sequence[Block], options: Options) -> Table:
    """Say what each status means. Each side of a long table may follow a convention of its own."""
    found: dict[int, Column] = {}
    for block in (block for block in blocks if "status" in block.columns and block.columns["status"].meanings is None):
        column, cells = block.columns["status"], block.cells("status")
        try:
            meanings = meanings_of(cells, heading_of(0, column.header, options).name, options)
            read_statuses(cells, meanings)  # to refuse any unknown entry
        except RowError as error:
            raise InputError(f"{table.place(column, block.rows[error.index])}: {error.cause}") from None
        earlier = found.get(column.position, column).meanings or {}
        found[column.position] = replace(column, meanings={**meanings, **earlier}, confirmed=bool(options.statuses))
    return table._replace(layout=table.layout.with_columns(list(found.values())))
