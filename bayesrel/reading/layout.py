"""How a table is to be read: a plain record, which is guessed or stated, and then applied."""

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
"""The roles that settle that the likelihood does not read a column."""
OTHER = "(other)"
"""Among a column's meanings, beside `BLANK`: every entry that has no meaning of its own."""
UNSTATED = "unstated"
"""The meaning of a status that leaves it to the value: failed, unless that has a mark or an open end."""
_CHOICES = {
    "role": (*FIELDS, "unit", *LEFT_OUT),
    "type": ("number", "text", "date"),
    "side": ROLES,
    "status": STATUSES,
}
_MEANINGS = {"status": (*STATUSES, UNSTATED), "sample": (*ROLES, "unused")}


def entry_of(cell: Cell) -> str:
    """Reduce a status to a form that ignores case, spacing, and the zeros of ``1.00``."""
    if not isinstance(cell, str):
        return f"{cell:g}"
    word = re.sub(r"[\s_]|(?<=[a-z])-", "", cell.casefold().replace("\u2212", "-"))
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", word) or BLANK


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a table.

    Attributes
    ----------
    role : str
        One of the `FIELDS`; ``unit``, if it names the values' unit; or one of `LEFT_OUT`.
    side : str or None
        The side that it belongs to, where the two stand side by side.
    status : str or None
        That of all the units in a list of values, and in the counts beside it.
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
        """Undo `to_dict`, and check what a user may have edited."""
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
        """Return what is stated of it."""
        return {"header": self.header} | {name: entry for name, entry in list(vars(self).items())[2:] if entry}

    def bare(self, cells: list[Cell]) -> list[Cell]:
        """Return some of its cells, without its unit if they are numbers."""
        return without_unit(cells, self.unit) if self.type == "number" else cells

    @property
    def label(self) -> str:
        """What an option calls it: its header, or else its number."""
        return self.header or str(self.position + 1)

    def __str__(self) -> str:
        return repr(self.header) if self.header else f"number {self.position + 1}"


@dataclass(frozen=True)
class Layout:
    """A table's `columns`, in their order, and the reading options of the same names as the other fields.

    The rows used are those under `header_row`, which is 0 if there is no header, apart from `skip_rows`. Where several
    columns hold one side's values, their headers become a column, `stacked`.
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
        """Undo `to_dict`, and check what a user may have edited."""
        given = {one_of("key of a layout:", name, ["columns", "stacked", *SETTINGS]): v for name, v in table.items()}
        columns, stacked = given.pop("columns", None), given.pop("stacked", None)
        if not isinstance(columns, list | tuple):
            raise InputError("A layout needs a list of columns. 'bayesrel read FILE --out analysis.toml' writes one.")
        layout = cls([Column.of(*each) for each in enumerate(columns)], stacked and Column.of(-1, stacked))
        return layout.with_settings(Options.of(given))

    def to_dict(self) -> dict[str, Any]:
        """Return what is stated of it, as an analysis file holds it."""
        stated = {name: getattr(self, name) for name in SETTINGS if getattr(self, name) not in (None, (), [])}
        stacked = {"stacked": self.stacked.to_dict()} if self.stacked else {}
        return stated | stacked | {"columns": [column.to_dict() for column in self.columns]}

    @property
    def mark(self) -> str:
        """The decimal mark, which is a point until it has been stated or guessed."""
        return self.decimal or "."

    def with_settings(self, options: Options) -> Layout:
        """Return it with the settings that some options give."""
        given = {name: getattr(options, name) for name in SETTINGS if getattr(options, name) is not None}
        given["skip_rows"] = sorted({*self.skip_rows, *options.skip_rows})
        return replace(self, **given)

    def with_columns(self, changed: Sequence[Column]) -> Layout:
        """Return it with some of its columns replaced."""
        by_position = {column.position: column for column in changed}
        return replace(self, columns=[by_position.get(column.position, column) for column in self.columns])

    def having(self, *roles: str) -> list[Column]:
        """List the columns that have any of these roles."""
        return [column for column in self.columns if column.role in roles]


SETTINGS = [each.name for each in fields(Layout)[2:]]
