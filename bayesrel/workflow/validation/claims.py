"""The reference for a formula that claims to be a method other than the exact posterior, such as Lindley's."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesrel.errors import InputError, NotApplicableError
from bayesrel.inference import maximum
from bayesrel.inference.data_sets import DataSets
from bayesrel.inference.methods.approximations import LindleyExpansion, LindleyTerms, log_volume_of, textbook_estimate
from bayesrel.inference.methods.estimators import METHODS, estimate_by
from bayesrel.inference.methods.request import Request
from bayesrel.inference.methods.result import Estimate, amount_of, ends_of
from bayesrel.inference.proposals import rough_draws
from bayesrel.model import StressStrength
from bayesrel.model.stack import LogDensity
from bayesrel.model.variants import in_usual_parameters
from bayesrel.numerics import Array
from bayesrel.numerics.newton import maximise
from bayesrel.numerics.quadrature import FOR_DRAWS
from bayesrel.reliability.chances import Amount
from bayesrel.reliability.distributions import Draws
from bayesrel.reliability.links import Link
from bayesrel.workflow.validation.answers import FormulaAnswer
from bayesrel.workflow.validation.references import (
    RELATIVE_TOLERANCE,
    Discrepancy,
    difference,
    rounding_tolerance,
    width_of,
)

WITHOUT_DRAWS = [name for name, method in METHODS.items() if not method.takes_draws]
"""The methods that draw no random numbers, to which a formula can be held."""

_WITHOUT_SEARCH = ("umvue", "pivot")
SEARCH_TOLERANCE = 1e-3
"""The error allowed to a maximum that is searched for, and to numerical derivatives, in standard errors."""


def searches(method: str | None) -> bool:
    """Tell whether a method searches for a peak. None stands for the exact posterior, which does not."""
    return method not in (None, *_WITHOUT_SEARCH)


def request_of_method(method: str, asked: Request) -> Request:
    """Return what to ask of a method: its default interval and, if it is Bayesian, the loss that was `asked` for."""
    entry = METHODS[method]
    loss = None if entry.kind == "frequentist" else asked.loss
    return replace(asked, method=method, loss=loss, ci_kind=entry.intervals[0], may_use_nuts=False)


class MethodAnswer(NamedTuple):
    """What a `method` gives on one data set.

    Attributes
    ----------
    forms : dict of str to Estimate
        Each form in which papers print the method, under words that tell it apart. The first is bayesrel's own.
    spread : float
        The standard error, or else the posterior's standard deviation.
    """

    method: str
    forms: dict[str, Estimate]
    spread: float

    @classmethod
    def of(cls, model: StressStrength, method: str, asked: Request) -> MethodAnswer:
        """Run the method. Raise `NotApplicableError` if it does not apply."""
        request = request_of_method(method, asked)
        own = estimate_by(model, request)
        forms = {"": own} | dict(_other_forms(model, request.for_model(model), own))
        spread = own.se
        if not spread:
            drawn = request.quantity.at(model, request.once(rough_draws, model), FOR_DRAWS)
            spread = width_of(Draws(drawn.take(~np.isnan(drawn.value)), request.quantity.link))
        return cls(method, forms, spread)

    @property
    def name(self) -> str:
        """The method's name."""
        return self.method

    @property
    def own(self) -> Estimate:
        """The estimate in bayesrel's own form."""
        return self.forms[""]

    def has_forms(self, wanted: Collection[str], link: Link) -> bool:
        """Tell whether the `wanted` forms all have a value, which for an expansion must lie in the range."""
        if not set(wanted) <= set(self.forms):
            return False
        return not searches(self.method) or all(link.holds(amount_of(self.forms[words])) for words in wanted)

    def allowed(self, request: Request, exact: Amount, tolerance: float = RELATIVE_TOLERANCE) -> float:
        """Return the error that is allowed in one of its figures."""
        link = request.quantity.link
        allowed = rounding_tolerance(link, exact, self.spread, tolerance)
        if not searches(self.method):
            return allowed
        if not link.holds(exact):  # an expansion that has broken down can be of any size
            outside = abs(exact.value - np.clip(exact.value, *link))
            return allowed + SEARCH_TOLERANCE * max(self.spread, outside)
        if link.is_probability:  # a tiny one can lie far below its own standard error
            return allowed + SEARCH_TOLERANCE * min(self.spread, 10 * np.abs(exact).min())
        return allowed + SEARCH_TOLERANCE * self.spread

    def _gap_from(self, form: Estimate, answer: FormulaAnswer, tolerance: float) -> Discrepancy:
        given_ends, pairs = ends_of(answer.estimate), []
        if not (given_ends and np.isnan(answer.estimate.value)):
            pairs.append((amount_of(answer.estimate), amount_of(form), answer.rounding[0]))
        if given_ends:
            if not (ends := ends_of(form)) or answer.estimate.ci_prob != form.ci_prob:
                lack = f"its interval is at ci_prob={form.ci_prob}" if ends else "it gives no interval"
                raise InputError(f"The interval of {answer.estimate.method!r} cannot be held to {self.method}: {lack}.")
            pairs += [(given_ends.take(i), ends.take(i), answer.rounding[i + 1]) for i in (0, 1)]
        request, link = answer.request, answer.request.quantity.link
        return Discrepancy.worst(
            [
                (difference(link, given, exact), self.allowed(request, exact, tolerance) + rounding)
                for given, exact, rounding in pairs
            ]
        )

    def matching_form(self, answer: FormulaAnswer, tolerance: float = RELATIVE_TOLERANCE) -> str | None:
        """Return the words for the form that an answer equals, or None. Of several, it is the first of the nearest."""
        gaps = {words: self._gap_from(form, answer, tolerance) for words, form in self.forms.items()}
        shares = {words: round(abs(gap.error) / gap.unseen, 1) for words, gap in gaps.items() if gap.passes}
        return min(shares, key=shares.__getitem__, default=None)

    def gap(self, answer: FormulaAnswer, limit: float = 0.0, tolerance: float = RELATIVE_TOLERANCE) -> Discrepancy:
        """Return an answer's discrepancy from the form that it equals, or else from bayesrel's own.

        `limit` is not used, as neither has a Monte Carlo error.
        """
        return self._gap_from(self.forms[self.matching_form(answer, tolerance) or ""], answer, tolerance)


def is_regular(model: StressStrength, method: str, asked: Request) -> bool:
    """Tell whether the likelihood has one clear peak, or the method needs none, so that any right formula finds it."""
    if not searches(method):
        return True
    best, boundary = asked.once(maximum.require_mle, asked.once(in_usual_parameters, model))
    return not (boundary or best.nearly_flat[0] or np.any(best.only_local))


def _other_forms(model: StressStrength, request: Request, own: Estimate) -> Iterator[tuple[str, Estimate]]:
    """Yield the other forms in which papers print a method."""
    if plain := own.details.get("intervals", {}).get("plain"):
        for words, inside in (("with the plain interval", False), ("with the plain interval, cut to the range", True)):
            yield words, request.answer(amount_of(own), Amount.of(np.array(plain)), inside=inside)
    if request.method == "tierney_kadane":
        for words, value in _textbook_estimates(model, request, own):
            if np.isfinite(value):
                yield words, request.answer(Amount.of(value), inside=False)
    if request.method == "lindley":
        with suppress(NotApplicableError):
            yield "about the posterior's mode", request.answer(_lindley_about_the_mode(model, request), inside=False)


def _textbook_estimates(model: StressStrength, request: Request, own: Estimate) -> Iterator[tuple[str, float]]:
    """Yield Tierney and Kadane's estimate in each set of coordinates that papers use. The method's `own` has one."""
    if "as_printed" in own.details:
        yield "in the untransformed parameters", own.details["as_printed"]

    positive = [name for name, parameter in model.parameters.items() if parameter.bounds == (0, np.inf)]
    log_volumes: dict[str, LogDensity] = {
        "in the logarithms of the positive parameters": lambda p, _: sum(np.log(p[name]) for name in positive)
    }
    if any(parameter.stated_bounds for parameter in model.parameters.values()):
        log_volumes["in logarithms and logits"] = log_volume_of(DataSets.of_one(model))
    for words, log_volume in log_volumes.items():
        with suppress(NotApplicableError):
            yield words, textbook_estimate(model, request, log_volume)


@np.errstate(all="ignore")
def _lindley_about_the_mode(model: StressStrength, request: Request) -> Amount:
    """Return Lindley's other form, which expands about the mode of the untransformed parameters' posterior.

    It is the same expansion, with the log posterior in place of the log-likelihood and a flat prior.
    """
    best = request.once(maximum.interior, model)
    quantity, space = request.quantity, best.space

    def log_posterior(points: np.ndarray, _: object = None) -> Array:
        return np.nan_to_num(model.density.log_posterior(space.values(points)), nan=-np.inf, neginf=-np.inf)

    peak = maximise(log_posterior, best.peak.point)
    if not peak.interior[0]:
        raise NotApplicableError("the posterior's mode is not a smooth peak")
    expectation = request.expectation(best.amount(quantity).take(0))
    expansion = LindleyExpansion(
        lambda points: space.inverse(list(np.moveaxis(points, -1, 0)))[1] + np.zeros(points.shape[:-1]),
        log_posterior,
        peak.point[0],
        peak.root[0],
    )
    u = expectation.of(quantity.at(model, space.values(expansion.points)))
    terms = expansion.terms(u, in_logs=quantity.link.low >= 0)
    return request.bayes_loss.balanced(quantity.link, expectation.estimate(sum(terms)))


_TERM_WORDS = {"curvature": "the second derivatives of u", "prior": "the prior", "skew": "the third derivatives"}


@np.errstate(all="ignore")
def lindley_slips(model: StressStrength, request: Request) -> Iterator[tuple[str, Amount]]:
    """Yield Lindley's approximation with each of its terms left out, or of the wrong sign, or doubled.

    The terms are those that papers print, in the untransformed parameters.
    """
    best = request.once(maximum.interior, model)
    quantity, names = request.quantity, list(best.first)
    expectation = request.expectation(best.amount(quantity).take(0))

    def values(points: np.ndarray) -> dict[str, Array]:
        return dict(zip(names, np.moveaxis(points, -1, 0), strict=True))

    expansion = LindleyExpansion(
        lambda points: model.density.log_prior(values(points)) + np.zeros(points.shape[:-1]),
        lambda points: model.density.log_likelihood(values(points)),
        np.array(list(best.first.values())),
        best.covariance_root(),
    )
    u = expectation.of(quantity.at(model, values(expansion.points)))
    terms = expansion.terms(u, in_logs=quantity.link.low >= 0)
    for name in LindleyTerms._fields[1:]:
        term = f"the term in {_TERM_WORDS[name]}"
        for factor, slip in ((0, f"without {term}"), (-1, f"with the wrong sign on {term}"), (2, f"with twice {term}")):
            mean = sum(terms) + (factor - 1) * getattr(terms, name)
            estimate = request.bayes_loss.balanced(quantity.link, expectation.estimate(mean))
            yield f"Lindley's approximation {slip}", estimate
