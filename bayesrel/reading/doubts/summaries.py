"""Finding summary rows, such as a mean under the data.

They are found by arithmetic, and by cells that break their column's pattern. No list of words such as "Mean" is used.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import compress, groupby, product, takewhile
from typing import NamedTuple

import numpy as np

from bayesrel.data.cells import entries
from bayesrel.data.cells.entries import Cell
from bayesrel.reading.guess.columns import EXTREMES, summaries
from bayesrel.reading.layout import LEFT_OUT, DataTable, Subtable
from bayesrel.reading.sheets import cells_at
from bayesrel.text import in_a_list

_SEARCHED_ROWS = 2000  # at the end of the table
_MOST_ROWS = 8  # in one run of summaries
_COINCIDENCE = 0.02
"""The significance level for a match by arithmetic alone.

It is a tenth of this for a row that looks like a tested unit, with a specimen number, a status or a count.
"""
_OFTEN_A_VALUE = (*EXTREMES, "median", "range", "number")  # statistics that a real value often equals


class SummaryRows(NamedTuple):
    """The numbers of some rows that seem to be summaries, which statistics they match, and whether that is sure."""

    numbers: list[int]
    reason: str
    is_sure: bool = False


def _of_the_others(names: Sequence[str]) -> str:
    return f"the {in_a_list(names)} of the others"


def _pattern(cell: Cell) -> str:
    """Return a cell's pattern: empty, ``0`` for a number, ``a`` for words, or such as ``a-0`` for ``S-12``."""
    if entries.looks_numeric(cell):
        return "0"
    pattern = re.sub(r"\d+", "0", re.sub(r"[^\W\d]+", "a", str(cell)[:60]))
    return pattern if "0" in pattern or not pattern else "a"


def _unlike_the_rest(cells: Sequence[Cell]) -> tuple[np.ndarray, str]:
    """Return a mask of a column's unusual cells, and its usual `_pattern`.

    A cell is unusual if it has another pattern, or if it occurs only once in a column of repeated group labels.
    """
    counts = Counter(cells)
    pattern_of = {cell: _pattern(cell) for cell in counts}
    patterns = [pattern_of[cell] for cell in cells]
    usual = Counter(patterns).most_common(1)[0][0]
    are_groups = usual != "0" and 2 * sum(count for count in counts.values() if count > 1) > len(cells)
    unlike = [
        pattern != usual or (are_groups and counts[cell] == 1) for cell, pattern in zip(cells, patterns, strict=True)
    ]
    return np.array(unlike) & bool(usual), usual


def _are_row_numbers(names: Sequence[Cell], pattern: str) -> bool:
    """Tell whether labels with one pattern number the rows, as 1, 2, 5 or S1, S2, S3 do."""
    if "0" not in pattern or len(set(names)) < len(names):
        return False
    are_whole = all(str(name).removesuffix(".0").isdecimal() for name in names)
    return pattern != "0" or (are_whole and list(names) == sorted(names, key=float))


class _LastRows:
    """A subtable's last rows: their values, and masks of what the other columns say about each.

    A row `is_unusual` if some cell is unlike the rest of its column. If a column numbers the rows, a row
    `is_numbered` or `is_unnumbered`. It `has_outcome` if it has a status, a count or a censoring mark.
    """

    def __init__(self, table: DataTable, subtable: Subtable, values: np.ndarray) -> None:
        self.values, self.start, self.mark = values, max(values.size - _SEARCHED_ROWS, 0), table.layout.mark
        last = replace(subtable, rows=subtable.rows[self.start :])
        self.numbers, self.cells = [number for number, _ in last.rows], last.values()
        self.is_unusual, self.is_numbered, self.is_unnumbered = np.zeros((3, len(last.rows)), bool)
        self.has_outcome = np.array([entries.split_mark(cell)[1] is not None for cell in last.cells("value")])
        for column in table.layout.having(*LEFT_OUT):
            cells = cells_at(last.rows, column.position)
            unlike, usual = _unlike_the_rest(cells)
            self.is_unusual |= unlike
            if _are_row_numbers(list(compress(cells, ~unlike)), usual):
                self.is_numbered |= ~unlike
                self.is_unnumbered |= [_pattern(cell) in ("", "a") for cell in cells]
        for role in {"status", "count"} & subtable.columns.keys():
            filled = np.array([cell != "" for cell in last.cells(role)])
            self.has_outcome |= filled
            self.is_unusual |= ~filled & (filled.mean() > 0.5)

    def _last_digit(self, row: int) -> float:
        return entries.last_digit(self.cells[row], self.mark) if entries.looks_numeric(self.cells[row]) else np.inf

    @cached_property
    def _resolution(self) -> float:
        """The place value of a typical value's last digit, allowing for trailing zeros dropped from some."""
        digits = sorted(map(self._last_digit, range(len(self.cells))[:50]))
        return digits[len(digits) // 4]

    def _matching_summaries(self, row: int, others: np.ndarray, digit: float) -> list[str]:
        """Name the summaries of other values that a row equals, to half of a `digit`."""
        value, rounding = self.values[self.start + row], digit / 2 * (1 + 1e-9)
        if not np.isfinite(others).any():
            return []
        return [name for name, each in summaries(others) if abs(each - value) <= rounding]

    def by_other_columns(self) -> Iterator[SummaryRows]:
        """Yield each run of unusual rows that matches a summary of the data, or ends the numbering of the rows."""
        runs = [
            (unusual, list(rows)) for unusual, rows in groupby(range(len(self.numbers)), self.is_unusual.__getitem__)
        ]
        own = self.values[self.start :]
        units = np.append(self.values[: self.start], own[~self.is_unusual])
        for i, (unusual, rows) in enumerate(runs):
            if not unusual or len(rows) > _MOST_ROWS or self.is_numbered[rows].all():
                continue
            groups = [units, own[runs[i - 1][1]]] if i else [units]  # all the data, and the run just above
            found = []
            for row, group in product(rows, groups):
                found += self._matching_summaries(row, group, self._last_digit(row) + self._resolution)
            distinctive = [name for name in found if name not in _OFTEN_A_VALUE]
            is_last, numbers = i == len(runs) - 1, [self.numbers[row] for row in rows]
            ends_numbering = bool(is_last and self.is_unnumbered[rows].all())
            if "mean" in distinctive or (is_last and (distinctive or (found and not self.has_outcome[rows].all()))):
                names = list(dict.fromkeys(distinctive or found))[: len(rows)]
                yield SummaryRows(numbers, _of_the_others(names), is_sure=ends_numbering and bool(distinctive))
            elif ends_numbering:
                yield SummaryRows(numbers, "")

    def by_arithmetic(self) -> list[SummaryRows]:
        """Find the last rows, if each matches a summary of the rest and that is unlikely to be chance."""
        for count in range(min(_MOST_ROWS, len(self.numbers) - 3), 0, -1):
            rows, others = list(range(len(self.numbers))[-count:]), self.values[:-count]
            digits = [min(self._last_digit(row), self._resolution) for row in rows]
            found = takewhile(bool, map(self._matching_summaries, rows, [others] * count, digits))
            names = list(dict.fromkeys(each[0] for each in found))
            if len(names) < count:
                continue
            is_distinctive = bool(set(names) - set(_OFTEN_A_VALUE))
            looks_like_units = (self.is_numbered | self.has_outcome)[rows].any()
            follows_gap = self.numbers[-count] > self.numbers[-count - 1] + 1
            chance = np.prod(list(map(_chance_of_match, names, self.values[-count:], digits, [others] * count)))
            limit = _COINCIDENCE
            if looks_like_units:
                limit = _COINCIDENCE / 10 if is_distinctive else 0
            if chance < limit or (follows_gap and is_distinctive and not looks_like_units):
                return [SummaryRows(self.numbers[-count:], _of_the_others(names))]
        return []


def _chance_of_match(name: str, value: float, digit: float, others: np.ndarray) -> float:
    """Approximate the probability that one more unit equals a summary of the others, to its last `digit`."""
    others = others[np.isfinite(others)]
    spread = others.std()
    if not spread:
        return 1.0
    at_centre = min(digit / (np.sqrt(2 * np.pi) * spread), 1.0)
    if name not in _OFTEN_A_VALUE:
        return float(at_centre * np.exp(-(((value - others.mean()) / spread) ** 2) / 2))
    is_sorted = abs(np.sign(np.diff(others)).sum()) > 0.8 * (others.size - 1)
    ties = 1 - np.unique(others).size / others.size
    return min(max(2 * at_centre, ties), 1.0) if name in EXTREMES and not is_sorted else 1.0


def summary_rows(table: DataTable, subtable: Subtable, values: np.ndarray) -> list[SummaryRows]:
    """Find the rows of a subtable that seem to be summaries of its `values`."""
    if values.size < 2 or subtable.main.role != "value" or not np.isfinite(values[~np.isnan(values)]).all():
        return []
    rows = _LastRows(table, subtable, values)
    return list(rows.by_other_columns()) or rows.by_arithmetic()
