"""Simulation-based calibration of NUTS, and the coverage of the default 95% interval.

Usage: python benchmarks/calibration.py [sbc] [coverage] [pooling]
"""

import itertools
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from shipped import arguments

import bayesrel as br
from bayesrel.verdict.checks.data import pooled_columns

MODELS = {
    "exponential": ("exponential", {"priors": {"rate": "Gamma(4, 4)"}}),
    "Burr XII, shared shape": (
        "burr12",
        {"known": {"scale": 1}, "shared": ["shape"], "priors": {"shape": "Gamma(8, 5)", "power": "Gamma(4, 3)"}},
    ),
    "Weibull-gamma, all free": (
        "burr12",
        {"priors": {"shape": "Gamma(8, 5)", "power": "Gamma(4, 3)", "scale": "Gamma(8, 8)"}},
    ),
    "GLFR, all free": ("glfr", {"priors": {"a": "Gamma(4, 8)", "b": "Gamma(4, 4)", "power": "Gamma(4, 3)"}}),
}


def without_removals(sample: br.Sample) -> br.Sample:
    frame = sample.to_frame()
    return br.Sample.complete(frame["value"][frame["status"] == "failed"])


def sbc() -> Iterator[dict[str, Any]]:
    cases = {
        "progressive": (None, None, 1000),
        "hybrid": (0.6, None, 1000),
        "removals ignored": (None, without_removals, 100),
    }
    for label, (family, options) in MODELS.items():
        row = {"model": label}
        for case, (stop, prepare, count) in cases.items():
            sample = br.simulate("exponential(1)", br.Scheme.hybrid([2] * 8, stop), random_seed=1)
            result = br.calibrate(
                br.StressStrength(sample, sample, family, **options), count, prepare=prepare, random_seed=1
            )
            adjusted = min(1, result.table["p_value"].min() * len(result.table))
            row[case] = f"{'passes' if result.ok else 'fails'} (p = {adjusted:.2g})"
        yield row


def coverage() -> Iterator[dict[str, Any]]:
    closed, grid = {"methods": ["hypergeometric"], "replicates": 20_000}, {"methods": ["exact"], "replicates": 1000}
    some = [
        "(10,5) (10,5) II",
        "(10,5) (10,5) III",
        "(10,5) (10,5) IV",
        "(20,10) (10,5) IV",
        "(20,10) (20,10) II",
        "(30,30) (30,30) complete",
    ]
    mahmoud = {
        "family": "burr12",
        "known": {"scale": 6, "shape": 5.85},
        "truth": {"strength_power": 5, "stress_power": 3},
    }
    sizes = {"schemes": [br.Scheme.type2(10, 5), br.Scheme.type2(30, 10), 30], "random_seed": 1}
    designs = {
        "Mirjalili: exponential, hybrid": arguments("mirjalili") | closed,
        "Panahi: Burr XII, complete": arguments("panahi") | closed,
        "Abd-Elfattah: known shape": arguments("abd_elfattah") | closed,
        "Abd-Elfattah: unknown shape": arguments("abd_elfattah_unknown_shape", some) | grid,
        "Mahmoud: Weibull-gamma": mahmoud | sizes | closed,
        "Hassan: GLFR standby": arguments("hassan", ["r1 r1", "r2 r3"]) | grid,
    }
    for label, options in designs.items():
        result = br.study(**options | {"priors": None, "progressbar": False})
        found, error = 100 * result["coverage"], 100 * float(result["coverage_mcse"].max())
        row = {"design": label, "cells": found.size, "replicates": options["replicates"]}
        row |= {
            "coverage, %": f"{float(found.min()):.1f} to {float(found.max()):.1f}",
            "standard error": f"{error:.1f}",
        }
        yield row | {"no estimate": int(result["failed"].sum())}


def pooling() -> Iterator[dict[str, Any]]:
    """False alarms on tables of one population, each with three columns that have no effect."""
    rng, tables = np.random.default_rng(2026), 2000
    for n, share in itertools.product((6, 15, 100), (1.0, 0.4)):
        alarms, end = 0, -np.log1p(-min(share, 1 - 1e-12))
        for x in rng.exponential(size=(tables, n)):
            columns = {"oven": rng.integers(0, 3, n), "bench": rng.choice(["a", "b"], n), "humidity": rng.random(n)}
            sample = br.Sample.from_rows(np.minimum(x, end), np.where(x < end, "failed", "censored"), columns=columns)
            alarms += bool(pooled_columns(br.StressStrength(sample, 0.1, "exponential").structure.tested[0], 1, {}))
        yield {
            "units": n,
            "share that fail": share,
            "tables": tables,
            "false alarms, %": f"{100 * alarms / tables:.1f}",
        }


if __name__ == "__main__":
    for check in (coverage, pooling, sbc):
        if check.__name__ in (sys.argv[1:] or [check.__name__]):
            print(br.format_table(pd.DataFrame(check()), "markdown"), flush=True)
