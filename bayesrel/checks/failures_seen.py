"""More units seen on the wrong side of the load, or of the strength, than the bound allows."""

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

_LEVEL = 0.95  # of the bound on the share
_FALSE_ALARM = 0.05  # if the share were at that bound. As it seldom is, the real rate is far lower
_HARSH = (0.5, 0.95)  # the quantiles of a load at which failures are counted; mirrored for a strength


class _Count(NamedTuple):
    """So many of some units surely lay below a threshold, or above it."""

    seen: float
    units: float
    threshold: float
    below: bool

    def is_allowed(self, law: Distribution) -> bool:
        """Tell whether chance could give as many, at the upper bound on their share over any draws."""
        share = np.quantile(law.cdf(self.threshold) if self.below else law.sf(self.threshold), _LEVEL)
        return not special.betainc(self.seen, self.units - self.seen + 1, share) < _FALSE_ALARM


def _counts(model: StressStrength, side: Side, values: Values) -> Iterator[_Count]:
    """Count, among the units tested as in service, those that the other side would have overcome."""
    given, below = as_in_service(side, values), side.role == "strength"
    if (given.limit if below else given.entry) is not None:  # such units were the likelier to be seen
        return
    for stage in (stage for stage in model.stages if side in stage.sides):
        (strength, load), proof = stage.opposed(values), stage.proof(values)
        for threshold in np.unique(load.ppf(_HARSH) if below else strength.isf(_HARSH)):
            if below:
                survived_proof = given.upper > (-np.inf if proof is None else proof)
                overcome = (given.status != "censored") & (given.upper <= threshold) & survived_proof
            else:
                overcome = (given.status != "left") & (given.value >= threshold)
            if overcome.any():
                yield _Count(given.weight[overcome].sum(), given.weight.sum(), float(threshold), below)


def _fitted_laws(model: StressStrength, side: Side) -> Iterator[Distribution]:
    """Yield the side's distribution at posterior draws: under its own family, and then under each plausible one."""
    yield side.distribution(rough_draws(model))
    for family in Plausible.of(model, side.slot).families if not side.modes else ():
        with suppress(InputError):
            alone = alone_under(model, side, family)
            yield alone.tested[0].distribution(rough_draws(alone))


def as_few_as_claimed(model: StressStrength, side: Side, values: Values) -> Check:
    """Check each count against the fit at `values` and, if it is too high for that, against the families' bounds."""
    check = Check.of("failures_seen", side.name)
    for count in _counts(model, side, values):
        if count.is_allowed(side.distribution(values)):
            continue
        if not any(map(count.is_allowed, _fitted_laws(model, side))):
            return check.failing(*_words(side, count))
    return check


def _words(side: Side, count: _Count) -> tuple[str, str]:
    what = f"units, {count.seen:,.0f} broke by" if count.below else f"values, {count.seen:,.0f} reached"
    where = " at the conditions in service" if side.conditions else ""
    return (
        f"Of {count.units:,.0f} {side.name} {what} {count.threshold:.6g}{where}. That is more than the bound allows, "
        "so it is too hopeful.",
        "Find out why, and analyse that group by itself, or choose a family (--family) with such a tail.",
    )
