"""Applying a layout: parsing the rows, dropping missing values, and building a sample or block maxima."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from operator import ne
from typing import NamedTuple

import numpy as np

from bayesrel.data.cells import entries, times
from bayesrel.data.cells.entries import BLANK, Cell, unify_spellings
from bayesrel.data.cells.missing import Missing, without_codes
from bayesrel.data.cells.times import Times
from bayesrel.data.cells.units import DAY, SECONDS, converted, is_known, is_unit, quantity_of, same_unit, unit_in_name
from bayesrel.data.period import Period
from bayesrel.data.readings import readings_of
from bayesrel.data.sample import Sample
from bayesrel.errors import InputError, RowError
from bayesrel.reading.layout import LEFT_OUT, Column, DataTable, Layout, Subtable
from bayesrel.reading.options import DATES, TALLIES, TIMES, choose, leave_out
from bayesrel.reading.sheets import Row, cells_at
from bayesrel.syntax import argument

# Parsing a subtable's cells


class ParsedRows(NamedTuple):
    """The arguments of `Sample.from_rows`, with the index of the `row` that each entry came from."""

    row: np.ndarray
    value: np.ndarray
    status: np.ndarray
    units: np.ndarray
    removed: np.ndarray
    upper: np.ndarray
    entry: np.ndarray
    limit: np.ndarray


def _refuse_first(faulty: np.ndarray, field: str, cause: str) -> None:
    """Raise `RowError` at the first faulty row, if there is one."""
    if faulty.any():
        raise RowError(int(faulty.argmax()), field, cause)


def _from_two_ends(subtable: Subtable, parsed: ParsedRows) -> ParsedRows:
    """Set the statuses of rows with two ends. An open lower end is left-censored, and an open upper one censored."""
    low, high, stated = parsed.value, parsed.upper, parsed.status
    _refuse_first(np.isnan(low) & np.isnan(high), "value", "both ends are open. Give at least one.")
    # Beside a column of values, an empty upper end means only that the row is not an interval.
    marked_open = np.array([cell != "" for cell in subtable.cells("upper")]) & ("status" not in subtable.columns)
    survivor = np.isnan(high) & (marked_open | (subtable.main.role == "lower"))
    by_ends = np.select([np.isnan(low), survivor, high > low], ["left", "censored", "interval"], "failed")
    inexact = (stated == "failed") & np.isin(by_ends, ("left", "interval"))
    status = np.where((stated == "") | inexact, by_ends, stated)
    _refuse_first(np.isnan(low) & (status != "left"), "value", "the cell is empty. Correct it.")
    from_zero = (status == "left") & (low == 0) & (high > 0)
    lasted_to_the_end = (status == "censored") & (high > low) & (subtable.main.role == "lower")
    return parsed._replace(value=np.where(np.isnan(low) | from_zero | lasted_to_the_end, high, low), status=status)


def _with_last_inspection(parsed: ParsedRows, lower: np.ndarray) -> ParsedRows:
    """Make each failure an interval that starts at the last inspection which the unit passed."""
    _refuse_first(lower > parsed.value, "lower", "it lies above the value. Correct one of them.")
    failed = np.isin(parsed.status, ("", "failed", "interval")) & (lower < parsed.value)
    between = failed & (lower != 0)
    status = np.select([between, failed], ["interval", "left"], parsed.status)
    return parsed._replace(
        value=np.where(between, lower, parsed.value), status=status, upper=np.where(between, parsed.value, np.nan)
    )


def _lives(subtable: Subtable, layout: Layout, stated: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the lives between two dates, and their statuses. With no end date, a unit is censored."""
    order, unit = layout.date_order, layout.unit or "days"
    if quantity_of(unit) != "time":
        raise InputError(f"lives from dates cannot be in {unit!r}. Give the unit as hours, days, weeks or years.")
    start, end = (
        times.read_dates(subtable.cells(role), role, order, layout.time_format, layout.mark).universal for role in DATES
    )
    _refuse_first(np.isnan(start), "start_date", "the cell is empty. Give the date on which the unit entered service.")
    running, until = np.isnan(end), np.nan
    if layout.observed_until:
        try:
            until = times.read_dates([layout.observed_until], "", order, None).universal[0]
        except RowError as error:
            raise InputError(f"in observed_until, {error.cause}") from None
    _refuse_first(running & ~np.isin(stated, ("", "censored")), "end_date", "a unit that failed needs its date.")
    _refuse_first(
        running & np.isnan(until), "end_date",
        "the cell is empty, so the unit is taken to have survived. Say until when, with "
        f"{argument('observed_until', 'YYYY-MM-DD')}.",
    )  # fmt: skip
    _refuse_first(end < start, "end_date", "it comes before the start. Correct one of the two, or the date_order.")
    _refuse_first(end > until, "end_date", "it comes after observed_until. Correct one of the two.")
    _refuse_first(start > until, "start_date", "it comes after observed_until. Correct one of the two.")
    lives = converted(np.round(np.where(running, until, end) - start, 3), "s", unit)
    return lives, np.where(running, "censored", stated)


def _from_tallies(subtable: Subtable, parsed: ParsedRows, mark: str) -> ParsedRows:
    """Expand each row of counts by outcome into one entry for each status."""
    tallies = {
        role: entries.numbers(subtable.cells(role), role, mark, 0.0) for role in TALLIES if role in subtable.columns
    }
    counts = {TALLIES[role]: units for role, units in tallies.items()}
    if "tested" in subtable.columns:
        rest = entries.numbers(subtable.cells("tested"), "tested", mark, 0.0) - counts["failed"]
        _refuse_first(rest < 0, "tested", "fewer units were tested than failed. Correct one of the two.")
        differs = rest != counts.get("censored", rest)
        _refuse_first(differs, "tested", "it is not the sum of the failures and the survivors. Correct one of them.")
        counts["censored"] = rest
    each = ParsedRows._make(np.repeat(column, len(counts)) for column in parsed)
    return each._replace(
        status=np.tile(list(counts), parsed.row.size),
        units=np.column_stack(list(counts.values())).ravel(),
        removed=each.removed * (np.arange(each.row.size) % len(counts) == 0),
    )


def is_pass_fail(subtable: Subtable, layout: Layout) -> bool:
    """Tell whether a failure means only that the strength is below the value."""
    return "tested" in subtable.columns if layout.pass_fail is None else layout.pass_fail


def parse_rows(subtable: Subtable, layout: Layout) -> ParsedRows:
    """Parse a subtable. The index in any `RowError` is among its own rows."""
    mark, stated = layout.mark, subtable.statuses

    def numbers(role: str, blank: float) -> np.ndarray:
        if role not in subtable.columns:
            return np.full(len(subtable.rows), blank)
        return entries.numbers(subtable.cells(role), role, mark, blank)

    if subtable.main.role == "end_date":
        values, stated = _lives(subtable, layout, stated)
    else:
        values = entries.numbers(subtable.values(), "value", mark, np.nan if "upper" in subtable.columns else None)
    ends = (numbers(role, np.nan) for role in ("upper", "entry", "limit"))
    parsed = ParsedRows(
        np.arange(len(subtable.rows)), values, stated, numbers("count", 1.0), numbers("removed", 0.0), *ends
    )
    if "upper" in subtable.columns:
        parsed = _from_two_ends(subtable, parsed)
    if "lower" in subtable.columns and subtable.main.role != "lower":
        parsed = _with_last_inspection(parsed, numbers("lower", np.nan))
    if TALLIES.keys() & subtable.columns.keys():
        parsed = _from_tallies(subtable, parsed, mark)
    failure = "left" if is_pass_fail(subtable, layout) else "failed"
    return parsed._replace(status=np.where(np.isin(parsed.status, ("", "failed")), failure, parsed.status))


# Dropping the rows whose value is missing. A logger's gaps are handled in `data/readings.py` instead.

_ENDS = ("value", "lower", "upper")


def with_codes_marked(table: DataTable) -> DataTable:
    """Replace the named numeric codes by `NAMED_MISSING`, in each column of measurements or conditions."""
    missing = Missing.of(table.layout.missing)
    if not missing.numbers:
        return table
    rows = list(table.rows)
    for column in table.layout.having(*_ENDS, "entry", "limit", *LEFT_OUT):
        numbers = entries.try_numbers(
            entries.without_marks(column.bare(cells_at(rows, column.position))), table.layout.mark
        )
        if numbers is None or (column.role in LEFT_OUT and (np.diff(numbers) == 1).all()):  # it numbers the rows
            continue
        for index in np.flatnonzero(missing.among(numbers)).tolist():
            number, cells = rows[index]
            if entries.split_mark(cells[column.position])[1]:
                continue
            rows[index] = number, [*cells[: column.position], entries.NAMED_MISSING, *cells[column.position + 1 :]]
    return table._replace(rows=rows)


def _is_yearly(table: DataTable, subtable: Subtable) -> bool:
    """Tell whether the rows are a yearly record: one for each year, with no status or count."""
    if subtable.columns.keys() - {"value", "sample"}:
        return False
    columns = (each for each in table.layout.having(*LEFT_OUT) if each.type == "date" or times.names_years(each.header))
    return any(times.years_in(each.header, cells_at(subtable.rows, each.position)) is not None for each in columns)


def _column_without_codes(
    table: DataTable, subtable: Subtable, role: str, values: np.ndarray, is_record: bool
) -> np.ndarray:
    """Replace the missing-value codes in one column by NaN.

    Censored values and preset test levels are expected to repeat, so among them only fill values are suspected.
    """
    are_set_levels = bool(subtable.columns.keys() & {"lower", "upper", "failed"}) or is_pass_fail(
        subtable, table.layout
    )
    try:
        is_exact = np.isin(subtable.statuses, ("", "failed")) & (not are_set_levels)
        return without_codes(values, Missing.of(table.layout.missing), is_record, is_exact)[0]
    except RowError as error:
        column = subtable.columns.get(role if error.column == "value" else error.column)
        raise InputError(f"{table.place(column, subtable.rows[error.index])}: {error.cause}") from None


def _are_missing(table: DataTable, subtable: Subtable, side: str) -> np.ndarray:
    """Return a mask of the rows whose value is missing.

    In a yearly record of loads, a blank or an obvious code is missing. In a test, either may stand for a unit that did
    not fail, so only the codes that the user named count.
    """
    is_record = side == "stress" and _is_yearly(table, subtable)
    named = {entries.NAMED_MISSING, ""} if BLANK in Missing.of(table.layout.missing).words else {entries.NAMED_MISSING}
    ends = {role: subtable.cells(role) for role in _ENDS if role in subtable.columns}
    has_value, may_be_dropped = np.full(len(subtable.rows), not ends), np.full(len(subtable.rows), is_record)
    for role, cells in ends.items():
        bare = entries.without_marks(cells)
        values = entries.try_numbers(bare, table.layout.mark)
        if values is None:  # a word among them stops the reading later
            return np.array([cell in named or (is_record and entries.is_open(cell)) for cell in cells])
        # A number with a censoring mark, such as >99, is never a code.
        is_marked = np.zeros(len(cells), bool) if bare is cells else np.array(list(map(ne, bare, cells)))
        values = _column_without_codes(table, subtable, role, np.where(is_marked, np.nan, values), is_record)
        has_value |= is_marked | ~np.isnan(values)
        for index in np.flatnonzero(np.isnan(values)).tolist():
            may_be_dropped[index] |= cells[index] in named
            has_value[index] |= entries.is_infinite(cells[index])
    return may_be_dropped & ~has_value


def without_missing(
    table: DataTable, subtables: Sequence[Subtable], side: str
) -> tuple[list[Subtable], dict[str, int]]:
    """Return the subtables without the rows whose value is missing, and how many rows had each code."""
    kept, codes = [], Counter[str]()
    for subtable in subtables:
        is_missing = _are_missing(table, subtable, side).tolist()
        if numbers := {row[0] for row, gone in zip(subtable.rows, is_missing, strict=True) if gone}:
            as_written = cells_at([row for row in table.sheet.rows if row[0] in numbers], subtable.main.position)
            codes.update(entries.as_text(cell) or BLANK for cell in as_written)
            subtable = replace(subtable, rows=[row for row in subtable.rows if row[0] not in numbers])
        if subtable.rows:
            kept.append(subtable)
    if not kept:
        raise InputError(f"{table.place(subtables[0].main)}: every value is missing. Check the codes that are named.")
    return kept, dict(codes)


# Building one side's sample

_IN_THE_VALUES_UNIT = ("value", "upper", "lower", "entry", "limit")


def other_columns(table: DataTable, subtables: Sequence[Subtable]) -> dict[Column, list[Cell]]:
    """Return the cells of each column that the likelihood does not read, over the rows of all the subtables."""
    rows = [row for subtable in subtables for row in subtable.rows]
    found = {column: cells_at(rows, column.position) for column in table.layout.having("unit", *LEFT_OUT)}
    if table.layout.stacked and len(subtables) > 1:
        found[table.layout.stacked] = [subtable.main.label for subtable in subtables for _ in subtable.rows]
    return {column: cells for column, cells in found.items() if column.header or set(cells) != {""}}


def _parse_other_column(table: DataTable, column: Column, cells: list[Cell], rows: Sequence[Row]) -> np.ndarray:
    """Parse one of the `other_columns` as numbers or as labels, by its type."""
    layout = table.layout
    if column.type != "number":
        text = entries.labels(cells)
        return np.array(unify_spellings(text.tolist())) if layout.similar_labels == "merge" else text
    cells, mark = column.bare(cells), layout.mark
    try:
        return entries.numbers(cells, column.label, mark, np.nan)
    except RowError as error:
        # Accept the other decimal mark too, unless the model uses the column and that could be a thousands separator.
        found = entries.try_numbers(cells, mark)
        if found is not None and not (column.role == "kept" and any(map(entries.is_ambiguous, set(cells)))):
            return found
        cause = error.cause if found is None else f"the table's decimal mark is {mark!r}. Use it here too."
        raise InputError(f"{table.place(column, rows[error.index])}: {cause}") from None


def unit_of_values(table: DataTable, subtables: Sequence[Subtable]) -> str | None:
    """Return the unit of the values, if one is named. Refuse different units."""
    layout = table.layout
    units = [
        column.unit
        for subtable in subtables
        for role, column in subtable.columns.items()
        if role in _IN_THE_VALUES_UNIT
    ]
    for column in layout.having("unit"):
        named = sorted({str(cell).strip("()[]") for cell in set(cells_at(table.rows, column.position))} - {""})
        if any(not same_unit(each, column.unit or named[0]) for each in named):
            found = " and ".join(dict.fromkeys([*named, column.unit or named[0]]))
            raise InputError(f"the values are in different units ({found}). Convert them to one.")
    known = list(dict.fromkeys(unit for unit in units if unit and is_unit(unit)))
    if any(not same_unit(unit, known[0]) for unit in known):
        raise InputError(f"the values are in different units ({' and '.join(known)}). Convert them to one.")
    if layout.having("end_date"):
        return layout.unit or "days"
    in_table = next(filter(None, [*units, *(unit_in_name(subtable.main.header) for subtable in subtables)]), None)
    if layout.unit and in_table and is_known(in_table) and not same_unit(layout.unit, in_table):
        fault = f"the values are in {in_table}, and {argument('unit', layout.unit)} only labels them"
        if is_known(layout.unit):
            raise InputError(f"{fault}. Convert them in the table, or leave that out.")
        warnings.warn(f"{table.sheet.name}: {fault}. Make sure that the two are one unit.", stacklevel=2)
    return layout.unit or in_table


def sample_of(table: DataTable, side: str, subtables: Sequence[Subtable], others: dict[Column, list[Cell]]) -> Sample:
    """Build one side's sample, with its `other_columns`."""
    rows = [row for subtable in subtables for row in subtable.rows]
    starts = np.cumsum([0, *(len(subtable.rows) for subtable in subtables)])

    def place(index: int, role: str = "value") -> str:
        subtable = subtables[int(np.searchsorted(starts, index, "right")) - 1]
        return table.place(subtable.main if role == "value" else subtable.columns.get(role), rows[index])

    columns = {column.label: _parse_other_column(table, column, cells, rows) for column, cells in others.items()}
    row_of: Sequence[int] | np.ndarray = ()  # maps the index in a RowError to one in `rows`
    try:
        pieces = []
        for subtable, start in zip(subtables, starts, strict=False):
            row_of = range(start, len(rows))
            parsed = parse_rows(subtable, table.layout)
            pieces.append(parsed._replace(row=parsed.row + start))
        parsed = ParsedRows._make(map(np.concatenate, zip(*pieces, strict=True)))
        row_of = parsed.row
        sample = Sample.from_rows(
            parsed.value, parsed.status, parsed.units, parsed.removed, parsed.upper,
            entry=parsed.entry, limit=parsed.limit, unit=unit_of_values(table, subtables),
            columns={name: column[parsed.row] for name, column in columns.items()},
            locate=lambda number: place(parsed.row[number - 1]),
        )  # fmt: skip
    except RowError as error:
        raise InputError(f"{place(row_of[error.index], error.column)}: {error.cause}") from None
    except InputError as error:
        raise InputError(f"{table.sheet.name}, {side}: {error}") from None
    return replace(sample, column_units={column.label: column.unit for column in others if column.unit})


# Building block maxima from a logger's table


def _only_subtable(table: DataTable, subtables: Sequence[Subtable]) -> Subtable:
    """Return a logger's one subtable, after checking that it has readings and times, and nothing else."""
    name, subtable = table.sheet.name, subtables[0]
    if len(subtables) > 1 or "value" not in subtable.columns:
        raise InputError(
            f"{name}: block maxima need one column of readings. Give {choose('value')}, or, beside a file of "
            f"strengths, {argument('stress', ...)}."
        )
    if not subtable.columns.keys() & {"time", "year"}:
        raise InputError(f"{name}: block maxima need a column of times. Give {choose('time')}.")
    for role, column in subtable.columns.items():
        if role not in ("value", "sample", *TIMES):
            raise InputError(
                f"{table.place(column)}: a logger's readings have no {role}. Give {leave_out(column.label)}."
            )
    return subtable


def _read_dates(table: DataTable, subtable: Subtable) -> Times:
    """Read the column of times, or else put the dates together from their parts."""
    layout, columns = table.layout, subtable.columns
    if "time" not in columns:
        year, month, day = (
            times.read_part(subtable.cells(part), part, layout.mark) if part in columns else None
            for part in ("year", "month", "day")
        )
        assert year is not None
        return times.from_parts(year, month, day)
    column, cells = columns["time"], subtable.cells("time")
    if column.type != "number" or layout.time_format:
        return times.read_dates(cells, "time", layout.date_order, layout.time_format, layout.mark)
    numbers = entries.numbers(cells, "time", layout.mark, np.nan)
    if found := times.from_numbers(numbers, column.header, column.unit):
        return found
    raise InputError(
        f"the numbers under {column} could be times in any unit. Put the unit in the header, as in "
        f"'Time (s)', or give {argument('time_format')}, such as 'excel', 'unix' or '%y%m%d'."
    )


def _read_times(table: DataTable, subtable: Subtable) -> Times:
    """Return each row's time: its date, and any time of day that stands in other columns."""
    layout, columns = table.layout, subtable.columns
    if "time_of_day" in columns and "time" in columns and re.search("%[HI]", layout.time_format or ""):
        pairs = zip(subtable.cells("time"), subtable.cells("time_of_day"), strict=True)
        cells = [" ".join(map(entries.as_text, pair)).strip() for pair in pairs]
        return times.read_dates(cells, "time", None, layout.time_format)
    clock, offset, dated = _read_dates(table, subtable)
    if columns.keys() & {"time_of_day", "hour"}:
        clock = clock - clock % DAY
    if "time_of_day" in columns:
        of_day = times.read_times_of_day(subtable.cells("time_of_day"), layout.mark)
        clock, offset = clock + of_day.clock, of_day.offset
    for part in ("hour", "minute", "second"):
        if part in columns:
            clock = clock + SECONDS[part] * times.read_part(subtable.cells(part), part, layout.mark)
    return Times(clock, offset, dated)


def _years_of_maxima(subtable: Subtable, period: Period) -> Times | None:
    """Return each row's year if the table already lists dated annual maxima, and otherwise None.

    Their dates cannot be used, since the peaks of two successive water years can fall in one calendar year.
    """
    if (
        period.months != 12
        or subtable.columns.keys() & set(TIMES) != {"time"}
        or subtable.columns["time"].type != "date"
    ):
        return None
    years = times.years_in("", subtable.cells("time"))
    return None if years is None else times.from_parts(years, None, None)


def maxima_of(table: DataTable, subtables: Sequence[Subtable], period: Period) -> Sample:
    """Build the sample of the largest reading in each period."""
    subtable, layout = _only_subtable(table, subtables), table.layout
    try:
        readings = readings_of(
            _years_of_maxima(subtable, period) or _read_times(table, subtable),
            subtable.cells("value"),
            Missing.of(layout.missing),
            layout.mark,
        )
        return Sample.from_readings(readings, period, unit_of_values(table, subtables))
    except RowError as error:
        column = subtable.columns.get(error.column) or subtable.columns.get("time") or subtable.columns["year"]
        raise InputError(f"{table.place(column, subtable.rows[error.index])}: {error.cause}") from None
    except InputError as error:
        raise InputError(f"{table.sheet.name}: {error}") from None
