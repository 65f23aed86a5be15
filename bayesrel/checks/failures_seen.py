"""More observed strengths below the load, or loads above the strength, than the bound allows."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrel.checks.check import Check
from bayesrel.errors import InputError
from bayesrel.families.base import Distribution, Values
from bayesrel.model import StressStrength
from bayesrel.model.alternatives import Plausible, alone_under
from bayesrel.model.residuals import as_in_service
from bayesrel.model.sides import Side
from bayesrel.posterior.rough import rough_draws

_SHARE_BOUND_LEVEL = 0.95  # of the upper bound on the probability of lying beyond a threshold
_COUNT_ALPHA = 0.05  # the false-alarm rate if the probability were at that bound; the real rate is far lower
_LOAD_QUANTILES = (0.5, 0.95)  # the quantiles of a load at which failures are counted; mirrored for a strength


class _Count(NamedTuple):
    """Of so many `units`, the number `seen` to lie `below` a `threshold`, or else above it."""

    seen: float
    units: float
    threshold: float
    below: bool

    def is_plausible(self, distribution: Distribution) -> bool:
        """Run a one-sided binomial test of the count, with the probability at its upper bound over any draws."""
        share = np.quantile(
            distribution.cdf(self.threshold) if self.below else distribution.sf(self.threshold), _SHARE_BOUND_LEVEL
        )
        return not special.betainc(self.seen, self.units - self.seen + 1, share) < _COUNT_ALPHA


def _counts(model: StressStrength, side: Side, values: Values) -> Iterator[_Count]:
    """Count the strengths below a typical and a high load, or the loads above a typical and a low strength.

    Only units that were tested under the conditions in service count.
    """
    given, below = as_in_service(side, values), side.role == "strength"
    if (given.limit if below else given.entry) is not None:  # truncation makes such units likelier to be seen
        return
    stages = [stage for stage in model.structure.stages if side in stage.sides]
    for stage in stages:
        strength, load = stage.opposed(values)
        proof = stage.proof(values)
        for threshold in np.unique(load.ppf(_LOAD_QUANTILES) if below else strength.isf(_LOAD_QUANTILES)):
            if below:
                survived_proof = given.upper > (-np.inf if proof is None else proof)
                overcome = (given.status != "censored") & (given.upper <= threshold) & survived_proof
            else:
                overcome = (given.status != "left") & (given.value >= threshold)
            if overcome.any():
                yield _Count(given.weight[overcome].sum(), given.weight.sum(), float(threshold), below)


def _fitted_distributions(model: StressStrength, side: Side) -> Iterator[Distribution]:
    """Yield the side's distribution at posterior draws: under its own family, and then under each plausible one."""
    yield side.distribution(rough_draws(model))
    if side.modes:
        return
    for family in Plausible.of(model, side.slot).families:
        with suppress(InputError):
            alone = alone_under(model, side, family)
            yield alone.structure.tested[0].distribution(rough_draws(alone))


def failures_within_bound(model: StressStrength, side: Side, values: Values) -> Check:
    """Check each count against the fit at `values` and, if it is too high for that, against each family's bound."""
    check = Check.of("failures_seen", side.name)
    for count in _counts(model, side, values):
        if count.is_plausible(side.distribution(values)):
            continue
        if not any(map(count.is_plausible, _fitted_distributions(model, side))):
            return check.failing(*_count_warning(side, count))
    return check


def _count_warning(side: Side, count: _Count) -> tuple[str, str]:
    """Return the finding and the remedy."""
    what = f"units, {count.seen:,.0f} broke by" if count.below else f"values, {count.seen:,.0f} reached"
    where = " at the conditions in service" if side.conditions else ""
    return (
        f"Of {count.units:,.0f} {side.name} {what} {count.threshold:.6g}{where}. That is more than the bound allows, "
        "so it is too hopeful.",
        "Find out why, and analyse that group by itself, or choose a family (--family) with such a tail.",
    )
