"""Recognising data that are lives, and rewording messages about strengths and loads as lives and required lives."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True, eq=False)
class Vocabulary:
    """Rewords a text that was written for strengths and loads, by its `swaps`.

    Call it on bayesrel's own words alone, as a user's column may well be named ``load``.
    """

    swaps: Mapping[str, str]

    def __call__(self, text: str) -> str:
        """Return the reworded text. Flags and arguments, such as ``--loads`` and ``loads=``, stay as they are."""
        if not self.swaps:
            return text
        phrases = "|".join(sorted(self.swaps, key=len, reverse=True))
        return re.sub(rf"(?<![-\w])({phrases})(?![\w=])", self._swapped, text, flags=re.IGNORECASE)

    def _swapped(self, found: re.Match[str]) -> str:
        words = self.swaps[found[0].lower()]
        return words.capitalize() if found[0][0].isupper() else words


OF_STRENGTHS = Vocabulary({})
OF_LIVES = Vocabulary(
    {
        "load": "required life",
        "loads": "required lives",
        "high load": "long required life",
        "high loads": "long required lives",
        "low load": "short required life",
        "low enough": "short enough",
        "highest load": "longest required life",
        "lowest strength": "shortest life",
        "load factor": "factor",
        "proof load": "burn-in",
        "strength": "life",
        "strengths": "lives",
        "stress": "required life",
        "strength or stress": "life",
        "load and strength": "the life and the required life",
        "meets": "must outlast",
        "every load that it meets": "the life required of it",
        "are stronger": "last longer",
        "being weaker": "failing sooner",
        "break at": "fail during",
    }
)

_LIFE_UNITS = re.compile(
    r".*(cycle|rev|reversal|revolution|actuation|operation|flight|landing)s?\b.*"
    r"|(.*\s)?(s|sec|second|min|minute|h|hr|hour|d|day|week|month|y|yr|year|km|mile)s?",
    re.IGNORECASE,
)
_LIFE_HEADERS = re.compile(
    r"life|lives|lifetimes?|(k|m|kilo|mega)?cycles?|reversals|revolutions|nf|ttf|times?|duration|"
    r"seconds|minutes|hours|days|weeks|months|years|miles|mileage|km"
)
_STRENGTH_HEADERS = re.compile(r"strengths?|loads?|stress|force")


def names_lives(unit: str | None, header: str) -> bool:
    """Tell whether values are lives: by their unit if they have one, and otherwise by their column's header."""
    if unit:
        return "/" not in unit and bool(_LIFE_UNITS.fullmatch(unit.strip()))
    words = re.findall(r"[^\W_]+", header.casefold())
    return any(map(_LIFE_HEADERS.fullmatch, words)) and not any(map(_STRENGTH_HEADERS.fullmatch, words))
