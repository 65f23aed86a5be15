"""Applying a layout to build one side's sample. Nothing is guessed here."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesrel.cells import entries
from bayesrel.cells.entries import Cell
from bayesrel.cells.labels import unify_spellings
from bayesrel.cells.units import is_known, is_unit, same_unit, unit_in_name
from bayesrel.errors import InputError, RowError
from bayesrel.reading.cells import Row, cells_at
from bayesrel.reading.layout import LEFT_OUT, Column
from bayesrel.reading.options import written
from bayesrel.reading.rows import ParsedRows, parse_rows
from bayesrel.reading.table import DataTable, Subtable
from bayesrel.samples.sample import Sample

_IN_THE_VALUES_UNIT = ("value", "upper", "lower", "entry", "limit")


def other_columns(table: DataTable, subtables: Sequence[Subtable]) -> dict[Column, list[Cell]]:
    """Return the cells of each column that the likelihood does not read, over the rows of all the subtables."""
    rows = [row for subtable in subtables for row in subtable.rows]
    found = {column: cells_at(rows, column.position) for column in table.layout.having("unit", *LEFT_OUT)}
    if table.layout.stacked and len(subtables) > 1:
        found[table.layout.stacked] = [subtable.main.label for subtable in subtables for _ in subtable.rows]
    return {column: cells for column, cells in found.items() if column.header or set(cells) != {""}}


def _parse_other_column(table: DataTable, column: Column, cells: list[Cell], rows: Sequence[Row]) -> np.ndarray:
    """Parse one of the `other_columns` as numbers or as labels, by its type."""
    layout = table.layout
    if column.type != "number":
        text = entries.labels(cells)
        return np.array(unify_spellings(text.tolist())) if layout.similar_labels == "merge" else text
    cells, mark = column.bare(cells), layout.mark
    try:
        return entries.numbers(cells, column.label, mark, np.nan)
    except RowError as error:
        # Accept the other decimal mark too, unless the model uses the column and that could be a thousands separator.
        found = entries.loosely(cells, mark)
        if found is not None and not (column.role == "kept" and any(map(entries.is_ambiguous, set(cells)))):
            return found
        cause = error.cause if found is None else f"the table's decimal mark is {mark!r}. Use it here too."
        raise InputError(f"{table.place(column, rows[error.index])}: {cause}") from None


def unit_of_values(table: DataTable, subtables: Sequence[Subtable]) -> str | None:
    """Return the unit of the values, if one is named. Refuse different units."""
    layout = table.layout
    units = [
        column.unit
        for subtable in subtables
        for role, column in subtable.columns.items()
        if role in _IN_THE_VALUES_UNIT
    ]
    for column in layout.having("unit"):
        named = sorted({str(cell).strip("()[]") for cell in set(cells_at(table.rows, column.position))} - {""})
        if any(not same_unit(each, column.unit or named[0]) for each in named):
            found = " and ".join(dict.fromkeys([*named, column.unit or named[0]]))
            raise InputError(f"the values are in different units ({found}). Convert them to one.")
    known = {unit.casefold(): unit for unit in units if unit and is_unit(unit)}
    if len(known) > 1:
        raise InputError(f"the values are in different units ({' and '.join(known.values())}). Convert them to one.")
    if layout.having("end_date"):
        return layout.unit or "days"
    in_table = next(filter(None, [*units, *(unit_in_name(subtable.main.header) for subtable in subtables)]), None)
    if layout.unit and in_table and is_known(in_table) and not same_unit(layout.unit, in_table):
        fault = f"the values are in {in_table}, and {written('unit', layout.unit)} only labels them"
        if is_known(layout.unit):
            raise InputError(f"{fault}. Convert them in the table, or leave that out.")
        warnings.warn(f"{table.sheet.name}: {fault}. Make sure that the two are one unit.", stacklevel=2)
    return layout.unit or in_table


def sample_of(table: DataTable, side: str, subtables: Sequence[Subtable], others: dict[Column, list[Cell]]) -> Sample:
    """Build one side's sample, with its `other_columns`."""
    rows = [row for subtable in subtables for row in subtable.rows]
    starts = np.cumsum([0, *(len(subtable.rows) for subtable in subtables)])

    def place(index: int, role: str = "value") -> str:
        subtable = subtables[int(np.searchsorted(starts, index, "right")) - 1]
        return table.place(subtable.main if role == "value" else subtable.columns.get(role), rows[index])

    columns = {column.label: _parse_other_column(table, column, cells, rows) for column, cells in others.items()}
    row_of: Sequence[int] | np.ndarray = ()  # maps the index in a RowError to one in `rows`
    try:
        pieces = []
        for subtable, start in zip(subtables, starts, strict=False):
            row_of = range(start, len(rows))
            parsed = parse_rows(subtable, table.layout)
            pieces.append(parsed._replace(row=parsed.row + start))
        parsed = ParsedRows._make(map(np.concatenate, zip(*pieces, strict=True)))
        row_of = parsed.row
        sample = Sample.from_rows(
            parsed.value, parsed.status, parsed.units, parsed.removed, parsed.upper,
            entry=parsed.entry, limit=parsed.limit, unit=unit_of_values(table, subtables),
            columns={name: column[parsed.row] for name, column in columns.items()},
            locate=lambda number: place(parsed.row[number - 1]),
        )  # fmt: skip
    except RowError as error:
        raise InputError(f"{place(row_of[error.index], error.column)}: {error.cause}") from None
    except InputError as error:
        raise InputError(f"{table.sheet.name}, {side}: {error}") from None
    return replace(sample, column_units={column.label: column.unit for column in others if column.unit})
