"""A bound on R, in words."""

from __future__ import annotations

from scipy import special

from bayesrel.text import chance


def reliability_index(reliability: float, failure: float) -> float:
    """Return the normal score that leaves the failure probability above it."""
    return float(-special.ndtri(failure) if failure < 0.5 else special.ndtri(reliability))


def bound_text(reliability: float, failure: float, error: float = 0) -> str:
    """Write a lower bound on R and the upper bound on the failure probability, each rounded to the safe side."""
    if reliability < 1e-300:
        return "none: R may be as low as 0"
    at_least, at_most = chance(reliability, failure, "down", error), chance(failure, reliability, "up", error)
    index = reliability_index(reliability, max(failure, 1e-300)) * 100 // 1 / 100
    return f"R > {at_least}; failure probability < {at_most}; reliability index > {index:.2f}"
