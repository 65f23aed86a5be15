"""`format_table`: tables as CSV, Markdown or LaTeX, with the user's text escaped."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable
from typing import Any

from bayesrel.errors import one_of
from bayesrel.text import plain
from bayesrel.utilities.tables import Table

_LATEX = {mark: f"\\{mark}" for mark in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "<": "$<$",
    ">": "$>$",
    "[": "{[}",  # these would be read as part of the line break before them
    "]": "{]}",
    "*": "{*}",
}
_LIGATURE = re.compile(r"([-',])(?=\1)")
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


def _escaped(table: Table, escape: Callable[[str], str]) -> list[list[str]]:
    """Return the header and the rows, with each cell on one line."""
    return [[escape(" ".join(cell.split())) for cell in row] for row in table.cells()]


def _markdown(table: Table) -> str:
    cells = _escaped(table, lambda cell: _MARKDOWN.sub(r"\\\g<0>", cell))
    head, *body = (f"| {' | '.join(row)} |" for row in cells)
    return "\n".join([head, "|" + "---|" * len(cells[0]), *body, ""])


def _latex(table: Table) -> str:
    cells = _escaped(table, lambda cell: _LIGATURE.sub(r"\1{}", cell.translate(str.maketrans(_LATEX))))
    head, *body = (" & ".join(row) + r" \\" for row in cells)
    begin = rf"\begin{{tabular}}{{{'l' * len(cells[0])}}}"
    return "\n".join([begin, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}", ""])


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
    writers = {"csv": _csv, "markdown": _markdown, "latex": _latex}
    return writers[one_of("style", style, writers)](Table(table))
