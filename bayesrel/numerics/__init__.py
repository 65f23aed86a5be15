"""Numerical tools that know nothing of reliability."""

from typing import Any

type Array = Any
"""A float, a NumPy array or a PyTensor variable: formulas are written once for all three."""
