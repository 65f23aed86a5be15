"""Opening a text file, a workbook or a DataFrame as sheets of raw cells."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any

import numpy as np

from bayesrel.cells.objects import as_cell
from bayesrel.errors import InputError
from bayesrel.reading.cells import MOST_BYTES, Sheet, check_extent, non_empty_rows
from bayesrel.reading.encodings import decode, guess_encoding
from bayesrel.reading.options import SEPARATORS, Options
from bayesrel.reading.workbooks import SIGNATURES, worksheets
from bayesrel.utilities.inputs import read_file
from bayesrel.utilities.paths import printable


def _with_times_as_text(frame: Any) -> Any:
    """Turn a datetime index into a column, and all datetime columns into text, far faster than cell by cell."""
    if frame.index.dtype.kind == "M":
        frame = frame.reset_index(names=frame.index.name or "time", allow_duplicates=True)
    return frame.apply(lambda column: column.astype(str) if column.dtype.kind == "M" else column)


def _frame(frame: Any, is_logged: bool) -> Sheet:
    """Convert a pandas DataFrame or Series to a sheet whose header is row 0."""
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
