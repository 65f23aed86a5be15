"""Tables with a column of values for each batch or condition, and columns that sum those up."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesrel.cells.entries import last_digit
from bayesrel.reading.guess.contents import Content
from bayesrel.reading.guess.headers import Heading
from bayesrel.reading.statistics import summaries

_ALIKE = 5  # times: how far apart the medians of columns may lie, if they are to hold one quantity
_FEWEST_ROWS = 3  # on which a summary must hold
_MOST_SUMMARIES = 8  # the columns that are tried at each end
_LONGEST_RUN = 60  # of columns that one may sum up


class Summary(NamedTuple):
    """What a column is, such as the mean, `of` some others."""

    name: str
    of: list[Heading]


def _sums_up(content: Content, others: Sequence[Content]) -> str | None:
    """Name the summary of some other columns that a column equals on every row, to its last digit."""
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


def summary_columns(contents: Sequence[Content]) -> dict[int, Summary]:
    """Find, by position, the columns near either end that sum up a run of those beside them."""
    numeric = [each for each in contents if each.numbers is not None and np.isfinite(each.filled).all()]
    found: dict[int, Summary] = {}
    for ordered in (numeric, numeric[::-1]):
        ordered = [each for each in ordered if each.column.position not in found]
        for i in range(len(ordered))[-_MOST_SUMMARIES:]:
            before = [each for each in ordered[:i] if each.column.position not in found][-_LONGEST_RUN:]
            runs = (before[start:] for start in range(len(before) - 1))
            for run in runs:
                if name := _sums_up(ordered[i], run):
                    found[ordered[i].column.position] = Summary(name, sorted(each.column for each in run))
                    break
    return found


def stem_of(columns: Sequence[Heading]) -> str:
    """Return what some headers have in common, if each has a number or a last letter and they differ in no more."""
    bare = [re.sub(r"\s*[(\[][^\W\d].*[)\]]$", "", column.header) for column in columns]
    stems = [re.sub(r"[-+]?\d[\d.,]*|(?<=[\s_-])(\w|[IVX]+)$", "", header).strip(" _#.-()") for header in bare]
    return stems[0] if len({stem.casefold() for stem in stems}) == 1 and not set(stems) & set(bare) else ""


def is_series(contents: Sequence[Content]) -> bool:
    """Tell whether several columns seem to hold one quantity, by their headers and their sizes."""
    if len(contents) < 2 or any(each.numbers is None or each.repeats.size < 2 for each in contents):
        return False
    sizes = [np.median(np.abs(each.filled)) for each in contents]
    return bool(stem_of([each.column for each in contents])) and 0 < max(sizes) <= _ALIKE * min(sizes)
