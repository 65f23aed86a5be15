"""Numbers that are written with their unit, such as ``450 MPa``."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

from bayesrel.cells import entries
from bayesrel.cells.entries import Cell

OF_VALUES = r"[kmg]?pa|[kmg]?n|psi|ksi|[km]?v|kg|lbf?|mm|h|hrs?|hours|min|sec|s|days|km|miles|n/mm2"
"""Units that a header may end with, outside brackets."""
_SYMBOL = re.compile(rf"{OF_VALUES}|%|[°º] ?[CF]?|[℃℉]|[cµμ]?m[23²³]?|msi|n/mm²|k?j|k?hz|rpm|mph|g/cm[3³]", re.I)
_SYNONYMS = {"hr": "h", "hrs": "h", "hours": "h", "sec": "s", "n/mm2": "mpa", "lb": "lbf"}
_DEGREES = ("C", "F", "K")  # which alone are as often a label's last letter
_QUANTITY = re.compile(r"([<>]? ?[+−-]?[\d.,][\d.,\s'’]*?(?:[eE][+-]?\d+)?)\s*([^\d\s.,+-][^+]{0,15}?)\s*(\+?)")
_LONGEST = 60  # characters
_MOST_ENTRIES = 5000  # that are looked at


def is_unit(text: str | None) -> bool:
    """Tell whether some text is the symbol of a physical unit."""
    return bool(text and _SYMBOL.fullmatch(text))


def same_unit(first: str, second: str) -> bool:
    """Tell whether two spellings are of one unit."""
    plain = (re.sub(r"[\s°º^]", "", unit).replace("℃", "C").replace("²", "2").casefold() for unit in (first, second))
    return len({_SYNONYMS.get(unit, unit) for unit in plain}) == 1


def split_unit(cell: Cell) -> tuple[Cell, str | None]:
    """Split a number, with any mark of its status, from the text that follows it."""
    found = _QUANTITY.fullmatch(cell) if isinstance(cell, str) and len(cell) < _LONGEST else None
    if found and entries.looks_numeric(found[1]) and not entries.looks_numeric(cell):
        return found[1] + found[3], found[2]
    return cell, None


def without_unit(cells: list[Cell], unit: str | None) -> list[Cell]:
    """Take a column's unit off the cells that repeat it. Any other text stays, and is no number."""
    if not unit or entries.are_plain(cells):
        return cells
    parts = {cell: split_unit(cell) for cell in set(cells)}
    bare = {cell: number for cell, (number, own) in parts.items() if own and same_unit(own, unit)}
    return [bare.get(cell, cell) for cell in cells]


def unit_after(cells: Sequence[Cell], any_word: bool = False) -> str | None:
    """Return the unit that follows a column's numbers. With `any_word`, a word that follows them all is one.

    Where some numbers have none, those that have must lie in their range: otherwise they may be in another unit.
    """
    if entries.are_plain(cells):
        return None
    parts = [split_unit(cell) for cell in list(dict.fromkeys(cells))[:_MOST_ENTRIES] if not entries.is_open(cell)]
    units = Counter(unit for _, unit in parts if unit)
    if not units:
        return None
    unit = units.most_common(1)[0][0]
    bare = entries.unmarked([number for number, own in parts if not own])
    if not bare:
        return unit if is_unit(unit) or (any_word and len(unit) > 1 and unit.isalpha()) else None
    if not (is_unit(unit) or unit in _DEGREES) or (any_word and len(unit) == 1):  # a letter may be a status
        return None
    others = entries.loosely(bare)
    own = entries.loosely(entries.unmarked([number for number, own in parts if own]))
    if others is None or own is None:
        return None
    return unit if others.min() <= own.min() and own.max() <= others.max() else None
