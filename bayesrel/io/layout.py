"""Which cells of a table belong to which side: long, side by side, or one side to a table."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from typing import NamedTuple

from bayesrel.errors import InputError
from bayesrel.io.cells import Cell, Row
from bayesrel.io.doubts import check_unread
from bayesrel.io.entries import looks_numeric
from bayesrel.io.headers import FIELDS, Column, Header, Options, cells_in, key, unit_in

_DETAILS = ("status", "count", "removed", "upper")


class Part(NamedTuple):
    """The rows of one side, and the column for each field."""

    rows: list[Row]
    columns: dict[str, Column]

    def cells(self, name: str) -> list[Cell]:
        """Return a field's cells, empty if it has no column."""
        return cells_in(self.rows, self.columns[name]) if name in self.columns else [""] * len(self.rows)


def _fields(header: Header, value: Column, among: Sequence[Column] | None = None) -> dict[str, Column]:
    return {"value": value} | {name: column for name in _DETAILS if (column := header.pick(name, among))}


def _label_column(header: Header, rows: Sequence[Row], options: Options) -> Column | None:
    """Return the column that holds the sides' labels, whatever its header."""
    if "sample" in options.columns:
        return header.pick("sample")
    sides = options.sides
    found = [
        c
        for c in header.columns
        if c.field in (None, "sample") and any(key(cell) in sides for cell in set(cells_in(rows, c)))
    ]
    return header.pick("sample", [c._replace(field="sample") for c in found])


def _value_column(header: Header, rows: Sequence[Row], besides: Column | None) -> Column:
    if value := header.pick("value"):
        return value
    others = [
        c
        for c in header.columns
        if c.field is None
        and not (besides and c.position == besides.position)
        and any(map(looks_numeric, cells_in(rows[:20], c)))
    ]
    if (
        len(others) == 1
        and (header.row >= 0 or len(header.columns) == 1)
        and not re.search(r"^(id|no|index|row|specimen|\d)|id$", others[0].name)
    ):
        return others[0]
    seen = (
        f"Its columns are {', '.join(map(str, header.columns[:12]))}"
        if header.row >= 0
        else "It seems to have no header"
    )
    raise InputError(
        f"{header.sheet.name}: cannot tell which column holds the values. {seen}. Name one 'value', or give "
        f"columns={{'value': ...}} (--column value=...)."
    )


def _long(header: Header, rows: list[Row], label: Column, wanted: Sequence[str], options: Options) -> dict[str, Part]:
    columns, cells, sides = _fields(header, _value_column(header, rows, label)), cells_in(rows, label), options.sides
    side_of = {cell: sides.get(key(cell)) for cell in set(cells)}
    chosen = all(getattr(options, side) is not None for side in wanted)
    for (number, _), cell in zip(rows, cells, strict=True):
        if side_of[cell] is None and (cell == "" or not chosen):
            cause = (
                "the label is missing" if cell == "" else f"the label {str(cell)[:60]!r} is neither strength nor stress"
            )
            raise InputError(
                f"{header.sheet.name}, row {number}, column {label}: {cause}. Correct it, or say which labels to use "
                "with strength=... and stress=... (--strength, --stress)."
            )
    parts = {
        side: Part([row for row, cell in zip(rows, cells, strict=True) if side_of[cell] == side], columns)
        for side in wanted
    }
    for side, part in parts.items():
        if not part.rows:
            raise InputError(
                f"{header.sheet.name}, column {label}: no row is labelled {getattr(options, side) or side!r}; the "
                f"labels are {', '.join(sorted(map(str, side_of))[:12])}. Add the {side} rows, correct the label, or "
                f"give the {side} as known."
            )
    if skipped := sorted(str(cell) for cell, side in side_of.items() if side is None):
        warnings.warn(f"{header.sheet.name}: rows labelled {', '.join(skipped[:12])} were left out.", stacklevel=2)
    return parts


def _side_by_side(header: Header, rows: list[Row], values: dict[str, Column]) -> dict[str, Part]:
    first, second = sorted(values, key=lambda side: values[side].position)
    owned: dict[str, list[Column]] = {first: [], second: []}
    for column in (c for c in header.columns if c.field in _DETAILS):
        # A column that names no side belongs to the values on its left, if the other side has its own.
        side = column.side or (first if column.position < values[second].position else second)
        twin = any(other.field == column.field for other in owned[first])
        if not column.side and (
            column.position < values[first].position or (side == second and not twin and not owned[first])
        ):
            raise InputError(
                f"{header.sheet.name}, row {header.row}, column {column}: it could belong to either side. Name it "
                f"'strength {column.field}' or 'stress {column.field}', or leave it out with ignore=[{column}] "
                "(--ignore)."
            )
        owned[side].append(column)
    parts = {}
    for side in values:
        columns = _fields(header, values[side], owned[side])
        filled = map(any, zip(*([cell != "" for cell in cells_in(rows, c)] for c in columns.values()), strict=True))
        parts[side] = Part([row for row, keep in zip(rows, filled, strict=True) if keep], columns)
    return parts


def _without_units(header: Header, rows: list[Row]) -> tuple[Header, list[Row], str | None]:
    """Take out a row of units under the header, or a column of them, and return the one unit they give."""
    units = {unit_in(cell) for cell in rows[0][1] if cell not in ("", "-", "[-]")} if rows else {None}
    rows, units = (rows, set()) if None in units else (rows[1:], units)
    columns = list(header.columns)
    for i, column in enumerate(columns):
        if column.name in ("unit", "units") and (names := {unit_in(c) for c in set(cells_in(rows, column)) - {""}}) - {
            None
        }:
            columns[i], units = column._replace(field="ignored"), units | names
    if len({key(unit) for unit in units}) > 1:
        found = " and ".join(sorted(unit or "others" for unit in units))
        raise InputError(f"{header.sheet.name}: the values are in different units ({found}). Convert them to one.")
    return header._replace(columns=columns), rows, next(iter(units), None)


def split(header: Header, wanted: Sequence[str], options: Options) -> tuple[dict[str, Part], str | None]:
    """Return each wanted side's part of the table, and the unit if a row or a column gives one."""
    name, rows = header.sheet.name, [row for row in header.sheet.rows() if row[0] > header.row]
    header, rows, unit = _without_units(header, rows)
    if not rows:
        raise InputError(f"{name} has no rows of data under its header. Add a row for each value.")
    for field in FIELDS:
        if field in options.columns and not any(c.field == field and c.rank == 4 for c in header.columns):
            raise InputError(
                f"{name} has no column {options.columns[field]!r}. Its columns are "
                f"{', '.join(map(str, header.columns[:12]))}."
            )
    label = _label_column(header, rows, options)
    values = {
        side: c
        for side in ("strength", "stress")
        if not label and (c := header.pick("value", [c for c in header.columns if c.side == side]))
    }
    if len(values) == 2 and "value" not in options.columns:
        parts = _side_by_side(header, rows, values)
    else:
        if label is None and (named := header.pick("sample")):
            # With one side wanted, a column of specimen names, or of one label, does not divide the rows.
            distinct = len(set(cells_in(rows, named)))
            label = named if len(wanted) > 1 or 1 < distinct < len(rows) else None
        if label:
            parts = _long(header, rows, label, wanted, options)
        elif len(wanted) == 1:
            parts = {wanted[0]: Part(rows, _fields(header, _value_column(header, rows, None)))}
        else:
            raise InputError(
                f"{name}: cannot tell strength from stress among the columns "
                f"{', '.join(map(str, header.columns[:12]))}. Add a 'sample' column, name two columns with "
                "strength=... and stress=... (--strength, --stress), give one file for each side, or give the "
                "stress as known (--known-stress)."
            )
    check_unread(header, rows, [column for part in parts.values() for column in part.columns.values()], label)
    return {side: parts[side] for side in wanted}, unit
