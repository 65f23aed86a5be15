"""Finding a sample's columns by name, and parsing the formulas of covariates in those names."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from bayesrel.data.cells.entries import is_empty
from bayesrel.errors import InputError
from bayesrel.text import key

# Columns

_UNIT = re.compile(r"(?<=.)[(\[].{0,200}[)\]]\s*$")


def without_unit(header: str) -> str:
    """Take any unit in brackets off a header."""
    return _UNIT.sub("", header)


def word(text: str) -> str:
    """Turn a header or a label into part of a parameter's name."""
    return re.sub(r"\W+", "_", re.sub(r"^-(?=\d)", "minus_", text).replace("+", "_plus")).strip("_")


def _spellings(header: str) -> set[str]:
    """Return the names that match a column: its header, with or without a unit in brackets, in any case or spacing."""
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


# Formulas, such as ``sqrt(days)*arrhenius(celsius)``. They are parsed, and never evaluated as code.

_KELVIN_PER_EV = 11604.518  # the reciprocal of Boltzmann's constant
_ABSOLUTE_ZERO = -273.15  # degrees Celsius


class Function(NamedTuple):
    """A transform of a numeric column. `of` computes it, `allows` tests its domain, and `needs` describes that.

    `edge` is the lower end of the domain.
    """

    of: Callable[[Any], Any]
    allows: Callable[[float], bool]
    needs: str
    edge: float = -np.inf


ARRHENIUS = "arrhenius"
FUNCTIONS = {
    "": Function(lambda x: x, lambda x: True, "numbers"),
    "log": Function(np.log, lambda x: x > 0, "positive numbers", 0.0),
    "sqrt": Function(np.sqrt, lambda x: x >= 0, "numbers of 0 or more", 0.0),
    ARRHENIUS: Function(
        lambda celsius: _KELVIN_PER_EV / (celsius - _ABSOLUTE_ZERO),
        lambda x: x > _ABSOLUTE_ZERO,
        "temperatures above absolute zero",
        _ABSOLUTE_ZERO,
    ),
}
CATEGORY = "category"
_WRAPPED = re.compile(rf"({'|'.join(filter(None, FUNCTIONS))}|{CATEGORY})\s*\((.+)\)", re.IGNORECASE)
_MOST_FACTORS = 24
_SYNTAX = (
    "A covariate is a column, or log, sqrt, arrhenius or category of one, or a product of those such as "
    "'sqrt(days)*arrhenius(celsius)'. For anything else, add a column that holds it."
)


class Wrapped(NamedTuple):
    """One factor of a formula: a column's `name`, and the `function` applied to it, or an empty string for none."""

    function: str
    name: str

    @classmethod
    def of(cls, text: str) -> Wrapped:
        """Read ``NAME`` or ``FUNCTION(NAME)``."""
        found = _WRAPPED.fullmatch(text.strip())
        return cls(found[1].lower(), found[2].strip()) if found else cls("", text.strip())


def column_under(name: Any, columns: Collection[str]) -> str | None:
    """Find the column that ``NAME`` or ``FUNCTION(NAME)`` refers to. A header that matches the whole text wins."""
    return find_column(str(name), columns) or find_column(Wrapped.of(str(name)).name, columns)


def _factors(text: str) -> list[str]:
    """Split text at each asterisk that is outside all brackets."""
    factors, depth = [""], 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if character == "*" and not depth:
            factors.append("")
        else:
            factors[-1] += character
    return factors


def readings(covariate: Any) -> list[list[Wrapped]]:
    """Return the three ways to read a covariate: as a product, as a function of one column, and as a plain header."""
    if not isinstance(covariate, str):
        raise InputError(f"A covariate is a column's name, such as 'temperature' or 'log(length)', not {covariate!r}.")
    return [[*map(Wrapped.of, _factors(covariate))], [Wrapped.of(covariate)], [Wrapped("", covariate.strip())]]


def is_formula(text: str) -> bool:
    """Tell whether some text could be more than a column's name."""
    product, _, literal = readings(text)
    return product != literal


def parse(covariate: Any, headers: Iterable[str]) -> list[Wrapped]:
    """Return a covariate's factors.

    If the whole text matches a header, it means that column. But ``log(NAME)`` and ``category(NAME)`` are read as
    functions first, if there is a column NAME.
    """
    headers = list(headers)
    product, wrapped, literal = readings(covariate)
    if len(product) > _MOST_FACTORS and not find_column(covariate, headers):
        raise InputError(
            f"A covariate is a product of {len(product):,} factors, and the limit is {_MOST_FACTORS}. Add a column "
            "that holds the product."
        )
    in_turn = [wrapped, literal] if wrapped[0].function in ("log", CATEGORY) else [literal, wrapped]
    for factors in (*in_turn, product):
        if all(find_column(each.name, headers) for each in factors):
            return factors
    missing = next(each.name for each in product if not find_column(each.name, headers))
    has_symbols = not missing or re.search(r"[*/^+:]|\w\(", missing)
    raise no_such_column(missing or covariate, headers, _SYNTAX if has_symbols else "")
