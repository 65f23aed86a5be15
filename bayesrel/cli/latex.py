"""A table as a LaTeX ``tabular``, with grouped headers and aligned digits. It needs no package."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

from bayesrel.utilities.tables import BOOKKEEPING, Table, spans

_ESCAPES = {mark: f"\\{mark}" for mark in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "<": "$<$",
    ">": "$>$",
    "[": "{[}",  # these would be read as part of the line break before them
    "]": "{]}",
    "*": "{*}",
}
_LIGATURE = re.compile(r"([-',])(?=\1)")
_NUMBER = re.compile(r"(?P<sign>-?)(?P<whole>\d+)(?P<fraction>\.\d+)?(?:e(?P<exponent>[+-]\d+))?")
_DIGITS, _LEAST_DIGITS = 4, 3  # significant: of a column's largest number, and of any number
_DIGITS_OF_GAP = 2  # significant: of a bias, and of the distance from 1 of a number just below it
_MOST_PLACES = 7  # a number that needs more decimal places is written with a power of ten
_LARGEST_IN_FULL = 1e7
_ROUNDED_TO_SAFETY = ("lower_bound", "upper_bound", "r_hat")  # these columns keep their own rounding


def _escaped(text: str) -> str:
    """Write a user's text on one line, so that LaTeX prints it as it is."""
    return _LIGATURE.sub(r"\1{}", " ".join(text.split()).translate(str.maketrans(_ESCAPES)))


def _places(size: float, digits: int) -> int:
    """Return the decimal places that show so many significant digits of a positive number."""
    return max(digits - 1 - math.floor(math.log10(size)), 0)


def _with_common_places(values: np.ndarray, texts: list[str], least_digits: int) -> list[str]:
    """Round a column's numbers to the place that suits the largest, and to a later one any that would lose too much."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if not sizes.size or (sizes % 1 == 0).all():
        return texts
    common = min(_places(sizes.max(), _DIGITS), max(_places(sizes.max(), _DIGITS - 1), _DIGITS))
    rounded = []
    for value, text in zip(values.tolist(), texts, strict=True):
        if not abs(value) < _LARGEST_IN_FULL:
            rounded.append(text)
            continue
        places = common
        if value:
            least = _places(1 - value, _DIGITS_OF_GAP) if 0.5 < value < 1 else _places(abs(value), least_digits)
            places = max(common, min(_places(abs(value), _DIGITS), _DIGITS), least)
        rounded.append(f"{value:.{places}f}" if places <= _MOST_PLACES else text)
    return rounded


def _aligned(texts: list[str]) -> list[str]:
    """Write the numbers of a right-aligned column, each padded so that their decimal points line up."""
    parts = []
    for text in texts:
        if not (found := _NUMBER.fullmatch(text)):
            parts.append((_spanning("--" if text == "-" else _escaped(text), 1), "", ""))
            continue
        power = rf"$\times10^{{{int(found['exponent'])}}}$" if found["exponent"] else ""
        parts.append((found["sign"].replace("-", "$-$") + found["whole"], found["fraction"] or "", power))
    widest = max(parts, key=lambda part: len(part[1]) + len(part[2]) / 2, default=("", "", ""))
    cells = []
    for whole, fraction, power in parts:
        if not whole[-1].isdigit():
            tail = ""
        elif power or widest[2]:  # the tail takes no room, and the widest one's is left blank
            tail = rf"\rlap{{{fraction}{power}}}\phantom{{{widest[1]}{widest[2]}}}"
        else:
            padding = re.sub(r"\d", "0", widest[1][len(fraction) :])
            tail = fraction + (rf"\phantom{{{padding}}}" if padding else "")
        cells.append(whole + tail)
    return cells


def _spanning(text: str, width: int, alignment: str = "c") -> str:
    return rf"\multicolumn{{{width}}}{{{alignment}}}{{{text}}}"


def _header(headers: Sequence[tuple[str, ...]], alignments: str) -> Iterator[str]:
    """Yield the lines of the header. A group's name is centred over its columns, with a rule under it."""
    *groups, last = spans(headers)
    for row in groups:
        yield " & ".join(_spanning(_escaped(text), width) for text, width in row) + r" \\[-2ex]"
        # Unlike \cline's, these rules leave a gap between one group and the next.
        yield " & ".join(_spanning(r"\hrulefill" if text else "", width) for text, width in row) + r" \\"
    names = zip((_escaped(text) for text, _ in last), alignments, strict=True)
    yield " & ".join(name if side == "l" else _spanning(name, 1) for name, side in names) + r" \\"


def _without_repeats(rows: list[list[str]], count: int) -> Iterator[list[str]]:
    """Yield the rows with each of their first `count` cells blank, if it and those before it repeat the row above."""
    for above, row in zip([[], *rows], rows, strict=False):
        same = max(i for i in range(count + 1) if above[:i] == row[:i])
        yield [""] * same + row[same:]


def latex(table: Table) -> str:
    """Write a table. A study's counts of replicates are left out where they are 0 throughout.

    A label that is the same in every row, such as a study's only truth, is written once at the foot.
    """
    frame, (_, *body) = table.flat(), table.cells()
    labels = table.attrs.get("labels", [])
    headers, columns, alignments, foot = [], [], "", []
    for i, header in enumerate(table.headers()):
        values, texts = frame.iloc[:, i], [row[i] for row in body]
        if labels and header[-1] in BOOKKEEPING and not values.any():
            continue
        if header[0] in labels and len(texts) > 1 and len(set(texts)) == 1:
            foot.append(_escaped(f"{header[0]}: {texts[0]}"))
            continue
        if values.dtype.kind == "f" and header[-1] not in _ROUNDED_TO_SAFETY:
            least_digits = _DIGITS_OF_GAP if header[-1] == "bias" else _LEAST_DIGITS
            texts = _with_common_places(values.to_numpy(float, na_value=np.nan), texts, least_digits)
        is_numeric = values.dtype.kind in "fiu"
        headers.append(header)
        columns.append(_aligned(texts) if is_numeric else list(map(_escaped, texts)))
        alignments += "r" if is_numeric else "l"
    label_count = len(list(itertools.takewhile(lambda header: header[0] in labels, headers)))
    rows = _without_repeats([list(row) for row in zip(*columns, strict=True)], label_count)
    return "\n".join(
        [
            rf"\begin{{tabular}}{{{alignments}}}",
            r"\hline",
            *_header(headers, alignments),
            r"\hline",
            *(" & ".join(row) + r" \\" for row in rows),
            r"\hline",
            *(_spanning(line, len(columns), "l") + r" \\" for line in foot),
            r"\end{tabular}",
            "",
        ]
    )
