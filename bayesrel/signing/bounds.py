"""A bound on R, in words."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from scipy import special

from bayesrel.text import Lines, chance, percent

_NEXT_TO_NOTHING = 1e-9  # a lower bound on R that says no more than 0 does


def reliability_index(reliability: float, failure: float) -> float:
    """Return the normal score that leaves the failure probability above it."""
    return float(-special.ndtri(failure) if failure < 0.5 else special.ndtri(reliability))


def bound_text(reliability: float, failure: float, error: float = 0) -> str:
    """Write a lower bound on R and the upper bound on the failure probability, each rounded to the safe side."""
    if reliability < _NEXT_TO_NOTHING:
        return "none: R may be as low as 0"
    at_least, at_most = chance(reliability, failure, "down", error), chance(failure, reliability, "up", error)
    index = reliability_index(reliability, max(failure, 1e-300)) * 100 // 1 / 100
    return f"R > {at_least}; failure probability < {at_most}; reliability index > {index:.2f}"


def own_bound(result: Mapping[str, Any]) -> Lines:
    """Write, from `Fit.to_dict`, the bound that holds if the family is right."""
    error = result["R"]["lower_bound_mcse"]
    bound = bound_text(result["R"]["lower_bound"], result["failure_probability"]["upper_bound"], error)
    remark = "if the family is right" + (f"; Monte Carlo error {error:.1g}" if error else "")
    return [(f"{percent(result['ci_prob'])} lower bound", f"{bound} ({remark})")]
