"""Families that transform another: shifted, the largest or smallest of several, truncated, or reparameterised."""

from __future__ import annotations

import copy
import re
from collections.abc import Hashable, Mapping
from functools import cache
from typing import Any

import numpy as np

from bayesrel.errors import InputError
from bayesrel.families.base import Distribution, Family, Values
from bayesrel.families.guess import Guess, location_of
from bayesrel.families.known import FIXED
from bayesrel.numerics import Array, ops
from bayesrel.numerics.probability_plot import ProbabilityPlot


class _FromBase:
    """A descriptor that reads an attribute from the base family, unless a subclass or an instance sets its own."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, family: Transformed | None, owner: type) -> Any:
        return self if family is None else getattr(family.base, self.name)


def from_base() -> Any:
    """Declare an attribute that is read from the base family. The return type lets it override any attribute."""
    return _FromBase()


class Transformed(Family):
    """A family whose formulas call those of `base`.

    It takes its attributes from `base`, and a subclass overrides those that it changes. Structure that holds only for
    the base's own formulas, such as `power` and `reparameterisations`, is not inherited.
    """

    name = from_base()
    parameters = from_base()
    real = from_base()
    may_be_zero = from_base()
    bounds = from_base()
    unused = from_base()
    as_defined = from_base()
    positive = from_base()
    ends = from_base()
    support = from_base()
    spread_powers = from_base()
    beliefs = from_base()
    multimodal = from_base()
    includes_boundary = from_base()
    slow_quantile = from_base()
    is_an_integral = from_base()

    def __init__(self, base: Family) -> None:
        self.base = base

    @property
    def signature(self) -> Hashable:
        settings = (value for name, value in vars(self).items() if name != "base")
        return type(self), self.base.signature, *settings

    def blurred(self) -> Family | None:
        if (base := self.base.blurred()) is None:
            return None
        other = copy.copy(self)
        other.base = base
        return other

    def with_tolerance(self, tolerance: float) -> Family:
        other = copy.copy(self)
        other.base = self.base.with_tolerance(tolerance)
        return other


# Shifts along x, or along log x for a positive family.


def position(family: Family, x: Array) -> Array:
    """Return x on the scale along which the family is shifted: log x if it is positive, and otherwise x."""
    return np.log(x) if family.positive else x


def value_at(family: Family, y: Array) -> Array:
    """Invert `position`."""
    return np.exp(y) if family.positive else y


def unmoved(x: Array, shift: Array, log: bool) -> Array:
    """Subtract a shift from x, or from log x."""
    return x * np.exp(-shift) if log else x - shift


def centre_and_spread(family: Family, p: Values) -> tuple[Array, Array]:
    """Return the median `position`, and half the distance between the positions at normal scores of -1 and 1."""
    low, middle, high = (position(family, family.quantile(ops.log_hazard_at_score(z), p)) for z in (-1.0, 0.0, 1.0))
    return middle, (high - low) / 2


class Shifted(Transformed):
    """Another family, with a further parameter ``shift`` that is added to its `position`."""

    def __init__(self, base: Family) -> None:
        super().__init__(base)
        self.parameters = (*base.parameters, "shift")
        self.real = (*base.real, "shift")

    def _of_base(self, p: Values) -> dict[str, Array]:
        return {name: p[name] for name in self.base.parameters}

    def support(self, p: Values) -> tuple[float, float]:
        low, high = self.base.support(p)
        return (low, high) if self.positive else (low + p.get("shift", 0.0), high + p.get("shift", 0.0))

    def logpdf(self, x: Array, p: Values) -> Array:
        density = self.base.logpdf(unmoved(x, p["shift"], self.positive), self._of_base(p))
        return density - p["shift"] if self.positive else density

    def logsf(self, x: Array, p: Values) -> Array:
        return self.base.logsf(unmoved(x, p["shift"], self.positive), self._of_base(p))

    def logcdf(self, x: Array, p: Values) -> Array:
        return self.base.logcdf(unmoved(x, p["shift"], self.positive), self._of_base(p))

    def tail(self, x: Array, p: Values, above: bool) -> Array:
        return self.base.tail(unmoved(x, p["shift"], self.positive), self._of_base(p), above)

    def quantile(self, t: Array, p: Values) -> Array:
        x = self.base.quantile(t, self._of_base(p))
        return x * np.exp(p["shift"]) if self.positive else x + p["shift"]


def without_shift(distribution: Distribution) -> tuple[Family, Values, Array]:
    """Return a distribution's family and parameters before any shift, and that shift."""
    if type(distribution.family) is not Shifted:
        return distribution.family, distribution.parameters, 0.0
    return (
        distribution.family.base,
        distribution.family._of_base(distribution.parameters),
        distribution.parameters["shift"],
    )


def shifted(distribution: Distribution, shift: Array) -> Distribution:
    """Shift a distribution, adding to any shift that it already has."""
    if type(distribution.family) is Shifted:
        return Distribution(
            distribution.family, {**distribution.parameters, "shift": distribution.parameters["shift"] + shift}
        )
    return Distribution(Shifted(distribution.family), {**distribution.parameters, "shift": shift})


# The largest of several loads.


class Largest(Transformed):
    """The maximum of `count` independent values, times a `factor`. Its CDF is F^count, so `count` may be fractional."""

    def __init__(self, base: Family, count: float, factor: Array) -> None:
        super().__init__(base)
        self.count, self.factor = count, factor

    @property
    def ends(self) -> tuple[float | str, float | str]:
        low, high = (end if isinstance(end, str) else end * self.factor for end in self.base.ends)
        return low, high

    def support(self, p: Values) -> tuple[float, float]:
        low, high = self.base.support(p)
        return low * self.factor, high * self.factor

    def logpdf(self, x: Array, p: Values) -> Array:
        others = (self.count - 1) * self.base.logcdf(x / self.factor, p) if self.count != 1 else 0.0
        return np.log(self.count / self.factor) + self.base.logpdf(x / self.factor, p) + others

    def logcdf(self, x: Array, p: Values) -> Array:
        return self.count * self.base.logcdf(x / self.factor, p)

    def logsf(self, x: Array, p: Values) -> Array:
        return ops.log1mexp(self.logcdf(x, p))

    def tail(self, x: Array, p: Values, above: bool) -> Array:
        if self.count == 1:
            return self.base.tail(x / self.factor, p, above)
        return ops.chance(self.logcdf(x, p), opposite=above)

    def quantile(self, t: Array, p: Values) -> Array:
        of_one = ops.flip(ops.flip(t) - np.log(self.count)) if self.count != 1 else t
        return self.factor * self.base.quantile(of_one, p)


def scaled(load: Distribution, scale: Array) -> Distribution:
    """Return a load times a positive number."""
    if load.family is FIXED:
        return Distribution(FIXED, {"value": scale * load.parameters["value"]})
    return Distribution(Largest(load.family, 1.0, scale), load.parameters)


# The size effect, by the weakest-link model.


class Smallest(Transformed):
    """The minimum of `count` independent values. Its survival function is S^count, so `count` may be fractional."""

    def __init__(self, base: Family, count: float) -> None:
        super().__init__(base)
        self.count = count

    def log_cumulative_hazard(self, x: Array, p: Values) -> Array:
        return self.base.log_cumulative_hazard(x, p) + np.log(self.count)

    def logsf(self, x: Array, p: Values) -> Array:
        return self.count * self.base.logsf(x, p)

    def logpdf(self, x: Array, p: Values) -> Array:
        log_survival = self.base.logsf(x, p)
        density = np.log(self.count) + self.base.logpdf(x, p) + (self.count - 1) * log_survival
        return np.where(log_survival == -np.inf, -np.inf, density)

    def quantile(self, t: Array, p: Values) -> Array:
        return self.base.quantile(t - np.log(self.count), p)


def at_size(specimen: Distribution, size: float) -> Distribution:
    """Return the strength of a part that is `size` times as large as a specimen."""
    if size == 1 or specimen.family is FIXED:
        return specimen
    return Distribution(Smallest(specimen.family, size), specimen.parameters)


# Proof loads.

_PROOF = "proof load"  # the space keeps this apart from any name that a user can give a parameter
_CANCELLING = 0.1  # tightens a tolerance, as just above the proof load the CDF is a difference of nearly equal terms


class Proven(Transformed):
    """A strength that is known to exceed a proof load: its distribution, truncated from below.

    If `proof` is None, the load is a further parameter, and can differ from draw to draw.
    """

    def __init__(self, base: Family, proof: float | None) -> None:
        super().__init__(base)
        self.proof = proof
        if proof is None:
            self.parameters, self.real = (*base.parameters, _PROOF), (*base.real, _PROOF)

    @property
    def ends(self) -> tuple[float | str, float | str]:
        low, high = self.base.ends
        if self.proof is None:
            return _PROOF, high
        return self.proof if isinstance(low, str) else max(low, self.proof), high

    def with_tolerance(self, tolerance: float) -> Family:
        return super().with_tolerance(_CANCELLING * tolerance)

    def _split(self, p: Values) -> tuple[Values, Array]:
        """Return the parameters of `base`, and the proof load."""
        if self.proof is not None:
            return p, self.proof
        return {name: value for name, value in p.items() if name != _PROOF}, p.get(_PROOF, -np.inf)

    def _at_proof(self, own: Values, proof: Array) -> Array:
        """Return the log cumulative hazard of `base` at the proof load."""
        return Distribution(self.base, own).log_cumulative_hazard(proof)

    def support(self, p: Values) -> tuple[float, float]:
        own, proof = self._split(p)
        low, high = self.base.support(own)
        return np.maximum(low, proof), high

    def log_cumulative_hazard(self, x: Array, p: Values) -> Array:
        own, proof = self._split(p)
        whole = self.base.log_cumulative_hazard(x, own)
        return whole + ops.log1mexp(np.fmin(self._at_proof(own, proof) - whole, 0.0))

    def logpdf(self, x: Array, p: Values) -> Array:
        own, proof = self._split(p)
        return self.base.logpdf(x, own) + np.exp(self._at_proof(own, proof))

    def tail(self, x: Array, p: Values, above: bool) -> Array:
        own, proof = self._split(p)
        log_survival = self.base.logsf(x, own) + np.exp(self._at_proof(own, proof))
        return ops.chance(np.fmin(log_survival, 0.0), opposite=not above)

    def quantile(self, t: Array, p: Values) -> Array:
        own, proof = self._split(p)
        return np.maximum(self.base.quantile(np.logaddexp(t, self._at_proof(own, proof)), own), proof)


def proven(strength: Distribution, proof: Array | None) -> Distribution:
    """Return the strength of the parts that survive a proof load, which is None, a number, or one for each draw."""
    if proof is None or strength.family is FIXED:
        return strength
    if np.ndim(proof):
        return Distribution(Proven(strength.family, None), {**strength.parameters, _PROOF: proof})
    return Distribution(Proven(strength.family, float(proof)), strength.parameters)


# A percentile, such as B10, as a parameter.

PERCENTILE = re.compile(r"[Bb](\d+(?:\.\d+)?)")


def _location_and_score(family: Family, t: float) -> tuple[str, float] | None:
    """Return the parameter that locates x or log x, and the standard score of the quantile at `t`.

    `t` is a log cumulative hazard. Return None unless that score is the same for all values of the parameters.
    """
    for each in family.reparameterisations:
        if len(each.parameters) > 1 or each.derived:
            continue
        (name,), scores = each.parameters, []
        for value in (0.7, 2.3):  # any two will do
            p = dict.fromkeys(family.parameters, np.float64(value))
            coordinate = p[name] if name in family.real else np.log(p[name])
            scores.append(float(each.forward([coordinate], p, family.quantile(np.float64(t), p))[0]))
        if np.isclose(scores[0], scores[1], rtol=1e-9):
            return name, scores[0]
    return None


class ByPercentile(Transformed):
    """The distributions of `base`, with a percentile as a parameter so that it can be given a prior directly.

    The percentile is named `label`, and has the probability `share` below it. It takes the place of the parameter
    `replaced`, which is a location, a scale or a power.
    """

    definition = from_base()

    def __init__(self, base: Family, label: str) -> None:
        share = float(label[1:]) / 100
        if not 0 < share < 1:
            raise InputError(f"{label} is no percentile. Write the 10th as B10.")
        super().__init__(base)
        self.label, self.share = label, share
        self._score: float | None = None
        replaced = None
        if found := _location_and_score(base, ops.log_hazard_at(share)):
            replaced, self._score = found
        elif base.power:
            replaced = base.power.parameter
        if not replaced or any(isinstance(end, str) for end in base.ends):
            raise InputError(
                f"A prior on {label} needs a family whose percentiles have a formula, such as weibull, normal or "
                f"lognormal, and {base.name} is none. Give priors on {' and '.join(base.parameters)} instead."
            )
        self.replaced = replaced
        self.parameters = (*(name for name in base.parameters if name != replaced), label)
        self.real = tuple(name for name in base.real if name != replaced)
        if not base.positive:
            self.real += (label,)

    def usual_parameters(self, p: Values) -> Values:
        """Return the parameters of `base`."""
        others, percentile = {name: p[name] for name in self.parameters[:-1]}, p[self.label]
        if self._score is not None:
            coordinates = next(each for each in self.base.reparameterisations if each.parameters == (self.replaced,))
            (coordinate,), _ = coordinates.inverse([self._score], others, percentile)
        else:
            power = self.base.power
            assert power
            tail = 1 - self.share if power.of == "survival" else self.share
            coordinate = (np.log(-np.log(tail)) - power.log_baseline(percentile, others)) / power.exponent(others)
        return others | {self.replaced: coordinate if self.replaced in self.base.real else np.exp(coordinate)}

    def logpdf(self, x: Array, p: Values) -> Array:
        return self.base.logpdf(x, self.usual_parameters(p))

    def logsf(self, x: Array, p: Values) -> Array:
        return self.base.logsf(x, self.usual_parameters(p))

    def logcdf(self, x: Array, p: Values) -> Array:
        return self.base.logcdf(x, self.usual_parameters(p))

    def quantile(self, t: Array, p: Values) -> Array:
        return self.base.quantile(t, self.usual_parameters(p))

    def guess(self, plot: ProbabilityPlot, known: Mapping[str, float]) -> dict[str, Guess]:
        guesses = self.base.guess(plot, {name: value for name, value in known.items() if name != self.label})
        line = plot.line(lambda t: t - ops.log_hazard_at(self.share), log=self.positive)
        return guesses | {self.label: location_of(line)}


@cache
def _cached(family: Family, signature: Hashable, label: str) -> ByPercentile:
    return ByPercentile(family, label)


def by_percentile(family: Family, label: str) -> ByPercentile:
    """Return `ByPercentile`, cached so that it is the same object for as long as the family's formula is unchanged."""
    return _cached(family, family.signature, label)
