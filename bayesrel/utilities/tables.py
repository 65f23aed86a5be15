"""Tables that print without rounding a small probability to 0, or R to 1."""

from __future__ import annotations

import html
import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import pandas as pd

from bayesrel.text import figure, on_one_line, plain

BOOKKEEPING = ("failed", "warned")
"""The columns of a study that count replicates, and say nothing if they are 0 throughout."""
_WARNING = "Warning: "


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
        return table.with_notes(notes, warnings)

    def with_notes(self, notes: Sequence[str], warnings: Iterable[str] = ()) -> Self:
        """Return a copy with other notes, and after them any `warnings`."""
        table = type(self)(self)
        table.attrs = {**self.attrs, "notes": [*notes, *(f"{_WARNING}{warning}" for warning in warnings)]}
        return table

    def plain_notes(self) -> list[str]:
        """Return the notes that are no warnings."""
        return [note for note in self.attrs["notes"] if not note.startswith(_WARNING)]

    def noted_warnings(self) -> list[str]:
        """Return the warnings among the notes."""
        return [note.removeprefix(_WARNING) for note in self.attrs["notes"] if note.startswith(_WARNING)]

    def with_labels(self, labels: Sequence[str]) -> Self:
        """Return a copy that records which columns only label the rows, so that print can leave out their repeats."""
        table = self.with_notes(self.attrs.get("notes", []))
        table.attrs["labels"] = list(labels)
        return table

    def across(
        self, labels: Sequence[str], wide: Sequence[str], figures: Sequence[str], name_figures: bool = True
    ) -> Self:
        """Lay the columns of `labels` that are `wide` across the page, with the `figures` under each.

        Rows and columns keep their order. Unless `name_figures`, the header has no level for the one figure.
        """
        down = [name for name in labels if name not in wide]
        rows: dict[tuple[Any, ...], dict[tuple[str, ...], Any]] = {}
        for record in self.to_dict("records"):
            key = tuple(record[name] for name in down)
            row = rows.setdefault(key, {(name, *[""] * len(wide)): record[name] for name in down})
            row |= {(*(record[name] for name in wide), figure): record[figure] for figure in figures}
        frame = pd.DataFrame(list(rows.values())).dropna(axis=1, how="all")
        # Columns are listed as they were first met, so those under one header are now brought together.
        met = list(frame)
        prefixes = [[header[:depth] for header in met] for depth in range(1, len(wide) + 2)]
        order = sorted(range(len(met)), key=lambda i: [each.index(each[i]) for each in prefixes])
        headers = pd.MultiIndex.from_tuples([met[i] for i in order])
        if wide and not name_figures:
            headers = headers.droplevel(-1)
        table = type(self)(frame.iloc[:, order].set_axis(headers, axis=1))
        table.attrs = {"notes": self.attrs.get("notes", []), "labels": down}
        return table

    def headers(self) -> list[tuple[str, ...]]:
        """Return the levels of each header, the outermost first, for the columns of `flat`."""
        levels = [tuple(map(str, header)) if self.columns.nlevels > 1 else (str(header),) for header in self.columns]
        names = list(self.flat())
        of_index = [(str(name), *[""] * (self.columns.nlevels - 1)) for name in names[: len(names) - len(levels)]]
        return [*of_index, *levels]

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
        body = ([html.escape(cell) for cell in row] for row in self.cells()[1:])
        head = "".join(f"<tr>{''.join(_html_header(*span) for span in row)}</tr>" for row in spans(self.headers()))
        rows = "".join(f"<tr><td>{'</td><td>'.join(row)}</td></tr>" for row in body)
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.attrs.get("notes", []))
        return f"<table><thead>{head}</thead><tbody>{rows}</tbody></table>{notes}"


def spans(headers: Sequence[tuple[str, ...]]) -> list[list[tuple[str, int]]]:
    """Return each row of a header, as its cells with the number of columns that each spans.

    A header with empty inner levels, such as that of a column of labels, stands in the last row.
    """
    lowered = [(*header[1:], header[0]) if not any(header[1:]) else header for header in headers]
    depth = len(lowered[0]) if lowered else 1
    rows = []
    for level in range(1, depth):
        groups = itertools.groupby(header[:level] for header in lowered)
        rows.append([(levels[-1], len(list(group))) for levels, group in groups])
    return [*rows, [(header[-1], 1) for header in lowered]]


def _html_header(text: str, width: int) -> str:
    grouping = f' colspan="{width}" style="text-align:center"' if width > 1 else ""
    return f"<th{grouping}>{html.escape(text)}</th>"


class Tabulated:
    """A result that prints as its `table`."""

    table: Table

    def __repr__(self) -> str:
        return repr(self.table)

    def _repr_html_(self) -> str:
        return self.table._repr_html_()
