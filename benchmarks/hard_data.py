"""How often the default 95% interval misses on data that say little, for defined families and for the Weibull.

Usage: python benchmarks/hard_data.py pass_fail [--tests N] [--seed S] [--workers N] [--only TEXT]

pass_fail  20 units, of which four are tried at each of five loads.

The load is fixed where the failure probability is 0.02.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from cells import Cell, arguments, outcomes

import bayesrel as br

FAILURE = 0.02
LAWS = {
    "weibull": {"shape": 4, "scale": 50},
    "inverse_weibull": {"shape": 4, "scale": 50},
    "birnbaum_saunders": {"shape": 0.3, "scale": 100},
}

Outcome = tuple[bool, bool]
Cells = Iterator[Cell[Outcome]]


def tried(distribution: br.Distribution, rng: np.random.Generator) -> br.Sample:
    loads = np.repeat(distribution.ppf(np.linspace(0.1, 0.9, 5)), 4)
    return br.Sample.from_rows(loads, np.where(distribution.rvs(loads.size, rng) < loads, "left", "censored"))


def misses(family: str, rng: np.random.Generator) -> Outcome:
    """Tell whether the interval puts R too low, and too high."""
    distribution = br.distribution(family, **LAWS[family])
    found = br.estimate(
        br.StressStrength(tried(distribution, rng), float(distribution.ppf(FAILURE)), family),
        "exact",
        progressbar=False,
    )
    return found.failure_lower > FAILURE, found.failure_upper < FAILURE


def pass_fail() -> Cells:
    for family in ("weibull", "inverse_weibull", "birnbaum_saunders"):
        yield {"family": family}, partial(misses, family)


def main() -> None:
    tables = {table.__name__: table for table in (pass_fail,)}
    args = arguments(__doc__, tables, tests=200, seed=2031)
    for design, found in outcomes(tables[args.what](), args):
        too_low, too_high = np.mean(found, axis=0)
        print(f"{design}: R too low {too_low:.1%}, too high {too_high:.1%}", flush=True)


if __name__ == "__main__":
    main()
