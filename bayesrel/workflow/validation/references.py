"""Comparing an answer with its two references: the exact posterior, and a fit's NUTS draws."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from bayesrel.errors import InputError, NotApplicableError
from bayesrel.inference.conjugate import pair_of
from bayesrel.inference.grid import integrate_posterior
from bayesrel.inference.methods.estimators import request_for
from bayesrel.inference.methods.request import Estimate, Request
from bayesrel.inference.nuts.chains import arviz_arrays
from bayesrel.model import StressStrength
from bayesrel.reliability.chances import Chances
from bayesrel.reliability.distributions import Draws, ReliabilityDistribution
from bayesrel.results.fit import Fit, state_of
from bayesrel.workflow.validation.answers import FormulaAnswer, scores_of_draws

# Comparing with the closed form or the quadrature, which are far more precise than draws

RELATIVE_TOLERANCE = 1e-6
"""The relative error allowed to a formula's arithmetic, in the smaller of R and the failure probability."""
_ROUNDING = 1e-13  # in R, from a sum whose terms are near 1
_HDI_TOLERANCE = 1e-3  # the error in the ends of a highest-density interval, as a share of its width
POWER_Z = 1.645
"""An error that lies this many standard errors beyond the limit is detected with a power of 95%."""


class Discrepancy(NamedTuple):
    """An answer's `error` against the exact R, whether it `passes`, and the largest error that could go `unseen`."""

    error: float
    passes: bool
    unseen: float


def rounding_tolerance(exact: Chances, tolerance: float = RELATIVE_TOLERANCE) -> float:
    """Return the absolute error that a formula's floating-point arithmetic is allowed."""
    return float(tolerance * min(exact) + _ROUNDING)


def difference_in_r(value: float, failure: float | None, exact: Chances) -> float:
    """Return `value` minus the exact R. It is computed from the failure probabilities if those are the smaller."""
    return float(exact.failure - failure if failure is not None and exact.failure < 0.5 else value - exact.reliability)


def request_of(found: Estimate) -> Request:
    """Return the request that an estimate answers. One of no stated loss is taken for the posterior mean."""
    return Request(found.method, found.ci_prob or 0.95, found.ci_kind or "eti", found.loss, found.asymmetry or 0.0)


class ExactPosterior(NamedTuple):
    """The posterior of R, with a bound on its numerical `error`, and the `method` that found it."""

    distribution: ReliabilityDistribution
    error: float
    method: str

    @property
    def name(self) -> str:
        """The method in words."""
        return "the closed form" if self.method == "hypergeometric" else "exact quadrature"

    @classmethod
    def of(cls, model: StressStrength, ci_prob: float) -> ExactPosterior | None:
        """Return the closed form, or else the quadrature, if that applies and converges."""
        with suppress(NotApplicableError):
            pair = pair_of(model)
            return cls(pair.of_system(pair.component_distribution(pair.priors(model))), 0.0, "hypergeometric")
        with suppress(NotApplicableError):
            integral = integrate_posterior(model, ci_prob)
            return cls(integral.distribution, integral.error, "exact") if integral.converged else None
        return None

    def _errors(self, answer: FormulaAnswer, tolerance: float) -> list[tuple[float, float]]:
        """Return the error, and the error that is allowed, for an answer's estimate and each end of its interval."""
        found = answer.estimate
        request = request_of(found)
        has_interval = found.ci_prob and found.lower is not None and found.ci_kind in ("eti", "hdi")
        errors = []
        if not (has_interval and np.isnan(found.value)):
            point = request.point(self.distribution)
            allowed = rounding_tolerance(point, tolerance) + answer.rounding[0]
            errors.append((difference_in_r(found.value, found.failure_probability, point), allowed))
        if has_interval:
            ends = request.ends(self.distribution)
            of_search = _HDI_TOLERANCE * np.ptp(ends.smaller()) if found.ci_kind == "hdi" else 0.0
            given = ((found.lower, found.failure_upper), (found.upper, found.failure_lower))
            for i, (value, failure) in enumerate(given):
                end = Chances(ends.reliability[i], ends.failure[i])
                allowed = rounding_tolerance(end, tolerance) + of_search + answer.rounding[i + 1]
                errors.append((difference_in_r(float(value or 0), failure, end), allowed))
        return [(error, allowed + 2 * self.error) for error, allowed in errors]

    def gap(self, answer: FormulaAnswer, limit: float, tolerance: float = RELATIVE_TOLERANCE) -> Discrepancy:
        """Return the discrepancy of an answer's worst figure, allowing `limit` times its own Monte Carlo error."""
        own_error, figures = answer.estimate.error or 0.0, self._errors(answer, tolerance)
        if answer.draws is not None:
            passes = max(map(abs, scores_of_draws(answer.draws, self.distribution))) <= limit
            return Discrepancy(figures[0][0], passes, (limit + POWER_Z) * own_error + 2 * self.error)
        figures = [(error, allowed + limit * own_error) for error, allowed in figures]
        error, allowed = max(figures, key=lambda figure: np.nan_to_num(abs(figure[0]) / figure[1], nan=np.inf))
        passes = abs(error) <= allowed and abs(answer.mass - 1) <= tolerance
        return Discrepancy(error, bool(passes), max(allowed for _, allowed in figures))


# Comparing with the NUTS draws, in Monte Carlo standard errors

AGREES, DISAGREES, APPROXIMATION, NO_VERDICT = "agrees", "disagrees", "approximation", "no verdict"


class NutsComparison:
    """An answer compared with a fit's draws, as R or as the failure probability, whichever is the smaller."""

    def __init__(self, answer: FormulaAnswer, fit: Fit) -> None:
        found = answer.estimate
        self.answer, self.found, self.fit = answer, found, fit
        self.posterior = state_of(fit).posterior
        self.distribution = Draws(self.posterior.chances)
        self.uses_failure = bool(self.posterior.chances.failure.mean() < 0.5)
        self.draws, self.error = self.posterior.chances[self.uses_failure], found.error or 0.0
        if found.loss in ("linex", "entropy") and not found.asymmetry:
            raise InputError(f"The estimate {found.method!r} is under {found.loss} loss. Give it its asymmetry too.")
        self.request = request_for("nuts", loss=found.loss, asymmetry=found.asymmetry)
        self.reference = self.request.point(self.distribution)

    def _as_smaller(self, reliability: float | None, failure: float | None) -> float:
        """Return R or the failure probability, whichever the comparison uses."""
        assert reliability is not None
        if not self.uses_failure:
            return reliability
        return 1 - reliability if failure is None else failure

    def _share_error(self, share: float, ess: float) -> float:
        """Return the standard error of a share of draws, allowing for the answer's own draws, if it has any."""
        return float(np.sqrt(share * (1 - share) * (1 / ess + 1 / self.found.details.get("draws", np.inf))))

    def _quantile_score(self, value: float, share: float, rounding: float) -> float:
        """Return the z-score of a quantile of R, from the share of draws below it, whose error is binomial."""
        share = 1 - share if self.uses_failure else share
        slack = rounding + (0.0 if "draws" in self.found.details else self.error)
        low, high = np.mean(self.draws < value - slack), np.mean(self.draws <= value + slack)
        error = self._share_error(share, arviz_arrays().ess(self.draws, method="quantile", prob=share))
        return float((np.clip(share, low, high) - share) / error) if low != high or low != share else 0.0

    def mcse(self) -> float:
        """Return the Monte Carlo error of the draws' own estimate under the same loss."""
        if self.request.loss == "absolute":
            return self.posterior.quantile_mcse(0.5)
        expectation = self.request.expectation(self.posterior.chances)
        terms = expectation.of(self.posterior.chances)
        size = np.abs(terms).max() or 1.0
        error = arviz_arrays().mcse(terms / size) * size
        return float(np.ptp(expectation.estimate(terms.mean() + np.array([-error, error]) / 2)[expectation.near_one]))

    def point_score(self) -> float:
        """Return the estimate's z-score, which is positive if its R is the higher."""
        value, rounding = self._as_smaller(self.found.value, self.found.failure_probability), self.answer.rounding[0]
        if self.request.loss == "absolute":
            return self._quantile_score(value, 0.5, rounding)
        gap = value - self.reference[self.uses_failure]
        distance = (gap - np.clip(gap, -rounding, rounding)) / max(np.hypot(self.mcse(), self.error), 1e-300)
        return float(-distance if self.uses_failure else distance)

    def interval_scores(self) -> list[float]:
        """Return z-scores for the ends of an equal-tailed interval, or for the content and length of an HDI."""
        found, level = self.found, self.found.ci_prob
        if not level or found.lower is None or found.upper is None or found.ci_kind not in ("eti", "hdi"):
            return []
        ends = self._as_smaller(found.lower, found.failure_upper), self._as_smaller(found.upper, found.failure_lower)
        if found.ci_kind == "eti":
            return list(map(self._quantile_score, ends, [(1 - level) / 2, (1 + level) / 2], self.answer.rounding[1:]))
        rounding, half = max(self.answer.rounding[1:]), np.ptp(ends) / 2
        least, most = (np.mean(np.abs(self.draws - np.mean(ends)) <= half + slack) for slack in (-rounding, rounding))
        content = (np.clip(level, least, most) - level) / self._share_error(level, self.fit.diagnostics["ess_tail"])
        shortest = self.distribution.log_odds_interval(level, "hdi")
        shares = [np.mean(self.posterior.chances.log_odds() <= end) for end in shortest]
        error = sum(self.posterior.quantile_mcse(share) for share in shares) + 2 * self.error
        excess = 2 * (half - rounding) - np.ptp(Chances.from_log_odds(np.array(shortest))[self.uses_failure])
        return [float(content), float(max(excess, 0) / max(error, 1e-300))]

    def scores(self) -> list[float]:
        """Return the estimate's z-score, which is 0 if only an interval was given, and then the interval's.

        For an answer that is made of draws, return the z-scores of their location and their spread.
        """
        if self.answer.draws is not None:
            return scores_of_draws(self.answer.draws, self.distribution, self.posterior.chances.log_odds())
        interval = self.interval_scores()
        return [0.0 if interval and np.isnan(self.found.value) else self.point_score(), *interval]

    def unseen(self, limit: float) -> float:
        """Return the largest error in any of the estimate's figures that the draws could fail to show."""
        errors = [np.hypot(self.mcse(), self.error)]
        if self.answer.draws is None and self.interval_scores() and (level := self.found.ci_prob):
            errors += [self.posterior.quantile_mcse(share) for share in ((1 - level) / 2, (1 + level) / 2)]
        return float((limit + POWER_Z) * max(errors) + max(self.answer.rounding))

    def verdict(self, scores: Sequence[float], limit: float, integrates: bool) -> str:
        """Say whether the scores are within `limit`, or return ``no verdict`` if the draws cannot tell.

        `integrates` is true if the answer comes from an exact method, or equals the exact answer. Such an answer can
        include a far tail that the draws never reached.
        """
        value, reference = self.found.value, self.reference.reliability
        if self.draws.max() < 1e-290 and abs(value - reference) < 1e-12:
            return NO_VERDICT  # both underflow
        if all(abs(score) <= limit for score in scores):
            return AGREES
        # The mean of a tiny probability can rest on draws too rare to have been seen, and its standard error with it.
        rarest = np.sort(self.draws, axis=None)[-max(1, self.draws.size // 1000) :]
        rests_on_few = rarest.sum() > 0.05 * self.draws.sum()
        # A method that integrates can also find a tail of which no draw gives any sign.
        rests_on_few |= integrates and abs(value - 0.5) < abs(reference - 0.5)
        within_reach = abs(value - reference) < 10 / self.fit.diagnostics["ess_bulk"]
        if rests_on_few and within_reach and all(abs(score) <= limit for score in scores[1:]):
            return AGREES if scores[1:] else NO_VERDICT
        return DISAGREES
