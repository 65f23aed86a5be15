"""Tables that may have been misread."""

from __future__ import annotations

from bayesrel.checks.check import Check
from bayesrel.checks.codes import CODE_BY_NAME
from bayesrel.model.sides import Side


def read_without_doubt(side: Side) -> list[Check]:
    """Repeat the reader's doubts about a side's table."""
    if not side.data.source:
        return []
    doubts = [Check.of(CODE_BY_NAME[name], side.name).failing(*words) for name, *words in side.data.source.doubts]
    return doubts or [Check.of("reading", side.name)]
