"""Rows that sum up the others. Arithmetic shows them, whatever they are called."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import compress, groupby, product, takewhile
from typing import NamedTuple

import numpy as np

from bayesrel.cells import entries
from bayesrel.cells.entries import Cell
from bayesrel.reading.cells import cells_at
from bayesrel.reading.layout import LEFT_OUT
from bayesrel.reading.statistics import EXTREMES, summaries
from bayesrel.reading.table import Block, Table
from bayesrel.text import in_a_list

_LOOKED_AT = 2000  # rows, at the end of the table
_MOST_ROWS = 8  # of summaries together
_COINCIDENCE = 0.02
"""The chance of a match under which arithmetic alone raises a doubt. For a numbered row it is a tenth of this."""
_OFTEN_A_VALUE = (*EXTREMES, "median", "range", "number")  # which a unit can equal without coincidence


class SummaryRows(NamedTuple):
    """Some rows by their numbers, why they seem to be no units, and whether that is sure."""

    numbers: list[int]
    reason: str
    is_sure: bool = False


def _of_the_others(names: Sequence[str]) -> str:
    return f"the {in_a_list(names)} of the others"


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


def _numbers_its_rows(names: Sequence[Cell], form: str) -> bool:
    """Tell whether labels of one form count the rows, as 1, 2, 5 or S1, S2, S3 do."""
    if "0" not in form or len(set(names)) < len(names):
        return False
    are_whole = all(str(name).removesuffix(".0").isdecimal() for name in names)
    return form != "0" or (are_whole and list(names) == sorted(names, key=float))


class _Rows:
    """A block's last rows: their values, and what the other columns say of each.

    A row `is_apart` if some cell of it is unlike those of the rest. Where labels count the rows, it `is_numbered` like
    them, or `is_unnumbered`. It `has_outcome` if it has a status, a count or a mark.
    """

    def __init__(self, table: Table, block: Block, values: np.ndarray) -> None:
        self.values, self.start, self.mark = values, max(values.size - _LOOKED_AT, 0), table.layout.mark
        last = replace(block, rows=block.rows[self.start :])
        self.numbers, self.cells = [number for number, _ in last.rows], last.values()
        self.is_apart, self.is_numbered, self.is_unnumbered = np.zeros((3, len(last.rows)), bool)
        self.has_outcome = np.array([entries.unmark(cell)[1] is not None for cell in last.cells("value")])
        for column in table.layout.having(*LEFT_OUT):
            cells = cells_at(last.rows, column.position)
            unlike, usual = _unlike_the_rest(cells)
            self.is_apart |= unlike
            if _numbers_its_rows(list(compress(cells, ~unlike)), usual):
                self.is_numbered |= ~unlike
                self.is_unnumbered |= [_form(cell) in ("", "a") for cell in cells]
        for role in {"status", "count"} & block.columns.keys():
            filled = np.array([cell != "" for cell in last.cells(role)])
            self.has_outcome |= filled
            self.is_apart |= ~filled & (filled.mean() > 0.5)

    def _last_digit(self, row: int) -> float:
        return entries.last_digit(self.cells[row], self.mark) if entries.looks_numeric(self.cells[row]) else np.inf

    @cached_property
    def _step(self) -> float:
        """The last digit of a typical value, allowing for zeros that were dropped from some."""
        digits = sorted(map(self._last_digit, range(len(self.cells))[:50]))
        return digits[len(digits) // 4]

    def _equals(self, row: int, others: np.ndarray, digit: float) -> list[str]:
        """Name the summaries of other values that a row equals, to half of a `digit`."""
        value, rounding = self.values[self.start + row], digit / 2 * (1 + 1e-9)
        if not np.isfinite(others).any():
            return []
        return [name for name, each in summaries(others) if abs(each - value) <= rounding]

    def set_apart(self) -> Iterator[SummaryRows]:
        """Yield each run of rows that other columns set apart, if it sums up its neighbours or ends the numbering."""
        runs = [(apart, list(rows)) for apart, rows in groupby(range(len(self.numbers)), self.is_apart.__getitem__)]
        own = self.values[self.start :]
        units = np.append(self.values[: self.start], own[~self.is_apart])
        for i, (apart, rows) in enumerate(runs):
            if not apart or len(rows) > _MOST_ROWS or self.is_numbered[rows].all():
                continue
            groups, found = [units, own[runs[i - 1][1]]] if i else [units], []
            for row, group in product(rows, groups):
                found += self._equals(row, group, self._last_digit(row) + self._step)
            telling = [name for name in found if name not in _OFTEN_A_VALUE]
            is_last, numbers = i == len(runs) - 1, [self.numbers[row] for row in rows]
            ends_numbering = bool(is_last and self.is_unnumbered[rows].all())
            if "mean" in telling or (is_last and (telling or (found and not self.has_outcome[rows].all()))):
                names = list(dict.fromkeys(telling or found))[: len(rows)]
                yield SummaryRows(numbers, _of_the_others(names), is_sure=ends_numbering and bool(telling))
            elif ends_numbering:
                yield SummaryRows(numbers, "")

    def by_arithmetic(self) -> SummaryRows | None:
        """Return the last rows, if each equals a summary of the rest and that is too much of a coincidence."""
        for count in range(min(_MOST_ROWS, len(self.numbers) - 3), 0, -1):
            rows, others = list(range(len(self.numbers))[-count:]), self.values[:-count]
            digits = [min(self._last_digit(row), self._step) for row in rows]
            found = takewhile(bool, map(self._equals, rows, [others] * count, digits))
            names = list(dict.fromkeys(each[0] for each in found))
            if len(names) < count:
                continue
            is_telling = bool(set(names) - set(_OFTEN_A_VALUE))
            looks_like_units = (self.is_numbered | self.has_outcome)[rows].any()
            follows_gap = self.numbers[-count] > self.numbers[-count - 1] + 1
            chance = np.prod(list(map(_chance, names, self.values[-count:], digits, [others] * count)))
            limit = _COINCIDENCE / 10 * is_telling if looks_like_units else _COINCIDENCE
            if chance < limit or (follows_gap and is_telling and not looks_like_units):
                return SummaryRows(self.numbers[-count:], _of_the_others(names))
        return None


def _chance(name: str, value: float, digit: float, others: np.ndarray) -> float:
    """Return roughly how likely one more unit is to equal a summary of the others, to its last `digit`."""
    others = others[np.isfinite(others)]
    if not (spread := others.std()):
        return 1.0
    at_centre = min(digit / (np.sqrt(2 * np.pi) * spread), 1.0)
    if name not in _OFTEN_A_VALUE:
        return float(at_centre * np.exp(-(((value - others.mean()) / spread) ** 2) / 2))
    is_sorted = abs(np.sign(np.diff(others)).sum()) > 0.8 * (others.size - 1)
    ties = 1 - np.unique(others).size / others.size
    return min(max(2 * at_centre, ties), 1.0) if name in EXTREMES and not is_sorted else 1.0


def summary_rows(table: Table, block: Block, values: np.ndarray) -> list[SummaryRows]:
    """Find the rows of a block that seem to be summaries of its `values`."""
    if values.size < 2 or block.lead.role != "value" or not np.isfinite(values[~np.isnan(values)]).all():
        return []
    rows = _Rows(table, block, values)
    found = list(rows.set_apart())
    return found or [each for each in [rows.by_arithmetic()] if each]
