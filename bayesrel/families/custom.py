"""A family of the user's own, from a cumulative hazard or a log CDF."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from bayesrel.errors import InputError, one_of
from bayesrel.families.base import Family, Values
from bayesrel.families.rough_fit import RoughFit
from bayesrel.numerics import Array, ops
from bayesrel.numerics.dual import with_slope
from bayesrel.numerics.expression import Expression
from bayesrel.rows.probability_plot import Guess, ProbabilityPlot

_ROUNDING = 1e-9


class Custom(Family):
    """A family whose density, quantile and default priors are all derived from one formula."""

    def __init__(
        self,
        name: str,
        parameters: Sequence[str],
        formula: Callable[..., Array],
        is_hazard: bool,
        real: Sequence[str],
        support: str,
    ) -> None:
        self.name, self.parameters, self.formula, self.is_hazard = name, tuple(parameters), formula, is_hazard
        self.real = tuple(one_of("parameter", entry, parameters) for entry in real)
        self.positive = one_of("support", support, ("positive", "real")) == "positive"
        valid = all(isinstance(entry, str) and re.fullmatch(r"[A-Za-z]\w*", entry) for entry in self.parameters)
        if not valid or not parameters or len(set(parameters)) < len(parameters) or "R" in parameters:
            raise InputError(
                f"Give {name} a list of distinct parameter names other than 'R', such as ['shape', 'scale']."
            )
        with np.errstate(all="ignore"):
            self._check_definition()
            self._dimensions = self._find_dimensions()

    @property
    def _expression(self) -> Expression:
        """The formula as it stands: it may read variables that have changed since it was defined."""
        return Expression.of(self.formula, self.parameters)

    @property
    def signature(self) -> Hashable:
        return self._expression, self.is_hazard, self.real, self.positive

    @property
    def unused(self) -> Sequence[str]:
        return self._expression.unused

    def __getstate__(self) -> dict[str, Any]:
        # Another process may lack the function, or hold other values in the variables that it reads.
        return vars(self) | {"formula": self._expression}

    def _log_tail(self, x: Array, p: Values) -> tuple[Array, Array]:
        """Return the tail that the formula defines, log S or log F, and the log density."""
        value, slope = with_slope(self.formula, x, p)
        tail = -value if self.is_hazard else value
        return tail, tail + np.log(slope)

    def _defined_tail(self, x: Array, p: Values) -> Array:
        if ops.symbolic(x, *p.values()):
            return self._log_tail(x, p)[0]
        return np.minimum((-1 if self.is_hazard else 1) * self.formula(x, **p), 0.0)

    def logpdf(self, x: Array, p: Values) -> Array:
        tail, density = self._log_tail(x, p)
        return density if ops.symbolic(tail) else np.where(tail == -np.inf, tail, density)

    def logsf(self, x: Array, p: Values) -> Array:
        return self._defined_tail(x, p) if self.is_hazard else ops.log1mexp(self._defined_tail(x, p))

    def logcdf(self, x: Array, p: Values) -> Array:
        return ops.log1mexp(self._defined_tail(x, p)) if self.is_hazard else self._defined_tail(x, p)

    def quantile(self, t: Array, p: Values) -> Array:
        """Bisect on the log of x (its inverse sinh, on the whole line), and finish with a secant."""
        to_x = np.exp if self.positive else np.sinh
        target = t if self.is_hazard else -ops.flip(t)

        def excess(u: Array) -> Array:
            return (1 if self.is_hazard else -1) * np.log(-self._defined_tail(to_x(u), p)) - target

        low, width = np.full(np.broadcast(t, *p.values()).shape, -700.0), 1400.0
        for _ in range(36 if self.positive else 60):
            width /= 2
            over = excess(low + width)
            # A formula can overflow to NaN far out; the answer then lies toward the middle.
            low += width * np.where(np.isnan(over), low + width < 0, over < 0)
        below, above = excess(low), excess(low + width)
        return to_x(low + width * np.clip(np.nan_to_num(below / (below - above), nan=0.5), 0, 1))[()]

    def _natural(self, v: np.ndarray) -> dict[str, Array]:
        return {name: v[..., i] if name in self.real else np.exp(v[..., i]) for i, name in enumerate(self.parameters)}

    def _check_definition(self) -> None:
        what = f"The {'cumulative hazard' if self.is_hazard else 'log CDF'} of {self.name}"
        x = np.exp(np.linspace(-690, 690, 5521))
        x = x if self.positive else np.concatenate([-x[::-1], x])
        steps = np.arange(len(self.parameters))
        for v in (0.1 + 0.07 * steps, 0.7 - 0.2 * steps, 0.3 * steps - 0.6):
            p = self._natural(v)
            try:
                tail, density = self._log_tail(x, p)
            except (TypeError, ValueError, AttributeError, NotImplementedError) as error:
                raise InputError(
                    f"{what} could not be evaluated: {error}. Write it as f(x, {', '.join(self.parameters)}) "
                    "with arithmetic and NumPy functions such as np.log1p, and no branches."
                ) from error
            central = (np.abs(x) > 1e-3) & (np.abs(x) < 10)
            beyond = np.exp(tail[~np.isnan(tail)])
            cdf = 1 - beyond if self.is_hazard else beyond
            faults = {
                "is not a number at ordinary values of x": np.isnan(tail[central]).any(),
                f"is {'negative' if self.is_hazard else 'positive'}": (beyond > 1 + _ROUNDING).any(),
                "decreases as x grows": (np.diff(cdf) < -_ROUNDING).any(),
                "leaves probability at or below the start of the support": cdf[:1].sum() > 1e-3,
                "levels off before the total probability reaches 1": cdf[-1:].sum() < 1 - 1e-3,
                "has no density": not np.isfinite(density).any(),
            }
            for fault, found in faults.items():
                if found:
                    at = ", ".join(f"{name}={value:.2f}" for name, value in p.items())
                    ends = "from 0 to infinity" if self.is_hazard else "from minus infinity to 0"
                    support = "x > 0" if self.positive else "the whole line"
                    raise InputError(
                        f"{what} is not that of a distribution: at {at} it {fault}. It must rise {ends} over {support}."
                    )

    def _find_dimensions(self) -> np.ndarray:
        """Find the power of the data's unit that each parameter carries; zeros if the family has no scale."""
        p = self._natural(0.1 + 0.07 * np.arange(len(self.parameters)))
        x = self.quantile(np.array([-2.0, -0.5, 0.5]), p)
        for powers in itertools.islice(itertools.product((0, 1, -1, 2, -2), repeat=len(p)), 4000):
            rescaled = {name: value * 2.0**power for (name, value), power in zip(p.items(), powers, strict=True)}
            if np.allclose(self.logsf(2 * x, rescaled), self.logsf(x, p), rtol=1e-8):
                return np.array(powers, float)
        return np.zeros(len(p))

    def guess(self, plot: ProbabilityPlot, known: Mapping[str, float]) -> dict[str, Guess]:
        """Centre wide priors on a rough fit, which starts from values that suit the data's unit."""
        unit = float(np.average(np.abs(plot.x), weights=plot.weight)) or 1.0
        names = [name for name in self.parameters if name not in known]
        dimensions, real = self._dimensions[np.isin(self.parameters, names)], np.isin(names, self.real)
        origin, stretch = np.where(real, 0, dimensions * np.log(unit)), np.where(real, unit**dimensions, 1)
        return RoughFit(self, plot, known, names, origin, stretch).guesses()
