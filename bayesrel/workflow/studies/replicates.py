"""Simulating a chunk of replicate tests and estimating on each, vectorised where the method allows it."""

from __future__ import annotations

import contextlib
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import special

from bayesrel.data.sample import Sample
from bayesrel.data.schemes import Scheme
from bayesrel.errors import InputError, NotApplicableError
from bayesrel.families.base import Values
from bayesrel.inference import maximum
from bayesrel.inference.conjugate import ConjugatePair, pair_of
from bayesrel.inference.data_sets import DataSets
from bayesrel.inference.methods import mle
from bayesrel.inference.methods.closed_forms import confidence_distribution, unbiased
from bayesrel.inference.methods.estimators import estimate_by, method_of
from bayesrel.inference.methods.outcomes import Outcomes
from bayesrel.inference.methods.request import Request
from bayesrel.model import StressStrength
from bayesrel.model.quantities import Quantity
from bayesrel.model.sides import Side
from bayesrel.model.simulation import simulate_samples, simulate_totals
from bayesrel.model.stress_strength import with_replicate
from bayesrel.model.variants import in_place_of, in_usual_parameters, with_samples
from bayesrel.numerics import Array
from bayesrel.numerics.rows import Rows
from bayesrel.priors.defaults import default_gamma
from bayesrel.reliability.chances import Amount
from bayesrel.utilities.collector import collector_paused
from bayesrel.verdict.checks.suites import posterior_checks
from bayesrel.verdict.robust import Rivals, robust_bound

SLOW_CHUNK = 20
"""The replicates in a chunk, if each takes a fit of its own."""

_STACKED_CHUNK = 125
_MOST_DRAWS_KEPT = 2**20
_CLOSED_FORMS = ("hypergeometric", "pivot", "umvue")
_NO_MAXIMUM = "the likelihood has no maximum"


def _is_closed_form(request: Request) -> bool:
    return request.method in _CLOSED_FORMS and not (request.robust or request.own)


def _needs_no_quadrature(request: Request) -> bool:
    """Tell whether a closed form's estimate and interval follow from a few formulas."""
    loss = request.bayes_loss
    return (loss.is_squared or loss.is_absolute) and not loss.balance and request.ci_kind == "eti"


def _is_mle(request: Request) -> bool:
    return request.method == "mle" and not request.own


def _is_stacked(request: Request) -> bool:
    """Tell whether a request's method takes the replicates' models as a stack."""
    method = method_of(request)
    return bool(method.together) and method.offers(request.bayes_loss)


def _stack_size(request: Request) -> int:
    """Return how many replicates a method takes at once. All their draws are kept, for each loss and quantity."""
    return int(np.clip(_MOST_DRAWS_KEPT // (request.draws or 1), 1, _STACKED_CHUNK))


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
    are_light = (
        (_is_closed_form(each) and _needs_no_quadrature(each)) or (_is_mle(each) and has_closed_mle)
        for each in requests
    )
    if all(are_light):
        return int(np.clip(1_000_000 // failures, 1, 20_000)), True
    slow = [request for request in requests if not (_is_closed_form(request) or _is_mle(request))]
    sizes = [_stack_size(request) if _is_stacked(request) and not request.robust else SLOW_CHUNK for request in slow]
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
        self._sides: dict[Hashable, Side] = {}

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

    def _side_of(self, side: Side, rows: Rows, index: int, kept: dict[Hashable, Side]) -> Side:
        """Return a side with one replicate as its sample. Models that differ in their priors share those `kept`."""
        key = side.name, side.family, *side.free.items(), *side.known.items(), side.earlier, index
        if key not in kept:
            kept[key] = replace(side, sample=in_place_of(side, side.data.replicate(rows, index)))
        return kept[key]

    def _unchecked_model_of(self, model: StressStrength, index: int, kept: dict[Hashable, Side]) -> StressStrength:
        """Return `model_of` for a model without features, also if its posterior is improper."""
        tested = zip(model.structure.tested, self.rows, strict=True)
        return with_replicate(model, {side: self._side_of(side, rows, index, kept) for side, rows in tested})

    def model_of(self, model: StressStrength, index: int) -> StressStrength:
        """Return the model with one replicate as its data."""
        if model.density.features:
            return with_samples(model, [samples[index] for samples in self._samples])
        replicate = self._unchecked_model_of(model, index, kept={})
        replicate.density.require_proper()
        return replicate

    # The estimates

    def estimate(self, model: StressStrength, request: Request) -> Outcomes:
        """Apply one method to every replicate, under one model's families and priors."""
        return self.estimate_all(model, [request])[0]

    @np.errstate(all="ignore")
    def estimate_all(self, model: StressStrength, requests: Sequence[Request]) -> list[Outcomes]:
        """Do so for several requests, which share each replicate's maximum and posterior."""
        usual = in_usual_parameters(model)
        kept: dict[Hashable, Any] = {}
        found: dict[int, Outcomes] = {}
        slow: dict[StressStrength, dict[int, Request]] = {}
        for j, request in enumerate(requests):
            own = usual if method_of(request).kind == "frequentist" else model
            try:
                outcomes = self._together(own, usual, replace(request, seed=self.seed, kept=kept))
            except NotApplicableError as reason:
                outcomes = Outcomes.empty(self.size, str(reason))
            if outcomes is None:
                slow.setdefault(own, {})[j] = request
            else:
                found[j] = self._with_reason(outcomes, own, request)
        for own, group in slow.items():
            found.update(zip(group, self._one_by_one(own, list(group.values())), strict=True))
        return [found[j] for j in range(len(requests))]

    def _together(self, model: StressStrength, usual: StressStrength, request: Request) -> Outcomes | None:
        """Apply a method to all the replicates at once, or return None if it must take them one by one."""
        if _is_mle(request) and not model.density.features:
            return _delta_method(request.once(self._maxima, model), request)
        is_closed_form = _is_closed_form(request) and self._generated_by(model) and not model.density.power_priors
        if not (is_closed_form or _is_stacked(request)):
            return None
        if request.bayes_loss.balance:
            request = request.with_mle(request.once(self._mles, usual, request.quantity))
        return self._closed_form(model, request) if is_closed_form else self._stacked(model, request)

    def _mles(self, model: StressStrength, quantity: Quantity) -> Amount:
        return Amount.of(self.estimate(model, Request("mle", quantity=quantity)).value)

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
        pair, quantity = self._conjugate_pair, request.quantity
        if request.method == "umvue":
            point = unbiased(pair, quantity, model)
            return Outcomes.without_intervals(point.value, ~quantity.link.holds_each(point))
        if request.method == "pivot":
            point, distribution = confidence_distribution(pair, quantity, model)
            return Outcomes.of(point.value, distribution, request)
        priors, is_proper = [], np.ones(self.size, bool)
        for (shape, log_rate), totals in zip(_gamma_priors(model, pair), pair.totals, strict=True):
            has_mass = shape + totals.failures > 0
            priors.append((np.where(has_mass, shape, 1.0), log_rate))  # any stand-in, as it gives no result
            is_proper &= has_mass
        distribution = pair.distribution(quantity, model, priors)
        found = Outcomes.of(np.where(is_proper, request.point(distribution).value, np.nan), distribution, request)
        return found if is_proper.all() else found._replace(reason="the posterior is improper with no failures")

    @collector_paused()
    def _by_form(self, model: StressStrength) -> list[dict[int, StressStrength]]:
        """Build each replicate's model, if it has one. Return them by their numbers, in groups of one form."""
        build = self.model_of if model.density.features else partial(self._unchecked_model_of, kept=self._sides)
        by_form: dict[Hashable, dict[int, StressStrength]] = {}
        for i in range(self.size):
            with contextlib.suppress(InputError):
                replicate = build(model, i)
                by_form.setdefault(DataSets.form(replicate), {})[i] = replicate
        return list(by_form.values())

    def _stacks(self, model: StressStrength) -> list[tuple[np.ndarray, DataSets]]:
        """Stack the replicates that have a proper posterior, and return each stack with its replicates' numbers."""
        stacks = []
        for group in self._by_form(model):
            numbers = np.array(list(group))
            if not model.density.features:
                numbers = numbers[DataSets(list(group.values())).are_proper()]
            if numbers.size:
                stacks.append((numbers, DataSets([group[i] for i in numbers])))
        return stacks

    def _stacked(self, model: StressStrength, request: Request) -> Outcomes:
        """Apply a method's `together` to each stack of replicates."""
        together = method_of(request).together
        assert together
        _check_robust(request)
        found = Outcomes.empty(self.size)
        for index, sets in request.once(self._stacks, model):
            with contextlib.suppress(InputError):
                outcomes = together(sets, request.take(index))
                found.put(index, _with_robust_bounds(sets, outcomes, request) if request.robust else outcomes)
        return found

    def _alone(self, model: StressStrength, request: Request, index: int) -> Outcomes:
        """Run a request on one replicate, as on a user's own data."""
        if _is_mle(request):
            found = _delta_method(request.once(maximum.find, model), request).take(0)
            if np.isnan(found.value):
                raise NotApplicableError(found.reason)
            return found
        _check_robust(request)
        estimate = request.with_zero_failure_cap(model, estimate_by(model, replace(request, seed=self.seed + index)))
        found = Outcomes.of_one(estimate, request.ci_prob)
        return _with_robust_bound(model, found, request) if request.robust else found

    def _one_by_one(self, model: StressStrength, requests: Sequence[Request]) -> list[Outcomes]:
        """Run some requests on each replicate in turn."""
        results = [Outcomes.empty(self.size) for _ in requests]
        for i in range(self.size):
            kept: dict[Hashable, Any] = {}
            for j, request in enumerate(requests):
                request = replace(request, kept=kept)
                try:
                    results[j].put(i, self._alone(request.once(self.model_of, model, i), request, i))
                except InputError as error:
                    results[j] = results[j]._replace(reason=str(error))
        return results

    def _with_reason(self, found: Outcomes, model: StressStrength, request: Request) -> Outcomes:
        """Find why some replicates have no estimate, by running them alone until one is refused."""
        for i in () if found.reason else np.flatnonzero(np.isnan(found.value)).tolist():
            try:
                found.put(i, self._alone(self.model_of(model, i), request, i))
            except InputError as error:
                return found._replace(reason=str(error))
        return found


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


def _check_robust(request: Request) -> None:
    if request.robust and not request.quantity.is_reliability:
        raise NotApplicableError("the robust bound is for R alone")


def _with_robust_bound(model: StressStrength, found: Outcomes, request: Request) -> Outcomes:
    """Replace one replicate's own bound by its robust bound. A doubt about that counts as a warning."""
    robust = robust_bound(Rivals(model, request.ci_prob), special.logit(found.bound))
    return found._replace(bound=robust.reliability, warned=found.warned or any(each.blocks for each in robust.checks))


def _with_robust_bounds(sets: DataSets, own: Outcomes, request: Request) -> Outcomes:
    """Do so for each of a stack. One whose robust bound is refused has no outcome."""
    found = Outcomes.empty(sets.index.size)
    for i in np.flatnonzero(np.isfinite(own.value)).tolist():
        with contextlib.suppress(InputError):
            found.put(i, _with_robust_bound(sets.models[i], own.take(i), request))
    return found
