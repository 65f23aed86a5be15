"""The expression tree of a formula: its primitive functions, bounds on its values, and its evaluation."""

from __future__ import annotations

import hashlib
import math
import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesrel.numerics import Array, ops

# The primitive functions, for NumPy and PyTensor alike.

_EVERYTHING = (-np.inf, np.inf)


class Primitive(NamedTuple):
    """A function that a term can apply, with the `range` of its values.

    A `monotone` function has one argument, and is bounded by its values at that argument's bounds.
    """

    evaluate: Callable[..., Array]
    range: tuple[float, float] = _EVERYTHING
    monotone: bool = False


def _log_sum(first: Array, second: Array, difference: Array, relative_sign: Array) -> Array:
    """Return log|a + b| from log|a|, log|b|, their difference (which may be more precise) and the sign of a b."""
    gap = ops.where(abs(difference) >= 0, -abs(difference), -1.0)  # the difference is NaN if a and b are both 0
    larger = ops.where(second > first, second, first)
    if not ops.symbolic(relative_sign) and np.ndim(relative_sign) == 0:
        return larger + (ops.log1mexp(gap) if relative_sign < 0 else np.log1p(np.exp(gap)))
    opposed = ops.log1mexp(ops.where(relative_sign < 0, gap, -1.0))
    return larger + ops.where(relative_sign < 0, opposed, np.log1p(np.exp(gap)))


def _log_abs_1p(u: Array) -> Array:
    """Return log|1 + u|, precisely for small u."""
    near = abs(u) < 0.5
    return ops.where(near, np.log1p(ops.where(near, u, 0.0)), np.log(abs(1 + u)))


def _named(name: str, extremes: tuple[float, float] = _EVERYTHING, monotone: bool = True) -> Primitive:
    return Primitive(partial(ops.call, name), extremes, monotone)


_LOG_CHANCE = (-np.inf, 0.0)
PRIMITIVES: dict[str, Primitive] = {
    **{name: _named(name) for name in ("exp", "erf", "tanh", "arcsinh", "arctan", "sign")},
    "arcsin": _named("arcsin", (-np.pi / 2, np.pi / 2)),
    "arccos": _named("arccos", (0.0, np.pi)),
    "arccosh": _named("arccosh", (0.0, np.inf)),
    "arctan2": _named("arctan2", (-np.pi, np.pi), monotone=False),
    **{name: _named(name, (-1.0, 1.0), monotone=False) for name in ("sin", "cos")},
    **{name: _named(name, monotone=False) for name in ("tan", "gammaln", "digamma")},
    "where": Primitive(lambda test, negative, otherwise: ops.where(test < 0, negative, otherwise)),
    "log": Primitive(np.log, monotone=True),
    "log_abs": Primitive(lambda u: np.log(abs(u))),
    "log_abs_1p": Primitive(_log_abs_1p),
    "log_sum": Primitive(_log_sum),
    "softplus": Primitive(ops.softplus, monotone=True),
    "log_softplus": Primitive(ops.log_softplus, monotone=True),
    "log_cdf": Primitive(ops.log_cdf, monotone=True),
    "log_odds": Primitive(ops.log_odds, monotone=True),
    "flip": Primitive(ops.flip, monotone=True),
    "log_ndtr": Primitive(ops.log_ndtr, monotone=True),
    "ndtri_exp": Primitive(special.ndtri_exp, monotone=True),
    "log_hazard_at_score": Primitive(ops.log_hazard_at_score, monotone=True),
    "normal_score": Primitive(ops.normal_score, monotone=True),
    "log_gammainc": Primitive(partial(ops.log_gamma_tail, upper=False), _LOG_CHANCE),
    "log_gammaincc": Primitive(partial(ops.log_gamma_tail, upper=True), _LOG_CHANCE),
    "log_betainc": Primitive(ops.log_beta_tail, _LOG_CHANCE),
    "log_minus_log": Primitive(ops.log_minus_log),
}


# Terms and their bounds.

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
    other       u for ``log_abs``, ``log_abs_1p`` and ``log_sum``, which are log(abs(u))
    ==========  ========================================================================

    Any other `kind` is the name of a function in `PRIMITIVES`. Apart from those three, its `data` is None.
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


# Evaluation, on arrays or PyTensor variables.

_BLURS = 1 + np.finfo(float).eps * np.array([2, -1, 3, -2, 1, -3, 4])  # all different, so that two seldom cancel


def _weighted_sum(offset: float, coefficients: tuple[float, ...], *values: Array) -> Array:
    """Evaluate a sum, skipping multiplications by 1 and -1."""
    total: Array = np.float64(offset) if offset else None
    for coefficient, value in zip(coefficients, values, strict=True):
        if total is not None and coefficient == -1:
            total = total - value
        else:
            part = value if coefficient == 1 else value * np.float64(coefficient)
            total = part if total is None else part + total
    return total


def _quotient(powers: tuple[int, ...], *values: Array) -> Array:
    """Evaluate a product of whole powers, dividing by the factors whose power is negative."""
    raised = [value if abs(power) == 1 else value ** abs(power) for power, value in zip(powers, values, strict=True)]
    above = [value for power, value in zip(powers, raised, strict=True) if power > 0]
    below = [value for power, value in zip(powers, raised, strict=True) if power < 0]
    return reduce(operator.truediv, below, reduce(operator.mul, above) if above else 1.0)


def _with_expm1(term: Term) -> Term:
    """Rewrite ``c * exp(u) - c`` in a sum as ``c * expm1(u)``."""
    offset, coefficients = term.summands
    for part, coefficient in coefficients.items():
        if part.kind == "exp" and coefficient == -offset:
            return sum_of(0.0, coefficients | {part: 0.0, Term("expm1", part.args): coefficient})
    return term


class Program:
    """A term compiled to a list of operations, in which each common subexpression is evaluated once."""

    def __init__(self, term: Term) -> None:
        self.term = term
        self._names = sorted(term.symbols)
        self._steps: list[tuple[Callable[..., Array], list[int]]] = []
        self._result = self._place(term, {})
        last_use = {place: step for step, (_, places) in enumerate(self._steps) for place in places}
        self._freed_after = [
            [place for place in set(places) if last_use[place] == step] for step, (_, places) in enumerate(self._steps)
        ]

    def _place(self, term: Term, places: dict[Term, int]) -> int:
        """Append the steps that a term needs, and return the index of its result."""
        term = _with_expm1(term)
        if term.kind == "symbol":
            return self._names.index(term.data[0])
        if term not in places:
            arguments = [self._place(arg, places) for arg in term.args]
            places[term] = len(self._names) + len(self._steps)
            self._steps.append((self._function(term), arguments))
        return places[term]

    @staticmethod
    def _function(term: Term) -> Callable[..., Array]:
        match term.kind:
            case "constant":
                return partial(np.float64, term.data)
            case "sum":
                return partial(_weighted_sum, term.data[0], term.data[1:])
            case "product":
                return partial(_quotient, term.data)
            case "expm1":
                return np.expm1
        return PRIMITIVES[term.kind].evaluate

    def __call__(self, values: Mapping[str, Array], blurred: bool = False) -> Array:
        """Evaluate the term. With `blurred`, each step gets a few extra rounding errors, to reveal lost precision."""
        inputs = (values[name] for name in self._names)
        results = [np.float64(value) if isinstance(value, int | float) else value for value in inputs]
        for number, (function, places) in enumerate(self._steps):
            result = function(*[results[place] for place in places])
            results.append(result * _BLURS[number % _BLURS.size] if blurred and places else result)
            for place in self._freed_after[number]:
                results[place] = None
        return results[self._result]
