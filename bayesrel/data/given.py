"""A sample's rows as they were given, before equal ones are merged, and the checks that they must pass."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayesrel.data.cells.entries import as_array, as_column, as_numbers
from bayesrel.errors import InputError, RowError, number
from bayesrel.numerics.rows import STATUSES, Rows

if TYPE_CHECKING:
    import pandas as pd


class GivenRows(NamedTuple):
    """A sample's rows, unmerged and in the order in which they were given.

    Attributes
    ----------
    value, upper : ndarray
        The lower and upper ends of an interval-censored row. They are equal on every other row.
    code : ndarray
        Each row's status, as an index into `STATUSES`.
    weight : ndarray
        The number of units on each row.
    entry, limit : ndarray or None
        The left and right truncation points, which bound the row's window. Each is None if no row has one, and
        otherwise is infinite on the rows that have none.
    columns : mapping of str to ndarray
        Any other columns, such as batches and covariates.
    """

    value: np.ndarray
    code: np.ndarray
    weight: np.ndarray
    upper: np.ndarray
    entry: np.ndarray | None
    limit: np.ndarray | None
    columns: Mapping[str, np.ndarray]

    @classmethod
    def of(
        cls,
        value: np.ndarray,
        status: np.ndarray,
        count: np.ndarray,
        upper: np.ndarray,
        entry: np.ndarray | None = None,
        limit: np.ndarray | None = None,
        removed: np.ndarray | float = 0.0,
        columns: Mapping[str, np.ndarray] | None = None,
    ) -> GivenRows:
        """Build the rows from arrays, dropping those with a count of 0.

        Units that were `removed` at a value get a right-censored row of their own, just after that value's row.
        """
        code = np.select([status == name for name in STATUSES], np.arange(len(STATUSES), dtype=np.int8))
        counts = np.column_stack(np.broadcast_arrays(count, removed))
        row, is_removal = np.nonzero(counts)
        entry, limit = (None if end is None or np.isinf(end[row]).all() else end for end in (entry, limit))
        rows = cls(value, code, count, upper, entry, limit, columns or {}).take(row)
        code = np.where(is_removal, np.int8(STATUSES.index("censored")), rows.code)
        return rows._replace(code=code, weight=counts[row, is_removal])._within_windows()

    def _within_windows(self) -> GivenRows:
        """Turn a censored row into an interval if truncation bounds its open end.

        A left-censored row then starts at its `entry`, and a right-censored row ends at its `limit`.
        """
        value, code, upper = self.value, self.code, self.upper
        censored, left, interval = (np.int8(STATUSES.index(name)) for name in ("censored", "left", "interval"))
        if self.entry is not None:
            closed = (code == left) & (self.entry > -np.inf)
            value, code = np.where(closed, self.entry, value), np.where(closed, interval, code)
        if self.limit is not None:
            closed = (code == censored) & (self.limit < np.inf)
            upper, code = np.where(closed, self.limit, upper), np.where(closed, interval, code)
        return self._replace(value=value, code=code, upper=upper)

    @classmethod
    def from_merged(cls, rows: Rows) -> GivenRows:
        """Build it from a single sample's merged rows."""
        return cls.of(*rows.columns(), *rows.windows())

    @property
    def status(self) -> np.ndarray:
        """Each row's status, as text."""
        return np.take(STATUSES, self.code)

    def take(self, index: np.ndarray | slice) -> GivenRows:
        """Select rows."""
        own = [None if column is None else column[index] for column in self[:-1]]
        return GivenRows._make([*own, {name: column[index] for name, column in self.columns.items()}])

    def joined(self, other: GivenRows) -> GivenRows:
        """Append rows that have the same columns."""

        def ends(name: str, if_absent: float) -> np.ndarray:
            each = ((getattr(rows, name), rows.value.size) for rows in (self, other))
            return np.concatenate([np.full(size, if_absent) if end is None else end for end, size in each])

        value, status = np.append(self.value, other.value), np.append(self.status, other.status)
        weight, upper = np.append(self.weight, other.weight), np.append(self.upper, other.upper)
        columns = {name: np.append(column, other.columns[name]) for name, column in self.columns.items()}
        return GivenRows.of(
            value, status, weight, upper, ends("entry", -np.inf), ends("limit", np.inf), columns=columns
        )

    def moved(self, change: Callable[[np.ndarray], np.ndarray]) -> GivenRows:
        """Apply an increasing function to the values, and to the ends of their intervals and windows."""
        ends = {name: getattr(self, name) for name in ("value", "upper", "entry", "limit")}
        changed: dict[str, Any] = {name: change(end) for name, end in ends.items() if end is not None}
        return self._replace(**changed)

    def by_unit(self) -> GivenRows:
        """Return one row for each unit."""
        units = self.take(np.repeat(np.arange(self.value.size), self.weight.astype(int)))
        return units._replace(weight=np.ones(units.value.size))

    def to_frame(self) -> pd.DataFrame:
        """Return the rows under the headers of a data file, without their other columns."""
        import pandas as pd

        frame = pd.DataFrame({"value": self.value, "status": self.status, "count": self.weight.astype(int)})
        if (self.status == "interval").any():
            frame["upper"] = np.where(self.status == "interval", self.upper, np.nan)
        for name, ends in (("entry", self.entry), ("limit", self.limit)):
            if ends is not None:
                frame[name] = np.where(np.isfinite(ends), ends, np.nan)
        return frame

    def merged(self) -> Rows:
        """Sort the rows and merge equal ones, for the likelihood."""
        return Rows.merged(self.value, self.status, self.weight, self.upper, self.entry, self.limit)


# Validating the rows

_MOST_UNITS = 10**12  # on one row


def _require(valid: np.ndarray, column: str, shown: np.ndarray, cause: str) -> None:
    """Raise for the first row that is not valid, with its entry of `shown` put into `cause`."""
    if not valid.all():
        index = int(np.argmin(valid))
        entry = shown[index]
        raise RowError(index, column, cause.format(f"{entry:.15g}" if isinstance(entry, float) else repr(str(entry))))


def _numbers(values: Any, column: str, size: int | None = None) -> np.ndarray:
    """Return one float per row, NaN where one is missing."""
    array = as_array(values, column)
    if array.dtype == object and not array.ndim and isinstance(values, Iterable):
        raise InputError(f"{column} must be a list of numbers, not {type(values).__name__}.")
    if column in ("count", "removed") and all(isinstance(entry, bool | np.bool_) for entry in array.flat):
        array = array.astype(float)
    array = as_numbers(array.ravel(), column, np.nan).reshape(array.shape)
    if size is not None and array.ndim == 0:
        return np.full(size, array)
    if array.ndim != 1:
        raise InputError(f"{column} must be a flat list of numbers, not an array of shape {array.shape}.")
    if size is not None and array.size != size:
        raise InputError(f"There are {size} values but {array.size} entries in {column}. Give one for each value.")
    return array


def failure_values(values: ArrayLike, stop: float | None = None, ordered: bool = False) -> np.ndarray:
    """Return failure values as floats, after checking that they are finite, at most `stop`, and rising if `ordered`."""
    x = _numbers(values, "value")
    _require(
        np.isfinite(x), "value", x, "{} is not a finite number. Correct it; for a survivor, give the value it reached."
    )
    if stop is not None:
        cause = f"a failure at {{}} comes after the stop at {stop:g}. Correct one of them."
        _require(x <= number("stop", stop), "value", x, cause)
    if ordered:
        cause = "{} is below the value before it. List the failures in rising order, so that each meets its removals."
        _require(np.diff(x, prepend=-np.inf) >= 0, "value", x, cause)
    return x


def flattened(values: ArrayLike) -> ArrayLike:
    """Flatten a two-dimensional table of failure values, row by row. Any other input is returned as it is.

    Raise `InputError` if a column looks like row numbers, statuses or counts.
    """
    table = as_array(values, "value")
    if table.ndim != 2:
        return values
    columns = failure_values(table.ravel()).reshape(table.shape).T
    has_fractions = (columns % 1 != 0).any()
    for position, column in enumerate(columns, 1):
        could_be_label = np.array_equal(column, 1 + np.arange(column.size))
        could_be_status = np.isin(column, (0, 1)).all()
        could_be_count = has_fractions and (column % 1 == 0).all()
        if could_be_label or could_be_status or could_be_count:
            raise InputError(
                f"Column {position} of the table could be a label, a status or a count. If every entry is a value at "
                "which a unit failed, give them as a flat list, with np.ravel(table). Otherwise use br.read_sample."
            )
    return columns.T.ravel()


def _windows(
    x: np.ndarray, statuses: np.ndarray, upper: np.ndarray, removed: np.ndarray, entry: ArrayLike, limit: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """Check and return each row's entry and limit of truncation, infinite where it has none."""
    entries, limits = _numbers(entry, "entry", x.size), _numbers(limit, "limit", x.size)
    entries, limits = np.where(np.isnan(entries), -np.inf, entries), np.where(np.isnan(limits), np.inf, limits)
    outlasts = np.where(np.isin(statuses, ("censored", "interval")), entries <= x, entries < x)
    _require(outlasts, "entry", entries, "a unit that outlasted {} must have a value above that. Correct one of them.")
    within = np.where((statuses == "censored") | (removed > 0), x < limits, upper <= limits)
    _require(within, "limit", limits, "a unit that had failed by {} cannot have outlasted that. Correct one of them.")
    return entries, limits


def _other_columns(columns: Mapping[str, ArrayLike] | None, size: int) -> dict[str, np.ndarray]:
    """Return each column as floats if it is numeric, and otherwise as text."""
    if columns is None:
        return {}
    if not hasattr(columns, "items"):
        raise InputError("columns must be a table of names and lists, as in {'lot': ['a', 'a', 'b']}.")
    arrays = {str(name): as_array(column, str(name)) for name, column in columns.items()}
    for name, array in arrays.items():
        if array.shape != (size,):
            raise InputError(f"There are {size} values but {array.size} entries in {name}. Give one for each value.")
    return {name: as_column(array) for name, array in arrays.items()}


def checked_rows(
    value: ArrayLike,
    status: Any,
    count: ArrayLike,
    removed: ArrayLike,
    upper: ArrayLike,
    entry: ArrayLike,
    limit: ArrayLike,
    columns: Mapping[str, ArrayLike] | None,
) -> tuple[GivenRows, tuple[int, float] | None]:
    """Check the arguments of `Sample.from_rows`, and return the rows.

    Also return the index and value of the first row that a family of positive values cannot have, if there is one.
    """
    x = failure_values(value)
    statuses = np.char.lower(np.asarray(status, str))
    if statuses.ndim and statuses.shape != x.shape:
        raise InputError(f"There are {x.size} values but {statuses.size} entries in status. Give one for each value.")
    statuses = np.broadcast_to(statuses, x.shape)
    _require(np.isin(statuses, STATUSES), "status", statuses, f"{{}} is not a status. Use {', '.join(STATUSES)}.")
    counts = _numbers(count, "count", x.size)
    removals = _numbers(removed, "removed", x.size)
    ends = _numbers(upper, "upper", x.size)
    for column, name in ((counts, "count"), (removals, "removed")):
        valid = (column >= 0) & (column <= _MOST_UNITS) & (column == np.round(column))
        _require(
            valid, name, column, f"{{}} is not a number of units. Give a whole number from 0 to {_MOST_UNITS:.0e}."
        )
    interval = statuses == "interval"
    cause = "an interval needs a finite upper end above its value, not {}."
    _require(~interval | (np.isfinite(ends) & (ends > x)), "upper", ends, cause)
    cause = "{} is given, but the row is not an interval. Clear it, or set the status to interval."
    _require(interval | np.isnan(ends) | (ends == x), "upper", ends, cause)
    cause = "{} units removed during an interval have no one value. Give them a censored row."
    _require(~interval | (removals == 0), "removed", removals, cause)
    if not counts.sum() + removals.sum():
        raise InputError("The sample has no units. Give at least one value.")
    ends = np.where(interval, ends, x)
    entries, limits = _windows(x, statuses, ends, removals, entry, limit)
    given = GivenRows.of(x, statuses, counts, ends, entries, limits, removals, _other_columns(columns, x.size))
    fails_at_zero = (x == 0) & (counts > 0) & np.isin(statuses, ("failed", "left"))
    (outside,) = np.nonzero(((x < 0) | fails_at_zero) & (counts + removals > 0))
    if not outside.size:
        return given, None
    return given, (int(outside[0]), float(x[outside[0]]))
