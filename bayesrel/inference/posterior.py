"""`Posterior`: what the grid, importance sampling and NUTS all return."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from bayesrel.inference.distribution_free import capped
from bayesrel.model import StressStrength
from bayesrel.numerics.quadrature import FOR_DRAWS
from bayesrel.reliability.chances import Amount, Chances
from bayesrel.reliability.distributions import CappedDistribution, QuantityDistribution
from bayesrel.reliability.links import LOGIT, Link


class Posterior:
    """A model's posterior, as some engine found it.

    Attributes
    ----------
    model : StressStrength
    values : mapping of str to numpy.ndarray
        The parameters at each draw or point.
    """

    model: StressStrength
    values: Mapping[str, np.ndarray]

    def distribution_of(self, amount: Amount, link: Link = LOGIT) -> QuantityDistribution:
        """Return the distribution of an R, or of another quantity, that has been computed at each of `values`."""
        raise NotImplementedError

    @cached_property
    def chances(self) -> Chances:
        """The model's R and failure probability at each of `values`."""
        return self.model.structure.chances(self.values, FOR_DRAWS)

    @cached_property
    def drawn(self) -> QuantityDistribution:
        """The distribution of R over `values`, without the cap for a test with no failures."""
        return self.distribution_of(self.chances)

    @cached_property
    def distribution(self) -> QuantityDistribution:
        """The posterior of R. For a test with no failures, its lower bounds are capped at the classical ones."""
        return capped(self.model, self.drawn)

    def bound(self, level: float) -> float:
        """Return the lower bound on the log odds of R."""
        if level not in self._bounds:
            self._bounds[level] = float(self.distribution.linked_quantile(1 - level))
        return self._bounds[level]

    @cached_property
    def _bounds(self) -> dict[float, float]:
        return {}

    def bound_in(self, model: StressStrength, log_odds: np.ndarray, level: float) -> float:
        """Return the lower bound on R's log odds in another `model`'s service, given its `log_odds` at `values`."""
        distribution = self.distribution_of(Chances.from_log_odds(log_odds))
        if isinstance(self.distribution, CappedDistribution):
            distribution = capped(model, distribution)
        return float(distribution.linked_quantile(1 - level))

    def share_meeting(self, max_failure: float) -> float:
        """Return the posterior P(failure probability <= `max_failure`), capped as `distribution` is."""
        chances, weights = self.drawn.nodes()
        share = float(np.average(chances.rest <= max_failure, weights=weights / weights.max()))
        if not isinstance(self.distribution, CappedDistribution):
            return share
        return min(share, self.distribution.highest_level(float(Chances(1 - max_failure, max_failure).log_odds())))
