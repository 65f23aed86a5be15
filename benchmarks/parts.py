"""How often the bound holds with failure modes, unlike parts and pairs, and how often "met" is undeserved.

Usage: python benchmarks/parts.py {modes,pairs,systems,verdicts} [--tests N] [--seed S] [--workers N] [--only TEXT]

modes     Two or three Weibull modes against a fixed load, among the tests that saw every mode; and saw one only once.
pairs     Normal pairs, complete or with the highest fifth of the strengths censored.
systems   A Weibull and a normal part under a known Gumbel load.
verdicts  Bars with two modes at ten times the target, with and without mode; and how often a doubt is raised.

The first three take the model's own 95% bound, by importance sampling: with 2,048 points where R is an integral.
"""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from cells import Cell, arguments, outcomes
from scipy import stats

import bayesrel as br
from bayesrel.inference.methods.estimators import METHODS, request_for

BARS = {"surface": (20, 700), "volume": (6, 950)}
WIRES = {"bond": (4, 1700), "wire": (9, 1650), "heel": (2.5, 2600)}

Cells = Iterator[Cell[dict[str, float]]]


def holds(model: br.StressStrength, failure: float, draws: int | None = None) -> bool:
    found = METHODS["importance"].run(model, request_for("importance", 0.95, draws=draws))
    return 1 - found.posterior.ppf(0.05) >= failure


def broken(modes: dict[str, tuple[float, float]], n: int, rng: np.random.Generator) -> br.Sample:
    """Test n specimens, again and again until every mode is seen."""
    while True:
        each = np.array([scale * rng.weibull(shape, n) for shape, scale in modes.values()])
        origin = np.take(list(modes), each.argmin(axis=0))
        if len(set(origin)) == len(modes):
            return br.Sample.from_rows(each.min(axis=0), columns={"origin": origin})


def failure_of(modes: dict[str, tuple[float, float]], load: float) -> float:
    return -np.expm1(-sum((load / scale) ** shape for shape, scale in modes.values()))


def with_modes(modes: dict[str, Any], n: int, load: float, rng: np.random.Generator) -> dict[str, float]:
    model = br.StressStrength(broken(modes, n, rng), load, mode="origin")
    held, is_once = (
        holds(model, failure_of(modes, load)),
        min(side.rows.failures for side in model.structure.tested) == 1,
    )
    return {"holds": held, "with a mode seen once": held if is_once else np.nan}


def with_pairs(n: int, rho: float, ratio: float, censored: bool, rng: np.random.Generator) -> dict[str, float]:
    covariance = [[1, rho * ratio], [rho * ratio, ratio**2]]
    gap = stats.norm.isf(1e-3) * np.sqrt(1 + ratio**2 - 2 * rho * ratio)
    x, y = rng.multivariate_normal([50 + gap, 50], covariance, n).T
    stop = 50 + gap + stats.norm.ppf(0.8) if censored else np.inf
    strength = br.Sample.from_rows(np.minimum(x, stop), np.where(x < stop, "failed", "censored"))
    return {"holds": holds(br.StressStrength(strength, y, "normal", copula="gaussian"), 1e-3, draws=2048)}


def with_parts(system: br.System, n: int, rng: np.random.Generator) -> dict[str, float]:
    parts = [br.Sample.complete(100 * rng.weibull(12, n)), br.Sample.complete(rng.normal(45, 4, n))]
    families = {"strength_1": "weibull", "strength_2": "normal"}
    model = br.StressStrength(parts, "gumbel(40, 4)", families, system=system, shares=[1, 0.6])
    truth = dict(zip(model.parameters, (12, 100, 45, 4), strict=True))
    return {"holds": holds(model, model.structure.chances(truth).failure, draws=2048)}


def judged(mode: str | None, n: int, rng: np.random.Generator) -> dict[str, float]:
    sample = broken(BARS, n, rng)
    model = br.StressStrength(sample if mode else sample.given.value, 300.0, mode=mode)
    verdict = br.fit(model, random_seed=rng, cores=1, progressbar=False).verdict(max_failure=1e-4)
    return {"met": verdict.met, "a doubt": bool(verdict.blocked_by), "thin_data": "thin_data" in verdict.blocked_by}


def modes() -> Cells:
    for n, load in itertools.product((15, 30, 100), (300, 550)):
        yield {"modes": 2, "n": n, "load": load}, partial(with_modes, BARS, n, load)
    for n, load in itertools.product((12, 40), (300, 900)):
        yield {"modes": 3, "n": n, "load": load}, partial(with_modes, WIRES, n, load)


def pairs() -> Cells:
    for n, (rho, ratio) in itertools.product((10, 30), ((-0.8, 1), (-0.4, 2), (0, 1), (0.5, 0.5), (0.9, 1))):
        yield {"n": n, "rho": rho, "ratio of sds": ratio}, partial(with_pairs, n, rho, ratio, False)
    for rho in (-0.7, 0.7):
        yield {"n": 20, "rho": rho, "censored": True}, partial(with_pairs, 20, rho, 1, True)


def systems() -> Cells:
    for kind, n in itertools.product(("series", "parallel"), (10, 30)):
        yield {"system": kind, "n": n}, partial(with_parts, getattr(br.System, kind)(2), n)


def verdicts() -> Cells:
    for mode, n in itertools.product((None, "origin"), (30, 100)):
        yield {"mode": mode, "n": n}, partial(judged, mode, n)


def main() -> None:
    tables = {table.__name__: table for table in (modes, pairs, systems, verdicts)}
    args = arguments(__doc__, tables, tests=1000, seed=2030)
    for design, found in outcomes(tables[args.what](), args):
        columns = {name: [each[name] for each in found if not np.isnan(each[name])] for name in found[0]}
        shares = (f"{name} {np.mean(each):.1%} of {len(each)}" for name, each in columns.items() if each)
        print(f"{design}: {', '.join(shares)}", flush=True)


if __name__ == "__main__":
    main()
