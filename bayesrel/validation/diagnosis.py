"""Diagnosing a wrong formula, by comparing its value with the results of common mistakes."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from bayesrel.errors import InputError
from bayesrel.model import StressStrength, boundaries
from bayesrel.model.conjugate import pair_of
from bayesrel.model.sides import ROLES, Side
from bayesrel.model.variants import in_usual_parameters, with_samples
from bayesrel.reliability.chances import Chances
from bayesrel.reliability.laws import Draws
from bayesrel.samples.sample import Sample
from bayesrel.validation.answers import Answer
from bayesrel.validation.exact import ExactPosterior, request_of, rounding_tolerance

_OPTIMISER_TOLERANCE = 1e-3  # the error in a mode or an MLE, in posterior standard deviations
_MODE_ERROR_FACTOR = 100  # the mode's error over the quadrature's, as it rests on the density's slope


class _Mistake(NamedTuple):
    """A quantity that a formula may have computed in error: its name in `words`, its `value`, and our `error` in it."""

    words: str
    value: float
    error: float = 0.0


def _reference_value(answer: Answer, exact: ExactPosterior, mirrored: bool = False) -> float:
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
        best, _ = boundaries.existing(in_usual_parameters(model))
        yield _Mistake(
            "the plug-in value at the MLE", best.chances.reliability[0], 0.0 if not exact.error else searched
        )
    with suppress(InputError):
        pair = pair_of(model)
        odds = pair.component_law(pair.priors(model))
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
    """Yield the models that a formula may have been derived for in error. Default priors stay as they are."""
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


def _mistakes(model: StressStrength, answer: Answer, exact: ExactPosterior) -> Iterator[_Mistake]:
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


def diagnosis(model: StressStrength, answer: Answer, exact: ExactPosterior, limit: float) -> list[str]:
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
