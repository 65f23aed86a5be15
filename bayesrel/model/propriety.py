"""Refusing improper priors where they make the posterior improper."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from bayesrel.errors import InputError
from bayesrel.model.coordinates import Coordinates
from bayesrel.model.likelihood.base import Factor
from bayesrel.model.parameters import Parameter
from bayesrel.numerics.newton import maximise

_DISTANCES = 2.0 ** np.arange(9)
_NEGLIGIBLE = 500  # after the log density has fallen this far, the rest is negligible
_ROUNDED = 1e18  # a peak with this curvature is where rounding stopped the search


def check_proper(parameters: Mapping[str, Parameter], factors: Sequence[Factor]) -> None:
    """Raise if the posterior has no finite integral."""
    for name, parameter in parameters.items():
        if parameter.prior.proper:
            continue
        counted = all(
            side.multiplier == name and not side.pooled_with_earlier.rows.truncated for side in parameter.sides
        )
        reason = (
            _why_multiplier_is_improper(parameter) if counted else _why_profile_is_improper(parameters, factors, name)
        )
        if reason:
            if not any(side.pooled_with_earlier.rows.failures for side in parameter.sides):
                reason = f"the {' and '.join(side.name for side in parameter.sides)} sample has no failures"
            raise InputError(
                f"The improper prior {parameter.prior} on {name} makes the posterior improper: {reason}. "
                "Give it a proper prior, or leave it out to get the default."
            )


def has_finite_integral(parameters: Mapping[str, Parameter], factors: Sequence[Factor]) -> bool:
    """Tell, numerically, whether the product of some priors and factors is integrable."""
    return all(
        p.prior.proper or not _why_profile_is_improper(parameters, factors, name) for name, p in parameters.items()
    )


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


def _origin(space: Coordinates) -> np.ndarray:
    """Return the point at which the profile starts: the mode if there is one, as a rise to it could look unbounded."""
    peak = space.mode()
    is_peak = peak.interior[0] and peak.curvature[0].max() < _ROUNDED
    return peak.point[0] if is_peak else space.starts(priors=True)[0]


@np.errstate(all="ignore")
def _why_profile_is_improper(parameters: Mapping[str, Parameter], factors: Sequence[Factor], name: str) -> str | None:
    """Say why the posterior is improper in one parameter, or return None.

    The profile of the density is followed far out each way, and must fall faster than 1 / distance. This is a numerical
    check, not a proof.
    """
    space = Coordinates(parameters, factors, reparameterised=False)
    axis, start = space.names.index(name), _origin(space)
    floor = space.log_posterior(list(start)) - _NEGLIGIBLE
    distances = _DISTANCES**2 if parameters[name].real else _DISTANCES
    least_fall = 1.3 * np.log(distances[1])
    for sign, end in ((1, "infinity"), (-1, "minus infinity" if parameters[name].real else "0")):
        path, log_densities = [np.delete(start, axis)] * 2, []
        for distance in distances:

            def log_density(
                rest: np.ndarray, _: object = None, at: float = start[axis] + sign * distance
            ) -> np.ndarray:
                return space.log_posterior(list(np.moveaxis(np.insert(rest, axis, at, axis=-1), -1, 0)))

            # A ridge may run straight on, or bend as a logarithm does, or the rest may stay put.
            tries = path[-1] + np.array([[0], [1], [2]]) * (path[-1] - path[-2])
            tries = maximise(log_density, tries, iterations=25, tolerance=1e-3).point if tries.size else tries
            path.append(tries[log_density(tries).argmax()])
            log_densities.append(float(log_density(path[-1])))
        seen = [h for h in log_densities if h > -np.inf]
        stranded = log_densities[4] < floor  # the search has yet to find the ridge, so a rise means nothing
        climbs = log_densities[4] > log_densities[3] + 1 and not stranded  # as with tied values, until rounding ends it
        levels_off = len(seen) > 5 and seen[-1] > max(seen) - _NEGLIGIBLE and seen[-1] - seen[-2] > -least_fall
        if climbs or levels_off:
            return f"these data do not keep {name} from drifting to {end}"
    return None
