"""Holding an answer to the closed form or the quadrature, which resolve far more than draws do."""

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

DIGITS = 1e-6
"""The share of R, or of the failure probability if that is smaller, that a formula's own arithmetic may be off."""
_ROUNDING = 1e-13  # in R, from a sum whose terms are near 1
_OF_A_SEARCH = 1e-3  # of the shortest interval's width: how well a search places its ends
POWER = 1.645
"""An error is seen 19 times in 20 if it lies this many standard errors beyond the limit."""


class Gap(NamedTuple):
    """How far an answer's R lies above the exact one, how far it may, and how large an error could go unseen."""

    error: float
    passes: bool
    unseen: float


def allowance(exact: Chances, digits: float = DIGITS) -> float:
    """Return how far rounding may put a formula from an exact value."""
    return float(digits * min(exact) + _ROUNDING)


def gap_between(value: float, failure: float | None, exact: Chances) -> float:
    """Return how far an R lies above another, by the smaller chance."""
    return float(exact.failure - failure if failure is not None and exact.failure < 0.5 else value - exact.reliability)


def request_of(found: Estimate) -> Request:
    """Return the request that an estimate answers. One of no stated loss is taken for the posterior mean."""
    return Request(found.method, found.ci_prob or 0.95, found.ci_kind or "eti", found.loss, found.asymmetry or 0.0)


class Exact(NamedTuple):
    """The posterior of R, with a bound on its numerical `error`, and the `method` that found it."""

    law: Law
    error: float
    method: str

    @property
    def name(self) -> str:
        """The method in words."""
        return "the closed form" if self.method == "hypergeometric" else "exact quadrature"

    @classmethod
    def of(cls, model: StressStrength, ci_prob: float) -> Exact | None:
        """Return the closed form, or else the quadrature, if that applies and converges."""
        with suppress(NotApplicableError):
            pair = pair_of(model)
            return cls(pair.of_system(pair.component_law(pair.priors(model))), 0.0, "hypergeometric")
        with suppress(NotApplicableError):
            integral = integrate_posterior(model, ci_prob)
            return cls(integral.law, integral.error, "exact") if integral.converged else None
        return None

    def _figures(self, answer: Answer, digits: float) -> list[tuple[float, float]]:
        """Return the error of each figure that an answer gives, and what rounding and the quadrature allow it."""
        found, figures = answer.estimate, []
        request = request_of(found)
        has_interval = found.ci_prob and found.lower is not None and found.ci_kind in ("eti", "hdi")
        if not (has_interval and np.isnan(found.value)):
            point = request.point(self.law)
            figures.append(
                (
                    gap_between(found.value, found.failure_probability, point),
                    allowance(point, digits) + answer.rounding[0],
                )
            )
        if has_interval:
            ends = request.ends(self.law)
            searched = _OF_A_SEARCH * np.ptp(ends.smaller()) * (found.ci_kind == "hdi")
            given = ((found.lower, found.failure_upper), (found.upper, found.failure_lower))
            for i, (value, failure) in enumerate(given):
                end = Chances(ends.reliability[i], ends.failure[i])
                figures.append(
                    (
                        gap_between(float(value or 0), failure, end),
                        allowance(end, digits) + searched + answer.rounding[i + 1],
                    )
                )
        return [(error, allowed + 2 * self.error) for error, allowed in figures]

    def gap(self, answer: Answer, limit: float, digits: float = DIGITS) -> Gap:
        """Judge the figure that is the furthest off. An answer's own Monte Carlo error counts `limit` times."""
        own_error, figures = answer.estimate.error or 0.0, self._figures(answer, digits)
        if answer.draws is not None:
            passes = max(map(abs, scores_of_draws(answer.draws, self.law))) <= limit
            return Gap(figures[0][0], passes, (limit + POWER) * own_error + 2 * self.error)
        figures = [(error, allowed + limit * own_error) for error, allowed in figures]
        error, allowed = max(figures, key=lambda figure: np.nan_to_num(abs(figure[0]) / figure[1], nan=np.inf))
        passes = abs(error) <= allowed and abs(answer.mass - 1) <= digits
        return Gap(error, bool(passes), max(allowed for _, allowed in figures))
