"""Estimating R on many simulated tests: at once where a method allows it, otherwise one by one."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from bayesrel.checks.suites import posterior_checks
from bayesrel.errors import InputError, NotApplicableError
from bayesrel.families.base import Values
from bayesrel.methods import mle
from bayesrel.methods.pivot import confidence_law
from bayesrel.methods.registry import method_of
from bayesrel.methods.request import Estimate, Request
from bayesrel.methods.umvue import unbiased
from bayesrel.model import StressStrength, maximum
from bayesrel.model.conjugate import ConjugatePair, pair_of
from bayesrel.model.sides import Side
from bayesrel.numerics import Array
from bayesrel.priors.defaults import default_gamma
from bayesrel.rows.totals import Totals
from bayesrel.rows.weighted import Rows
from bayesrel.samples.sample import Sample
from bayesrel.samples.schemes import Scheme
from bayesrel.signing.rivals import Rivals
from bayesrel.signing.robust import robust_bound

_CLOSED = ("hypergeometric", "pivot", "umvue")
_NO_MAXIMUM = "the likelihood has no maximum"


class Outcomes(NamedTuple):
    """One entry per replicate, NaN where there is none. `bound` is the one-sided lower bound."""

    value: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    bound: np.ndarray
    warned: np.ndarray
    reason: str = ""


def _none(size: int, reason: str = "") -> Outcomes:
    return Outcomes._make([*np.full((4, size), np.nan), np.zeros(size, bool), reason])


def is_closed(request: Request) -> bool:
    """Tell whether a request is for a closed form that takes all replicates at once."""
    plain = request.ci_kind == "eti" and not (request.asymmetry or request.robust or request.own)
    return request.method in _CLOSED and plain


def _is_mle(request: Request) -> bool:
    return request.method == "mle" and not request.own


def chunk_size(model: StressStrength, requests: Sequence[Request], failures: int) -> tuple[int, bool]:
    """Return how many replicates make a task of modest time and memory, and whether it is all array arithmetic."""
    simple = all(side.multiplier and side.family.power and side.family.power.of == "survival" for side in model.tested)
    if model.features:
        return 20, False
    if all(is_closed(r) or (_is_mle(r) and simple) for r in requests):
        return int(np.clip(1_000_000 // failures, 1, 20_000)), True
    slow = [r for r in requests if not (is_closed(r) or _is_mle(r))]
    most = min((60 if method_of(r).together and not r.robust else 20 for r in slow), default=250)
    return int(np.clip(20_000 // failures, 1, most)), False


class Replicates:
    """Simulated tests of one design. Their rows are made only if a method needs more than sufficient statistics.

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

    def _generator(self) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64(self.key))  # NumPy's quickest

    @cached_property
    def fresh(self) -> list[Rows]:
        """The simulated rows of each tested side."""
        return self.model.replay(self.values, self._generator(), self.size)

    @cached_property
    def rows(self) -> list[Rows]:
        """The rows to analyse."""
        return [new.joined(old) for new, old in zip(self.fresh, self.pilot, strict=True)] if self.pilot else self.fresh

    @cached_property
    def _samples(self) -> list[list[Sample]]:
        """The simulated samples of each tested side, for a model whose rows alone would lose their columns."""
        return self.model.simulate(self.values, self._generator(), self.size)

    @cached_property
    def _pair(self) -> ConjugatePair:
        pair = pair_of(self.model)
        schemes = [side.data.scheme for side in self.model.tested]
        plain = all(isinstance(scheme, Scheme) and scheme.is_plain for scheme in schemes)
        if pair.power_of == "survival" and plain and not self.pilot:
            rng = self._generator()
            return pair.replicated(*(self._simulated_totals(side, rng) for side in self.model.tested))
        first, second = (side.totals_of(rows) for side, rows in zip(self.model.tested, self.rows, strict=True))
        if not (first and second):
            raise NotApplicableError("the likelihood is not conjugate under this censoring")
        return pair._replace(totals=(first, second))

    def _simulated_totals(self, side: Side, rng: np.random.Generator) -> Totals:
        """Return the sufficient statistics of a side's `fresh` rows, without making the rows."""
        assert side.totals and isinstance(side.data.scheme, Scheme)
        failures, hazard, running = side.data.scheme.exposures(side.distribution(self.values), rng, self.size)
        log_multiplier = side.totals.exponent * np.log(self.values[str(side.multiplier)])
        return Totals(failures, np.log(hazard) - log_multiplier, side.totals.exponent, running)

    @np.errstate(all="ignore")
    def estimate(self, model: StressStrength, request: Request) -> Outcomes:
        """Apply one method under one model's priors."""
        if method_of(request).kind == "frequentist":
            model = model.in_usual_parameters()
        try:
            if _is_mle(request):
                return self._mle(model, request)
            at_once = is_closed(request) and self._generated_by(model) and not model.power_priors
            return self._closed(model, request) if at_once else self._one_by_one(model, request)
        except NotApplicableError as reason:
            return _none(self.size, str(reason))

    def _generated_by(self, model: StressStrength) -> bool:
        """Tell whether a model has the families and known values that the tests were simulated from."""
        return all(
            (a.family, a.known) == (b.family, b.known) for a, b in zip(model.tested, self.model.tested, strict=True)
        )

    def _maximum(self, model: StressStrength) -> maximum.Maximum:
        with contextlib.suppress(NotApplicableError):
            if self._generated_by(model):
                return maximum.from_totals(model, self._pair.totals)
        return maximum.find(model, self.rows)

    def _mle(self, model: StressStrength, request: Request) -> Outcomes:
        if not model.features:
            return _delta_outcomes(self._maximum(model), request)
        result = _none(self.size, _NO_MAXIMUM)
        for i in range(self.size):
            with contextlib.suppress(InputError):
                found = _delta_outcomes(maximum.find(self.model_of(model, i)), request)
                for column, entry in zip(result[:-1], found[:-1], strict=True):
                    column[i] = entry[0]
        return result

    def failed_checks(self, model: StressStrength) -> list[set[str]]:
        """Return, for each test, the codes of the checks on its data and priors that a fit would fail."""
        names = []
        for i in range(self.size):
            try:
                names.append({check.code for check in posterior_checks(self.model_of(model, i)) if not check.passed})
            except InputError:
                names.append(set())
        return names

    def _closed(self, model: StressStrength, request: Request) -> Outcomes:
        pair, result = self._pair, _none(self.size, "the posterior is improper with no failures")
        if request.method == "umvue":
            return result._replace(value=unbiased(pair).reliability)
        if request.method == "pivot":
            pair.require_fixed_failures(1)
            point, law = confidence_law(pair)
        else:
            priors: list[tuple[Array, Array]] = list(pair.priors(model))
            for i, side in enumerate(model.tested):
                if model.parameters[str(side.multiplier)].default:  # which follows each replicate's data
                    priors[i] = default_gamma(pair.totals[i], side.multiplier_lowers_r)
            odds = pair.component_law(priors)
            proper = (odds.a > 0) & (odds.b > 0)
            odds = dataclasses.replace(odds, a=np.where(proper, odds.a, 1), b=np.where(proper, odds.b, 1))
            law = pair.of_system(odds)
            point = request.point(law)
            point = point._replace(reliability=np.where(proper, point.reliability, np.nan))
        lower, upper, bound = law.ppf(
            np.array([(1 - request.ci_prob) / 2, (1 + request.ci_prob) / 2, 1 - request.ci_prob])
        )
        return result._replace(value=point.reliability, lower=lower, upper=upper, bound=bound)

    def model_of(self, model: StressStrength, index: int) -> StressStrength:
        """Return the model with one replicate as its data."""
        if model.features:
            return model.with_samples([samples[index] for samples in self._samples])
        tested = zip(model.tested, self.rows, strict=True)
        return model.with_samples([side.data.replicate(rows.take(index)) for side, rows in tested])

    def _one_by_one(self, model: StressStrength, request: Request) -> Outcomes:
        result, replicates = _none(self.size), {}
        for i in range(self.size):
            try:
                replicates[i] = self.model_of(model, i)
            except InputError as reason:
                result = result._replace(reason=str(reason))
        for (i, replicate), run in zip(replicates.items(), self._runs(replicates, request), strict=True):
            try:
                found = request.held_to_survivors(replicate, run())
                result.bound[i], in_doubt = _bound(replicate, found, request)
            except InputError as reason:
                result = result._replace(reason=str(reason))
                continue
            result.value[i], result.lower[i], result.upper[i] = np.array([found.value, found.lower, found.upper], float)
            result.warned[i] = bool(found.warnings) or in_doubt
        return result

    def _runs(self, replicates: Mapping[int, StressStrength], request: Request) -> list[Callable[[], Estimate]]:
        """Return the call that gives each replicate's estimate, after any work that the method does for all at once."""
        method = method_of(request)
        if method.together and replicates:
            return method.together(list(replicates.values()), dataclasses.replace(request, seed=self.seed))
        seeded = {i: dataclasses.replace(request, seed=self.seed + i) for i in replicates}
        return [partial(method.run, replicate, seeded[i]) for i, replicate in replicates.items()]


def _delta_outcomes(best: maximum.Maximum, request: Request) -> Outcomes:
    chances, error, level = best.chances, best.log_odds_se, request.ci_prob
    lower, upper = mle.delta_interval(chances, error, level, request.ci_kind).reliability
    bound = mle.delta_interval(chances, error, 2 * level - 1, request.ci_kind).reliability[0]
    value = np.where(best.peak.converged, chances.reliability, np.nan)
    return Outcomes(value, lower, upper, bound, best.nearly_level | best.only_local, _NO_MAXIMUM)


def _bound(model: StressStrength, found: Estimate, request: Request) -> tuple[float, bool]:
    """Return the one-sided bound, and whether it is a robust one that lacks some family."""
    if not found.posterior:
        return found.details.get("lower_bound", np.nan), False
    if not request.robust:
        return found.posterior.ppf(1 - request.ci_prob), False
    robust = robust_bound(Rivals(model, request.ci_prob), found.posterior.log_odds_quantile(1 - request.ci_prob))
    return robust.reliability, any(check.blocks for check in robust.checks)
