"""Reading samples from data files."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields
from itertools import islice
from typing import Any

from bayesrel.errors import InputError, RowError, one_of
from bayesrel.io import entries
from bayesrel.io.cells import Sheet, sheets_of
from bayesrel.io.headers import Header, Options, find_header, key
from bayesrel.io.layout import Part, split
from bayesrel.model.sides import ROLES
from bayesrel.samples.sample import Sample

_NUMERIC = {"value": None, "count": 1.0, "removed": 0.0, "upper": math.nan}  # with what an empty cell means


def _place(sheet: Sheet, part: Part, index: int, field: str) -> str:
    column = f", column {part.columns[field]}" if field in part.columns else ""
    return f"{sheet.name}, row {part.rows[index][0]}{column}"


def _decimal_mark(sheet: Sheet, parts: Sequence[Part]) -> str:
    spans = [(part, field) for part in parts for field in _NUMERIC if field in part.columns]

    def locate(index: int) -> str:
        places = ((part, row, field) for part, field in spans for row in range(len(part.rows)))
        return _place(sheet, *next(islice(places, index, None)))

    cells = [entries.unmark(cell)[0] for part, field in spans for cell in part.cells(field)]
    try:
        return entries.decimal_mark(cells, sheet.delimiter, lambda index: locate(index).removeprefix(f"{sheet.name}, "))
    except RowError as error:
        raise InputError(f"{locate(error.index)}: {error.cause}") from None


def _sample(sheet: Sheet, part: Part, mark: str, unit: str | None, options: Options) -> Sample:
    cells = {field: part.cells(field) for field in _NUMERIC}
    values, marks = zip(*map(entries.unmark, cells["value"]), strict=True)
    column = part.columns.get("status")
    stated = entries.statuses(part.cells("status"), column.name if column else "", options.one_means)
    read = {
        field: entries.numbers(values if field == "value" else cells[field], field, mark, blank)
        for field, blank in _NUMERIC.items()
    }
    statuses = []
    for i, (word, sign, value, upper) in enumerate(zip(stated, marks, read["value"], read["upper"], strict=True)):
        if word and sign and word != sign:
            raise RowError(
                i,
                "value",
                f"{cells['value'][i]!r} marks the unit as {sign}, and the status says {word}. Correct one of them.",
            )
        if (
            not (word or sign)
            and math.isnan(upper)
            and "upper" in part.columns
            and part.columns["value"].name in ("lower", "start")
        ):
            raise RowError(i, "upper", "with no upper end the unit could be failed or censored. Add a status column.")
        statuses.append(word or sign or ("interval" if upper > value else "failed"))
    return Sample.from_rows(
        read["value"], statuses, read["count"], read["removed"], read["upper"],
        unit=options.unit or part.columns["value"].unit or unit,
        locate=lambda number: _place(sheet, part, number - 1, "value"),
    )  # fmt: skip


def _from_header(header: Header, wanted: Sequence[str], options: Options) -> dict[str, Sample]:
    parts, unit = split(header, wanted, options)
    mark, samples = options.decimal or _decimal_mark(header.sheet, list(parts.values())), {}
    for side, part in parts.items():
        try:
            if not part.rows:
                raise InputError(f"column {part.columns['value']} is empty. Add its values.")
            samples[side] = _sample(header.sheet, part, mark, unit, options)
        except RowError as error:
            raise InputError(f"{_place(header.sheet, part, error.index, error.column)}: {error.cause}") from None
        except InputError as error:
            raise InputError(f"{header.sheet.name}, {side}: {error}") from None
    return samples


def _read(source: Any, wanted: Sequence[str], options: Options) -> dict[str, Sample]:
    sheets = sheets_of(source, options.sheet)
    headers = [find_header(sheet, options) for sheet in sheets]
    if sheets[0].title is None or len(sheets) == 1:
        # Text is split at the delimiter that makes most sense of its header. Where none helps, it is
        # one column, unless its rows then hold no numbers.
        def merit(header: Header) -> tuple[bool, tuple[int, int]]:
            rows = [cells for number, cells in header.sheet.head(80) if number > header.row]
            return any(entries.looks_numeric(cell) for cells in rows for cell in cells), header.score

        return _from_header(max(headers, key=merit), wanted, options)
    by_side = {options.sides.get(key(header.sheet.title)): header for header in headers}
    if all(side in by_side for side in wanted):
        return {side: _from_header(by_side[side], [side], options)[side] for side in wanted}
    tables = [
        header for header in headers if any(column.field == "value" and column.rank > 1 for column in header.columns)
    ]
    if len(tables) != 1:
        titles = ", ".join(repr(sheet.title) for sheet in sheets)
        raise InputError(
            f"{source} has several sheets ({titles}). Choose one with sheet=... (--sheet), or name two 'strength' "
            "and 'stress'."
        )
    return _from_header(tables[0], wanted, options)


def _options(given: Mapping[str, Any]) -> Options:
    return Options(
        **{one_of("reading option", name, [f.name for f in fields(Options)]): value for name, value in given.items()}
    )


def read(source: Any, stress_source: Any = None, /, **options: Any) -> tuple[Sample, Sample]:
    """Read the strength and stress samples from CSV, TSV, an Excel workbook or a DataFrame.

    Parameters
    ----------
    source : path, DataFrame or mapping
        A table with both sides; the strength's table, if `stress_source` is given; or tables by side.
    stress_source : path or DataFrame, optional
    **options
        strength, stress : str
            The labels, column headers or sheet names that stand for the two sides.
        columns : mapping
            Headers for ``sample``, ``value``, ``status``, ``count``, ``removed`` and ``upper``.
        ignore : sequence of str
            Columns to leave out.
        one_means : {"failed", "censored"}
            The meaning of a 0/1 status whose header does not settle it.
        decimal : {".", ","}
        sheet, unit : str

    Returns
    -------
    strength, stress : Sample

    Raises
    ------
    InputError
        If the table is faulty or ambiguous. The message gives the file, row, column and remedy.
    """
    if isinstance(source, Mapping):
        by_side = {one_of("side", side, ROLES): entry for side, entry in source.items()}
        if len(by_side) < len(ROLES):
            raise InputError("Give a table for both strength and stress. For one side alone, use read_sample.")
        source, stress_source = (by_side[side] for side in ROLES)
    if stress_source is not None:
        return read_sample(source, "strength", **options), read_sample(stress_source, "stress", **options)
    samples = _read(source, ROLES, _options(options))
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
    return _read(source, [side], _options(options))[side]
