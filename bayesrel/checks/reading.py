"""Tables that may have been misread."""

from __future__ import annotations

from bayesrel.checks.check import Check
from bayesrel.model.sides import Side


def read_without_doubt(side: Side) -> list[Check]:
    """Repeat the reader's doubts about a side's table."""
    if not side.data.source:
        return []
    doubts = [Check(name, side.name, finding, remedy) for name, finding, remedy in side.data.source.doubts]
    return doubts or [Check("table read without doubt", side.name)]
