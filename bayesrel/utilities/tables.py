"""Tables that print without rounding a small probability to 0, or R to 1."""

from __future__ import annotations

import html
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import pandas as pd

from bayesrel.text import figure, on_one_line, plain


class Table(pd.DataFrame):
    """A DataFrame that prints all its rows and columns, with the notes in ``attrs["notes"]`` beneath it."""

    @classmethod
    def of(
        cls,
        rows: Iterable[Mapping[str, Any]],
        index: str | None = None,
        notes: Sequence[str] = (),
        warnings: Iterable[str] = (),
    ) -> Self:
        """Build a table from one mapping per row. The `warnings` follow the `notes`, each marked as a warning."""
        frame = pd.DataFrame(list(rows))
        table = cls(frame.set_index(index) if index else frame)
        table.attrs["notes"] = [*notes, *(f"Warning: {warning}" for warning in warnings)]
        return table

    def with_notes(self, notes: Sequence[str]) -> Self:
        """Return a copy with other notes."""
        table = type(self)(self)
        table.attrs = {**self.attrs, "notes": list(notes)}
        return table

    def records(self) -> list[dict[str, Any]]:
        """Return the rows as JSON would hold them, with None where a number is missing."""
        return plain(self.flat().to_dict("records"))

    def flat(self) -> pd.DataFrame:
        """Return a plain DataFrame with one row of headers. An index of labels becomes its first columns."""
        frame = pd.DataFrame(self)
        if frame.columns.nlevels > 1:
            frame = frame.set_axis([" ".join(map(str, levels)).strip() for levels in frame.columns], axis=1)
        only_numbers_rows = frame.index.names == [None] and frame.index.dtype.kind in "iu"
        return frame.reset_index(drop=only_numbers_rows, allow_duplicates=True)

    def cells(self) -> list[list[str]]:
        """Return the header and every row as text."""

        def cell(column: str, value: Any) -> str:
            if not isinstance(value, float | None):
                return str(value)
            if column == "r_hat" and value:
                return f"{value:.3f}"
            return figure(value, down=column == "lower_bound", up=column == "upper_bound")

        frame = self.flat()
        headers = list(map(str, frame))
        return [headers, *(list(map(cell, headers, row)) for row in frame.itertuples(index=False))]

    def __repr__(self) -> str:
        cells = [list(map(on_one_line, row)) for row in self.cells()]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        align = [">" if dtype.kind in "fiu" else "<" for dtype in self.flat().dtypes]
        lines = ["  ".join(f"{c:{a}{w}}" for c, a, w in zip(row, align, widths, strict=True)).rstrip() for row in cells]
        return "\n".join([*lines, *map(on_one_line, self.attrs.get("notes", []))])

    def _repr_html_(self) -> str:
        head, *body = ([html.escape(cell) for cell in row] for row in self.cells())
        rows = "".join(f"<tr><td>{'</td><td>'.join(row)}</td></tr>" for row in body)
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.attrs.get("notes", []))
        return f"<table><thead><tr><th>{'</th><th>'.join(head)}</th></tr></thead><tbody>{rows}</tbody></table>{notes}"


class Tabulated:
    """A result that prints as its `table`."""

    table: Table

    def __repr__(self) -> str:
        return repr(self.table)

    def _repr_html_(self) -> str:
        return self.table._repr_html_()
