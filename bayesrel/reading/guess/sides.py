"""How a table separates strength from stress: by a column of labels, by columns side by side, or not at all."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from bayesrel.cells.entries import Cell, looks_numeric
from bayesrel.errors import InputError
from bayesrel.model.sides import ROLES
from bayesrel.reading.cells import Row
from bayesrel.reading.guess.arrangements import one_side
from bayesrel.reading.guess.headers import Heading
from bayesrel.reading.guess.sheets import Header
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
    sides, candidates = options.sides, [column for column in header.columns if column.role in (None, "sample")]
    found = [column for column in candidates if any(key(cell) in sides for cell in set(column.cells(rows)))]
    return header.pick("sample", [column._replace(role="sample") for column in found])


def sides_by_label(cells: Sequence[Cell], wanted: Sequence[str], options: Options) -> dict[str, str]:
    """Return the side of each label. Once the user has chosen the labels, any third one is unused."""
    chosen, sides = all(getattr(options, side) is not None for side in wanted), options.sides
    default = "unused" if chosen else None
    found = {entry_of(cell): sides.get(key(cell), default) for cell in dict.fromkeys(cells) if cell != ""}
    named = {entry_of(str(label)): side for side in wanted if (label := getattr(options, side)) is not None}
    return {entry: side for entry, side in (named | found).items() if side}


def _values_of(side: str, header: Header) -> list[Heading]:
    """Return the column of values whose header names a side, or a series of such, as for a system's components."""
    own = [column for column in header.columns if column.side == side and column.role == "value"]
    if is_series([header.content(column) for column in own]):
        return own
    best = header.pick("value", own)
    return [best] if best else []


def _side_by_side(header: Header, values: dict[str, list[Heading]]) -> list[Column]:
    """Return the columns of a table in which each side has its own values, and assign each detail to a side."""
    starts = {side: columns[0].position for side, columns in values.items()}
    first, second = sorted(starts, key=starts.__getitem__)
    owned: dict[str, list[Heading]] = {first: [], second: []}
    for column in (c for c in header.columns if c.role in DETAILS):
        # A column that names no side belongs to the values on its left, if the other side has its own.
        side = column.side or (first if column.position < starts[second] else second)
        stands_alone = column.position < starts[first] or (side == second and not owned[first])
        if stands_alone and not column.side:
            raise InputError(
                f"{header.place(column)}: it could belong to either side. Name it 'strength {column.role}' or "
                f"'stress {column.role}', or leave it out with {leave_out(column.label)}."
            )
        owned[side].append(column)
    columns = []
    for side, (main, *others) in values.items():
        columns += [*with_details(header, main, owned[side], side), *(c.as_column("value", side) for c in others)]
    return columns


def _named_label_column(header: Header, rows: Sequence[Row], wanted: Sequence[str], options: Options) -> Heading | None:
    """Return the column whose header, such as ``sample`` or ``group``, suggests that it labels the sides.

    If only one side is wanted, a column of specimen names, of a single label or of numbered groups does not count.
    """
    if not (named := header.pick("sample")) or len(wanted) > 1:
        return named
    cells = set(named.cells(rows))
    asked = any(getattr(options, side) is not None for side in wanted)
    groups = not asked and len(cells) > 2 and (named.name != "sample" or all(map(looks_numeric, cells)))
    return named if 1 < len(cells) < len(rows) and not groups else None


def used_columns(header: Header, rows: Sequence[Row], wanted: Sequence[str], options: Options) -> list[Column]:
    """Give a role to each column that is to be read. The sides' labels are sought on all the `rows` of data."""
    label = _label_column(header, rows, options)
    if not label and "value" not in options.columns and not options.wide:
        values = {side: _values_of(side, header) for side in ROLES}
        if all(values.values()):
            return _side_by_side(header, values)
    label = label or _named_label_column(header, rows, wanted, options)
    meanings = sides_by_label(label.cells(rows), wanted, options) if label else {}
    if len(wanted) > 1 and not meanings:
        raise no_sides(header.sheet.name, header.listed())
    columns = one_side(header, label, options)
    return [replace(label.as_column("sample"), meanings=meanings), *columns] if label else columns


def no_sides(name: str, headers: str) -> OneSideError:
    """Return the error for a table that does not separate strength from stress."""
    return OneSideError(
        f"{name}: cannot tell strength from stress among the columns {headers}. Add a 'sample' column, name two "
        "columns or labels with strength=... and stress=... (--strength, --stress), give one file for each side, or "
        "give the stress as known (--known-stress)."
    )
