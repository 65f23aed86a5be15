"""What a header cell says about its column: the role, the side and the unit."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from bayesrel.cells.entries import Cell, as_text
from bayesrel.cells.units import VALUE_UNITS, is_of_a_condition
from bayesrel.reading.cells import Row, cells_at
from bayesrel.reading.guess.statuses import ONE_MEANS
from bayesrel.reading.layout import SETTLED, Column
from bayesrel.reading.options import DETAILS, Options
from bayesrel.text import key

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
    def is_left_out(self) -> bool:
        """Whether an option, or its being a column of units, rules it out as values or their details."""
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
        """Its name in options."""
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
