"""A family defined by one formula: a CDF, a survival function, a cumulative hazard or a log CDF."""

from __future__ import annotations

import copy
import math
import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from bayesrel.errors import InputError, one_of, several
from bayesrel.families.base import Family, Reparameterisation, Values
from bayesrel.families.defined.definition import fault_of
from bayesrel.families.defined.derivation import FORMULAS, Derivation, derive
from bayesrel.families.defined.guesses import guesses_from_formula
from bayesrel.families.defined.support import Support
from bayesrel.families.guess import Guess
from bayesrel.families.power import Power
from bayesrel.numerics import Array, ops
from bayesrel.numerics.formulas import parsing
from bayesrel.numerics.formulas.expression import Expression
from bayesrel.numerics.formulas.program import Program
from bayesrel.rows.probability_plot import ProbabilityPlot


def _checked_names(name: str, parameters: Sequence[str]) -> tuple[str, ...]:
    valid = all(isinstance(entry, str) and re.fullmatch(r"[^\W\d_]\w*", entry) for entry in parameters)
    if not valid or not parameters or len(set(parameters)) < len(parameters) or {"R", "x"} & set(parameters):
        raise InputError(
            f"Give {name} a list of distinct parameter names other than 'R' and 'x', such as ['shape', 'scale']."
        )
    return tuple(parameters)


class Custom(Family):
    """A family whose density, quantile, closed forms and default priors are all derived from one formula."""

    _blurred = False

    def __init__(
        self,
        name: str,
        parameters: Sequence[str] | None,
        kind: str,
        formula: Callable[..., Array] | str,
        real: Sequence[str],
        support: Any,
    ) -> None:
        self.name, self.kind, self.text = name, kind, formula if isinstance(formula, str) else None
        what = f"The {FORMULAS[kind]} of {name}"
        self.formula: Callable[..., Array] | Expression
        if isinstance(formula, str):
            try:
                names = parsing.names_in(formula) if parameters is None else parameters
                self.formula = parsing.parse(formula, names and _checked_names(name, names))
                _checked_names(name, names)
            except (ValueError, TypeError) as error:
                raise InputError(f"{what} cannot be read: {str(error).rstrip('.')}.") from None
            self.parameters = self.formula.parameters
        else:
            self.formula, self.parameters = formula, _checked_names(name, parameters or ())
        self.real = tuple(one_of("parameter", entry, self.parameters) for entry in several("real", real))
        self._support = Support.of(support, self.parameters)
        low = self._support.low
        self.positive = low not in self.real if isinstance(low, str) else low >= 0
        try:
            fault = fault_of(derive(self._expression, kind, self._support, self.real, math.nan), kind)
        except (TypeError, ValueError, AttributeError, NotImplementedError, RecursionError) as error:
            advice = f" Write it as f(x, {', '.join(self.parameters)}) with arithmetic and NumPy functions."
            raise InputError(f"{what} could not be evaluated: {error}.{'' if self.text else advice}") from error
        if fault:
            raise InputError(f"{what} is not that of a distribution: {fault}.")
        if isinstance(low, str) and low not in (*self.real, *self._derived.logpdf.term.symbols):
            self.may_be_zero = (low,)  # it only shifts the values

    @property
    def _expression(self) -> Expression:
        """The formula as it stands: it may read variables that have changed since it was defined."""
        return self.formula if isinstance(self.formula, Expression) else Expression.of(self.formula, self.parameters)

    @property
    def _derived(self) -> Derivation:
        return derive(self._expression, self.kind, self._support, self.real)

    @property
    def definition(self) -> dict[str, Any] | None:
        if not self.text:
            return None
        ends = [end if isinstance(end, str) or math.isfinite(end) else str(end) for end in self._support]
        return {"parameters": list(self.parameters), self.kind: self.text, "real": list(self.real), "support": ends}

    @property
    def signature(self) -> Hashable:
        return self._expression, self.kind, self.real, self._support

    @property
    def fingerprint(self) -> str:
        """The `signature` as text, the same in every process."""
        expression = self._expression
        steps = [(name, [getattr(entry, "data", entry) for entry in operands]) for name, operands in expression.steps]
        return repr((expression.parameters, steps, expression.result, self.kind, self.real, tuple(self._support)))

    @property
    def unused(self) -> Sequence[str]:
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
    def several_peaks(self) -> bool:  # type: ignore[override]
        # Nothing rules them out. But from far starts a search would run to a free end, where there may be no limit.
        return len(self.parameters) > 2 and not any(isinstance(end, str) for end in self._support)

    @property
    def slow_quantile(self) -> bool:  # type: ignore[override]
        return self._derived.inverse is None

    def blurred(self) -> Family:
        other = copy.copy(self)
        other._blurred = True
        return other

    def __getstate__(self) -> dict[str, Any]:
        # Another process may lack the function, or hold other values in the variables that it reads.
        return vars(self) | {"formula": self._expression}

    def _evaluate(self, program: Program, x: Array, p: Values, below: float, above: float) -> Array:
        found = program({**p, "x": self._support.distance(x, p)}, self._blurred)
        if "x" not in program.term.symbols:
            found = found + 0 * x
        return self._support.within(x, p, found, below, above)

    def logpdf(self, x: Array, p: Values) -> Array:
        found = self._evaluate(self._derived.logpdf, x, p, -np.inf, -np.inf)
        return found if ops.symbolic(found) else np.fmax(found, -np.inf)  # NaN only where all has underflowed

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
