"""The largest weak group that a sample of this size could have missed."""

from __future__ import annotations

import math

from bayesrel.model import StressStrength
from bayesrel.model.sides import Side
from bayesrel.text import counted

_NUMBER_WORDS = dict(enumerate("two three four five six seven eight nine ten".split(), 2))


def _largest_missed_share(count: float, level: float, noun: str) -> str:
    """Write the share of a population that `count` random units would all miss with probability ``1 - level``."""
    share = -math.expm1(math.log1p(-level) / count)
    digits = 3 if share > 0.99 else 2
    in_percent = f"{100 * share:.{digits}g}%"
    one_in = math.floor(1 / share)
    if one_in < 2:
        return in_percent
    return f"one {noun} in {_NUMBER_WORDS.get(one_in, f'{one_in:,}')} ({in_percent})"


def _missed_group(side: Side, level: float) -> str:
    """Write how large a group of weak parts, or of harsh loads, a side's sample could have missed."""
    count = side.data.n
    if side.role == "strength":
        share = _largest_missed_share(count, level, "part")
        return f"{counted(count, 'specimen')} can miss a weak group of up to {share}"
    share = _largest_missed_share(count, level, "load")
    return side.words(f"{counted(count, 'load')} can miss a harsher kind of up to {share}")


def could_have_missed(model: StressStrength, level: float) -> str:
    """Write how large a weak group the smallest strength sample could have missed, whatever the checks say.

    If no strength was tested, the smallest stress sample is used. Any logger's record gets a sentence too, as it is
    short compared with a service life.
    """
    tested_strengths = [side for side in model.structure.strengths if side.sample]
    smallest = min(tested_strengths or model.structure.sampled, key=lambda side: side.data.n)
    text = _missed_group(smallest, level)
    if batches := len(smallest.batches):
        share = _largest_missed_share(batches, level, "batch")
        text += f", and {counted(batches, 'batch', 'batches')} can miss a weak kind of up to {share}"
    text += "; their number must be fixed before looking at the results"
    for side in model.structure.stresses:
        if side.sample and side.data.blocks and side is not smallest:
            text += f". The record's {_missed_group(side, level)}"
    return text
