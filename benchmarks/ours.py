"""bayesrel's side of the benchmarks. Run as a script, it makes one measurement in a new process."""

import sys
import time
from pathlib import Path

import numpy as np
from baselines import batch_data, burr_data

import bayesrel as br
from bayesrel.cli import main


def burr_fit(seed: int, failures: int = 20, prior: float = 0.1) -> float:
    """Fit the baseline's model, with every check and diagnostic, and return the ESS of R."""
    samples = [br.Sample.progressive(x, [1] * failures) for x in burr_data(seed, failures)]
    priors = {"shape": "Gamma(2, 1)", "power": f"Gamma(1, {prior})"}
    model = br.StressStrength(*samples, "burr12", ["shape"], {"scale": 1}, priors)
    return br.fit(model, random_seed=1, progressbar=False).to_dict()["R"]["ess_bulk"]


def batch_fit(seed: int) -> float:
    x, lot = batch_data(seed)
    model = br.StressStrength(br.Sample.from_rows(x, columns={"lot": lot}), 85.0, "normal", batch="lot")
    return br.fit(model, random_seed=1, progressbar=False).to_dict()["R"]["ess_bulk"]


def weibull_data(rows: int) -> list[np.ndarray]:
    rng = np.random.default_rng(0)
    return [10 * rng.weibull(3, rows), 6 * rng.weibull(2, rows)]


def megabytes(field: str) -> float:
    """Read this process's memory from Linux. getrusage would count the parent's peak too."""
    return int(Path("/proc/self/status").read_text().split(f"{field}:")[1].split()[0]) / 1024


def scaling(rows: int, known: dict[str, float]) -> tuple[float, float, float]:
    """Return seconds to fit, seconds to build `idata`, and peak megabytes, after a warm-up fit."""
    family = "burr12" if known else "weibull"
    for size in (30, rows):
        start = time.perf_counter()
        model = br.StressStrength(*map(br.Sample.complete, weibull_data(size)), family, known=known)
        fit = br.fit(model, random_seed=1, progressbar=False)
        assert fit.diagnostics["ok"]
        fitted = time.perf_counter()
        assert fit.idata.log_likelihood
    return fitted - start, time.perf_counter() - fitted, megabytes("VmHWM")


def refits() -> list[float]:
    """Return resident megabytes after 100 and after 1,000 refits."""
    resident = []
    for seed in range(1, 1001):
        burr_fit(seed, 10 + seed % 20)
        if seed in (100, 1000):
            resident.append(megabytes("VmRSS"))
    return resident


LOSSES = {
    "squared": {"loss": "squared"},
    "linex(2)": {"loss": "linex", "asymmetry": 2},
    "linex(-2)": {"loss": "linex", "asymmetry": -2},
    "entropy(1)": {"loss": "entropy", "asymmetry": 1},
}


def paper_study() -> float:
    """Return the seconds that a paper's whole study takes. It uses only what every release has."""
    truth = {"strength_shape": [2, 3], "strength_scale": [8, 10, 12], "stress_shape": 2, "stress_scale": 6}
    schemes = [15, br.Scheme.type2(20, 15)]
    priors = {"default": {}, "informative": {"shape": "Gamma(5, 2)", "scale": "Gamma(8, 1)"}}
    methods = {
        f"{method} {name}": {"method": method, **loss}
        for method in ("lindley", "importance")
        for name, loss in LOSSES.items()
    }
    start = time.perf_counter()
    br.study("weibull", truth, schemes, methods, priors=priors, replicates=1000, random_seed=1, progressbar=False)
    return time.perf_counter() - start


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["refits"]:
            print(*refits())
        case ["batches"]:
            print(batch_fit(0))
        case ["report", path]:
            main(["report", path, "--family", "weibull,gumbel", "--max-failure", "1e-3", "--out", f"{path}.html"])
            print(megabytes("VmHWM"))
        case ["record", path]:
            br.read_sample(path, maxima="1D")
            print(megabytes("VmHWM"))
        case ["paper"]:
            print(paper_study())
        case ["study", count]:
            truth = {"strength_shape": 3, "strength_scale": 10, "stress_shape": 2, "stress_scale": 6}
            br.study("weibull", truth, 15, ["importance"], replicates=int(count), workers=1, progressbar=False)
            print(megabytes("VmHWM"))
        case [kind, rows]:
            print(*scaling(int(rows), {"shape": 2.5, "scale": 20.0} if kind == "known" else {}))
        case _:
            print(burr_fit(0))
