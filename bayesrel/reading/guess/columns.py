"""What a column's header and cells suggest about it, and whether it summarises others or forms a series with them."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesrel.data.cells.entries import Cell, as_text, labels, last_digit, looks_numeric, try_numbers, without_marks
from bayesrel.data.cells.units import VALUE_UNITS, is_of_a_condition
from bayesrel.data.source import BATCH_WORDS
from bayesrel.reading.guess.statuses import ONE_MEANS
from bayesrel.reading.layout import SETTLED, Column
from bayesrel.reading.options import DETAILS, Options
from bayesrel.reading.sheets import Row, cells_at
from bayesrel.text import key

# Parsing a header cell

START_NAMES = "lower start left low from xl time1 lowerbound lowerlimit lowerend starttime".split()
"""Headers for a value that is an interval's lower end."""
SYNONYMS = {
    "sample": "group side set series type label dataset population role kind",
    "value": "values time times load strength stress life lifetime cycles hours force measurement result x t duration "
    "ttf stateendtime " + " ".join(START_NAMES),
    "status": "state outcome censoring censor cens delta indicator fs statefors " + " ".join(ONE_MEANS),
    "count": "counts qty quantity n freq frequency number num units multiplicity unitcount failurecount numberofunits "
    "noofunits ofunits numberinstate",
    "removed": "removals removal withdrawn withdrawals withdrawal r unitsremoved numberremoved",
    "upper": "upperbound upperlimit upperend end stop right high to xr time2 y2 stoptime",
    "lower": "lastinspected lastinspection",
    "entry": "entrytime lefttruncation tl",
    "limit": "righttruncation tr",
    "tested": "trials ntested numbertested unitstested",
}
"""For each role, the headers that mean it, with their words run together."""
ROLE_OF = {word: name for name, words in SYNONYMS.items() for word in words.split()}
_HINTS = {
    word: ROLE_OF.get(word, word)
    for word in (
        "removed withdrawn status count qty quantity upper value time life load strength stress force cycles"
    ).split()
}
_WITH_UNIT = re.compile(rf"(.+?)\s*(?:[(\[](.*)[)\]]|(?:[_,/ ]|\sin\s)\s*({VALUE_UNITS}))", re.IGNORECASE | re.DOTALL)
NAMED, EXACT, SYNONYM, HINTED = 4, 3, 2, 1
"""The ranks of a role's evidence: named by an option, the role's own name, a synonym, or one word among several."""


def unit_in(text: Cell) -> str | None:
    """Return the unit that a cell consists of, such as ``MPa`` or ``(hours)``."""
    found = re.fullmatch(rf"[(\[]([^\W\d].*|[%°].*)[)\]]|({VALUE_UNITS}|%|°[CF])", str(text), re.IGNORECASE)
    return found and (found[1] or found[2])


class Heading(NamedTuple):
    """A parsed header cell. It becomes a `Column` of the layout once its role is decided.

    `name` is its `words` run together, without any that name its `side`. `role` is the role that it suggests, and
    `rank` how strong the evidence for that is, from `NAMED` down to 0 for none.
    """

    position: int
    header: str
    name: str = ""
    unit: str | None = None
    role: str | None = None
    rank: int = 0
    side: str | None = None
    words: tuple[str, ...] = ()

    @property
    def is_settled(self) -> bool:
        """Whether it is kept, ignored or a column of units, and so cannot hold the values or their details."""
        return self.role in SETTLED

    def cells(self, rows: Sequence[Row]) -> list[Cell]:
        """Return the cells under it."""
        return cells_at(rows, self.position)

    def as_column(self, role: str = "unused", side: str | None = None, status: str | None = None) -> Column:
        """Return it as a column of a layout, with this role."""
        confirmed = role == self.role != "status" and self.rank == NAMED
        return Column(self.position, self.header, role, None, self.unit, side, status, confirmed=confirmed)

    @property
    def label(self) -> str:
        """The name by which options refer to it: its header, or else its number from 1."""
        return self.as_column().label

    def __str__(self) -> str:
        return str(self.as_column())


def _split_header(header: str) -> tuple[str, str | None]:
    """Split a header such as ``Load (kN)`` or ``load_kn`` into its text and its unit."""
    text = re.sub(r"(?<=[a-z)])\.\d$", "", header[:200])  # pandas numbers repeated headers
    found = _WITH_UNIT.fullmatch(text)
    if not found or key(text) == "statefors":  # the S of "State F or S" is not for seconds
        return text, None
    text, in_brackets, at_end = found.groups()
    if at_end and is_of_a_condition(text, at_end):
        return text, None
    return text, (in_brackets or at_end or "").strip() or None


def _role_from_options(spellings: set[str], options: Options) -> tuple[str, int] | None:
    """Return the role and rank that an option gives the column with any of these names."""
    for role, headers in (("kept", options.kept), ("ignored", options.ignore)):
        if spellings.intersection(map(key, headers)):
            return role, 0
    return next(((role, NAMED) for role, header in options.columns.items() if key(header) in spellings), None)


def _role_from_words(name: str, words: Sequence[str]) -> tuple[str | None, int]:
    """Return the role that a header's words suggest, and its rank."""
    if name in ROLE_OF:
        return ROLE_OF[name], SYNONYM
    if name in ("sample", "value", *DETAILS) and name != "limit":  # alone, that is more often a specification limit
        return name, EXACT
    hints = [role for word, role in _HINTS.items() if word in words]
    return (hints[0], HINTED) if hints and len(words) <= 4 else (None, 0)


def heading_of(position: int, cell: Cell, options: Options) -> Heading:
    """Parse one header cell into its words, unit, side and likely role."""
    header, sides = as_text(cell), options.sides
    text, unit = _split_header(header)
    words = tuple(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text).casefold()))
    side_as_a_whole = sides.get(key(header)) or sides.get(key(text))
    sides_in_words = {sides[word] for word in words if word in sides}
    side = side_as_a_whole or (sides_in_words.pop() if len(sides_in_words) == 1 else None)
    name = "".join(word for word in words if not (side and word in sides))

    spellings = {key(header), key(text), key(text).lstrip("#") or "#"}
    if not header:
        spellings = {str(position + 1), f"number{position + 1}"}
    if given := _role_from_options(spellings, options):
        return Heading(position, header, name, unit, *given, None, words)
    role, rank = _role_from_words(name, words)
    if side_as_a_whole or (side and words[-1] in sides and name in ("failure", "fail", "observed")):
        role, rank = "value", SYNONYM
    return Heading(position, header, name, unit, role, rank, side, words)


# Classifying a column's cells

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
        return cls(column, without_marks(column.cells(rows)))

    @cached_property
    def numbers(self) -> np.ndarray | None:
        """The cells as numbers, NaN where empty; None if some are text, or none is a number."""
        found = try_numbers(self.cells, self.mark)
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
        if self.column.is_settled:
            return "ignored"
        if self.repeats.size < 2:
            return "constant"
        if self.kind_by_header in ("batch", "condition", "measurement"):
            return self.kind_by_header
        if self.is_numbering or (self.repeats.max() == 1 and (self.numbers is None or self.kind_by_header == "label")):
            return "label"
        measures = self.column.role == "value" or STRENGTH_WORDS.intersection(self.column.words)
        return "measurement" if measures and self.numbers is not None and self.repeats.mean() < 2 else "other"


# Summary statistics, by which a row or a column of summaries is recognised whatever its label.

EXTREMES = ("least", "greatest")


@np.errstate(all="ignore")
def summaries(values: np.ndarray) -> list[tuple[str, np.ndarray]]:
    """Return the name and value of each usual summary along the last axis, ignoring NaN."""
    mean, spread, n = np.nanmean(values, -1), np.nanstd(values, -1), np.isfinite(values).sum(-1)
    sd = spread * np.sqrt(n / (n - 1))
    deviations = (sd, spread)
    return [
        ("mean", mean),
        *(("standard deviation", each) for each in deviations),
        *(("coefficient of variation", times * each / mean) for each in deviations for times in (100, 1)),
        ("standard error", sd / np.sqrt(n)),
        ("variance", sd**2),
        ("sum", np.nansum(values, -1)),
        ("least", np.nanmin(values, -1)),
        ("greatest", np.nanmax(values, -1)),
        ("median", np.nanmedian(values, -1)),
        ("range", np.nanmax(values, -1) - np.nanmin(values, -1)),
        ("number", n),
    ]


# Wide tables, which have a column of values for each batch or condition, and their summary columns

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
    """Tell whether several columns seem to hold one quantity: their headers share a stem, and medians are similar."""
    if len(contents) < 2 or any(each.numbers is None or each.repeats.size < 2 for each in contents):
        return False
    sizes = [np.median(np.abs(each.filled)) for each in contents]
    return bool(stem_of([each.column for each in contents])) and 0 < max(sizes) <= _MEDIAN_RATIO * min(sizes)
