"""Properties of a column's cells and header, from which its role is guessed."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesrel.cells.entries import Cell, labels, looks_numeric, loosely, unmarked
from bayesrel.reading.cells import Row
from bayesrel.reading.guess.headers import Heading
from bayesrel.samples.source import BATCH_WORDS

_WORDS = {
    "batch": BATCH_WORDS,
    "label": "id no nr index row specimen sample serial sn name label part coupon test run obs rank order item",
    "condition": (
        "year month week day days date age temperature temp celsius fahrenheit kelvin humidity rh oven furnace lab "
        "operator machine rig shift line site plant supplier vendor panel plate form direction orientation angle "
        "condition environment material grade group mode sex treatment speed feed grit rate width thickness length "
        "diameter area height depth size gauge position pos location level voltage fixture cavity station chamber "
        "bench replicate rep block"
    ),
    "measurement": "modulus strain elongation extension displacement deflection energy hardness density yield",
}
STRENGTH_WORDS = frozenset("uts tensile fmax rm breaking ultimate rupture mor strength stress load force".split())


def is_number_or_formula(cell: Cell) -> bool:
    """Tell whether a cell is a number, or a spreadsheet formula that was never calculated."""
    return looks_numeric(cell) or str(cell).startswith("=")


@dataclass(frozen=True)
class Content:
    """A column's heading and cells, with the decimal `mark` to try first."""

    column: Heading
    cells: Sequence[Cell]
    mark: str = "."

    @classmethod
    def of(cls, rows: Sequence[Row], column: Heading) -> Content:
        """Return a column's content on some rows, without any censoring marks."""
        return cls(column, unmarked(column.cells(rows)))

    @cached_property
    def numbers(self) -> np.ndarray | None:
        """The cells as numbers, NaN where empty; None if some are text, or none is a number."""
        found = loosely(self.cells, self.mark)
        return found if found is not None and np.isfinite(found).any() else None

    @cached_property
    def values(self) -> np.ndarray:
        """The cells as a sample keeps them: numbers, or else text."""
        return labels(self.cells) if self.numbers is None else self.numbers

    @cached_property
    def filled(self) -> np.ndarray:
        """The values that are not empty."""
        return self.values[self.values != "" if self.numbers is None else np.isfinite(self.numbers)]

    @cached_property
    def repeats(self) -> np.ndarray:
        """How often each distinct value occurs."""
        return np.unique(self.filled, return_counts=True)[1]

    def mostly(self, test: Callable[[Cell], bool]) -> bool:
        """Tell whether over half of the cells pass a test."""
        return sum(map(test, self.cells)) > len(self.cells) / 2

    @property
    def has_blanks(self) -> bool:
        """Whether some cells are empty."""
        return self.filled.size < len(self.cells)

    @property
    def is_binary(self) -> bool:
        """Whether it has no values other than 0 and 1."""
        return set(self.filled) <= {0, 1}

    @property
    def is_whole(self) -> bool:
        """Whether every value is a whole number, 0 or more."""
        return self.numbers is not None and bool(((self.filled >= 0) & (self.filled % 1 == 0)).all())

    @property
    def is_numbering(self) -> bool:
        """Whether the values are row numbers, perhaps shuffled or starting again for a second sample."""
        if not self.is_whole:
            return False
        steps = np.diff(self.filled)
        shuffled = steps.size > 3 and self.repeats.max() == 1 and np.ptp(self.filled) == steps.size
        return bool(shuffled or (steps == 1).sum() >= max(2, steps.size - 1) or (steps.size == 1 and steps[0] == 1))

    @property
    def is_balanced(self) -> bool:
        """Whether a few values each recur about equally often."""
        return self.repeats.size > 1 and self.repeats.min() >= max(3, 0.6 * self.repeats.max())

    @property
    def is_grouping(self) -> bool:
        """Whether balanced values come in runs or in a cycle, as group codes do and counts do not."""
        levels, changes = self.repeats.size, (self.filled[1:] != self.filled[:-1]).sum()
        in_turn = (self.filled[levels:] == self.filled[:-levels]).all()
        consecutive = not self.is_whole or np.ptp(self.filled) == levels - 1 or self.filled.min() > 4
        return self.is_balanced and consecutive and bool(in_turn or changes < max(levels, self.filled.size / 4))

    @property
    def kind_by_header(self) -> str | None:
        """The kind of column that the header suggests: batch, measurement, condition, label or None."""
        if "treatment" in self.column.words:  # a heat treatment is no batch
            return "condition"
        kinds = ("batch", "measurement", "condition", "label")
        return next((kind for kind in kinds if set(self.column.words) & set(_WORDS[kind].split())), None)

    @cached_property
    def kind(self) -> str:
        """What the column seems to be, as `Source.left_out` shows it."""
        if self.column.is_left_out:
            return "ignored"
        if self.repeats.size < 2:
            return "constant"
        if self.kind_by_header in ("batch", "condition", "measurement"):
            return self.kind_by_header
        if self.is_numbering or (self.repeats.max() == 1 and (self.numbers is None or self.kind_by_header == "label")):
            return "label"
        measures = self.column.role == "value" or STRENGTH_WORDS.intersection(self.column.words)
        return "measurement" if measures and self.numbers is not None and self.repeats.mean() < 2 else "other"
