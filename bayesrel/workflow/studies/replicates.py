"""Simulating a chunk of replicate tests and estimating R on each, vectorised where the method allows it."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from bayesrel.data.sample import Sample
from bayesrel.data.schemes import Scheme
from bayesrel.errors import InputError, NotApplicableError
from bayesrel.families.base import Values
from bayesrel.inference import maximum
from bayesrel.inference.conjugate import ConjugatePair, pair_of
from bayesrel.inference.methods import mle
from bayesrel.inference.methods.closed_forms import confidence_distribution, unbiased
from bayesrel.inference.methods.estimators import method_of
from bayesrel.inference.methods.request import Estimate, Request
from bayesrel.model import StressStrength
from bayesrel.model.simulation import simulate_samples, simulate_totals
from bayesrel.model.variants import in_usual_parameters, with_samples
from bayesrel.numerics import Array
from bayesrel.numerics.rows import Rows
from bayesrel.priors.defaults import default_gamma
from bayesrel.verdict.checks.suites import posterior_checks
from bayesrel.verdict.robust import Rivals, robust_bound

SLOW_CHUNK = 20
"""The replicates in a chunk, if each takes a fit of its own."""

_CLOSED_FORMS = ("hypergeometric", "pivot", "umvue")
_NO_MAXIMUM = "the likelihood has no maximum"


class Outcomes(NamedTuple):
    """One estimator's results, with an entry for each replicate: NaN where it gave none, and then with a `reason`.

    `lower` and `upper` are the interval's ends, and `bound` is the one-sided lower bound.
    """

    value: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    bound: np.ndarray
    warned: np.ndarray
    reason: str = ""


def _no_outcomes(size: int, reason: str = "") -> Outcomes:
    value, lower, upper, bound = np.full((4, size), np.nan)
    return Outcomes(value, lower, upper, bound, np.zeros(size, bool), reason)


def _is_closed_form(request: Request) -> bool:
    """Tell whether a request is for a closed form that takes all replicates at once."""
    is_plain = request.ci_kind == "eti" and not (request.asymmetry or request.robust or request.own)
    return request.method in _CLOSED_FORMS and is_plain


def _is_mle(request: Request) -> bool:
    return request.method == "mle" and not request.own


def chunk_size(model: StressStrength, requests: Sequence[Request], failures: int) -> tuple[int, bool]:
    """Return the number of replicates in a chunk, and whether a chunk is light: vectorised closed forms only.

    The size keeps a chunk's time and memory modest, given the number of `failures` in one replicate. Each chunk has its
    own seed, so a change here changes the results of seeded studies.
    """
    if model.density.features:
        return SLOW_CHUNK, False
    has_closed_mle = all(
        side.multiplier and side.family.power and side.family.power.of == "survival" for side in model.structure.tested
    )
    if all(_is_closed_form(request) or (_is_mle(request) and has_closed_mle) for request in requests):
        return int(np.clip(1_000_000 // failures, 1, 20_000)), True
    slow = [request for request in requests if not (_is_closed_form(request) or _is_mle(request))]
    sizes = [60 if method_of(request).together and not request.robust else SLOW_CHUNK for request in slow]
    return int(np.clip(20_000 // failures, 1, min(sizes, default=250))), False


class Replicates:
    """A chunk of simulated tests of one design, and the estimates from them.

    The tests are made on demand, as sufficient statistics, as stacked rows, or as samples that have columns. The first
    two use the same random numbers, so every method sees the same tests.

    Parameters
    ----------
    model : StressStrength
        Gives the families and the schemes.
    values : mapping
        True parameters, as numbers or with one entry per test.
    key : tuple of int
        Seeds the tests, and the methods that draw.
    size : int
    pilot : sequence of Rows
        Earlier data, added to every test.
    """

    def __init__(
        self, model: StressStrength, values: Values, key: tuple[int, ...], size: int, pilot: Sequence[Rows] = ()
    ) -> None:
        self.model, self.values, self.key, self.size, self.pilot = model, values, key, size, pilot
        self.seed = int(np.random.default_rng([*key, 1]).integers(2**31))

    # The simulated tests

    def _generator(self) -> np.random.Generator:
        """Return a generator at the start of the chunk's stream."""
        return np.random.Generator(np.random.SFC64(self.key))  # NumPy's quickest

    @cached_property
    def new_rows(self) -> list[Rows]:
        """The simulated rows of each tested side."""
        return self.model.density.replay(self.values, self._generator(), self.size)

    @cached_property
    def rows(self) -> list[Rows]:
        """The rows to analyse: the simulated ones, with any pilot's."""
        if not self.pilot:
            return self.new_rows
        return [new.joined(old) for new, old in zip(self.new_rows, self.pilot, strict=True)]

    @cached_property
    def _samples(self) -> list[list[Sample]]:
        """The simulated samples of each side, for a model with effects, modes or pairs, which rows cannot hold."""
        return simulate_samples(
            self.model.structure.sampled, self.model.structure.dependence, self.values, self._generator(), self.size
        )

    @cached_property
    def _conjugate_pair(self) -> ConjugatePair:
        """The conjugate form of the model, with every test's sufficient statistics."""
        pair = pair_of(self.model)
        schemes = [side.data.scheme for side in self.model.structure.tested]
        is_plain = all(isinstance(scheme, Scheme) and scheme.is_plain for scheme in schemes)
        if pair.power_of == "survival" and is_plain and not self.pilot:
            rng = self._generator()
            return pair.replicated(
                *(simulate_totals(side, self.values, rng, self.size) for side in self.model.structure.tested)
            )
        first, second = (
            side.totals_of(rows) for side, rows in zip(self.model.structure.tested, self.rows, strict=True)
        )
        if not (first and second):
            raise NotApplicableError("the likelihood is not conjugate under this censoring")
        return pair._replace(totals=(first, second))

    def model_of(self, model: StressStrength, index: int) -> StressStrength:
        """Return the model with one replicate as its data."""
        if model.density.features:
            return with_samples(model, [samples[index] for samples in self._samples])
        tested = zip(model.structure.tested, self.rows, strict=True)
        return with_samples(model, [side.data.replicate(rows.take(index)) for side, rows in tested])

    # The estimates

    @np.errstate(all="ignore")
    def estimate(self, model: StressStrength, request: Request) -> Outcomes:
        """Apply one method to every replicate, under one model's families and priors."""
        if method_of(request).kind == "frequentist":
            model = in_usual_parameters(model)
        try:
            if _is_mle(request):
                return self._mle(model, request)
            if _is_closed_form(request) and self._generated_by(model) and not model.density.power_priors:
                return self._closed_form(model, request)
            return self._one_by_one(model, request)
        except NotApplicableError as reason:
            return _no_outcomes(self.size, str(reason))

    def failed_checks(self, model: StressStrength) -> list[set[str]]:
        """Return, for each test, the codes of the checks on its data and priors that a fit would fail."""
        codes = []
        for i in range(self.size):
            try:
                codes.append({check.code for check in posterior_checks(self.model_of(model, i)) if not check.passed})
            except InputError:
                codes.append(set())
        return codes

    def _generated_by(self, model: StressStrength) -> bool:
        """Tell whether a model has the families and known values that the tests were simulated from."""
        return all(
            (a.family, a.known) == (b.family, b.known)
            for a, b in zip(model.structure.tested, self.model.structure.tested, strict=True)
        )

    def _maxima(self, model: StressStrength) -> maximum.Maximum:
        """Maximise every replicate's likelihood at once: in closed form if there is one, and else by search."""
        with contextlib.suppress(NotApplicableError):
            if self._generated_by(model):
                return maximum.from_totals(model, self._conjugate_pair.totals)
        return maximum.find(model, self.rows)

    def _mle(self, model: StressStrength, request: Request) -> Outcomes:
        if not model.density.features:
            return _delta_method(self._maxima(model), request)
        result = _no_outcomes(self.size, _NO_MAXIMUM)
        for i in range(self.size):
            with contextlib.suppress(InputError):
                found = _delta_method(maximum.find(self.model_of(model, i)), request)
                for column, entry in zip(result[:-1], found[:-1], strict=True):
                    column[i] = entry[0]
        return result

    def _closed_form(self, model: StressStrength, request: Request) -> Outcomes:
        pair = self._conjugate_pair
        result = _no_outcomes(self.size, "the posterior is improper with no failures")
        if request.method == "umvue":
            return result._replace(value=unbiased(pair).reliability)
        if request.method == "pivot":
            pair.require_fixed_failures(1)
            point, distribution = confidence_distribution(pair)
            value = point.reliability
        else:
            odds = pair.component_distribution(_gamma_priors(model, pair))
            is_proper = (odds.a > 0) & (odds.b > 0)
            odds = dataclasses.replace(odds, a=np.where(is_proper, odds.a, 1), b=np.where(is_proper, odds.b, 1))
            distribution = pair.of_system(odds)
            value = np.where(is_proper, request.point(distribution).reliability, np.nan)
        level = request.ci_prob
        lower, upper, bound = distribution.ppf(np.array([(1 - level) / 2, (1 + level) / 2, 1 - level]))
        return result._replace(value=value, lower=lower, upper=upper, bound=bound)

    def _one_by_one(self, model: StressStrength, request: Request) -> Outcomes:
        result = _no_outcomes(self.size)
        replicates, reason = {}, ""
        for i in range(self.size):
            try:
                replicates[i] = self.model_of(model, i)
            except InputError as error:
                reason = str(error)
        for (i, replicate), call in zip(replicates.items(), self._calls(replicates, request), strict=True):
            try:
                found = request.with_zero_failure_cap(replicate, call())
                result.bound[i], is_in_doubt = _lower_bound(replicate, found, request)
            except InputError as error:
                reason = str(error)
                continue
            result.value[i], result.lower[i], result.upper[i] = np.array([found.value, found.lower, found.upper], float)
            result.warned[i] = bool(found.warnings) or is_in_doubt
        return result._replace(reason=reason)

    def _calls(self, replicates: Mapping[int, StressStrength], request: Request) -> list[Callable[[], Estimate]]:
        """Return a call for each replicate that gives its estimate. A method with `together` shares their work."""
        method = method_of(request)
        if method.together and replicates:
            return method.together(list(replicates.values()), dataclasses.replace(request, seed=self.seed))
        return [
            partial(method.run, replicate, dataclasses.replace(request, seed=self.seed + i))
            for i, replicate in replicates.items()
        ]


def _gamma_priors(model: StressStrength, pair: ConjugatePair) -> list[tuple[Array, Array]]:
    """Return the shape and rate of each side's Gamma prior. A default prior follows each replicate's own data."""
    priors: list[tuple[Array, Array]] = list(pair.priors(model))
    for i, side in enumerate(model.structure.tested):
        if model.parameters[str(side.multiplier)].default:
            priors[i] = default_gamma(pair.totals[i], side.multiplier_lowers_r)
    return priors


def _delta_method(best: maximum.Maximum, request: Request) -> Outcomes:
    """Return the MLEs of R, with their intervals and bounds by the delta method."""
    chances, error, level = best.chances, best.log_odds_se, request.ci_prob
    lower, upper = mle.delta_interval(chances, error, level, request.ci_kind).reliability
    bound = mle.delta_interval(chances, error, 2 * level - 1, request.ci_kind).reliability[0]
    value = np.where(best.peak.converged, chances.reliability, np.nan)
    return Outcomes(value, lower, upper, bound, best.nearly_flat | best.only_local, _NO_MAXIMUM)


def _lower_bound(model: StressStrength, found: Estimate, request: Request) -> tuple[float, bool]:
    """Return the one-sided lower bound on R, and whether the robust bound's checks, if it was used, raise a doubt."""
    if not found.posterior:
        return found.details.get("lower_bound", np.nan), False
    if not request.robust:
        return found.posterior.ppf(1 - request.ci_prob), False
    robust = robust_bound(Rivals(model, request.ci_prob), found.posterior.log_odds_quantile(1 - request.ci_prob))
    return robust.reliability, any(check.blocks for check in robust.checks)
