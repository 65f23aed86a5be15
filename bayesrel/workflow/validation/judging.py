"""The verdict on a method or formula, with its trials on generated data."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesrel.inference.methods.estimators import METHODS
from bayesrel.inference.methods.request import Request
from bayesrel.model import StressStrength
from bayesrel.reliability.chances import TINY
from bayesrel.results.fit import state_of
from bayesrel.syntax import argument
from bayesrel.text import counted
from bayesrel.workflow.validation.answers import LEAST_DRAWS, FormulaAnswer, read_answer
from bayesrel.workflow.validation.claims import MethodAnswer
from bayesrel.workflow.validation.data_sets import DataSet, Reference
from bayesrel.workflow.validation.diagnosis import diagnosis, method_named_by
from bayesrel.workflow.validation.references import (
    AGREES,
    APPROXIMATION,
    DISAGREES,
    NO_VERDICT,
    RELATIVE_TOLERANCE,
    UNCHECKED,
    Discrepancy,
    ExactPosterior,
    NutsComparison,
    width_of,
)

# Trials on generated data sets, where a formula must match its reference

_TRIAL_TOLERANCE = 10 * RELATIVE_TOLERANCE  # the generated data are harder on a formula's arithmetic
_MOST_DIAGNOSED = 8  # data sets


class Trial(NamedTuple):
    """A formula on one data set, beside its `reference`. If it gave no `answer`, `fault` says what it raised."""

    data: DataSet
    reference: Reference
    answer: FormulaAnswer | None
    gap: Discrepancy
    fault: str = ""

    @classmethod
    def of(
        cls, formula: Callable[[StressStrength], Any], request: Request, data: DataSet, claim: str | None, limit: float
    ) -> Trial:
        """Run a formula, and hold it to the method that it claims to be, or else to the exact posterior."""
        reference = data.references[claim]
        near = reference.distribution if isinstance(reference, ExactPosterior) else None
        try:
            with warnings.catch_warnings(action="ignore"):
                answer = read_answer(formula(data.model), data.model, request, near)
            return cls(data, reference, answer, reference.gap(answer, limit, _TRIAL_TOLERANCE))
        except Exception as error:  # whatever a user's code raises is a finding
            fault = f"{type(error).__name__}: {str(error).rstrip('.')}"
            return cls(data, reference, None, Discrepancy(np.nan, False, np.nan), fault)

    @property
    def rank(self) -> tuple[bool, float]:
        """A key that sorts the worst trial last: whether it failed, and its error in standard deviations."""
        return not self.gap.passes, float(np.nan_to_num(abs(self.gap.error) / max(self.reference.spread, TINY)))

    def row(self) -> dict[str, Any]:
        """Return its line in the table of trials."""
        return {
            "failures": int(min(side.rows.failures for side in self.data.model.structure.tested)),
            "other_priors": self.data.other_priors,
            "R": self.data.reliability,
            "error": self.gap.error,
            "unseen": self.gap.unseen,
            "passed": self.gap.passes,
        }


class Trials:
    """All the trials of one formula. An answer that was simulated is allowed `limit` standard errors."""

    def __init__(self, each: Sequence[Trial], limit: float) -> None:
        self.each, self.limit = each, limit
        self.failed = [trial for trial in each if not trial.gap.passes]
        self.worst = max(each, key=lambda trial: trial.rank)

    def diagnosis(self) -> list[str]:
        """List the mistakes that reproduce the formula on all its worst data sets. One alone could match by chance."""
        worst = sorted(self.failed, key=lambda trial: trial.rank)[-_MOST_DIAGNOSED:]
        found = [
            diagnosis(data.model, answer, reference, self.limit) if answer else []
            for data, reference, answer, *_ in worst
        ]
        return [words for words in found[-1] if all(words in others for others in found)]

    def _ignores_its_data(self) -> bool:
        given = [trial.answer.estimate for trial in self.each if trial.answer]
        given = [found for found in given if not np.isnan(found.value) or found.lower is not None]
        return len(given) > 1 and len({f"{found.value} {found.lower}" for found in given}) == 1

    def remarks(self, is_approximation: bool) -> list[str]:
        """Summarise the trials in sentences."""
        sets = counted(len(self.each), "generated data set")
        errors = np.abs([trial.gap.error for trial in self.each])
        if not self.failed:
            unseen = max(trial.gap.unseen for trial in self.each)
            return [f"It holds on {sets}, where an error of up to {unseen:.1g} could have gone unseen."]
        finite = errors[np.isfinite(errors)]
        misses = [abs(trial.gap.error) for trial in self.failed if np.isfinite(trial.gap.error)]
        how_far = f", by up to {max(misses):.2g}" if misses else ""
        remarks = [f"It is off on {len(self.failed)} of {sets}{how_far}."]
        if is_approximation and finite.size:
            remarks = [f"On {sets}, its median error is {np.median(finite):.2g} and its largest {finite.max():.2g}."]
        if self._ignores_its_data():
            return [
                *remarks,
                "It ignores its data: it gave the same answer for all. Compute it from the model that it is passed.",
            ]
        if finite.size < errors.size:
            fault = next((f" ({trial.fault})" for trial in self.each if trial.fault), "")
            remarks.append(f"It gave no number on {errors.size - finite.size}{fault}.")
        if not is_approximation and all(trial.data.other_priors for trial in self.failed) and len(self.failed) > 2:
            remarks.append(
                "It holds wherever the priors are the model's own, so it mistakes their constants, or does not read "
                "them from the model."
            )
        elif not is_approximation and len(self.failed) < len(self.each) / 5:
            remarks.append(
                "As that is so few, its arithmetic may be at fault: try the worst of them in higher precision."
            )
        return remarks


# The verdict

_LIKE_NOISE = 0.2  # posterior standard deviations: three standard errors of the mean of 200 draws


def _diagnosis_remarks(name: str, found: Sequence[str]) -> list[str]:
    """Say what a formula equals and, if that is a method, how to hold it to that one."""
    if not found:
        return []
    remarks = [f"It equals {', and '.join(found)}."]
    if methods := list(filter(None, map(method_named_by, found))):
        method = methods[-1] if "interval" in found[-1] else methods[0]
        remarks.append(f"If it is meant to, give {argument('against', {name: method})}.")
    return remarks


@dataclass(frozen=True)
class ClaimJudgement:
    """The verdict on a formula that claims to be a method such as Lindley's, from that method and any trials.

    `nuts` is the estimate from the draws, which is only shown.
    """

    name: str
    answer: FormulaAnswer
    model: StressStrength
    reference: MethodAnswer
    nuts: float
    trials: Trials | None = None

    @cached_property
    def gap(self) -> Discrepancy:
        """The discrepancy from the method."""
        return self.reference.gap(self.answer)

    @property
    def unseen(self) -> float:
        """The largest error that could have gone undetected on these data."""
        return self.gap.unseen

    @property
    def verdict(self) -> str:
        """``agrees`` or ``disagrees``."""
        return AGREES if self.gap.passes and not (self.trials and self.trials.failed) else DISAGREES

    @cached_property
    def diagnosis(self) -> list[str]:
        """The common mistakes that reproduce a wrong answer: on its worst generated data sets, or else on these."""
        if self.trials and self.trials.failed:
            return self.trials.diagnosis()
        return [] if self.gap.passes else diagnosis(self.model, self.answer, self.reference, 0.0)

    def remarks(self) -> list[str]:
        """Say what was found beyond the verdict, in sentences."""
        form = self.reference.matching_form(self.answer)
        method = f"{self.reference.method} {form or ''}".strip()
        if form is None:
            remarks = [f"On these data it is {self.gap.error:+.2g} from {method}."]
        else:
            from_nuts = self.reference.forms[form].value - self.nuts
            remarks = [f"On these data it equals {method}, which is {from_nuts:+.2g} from NUTS."]
        if self.trials:
            remarks += self.trials.remarks(is_approximation=False)
        return [*remarks, *_diagnosis_remarks(self.name, self.diagnosis)]

    def columns(self) -> dict[str, Any]:
        """Return its cells in the table."""
        difference = self.answer.estimate.value - self.nuts
        return {
            "difference": difference,
            "z": np.nan,
            "verdict": self.verdict,
            "error": self.gap.error,
            "unseen": self.unseen,
        }


@dataclass(frozen=True)
class Judgement:
    """The verdict on an exact method or a formula, from NUTS, the exact posterior and any trials.

    `scores` are its z-scores against NUTS, and `limit` is their critical value. A formula that `claims_to_be_exact`
    disagrees if it is measurably off the exact answer, even within the Monte Carlo error.
    """

    name: str
    nuts: NutsComparison
    scores: list[float]
    exact: ExactPosterior | None
    limit: float
    is_declared_approximate: bool = False
    claims_to_be_exact: bool = False
    trials: Trials | None = None

    @property
    def answer(self) -> FormulaAnswer:
        """The answer that is judged."""
        return self.nuts.answer

    @cached_property
    def gap(self) -> Discrepancy | None:
        """The discrepancy from the exact answer. None if there is no exact answer, or if this method gave it."""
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
        """``agrees``, ``approximation``, ``disagrees``, ``unchecked`` or ``no verdict``."""
        if self.is_declared_approximate:
            return UNCHECKED
        if self._has_wrong_mass or (self.trials and self.trials.failed):
            return DISAGREES
        is_exact = bool(self.gap and self.gap.passes)
        by_nuts = self.nuts.verdict(self.scores, self.limit, integrates=is_exact or self.name in METHODS)
        if self.gap and not is_exact:
            is_close = self._agrees_with_nuts and self.answer.draws is None
            return APPROXIMATION if is_close and not self.claims_to_be_exact else DISAGREES
        if by_nuts == NO_VERDICT and is_exact and self.unseen < abs(self.nuts.reference[self.nuts.near_one]) / 100:
            return AGREES
        return NO_VERDICT if by_nuts == AGREES and self._has_too_few_draws else by_nuts

    @cached_property
    def diagnosis(self) -> list[str]:
        """The common mistakes that reproduce a wrong answer: on its worst generated data sets, or else on these."""
        if self.verdict in (AGREES, NO_VERDICT) or self.name in METHODS or state_of(self.nuts.fit).extended:
            return []
        if self.trials and self.trials.failed:
            return self.trials.diagnosis()
        reference = self.exact or ExactPosterior(self.nuts.chains, self.limit * self.nuts.mcse / 2, "nuts")
        return diagnosis(self.nuts.fit.model, self.answer, reference, self.limit)

    def _could_be_noise(self) -> bool:
        """Tell whether a plain number that disagrees could be the mean of a short simulation."""
        found, reference = self.answer.estimate, self.nuts
        is_near = abs(found.value - reference.reference.value) < _LIKE_NOISE * width_of(reference.chains)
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
        remarks += _diagnosis_remarks(self.name, self.diagnosis)
        if self._could_be_noise():
            remarks.append("If it comes from a simulation, return the draws, so that their error is allowed for.")
        if self._has_too_few_draws:
            remarks.append("Its draws are so correlated that they are worth only a few. Take more.")
        return remarks

    def columns(self) -> dict[str, Any]:
        """Return its cells in the table."""
        return {
            "difference": self.answer.estimate.value - self.nuts.reference.value,
            "z": max(self.scores, key=abs),
            "verdict": self.verdict,
            "error": self.gap.error if self.gap else np.nan,
            "unseen": self.unseen,
        }
