"""A family with one of its percentiles, such as B10, as a parameter in place of its location."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from functools import cache

import numpy as np

from bayesrel.errors import InputError
from bayesrel.families.base import Family, Values
from bayesrel.families.guess import Guess, location_of
from bayesrel.families.transformed.base import Transformed, from_base
from bayesrel.numerics import Array, ops
from bayesrel.rows.probability_plot import ProbabilityPlot

PERCENTILE = re.compile(r"[Bb](\d+(?:\.\d+)?)")


def _location_and_score(family: Family, t: float) -> tuple[str, float] | None:
    """Find a location parameter, with the percentile's standard score, if that is the same for all parameters."""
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

    def _original(self, p: Values) -> Values:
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
        return self.base.logpdf(x, self._original(p))

    def logsf(self, x: Array, p: Values) -> Array:
        return self.base.logsf(x, self._original(p))

    def logcdf(self, x: Array, p: Values) -> Array:
        return self.base.logcdf(x, self._original(p))

    def quantile(self, t: Array, p: Values) -> Array:
        return self.base.quantile(t, self._original(p))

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
