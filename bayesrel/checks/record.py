"""A logger's record in which some time is not accounted for."""

from __future__ import annotations

from bayesrel.checks.check import Check
from bayesrel.samples.maxima import WHOLE
from bayesrel.samples.sample import Sample
from bayesrel.text import counted


def record_is_whole(name: str, sample: Sample) -> Check | None:
    """Report the gaps in a record of block maxima. Many gaps block a verdict, as do blocks with constant readings."""
    check, blocks = Check.of("gaps", name), sample.blocks
    if not (blocks and blocks.readings):
        return None
    if blocks.flat:
        return check.failing(
            f"In {counted(blocks.flat, 'block')} of the {name} record many readings or all are the same, as when a "
            "sensor is off or stuck. They were taken as loads, so the record may look calmer than it was.",
            "If nothing was measured then, name that value with missing (--missing), or leave those readings blank. If "
            "the load was truly steady, accept this.",
        )
    interrupted = blocks.partial - blocks.cut + blocks.empty
    if not interrupted:
        return check
    longest = f", the longest of {blocks.longest_gap}" if blocks.longest_gap else ""
    stuck = f", and in {counted(blocks.stuck, 'reading')} the sensor was stuck" if blocks.stuck else ""
    check = check.failing(
        f"The {name} record has gaps{longest}{stuck}. Blocks of {blocks.period}: {blocks.whole:,} whole, "
        f"{blocks.partial:,} partial (their maxima are only lower limits) and {blocks.empty:,} empty (left out). The "
        "time that is missing is taken to be like the rest.",
        "Make sure that the logger did not stop because of a high load, and that no harsh season is missing.",
    )
    return check._replace(blocks=blocks.whole < WHOLE * (blocks.whole + interrupted))
