"""Evaluating a term, on arrays or PyTensor variables."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from functools import partial, reduce

import numpy as np

from bayesrel.numerics import Array
from bayesrel.numerics.formulas.primitives import PRIMITIVES
from bayesrel.numerics.formulas.terms import Term, sum_of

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
