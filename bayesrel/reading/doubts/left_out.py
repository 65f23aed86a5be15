"""Accounting for the columns and the rows that the likelihood does not read, or should not."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from bayesrel.cells import entries
from bayesrel.cells.entries import Cell
from bayesrel.cells.labels import equal_as_numbers, stray_word, twins
from bayesrel.cells.missing import Missing, likely_codes
from bayesrel.cells.units import is_unit, split_unit
from bayesrel.errors import InputError
from bayesrel.reading.cells import cells_at
from bayesrel.reading.doubts.columns import LeftOut
from bayesrel.reading.doubts.summaries import SummaryRows, summary_rows
from bayesrel.reading.guess.contents import Content
from bayesrel.reading.guess.headers import heading_of
from bayesrel.reading.guess.wide import Summary, summary_columns
from bayesrel.reading.layout import SETTLED, Column
from bayesrel.reading.options import Options, choose, leave_out, written
from bayesrel.reading.table import Block, Table
from bayesrel.samples.source import POOLED, Doubt
from bayesrel.text import option

_LOOKED_AT = 500  # rows that show whether a column sums up others
_MOST_LABELS = 10_000  # a column with more is no batch and no category
_HARMLESS, _NO_SUMMARIES = "columns left out are harmless", "no summaries among the values"


def content_of(table: Table, column: Column, cells: list[Cell]) -> Content:
    """Return what a column holds."""
    heading = heading_of(column.position, column.header, Options())._replace(unit=column.unit)
    heading = heading._replace(field=column.role) if column.role in SETTLED else heading
    return Content(heading, column.bare(cells), table.layout.mark)


def _values(table: Table, block: Block) -> np.ndarray:
    """Return a block's values as far as they are numbers. Any others stop the reading later."""
    found = entries.loosely(block.values(), table.layout.mark)
    return np.full(len(block.rows), np.nan) if found is None else found


def _rows(numbers: Sequence[int]) -> str:
    return f"row {numbers[0]}" if len(numbers) == 1 else f"rows {numbers[0]} to {numbers[-1]}"


def without_summaries(table: Table, sides: Sequence[str]) -> Table:
    """Return the table with the rows that sum up others among those that its layout skips."""
    blocks = [block for side in sides for block in table.blocks(side)]
    found = [
        {n for each in summary_rows(table, block, _values(table, block)) for n in each.numbers} for block in blocks
    ]
    skipped = set().union(*found)
    for block, own in zip(blocks, found, strict=True):
        for row in (row for row in block.rows if row[0] in skipped - own):
            raise InputError(
                f"{table.place(block.lead, row)}: this seems to be a unit, beside a summary of another column, so the "
                f"row cannot be skipped. Clear the summary's cell; or, if it is no unit, give "
                f"{written('skip_rows', [row[0]])}."
            )
    layout = replace(table.layout, summary_rows=None, skip_rows=sorted({*table.layout.skip_rows, *skipped}))
    return Table(table.sheet, layout, [row for row in table.rows if row[0] not in skipped])


def _of_rows(table: Table, found: SummaryRows) -> Doubt:
    remedy = (
        f"To leave out a summary, give {written('summary_rows', 'skip')}. If every row is a unit, give "
        f"{written('summary_rows', 'read')}."
    )
    if found.is_sure:
        raise InputError(f"{table.sheet.name}, {_rows(found.numbers)}: this is a summary, {found.reason}. {remedy}")
    why = f"that is {found.reason}" if found.reason else "the labels above do not go on there"
    return Doubt(_NO_SUMMARIES, f"The table may have a summary in {_rows(found.numbers)}: {why}.", remedy)


def _of_values(block: Block, summary: Summary) -> Doubt:
    columns, confirmation = f"the columns {summary.of[0]} to {summary.of[-1]}", choose("value", block.lead.label)
    return Doubt(
        _NO_SUMMARIES,
        f"The values were read from {block.lead}, which is the {summary.name} of {columns}.",
        f"If those hold single specimens, give wide=True (--wide). Otherwise confirm with {confirmation}.",
    )


def _as_condition(label: str) -> str:
    flags = f"{option('batch', label)} or {option('covariate', label)}"
    return f"If it is a batch or a condition, give keep=[{label!r}] and name it in the model ({flags})"


def _of_column(column: Column, content: Content, finding: str, remedies: Sequence[str]) -> Doubt:
    """Return the doubt about a column. That about one which is named like a batch is only that it is pooled."""
    name, label = _HARMLESS, column.label
    if content.by_header == "batch":
        name, finding = POOLED, f"The batches in {column} are pooled."
        remedies = [f"Give batch={label!r} ({option('batch', label)})"]
    return Doubt(name, finding, ". ".join([*remedies, f"If it does not matter, give {leave_out(label)}."]), label)


def _of_unused(column: Column, each: LeftOut) -> Doubt:
    repeats, remedies = each.content.repeats, list(each.remedies())
    if repeats.size > 1 and repeats.mean() >= 2:
        remedies.append(_as_condition(column.label))
    finding = f"The column {column} was left out, but it {each.sign}, so it could change the answer."
    return _of_column(column, each.content, finding, remedies)


def _check_split_numbers(table: Table, block: Block, column: Column) -> None:
    follows_number = any(column.position - 1 == other.position for other in block.columns.values())
    if not column.header and table.sheet.delimiter == "," and follows_number and table.layout.header_row:
        for row, cell in zip(block.rows, cells_at(block.rows, column.position), strict=True):
            if str(cell).replace(".", "").isdigit():
                cause = "a number has no header. If a comma split it, put it in quotation marks."
                raise InputError(f"{table.place(column, row)}: {cause}")


def _of_block(table: Table, block: Block, contents: Mapping[Column, Content]) -> Iterator[Doubt]:
    values = _values(table, block)
    if table.layout.summary_rows != "read":
        yield from (_of_rows(table, found) for found in summary_rows(table, block, values))
    candidates = [each for each in table.layout.having("value", "unused") if each.type == "number"]
    first = block.rows[:_LOOKED_AT]
    summaries = summary_columns(
        [content_of(table, each, entries.unmarked(cells_at(first, each.position))) for each in candidates]
    )
    if block.lead.position in summaries and not block.lead.confirmed:
        yield _of_values(block, summaries[block.lead.position])
    if np.isnan(values).all() and block.lead.type == "number":
        return
    unused = {column: content for column, content in contents.items() if column.role == "unused"}
    for column, content in unused.items():
        if column.position in summaries:
            continue
        _check_split_numbers(table, block, column)
        each = LeftOut(content, block, values, list(unused.values()))
        if likely := each.likely_role():
            raise InputError(f"{table.place(column)}: {likely}. Otherwise give {leave_out(column.label)}.")
        if each.sign:
            yield _of_unused(column, each)


def _of_comment(table: Table) -> Iterator[Doubt]:
    """Doubt one column with no header under a comment that has as many commas as each row, as a header would."""
    sheet, above = table.sheet, table.rows[0][0] - 1
    if (
        not isinstance(sheet.source, str)
        or sheet.delimiter
        or table.layout.header_row
        or above in (0, *table.layout.skip_rows)
    ):
        return
    line = sheet.source.split("\n", above)[above - 1]
    if "," in line and all(str(cells[0]).count(",") == line.count(",") for _, cells in table.rows):
        yield Doubt(
            _HARMLESS,
            f"Each row was read as one number, but the comment {line[:60]!r} could be the header of several columns.",
            f"If it is, give {written('header_row', above)}. Otherwise give {written('skip_rows', [above])}.",
        )


def left_out_doubts(table: Table, blocks: Sequence[Block], contents: Mapping[Column, Content]) -> list[Doubt]:
    """List the doubts about what is left out of one side, and stop at one that is all but sure.

    The `contents` run over the rows of each block in turn.
    """
    doubts, stacked = list(_of_comment(table)), table.layout.stacked
    for block in blocks:
        own = contents
        if len(blocks) > 1:
            own = {c: content_of(table, c, cells_at(block.rows, c.position)) for c in contents if c is not stacked}
        doubts += _of_block(table, block, own)
    if stacked and stacked in contents and stacked.role == "unused":
        finding = f"Several columns were read as one sample, with their headers as the column {stacked}."
        doubts.append(_of_column(stacked, contents[stacked], finding, [_as_condition(stacked.label)]))
    return list({doubt.column or doubt.finding: doubt for doubt in doubts}.values())


def _lone_word(labels: Sequence[str]) -> str | None:
    """Return the first entry that is not a number, with or without a unit, if there are few such and none repeats."""
    counts = Counter(label for label in labels if label)
    words = [label for label in counts if not (entries.looks_numeric(label) or is_unit(split_unit(label)[1]))]
    are_lone = all(counts[word] == 1 for word in words) and len(words) < counts.total() / 4
    return words[0] if words and are_lone else None


def objections_to(table: Table, blocks: Sequence[Block], column: Column, cells: list[Cell]) -> dict[str, str]:
    """Return the error messages for a model that would use a column as ``labels`` or as ``numbers``, if it cannot."""
    distinct = list(dict.fromkeys(cells))
    if len(distinct) > _MOST_LABELS or column.position < 0:
        return {}
    text = entries.labels(distinct).tolist()

    def place(label: str) -> str:
        rows = [row for block in blocks for row in block.rows]
        row = rows[cells.index(distinct[text.index(label)])]
        return f"{os.path.basename(table.sheet.name)}, row {row[0]}, column {column}"  # a saved fit holds no folder

    found: dict[str, str] = {}
    if column.type == "number":
        numbers = entries.loosely(column.bare(distinct), table.layout.mark)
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
    if not table.layout.similar_labels and (pair := twins(text)):
        found["labels"] = found["numbers"] = (
            f"{place(pair[1])}: {pair[1]!r} and {pair[0]!r} differ only in letter case or spacing. If they are one, "
            f"give {written('similar_labels', 'merge')}; if not, give {written('similar_labels', 'distinct')}."
        )
    if word := stray_word(text) or _lone_word(entries.labels(cells).tolist()):
        found["numbers"] = (
            f"{place(word)}: the column holds numbers, and also {word!r}. Correct that; or, if its entries are labels, "
            f"give the covariate as 'category({column.label})'."
        )
    return found
