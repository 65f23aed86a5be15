"""Numerical tools and weighted censored rows, which import nothing about families or reliability."""

from typing import Any

type Array = Any
"""A float, a NumPy array or a PyTensor variable: formulas are written once for all three."""
