"""Finding a table's header, and what each of its cells says of a column."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from bayesrel.cells.entries import Cell, as_text, is_open, looks_numeric
from bayesrel.cells.times import is_date
from bayesrel.cells.units import VALUE_UNITS, is_of_a_condition, is_unit, split_unit
from bayesrel.errors import InputError
from bayesrel.reading.cells import Row, Sheet, cells_at
from bayesrel.reading.guess.statuses import ONE_MEANS
from bayesrel.reading.layout import SETTLED, Column
from bayesrel.reading.options import DETAILS, Options, choose
from bayesrel.text import first_few, key

STARTS = "lower start left low from xl time1 lowerbound lowerlimit lowerend starttime".split()
"""Names for a value that is an interval's lower end."""
SYNONYMS = {
    "sample": "group side set series type label dataset population role kind",
    "value": "values time times load strength stress life lifetime cycles hours force measurement result x t duration "
    "ttf stateendtime " + " ".join(STARTS),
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
_FIELD_OF = {word: name for name, words in SYNONYMS.items() for word in words.split()}
_TELLING = {
    word: _FIELD_OF.get(word, word)
    for word in (
        "removed withdrawn status count qty quantity upper value time life load strength stress force cycles"
    ).split()
}
_WITH_UNIT = re.compile(rf"(.+?)\s*(?:[(\[](.*)[)\]]|(?:[_,/ ]|\sin\s)\s*({VALUE_UNITS}))", re.IGNORECASE | re.DOTALL)
_RULE = re.compile(r"[-=_ ]{3,}")
_FEW = 4  # rows of numbers in a preamble
_HEAD = 200  # rows searched for the header
NAMED, EXACT, SYNONYM, HINTED = 4, 3, 2, 1
"""How sure a match is: named by an option, the field's own name, a synonym, or one word among several."""


def unit_in(text: Cell) -> str | None:
    """Return the unit that a cell consists of, such as ``MPa`` or ``(hours)``."""
    found = re.fullmatch(rf"[(\[]([^\W\d].*|[%°].*)[)\]]|({VALUE_UNITS}|%|°[CF])", str(text), re.IGNORECASE)
    return found and (found[1] or found[2])


class Heading(NamedTuple):
    """A header cell. `name` is its `words` run together, less any that name its `side`."""

    position: int
    header: str
    name: str = ""
    unit: str | None = None
    field: str | None = None
    rank: int = 0
    side: str | None = None
    words: tuple[str, ...] = ()

    @property
    def is_left_out(self) -> bool:
        """Whether it is settled that the likelihood does not read it."""
        return self.field in SETTLED

    def cells(self, rows: Sequence[Row]) -> list[Cell]:
        """Return the cells under it."""
        return cells_at(rows, self.position)

    def as_column(self, role: str = "unused", side: str | None = None, status: str | None = None) -> Column:
        """Return its column in a layout."""
        confirmed = role == self.field != "status" and self.rank == NAMED
        return Column(self.position, self.header, role, None, self.unit, side, status, confirmed=confirmed)

    @property
    def label(self) -> str:
        """What an option calls it."""
        return self.as_column().label

    def __str__(self) -> str:
        return str(self.as_column())


def heading_of(index: int, cell: Cell, options: Options) -> Heading:
    """Read one header cell."""
    header = as_text(cell)
    text, unit = re.sub(r"(?<=[a-z)])\.\d$", "", header[:200]), None  # pandas numbers repeated headers
    found = _WITH_UNIT.fullmatch(text)
    if found and key(text) != "statefors":  # whose last letter is not for seconds
        text, unit = found[1], (found[2] or found[3] or "").strip() or None
        unit = None if found[3] and is_of_a_condition(text, found[3]) else unit
    spellings = (
        {key(header), key(text), key(text).lstrip("#") or "#"} if header else {str(index + 1), f"number{index + 1}"}
    )
    sides, words = options.sides, re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text).casefold())
    named = {sides[word] for word in (key(header), key(text), *words) if word in sides}
    whole = sides.get(key(header)) or sides.get(key(text))
    side = whole or (named.pop() if len(named) == 1 else None)
    rest = "".join(word for word in words if word not in sides) if side else "".join(words)
    column = Heading(index, header, rest, unit, side=side, words=tuple(words))
    for role, headers in (("kept", options.kept), ("ignored", options.ignore)):
        if spellings.intersection(map(key, headers)):
            return column._replace(field=role, rank=0, side=None)
    for field, wanted in options.columns.items():
        if key(wanted) in spellings:
            return column._replace(field=field, rank=NAMED, side=None)
    if whole or (side and words[-1] in sides and rest in ("failure", "fail", "observed")):
        return column._replace(field="value", rank=SYNONYM)
    if rest in _FIELD_OF:
        return column._replace(field=_FIELD_OF[rest], rank=SYNONYM)
    if rest in ("sample", "value", *DETAILS) and rest != "limit":  # alone, that word is more often a specification's
        return column._replace(field=rest, rank=EXACT)
    telling = [field for word, field in _TELLING.items() if word in words and len(words) <= 4]
    return column._replace(field=telling[0], rank=HINTED) if telling else column


class Header(NamedTuple):
    """A sheet's columns, and the number of the row that names them: -1 if there is none."""

    sheet: Sheet
    row: int
    columns: list[Heading]

    @property
    def score(self) -> tuple[int, int]:
        """How much of the header is understood."""
        return sum(column.rank > 0 for column in self.columns), sum(column.rank for column in self.columns)

    def place(self, column: Heading) -> str:
        """Say where a column is, to start a message."""
        return f"{self.sheet.name}, row {max(self.row, 1)}, column {column}"

    def listed(self) -> str:
        """List the first columns, for a message."""
        return first_few(self.columns)

    def pick(self, name: str, among: Sequence[Heading] | None = None) -> Heading | None:
        """Return the column that best matches a field."""
        matches = [c for c in (self.columns if among is None else among) if c.field == name]
        best = [c for c in matches if c.rank == max(other.rank for other in matches)]
        if len(best) > 1:
            raise InputError(
                f"{self.sheet.name}, row {self.row}: columns {best[0]} and {best[1]} could both be the {name}. "
                f"Rename one, or choose with {choose(name)}."
            )
        return best[0] if best else None


def is_rule(row: Row) -> bool:
    """Tell whether a row is only a line drawn across the page."""
    return all(_RULE.fullmatch(str(cell)) for cell in row[1] if cell != "")


def is_units(row: Row) -> bool:
    """Tell whether a row holds units and nothing else. A short word among units is taken for one."""
    cells = [cell for cell in row[1] if cell not in ("", "-", "[-]", "(-)")]
    unknown = [cell for cell in cells if not unit_in(cell)]
    odd = all(isinstance(cell, str) and len(cell) < 9 and not looks_numeric(cell) for cell in unknown)
    return odd and (not unknown or 2 * len(unknown) <= len(cells) and all(key(c) not in _FIELD_OF for c in unknown))


def _under_a_preamble(rows: Sequence[Row], first_numbers: int) -> Row | None:
    """Return the line just above the numbers, if a rule or lines of prose show that it is the header."""
    above = [row for row in rows[:first_numbers] if not is_rule(row)]
    if not above or re.search(r"\d", "".join(map(str, above[-1][1]))) or is_units(above[-1]):
        return None
    prose = sum(len(" ".join(map(str, cells)).split()) > 3 for _, cells in above[:-1])
    names = all(
        re.fullmatch(r"[^\W\d].*", str(cell)) and key(cell) not in ("na", "n/a", "nan") for cell in above[-1][1]
    )
    return above[-1] if names and (is_rule(rows[first_numbers - 1]) or prose > 1) else None


def _is_datum(cell: Cell) -> bool:
    return is_unit(split_unit(cell)[1]) or is_date(cell)


def _goes_on(row: Row, neighbours: Sequence[Row]) -> bool:
    """Tell whether a row has a date or a number with a unit, as has the row beside it, which a header's has not."""
    pairs = (pair for _, cells in neighbours for pair in zip(row[1], cells, strict=False))
    return any(all(map(_is_datum, pair)) for pair in pairs)


def _stated_row(sheet: Sheet, number: int) -> Row:
    if not number:
        return -1, [""] * sum(len(cells) for _, cells in sheet.head(1))
    if not (cells := sheet.header_cells(number)):
        raise InputError(f"{sheet.name} has nothing in row {number}. Give the header's row, or 0 if there is none.")
    return number, cells


def _behind_a_hash(sheet: Sheet, rows: Sequence[Row], options: Options) -> Row | None:
    """Return the comment that names the columns of a table with no other header, unless they go by their numbers."""
    named = (options.strength, options.stress, *options.columns.values(), *options.ignore, *options.kept)
    if not rows or len(rows[0][1]) < 2 or any(str(name).isdigit() for name in named):
        return None
    if sheet.delimiter == "," and all(looks_numeric(",".join(map(str, cells))) for _, cells in rows):
        return None  # each row may be one number, with a decimal comma
    for number, cells in reversed(sheet.comments_above(rows[0])):
        is_names = not (any(map(looks_numeric, cells)) or is_units((number, cells)) or is_rule((number, cells)))
        if is_names and len(cells) == len(rows[0][1]) and number not in options.skip_rows:
            return number, cells
    return None


def _over_wider_data(
    sheet: Sheet, rows: Sequence[Row], numeric: Sequence[bool], width: int, options: Options
) -> Row | None:
    """Return the line just above the data, if they are wider than the best header, which is then of the preamble."""
    first = max((i + 1 for i in range(len(rows) - 1) if not numeric[i]), default=0)
    if not (sheet.delimiter and first and width < len(rows[first][1])):
        return None
    if sum(numeric[:first]) > _FEW or len(rows) - first < 5 * _FEW:  # what lies above may then be data too
        return None
    is_wide = len(rows[first - 1][1]) >= len(rows[first][1])
    nearest = rows[first - 1] if is_wide else _behind_a_hash(sheet, rows[first:], options)
    are_names = nearest and not is_units(nearest) and not any(cell and is_open(cell) for cell in nearest[1])
    return nearest if nearest and are_names and any(nearest[1][width:]) else None


def find_header(sheet: Sheet, options: Options) -> Header:
    """Find the row that reads best as a header, under any titles."""
    labels, rows = options.sides, sheet.head(_HEAD)
    numeric = [any(looks_numeric(cell) and key(cell) not in labels for cell in cells) for _, cells in rows]
    numeric = [
        plain or _goes_on(row, rows[i + 1 : i + 2] or rows[i - 1 : i])
        for i, (row, plain) in enumerate(zip(rows, numeric, strict=True))
    ]

    def header_at(row: Row) -> Header:
        return Header(sheet, row[0], [heading_of(i, cell, options) for i, cell in enumerate(row[1])])

    if options.header_row is not None:
        return header_at(_stated_row(sheet, options.header_row))
    # Numbers in a preamble are passed over: the table starts where they run on to the end, but for a last note.
    start = next((i for i in range(len(rows)) if numeric[i] and sum(numeric[i:]) >= len(rows) - i - 1), 0)
    ruled = [i + 1 for i, row in enumerate(rows[:-1]) if is_rule(row) and numeric[i + 1] and i and not numeric[i - 1]]
    if line := _under_a_preamble(rows, ruled[0] if ruled else start):
        return header_at(_over_wider_data(sheet, rows, numeric, len(line[1]), options) or line)
    best, settled = None, False
    for i, row in enumerate(rows):
        if numeric[i]:
            settled = best is not None
            continue
        if is_rule(row) or (i and not numeric[i - 1] and is_units(row) and len(rows[i - 1][1]) >= len(row[1])):
            continue
        header = header_at(row)
        if best is None:
            better = True
        elif settled:  # below the first numbers only a clearly better row will do: those were then part of a title
            better = header.score[0] > max(best.score[0], 1)
        else:
            better = header.score > best.score or header.score == best.score > (0, 0)
            better = better or (header.score == best.score and len(header.columns) > len(best.columns))
        if better:
            best, settled = header, False
    if best is None or (not best.score[0] and numeric[0]):
        return header_at(_behind_a_hash(sheet, rows, options) or _stated_row(sheet, 0))
    nearest = _over_wider_data(sheet, rows, numeric, len(best.columns), options)
    return header_at(nearest) if nearest else best
