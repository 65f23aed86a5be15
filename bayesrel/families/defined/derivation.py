"""What is derived from a family's one formula: both tails, the density, the quantile, and its structure."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property, lru_cache, partial

import numpy as np

from bayesrel.families.base import Reparameterisation, Values
from bayesrel.families.defined.support import Support
from bayesrel.families.power import Power
from bayesrel.numerics import Array
from bayesrel.numerics.formulas import algebra, calculus
from bayesrel.numerics.formulas.algebra import ONE, ZERO
from bayesrel.numerics.formulas.expression import Expression
from bayesrel.numerics.formulas.program import Program
from bayesrel.numerics.formulas.terms import Term, constant, symbol
from bayesrel.numerics.roots import rising_root

FORMULAS = {
    "cdf": "CDF",
    "survival": "survival function",
    "cumulative_hazard": "cumulative hazard",
    "log_cdf": "log CDF",
}
_TARGET = symbol("=")  # the value that an equation is solved for. No parameter can have this name
_MANY_DRAWS = 50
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
        self, expression: Expression, kind: str, support: Support, real: tuple[str, ...], if_negative: float = -math.inf
    ) -> None:
        self.support, self.real, self.names = support, real, expression.parameters
        symbols = {name: symbol(name, -math.inf if name in real else 0) for name in self.names}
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
        candidates = [name for name in self.names if name not in (*self.real, *self.support)]
        for of, program in self.log_minus_log.items():
            for name in candidates:
                exponents = [_exponent(program, name, at) for at in self._probed]
                if np.isfinite(exponents).all() and np.abs(exponents).min() > 1e-6:
                    fixed = round(exponents[0], 8) if np.ptp(exponents) < 1e-8 else None
                    exponent = partial(self._exponent_at, Program(calculus.slope(program.term, name)), name, fixed)
                    return Power(of, name, partial(self._log_baseline, of, name), exponent)  # type: ignore[arg-type]
        return None

    def _log_baseline(self, of: str, name: str, x: Array, p: Values) -> Array:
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
        """One for each parameter that the formula can be solved for.

        It replaces the parameter by the value at `x0` of the largest subexpression that the parameter maps onto the
        whole line. Parameters whose dimension depends on the others come first, as they are the most correlated.
        """
        power = self.power.parameter if self.power else None
        names = [name for name in self.names if name not in self.support]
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
