"""How the robust bound does on loads with a heavy tail, and what allowing for that costs.

Usage: python benchmarks/loads.py {shapes,storms} [--tests N] [--seed S] [--workers N] [--only TEXT]

shapes  GEV maxima that are fitted as Gumbel, for 50 loads, with the usual rivals and with gumbel prescribed.
storms  A year of daily maxima of which 3% are storms, for 50 years, as a whole and above a threshold.

The strength is fixed where the failure probability is twice the target. The cost is the median of the strength that the
robust bound asks for, over that which the target truly needs.
"""

import itertools
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from cells import Cell, arguments, outcomes, own_posterior
from scipy import optimize, special, stats

import bayesrel as br
from bayesrel.verdict.robust import Rivals
from bayesrel.verdict.solve import margin_of

TARGET, LEVEL = 1e-3, 0.95
CALM, STORM, STORM_SHARE = stats.gumbel_r(100, 10), stats.gumbel_r(140, 20), 0.03
DAYS = pd.date_range("2025-01-01", periods=365)

Outcome = tuple[bool, bool, float]
Cells = Iterator[Cell[Outcome]]


def strength_for(sf: Callable[[float], float], loads: float, failure: float) -> float:
    return optimize.brentq(lambda x: -np.expm1(loads * np.log1p(-sf(x))) - failure, 120, 1e6)


def judged(model: br.StressStrength, needed: float) -> Outcome:
    """Return whether the robust bound holds, whether it meets the target, and the cost."""
    posteriors = [own_posterior(model), *(rival.posterior for rival in Rivals(model, LEVEL).fitted)]
    bound = special.expit(-min(each.bound(LEVEL) for each in posteriors))
    margin = margin_of(posteriors, LEVEL, special.logit(1 - TARGET))
    cost = model.strength.parameters["value"] / margin / needed if margin else np.inf
    return bound >= 2 * TARGET, bound <= TARGET, cost


def with_shape(xi: float, n: int, gev: bool, rng: np.random.Generator) -> Outcome:
    distribution = stats.genextreme(-xi, 100, 10)
    strength, loads = strength_for(distribution.sf, 50, 2 * TARGET), distribution.rvs(n, random_state=rng)
    model = br.StressStrength(strength, loads, loads=50, plausible=None if gev else ["gumbel"])
    return judged(model, strength_for(distribution.sf, 50, TARGET))


def with_storms(share_kept: float, rng: np.random.Generator) -> Outcome:
    def sf(x: float) -> float:
        return (1 - STORM_SHARE) * CALM.sf(x) + STORM_SHARE * STORM.sf(x)

    x = np.where(
        rng.random(DAYS.size) < STORM_SHARE,
        *(distribution.rvs(DAYS.size, random_state=rng) for distribution in (STORM, CALM)),
    )
    daily, days = br.Sample.maxima(pd.Series(x, DAYS), "1D"), 50 * 365.25
    loads = daily if share_kept == 1 else daily.above(float(np.quantile(x, 1 - share_kept)))
    model = br.StressStrength(strength_for(sf, days, 2 * TARGET), loads, "gumbel", life="50y")
    return judged(model, strength_for(sf, days, TARGET))


def shapes() -> Cells:
    for xi, gev, n in itertools.product((0, 0.1, 0.2, 0.4, 0.6), (True, False), (30, 100)):
        if gev or xi in (0, 0.1):
            yield {"xi": xi, "prescribed": not gev, "n": n}, partial(with_shape, xi, n, gev)


def storms() -> Cells:
    for share in (1, 0.1):
        yield {"share measured": share}, partial(with_storms, share)


def main() -> None:
    tables = {table.__name__: table for table in (shapes, storms)}
    args = arguments(__doc__, tables, tests=500, seed=2034)
    for design, found in outcomes(tables[args.what](), args):
        holds, met, cost = np.transpose(found)
        print(f"{design}: holds {holds.mean():.1%}, passes {met.mean():.1%}, cost {np.median(cost):.2f}", flush=True)


if __name__ == "__main__":
    main()
