"""Bayesian stress-strength reliability, R = P(stress < strength), from censored tests.

Describe the problem with `StressStrength`, and hand it to `fit`, `estimate` or `validate`.
"""

from __future__ import annotations

from importlib import import_module
from typing import Any

from bayesrel._version import __version__

# Where each public name lives. Nothing is imported until it is used.
_HOMES = {
    "errors": "InputError NotApplicableError",
    "families": "define_family distribution",
    "families.base": "Distribution Family",
    "samples": "Sample simulate",
    "schemes": "Scheme",
    "systems": "System",
    "priors": "belief",
    "interference": "failure_probability",
    "model": "StressStrength",
    "inference.fitting": "fit log_likelihood to_pymc",
    "inference.fit": "Fit",
    "inference.estimating": "estimate",
    "inference.estimate": "Estimate",
    "inference.conjugate": "conjugate_posterior mle_distribution",
    "workflow.validation": "validate",
    "workflow.priors": "compare_priors",
    "workflow.families": "compare_families",
    "workflow.predictive": "posterior_predictive prior_predictive",
    "workflow.checks": "goodness_of_fit",
    "studies.study": "study",
    "studies.summary": "study_table",
    "io.export": "format_table",
    "studies.calibration": "calibrate",
    "studies.planning": "plan",
    "io.data": "read read_sample",
    "io.analysis": "read_analysis",
    "io.saved": "load",
    "report": "write_report",
}
_MODULES = ("datasets", "plots")
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}
__all__ = ["__version__", *sorted([*_HOME_OF, *_MODULES])]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"bayesrel.{name}")
    if name not in _HOME_OF:
        raise AttributeError(f"module 'bayesrel' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"bayesrel.{_HOME_OF[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
