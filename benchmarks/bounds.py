"""How often the one-sided 95% bound holds, and how often the checks fire. Each table is made with br.study.

Usage: python benchmarks/bounds.py [matching] [others] [stopped_loads] [checks] [robust] [loads] [--workers N]
[--scale FACTOR]
FACTOR multiplies the replicates.
"""

import argparse
import itertools
import zlib
from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd
import xarray as xr
from scipy import optimize, special

import bayesrel as br
from bayesrel import Scheme

type Rows = Iterator[dict[str, Any]]

TRUTHS = {
    "normal": {"mu": 100, "sigma": 10},
    "lognormal": {"mu": 4.6, "sigma": 0.1},
    "weibull": {"shape": 12, "scale": 104},
    "gumbel": {"mu": 95, "beta": 8},
    "loglogistic": {"shape": 18, "scale": 100},
    "exponential": {"rate": 0.01},
    "gamma": {"shape": 6, "scale": 16},
    "burr12": {"shape": 8, "power": 2, "scale": 110},
    "glfr": {"a": 0.01, "b": 0.0002, "power": 4},
}
OPTIONS: dict[str, Any] = {}


def distribution(family: str) -> br.Distribution:
    return br.distribution(family, **TRUTHS[family])


def study(*design: Any, replicates: int, **more: Any) -> xr.Dataset:
    """Run one cell, with a seed that follows from its description."""
    seed, count = zlib.crc32(repr((design, more)).encode()), max(2, round(replicates * OPTIONS["scale"]))
    return br.study(*design, replicates=count, random_seed=seed, workers=OPTIONS["workers"], progressbar=False, **more)


def at_fixed_load(family: str, scheme: Any, failure: float, methods: Any = ("exact",), **more: Any) -> xr.Dataset:
    return study(family, TRUTHS[family], [scheme], methods, stress=float(distribution(family).ppf(failure)), **more)


def with_tested_load(strength: str, stress: str, scheme: Any, failure: float, methods: Any, **more: Any) -> xr.Dataset:
    """Scale the stress until the failure probability is the one wanted."""

    def scaled(factor: float) -> dict[str, float]:
        truth = TRUTHS[stress]
        if stress == "lognormal":
            return truth | {"mu": truth["mu"] + special.log1p(factor - 1)}
        return {k: v if k == "shape" else v / factor if k == "rate" else v * factor for k, v in truth.items()}

    def excess(factor: float) -> float:
        return br.failure_probability(distribution(strength), br.distribution(stress, **scaled(factor))) / failure - 1

    load = scaled(optimize.brentq(excess, 1e-7, 1e3))
    truth = {f"strength_{k}": v for k, v in TRUTHS[strength].items()} | {
        f"stress_{k}": float(v) for k, v in load.items()
    }
    return study((strength, stress), truth, [scheme], methods, **more)


def holds(result: xr.Dataset) -> str:
    cell = result.isel(estimator=-1)
    return f"{100 * cell['bound_coverage'].item():.1f} ± {100 * cell['bound_coverage_mcse'].item():.1f}"


def matching() -> Rows:
    designs = {
        "3 of 3, at 1e-2": (3, 1e-2),
        "3 of 30, at 1e-4": (Scheme.type2(30, 3), 1e-4),
        "progressive, 5 of 15, at 1e-6": (Scheme.progressive([2] * 5), 1e-6),
    }
    for family in list(TRUTHS)[:6]:
        cells = {name: at_fixed_load(family, *design, replicates=2500) for name, design in designs.items()}
        yield {"family": family} | {name: holds(cell) for name, cell in cells.items()}


def others() -> Rows:
    def row(design: str, failure: float, result: xr.Dataset) -> dict[str, Any]:
        return {"design": design, "failure probability": f"{failure:g}", "holds, %": holds(result)}

    for family, failure in (("exponential", 1e-3), ("weibull", 1e-4), ("normal", 1e-3), ("weibull", 0.05)):
        stopped = Scheme.type1(50, float(distribution(family).ppf(0.12)))
        yield row(
            f"{family}, Type-I, 6 of 50 expected", failure, at_fixed_load(family, stopped, failure, replicates=1500)
        )
    hybrid = Scheme.hybrid([2] * 8, float(distribution("lognormal").ppf(0.4)))
    yield row("lognormal, hybrid, up to 8 of 24", 1e-4, at_fixed_load("lognormal", hybrid, 1e-4, replicates=1500))
    yield row("gamma, 5 of 5", 1e-3, at_fixed_load("gamma", 5, 1e-3, replicates=1500))
    for family, n, failure in (("burr12", 5, 1e-3), ("glfr", 5, 1e-4), ("glfr", 15, 1e-2)):
        nuts = {"nuts": {"draws": 500}}
        yield row(f"{family}, {n} of {n}", failure, at_fixed_load(family, n, failure, nuts, replicates=600))
    for pair in (("normal", "normal"), ("weibull", "gumbel")):
        result = with_tested_load(*pair, 5, 1e-3, ["exact"], replicates=400)
        yield row(f"{pair[0]} against a tested {pair[1]} load, 5 each", 1e-3, result)


def stopped_loads() -> Rows:
    for expected in (1, 2, 3, 6, 12):
        stopped, row = (
            Scheme.type1(50, float(distribution("exponential").ppf(expected / 50))),
            {"expected of 50": expected},
        )
        for name, schemes in (("both Type-I", stopped), ("only the load Type-I", (50, stopped))):
            result = with_tested_load("exponential", "exponential", schemes, 0.5, ["hypergeometric"], replicates=20_000)
            row |= {name: holds(result)}
        yield row


def checks() -> Rows:
    cases = [(family, None) for family in ("weibull", "normal")] + [("weibull", "normal"), ("weibull", "lognormal")]
    for (truth, fitted), n, failure in itertools.product(cases, (10, 30), (0.1, 1e-5)):
        found = at_fixed_load(truth, n, failure, fitted=fitted, checks=True, replicates=300).squeeze()
        fired = dict(zip(found["check"].values, found["fired"].values, strict=True))
        shares = {"bound holds": found["bound_coverage"], "poor fit": fired.pop("family fits")}
        shares |= {"tails": fired.pop("within the data"), "any other": max(fired.values())}
        shares |= {"trusted": found["trusted"], "fails, yet trusted": found["trusted_wrongly"]}
        design = {"truth, fitted as": f"{truth}, {fitted or truth}", "n": n, "failure probability": f"{failure:g}"}
        yield design | {name: f"{100 * float(share):.1f}" for name, share in shares.items()}


def robust() -> Rows:
    # The robust bound is never above the fitted family's own, so the hardest case is the most hopeful family.
    for truth, failure in itertools.product(("weibull", "normal", "lognormal", "loglogistic"), (1e-2, 1e-5)):
        count = 300 if truth in ("normal", "lognormal") else 600
        cells = {
            n: at_fixed_load(truth, n, failure, ["robust"], fitted="lognormal", replicates=count) for n in (10, 30, 100)
        }
        yield {"truth": truth, "failure probability": f"{failure:g}"} | {f"n = {n}": holds(c) for n, c in cells.items()}


def loads() -> Rows:
    for load in ("gumbel", "lognormal", "normal"):
        options = {"fitted": ("lognormal", "weibull"), "replicates": 150}
        result = with_tested_load("weibull", load, 30, 1e-5, ["robust"], **options)
        yield {"true load": load, "holds, %": holds(result)}


def main(tables: dict[str, Callable[[], Rows]], usage: str | None) -> None:
    parser = argparse.ArgumentParser(description=usage)
    parser.add_argument("tables", nargs="*", default=list(tables))
    parser.add_argument("--workers", type=int)
    parser.add_argument("--scale", type=float, default=1.0)
    OPTIONS.update(vars(parser.parse_args()))
    for name in OPTIONS["tables"]:
        print(br.format_table(pd.DataFrame(tables[name]()), "markdown"), flush=True)


if __name__ == "__main__":
    main({table.__name__: table for table in (matching, others, stopped_loads, checks, robust, loads)}, __doc__)
