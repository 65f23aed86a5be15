"""What a test of this size could have missed, whatever its checks say."""

from __future__ import annotations

import math

from bayesrel.model import StressStrength
from bayesrel.text import counted

_WORDS = dict(enumerate("two three four five six seven eight nine ten".split(), 2))


def _unseen(count: float, level: float, noun: str) -> str:
    """Write the largest share of a population that so many draws would all miss, with a chance of ``1 - level``."""
    share = -math.expm1(math.log1p(-level) / count)
    one_in, in_percent = math.floor(1 / share), f"{100 * share:.{2 + (share > 0.99)}g}%"
    if one_in < 2:
        return in_percent
    return f"one {noun} in {_WORDS.get(one_in) or f'{one_in:,}'} ({in_percent})"


def could_have_missed(model: StressStrength, level: float) -> str:
    """Say, for the smallest sample of strength or else of stress, how large a group it may show nothing of."""
    side = min([side for side in model.strengths if side.sample] or model.tested, key=lambda side: side.data.n)
    if side.role == "strength":
        text = (
            f"{counted(side.data.n, 'specimen')} can miss a weak group of up to {_unseen(side.data.n, level, 'part')}"
        )
    else:
        text = f"{counted(side.data.n, 'load')} can miss a harsher kind of up to {_unseen(side.data.n, level, 'load')}"
    if batches := len(side.batches):
        text += (
            f", and {counted(batches, 'batch', 'batches')} a kind of batch of up to {_unseen(batches, level, 'batch')}"
        )
    return f"{text}; their number must be fixed before looking at the results"
