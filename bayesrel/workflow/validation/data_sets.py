"""Generated data sets of the same kind as a model's, chosen to expose a formula that is only nearly right."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayesrel.data.other_plans import Inspections, RankedSets, Records
from bayesrel.data.plan import Plan
from bayesrel.data.pooled import Pooled
from bayesrel.data.sample import Sample, simulate
from bayesrel.data.schemes import Scheme
from bayesrel.errors import InputError, NotApplicableError
from bayesrel.families.base import Distribution, Values
from bayesrel.families.derivation import within
from bayesrel.inference.methods.request import Request
from bayesrel.model import StressStrength
from bayesrel.model.prior_statements import Statement, names_of_prior
from bayesrel.model.sides import ROLES, Side
from bayesrel.model.variants import with_samples
from bayesrel.numerics.rows import Rows
from bayesrel.priors.prior import Prior
from bayesrel.workflow.validation.claims import MethodAnswer, is_regular, searches
from bayesrel.workflow.validation.references import ExactPosterior

# Mistakes show most in small samples. Also, once the two posterior shapes sum to over 20, SciPy's hyp2f1 can lose all
# its digits at an argument below -2, and a right formula that calls it would be taken for a wrong one.
_LEAST_FAILURES, _MOST_FAILURES = 2, 12  # the least on a side, and the most on two together
# With so few, the likelihood's peak is often wild, and a right formula's own search would miss it.
_TIMES_FOR_A_SEARCH = 4
_MOST_LOG_ODDS = 5.0  # the true R runs from 0.007 to 0.993
_SHAPES = (0.3, 3.0)  # of a Gamma prior
_JITTER = 0.4  # in the logarithm of a prior's other constants
_MOST_TRIES = 200  # attempts to generate one data set


type Reference = ExactPosterior | MethodAnswer


class DataSet(NamedTuple):
    """A generated `model`, its true R, and whether its priors' hyperparameters were changed.

    `references` has the answer of each method that a formula claims to be, and under None the exact posterior.
    """

    model: StressStrength
    reliability: float
    references: Mapping[str | None, Reference]
    other_priors: bool


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


@np.errstate(all="ignore")
def _parameters_by_log_odds(model: StressStrength) -> Callable[[float], Values]:
    """Return a function that maps R's log odds to true parameters that give that R.

    One parameter, a location if there is one, is varied. The others stay at the posterior mode.
    """
    side, mode = next(side for side in model.structure.tested if side.free), model.density.mode()
    name = side.location or next(iter(side.free.values()))
    parameter, steps = model.parameters[name], np.sinh(np.linspace(-4, 4, 161))

    def moved(step: Any) -> Values:
        if parameter.stated_bounds:
            return mode | {name: within(*parameter.stated_bounds, step)}
        return mode | {name: mode[name] + parameter.start.reach * step if parameter.real else mode[name] * np.exp(step)}

    log_odds = np.nan_to_num(model.structure.chances(moved(steps)).log_odds())
    order = np.argsort(log_odds)
    return lambda wanted: moved(np.interp(wanted, log_odds[order], steps[order]))


def _similar_scheme(plan: Scheme, failures: int, stop: float, rng: np.random.Generator) -> Scheme:
    """Return a scheme of the same kind, with other removals and another stop."""
    removed = np.zeros(failures, int)
    if plan.removals:
        removed = rng.multinomial(rng.integers(1, 2 * failures), rng.dirichlet(np.full(failures, 0.5)))
    elif plan.failures < plan.units or plan.least:
        removed[-1] = rng.integers(1, 2 * failures)
    counts = removed.tolist()
    if plan.threshold is not None:
        return Scheme.adaptive(counts, stop)
    if plan.group_size > 1:
        return Scheme.first_failure(counts, plan.group_size)
    if plan.least and plan.has_no_last_removal:
        return Scheme.type2_hybrid(counts, stop)
    if plan.least:
        counts[-1] += 1  # with none removed there, it would be a Type-II hybrid
        return Scheme.generalized_hybrid(counts, stop, int(rng.integers(1, failures)))
    return Scheme.hybrid(counts, None if plan.stop is None else stop)


def _similar_plan(plan: Any, failures: int, distribution: Distribution, rng: np.random.Generator) -> Any:
    """Return a plan of the same kind. Censoring that followed no plan keeps its pattern."""
    match plan:
        case Scheme():
            return _similar_scheme(plan, failures, float(distribution.ppf(rng.uniform(0.2, 0.9))), rng)
        case Pooled():
            count = int(rng.integers(1, failures // _LEAST_FAILURES + 1))
            sizes = _LEAST_FAILURES + rng.multinomial(failures - _LEAST_FAILURES * count, np.full(count, 1 / count))
            tests = zip(itertools.cycle(plan.tests), sizes.tolist(), strict=False)
            return Pooled.of([_similar_plan(test, size, distribution, rng) for test, size in tests])
        case Records():
            return replace(plan, records=failures)
        case RankedSets():
            return replace(plan, ranks=tuple(rng.integers(plan.set_size, size=failures) + 1))
        case Inspections():
            at = distribution.ppf(np.sort(rng.uniform(0.1, 0.9, len(plan.inspections))))
            return Inspections(3 * failures, tuple(at), tuple(rng.uniform(0, 2 * np.minimum(plan.shares, 0.25))))
    return plan


def _simulated_sample(side: Side, failures: int, truth: Values, rng: np.random.Generator) -> Sample:
    """Simulate a side's test with roughly the given number of failures."""
    distribution = side.distribution(truth)
    plan = _similar_plan(side.data.scheme, failures, distribution, rng)
    rows = plan.replay(distribution, rng, 1).take(0)
    if plan is side.data.scheme:  # so that it is as small as the others, keep only some of its units
        share = min(1, failures / max(rows.failures, 1))
        rows = Rows({s: g._replace(weight=1.0 * rng.binomial(g.weight.astype(int), share)) for s, g in rows})
    if rows.failures < _LEAST_FAILURES:
        raise NotApplicableError("the simulated tests have too few failures")
    return Sample.of_rows(rows, None if plan is side.data.scheme else plan, side.data.unit)


def _plans_by_system(model: StressStrength, truth: Values, times: int, rng: np.random.Generator) -> list[Plan]:
    """Return plans in which each system is one test of its parts, and meets one stress, if the model's design is so.

    The papers' formulas for that design take all the systems to be alike, and as many as the stresses.
    """
    if len(model.structure.tested) != len(ROLES):
        return []
    (strength, stress), parts = model.structure.tested, model.structure.system.n
    plan = strength.data.scheme
    if not (isinstance(plan, Pooled) and isinstance(stress.data.scheme, Scheme)):
        return []
    if len(set(plan.tests)) > 1 or len(plan.tests) != stress.data.scheme.failures:
        return []
    failures = parts if parts > 1 and plan.tests[0].failures == parts else int(rng.integers(_LEAST_FAILURES, 4))
    systems = times * int(rng.integers(_LEAST_FAILURES, max(_MOST_FAILURES // (failures + 1), _LEAST_FAILURES) + 1))
    each = _similar_plan(plan.tests[0], failures, strength.distribution(truth), rng)
    return [Pooled.of([each] * systems), _similar_plan(stress.data.scheme, systems, stress.distribution(truth), rng)]


def _simulated_samples(model: StressStrength, truth: Values, times: int, rng: np.random.Generator) -> list[Sample]:
    """Simulate each tested side, at so many `times` the usual size.

    If the design had one stress for each tested system, keep that.
    """
    if plans := _plans_by_system(model, truth, times, rng):
        sides = zip(model.structure.tested, plans, strict=True)
        return [simulate(side.distribution(truth), plan, random_seed=rng) for side, plan in sides]
    first = int(_log_uniform(rng, _LEAST_FAILURES, _MOST_FAILURES - _LEAST_FAILURES + 1))
    others = (int(_log_uniform(rng, _LEAST_FAILURES, _MOST_FAILURES - first + 1)) for _ in model.structure.tested[1:])
    sizes = (times * rng.permutation([first, *others])).tolist()
    components = model.structure.system.n
    if components > 1 and model.structure.tested[0].data.n == components * model.structure.tested[-1].data.n:
        sizes[-1] = max(_LEAST_FAILURES, sum(sizes) // (components + 1))
        sizes[0] = components * sizes[-1]
    return [_simulated_sample(side, size, truth, rng) for side, size in zip(model.structure.tested, sizes, strict=True)]


def _perturbed_prior(prior: Prior, near: float | None, exponent: float, rng: np.random.Generator) -> Prior:
    """Return a prior of the same kind with random hyperparameters. If `near` is given, its median is moved near that.

    An improper Gamma becomes proper.
    """
    if prior.kind == "Gamma" and not prior.proper:
        prior = Prior("Gamma", (1.0, 1.0)) if exponent == 1 else Prior("GeneralizedGamma", (1.0, exponent, 1.0))
    values = dict(prior.arguments)
    for name in prior.form.arguments.split():
        if name in values and not isinstance(values[name], str):  # text names a hyperparameter
            values[name] *= np.exp(rng.normal(0, _JITTER))
    if prior.kind.endswith("Gamma") and not prior.reads:
        values["alpha"] = _log_uniform(rng, *_SHAPES)
    with suppress(InputError):
        prior = replace(prior, values=tuple(values.values()))
        if near and prior.proper and not prior.reads:
            prior = prior.scaled(near * np.exp(rng.normal(0, _JITTER / abs(exponent))) / prior.ppf(0.5))
    return prior


def _perturbed_priors(model: StressStrength, truth: Values, rng: np.random.Generator) -> dict[str, Statement]:
    """Vary each stated prior, under the name that it was given, and each conjugate default."""
    priors, near, exponents = dict(model.priors), {}, {}
    for side in reversed(model.structure.tested):
        for own, name in side.free.items():
            if model.parameters[name].default and side.totals:
                priors[name] = model.parameters[name].prior
            for alias in names_of_prior(side, own, model.shared):
                near[alias] = None if own in (*side.real, *side.family.bounds) else truth[name]
                exponents[alias] = side.totals.exponent if side.totals else 1.0
    plain = {name: prior for name, prior in priors.items() if isinstance(prior, Prior)}
    return priors | {k: _perturbed_prior(p, near.get(k), exponents.get(k, 1.0), rng) for k, p in plain.items()}


def _reference(model: StressStrength, method: str | None, forms: Collection[str], asked: Request) -> Reference:
    """Return a method's answer or, for None, the exact posterior.

    Refuse data on which that is in doubt, or on which one of the method's `forms` gives no value in the range.
    """
    if method is None:
        if not (exact := ExactPosterior.of(model, asked)):
            raise NotApplicableError("the quadrature does not converge on them")
        return exact
    if not is_regular(model, method, asked):
        raise NotApplicableError("their likelihoods have no clear peak")
    found = MethodAnswer.of(model, method, asked)
    if not found.has_forms(forms, asked.quantity.link):
        raise NotApplicableError(f"{method} breaks down on them")
    return found


def data_sets(
    model: StressStrength, asked: Request, methods: Mapping[str | None, Collection[str]], rng: np.random.Generator
) -> Iterator[DataSet]:
    """Yield data sets without end. Every second one has other priors too.

    Each of the `methods` applies to them, in the forms that are listed for it.
    """
    times = _TIMES_FOR_A_SEARCH if any(map(searches, methods)) else 1
    truth_at = _parameters_by_log_odds(model)

    def generate(other_priors: bool) -> DataSet:
        truth = truth_at(rng.uniform(-_MOST_LOG_ODDS, _MOST_LOG_ODDS))
        generated = with_samples(model, _simulated_samples(model, truth, times, rng))
        priors = _perturbed_priors(model, truth, rng) if other_priors else generated.priors
        differ = priors != generated.priors
        if differ:
            generated = generated.replace(priors=priors)
        request = replace(asked, kept={})
        references = {method: _reference(generated, method, forms, request) for method, forms in methods.items()}
        return DataSet(generated, float(model.structure.chances(truth).reliability), references, differ)

    for other_priors in itertools.cycle((False, True)):
        for tries_left in reversed(range(_MOST_TRIES)):
            try:
                found = generate(other_priors)
                break
            except InputError as reason:
                if not tries_left:
                    raise NotApplicableError(f"No data sets of this kind could be generated: {reason}.") from None
        yield found
