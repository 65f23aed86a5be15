"""The layout: a plain record of how a table is to be read, which is guessed or stated, and then applied."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from bayesrel.cells.entries import BLANK, Cell
from bayesrel.cells.units import without_unit
from bayesrel.errors import InputError, one_of
from bayesrel.model.sides import ROLES
from bayesrel.reading.options import FIELDS, Options
from bayesrel.rows.weighted import STATUSES

LEFT_OUT = ("unused", "kept", "ignored")
"""The roles of columns that the likelihood does not read. Only an unused one can raise a doubt."""
SETTLED = ("kept", "ignored", "unit")
"""The roles that rule a column out of the search for values and their details."""
OTHER = "(other)"
"""The key in a column's `meanings` for every entry that is not listed, apart from `BLANK`."""
UNSTATED = "unstated"
"""The meaning of an entry that gives no status. The unit failed, unless its value is marked or has an open end."""
_CHOICES = {
    "role": (*FIELDS, "unit", *LEFT_OUT),
    "type": ("number", "text", "date"),
    "side": ROLES,
    "status": STATUSES,
}
_MEANINGS = {"status": (*STATUSES, UNSTATED), "sample": (*ROLES, "unused")}


def entry_of(cell: Cell) -> str:
    """Normalise a status or a side's label, ignoring case, spacing and the zeros of ``1.00``."""
    if not isinstance(cell, str):
        return f"{cell:g}"
    word = re.sub(r"[\s_]|(?<=[a-z])-", "", cell.casefold().replace("\u2212", "-"))
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", word) or BLANK


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a table.

    Attributes
    ----------
    position : int
        From 0. It is -1 for the column made from the headers of a wide table.
    role : str
        One of the `FIELDS`; ``unit``, if it names the values' unit; or one of `LEFT_OUT`.
    side : str or None
        Strength or stress, if each has its own columns.
    status : str or None
        The status of all its units, if the table has a column of values (and of counts) for each status.
    meanings : mapping of str to str, or None
        What each entry stands for: a status, or in the ``sample`` column a side.
    confirmed : bool
        Whether the user gave its role or, for a status, its meanings.
    """

    position: int
    header: str
    role: str = "unused"
    type: str | None = None
    unit: str | None = None
    side: str | None = None
    status: str | None = None
    meanings: Mapping[str, str] | None = None
    confirmed: bool = False

    @classmethod
    def of(cls, position: int, table: Any) -> Column:
        """Build and validate a column from its table in an analysis file, the inverse of `to_dict`."""
        if not isinstance(table, Mapping):
            raise InputError('Each column of a layout is a table, such as {header = "Load", role = "value"}.')
        names = [each.name for each in fields(cls)[1:]]
        given: dict[str, Any] = {one_of("key of a column:", name, names): entry for name, entry in table.items()}
        given |= {name: one_of(f"{name} of a column:", given[name], _CHOICES[name]) for name in given.keys() & _CHOICES}
        given |= {name: str(given[name]) for name in ("header", "unit") if name in given}
        meanings, valid = given.pop("meanings", None), _MEANINGS.get(given.get("role", ""))
        if not isinstance(meanings, Mapping | None) or not isinstance(given.get("confirmed", False), bool):
            raise InputError('In a layout, meanings is a table such as {F = "failed"}, and confirmed is true or false.')
        if meanings and valid:
            given["meanings"] = {entry_of(str(k)): one_of("meaning", v, valid) for k, v in meanings.items()}
        return cls(position, given.pop("header", ""), **given)

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes that are set, for an analysis file."""
        return {"header": self.header} | {name: entry for name, entry in list(vars(self).items())[2:] if entry}

    def bare(self, cells: list[Cell]) -> list[Cell]:
        """Strip the column's unit from some of its cells, if it holds numbers."""
        return without_unit(cells, self.unit) if self.type == "number" else cells

    @property
    def label(self) -> str:
        """Its name in options: its header, or else its number from 1."""
        return self.header or str(self.position + 1)

    def __str__(self) -> str:
        return repr(self.header) if self.header else f"number {self.position + 1}"


@dataclass(frozen=True)
class Layout:
    """How to read a table: its `columns` in order, and settings that mean what the options of the same names do.

    The data are the rows under `header_row` (0 if there is no header), apart from `skip_rows`. In a wide table, where
    several columns hold one side's values, their headers become the extra column `stacked`.
    """

    columns: Sequence[Column]
    stacked: Column | None = None
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    missing: Sequence[str | float] | None = None
    date_order: str | None = None
    time_format: str | None = None
    header_row: int | None = None
    skip_rows: Sequence[int] = ()
    hidden_rows: str | None = None
    summary_rows: str | None = None
    similar_labels: str | None = None
    pass_fail: bool | None = None
    observed_until: str | None = None
    unit: str | None = None

    @classmethod
    def of(cls, table: Mapping[str, Any]) -> Layout:
        """Build and validate a layout from its table in an analysis file, the inverse of `to_dict`."""
        given = {one_of("key of a layout:", name, ["columns", "stacked", *SETTINGS]): v for name, v in table.items()}
        columns, stacked = given.pop("columns", None), given.pop("stacked", None)
        if not isinstance(columns, list | tuple):
            raise InputError("A layout needs a list of columns. 'bayesrel read FILE --out analysis.toml' writes one.")
        layout = cls([Column.of(*each) for each in enumerate(columns)], Column.of(-1, stacked) if stacked else None)
        return layout.with_settings(Options.of(given))

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes that are set, for an analysis file."""
        stated = {name: getattr(self, name) for name in SETTINGS if getattr(self, name) not in (None, (), [])}
        stacked = {"stacked": self.stacked.to_dict()} if self.stacked else {}
        return stated | stacked | {"columns": [column.to_dict() for column in self.columns]}

    @property
    def mark(self) -> str:
        """The decimal mark, which is a point until it has been stated or guessed."""
        return self.decimal or "."

    def with_settings(self, options: Options) -> Layout:
        """Return a copy whose settings are overridden by the options that are given."""
        given = {name: getattr(options, name) for name in SETTINGS if getattr(options, name) is not None}
        given["skip_rows"] = sorted({*self.skip_rows, *options.skip_rows})
        return replace(self, **given)

    def with_columns(self, changed: Sequence[Column]) -> Layout:
        """Return a copy with the columns at the same positions replaced by these."""
        by_position = {column.position: column for column in changed}
        return replace(self, columns=[by_position.get(column.position, column) for column in self.columns])

    def having(self, *roles: str) -> list[Column]:
        """List the columns that have any of these roles."""
        return [column for column in self.columns if column.role in roles]


SETTINGS = [each.name for each in fields(Layout)[2:]]
