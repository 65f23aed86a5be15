"""Weighted rows: the one form of censored data that the likelihood reads."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesrel.numerics import Array

STATUSES = ("failed", "censored", "left", "interval")


class Group(NamedTuple):
    """Rows of one status. `upper` equals `value` except for intervals."""

    value: Array
    weight: Array
    upper: Array


@dataclass(frozen=True)
class Rows:
    """Groups of rows by status. Arrays are (rows,), or (replicates, rows) padded with weight 0."""

    groups: Mapping[str, Group]

    @classmethod
    def merged(cls, value: np.ndarray, status: np.ndarray, weight: np.ndarray, upper: np.ndarray) -> Rows:
        """Sort rows and merge the equal ones, so that their order and layout never matter."""
        groups = {}
        for name in STATUSES:
            keep = (status == name) & (weight > 0)
            if keep.any():
                keys = value[keep] + 1j * upper[keep] if name == "interval" else value[keep]
                keys, index = np.unique(keys, return_inverse=True)
                ends = keys.imag if name == "interval" else keys
                groups[name] = Group(keys.real.copy(), np.bincount(index, weight[keep]), ends.copy())
        return cls(groups)

    @classmethod
    def stacked(cls, replicates: Sequence[Rows]) -> Rows:
        """Stack replicates, padding the shorter with weightless copies of a real row."""
        groups = {}
        for status in STATUSES:
            present = [(i, rows.groups[status]) for i, rows in enumerate(replicates) if status in rows.groups]
            if present:
                block = np.zeros((3, len(replicates), max(group.value.size for _, group in present)))
                block[0], block[2] = present[0][1].value[0], present[0][1].upper[0]
                for i, group in present:
                    block[:, i, : group.value.size] = group
                groups[status] = Group(*block)
        return cls(groups)

    def __iter__(self) -> Iterator[tuple[str, Group]]:
        return iter(self.groups.items())

    def take(self, index: Array) -> Rows:
        """Select replicates. Rows with no replicate axis serve every replicate."""
        return Rows({s: Group(*(a[index] for a in g)) if g.value.ndim > 1 else g for s, g in self})

    def joined(self, single: Rows) -> Rows:
        """Add a single sample's rows to every replicate."""
        groups, count = dict(self.groups), np.size(self.failures)
        for status, group in single:
            added = [np.tile(column, (count, 1)) for column in group]
            groups[status] = Group(
                *(map(np.hstack, zip(groups[status], added, strict=True)) if status in groups else added)
            )
        return Rows(groups)

    def columns(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return value, status, weight and upper end of every row of a single sample."""
        value, weight, upper = (np.concatenate(column) for column in zip(*self.groups.values(), strict=True))
        return value, np.repeat(list(self.groups), [g.value.size for _, g in self]), weight, upper

    def count(self, *statuses: str) -> Array:
        """Count the units with these statuses, or all units."""
        return sum((g.weight.sum(axis=-1) for s, g in self if s in (statuses or STATUSES)), np.float64(0))

    @property
    def failures(self) -> Array:
        """The number of units known to have failed, exactly or within limits."""
        return self.count("failed", "left", "interval")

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
        """Whether all that is known of each unit is if it had failed by one value."""
        return "left" in self.groups and set(self.groups) <= {"left", "censored"}

    def separation(self) -> tuple[Array, Array]:
        """Return the highest value that a unit is known to have reached, and the lowest by which one had failed.

        If the first is no higher than the second, a distribution with no spread at all explains every row.
        """
        reached = [np.where(g.weight > 0, g.value, -np.inf).max(axis=-1) for status, g in self if status != "left"]
        failed = [np.where(g.weight > 0, g.upper, np.inf).min(axis=-1) for status, g in self if status != "censored"]
        return np.max(reached, axis=0, initial=-np.inf), np.min(failed, axis=0, initial=np.inf)
