"""The description of a problem: what is free, shared and known, and its posterior density."""

from bayesrel.model.stress_strength import StressStrength

__all__ = ["StressStrength"]
