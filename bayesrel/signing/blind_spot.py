"""What a test of this size could have missed, whatever its checks say."""

from __future__ import annotations

import math

from bayesrel.model import StressStrength
from bayesrel.model.sides import Side
from bayesrel.text import counted

_WORDS = dict(enumerate("two three four five six seven eight nine ten".split(), 2))


def _unseen(count: float, level: float, noun: str) -> str:
    """Write the largest share of a population that so many draws would all miss, with a chance of ``1 - level``."""
    share = -math.expm1(math.log1p(-level) / count)
    one_in, in_percent = math.floor(1 / share), f"{100 * share:.{2 + (share > 0.99)}g}%"
    if one_in < 2:
        return in_percent
    return f"one {noun} in {_WORDS.get(one_in) or f'{one_in:,}'} ({in_percent})"


def _unseen_group(side: Side, level: float) -> str:
    count = side.data.n
    if side.role == "strength":
        return f"{counted(count, 'specimen')} can miss a weak group of up to {_unseen(count, level, 'part')}"
    return side.words(f"{counted(count, 'load')} can miss a harsher kind of up to {_unseen(count, level, 'load')}")


def could_have_missed(model: StressStrength, level: float) -> str:
    """Say, for the smallest sample of strength or else of stress, how large a group it may show nothing of.

    Say it of a logger's record too, which is short beside a service life.
    """
    side = min([side for side in model.strengths if side.sample] or model.sampled, key=lambda side: side.data.n)
    text = _unseen_group(side, level)
    if batches := len(side.batches):
        kind = _unseen(batches, level, "batch")
        text += f", and {counted(batches, 'batch', 'batches')} can miss a weak kind of up to {kind}"
    text += "; their number must be fixed before looking at the results"
    records = (each for each in model.stresses if each.sample and each.data.blocks and each is not side)
    return ". ".join([text, *(f"The record's {_unseen_group(each, level)}" for each in records)])
