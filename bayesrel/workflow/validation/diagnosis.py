"""Naming what a wrong formula computes: another method's estimate, or the result of a common mistake."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesrel.data.sample import Sample
from bayesrel.errors import InputError, NotApplicableError
from bayesrel.inference.conjugate import pair_of
from bayesrel.inference.methods.request import Request
from bayesrel.inference.methods.result import amount_of, ends_of
from bayesrel.model import StressStrength
from bayesrel.model.sides import ROLES, Side
from bayesrel.model.variants import with_samples
from bayesrel.reliability.chances import Amount
from bayesrel.reliability.distributions import Draws
from bayesrel.workflow.validation.answers import FormulaAnswer
from bayesrel.workflow.validation.claims import SEARCH_TOLERANCE, MethodAnswer, lindley_slips
from bayesrel.workflow.validation.data_sets import Reference
from bayesrel.workflow.validation.references import ExactPosterior, rounding_tolerance

_MODE_ERROR_FACTOR = 100  # the mode's error over the quadrature's, as it rests on the density's slope
_VAGUE = 0.05  # standard deviations: a mistake whose value is less sure than this would match too many answers
_ESTIMATES = {
    "lindley": "Lindley's approximation",
    "tierney_kadane": "Tierney and Kadane's approximation",
    "mle": "the plug-in value at the MLE",
    "spacings": "the maximum product of spacings estimate",
    "umvue": "the UMVUE",
}
_INTERVALS = {
    "mle": "the MLE's delta-method interval",
    "profile": "the profile-likelihood interval",
    "pivot": "the MLE's exact interval",
}


def method_named_by(words: str) -> str | None:
    """Return the method that a diagnosis names, in any of its forms, if it names one."""
    name = words.partition(" (")[0]
    return next((method for table in (_ESTIMATES, _INTERVALS) for method, each in table.items() if each == name), None)


class _Mistake(NamedTuple):
    """A quantity that a formula may have computed by mistake: its name in `words`, `value` and numerical `error`."""

    words: str
    value: float
    error: float = 0.0


def _counterparts(answer: FormulaAnswer, reference: Reference, words: str, mirrored: bool = False) -> list[_Mistake]:
    """Return a reference's counterpart of an answer's estimate or, if it has none, of its lower end, in each form.

    If `mirrored`, return that for 1 minus the quantity.
    """
    is_end = np.isnan(answer.estimate.value)
    if isinstance(reference, ExactPosterior):
        summary = answer.request.ends if is_end else answer.request.point
        amounts, error = [summary(reference.distribution)], reference.error
    else:
        given = (ends_of(form) if is_end else amount_of(form) for form in reference.forms.values())
        amounts = [amount for amount in given if amount]
        error = reference.allowed(answer.request, amount_of(reference.own)) / 2
    figures = (amount.take(int(mirrored)) if is_end else amount for amount in amounts)
    return [_Mistake(words, figure[mirrored], error) for figure in figures]


def _other_summaries(model: StressStrength, request: Request, exact: ExactPosterior) -> Iterator[_Mistake]:
    """Yield the posterior's other point estimates: the mean, the median, the mode and plug-in values."""
    distribution = exact.distribution
    with suppress(NotApplicableError):
        yield _Mistake("the posterior mean", distribution.mean(), exact.error)
    yield _Mistake("the posterior median", distribution.median(), exact.error)
    if not isinstance(distribution, Draws):
        error = SEARCH_TOLERANCE * exact.spread / 100 + _MODE_ERROR_FACTOR * exact.error
        if error <= _VAGUE * exact.spread / 10:  # the estimates that are near the mode differ by little more
            yield _Mistake("the posterior mode", distribution.mode(), error)
    with suppress(InputError):
        pair = pair_of(model)
        odds = pair.component_distribution(pair.priors(model))
        for name, less in (("means", 0), ("modes", 1)):
            if request.quantity.is_reliability and min(odds.a, odds.b) > less:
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


def _mistakes(model: StressStrength, answer: FormulaAnswer, reference: Reference) -> Iterator[_Mistake]:
    """Yield each common mistake with its result, the cheapest first."""
    request = answer.request
    if request.quantity.is_reliability:
        yield from _counterparts(answer, reference, "1 - R, the failure probability", mirrored=True)
    if not np.isnan(answer.estimate.value) and answer.estimate.posterior is None:
        exact = reference if isinstance(reference, ExactPosterior) else ExactPosterior.of(model, request)
        if exact:
            yield from _other_summaries(model, request, exact)
    if isinstance(reference, MethodAnswer) and reference.method == "lindley":
        for words, slip in lindley_slips(model, request.for_model(model)):
            yield _Mistake(words, slip.value, reference.allowed(request, slip) / 2)
    if reference.method == "nuts":  # other models would have no exact posterior either
        return
    for words, other in _other_models(model):
        with suppress(InputError):
            found: Reference | None
            if isinstance(reference, MethodAnswer):
                found = MethodAnswer.of(other, reference.method, request)
            else:
                found = ExactPosterior.of(other, request)
            if found:
                words = words.replace("R", request.quantity.name, 1)
                yield from _counterparts(answer._replace(request=request.for_model(other)), found, words)


def _equal_methods(model: StressStrength, answer: FormulaAnswer, besides: str) -> Iterator[str]:
    """Yield the words for each method's estimate, and then for each method's interval, that an answer equals."""
    found = answer.estimate
    if found.posterior is not None:
        return
    value_alone = answer._replace(estimate=replace(found, lower=None, upper=None))
    interval_alone = answer._replace(estimate=replace(found, value=np.nan))
    parts = [(value_alone, _ESTIMATES)] if not np.isnan(found.value) else []
    if ends_of(found):
        parts.append((interval_alone, _INTERVALS))
    for part, words_by_method in parts:
        for method, words in words_by_method.items():
            with suppress(InputError):
                form = None if method == besides else MethodAnswer.of(model, method, answer.request).matching_form(part)
                if form is not None:
                    yield f"{words} ({form})" if form and part is value_alone else words


def diagnosis(model: StressStrength, answer: FormulaAnswer, reference: Reference, limit: float) -> list[str]:
    """List the methods, and the common mistakes, whose results equal a wrong answer.

    If there is no exact posterior, the `reference` may hold NUTS draws with their Monte Carlo error.
    """
    answer = answer._replace(request=replace(answer.request, kept={}))
    found, link = answer.estimate, answer.request.quantity.link
    if np.isnan(found.value):  # only an interval was given
        given, rounding = float(found.lower or 0), answer.rounding[1]
    else:
        given, rounding = found.value, answer.rounding[0]
    slack, spread = rounding + limit * (found.error or 0.0), reference.spread

    def equals(mistake: _Mistake) -> bool:
        tolerance = rounding_tolerance(link, Amount.of(mistake.value), spread)
        return abs(given - mistake.value) <= slack + 2 * mistake.error + tolerance

    methods = list(_equal_methods(model, answer, besides=reference.method))
    if any(map(equals, _counterparts(answer, reference, ""))):  # this figure is right, so the interval is not
        return [words for words in methods if words in _INTERVALS.values()]
    telling = (mistake for mistake in _mistakes(model, answer, reference) if mistake.error <= _VAGUE * spread)
    mistakes = [mistake.words for mistake in telling if equals(mistake)]
    return list(dict.fromkeys([*mistakes, *methods]))
