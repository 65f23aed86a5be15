"""The free parameters of a model, and their default priors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bayesrel.errors import InputError
from bayesrel.families.guess import Start
from bayesrel.model.ends import limits_of
from bayesrel.model.sides import Side
from bayesrel.numerics import Array
from bayesrel.priors import defaults
from bayesrel.priors.prior import Prior
from bayesrel.rows.totals import Totals

LARGEST = 1e300  # within a float's range, with room for a product
_LARGEST_LOG = 690.0  # a little within that


class Parameter(NamedTuple):
    """A free parameter. It is positive unless it is `real`.

    One that is an end of the support has the `limits` that the data leave it.
    """

    prior: Prior
    default: bool
    real: bool
    start: Start
    sides: tuple[Side, ...]
    limits: tuple[float, float] | None = None

    @property
    def range(self) -> tuple[float, float]:
        """The values at which the likelihood can be above 0."""
        return self.limits or (-np.inf if self.real else 0.0, np.inf)

    @property
    def support(self) -> tuple[float, float]:
        """The values at which the posterior can be above 0."""
        return max(self.range[0], self.prior.support[0]), min(self.range[1], self.prior.support[1])

    @np.errstate(all="ignore")
    def quantile(self, levels: Array) -> np.ndarray:
        """Return a proper prior's quantiles, cut off at what a float can hold."""
        return np.clip(self.prior.ppf(np.asarray(levels)), -LARGEST if self.real else 1 / LARGEST, LARGEST)

    def __str__(self) -> str:
        return f"{self.prior}{' (default)' if self.default else ''}"


def log_prior(parameters: Mapping[str, Parameter], values: Mapping[str, Array]) -> Array:
    """Return the joint log prior density."""
    return sum(parameter.prior.logpdf(values[name]) for name, parameter in parameters.items())


def _pooled_totals(sides: Sequence[Side]) -> Totals:
    """Add up the sufficient statistics of the sides that use one multiplier."""
    each = [side.totals or side.family.power.rough_totals(side.plot, side.known) for side in sides if side.family.power]
    log_exposure = np.logaddexp.reduce([totals.log_exposure for totals in each])
    failures, running = sum(totals.failures for totals in each), sum(totals.running for totals in each)
    return Totals(failures, log_exposure, float(each[0].exponent), running)


def _within(limits: tuple[float, float], starts: Sequence[Start], real: bool, data_range: float) -> float:
    """Return the centre of the first start that lies within an end's limits, or else some other value there."""
    low, high = limits
    for start in starts:
        if low < (start.centre if real else np.exp(start.centre)) < high:
            return start.centre
    beside_the_data = low + data_range if high == np.inf else high - data_range
    value = (low + high) / 2 if np.isfinite(limits).all() else beside_the_data
    return float(value if real else np.log(value))


def _from_the_data(
    name: str, sides: Sequence[Side], real: bool, limits: tuple[float, float] | None
) -> tuple[Start, Prior]:
    """Return a parameter's start and its default prior, from all the sides that use it."""
    if all(side.multiplier == name for side in sides):
        totals = _pooled_totals(sides)
        centre = totals.log_estimate()
        if not abs(centre) < _LARGEST_LOG:
            raise InputError(
                f"With the known values, {name} would be about e^{centre:.3g}. Check them against the data's units."
            )
        return Start(centre), defaults.for_multiplier(totals)
    starts, suggested = zip(*(side.guesses[name] for side in sides), strict=True)
    if suggested[0].prior:
        return starts[0], suggested[0].prior
    weights = [side.plot.x.size - 0.9 for side in sides]  # about the degrees of freedom, but never 0
    start = Start(*defaults.pooled([each.centre for each in starts], [each.reach for each in starts], weights))
    if not np.isfinite(start).all():
        raise defaults.none_suits(name)
    if not limits:
        return start, defaults.combined(name, suggested, weights, real)
    data_range = max(side.plot.reach for side in sides)
    return start._replace(centre=_within(limits, starts, real, data_range)), defaults.for_end(limits, data_range)


@np.errstate(all="ignore")
def free_parameters(sides: Sequence[Side], priors: Mapping[str, Prior]) -> dict[str, Parameter]:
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
        found = limits_of(name, users[name])
        limits = found and (float(found[0]), float(found[1]))
        start, prior = _from_the_data(name, users[name], real[name], limits)
        if name in priors:
            try:
                prior = priors[name] if real[name] else priors[name].within(0, None)
            except InputError as error:
                raise InputError(f"{name} is positive. {error}") from None
        parameters[name] = Parameter(
            prior, name not in priors or prior.was_default, real[name], start, tuple(users[name]), limits
        )
        if limits and not np.less(*parameters[name].support):
            raise InputError(
                f"The data put {name} between {limits[0]:g} and {limits[1]:g}, where its prior {prior} allows nothing. "
                "Check the prior against the data's unit."
            )
    return parameters
