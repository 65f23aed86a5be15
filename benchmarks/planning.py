"""Whether plan(robust=True) judges a simulated test as a whole fit and its verdict do, and how near solve comes.

Usage: python benchmarks/planning.py [--tests N] [--seed S]
"""

import argparse
import warnings

import numpy as np

import bayesrel as br
from bayesrel.inference.methods.estimators import request_for
from bayesrel.results.fit import state_of
from bayesrel.verdict.target import Target
from bayesrel.workflow.studies.candidates import candidates_for
from bayesrel.workflow.studies.further_tests import FurtherTests, Rule, forecast_chunk

QUIET = {"random_seed": 1, "progressbar": False}


def pilots(rng: np.random.Generator) -> dict[str, tuple[br.StressStrength, int | None]]:
    """Return each pilot's model, and the number of new batches to try."""
    lots, heat = np.arange(18) % 3, np.repeat([20.0, 60, 100], 6)
    in_lots = br.Sample.from_rows(rng.normal(100 + rng.normal(0, 3, 3)[lots], 5), columns={"lot": lots})
    heated = br.Sample.from_rows(100 * rng.weibull(15, 18) * np.exp(-0.002 * heat), columns={"heat": heat})
    stopped = br.simulate("weibull(10, 100)", br.Scheme.type1(15, 102), random_seed=rng)
    pairs = rng.multivariate_normal([100, 70], [[50, -25], [-25, 50]], 20).T
    return {
        "stopped, fixed load": (br.StressStrength(stopped, 55.0), None),
        "measured loads": (br.StressStrength(stopped, rng.gumbel(35, 3, 20), ("weibull", "gumbel"), loads=10), None),
        "batches": (br.StressStrength(in_lots, 72.0, "normal", batch="lot"), 3),
        "a covariate": (br.StressStrength(heated, 58.0, covariates=["heat"], at={"heat": 80}), None),
        "pairs": (br.StressStrength(*pairs, "normal", copula="gaussian"), None),
    }


def verdicts(pilot: br.Fit, batches: int | None, tests: int, seed: int) -> str:
    """Judge the same simulated tests both ways, at a target that the pilot misses by a factor of 2."""
    goal = Target.required(max_failure=pilot.robust_bound().failure_probability / 2)
    (candidate,) = candidates_for(pilot.model, [br.Scheme.complete(24)], (), True, None, batches)
    values, key = state_of(pilot).resample(np.random.default_rng(seed), tests, latents=True), (seed, 1)
    rule = Rule(request_for("importance"), goal, pooled=True, robust=True)
    planned = np.array(forecast_chunk(pilot.model, candidate, rule, values, key, tests)[1], bool)
    simulated = FurtherTests(pilot.model, candidate, True, values, key, tests)
    fits = (br.fit(simulated.model_of(simulated.model, i), **QUIET) for i in range(tests))
    met = np.array([fit.verdict(max_failure=goal.failure).met for fit in fits])
    return f"met: {planned.sum()} by plan, {met.sum()} by a fit; they differ on {(planned != met).sum()} of {tests}"


def solved(pilot: br.Fit, name: str) -> str:
    """Refit at the value that is solved for, and return the robust bound over the target."""
    limit = pilot.robust_bound().failure_probability / 2
    try:
        value = float(pilot.solve(name, max_failure=limit))
    except br.InputError:
        return f"{name} none"
    changed = pilot.model.replace(**{"at": {name: value}} if name in pilot.model.at else {name: value})
    return f"{name} {br.fit(changed, **QUIET).robust_bound().failure_probability / limit:.3f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tests", type=int, default=60)
    parser.add_argument("--seed", type=int, default=2031)
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    for label, (model, batches) in pilots(np.random.default_rng(args.seed)).items():
        pilot = br.fit(model, **QUIET)
        print(f"{label}: {', '.join(solved(pilot, name) for name in ('proof', 'loads', 'size', *model.at))}")
        print(f"{label}: {verdicts(pilot, batches, args.tests, args.seed)}", flush=True)


if __name__ == "__main__":
    main()
