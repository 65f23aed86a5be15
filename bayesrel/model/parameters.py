"""The free parameters of a model, and their default priors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bayesrel.errors import InputError
from bayesrel.model.design import BATCH_SD
from bayesrel.model.design_priors import batch_prior
from bayesrel.model.ends import end_prior, limits_of
from bayesrel.model.own_priors import FLAT_SHARE
from bayesrel.model.priors import Prior
from bayesrel.model.sides import Side, Totals
from bayesrel.numerics import Array, ops
from bayesrel.rows.probability_plot import Guess

_WORTH = 0.02  # failures that a default conjugate prior is worth
_LARGEST_LOG = 700.0
LARGEST = 1e300


class Parameter(NamedTuple):
    """A free parameter. `guess` is where the data put it, roughly: on the log scale unless it is `real`.

    One that is an end of the support has the `limits` that the data leave it.
    """

    prior: Prior
    default: bool
    real: bool
    guess: Guess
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


def default_gamma(totals: Totals) -> tuple[Array, Array]:
    """Return shape and log rate of the default prior on a multiplier.

    It is nearly flat in the logarithm, which matches a test that ends at a failure. One that ends at a set
    value may have stopped just short of the next, so the share of units still running counts as part of one.
    With no failure that is a whole one, which gives the classical zero-failure bound.
    """
    shape = np.where(
        totals.failures == 0, 1.0, _WORTH + totals.running / (totals.running + np.maximum(totals.failures, 1))
    )
    return shape, totals.log_exposure + np.log(
        np.where(totals.failures == 0, 1e-6, _WORTH / np.maximum(totals.failures, 1))
    )


def _rough_totals(side: Side) -> Totals:
    """Return the sufficient statistics, or stand-ins read from the probability plot."""
    if side.totals:
        return side.totals
    power, plot = side.family.power, side.plot
    assert power is not None
    t = plot.t if power.of == "survival" else ops.flip(plot.t)
    return Totals(
        1.0, np.average(power.log_baseline(plot.x, side.known) - t, weights=plot.weight), power.exponent(side.known)
    )


def _conjugate_default(name: str, sides: Sequence[Side]) -> tuple[Prior, Guess]:
    each = [_rough_totals(side) for side in sides]
    log_exposure, exponent = np.logaddexp.reduce([t.log_exposure for t in each]), float(each[0].exponent)
    pooled = Totals(sum(t.failures for t in each), log_exposure, exponent, sum(t.running for t in each))
    shape, log_rate = map(float, default_gamma(pooled))
    centre = (np.log(max(pooled.failures, 1)) - pooled.log_exposure) / exponent
    if not abs(centre) < 690:
        raise InputError(
            f"With the known values, {name} would be about e^{centre:.3g}. Check them against the data's units."
        )
    guess = Guess(centre, 5 / abs(exponent))
    if exponent == 1:
        return Prior("Gamma", (shape, float(np.exp(log_rate)))), guess
    return Prior("GeneralizedGamma", (shape, exponent, float(np.exp(-log_rate / exponent)))), guess


def _default(name: str, sides: Sequence[Side], real: bool, limits: tuple[float, float] | None) -> tuple[Prior, Guess]:
    if all(side.multiplier == name for side in sides):
        return _conjugate_default(name, sides)
    guesses = [side.guesses[name] for side in sides]
    if sides[0].design and sides[0].free.get(BATCH_SD) == name:
        return batch_prior(sides[0].design), guesses[0]
    centres, widths, tilts = np.transpose([guess[:3] for guess in guesses])
    weights = [side.plot.x.size - 0.9 for side in sides]
    width = np.hypot(np.average(widths, weights=weights), np.std(centres))
    guess = Guess(float(np.average(centres, weights=weights)), float(width))
    if not np.isfinite(guess[:2]).all():
        raise InputError(
            f"No default prior for {name} suits these data. Check the known values against the data's units."
        )
    if limits:
        inside = [
            each.centre for each in guesses if limits[0] < (each.centre if real else np.exp(each.centre)) < limits[1]
        ]
        prior = end_prior(limits, sides)
        middle = prior.ppf(0.5) if real else np.log(prior.ppf(0.5))
        return prior, guess._replace(centre=inside[0] if inside else float(middle))
    if not real and (extreme := max(abs(each.centre) + 3 * each.error for each in guesses)) > _LARGEST_LOG:
        raise InputError(
            f"For these data {name} could be as far out as 1e{np.copysign(extreme, guess.centre) / np.log(10):.0f}, "
            "which a float cannot hold. Use a unit in which the values are nearer to 1, or write the formula with a "
            "scale."
        )
    if spans := [each.span for each in guesses if each.span]:
        low, high = float(np.min(spans)), float(np.max(spans))
        return Prior("Plateau" if real else "LogPlateau", ((low + high) / 2, (high - low) / 2 / FLAT_SHARE)), guess
    centre = guess.centre + float(tilts.sum()) * guess.width**2
    return Prior("Normal" if real else "LogNormal", (centre, guess.width)), guess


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
        prior, guess = _default(name, users[name], real[name], limits)
        if name in priors:
            try:
                prior = priors[name] if real[name] else priors[name].within(0, None)
            except InputError as error:
                raise InputError(f"{name} is positive. {error}") from None
        parameters[name] = Parameter(
            prior, name not in priors or prior.was_default, real[name], guess, tuple(users[name]), limits
        )
        if limits and not np.less(*parameters[name].support):
            raise InputError(
                f"The data put {name} between {limits[0]:g} and {limits[1]:g}, where its prior {prior} allows nothing. "
                "Check the prior against the data's unit."
            )
    return parameters
