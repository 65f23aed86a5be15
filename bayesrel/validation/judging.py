"""The verdict on one method or formula, from NUTS, the exact posterior and any generated data sets."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesrel.methods.registry import METHODS
from bayesrel.results.fit import state_of
from bayesrel.validation.answers import LEAST_DRAWS, Answer
from bayesrel.validation.diagnosis import diagnosis
from bayesrel.validation.exact import RELATIVE_TOLERANCE, Discrepancy, ExactPosterior
from bayesrel.validation.sampled import AGREES, APPROXIMATION, DISAGREES, NO_VERDICT, NutsComparison
from bayesrel.validation.trials import Trials

_LIKE_NOISE = 0.2  # posterior standard deviations: three standard errors of the mean of 200 draws


@dataclass(frozen=True)
class Judgement:
    """The verdict on an exact method or a formula. Its z-`scores` against NUTS may be up to `limit`."""

    name: str
    nuts: NutsComparison
    scores: list[float]
    exact: ExactPosterior | None
    limit: float
    is_declared_approximate: bool = False
    trials: Trials | None = None

    @property
    def answer(self) -> Answer:
        """The answer that is judged."""
        return self.nuts.answer

    @cached_property
    def gap(self) -> Discrepancy | None:
        """The discrepancy from the exact answer. None if there is none, or if this method is the exact answer."""
        return self.exact.gap(self.answer, self.limit) if self.exact and self.exact.method != self.name else None

    @property
    def unseen(self) -> float:
        """The largest error that could have gone undetected on these data."""
        return self.gap.unseen if self.gap else self.nuts.unseen(self.limit)

    @property
    def _agrees_with_nuts(self) -> bool:
        return all(abs(score) <= self.limit for score in self.scores)

    @property
    def _has_wrong_mass(self) -> bool:
        return abs(self.answer.mass - 1) > 1e3 * RELATIVE_TOLERANCE

    @property
    def _has_too_few_draws(self) -> bool:
        return self.answer.estimate.details.get("draws", np.inf) < LEAST_DRAWS / 2

    @cached_property
    def verdict(self) -> str:
        """``agrees``, ``approximation``, ``disagrees`` or ``no verdict``."""
        if self.is_declared_approximate:
            return APPROXIMATION
        if self._has_wrong_mass or (self.trials and self.trials.failed):
            return DISAGREES
        is_exact = bool(self.gap and self.gap.passes)
        by_nuts = self.nuts.verdict(self.scores, self.limit, integrates=is_exact or self.name in METHODS)
        if self.gap and not is_exact:
            return APPROXIMATION if self._agrees_with_nuts and self.answer.draws is None else DISAGREES
        if by_nuts == NO_VERDICT and is_exact and self.unseen < self.nuts.reference.smaller() / 100:
            return AGREES
        return NO_VERDICT if by_nuts == AGREES and self._has_too_few_draws else by_nuts

    @cached_property
    def diagnosis(self) -> list[str]:
        """The common mistakes that reproduce a wrong answer: on its worst generated data sets, or else on these."""
        if self.verdict in (AGREES, NO_VERDICT) or self.name in METHODS or state_of(self.nuts.fit).extended:
            return []
        if self.trials and self.trials.failed:
            return self.trials.diagnosis()
        reference = self.exact or ExactPosterior(self.nuts.distribution, self.limit * self.nuts.mcse() / 2, "nuts")
        return diagnosis(self.nuts.fit.model, self.answer, reference, self.limit)

    def _could_be_noise(self) -> bool:
        """Tell whether a plain number that disagrees could be the mean of a short simulation."""
        found, reference = self.answer.estimate, self.nuts
        is_near = abs(found.value - reference.reference.reliability) < _LIKE_NOISE * reference.distribution.var() ** 0.5
        is_bare = found.posterior is None and found.error is None and not any(self.answer.rounding)
        return is_near and is_bare and self.verdict == DISAGREES and not (self.diagnosis or self.trials)

    def remarks(self) -> list[str]:
        """Say what was found beyond the verdict, in sentences."""
        remarks = []
        if self._has_wrong_mass:
            remarks.append(f"Its density integrates to {self.answer.mass:.4g}, and the table shows it scaled to 1.")
        if self.exact and self.gap and not self.gap.passes and self._agrees_with_nuts and not self._has_wrong_mass:
            remarks.append(
                f"It is within the Monte Carlo error of NUTS, but {self.gap.error:+.2g} from {self.exact.name}."
            )
        if self.trials:
            remarks += self.trials.remarks(self.is_declared_approximate)
        if self.diagnosis:
            remarks.append(f"It equals {', and '.join(self.diagnosis)}.")
        if self._could_be_noise():
            remarks.append("If it comes from a simulation, return the draws, so that their error is allowed for.")
        if self._has_too_few_draws:
            remarks.append("Its draws are so correlated that they are worth only a few. Take more.")
        return remarks

    def columns(self) -> dict[str, Any]:
        """Return its cells in the table."""
        return {
            "difference": self.answer.estimate.value - self.nuts.reference.reliability,
            "z": max(self.scores, key=abs),
            "verdict": self.verdict,
            "error": self.gap.error if self.gap else np.nan,
            "unseen": self.unseen,
        }
