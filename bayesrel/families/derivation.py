"""A defined family's support, the bounds of its parameters, and the functions derived from its formula."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, lru_cache, partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesrel.errors import InputError, one_of
from bayesrel.families.base import Power, Reparameterisation, Values
from bayesrel.numerics import Array, ops
from bayesrel.numerics.formulas import algebra, calculus
from bayesrel.numerics.formulas.algebra import ONE, ZERO
from bayesrel.numerics.formulas.expression import Expression
from bayesrel.numerics.formulas.terms import Program, Term, constant, symbol
from bayesrel.numerics.roots import rising_root

# The support.

_NAMED = {"positive": (0.0, np.inf), "real": (-np.inf, np.inf)}


def _end(entry: Any, parameters: Sequence[str]) -> float | str:
    """Read one end of the support, as a number or a parameter's name."""
    if isinstance(entry, str) and entry.strip() in parameters:
        return entry.strip()
    try:
        if isinstance(entry, str | Real) and not np.isnan(float(entry)):
            return float(entry)
    except ValueError:
        pass
    raise InputError(
        f"An end of the support must be a number, inf or a parameter ({', '.join(parameters)}), not {entry!r}."
    )


class Support(NamedTuple):
    """An interval whose ends are numbers, or the names of parameters.

    Derived formulas take x as its distance from the lower end, if that is finite. The algebra then knows that it is
    positive.
    """

    low: float | str
    high: float | str

    @classmethod
    def of(cls, support: Any, parameters: Sequence[str]) -> Support:
        """Read ``positive``, ``real`` or a pair of ends."""
        if isinstance(support, str):
            return cls(*_NAMED[one_of("support", support, _NAMED)])
        if not isinstance(support, Sequence | np.ndarray) or len(support) != 2:
            raise InputError(f"support must be 'positive', 'real' or two ends such as (0, 1), not {support!r}.")
        low, high = (_end(entry, parameters) for entry in support)
        in_order = low < high if isinstance(low, float) and isinstance(high, float) else low != high
        if not in_order or low == np.inf or high == -np.inf:
            raise InputError(f"The support from {low} to {high} holds no values. Give its lower end first.")
        return cls(low, high)

    @property
    def is_plain(self) -> bool:
        """Whether it is x > 0 or the whole line."""
        return self in _NAMED.values()

    @property
    def origin(self) -> float | str:
        """The point from which distances are measured: the lower end, or 0 if there is none."""
        return 0.0 if self.low == -np.inf else self.low

    def distance(self, x: Array, p: Values) -> Array:
        """Return the distance of `x` from the origin. Outside the support, return a valid placeholder."""
        if self.is_plain:
            return x
        placeholder = self.distance_at(np.float64(0), p)
        return self.within(x, p, x - _value(self.origin, p), placeholder, placeholder)

    def within(self, x: Array, p: Values, inside: Array, below: Array, above: Array) -> Array:
        """Return `inside` where `x` is inside the support, and `below` or `above` elsewhere."""
        if self.is_plain:
            return inside
        if self.low != -np.inf:
            inside = ops.where(x - _value(self.low, p) > 0, inside, below)
        return inside if self.high == np.inf else ops.where(_value(self.high, p) - x > 0, inside, above)

    def distance_at(self, u: Array, p: Values) -> Array:
        """Map an unconstrained value to a distance inside the support, with precision near both ends."""
        if self.low == -np.inf:
            return np.sinh(u) if self.high == np.inf else _value(self.high, p) - np.exp(-u)
        if self.high == np.inf:
            return np.exp(u)
        return (_value(self.high, p) - _value(self.low, p)) * special.expit(u)

    def value_at(self, distance: Array, p: Values) -> Array:
        """Invert `distance`, keeping the result strictly inside the support."""
        if self.is_plain:
            return distance
        low, high = (_value(end, p) for end in self)
        return np.clip(_value(self.origin, p) + distance, np.nextafter(low, np.inf), np.nextafter(high, -np.inf))

    def put_in_order(self, p: Values) -> Values:
        """Return `p`, with a parameter that is an end moved if the support would otherwise be empty."""
        low, high = (_value(end, p) for end in self)
        if low < high:
            return p
        if isinstance(self.high, str):
            return {**p, self.high: low + 1.3}
        return {**p, str(self.low): high / 2 if high > 0 else high - 1.3}

    def __str__(self) -> str:
        if self.is_plain:
            return "x > 0" if self.low == 0 else "the whole line"
        low, high = (end if isinstance(end, str) else f"{end:g}" for end in self)
        if self.high == np.inf:
            return f"x > {low}"
        return f"x < {high}" if self.low == -np.inf else f"{low} < x < {high}"


def _value(end: float | str, p: Values) -> Array:
    return p[end] if isinstance(end, str) else np.float64(end)


# Bounds on the parameters.

type Bounds = tuple[tuple[str, float, float], ...]
"""The name of each bounded parameter, with its lower and its upper bound."""


def _bound(name: str, entry: Any, missing: float) -> float:
    try:
        if entry is None or (isinstance(entry, str | Real) and not np.isnan(float(entry))):
            return missing if entry is None else float(entry)
    except ValueError:
        pass
    raise InputError(f"A bound on {name} must be a number, inf or None, not {entry!r}.")


def read_bounds(bounds: Any, parameters: Sequence[str]) -> dict[str, tuple[float, float]]:
    """Read the argument ``bounds``, in the order of the parameters. None stands for no bound on that side."""
    if not isinstance(bounds, Mapping | None):
        raise InputError(f"bounds must give each parameter's two ends, as in {{'t': (-1, 1)}}, not {bounds!r}.")
    found = {}
    for key, ends in (bounds or {}).items():
        name = key if key in parameters else one_of("parameter in bounds:", key, parameters)
        if isinstance(ends, str) or not isinstance(ends, Sequence | np.ndarray) or len(ends) != 2:
            raise InputError(f"The bounds on {name} must be two ends such as (-1, 1), not {ends!r}.")
        low, high = _bound(name, ends[0], -np.inf), _bound(name, ends[1], np.inf)
        if not low < high:
            raise InputError(f"The bounds {low:g} and {high:g} on {name} hold no values. Give the lower one first.")
        found[name] = low, high
    return {name: found[name] for name in parameters if name in found}


def within(low: float, high: float, u: Array) -> Array:
    """Map an unconstrained value to one between two bounds, which may be infinite or equal."""
    if np.isfinite([low, high]).all():
        return low + (high - low) * special.expit(u)
    if np.isfinite(low):
        return low + np.exp(u)
    return high - np.exp(-u) if np.isfinite(high) else np.sinh(u)


# The tails, density, quantile and structure.

FORMULAS = {
    "cdf": "CDF",
    "survival": "survival function",
    "cumulative_hazard": "cumulative hazard",
    "log_cdf": "log CDF",
}
_TARGET = symbol("=")  # the value that an equation is solved for. No parameter can have this name
_MANY_DRAWS = 50  # above this many draws for each quantile, its search starts from the median draw's quantile
_LEVELS = np.array([-9, -5, -2.0, -1, -0.3, 0.4, 1.2, 2.5])  # log cumulative hazards at which structure is probed


class Derivation:
    """The functions that are derived symbolically from one formula.

    Each `Program` takes the parameters by name, and ``x`` as its `Support.distance`. `if_negative` is the value given
    to the logarithm of a negative number.

    Attributes
    ----------
    cdf, logcdf, logsf, logpdf : Program
    log_minus_log : dict of str to Program
        log(-log S) under ``survival``, and log(-log F) under ``cdf``.
    inverse : Program or None
        The quantile at a log cumulative hazard, if the formula can be solved for x.
    """

    def __init__(
        self,
        expression: Expression,
        kind: str,
        support: Support,
        real: tuple[str, ...],
        bounds: Bounds,
        if_negative: float = -math.inf,
    ) -> None:
        self.support, self.real, self.names = support, real, expression.parameters
        symbols = {name: symbol(name, -math.inf if name in real else 0) for name in self.names}
        self.bounds = {name: (low, high) for name, low, high in bounds}
        symbols |= {name: symbol(name, *ends) for name, ends in self.bounds.items()}
        origin = symbols[support.origin] if isinstance(support.origin, str) else constant(support.origin)
        longest = math.inf if any(isinstance(end, str) for end in support) else float(support.high) - origin.data
        x = algebra.add(origin, symbol("x", -math.inf if support.low == -math.inf else 0, longest))
        given = expression.term(x, symbols, if_negative)
        match kind:
            case "cumulative_hazard":
                given = algebra.exp(algebra.scale(-1, given))
            case "log_cdf":
                given = algebra.exp(given)
        cdf = given if kind in ("cdf", "log_cdf") else algebra.subtract(ONE, given)
        self.cdf = Program(cdf)
        below, above = _log_chance(cdf), _log_chance(algebra.subtract(ONE, cdf))
        self.logcdf, self.logsf = Program(below), Program(above)
        self.logpdf = Program(algebra.log(calculus.slope(cdf, "x")))
        self.log_minus_log = {"survival": _log_minus_log(above, below), "cdf": _log_minus_log(below, above)}
        solved = calculus.solve(self.log_minus_log["survival"].term, "x", _TARGET)
        self.inverse = Program(solved) if solved else None

    def probes(self) -> Iterator[Values]:
        """Yield three typical sets of parameters, with distinct values, at which to test the formula numerically."""
        steps = np.arange(len(self.names))
        for v in (0.1 + 0.07 * steps, 0.7 - 0.2 * steps, 0.3 * steps - 0.6):
            values = {
                name: entry if name in self.real else np.exp(entry) for name, entry in zip(self.names, v, strict=True)
            }
            values |= {name: within(*ends, v[self.names.index(name)]) for name, ends in self.bounds.items()}
            yield self.support.put_in_order(values)

    def quantile(self, t: Array, p: Values) -> Array:
        """Return the `Support.distance` at which the log cumulative hazard is `t`, by formula or else by a search."""
        if self.inverse:
            return self.inverse({**p, "=": t})
        values, start = [p[name] for name in self.names], np.zeros(())
        if np.broadcast(t, *values).size > _MANY_DRAWS * np.size(t):  # start from the quantiles at the median draw
            start = rising_root(self._excess, [t, *map(np.median, values)])
        position = start + rising_root(lambda move, start, *at: self._excess(start + move, *at), [start, t, *values])
        return self.support.distance_at(position, p)[()]

    def _excess(self, position: np.ndarray, t: np.ndarray, *values: np.ndarray) -> np.ndarray:
        """Return the function whose root is the quantile, with the support mapped onto the whole line."""
        at = dict(zip(self.names, values, strict=True))
        return self.log_minus_log["survival"]({**at, "x": self.support.distance_at(position, at)}) - t

    @cached_property
    @np.errstate(all="ignore")
    def _probed(self) -> list[Values]:
        """The `probes`, each with values of x that span its distribution."""
        return [{**p, "x": self.quantile(_LEVELS, p)} for p in self.probes()]

    @cached_property
    @np.errstate(all="ignore")
    def power(self) -> Power | None:
        """The `Power` structure, found numerically, if S or F is a baseline raised to a power of one parameter."""
        candidates = [name for name in self.names if name not in (*self.real, *self.support, *self.bounds)]
        for of, program in self.log_minus_log.items():
            for name in candidates:
                exponents = [_exponent(program, name, at) for at in self._probed]
                if np.isfinite(exponents).all() and np.abs(exponents).min() > 1e-6:
                    fixed = round(exponents[0], 8) if np.ptp(exponents) < 1e-8 else None
                    exponent = partial(self._exponent_at, Program(calculus.slope(program.term, name)), name, fixed)
                    return Power(of, name, partial(self._log_baseline, of, name), exponent)  # type: ignore[arg-type]
        return None

    def _log_baseline(self, of: str, name: str, x: Array, p: Values) -> Array:
        """Return the log B(x) of `Power`, which is log(-log S) or log(-log F) with the parameter `name` set to 1."""
        found = self.log_minus_log[of]({**p, name: 1.0, "x": self.support.distance(x, p)})
        below = -np.inf if of == "survival" else np.inf
        return self.support.within(x, p, found, below, -below)

    def _exponent_at(self, slope: Program, name: str, fixed: float | None, p: Values) -> Array:
        """Return the exponent of the power parameter, which is `fixed` unless it depends on the other parameters."""
        return fixed or slope({**p, name: 1.0, "x": self.support.distance_at(0.0, p)})

    @cached_property
    @np.errstate(all="ignore")
    def dimensions(self) -> dict[str, float | None]:
        """The physical dimension of each parameter, as a power of the data's unit: 1 for a scale, and -1 for a rate.

        It is None if it depends on other parameters. All are 0 if the family is not closed under a change of unit.
        """
        found = []
        for at in self._probed[:2]:
            in_unit = ["x", *self.names]
            stepped = [
                [self.log_minus_log["survival"]({**at, n: at[n] * np.exp(h)}) for h in (1e-5, -1e-5)] for n in in_unit
            ]
            slopes = np.nan_to_num([(up - down) / 2e-5 for up, down in stepped], posinf=0, neginf=0)
            powers = np.linalg.lstsq(slopes[1:].T, -slopes[0], rcond=1e-7)[0]
            if not np.allclose(powers @ slopes[1:], -slopes[0], rtol=1e-5):
                return dict.fromkeys(self.names, 0.0)
            found.append(powers)
        fixed = np.abs(found[0] - found[1]) < 1e-4
        return {name: round(float(found[0][i]), 3) if fixed[i] else None for i, name in enumerate(self.names)}

    @cached_property
    def reparameterisations(self) -> tuple[Reparameterisation, ...]:
        """A reparameterisation for each parameter that the formula can be solved for.

        Each replaces the parameter by the value at `x0` of the largest subexpression that maps the parameter onto the
        whole line. Parameters whose dimension depends on the others come first, as they are the most correlated.
        """
        power = self.power.parameter if self.power else None
        names = [name for name in self.names if name not in (*self.support, *self.bounds)]
        names.sort(key=lambda name: (self.dimensions[name] is not None, name != power))
        terms = [
            term for term in self.log_minus_log["survival"].term.walk() if "x" in term.symbols and not _has_unit(term)
        ]
        largest = {name: next((term for term in terms[::-1] if calculus.is_onto(term, name)), None) for name in names}
        return tuple(self._reparameterisation(term, name) for name, term in largest.items() if term)

    def _reparameterisation(self, term: Term, name: str) -> Reparameterisation:
        """Replace the parameter `name` by the value of `term` at `x0`."""
        solved = calculus.solve(term, name, _TARGET)
        assert solved
        coordinate = solved if name in self.real else algebra.log_abs(solved)
        to_term, to_coordinate = Program(term), Program(coordinate)
        log_jacobian = Program(algebra.log_abs(calculus.slope(coordinate, "=")))

        def forward(v: list[Array], p: Values, x0: Array) -> list[Array]:
            value = v[0] if name in self.real else np.exp(v[0])
            return [to_term({**p, name: value, "x": self.support.distance(x0, p)})]

        def inverse(u: list[Array], p: Values, x0: Array) -> tuple[list[Array], Array]:
            at = {**p, "=": u[0], "x": self.support.distance(x0, p)}
            return [to_coordinate(at)], log_jacobian(at)

        return Reparameterisation((name,), forward, inverse, derived=True)


def _has_unit(term: Term) -> bool:
    """Tell whether a term is a plain difference such as x - mu, which is in the data's unit."""
    return any(part.kind == "symbol" for part in term.summands[1])


def _log_chance(chance: Term) -> Term:
    """Return the logarithm of a probability, capped at 0 where rounding could exceed that."""
    found = algebra.log(chance)
    return found if found.known_sign < 0 else algebra.where(found, found, ZERO)


def _log_minus_log(log_tail: Term, log_rest: Term) -> Program:
    """Return log(-log P) from log P and log(1 - P): symbolically if possible, as that exposes its structure."""
    structured = not any(term.kind in ("where", "log_sum") for term in log_tail.walk())
    return Program(algebra.log_abs(log_tail) if structured else algebra.apply("log_minus_log", log_tail, log_rest))


def _exponent(program: Program, name: str, at: Values) -> float:
    """Return c if the program is c log(parameter) plus something that the parameter does not enter, or else NaN."""
    logs = np.array([[-3.0], [-0.5], [0.4], [2.0]])
    slopes = (program({**at, name: at[name] * np.exp(logs)}) - program(at)) / logs
    return float(slopes.mean()) if np.ptp(slopes) < 1e-8 * np.abs(slopes).max() else np.nan


derive = lru_cache(maxsize=256)(Derivation)
