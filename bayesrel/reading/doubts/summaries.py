"""Rows that sum up the others. Arithmetic shows them, whatever they are called."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import groupby, takewhile
from typing import NamedTuple

import numpy as np

from bayesrel.cells import entries
from bayesrel.cells.entries import Cell
from bayesrel.reading.cells import cells_at
from bayesrel.reading.layout import LEFT_OUT
from bayesrel.reading.statistics import EXTREMES, summaries
from bayesrel.reading.table import Block, Table

_LOOKED_AT = 2000  # rows, at the end of the table
_MOST_ROWS = 8  # of summaries together
_COINCIDENCE = 0.02  # the chance of a match, under which arithmetic alone raises a doubt
_OFTEN_A_VALUE = (*EXTREMES, "median", "range", "number")  # which a unit can equal without coincidence


class SummaryRows(NamedTuple):
    """Some rows by their numbers, why they seem to be no units, and whether that is sure."""

    numbers: list[int]
    reason: str
    is_sure: bool = False


def _of_the_others(names: Sequence[str]) -> str:
    listed = " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
    return f"the {listed} of the others"


def _form(cell: Cell) -> str:
    """Return a cell's form: empty, 0 for a number, a for words, or else its pattern of letters and digits."""
    if cell == "" or entries.looks_numeric(cell):
        return "0" * (cell != "")
    pattern = re.sub(r"\d+", "0", re.sub(r"[^\W\d]+", "a", str(cell)[:60]))
    return pattern if "0" in pattern else "a"


def _unlike_the_rest(cells: Sequence[Cell]) -> tuple[np.ndarray, str]:
    """Tell which cells have another form than the usual one, which is also returned, or stand alone among groups."""
    counts = Counter(cells)
    form_of = {cell: _form(cell) for cell in counts}
    forms = [form_of[cell] for cell in cells]
    usual = Counter(forms).most_common(1)[0][0]
    are_groups = usual != "0" and 2 * sum(count for count in counts.values() if count > 1) > len(cells)
    unlike = [form != usual or (are_groups and counts[cell] == 1) for cell, form in zip(cells, forms, strict=True)]
    return np.array(unlike) & bool(usual), usual


class _Rows:
    """A block's last rows: their values, and what the other columns say of each."""

    def __init__(self, table: Table, block: Block, values: np.ndarray) -> None:
        self.values, self.start, self.mark = values, max(values.size - _LOOKED_AT, 0), table.layout.decimal or "."
        last = block._replace(rows=block.rows[self.start :])
        self.numbers, self.cells = [number for number, _ in last.rows], last.values()
        self.is_apart, self.is_unnamed = np.zeros((2, len(last.rows)), bool)
        self.is_unit = np.array(self.cells) != np.array(last.cells(block.lead.role))  # a mark of status vouches for it
        for column in table.layout.having(*LEFT_OUT):
            cells = cells_at(last.rows, column.position)
            unlike, usual = _unlike_the_rest(cells)
            self.is_apart |= unlike
            names = [cell for cell, odd in zip(cells, unlike, strict=True) if not odd]
            are_whole = all(str(name).removesuffix(".0").isdigit() for name in names)
            if (
                "0" in usual
                and len(set(names)) == len(names)
                and (usual != "0" or are_whole and names == sorted(names, key=float))
            ):
                self.is_unit |= ~unlike
                self.is_unnamed |= [_form(cell) in ("", "a") for cell in cells]
        for role in {"status", "count"} & block.columns.keys():
            filled = np.array([cell != "" for cell in last.cells(role)])
            self.is_unit |= filled
            self.is_apart |= ~filled & (filled.mean() > 0.5)

    def equals(self, row: int, others: np.ndarray, loosely: bool) -> list[str]:
        """Name the summaries of other values that a row equals. `loosely`, it may have fewer digits than they."""
        own, value = self._last_digit(row), self.values[self.start + row]
        rounding = (own + self.step) / 2 if loosely else min(own, self.step) / 2
        if not np.isfinite(others).any():
            return []
        return [name for name, each in summaries(others) if abs(each - value) <= rounding * (1 + 1e-9)]

    def _last_digit(self, row: int) -> float:
        return entries.last_digit(self.cells[row], self.mark) if entries.looks_numeric(self.cells[row]) else np.inf

    @cached_property
    def step(self) -> float:
        """The last digit of a typical value."""
        return float(
            np.quantile([self._last_digit(row) for row in range(min(len(self.cells), 50))], 0.25, method="lower")
        )

    def set_apart(self) -> Iterator[SummaryRows]:
        """Yield each run of rows that other columns set apart, if it sums up its neighbours or has no label."""
        runs = [(apart, list(rows)) for apart, rows in groupby(range(len(self.numbers)), self.is_apart.__getitem__)]
        own = self.values[self.start :]
        units = np.append(self.values[: self.start], own[~self.is_apart])
        for i, (apart, rows) in enumerate(runs):
            if not apart or len(rows) > _MOST_ROWS:
                continue
            is_last, numbers = i == len(runs) - 1, [self.numbers[row] for row in rows]
            groups = [units, own[runs[i - 1][1]]] if i else [units]
            found = [name for row in rows for group in groups for name in self.equals(row, group, loosely=True)]
            telling = [name for name in found if name not in _OFTEN_A_VALUE]
            is_unit = self.is_unit[rows].all()
            if (telling and not is_unit and (is_last or "mean" in telling)) or (found and is_last and not is_unit):
                names = list(dict.fromkeys(telling or found))[: len(rows)]
                is_sure = bool(telling and is_last and self.is_unnamed[rows].all())
                yield SummaryRows(numbers, _of_the_others(names), is_sure)
            elif is_last and self.is_unnamed[rows].all():
                yield SummaryRows(numbers, "")

    def by_arithmetic(self) -> SummaryRows | None:
        """Return the last rows, if each equals a summary of the rest and that is too much of a coincidence."""
        for count in range(min(_MOST_ROWS, len(self.numbers) - 3), 0, -1):
            rows, others = range(len(self.numbers) - count, len(self.numbers)), self.values[:-count]
            if self.is_unit[rows].any():
                continue
            found = list(takewhile(bool, (self.equals(row, others, loosely=False) for row in rows)))
            names = list(dict.fromkeys(each[0] for each in found))
            if (
                len(names) == count
                and self._chance(names, others, self.numbers[-count] > self.numbers[-count - 1] + 1) < _COINCIDENCE
            ):
                return SummaryRows(self.numbers[-count:], _of_the_others(names))
        return None

    def _chance(self, names: Sequence[str], others: np.ndarray, after_gap: bool) -> float:
        """Return roughly how likely further units are to equal these summaries, to their last digit."""
        if after_gap and set(names) - set(_OFTEN_A_VALUE):
            return 0.0
        others = others[np.isfinite(others)]
        of_one = self.step / (np.sqrt(2 * np.pi) * others.std()) if others.std() else 1.0
        ties, is_sorted = (
            1 - np.unique(others).size / others.size,
            abs(np.sign(np.diff(others)).sum()) > 0.8 * (others.size - 1),
        )
        chances = dict.fromkeys(_OFTEN_A_VALUE, 1.0) | dict.fromkeys(
            EXTREMES, 1.0 if is_sorted else max(2 * of_one, ties)
        )
        return float(np.prod([min(chances.get(name, of_one), 1) for name in names]))


def summary_rows(table: Table, block: Block, values: np.ndarray) -> list[SummaryRows]:
    """Find the rows of a block that seem to be summaries of its `values`."""
    if values.size < 2 or block.lead.role != "value" or not np.isfinite(values[~np.isnan(values)]).all():
        return []
    rows = _Rows(table, block, values)
    found = list(rows.set_apart())
    return found or [each for each in [rows.by_arithmetic()] if each]
