"""Text utilities: parsing calls such as ``Gamma(2, 1)``, and formatting numbers, lists and labelled lines.

They also quote command lines, escape control characters, and prepare results for JSON.
"""

from __future__ import annotations

import ast
import html
import math
import re
import shlex
import sys
import textwrap
from collections.abc import Callable, Iterable, Mapping
from itertools import islice
from typing import Any, Literal

from bayesrel.errors import InputError

type Lines = list[tuple[str, str]]
"""Labels, each with its text."""

_LONGEST_CALL = 500  # characters
_MOST_LISTED = 12
_LABEL_WIDTH = 20  # characters
_FLOOR = 1e-300  # anything smaller has underflowed
_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")  # the last two reverse text
_ROUNDINGS: dict[str, tuple[Callable[[float], float], Callable[[float], float]]] = {
    "nearest": (round, round),
    "down": (math.floor, math.ceil),
    "up": (math.ceil, math.floor),
}
"""How to round a probability, and how to round 1 minus it."""


class Symbol(str):
    """A name that stands for a number."""


def parse_call(text: str, symbols: bool = False) -> tuple[str, list[Any], dict[str, Any]]:
    """Split ``Name(1, key=2)`` into its name, its positional arguments and its keyword arguments.

    An argument is a number, None, or a nested call, which is returned as text. With `symbols` it may also be a bare
    name, which is returned as a `Symbol`.
    """

    def argument(node: ast.expr) -> Any:
        if isinstance(node, ast.Call):
            return ast.unparse(node)
        if isinstance(node, ast.Constant) and node.value is None:
            return None
        if symbols and isinstance(node, ast.Name) and node.id.lower() not in ("inf", "infinity", "nan"):
            return Symbol(node.id)
        return float(ast.unparse(node))

    try:
        call = ast.parse(text.strip() if len(text) <= _LONGEST_CALL else "", mode="eval").body
        if isinstance(call, ast.Call) and isinstance(call.func, ast.Name | ast.Attribute):
            keywords = {str(k.arg).lower(): argument(k.value) for k in call.keywords}
            if len(keywords) == len(call.keywords):
                return ast.unparse(call.func), [argument(node) for node in call.args], keywords
    except (SyntaxError, ValueError, RecursionError):
        pass
    raise InputError(
        f"Cannot read {text[:80]!r}. Write a distribution's name and plain numbers, as in 'Gamma(alpha=2, beta=1)'."
    )


def figure(value: float | None, down: bool = False, up: bool = False) -> str:
    """Write four significant digits, and more where fewer would turn a value just under 1 into 1.

    A lower bound is rounded `down`, and an upper bound `up`.
    """
    if value is None or math.isnan(value):
        return "-"
    if up and 0 < value < 1:
        return chance(value, 1 - value, "up") if 1 - value >= 1e-14 else "1"
    if 0 < value < _FLOOR:
        return "0"
    if not 0.1 <= value < 1:
        digits = len(str(int(abs(value)))) if 1e4 <= abs(value) < 1e7 else 4
        if down or up:
            value = float((rounded_down if down else rounded_up)(value, digits))
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:.4g}"
    gap = 1 - value
    if gap < 1e-14:
        return "> 1 - 1e-14"
    return chance(value, gap, "down" if down else "nearest")


def _rounded(value: float, digits: int, direction: Callable[[float], float]) -> float:
    """Round a positive number to a number of significant digits, in a given direction."""
    unit = 10.0 ** (math.floor(math.log10(value)) - digits + 1)
    return direction(round(value / unit, 9)) * unit


def rounded_down(value: float, digits: int = 3) -> str:
    """Write a number rounded toward minus infinity, so that it is never overstated."""
    if not (value and math.isfinite(value)):
        return f"{value:g}"
    size = _rounded(abs(value), digits, math.floor if value > 0 else math.ceil)
    return f"{math.copysign(size, value):.12g}"


def rounded_up(value: float, digits: int = 3) -> str:
    """Write a number rounded toward plus infinity, so that it is never understated."""
    return f"{0.0 - float(rounded_down(-value, digits)):.12g}"


def chance(value: float, rest: float, rounding: Literal["nearest", "down", "up"] = "nearest", error: float = 0) -> str:
    """Write a probability for use in a sentence. `rest` is 1 minus it, which holds the digits of a value near 1.

    Digits finer than a Monte Carlo `error` are left out.
    """
    if not (value > 0 and rest > 0):  # an approximation can leave the range
        return f"{value:.4g}"
    if rest < _FLOOR:
        return f"1 - {_FLOOR:g}" if rounding == "down" else "1"
    if value < _FLOOR:
        return f"{_FLOOR:g}" if rounding == "up" else "0"
    own, opposite = _ROUNDINGS[rounding]
    supported = -round(math.log10(error)) if error > 0 else math.inf  # decimal places
    leading = -math.floor(math.log10(min(value, rest)))  # the place of the first digit that is not 0, or not 9
    digits = int(max(1, min(4, supported - leading + 1)))
    if value < 0.1:
        return f"{_rounded(value, digits, own):.{digits}g}"
    if rest < 1e-9:
        return f"1 - {_rounded(rest, min(digits, 2), opposite):.2g}"
    places = int(max(leading, min(max(4, leading + 1), supported)))
    return f"{own(round(value * 10**places, 6)) / 10**places:.{places}f}"


def percent(fraction: float) -> str:
    """Write a level such as 0.95 as ``95%``."""
    return f"{100 * fraction:.10g}%"


def whole_percent(share: float) -> str:
    """Write a share of draws as a whole percentage, which is never 0 or 100."""
    if share < 0.005:
        return "under 1%"
    if share > 0.995:
        return "over 99%"
    return f"{share:.0%}"


def interval_label(ci_prob: float, ci_kind: str) -> str:
    """Name an interval, as in ``95% equal-tailed``."""
    names = {"eti": "equal-tailed", "hdi": "highest-density"}
    return f"{percent(ci_prob)} {names.get(ci_kind, ci_kind)}"


def counted(count: float, noun: str, plural: str = "") -> str:
    """Write a count with its noun, as in ``1 failure`` or ``2,000 failures``."""
    if count == 1:
        return f"1 {noun}"
    return f"{count:,.0f} {plural or f'{noun}s'}"


def in_a_list(words: Iterable[str], conjunction: str = "and") -> str:
    """Write words as in ``a, b and c``."""
    *first, last = words
    return f"{', '.join(first)} {conjunction} {last}" if first else last


def as_clauses(sentences: Iterable[str]) -> str:
    """Join sentences with semicolons. Only the last may have its full stop."""
    first, *others = sentences
    return "; ".join([first, *(each[0].lower() + each[1:] for each in others)])


def first_few(entries: Iterable[Any]) -> str:
    """Write the first twelve entries, with commas between them."""
    return ", ".join(map(str, islice(entries, _MOST_LISTED)))


def key(text: Any) -> str:
    """Reduce a name or label to a form that ignores case, spaces and underscores."""
    return re.sub(r"[\s_]+", "", f"{text:.15g}" if isinstance(text, float) else str(text).casefold())


def command_line(words: Iterable[str]) -> str:
    """Write a command as this system's shell reads it."""
    if sys.platform != "win32":
        return shlex.join(words)
    quoted = (word if re.fullmatch(r"[\w=.:/\\+-]+", word) else _for_windows(word) for word in words)
    return " ".join(quoted)


def _for_windows(word: str) -> str:
    """Quote an argument. A backslash is doubled only where a quotation mark follows it."""
    escaped = re.sub(r'(\\*)("|$)', lambda found: 2 * found[1] + 2 * found[2], word)
    return f'"{escaped}"'


def plain(value: Any) -> Any:
    """Turn nested results into what strict JSON can hold, with None for a number that is not finite."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def visible(text: str) -> str:
    """Escape the control characters that a terminal would obey, apart from tabs and newlines."""
    return _CONTROLS.sub(lambda found: ascii(found[0]).strip("'"), text)


def on_one_line(text: str) -> str:
    """Escape control characters and newlines, so that a user's label cannot begin a new line."""
    return visible(text).replace("\n", "\\n")


def labelled(lines: Iterable[tuple[str, str]]) -> str:
    """Write labels and text as lines."""
    return "\n".join(on_one_line(f"{label:{_LABEL_WIDTH}} {text}") for label, text in lines)


def folded(text: str, width: int) -> str:
    """Wrap the long lines that `labelled` wrote, with a hanging indent. A table's rows are not wrapped."""
    indent = " " * (_LABEL_WIDTH + 1)
    wrapper = textwrap.TextWrapper(max(width, 3 * _LABEL_WIDTH), subsequent_indent=indent, break_on_hyphens=False)
    is_labelled = re.compile(rf"(?=.{{{_LABEL_WIDTH}}} \S)(\S+ )+ +(\S+ )*\S+").fullmatch
    return "\n".join(wrapper.fill(line) if is_labelled(line) else line for line in text.split("\n"))


def html_rows(lines: Iterable[tuple[str, str]]) -> str:
    """Write labels and text as the rows of an HTML table."""
    cells = ((html.escape(label), html.escape(text)) for label, text in lines)
    return "".join(f'<tr><th>{label}</th><td style="text-align:left">{text}</td></tr>' for label, text in cells)


def printable(text: str) -> str:
    """Return a file name or command line as valid Unicode, reading any bytes that are not UTF-8 as Latin-1."""
    return "".join(chr(ord(letter) - 0xDC00) if "\udc80" <= letter <= "\udcff" else letter for letter in text)
