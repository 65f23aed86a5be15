"""Estimating R on many simulated tests: at once where a method allows it, otherwise one by one."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesrel.errors import InputError, NotApplicableError
from bayesrel.inference import mle
from bayesrel.inference.conjugate import Pair, pair_of
from bayesrel.inference.estimate import Estimate, Request
from bayesrel.inference.estimating import METHODS
from bayesrel.inference.laws import Draws
from bayesrel.inference.pivot import confidence_law
from bayesrel.inference.umvue import unbiased
from bayesrel.model import StressStrength
from bayesrel.model.parameters import default_gamma
from bayesrel.rows import Rows

_CLOSED = ("hypergeometric", "pivot", "umvue")


class Outcomes(NamedTuple):
    """One entry per replicate, NaN where there is none. `bound` is a posterior's one-sided lower bound."""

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
    return request.method in _CLOSED and request.ci_kind == "eti" and request.loss != "linex"


def batch_size(model: StressStrength, requests: Sequence[Request], failures: int) -> tuple[int, bool]:
    """Return how many replicates make a task of modest time and memory, and whether it is all array arithmetic."""
    simple = all(side.multiplier and side.family.power and side.family.power.of == "survival" for side in model.tested)
    if all(is_closed(r) or (r.method == "mle" and simple) for r in requests):
        return int(np.clip(400_000 // failures, 1, 10_000)), True
    return int(
        np.clip(20_000 // failures, 1, 250 if all(is_closed(r) or r.method == "mle" for r in requests) else 20)
    ), False


class Replicates:
    """Simulated tests, as rows for each tested side, with the seed for methods that draw."""

    def __init__(self, rows: Sequence[Rows], seed: int) -> None:
        self.rows, self.seed, self.size = rows, seed, np.size(rows[0].failures)
        self._pair: Pair | None = None

    @np.errstate(all="ignore")
    def estimate(self, model: StressStrength, request: Request) -> Outcomes:
        """Apply one method under one model's priors."""
        try:
            if request.method == "mle":
                return self._mle(model, request)
            return self._closed(model, request) if is_closed(request) else self._one_by_one(model, request)
        except NotApplicableError as reason:
            return _none(self.size, str(reason))

    def _mle(self, model: StressStrength, request: Request) -> Outcomes:
        best = mle.find(model, self.rows)
        ends = mle.delta_interval(best.chances, best.log_odds_se, request.ci_prob, request.ci_kind).reliability
        value = np.where(best.peak.converged, best.chances.reliability, np.nan)
        return Outcomes(
            value, ends[0], ends[1], value * np.nan, best.peak.flat.any(axis=1), "the likelihood has no maximum"
        )

    def _closed(self, model: StressStrength, request: Request) -> Outcomes:
        if self._pair is None:
            pair = pair_of(model)
            first, second = (side.totals_of(rows) for side, rows in zip(model.tested, self.rows, strict=True))
            if not (first and second):
                raise NotApplicableError("the likelihood is not conjugate under this censoring")
            self._pair = pair._replace(totals=(first, second))
        pair, result = self._pair, _none(self.size, "the posterior is improper with no failures")
        if request.method == "umvue":
            pair.require_fixed_failures(2)
            return result._replace(value=unbiased(pair).reliability)
        if request.method == "pivot":
            pair.require_fixed_failures(1)
            point, law = confidence_law(pair)
        else:
            given = zip(pair.priors(model), model.parameters.values(), pair.totals, strict=True)
            law = pair.law([default_gamma(totals) if p.default else prior for prior, p, totals in given])
            proper = (law.a > 0) & (law.b > 0)
            law = dataclasses.replace(law, a=np.where(proper, law.a, 1), b=np.where(proper, law.b, 1))
            point = request.point(law)
            point = point._replace(reliability=np.where(proper, point.reliability, np.nan))
        lower, upper, bound = law.ppf(
            np.array([(1 - request.ci_prob) / 2, (1 + request.ci_prob) / 2, 1 - request.ci_prob])[:, None]
        )
        return result._replace(value=point.reliability, lower=lower, upper=upper, bound=bound)

    def model_of(self, model: StressStrength, index: int) -> StressStrength:
        """Return the model with one replicate as its data."""
        return model.with_samples(
            [side.data.replicate(rows.take(index)) for side, rows in zip(model.tested, self.rows, strict=True)]
        )

    def _one_by_one(self, model: StressStrength, request: Request) -> Outcomes:
        result, run = _none(self.size), _nuts if request.method == "nuts" else METHODS[request.method].run
        for i in range(self.size):
            try:
                found = run(self.model_of(model, i), dataclasses.replace(request, seed=self.seed + i))
            except InputError as reason:
                result = result._replace(reason=str(reason))
                continue
            result.value[i], result.lower[i], result.upper[i] = np.array([found.value, found.lower, found.upper], float)
            result.bound[i] = found.posterior.ppf(1 - request.ci_prob) if found.posterior else np.nan
            result.warned[i] = bool(found.warnings)
        return result


def _nuts(model: StressStrength, request: Request) -> Estimate:
    """Run NUTS on one core, with the sampler's diagnostics but none of a fit's other checks."""
    from bayesrel.inference import diagnostics
    from bayesrel.inference.fitting import run_nuts

    run, _ = run_nuts(
        model, draws=request.draws or 1000, tune=300, chains=4, cores=1, seed=request.seed, progressbar=False
    )
    found = diagnostics.overall(diagnostics.convergence(run.values), int(run.stats["diverging"].sum()))
    return request.summarise(Draws(model.chances(run.values)), warnings=diagnostics.sampler_warnings(found))
