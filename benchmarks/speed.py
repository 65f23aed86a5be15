"""Time bayesrel beside each baseline, and print the ratios as Markdown.

Usage: python benchmarks/speed.py [NAME ...], with names from the lists at the end. By default, all.
The peers come with the `benchmark` extra. Each time is a median.
"""

import itertools
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import baselines
import numpy as np
import ours
import pandas as pd
from shipped import ROOT, arguments

import bayesrel as br
from bayesrel.families import BUILT_IN, get_family
from bayesrel.families.custom import LITERATURE
from bayesrel.inference.data_sets import DataSets
from bayesrel.inference.methods.estimators import request_for
from bayesrel.inference.methods.posterior_estimates import importance_together
from bayesrel.reliability.beta_odds import _remembered_quantiles

type Rows = Iterator[dict[str, Any]]

SAMPLERS = ("pymc", "nutpie")
STUDIED = {
    ("weibull", "weibull"): ({"shape": 3, "scale": 10}, {"shape": 2, "scale": 6}),
    ("lognormal", "gumbel"): ({"mu": 2.3, "sigma": 0.25}, {"mu": 6.5, "beta": 1.2}),
}


def timed(call: Callable[[int], Any], repeats: int, warm: bool = True) -> tuple[float, list[Any]]:
    if warm:
        call(0)
    times, results = [], []
    for i in range(1, repeats + 1):
        start = time.perf_counter()
        results.append(call(i))
        times.append(time.perf_counter() - start)
    return float(np.median(times)), results


def python(*args: str, cwd: Any = ROOT, **environment: str) -> str:
    run = subprocess.run(
        [sys.executable, *args], cwd=cwd, env=os.environ | environment, capture_output=True, text=True, check=True
    )
    return run.stdout


def row(work: str, mine: float, theirs: float, accuracy: str = "") -> dict[str, Any]:
    times = {"bayesrel, s": f"{mine:.3g}", "baseline, s": f"{theirs:.3g}"}
    return {"work": work, **times, "times faster": f"{theirs / mine:.3g}", "accuracy": accuracy}


def at_equal_ess(
    work: str, mine: tuple[float, list[Any]], others: dict[str, tuple[float, list[Any]]]
) -> dict[str, Any]:
    """Compare with the fastest baseline. A shortfall in our ESS is charged to our time; a surplus earns nothing."""
    name = min(others, key=lambda name: others[name][0])
    own, their = (np.median(np.array(results, float)) for _, results in (mine, others[name]))
    return row(f"{work} ({name})", mine[0] * max(1, their / own), others[name][0], f"ESS {own:.0f} against {their:.0f}")


def first() -> Rows:
    def fresh(*args: str) -> str:
        with tempfile.TemporaryDirectory() as cache:
            return python(*args, PYTENSOR_FLAGS=f"base_compiledir={cache}", NUMBA_CACHE_DIR=cache)

    for work, run, repeats in (("First fit, new process", python, 5), ("First fit, no cache", fresh, 1)):
        others = {
            s: timed(lambda _, s=s, run=run: run("benchmarks/baselines.py", s), repeats, repeats > 1) for s in SAMPLERS
        }
        yield at_equal_ess(work, timed(lambda _, run=run: run("benchmarks/ours.py"), repeats, repeats > 1), others)


def refit() -> Rows:
    import nutpie

    model = baselines.burr_model(baselines.burr_data(0))

    def again(sampler: str, i: int) -> float:
        for side, values in enumerate(baselines.burr_data(i, 18 + i)):
            model[f"x{side}"].set_value(values)
        return baselines.ess(baselines.pymc_fit(model, sampler, 1))

    mine = timed(lambda i: ours.burr_fit(i, 18 + i, 0.1 + i / 1000), 5)
    yield at_equal_ess("Each further fit", mine, {s: timed(lambda i, s=s: again(s, i), 5) for s in SAMPLERS})
    compiled = nutpie.compile_pymc_model(model)

    def by_hand(i: int) -> float:
        x0, x1 = baselines.burr_data(i, 18 + i)
        return baselines.ess(nutpie.sample(compiled.with_data(x0=x0, x1=x1), chains=4, seed=1, progress_bar=False))

    yield at_equal_ess("Each further fit", mine, {"nutpie compiled once by hand": timed(by_hand, 5)})


def many_rows() -> Rows:
    import arviz as az
    import nutpie

    compiled = nutpie.compile_pymc_model(baselines.weibull_model(ours.weibull_data(10)))
    for size, repeats in ((1000, 5), (10_000, 3), (100_000, 1)):
        data = ours.weibull_data(size)

        def mine(_: int, data: list[np.ndarray] = data) -> float:
            model = br.StressStrength(*map(br.Sample.complete, data))
            return br.fit(model, random_seed=1, progressbar=False).to_dict()["diagnostics"]["ess_bulk"]

        loaded = compiled.with_data(log_x0=np.log(data[0]), log_x1=np.log(data[1]))
        seconds, traces = timed(
            lambda _, m=loaded: nutpie.sample(m, chains=4, seed=1, progress_bar=False), repeats, False
        )
        sizes = [float(az.ess(trace).to_dataset().to_dataarray().min()) for trace in traces]
        theirs = {"nutpie compiled once, sampling only": (seconds, sizes)}
        yield at_equal_ess(f"Weibull fit, {size:,} rows a side", timed(mine, 5), theirs)


def batches() -> Rows:
    others = {s: timed(lambda _, s=s: python("benchmarks/baselines.py", s, "batches"), 3) for s in SAMPLERS}
    yield at_equal_ess("10 batches, first fit", timed(lambda _: python("benchmarks/ours.py", "batches"), 3), others)
    model = baselines.batch_model(*baselines.batch_data(0))

    def again(sampler: str, i: int) -> float:
        model["strengths"].set_value(baselines.batch_data(i)[0])
        return baselines.ess(baselines.pymc_fit(model, sampler, 1))

    others = {s: timed(lambda i, s=s: again(s, i), 3) for s in SAMPLERS}
    yield at_equal_ess("10 batches, each further fit", timed(ours.batch_fit, 3), others)


def refit_of(model: Callable[[], br.StressStrength], seed: int) -> br.Fit:
    """Build a model and fit it, with every check and diagnostic."""
    fit = br.fit(model(), random_seed=seed, progressbar=False)
    fit.to_dict()
    return fit


def in_turn(calls: Sequence[Callable[[int], Any]], repeats: int) -> list[tuple[float, list[Any]]]:
    """Time several calls by turns, so that a drift in the machine's speed reaches them all."""
    rounds = [[timed(lambda _, call=call, i=i: call(i), 1, False) for call in calls] for i in range(repeats + 1)]
    by_call = zip(*rounds[1:], strict=True)
    return [(float(np.median([t for t, _ in each])), [found for _, (found,) in each]) for each in by_call]


def times_as_long(work: str, mine: float, theirs: float) -> dict[str, Any]:
    return {
        "work": work,
        "seconds": f"{mine:.3g}",
        "baseline, s": f"{theirs:.3g}",
        "times as long": f"{mine / theirs:.3g}",
    }


def families() -> Rows:
    jute = br.datasets.jute()
    below_one = [br.Sample.complete(sample.to_frame()["value"] / 1000) for sample in jute]
    two = [name for name in (*BUILT_IN, *LITERATURE) if len(get_family(name).parameters) == 2 and name != "weibull"]
    for name in (*two, "glfr"):
        models = [
            partial(br.StressStrength, *(below_one if f == "kumaraswamy" else jute), f) for f in (name, "weibull")
        ]
        (mine, own), (theirs, weibull) = in_turn([partial(refit_of, model) for model in models], 9)
        ess = [np.median([fit.to_dict()["R"]["ess_bulk"] for fit in fits]) for fits in (own, weibull)]
        at_ess = {"at Weibull's ESS": f"{mine / theirs * max(1, ess[1] / ess[0]):.3g}"}
        yield times_as_long(f"Refit of {name}, jute", mine, theirs) | at_ess


def verdict_against_refit(work: str, model: Callable[[int], br.StressStrength]) -> dict[str, Any]:
    """Time the verdict of the model that each seed gives, beside its fit."""
    fits: dict[int, br.Fit] = {}

    def refit(i: int) -> None:
        fits[i] = refit_of(partial(model, 100 + i), i)

    (theirs, _), (mine, _) = in_turn([refit, lambda i: fits[i].verdict(max_failure=1e-3)], 5)
    return times_as_long(work, mine, theirs)


def batched(family: str, seed: int) -> br.StressStrength:
    rng = np.random.default_rng(seed)
    x = 100 * np.exp(np.repeat(rng.normal(0, 0.03, 5), 6)) * rng.weibull(20, 30)
    strength = br.Sample.from_rows(x, columns={"lot": np.repeat(list("ABCDE"), 6)})
    return br.StressStrength(strength, rng.gumbel(40, 4, 24), (family, "gumbel"), batch="lot", loads=50)


def verdicts() -> Rows:
    for family in ("normal", "weibull"):
        yield verdict_against_refit(
            f"A verdict with 5 batches of {family} and a measured load", partial(batched, family)
        )


def services() -> Rows:
    """Time the models whose R has a further axis, or a corner."""
    refits = [lambda i, f=family: refit_of(partial(batched, f, 100 + i), i) for family in ("weibull", "normal")]
    (mine, _), (theirs, _) = in_turn(refits, 9)
    yield times_as_long("A refit with Weibull batches (normal batches)", mine, theirs)

    brackets = partial(br.StressStrength, *br.datasets.brackets(), ("weibull", "gumbel"), loads=50)
    fits = [[refit_of(brackets, i) for i in range(6)] for _ in range(2)]
    calls = [lambda i: fits[0][i].solve("proof", max_failure=1e-2), lambda i: fits[1][i].verdict(max_failure=1e-2)]
    with warnings.catch_warnings(action="ignore"):
        (mine, _), (theirs, _) = in_turn(calls, 5)
    yield times_as_long("Solving for a proof load, brackets (its verdict)", mine, theirs)


def parts() -> Rows:
    def modes(measured: bool, seed: int) -> br.StressStrength:
        rng = np.random.default_rng(seed)
        each = np.array([[100], [108], [115]]) * rng.weibull([[15], [7], [6]], (3, 45))
        strength = br.Sample.from_rows(each.min(axis=0), columns={"origin": np.take(list("abc"), each.argmin(axis=0))})
        return br.StressStrength(
            strength, rng.gumbel(40, 4, 24) if measured else 50.0, ("weibull", "gumbel"), mode="origin"
        )

    def unlike(k: int, measured: bool, seed: int) -> br.StressStrength:
        rng = np.random.default_rng(seed)
        strengths = [br.Sample.complete(100 * rng.weibull(shape, 20)) for shape in (8, 12, 20)]
        stress = rng.gumbel(40, 4, 24) if measured else "gumbel(40, 4)"
        return br.StressStrength(strengths, stress, ("weibull", "gumbel"), system=br.System(k, 3), shares=[0.8, 1, 1.2])

    def pairs(seed: int) -> br.StressStrength:
        x, y = np.random.default_rng(seed).multivariate_normal([400, 300], [[400, -200], [-200, 400]], 30).T
        return br.StressStrength(x, y, "normal", copula="gaussian")

    for name, model in {
        "three modes and a fixed load": partial(modes, False),
        "three modes and a measured load": partial(modes, True),
        "three parts in series and a known load": partial(unlike, 3, False),
        "three parts in series and a measured load": partial(unlike, 3, True),
        "two of three parts and a measured load": partial(unlike, 2, True),
        "30 pairs": pairs,
    }.items():
        yield verdict_against_refit(f"A verdict with {name}", model)


def report() -> Rows:
    brackets = partial(br.StressStrength, *br.datasets.brackets(), ("weibull", "gumbel"), loads=50)
    for name, model in (("brackets", brackets), ("jute", partial(br.StressStrength, *br.datasets.jute()))):
        with tempfile.TemporaryDirectory() as folder:

            def reported(diagnostics: bool, i: int, model: Any = model, path: str = f"{folder}/report.html") -> None:
                br.write_report(refit_of(model, i), path, max_failure=1e-3, diagnostics=diagnostics)

            calls = [partial(reported, False), partial(reported, True)]
            calls += [lambda i, model=model: refit_of(model, i).robust_bound(), partial(refit_of, model)]
            (usual, _), (whole, _), (robust, _), (theirs, _) = in_turn(calls, 9)
        yield times_as_long(f"A fit and its report, {name}", usual, theirs)
        yield times_as_long(f"The same with diagnostics, {name}", whole, theirs)
        yield times_as_long(f"A fit and its robust bound, {name}", robust, theirs)


def truth_of(names: tuple[str, str]) -> dict[str, float]:
    sides = zip(("strength", "stress"), STUDIED[names], strict=True)
    return {f"{side}_{name}": value for side, own in sides for name, value in own.items()}


def one_cell(names: tuple[str, str], method: str, seed: int, losses: Any = None) -> None:
    """Run 1,000 replicates of 15 values a side, on one core."""
    br.study(names, truth_of(names), 15, [method], losses=losses, random_seed=seed, workers=1, progressbar=False)


def in_a_study() -> Rows:
    for names, values in STUDIED.items():
        laws = [br.distribution(name, **own) for name, own in zip(names, values, strict=True)]

        def loop(seed: int, laws: Any = laws, names: Any = names) -> list[tuple[br.StressStrength, br.Estimate]]:
            rng = np.random.default_rng([28, seed])
            models = (
                br.StressStrength(*(br.simulate(distribution, 15, random_seed=rng) for distribution in laws), names)
                for _ in range(60)
            )
            return [(model, br.estimate(model, "exact")) for model in models]

        (theirs, loops), (mine, _) = in_turn([loop, partial(one_cell, names, "importance")], 3)
        errors = []
        for seed, (model, exact) in enumerate(itertools.chain(*loops)):
            found = importance_together(DataSets.of_one(model), request_for("importance", seed=seed))
            errors.append([(getattr(found, k)[0] - getattr(exact, k)) / exact.se for k in ("value", "lower", "upper")])
        accuracy = "errors {:.4f}, {:.3f}, {:.3f}".format(*np.sqrt(np.mean(np.square(errors), axis=0)))
        work = f"importance in a study of {' and '.join(names)}, each replicate, one core (a loop over exact)"
        yield row(work, mine / 1000, theirs / 60, accuracy)


def replicates() -> Rows:
    """Time further losses beside one, and the approximations beside the MLE. The times are for 1,000 replicates."""
    for names in STUDIED:
        methods = ("mle", "importance", "lindley", "tierney_kadane")
        calls = {(method, 1): partial(one_cell, names, method) for method in methods}
        calls |= {(method, 4): partial(one_cell, names, method, losses=ours.LOSSES) for method in methods[1:]}
        seconds = {key: time for key, (time, _) in zip(calls, in_turn(list(calls.values()), 3), strict=True)}
        families = " and ".join(names)
        for method in methods[1:]:
            yield times_as_long(f"Four losses by {method}, {families} (one)", seconds[method, 4], seconds[method, 1])
        for method in methods[2:]:
            yield times_as_long(f"{method}, {families} (mle)", seconds[method, 1], seconds["mle", 1])


def whole_study() -> Rows:
    """Time a paper's study on all cores, beside the release that RELEASE names by its commit or tag."""
    release = os.environ.get("RELEASE", "2320d58")
    mine = float(python("benchmarks/ours.py", "paper"))
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", release, "bayesrel"], cwd=ROOT, capture_output=True, check=True)
        subprocess.run(["tar", "x", "-C", folder], input=archive.stdout, check=True)
        theirs = float(python(str(ROOT / "benchmarks/ours.py"), "paper", cwd=folder, PYTHONPATH=folder))
    yield row(f"12 cells of 1,000 replicates, two priors, four losses, two methods ({release})", mine, theirs)


def exact() -> Rows:
    import surpyval

    priors = {"alpha": surpyval.LogNormal.from_params([2, 1]), "beta": surpyval.LogNormal.from_params([1, 1])}
    for size, repeats in ((30, 9), (10_000, 1)):
        data = ours.weibull_data(size)

        def mine(_: int, data: list[np.ndarray] = data) -> br.Estimate:
            samples = map(br.Sample.complete, data)
            return br.estimate(
                br.StressStrength(*samples, priors={"scale": "LogNormal(2, 1)", "shape": "LogNormal(1, 1)"}), "exact"
            )

        own, found = timed(mine, 5)
        their, fits = timed(
            lambda _, data=data: [surpyval.Weibull.fit_bayes(x, priors=priors) for x in data], repeats, repeats > 1
        )
        # The peer stops short of R, but its predictive survival is R against a fixed load.
        fixed = br.StressStrength(
            br.Sample.complete(data[0]), 5.0, priors={"scale": "LogNormal(2, 1)", "shape": "LogNormal(1, 1)"}
        )
        gap = abs(br.estimate(fixed, "exact").value - float(np.ravel(fits[0][0].sf(5.0))[0]))
        yield row(
            f"exact, two Weibull samples of {size:,} (surpyval)",
            own,
            their,
            f"error {found[0].error:.0e}; posteriors differ by {gap:.0e}",
        )


def probability() -> Rows:
    from reliability.Distributions import Lognormal_Distribution, Weibull_Distribution
    from reliability.Other_functions import stress_strength
    from scipy import integrate, stats

    truth = integrate.quad(
        lambda y: stats.weibull_min.cdf(y, 8, scale=600) * stats.lognorm.pdf(y, 0.2, scale=np.exp(5.5)),
        0,
        3000,
        epsrel=1e-12,
        epsabs=0,
    )[0]
    own, found = timed(
        lambda _: br.failure_probability(
            br.distribution("weibull", shape=8, scale=600), br.distribution("lognormal", mu=5.5, sigma=0.2)
        ),
        201,
    )
    their, peer = timed(
        lambda _: stress_strength(
            Lognormal_Distribution(mu=5.5, sigma=0.2), Weibull_Distribution(alpha=600, beta=8), False, False
        ),
        9,
    )
    yield row(
        "One failure probability (reliability)",
        own,
        their,
        f"relative error {abs(found[0] / truth - 1):.0e} against {abs(peer[0] / truth - 1):.0e}",
    )


def study() -> Rows:
    options = arguments("mirjalili") | {"progressbar": False}
    their, (table,) = timed(
        lambda _: baselines.mirjalili_loop(str(ROOT / "models/studies/mirjalili.toml"), options["replicates"]), 1, False
    )
    own, (result, *_) = timed(lambda _: _remembered_quantiles.cache_clear() or br.study(**options), 5)
    bayes = result.sel(estimator="hypergeometric").squeeze()
    gap = float(np.abs((bayes["mean"] - table[:, 1:4]) / bayes["mean_mcse"] / np.sqrt(2)).max())
    yield row(
        "Mirjalili's Tables 2 and 3 (a NumPy loop)", own, their, f"48 means agree within {gap:.1f} standard errors"
    )


def startup() -> Rows:
    their = timed(lambda _: python("-c", "import pymc, arviz"), 7)[0]
    for work, args in (
        ("import bayesrel", ["-c", "import bayesrel"]),
        ("bayesrel --help", ["-m", "bayesrel", "--help"]),
        (
            "A closed-form estimate",
            ["-m", "bayesrel", "estimate", "models/weibull_gamma_1.toml", "--method", "hypergeometric"],
        ),
    ):
        yield row(f"{work} (import pymc, arviz)", timed(lambda _, args=args: python(*args), 7)[0], their)


def scaling() -> Rows:
    for size in (30, 1000, 10_000, 100_000):
        free, known = (
            list(map(float, python("benchmarks/ours.py", kind, str(size)).split())) for kind in ("free", "known")
        )
        figures = {
            "Weibull fit, s": free[0],
            "idata, s": free[1],
            "peak MB": free[2],
            "fit with known shape and scale, s": known[0],
        }
        yield {"rows a side": size} | {name: f"{value:.3g}" for name, value in figures.items()}


def million() -> Rows:
    rng, size = np.random.default_rng(0), 10**6
    with tempfile.TemporaryDirectory() as folder:
        path, table = f"{folder}/log.csv", np.column_stack([100 * rng.weibull(12, size), rng.gumbel(40, 4, size)])
        np.savetxt(path, table, "%.7f", ",", header="Strength (kN),Load (kN)", comments="")
        seconds, (printed,) = timed(lambda _: python("benchmarks/ours.py", "report", path), 1, False)
    yield {"a million rows a side, file to report, s": f"{seconds:.0f}", "peak MB": f"{float(printed.split()[-1]):.0f}"}


def records() -> Rows:
    times = pd.date_range("2015-01-01", periods=10**6, freq="5min")
    loads = np.round(np.random.default_rng(0).gumbel(20, 2, times.size), 2)
    forms = {
        "Time": "%Y-%m-%d %H:%M:%S",
        "Date,Time": "%d.%m.%Y,%H:%M",
        "Year,Month,Day,Hour,Minute": "%Y,%m,%d,%H,%M",
    }
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/log.csv"
        for header, form in forms.items():
            np.savetxt(
                path, np.column_stack([times.strftime(form), loads]), "%s", ",", header=f"{header},Load", comments=""
            )
            seconds, printed = timed(lambda _: python("benchmarks/ours.py", "record", path), 3, False)
            yield {"a million readings under": header, "s": f"{seconds:.1f}", "peak MB": f"{float(printed[-1]):.0f}"}


def memory() -> Rows:
    resident = [f"{float(size):.0f}" for size in python("benchmarks/ours.py", "refits").split()]
    yield dict(zip(("MB after 100 refits", "after 1,000"), resident, strict=True))
    yield {
        f"peak MB, a study of {n:,}": f"{float(python('benchmarks/ours.py', 'study', str(n))):.0f}" for n in (600, 6000)
    }


MEASURES = first, refit, many_rows, batches, exact, in_a_study, whole_study, probability, study, startup
AGAINST_A_REFIT = verdicts, services, parts, report
LIMITS = replicates, families, scaling, million, records, memory

if __name__ == "__main__":
    for group in (MEASURES, AGAINST_A_REFIT, *([each] for each in LIMITS)):
        wanted = [each for each in group if each.__name__ in (sys.argv[1:] or [each.__name__])]
        if rows := [entry for each in wanted for entry in each()]:
            print(br.format_table(pd.DataFrame(rows), "markdown"), flush=True)
