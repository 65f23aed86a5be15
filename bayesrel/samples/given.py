"""A sample's rows as they were given, before equal ones are merged."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bayesrel.rows.weighted import STATUSES, Rows


class GivenRows(NamedTuple):
    """Rows in their own order. `code` indexes `STATUSES`, and `columns` holds whatever else each row said."""

    value: np.ndarray
    code: np.ndarray
    weight: np.ndarray
    upper: np.ndarray
    columns: Mapping[str, np.ndarray]

    @classmethod
    def of(
        cls,
        value: np.ndarray,
        status: np.ndarray,
        count: np.ndarray,
        upper: np.ndarray,
        removed: np.ndarray | float = 0.0,
        columns: Mapping[str, np.ndarray] | None = None,
    ) -> GivenRows:
        """Keep the rows that have units, each followed by a censored row for any that were removed there."""
        code = np.select([status == name for name in STATUSES], np.arange(len(STATUSES), dtype=np.int8))
        counts = np.column_stack(np.broadcast_arrays(count, removed))
        row, is_removal = np.nonzero(counts)
        codes = np.where(is_removal, np.int8(STATUSES.index("censored")), code[row])
        others = {name: column[row] for name, column in (columns or {}).items()}
        return cls(value[row], codes, counts[row, is_removal], upper[row], others)

    @property
    def status(self) -> np.ndarray:
        """Each row's status, as text."""
        return np.take(STATUSES, self.code)

    def take(self, index: np.ndarray) -> GivenRows:
        """Select rows."""
        others = {name: column[index] for name, column in self.columns.items()}
        return GivenRows(self.value[index], self.code[index], self.weight[index], self.upper[index], others)

    def by_unit(self) -> GivenRows:
        """Return one row for each unit."""
        units = self.take(np.repeat(np.arange(self.value.size), self.weight.astype(int)))
        return units._replace(weight=np.ones(units.value.size))

    def merged(self) -> Rows:
        """Return the rows that the likelihood reads."""
        return Rows.merged(self.value, self.status, self.weight, self.upper)
