"""The strength of a k-out-of-n system of different parts, and the share of its failures that each part causes."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import partial

import numpy as np
from scipy import special

from bayesrel.families.base import Distribution, Family, Values
from bayesrel.families.known import FIXED
from bayesrel.families.transformations import position, value_at
from bayesrel.numerics import Array
from bayesrel.numerics.quadrature import FOR_DRAWS, expectation
from bayesrel.numerics.roots import rising_root


def _poisson_binomial(chances: Sequence[tuple[Array, Array]], most: int) -> list[Array]:
    """Return the probabilities that exactly 0, 1, ... of some independent events occur and, last, `most` or more.

    Each event is given as its probability and the complement. Nothing is subtracted, so small results stay precise.
    """
    counts: list[Array] = [1.0, *[0.0] * most]
    for happens, does_not in chances:
        unchanged = [*(count * does_not for count in counts[:-1]), counts[-1]]
        counts = [unchanged[0], *(same + fewer * happens for same, fewer in zip(unchanged[1:], counts, strict=False))]
    return counts


def _support(part: Distribution) -> tuple[Array, Array]:
    """Return a part's support. That of a fixed value is the narrowest interval that ends at it."""
    if part.family is FIXED and part.parameters:
        return np.nextafter(part.parameters["value"], -np.inf), part.parameters["value"]
    return part.family.support(part.parameters)


class Joined(Family):
    """The strength of a system that survives as long as at least `k` of its independent `parts` do.

    Each part carries the system's load times its entry in `shares`. A part's parameters are named after it, as in
    ``surface_shape``.
    """

    slow_quantile = True

    def __init__(self, parts: Mapping[str, Family], k: int, shares: Sequence[float]) -> None:
        self.parts, self.k, self.shares = dict(parts), k, tuple(shares)
        self.name = " and ".join(dict.fromkeys(family.name for family in parts.values()))
        self.parameters = tuple(f"{name}_{own}" for name, family in parts.items() for own in family.parameters)
        self.real = tuple(f"{name}_{own}" for name, family in parts.items() for own in family.real)
        self.positive = all(family.positive for family in parts.values())
        self.is_an_integral = any(family.is_an_integral for family in parts.values())

    @property
    def signature(self) -> Hashable:
        return *((name, family.signature) for name, family in self.parts.items()), self.k, self.shares

    def blurred(self) -> Family | None:
        blurred = {name: rough for name, family in self.parts.items() if (rough := family.blurred())}
        return Joined(self.parts | blurred, self.k, self.shares) if blurred else None

    def with_tolerance(self, tolerance: float) -> Family:
        parts = {name: family.with_tolerance(tolerance) for name, family in self.parts.items()}
        return Joined(parts, self.k, self.shares)

    def _distributions(self, p: Values) -> list[Distribution]:
        """Return each part's own distribution."""
        return [
            Distribution(family, {own: p[f"{name}_{own}"] for own in family.parameters if f"{name}_{own}" in p})
            for name, family in self.parts.items()
        ]

    @property
    def _failures_needed(self) -> int:
        """The number of parts that must fail for the system to fail."""
        return len(self.parts) - self.k + 1

    def _loaded(self, x: Array, p: Values) -> list[tuple[Distribution, Array]]:
        """Return each part's distribution, with its own load when the system's is `x`."""
        return [(part, share * x) for part, share in zip(self._distributions(p), self.shares, strict=True)]

    def logcdf(self, x: Array, p: Values) -> Array:
        return np.log(self.tail(x, p, above=False))

    def tail(self, x: Array, p: Values, above: bool) -> Array:
        if above:
            return super().tail(x, p, above)
        failing = [part.cdf(load) for part, load in self._loaded(x, p)]
        return np.minimum(
            _poisson_binomial([(chance, 1 - chance) for chance in failing], self._failures_needed)[-1], 1.0
        )

    def log_cumulative_hazard(self, x: Array, p: Values) -> Array:
        hazards = [np.exp(part.log_cumulative_hazard(load)) for part, load in self._loaded(x, p)]
        if self._failures_needed == 1:  # in series, hazards add
            return np.log(sum(hazards))
        *fewer, fails = _poisson_binomial(
            [(-np.expm1(-hazard), np.exp(-hazard)) for hazard in hazards], self._failures_needed
        )
        return np.log(-np.where(fails < 0.5, np.log1p(-fails), np.log(sum(fewer))))

    def critical(self, x: Array, p: Values, index: int) -> Array:
        """Return the Birnbaum importance of the part at `index`, under the load `x`.

        That is the probability that the system fails if and only if this part does.
        """
        others = [(part.cdf(load), part.sf(load)) for i, (part, load) in enumerate(self._loaded(x, p)) if i != index]
        return _poisson_binomial(others, self._failures_needed)[-2]

    def logpdf(self, x: Array, p: Values) -> Array:
        densities = [
            self.shares[i] * part.pdf(load) * self.critical(x, p, i)
            for i, (part, load) in enumerate(self._loaded(x, p))
        ]
        return np.log(sum(densities))

    def support(self, p: Values) -> tuple[float, float]:
        parts = zip(self._distributions(p), self.shares, strict=True)
        ends = [[end / share for end in _support(part)] for part, share in parts]
        low, high = (np.sort(np.broadcast_arrays(*each), axis=0)[-self.k] for each in zip(*ends, strict=True))
        return low, high

    def _brackets(self, t: np.ndarray, p: Values) -> np.ndarray:
        """Bracket a quantile by those of systems whose parts are all like the weakest, and all like the strongest."""
        fails = special.betaincinv(self._failures_needed, self.k, -np.expm1(-np.exp(t)))
        holds = special.betaincinv(self.k, self._failures_needed, np.exp(-np.exp(t)))
        of_one = np.log(-np.where(fails < 0.5, np.log1p(-fails), np.log(holds)))
        parts = zip(self._distributions(p), self.shares, strict=True)
        loads = (part.at_log_cumulative_hazard(of_one) / share for part, share in parts)
        return np.sort(position(self, np.array(np.broadcast_arrays(*loads))), axis=0)[[0, -1]]

    def quantile(self, t: Array, p: Values) -> Array:
        shape = np.broadcast(t, *p.values()).shape
        whole = Distribution(self, p).flat(shape)
        t = np.broadcast_to(t, shape).ravel()
        low, high = self._brackets(t, whole.parameters)
        (index,) = np.nonzero(np.isfinite(high - low) & (low < high))

        def excess(fraction: np.ndarray, index: np.ndarray) -> np.ndarray:
            i = index.astype(int)
            x = value_at(self, low[i] + fraction * (high[i] - low[i]))
            return whole.take(i).log_cumulative_hazard(x) - t[i]

        lowest, highest = self.support(whole.parameters)
        found = np.where(np.isinf(t), np.where(t < 0, lowest, highest), value_at(self, low))
        if index.size:
            found[index] = value_at(self, low[index] + rising_root(excess, [index]) * (high - low)[index])
        return found.reshape(shape)[()]


def joined(parts: Sequence[Distribution], k: int, shares: Sequence[float]) -> Distribution:
    """Return the strength of a system that needs `k` of these parts, as a distribution of the `Joined` family."""
    named = {f"part{i}": part for i, part in enumerate(parts, 1)}
    family = Joined({name: part.family for name, part in named.items()}, k, shares)
    parameters = {f"{name}_{own}": value for name, part in named.items() for own, value in part.parameters.items()}
    return Distribution(family, parameters)


# Failures by part or failure mode.


def failures_by_part(
    parts: Sequence[Distribution], k: int, shares: Sequence[float], stress: Distribution, size: int
) -> np.ndarray:
    """Split the failure probability at `size` draws by the part whose failure makes the system fail.

    The result is (part, draw). Divided by their sum, these are the Barlow-Proschan importances.
    """
    whole = joined(parts, k, shares)
    family = whole.family
    assert isinstance(family, Joined)

    def causes_failure(part: int, index: np.ndarray, score: np.ndarray) -> np.ndarray:
        load = parts[part].take(index).at_score(-score) / shares[part]
        reaches = stress.take(index).sf(np.nextafter(load, -np.inf))
        return family.critical(load, whole.take(index).parameters, part) * reaches

    integrands = (partial(causes_failure, part) for part in range(len(parts)))
    return np.array([expectation(each, size, [False], FOR_DRAWS) for each in integrands])
