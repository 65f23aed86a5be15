"""Covariates: from a sample's columns of test conditions to the design matrix of a linear model."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesrel.data.cells.entries import as_text, stray_word, try_numbers
from bayesrel.data.cells.units import CELSIUS, converted, is_known, number_and_unit, quantity_of, unit_in_name
from bayesrel.errors import InputError, number, one_of
from bayesrel.model.effects.formulas import (
    ARRHENIUS,
    CATEGORY,
    FUNCTIONS,
    find_column,
    require_filled,
    without_unit,
    word,
)
from bayesrel.model.effects.varying import distribution_in, distribution_text, is_distribution
from bayesrel.syntax import argument

MOST_LEVELS = 8
"""A numeric covariate with more distinct values than this is treated as continuous."""
_LARGEST_TERM = 1e100
_MOST_IMPOSSIBLE = 1e-3  # the share of a condition's distribution that may lie below its function's domain


def _unit_of(function: str, header: str, stated: str | None) -> str | None:
    """Return a column's unit: the one that its table `stated`, or else any that its header names."""
    if function != ARRHENIUS:
        return stated if is_known(stated) else unit_in_name(header) or stated
    named = (unit_in_name(text, is_temperature=True) for text in (header, stated or ""))
    unit = stated if is_known(stated) else next(filter(None, named), None)
    if not unit and stated and stated not in header:  # brackets in a header may hold any remark
        raise InputError(f"{header!r} is in {stated}, which is no known scale of temperature. Write K, °C or °F.")
    if unit in (None, "°", "º"):
        return None
    if quantity_of(unit) != "temperature":
        raise InputError(f"arrhenius takes a temperature, and {header!r} is in {unit}. Drop the arrhenius.")
    return unit


@dataclass(frozen=True)
class Condition:
    """One column of test conditions: a category with `levels`, or a number with a `function` and a `tested` range.

    Its values, in service too, are in the column's own `unit`. A temperature that has none is in degrees Celsius.
    """

    column: str
    function: str = ""
    levels: tuple[str, ...] = ()
    tested: tuple[float, float] = (0.0, 0.0)
    unit: str | None = None

    @classmethod
    def of(cls, function: str, header: str, column: np.ndarray, unit: str | None = None) -> Condition:
        """Read a column, with any unit that its table gave it."""
        require_filled(header, column)
        distinct, is_text = np.unique(column), column.dtype.kind == "U"
        found = cls(header, function, unit=_unit_of(function, header, unit))
        if distinct.size < 2:
            raise InputError(
                f"Every unit has {header} = {as_text(distinct[0])}, so the data cannot show its effect. Leave it out "
                "of covariates, or empty the column on this side's rows."
            )
        if function not in ("", CATEGORY) and is_text and number_and_unit(str(distinct[0]))[1]:
            raise InputError(
                f"{function}({header}) needs plain numbers, and it holds {as_text(distinct[0])}. Move the unit to the "
                "header."
            )
        if function not in ("", CATEGORY) and (is_text or not found.allows(distinct[0])):
            raise InputError(
                f"{function}({header}) needs {FUNCTIONS[function].needs}, and it holds {as_text(distinct[0])}. "
                f"Drop the {function}."
            )
        if is_text and not function and (stray := stray_word(distinct.tolist())):
            raise InputError(
                f"The column {header!r} holds numbers, and also {stray!r}. Correct that; or, if its entries are "
                f"labels, give the covariate as 'category({header})'."
            )
        if is_text or function == CATEGORY:
            return replace(found, function=CATEGORY, levels=tuple(as_text(entry) for entry in distinct.tolist()))
        return replace(found, tested=(float(distinct[0]), float(distinct[-1])))

    @property
    def taken_in(self) -> str | None:
        """The unit of its values: the column's own, or Celsius for an Arrhenius temperature that has none."""
        return self.unit or (CELSIUS if self.function == ARRHENIUS else None)

    def _argument(self, value: Any) -> Any:
        """Return values in the unit that the function takes, which is Celsius for ``arrhenius``."""
        return converted(value, self.unit or CELSIUS, CELSIUS) if self.function == ARRHENIUS else value

    def allows(self, value: float) -> bool:
        """Tell whether the function can take a value."""
        return FUNCTIONS[self.function].allows(self._argument(value))

    @property
    def term_count(self) -> int:
        """The number of its terms."""
        return len(self.levels) - 1 if self.levels else 1

    @property
    def stems(self) -> list[str]:
        """The part of each term's parameter name that follows ``slope_`` or ``shift_``."""
        stem = word(without_unit(self.column))
        if not self.levels:
            return [f"{self.function}_{stem}" if self.function else stem]
        words = [word(level) for level in self.levels[1:]]
        return [f"{stem}_{w if w and words.count(w) == 1 else f'{w}_{i}'}" for i, w in enumerate(words, 2)]

    def terms(self, column: Any) -> np.ndarray:
        """Return its columns of the design matrix: one for a number, or an indicator for each level but the first."""
        if self.levels:
            distinct, index = np.unique(column, return_inverse=True)
            return 1.0 * (np.array([as_text(entry) for entry in distinct.tolist()])[index, None] == self.levels[1:])
        return FUNCTIONS[self.function].of(self._argument(np.asarray(column, float)))[:, None]

    def setting(self, given: Any, option_name: str) -> float | str:
        """Check the value that an option, such as `at`, gives this condition."""
        if self.levels:
            return self._level(given, option_name)
        if is_distribution(given):
            return self._varying(given, option_name)
        value = number(f"The {self.column} in {option_name}", self._in_own_unit(given, option_name))
        if not self.allows(value):
            needs = FUNCTIONS[self.function].needs
            raise InputError(f"{self} needs {needs}, and the {self.column} in {option_name} is {value:g}.")
        return value

    @property
    def edge(self) -> float:
        """The lower end of the values that the function can take, in the column's own unit."""
        edge = FUNCTIONS[self.function].edge
        return converted(edge, CELSIUS, self.unit or CELSIUS) if self.function == ARRHENIUS else edge

    def _varying(self, given: Any, option_name: str) -> str:
        """Check a distribution that is given in place of a value, and return its text."""
        if option_name != "at":
            raise InputError(f"The {self.column} in {option_name} must be a number. Only those in at can vary.")
        text = distribution_text(given)
        if not (share := float(distribution_in(text).cdf(self.edge))) <= _MOST_IMPOSSIBLE:
            raise InputError(
                f"{self} needs {FUNCTIONS[self.function].needs}, and {text} gives others with a chance of {share:.2g}. "
                "Give a distribution such as 'lognormal(mean=275, cov=0.1)'."
            )
        return text

    def _in_own_unit(self, given: Any, option_name: str) -> Any:
        """Convert a number that has a unit to the column's unit. Return anything else unchanged."""
        value, unit = number_and_unit(given)
        if not unit:
            return value
        if not self.taken_in:
            raise InputError(
                f"The {self.column} in {option_name} is {given!r}, and the column names no unit to hold that against. "
                f"Put its unit in its header, as in '{self.column} (UNIT)', or give a plain number in that unit."
            )
        if (found := converted(value, unit, self.taken_in)) is None:
            raise InputError(
                f"The {self.column} in {option_name} is {given!r}, and the column is in {self.taken_in}. Give it in "
                f"{self.taken_in}."
            )
        return found if found is value else round(float(f"{found:.12g}"), 10)

    def stated(self, value: float | str, given: Any = None) -> str:
        """Write a value of it with its unit, and what was `given` for it if that had to be converted."""
        unit, (number_given, unit_given) = self.taken_in, number_and_unit(given)
        is_in_header = unit and quantity_of(unit) != "temperature" and unit in self.column
        text = f"{self.column} = {as_text(value)}" + (f" {unit}" if unit and not is_in_header else "")
        if isinstance(value, str) and not self.levels and is_distribution(value):
            low, high = distribution_in(value).ppf([0.05, 0.95])
            text += f", drawn once for each part (90% from {low:.4g} to {high:.4g})"
        if unit_given and given not in self.levels and as_text(number_given) != as_text(value):
            text += f" (given as {given})"
        return text if self.unit or not unit else f"{text} (taken as Celsius, since the column names no scale)"

    def _level(self, given: Any, option_name: str) -> str:
        """Return the level that `given` names. A number matches a numerically equal level, if there is just one."""
        entry = as_text(given) if isinstance(given, str | int | float | np.number) else given
        if isinstance(given, str) and given in self.levels:
            return given
        if isinstance(entry, str) and try_numbers(self.levels) is not None:
            entry = as_text(self._in_own_unit(entry, option_name))
        wanted = try_numbers([entry]) if isinstance(entry, str) else None
        equal = [level for level in self.levels if wanted is not None and try_numbers([level]) == wanted]
        if len(equal) > 1:
            raise InputError(
                f"The {self.column} in {option_name} could be {equal[0]!r} or {equal[1]!r}. Give it as text, in "
                "Python or in an analysis file."
            )
        return equal[0] if equal else one_of(f"{self.column} in {option_name}:", entry, self.levels)

    @property
    def example(self) -> float | str:
        """A value that was tested."""
        return self.levels[0] if self.levels else self.tested[1]

    @property
    def extent(self) -> str:
        """What was tested, in words."""
        return ", ".join(self.levels) or f"{self.tested[0]:.6g} to {self.tested[1]:.6g}"

    def __str__(self) -> str:
        return f"{self.function}({self.column})" if self.function else self.column


@dataclass(frozen=True)
class Covariate:
    """A main effect or an interaction: a product of `conditions`. Numeric terms are centred at `centre`."""

    conditions: tuple[Condition, ...]
    centre: tuple[float, ...] = (0.0,)

    @np.errstate(all="ignore")
    def centred(self, columns: Mapping[str, Any], weight: np.ndarray) -> Covariate:
        """Centre it on its mean over the units."""
        if self.is_category:
            return self
        terms = self.terms(columns)
        if not np.abs(terms).max() < _LARGEST_TERM:
            raise InputError(
                f"The covariate {self} exceeds {_LARGEST_TERM:g}, too large to compute with. Change its unit."
            )
        return replace(self, centre=tuple(float(np.average(term, weights=weight)) for term in terms.T))

    @property
    def term_count(self) -> int:
        """The number of its terms."""
        return math.prod(condition.term_count for condition in self.conditions)

    @property
    def is_category(self) -> bool:
        """Whether all of its conditions are categories."""
        return all(condition.levels for condition in self.conditions)

    @property
    def stems(self) -> list[str]:
        """The part of each term's parameter name that follows ``slope_`` or ``shift_``."""
        return ["_by_".join(stems) for stems in itertools.product(*(each.stems for each in self.conditions))]

    def terms(self, columns: Mapping[str, Any]) -> np.ndarray:
        """Return its centred columns of the design matrix, as (row, term), from a table's columns."""
        product, *others = (condition.terms(columns[condition.column]) for condition in self.conditions)
        for terms in others:
            product = interaction(product, terms)
        return product - self.centre

    def has_levels(self, terms: np.ndarray) -> bool:
        """Tell whether it is a category, or a number with few enough distinct `terms` to check each one."""
        return self.is_category or np.unique(terms).size <= MOST_LEVELS

    @property
    def reference(self) -> str:
        """Where the terms are 0, in words."""
        first, *others = self.conditions
        if self.is_category:
            return ", ".join(f"{each.column} = {each.levels[0]}" for each in self.conditions)
        if others or first.function not in ("", "log"):
            return f"the mean of {self}"
        return f"{first.column} = {np.exp(self.centre[0]) if first.function else self.centre[0]:.6g}"

    def __str__(self) -> str:
        return "*".join(map(str, self.conditions))


def interaction(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Multiply each of some terms (row, term) by each of some others."""
    product = first[:, :, None] * second[:, None, :]
    return product.reshape(len(product), -1)


def terms_of(covariates: Sequence[Covariate], columns: Mapping[str, Any], size: int) -> np.ndarray:
    """Return the design matrix (row, term) of some covariates, with a column of ones first."""
    return np.hstack([np.ones((size, 1)), *(each.terms(columns) for each in covariates)])


def as_row(settings: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Turn a value for each condition into a table of one row."""
    return {column: [value] for column, value in settings.items()}


def conditions_in(covariates: Iterable[Covariate]) -> list[Condition]:
    """List the conditions of some covariates, each once."""
    return list(dict.fromkeys(condition for each in covariates for condition in each.conditions))


def stated_conditions(
    conditions: Sequence[Condition], values: Mapping[str, Any], given: Mapping[str, Any] | None = None
) -> list[str]:
    """Write the value of each of some columns, with its unit and with what an option had `given` for it."""
    by_column = {each.column: each for each in sorted(conditions, key=lambda each: bool(each.taken_in))}
    as_given = {
        column: entry for name, entry in (given or {}).items() for column in values if find_column(name, [column])
    }
    return [by_column[column].stated(value, as_given.get(column)) for column, value in values.items()]


def settings(conditions: Sequence[Condition], at: Mapping[str, Any], option_name: str = "at") -> dict[str, float | str]:
    """Return each condition's checked value in `at`, by column. Raise one error that lists all that are missing.

    If two entries of `at` name the same column, the later one is used.
    """
    given = {
        each.column: value for each in conditions for name, value in at.items() if find_column(name, [each.column])
    }
    if missing := {each.column: each for each in conditions if each.column not in given}:
        tested = "; ".join(f"{column} {each.extent}" for column, each in missing.items())
        examples = {column: each.example for column, each in missing.items()}
        raise InputError(
            f"At what {' and '.join(missing)} is R wanted? Tested: {tested}. Give {argument('at', examples)}, "
            "for example."
        )
    return {each.column: each.setting(given[each.column], option_name) for each in conditions}
