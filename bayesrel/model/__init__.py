"""The description of a problem, its posterior density in NumPy, and its PyMC model. Start at `stress_strength.py`."""

from bayesrel.model.stress_strength import StressStrength

__all__ = ["StressStrength"]
