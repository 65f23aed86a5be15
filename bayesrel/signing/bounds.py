"""A bound on R, in words."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from scipy import special

from bayesrel.text import Lines, chance, percent

_NEGLIGIBLE_R = 1e-9  # a lower bound on R below this is reported as no bound


def reliability_index(reliability: float, failure: float) -> float:
    """Return the reliability index, -Φ⁻¹(failure probability), from whichever of the two is the smaller."""
    return float(-special.ndtri(failure) if failure < 0.5 else special.ndtri(reliability))


def bound_text(reliability: float, failure: float, error: float = 0) -> str:
    """Write a lower bound on R and the upper bound on the failure probability, each rounded to the safe side."""
    if reliability < _NEGLIGIBLE_R:
        return "none: R may be as low as 0"
    at_least, at_most = chance(reliability, failure, "down", error), chance(failure, reliability, "up", error)
    index = reliability_index(reliability, max(failure, 1e-300)) * 100 // 1 / 100  # rounded down
    return f"R > {at_least}; failure probability < {at_most}; reliability index > {index:.2f}"


def own_bound(result: Mapping[str, Any]) -> Lines:
    """Return the line for the bound under the model's own family, given the `result` of `Fit.to_dict`."""
    error = result["R"]["lower_bound_mcse"]
    bound = bound_text(result["R"]["lower_bound"], result["failure_probability"]["upper_bound"], error)
    remark = "if the family is right" + (f"; Monte Carlo error {error:.1g}" if error else "")
    return [(f"{percent(result['ci_prob'])} lower bound", f"{bound} ({remark})")]
