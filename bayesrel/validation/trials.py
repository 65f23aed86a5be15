"""A formula tried on generated data sets, where it must match the exact answer."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesrel.methods.request import Request
from bayesrel.model import StressStrength
from bayesrel.text import counted
from bayesrel.validation.answers import Answer, read_answer
from bayesrel.validation.data_sets import DataSet
from bayesrel.validation.diagnosis import diagnosis
from bayesrel.validation.exact import RELATIVE_TOLERANCE, Discrepancy

_TRIAL_TOLERANCE = 10 * RELATIVE_TOLERANCE  # the generated data are harder on a formula's arithmetic
_MOST_DIAGNOSED = 8  # data sets


class Trial(NamedTuple):
    """A formula on one data set. If it gave no `answer`, `fault` says what it raised."""

    data: DataSet
    answer: Answer | None
    gap: Discrepancy
    fault: str = ""

    @classmethod
    def of(cls, formula: Callable[[StressStrength], Any], request: Request, data: DataSet, limit: float) -> Trial:
        """Run a formula, and judge it."""
        try:
            with warnings.catch_warnings(action="ignore"):
                answer = read_answer(request, formula(data.model), data.exact.distribution)
            return cls(data, answer, data.exact.gap(answer, limit, _TRIAL_TOLERANCE))
        except Exception as error:  # whatever a user's code raises is a finding
            return cls(
                data, None, Discrepancy(np.nan, False, np.nan), f"{type(error).__name__}: {str(error).rstrip('.')}"
            )

    @property
    def rank(self) -> tuple[bool, float]:
        """A key that sorts the worst trial last: whether it failed, and its error in posterior standard deviations."""
        return not self.gap.passes, float(
            np.nan_to_num(abs(self.gap.error) / self.data.exact.distribution.var() ** 0.5)
        )

    def row(self) -> dict[str, Any]:
        """Return its line in the table of trials."""
        return {
            "failures": int(min(side.rows.failures for side in self.data.model.structure.tested)),
            "other_priors": self.data.other_priors,
            "R": float(self.data.exact.distribution.mean()),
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
        """List the mistakes that reproduce the formula on all its worst data sets. On one, several may coincide."""
        worst = sorted(self.failed, key=lambda trial: trial.rank)[-_MOST_DIAGNOSED:]
        found = [diagnosis(data.model, answer, data.exact, self.limit) if answer else [] for data, answer, *_ in worst]
        return [words for words in found[-1] if all(words in others for others in found)]

    def _ignores_its_data(self) -> bool:
        given = [trial.answer.estimate for trial in self.each if trial.answer]
        return len(given) > 1 and len({f"{found.value} {found.lower}" for found in given}) == 1

    def remarks(self, is_approximation: bool) -> list[str]:
        """Summarise the trials in sentences."""
        sets = counted(len(self.each), "generated data set")
        errors = np.abs([trial.gap.error for trial in self.each])
        if not self.failed:
            unseen = max(trial.gap.unseen for trial in self.each)
            return [f"It holds on {sets}, where an error of up to {unseen:.1g} could have gone unseen."]
        finite = errors[np.isfinite(errors)]
        how_far = f", by up to {finite.max():.2g}" if finite.size else ""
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
        elif not is_approximation and len(self.failed) < len(self.each) / 20:
            remarks.append(
                "As that is so few, its arithmetic may be at fault: try the worst of them in higher precision."
            )
        return remarks
