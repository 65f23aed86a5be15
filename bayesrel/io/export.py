"""Tables as CSV, Markdown or LaTeX, in which the user's text stays text."""

from __future__ import annotations

import csv
import io
import re
from typing import Any

from bayesrel.errors import one_of
from bayesrel.tables import Table

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "[": "{[}",
    "]": "{]}",
}


def _inert(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell


def format_table(table: Any, style: str) -> str:
    """Write a result's table as text.

    Parameters
    ----------
    table : pandas.DataFrame
    style : {"csv", "markdown", "latex"}
        CSV keeps every digit; the others are rounded for reading.

    Returns
    -------
    str
    """
    table, style = Table(table), one_of("style", style, ("csv", "markdown", "latex"))
    if style == "csv":
        text = io.StringIO()
        rows = [list(table.flat()), *(row.values() for row in table.records())]
        # Quoted, so that a spreadsheet that splits at semicolons cannot start a cell inside the text.
        csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_STRINGS).writerows(
            [_inert(cell) for cell in row] for row in rows
        )
        return text.getvalue()
    cells = [[" ".join(cell.split()) for cell in row] for row in table.cells()]
    if style == "markdown":
        head, *body = (
            "| " + " | ".join(re.sub(r"([\\|<*`]|(?<=\])[(\[])", r"\\\1", cell) for cell in row) + " |" for row in cells
        )
        return "\n".join([head, "|" + "---|" * len(cells[0]), *body, ""])
    head, *body = (
        " & ".join(re.sub(r"[\\~^<>\[\]&%$#_{}]", lambda m: _LATEX.get(m[0], "\\" + m[0]), cell) for cell in row)
        + r" \\"
        for row in cells
    )
    return "\n".join(
        [
            rf"\begin{{tabular}}{{{'l' * len(cells[0])}}}",
            r"\hline",
            head,
            r"\hline",
            *body,
            r"\hline",
            r"\end{tabular}",
            "",
        ]
    )
