"""The load at which a set of unlike parts fails."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import reduce

import numpy as np
from scipy import special

from bayesrel.families.base import Distribution, Family, Values
from bayesrel.families.specified import FIXED
from bayesrel.families.transformed.shifted import position, value_at
from bayesrel.numerics import Array, ops
from bayesrel.numerics.roots import rising_root


def _log_counts(log_tails: Sequence[tuple[Array, Array]]) -> list[Array]:
    """Return the log probability that just 0, 1, 2... of some parts hold, from each one's of holding and of failing."""
    counts: list[Array] = [0.0]
    for holds, fails in log_tails:
        pairs = zip([*counts, -np.inf], [-np.inf, *counts], strict=True)
        counts = [np.logaddexp(as_many + fails, one_fewer + holds) for as_many, one_fewer in pairs]
    return counts


def _support(law: Distribution) -> tuple[Array, Array]:
    if law.family is FIXED and law.parameters:
        return np.nextafter(law.parameters["value"], -np.inf), law.parameters["value"]
    return law.family.support(law.parameters)


class Joined(Family):
    """Independent parts that each take a share of one load, of which `k` must hold.

    A part's parameters are named after it, as in ``surface_shape``.
    """

    slow_quantile = True

    def __init__(self, parts: Mapping[str, Family], k: int, shares: Sequence[float]) -> None:
        self.parts, self.k, self.shares = dict(parts), k, tuple(shares)
        self.name = " and ".join(dict.fromkeys(family.name for family in parts.values()))
        self.parameters = tuple(f"{name}_{own}" for name, family in parts.items() for own in family.parameters)
        self.real = tuple(f"{name}_{own}" for name, family in parts.items() for own in family.real)
        self.positive = all(family.positive for family in parts.values())

    @property
    def signature(self) -> Hashable:
        return *((name, family.signature) for name, family in self.parts.items()), self.k, self.shares

    @property
    def smooth(self) -> bool:
        return all(family.smooth and family is not FIXED for family in self.parts.values())

    def blurred(self) -> Family | None:
        blurred = {name: rough for name, family in self.parts.items() if (rough := family.blurred())}
        return Joined(self.parts | blurred, self.k, self.shares) if blurred else None

    def laws(self, p: Values) -> list[Distribution]:
        """Return each part's own distribution."""
        return [
            Distribution(family, {own: p[f"{name}_{own}"] for own in family.parameters if f"{name}_{own}" in p})
            for name, family in self.parts.items()
        ]

    def _log_tails(self, x: Array, p: Values) -> list[tuple[Array, Array]]:
        loaded = zip(self.laws(p), self.shares, strict=True)
        hazards = (law.log_cumulative_hazard(share * x) for law, share in loaded)
        return [(-np.exp(t), ops.log_cdf(t)) for t in hazards]

    def log_cumulative_hazard(self, x: Array, p: Values) -> Array:
        if self.k == len(self.parts):  # in series, hazards add
            loaded = zip(self.laws(p), self.shares, strict=True)
            return reduce(np.logaddexp, (law.log_cumulative_hazard(share * x) for law, share in loaded))
        counts = _log_counts(self._log_tails(x, p))
        holds, fails = reduce(np.logaddexp, counts[self.k :]), reduce(np.logaddexp, counts[: self.k])
        return np.where(fails < -ops.LOG_2, ops.flip(np.log(-fails)), np.log(-holds))

    def log_critical(self, x: Array, p: Values) -> list[Array]:
        """Return, for each part, the log probability that under a load the others leave the whole to depend on it."""
        tails = self._log_tails(x, p)
        return [_log_counts(tails[:i] + tails[i + 1 :])[self.k - 1] for i in range(len(tails))]

    def logpdf(self, x: Array, p: Values) -> Array:
        each = zip(self.laws(p), self.shares, self.log_critical(x, p), strict=True)
        return reduce(np.logaddexp, (np.log(share) + law.logpdf(share * x) + others for law, share, others in each))

    def support(self, p: Values) -> tuple[float, float]:
        ends = [[end / share for end in _support(law)] for law, share in zip(self.laws(p), self.shares, strict=True)]
        low, high = (np.sort(np.broadcast_arrays(*each), axis=0)[-self.k] for each in zip(*ends, strict=True))
        return low, high

    def _brackets(self, t: np.ndarray, p: Values) -> tuple[np.ndarray, np.ndarray]:
        """Return where the quantile would lie if all parts were like the weakest there, and like the strongest."""
        spare = len(self.parts) - self.k + 1
        fails = special.betaincinv(spare, self.k, -np.expm1(-np.exp(t)))
        holds = special.betaincinv(self.k, spare, np.exp(-np.exp(t)))
        of_one = np.log(-np.where(fails < 0.5, np.log1p(-fails), np.log(holds)))
        loads = (law.at_log_hazard(of_one) / share for law, share in zip(self.laws(p), self.shares, strict=True))
        positions = position(self, np.array(np.broadcast_arrays(*loads)))
        return positions.min(axis=0), positions.max(axis=0)

    def quantile(self, t: Array, p: Values) -> Array:
        shape = np.broadcast(t, *p.values()).shape
        whole = Distribution(self, p).mapped(lambda v: np.broadcast_to(v, shape).ravel())
        t = np.broadcast_to(t, shape).ravel()
        low, high = self._brackets(t, whole.parameters)
        (index,) = np.nonzero(np.isfinite(high - low) & (low < high))

        def excess(share_of_the_way: np.ndarray, index: np.ndarray) -> np.ndarray:
            i = index.astype(int)
            x = value_at(self, low[i] + share_of_the_way * (high[i] - low[i]))
            return whole.take(i).log_cumulative_hazard(x) - t[i]

        lowest, highest = self.support(whole.parameters)
        found = np.where(np.isinf(t), np.where(t < 0, lowest, highest), value_at(self, low))
        if index.size:
            found[index] = value_at(self, low[index] + rising_root(excess, [index]) * (high - low)[index])
        return found.reshape(shape)[()]


def joined(laws: Sequence[Distribution], k: int, shares: Sequence[float]) -> Distribution:
    """Return the distribution of the load at which fewer than `k` of some parts hold."""
    named = {f"part{i}": law for i, law in enumerate(laws, 1)}
    family = Joined({name: law.family for name, law in named.items()}, k, shares)
    parameters = {f"{name}_{own}": value for name, law in named.items() for own, value in law.parameters.items()}
    return Distribution(family, parameters)
