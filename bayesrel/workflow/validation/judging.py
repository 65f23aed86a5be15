"""The verdict on a method or formula, with its trials on generated data and a diagnosis of common mistakes."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesrel.data.sample import Sample
from bayesrel.errors import InputError
from bayesrel.inference import maximum
from bayesrel.inference.conjugate import pair_of
from bayesrel.inference.methods.estimators import METHODS
from bayesrel.inference.methods.request import Request
from bayesrel.model import StressStrength
from bayesrel.model.sides import ROLES, Side
from bayesrel.model.variants import in_usual_parameters, with_samples
from bayesrel.reliability.chances import Chances
from bayesrel.reliability.distributions import Draws
from bayesrel.results.fit import state_of
from bayesrel.text import counted
from bayesrel.workflow.validation.answers import LEAST_DRAWS, FormulaAnswer, read_answer
from bayesrel.workflow.validation.data_sets import DataSet
from bayesrel.workflow.validation.references import (
    AGREES,
    APPROXIMATION,
    DISAGREES,
    NO_VERDICT,
    RELATIVE_TOLERANCE,
    Discrepancy,
    ExactPosterior,
    NutsComparison,
    request_of,
    rounding_tolerance,
)

# Diagnosing common mistakes

_OPTIMISER_TOLERANCE = 1e-3  # the error in a mode or an MLE, in posterior standard deviations
_MODE_ERROR_FACTOR = 100  # the mode's error over the quadrature's, as it rests on the density's slope


class _Mistake(NamedTuple):
    """A quantity that a formula may have computed by mistake: its name in `words`, `value` and numerical `error`."""

    words: str
    value: float
    error: float = 0.0


def _reference_value(answer: FormulaAnswer, exact: ExactPosterior, mirrored: bool = False) -> float:
    """Return the posterior's counterpart of an answer's estimate or, if it has none, of its lower end.

    If `mirrored`, return that for 1 - R.
    """
    request = request_of(answer.estimate)
    if np.isnan(answer.estimate.value):
        return request.ends(exact.distribution)[mirrored][int(mirrored)]
    return request.point(exact.distribution)[mirrored]


def _other_summaries(model: StressStrength, exact: ExactPosterior) -> Iterator[_Mistake]:
    """Yield the other point estimates: the mean, the median, the mode and plug-in values."""
    distribution, searched = exact.distribution, _OPTIMISER_TOLERANCE * exact.distribution.var() ** 0.5
    yield _Mistake("the posterior mean", distribution.mean(), exact.error)
    yield _Mistake("the posterior median", distribution.median(), exact.error)
    if not isinstance(distribution, Draws):
        yield _Mistake("the posterior mode", distribution.mode(), searched / 100 + _MODE_ERROR_FACTOR * exact.error)
    with suppress(InputError):
        best, _ = maximum.require_mle(in_usual_parameters(model))
        yield _Mistake(
            "the plug-in value at the MLE", best.chances.reliability[0], 0.0 if not exact.error else searched
        )
    with suppress(InputError):
        pair = pair_of(model)
        odds = pair.component_distribution(pair.priors(model))
        for name, less in (("means", 0), ("modes", 1)):
            if min(odds.a, odds.b) > less:
                log_odds = odds.shift + np.log((odds.a - less) / (odds.b - less))
                yield _Mistake(f"the plug-in value at the posterior {name}", pair.chances(log_odds).reliability)


def _without_removals(side: Side, last_survivors: bool) -> Sample:
    """Return a side's sample without its censored units, except those at the end of the test if `last_survivors`."""
    value, status, count, upper = side.rows.columns()
    kept = (status != "censored") | (last_survivors & (value == upper.max()))
    return Sample.from_rows(value[kept], status[kept], count[kept], upper=upper[kept])


def _on_other_side(name: str) -> str:
    """Exchange ``strength`` and ``stress`` in a parameter's name."""
    role, underscore, rest = name.partition("_")
    return dict(zip(ROLES, reversed(ROLES), strict=True)).get(role, role) + underscore + rest


def _other_models(model: StressStrength) -> Iterator[tuple[str, StressStrength]]:
    """Yield the models for which a formula may have been derived by mistake: sides exchanged, or removals ignored.

    The default priors are frozen first, so that they do not follow the changed data.
    """
    own = {name: parameter.own_prior for name, parameter in model.parameters.items() if parameter.default}
    fixed = model.replace(priors={**model.priors, **own})
    crossed = {_on_other_side(name): prior for name, prior in fixed.priors.items()}
    exchanges = []
    if len(model.structure.tested) == len(model.structure.sides) == 2:
        exchanges.append(("R with the sides exchanged", crossed))
        if crossed != fixed.priors:
            exchanges.append(("R with the samples exchanged, but not their priors", fixed.priors))
    for words, priors in exchanges:
        with suppress(InputError):
            yield words, fixed.replace(strength=model.stress, stress=model.strength, priors=priors)
    units = {sum(side.data.n for side in model.structure.tested)}
    for words, last_survivors in (("the removals", False), ("the removals before the end of the test", True)):
        with suppress(InputError):
            samples = [_without_removals(side, last_survivors) for side in model.structure.tested]
            left = sum(sample.n for sample in samples)
            if left not in units:
                units.add(left)
                yield f"R with {words} ignored", with_samples(fixed, samples)


def _mistakes(model: StressStrength, answer: FormulaAnswer, exact: ExactPosterior) -> Iterator[_Mistake]:
    """Yield each common mistake with its result, the cheapest first."""
    yield _Mistake("1 - R, the failure probability", _reference_value(answer, exact, mirrored=True), exact.error)
    if not np.isnan(answer.estimate.value) and answer.estimate.posterior is None:
        yield from _other_summaries(model, exact)
    if isinstance(exact.distribution, Draws):  # other models would have no exact posterior either
        return
    for words, other in _other_models(model):
        with suppress(InputError):
            if found := ExactPosterior.of(other, 0.95):
                yield _Mistake(words, _reference_value(answer, found), found.error)


def diagnosis(model: StressStrength, answer: FormulaAnswer, exact: ExactPosterior, limit: float) -> list[str]:
    """List the common mistakes whose results equal a wrong answer.

    If there is no exact posterior, `exact` may hold NUTS draws with their Monte Carlo error.
    """
    found = answer.estimate
    if np.isnan(found.value):  # only an interval was given
        given, rounding = float(found.lower or 0), answer.rounding[1]
    else:
        given, rounding = found.value, answer.rounding[0]
    slack = rounding + limit * (found.error or 0.0)

    def equals(mistake: _Mistake) -> bool:
        tolerance = rounding_tolerance(Chances(mistake.value, 1 - mistake.value))
        return abs(given - mistake.value) <= slack + 2 * mistake.error + tolerance

    if equals(_Mistake("", _reference_value(answer, exact), exact.error)):  # this figure is right
        return []
    return [mistake.words for mistake in _mistakes(model, answer, exact) if equals(mistake)]


# Trials on generated data sets, where a formula must match the exact answer

_TRIAL_TOLERANCE = 10 * RELATIVE_TOLERANCE  # the generated data are harder on a formula's arithmetic
_MOST_DIAGNOSED = 8  # data sets


class Trial(NamedTuple):
    """A formula on one data set. If it gave no `answer`, `fault` says what it raised."""

    data: DataSet
    answer: FormulaAnswer | None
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
        """List the mistakes that reproduce the formula on all its worst data sets. One alone could match by chance."""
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


# The verdict

_LIKE_NOISE = 0.2  # posterior standard deviations: three standard errors of the mean of 200 draws


@dataclass(frozen=True)
class Judgement:
    """The verdict on an exact method or a formula, from NUTS, the exact posterior and any trials.

    `scores` are its z-scores against NUTS, and `limit` is their critical value.
    """

    name: str
    nuts: NutsComparison
    scores: list[float]
    exact: ExactPosterior | None
    limit: float
    is_declared_approximate: bool = False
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
