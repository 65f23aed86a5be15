"""What a competent user would write without bayesrel. Run as a script, it makes one NUTS fit."""

import sys
import tomllib
from typing import Any

import numpy as np


def burr_data(seed: int, failures: int = 20) -> list[np.ndarray]:
    """Simulate a strength and a stress test, with one survivor withdrawn at each failure."""
    rng, at_risk = np.random.default_rng(seed), 2 * np.arange(failures, 0, -1)
    return [np.expm1(np.cumsum(rng.exponential(size=failures) / at_risk) / power) ** (1 / 1.5) for power in (5, 10)]


def burr_model(data: list[np.ndarray]) -> Any:
    import pymc as pm

    with pm.Model() as model:
        shape, powers = pm.Gamma("shape", 2, 1), pm.Gamma("powers", 1, 0.1, shape=2)
        for i, values in enumerate(data):
            x = pm.Data(f"x{i}", values)
            log_base = pm.math.log(1 + x**shape)
            terms = pm.math.log(powers[i] * shape) + (shape - 1) * pm.math.log(x) - (2 * powers[i] + 1) * log_base
            pm.Potential(f"likelihood{i}", terms.sum())
        pm.Deterministic("R", powers[1] / powers.sum())
    return model


def weibull_model(data: list[np.ndarray]) -> Any:
    import pymc as pm

    with pm.Model() as model:
        for i, values in enumerate(data):
            shape, scale = pm.LogNormal(f"shape{i}", 1, 1), pm.LogNormal(f"scale{i}", 2, 1)
            t = shape * (pm.Data(f"log_x{i}", np.log(values)) - pm.math.log(scale))
            pm.Potential(f"likelihood{i}", (pm.math.log(shape) + t - pm.math.exp(t)).sum())
    return model


def batch_data(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Simulate 10 batches of 6 normal strengths."""
    rng, lot = np.random.default_rng(seed), np.repeat(np.arange(10), 6)
    return rng.normal(100 + rng.normal(0, 4, 10)[lot], 4), lot


def batch_model(x: np.ndarray, lot: np.ndarray) -> Any:
    import pymc as pm

    with pm.Model() as model:
        mu, sigma, between = pm.Normal("mu", 100, 50), pm.HalfNormal("sigma", 20), pm.HalfNormal("between", 20)
        effects = between * pm.Normal("scores", shape=10)
        pm.Normal("x", mu + effects[lot], sigma, observed=pm.Data("strengths", x))
        pm.Deterministic("R", pm.math.invprobit((mu - 85) / pm.math.sqrt(sigma**2 + between**2)))
    return model


def pymc_fit(model: Any, sampler: str, seed: int) -> Any:
    import pymc as pm

    return pm.sample(
        chains=4,
        cores=1 if sampler == "pymc" else None,
        nuts_sampler=sampler,
        random_seed=seed,
        progressbar=False,
        model=model,
    )


def ess(idata: Any) -> float:
    import arviz as az

    return float(az.ess(idata, var_names=["R"])["R"])


def mirjalili_loop(path: str, replicates: int) -> np.ndarray:
    """Return the means in Tables 2 and 3, one replicate at a time."""
    from scipy.special import hyp2f1

    with open(path, "rb") as file:
        schemes = tomllib.load(file)["study"]["schemes"]
    rng, table = np.random.default_rng(1), []

    def test(removed: np.ndarray, at_risk: np.ndarray, stop: float, mean: float) -> tuple[int, float]:
        x = mean * np.cumsum(rng.exponential(size=removed.size) / at_risk)
        d = int(np.searchsorted(x, stop))
        return d, float((1 + removed[:d]) @ x[:d]) + (at_risk[d] * stop if d < removed.size else 0)

    def prepared(scheme: dict[str, Any]) -> tuple[np.ndarray, np.ndarray, float]:
        removed = np.array(scheme["removed"])
        return removed, np.cumsum(1 + removed[::-1])[::-1], scheme["stop"]

    for first in map(prepared, schemes["strength"].values()):
        for second in map(prepared, schemes["stress"].values()):
            rows = []
            for _ in range(replicates):
                (d1, w1), (d2, w2) = test(*first, 1), test(*second, 2)
                if d1 and d2:
                    row = [(d2 / w2) / (d1 / w1 + d2 / w2)]
                    for a1, b1, a2, b2 in ((0, 0, 0, 0), (2, 1, 3, 5), (0.3, 1, 0.7, 5)):
                        s = a1 + d1 + a2 + d2
                        row.append((a2 + d2) / s * hyp2f1(1, a1 + d1, s + 1, 1 - (b2 + w2) / (b1 + w1)))
                    reach = 1.959964 * row[0] * (1 - row[0]) * np.sqrt(1 / d1 + 1 / d2)
                    rows.append([*row, *((r - 1 / 3) ** 2 for r in row), 2 * reach, abs(row[0] - 1 / 3) <= reach])
            table.append(np.mean(rows, axis=0))
    return np.array(table)


if __name__ == "__main__":
    built = batch_model(*batch_data(0)) if "batches" in sys.argv else burr_model(burr_data(0))
    print(ess(pymc_fit(built, sys.argv[1], 1)))
