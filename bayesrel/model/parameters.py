"""The free parameters of a model, and their default priors."""

from __future__ import annotations

import graphlib
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bayesrel.errors import InputError
from bayesrel.families.base import Values
from bayesrel.families.guess import Start
from bayesrel.model.prior_statements import JEFFREYS, Jeffreys, prior_for
from bayesrel.model.sides import Side
from bayesrel.model.thresholds import limits_of
from bayesrel.numerics import Array
from bayesrel.numerics.rows import Totals
from bayesrel.priors import defaults
from bayesrel.priors.prior import Constraint, Induced, Prior, resolved, symbols_in

LARGEST = 1e300  # within a float's range, with room for a product
_LARGEST_LOG = 690.0  # a little below log(LARGEST)


class Parameter(NamedTuple):
    """A free parameter, with its prior and its start. It is positive unless it is `real`.

    `default` says whether the prior is the default, and `sides` are those that use it. It has `limits` if its range
    is narrower than that: the `stated_bounds` of its family or, for a threshold, what the data allow it. A parameter in
    `restrict` has an `order` constraint. `note` and `belief` are printed after the prior: the first is ``Jeffreys`` if
    that prior was asked for, and the second says what an informative default prior assumes.
    """

    prior: Prior | Induced
    default: bool
    real: bool
    start: Start
    sides: tuple[Side, ...]
    limits: tuple[float, float] | None = None
    note: str = ""
    order: Constraint | None = None
    is_hyperparameter: bool = False
    belief: str = ""
    stated_bounds: tuple[float, float] | None = None

    @property
    def range(self) -> tuple[float, float]:
        """The values at which the likelihood can be above 0."""
        return self.limits or self.bounds

    @property
    def bounds(self) -> tuple[float, float]:
        """The values that it can take, whatever the data."""
        return self.stated_bounds or (-np.inf if self.real else 0.0, np.inf)

    @property
    def support(self) -> tuple[float, float]:
        """The values at which the posterior can be above 0."""
        return max(self.range[0], self.prior.support[0]), min(self.range[1], self.prior.support[1])

    @property
    def constraint(self) -> Constraint | None:
        """Any constraint whose limits depend on other parameters."""
        return self.order or self.prior.constraint

    @property
    def reads(self) -> tuple[str, ...]:
        """The other parameters on which its prior or its limits depend."""
        return *self.prior.reads, *symbols_in(self.order.arguments if self.order else {})

    @property
    def own_prior(self) -> Prior | None:
        """The prior, if it is proper and depends on no other parameter."""
        return self.prior if isinstance(self.prior, Prior) and self.prior.proper and not self.prior.reads else None

    @property
    def has_stackable_prior(self) -> bool:
        """Whether its prior has a log density that is vectorised over the prior's own arguments."""
        prior = self.prior
        return isinstance(prior, Prior) and bool(prior.form.logpdf) and not (prior.truncated or prior.reads)

    @property
    def has_current_default(self) -> bool:
        """Whether its prior is the default as now computed, and not a default that was restored from a saved fit."""
        return self.default and not (isinstance(self.prior, Prior) and self.prior.was_default)

    @property
    def start_value(self) -> float:
        """The value at its start."""
        return self.start.centre if self.real else np.exp(self.start.centre)

    def log_prior(self, name: str, values: Values) -> Array:
        """Return its log prior density, given the others' values and its own under this name."""
        density = self.prior.log_density(values[name], values)
        if not self.constraint:
            return density
        low, high = self.constraint.narrowed(*self.support, resolved(self.constraint.arguments, values))
        return np.where((low <= values[name]) & (values[name] <= high), density, -np.inf)

    @np.errstate(all="ignore")
    def quantile(self, levels: Array, values: Values) -> np.ndarray:
        """Return a proper prior's quantiles, given its hyperparameters, clipped to the range of a float."""
        found = self.prior.quantile(np.asarray(levels), values)
        return np.clip(found, -LARGEST if self.real else 1 / LARGEST, LARGEST)

    def __str__(self) -> str:
        note = "default" if self.default else self.note
        note += f": a belief that {self.belief}" if self.belief else ""
        return f"{self.prior} ({note})" if note else str(self.prior)


def log_prior(parameters: Mapping[str, Parameter], values: Values) -> Array:
    """Return the sum of the parameters' log prior densities. It leaves out the power priors, which are factors."""
    return sum(parameter.log_prior(name, values) for name, parameter in parameters.items())


def in_drawing_order(parameters: Mapping[str, Parameter]) -> list[str]:
    """Sort the parameters' names so that each follows its hyperparameters, and otherwise keep their order."""
    depth: dict[str, int] = {}
    for name in graphlib.TopologicalSorter({name: p.reads for name, p in parameters.items()}).static_order():
        depth[name] = max((depth[other] + 1 for other in parameters[name].reads), default=0)
    return sorted(parameters, key=depth.__getitem__)


def require_distributions(
    sides: Sequence[Side], parameters: Mapping[str, Parameter], limits: Mapping[str, tuple[float, float]]
) -> None:
    """Refuse a side whose formula, as a user's may be, is no distribution somewhere within its parameters' limits."""
    for side in (member for each in sides for member in each.members):
        own_names = {name: own for own, name in side.free.items() if name in parameters}
        # A threshold's limits differ from one data set to the next, and leave the formula a distribution.
        ranges = {own: limits[name] for name, own in own_names.items() if own not in side.family.ends}
        ranges |= {own: (value, value) for own, value in side.known.items()}
        order = None
        for name, own in own_names.items():
            if (restriction := parameters[name].order) and restriction.arguments["other"] in own_names:
                other = own_names[restriction.arguments["other"]]
                order = (other, own) if restriction.low else (own, other)
        side.family.as_defined.require_distribution_within(ranges, order)


def within_range(name: str, prior: Prior, real: bool) -> Prior:
    """Truncate a positive parameter's prior at 0."""
    try:
        return prior if real else prior.within(0, None)
    except InputError as error:
        raise InputError(f"{name} is positive. {error}") from None


def _within_bounds(name: str, prior: Prior, bounds: tuple[float, float]) -> Prior:
    """Truncate a bounded parameter's prior."""
    try:
        return prior.within(*bounds)
    except InputError as error:
        raise InputError(f"{name} lies from {bounds[0]:g} to {bounds[1]:g}. {error}") from None


def _pooled_totals(sides: Sequence[Side]) -> Totals:
    """Add up the sufficient statistics of the sides that use one multiplier."""
    each = [side.totals or side.family.power.rough_totals(side.plot, side.known) for side in sides if side.family.power]
    log_exposure = np.logaddexp.reduce([totals.log_exposure for totals in each])
    failures, running = sum(totals.failures for totals in each), sum(totals.running for totals in each)
    return Totals(failures, log_exposure, float(each[0].exponent), running)


def _start_within_limits(limits: tuple[float, float], starts: Sequence[Start], real: bool, data_range: float) -> float:
    """Return the centre of the first start that lies within a threshold's limits, or else of one that is put there."""
    low, high = limits
    for start in starts:
        if low < (start.centre if real else np.exp(start.centre)) < high:
            return start.centre
    beside_the_data = low + data_range if high == np.inf else high - data_range
    value = (low + high) / 2 if np.isfinite(limits).all() else beside_the_data
    return float(value if real else np.log(value))


def _weights(sides: Sequence[Side]) -> list[float]:
    """Return each sample's weight in a shared parameter's start and default prior: about its degrees of freedom."""
    return [side.plot.x.size - 0.9 for side in sides]  # never 0


def _start(name: str, sides: Sequence[Side], real: bool, limits: tuple[float, float] | None) -> Start:
    """Return a parameter's start, from all the sides that use it."""
    if all(side.multiplier == name for side in sides):
        centre = _pooled_totals(sides).log_estimate()
        if not abs(centre) < _LARGEST_LOG:
            raise InputError(
                f"With the known values, {name} would be about e^{centre:.3g}. Check them against the data's units."
            )
        return Start(centre)
    starts = [side.guesses[name].start for side in sides]
    if sides[0].guesses[name].prior.prior:
        return starts[0]
    start = Start(*defaults.pooled([each.centre for each in starts], [each.reach for each in starts], _weights(sides)))
    if not all(map(math.isfinite, start)):
        raise InputError(f"No value of {name} suits these data. Check the known values against the data's units.")
    if not limits:
        return start
    return start._replace(centre=_start_within_limits(limits, starts, real, max(side.plot.reach for side in sides)))


def _default_prior(
    name: str,
    sides: Sequence[Side],
    real: bool,
    of_data: tuple[float, float] | None,
    bounds: tuple[float, float] | None,
) -> Prior:
    """Return a parameter's default prior. `of_data` are the limits that the data set a threshold."""
    if all(side.multiplier == name for side in sides):
        return defaults.for_multiplier(_pooled_totals(sides), any(side.multiplier_lowers_r for side in sides))
    suggested = [side.guesses[name].prior for side in sides]
    if suggested[0].prior:
        return suggested[0].prior
    if of_data:
        return defaults.for_support_end(of_data, max(side.plot.reach for side in sides))
    if not bounds:
        return defaults.combined(name, suggested, _weights(sides), real)
    if np.isfinite(bounds).all():
        return Prior("Uniform", bounds)
    return defaults.combined(name, suggested, _weights(sides), real).within(*bounds)


def _stated_bounds(name: str, sides: Sequence[Side]) -> tuple[float, float] | None:
    """Return a parameter's bounds, if its family has any. One that is shared must have the same in each."""
    found = {side.family.bounds.get(own) for side in sides for own, each in side.free.items() if each == name}
    if len(found) > 1:
        raise InputError(f"{name} cannot be shared: its bounds differ between the families.")
    return found.pop()


def _belief_about(name: str, side: Side) -> str:
    return next((belief for own, belief in side.family.beliefs.items() if side.free.get(own) == name), "")


@np.errstate(all="ignore")
def free_parameters(sides: Sequence[Side], priors: Mapping[str, Prior | Jeffreys]) -> dict[str, Parameter]:
    """Describe each free parameter, shared ones first. Those not in `priors` get a default."""
    users: dict[str, list[Side]] = {}
    real: dict[str, bool] = {}
    for side in sides:
        for own, name in side.free.items():
            users.setdefault(name, []).append(side)
            if real.setdefault(name, own in side.real) != (own in side.real):
                raise InputError(f"{name} cannot be shared: it must be positive in one family and not in the other.")
    parameters = {}
    for name in sorted(users, key=lambda name: len(users[name]) == 1):
        informed = [side.pooled_with_earlier for side in users[name]]
        found = limits_of(name, informed)
        of_data, bounds = (float(found[0]), float(found[1])) if found else None, _stated_bounds(name, informed)
        if of_data and bounds and not of_data[0] < of_data[1]:
            raise InputError(f"The data allow {name} no value within its bounds. Check those against the data's unit.")
        limits = of_data or bounds
        start = _start(name, informed, real[name], limits)
        if name not in priors:
            prior = _default_prior(name, informed, real[name], of_data, bounds)
        elif bounds:
            prior = _within_bounds(name, prior_for(name, priors[name], users[name]), bounds)
        else:
            prior = within_range(name, prior_for(name, priors[name], users[name]), real[name])
        default = name not in priors or prior.was_default
        note = "Jeffreys" if priors.get(name) == JEFFREYS else ""
        belief = _belief_about(name, users[name][0]) if default else ""
        parameters[name] = Parameter(
            prior, default, real[name], start, tuple(users[name]), limits, note, belief=belief, stated_bounds=bounds
        )
        if limits and not np.less(*parameters[name].support):
            raise InputError(
                f"The data put {name} between {limits[0]:g} and {limits[1]:g}, where its prior {prior} allows nothing. "
                "Check the prior against the data's unit."
            )
    return parameters
