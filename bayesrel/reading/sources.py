"""Opening a text file in any usual encoding, a workbook or a DataFrame as sheets of raw cells."""

from __future__ import annotations

import io
import os
from dataclasses import replace
from typing import Any

import numpy as np

from bayesrel.data.cells.entries import as_cell
from bayesrel.errors import InputError
from bayesrel.reading.options import SEPARATORS, Options
from bayesrel.reading.sheets import MOST_BYTES, Sheet, check_extent, non_empty_rows
from bayesrel.reading.workbooks import SIGNATURES, worksheets
from bayesrel.syntax import argument
from bayesrel.text import printable
from bayesrel.utilities.files import read_file

# Text encodings

_ENCODINGS = "utf-8 utf-8-sig utf-16 utf-16-le utf-16-be utf-32 cp1252 cp1251 gb18030 big5 cp932 euc-jp euc-kr".split()


def guess_encoding(content: bytes) -> str:
    """Return the likeliest of the usual encodings."""
    import chardet

    # Show chardet only the non-ASCII lines, since rows of digits would outweigh them. UTF-16 is recognised by its
    # zero bytes, and is shown whole.
    shown = content if b"\0" in content else b"".join(line for line in io.BytesIO(content) if not line.isascii())
    found = chardet.detect(shown, include_encodings=_ENCODINGS, compat_names=False, prefer_superset=False)
    return found["encoding"] or "utf-8"


def decode(name: str, content: bytes, encoding: str) -> str:
    """Decode a file, and make every line end with a line feed."""
    try:
        text = content.decode(encoding)
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Give one such as utf-8, cp1251, gbk or shift_jis.") from None
    except UnicodeError:
        text = None
    if text is None or "\0" in text:
        raise InputError(
            f"{name} is not text in {encoding}. Name its encoding with {argument('encoding', ...)}, or save the file "
            "as UTF-8 or as an .xlsx workbook."
        )
    for ending in ("\r\n", "\r", "\x85", "\u2028", "\u2029"):
        text = text.replace(ending, "\n")
    return text.replace("\ufeff", "").removesuffix("\x1a")


# Opening a source


def _with_times_as_text(frame: Any) -> Any:
    """Turn a datetime index into a column, and all datetime columns into text, far faster than cell by cell."""
    if frame.index.dtype.kind == "M":
        frame = frame.reset_index(names=frame.index.name or "time", allow_duplicates=True)
    return frame.apply(lambda column: column.astype(str) if column.dtype.kind == "M" else column)


def _frame(frame: Any, is_logged: bool) -> Sheet:
    """Convert a pandas DataFrame or Series to a sheet whose header is row 0.

    `is_logged` says that it holds a logger's readings, whose times may be its index.
    """
    if frame.ndim == 1:
        frame = frame.to_frame(frame.name or "value")
    if is_logged:
        frame = _with_times_as_text(frame)
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    cells = ([as_cell(value) for value in row] for row in frame.astype(object).itertuples(index=False))
    rows = list(non_empty_rows("The DataFrame", enumerate(cells, 1)))
    if not all(isinstance(name, int) for name in frame):
        rows.insert(0, (0, [str(name).strip() for name in frame]))
    elif len(frame.columns) == 1:  # several columns that are only numbered get no header
        rows.insert(0, (0, [f"column {name}" for name in frame]))
    return Sheet("The DataFrame", rows)


def _from_array(array: np.ndarray) -> Any:
    """Convert a one-dimensional or structured array to pandas."""
    import pandas as pd

    if array.ndim != 1:
        raise InputError(
            f"An array of shape {array.shape} has no headers to read it by. Give a DataFrame, or one column."
        )
    return pd.DataFrame(array) if array.dtype.names else pd.Series(array)


def sheets_of(source: Any, options: Options) -> list[Sheet]:
    """Return a source's candidate sheets: a workbook's worksheets, or a text split at each possible delimiter."""
    if hasattr(source, "collect") and hasattr(source, "collect_schema"):  # a lazy frame
        source = source.collect()
    if hasattr(source, "to_pandas"):
        source = source.to_pandas()
    if isinstance(source, np.ndarray):
        source = _from_array(source)
    if hasattr(source, "iloc"):
        return [_frame(source, is_logged=bool(options.maxima))]
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Cannot read data from a {type(source).__name__}. Give a path or a DataFrame.")
    name, (content, file) = printable(str(source)), read_file(source, MOST_BYTES)
    if content.startswith(SIGNATURES):
        chosen = worksheets(name, content, options.sheet, options.hidden_rows)
    else:
        encoding = options.encoding or guess_encoding(content)
        text = decode(name, content, encoding)
        check_extent(name, text.count("\n"), 1)
        separators = [each for each in SEPARATORS if each in text] if options.separator is None else [options.separator]
        chosen = [Sheet(name, text, each or None, encoding=encoding) for each in separators if text.strip()]
    if not chosen:
        raise InputError(f"{name} is empty. It needs a header and a row for each value.")
    return [replace(sheet, sha256=file.sha256) for sheet in chosen]
