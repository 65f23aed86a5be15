"""Simulating a chunk of replicate tests and estimating on each, vectorised where the method allows it."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesrel.data.sample import Sample
from bayesrel.data.schemes import Scheme
from bayesrel.errors import InputError, NotApplicableError
from bayesrel.families.base import Values
from bayesrel.inference import maximum
from bayesrel.inference.conjugate import ConjugatePair, pair_of
from bayesrel.inference.methods import mle
from bayesrel.inference.methods.closed_forms import confidence_distribution, unbiased
from bayesrel.inference.methods.estimators import METHODS, estimate_by, method_of
from bayesrel.inference.methods.request import Request
from bayesrel.inference.methods.result import Estimate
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
    loss = request.bayes_loss
    has_plain_loss = (loss.is_squared or loss.is_absolute) and not loss.balance
    is_plain = has_plain_loss and request.ci_kind == "eti" and not (request.robust or request.own)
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
        return int(np.clip(1_000_000 // failures, 1, 20_000)), all(each.quantity.is_reliability for each in requests)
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

    def estimate(self, model: StressStrength, request: Request) -> Outcomes:
        """Apply one method to every replicate, under one model's families and priors."""
        return self.estimate_all(model, [request])[0]

    @np.errstate(all="ignore")
    def estimate_all(self, model: StressStrength, requests: Sequence[Request]) -> list[Outcomes]:
        """Do so for several requests. Those that take the replicates one by one share each one's posteriors."""
        usual = in_usual_parameters(model)
        found: dict[int, Outcomes] = {}
        slow: dict[StressStrength, dict[int, Request]] = {}
        maxima = cache(lambda: self._maxima(usual))
        for j, request in enumerate(requests):
            own = usual if method_of(request).kind == "frequentist" else model
            try:
                if _is_mle(request) and not own.density.features:
                    found[j] = _delta_method(maxima(), request)
                elif self._has_batched_closed_form(own, request):
                    found[j] = self._closed_form(own, request)
                else:
                    slow.setdefault(own, {})[j] = request
            except NotApplicableError as reason:
                found[j] = _no_outcomes(self.size, str(reason))
        for own, group in slow.items():
            found.update(zip(group, self._one_by_one(own, list(group.values())), strict=True))
        return [found[j] for j in range(len(requests))]

    def _has_batched_closed_form(self, model: StressStrength, request: Request) -> bool:
        is_of_r = _is_closed_form(request) and request.quantity.is_reliability
        return is_of_r and self._generated_by(model) and not model.density.power_priors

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
            odds = replace(odds, a=np.where(is_proper, odds.a, 1), b=np.where(is_proper, odds.b, 1))
            distribution = pair.of_system(odds)
            value = np.where(is_proper, request.point(distribution).value, np.nan)
        level = request.ci_prob
        lower, upper, bound = distribution.ppf(np.array([(1 - level) / 2, (1 + level) / 2, 1 - level]))
        return result._replace(value=value, lower=lower, upper=upper, bound=bound)

    def _each_model(self, model: StressStrength) -> Iterator[StressStrength | str]:
        """Yield the model of each replicate, or the reason that it has none."""
        for i in range(self.size):
            try:
                yield self.model_of(model, i)
            except InputError as error:
                yield str(error)

    def _one_by_one(self, model: StressStrength, requests: Sequence[Request]) -> list[Outcomes]:
        """Run some requests on each replicate in turn. A method with `together` first does their common work."""
        replicates: Iterable[StressStrength | str] = self._each_model(model)
        prepared: dict[tuple[str, StressStrength], Callable[[Request], Estimate]] = {}
        for name, request in {each.method: each for each in requests if method_of(each).together}.items():
            replicates = list(replicates)
            models = [each for each in replicates if not isinstance(each, str)]
            calls = METHODS[name].together(models, replace(request, seed=self.seed))  # type: ignore[misc]
            prepared |= {(name, each): call for each, call in zip(models, calls, strict=True)}

        results = [_no_outcomes(self.size) for _ in requests]
        for i, replicate in enumerate(replicates):
            kept: dict[Hashable, Any] = {}
            for j, request in enumerate(requests):
                try:
                    if isinstance(replicate, str):
                        raise InputError(replicate)
                    call = None if request.own else prepared.get((request.method, replicate))
                    outcome = _outcome(replicate, replace(request, seed=self.seed + i, kept=kept), call)
                except InputError as error:
                    results[j] = results[j]._replace(reason=str(error))
                    continue
                for column, entry in zip(results[j][:-1], outcome, strict=True):
                    column[i] = entry
        return results


def _outcome(model: StressStrength, request: Request, prepared: Callable[[Request], Estimate] | None) -> list[Any]:
    """Return one replicate's entries for `Outcomes`. `prepared` is its call from the method's `together`, if any."""
    if _is_mle(request):
        batch = _delta_method(request.once(maximum.find, model), request)
        if np.isnan(batch.value[0]):
            raise NotApplicableError(batch.reason)
        return [column[0] for column in batch[:-1]]
    if request.robust and not request.quantity.is_reliability:
        raise NotApplicableError("the robust bound is for R alone")
    found = request.with_zero_failure_cap(model, prepared(request) if prepared else estimate_by(model, request))
    bound, is_in_doubt = _lower_bound(model, found, request)
    return [*np.array([found.value, found.lower, found.upper], float), bound, bool(found.warnings) or is_in_doubt]


def _gamma_priors(model: StressStrength, pair: ConjugatePair) -> list[tuple[Array, Array]]:
    """Return the shape and rate of each side's Gamma prior. A default prior follows each replicate's own data."""
    priors: list[tuple[Array, Array]] = list(pair.priors(model))
    for i, side in enumerate(model.structure.tested):
        if model.parameters[str(side.multiplier)].default:
            priors[i] = default_gamma(pair.totals[i], side.multiplier_lowers_r)
    return priors


def _delta_method(best: maximum.Maximum, request: Request) -> Outcomes:
    """Return the MLEs, with their intervals and bounds by the delta method."""
    quantity, level = request.quantity, request.ci_prob
    point, error = best.amount(quantity), best.linked_se(quantity)
    lower, upper = mle.delta_interval(quantity.link, point, error, level, request.ci_kind).value
    bound = mle.delta_interval(quantity.link, point, error, 2 * level - 1, request.ci_kind).value[0]
    value = np.where(best.peak.converged, point.value, np.nan)
    return Outcomes(value, lower, upper, bound, best.nearly_flat | best.only_local, _NO_MAXIMUM)


def _lower_bound(model: StressStrength, found: Estimate, request: Request) -> tuple[float, bool]:
    """Return the one-sided lower bound, and whether the robust bound's checks, if it was used, raise a doubt."""
    if not found.posterior:
        return found.details.get("lower_bound", np.nan), False
    if not request.robust:
        return found.posterior.ppf(1 - request.ci_prob), False
    robust = robust_bound(Rivals(model, request.ci_prob), found.posterior.linked_quantile(1 - request.ci_prob))
    return robust.reliability, any(check.blocks for check in robust.checks)
