"""A parameter's starting value and default prior, as a rough fit suggests them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from bayesrel.numerics.probability_plot import Line, ProbabilityPlot
from bayesrel.priors import defaults
from bayesrel.priors.defaults import DefaultPrior


class Start(NamedTuple):
    """A parameter's starting value for searches, on the log scale unless the parameter may be negative.

    `reach` is a generous bound on the error of `centre`. It sets the step size for a parameter that may be negative.
    """

    centre: float
    reach: float = 1.0


class Guess(NamedTuple):
    """A parameter's starting value and its default prior. Neither is ever used in place of the other."""

    start: Start
    prior: DefaultPrior

    def __neg__(self) -> Guess:
        """Return the guess for minus a parameter, or for the reciprocal of a positive one."""
        return Guess(self.start._replace(centre=-self.start.centre), -self.prior)

    def with_prior(self, **changes: Any) -> Guess:
        """Return a copy with some fields of the default prior replaced."""
        return Guess(self.start, self.prior._replace(**changes))


def location_of(line: Line) -> Guess:
    """Guess a location from a line through the probability plot."""
    reach = line.spread * (5 + 2 * line.offset) + line.plot.between / 3  # wider if the location is extrapolated
    return Guess(Start(line.location, reach), defaults.for_location(line))


def spread_of(line: Line) -> Guess:
    """Guess a spread from a line through the probability plot."""
    return Guess(Start(np.log(line.spread)), defaults.for_log_spread(line))


def shape_and_scale(
    plot: ProbabilityPlot, standard: Callable[[np.ndarray], np.ndarray], known: Mapping[str, float]
) -> dict[str, Guess]:
    """Guess the parameters of a family in which shape * log(x / scale) is ``standard(t)``."""
    line = plot.line(standard, log=True, spread=1 / known["shape"] if "shape" in known else None)
    return {"shape": -spread_of(line), "scale": location_of(line)}
