"""Building a side's effects from the arguments `batch`, `covariates`, `spread` and `at`, and its sample's columns."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesrel.data.cells.entries import as_text
from bayesrel.data.cells.units import check_units
from bayesrel.data.given import GivenRows
from bayesrel.data.sample import Sample
from bayesrel.errors import InputError, several
from bayesrel.model.effects.base import Effect
from bayesrel.model.effects.batches import Batches
from bayesrel.model.effects.covariates import MOST_LEVELS, Condition, Covariate, conditions_in, settings, terms_of
from bayesrel.model.effects.design import Design
from bayesrel.model.effects.formulas import (
    CATEGORY,
    Wrapped,
    find_column,
    headers_of,
    no_such_column,
    parse,
    readings,
    require_filled,
)
from bayesrel.model.effects.linear import Spread, Trend, slopes_of
from bayesrel.options import read_conditions
from bayesrel.text import first_few

_MOST_TERMS = 24  # beyond this, a column is nearly always a label or a misreading


class Wanted(NamedTuple):
    """The effects that the arguments ask for. Each side gets those whose columns it has.

    `headers` are the column headers of all the samples, against which a covariate's formula is parsed. `units` are
    those columns' units.
    """

    batch: str | None
    covariates: Sequence[str]
    spread: Sequence[str]
    at: Mapping[str, Any]
    headers: Sequence[str] = ()
    units: Mapping[str, str] = {}

    @classmethod
    def of(cls, options: Mapping[str, Any], samples: Sequence[Sample] = ()) -> Wanted:
        """Pick the arguments out of a model's options."""
        if not isinstance(batch := options.get("batch"), str | None):
            raise InputError(f"batch is the name of one column, such as 'lot', not {batch!r}.")
        covariates, spread = (several(name, options.get(name) or ()) for name in ("covariates", "spread"))
        headers = dict.fromkeys(header for sample in samples for header in headers_of(sample.given.columns))
        units = {header: unit for sample in samples for header, unit in sample.column_units.items()}
        return cls(batch, covariates, spread, options.get("at") or {}, list(headers), units)

    @property
    def _possible(self) -> list[Wrapped]:
        """Every column that the arguments could mean, before any table is seen."""
        texts = (*self.covariates, *self.spread)
        each = (factor for text in texts for reading in readings(text) for factor in reading)
        return [*([Wrapped(CATEGORY, self.batch)] if self.batch else []), *dict.fromkeys(each)]

    @property
    def columns(self) -> list[str]:
        """The names of the columns that must be kept when a table is read."""
        return [each.name for each in self._possible]

    @property
    def labels(self) -> list[str]:
        """Those of `columns` that hold labels."""
        return [each.name for each in self._possible if each.function == CATEGORY]

    def check(self, samples: Sequence[Sample]) -> None:
        """Refuse a column that is missing, unreadable or in mixed units, and an entry of `at` that is no covariate."""
        if self.batch and not _found([self.batch], self.headers):
            raise no_such_column(self.batch, self.headers)
        factors = [factor for text in (*self.covariates, *self.spread) for factor in parse(text, self.headers)]
        for factor in [*factors, *([Wrapped(CATEGORY, self.batch)] if self.batch else [])]:
            check_objections(factor, samples)
        for factor in factors:  # one value in `at` serves every side, so the sides' units must agree
            units = (
                unit
                for each in samples
                for header, unit in each.column_units.items()
                if find_column(factor.name, [header])
            )
            check_units(list(units), f"The columns {factor.name!r}")
        check_named("at", self.at, _found([factor.name for factor in factors], self.headers))

    def covariates_of(self, texts: Sequence[str], given: GivenRows) -> tuple[Covariate, ...]:
        """Parse some covariates' formulas, and keep those whose columns are in these rows."""
        filled, products = headers_of(given.columns), []
        for text in texts:
            factors = [(each.function, find_column(each.name, filled)) for each in parse(text, self.headers)]
            own = [(function, name) for function, name in factors if name]
            conditions = [
                Condition.of(function, name, given.columns[name], self.units.get(name)) for function, name in own
            ]
            if 0 < len(conditions) < len(factors):
                raise InputError(f"It has only some of the columns in {text}. Fill in the others, or empty them all.")
            if conditions:
                products.append(Covariate(tuple(conditions)))
        _check_count(products)  # before any matrix is built
        _check_marginality(products)
        return tuple(product.centred(given.columns, given.weight) for product in products)

    def on(self, side: str, given: GivenRows, log: bool) -> tuple[Effect, ...]:
        """Return a side's effects in the order in which they act: a spread, a trend, batches."""
        batch_column = find_column(self.batch, headers_of(given.columns)) if self.batch else None
        covariates, spread = (self.covariates_of(texts, given) for texts in (self.covariates, self.spread))
        if not (batch_column or covariates or spread):
            return ()
        _check_count([*covariates, *spread])
        if batch_column:
            require_filled(batch_column, given.columns[batch_column])
        settings(conditions_in((*covariates, *spread)), self.at)  # so that one error lists every missing value
        given = given.take(np.lexsort([given.upper, given.value, given.code]))
        size = given.value.size
        labels, batch = np.unique(given.columns[batch_column] if batch_column else np.zeros(size), return_inverse=True)
        terms, spread_terms = (terms_of(each, given.columns, size) for each in (covariates, spread))
        slopes = slopes_of(covariates)
        design = Design(given, log, terms, slopes, batch, bool(batch_column), spread_terms if spread else None)
        _check(design, ", ".join(dict.fromkeys(map(str, (*covariates, *spread)))))
        kinds = ((Spread, spread), (Trend, covariates))
        fixed = tuple(kind(design, each, settings(conditions_in(each), self.at)) for kind, each in kinds if each)
        if not batch_column:
            return fixed
        return *fixed, Batches(design, side, batch_column, [as_text(entry) for entry in labels.tolist()], fixed)


def basis_conditions(wanted: Wanted, given: GivenRows) -> tuple[list[dict[str, Any]], list[str]]:
    """Return the `at` for each row of a table of basis values, and the columns that vary among the rows.

    A column that has a list in `at` takes each value in the list. The columns that `at` omits take each combination of
    values that was tested, if they are categories or have at most `MOST_LEVELS` values.
    """
    at = read_conditions("at", wanted.at)
    conditions = conditions_in(wanted.covariates_of([*wanted.covariates, *wanted.spread], given))
    few = (
        each.column for each in conditions if each.levels or np.unique(given.columns[each.column]).size <= MOST_LEVELS
    )
    left_out = [column for column in dict.fromkeys(few) if not any(find_column(name, [column]) for name in at)]
    tested = sorted(set(zip(*(given.columns[column].tolist() for column in left_out), strict=True))) or [()]
    lists = {name: list(entry) for name, entry in at.items() if np.ndim(entry)}
    if not all(lists.values()):
        raise InputError("at has an empty list. Give at least one value, or leave that column out for all its values.")
    combined = itertools.product(tested, itertools.product(*lists.values()))
    each = [at | dict(zip([*left_out, *lists], [*first, *second], strict=True)) for first, second in combined]
    return each, [*left_out, *_found(list(lists), wanted.headers)]


def check_objections(factor: Wrapped, samples: Sequence[Sample]) -> None:
    """Refuse a column if reading the table found a cell that is unusable as the label or number that `factor` needs."""
    for objections in (sample.source.objections for sample in samples if sample.source):
        header = find_column(factor.name, objections)
        if header and (objection := objections[header].get("labels" if factor.function == CATEGORY else "numbers")):
            raise InputError(objection)


def check_named(option_name: str, conditions: Mapping[str, Any], columns: Sequence[str]) -> None:
    """Refuse a name in `conditions` that is not one of the covariates' `columns`, or that names a column twice."""
    if idle := [name for name in conditions if not _found([name], columns)]:
        raise InputError(
            f"{option_name} names {idle[0]!r}, which is not a covariate's column "
            f"({', '.join(columns) or 'there are none'}). Add it to covariates, or take it out of {option_name}."
        )
    if any(sum(bool(find_column(name, [column])) for name in conditions) > 1 for column in columns):
        raise InputError(f"{option_name} names a condition twice, in different spellings. Keep one.")


def _check_marginality(covariates: Sequence[Covariate]) -> None:
    """Refuse an interaction with a category unless the product of its other factors is also a covariate.

    Otherwise that product's coefficient would be fixed at 0 for the category's first level.
    """
    listed = [sorted(map(str, each.conditions)) for each in covariates]
    for covariate in covariates:
        for category in (each for each in covariate.conditions if each.levels):
            rest = [str(each) for each in covariate.conditions if each is not category]
            if rest and sorted(rest) not in listed:
                raise InputError(
                    f"{covariate} is only the difference from {category.column} = {category.levels[0]}. List "
                    f"{'*'.join(rest)!r} as well."
                )


def _found(names: Sequence[str], headers: Sequence[str]) -> list[str]:
    """Return the headers that any of the names could stand for."""
    return [header for header in headers if any(find_column(name, [header]) for name in names)]


def _check_count(covariates: Sequence[Covariate]) -> None:
    if (count := sum(each.term_count for each in covariates)) > _MOST_TERMS:
        raise InputError(
            f"The covariates {first_few(dict.fromkeys(map(str, covariates)))} have {count:,} terms, and the limit is "
            f"{_MOST_TERMS}. Correct any text among a column's numbers, or make a category with many levels the batch."
        )


def _check(design: Design, covariates: str) -> None:
    """Refuse a design whose data cannot identify its effects."""
    count = len(design.slopes) + (0 if design.spread_terms is None else design.spread_terms.shape[1] - 1)
    if design.rows.one_sided:
        raise InputError(
            "Every unit is censored in the same direction, so the data cannot show the effect of a batch or a "
            "condition. Leave those out, and use the units that match service."
        )
    if not design.has_full_rank:
        raise InputError(f"The covariates {covariates} vary together, so no data can tell them apart. Leave one out.")
    if design.given.weight.sum() <= count + 1:
        raise InputError("There are too few units to show any scatter about the model. Use fewer covariates.")
