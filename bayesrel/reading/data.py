"""Reading samples from data files."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from bayesrel.cells import entries
from bayesrel.cells.entries import Cell
from bayesrel.effects.covariates import find_column
from bayesrel.errors import InputError, ReadingWarning, RowError, one_of
from bayesrel.model.sides import ROLES
from bayesrel.reading import layout
from bayesrel.reading.blocks import Block
from bayesrel.reading.cells import Sheet
from bayesrel.reading.contents import Content
from bayesrel.reading.doubts import doubts_about
from bayesrel.reading.headers import HINTED, Header, cells_in, find_header, unit_in
from bayesrel.reading.options import Options
from bayesrel.reading.sources import sheets_of
from bayesrel.reading.units import NUMERIC, Read, is_pass_fail, read_block
from bayesrel.reading.unread import check_service_stress, check_unread
from bayesrel.samples.sample import Sample
from bayesrel.samples.source import Source
from bayesrel.text import key
from bayesrel.utilities.collector import collector_paused


def _place(sheet: Sheet, block: Block, index: int, field: str) -> str:
    column = f", column {block.columns[field]}" if field in block.columns else ""
    return f"{sheet.name}, row {block.rows[index][0]}{column}"


def _decimal_mark(sheet: Sheet, blocks: Sequence[Block]) -> str:
    spans = [(block, field) for block in blocks for field in NUMERIC if field in block.columns]

    def locate(index: int) -> str:
        places = ((block, row, field) for block, field in spans for row in range(len(block.rows)))
        return _place(sheet, *next(islice(places, index, None)))

    cells = entries.unmarked([cell for block, field in spans for cell in block.cells(field)])
    try:
        return entries.decimal_mark(cells, sheet.delimiter, lambda index: locate(index).removeprefix(f"{sheet.name}, "))
    except RowError as error:
        raise InputError(f"{locate(error.index)}: {error.cause}") from None


def _unit(blocks: Sequence[Block], options: Options) -> str | None:
    fields = ("value", "upper", "lower", "entry", "limit")
    units = [column.unit for block in blocks for field, column in block.columns.items() if field in fields]
    known = {key(unit): unit for unit in units if unit and unit_in(unit)}
    if len(known) > 1:
        raise InputError(f"the values are in different units ({' and '.join(known.values())}). Convert them to one.")
    return options.unit or next(filter(None, units), None)


def _sample(sheet: Sheet, blocks: Sequence[Block], others: Sequence[Content], mark: str, options: Options) -> Sample:
    """Build one side's sample. `others` run over the rows of each block in turn."""
    places, reads = [(block, row) for block in blocks for row in range(len(block.rows))], []
    for i, block in enumerate(blocks):
        try:
            read = read_block(block, mark, options)
        except RowError as error:
            raise _Placed(f"{_place(sheet, block, error.index, error.column)}: {error.cause}") from None
        reads.append(read._replace(row=read.row + sum(len(earlier.rows) for earlier in blocks[:i])))
    read = Read._make(map(np.concatenate, zip(*reads, strict=True)))

    def place(index: int, field: str = "value") -> str:
        block, row = places[int(read.row[index])]
        return _place(sheet, block, row, field)

    try:
        return Sample.from_rows(
            read.value, read.status, read.units, read.removed, read.upper, entry=read.entry, limit=read.limit,
            columns={each.column.label: each.values[read.row] for each in others}, unit=_unit(blocks, options),
            locate=lambda number: place(number - 1),
        )  # fmt: skip
    except RowError as error:
        raise _Placed(f"{place(error.index, error.column)}: {error.cause}") from None


class _Placed(Exception):
    """A fault whose message already says where in the file it lies."""


def _roles(blocks: Sequence[Block], options: Options) -> dict[str, str]:
    """Say what each header was read as."""
    roles: dict[str, str] = {}
    for block in blocks:
        values = f"{block.status} values" if block.status else "value"
        values += " (pass or fail)" if is_pass_fail(block, options) else ""
        roles |= {c.label: values if field == "value" else field for field, c in block.columns.items()}
    return roles


def _from_header(header: Header, wanted: Sequence[str], options: Options) -> dict[str, Sample]:
    header, rows = layout.body(header, options)
    by_side, sheet, samples = layout.split(header, rows, wanted, options), header.sheet, {}
    if len(wanted) > 1 and "sample" not in by_side["stress"][0].columns:
        check_service_stress(header, by_side["strength"][0], by_side["stress"][0], options)
    mark = options.decimal or _decimal_mark(sheet, [block for side in wanted for block in by_side[side]])
    taken = {column.position for blocks in by_side.values() for block in blocks for column in block.columns.values()}
    unread = [column for column in header.columns if column.position not in taken]
    for side in wanted:
        blocks = [block for block in by_side[side] if block.rows]
        if not blocks:
            raise InputError(
                f"{sheet.name}, {side}: column {by_side[side][0].columns['value']} is empty. Add its values."
            )
        own_rows = [row for block in blocks for row in block.rows]
        others = [Content(column, cells_in(own_rows, column), mark) for column in unread]
        others = [each for each in others if each.column.header or each.filled.size]
        for block in blocks:
            beside = others if len(blocks) == 1 else [Content(c, cells_in(block.rows, c), mark) for c in unread]
            check_unread(header, block, beside)
        try:
            sample = _sample(sheet, blocks, others, mark, options)
        except _Placed as error:
            raise InputError(str(error)) from None
        except InputError as error:
            raise InputError(f"{sheet.name}, {side}: {error}") from None
        left_out = {each.column.label: each.kind for each in others}
        left_out |= {name: "kept" for name in left_out if any(find_column(each, [name]) for each in options.keep)}
        for other in set(by_side) - set(wanted):
            left_out |= {column.label: "measurement" for block in by_side[other] for column in block.columns.values()}
        doubts = doubts_about(side, sample, header, blocks, options)
        for _, finding, remedy in doubts:
            warnings.warn(f"{finding} {remedy}", ReadingWarning, stacklevel=5)
        source = Source(os.path.basename(sheet.name), _roles(blocks, options), left_out, doubts, sheet.sha256)
        samples[side] = replace(sample, source=source)
    return samples


def _splits_at_spaces(header: Header, numeric: Sequence[Sequence[Cell]]) -> bool:
    """Tell whether spaces divide the columns. They also stand within a header, and between thousands."""
    width, cells = len(header.columns), [str(cell) for row in numeric for cell in row]
    if "\t" in str(header.sheet.source) or any(";" in cell or "|" in cell or cell.endswith(",") for cell in cells):
        return False
    if all(entries.looks_numeric(" ".join(map(str, row))) for row in numeric):
        named = all(column.field in ("value", "count") for column in header.columns)
        return width > 1 and named and all(len(row) == width for row in numeric)
    return sum(len(row) > 1 and len(row) - width in (0, 1) for row in numeric) > len(numeric) / 2


def _merit(header: Header) -> tuple[bool, int, int, bool]:
    """Rank the ways to split a text. Where none makes more of the header, it is one column."""
    sheet, (understood, sureness) = header.sheet, header.score
    rows = [cells for number, cells in sheet.head(280) if number > header.row][:80]
    numeric = [cells for cells in rows if any(map(entries.looks_numeric, cells))]
    if sheet.delimiter == " " and not _splits_at_spaces(header, numeric):
        return False, 0, 0, False
    # A header with a delimiter in it, over rows that all have as many, is not one column of decimal commas.
    even = header.row >= 0 and len(header.columns) > 1 and all(len(cells) == len(header.columns) for cells in numeric)
    divides = even and not any(unit_in(column.header) for column in header.columns[1:])
    return bool(numeric), max(understood, divides), sureness, divides and sheet.delimiter != " "


@collector_paused()
def _read(source: Any, wanted: Sequence[str], options: Options) -> dict[str, Sample]:
    sheets = sheets_of(source, options.sheet)
    headers = [find_header(sheet, options) for sheet in sheets]
    if sheets[0].title is None or len(sheets) == 1:
        return _from_header(max(headers, key=_merit), wanted, options)
    by_side = {options.sides.get(key(header.sheet.title)): header for header in headers}
    if all(side in by_side for side in wanted):
        return {side: _from_header(by_side[side], [side], options)[side] for side in wanted}
    tables = [header for header in headers if any(c.field == "value" and c.rank > HINTED for c in header.columns)]
    if len(tables) != 1:
        titles = ", ".join(repr(sheet.title) for sheet in sheets)
        raise InputError(
            f"{source} has several sheets ({titles}). Choose one with sheet=... (--sheet), or name two 'strength' "
            "and 'stress'."
        )
    return _from_header(tables[0], wanted, options)


def read(source: Any, stress_source: Any = None, /, **options: Any) -> tuple[Sample, Sample]:
    """Read the strength and stress samples from CSV, TSV, an Excel workbook or a DataFrame.

    Parameters
    ----------
    source : path, DataFrame or mapping
        A table with both sides; the strength's table, if `stress_source` is given; or tables by side. A DataFrame may
        come from pandas or from polars.
    stress_source : path or DataFrame, optional
    **options
        strength, stress : str
            The labels, column headers or sheet names that stand for the two sides. Rows with a third label are left
            out, with a warning.
        columns : mapping
            Headers for ``sample``, ``value``, ``status``, ``count``, ``removed``, ``lower``, ``upper``,
            ``entry``, ``limit`` and ``tested``. A column with no header goes by its number, from 1.
        ignore : sequence of str
            Columns to leave out, with no question or warning about them.
        keep : sequence of str
            Columns that hold a batch or a condition, and so nothing else. Needed only where they would be misread.
        statuses : mapping
            What entries of the status column mean, as in ``{2: "failed", 1: "censored"}``.
        one_means : {"failed", "censored"}
            The meaning of a 0/1 status whose header does not settle it.
        pass_fail : bool
            Whether a failure shows only that the strength is below the value, as in a staircase test.
            False says that failures are exact.
        hidden_rows : {"skip", "read"}
        decimal : {".", ","}
            By default the whole table decides. In a comma-separated file, a quoted ``"1,234"`` is a thousand and more
            unless another number shows a decimal comma.
        sheet : str
        unit : str
            For labels. Samples in different units are refused, never converted.

    Returns
    -------
    strength, stress : Sample

    Raises
    ------
    InputError
        If the table is faulty or ambiguous. The message gives the file, row, column and remedy.

    Notes
    -----
    In a workbook, a merged cell stands for every row that it spans, and hidden sheets are passed over. A formula gives
    its stored result, and one that was never calculated is refused.

    A column that is left out separates the values if, from three failures up, an F test on their Kaplan-Meier ranks
    finds groups or a trend, at 1% for all of a model's columns together. Every fit then warns of pooling.
    """
    if isinstance(source, Mapping):
        by_side = {one_of("side", side, ROLES): entry for side, entry in source.items()}
        if len(by_side) < len(ROLES):
            raise InputError("Give a table for both strength and stress. For one side alone, use read_sample.")
        source, stress_source = (by_side[side] for side in ROLES)
    if stress_source is not None:
        return read_sample(source, "strength", **options), read_sample(stress_source, "stress", **options)
    samples = _read(source, ROLES, Options.of(options))
    return samples["strength"], samples["stress"]


def read_sample(source: Any, side: str = "strength", /, **options: Any) -> Sample:
    """Read one sample.

    Parameters
    ----------
    source : path or DataFrame
    side : {"strength", "stress"}
        Which to take, if the table holds both.
    **options
        As for `read`.

    Returns
    -------
    Sample
    """
    side = one_of("side", side, ROLES)
    return _read(source, [side], Options.of(options))[side]
