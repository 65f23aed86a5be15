"""Finding a table's delimiter or worksheet, its header row, its units and its first row of data."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from bayesrel.data.cells.entries import Cell, is_open, looks_numeric
from bayesrel.data.cells.times import is_date
from bayesrel.data.cells.units import (
    check_units,
    is_known,
    is_unit,
    quantity_of,
    same_unit,
    split_unit,
    unit_after,
    unit_in_name,
    without_unit,
)
from bayesrel.errors import InputError
from bayesrel.reading.guess.columns import (
    HINTED,
    NAMED,
    ROLE_OF,
    Content,
    Heading,
    heading_of,
    is_number_or_formula,
    unit_in,
)
from bayesrel.reading.guess.statuses import is_status_word
from bayesrel.reading.layout import check_widths, rows_under
from bayesrel.reading.options import Options, choose
from bayesrel.reading.sheets import Row, Sheet, cells_at
from bayesrel.syntax import argument
from bayesrel.text import first_few, key

# The header row, the delimiter and the worksheet

_RULE = re.compile(r"[-=_ ]{3,}")
_SEARCHED_ROWS = 200  # for the header
_MOST_IN_PREAMBLE = 4  # rows with numbers
_FEWEST_AFTER_PREAMBLE = 20  # rows of data. With fewer, the rows above them could be data too.


class Header(NamedTuple):
    """A table whose layout is being guessed: its header's `row` (-1 if there is none) and its parsed cells.

    `preview` is the first rows of data, from which the roles are guessed. It is empty until the header is chosen.
    """

    sheet: Sheet
    row: int
    columns: list[Heading]
    preview: Sequence[Row] = ()

    def content(self, column: Heading) -> Content:
        """Return what a column holds in the preview."""
        return Content.of(self.preview, column)

    def has_numbers(self, column: Heading) -> bool:
        """Tell whether any of a column's cells in the preview is a number, or a formula for one."""
        return any(map(is_number_or_formula, column.cells(self.preview)))

    @property
    def score(self) -> tuple[int, int]:
        """The number of columns whose header suggests a role, and the sum of their ranks."""
        return sum(column.rank > 0 for column in self.columns), sum(column.rank for column in self.columns)

    def place(self, column: Heading) -> str:
        """Describe the place of a column's header, for the start of a message."""
        return f"{self.sheet.name}, row {max(self.row, 1)}, column {column}"

    def listed(self) -> str:
        """List the first columns, for a message."""
        return first_few(self.columns)

    def pick(self, role: str, among: Sequence[Heading] | None = None) -> Heading | None:
        """Return the column with the strongest evidence for a role, if any has some. Refuse a tie."""
        matches = [c for c in (self.columns if among is None else among) if c.role == role]
        best = [c for c in matches if c.rank == max(other.rank for other in matches)]
        if len(best) > 1:
            raise InputError(
                f"{self.sheet.name}, row {self.row}: columns {best[0]} and {best[1]} could both be the {role}. "
                f"Rename one, or choose with {choose(role)}."
            )
        return best[0] if best else None


def is_rule(row: Row) -> bool:
    """Tell whether a row is a horizontal rule, such as ``-----``."""
    return all(_RULE.fullmatch(str(cell)) for cell in row[1] if cell != "")


def is_units(row: Row) -> bool:
    """Tell whether a row holds only units. Up to half of them may be unknown, if they are short words."""
    cells = [cell for cell in row[1] if cell not in ("", "-", "[-]", "(-)")]
    unknown = [cell for cell in cells if not unit_in(cell)]
    return 2 * len(unknown) <= len(cells) and all(
        isinstance(cell, str) and len(cell) < 9 and not looks_numeric(cell) and key(cell) not in ROLE_OF
        for cell in unknown
    )


def _is_quantity_or_date(cell: Cell) -> bool:
    return is_unit(split_unit(cell)[1]) or is_date(cell)


def _are_data(rows: Sequence[Row], options: Options) -> list[bool]:
    """Tell which rows look like data: they have a number, or a date or quantity in the same column as the next row."""
    sides, found = options.sides, []
    for i, (_, cells) in enumerate(rows):
        neighbour = rows[i + 1 : i + 2] or rows[i - 1 : i]  # for the last row, the one before
        pairs = (pair for _, others in neighbour for pair in zip(cells, others, strict=False))
        has_number = any(looks_numeric(cell) and key(cell) not in sides for cell in cells)
        found.append(has_number or any(all(map(_is_quantity_or_date, pair)) for pair in pairs))
    return found


def _start_of_data(rows: Sequence[Row], is_data: Sequence[bool]) -> int:
    """Return the index of the first row of data.

    That is the first one under a horizontal rule, or else the first that has at most one row of text below it.
    """
    for i in range(2, len(rows)):
        if is_data[i] and is_rule(rows[i - 1]) and not is_data[i - 2]:
            return i
    return next((i for i in range(len(rows)) if is_data[i] and sum(is_data[i:]) >= len(rows) - i - 1), 0)


def _last_line_of_preamble(rows: Sequence[Row], is_data: Sequence[bool]) -> Row | None:
    """Return the line just above the data, if it has only names, and has a rule under it or prose above it."""
    start = _start_of_data(rows, is_data)
    above = [row for row in rows[:start] if not is_rule(row)]
    if not above or re.search(r"\d", "".join(map(str, above[-1][1]))) or is_units(above[-1]):
        return None
    *preamble, line = above
    has_prose = sum(len(" ".join(map(str, cells)).split()) > 3 for _, cells in preamble) > 1
    are_names = all(re.fullmatch(r"[^\W\d].*", str(cell)) and key(cell) not in ("na", "n/a", "nan") for cell in line[1])
    return line if are_names and (is_rule(rows[start - 1]) or has_prose) else None


def _header_at(sheet: Sheet, row: Row, options: Options) -> Header:
    return Header(sheet, row[0], [heading_of(i, cell, options) for i, cell in enumerate(row[1])])


def _is_better(header: Header, best: Header, has_data_between: bool) -> bool:
    """Tell whether a later row makes a better header than the best one so far."""
    if has_data_between:  # those numbers would be part of a title, so only a clearly better row will do
        return header.score[0] > max(best.score[0], 1)
    if header.score == best.score:
        return header.score > (0, 0) or len(header.columns) > len(best.columns)
    return header.score > best.score


def _best_scoring(sheet: Sheet, rows: Sequence[Row], is_data: Sequence[bool], options: Options) -> Header | None:
    """Return the row of text whose cells suggest the most roles, or None if the table seems to have no header."""
    best, has_data_between = None, False
    for i, row in enumerate(rows):
        if is_data[i]:
            has_data_between = True
            continue
        is_under_a_header = i > 0 and not is_data[i - 1] and len(rows[i - 1][1]) >= len(row[1])
        if is_rule(row) or (is_under_a_header and is_units(row)):
            continue
        header = _header_at(sheet, row, options)
        if best is None or _is_better(header, best, has_data_between):
            best, has_data_between = header, False
    return best if best and (best.score[0] or not is_data[0]) else None


def _commented_header(sheet: Sheet, rows: Sequence[Row], options: Options) -> Row | None:
    """Return the # comment above these rows that names their columns, unless the options refer to those by number."""
    named = (options.strength, options.stress, *options.columns.values(), *options.ignore, *options.kept)
    if not rows or len(rows[0][1]) < 2 or any(str(name).isdigit() for name in named):
        return None
    if sheet.delimiter == "," and all(looks_numeric(",".join(map(str, cells))) for _, cells in rows):
        return None  # each row may be one number, with a decimal comma
    for comment in reversed(sheet.comments_above(rows[0])):
        number, cells = comment
        are_names = not (any(map(looks_numeric, cells)) or is_units(comment) or is_rule(comment))
        if are_names and len(cells) == len(rows[0][1]) and number not in options.skip_rows:
            return comment
    return None


def _wider_header(header: Header, rows: Sequence[Row], is_data: Sequence[bool], options: Options) -> Row | None:
    """Return the line just above the data if both are wider than `header`, which is then part of a preamble."""
    start, width = max((i + 1 for i in range(len(rows) - 1) if not is_data[i]), default=0), len(header.columns)
    if not (header.sheet.delimiter and start and width < len(rows[start][1])):
        return None
    if sum(is_data[:start]) > _MOST_IN_PREAMBLE or len(rows) - start < _FEWEST_AFTER_PREAMBLE:
        return None
    is_wide_enough = len(rows[start - 1][1]) >= len(rows[start][1])
    line = rows[start - 1] if is_wide_enough else _commented_header(header.sheet, rows[start:], options)
    if not line or is_units(line) or any(cell and is_open(cell) for cell in line[1]):
        return None
    return line if any(line[1][width:]) else None


def _numbered_row(sheet: Sheet, number: int) -> Row:
    """Return the row with this number. For 0, which means no header, return a row of empty cells numbered -1."""
    if not number:
        return -1, [""] * sum(len(cells) for _, cells in sheet.head(1))
    if not (cells := sheet.header_cells(number)):
        raise InputError(f"{sheet.name} has nothing in row {number}. Give the header's row, or 0 if there is none.")
    return number, cells


def find_header(sheet: Sheet, options: Options) -> Header:
    """Find a sheet's header, which may lie under titles or a preamble, be a comment, or be absent."""
    rows = sheet.head(_SEARCHED_ROWS)
    if options.header_row is not None:
        return _header_at(sheet, _numbered_row(sheet, options.header_row), options)
    is_data = _are_data(rows, options)
    line = _last_line_of_preamble(rows, is_data)
    header = _header_at(sheet, line, options) if line else _best_scoring(sheet, rows, is_data, options)
    if header is None:
        return _header_at(sheet, _commented_header(sheet, rows, options) or _numbered_row(sheet, 0), options)
    wider = _wider_header(header, rows, is_data, options)
    return _header_at(sheet, wider, options) if wider else header


def _splits_at_spaces(header: Header, numeric: Sequence[Sequence[Cell]]) -> bool:
    """Tell whether spaces separate the columns, and are not just within a header, a quantity or a large number."""
    width, cells = len(header.columns), [str(cell) for row in numeric for cell in row]
    if "\t" in str(header.sheet.source) or any(";" in cell or "|" in cell or cell.endswith(",") for cell in cells):
        return False
    if all(is_unit(split_unit(" ".join(map(str, row)))[1]) for row in numeric):
        return False
    if all(looks_numeric(" ".join(map(str, row))) for row in numeric):
        named = all(column.role in ("value", "count") for column in header.columns)
        return width > 1 and named and all(len(row) == width for row in numeric)
    return sum(len(row) > 1 and len(row) - width in (0, 1) for row in numeric) > len(numeric) / 2


def _delimiter_score(header: Header) -> tuple[bool, int, int, bool]:
    """Score one way to split a text, by how much of the header it explains. In a tie the text is one column."""
    sheet, (recognised, total_rank) = header.sheet, header.score
    rows = [cells for number, cells in sheet.head(280) if number > header.row][:80]
    numeric = [cells for cells in rows if any(looks_numeric(split_unit(cell)[0]) for cell in cells)]
    if sheet.delimiter == " " and not _splits_at_spaces(header, numeric):
        return False, 0, 0, False
    # If the header has as many delimiters as every row, those are not the decimal commas of a single column.
    is_rectangular = (
        header.row >= 0 and len(header.columns) > 1 and all(len(cells) == len(header.columns) for cells in numeric)
    )
    divides = is_rectangular and not any(unit_in(column.header) for column in header.columns[1:])
    return bool(numeric), max(recognised, divides), total_rank, divides and sheet.delimiter != " "


def headers_for(
    source: object, sheets: Sequence[Sheet], wanted: Sequence[str], options: Options
) -> list[tuple[Header, Sequence[str]]]:
    """Return the header of each table that is to be read, with the sides that are wanted of it."""
    headers = [find_header(sheet, options) for sheet in sheets]
    if sheets[0].title is None or len(sheets) == 1:
        return [(max(headers, key=_delimiter_score), wanted)]
    by_side = {options.sides.get(key(header.sheet.title)): header for header in headers}
    if all(side in by_side for side in wanted):
        return [(by_side[side], [side]) for side in wanted]
    tables = [header for header in headers if any(c.role == "value" and c.rank > HINTED for c in header.columns)]
    if len(tables) != 1:
        titles = ", ".join(repr(sheet.title) for sheet in sheets)
        raise InputError(
            f"{source} has several sheets ({titles}). Choose one with {argument('sheet', ...)}, or name two "
            "'strength' and 'stress'."
        )
    return [(tables[0], wanted)]


# The rows between the header and the data, and each column's unit

_MOST_SETTINGS = 3  # rows between a header and its units
_UNIT = {"unit", "units"}
_FORMAT = re.compile(r"\d+[sdn]")  # a width and a type, as in the USGS's tables
_PROCESSING = re.compile(r"Min|Max|Avg|Smp|Tot|Std|TM[nx]|SMM|WVc")  # as Campbell's loggers write it
# A header and its unit in the NDBC's buoy records. They mean month and minute, and are not two conflicting units.
_DATE_PARTS = (("MM", "mo"), ("mm", "mn"))


def _all_match(pattern: re.Pattern[str], row: Row) -> bool:
    """Tell whether a row has several cells, and every one that is filled matches a pattern."""
    return len(row[1]) > 1 and all(pattern.fullmatch(str(cell)) for cell in row[1] if cell != "")


def _describes_columns(row: Row, following: Row, is_logged: bool) -> bool:
    """Tell whether a row under the header is a rule, or describes each column's format or processing."""
    if is_rule(row) or (_all_match(_FORMAT, row) and not _all_match(_FORMAT, following)):
        return True
    if any(re.match(r"[<>+-]?[\d.,]", str(cell)) or is_date(cell) for cell in row[1]):
        return False
    is_comment = bool(re.fullmatch(r"#[^\W\d]+", str(row[1][0])))
    return is_logged or is_comment or _all_match(_PROCESSING, row) or _all_match(_PROCESSING, following)


def _known_unit(cell: Cell) -> str | None:
    """Return the unit that a cell consists of, as a symbol, in brackets or by its name."""
    return unit_in(cell) or (str(cell) if is_known(str(cell)) else None)


def _are_settings(rows: Sequence[Row], units: Row) -> bool:
    """Tell whether the rows between a header and its row of `units` are instrument settings, and not data.

    They are if they have no number in any column that has a unit.
    """
    positions = [position for position, cell in enumerate(units[1]) if is_unit(unit_in(cell))]
    return bool(positions) and not any(looks_numeric(cell) for at in positions for cell in cells_at(rows, at))


def _rows_above_data(rows: Sequence[Row], is_logged: bool) -> tuple[Sequence[Row], Row | None]:
    """Return the leading rows that are not data, and the row of units among them, if there is one."""
    count, units = 0, None
    for i, row in enumerate(rows[:-1] or rows):
        is_description = i == count < len(rows) - 1 and _describes_columns(row, rows[i + 1], is_logged)
        has_units = is_units(row) or (is_description and any(map(_known_unit, row[1])))
        is_units_row = has_units and not (is_rule(row) or _all_match(_PROCESSING, row))
        if is_units_row and not units and (i == count or _are_settings(rows[count:i], row)):
            count, units = i + 1, row
        elif is_description:
            count = i + 1
    return rows[:count], units


def _with_units_from(row: Row, header: Header) -> Header:
    """Give each column its unit from a row of units. Refuse one that conflicts with its header."""
    columns = []
    for column in header.columns:
        (cell,) = column.cells([row])
        unit = unit_in(cell) or (str(cell) if str(cell).strip("-[]()") else None)
        if not (unit and is_known(unit)) or (column.header, unit) in _DATE_PARTS:
            unit = column.unit or unit
        elif (named := unit_in_name(column.header)) and not same_unit(named, unit):
            raise InputError(f"{header.place(column)}: it is in {named}, and row {row[0]} says {unit}. Correct one.")
        columns.append(column._replace(unit=unit))
    return header._replace(columns=columns)


def _with_columns_of_units(header: Header, rows: Sequence[Row]) -> Header:
    """Apply each column of units to the column that it describes.

    ``Temp unit`` describes ``Temp``. A plain ``unit`` describes the values, or the column before it if there are
    several such columns or it holds a temperature scale.
    """
    columns = list(header.columns)
    headed = (each for each in columns if _UNIT & {each.name, *each.words[-1:]} and each.role != "ignored")
    first_units = {each: next(filter(None, map(_known_unit, dict.fromkeys(each.cells(rows)))), None) for each in headed}
    found = {column: unit for column, unit in first_units.items() if unit}
    plain = [column for column in found if column.name in _UNIT and not column.is_settled]
    for column, unit in found.items():
        owners = [each for each in columns if each.words and each.words == column.words[:-1] and each.role != "ignored"]
        for owner in owners:
            units = [owner.unit, *(str(cell).strip("()[]") for cell in dict.fromkeys(column.cells(rows)))]
            check_units(units, f"{header.place(owner)}: the entries")
            columns[owner.position] = owner._replace(unit=unit)
        if column in plain:
            columns[column.position] = column._replace(role="unit", unit=unit)
            before = columns[max(column.position - 1, 0)]
            if len(plain) > 1 or quantity_of(unit) == "temperature":
                columns[before.position] = before._replace(unit=before.unit or unit)
    return header._replace(columns=columns)


def _all_headings(header: Header, rows: Sequence[Row], options: Options) -> list[Heading]:
    """Return the headings, with an empty one for each column of data that has no header."""
    width = len(header.columns)
    if header.sheet.delimiter == " " and all(len(cells) == width + 1 for _, cells in rows) and header.row >= 0:
        names = Content.of(rows, Heading(0, ""))
        if names.is_numbering:  # R writes no header over its row names
            return [names.column, *(c._replace(position=c.position + 1) for c in header.columns)]
    return [
        *header.columns,
        *(heading_of(i, "", options) for i in range(width, check_widths(header.sheet, rows, width))),
    ]


def split_body(header: Header, options: Options) -> tuple[Header, list[Row], list[int]]:
    """Return the header with its units and all its columns, the rows of data, and the numbers of the rows between."""
    sheet = header.sheet
    rows = rows_under(sheet, header.row, options.skip_rows, options)
    above, units = _rows_above_data(rows[: _MOST_SETTINGS + 2], is_logged=bool(options.maxima))
    comments = [row for row in sheet.comments_above(rows[0]) if row[0] > header.row >= 0 and not is_rule(row)]
    units = units or next(filter(is_units, comments), None)
    if units:
        header = _with_units_from(units, header)
    if above:
        rows = rows_under(sheet, above[-1][0], options.skip_rows, options)
    header = _with_columns_of_units(header._replace(columns=_all_headings(header, rows, options)), rows)
    for role, wanted in options.columns.items():
        if not any(column.role == role and column.rank == NAMED for column in header.columns):
            raise InputError(f"{sheet.name} has no column {wanted!r}. Its columns are {header.listed()}.")
    return header, rows, [number for number, _ in above]


def unit_of(stated: str | None, cells: list[Cell], is_value: bool) -> str | None:
    """Return a column's unit: its header's, or else one that follows its numbers."""
    own = None if is_unit(stated) else unit_after(cells, any_word=is_value)
    if not own or (is_value and is_status_word(own) and own != "s"):  # as in "450 runout"
        return stated
    return own


def without_units(header: Header, rows: Sequence[Row]) -> list[Row]:
    """Strip the units from the numbers in each column that could be the values. Other columns are unchanged."""
    has_values = any(
        column.role == "value" and Content.of(rows, column).numbers is not None for column in header.columns
    )
    columns = []
    for column in header.columns:
        cells = column.cells(rows)
        is_varied = column.role == "value" or len(set(cells)) > max(2, len(cells) * 2 / 3)
        if column.side or column.rank == NAMED or (is_varied and not has_values):
            cells = without_unit(cells, unit_of(column.unit, cells, column.role == "value"))
        columns.append(cells)
    return [(number, cells) for (number, _), *cells in zip(rows, *columns, strict=True)]
