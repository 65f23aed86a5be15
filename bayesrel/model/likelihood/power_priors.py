"""Power priors: the weighted likelihood of an earlier test, and the default prior for a truncated test.

If every strength is right-truncated, the likelihood levels off as the population moves far above the truncation limit,
where nearly all of it is unseen and R is high. A prior that is flat in the location puts most of the posterior there.
So the default prior adds a pseudo-observation: one more unit, which is not truncated, and is left-censored at the first
decile of the values seen. A unit at the limit itself would also end the flat tail, but it favours a narrow spread, and
the bound then holds only 92% of the time. Loads that are all left-truncated are the mirror case.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from bayesrel.data.sample import Sample
from bayesrel.families.base import Values
from bayesrel.model.likelihood.base import Factor
from bayesrel.model.likelihood.censored import Censored
from bayesrel.model.parameters import Parameter
from bayesrel.model.sides import Side
from bayesrel.numerics import Array


class PowerPrior(Factor):
    """A power prior: an `earlier` likelihood of a side's parameters, raised to the power `weight`."""

    def __init__(self, side: Side, earlier: Factor, weight: float) -> None:
        self.sides, self.earlier, self.weight = (side,), earlier, weight
        self.name, self.size, self.is_approximate = earlier.sides[0].name, earlier.size, earlier.is_approximate

    @property
    def cost(self) -> int:
        return self.earlier.cost

    @property
    def signature(self) -> Hashable:
        return self.earlier.signature, self.name

    def log_density(self, values: Values) -> Array:
        return self.weight * self.earlier.log_density(values)

    @property
    def form(self) -> Hashable:
        return self.earlier.form, self.weight

    def stacked(self, factors: Sequence[PowerPrior]) -> Callable[[Values, Array], Array]:
        earlier = self.earlier.stacked([factor.earlier for factor in factors])
        return lambda values, index: self.weight * earlier(values, index)

    def data(self) -> Iterator[tuple[str, Array]]:
        yield from self.earlier.data()
        yield f"{self.name}_weight", self.weight

    def potentials(self, values: Values) -> dict[str, Array]:
        return {name: values[f"{self.name}_weight"] * term for name, term in self.earlier.potentials(values).items()}

    def quick(self) -> Factor:
        return PowerPrior(self.sides[0], self.earlier.quick(), self.weight)


# The default prior for a truncated test

_FAR = 3.0  # truncation hides nothing if it is further from the values than this many times their range


def _one_more_unit(side: Side) -> Sample | None:
    """Return the pseudo-observation, if truncation hides the upper tail of a strength or the lower tail of a load."""
    plot, is_strength = side.pooled_with_earlier.plot, side.role == "strength"
    entry, limit = plot.rows.windows()
    low, high = side.family.support({})
    end = limit.max() if is_strength else entry.min()
    gap = end - plot.x.max() if is_strength else plot.x.min() - end
    is_far = gap > _FAR * np.ptp(plot.x) > 0
    if is_far or not low < end < high:
        return None
    decile = np.quantile(plot.x, 0.1 if is_strength else 0.9, weights=plot.weight, method="inverted_cdf")
    return Sample.from_rows([decile], ["left" if is_strength else "censored"])


def unseen_share_prior(side: Side, parameters: Mapping[str, Parameter]) -> PowerPrior | None:
    """Return the pseudo-observation's likelihood, which limits the share of a population that truncation could hide.

    Return None unless the side is truncated and its location has the default prior, not one restored from a saved fit.
    """
    if not side.rows.truncated or side.totals:  # with sufficient statistics, the likelihood has no flat tail
        return None
    free, known = side.of_family(side.free), side.of_family(side.known)
    locations = [side.location] if side.location else list(free.values())
    if not (locations and all(parameters[name].has_current_default for name in locations)):
        return None
    if not (unit := _one_more_unit(side)):
        return None
    alone = replace(side, name=f"{side.name}_unseen", sample=unit, free=free, known=known, effects=(), earlier=())
    return PowerPrior(side, Censored(alone), 1.0)


def describe_unseen(factor: PowerPrior) -> str:
    """Describe the factor, for the model's printed list of priors."""
    (alone,) = factor.earlier.sides
    direction = "below" if alone.role == "strength" else "above"
    return f"the default prior counts one more unit, not truncated, {direction} {alone.data.range[0]:.6g}"
