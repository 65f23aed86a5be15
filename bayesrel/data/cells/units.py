"""Physical units: finding them in headers and in cells such as ``450 MPa``, comparing and converting them."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from bayesrel.data.cells import entries
from bayesrel.data.cells.entries import Cell
from bayesrel.errors import InputError

VALUE_UNITS = r"[kmg]?pa|[kmg]?n|psi|ksi|[km]?v|kg|lbf?|mm|h|hrs?|hours|min|sec|s|days|km|miles|n/mm2"
"""Units that a header may end with, outside brackets."""
_SYMBOL = re.compile(rf"{VALUE_UNITS}|%|[°º] ?[CF]?|[℃℉]|[cµμ]?m[23²³]?|msi|n/mm²|k?j|k?hz|rpm|mph|g/cm[3³]", re.I)
_SYNONYMS = {"n/mm2": "mpa", "lb": "lbf", "lbs": "lbf", "percent": "%"}
_DEGREES = ("C", "F", "K")  # without a degree sign, these may just be a label's last letter
_QUANTITY = re.compile(r"([<>]? ?[+−-]?[\d.,][\d.,\s'’]*?(?:[eE][+-]?\d+)?)\s*([^\d\s.,+-][^+]{0,15}?)\s*(\+?)")
_LONGEST = 60  # characters in a number with its unit
_MOST_ENTRIES = 5000  # distinct cells that are searched for a unit


class _Scale(NamedTuple):
    """A unit of some `quantity`, in which a value x is ``size * (x - zero)`` seconds or kelvin."""

    quantity: str
    size: float
    zero: float = 0.0


DAY = 86_400.0
_YEAR = 365.25 * DAY
SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": DAY, "week": 7 * DAY, "month": _YEAR / 12, "year": _YEAR}
"""The length of each unit of time."""
_SCALES = {
    spelling: scale
    for spellings, scale in {
        "s sec secs second seconds": _Scale("time", SECONDS["second"]),
        "min mins minute minutes": _Scale("time", SECONDS["minute"]),
        "h hr hrs hour hours": _Scale("time", SECONDS["hour"]),
        "d day days": _Scale("time", SECONDS["day"]),
        "wk wks week weeks": _Scale("time", SECONDS["week"]),
        "mo month months": _Scale("time", SECONDS["month"]),
        "y yr yrs year years": _Scale("time", SECONDS["year"]),
        "k kelvin kelvins": _Scale("temperature", 1.0),
        "c celsius centigrade": _Scale("temperature", 1.0, -273.15),
        "f fahrenheit": _Scale("temperature", 5 / 9, -459.67),
        "rankine": _Scale("temperature", 5 / 9),
    }.items()
    for spelling in spellings.split()
}
CELSIUS = "°C"
_TEMPERATURES = {"c": CELSIUS, "f": "°F", "k": "K"}
_IN_BRACKETS = re.compile(r"(?<=.)[(\[]([^()\[\]]+)[)\]]")
_AS_A_WORD = re.compile(
    r"seconds|minutes|hours|hrs|days|weeks|months|years|yrs?|[kmg]pa|psi|ksi|kn|kv|km|miles|mm", re.I
)
_NAMED_SCALE = re.compile(r"kelvin|celsius|centigrade|fahrenheit", re.I)
_SCALE_AS_A_WORD = re.compile(r"(?i:(?:temperature|temp|t)?(?:degrees?|deg|o)?)([CFKcfk])|.*[a-z]([CFK])")
_ABOUT_TEMPERATURE = re.compile(r"temp|deg|°", re.I)


def _normalised(text: str) -> str:
    """Normalise the Unicode variants of degree signs, superscripts and the like."""
    return unicodedata.normalize("NFKC", text.replace("º", "°").replace("˚", "°"))


def _plain(unit: str) -> str:
    """Reduce a unit to a form that ignores case, spacing and the ways to write a degree."""
    plain = re.sub(r"[\s^_.]", "", _normalised(unit)).casefold()
    plain = re.sub(r"^(?:in)?(?:deg(?:rees?)?|°)(?=[cfkr])", "°", plain)
    plain = "rankine" if plain == "°r" else plain.removeprefix("°")  # an R with no degree sign is more often a label
    return _SYNONYMS.get(plain, plain)


def quantity_of(unit: str | None) -> str | None:
    """Return ``time`` or ``temperature`` for a unit of those two convertible quantities, and otherwise None."""
    scale = _SCALES.get(_plain(unit or ""))
    return scale.quantity if scale else None


def is_known(unit: str | None) -> bool:
    """Tell whether some text is a recognised unit, by its symbol or by its name."""
    return is_unit(unit) or bool(quantity_of(unit))


def converted(value: Any, unit: str, wanted: str) -> Any:
    """Convert a number or an array to the `wanted` unit. Return None if that is not possible."""
    if same_unit(unit, wanted):
        return value
    if not quantity_of(unit) or quantity_of(unit) != quantity_of(wanted):
        return None
    old, new = _SCALES[_plain(unit)], _SCALES[_plain(wanted)]
    return old.size * (value - old.zero) / new.size + new.zero


def _scale_in(header: str) -> str | None:
    """Return the scale of temperature that any word of a header names, as in ``TempK`` or ``temp_degF_set``."""
    if named := _NAMED_SCALE.search(header):
        return _TEMPERATURES[named[0][0].lower()]
    words = (word for word in re.findall(r"[^\W_]+", header) if word not in ("of", "OF", "Of", "ok", "OK"))
    letters = [found[1] or found[2] for found in map(_SCALE_AS_A_WORD.fullmatch, words) if found]
    return _TEMPERATURES[letters[-1].lower()] if letters else None


def is_of_a_condition(before: str, unit: str) -> bool:
    """Tell whether a unit in a header describes a test condition, as in ``Strength at 28 days``, and not the column.

    It does if the text `before` it ends in a number. A single digit is more often the column's own number, as in
    ``strength_1_mpa``, so it counts only before a unit of time or temperature.
    """
    found = re.search(r"(\d[\d.,]*)[\s_]*$", before)
    return bool(found and (len(found[1]) > 1 or quantity_of(unit)))


def unit_in_name(header: str, is_temperature: bool = False) -> str | None:
    """Return the unit that a header names, as ``Age (days)``, ``age_days``, ``hours`` and ``TempK`` do.

    A lone C, F or K counts only if the column `is_temperature`, or its header says so.
    """
    header = _normalised(header[:200]).strip()
    if bracketed := [text.strip() for text in _IN_BRACKETS.findall(header) if is_known(text.strip())]:
        return bracketed[-1]
    may_be_temperature = is_temperature or _ABOUT_TEMPERATURE.search(header) or _NAMED_SCALE.search(header)
    if may_be_temperature and (scale := _scale_in(header)):
        return scale
    *first, last = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{3})(?=[A-Z][A-Za-z]{2})", " ", header)) or [""]
    is_rate = "/" in header or "per" in map(str.casefold, first)
    return last if _AS_A_WORD.fullmatch(last) and not (is_rate or is_of_a_condition(" ".join(first), last)) else None


def is_unit(text: str | None) -> bool:
    """Tell whether some text is the symbol of a physical unit."""
    return bool(text and _SYMBOL.fullmatch(text))


def same_unit(first: str, second: str) -> bool:
    """Tell whether two spellings are of one unit. Case matters only between milli and mega, as in mN and MN."""
    if {first[:1], second[:1]} == {"m", "M"} and first[1:] == second[1:] and first[1:2].isupper():
        return False
    return len({_SCALES.get(unit, unit) for unit in map(_plain, (first, second))}) == 1


def split_unit(cell: Cell) -> tuple[Cell, str | None]:
    """Split a cell such as ``450 MPa+`` into ``450+`` and ``MPa``. Any other cell is returned with None."""
    found = _QUANTITY.fullmatch(cell) if isinstance(cell, str) and len(cell) < _LONGEST else None
    if found and entries.looks_numeric(found[1]) and not entries.looks_numeric(cell):
        return found[1] + found[3], found[2]
    return cell, None


def number_and_unit(setting: Any) -> tuple[Any, str | None]:
    """Read text such as ``"50 °C"`` as a number and its unit. Anything else is returned as it is, with None."""
    bare, unit = split_unit(setting.strip()) if isinstance(setting, str) else (setting, None)
    numbers = entries.try_numbers([bare]) if unit else None
    return (setting, None) if numbers is None else (float(numbers[0]), unit)


def without_unit(cells: list[Cell], unit: str | None) -> list[Cell]:
    """Strip a column's unit from the cells that repeat it. Cells with any other text are unchanged."""
    if not unit or entries.are_plain(cells):
        return cells
    parts = {cell: split_unit(cell) for cell in set(cells)}
    bare = {cell: number for cell, (number, own) in parts.items() if own and same_unit(own, unit)}
    return [bare.get(cell, cell) for cell in cells]


def unit_after(cells: Sequence[Cell], any_word: bool = False) -> str | None:
    """Return the unit that follows the numbers in a column. With `any_word`, any word that follows them all counts.

    If only some numbers have the unit, they must lie within the range of the rest, which could be in another unit.
    """
    if entries.are_plain(cells):
        return None
    parts = [split_unit(cell) for cell in list(dict.fromkeys(cells))[:_MOST_ENTRIES] if not entries.is_open(cell)]
    units = Counter(unit for _, unit in parts if unit)
    if not units:
        return None
    unit = units.most_common(1)[0][0]
    bare = entries.without_marks([number for number, own in parts if not own])
    if not bare:
        in_kelvin = all(str(cell).endswith(" K") for cell in cells[:_MOST_ENTRIES] if not entries.is_open(cell))
        return unit if is_unit(unit) or in_kelvin or (any_word and len(unit) > 1 and unit.isalpha()) else None
    if not (is_unit(unit) or unit in _DEGREES) or (any_word and len(unit) == 1):  # a letter may be a status
        return None
    others = entries.try_numbers(bare)
    own = entries.try_numbers(entries.without_marks([number for number, own in parts if own]))
    if others is None or own is None:
        return None
    return unit if others.min() <= own.min() and own.max() <= others.max() else None


def check_units(units: Sequence[str | None], subject: str) -> None:
    """Raise `InputError` unless all the units that are given are the same."""
    first, *others = [unit for unit in units if unit] or [""]
    if different := [unit for unit in others if not same_unit(unit, first)]:
        raise InputError(f"{subject} are in different units: {first} and {different[0]}. Convert them to one.")
