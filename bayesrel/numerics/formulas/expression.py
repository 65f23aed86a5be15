"""A formula recorded as a list of operations, which can be compared, hashed and pickled."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from numpy.lib.mixins import NDArrayOperatorsMixin

from bayesrel.numerics.formulas.terms import Term, constant
from bayesrel.numerics.formulas.translation import ALIASES, FUNCTIONS, OPERATORS, functions

type Operand = int | Term
"""The index of an earlier result, counting the arguments first; or a constant.

A constant is never a bare float: 2.0 equals the index 2, and two formulas would then be taken for one.
"""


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
        arguments = {name: Recorded(tape, place) for place, name in enumerate(parameters, 1)}
        result = formula(Recorded(tape, 0), **arguments)
        if not isinstance(result, Recorded):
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

    def term(self, x: Term, parameters: Mapping[str, Term], if_negative: float = -math.inf) -> Term:
        """Replay the steps on terms. `if_negative` is the value given to the logarithm of a negative number."""
        table: dict[str, Any] = OPERATORS | functions(if_negative)
        results = [x, *(parameters[name] for name in self.parameters)]
        for name, operands in self.steps:
            arguments = (results[entry] if isinstance(entry, int) else entry for entry in operands)
            results.append(table[name](*arguments))
        return results[self.result]


@cache
def _checked(name: str, arguments: int) -> str:
    """Return a function's canonical name. Raise a TypeError if it is unsupported, or given the wrong arguments."""
    name = ALIASES.get(name, name)
    if name in OPERATORS:
        return name
    if name not in FUNCTIONS:
        raise TypeError(f"{name} is not supported; the functions are {', '.join(FUNCTIONS)}")
    needed = sum(entry.default is entry.empty for entry in inspect.signature(FUNCTIONS[name]).parameters.values())
    if arguments != needed:
        raise TypeError(f"{name} takes {needed} {'argument' if needed == 1 else 'arguments'}, not {arguments}")
    return name


class Recorded(NDArrayOperatorsMixin):
    """A tracer: it stands in for an array, and appends each function that is applied to it to a tape."""

    def __init__(self, tape: list[Any], place: int) -> None:
        self.tape, self.place = tape, place

    def step(self, name: str, *inputs: Any) -> Recorded:
        """Append one operation to the tape, and return the tracer for its result."""
        operands = tuple(entry.place if isinstance(entry, Recorded) else constant(entry) for entry in inputs)
        self.tape.append((_checked(name, len(operands)), operands))
        return Recorded(self.tape, len(self.tape) - 1)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **kwargs: Any) -> Recorded:
        # A result is never changed in place, so `out`, which ``+=`` passes, has no meaning here.
        if method != "__call__" or set(kwargs) - {"out"}:
            raise TypeError(f"{ufunc.__name__} can only be called plainly")
        return self.step(ufunc.__name__.lstrip("_"), *inputs)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Recorded:
        if function.__name__ == "clip" and len(args) == 3:
            limits = (
                end if given is None else given for end, given in zip((-math.inf, math.inf), args[1:], strict=True)
            )
            args = (args[0], *limits)
        return self.step(function.__name__, *args)

    def __bool__(self) -> bool:
        raise TypeError("it branches on a value; use np.where, np.minimum or np.maximum in place of if, min and max")
