"""A sample's rows as they were given, before equal ones are merged."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayesrel.rows.weighted import STATUSES, Rows

if TYPE_CHECKING:
    import pandas as pd


class GivenRows(NamedTuple):
    """A sample's rows, unmerged and in the order in which they were given.

    Attributes
    ----------
    value, upper : ndarray
        They differ only for an interval, whose ends they are.
    code : ndarray
        Each row's status, as an index into `STATUSES`.
    weight : ndarray
        The number of units on each row.
    entry, limit : ndarray or None
        The window of truncation. Each is None if no row has one, and otherwise infinite on a row that has none.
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
        """Keep the rows that have units, each followed by a censored row for any that were removed there."""
        code = np.select([status == name for name in STATUSES], np.arange(len(STATUSES), dtype=np.int8))
        counts = np.column_stack(np.broadcast_arrays(count, removed))
        row, is_removal = np.nonzero(counts)
        entry, limit = (None if end is None or np.isinf(end[row]).all() else end for end in (entry, limit))
        rows = cls(value, code, count, upper, entry, limit, columns or {}).take(row)
        code = np.where(is_removal, np.int8(STATUSES.index("censored")), rows.code)
        return rows._replace(code=code, weight=counts[row, is_removal])._within_windows()

    def _within_windows(self) -> GivenRows:
        """Turn a censored row into an interval, if its window of truncation closes the open end."""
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
