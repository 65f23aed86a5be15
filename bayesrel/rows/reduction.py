"""Compression of a large sample into a few weighted rows, over which any smooth function has nearly the same sum."""

from __future__ import annotations

import numpy as np

from bayesrel.rows.weighted import Group, Rows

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

    Intervals and truncated rows have more than one varying column, and are not compressed. If nothing is, `rows` itself
    is returned.
    """
    return rows.derived(_with_large_groups_reduced) or rows


def _with_large_groups_reduced(rows: Rows) -> Rows | None:
    large = [status for status, group in rows if status != "interval" and group.value.size > _WORTHWHILE]
    if rows.truncated or not large:
        return None
    return Rows({status: _reduced(group) if status in large else group for status, group in rows})
