"""Which cells of a table belong to which side: long, side by side, or one side to a table."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

from bayesrel.cells.entries import looks_numeric
from bayesrel.errors import InputError
from bayesrel.model.sides import ROLES
from bayesrel.reading.blocks import DETAILS, Block, blocks_of, with_fields
from bayesrel.reading.cells import Row
from bayesrel.reading.contents import Content
from bayesrel.reading.headers import NAMED, Column, Header, cells_in, column_of, is_rule, is_units, unit_in
from bayesrel.reading.options import Options, leave_out
from bayesrel.text import key


def _with_units(header: Header, rows: list[Row]) -> tuple[Header, list[Row]]:
    """Move a row of units under the header, or a column of them, into the columns."""
    columns = list(header.columns)
    if rows and is_units(rows[0]):
        units = [cells_in(rows[:1], column)[0] for column in columns]
        given = [unit_in(cell) or (str(cell) if str(cell).strip("-[]()") else None) for cell in units]
        columns, rows = [c._replace(unit=c.unit or unit) for c, unit in zip(columns, given, strict=True)], rows[1:]
    for column in header.columns:
        cells = set(cells_in(rows, column)) - {""} if column.name in ("unit", "units") else set()
        if column.field != "ignored" and any(map(unit_in, cells)):
            units = sorted({key(unit_in(cell) or cell): unit_in(cell) or cell for cell in cells}.values(), key=str)
            if len(units) > 1:
                found = " and ".join(map(str, units))
                raise InputError(
                    f"{header.sheet.name}: the values are in different units ({found}). Convert them to one."
                )
            columns = [c._replace(unit=c.unit or str(units[0])) for c in columns]
            columns[column.position] = column._replace(field="ignored")
    return header._replace(columns=columns), rows


def _widened(header: Header, rows: Sequence[Row], options: Options) -> Header:
    """Give a column to every cell, or refuse a row that a stray delimiter has made too long."""
    delimiter, width = header.sheet.delimiter, len(header.columns)
    if delimiter == " " and all(len(cells) == width + 1 for _, cells in rows) and header.row >= 0:
        names = Content(Column(0, ""), [cells[0] for _, cells in rows])
        if names.is_numbering:  # R writes no header over its row names
            return header._replace(
                columns=[names.column, *(c._replace(position=c.position + 1) for c in header.columns)]
            )
    for number, cells in rows if delimiter else ():
        if any(cell != "" for cell in cells[width:]):
            raise InputError(
                f"{header.sheet.name}, row {number}: there are more cells than the header's {width}. If a number or a "
                f"note holds the delimiter {delimiter!r}, put it in quotation marks; otherwise add a header."
            )
        if delimiter == " " and len(cells) < width:
            raise InputError(
                f"{header.sheet.name}, row {number}: there are fewer cells than the header's {width}, and spaces "
                "cannot show which is missing. Separate the columns with tabs or commas."
            )
    beyond = [column_of(i, "", options) for i in range(width, max(len(cells) for _, cells in rows))]
    return header._replace(columns=[*header.columns, *beyond])


def body(header: Header, options: Options) -> tuple[Header, list[Row]]:
    """Return the rows of data, and the header with their units and a column for every cell."""
    sheet = header.sheet
    hidden = frozenset() if options.hidden_rows == "read" else sheet.hidden_rows
    rows = [row for row in sheet.rows() if row[0] > header.row and row[0] not in hidden]
    header, rows = _with_units(header, [row for row in rows[:2] if not is_rule(row)] + rows[2:])
    if not rows:
        raise InputError(f"{sheet.name} has no rows of data under its header. Add a row for each value.")
    header = _widened(header, rows, options)
    for field, wanted in options.columns.items():
        if not any(column.field == field and column.rank == NAMED for column in header.columns):
            raise InputError(f"{sheet.name} has no column {wanted!r}. Its columns are {header.listed()}.")
    return with_fields(header, rows, options), rows


def _label_column(header: Header, rows: Sequence[Row], options: Options) -> Column | None:
    """Return the column that holds the sides' labels, whatever its header."""
    if "sample" in options.columns:
        return header.pick("sample")
    sides, candidates = options.sides, [column for column in header.columns if column.field in (None, "sample")]
    found = [column for column in candidates if any(key(cell) in sides for cell in set(cells_in(rows, column)))]
    return header.pick("sample", [column._replace(field="sample") for column in found])


def _long(
    header: Header, rows: list[Row], label: Column, wanted: Sequence[str], options: Options
) -> dict[str, list[Row]]:
    """Divide the rows by their labels."""
    cells, sides = cells_in(rows, label), options.sides
    side_of = {cell: sides.get(key(cell)) for cell in set(cells)}
    chosen = all(getattr(options, side) is not None for side in wanted)
    for (number, _), cell in zip(rows, cells, strict=True):
        if side_of[cell] is None and (cell == "" or not chosen):
            cause = (
                f"the label {str(cell)[:60]!r} is neither strength nor stress" if cell != "" else "the label is missing"
            )
            pool = f" To use every row, give {leave_out(label.label)}." if len(wanted) == 1 else ""
            raise InputError(
                f"{header.sheet.name}, row {number}, column {label}: {cause}. Correct it, or say which labels to use "
                f"with strength=... and stress=... (--strength, --stress).{pool}"
            )
    parts = {side: [row for row, cell in zip(rows, cells, strict=True) if side_of[cell] == side] for side in wanted}
    for side, own in parts.items():
        if not own:
            raise InputError(
                f"{header.sheet.name}, column {label}: no row is labelled {getattr(options, side) or side!r}; the "
                f"labels are {', '.join(sorted(map(str, side_of))[:12])}. Add the {side} rows, correct the label, or "
                f"give the {side} as known."
            )
    if skipped := sorted(str(cell) for cell, side in side_of.items() if side is None):
        warnings.warn(f"{header.sheet.name}: rows labelled {', '.join(skipped[:12])} were left out.", stacklevel=2)
    return parts


def _side_by_side(header: Header, rows: list[Row], values: dict[str, Column]) -> dict[str, list[Block]]:
    first, second = sorted(values, key=lambda side: values[side].position)
    owned: dict[str, list[Column]] = {first: [], second: []}
    for column in (c for c in header.columns if c.field in DETAILS):
        # A column that names no side belongs to the values on its left, if the other side has its own.
        side = column.side or (first if column.position < values[second].position else second)
        stands_alone = column.position < values[first].position or (side == second and not owned[first])
        if stands_alone and not column.side:
            raise InputError(
                f"{header.place(column)}: it could belong to either side. Name it 'strength {column.field}' or "
                f"'stress {column.field}', or leave it out with {leave_out(column.label)}."
            )
        owned[side].append(column)
    return {side: [Block.of(header, rows, values[side], owned[side]).filled()] for side in values}


def split(header: Header, rows: list[Row], wanted: Sequence[str], options: Options) -> dict[str, list[Block]]:
    """Return the blocks of each wanted side, and of the other if it stands beside them."""
    label = _label_column(header, rows, options)
    if not label and "value" not in options.columns:
        values = {side: header.pick("value", [c for c in header.columns if c.side == side]) for side in ROLES}
        if all(values.values()):
            return _side_by_side(header, rows, {side: column for side, column in values.items() if column})
    if not label and (named := header.pick("sample")):
        # With one side wanted, a column of specimen names, of one label or of numbered groups does not divide the rows.
        cells = set(cells_in(rows, named))
        asked = any(getattr(options, side) is not None for side in wanted)
        groups = not asked and len(cells) > 2 and (named.name != "sample" or all(map(looks_numeric, cells)))
        label = named if len(wanted) > 1 or (1 < len(cells) < len(rows) and not groups) else None
    if label:
        parts = _long(header, rows, label, wanted, options)
        blocks = blocks_of(header, rows, label, options)
        return {side: [block.labelled(label, own) for block in blocks] for side, own in parts.items()}
    if len(wanted) == 1:
        return {wanted[0]: blocks_of(header, rows, None, options)}
    raise InputError(
        f"{header.sheet.name}: cannot tell strength from stress among the columns {header.listed()}. Add a 'sample' "
        "column, name two columns with strength=... and stress=... (--strength, --stress), give one file for each "
        "side, or give the stress as known (--known-stress)."
    )
