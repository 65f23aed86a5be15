"""`format_table`: tables as CSV, Markdown or LaTeX, with the user's text escaped."""

from __future__ import annotations

import csv
import io
import re
from typing import Any

import pandas as pd

from bayesrel.cli.latex import latex
from bayesrel.errors import instance_of, one_of
from bayesrel.text import plain
from bayesrel.utilities.tables import Table

_MARKDOWN = re.compile(
    r"""[\\|<*`~$&^\[\]]
    | (?<![^\W_])_             # inside a word, an underscore cannot start emphasis
    | :(?=//|\w+:) | (?<=www)\. | (?<=\w)@  # bare links, addresses and emoji
    """,
    re.VERBOSE | re.IGNORECASE,
)


def _without_formula(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell


def _csv(table: Table) -> str:
    frame, text = table.flat(), io.StringIO()
    rows = plain([list(frame), *frame.itertuples(index=False)])
    # Quoted, so that a spreadsheet that splits at semicolons cannot start a cell inside the text.
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_STRINGS)
    writer.writerows(map(_without_formula, row) for row in rows)
    return text.getvalue()


def _markdown(table: Table) -> str:
    cells = [[_MARKDOWN.sub(r"\\\g<0>", " ".join(cell.split())) for cell in row] for row in table.cells()]
    head, *body = (f"| {' | '.join(row)} |" for row in cells)
    return "\n".join([head, "|" + "---|" * len(cells[0]), *body, ""])


def format_table(table: Any, style: str) -> str:
    """Write a result's table as text.

    Parameters
    ----------
    table : pandas.DataFrame
        Or any result that has a ``table``.
    style : {"csv", "markdown", "latex"}
        CSV keeps every digit; the others are rounded for reading. LaTeX has grouped headers and aligned digits, and
        needs no package.

    Returns
    -------
    str
    """
    writers = {"csv": _csv, "markdown": _markdown, "latex": latex}
    if not isinstance(table, pd.DataFrame | pd.Series):
        remedy = "For a study, give br.study_table(result)."
        table = instance_of(pd.DataFrame, getattr(table, "table", table), remedy)
    copy = Table(table)
    copy.attrs = dict(getattr(table, "attrs", {}))
    return writers[one_of("style", style, writers)](copy)
