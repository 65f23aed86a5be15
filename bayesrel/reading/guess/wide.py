"""Wide tables, with a column of values for each batch or condition, and columns that summarise those."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesrel.cells.entries import last_digit
from bayesrel.reading.guess.contents import Content
from bayesrel.reading.guess.headers import Heading
from bayesrel.reading.statistics import summaries

_MEDIAN_RATIO = 5  # the largest between columns that hold one quantity
_FEWEST_ROWS = 3  # on which a summary must hold
_MOST_SUMMARIES = 8  # the columns that are tried at each end
_LONGEST_RUN = 60  # of columns that one column may summarise


class SummaryColumn(NamedTuple):
    """A column that holds a statistic, such as the mean, `of` some other columns."""

    name: str
    of: list[Heading]


def _matching_summary(content: Content, others: Sequence[Content]) -> str | None:
    """Return the name of the statistic of `others` that a column equals on every row, to its last digit."""
    assert content.numbers is not None
    table = np.column_stack([each.numbers for each in others if each.numbers is not None])
    rows = np.flatnonzero(np.isfinite(content.numbers) & (np.isfinite(table).sum(axis=1) > 1))
    own, table = content.numbers[rows], table[rows]
    if rows.size < _FEWEST_ROWS or np.ptp(own) == 0:
        return None
    rounding = min(last_digit(content.cells[row], content.mark) for row in rows.tolist())
    if np.ptp(own) <= 2 * rounding or (table == own[:, None]).all(axis=0).any():
        return None
    return next((name for name, each in summaries(table) if (np.abs(each - own) <= 0.75 * rounding).all()), None)


def summary_columns(contents: Sequence[Content]) -> dict[int, SummaryColumn]:
    """Find the columns near either end that summarise a run of those beside them. Return them by position."""
    numeric = [each for each in contents if each.numbers is not None and np.isfinite(each.filled).all()]
    found: dict[int, SummaryColumn] = {}
    for ordered in (numeric, numeric[::-1]):
        ordered = [each for each in ordered if each.column.position not in found]
        for i in range(len(ordered))[-_MOST_SUMMARIES:]:
            before = [each for each in ordered[:i] if each.column.position not in found][-_LONGEST_RUN:]
            for start in range(len(before) - 1):
                run = before[start:]
                if name := _matching_summary(ordered[i], run):
                    found[ordered[i].column.position] = SummaryColumn(name, sorted(each.column for each in run))
                    break
    return found


def stem_of(columns: Sequence[Heading]) -> str:
    """Return the stem of headers such as ``Lot 1`` and ``Lot 2``, or ``""`` if they differ in more than that."""
    bare = [re.sub(r"\s*[(\[][^\W\d].*[)\]]$", "", column.header) for column in columns]
    stems = [re.sub(r"[-+]?\d[\d.,]*|(?<=[\s_-])(\w|[IVX]+)$", "", header).strip(" _#.-()") for header in bare]
    return stems[0] if len({stem.casefold() for stem in stems}) == 1 and not set(stems) & set(bare) else ""


def is_series(contents: Sequence[Content]) -> bool:
    """Tell whether several columns seem to hold one quantity, by their headers and their sizes."""
    if len(contents) < 2 or any(each.numbers is None or each.repeats.size < 2 for each in contents):
        return False
    sizes = [np.median(np.abs(each.filled)) for each in contents]
    return bool(stem_of([each.column for each in contents])) and 0 < max(sizes) <= _MEDIAN_RATIO * min(sizes)
