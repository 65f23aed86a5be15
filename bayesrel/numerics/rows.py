"""Censored data as weighted rows, the one form that the likelihood reads, and two ways to compress them.

`Totals` are exact sufficient statistics. `reduced` gives a few rows over which any smooth function has nearly the
same sum.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from bayesrel.numerics import Array

STATUSES = ("failed", "censored", "left", "interval")


class Group(NamedTuple):
    """Rows of one censoring status. `upper` equals `value` except for intervals.

    Truncated rows could be observed only above `entry` and up to `limit`. Each of those is None if no row has one, and
    otherwise infinite on a row that has none.
    """

    value: Array
    weight: Array
    upper: Array
    entry: Array = None
    limit: Array = None

    def map(self, change: Callable[[Array], Array]) -> Group:
        """Apply an indexing or reshaping function to each column."""
        return Group(*(None if column is None else change(column) for column in self))

    @property
    def window(self) -> tuple[np.ndarray, np.ndarray]:
        """The entry and the limit of every row, infinite where there is none."""
        entry = -np.inf if self.entry is None else self.entry
        limit = np.inf if self.limit is None else self.limit
        return np.broadcast_to(entry, self.value.shape), np.broadcast_to(limit, self.value.shape)


def distinct(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the sorted distinct values, and each entry's index into them. It is quick if they are so already."""
    if (values[1:] > values[:-1]).all():
        return values, np.arange(values.size)
    return np.unique(values, return_inverse=True)


def _merged(group: Group) -> Group:
    """Sort a group, and merge its equal rows by adding their weights."""
    if group.entry is None and group.limit is None and (group.upper == group.value).all():
        value, index = distinct(group.value)
        return Group(value, np.bincount(index, group.weight), value)
    keys = np.column_stack([group.value, group.upper, *group.window])
    _, first, index = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return group.map(lambda column: column[first])._replace(weight=np.bincount(index.ravel(), group.weight))


@dataclass(frozen=True)
class Rows:
    """A censored sample, as one `Group` for each status.

    Arrays have the shape (rows,). For the replicates of a study they are (replicates, rows), padded with weight 0.
    """

    groups: Mapping[str, Group]

    @classmethod
    def merged(
        cls, value: Array, status: Array, weight: Array, upper: Array, entry: Array = None, limit: Array = None
    ) -> Rows:
        """Sort rows and merge the equal ones, so that their order and layout never matter."""
        entry, limit = (None if end is None or np.isinf(end).all() else end for end in (entry, limit))
        every, groups = Group(value, weight, upper, entry, limit), {}
        for name in STATUSES:
            keep = (status == name) & (weight > 0)
            if keep.any():
                groups[name] = _merged(every.map(itemgetter(keep)))
        return cls(groups)

    @classmethod
    def stacked(cls, replicates: Sequence[Rows]) -> Rows:
        """Stack replicates, padding the shorter ones with copies of a real row at weight 0."""
        is_truncated = any(rows.truncated for rows in replicates)
        groups = {}
        for status in STATUSES:
            present = {i: rows.groups[status] for i, rows in enumerate(replicates) if status in rows.groups}
            if not present:
                continue
            columns = {i: (*group[:3], *group.window) if is_truncated else group[:3] for i, group in present.items()}
            padding = np.array(next(iter(columns.values())))[:, :1, None]
            padding[Group._fields.index("weight")] = 0
            block = np.tile(padding, (len(replicates), max(group.value.size for group in present.values())))
            for i, own in columns.items():
                block[:, i, : own[0].size] = own
            groups[status] = Group(*block[:3], *(None if np.isinf(end).all() else end for end in block[3:]))
        return cls(groups)

    def __iter__(self) -> Iterator[tuple[str, Group]]:
        return iter(self.groups.items())

    def derived[T](self, compute: Callable[[Rows], T]) -> T:
        """Return ``compute(self)``, cached on these rows."""
        kept = vars(self).setdefault("_derived", {})
        if compute not in kept:
            kept[compute] = compute(self)
        return kept[compute]

    def __getstate__(self) -> dict[str, Mapping[str, Group]]:
        return {"groups": self.groups}

    def take(self, index: Array) -> Rows:
        """Select replicates. Rows with no replicate axis serve every replicate."""
        return Rows({s: g.map(itemgetter(index)) if g.value.ndim > 1 else g for s, g in self})

    def replicate(self, index: int) -> Rows:
        """Return one replicate, sorted and merged as a sample's rows are."""
        own = self.take(index)
        if own.truncated:
            return Rows.merged(*own.columns(), *own.windows())
        groups = {}  # which is quicker than by way of the columns
        for status in STATUSES:
            if (group := own.groups.get(status)) and (is_real := group.weight > 0).any():
                groups[status] = _merged(group.map(itemgetter(is_real)))
        return Rows(groups)

    @classmethod
    def side_by_side(cls, parts: Sequence[Rows]) -> Rows:
        """Put together the rows of several tests, each with the same replicates."""
        groups = {}
        for status in dict.fromkeys(status for part in parts for status in part.groups):
            each = [part.groups[status] for part in parts if status in part.groups]
            columns = [
                np.hstack(column) for column in zip(*((*group[:3], *group.window) for group in each), strict=True)
            ]
            has_entry, has_limit = (any(group[i] is not None for group in each) for i in (3, 4))
            value, weight, upper, entry, limit = columns
            groups[status] = Group(value, weight, upper, entry if has_entry else None, limit if has_limit else None)
        return cls(groups)

    def joined(self, single: Rows) -> Rows:
        """Add a single sample's rows to every replicate."""
        count = np.size(self.failures)
        repeated = {status: group.map(lambda column: np.tile(column, (count, 1))) for status, group in single}
        return Rows.side_by_side([self, Rows(repeated)])

    def columns(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return value, status, weight and upper end of every row of a single sample."""
        return self.derived(Rows._columns)

    def _columns(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        value, weight, upper = (np.concatenate(column) for column in zip(*(g[:3] for _, g in self), strict=True))
        columns = value, np.array(list(self.groups)).repeat([g.value.size for _, g in self]), weight, upper
        for column in columns:
            column.setflags(write=False)
        return columns

    def windows(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the entry and the limit of every row of a single sample, in the order of `columns`."""
        entry, limit = np.concatenate([group.window for _, group in self], axis=-1)
        return entry, limit

    def distinct_windows(self) -> Group:
        """Return one row of a single sample for each pair of entry and limit, weighted by the units that have it."""
        (value, _, weight, upper), ends = self.columns(), self.windows()
        _, first, index = np.unique(np.column_stack(ends), axis=0, return_index=True, return_inverse=True)
        entry, limit = (end[first] if np.isfinite(end).any() else None for end in ends)
        return Group(value[first], np.bincount(index.ravel(), weight), upper[first], entry, limit)

    @cached_property
    def truncated(self) -> bool:
        """Whether any row is truncated."""
        return any(group.entry is not None or group.limit is not None for _, group in self)

    def untruncated(self) -> Rows:
        """Return the same rows without their truncation."""
        return Rows({status: group._replace(entry=None, limit=None) for status, group in self})

    def count(self, *statuses: str) -> Array:
        """Count the units with these statuses, or all units. Replicates each have a count, even if all are 0."""
        counts = [g.weight.sum(axis=-1) for s, g in self if s in (statuses or STATUSES)]
        return sum(counts or [np.zeros(g.weight.shape[:-1]) for _, g in self], np.float64(0))

    @cached_property
    def failures(self) -> Array:
        """The number of units known to have failed, exactly or within limits."""
        return self.count("failed", "left", "interval")

    def running(self, status: str) -> Array:
        """Count the ``censored`` units above all exact failures, or the ``left`` ones below them.

        A test that stops at a set value leaves such units, and one that stops at a failure does not.
        """
        if status not in self.groups:
            return 0.0
        sign = 1 if status == "censored" else -1
        failed, beyond = self.groups.get("failed", Group(*np.zeros((3, 0)))), self.groups[status]
        last = np.where(failed.weight > 0, sign * failed.value, -np.inf).max(axis=-1, initial=-np.inf, keepdims=True)
        return (beyond.weight * (sign * beyond.value > last)).sum(axis=-1)

    @property
    def size(self) -> int:
        """The number of rows."""
        return sum(group.value.shape[-1] for _, group in self)

    @property
    def one_sided(self) -> bool:
        """Whether every unit is censored in the same direction."""
        return set(self.groups) in ({"censored"}, {"left"})

    @property
    def pass_fail(self) -> bool:
        """Whether these are current-status data: each unit is only known to have failed, or not, by one value."""
        return "left" in self.groups and set(self.groups) <= {"left", "censored"}

    @property
    def threshold(self) -> float | None:
        """The one value at which a single sample is left-censored, such as a detection limit, or else None.

        The sample must also have exact failures, no truncation, and no other row below that value.
        """
        counted, measured = self.groups.get("left"), self.groups.get("failed")
        if not (counted and measured) or counted.value.size > 1 or self.truncated:
            return None
        lowest = min(group.value.min() for status, group in self if status != "left")
        return float(counted.value[0]) if counted.value[0] <= lowest else None

    @property
    def consistent_with_point_mass(self) -> Array:
        """Whether the data are consistent with a point mass, so that the likelihood rises as the spread goes to 0."""
        reached, failed_by = self.separation()
        return (reached <= failed_by) & (self.failures > 0)

    def separation(self) -> tuple[Array, Array]:
        """Return the highest value that a unit is known to have reached, and the lowest by which one had failed.

        If the first is no higher than the second, a point mass explains every row.
        """
        return self.derived(Rows._separation)

    def _separation(self) -> tuple[Array, Array]:
        reached = [np.where(g.weight > 0, g.value, -np.inf).max(axis=-1) for status, g in self if status != "left"]
        failed = [np.where(g.weight > 0, g.upper, np.inf).min(axis=-1) for status, g in self if status != "censored"]
        far: Array = np.float64(np.inf)
        return reduce(np.maximum, reached, -far), reduce(np.minimum, failed, far)


# Sufficient statistics, where the survival function or the CDF is a power of a known one.


class Totals(NamedTuple):
    """Sufficient statistics: the likelihood is m^failures exp(-m W), where W is the exposure.

    The multiplier m is a parameter raised to `exponent`. `running` counts the units that are censored beyond all the
    failures, and only the default prior uses it.
    """

    failures: Array
    log_exposure: Array
    exponent: Array
    running: Array = 0.0

    def log_likelihood(self, parameter: Array) -> Array:
        """Return the log-likelihood up to a constant, in NumPy or PyTensor."""
        t = self.exponent * np.log(parameter) + self.log_exposure
        return self.failures * t - np.exp(t)

    def log_maximiser(self) -> Array:
        """Return the logarithm of the parameter's MLE, at which m = failures / W."""
        return (np.log(self.failures) - self.log_exposure) / self.exponent

    def log_estimate(self) -> Array:
        """Return `log_maximiser` with at least one failure counted, so that it is finite."""
        return self._replace(failures=np.maximum(self.failures, 1)).log_maximiser()


# Compression by Gauss rules.

_WORTHWHILE = 200  # the number of rows of one status above which they are compressed
_ORDER = 5  # nodes in a bin, which match its first ten moments
_WIDEST = 1 / 6  # the widest bin, as a share of the data's range
_GROWTH = 5  # the factor by which the number of rows grows from bin to bin, inward from each end


def _bin_starts(u: np.ndarray) -> np.ndarray:
    """Return the first index of each bin of sorted values. Bins are narrow, and those in the tails hold few rows."""
    ranks = _GROWTH ** np.arange(int(np.log(u.size / 2) / np.log(_GROWTH)) + 1)
    even = np.searchsorted(u, u[0] + np.ptp(u) * np.arange(0, 1 - _WIDEST / 2, _WIDEST))
    return np.unique(np.concatenate([ranks, u.size - ranks, even]))


def _gauss_rule(u: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the Gauss quadrature rule of a discrete distribution, by Stieltjes's recurrence."""
    middle, half, total = u[0] / 2 + u[-1] / 2, u[-1] / 2 - u[0] / 2, weight.sum()
    z, jacobi = (u - middle) / (half or 1.0), np.zeros((_ORDER + 1, _ORDER + 1))
    earlier, current, size = 0.0 * z, np.sqrt(weight / total), 0
    while size < _ORDER:
        jacobi[size, size] = current @ (z * current)
        following = (z - jacobi[size, size]) * current - jacobi[size, size - 1] * earlier
        size += 1
        jacobi[size, size - 1] = norm = np.linalg.norm(following)
        if norm < 1e-7:  # there are only this many distinct values
            break
        earlier, current = current, following / norm
    nodes, vectors = np.linalg.eigh(jacobi[:size, :size])
    return middle + half * np.clip(nodes, -1, 1), total * vectors[0] ** 2


def _reduced(group: Group) -> Group:
    """Replace the rows in each bin by the nodes and weights of their Gauss rule, in log x if x is positive."""
    x, log = group.value, group.value[0] > 0
    u = np.log(x) if log else x
    starts, values, weights = _bin_starts(u), [], []
    for part in map(slice, starts, [*starts[1:], x.size]):
        if x[part].size <= _ORDER:
            nodes, weight = x[part], group.weight[part]
        else:
            nodes, weight = _gauss_rule(u[part], group.weight[part])
            nodes = np.exp(nodes) if log else nodes
        values.append(nodes)
        weights.append(weight)
    return Group(np.concatenate(values), np.concatenate(weights), np.concatenate(values))


def reduced(rows: Rows) -> Rows:
    """Compress each large group of one sample's rows, keeping its extreme values.

    Intervals, and all rows of a truncated sample, have more than one varying column and are not compressed. If nothing
    is compressed, `rows` itself is returned.
    """
    return rows.derived(_with_large_groups_reduced) or rows


def _with_large_groups_reduced(rows: Rows) -> Rows | None:
    large = [status for status, group in rows if status != "interval" and group.value.size > _WORTHWHILE]
    if rows.truncated or not large:
        return None
    return Rows({status: _reduced(group) if status in large else group for status, group in rows})
