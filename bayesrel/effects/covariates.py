"""Test conditions: from a sample's columns to the terms of a linear shift."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrel.cells.entries import loosely
from bayesrel.cells.labels import stray_word
from bayesrel.cells.units import split_unit
from bayesrel.errors import InputError, number, one_of
from bayesrel.text import key, option

_UNIT = re.compile(r"(?<=.)[(\[].{0,200}[)\]]\s*$")
_MOST_LEVELS = 8  # a number with more distinct values than these is checked as a continuous one
_WRAPPED = re.compile(r"(log|category)\((.+)\)", re.IGNORECASE)


def _spellings(header: str) -> set[str]:
    """Return what a column answers to: its header, with or without a unit in brackets, in any case or spacing."""
    return {key(header), key(_UNIT.sub("", header))}


def find_column(name: str, headers: Iterable[str]) -> str | None:
    """Return the header that `name` stands for, if there is one."""
    headers, wanted = list(headers), key(name)
    matches = [name] if name in headers else [header for header in headers if wanted in _spellings(header)]
    if len(matches) > 1:
        raise InputError(f"{name!r} could be the column {matches[0]!r} or {matches[1]!r}. Give its whole header.")
    return matches[0] if matches else None


def split(covariate: Any) -> tuple[str, str]:
    """Return the function that a covariate is wrapped in, which may be empty, and its column's name."""
    if not isinstance(covariate, str):
        raise InputError(f"A covariate is a column's name, such as 'temperature' or 'log(length)', not {covariate!r}.")
    wrapped = _WRAPPED.fullmatch(covariate.strip())
    return (wrapped[1].lower(), wrapped[2].strip()) if wrapped else ("", covariate.strip())


def label(entry: Any) -> str:
    """Write one entry of a column, with no decimal point on a whole number."""
    return entry if isinstance(entry, str) else f"{entry:.15g}"


def is_empty(column: np.ndarray) -> np.ndarray:
    """Tell which rows of a column were left empty."""
    return column == "" if column.dtype.kind == "U" else ~np.isfinite(column)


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


def _without_unit(setting: Any) -> Any:
    """Return the number in a setting such as ``"50 °C"``, or else the setting."""
    bare, unit = split_unit(setting) if isinstance(setting, str) else (setting, None)
    numbers = loosely([bare]) if unit else None
    return setting if numbers is None else float(numbers[0])


def _word(text: str) -> str:
    return re.sub(r"\W+", "_", re.sub(r"^-(?=\d)", "minus_", text).replace("+", "_plus")).strip("_")


@dataclass(frozen=True)
class Covariate:
    """One condition of a test.

    A number has one term, measured from `centre`, its mean over the units. A category has one for each of its
    `levels` but the first. `tested` is a number's range.
    """

    column: str
    log: bool = False
    levels: tuple[str, ...] = ()
    centre: float = 0.0
    tested: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def of(cls, function: str, header: str, column: np.ndarray, weight: np.ndarray) -> Covariate:
        """Read a column, under ``log``, ``category`` or no function."""
        require_filled(header, column)
        distinct, is_text = np.unique(column), column.dtype.kind == "U"
        if distinct.size < 2:
            raise InputError(
                f"Every unit has {header} = {label(distinct[0])}, so the data cannot show its effect. Leave it out of "
                "covariates, or empty the column on this side's rows."
            )
        if function == "log" and (is_text or distinct[0] <= 0):
            raise InputError(f"log({header}) needs positive numbers, and it holds {label(distinct[0])}. Drop the log.")
        if is_text and not function and (stray := stray_word(distinct.tolist())):
            raise InputError(
                f"The column {header!r} holds numbers, and also {stray!r}. Correct that; or, if its entries are "
                f"labels, give the covariate as 'category({header})'."
            )
        if is_text or function == "category":
            return cls(header, levels=tuple(label(entry) for entry in distinct.tolist()))
        centre = np.average(np.log(column) if function else column, weights=weight)
        return cls(header, bool(function), centre=float(centre), tested=(float(distinct[0]), float(distinct[-1])))

    @property
    def parameters(self) -> list[str]:
        """The name of each term's coefficient."""
        stem = _word(_UNIT.sub("", self.column))
        if not self.levels:
            return [f"slope_{'log_' if self.log else ''}{stem}"]
        words = [_word(level) for level in self.levels[1:]]
        return [f"shift_{stem}_{w if w and words.count(w) == 1 else f'{w}_{i}'}" for i, w in enumerate(words, 2)]

    def terms(self, column: Any) -> np.ndarray:
        """Return (row, term) for entries of the column."""
        if self.levels:
            distinct, index = np.unique(column, return_inverse=True)
            return 1.0 * (np.array([label(entry) for entry in distinct.tolist()])[index, None] == self.levels[1:])
        return ((np.log(column) if self.log else np.asarray(column, float)) - self.centre)[:, None]

    def has_levels(self, terms: np.ndarray) -> bool:
        """Tell whether it is a category, or a number whose `terms` take few enough values to check one by one."""
        return bool(self.levels) or np.unique(terms).size <= _MOST_LEVELS

    def setting(self, at: Mapping[str, Any]) -> float | str:
        """Return the entry of `at` for this condition, checked."""
        given = [value for name, value in at.items() if find_column(name, [self.column])]
        if self.levels:
            return self._level(given[0])
        value = number(f"The {self.column} in at", _without_unit(given[0]))
        if value <= 0 and self.log:
            raise InputError(f"log({self.column}) needs a positive {self.column} in at, not {value:g}.")
        return value

    def _level(self, given: Any) -> str:
        """Return the level that is meant. A number also stands for another spelling of itself, if there is just one."""
        entry = label(given) if isinstance(given, str | int | float | np.number) else given
        if isinstance(given, str) and given in self.levels:
            return given
        wanted = loosely([_without_unit(entry)]) if isinstance(entry, str) else None
        equal = [level for level in self.levels if wanted is not None and loosely([level]) == wanted]
        if len(equal) > 1:
            raise InputError(
                f"The {self.column} in at could be {equal[0]!r} or {equal[1]!r}. Give it as text, in Python or in an "
                "analysis file."
            )
        return equal[0] if equal else one_of(f"{self.column} in at:", entry, self.levels)

    @property
    def example(self) -> float | str:
        """A value that was tested."""
        return self.levels[0] if self.levels else self.tested[1]

    @property
    def extent(self) -> str:
        """What was tested, in words."""
        return ", ".join(self.levels) or f"{self.tested[0]:.6g} to {self.tested[1]:.6g}"

    @property
    def reference(self) -> str:
        """Where the terms are 0, in words."""
        where = self.levels[0] if self.levels else f"{np.exp(self.centre) if self.log else self.centre:.6g}"
        return f"{self.column} = {where}"

    def __str__(self) -> str:
        if self.levels:
            return f"category({self.column})"
        return f"log({self.column})" if self.log else self.column


def settings(covariates: Sequence[Covariate], at: Mapping[str, Any]) -> dict[str, float | str]:
    """Return each covariate's value in service, by column, or ask for all that `at` lacks."""
    if missing := {
        each.column: each for each in covariates if not any(find_column(name, [each.column]) for name in at)
    }:
        tested = "; ".join(f"{column} {each.extent}" for column, each in missing.items())
        examples = {column: each.example for column, each in missing.items()}
        flags = " ".join(option("at", f"{column}={label(value)}") for column, value in examples.items())
        raise InputError(
            f"At what {' and '.join(missing)} is R wanted? Tested: {tested}. Give at={examples!r} ({flags}), "
            "for example."
        )
    return {each.column: each.setting(at) for each in covariates}
