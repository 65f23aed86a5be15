"""The design of a test: its unmerged rows, its design matrix and batches, and a rough regression on those."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import itemgetter
from typing import Any

import numpy as np
from scipy import linalg

from bayesrel.data.given import GivenRows
from bayesrel.families.base import Distribution, Values
from bayesrel.families.likelihood import log_probability
from bayesrel.families.transformations import unmoved
from bayesrel.numerics import Array
from bayesrel.numerics.probability_plot import ProbabilityPlot
from bayesrel.numerics.regression import Regression, batch_means, regress, regress_log_spread
from bayesrel.numerics.rows import STATUSES, Group, Rows
from bayesrel.priors.defaults import for_batch_sd
from bayesrel.priors.kinds import FLAT_SHARE
from bayesrel.priors.prior import Prior


def _rank(matrix: np.ndarray) -> int:
    lengths = np.linalg.norm(matrix, axis=0)
    return int(np.linalg.matrix_rank(matrix / np.where(lengths > 0, lengths, 1), tol=1e-7)) if matrix.size else 0


def unshifted_rows(given: GivenRows, shift: Array, log: bool) -> GivenRows:
    """Return rows as they would have been without a shift."""
    return given.moved(lambda x: unmoved(x, shift, log))


@dataclass(frozen=True, eq=False)
class Design:
    """The rows of a side that has effects, sorted by status and value but not merged, with their design matrices.

    Shifts are of log x if `log`, and otherwise of x. `terms` is the design matrix (row, term), with a column of ones
    first, and `slopes` names the coefficient of each of the others. `batch` numbers each row's batch from 0, and is all
    0 unless `has_batches`. `spread_terms` is the design matrix for the log spread, if that varies.
    """

    given: GivenRows
    log: bool
    terms: np.ndarray
    slopes: list[str]
    batch: np.ndarray
    has_batches: bool
    spread_terms: np.ndarray | None = None

    @property
    def batch_count(self) -> int:
        """The number of batches: 1 if none are named."""
        return int(self.batch.max()) + 1

    @property
    def _matrices(self) -> list[np.ndarray]:
        return [self.terms] if self.spread_terms is None else [self.terms, self.spread_terms]

    @property
    def has_full_rank(self) -> bool:
        """Whether the slopes are identifiable: their names differ, and each design matrix has full column rank."""
        are_distinct = len(set(self.slopes)) == len(self.slopes)
        return are_distinct and all(_rank(terms) == terms.shape[1] for terms in self._matrices)

    @cached_property
    def parts(self) -> dict[str, slice]:
        """The slice of the rows that have each censoring status."""
        edges = np.searchsorted(self.given.code, np.arange(len(STATUSES) + 1))
        return {status: slice(edges[i], edges[i + 1]) for i, status in enumerate(STATUSES)}

    @cached_property
    def rows(self) -> Rows:
        """The rows by status, in the same order."""
        given = self.given
        every = Group(given.value, given.weight, given.upper, given.entry, given.limit)
        return Rows({s: every.map(itemgetter(part)) for s, part in self.parts.items() if part.stop > part.start})

    def trend(self, p: Values, terms: Any) -> Array:
        """Return the linear predictor, without an intercept. `terms` yields the values of each slope's term."""
        return sum((p[name] * term for name, term in zip(self.slopes, terms, strict=True)), 0.0)

    def log_probabilities(self, distribution: Distribution) -> np.ndarray:
        """Return the log-likelihood of one unit on each row. Parameters that vary by row do so on their last axis."""
        terms = []
        for status, group in self.rows:
            part = self.parts[status]
            p = {own: v[..., part] if v.shape[-1] > 1 else v for own, v in distribution.parameters.items()}
            terms.append(log_probability(distribution.family, status, group, p))
        return np.concatenate(terms, axis=-1) if len(terms) > 1 else terms[0]

    @cached_property
    def rough(self) -> Regression:
        """A censored normal regression, for starts and default priors. It does not depend on the family."""
        low, high = (np.log(end) if self.log else end for end in (self.given.value, self.given.upper))
        low = np.where(self.given.status == "left", -np.inf, low)
        high = np.where(self.given.status == "censored", np.inf, high)
        return regress(low, high, self.given.weight, self.terms, self.batch)

    @cached_property
    def _rough_shifts(self) -> np.ndarray:
        return self.terms[:, 1:] @ self.rough.coefficients[1:] + self.rough.effects[self.batch]

    @cached_property
    def rough_log_spread(self) -> np.ndarray:
        """A first fit of the coefficients of `spread_terms`, to the residuals of the units that failed."""
        assert self.spread_terms is not None
        middle = np.mean([np.log(end) if self.log else end for end in (self.given.value, self.given.upper)], axis=0)
        residuals = middle - self.rough.coefficients[0] - self._rough_shifts
        return regress_log_spread(residuals, self.given.weight * self._failed, self.spread_terms, self.rough.within)

    @cached_property
    def widest(self) -> float:
        """The rough spread within a batch, under the conditions where it is widest."""
        if self.spread_terms is None:
            return self.rough.within
        return max(self.rough.within, float(np.exp((self.spread_terms @ self.rough_log_spread).max())))

    @cached_property
    def batch_terms(self) -> np.ndarray:
        """The mean of `terms` in each batch."""
        return batch_means(self.terms, self.rough.information, self.batch)

    def contrasts(self, columns: Sequence[int] | slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """Return uncorrelated contrasts of some terms, each scaled so that its standard error is the spread of a unit.

        The first result is the share of each contrast's information that lies between batches. The second has the
        contrasts as its columns.
        """
        terms, means, weight = self.terms[:, columns], self.batch_terms[:, columns], self.rough.information
        between = means.T * np.bincount(self.batch, weight) @ means
        shares, combinations = linalg.eigh(between, terms.T * weight @ terms)
        return np.clip(shares, 0, 1), combinations

    @cached_property
    def batch_freedom(self) -> int:
        """The degrees of freedom between batches: their number, less one for each term that is constant in each."""
        return self.batch_count - int((self.contrasts()[0] > 1 - 1e-7).sum())

    @cached_property
    def _failed(self) -> np.ndarray:
        return self.given.status != "censored"

    @cached_property
    def spent(self) -> int:
        """The degrees of freedom used by the slopes, the batch effects and any spread terms.

        With spread terms, it is counted under the conditions whose spread the failures determine least well.
        """
        if self.spread_terms is None:
            return self._spent_on_shifts
        weight, terms = self.given.weight * self._failed, self.spread_terms
        leverage = ((terms @ np.linalg.pinv(terms.T * weight @ terms)) * terms).sum(axis=1)
        share_left = 1 - (1 + self._spent_on_shifts) / weight.sum()
        return int(weight.sum() - 1 - np.floor(share_left / leverage.max()))

    @cached_property
    def _spent_on_shifts(self) -> int:
        """The degrees of freedom used by the slopes and the batch effects."""
        terms, (_, batch) = self.terms[self._failed], np.unique(self.batch[self._failed], return_inverse=True)
        within = terms - batch_means(terms, np.ones(batch.size), batch)[batch]
        varies = np.abs(within).max(axis=0) > 1e-9 * np.abs(terms).max(axis=0)
        return int(batch.max()) + _rank(within[:, varies])

    @cached_property
    def failures_span_conditions(self) -> bool:
        """Whether the data bound each slope on both sides. They do not if all units at some condition survived."""
        reached = self.given.status != "left"
        return all(_rank(terms[rows]) == terms.shape[1] for terms in self._matrices for rows in (self._failed, reached))

    @cached_property
    def batch_prior(self) -> Prior:
        """The default prior on the spread between batches."""
        error = self.rough.within / np.sqrt(np.bincount(self.batch, self.rough.information).mean())
        return for_batch_sd(error, self.rough.between, self.batch_freedom, self.log)

    def _with_one_spread(self, residuals: GivenRows) -> GivenRows:
        """Rescale rough residuals to the spread of the reference conditions."""
        if self.spread_terms is None:
            return residuals
        centre, factor = self.rough.coefficients[0], np.exp(-self.spread_terms[:, 1:] @ self.rough_log_spread[1:])
        if not self.log:
            return residuals.moved(lambda x: centre + factor * (x - centre))
        return residuals.moved(lambda x: np.sign(x) * np.exp(centre + factor * (np.log(np.abs(x)) - centre)))

    @cached_property
    def plot(self) -> ProbabilityPlot:
        """The probability plot of the rows, less their rough shifts and any differences in spread."""
        residuals = self._with_one_spread(unshifted_rows(self.given, self._rough_shifts, self.log))
        spent = self.spent if self.failures_span_conditions else int(self.rows.failures)
        between = float(self.batch_prior.ppf(FLAT_SHARE)) if self.has_batches else 0.0
        between += 0.0 if self.spread_terms is None else self.widest  # the location may rest on the widest level
        return replace(ProbabilityPlot.of(residuals.merged()), spent=spent, between=between)
