"""Comparing an answer with the closed form or the quadrature, which are far more precise than draws."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from bayesrel.errors import NotApplicableError
from bayesrel.methods.request import Estimate, Request
from bayesrel.model import StressStrength
from bayesrel.model.conjugate import pair_of
from bayesrel.posterior.quadrature import integrate_posterior
from bayesrel.reliability.chances import Chances
from bayesrel.reliability.laws import Law
from bayesrel.validation.answers import Answer
from bayesrel.validation.draws import scores_of_draws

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
    """Return an R less the exact one, computed from the failure probabilities if those are the smaller."""
    return float(exact.failure - failure if failure is not None and exact.failure < 0.5 else value - exact.reliability)


def request_of(found: Estimate) -> Request:
    """Return the request that an estimate answers. One of no stated loss is taken for the posterior mean."""
    return Request(found.method, found.ci_prob or 0.95, found.ci_kind or "eti", found.loss, found.asymmetry or 0.0)


class ExactPosterior(NamedTuple):
    """The posterior of R, with a bound on its numerical `error`, and the `method` that found it."""

    distribution: Law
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
            return cls(pair.of_system(pair.component_law(pair.priors(model))), 0.0, "hypergeometric")
        with suppress(NotApplicableError):
            integral = integrate_posterior(model, ci_prob)
            return cls(integral.law, integral.error, "exact") if integral.converged else None
        return None

    def _errors(self, answer: Answer, tolerance: float) -> list[tuple[float, float]]:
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

    def gap(self, answer: Answer, limit: float, tolerance: float = RELATIVE_TOLERANCE) -> Discrepancy:
        """Return the discrepancy of an answer's worst figure, allowing `limit` times its own Monte Carlo error."""
        own_error, figures = answer.estimate.error or 0.0, self._errors(answer, tolerance)
        if answer.draws is not None:
            passes = max(map(abs, scores_of_draws(answer.draws, self.distribution))) <= limit
            return Discrepancy(figures[0][0], passes, (limit + POWER_Z) * own_error + 2 * self.error)
        figures = [(error, allowed + limit * own_error) for error, allowed in figures]
        error, allowed = max(figures, key=lambda figure: np.nan_to_num(abs(figure[0]) / figure[1], nan=np.inf))
        passes = abs(error) <= allowed and abs(answer.mass - 1) <= tolerance
        return Discrepancy(error, bool(passes), max(allowed for _, allowed in figures))
