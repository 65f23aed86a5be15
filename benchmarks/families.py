"""Coverage of the default 95% interval for each family of the literature, with 15 values a side.

Usage: python benchmarks/families.py [REPLICATES] [FAMILY ...]
"""

import sys
from typing import Any

import numpy as np
import pandas as pd

import bayesrel as br

SEED = 20261223
# The strength's parameters, and then the stress's. Every one is estimated, and none is shared.
TRUTHS: dict[str, dict[str, tuple[float, float]]] = {
    "generalized_exponential": {"power": (4, 1.5), "rate": (0.5, 0.7)},
    "inverse_weibull": {"shape": (4, 2.5), "scale": (50, 30)},
    "lindley": {"theta": (0.3, 1.0)},
    "power_lindley": {"shape": (2, 1.3), "theta": (0.1, 0.6)},
    "lomax": {"shape": (2, 3), "scale": (20, 8)},
    "chen": {"shape": (0.8, 0.5), "lam": (0.05, 0.4)},
    "gompertz": {"shape": (0.02, 0.3), "scale": (10, 12)},
    "generalized_rayleigh": {"power": (3, 0.8), "scale": (6, 5)},
    "exponentiated_weibull": {"shape": (2, 1.2), "power": (2, 1.5), "scale": (8, 4)},
    "kumaraswamy": {"a": (4, 2), "b": (2, 4)},
    "topp_leone": {"shape": (4, 1)},
    "birnbaum_saunders": {"shape": (0.3, 0.6), "scale": (100, 55)},
    "inverse_gaussian": {"mu": (10, 5), "lam": (80, 12)},
    "pareto": {"shape": (2, 3), "scale": (6, 4)},
    "weibull3": {"shape": (2.5, 2), "scale": (6, 4), "threshold": (4, 3)},
}


def coverage(family: str, replicates: int) -> dict[str, Any]:
    truth = {
        f"{role}_{name}": values[i]
        for name, values in TRUTHS[family].items()
        for i, role in enumerate(("strength", "stress"))
    }
    # A grid takes four parameters at most, and is slow on Pareto's edge.
    method = {"method": "exact"} if len(truth) <= 4 and family != "pareto" else {"method": "nuts", "draws": 500}
    found = br.study(family, truth, 15, {"posterior": method}, replicates=replicates, random_seed=SEED).squeeze()
    percent = {
        name: f"{100 * found[name]:.1f} ± {100 * found[f'{name}_mcse']:.1f}" for name in ("coverage", "bound_coverage")
    }
    true = np.round(float(found["mean"] - found["bias"]), 2)
    counts = {"method warned": int(found["warned"]), "no estimate": int(found["failed"])}
    return {"family": family, "R": true, "interval": percent["coverage"], "bound": percent["bound_coverage"]} | counts


if __name__ == "__main__":
    rows = []
    for name in sys.argv[2:] or TRUTHS:
        rows.append(coverage(name, int(sys.argv[1]) if sys.argv[1:] else 400))
        print(rows[-1], file=sys.stderr, flush=True)
    print(br.format_table(pd.DataFrame(rows), "markdown"))
