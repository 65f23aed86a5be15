"""From the arguments of `StressStrength` and a sample's columns to its effects."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesrel.effects.base import Effect
from bayesrel.effects.batches import Batches
from bayesrel.effects.covariates import Covariate, find_column, headers_of, label, require_filled, settings, split
from bayesrel.effects.design import Design
from bayesrel.effects.trend import Trend, terms_of
from bayesrel.errors import InputError, several
from bayesrel.samples.given import GivenRows
from bayesrel.samples.sample import Sample

_MOST_TERMS = 24  # beyond this, a column is nearly always a label or a misreading


def columns_named(batch: Any, covariates: Any) -> list[str]:
    """List the names of the columns that the arguments ask for."""
    if not isinstance(batch, str | None):
        raise InputError(f"batch is the name of one column, such as 'lot', not {batch!r}.")
    names = [split(covariate)[1] for covariate in several("covariates", covariates or ())]
    return [batch, *names] if batch else names


def labels_named(batch: Any, covariates: Any) -> list[str]:
    """List those of `columns_named` that hold labels."""
    wrapped = map(split, several("covariates", covariates or ()))
    return [*columns_named(batch, ()), *(name for function, name in wrapped if function == "category")]


class Wanted(NamedTuple):
    """The effects that the arguments ask for. Each side gets those whose columns it has."""

    batch: str | None
    covariates: Sequence[str]
    at: Mapping[str, Any]

    def check(self, samples: Sequence[Sample]) -> None:
        """Refuse names that no sample has, and conditions in service that are of no covariate."""
        headers = list(dict.fromkeys(header for sample in samples for header in headers_of(sample.given.columns)))
        for name in columns_named(self.batch, self.covariates):
            if not _found([name], headers):
                raise InputError(
                    f"No sample has a column {name!r}. Their other columns: {', '.join(map(repr, headers)) or 'none'}. "
                    f"If it was read as something else, read the table with keep=[{name!r}]."
                )
        self._check_objections(samples)
        conditions = _found([split(each)[1] for each in self.covariates], headers)
        if idle := [name for name in self.at if not _found([name], conditions)]:
            raise InputError(
                f"at names {idle[0]!r}, which is not a covariate's column "
                f"({', '.join(conditions) or 'there are none'}). Add it to covariates, or take it out of at."
            )
        if any(sum(bool(find_column(name, [header])) for name in self.at) > 1 for header in conditions):
            raise InputError("at names a condition twice, in different spellings. Keep one.")

    def _check_objections(self, samples: Sequence[Sample]) -> None:
        """Refuse a column in which the reader found a cell that is unfit for this use."""
        labels = labels_named(self.batch, self.covariates)
        for objections in (sample.source.objections for sample in samples if sample.source):
            for name in columns_named(self.batch, self.covariates):
                header = find_column(name, objections)
                if header and (objection := objections[header].get("labels" if name in labels else "numbers")):
                    raise InputError(objection)

    def on(self, side: str, given: GivenRows, log: bool) -> tuple[Effect, ...]:
        """Return a side's effects, the fixed ones first."""
        filled = headers_of(given.columns)
        batch_column = find_column(self.batch, filled) if self.batch else None
        headers = [(function, find_column(name, filled)) for function, name in map(split, self.covariates)]
        covariates = tuple(Covariate.of(function, h, given.columns[h], given.weight) for function, h in headers if h)
        if not (batch_column or covariates):
            return ()
        if batch_column:
            require_filled(batch_column, given.columns[batch_column])
        at = settings(covariates, self.at)
        given = given.take(np.lexsort([given.upper, given.value, given.code]))
        size = given.value.size
        labels, batch = np.unique(given.columns[batch_column] if batch_column else np.zeros(size), return_inverse=True)
        slopes = [name for covariate in covariates for name in covariate.parameters]
        design = Design(given, log, terms_of(covariates, given.columns, size), slopes, batch, bool(batch_column))
        _check(design, ", ".join(map(str, covariates)))
        fixed = (Trend(design, covariates, at),) if covariates else ()
        if not batch_column:
            return fixed
        return *fixed, Batches(design, side, batch_column, [label(entry) for entry in labels.tolist()], fixed)


def _found(names: Sequence[str], headers: Sequence[str]) -> list[str]:
    """Return the headers that any of the names could stand for."""
    return [header for header in headers if any(find_column(name, [header]) for name in names)]


def _check(design: Design, covariates: str) -> None:
    count = len(design.slopes)
    if design.rows.one_sided:
        raise InputError(
            "Every unit is censored in the same direction, so the data cannot show the effect of a batch or a "
            "condition. Leave those out, and use the units that match service."
        )
    if count > _MOST_TERMS:
        raise InputError(
            f"The covariates {covariates} have {count} terms, and the limit is {_MOST_TERMS}. Correct any text among "
            "a column's numbers, or make a category with many levels the batch."
        )
    if not design.has_full_rank:
        raise InputError(f"The covariates {covariates} vary together, so no data can tell them apart. Leave one out.")
    if design.given.weight.sum() <= count + 1:
        raise InputError("There are too few units to show any scatter about the model. Use fewer covariates.")
