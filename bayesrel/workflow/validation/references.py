"""Comparing an answer with the posterior: with its exact form, and with a fit's NUTS draws."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesrel.errors import NotApplicableError
from bayesrel.inference.conjugate import pair_of
from bayesrel.inference.grid import integrate_posterior
from bayesrel.inference.losses import SEARCH_ERROR
from bayesrel.inference.methods.request import Request
from bayesrel.inference.methods.result import amount_of, ends_of
from bayesrel.inference.nuts.chains import ChainsOfQuantity, arviz_arrays
from bayesrel.model import StressStrength
from bayesrel.reliability.chances import Amount
from bayesrel.reliability.distributions import QuantityDistribution
from bayesrel.reliability.links import Link
from bayesrel.results.fit import Fit
from bayesrel.workflow.validation.answers import FormulaAnswer, scores_of_draws

# Comparing with the closed form or the quadrature, which are far more precise than draws

RELATIVE_TOLERANCE = 1e-6
"""The relative error allowed to a formula's arithmetic. See `rounding_tolerance`."""
_ROUNDING = 1e-13  # in a probability, from a sum whose terms are near 1
_HDI_TOLERANCE = 1e-3  # the error in the ends of a highest-density interval, as a share of its width
POWER_Z = 1.645
"""An error that lies this many standard errors beyond the limit is detected with a power of 95%."""


class Discrepancy(NamedTuple):
    """An answer's `error` against a reference, whether it `passes`, and the largest error that could go `unseen`."""

    error: float
    passes: bool
    unseen: float

    @classmethod
    def worst(cls, figures: Sequence[tuple[float, float]]) -> Discrepancy:
        """Return that of the worst of some figures, each given as its error and the error that it is allowed."""
        error, allowed = max(figures, key=lambda figure: np.nan_to_num(abs(figure[0]) / figure[1], nan=np.inf))
        return cls(error, bool(abs(error) <= allowed), max(allowed for _, allowed in figures))


def width_of(distribution: QuantityDistribution) -> float:
    """Return the standard deviation of a probability, and for any other quantity, which may have none, its like."""
    if distribution.link.is_probability:
        return distribution.var() ** 0.5
    return float(np.ptp(distribution.interval(0.68)) / 2)


def rounding_tolerance(link: Link, exact: Amount, spread: float, tolerance: float = RELATIVE_TOLERANCE) -> float:
    """Return the absolute error that a formula's floating-point arithmetic is allowed.

    It is relative to the smaller of a probability and 1 minus it, and for any other quantity to four times its
    `spread`, which is about the length of its interval.
    """
    if link.is_probability:
        return float(tolerance * np.abs(exact).min() + _ROUNDING)
    return float(tolerance * 4 * spread + _ROUNDING * abs(exact.value))


def difference(link: Link, given: Amount, exact: Amount) -> float:
    """Return the `given` value minus the exact one. For a probability near 1, it is computed from 1 minus each."""
    return float(exact.rest - given.rest if link.is_near_one(exact) else given.value - exact.value)


class ExactPosterior(NamedTuple):
    """The posterior of a quantity, with a bound on its numerical `error`, and the `method` that found it."""

    distribution: QuantityDistribution
    error: float
    method: str

    @property
    def name(self) -> str:
        """The method in words."""
        return "the closed form" if self.method == "hypergeometric" else "exact quadrature"

    @property
    def spread(self) -> float:
        """The posterior's standard deviation, or its like."""
        return width_of(self.distribution)

    @classmethod
    def of(cls, model: StressStrength, request: Request) -> ExactPosterior | None:
        """Return the closed form, or else the quadrature, if that applies, converges and can serve the loss."""
        with suppress(NotApplicableError):
            try:
                pair = pair_of(model)
                found = cls(pair.distribution(request.quantity, model, pair.priors(model)), 0.0, "hypergeometric")
            except NotApplicableError:
                integral = integrate_posterior(model, request.ci_prob, request.quantity)
                if not integral.converged:
                    return None
                found = cls(integral.distribution, integral.error, "exact")
            if not request.bayes_loss.function:
                request.for_model(model).point(found.distribution)
            return found
        return None

    def _errors(self, answer: FormulaAnswer, tolerance: float) -> list[tuple[float, float]]:
        """Return the error, and the error that is allowed, for an answer's estimate and each end of its interval."""
        request, link, spread = answer.request, self.distribution.link, self.spread
        given_ends = ends_of(answer.estimate) if answer.has_credible_interval else None
        errors = []
        if not (given_ends and np.isnan(answer.estimate.value)):
            point = request.point(self.distribution)
            allowed = rounding_tolerance(link, point, spread, tolerance) + answer.rounding[0]
            if request.bayes_loss.function:
                allowed += SEARCH_ERROR * spread
            errors.append((difference(link, amount_of(answer.estimate), point), allowed))
        if given_ends:
            ends = request.ends(self.distribution)
            of_search = _HDI_TOLERANCE * np.ptp(ends[self.distribution.near_one]) if request.ci_kind == "hdi" else 0.0
            for i in (0, 1):
                allowed = rounding_tolerance(link, ends.take(i), spread, tolerance) + of_search + answer.rounding[i + 1]
                errors.append((difference(link, given_ends.take(i), ends.take(i)), allowed))
        return [(error, allowed + 2 * self.error) for error, allowed in errors]

    def gap(self, answer: FormulaAnswer, limit: float, tolerance: float = RELATIVE_TOLERANCE) -> Discrepancy:
        """Return the discrepancy of an answer's worst figure, allowing `limit` times its own Monte Carlo error."""
        own_error, figures = answer.estimate.error or 0.0, self._errors(answer, tolerance)
        if answer.draws is not None:
            passes = max(map(abs, scores_of_draws(answer.draws, self.distribution))) <= limit
            return Discrepancy(figures[0][0], passes, (limit + POWER_Z) * own_error + 2 * self.error)
        found = Discrepancy.worst([(error, allowed + limit * own_error) for error, allowed in figures])
        return found._replace(passes=found.passes and abs(answer.mass - 1) <= tolerance)


# Comparing with the NUTS draws, in Monte Carlo standard errors

AGREES, DISAGREES, APPROXIMATION, NO_VERDICT = "agrees", "disagrees", "approximation", "no verdict"
UNCHECKED = "unchecked"


class NutsComparison:
    """An answer compared with a fit's `chains` of its quantity. A probability near 1 is compared as 1 minus it."""

    def __init__(self, answer: FormulaAnswer, fit: Fit, chains: ChainsOfQuantity) -> None:
        self.answer, self.found, self.fit, self.chains = answer, answer.estimate, fit, chains
        self.near_one = chains.link.is_probability and bool(chains.draws.rest.mean() < 0.5)
        self.draws, self.error = chains.by_chain[self.near_one], self.found.error or 0.0
        self.loss = answer.request.bayes_loss
        self.reference = self.loss.estimate(chains)

    def _share_error(self, share: float, ess: float) -> float:
        """Return the standard error of a share of draws, allowing for the answer's own draws, if it has any."""
        return float(np.sqrt(share * (1 - share) * (1 / ess + 1 / self.found.details.get("draws", np.inf))))

    def _quantile_score(self, value: float, share: float, rounding: float) -> float:
        """Return the z-score of a quantile, from the share of draws below it, whose error is binomial."""
        share = 1 - share if self.near_one else share
        slack = rounding + (0.0 if "draws" in self.found.details else self.error)
        low, high = np.mean(self.draws < value - slack), np.mean(self.draws <= value + slack)
        error = self._share_error(share, arviz_arrays().ess(self.draws, method="quantile", prob=share))
        return float((np.clip(share, low, high) - share) / error) if low != high or low != share else 0.0

    @cached_property
    def mcse(self) -> float:
        """The Monte Carlo error of the draws' own estimate under the same loss."""
        return self.chains.mcse(self.loss)

    def point_score(self) -> float:
        """Return the estimate's z-score, which is positive if it is higher than that of the draws."""
        value, rounding = amount_of(self.found)[self.near_one], self.answer.rounding[0]
        if self.loss.is_absolute and not self.loss.balance:
            return self._quantile_score(value, 0.5, rounding)
        gap = value - self.reference[self.near_one]
        if self.loss.balance:  # the estimate may be the MLE itself, which has no Monte Carlo error
            rounding += SEARCH_ERROR * width_of(self.chains)
        distance = (gap - np.clip(gap, -rounding, rounding)) / max(np.hypot(self.mcse, self.error), 1e-300)
        return float(-distance if self.near_one else distance)

    def interval_scores(self) -> list[float]:
        """Return z-scores for the ends of an equal-tailed interval, or for the content and length of an HDI."""
        given, level = ends_of(self.found), self.answer.request.ci_prob
        if not (given and self.answer.has_credible_interval):
            return []
        ends = given[self.near_one]
        if self.found.ci_kind == "eti":
            return list(map(self._quantile_score, ends, [(1 - level) / 2, (1 + level) / 2], self.answer.rounding[1:]))
        rounding, half = max(self.answer.rounding[1:]), np.ptp(ends) / 2
        least, most = (np.mean(np.abs(self.draws - np.mean(ends)) <= half + slack) for slack in (-rounding, rounding))
        content = (np.clip(level, least, most) - level) / self._share_error(level, self.fit.diagnostics["ess_tail"])
        shortest = np.array(self.chains.linked_interval(level, "hdi"))
        shares = [np.mean(self.chains.linked <= end) for end in shortest]
        error = sum(self.chains.quantile_mcse(share) for share in shares) + 2 * self.error
        excess = 2 * (half - rounding) - np.ptp(self.chains.link.inverse(shortest)[self.near_one])
        return [float(content), float(max(excess, 0) / max(error, 1e-300))]

    def scores(self) -> list[float]:
        """Return the estimate's z-score, which is 0 if only an interval was given, and then the interval's.

        For an answer that is made of draws, return the z-scores of their location and their spread.
        """
        if self.answer.draws is not None:
            return scores_of_draws(self.answer.draws, self.chains, self.chains.linked)
        interval = self.interval_scores()
        return [0.0 if interval and np.isnan(self.found.value) else self.point_score(), *interval]

    def unseen(self, limit: float) -> float:
        """Return the largest error in any of the estimate's figures that the draws could fail to show."""
        errors, level = [np.hypot(self.mcse, self.error)], self.answer.request.ci_prob
        if self.answer.draws is None and self.answer.has_credible_interval:
            errors += [self.chains.quantile_mcse(share) for share in ((1 - level) / 2, (1 + level) / 2)]
        return float((limit + POWER_Z) * max(errors) + max(self.answer.rounding))

    def _mean_is_beyond_the_draws(self, integrates: bool) -> bool:
        """Tell whether the estimate can rest on draws too rare to have been seen, and its standard error with it."""
        if not self.chains.link.is_probability:
            return not self.loss.is_absolute and self.chains.mean_may_be_infinite
        value, reference = self.found.value, self.reference.value
        rarest = np.sort(self.draws, axis=None)[-max(1, self.draws.size // 1000) :]
        rests_on_few = rarest.sum() > 0.05 * self.draws.sum()
        # A method that integrates can also find a tail of which no draw gives any sign.
        rests_on_few |= integrates and abs(value - 0.5) < abs(reference - 0.5)
        return bool(rests_on_few and abs(value - reference) < 10 / self.fit.diagnostics["ess_bulk"])

    def verdict(self, scores: Sequence[float], limit: float, integrates: bool) -> str:
        """Say whether the scores are within `limit`, or return ``no verdict`` if the draws cannot tell.

        `integrates` is true if the answer comes from an exact method, or equals the exact answer. Such an answer can
        include a far tail that the draws never reached.
        """
        if np.abs(self.draws).max() < 1e-290 and abs(self.found.value - self.reference.value) < 1e-12:
            return NO_VERDICT  # both underflow
        if all(abs(score) <= limit for score in scores):
            return AGREES
        if self._mean_is_beyond_the_draws(integrates) and all(abs(score) <= limit for score in scores[1:]):
            return AGREES if scores[1:] and self.chains.link.is_probability else NO_VERDICT
        return DISAGREES
