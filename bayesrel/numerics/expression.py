"""A formula recorded as the steps that it takes, which can be compared and sent to another process."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import special

from bayesrel.numerics import Array

type Operand = int | float
"""A whole number is the place of an earlier result, counting the arguments first. A float is a constant."""


@dataclass(frozen=True)
class Expression:
    """A function of x and named parameters: each step applies a NumPy or SciPy function to earlier results."""

    parameters: tuple[str, ...]
    steps: tuple[tuple[str, tuple[Operand, ...]], ...]
    result: int

    @classmethod
    def of(cls, formula: Callable[..., Any], parameters: Sequence[str]) -> Expression:
        """Record what ``formula(x, **parameters)`` does now, with the present value of any variable that it reads."""
        tape: list[Any] = [None, *parameters]
        arguments = {name: _Recorded(tape, place) for place, name in enumerate(parameters, 1)}
        result = formula(_Recorded(tape, 0), **arguments)
        if not isinstance(result, _Recorded):
            raise TypeError("the result does not depend on x")
        return cls(tuple(parameters), tuple(tape[1 + len(parameters) :]), result.place)

    @property
    def unused(self) -> list[str]:
        """The parameters on which the result does not depend."""
        needed = {self.result}
        for place, (_, operands) in reversed(list(enumerate(self.steps, 1 + len(self.parameters)))):
            if place in needed:
                needed.update(operand for operand in operands if isinstance(operand, int))
        return [name for place, name in enumerate(self.parameters, 1) if place not in needed]

    def __call__(self, x: Array, **parameters: Array) -> Array:
        """Take the steps again."""
        results = [x, *(parameters[name] for name in self.parameters)]
        for name, operands in self.steps:
            function = getattr(np if hasattr(np, name) else special, name)
            results.append(function(*(results[entry] if isinstance(entry, int) else entry for entry in operands)))
        return results[self.result]


class _Recorded(NDArrayOperatorsMixin):
    """Stands in for an array, and writes each function applied to it on a tape."""

    def __init__(self, tape: list[Any], place: int) -> None:
        self.tape, self.place = tape, place

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **kwargs: Any) -> _Recorded:
        operands = tuple(entry.place if isinstance(entry, _Recorded) else float(entry) for entry in inputs)
        self.tape.append((ufunc.__name__.lstrip("_"), operands))
        return _Recorded(self.tape, len(self.tape) - 1)
