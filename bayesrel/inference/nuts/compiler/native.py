"""Compile a PyTensor log density and its gradient to the C function that nutpie calls.

PyTensor's own backends take seconds for each new model. These graphs hold only scalars,
elementwise operations and sums over data, so they go straight to LLVM in a fraction of a second,
and nothing is cached on disk.
"""

from __future__ import annotations

import ctypes
import itertools
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial, reduce
from typing import Any

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
from llvmlite import binding, ir
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor.elemwise import Elemwise
from scipy.special import cython_special

from bayesrel.inference.nuts.chains import CannotCompileError
from bayesrel.inference.nuts.compiler.emitter import (
    FROM_SCIPY,
    INDEX,
    POINTER,
    REAL,
    Emitter,
    address_in,
    fill,
    load,
    masked_terms,
    operation,
)

_BAD_GRADIENT, _BAD_DENSITY = 3, 4  # nutpie's codes for a recoverable failure
_IN_C_LIBRARY = set("exp exp2 exp10 ldexp log log2 log10 pow sin cos floor memset memcpy memmove".split())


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


def _without_logs_of_data(density: Any, inputs: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Make the logarithm of a column a column of its own, so that it is taken once and not at every step."""
    names = {variable: name for name, variable in inputs.items() if variable.ndim == 1}
    taken = {
        variable: names[variable.owner.inputs[0]]
        for variable in ancestors([density])
        if variable.owner and operation(variable.owner) == "log" and variable.owner.inputs[0] in names
    }
    logs = {name: pt.dvector() for name in sorted(set(taken.values()))}
    replacements = {variable: logs[name] for variable, name in taken.items()}
    return graph_replace(density, replacements) if taken else density, logs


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
        Columns that are read from the later, unwhitened entries of z, such as batch scores. Each maps to the name of
        the input that holds its indices into z.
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
        function = ir.Function(module, ir.FunctionType(INDEX, [INDEX, *[POINTER] * 4]), "density")
        length, position, gradient_out, density_out, data = function.args
        b = ir.IRBuilder(function.append_basic_block())
        cursor = itertools.count()

        def read() -> Any:  # in the order that `pack` writes
            return load(b, data, next(cursor))

        centre, root = [read() for _ in range(size)], [[read() for _ in range(size)] for _ in range(size)]
        z = [load(b, position, i) for i in range(size)]
        scalars = {
            u: reduce(b.fadd, map(b.fmul, row, z), mid) for u, mid, row in zip(coordinates, centre, root, strict=True)
        }
        scalars |= {inputs[name]: read() for name in self._scalars}
        columns = {}
        for name in self._columns:
            first = address_in(b, data, b.fptosi(read(), INDEX))
            columns[inputs[name]] = name.rpartition("_")[0], first, b.fptosi(read(), INDEX)
        for variable, name in gathered.items():
            table, _, rows = columns[inputs[name]]
            columns[variable] = table, position, rows
        emitter = Emitter(b, scalars, columns, masked_terms(density, gradient))
        for total, (variable, name) in zip(gradient[size:], gathered.items(), strict=True):
            emitter.gathered[variable], emitter.scattered[total] = inputs[name], (gradient_out, inputs[name])
        fill(b, gradient_out, length, lambda index: REAL(0))
        value, *found = emitter.outputs([density, *gradient])
        slopes = [reduce(b.fadd, map(b.fmul, column, found)) for column in zip(*root, strict=True)]
        b.store(value, density_out)
        for i, slope in enumerate(slopes):
            b.store(slope, address_in(b, gradient_out, i))

        def finite(x: Any) -> Any:
            return b.fcmp_ordered("<", emitter.apply("abs", x), REAL(np.inf))

        status = b.select(finite(reduce(b.fadd, [*slopes, *found[size:]])), INDEX(0), INDEX(_BAD_GRADIENT))
        b.ret(b.select(finite(value), status, INDEX(_BAD_DENSITY)))

        # nutpie also wants a function that turns a position into what is stored: here, a copy.
        function = ir.Function(module, ir.FunctionType(INDEX, [INDEX, INDEX, *[POINTER] * 3]), "keep")
        b = ir.IRBuilder(function.append_basic_block())
        fill(b, function.args[3], function.args[0], partial(load, b, function.args[2]))
        b.ret(INDEX(0))

        self._engine = _link(module)
        self.address, self.keep_address = map(self._engine.get_function_address, ("density", "keep"))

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


def _required_symbols(module: Any) -> list[str]:
    """Name the functions that a module calls and does not define. Some of LLVM's own become calls to the C library."""
    declared = [function.name for function in module.functions if function.is_declaration]
    intrinsics = {name.split(".")[1] for name in declared if name.startswith("llvm.")}
    return [*(name for name in declared if not name.startswith("llvm.")), *sorted(intrinsics & _IN_C_LIBRARY)]


def _link(module: Any) -> Any:
    """Make machine code with MCJIT, as Numba does. It lasts as long as the engine that is returned.

    MCJIT would leave a call to address 0 for a symbol that it cannot find, so each is looked up first.
    """
    for function in module.functions:
        if function.name.startswith(FROM_SCIPY):
            address = _special_address(function.name.removeprefix(FROM_SCIPY), len(function.args) - 1)
            binding.add_symbol(function.name, address)
    try:
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        binding.check_jit_execution()
        machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(opt=1, jit=True)
        parsed = binding.parse_assembly(str(module))
        parsed.verify()
        builder = binding.create_pass_builder(machine, binding.create_pipeline_tuning_options(speed_level=1))
        builder.getModulePassManager().run(parsed, builder)
        engine = binding.create_mcjit_compiler(parsed, machine)  # which also makes the process's symbols known
        for symbol in _required_symbols(parsed):
            if not binding.address_of_symbol(symbol):
                raise RuntimeError(f"there is no function {symbol}")
        engine.finalize_object()
        return engine
    except (RuntimeError, OSError, AttributeError) as error:
        raise CannotCompileError(f"its machine code could not be linked ({str(error).strip()[:200]})") from error


# Derivatives of the incomplete gamma and beta functions


def _gamma_density(k: Any, x: Any) -> Any:
    return ps.exp((k - 1) * ps.log(x) - x - ps.gammaln(k))


def _beta_density(a: Any, b: Any, x: Any) -> Any:
    log_beta = ps.gammaln(a) + ps.gammaln(b) - ps.gammaln(a + b)
    return ps.exp((a - 1) * ps.log(x) + (b - 1) * ps.log1p(-x) - log_beta)


def _differenced(kind: type, slope: Callable[..., Any]) -> type:
    """Subclass a scalar op to take central differences in its shapes, and the exact `slope` in its last input."""

    def pullback(self: Any, inputs: Sequence[Any], outputs: Any, cotangents: Sequence[Any]) -> list[Any]:
        slopes = []
        for i, shape in enumerate(inputs[:-1]):
            step = 1e-5 * shape / ps.sqrt(1 + shape)
            up, down = (self(*inputs[:i], shape + move, *inputs[i + 1 :]) for move in (step, -step))
            slopes.append((up - down) / (2 * step))
        return [cotangents[0] * each for each in (*slopes, slope(*inputs))]

    return type(kind.__name__, (kind,), {"pullback": pullback})


_REPLACEMENTS = {
    ps.math.GammaInc: _differenced(ps.math.GammaInc, _gamma_density),
    ps.math.GammaIncC: _differenced(ps.math.GammaIncC, lambda k, x: -_gamma_density(k, x)),
    ps.math.BetaInc: _differenced(ps.math.BetaInc, _beta_density),
}


def _kind(variable: Any) -> Any:
    return type(getattr(getattr(variable.owner, "op", None), "scalar_op", None))


def with_differenced_shapes(output: Any) -> Any:
    """Make a graph's incomplete gamma and beta functions use central differences for their shape derivatives.

    PyTensor computes those derivatives with loops, which the compiler does not handle. Nested functions are replaced
    from the innermost out.
    """
    while plain := [variable for variable in ancestors([output]) if _kind(variable) in _REPLACEMENTS]:
        innermost = [v for v in plain if not set(ancestors(v.owner.inputs)).intersection(plain)]
        output = graph_replace(output, {v: Elemwise(_REPLACEMENTS[_kind(v)]())(*v.owner.inputs) for v in innermost})
    return output
