"""Doubts about unused columns, and about summary rows and columns that may have been read as data."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from bayesrel.data.cells import entries
from bayesrel.data.cells.entries import Cell, equal_as_numbers, stray_word, two_spellings
from bayesrel.data.cells.missing import Missing, likely_codes
from bayesrel.data.cells.units import is_unit, split_unit
from bayesrel.data.source import POOLED, Doubt
from bayesrel.errors import InputError
from bayesrel.reading.doubts.columns import UnusedColumn
from bayesrel.reading.doubts.summaries import SummaryRows, summary_rows
from bayesrel.reading.guess.columns import Content, SummaryColumn, heading_of, summary_columns
from bayesrel.reading.layout import SETTLED, Column, DataTable, Subtable
from bayesrel.reading.options import Options, choose, leave_out
from bayesrel.reading.sheets import PREVIEW_ROWS, cells_at
from bayesrel.syntax import argument, either
from bayesrel.text import as_clauses

_MOST_LABELS = 10_000  # a column with more distinct entries is neither a batch nor a category
_HARMLESS, _NO_SUMMARIES = "columns left out are harmless", "no summaries among the values"


def content_of(table: DataTable, column: Column, cells: list[Cell]) -> Content:
    """Return the `Content` of a layout's column, from some of its cells."""
    heading = heading_of(column.position, column.header, Options())._replace(unit=column.unit)
    if column.role in SETTLED:
        heading = heading._replace(role=column.role)
    return Content(heading, column.bare(cells), table.layout.mark)


def _numeric_values(table: DataTable, subtable: Subtable) -> np.ndarray:
    """Return a subtable's values, or all NaN if some cell is not a number, which stops the reading later."""
    found = entries.try_numbers(subtable.values(), table.layout.mark)
    return np.full(len(subtable.rows), np.nan) if found is None else found


def without_summaries(table: DataTable, sides: Sequence[str]) -> DataTable:
    """Return the table without its summary rows, which are added to its layout's `skip_rows`."""
    subtables = [subtable for side in sides for subtable in table.subtables(side)]
    found = [
        {n for each in summary_rows(table, subtable, _numeric_values(table, subtable)) for n in each.numbers}
        for subtable in subtables
    ]
    skipped = set().union(*found)
    for subtable, own in zip(subtables, found, strict=True):
        if units := [row for row in subtable.rows if row[0] in skipped and row[0] not in own]:
            row = units[0]
            raise InputError(
                f"{table.place(subtable.main, row)}: this seems to be a unit, beside a summary of another column, so "
                f"the row cannot be skipped. Clear the summary's cell; or, if it is no unit, give "
                f"{argument('skip_rows', [row[0]])}."
            )
    layout = replace(table.layout, summary_rows=None, skip_rows=sorted({*table.layout.skip_rows, *skipped}))
    return DataTable(table.sheet, layout, [row for row in table.rows if row[0] not in skipped])


def _summary_rows_doubt(table: DataTable, found: SummaryRows) -> Doubt:
    """Return the doubt about rows that may be summaries, or raise `InputError` if they surely are."""
    first, last = found.numbers[0], found.numbers[-1]
    rows = f"row {first}" if first == last else f"rows {first} to {last}"
    remedy = (
        f"To leave out a summary, give {argument('summary_rows', 'skip')}. If every row is a unit, give "
        f"{argument('summary_rows', 'read')}."
    )
    if found.is_sure:
        raise InputError(f"{table.sheet.name}, {rows}: this is a summary, {found.reason}. {remedy}")
    why = f"that is {found.reason}" if found.reason else "the labels above do not go on there"
    return Doubt(_NO_SUMMARIES, f"The table may have a summary in {rows}: {why}.", remedy)


def _summary_column_doubt(subtable: Subtable, summary: SummaryColumn) -> Doubt:
    """Return the doubt about values that are a summary of other columns."""
    columns, confirmation = f"the columns {summary.of[0]} to {summary.of[-1]}", choose("value", subtable.main.label)
    return Doubt(
        _NO_SUMMARIES,
        f"The values were read from {subtable.main}, which is the {summary.name} of {columns}.",
        f"If those hold single specimens, give {argument('wide', True)}. Otherwise confirm with {confirmation}.",
    )


def _condition_remedy(label: str) -> str:
    in_model = f"{argument('batch', label)} or {argument('covariates', [label])}"
    remedy = either(f"keep=[{label!r}] and name it in the model, with {in_model}", in_model)
    return f"If it is a batch or a condition, give {remedy}"


def _column_doubt(column: Column, content: Content, finding: str, remedies: Sequence[str]) -> Doubt:
    """Return the doubt about a column. If it is named like a batch, the doubt is only that batches are pooled."""
    name, label = _HARMLESS, column.label
    if content.kind_by_header == "batch":
        name, finding = POOLED, f"The batches in {column} are pooled."
        remedies = [f"Give {argument('batch', label)}"]
    return Doubt(name, finding, as_clauses([*remedies, f"If it does not matter, give {leave_out(label)}."]), label)


def _unused_column_doubt(column: Column, each: UnusedColumn) -> Doubt:
    """Return the doubt about an unused column that may not be harmless, with every remedy that could apply."""
    repeats, remedies = each.content.repeats, list(each.remedies())
    if repeats.size > 1 and repeats.mean() >= 2:
        remedies.append(_condition_remedy(column.label))
    finding = f"The column {column} was left out, but it {each.suspicion}, so it could change the answer."
    return _column_doubt(column, each.content, finding, remedies)


def _check_split_numbers(table: DataTable, subtable: Subtable, column: Column) -> None:
    """Refuse a column with no header whose digits may have been split from the previous number by a comma."""
    follows_number = any(column.position - 1 == other.position for other in subtable.columns.values())
    if not column.header and table.sheet.delimiter == "," and follows_number and table.layout.header_row:
        for row, cell in zip(subtable.rows, cells_at(subtable.rows, column.position), strict=True):
            if str(cell).replace(".", "").isdigit():
                cause = "a number has no header. If a comma split it, put it in quotation marks."
                raise InputError(f"{table.place(column, row)}: {cause}")


def _subtable_doubts(table: DataTable, subtable: Subtable, contents: Mapping[Column, Content]) -> Iterator[Doubt]:
    """Yield the doubts about one subtable's summary rows, its column of values and each unused column."""
    values = _numeric_values(table, subtable)
    if table.layout.summary_rows != "read":
        yield from (_summary_rows_doubt(table, found) for found in summary_rows(table, subtable, values))
    candidates = [each for each in table.layout.having("value", "unused") if each.type == "number"]
    first = subtable.rows[:PREVIEW_ROWS]
    summaries = summary_columns(
        [content_of(table, each, entries.without_marks(cells_at(first, each.position))) for each in candidates]
    )
    if subtable.main.position in summaries and not subtable.main.confirmed:
        yield _summary_column_doubt(subtable, summaries[subtable.main.position])
    if np.isnan(values).all() and subtable.main.type == "number":
        return
    unused = {column: content for column, content in contents.items() if column.role == "unused"}
    for column, content in unused.items():
        if column.position in summaries:
            continue
        _check_split_numbers(table, subtable, column)
        each = UnusedColumn(content, subtable, values, list(unused.values()))
        if likely := each.reason_to_stop():
            raise InputError(f"{table.place(column)}: {likely}. Otherwise give {leave_out(column.label)}.")
        if each.suspicion:
            yield _unused_column_doubt(column, each)


def _comment_doubts(table: DataTable) -> Iterator[Doubt]:
    """Yield a doubt if rows that were read as numbers with decimal commas may be several comma-separated columns.

    The sign of that is a comment just above them, with as many commas as each row, that could be their header.
    """
    sheet, above = table.sheet, table.rows[0][0] - 1
    has_header_or_columns = sheet.delimiter or table.layout.header_row
    if not isinstance(sheet.source, str) or has_header_or_columns or above in (0, *table.layout.skip_rows):
        return
    line = sheet.source.split("\n", above)[above - 1]
    if "," in line and all(str(cells[0]).count(",") == line.count(",") for _, cells in table.rows):
        yield Doubt(
            _HARMLESS,
            f"Each row was read as one number, but the comment {line[:60]!r} could be the header of several columns.",
            f"If it is, give {argument('header_row', above)}. Otherwise give {argument('skip_rows', [above])}.",
        )


def left_out_doubts(table: DataTable, subtables: Sequence[Subtable], contents: Mapping[Column, Content]) -> list[Doubt]:
    """List the doubts about what is left out of one side. Raise `InputError` if a misreading is almost certain.

    The `contents` run over the rows of each subtable in turn.
    """
    doubts, stacked = list(_comment_doubts(table)), table.layout.stacked
    for subtable in subtables:
        own = contents
        if len(subtables) > 1:
            own = {c: content_of(table, c, cells_at(subtable.rows, c.position)) for c in contents if c is not stacked}
        doubts += _subtable_doubts(table, subtable, own)
    if stacked and stacked in contents and stacked.role == "unused":
        finding = f"Several columns were read as one sample, with their headers as the column {stacked}."
        doubts.append(_column_doubt(stacked, contents[stacked], finding, [_condition_remedy(stacked.label)]))
    return list({doubt.column or doubt.finding: doubt for doubt in doubts}.values())


def _lone_word(labels: Sequence[str]) -> str | None:
    """Return the first non-numeric entry, if such entries are few and none repeats. ``5 mm`` counts as numeric."""
    counts = Counter(label for label in labels if label)
    words = [label for label in counts if not (entries.looks_numeric(label) or is_unit(split_unit(label)[1]))]
    are_lone = all(counts[word] == 1 for word in words) and len(words) < counts.total() / 4
    return words[0] if words and are_lone else None


def objections_to(table: DataTable, subtables: Sequence[Subtable], column: Column, cells: list[Cell]) -> dict[str, str]:
    """Return the error messages to raise if a model later uses this column as ``labels`` or as ``numbers``.

    A use that is safe has no entry.
    """
    distinct = list(dict.fromkeys(cells))
    if len(distinct) > _MOST_LABELS or column.position < 0:
        return {}
    text = entries.labels(distinct).tolist()

    def place(label: str) -> str:
        rows = [row for subtable in subtables for row in subtable.rows]
        row = rows[cells.index(distinct[text.index(label)])]
        return f"{os.path.basename(table.sheet.name)}, row {row[0]}, column {column}"  # a saved fit holds no folder

    found: dict[str, str] = {}
    if column.type == "number":
        numbers = entries.try_numbers(column.bare(distinct), table.layout.mark)
        if numbers is None:
            return found
        if Missing.of(table.layout.missing).may_guess:
            for code in likely_codes(numbers, is_condition=True):
                found["numbers"] = f"{place(text[int(np.argmax(numbers == code.value))])}: {code.question}"
        if pair := equal_as_numbers(text, numbers):
            found["labels"] = (
                f"{place(pair[1])}: {pair[1]!r} and {pair[0]!r} were read as one number. To keep them apart, read the "
                f"table with labels=[{column.label!r}]."
            )
        return found
    if not table.layout.similar_labels and (pair := two_spellings(text)):
        found["labels"] = found["numbers"] = (
            f"{place(pair[1])}: {pair[1]!r} and {pair[0]!r} differ only in letter case or spacing. If they are one, "
            f"give {argument('similar_labels', 'merge')}; if not, give {argument('similar_labels', 'distinct')}."
        )
    if word := stray_word(text) or _lone_word(entries.labels(cells).tolist()):
        found["numbers"] = (
            f"{place(word)}: the column holds numbers, and also {word!r}. Correct that; or, if its entries are labels, "
            f"give the covariate as 'category({column.label})'."
        )
    return found
