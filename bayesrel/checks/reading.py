"""Tables that may have been misread."""

from __future__ import annotations

from collections.abc import Mapping

from bayesrel.checks.check import Check
from bayesrel.checks.codes import CODE_BY_NAME
from bayesrel.model.sides import Side
from bayesrel.samples.source import POOLED


def read_without_doubt(side: Side, objected_to: Mapping[str, str] | None = None) -> list[Check]:
    """Return the reader's doubts about a side's table as checks, except those about columns that the model uses.

    `objected_to` maps a column to the code of another check that it failed. A doubt about that column takes the same
    code, so that the two are accepted together.
    """
    if not (source := side.as_used.source):
        return []
    checks, codes = [], objected_to or {}
    for doubt in source.doubts:
        if doubt.name != POOLED or doubt.column not in codes:
            code = codes.get(doubt.column, CODE_BY_NAME[doubt.name])
            checks.append(Check.of(code, side.name).failing(doubt.finding, doubt.remedy))
    return checks or [Check.of("reading", side.name)]
