"""The expression tree of a formula, with interval bounds on the value of each node."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesrel.numerics.formulas.primitives import PRIMITIVES

type Interval = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Term:
    """A node of a formula. Terms of the same structure are equal.

    ==========  ========================================================================
    `kind`      `data`
    ==========  ========================================================================
    constant    the number
    symbol      its name, and the interval in which it lies
    sum         a constant, and a coefficient for each argument
    product     a whole power for each argument
    primitive   for the logarithm of a sum, that sum; otherwise nothing
    ==========  ========================================================================
    """

    kind: str
    args: tuple[Term, ...] = ()
    data: Any = None

    @cached_property
    def key(self) -> bytes:
        """A digest of the structure, the same in every process."""
        data = self.data.key if isinstance(self.data, Term) else self.data
        text = repr((self.kind, [arg.key for arg in self.args], data))
        return hashlib.blake2b(text.encode(), digest_size=16).digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Term) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    @cached_property
    def symbols(self) -> frozenset[str]:
        """The names that the term reads."""
        own = [self.data[0]] if self.kind == "symbol" else []
        return frozenset(own).union(*(arg.symbols for arg in self.args))

    @cached_property
    @np.errstate(all="ignore")
    def bounds(self) -> Interval:
        """An interval that holds every value which the term can take."""
        low, high = _bounds(self)
        return -math.inf if math.isnan(low) else float(low), math.inf if math.isnan(high) else float(high)

    @property
    def known_sign(self) -> int:
        """1 if the term is never negative, -1 if it is never positive, and otherwise 0."""
        low, high = self.bounds
        if low >= 0:
            return 1
        return -1 if high <= 0 else 0

    @property
    def summands(self) -> tuple[float, dict[Term, float]]:
        """The term as a constant plus multiples of other terms."""
        if self.kind == "sum":
            return self.data[0], dict(zip(self.args, self.data[1:], strict=True))
        return (self.data, {}) if self.kind == "constant" else (0.0, {self: 1.0})

    @property
    def factors(self) -> tuple[float, dict[Term, int]]:
        """The term as a constant times powers of other terms."""
        if self.kind == "sum" and len(self.args) == 1 and not self.data[0]:
            return self.data[1], self.args[0].factors[1]
        if self.kind == "product":
            return 1.0, dict(zip(self.args, self.data, strict=True))
        return (self.data, {}) if self.kind == "constant" else (1.0, {self: 1})

    def walk(self, seen: set[Term] | None = None) -> Iterator[Term]:
        """Yield each distinct term within this one, arguments first."""
        seen = set() if seen is None else seen
        if self not in seen:
            seen.add(self)
            for arg in self.args:
                yield from arg.walk(seen)
            yield self


def constant(value: float) -> Term:
    """Return a number as a term."""
    return Term("constant", data=float(value) + 0.0)


def symbol(name: str, low: float = -math.inf, high: float = math.inf) -> Term:
    """Return a variable that lies between two limits."""
    return Term("symbol", data=(name, float(low), float(high)))


def _in_order[T](entries: Mapping[Term, T]) -> list[tuple[Term, T]]:
    """Drop zeros and sort canonically. Terms free of x come first, as their arrays are smaller."""
    kept = ((term, entry) for term, entry in entries.items() if entry)
    return sorted(kept, key=lambda pair: ("x" in pair[0].symbols, pair[0].key))


def sum_of(offset: float, coefficients: Mapping[Term, float]) -> Term:
    """Build a sum from its constant and coefficients: the inverse of `Term.summands`."""
    pairs = _in_order(coefficients)
    if not pairs:
        return constant(offset)
    if not offset and len(pairs) == 1 and pairs[0][1] == 1:
        return pairs[0][0]
    return Term("sum", tuple(term for term, _ in pairs), (float(offset) + 0.0, *(float(c) for _, c in pairs)))


def product_of(powers: Mapping[Term, int]) -> Term:
    """Build a product from its powers: the inverse of `Term.factors`, without the constant."""
    pairs = _in_order(powers)
    if not pairs:
        return constant(1)
    if len(pairs) == 1 and pairs[0][1] == 1:
        return pairs[0][0]
    return Term("product", tuple(term for term, _ in pairs), tuple(power for _, power in pairs))


def _times(first: Interval, second: Interval) -> Interval:
    corners = [a * b if a and b else 0.0 for a in first for b in second]
    return min(corners), max(corners)


def _magnitude(interval: Interval) -> Interval:
    low, high = interval
    return max(low, -high, 0.0), max(-low, high)


def _raised(interval: Interval, power: int) -> Interval:
    low, high = _magnitude(interval) if power % 2 == 0 else interval
    if power < 0 and low < 0 < high:
        return -math.inf, math.inf
    ends = np.abs([low, high]) ** float(power) * [-1 if low < 0 else 1, 1 if high > 0 else -1]
    return ends.min(), ends.max()


def _bounds(term: Term) -> Interval:
    """Bound a term by interval arithmetic."""
    if term.kind == "constant":
        return term.data, term.data
    if term.kind == "symbol":
        return term.data[1:]
    if term.kind == "sum":
        offset, coefficients = term.summands
        parts = [_times((c, c), arg.bounds) for arg, c in coefficients.items()]
        return offset + sum(low for low, _ in parts), offset + sum(high for _, high in parts)
    if term.kind == "product":
        total = (1.0, 1.0)
        for arg, power in term.factors[1].items():
            total = _times(total, _raised(arg.bounds, power))
        return total
    if term.kind == "where":
        ends = [end for branch in term.args[1:] for end in branch.bounds]
        return min(ends), max(ends)
    if isinstance(term.data, Term):
        return tuple(np.log(_magnitude(term.data.bounds)))
    primitive = PRIMITIVES[term.kind]
    if not primitive.monotone:
        return primitive.range
    ends = primitive.evaluate(np.array(term.args[0].bounds))
    return primitive.range if np.isnan(ends).any() else (ends.min(), ends.max())
