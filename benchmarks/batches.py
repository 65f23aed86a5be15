"""The bound for a new batch: how often it holds, how wide it is beside the handbook's, and calibration of NUTS.

Usage: python benchmarks/batches.py [holds] [width] [sbc] [--workers N] [--scale FACTOR]
FACTOR multiplies the replicates.
"""

import itertools
from typing import Any

import numpy as np
from bounds import OPTIONS, TRUTHS, Rows, holds, main, study
from scipy import stats

import bayesrel as br
from bayesrel.families.mixtures import in_new_batch

WITHIN = {"normal": TRUTHS["normal"]["sigma"], "weibull": np.pi / np.sqrt(6) / TRUTHS["weibull"]["shape"]}
UNEVEN = (2, 11, 5, 3, 9, 7, 4, 12, 2, 5)


def lots(batches: int, balanced: bool) -> np.ndarray:
    return np.repeat(np.arange(batches), 6 if balanced else UNEVEN[:batches])


def cell(family: str, balanced: bool, batches: int, share: float) -> Any:
    """Study the B-basis, as the bound on R at the load that one part in ten from a new batch fails at."""
    batch_sd, lot = float(WITHIN[family] * np.sqrt(share / (1 - share))), lots(batches, balanced)
    within = br.distribution(family, **TRUTHS[family])
    load = float(in_new_batch(within, batch_sd).ppf(0.1))
    scheme = {"units": lot.size, "columns": {"lot": lot.tolist()}}
    truth, methods = TRUTHS[family] | {"batch_sd": batch_sd}, {"nuts": {"draws": 500}}
    return study(family, truth, [scheme], methods, stress=load, batch="lot", replicates=500 if share else 200)


def coverage() -> Rows:
    for family, balanced, batches in itertools.product(WITHIN, (True, False), (3, 5, 10)):
        cells = {share: cell(family, balanced, batches, share) for share in (0, 0.5, 0.9)}
        row = {"family": family, "batch sizes": "6" if balanced else "2 to 12", "batches": batches}
        row |= {f"share {share}": holds(result) for share, result in cells.items()}
        yield row | {"not converged": sum(int(result["warned"].sum()) for result in cells.values())}


def handbook_basis(x: np.ndarray) -> float:
    """Return CMH-17's ANOVA B-basis (Vangel's approximation) for balanced data, as (batch, unit)."""
    batches, size = x.shape

    def factor(n: int) -> float:
        return stats.nct.ppf(0.95, n - 1, stats.norm.ppf(0.9) * np.sqrt(n)) / np.sqrt(n)

    between, within = size * x.mean(axis=1).var(ddof=1), x.var(axis=1, ddof=1).mean()
    ratio, pooled, of_means = max(between / within, 1), factor(x.size), factor(batches)
    weight = np.sqrt(ratio / (ratio + size - 1))
    k = (pooled - of_means / np.sqrt(size) + (of_means - pooled) * weight) / (1 - 1 / np.sqrt(size))
    return x.mean() - k * np.sqrt(between / size + (1 - 1 / size) * within)


def width() -> Rows:
    rng = np.random.default_rng(15)
    for batches in (5, 10):
        found = []
        for i in range(round(200 * OPTIONS["scale"])):
            x = (rng.normal(size=(batches, 1)) + rng.normal(size=(batches, 6))) / np.sqrt(2)
            sample = br.Sample.from_rows(x.ravel(), columns={"lot": lots(batches, True)})
            fit = br.fit(br.StressStrength(sample, -1, "normal", batch="lot"), draws=1000, random_seed=i, cores=1)
            found.append([fit.percentiles(10)["lower_bound"].item(), handbook_basis(x), fit.diagnostics["divergences"]])
        ours, theirs, _ = np.median(found, axis=0)
        row = {"batches": batches, "median B-basis": f"{ours:.2f}", "handbook's": f"{theirs:.2f}"}
        yield row | {"ratio": f"{ours / theirs:.2f}", "divergences": int(np.sum(found, axis=0)[2])}


def sbc() -> Rows:
    x, priors = np.linspace(60, 130, 24), {"shape": "Gamma(20, 2)", "scale": "LogNormal(4.6, 0.1)"}
    columns = {"lot": np.arange(24) % 4, "temp": np.arange(24) // 3 % 4 * 20.0}
    designs = {
        "4 batches": {"batch": "lot", "priors": priors | {"batch_sd": "HalfNormal(0.1)"}},
        "a covariate": {
            "covariates": ["temp"],
            "at": {"temp": 50},
            "priors": priors | {"slope_temp": "Normal(0, 0.004)"},
        },
    }
    for label, options in designs.items():
        row = {"model": f"Weibull, {label}"}
        for scheme in (br.Scheme.type1(24, 105), br.Scheme.progressive([1] * 12)):
            model = br.StressStrength(br.Sample.from_rows(x, columns=columns, scheme=scheme), 80, **options)
            count = round(500 * OPTIONS["scale"])
            result = br.calibrate(model, count, random_seed=1, workers=OPTIONS["workers"], progressbar=False)
            adjusted = min(1, result.table["p_value"].min() * len(result.table))
            row[scheme.kind] = f"{'passes' if result.ok else 'fails'} (p = {adjusted:.2g})"
        yield row


if __name__ == "__main__":
    main({"holds": coverage, "width": width, "sbc": sbc}, __doc__)
