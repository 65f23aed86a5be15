"""How harsh a service can be before some posterior's bound falls short of a goal, where R falls at every draw."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bayesrel.model import StressStrength
from bayesrel.numerics.quadrature import FOR_DRAWS
from bayesrel.posterior.base import Posterior


class Scale(NamedTuple):
    """A scale of harshness, such as the logarithm of a factor on the load.

    Attributes
    ----------
    applied : callable
        Takes a model and a harshness, and returns the model in that service.
    in_service : float
        The harshness of the service that the models have.
    probes : sequence of float
        Those to try, in order, for one that is safe and one that is not.
    resolution : float
        How near those two are then brought.
    """

    applied: Callable[[StressStrength, float], StressStrength]
    in_service: float
    probes: Sequence[float]
    resolution: float


class _Bracket:
    """A `safe` harshness, at which a posterior's bound reaches a goal, and an `unsafe` one.

    It starts with the bound in service. A draw that misses the goal at the safe end, or reaches it at the unsafe end,
    does the same between them, and is not computed again.
    """

    def __init__(self, posterior: Posterior, scale: Scale, level: float, goal: float) -> None:
        self.posterior, self.scale, self.level, self.goal = posterior, scale, level, goal
        log_odds = np.ravel(posterior.chances.log_odds())
        self.safe, self._at_most = -np.inf, np.full(log_odds.size, np.inf)
        self.unsafe, self._at_least = np.inf, np.full(log_odds.size, -np.inf)
        self._move(scale.in_service, posterior.bound(level) >= goal, np.arange(log_odds.size), log_odds)

    def _move(self, harshness: float, is_safe: bool, index: np.ndarray, log_odds: np.ndarray) -> None:
        if is_safe:
            self.safe, self._at_most[index] = harshness, log_odds
        else:
            self.unsafe, self._at_least[index] = harshness, log_odds

    def narrow(self, harshness: float) -> None:
        """Move one end to a harshness, if that lies between them."""
        if not self.safe < harshness < self.unsafe:
            return
        posterior, model = self.posterior, self.scale.applied(self.posterior.model, harshness)
        undecided = np.flatnonzero((self._at_least < self.goal) & (self.goal <= self._at_most))
        draws = {name: np.ravel(posterior.values[name])[undecided] for name in model.parameters}
        log_odds = self._at_least.copy()
        log_odds[undecided] = np.fmax(model.chances(draws, FOR_DRAWS).log_odds(), log_odds[undecided])
        is_safe = posterior.bound_in(model, log_odds, self.level) >= self.goal
        self._move(harshness, is_safe, undecided, log_odds[undecided])


@np.errstate(all="ignore")
def harshest_safe(posteriors: Sequence[Posterior], scale: Scale, level: float, goal: float, most: float) -> float:
    """Return the greatest harshness, up to `most`, at which every bound on R's log odds reaches `goal`.

    It is -inf if no probe is safe. The posterior with the lowest bound goes first, as the others then seldom move it.
    """
    for posterior in sorted(posteriors, key=lambda posterior: posterior.bound(level)):
        bracket = _Bracket(posterior, scale, level, goal)
        bracket.narrow(most)
        if bracket.safe >= most:
            continue
        for probe in scale.probes:
            bracket.narrow(probe)
        while scale.resolution < bracket.unsafe - bracket.safe < np.inf:
            bracket.narrow((bracket.safe + bracket.unsafe) / 2)
        most = bracket.safe
    return most
