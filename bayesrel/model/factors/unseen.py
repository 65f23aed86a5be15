"""The default prior on the share of a population that a truncated test could not see.

If every strength has a limit, the likelihood levels off as the population moves far above it, where nearly all of it is
unseen and R is high. A prior that is flat in the location puts most of the posterior there. So the default prior counts
one more unit, which is not truncated, and is known only to lie among the lowest tenth of the values seen. A
unit at the limit itself would also end the flat tail, but it favours a narrow spread, and the bound then holds only 92%
of the time. Loads that each have an entry are the mirror case.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bayesrel.model.factors.censored import Censored
from bayesrel.model.factors.earlier import PowerPrior
from bayesrel.model.parameters import Parameter
from bayesrel.model.sides import Side
from bayesrel.samples.sample import Sample

_FAR = 3.0  # times the range of the values: a window that ends further from them hides nothing


def _one_more_unit(side: Side) -> Sample | None:
    """Return the prior's extra unit, if truncation hides the upper tail of a strength or the lower tail of a load."""
    plot, is_strength = side.informed.plot, side.role == "strength"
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
    """Return the factor for a truncated side, if its location has the current default prior."""
    if not side.rows.truncated or side.totals:  # with sufficient statistics, the likelihood has no flat tail
        return None
    free, known = side.of_family(side.free), side.of_family(side.known)
    locations = [side.location] if side.location else list(free.values())
    if not (locations and all(parameters[name].has_todays_default for name in locations)):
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
