"""LLVM instructions for a PyTensor graph of scalars, elementwise operations and sums over data."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor.math import Sum

from bayesrel.inference.nuts.chains import CannotCompileError

REAL, INDEX, POINTER = ir.DoubleType(), ir.IntType(64), ir.PointerType()

# Every value is a double, and a truth value is 0 or 1. Operations go by their class names, in lower case.
_FOLDED = {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv", "and": "fmul"}
_COMPARED = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "neq": "!="}
_INTRINSIC = {name: name for name in ("exp", "log", "sqrt", "pow", "sin", "cos", "floor")} | {"abs": "fabs"}
_LIBM = {name: name for name in ("log1p", "expm1", "tan", "sinh", "cosh", "tanh", "erf", "erfc")} | {
    "arctan": "atan",
    "arctan2": "atan2",
    "arcsin": "asin",
    "arccos": "acos",
    "arcsinh": "asinh",
    "arccosh": "acosh",
}
_SPECIAL = {name: name for name in ("gammaln", "psi", "erfcx", "gammainc", "gammaincc", "betainc")}
_SPECIAL |= {"xlogy": "xlogy", "xlog1py": "xlog1py", "ndtriexp": "ndtri_exp"}
FROM_SCIPY = "scipy_special_"
_PASSED_ON = {
    "alloc",
    "dimshuffle",
    "checkparametervalue",
    "checkandraise",
    "assert",
    "scalarfromtensor",
    "tensorfromscalar",
    "cast",
    "identity",
    "specifyshape",
}
_COMPOSED: dict[str, Any] = {
    "neg": lambda f, x: f("mul", -1.0, x),
    "sqr": lambda f, x: f("mul", x, x),
    "reciprocal": lambda f, x: f("truediv", 1.0, x),
    "sign": lambda f, x: f("sub", f("gt", x, 0.0), f("lt", x, 0.0)),
    "invert": lambda f, x: f("eq", x, 0.0),
    "or": lambda f, *xs: f("neq", f("add", *xs), 0.0),
    "isnan": lambda f, x: f("invert", f("eq", x, x)),
    "isinf": lambda f, x: f("eq", f("abs", x), np.inf),
    "maximum": lambda f, a, b: f("switch", f("gt", a, b), a, b),
    "minimum": lambda f, a, b: f("switch", f("lt", a, b), a, b),
    "clip": lambda f, x, low, high: f("minimum", f("maximum", x, low), high),
    # These two share one exponential, as the second is the first's slope.
    "decay": lambda f, x: f("exp", f("neg", f("abs", x))),
    "softplus": lambda f, x: f("add", f("maximum", x, 0.0), f("log1p", f("decay", x))),
    "sigmoid": lambda f, x: f(
        "truediv", f("switch", f("lt", x, 0.0), f("decay", x), 1.0), f("add", 1.0, f("decay", x))
    ),
}


def operation(node: Any) -> str:
    """Name what a node of a graph does."""
    return type(getattr(node.op, "scalar_op", node.op)).__name__.lower()


def masked_terms(density: Any, gradient: Sequence[Any]) -> set[Any]:
    """Return the gradient's terms that are 0 wherever a branch of the density is not taken.

    The chain rule multiplies such a 0 by the slope of the unused branch, which need not be finite.
    """
    forward = set(ancestors([density]))
    masked: set[Any] = set()
    for node in toposort(gradient):
        if node.outputs[0] in forward:
            continue
        inputs = node.inputs[:1] if operation(node) == "truediv" else node.inputs
        if operation(node) == "switch" or masked.intersection(inputs):
            masked.add(node.outputs[0])
    return masked


class Emitter:
    """Writes the instructions that compute graph variables, each once."""

    def __init__(
        self, builder: Any, scalars: Mapping[Any, Any], columns: Mapping[Any, tuple[str, Any, Any]], masked: set[Any]
    ) -> None:
        self.builder, self.done, self.columns, self.masked = builder, dict(scalars), columns, masked
        self.tables: dict[Any, str | None] = {variable: column[0] for variable, column in columns.items()}
        self.waiting: dict[Any, frozenset[Any]] = {}
        self.in_row: dict[Any, Any] = {}
        self.gathered: dict[Any, Any] = {}
        """For a column that is read at an index rather than at the row: the column of those indices."""
        self.scattered: dict[Any, tuple[Any, Any]] = {}
        """For a sum whose terms are also added into an array: that array, and the column of indices into it."""

    def apply(self, name: str, *args: Any) -> Any:
        """Emit one scalar operation."""
        b, args = self.builder, tuple(REAL(a) if isinstance(a, float) else a for a in args)
        if name in _COMPOSED:
            return _COMPOSED[name](self.apply, *args)
        if name in _FOLDED:
            return reduce(getattr(b, _FOLDED[name]), args)
        if name in _COMPARED:
            return b.uitofp(b.fcmp_ordered(_COMPARED[name], *args), REAL)
        if name == "switch":
            return b.select(b.fcmp_ordered("!=", args[0], REAL(0)), *args[1:])
        if name == "log1mexp":
            return b.call(_log1mexp(b.module), args)
        if name in _SPECIAL:
            symbol, args = f"{FROM_SCIPY}{_SPECIAL[name]}", (*args, ir.IntType(32)(0))
        elif name in _INTRINSIC or name in _LIBM:
            symbol = _LIBM.get(name) or f"llvm.{_INTRINSIC[name]}.f64"
        else:
            raise CannotCompileError(f"the compiler does not know the operation {name!r}")
        if symbol not in b.module.globals:
            _pure_function(b.module, symbol, [a.type for a in args])
        return b.call(b.module.globals[symbol], args)

    @staticmethod
    def operands(variable: Any) -> list[Any]:
        """List the inputs whose values matter. Checks on parameters are skipped, as any coordinates satisfy them."""
        node = variable.owner
        if node is None:
            return []
        if operation(node) in _PASSED_ON:
            return node.inputs[:1]
        return node.inputs[1:] if operation(node) == "second" else node.inputs

    def table(self, variable: Any) -> str | None:
        """Name the table of data whose rows a variable runs over, or return None for a scalar."""
        if variable not in self.tables:
            inputs = variable.owner.inputs if variable.ndim and variable.owner else []
            self.tables[variable] = next(filter(None, map(self.table, inputs)), None)
        return self.tables[variable]

    def is_loop(self, variable: Any) -> bool:
        """Tell whether a variable is a sum over rows."""
        return bool(variable.owner and isinstance(variable.owner.op, Sum) and self.table(variable.owner.inputs[0]))

    def loops_in(self, variable: Any) -> frozenset[Any]:
        """Return the sums over rows that a variable needs, itself included."""
        if variable not in self.waiting:
            own = frozenset([variable] if self.is_loop(variable) else [])
            self.waiting[variable] = own.union(*map(self.loops_in, self.operands(variable)))
        return self.waiting[variable]

    def value(self, variable: Any, by_row: bool = True) -> Any:
        """Emit a variable or, inside a loop, its entry in the current row.

        With `by_row` false, emit only the scalars that it depends on, which hoists them out of the loop.
        """
        varies = self.table(variable) is not None
        known = self.in_row if varies else self.done
        if variable in known:
            return known[variable]
        if isinstance(variable, Constant):
            return REAL(float(np.asarray(variable.data).item()))
        args = [self.value(operand, by_row) for operand in self.operands(variable)]
        if varies and not by_row:
            known[variable] = None
        elif variable in self.columns:
            index = self._index(self.gathered[variable]) if variable in self.gathered else self.row
            known[variable] = load(self.builder, self.columns[variable][1], index)
        else:
            name = operation(variable.owner)
            known[variable] = args[0] if name in _PASSED_ON or name in ("second", "sum") else self.apply(name, *args)
            for operand, arg in zip(variable.owner.inputs, args, strict=False):
                if name in ("mul", "truediv") and operand in self.masked:  # 0 times a NaN or an infinity stays 0
                    known[variable] = self.apply("switch", self.apply("eq", arg, 0.0), 0.0, known[variable])
        return known[variable]

    def _index(self, column: Any) -> Any:
        return self.builder.fptosi(self.value(column), INDEX)

    def outputs(self, variables: Sequence[Any]) -> list[Any]:
        """Emit the variables, with one pass over a table for all the sums that are ready."""
        needed = frozenset().union(*map(self.loops_in, variables))
        pending = [variable for variable in ancestors(variables) if variable in needed]
        while pending:
            ready = [v for v in pending if all(inner in self.done for inner in self.loops_in(v) - {v})]
            table = self.table(ready[0].owner.inputs[0])
            self._loop([v for v in ready if self.table(v.owner.inputs[0]) == table], table)
            pending = [v for v in pending if v not in self.done]
        return [self.value(variable) for variable in variables]

    def _loop(self, sums: Sequence[Any], table: str | None) -> None:
        """Emit one loop over a table's rows that accumulates all of these sums."""
        b, terms = self.builder, [total.owner.inputs[0] for total in sums]
        for term in terms:
            self.value(term, by_row=False)
        self.in_row = {}
        length = next(column[2] for column in self.columns.values() if column[0] == table)
        before, (head, body, after) = b.block, (b.append_basic_block() for _ in range(3))
        b.branch(head)
        b.position_at_end(head)
        self.row, totals = b.phi(INDEX), [b.phi(REAL) for _ in sums]
        b.cbranch(b.icmp_signed("<", self.row, length), body, after)
        b.position_at_end(body)
        for total, term in zip(totals, terms, strict=True):
            total.add_incoming(REAL(0), before)
            total.add_incoming(b.fadd(total, self.value(term)), body)
        for total, term in zip(sums, terms, strict=True):
            if total in self.scattered:
                array, index = self.scattered[total][0], self._index(self.scattered[total][1])
                b.store(b.fadd(load(b, array, index), self.value(term)), address_in(b, array, index))
        self.row.add_incoming(INDEX(0), before)
        self.row.add_incoming(b.add(self.row, INDEX(1)), body)
        b.branch(head)
        b.position_at_end(after)
        self.done.update(zip(sums, totals, strict=True))
        self.in_row = {}


def _log1mexp(module: Any) -> Any:
    """Return the function log(1 - exp(x)). It branches, as a switch would compute both of its forms."""
    if "log1mexp" not in module.globals:
        function = _pure_function(module, "log1mexp", [REAL])
        b, (x,) = ir.IRBuilder(function.append_basic_block()), function.args
        f = Emitter(b, {}, {}, set()).apply
        with b.if_then(b.fcmp_ordered(">", x, REAL(-0.7))):
            b.ret(f("log", f("neg", f("expm1", x))))
        b.ret(f("log1p", f("neg", f("exp", x))))
    return module.globals["log1mexp"]


def _pure_function(module: Any, symbol: str, types: Sequence[Any]) -> Any:
    """Declare a function that has no side effects, so that repeated calls are merged."""
    function = ir.Function(module, ir.FunctionType(REAL, types), symbol)
    for attribute in ("readnone", "nounwind"):
        function.attributes.add(attribute)
    return function


def address_in(builder: Any, array: Any, index: Any) -> Any:
    """Emit the address of an array's entry."""
    return builder.gep(array, [INDEX(index) if isinstance(index, int) else index], source_etype=REAL)


def load(builder: Any, array: Any, index: Any) -> Any:
    """Emit an array's entry."""
    return builder.load(address_in(builder, array, index), typ=REAL)


def fill(builder: Any, array: Any, length: Any, entry: Callable[[Any], Any]) -> None:
    """Emit a loop that sets each entry of an array. Its `length` must be at least 1."""
    before, body, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
    builder.branch(body)
    builder.position_at_end(body)
    index = builder.phi(INDEX)
    builder.store(entry(index), address_in(builder, array, index))
    following = builder.add(index, INDEX(1))
    index.add_incoming(INDEX(0), before)
    index.add_incoming(following, body)
    builder.cbranch(builder.icmp_signed("<", following, length), body, after)
    builder.position_at_end(after)
