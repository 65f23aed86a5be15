"""Compile a PyTensor log density and its gradient to the C function that nutpie calls.

PyTensor's own backends take seconds for each new model. These graphs hold only scalars,
elementwise operations and sums over data, so they go straight to LLVM in a fraction of a second,
and there is no cache on disk to warm, share or spoil.
"""

from __future__ import annotations

import ctypes
import itertools
import uuid
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial, reduce
from typing import Any

import numpy as np
import pytensor.tensor as pt
from llvmlite import binding, ir
from pytensor.graph.basic import Constant
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor.math import Sum
from scipy.special import cython_special

from bayesrel.posterior.nuts.differenced import with_differenced_shapes
from bayesrel.posterior.nuts.run import CannotCompileError

_REAL, _INDEX, _POINTER = ir.DoubleType(), ir.IntType(64), ir.PointerType()
_BAD_GRADIENT, _BAD_DENSITY = 3, 4  # nutpie's codes for a recoverable failure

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
_FROM_SCIPY = "scipy_special_"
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


@cache
def _special_address(name: str, arity: int) -> int:
    """Find the double-precision version of a scipy.special function."""
    signature = f"double ({'double, ' * arity}int __pyx_skip_dispatch)".encode()
    read = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    for key, capsule in cython_special.__pyx_capi__.items():
        if key.removeprefix("__pyx_fuse_").lstrip("0123456789_") == name and read(capsule) == signature:
            return address(capsule, signature)
    raise CannotCompileError(f"this version of SciPy does not export {name}")


def _name(node: Any) -> str:
    return type(getattr(node.op, "scalar_op", node.op)).__name__.lower()


def _masked(density: Any, gradient: Sequence[Any]) -> set[Any]:
    """Return the gradient's terms that are 0 wherever a branch of the density is not taken.

    The chain rule multiplies such a 0 by the slope of the unused branch, which need not be finite.
    """
    forward = set(ancestors([density]))
    masked: set[Any] = set()
    for node in toposort(gradient):
        if node.outputs[0] in forward:
            continue
        inputs = node.inputs[:1] if _name(node) == "truediv" else node.inputs
        if _name(node) == "switch" or masked.intersection(inputs):
            masked.add(node.outputs[0])
    return masked


def _without_logs_of_data(density: Any, inputs: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Make the logarithm of a column a column of its own, so that it is taken once and not at every step."""
    names = {variable: name for name, variable in inputs.items() if variable.ndim == 1}
    taken = {
        variable: names[variable.owner.inputs[0]]
        for variable in ancestors([density])
        if variable.owner and _name(variable.owner) == "log" and variable.owner.inputs[0] in names
    }
    logs = {name: pt.dvector() for name in sorted(set(taken.values()))}
    replacements = {variable: logs[name] for variable, name in taken.items()}
    return graph_replace(density, replacements) if taken else density, logs


class _Emitter:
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
        b, args = self.builder, tuple(_REAL(a) if isinstance(a, float) else a for a in args)
        if name in _COMPOSED:
            return _COMPOSED[name](self.apply, *args)
        if name in _FOLDED:
            return reduce(getattr(b, _FOLDED[name]), args)
        if name in _COMPARED:
            return b.uitofp(b.fcmp_ordered(_COMPARED[name], *args), _REAL)
        if name == "switch":
            return b.select(b.fcmp_ordered("!=", args[0], _REAL(0)), *args[1:])
        if name == "log1mexp":
            return b.call(_log1mexp(b.module), args)
        if name in _SPECIAL:
            symbol, args = f"{_FROM_SCIPY}{_SPECIAL[name]}", (*args, ir.IntType(32)(0))
        elif name in _INTRINSIC or name in _LIBM:
            symbol = _LIBM.get(name) or f"llvm.{_INTRINSIC[name]}.f64"
        else:
            raise CannotCompileError(f"the compiler does not know the operation {name!r}")
        if symbol not in b.module.globals:
            _pure_function(b.module, symbol, [a.type for a in args])
        return b.call(b.module.globals[symbol], args)

    @staticmethod
    def operands(variable: Any) -> list[Any]:
        """List the inputs whose values matter. Checks on parameters are left out: the coordinates meet them."""
        node = variable.owner
        if node is None:
            return []
        if _name(node) in _PASSED_ON:
            return node.inputs[:1]
        return node.inputs[1:] if _name(node) == "second" else node.inputs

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
        """Emit a variable; inside a loop, its entry in the current row. Without `by_row`, only its scalar inputs."""
        varies = self.table(variable) is not None
        known = self.in_row if varies else self.done
        if variable in known:
            return known[variable]
        if isinstance(variable, Constant):
            return _REAL(float(np.asarray(variable.data).item()))
        args = [self.value(operand, by_row) for operand in self.operands(variable)]
        if varies and not by_row:
            known[variable] = None
        elif variable in self.columns:
            index = self._index(self.gathered[variable]) if variable in self.gathered else self.row
            known[variable] = _load(self.builder, self.columns[variable][1], index)
        else:
            name = _name(variable.owner)
            known[variable] = args[0] if name in _PASSED_ON or name in ("second", "sum") else self.apply(name, *args)
            for operand, arg in zip(variable.owner.inputs, args, strict=False):
                if name in ("mul", "truediv") and operand in self.masked:  # 0 times a NaN or an infinity stays 0
                    known[variable] = self.apply("switch", self.apply("eq", arg, 0.0), 0.0, known[variable])
        return known[variable]

    def _index(self, column: Any) -> Any:
        return self.builder.fptosi(self.value(column), _INDEX)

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
        b, terms = self.builder, [total.owner.inputs[0] for total in sums]
        for term in terms:
            self.value(term, by_row=False)
        self.in_row = {}
        length = next(column[2] for column in self.columns.values() if column[0] == table)
        before, (head, body, after) = b.block, (b.append_basic_block() for _ in range(3))
        b.branch(head)
        b.position_at_end(head)
        self.row, totals = b.phi(_INDEX), [b.phi(_REAL) for _ in sums]
        b.cbranch(b.icmp_signed("<", self.row, length), body, after)
        b.position_at_end(body)
        for total, term in zip(totals, terms, strict=True):
            total.add_incoming(_REAL(0), before)
            total.add_incoming(b.fadd(total, self.value(term)), body)
        for total, term in zip(sums, terms, strict=True):
            if total in self.scattered:
                array, index = self.scattered[total][0], self._index(self.scattered[total][1])
                b.store(b.fadd(_load(b, array, index), self.value(term)), _address(b, array, index))
        self.row.add_incoming(_INDEX(0), before)
        self.row.add_incoming(b.add(self.row, _INDEX(1)), body)
        b.branch(head)
        b.position_at_end(after)
        self.done.update(zip(sums, totals, strict=True))
        self.in_row = {}


def _log1mexp(module: Any) -> Any:
    """Return the function log(1 - exp(x)). It branches, as a switch would pay for both of its forms."""
    if "log1mexp" not in module.globals:
        function = _pure_function(module, "log1mexp", [_REAL])
        b, (x,) = ir.IRBuilder(function.append_basic_block()), function.args
        f = _Emitter(b, {}, {}, set()).apply
        with b.if_then(b.fcmp_ordered(">", x, _REAL(-0.7))):
            b.ret(f("log", f("neg", f("expm1", x))))
        b.ret(f("log1p", f("neg", f("exp", x))))
    return module.globals["log1mexp"]


def _pure_function(module: Any, symbol: str, types: Sequence[Any]) -> Any:
    """Declare a function that has no side effects, so that repeated calls are merged."""
    function = ir.Function(module, ir.FunctionType(_REAL, types), symbol)
    for attribute in ("readnone", "nounwind"):
        function.attributes.add(attribute)
    return function


def _address(builder: Any, array: Any, index: Any) -> Any:
    return builder.gep(array, [_INDEX(index) if isinstance(index, int) else index], source_etype=_REAL)


def _load(builder: Any, array: Any, index: Any) -> Any:
    return builder.load(_address(builder, array, index), typ=_REAL)


def _fill(builder: Any, array: Any, length: Any, entry: Callable[[Any], Any]) -> None:
    """Emit a loop that sets each entry of an array, which has at least one."""
    before, body, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
    builder.branch(body)
    builder.position_at_end(body)
    index = builder.phi(_INDEX)
    builder.store(entry(index), _address(builder, array, index))
    following = builder.add(index, _INDEX(1))
    index.add_incoming(_INDEX(0), before)
    index.add_incoming(following, body)
    builder.cbranch(builder.icmp_signed("<", following, length), body, after)
    builder.position_at_end(after)


class NativeDensity:
    """A compiled log density of z, where the graph's coordinates are ``centre + root @ z``.

    Parameters
    ----------
    density : scalar variable
    coordinates : sequence of scalar variables
    inputs : mapping of str to variable
        The graph's other inputs, scalars and vectors. Vectors whose names agree up to the last
        underscore are columns of one table.
    gathered : mapping of variable to str, optional
        Columns that hold further entries of z, which are not whitened, each with the input that indexes z for it.
    """

    def __init__(
        self,
        density: Any,
        coordinates: Sequence[Any],
        inputs: Mapping[str, Any],
        gathered: Mapping[Any, str] | None = None,
    ) -> None:
        gathered = gathered or {}
        density, logs = _without_logs_of_data(density, inputs)
        self._logged = list(logs)
        inputs = {**inputs, **{f"{name}:log": column for name, column in logs.items()}}
        self.size = size = len(coordinates)
        self._scalars, self._columns = ([name for name, v in inputs.items() if v.ndim == ndim] for ndim in (0, 1))
        density = with_differenced_shapes(density)
        gradient = [slope.sum() if slope.ndim else slope for slope in pt.grad(density, [*coordinates, *gathered])]

        module = ir.Module()
        function = ir.Function(module, ir.FunctionType(_INDEX, [_INDEX, *[_POINTER] * 4]), "density")
        length, position, gradient_out, density_out, data = function.args
        b = ir.IRBuilder(function.append_basic_block())
        cursor = itertools.count()

        def read() -> Any:  # in the order that `pack` writes
            return _load(b, data, next(cursor))

        centre, root = [read() for _ in range(size)], [[read() for _ in range(size)] for _ in range(size)]
        z = [_load(b, position, i) for i in range(size)]
        scalars = {
            u: reduce(b.fadd, map(b.fmul, row, z), mid) for u, mid, row in zip(coordinates, centre, root, strict=True)
        }
        scalars |= {inputs[name]: read() for name in self._scalars}
        columns = {}
        for name in self._columns:
            first = _address(b, data, b.fptosi(read(), _INDEX))
            columns[inputs[name]] = name.rpartition("_")[0], first, b.fptosi(read(), _INDEX)
        for variable, name in gathered.items():
            table, _, rows = columns[inputs[name]]
            columns[variable] = table, position, rows
        emitter = _Emitter(b, scalars, columns, _masked(density, gradient))
        for total, (variable, name) in zip(gradient[size:], gathered.items(), strict=True):
            emitter.gathered[variable], emitter.scattered[total] = inputs[name], (gradient_out, inputs[name])
        _fill(b, gradient_out, length, lambda index: _REAL(0))
        value, *found = emitter.outputs([density, *gradient])
        slopes = [reduce(b.fadd, map(b.fmul, column, found)) for column in zip(*root, strict=True)]
        b.store(value, density_out)
        for i, slope in enumerate(slopes):
            b.store(slope, _address(b, gradient_out, i))

        def finite(x: Any) -> Any:
            return b.fcmp_ordered("<", emitter.apply("abs", x), _REAL(np.inf))

        status = b.select(finite(reduce(b.fadd, [*slopes, *found[size:]])), _INDEX(0), _INDEX(_BAD_GRADIENT))
        b.ret(b.select(finite(value), status, _INDEX(_BAD_DENSITY)))

        # nutpie also wants a function that turns a position into what is stored: here, a copy.
        function = ir.Function(module, ir.FunctionType(_INDEX, [_INDEX, _INDEX, *[_POINTER] * 3]), "keep")
        b = ir.IRBuilder(function.append_basic_block())
        _fill(b, function.args[3], function.args[0], partial(_load, b, function.args[2]))
        b.ret(_INDEX(0))

        self._library = _link(module)
        self.address, self.keep_address = self._library["density"], self._library["keep"]

    def pack(self, centre: np.ndarray, root: np.ndarray, values: Mapping[str, Any]) -> np.ndarray:
        """Lay out the whitening and the inputs as the one array that the compiled function reads."""
        with np.errstate(all="ignore"):
            values = {**values, **{f"{name}:log": np.log(values[name]) for name in self._logged}}
        head = np.concatenate([centre, root.ravel(), [values[name] for name in self._scalars]])
        lengths = np.array([values[name].size for name in self._columns])
        offsets = head.size + 2 * lengths.size + np.cumsum(lengths) - lengths
        return np.concatenate(
            [head, np.column_stack([offsets, lengths]).ravel(), *(values[name] for name in self._columns)]
        )

    def __call__(self, z: np.ndarray, packed: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log density and its gradient; the density is minus infinity if either is not finite."""
        z, out = np.array(z, float), np.zeros(len(z) + 1)
        function = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, *[ctypes.c_void_p] * 4)(self.address)
        status = function(z.size, z.ctypes.data, out[1:].ctypes.data, out.ctypes.data, packed.ctypes.data)
        return -np.inf if status else float(out[0]), out[1:]


@cache
def _backend() -> tuple[Any, Any]:
    """Return this processor's code generator, and a linker."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_default_triple().create_target_machine(opt=1, jit=True)
    return machine, binding.create_lljit_compiler(machine, suppress_errors=True)


def _link(module: Any) -> Any:
    """Make machine code. This linker refuses a symbol that it cannot find, where MCJIT would leave a call to 0."""
    try:
        machine, linker = _backend()
        parsed = binding.parse_assembly(str(module))
        parsed.verify()
        builder = binding.create_pass_builder(machine, binding.create_pipeline_tuning_options(speed_level=1))
        builder.getModulePassManager().run(parsed, builder)
        library = binding.JITLibraryBuilder().add_ir(str(parsed)).add_current_process()
        for function in module.functions:
            if function.name.startswith(_FROM_SCIPY):
                address = _special_address(function.name.removeprefix(_FROM_SCIPY), len(function.args) - 1)
                library.import_symbol(function.name, address)
        return library.export_symbol("density").export_symbol("keep").link(linker, uuid.uuid4().hex)
    except (RuntimeError, OSError, AttributeError) as error:
        raise CannotCompileError(f"its machine code could not be linked ({str(error).strip()[:200]})") from error
