"""Tables that may have been misread."""

from __future__ import annotations

from collections.abc import Collection

from bayesrel.checks.check import Check
from bayesrel.checks.codes import CODE_BY_NAME
from bayesrel.model.sides import Side
from bayesrel.samples.source import POOLED


def read_without_doubt(side: Side, pooled: Collection[str] = ()) -> list[Check]:
    """Repeat the reader's doubts about a side's table, less those about columns that the model uses.

    A doubt about a column that the check of pooling names goes under that check's code, to be accepted with it.
    """
    if not (source := side.as_used.source):
        return []
    checks = []
    for doubt in source.doubts:
        if doubt.name != POOLED or doubt.column not in pooled:
            code = "pooling" if doubt.column in pooled else CODE_BY_NAME[doubt.name]
            checks.append(Check.of(code, side.name).failing(doubt.finding, doubt.remedy))
    return checks or [Check.of("reading", side.name)]
