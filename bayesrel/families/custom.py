"""Families that are defined by one formula: a user's own, and those that papers on stress-strength use most."""

from __future__ import annotations

import copy
import math
import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from bayesrel.errors import InputError, one_of, several
from bayesrel.families.base import Family, Power, Reparameterisation, Values, is_waived
from bayesrel.families.derivation import FORMULAS, Derivation, Support, derive, read_bounds
from bayesrel.families.guess import Guess
from bayesrel.families.rough_fit import guesses_from_formula
from bayesrel.families.validity import fault_of, fault_within, first_clear_fault
from bayesrel.numerics import Array, ops
from bayesrel.numerics.formulas.expression import Expression, names_in, parse
from bayesrel.numerics.formulas.terms import Program
from bayesrel.numerics.probability_plot import ProbabilityPlot
from bayesrel.syntax import either
from bayesrel.text import in_a_list

_MOST_CHECKED = 64  # sets of parameters, among an array of them, at which a formula is checked


def _checked_names(name: str, parameters: Sequence[str]) -> tuple[str, ...]:
    valid = all(isinstance(entry, str) and re.fullmatch(r"[^\W\d_]\w*", entry) for entry in parameters)
    if not valid or not parameters or len(set(parameters)) < len(parameters) or {"R", "x"} & set(parameters):
        raise InputError(
            f"Give {name} a list of distinct parameter names other than 'R' and 'x', such as ['shape', 'scale']."
        )
    return tuple(parameters)


def _for_json(ends: Sequence[float | str]) -> list[float | str]:
    """Write an infinite end as text."""
    return [end if isinstance(end, str) or math.isfinite(end) else str(end) for end in ends]


class Custom(Family):
    """A family whose density, quantile, closed forms and default priors are all derived from one formula."""

    _blurred = False
    _snapshot: Custom | None = None

    def __init__(
        self,
        name: str,
        parameters: Sequence[str] | None,
        kind: str,
        formula: Callable[..., Array] | str,
        real: Sequence[str],
        support: Any,
        bounds: Any = None,
    ) -> None:
        self.name, self.kind = name, kind
        self.formula: Callable[..., Array] | Expression
        if isinstance(formula, str):
            self.formula = self._parse(formula, parameters)
            self.parameters = self.formula.parameters
        else:
            self.formula = formula
            self.parameters = _checked_names(name, parameters or ())
        listed = [one_of("parameter", entry, self.parameters) for entry in several("real", real)]
        stated = read_bounds(bounds, self.parameters)
        ranges = dict.fromkeys(listed, (-math.inf, math.inf)) | stated
        self.real = tuple(name for name, (low, _) in ranges.items() if low < 0)
        self.bounds = {
            name: ends for name, ends in stated.items() if ends[1] < math.inf or ends[0] not in (0, -math.inf)
        }
        self._bounds = tuple((name, *ends) for name, ends in self.bounds.items())
        self._support = Support.of(support, self.parameters)
        low = self._support.low
        self.positive = low not in self.real if isinstance(low, str) else low >= 0
        self._require_distribution()
        if isinstance(low, str) and low not in (*self.real, *self._derived.logpdf.term.symbols):
            self.may_be_zero = (low,)  # a threshold that only shifts the values
        # Nothing rules out several peaks. But from a distant start, a search would run to a free end of the support,
        # where the likelihood can be unbounded.
        self.multimodal = len(self.parameters) > 2 and not any(isinstance(end, str) for end in self._support)
        self.includes_boundary = bool(self.bounds)
        if isinstance(formula, str):
            self.definition = {
                "parameters": list(self.parameters),
                kind: formula,
                "real": list(self.real),
                "support": _for_json(self._support),
            }
            if self.bounds:
                self.definition["bounds"] = {name: _for_json(ends) for name, ends in self.bounds.items()}

    def _error(self, problem: str) -> InputError:
        return InputError(f"The {FORMULAS[self.kind]} of {self.name} {problem}")

    def _parse(self, text: str, parameters: Sequence[str] | None) -> Expression:
        """Parse the formula. Unless the parameters are listed, they are the names in the text."""
        try:
            names = names_in(text) if parameters is None else parameters
            if not names:  # a fault in the text is the more useful error, so it comes first
                parse(text, ())
            return parse(text, _checked_names(self.name, names))
        except (ValueError, TypeError) as error:
            raise self._error(f"cannot be read: {str(error).rstrip('.')}.") from None

    def _require_distribution(self) -> None:
        """Refuse a formula that cannot be evaluated, or that does not define a continuous distribution."""
        try:
            fault = fault_of(self._as_written, self.kind)
        except (TypeError, ValueError, AttributeError, NotImplementedError, RecursionError) as error:
            problem = f"could not be evaluated: {error}."
            if callable(self.formula):
                problem += f" Write it as f(x, {', '.join(self.parameters)}) with arithmetic and NumPy functions."
            raise self._error(problem) from error
        if fault:
            raise self._error(f"is not that of a distribution: {fault}.")

    @property
    def _expression(self) -> Expression:
        """The formula, recorded afresh: a Python function may read variables that have changed since its definition."""
        return self.formula if isinstance(self.formula, Expression) else Expression.of(self.formula, self.parameters)

    @property
    def _derived(self) -> Derivation:
        """The tails, density and quantile that follow from the formula. Equal formulas share one cached result."""
        return derive(self._expression, self.kind, self._support, self.real, self._bounds)

    @property
    def _as_written(self) -> Derivation:
        """The same for checking the formula, in which the logarithm of a negative number is NaN."""
        return derive(self._expression, self.kind, self._support, self.real, self._bounds, math.nan)

    def fault_at(self, p: Values) -> str | None:
        """Say where the formula is no distribution, among some sets of parameters: their extremes and a few others."""
        columns = dict(zip(p, map(np.ravel, np.broadcast_arrays(*p.values())), strict=True))
        size = next(iter(columns.values())).size
        extremes = [pick(column) for column in columns.values() for pick in (np.argmin, np.argmax)] if size else []
        picked = np.unique([*extremes, *range(0, size, 1 + size // _MOST_CHECKED)]).astype(int)
        at = {name: columns[name][picked] for name in self.parameters}
        if not (size and (found := first_clear_fault(self._as_written, self.kind, at))):
            return None
        index, fault = found
        return f"at {', '.join(f'{name}={values[index]:.3g}' for name, values in at.items())} it {fault}"

    def check(self, values: Mapping[str, Array]) -> None:
        super().check(values)
        if set(values) == set(self.parameters) and not is_waived() and (fault := self.fault_at(values)):
            raise self._error(f"is not that of a distribution: {fault}.")

    def require_distribution_within(
        self, ranges: Mapping[str, tuple[float, float]], order: tuple[str, str] | None = None
    ) -> None:
        each = tuple((name, *ranges.get(name, self.range_of(name))) for name in self.parameters)
        if is_waived() or not (found := fault_within(self._as_written, self.kind, each, order)):
            return
        fault, suspects = found
        if not suspects:
            raise self._error(f"is not that of a distribution: {fault}.")
        example = either(f"bounds={{{suspects[0]!r}: (low, high)}}", f"bounds = {suspects[0]}: LOW to HIGH")
        give = "narrow its bounds to" if suspects[0] in self.bounds else "give"
        raise self._error(
            f"is not that of a distribution for all the values that {in_a_list(suspects)} could take: {fault}. In its "
            f"definition, {give} the range in which it is one, as {example}."
        )

    @property
    def signature(self) -> Hashable:
        return self._expression, self.kind, self.real, self._support, self._bounds

    @property
    def fingerprint(self) -> str:
        """The `signature` as text, the same in every process."""
        expression = self._expression
        steps = [(name, [getattr(entry, "data", entry) for entry in operands]) for name, operands in expression.steps]
        facts = expression.parameters, steps, expression.result, self.kind, self.real, tuple(self._support)
        return repr((*facts, *self._bounds))

    @property
    def unused(self) -> Sequence[str]:  # type: ignore[override]
        return [name for name in self._expression.unused if name not in self._support]

    @property
    def ends(self) -> Support:
        return self._support

    @property
    def power(self) -> Power | None:  # type: ignore[override]
        return self._derived.power

    @property
    def reparameterisations(self) -> tuple[Reparameterisation, ...]:  # type: ignore[override]
        return self._derived.reparameterisations

    @property
    def slow_quantile(self) -> bool:  # type: ignore[override]
        return self._derived.inverse is None

    def snapshot(self) -> Family:
        if isinstance(self.formula, Expression):
            return self
        if self._snapshot is None or self._snapshot.formula != self._expression:
            self._snapshot = copy.copy(self)  # by `__getstate__`, which records the formula
        return self._snapshot

    def blurred(self) -> Family:
        other = copy.copy(self)
        other._blurred = True
        return other

    def __getstate__(self) -> dict[str, Any]:
        # Another process may lack the function, or hold other values in the variables that it reads.
        return vars(self) | {"formula": self._expression, "_snapshot": None}

    def _evaluate(self, program: Program, x: Array, p: Values, below: float, above: float) -> Array:
        """Evaluate a derived formula inside the support, and return the values `below` and `above` outside it."""
        found = program({**p, "x": self._support.distance(x, p)}, self._blurred)
        if "x" not in program.term.symbols:
            found = found + 0 * x  # to broadcast
        return self._support.within(x, p, found, below, above)

    def logpdf(self, x: Array, p: Values) -> Array:
        found = self._evaluate(self._derived.logpdf, x, p, -np.inf, -np.inf)
        return found if ops.symbolic(found) else np.fmax(found, -np.inf)  # NaN arises only from underflow

    def logsf(self, x: Array, p: Values) -> Array:
        return self._evaluate(self._derived.logsf, x, p, 0.0, -np.inf)

    def logcdf(self, x: Array, p: Values) -> Array:
        return self._evaluate(self._derived.logcdf, x, p, -np.inf, 0.0)

    def log_cumulative_hazard(self, x: Array, p: Values) -> Array:
        return self._evaluate(self._derived.log_minus_log["survival"], x, p, -np.inf, np.inf)

    def quantile(self, t: Array, p: Values) -> Array:
        distance = self._derived.quantile(t, p)
        return self._support.value_at(np.broadcast_to(distance, np.broadcast(t, *p.values()).shape), p)[()]

    def guess(self, plot: ProbabilityPlot, known: Mapping[str, float]) -> dict[str, Guess]:
        return guesses_from_formula(self, plot, known, self._derived.dimensions)


# Families from the literature, each as the arguments of `define_family`.

LITERATURE: dict[str, dict[str, Any]] = {
    "generalized_exponential": {"parameters": ["power", "rate"], "cdf": "(1 - exp(-rate * x))^power"},
    "inverse_weibull": {"parameters": ["shape", "scale"], "cdf": "exp(-(x / scale)^-shape)"},
    "lindley": {"parameters": ["theta"], "survival": "(1 + theta * x / (1 + theta)) * exp(-theta * x)"},
    "power_lindley": {
        "parameters": ["shape", "theta"],
        "survival": "(1 + theta * x^shape / (1 + theta)) * exp(-theta * x^shape)",
    },
    "lomax": {"parameters": ["shape", "scale"], "survival": "(1 + x / scale)^-shape"},
    "chen": {"parameters": ["shape", "lam"], "cumulative_hazard": "lam * (exp(x^shape) - 1)"},
    "gompertz": {"parameters": ["shape", "scale"], "cumulative_hazard": "shape * (exp(x / scale) - 1)"},
    "generalized_rayleigh": {"parameters": ["power", "scale"], "cdf": "(1 - exp(-(x / scale)^2))^power"},
    "exponentiated_weibull": {"parameters": ["shape", "power", "scale"], "cdf": "(1 - exp(-(x / scale)^shape))^power"},
    "kumaraswamy": {"parameters": ["a", "b"], "cdf": "1 - (1 - x^a)^b", "support": [0, 1]},
    "topp_leone": {"parameters": ["shape"], "cdf": "(1 - (1 - x)^2)^shape", "support": [0, 1]},
    "birnbaum_saunders": {"parameters": ["shape", "scale"], "cdf": "ndtr(2 * sinh(log(x / scale) / 2) / shape)"},
    "inverse_gaussian": {
        "parameters": ["mu", "lam"],
        "cdf": "ndtr(sqrt(lam / x) * (x / mu - 1)) + exp(2 * lam / mu) * ndtr(-sqrt(lam / x) * (x / mu + 1))",
    },
    "pareto": {"parameters": ["shape", "scale"], "survival": "(x / scale)^-shape", "support": ["scale", "inf"]},
    "weibull3": {
        "parameters": ["shape", "scale", "threshold"],
        "cumulative_hazard": "((x - threshold) / scale)^shape",
        "support": ["threshold", "inf"],
    },
}
# Aliases of the families in `LITERATURE`.
OTHER_NAMES = {
    "frechet": "inverse_weibull",
    "fréchet": "inverse_weibull",
    "burr10": "generalized_rayleigh",
    "burrx": "generalized_rayleigh",
    "wald": "inverse_gaussian",
    "three_parameter_weibull": "weibull3",
}
