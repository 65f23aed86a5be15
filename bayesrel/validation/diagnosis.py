"""Naming a wrong formula's error, where it is one that is often made."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from bayesrel.errors import InputError
from bayesrel.model import StressStrength, boundaries
from bayesrel.model.conjugate import pair_of
from bayesrel.model.sides import ROLES, Side
from bayesrel.reliability.chances import Chances
from bayesrel.reliability.laws import Draws
from bayesrel.samples.sample import Sample
from bayesrel.validation.answers import Answer
from bayesrel.validation.exact import Exact, allowance, request_of

_OF_A_SEARCH = 1e-3  # of the posterior's standard deviation: how well a mode or a maximum is placed
_IN_A_DENSITY = 100  # times the quadrature's error: that of the mode, which rests on the density's slope


class _Guess(NamedTuple):
    """What a formula may have computed in place of the right value, with the error of our own figure for that."""

    words: str
    value: float
    error: float = 0.0


def _figure(answer: Answer, exact: Exact, mirrored: bool = False) -> float:
    """Return, from a posterior, an answer's estimate or else its lower end; or the same for 1 - R."""
    request = request_of(answer.estimate)
    if np.isnan(answer.estimate.value):
        return request.ends(exact.law)[mirrored][int(mirrored)]
    return request.point(exact.law)[mirrored]


def _other_summaries(model: StressStrength, exact: Exact) -> Iterator[_Guess]:
    law, searched = exact.law, _OF_A_SEARCH * exact.law.var() ** 0.5
    yield _Guess("the posterior mean", law.mean(), exact.error)
    yield _Guess("the posterior median", law.median(), exact.error)
    if not isinstance(law, Draws):
        yield _Guess("the posterior mode", law.mode(), searched / 100 + _IN_A_DENSITY * exact.error)
    with suppress(InputError):
        best, _ = boundaries.existing(model.in_usual_parameters())
        yield _Guess("the plug-in value at the MLE", best.chances.reliability[0], 0.0 if not exact.error else searched)
    with suppress(InputError):
        pair = pair_of(model)
        odds = pair.component_law(pair.priors(model))
        for name, less in (("means", 0), ("modes", 1)):
            if min(odds.a, odds.b) > less:
                log_odds = odds.shift + np.log((odds.a - less) / (odds.b - less))
                yield _Guess(f"the plug-in value at the posterior {name}", pair.chances(log_odds).reliability)


def _failures_and(side: Side, last_survivors: bool) -> Sample:
    """Return a side's sample without its removals, though perhaps with the survivors at the end of the test."""
    value, status, count, upper = side.rows.columns()
    kept = (status != "censored") | (last_survivors & (value == upper.max()))
    return Sample.from_rows(value[kept], status[kept], count[kept], upper=upper[kept])


def _on_other_side(name: str) -> str:
    role, underscore, rest = name.partition("_")
    return dict(zip(ROLES, reversed(ROLES), strict=True)).get(role, role) + underscore + rest


def _other_models(model: StressStrength) -> Iterator[tuple[str, StressStrength]]:
    """Yield the models that a formula may have been derived for in error. Default priors stay as they are."""
    own = {name: parameter.own_prior for name, parameter in model.parameters.items() if parameter.default}
    fixed = model.replace(priors={**model.priors, **own})
    crossed = {_on_other_side(name): prior for name, prior in fixed.priors.items()}
    exchanges = [("R with the sides exchanged", crossed)]
    exchanges += [("R with the samples exchanged, but not their priors", fixed.priors)] * (crossed != fixed.priors)
    for words, priors in exchanges if len(model.tested) == len(model.sides) == 2 else ():
        with suppress(InputError):
            yield words, fixed.replace(strength=model.stress, stress=model.strength, priors=priors)
    units = {sum(side.data.n for side in model.tested)}
    for words, last_survivors in (("the removals", False), ("the removals before the end of the test", True)):
        with suppress(InputError):
            samples = [_failures_and(side, last_survivors) for side in model.tested]
            if (left := sum(sample.n for sample in samples)) not in units:
                units.add(left)
                yield f"R with {words} ignored", fixed.with_samples(samples)


def _guesses(model: StressStrength, answer: Answer, exact: Exact) -> Iterator[_Guess]:
    yield _Guess("1 - R, the failure probability", _figure(answer, exact, mirrored=True), exact.error)
    if not np.isnan(answer.estimate.value) and answer.estimate.posterior is None:
        yield from _other_summaries(model, exact)
    for words, other in () if isinstance(exact.law, Draws) else _other_models(model):
        with suppress(InputError):
            if found := Exact.of(other, 0.95):
                yield _Guess(words, _figure(answer, found), found.error)


def diagnosis(model: StressStrength, answer: Answer, exact: Exact, limit: float) -> list[str]:
    """List what a wrong answer equals. Where nothing is exact, `exact` may hold draws with their error."""
    found = answer.estimate
    given, rounding = (
        (float(found.lower or 0), answer.rounding[1]) if np.isnan(found.value) else (found.value, answer.rounding[0])
    )
    slack = rounding + limit * (found.error or 0.0)

    def equals(guess: _Guess) -> bool:
        return abs(given - guess.value) <= slack + 2 * guess.error + allowance(Chances(guess.value, 1 - guess.value))

    if equals(_Guess("", _figure(answer, exact), exact.error)):  # something else of it is wrong
        return []
    return [guess.words for guess in _guesses(model, answer, exact) if equals(guess)]
