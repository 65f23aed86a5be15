"""Time bayesrel beside each baseline, and print the ratios as Markdown.

Usage: python benchmarks/speed.py [first] [refit] [exact] [probability] [study] [startup] [scaling]
The peers come with the `benchmark` extra. Each time is a median.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from typing import Any

import baselines
import numpy as np
import ours
import pandas as pd
from shipped import ROOT, arguments

import bayesrel as br
from bayesrel.reliability.beta_odds import _remembered_quantiles

type Rows = Iterator[dict[str, Any]]


def timed(call: Callable[[int], Any], repeats: int, warm: bool = True) -> tuple[float, list[Any]]:
    if warm:
        call(0)
    times, results = [], []
    for i in range(1, repeats + 1):
        start = time.perf_counter()
        results.append(call(i))
        times.append(time.perf_counter() - start)
    return float(np.median(times)), results


def python(*args: str, **environment: str) -> str:
    run = subprocess.run(
        [sys.executable, *args], cwd=ROOT, env=os.environ | environment, capture_output=True, text=True, check=True
    )
    return run.stdout


def row(work: str, mine: float, theirs: float, target: float | None, accuracy: str = "") -> dict[str, Any]:
    met = "-" if target is None else f"{target:.3g}, {'met' if theirs / mine >= target else 'MISSED'}"
    times = {"bayesrel, s": f"{mine:.3g}", "baseline, s": f"{theirs:.3g}"}
    return {"work": work, **times, "times faster": f"{theirs / mine:.3g}", "target": met, "accuracy": accuracy}


def at_equal_ess(
    work: str, mine: tuple[float, list[Any]], others: dict[str, tuple[float, list[Any]]], target: float | None
) -> dict[str, Any]:
    """Compare with the fastest baseline. A shortfall in our ESS is charged to our time; a surplus earns nothing."""
    name = min(others, key=lambda name: others[name][0])
    own, their = (np.median(np.array(results, float)) for _, results in (mine, others[name]))
    return row(
        f"{work} ({name})", mine[0] * max(1, their / own), others[name][0], target, f"ESS {own:.0f} against {their:.0f}"
    )


def first() -> Rows:
    def fresh(*args: str) -> str:
        with tempfile.TemporaryDirectory() as cache:
            return python(*args, PYTENSOR_FLAGS=f"base_compiledir={cache}", NUMBA_CACHE_DIR=cache)

    for work, run, repeats, target in (
        ("First fit, new process", python, 5, 1),
        ("First fit, no cache", fresh, 1, None),
    ):
        others = {
            s: timed(lambda _, s=s, run=run: run("benchmarks/baselines.py", s), repeats, repeats > 1)
            for s in ("pymc", "nutpie")
        }
        yield at_equal_ess(
            work, timed(lambda _, run=run: run("benchmarks/ours.py"), repeats, repeats > 1), others, target
        )


def refit() -> Rows:
    import nutpie

    model = baselines.burr_model(baselines.burr_data(0))

    def again(sampler: str, i: int) -> float:
        for side, values in enumerate(baselines.burr_data(i, 18 + i)):
            model[f"x{side}"].set_value(values)
        return baselines.ess(baselines.pymc_fit(model, sampler, 1))

    mine = timed(lambda i: ours.burr_fit(i, 18 + i, 0.1 + i / 1000), 5)
    yield at_equal_ess(
        "Each further fit", mine, {s: timed(lambda i, s=s: again(s, i), 5) for s in ("pymc", "nutpie")}, 10
    )
    compiled = nutpie.compile_pymc_model(model)

    def by_hand(i: int) -> float:
        x0, x1 = baselines.burr_data(i, 18 + i)
        return baselines.ess(nutpie.sample(compiled.with_data(x0=x0, x1=x1), chains=4, seed=1, progress_bar=False))

    yield at_equal_ess("Each further fit", mine, {"nutpie compiled once by hand": timed(by_hand, 5)}, None)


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
            3,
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
        200,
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
        "Mirjalili's Tables 2 and 3 (a NumPy loop)", own, their, 50, f"48 means agree within {gap:.1f} standard errors"
    )


def startup() -> Rows:
    their = timed(lambda _: python("-c", "import pymc, arviz"), 7)[0]
    for work, args, target in (
        ("import bayesrel", ["-c", "import bayesrel"], 4),
        ("bayesrel --help", ["-m", "bayesrel", "--help"], 4),
        (
            "A closed-form estimate",
            ["-m", "bayesrel", "estimate", "models/weibull_gamma_1.toml", "--method", "hypergeometric"],
            4 / 3,
        ),
    ):
        yield row(f"{work} (import pymc, arviz)", timed(lambda _, args=args: python(*args), 7)[0], their, target)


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


if __name__ == "__main__":
    wanted = [
        test
        for test in (first, refit, exact, probability, study, startup, scaling)
        if test.__name__ in (sys.argv[1:] or [test.__name__])
    ]
    if ratios := [entry for test in wanted if test is not scaling for entry in test()]:
        print(br.format_table(pd.DataFrame(ratios), "markdown"), flush=True)
    if scaling in wanted:
        print(br.format_table(pd.DataFrame(scaling()), "markdown"), flush=True)
        print(
            "Resident MB after 100 and 1,000 refits: {:.0f}, {:.0f}".format(
                *map(float, python("benchmarks/ours.py", "refits").split())
            )
        )
