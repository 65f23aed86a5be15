"""Refusing improper priors where they make the posterior improper."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from bayesrel.errors import InputError
from bayesrel.model.coordinates import Coordinates
from bayesrel.model.likelihood.base import Factor
from bayesrel.model.parameters import Parameter
from bayesrel.model.stack import Stack
from bayesrel.numerics.newton import maximise

_DISTANCES = 2.0 ** np.arange(9)
_NEGLIGIBLE = 500  # after the log density has fallen this far, the rest is negligible
_ONWARD = (0, 1, 2)  # of the last move: the rest may stay put, or a ridge may bend as a logarithm does, or run straight
_ROUNDED = 1e18  # a peak with this curvature is where rounding stopped the search


type Product = tuple[Mapping[str, Parameter], Sequence[Factor]]
"""The priors of some parameters, times some factors."""


def check_proper(parameters: Mapping[str, Parameter], factors: Sequence[Factor]) -> None:
    """Raise if the posterior has no finite integral."""
    for name, (reason,) in _reasons([(parameters, factors)]):
        if not reason:
            continue
        parameter = parameters[name]
        if not any(side.pooled_with_earlier.rows.failures for side in parameter.sides):
            reason = f"the {' and '.join(side.name for side in parameter.sides)} sample has no failures"
        raise InputError(
            f"The improper prior {parameter.prior} on {name} makes the posterior improper: {reason}. "
            "Give it a proper prior, or leave it out to get the default."
        )


def are_proper(products: Sequence[Product]) -> np.ndarray:
    """Tell that for each of some posteriors that differ only in their numbers."""
    found = np.ones(len(products), bool)
    for _, reasons in _reasons(products):
        found &= [not reason for reason in reasons]
    return found


def _reasons(products: Sequence[Product]) -> Iterator[tuple[str, list[str | None]]]:
    """Yield each parameter that has an improper prior, with why each posterior is improper in it, if it is."""
    stack = None
    for name, parameter in products[0][0].items():
        if parameter.prior.proper:
            continue
        if all(side.multiplier == name and not side.pooled_with_earlier.rows.truncated for side in parameter.sides):
            yield name, [_why_multiplier_is_improper(parameters[name]) for parameters, _ in products]
        else:
            stack = stack or _in_plain_coordinates(products)
            yield name, _why_profiles_are_improper(stack, name)


def has_finite_integral(parameters: Mapping[str, Parameter], factors: Sequence[Factor]) -> bool:
    """Tell, numerically, whether the product of some priors and factors is integrable."""
    if not (improper := [name for name, parameter in parameters.items() if not parameter.prior.proper]):
        return True
    stack = _in_plain_coordinates([(parameters, factors)])
    return not any(_why_profiles_are_improper(stack, name)[0] for name in improper)


def _why_multiplier_is_improper(parameter: Parameter) -> str | None:
    """Say why the posterior of a multiplier m is improper, or return None. It is its sides' only free parameter.

    Where the survival function is exp(-m B(x)), the likelihood near m = 0 goes as m^k, for the k units that are not
    right-censored. As m grows it vanishes, unless every unit is left-censored. For a CDF of that form, left and right
    change places.
    """
    against_zero = against_infinity = 0.0
    for side in (side.pooled_with_earlier for side in parameter.sides):
        power = side.family.power
        assert power is not None
        own, opposite = ("censored", "left") if power.of == "survival" else ("left", "censored")
        against_zero += side.rows.count() - side.rows.count(own)
        against_infinity += side.rows.count() - side.rows.count(opposite)
        gamma = parameter.prior.power_gamma(power.exponent(side.known))
    shape, log_rate = gamma or (-np.inf, -np.inf)  # Gamma(0, b) on a scale: flat in the log as m grows, and firm near 0
    if gamma and shape + against_zero <= 0:
        return "there are too few failures to outweigh it"
    if not against_infinity and log_rate == -np.inf and (not gamma or shape >= 0):
        return "every unit is censored in the same direction"
    return None


def _in_plain_coordinates(products: Sequence[Product]) -> Stack:
    return Stack([Coordinates(*product, reparameterised=False) for product in products])


def _origins(stack: Stack) -> np.ndarray:
    """Return the points at which the profiles start: the mode if there is one, as a rise to it could look unbounded."""
    peaks, _ = stack.modes
    points = peaks.point.copy()
    for i in np.flatnonzero(~(peaks.interior & (peaks.curvature.max(axis=-1) < _ROUNDED))).tolist():
        points[i] = stack.spaces[i].starts(priors=True)[0]
    return points


def _profiles(stack: Stack, origins: np.ndarray, axis: int, moves: np.ndarray) -> np.ndarray:
    """Return each posterior's profile log density (posterior, move), as one coordinate moves ever further."""
    every = np.arange(len(origins))
    owner = np.tile(every, len(_ONWARD))
    before = last = np.delete(origins, axis, axis=-1)
    profiles = []
    for move in moves:

        def log_density(rest: np.ndarray, index: np.ndarray, move: float = move) -> np.ndarray:
            points = np.insert(rest, axis, origins[owner[index], axis] + move, axis=-1)
            return stack.log_posterior(points, owner[index])

        tries = np.concatenate([last + share * (last - before) for share in _ONWARD])
        tries = maximise(log_density, tries, iterations=25, tolerance=1e-3).point if tries.size else tries
        heights = log_density(tries, np.arange(owner.size)).reshape(len(_ONWARD), -1)
        before, last = last, tries[heights.argmax(axis=0) * every.size + every]
        profiles.append(heights.max(axis=0))
    return np.transpose(profiles)


def _fails_to_fall(profile: np.ndarray, at_origin: float, least_fall: float) -> bool:
    """Tell whether a profile climbs, or ends by falling less than `least_fall` in a step."""
    seen = profile[profile > -np.inf]
    stranded = profile[4] < at_origin - _NEGLIGIBLE  # the search has yet to find the ridge, so a rise means nothing
    climbs = profile[4] > profile[3] + 1 and not stranded  # as with tied values, until rounding ends it
    levels_off = seen.size > 5 and seen[-1] > seen.max() - _NEGLIGIBLE and seen[-1] - seen[-2] > -least_fall
    return bool(climbs or levels_off)


@np.errstate(all="ignore")
def _why_profiles_are_improper(stack: Stack, name: str) -> list[str | None]:
    """Say why each posterior is improper in one parameter, with None for one that is not.

    The profile of the density is followed far out each way, and must fall faster than 1 / distance. This is a numerical
    check, not a proof.
    """
    space, origins = stack.spaces[0], _origins(stack)
    is_real = space.parameters[name].real
    at_origins = stack.log_posterior(origins, np.arange(len(origins)))
    distances = _DISTANCES**2 if is_real else _DISTANCES
    least_fall = 1.3 * np.log(distances[1])
    reasons: list[str | None] = [None] * len(origins)
    for sign, end in ((1, "infinity"), (-1, "minus infinity" if is_real else "0")):
        for i, profile in enumerate(_profiles(stack, origins, space.names.index(name), sign * distances)):
            if not reasons[i] and _fails_to_fall(profile, at_origins[i], least_fall):
                reasons[i] = f"these data do not keep {name} from drifting to {end}"
        if all(reasons):
            break
    return reasons
