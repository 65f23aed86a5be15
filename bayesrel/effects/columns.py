"""A sample's other columns: finding one by its name, and reading its entries."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping

import numpy as np

from bayesrel.cells.labels import is_empty
from bayesrel.errors import InputError
from bayesrel.text import key

_UNIT = re.compile(r"(?<=.)[(\[].{0,200}[)\]]\s*$")


def without_unit(header: str) -> str:
    """Take any unit in brackets off a header."""
    return _UNIT.sub("", header)


def word(text: str) -> str:
    """Turn a header or a label into part of a parameter's name."""
    return re.sub(r"\W+", "_", re.sub(r"^-(?=\d)", "minus_", text).replace("+", "_plus")).strip("_")


def _spellings(header: str) -> set[str]:
    """Return what a column answers to: its header, with or without a unit in brackets, in any case or spacing."""
    return {key(header), key(without_unit(header))}


def find_column(name: str, headers: Iterable[str]) -> str | None:
    """Return the header that `name` stands for, if there is one."""
    headers, wanted = list(headers), key(name)
    matches = [name] if name in headers else [header for header in headers if wanted in _spellings(header)]
    if len(matches) > 1:
        raise InputError(f"{name!r} could be the column {matches[0]!r} or {matches[1]!r}. Give its whole header.")
    return matches[0] if matches else None


def headers_of(columns: Mapping[str, np.ndarray]) -> list[str]:
    """List the columns that a side has. One that is empty on all of its rows belongs to the other side."""
    return [header for header, column in columns.items() if not is_empty(column).all()]


def require_filled(header: str, column: np.ndarray) -> None:
    """Refuse a column that some rows leave empty."""
    empty = is_empty(column)
    if empty.any():
        raise InputError(
            f"The column {header!r} is empty on {empty.sum():,} of {empty.size:,} rows. Fill those in; text such as "
            "nan or N/A counts as empty."
        )


def no_such_column(name: str, headers: Iterable[str], hint: str = "") -> InputError:
    """Return the error for a name that no sample has."""
    return InputError(
        f"No sample has a column {name!r}. Their other columns: {', '.join(map(repr, headers)) or 'none'}. "
        + (hint or f"If it was read as something else, read the table with keep=[{name!r}].")
    )
