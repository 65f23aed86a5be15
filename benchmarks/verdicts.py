"""How often the checks block a verdict that was deserved, and how often "met" is given when it was not.

Usage: python benchmarks/verdicts.py {alarms,clean,undeserved} [--tests N] [--seed S] [--workers N]

alarms      The checks of the data and priors alone, on clean data. It needs no sampling, and so takes many tests.
clean       Whole verdicts on clean data, with the sampler's and the robust bound's checks too.
undeserved  Whole verdicts where the true failure probability is above the target.
"""

import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from cells import arguments
from joblib import Parallel, delayed
from scipy import optimize, stats

import bayesrel as br
from bayesrel.verdict.checks.suites import posterior_checks

Maker = Callable[[np.random.Generator], br.StressStrength]

TARGET = 1e-3
LAWS = {
    "weibull": stats.weibull_min(15, 0, 100),
    "normal": stats.norm(100, 7),
    "lognormal": stats.lognorm(0.07, 0, 100),
}
LAYOUTS = (
    "fixed load",
    "measured loads",
    "batches",
    "conditions",
    "batches and conditions",
    "like batches and conditions",
)
BATCHES = {10: 3, 30: 5, 100: 10}
LEVELS = {10: 2, 30: 3, 100: 4}


def clean(layout: str, n: int, rng: np.random.Generator) -> br.StressStrength:
    """Simulate the right model, of any of three families, with a third of the tests stopped early."""
    family = str(rng.choice(list(LAWS)))
    x = LAWS[family].rvs(n, random_state=rng)
    shift, columns, options = np.zeros(n), {}, {}
    if "batches" in layout:
        columns["lot"] = np.arange(n) * BATCHES[n] // n
        shift += rng.normal(0, 0 if "like" in layout else 0.04, BATCHES[n])[columns["lot"]]
        options["batch"] = "lot"
    if "conditions" in layout:
        columns["temperature"] = 20.0 + 30 * (np.arange(n) % LEVELS[n])
        shift -= 0.002 * (columns["temperature"] - 20)
        covariate = str(rng.choice(["temperature", "category(temperature)"]))
        options |= {"covariates": [covariate], "at": {"temperature": columns["temperature"].max()}}
    x = x + 100 * shift if family == "normal" else x * np.exp(shift)
    stop = 105.0 if rng.random() < 1 / 3 else np.inf
    strength = br.Sample.from_rows(np.minimum(x, stop), np.where(x < stop, "failed", "censored"), columns=columns)
    stress = rng.gumbel(30, 3, n) if layout == "measured loads" else rng.uniform(30, 70)
    return br.StressStrength(strength, stress, (family, "gumbel"), **options)


def clean_peaks(share: float, rng: np.random.Generator) -> br.StressStrength:
    """Simulate a year of Gumbel daily maxima, of which only the highest share is measured."""
    x = rng.gumbel(30, 3, 365)
    return br.StressStrength(120.0, br.Sample.complete(x).above(np.quantile(x, 1 - share)), "gumbel")


def load_for(cdf: Callable[[float], float]) -> float:
    """Return the load at which twice the target fails."""
    return optimize.brentq(lambda load: cdf(load) - 2 * TARGET, 1, 200)


def one_broken(n: int, rng: np.random.Generator) -> br.StressStrength:
    x = 100 * rng.weibull(25, n)
    x[rng.integers(n)] = rng.uniform(35, 50)
    return br.StressStrength(x, 58.0)


def one_broken_in_a_batch(rng: np.random.Generator) -> br.StressStrength:
    lot = np.repeat(np.arange(8), 6)
    x = 100 * rng.weibull(25, lot.size) * np.exp(rng.normal(0, 0.02, 8))[lot]
    x[rng.integers(lot.size)] = rng.uniform(35, 50)
    return br.StressStrength(br.Sample.from_rows(x, columns={"lot": lot}), 58.0, batch="lot")


def one_wide_level(family: str, rng: np.random.Generator) -> br.StressStrength:
    level = np.repeat(list("ABCD"), 20)
    spread = np.where(level == "C", 3.0, 1.0)
    if family == "normal":
        x, load = 100 + 3 * spread * rng.normal(size=80), load_for(stats.norm(100, 9).cdf)
    else:
        x, load = 100 * rng.weibull(36 / spread), load_for(stats.weibull_min(12, scale=100).cdf)
    sample = br.Sample.from_rows(x, columns={"level": level})
    return br.StressStrength(sample, load, family, covariates=["level"], at={"level": "C"})


def control(n: int, rng: np.random.Generator) -> br.StressStrength:
    return br.StressStrength(100 * rng.weibull(25, n), load_for(stats.weibull_min(25, scale=100).cdf))


def unlabelled_mode(n: int, rng: np.random.Generator) -> br.StressStrength:
    laws = stats.weibull_min(25, scale=100), stats.weibull_min(4, scale=190)
    x = np.minimum(*(distribution.rvs(n, random_state=rng) for distribution in laws))
    return br.StressStrength(x, load_for(lambda load: 1 - laws[0].sf(load) * laws[1].sf(load)))


def weak_group(n: int, rng: np.random.Generator) -> br.StressStrength:
    sound, weak = stats.weibull_min(25, scale=100), stats.weibull_min(12, scale=70)
    x = np.where(rng.random(n) < 0.03, weak.rvs(n, random_state=rng), sound.rvs(n, random_state=rng))
    return br.StressStrength(x, load_for(lambda load: 0.97 * sound.cdf(load) + 0.03 * weak.cdf(load)))


def unequal_batches(family: str, rng: np.random.Generator) -> br.StressStrength:
    """Simulate 10 batches of 10, whose log spreads have a standard deviation of 0.5."""
    lot, scores = np.repeat(np.arange(10), 10), stats.norm.ppf((np.arange(200) + 0.5) / 200)

    def within(shift: np.ndarray, log_spread: np.ndarray) -> Any:
        if family == "normal":
            return stats.norm(100 + 100 * shift, 4 * np.exp(log_spread))
        return stats.weibull_min(30 / np.exp(log_spread), scale=100 * np.exp(shift))

    x = within(rng.normal(0, 0.02, 10)[lot], rng.normal(0, 0.5, 10)[lot]).rvs(random_state=rng)
    load = load_for(lambda load: within(0.02 * scores[:, None], 0.5 * scores).cdf(load).mean())
    return br.StressStrength(br.Sample.from_rows(x, columns={"lot": lot}), load, family, batch="lot")


def heavy_loads(n: int, rng: np.random.Generator) -> br.StressStrength:
    distribution = stats.genextreme(-0.1, 100, 10)
    strength = distribution.ppf((1 - 2 * TARGET) ** (1 / 50))
    return br.StressStrength(float(strength), distribution.rvs(n, random_state=rng), "gumbel", loads=50)


def logged_loads(n: int, rng: np.random.Generator) -> br.StressStrength:
    x = rng.normal(size=n)
    for i in range(1, n):
        x[i] = 0.95 * x[i - 1] + np.sqrt(1 - 0.95**2) * x[i]
    return br.StressStrength(float(stats.norm(50, 4).isf(2 * TARGET)), 50 + 4 * x, "normal")


UNDESERVED: dict[str, Maker] = {
    "the right model, 30": partial(control, 30),
    **{f"one broken far below the load, {n}": partial(one_broken, n) for n in (10, 30, 100)},
    "one broken far below the load, 8 batches of 6": one_broken_in_a_batch,
    **{f"one level of four 3 times as wide, {name}": partial(one_wide_level, name) for name in ("normal", "weibull")},
    "500 readings with a lag-1 correlation of 0.95": partial(logged_loads, 500),
    **{f"a second mode with no label, {n}": partial(unlabelled_mode, n) for n in (30, 100)},
    **{f"a weak group of 3%, {n}": partial(weak_group, n) for n in (30, 100)},
    **{f"batches of unequal spread, {name}": partial(unequal_batches, name) for name in ("normal", "weibull")},
    **{f"GEV loads of shape 0.1, {n}": partial(heavy_loads, n) for n in (30, 100)},
}


def failed_checks(make: Maker, key: tuple[int, ...]) -> tuple[bool, list[str]]:
    model = make(np.random.default_rng(key))
    return True, list({check.code for check in posterior_checks(model) if check.blocks})


def judged(target: float, make: Maker, key: tuple[int, ...]) -> tuple[bool, list[str]]:
    """Return whether the robust bound meets the target, and the doubts that stand. Any in the data spare the fit."""
    rng = np.random.default_rng(key)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = make(rng)
        if codes := list({check.code for check in posterior_checks(model) if check.blocks}):
            return True, codes
        found = br.fit(model, random_seed=rng, cores=1, progressbar=False).to_dict(robust=True)
    return found["robust_bound"]["failure_probability"] <= target, found["blocked_by"]


def main() -> None:
    args = arguments(__doc__, ("alarms", "clean", "undeserved"), tests=200, seed=2035)
    clean_rows = {f"{layout}, {n}": partial(clean, layout, n) for layout in LAYOUTS for n in BATCHES}
    clean_rows |= {f"peaks, the top {share:.0%}": partial(clean_peaks, share) for share in (0.03, 0.1, 0.3)}
    rows = UNDESERVED if args.what == "undeserved" else clean_rows
    # A lenient target lets nearly every clean test pass by its number, so that few are wasted.
    run = {"alarms": failed_checks, "clean": partial(judged, 0.2), "undeserved": partial(judged, TARGET)}[args.what]
    with Parallel(args.workers) as pool:
        for index, (name, make) in enumerate(rows.items()):
            if args.only not in name:
                continue
            results = pool(delayed(run)(make, (args.seed, index, test)) for test in range(args.tests))
            passing = [codes for passes, codes in results if passes]
            blocked, causes = sum(map(bool, passing)), Counter(code for codes in passing for code in codes)
            if args.what == "undeserved":
                met = len(passing) - blocked
                figures = f"a doubt stands {blocked / args.tests:6.1%}, met {met / args.tests:6.1%}"
            else:
                figures = f"{blocked:3} of {len(passing):4} blocked, {blocked / max(len(passing), 1):5.1%}"
            print(f"{name:55} {figures}  {dict(causes.most_common())}", flush=True)


if __name__ == "__main__":
    main()
