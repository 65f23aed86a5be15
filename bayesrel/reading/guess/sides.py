"""How a table tells its sides apart: by a column of labels, side by side, or not at all."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from bayesrel.cells.entries import Cell, looks_numeric
from bayesrel.errors import InputError
from bayesrel.model.sides import ROLES
from bayesrel.reading.cells import Row
from bayesrel.reading.guess.arrangements import one_side
from bayesrel.reading.guess.contents import Content
from bayesrel.reading.guess.headers import Header, Heading
from bayesrel.reading.guess.values import with_details
from bayesrel.reading.guess.wide import is_series
from bayesrel.reading.layout import Column, entry_of
from bayesrel.reading.options import DETAILS, Options, leave_out
from bayesrel.reading.table import OneSideError
from bayesrel.text import key


def _label_column(header: Header, rows: Sequence[Row], options: Options) -> Heading | None:
    """Return the column that holds the sides' labels, whatever its header."""
    if "sample" in options.columns:
        return header.pick("sample")
    sides, candidates = options.sides, [column for column in header.columns if column.field in (None, "sample")]
    found = [column for column in candidates if any(key(cell) in sides for cell in set(column.cells(rows)))]
    return header.pick("sample", [column._replace(field="sample") for column in found])


def sides_by_label(cells: Sequence[Cell], wanted: Sequence[str], options: Options) -> dict[str, str]:
    """Return the side of each label. Once the user has chosen the labels, any third one is unused."""
    chosen, sides = all(getattr(options, side) is not None for side in wanted), options.sides
    found = {entry_of(cell): sides.get(key(cell), "unused" * chosen) for cell in dict.fromkeys(cells) if cell != ""}
    named = {entry_of(str(label)): side for side in wanted if (label := getattr(options, side)) is not None}
    return {entry: side for entry, side in (named | found).items() if side}


def _values_of(side: str, header: Header, rows: Sequence[Row]) -> list[Heading]:
    """Return the column of values whose header names a side, or a series of such, as for a system's components."""
    own = [column for column in header.columns if column.side == side and column.field == "value"]
    if is_series([Content.of(rows, column) for column in own]):
        return own
    return [column for column in [header.pick("value", own)] if column]


def _side_by_side(header: Header, rows: Sequence[Row], values: dict[str, list[Heading]]) -> list[Column]:
    starts = {side: columns[0].position for side, columns in values.items()}
    first, second = sorted(starts, key=starts.__getitem__)
    owned: dict[str, list[Heading]] = {first: [], second: []}
    for column in (c for c in header.columns if c.field in DETAILS):
        # A column that names no side belongs to the values on its left, if the other side has its own.
        side = column.side or (first if column.position < starts[second] else second)
        stands_alone = column.position < starts[first] or (side == second and not owned[first])
        if stands_alone and not column.side:
            raise InputError(
                f"{header.place(column)}: it could belong to either side. Name it 'strength {column.field}' or "
                f"'stress {column.field}', or leave it out with {leave_out(column.label)}."
            )
        owned[side].append(column)
    columns = []
    for side, (lead, *others) in values.items():
        columns += [*with_details(header, rows, lead, owned[side], side), *(c.as_column("value", side) for c in others)]
    return columns


def _named_label_column(header: Header, rows: Sequence[Row], wanted: Sequence[str], options: Options) -> Heading | None:
    """Return a column that is headed like the sides' labels.

    With one side wanted, a column of specimen names, of one label or of numbered groups does not divide the rows.
    """
    if not (named := header.pick("sample")) or len(wanted) > 1:
        return named
    cells = set(named.cells(rows))
    asked = any(getattr(options, side) is not None for side in wanted)
    groups = not asked and len(cells) > 2 and (named.name != "sample" or all(map(looks_numeric, cells)))
    return named if 1 < len(cells) < len(rows) and not groups else None


def used_columns(
    header: Header, rows: Sequence[Row], first: Sequence[Row], wanted: Sequence[str], options: Options
) -> list[Column]:
    """Give a role to each column that is to be read. The `first` of the rows show what the columns hold."""
    label = _label_column(header, rows, options)
    if not label and "value" not in options.columns and not options.wide:
        values = {side: _values_of(side, header, first) for side in ROLES}
        if all(values.values()):
            return _side_by_side(header, first, values)
    if label := label or _named_label_column(header, rows, wanted, options):
        sides = replace(label.as_column("sample"), meanings=sides_by_label(label.cells(rows), wanted, options))
        if len(wanted) > 1 and not sides.meanings:
            raise OneSideError(no_sides(header.sheet.name, header.listed()))
        return [sides, *one_side(header, first, label, options)]
    if len(wanted) > 1:
        raise OneSideError(no_sides(header.sheet.name, header.listed()))
    return one_side(header, first, None, options)


def no_sides(name: str, headers: str) -> str:
    """Say that a table does not tell its sides apart, and what to do."""
    return (
        f"{name}: cannot tell strength from stress among the columns {headers}. Add a 'sample' column, name two "
        "columns or labels with strength=... and stress=... (--strength, --stress), give one file for each side, or "
        "give the stress as known (--known-stress)."
    )
