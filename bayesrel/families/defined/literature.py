"""The families that papers on stress-strength use most, each as the arguments of `define_family`."""

from __future__ import annotations

from typing import Any

LITERATURE: dict[str, dict[str, Any]] = {
    "generalized_exponential": {"parameters": ["power", "rate"], "cdf": "(1 - exp(-rate * x))^power"},
    "inverse_weibull": {"parameters": ["shape", "scale"], "cdf": "exp(-(x / scale)^-shape)"},
    "lindley": {"parameters": ["theta"], "survival": "(1 + theta * x / (1 + theta)) * exp(-theta * x)"},
    "power_lindley": {
        "parameters": ["shape", "theta"],
        "survival": "(1 + theta * x^shape / (1 + theta)) * exp(-theta * x^shape)",
    },
    "lomax": {"parameters": ["shape", "scale"], "survival": "(1 + x / scale)^-shape"},
    "chen": {"parameters": ["shape", "lam"], "cumulative_hazard": "lam * (exp(x^shape) - 1)"},
    "gompertz": {"parameters": ["shape", "scale"], "cumulative_hazard": "shape * (exp(x / scale) - 1)"},
    "generalized_rayleigh": {"parameters": ["power", "scale"], "cdf": "(1 - exp(-(x / scale)^2))^power"},
    "exponentiated_weibull": {"parameters": ["shape", "power", "scale"], "cdf": "(1 - exp(-(x / scale)^shape))^power"},
    "kumaraswamy": {"parameters": ["a", "b"], "cdf": "1 - (1 - x^a)^b", "support": [0, 1]},
    "topp_leone": {"parameters": ["shape"], "cdf": "(1 - (1 - x)^2)^shape", "support": [0, 1]},
    "birnbaum_saunders": {"parameters": ["shape", "scale"], "cdf": "ndtr(2 * sinh(log(x / scale) / 2) / shape)"},
    "inverse_gaussian": {
        "parameters": ["mu", "lam"],
        "cdf": "ndtr(sqrt(lam / x) * (x / mu - 1)) + exp(2 * lam / mu) * ndtr(-sqrt(lam / x) * (x / mu + 1))",
    },
    "pareto": {"parameters": ["shape", "scale"], "survival": "(x / scale)^-shape", "support": ["scale", "inf"]},
    "weibull3": {
        "parameters": ["shape", "scale", "threshold"],
        "cumulative_hazard": "((x - threshold) / scale)^shape",
        "support": ["threshold", "inf"],
    },
}
OTHER_NAMES = {
    "frechet": "inverse_weibull",
    "fréchet": "inverse_weibull",
    "burr10": "generalized_rayleigh",
    "burrx": "generalized_rayleigh",
    "wald": "inverse_gaussian",
    "three_parameter_weibull": "weibull3",
}
