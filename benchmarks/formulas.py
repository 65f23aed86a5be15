"""How often `validate` is right about a formula, and the checks of conflict raise a false alarm.

Usage: python benchmarks/formulas.py [SEEDS]
"""

import sys
import time
from functools import partial
from pathlib import Path

import pandas as pd

import bayesrel as br
from bayesrel.verdict.checks.priors import earlier_tests_agree, restriction_agrees

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from examples import other_methods  # noqa: E402
from examples.formulas import RIGHT, WRONG, density, of_posterior, sampler  # noqa: E402

FIRST_SEED = 1000  # the generator was tuned on others
MODELS = {
    "jute, complete": br.StressStrength(*br.datasets.jute(), "exponential", priors={"rate": "Gamma(0, 0)"}),
    "jute, hybrid": br.StressStrength(*br.datasets.jute_hybrid(1), "exponential"),
    "Weibull-gamma, progressive": br.read_analysis(Path(__file__).parent.parent / "models" / "weibull_gamma_1.toml"),
}
QUIET = {"progressbar": False}


def verdicts(model: br.StressStrength, seeds: int) -> pd.Series:
    """Count the seeds on which each formula disagrees, over 200 data sets."""
    flagged = []
    for seed in range(FIRST_SEED, FIRST_SEED + seeds):
        formulas = RIGHT | {"density": of_posterior(density), "1,000 draws": sampler(seed)} | WRONG
        table = br.validate(model, formulas, datasets=200, methods=[], random_seed=seed, **QUIET).table
        flagged.append(table["verdict"][1:] == "disagrees")
    return pd.DataFrame(flagged).sum()


def claims(seeds: int) -> pd.DataFrame:
    """Count the seeds on which each formula disagrees with the method that it claims to be. Each seed has new data."""
    by_method = {
        "lindley": other_methods.LINDLEYS | {"right, about the mode": other_methods.about_the_mode},
        "tierney_kadane": {
            "right": other_methods.tierney_kadane,
            "no square root": partial(other_methods.tierney_kadane, slip=-1),
        },
        "mle": {
            "right": other_methods.mle,
            "right, with its interval": other_methods.delta,
            "d - 1": partial(other_methods.mle, slip=-1),
            "no square root": partial(other_methods.delta, power=2),
        },
        "pivot": {"right": other_methods.pivot, "the delta interval": other_methods.delta},
        "umvue": {"right": other_methods.umvue, "exchanged": partial(other_methods.umvue, exchanged=True)},
    }
    formulas = {f"{method}: {name}": each for method, group in by_method.items() for name, each in group.items()}
    against = {name: name.partition(":")[0] for name in formulas}
    priors = {"strength_rate": "Gamma(2, 3)", "stress_rate": "Gamma(3, 2)"}
    flagged: dict[int, list[pd.Series]] = {0: [], 50: []}
    for seed in range(FIRST_SEED, FIRST_SEED + seeds):
        strength = br.simulate("exponential(0.5)", br.Scheme.progressive([2, 0, 1, 0, 0, 3]), random_seed=2 * seed)
        stress = br.simulate("exponential(1)", br.Scheme.type2(15, 10), random_seed=2 * seed + 1)
        fit = br.fit(br.StressStrength(strength, stress, "exponential", priors=priors), random_seed=seed, **QUIET)
        for datasets, found in flagged.items():
            checked = br.validate(
                fit, formulas, against=against, datasets=datasets, methods=[], random_seed=seed, **QUIET
            )
            found.append(checked.table.loc[list(formulas), "verdict"] == "disagrees")
    return pd.DataFrame({f"{datasets} generated": pd.DataFrame(found).sum() for datasets, found in flagged.items()})


def seconds(model: br.StressStrength) -> float:
    start = time.perf_counter()
    br.validate(model, {"printed": RIGHT["printed"]}, datasets=200, random_seed=1, **QUIET)
    return time.perf_counter() - start


def conflicts(family: str, units: int, shift: float, tests: int = 1000) -> dict[str, float]:
    """Return how often each check fails, if the second sample's values are times `shift`."""
    spread = {"shape": 5} if family == "weibull" else {}
    laws = [br.distribution(family, **({"scale": k} | spread if spread else {"rate": 1 / k})) for k in (1, shift)]
    order = "strength_scale > stress_scale" if spread else "strength_rate < stress_rate"
    earlier = restricted = 0
    for seed in range(tests):
        x, y = (br.simulate(distribution, units, random_seed=2 * seed + i) for i, distribution in enumerate(laws))
        side = br.StressStrength(x, 0.1, family, priors={"strength": br.earlier(y, 0.5)}).structure.tested[0]
        earlier += any(check.blocks for check in earlier_tests_agree(side))
        restricted += restriction_agrees(br.StressStrength(x, y, family, restrict=order)).blocks
    return {"earlier test": earlier / tests, "restriction": restricted / tests}


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 50
    cases = [("exponential", 5, 1), ("weibull", 5, 1), ("weibull", 20, 1), ("weibull", 20, 1.3)]
    print(
        pd.DataFrame({f"{f}, {n} units, times {k}": conflicts(f, n, k, 20 * count) for f, n, k in cases}).T, flush=True
    )
    print(pd.DataFrame({name: verdicts(model, count) for name, model in MODELS.items()}), f"\nof {count} seeds")
    print(claims(count), f"\nof {count} seeds")
    print({name: f"{seconds(model):.1f} s" for name, model in MODELS.items()})
