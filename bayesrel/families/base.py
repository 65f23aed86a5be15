"""`Family`, the base class of all families, and `Distribution`, a family with values for its parameters."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, partial
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

import numpy as np

from bayesrel.errors import InputError, number, refuse_times, unknown
from bayesrel.families.guess import Guess
from bayesrel.numerics import Array, ops
from bayesrel.numerics.probability_plot import ProbabilityPlot
from bayesrel.numerics.rows import Rows, Totals
from bayesrel.priors.prior import Prior


class Power(NamedTuple):
    """Proportional hazards or proportional reversed hazards, the structure that gives R a closed form.

    S, or F, is exp(-m * B(x)), where the multiplier m is one `parameter` raised to an `exponent`. `of` says which of
    the two it is. `log_baseline` returns log B(x). Both it and `exponent` are functions of the other parameters.
    """

    of: Literal["survival", "cdf"]
    parameter: str
    log_baseline: Callable[[Array, Mapping[str, Array]], Array]
    exponent: Callable[[Mapping[str, Array]], Array] = lambda p: 1.0

    @np.errstate(all="ignore")
    def totals(self, rows: Rows, known: Mapping[str, float]) -> Totals | None:
        """Return the sufficient statistics for the multiplier, or None if the censoring or truncation allows none."""
        of_survival = self.of == "survival"
        censoring = "censored" if of_survival else "left"
        if not set(rows.groups) <= {"failed", censoring}:
            return None
        groups = list(rows.groups.values())
        far_ends = (group.limit if of_survival else group.entry for group in groups)
        if any(end is not None and np.isfinite(end).any() for end in far_ends):
            return None
        log_baselines = np.concatenate([self.log_baseline(group.value, known) for group in groups], axis=-1)
        weights = np.concatenate([group.weight for group in groups], axis=-1)
        largest = log_baselines.max(axis=-1)
        exposure = np.vecdot(weights, np.exp(log_baselines - largest[..., None]))
        # Late entry (right truncation, for a power of F) only removes the exposure before the unit was observed.
        for group in groups:
            if (start := group.entry if of_survival else group.limit) is not None:
                skipped = np.exp(self.log_baseline(start, known) - largest[..., None])
                exposure = exposure - np.vecdot(group.weight, np.where(np.isfinite(start), skipped, 0))
        return Totals(rows.count("failed"), largest + np.log(exposure), self.exponent(known), rows.running(censoring))

    def rough_totals(self, plot: ProbabilityPlot, known: Mapping[str, float]) -> Totals:
        """Approximate the sufficient statistics from a probability plot, with the weight of one failure."""
        t = plot.t if self.of == "survival" else ops.flip(plot.t)
        log_exposure = np.average(self.log_baseline(plot.x, known) - t, weights=plot.weight)
        return Totals(1.0, log_exposure, self.exponent(known))


type Values = Mapping[str, Array]


class Reparameterisation(NamedTuple):
    """A change of coordinates for some parameters, which brings the posterior closer to a normal.

    `forward` maps the parameters (their logarithms, if they are positive) to the new coordinates. `inverse` maps them
    back, and also returns the log Jacobian. Both also take the family's other parameters, and a reference value `x0`
    near the centre of the data.
    """

    parameters: tuple[str, ...]
    forward: Callable[[list[Array], Values, Array], list[Array]]
    inverse: Callable[[list[Array], Values, Array], tuple[list[Array], Array]]
    shareable: bool = False
    """Whether it reads no other parameter, and so can be used when its own are shared between the sides."""
    derived: bool = False
    """Whether it was derived from a defined family's formula.

    Its parameter may then span many powers of ten in a well-determined fit, as lam in ``lam * x**k`` does with k.
    """
    encloses: bool = False
    """Whether it keeps the data inside the support, whatever the values of the new coordinates.

    `x0` is then a pair: the two values of `Rows.separation`, the lower one first.
    """


def standardised(parameter: str, spread: Callable[[Values], Array], log: bool) -> Reparameterisation:
    """Replace a location parameter by the standard score of `x0`, or of its logarithm.

    The data determine that score whatever the spread is, so the two are nearly independent in the posterior.
    """

    def origin(x0: Array) -> Array:
        return np.log(x0) if log else x0

    return Reparameterisation(
        (parameter,),
        lambda v, p, x0: [(origin(x0) - v[0]) / spread(p)],
        lambda u, p, x0: ([origin(x0) - u[0] * spread(p)], np.log(spread(p))),
    )


_IS_WAIVED = ContextVar("is_waived", default=False)


@contextmanager
def any_values_allowed() -> Iterator[None]:
    """Waive the refusal of values at which a formula is no distribution, for a saved fit and for checks."""
    token = _IS_WAIVED.set(True)
    try:
        yield
    finally:
        _IS_WAIVED.reset(token)


def is_waived() -> bool:
    """Tell whether `any_values_allowed` is in force."""
    return _IS_WAIVED.get()


class Family:
    """A family of distributions. Call it with values for its parameters to get a `Distribution`.

    Formulas take `x` and a mapping `p` of parameters, as NumPy arrays or PyTensor variables. A
    subclass gives either `log_cumulative_hazard` and `log_hazard`, or `logpdf`, `logsf` and `logcdf`.

    Attributes
    ----------
    name : str
    parameters : tuple of str
        Positive, unless listed in `real`. Those in `may_be_zero` can be known to be 0.
    bounds : mapping of str to pair
        The lowest and the highest value of each parameter that has a narrower range than that.
    positive : bool
        Whether the support lies within x > 0.
    power : Power or None
        Set if S or F is a power of a baseline, which gives R closed forms.
    reparameterisations : tuple of Reparameterisation
        Better coordinates for sampling; the first that fits the model is used.
    jeffreys : mapping of str to Prior
        Jeffreys' prior for any parameter other than a location, a scale or a power, whose priors are derived.
    spread_powers : mapping of str to float
        To multiply the spread of x, or of log x, by c, multiply each of these parameters by this power of c.
    beliefs : mapping of str to str
        For each parameter whose default prior is informative, what that prior assumes, in words.
    multimodal : bool
        Whether the likelihood can be multimodal, so that a search needs several starts.
    includes_boundary : bool
        Whether a parameter at an end of its range still gives a member of the family, so that the MLE may lie there.
    slow_quantile : bool
        Whether quantiles need a root search. R is then integrated over the other side's quantiles.
    is_an_integral : bool
        Whether the CDF is computed by quadrature.
    unused : sequence of str
        The parameters that the formulas never read.
    definition : dict or None
        The arguments of `define_family` that give the family, if it was defined by text.
    """

    name: str
    parameters: tuple[str, ...]
    real: tuple[str, ...] = ()
    may_be_zero: tuple[str, ...] = ()
    bounds: Mapping[str, tuple[float, float]] = MappingProxyType({})
    positive: bool = True
    power: Power | None = None
    multimodal: bool = False
    includes_boundary: bool = False
    slow_quantile: bool = False
    is_an_integral: bool = False
    reparameterisations: tuple[Reparameterisation, ...] = ()
    jeffreys: Mapping[str, Prior] = MappingProxyType({})
    spread_powers: Mapping[str, float] = MappingProxyType({})
    beliefs: Mapping[str, str] = MappingProxyType({})
    unused: Sequence[str] = ()
    definition: dict[str, Any] | None = None

    @property
    def signature(self) -> Hashable:
        """A key that is equal for families with the same formulas, which can share one compiled density."""
        return self

    def snapshot(self) -> Family:
        """Return the family with its formulas frozen.

        This matters only for a family defined by a Python function, which may read variables that change later.
        """
        return self

    @property
    def as_defined(self) -> Family:
        """The family in its usual parameters, without any transformation."""
        return self

    @property
    def ends(self) -> tuple[float | str, float | str]:
        """The ends of the support, each a number or the name of a parameter. `support` gives their values."""
        return (0.0 if self.positive else -np.inf), np.inf

    @property
    def is_bounded(self) -> bool:
        """Whether the support is other than x > 0 or the whole line."""
        return self.ends not in ((0.0, np.inf), (-np.inf, np.inf))

    def range_of(self, name: str) -> tuple[float, float]:
        """Return the lowest and the highest value of a parameter."""
        return self.bounds.get(name, (-np.inf if name in self.real else 0.0, np.inf))

    def require_distribution_within(
        self, ranges: Mapping[str, tuple[float, float]], order: tuple[str, str] | None = None
    ) -> None:
        """Refuse if the formulas are no distribution somewhere in the parameters' `ranges`, as a user's may not be.

        `order` names two parameters of which the first is restricted to be the smaller.
        """

    def blurred(self) -> Family | None:
        """Return a copy that adds rounding errors to each step, to test whether the formulas lose precision.

        Return None if they are known to be accurate, as those of the built-in families are.
        """
        return None

    def with_tolerance(self, tolerance: float) -> Family:
        """Return the family with a relative `tolerance` for any numerical integral in its formulas."""
        return self

    # The formulas. Each default is written in terms of the others.

    def log_cumulative_hazard(self, x: Array, p: Values) -> Array:
        """Return log(-log S(x))."""
        return ops.log_minus_log(self.logsf(x, p), self.logcdf(x, p))

    def log_hazard(self, x: Array, p: Values) -> Array:
        """Return log(f(x) / S(x))."""
        return self.logpdf(x, p) - self.logsf(x, p)

    def logpdf(self, x: Array, p: Values) -> Array:
        """Return the log density."""
        return self.log_hazard(x, p) + self.logsf(x, p)

    def logsf(self, x: Array, p: Values) -> Array:
        """Return the log survival function."""
        return -np.exp(self.log_cumulative_hazard(x, p))

    def logcdf(self, x: Array, p: Values) -> Array:
        """Return the log CDF."""
        return ops.log_cdf(self.log_cumulative_hazard(x, p))

    def tail(self, x: Array, p: Values, above: bool) -> Array:
        """Return S(x) if `above`, and otherwise F(x) (NumPy only).

        Computing R spends most of its time here, so override it if there is a quicker way than through the logarithm.
        """
        if self.power and self.power.of == ("cdf" if above else "survival"):
            # The other tail's logarithm is a plain product, so it is quick and keeps its precision near 0.
            return ops.chance(self.logcdf(x, p) if above else self.logsf(x, p), opposite=True)
        return np.exp(self.logsf(x, p) if above else self.logcdf(x, p))

    def quantile(self, t: Array, p: Values) -> Array:
        """Return the quantile at which the log cumulative hazard is `t` (NumPy only).

        Unlike a probability, `t` keeps its precision in both tails.
        """
        raise NotImplementedError

    def guess(self, plot: ProbabilityPlot, known: Mapping[str, float]) -> dict[str, Guess]:
        """Return each parameter's starting value and default prior, from a sample's probability plot."""
        raise NotImplementedError

    def limiting_case(self, rows: Rows, known: Mapping[str, float]) -> Values | None:
        """Return parameters close to a limiting case of the family, if it has one that the MLE must be compared with.

        The likelihood can be higher in such a limit than at its local maximum.
        """
        return None

    def support(self, p: Values) -> tuple[float, float]:
        """Return the ends of the support. If `p` lacks a parameter that is an end, that end is as wide as it can be."""
        low, high = self.ends
        lowest = 0.0 if self.positive else -np.inf
        start = p.get(low, lowest) if isinstance(low, str) else low
        end = p.get(high, np.inf) if isinstance(high, str) else high
        return start, end

    def limits(self, rows: Rows) -> dict[str, tuple[Array, Array]]:
        """Return the range that the data allow for each parameter that is an end of the support.

        For example, a threshold cannot exceed the first failure.
        """
        low, high = self.ends
        if not (isinstance(low, str) or isinstance(high, str)):
            return {}
        reached, failed_by = rows.separation()
        limits: dict[str, tuple[Array, Array]] = {}
        if isinstance(low, str) and np.isfinite(failed_by).any():
            limits[low] = -np.inf if low in self.real else 0.0, failed_by
        if isinstance(high, str) and np.isfinite(reached).any():
            limits[high] = reached if high in self.real else np.maximum(reached, 0), np.inf
        for name in limits.keys() & self.bounds:
            limits[name] = (
                np.maximum(limits[name][0], self.bounds[name][0]),
                np.minimum(limits[name][1], self.bounds[name][1]),
            )
        return limits

    def check(self, values: Mapping[str, Array]) -> None:
        """Raise an `InputError` for unknown parameters, and for values outside the parameter space."""
        for name, value in values.items():
            if name not in self.parameters:
                raise unknown(f"{self.name} parameter", name, self.parameters)
            if np.ndim(value) == 0:
                number(f"The {self.name} parameter {name}", np.asarray(value).item())
            valid = np.isfinite(value)
            rule = "finite"
            if name in self.bounds:
                low, high = self.bounds[name]
                valid &= (value >= low) & (value <= high)
                rule = f"from {low:g} to {high:g}"
            elif name not in self.real:
                valid &= value >= 0 if name in self.may_be_zero else value > 0
                rule = "positive and finite"
            if not np.all(valid):
                raise InputError(
                    f"The {self.name} parameter {name} must be {rule}, not {np.extract(~valid, value)[0]}."
                )
        if not np.all(np.less(*self.support(values))):
            raise InputError(f"The support of {self.name} would hold no values: its start must lie below its end.")
        if len(self.may_be_zero) > 1 and np.any(sum(values.get(name, 1) for name in self.may_be_zero) == 0):
            raise InputError(f"{' and '.join(self.may_be_zero)} of {self.name} cannot both be 0. Make one positive.")

    def __call__(self, /, **values: Array) -> Distribution:
        """Return the distribution with these parameters.

        They are numbers or arrays of draws. For `failure_probability` they may also be PyMC variables.
        """
        if variables := {name: value for name, value in values.items() if ops.symbolic(value)}:
            far_ends = {end: far for end, far in zip(self.ends, (1e-300, 1e300), strict=True) if end in variables}
            stand_ins = {name: np.clip(1.0, *self.range_of(name)) for name in variables} | far_ends
            with any_values_allowed():  # as the stand-ins are no values of the user's
                checked = self(**values | stand_ins)  # type: ignore[operator]
            return Distribution(self, {**checked.parameters, **variables})
        for name, value in values.items():
            refuse_times(f"The {self.name} parameter {name}", value)
        try:
            values = {name: np.asarray(v, float) if np.ndim(v) else v for name, v in values.items()}
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"The parameters of a {self.name} distribution must be numbers.") from None
        self.check(values)
        if missing := [name for name in self.parameters if name not in values]:
            raise InputError(f"A {self.name} distribution also needs {', '.join(missing)}.")
        return Distribution(self, {name: np.asarray(values[name], float)[()] for name in self.parameters})

    def __repr__(self) -> str:
        return f"<Family {self.name}({', '.join(self.parameters)})>"

    def __reduce_ex__(self, protocol: Any) -> Any:
        if vars(self):
            return super().__reduce_ex__(protocol)
        return instance, (type(self),)  # a built-in family, which is compared by identity


@cache
def instance(kind: type[Family]) -> Family:
    """Return the single instance of a built-in family. Unpickling calls this, so identity holds across processes."""
    return kind()


@dataclass(frozen=True, eq=False)
class Distribution:
    """A family with its parameters fixed. The methods have SciPy's names and broadcast as SciPy's do.

    Attributes
    ----------
    family : Family
    parameters : mapping of str to float or array
    """

    family: Family
    parameters: Values

    @np.errstate(all="ignore")
    def _on_support(self, formula: Callable[[Array, Values], Array], x: Array, below: float, above: float) -> Array:
        """Evaluate a formula inside the support, and return the values `below` and `above` outside it."""
        x = np.asarray(x, float)
        low, high = self.family.support(self.parameters)
        result = formula(x, self.parameters)
        if x.size and not (np.all(x.min() > low) and np.all(x.max() < high)):
            result = np.where(x <= low, below, np.where(x >= high, above, result))
        return np.asarray(result)[()]

    def logpdf(self, x: Array) -> Array:
        """Return the log density."""
        return self._on_support(self.family.logpdf, x, -np.inf, -np.inf)

    def logsf(self, x: Array) -> Array:
        """Return the log survival function."""
        return self._on_support(self.family.logsf, x, 0.0, -np.inf)

    def logcdf(self, x: Array) -> Array:
        """Return the log CDF."""
        return self._on_support(self.family.logcdf, x, -np.inf, 0.0)

    def log_cumulative_hazard(self, x: Array) -> Array:
        """Return log(-log S(x))."""
        return self._on_support(self.family.log_cumulative_hazard, x, -np.inf, np.inf)

    def pdf(self, x: Array) -> Array:
        """Return the density."""
        return np.exp(self.logpdf(x))

    def sf(self, x: Array) -> Array:
        """Return the survival function."""
        return self._on_support(partial(self.family.tail, above=True), x, 1.0, 0.0)

    def cdf(self, x: Array) -> Array:
        """Return the CDF."""
        return self._on_support(partial(self.family.tail, above=False), x, 0.0, 1.0)

    @np.errstate(all="ignore")
    def at_log_cumulative_hazard(self, t: Array) -> Array:
        """Return the quantile at which the log cumulative hazard is `t`."""
        return self.family.quantile(np.asarray(t, float), self.parameters)

    def at_score(self, z: Array) -> Array:
        """Return the quantile at probability Phi(z), where `z` is a standard normal score."""
        return self.at_log_cumulative_hazard(ops.log_hazard_at_score(z))

    @np.errstate(all="ignore")
    def ppf(self, q: Array) -> Array:
        """Return the quantile with probability `q` below it."""
        return self.at_log_cumulative_hazard(ops.log_hazard_at(np.asarray(q, float)))

    @np.errstate(all="ignore")
    def isf(self, q: Array) -> Array:
        """Return the quantile with probability `q` above it."""
        return self.at_log_cumulative_hazard(np.log(-np.log(np.asarray(q, float))))

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Array = None) -> Array:
        """Draw random values."""
        return self.at_log_cumulative_hazard(
            np.log(np.random.default_rng(random_state).exponential(size=size or self.shape))
        )

    @property
    def is_symbolic(self) -> bool:
        """Whether some parameter is a PyMC variable."""
        return ops.symbolic(*self.parameters.values())

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape that the parameters broadcast to."""
        return np.broadcast(0, *self.parameters.values()).shape

    def mapped(self, change: Callable[[np.ndarray], Array]) -> Distribution:
        """Apply an indexing or reshaping function to each parameter that is an array."""
        return Distribution(self.family, {k: change(v) if np.ndim(v) else v for k, v in self.parameters.items()})

    def with_tolerance(self, tolerance: float) -> Distribution:
        """Return the distribution with a relative `tolerance` for any numerical integral in its formulas."""
        if not self.family.is_an_integral:
            return self
        return Distribution(self.family.with_tolerance(tolerance), self.parameters)

    def flat(self, shape: tuple[int, ...]) -> Distribution:
        """Broadcast each parameter that is an array to `shape`, and flatten it."""
        return self.mapped(lambda v: np.broadcast_to(v, shape).ravel())

    def take(self, index: Array) -> Distribution:
        """Index each parameter that is an array. ``np.s_[:, None]`` turns draws into a column."""
        return self.mapped(lambda v: v[index])

    def __repr__(self) -> str:
        def written(value: Array) -> str:
            if ops.symbolic(value):
                return f"<{value.name or 'variable'}>"
            return f"<{np.size(value)} values>" if np.ndim(value) else f"{value:.6g}"

        return f"{self.family.name}({', '.join(f'{k}={written(v)}' for k, v in self.parameters.items())})"
