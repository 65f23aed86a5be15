"""The design of a test: each row's batch and conditions, and the conditions in service."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import Any

import numpy as np
from scipy import linalg

from bayesrel.errors import InputError
from bayesrel.families.base import Family, Values
from bayesrel.families.likelihood import log_probability
from bayesrel.families.transformed.shifted import Shifted, moved
from bayesrel.model.covariates import Covariate, find_column, headers_of, label, require_filled, settings, split
from bayesrel.numerics import Array
from bayesrel.rows.regression import Regression, batch_means, regress
from bayesrel.rows.weighted import STATUSES, Group, Rows
from bayesrel.samples.given import GivenRows
from bayesrel.text import counted

BATCH_SD = "batch_sd"
_MOST_TERMS = 24


def _rank(matrix: np.ndarray) -> int:
    lengths = np.linalg.norm(matrix, axis=0)
    return int(np.linalg.matrix_rank(matrix / np.where(lengths > 0, lengths, 1), tol=1e-7)) if matrix.size else 0


@dataclass(frozen=True, eq=False)
class Design:
    """One side's rows, sorted by status and value but not merged, with what shifts each of them.

    The shift is of log x if `log`, and otherwise of x. `at` holds each covariate's value in service, by column.
    """

    given: GivenRows
    log: bool
    batch_column: str | None
    covariates: tuple[Covariate, ...]
    at: Mapping[str, float | str]

    @classmethod
    def of(
        cls, given: GivenRows, log: bool, batch: str | None, covariates: Sequence[str], at: Mapping[str, Any]
    ) -> Design | None:
        """Build the design from those of the named columns that the rows have. Return None if they have none."""
        filled = headers_of(given.columns)
        batch_column = find_column(batch, filled) if batch else None
        headers = [(function, find_column(name, filled)) for function, name in map(split, covariates)]
        found = [Covariate.of(function, h, given.columns[h], given.weight) for function, h in headers if h]
        if not (batch_column or found):
            return None
        if batch_column:
            require_filled(batch_column, given.columns[batch_column])
        in_order = given.take(np.lexsort([given.upper, given.value, given.code]))
        design = cls(in_order, log, batch_column, tuple(found), settings(found, at))
        design._check()
        return design

    def _check(self) -> None:
        names, count = ", ".join(map(str, self.covariates)), len(self.slopes)
        if self.rows.one_sided:
            raise InputError(
                "Every unit is censored in the same direction, so the data cannot show the effect of a batch or a "
                "condition. Leave those out, and use the units that match service."
            )
        if count > _MOST_TERMS:
            raise InputError(
                f"The covariates {names} have {count} terms, and the limit is {_MOST_TERMS}. Correct any text among "
                "a column's numbers, or make a category with many levels the batch."
            )
        if _rank(self.terms) <= count or len(set(self.slopes)) < count:
            raise InputError(f"The covariates {names} vary together, so no data can tell them apart. Leave one out.")
        if self.given.weight.sum() <= count + 1:
            raise InputError("There are too few units to show any scatter about the model. Use fewer covariates.")

    @property
    def options(self) -> dict[str, Any]:
        """The arguments of `StressStrength` that give this design."""
        return {"batch": self.batch_column, "covariates": list(map(str, self.covariates)), "at": self.at}

    @property
    def roles(self) -> dict[str, str]:
        """What each column that is used is used as."""
        return dict.fromkeys(self.at, "covariate") | ({self.batch_column: "batch"} if self.batch_column else {})

    @cached_property
    def slopes(self) -> list[str]:
        """The name of each term's coefficient."""
        return [name for covariate in self.covariates for name in covariate.parameters]

    @property
    def parameters(self) -> list[str]:
        """The parameters that the design adds to its family's."""
        return [*self.slopes, BATCH_SD] if self.batch_column else self.slopes

    def _terms(self, columns: Mapping[str, Any], size: int) -> np.ndarray:
        return np.hstack([np.ones((size, 1)), *(each.terms(columns[each.column]) for each in self.covariates)])

    @cached_property
    def terms(self) -> np.ndarray:
        """The matrix (row, term), with a column of ones first."""
        return self._terms(self.given.columns, self.given.value.size)

    @cached_property
    def service(self) -> np.ndarray:
        """The row of `terms` for a part in service."""
        return self._terms({column: [value] for column, value in self.at.items()}, 1)[0]

    @property
    def untested(self) -> list[Covariate]:
        """The covariates whose value in service lies outside their tested range."""
        numbers = [each for each in self.covariates if not each.levels]
        return [each for each in numbers if not each.tested[0] <= float(self.at[each.column]) <= each.tested[1]]

    @property
    def is_interpolation(self) -> bool:
        """Whether the conditions in service are within range, and together have not much more leverage than a unit."""
        combinations = self.contrasts(range(self.terms.shape[1]))[1]
        wanted, tested = (((terms @ combinations) ** 2).sum(axis=-1) for terms in (self.service, self.terms))
        return not self.untested and bool(wanted <= 1.5 * tested.max())

    @cached_property
    def _batches(self) -> tuple[np.ndarray, np.ndarray]:
        column = self.given.columns[self.batch_column] if self.batch_column else np.zeros(self.given.value.size)
        return np.unique(column, return_inverse=True)

    @property
    def batch(self) -> np.ndarray:
        """Each row's batch, numbered from 0."""
        return self._batches[1]

    @cached_property
    def labels(self) -> list[str]:
        """The name of each batch."""
        return [label(entry) for entry in self._batches[0].tolist()] if self.batch_column else []

    @cached_property
    def parts(self) -> dict[str, slice]:
        """Where the rows of each status lie."""
        edges = np.searchsorted(self.given.code, np.arange(len(STATUSES) + 1))
        return {status: slice(edges[i], edges[i + 1]) for i, status in enumerate(STATUSES)}

    @cached_property
    def rows(self) -> Rows:
        """The rows by status, in the same order."""
        given = self.given
        every = Group(given.value, given.weight, given.upper, given.entry, given.limit)
        return Rows({s: every.map(itemgetter(part)) for s, part in self.parts.items() if part.stop > part.start})

    def trend(self, p: Values, terms: Any) -> Array:
        """Return the shift that conditions give. `terms` yields each term's values, after the ones."""
        return sum((p[name] * term for name, term in zip(self.slopes, terms, strict=True)), 0.0)

    def log_probabilities(self, family: Family, p: Values, shift: np.ndarray) -> np.ndarray:
        """Return the log-likelihood of one unit on each row, for shifts with the rows on their last axis."""
        shifted = Shifted(family)
        each = (log_probability(shifted, s, group, {**p, "shift": shift[..., self.parts[s]]}) for s, group in self.rows)
        return np.concatenate(list(each), axis=-1)

    def adjusted(self, shift: Array) -> GivenRows:
        """Return the rows as they would have been without a shift."""
        ends = {name: getattr(self.given, name) for name in ("value", "upper", "entry", "limit")}
        changed = {name: moved(end, -shift, self.log) for name, end in ends.items() if end is not None}
        return self.given._replace(**changed)

    @cached_property
    def rough(self) -> Regression:
        """A first fit, which owes nothing to the family."""
        low, high = (np.log(end) if self.log else end for end in (self.given.value, self.given.upper))
        low = np.where(self.given.status == "left", -np.inf, low)
        high = np.where(self.given.status == "censored", np.inf, high)
        return regress(low, high, self.given.weight, self.terms, self.batch)

    @cached_property
    def batch_terms(self) -> np.ndarray:
        """The mean of `terms` in each batch."""
        return batch_means(self.terms, self.rough.information, self.batch)

    def contrasts(self, columns: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """Combine some terms so that their estimates are independent, with a standard error of one unit's spread.

        Returns the share of each combination's information that lies between batches, and the combinations as columns.
        """
        terms, means, weight = self.terms[:, columns], self.batch_terms[:, columns], self.rough.information
        between = means.T * np.bincount(self.batch, weight) @ means
        shares, combinations = linalg.eigh(between, terms.T * weight @ terms)
        return np.clip(shares, 0, 1), combinations

    @cached_property
    def batch_freedom(self) -> int:
        """The degrees of freedom between batches: their number, less one for each term that is constant in each."""
        return len(self.labels) - int((self.contrasts(range(self.terms.shape[1]))[0] > 1 - 1e-7).sum())

    @cached_property
    def _failed(self) -> np.ndarray:
        return self.given.status != "censored"

    @cached_property
    def spent(self) -> int:
        """How many failures go into the slopes and the batches' effects, and so show nothing of the spread."""
        terms, (_, batch) = self.terms[self._failed], np.unique(self.batch[self._failed], return_inverse=True)
        within = terms - batch_means(terms, np.ones(batch.size), batch)[batch]
        varies = np.abs(within).max(axis=0) > 1e-9 * np.abs(terms).max(axis=0)
        return int(batch.max()) + _rank(within[:, varies])

    @cached_property
    def failures_span_conditions(self) -> bool:
        """Whether each slope is held from both sides, as it is not where all units at some condition survived."""
        reached = self.given.status != "left"
        return all(_rank(self.terms[rows]) > len(self.slopes) for rows in (self._failed, reached))

    def __str__(self) -> str:
        causes = (
            [f"{counted(len(self.labels), 'batch', 'batches')} in {self.batch_column!r}"] if self.batch_column else []
        )
        text = f"{'log value' if self.log else 'value'} shifted by {', '.join([*causes, *map(str, self.covariates)])}"
        references = ", ".join(covariate.reference for covariate in self.covariates)
        return f"{text}; the family's parameters are those at {references}" if references else text
