"""How often the default bounds hold in the designs where a plainer default fails, and what that costs.

Usage: python benchmarks/defaults.py TABLE [--tests N] [--seed S] [--only TEXT]

truncated  The model's own bound, for 30 strengths that have a limit or 30 loads that have an entry.
stopped    The model's own bound, for 50 loads of which most are censored.
tails      The load that the robust bound allows on clean data, over that with no fit to the lowest values.
pooling    The B-basis of one condition of four, in which alone the batches differ.
intervals  The hopeful end of the MLE's two-sided 95% interval, for 10 normal values.
demonstration  The 90% verdict on a planned test of parts that just miss the target. Its mean is the share that passed.

Otherwise a row's mean and median are of the bound over the truth or, for tails, of the two loads' ratio.
"""

import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np
from cells import Cell, arguments, outcomes, own_posterior
from scipy import special, stats

import bayesrel as br
from bayesrel.verdict.lower_tail import LowerTail
from bayesrel.verdict.robust import Rivals
from bayesrel.verdict.solve import margin_of

LAWS = {
    "weibull": {"shape": 7, "scale": 80},
    "gompertz": {"shape": 0.05, "scale": 20},
    "lognormal": {"mu": 3, "sigma": 0.2},
    "gumbel": {"mu": 60, "beta": 5},
    "normal": {"mu": 100, "sigma": 8},
    "exponential": {"rate": 0.1},
}
FAILURE, LEVEL = 0.01, 0.95

Outcome = tuple[bool, float]
Cells = Iterator[Cell[Outcome]]


def distribution(family: str) -> br.Distribution:
    return br.distribution(family, **LAWS[family])


def own_bound(model: br.StressStrength) -> Outcome:
    bound = special.expit(-own_posterior(model).bound(LEVEL))
    return bound >= FAILURE, bound / FAILURE


def with_limit(family: str, seen: float, rng: np.random.Generator) -> Outcome:
    sample = br.Sample.from_rows(distribution(family).ppf(seen * rng.random(30)), limit=distribution(family).ppf(seen))
    return own_bound(br.StressStrength(sample, float(distribution(family).ppf(FAILURE)), family))


def with_entry(family: str, seen: float, rng: np.random.Generator) -> Outcome:
    sample = br.Sample.from_rows(distribution(family).isf(seen * rng.random(30)), entry=distribution(family).isf(seen))
    return own_bound(br.StressStrength(float(distribution(family).isf(FAILURE)), sample, family))


def truncated() -> Cells:
    tests = {"limit": (with_limit, ("weibull", "gompertz", "lognormal")), "entry": (with_entry, ("gumbel", "weibull"))}
    for end, (test, families) in tests.items():
        for family, seen in itertools.product(families, (0.3, 0.7, 0.9)):
            yield {"end": end, "family": family, "seen": seen}, partial(test, family, seen)


def censored_loads(family: str, status: str, expected: int, rng: np.random.Generator) -> Outcome:
    x, share = distribution(family).rvs(50, rng), expected / 50
    end = distribution(family).ppf(share) if status == "censored" else distribution(family).isf(share)
    is_beyond = x > end if status == "censored" else x < end
    sample = br.Sample.from_rows(np.where(is_beyond, end, x), np.where(is_beyond, status, "failed"))
    return own_bound(br.StressStrength(float(distribution(family).isf(FAILURE)), sample, family))


def stopped() -> Cells:
    for family, status in (("weibull", "censored"), ("gumbel", "censored"), ("gumbel", "left")):
        yield {"family": family, "the rest are": status, "measured": 8}, partial(censored_loads, family, status, 8)


def cost_of_the_tail(family: str, n: int, rng: np.random.Generator) -> Outcome:
    """Tell whether the lowest values get no fit of their own, and return what is left of the allowed load."""
    model = br.StressStrength(distribution(family).rvs(n, rng), float(distribution(family).ppf(1e-3)), family)
    if not LowerTail.of(model, "strength"):
        return True, 1.0
    own, rivals = own_posterior(model), Rivals(model, LEVEL, refine=False).fitted
    goal, whole = special.logit(1 - 1e-3), [rival for rival in rivals if not rival.lower_tails]
    with_it, without = (margin_of([own, *(r.posterior for r in each)], LEVEL, goal) for each in (rivals, whole))
    return False, with_it / without


def tails() -> Cells:
    for family, n in itertools.product(("weibull", "normal", "lognormal"), (10, 30, 100)):
        yield {"family": family, "n": n}, partial(cost_of_the_tail, family, n)


def one_condition(between: float, rng: np.random.Generator) -> Outcome:
    lot, condition = np.tile(np.repeat(np.arange(3), 6), 4), np.repeat(list("ABCD"), 18)
    x = rng.normal(100, 4, lot.size) + (condition == "D") * rng.normal(0, 4 * between, 3)[lot]
    sample = br.Sample.from_rows(x, columns={"lot": lot, "condition": condition})
    found = br.basis(sample, "normal", "lot", ["condition"], {"condition": "D"}, random_seed=rng, progressbar=False)
    truth = stats.norm(100, 4 * np.hypot(1, between)).ppf(0.1)
    return truth >= found.B, found.B / truth


def pooling() -> Cells:
    for between in (1, 2):
        yield {"between over within": between}, partial(one_condition, between)


def interval(kind: str, rng: np.random.Generator) -> Outcome:
    model = br.StressStrength(distribution("normal").rvs(10, rng), float(distribution("normal").ppf(1e-3)), "normal")
    upper = br.estimate(model, "mle", ci_kind=kind).failure_upper
    return upper >= 1e-3, upper / 1e-3


def intervals() -> Cells:
    for kind in ("logit", "plain"):
        yield {"kind": kind}, partial(interval, kind)


def planned_test(failures: int, shape: float | None, ratio: float, rng: np.random.Generator) -> Outcome:
    """Tell whether the verdict is rightly withheld from parts that just miss R = 0.95, and whether the test passed."""
    units = br.demonstration(0.95, 0.9, failures, shape, ratio if shape else 1)["units"].item()
    true_shape = shape or 2
    x = (rng.exponential(size=units) / -np.log(0.9499)) ** (1 / true_shape)
    sample = br.Sample.from_rows(np.minimum(x, ratio), np.where(x < ratio, "failed", "censored"))
    stated = {"known": {"shape": shape}, "plausible": ["weibull"]} if shape else {}
    counted = np.sum(x < (ratio if shape else 1))
    passed = counted <= failures
    if counted > failures + 4:  # far from "met", and not worth a fit
        return True, passed
    fit = br.fit(br.StressStrength(sample, 1.0, **stated), ci_prob=0.9, random_seed=rng, cores=1, progressbar=False)
    return not fit.verdict(0.95).met, passed


def demonstration() -> Cells:
    for design in ((1, None, 1), (5, None, 1), (1, 2, 1.5), (5, 2, 1.5), (5, 3, 2.5), (1, None, 1.3)):
        yield dict(zip(("failures", "shape", "ratio"), design, strict=True)), partial(planned_test, *design)


def main() -> None:
    tables = {table.__name__: table for table in (truncated, stopped, tails, pooling, intervals, demonstration)}
    args = arguments(__doc__, tables, tests=1000, seed=2033)
    for design, found in outcomes(tables[args.what](), args):
        holds, ratio = np.transpose(found)
        what = "no fit to the lowest values" if args.what == "tails" else "holds"
        print(
            f"{design}: {what} {holds.mean():.1%}, mean {ratio.mean():.3g}, median {np.median(ratio):.3g}", flush=True
        )


if __name__ == "__main__":
    main()
