"""The search along a lever that moves R the same way at every draw."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bayesrel.numerics.quadrature import FOR_DRAWS
from bayesrel.posterior.base import Posterior
from bayesrel.signing.levers import Lever


class _Bracket:
    """A `safe` severity, at which a posterior's bound reaches the goal, and an `unsafe` one, at which it does not.

    One end starts at the service that the model has. R is monotone at each draw, so a draw that misses the goal at the
    safe end, or reaches it at the unsafe end, does the same between them. Only the other draws are computed again. The
    rest keep their R at the unsafe end, so the bound errs low.

    Each bisection thus costs about half as much as the one before. Brent's method is no quicker, as such a bound shows
    little more than its side of the goal.
    """

    def __init__(self, posterior: Posterior, lever: Lever, level: float, goal: float) -> None:
        self.posterior, self.lever, self.level, self.goal = posterior, lever, level, goal
        log_odds = np.ravel(posterior.chances.log_odds())
        self.safe, self._at_most = -np.inf, np.full(log_odds.size, np.inf)
        self.unsafe, self._at_least = np.inf, np.full(log_odds.size, -np.inf)
        in_service = lever.severity(lever.value_in(posterior.model))
        self._move_end(in_service, posterior.bound(level), np.arange(log_odds.size), log_odds)

    def _move_end(self, severity: float, bound: float, index: np.ndarray, log_odds: np.ndarray) -> None:
        """Move the end that the `bound` at a severity decides, and keep the `log_odds` of the draws in `index`."""
        if bound >= self.goal:
            self.safe, self._at_most[index] = severity, log_odds
        else:
            self.unsafe, self._at_least[index] = severity, log_odds

    def narrow(self, severity: float) -> None:
        """Move one end to a severity, if that lies between the ends."""
        if not self.safe < severity < self.unsafe:
            return
        model = self.lever.applied(self.posterior.model, self.lever.value_at(severity))
        undecided = np.flatnonzero((self._at_least < self.goal) & (self.goal <= self._at_most))
        draws = {name: np.ravel(self.posterior.values[name])[undecided] for name in model.parameters}
        log_odds = self._at_least.copy()
        log_odds[undecided] = np.fmax(model.structure.chances(draws, FOR_DRAWS).log_odds(), log_odds[undecided])
        bound = self.posterior.bound_in(model, log_odds, self.level)
        self._move_end(severity, bound, undecided, log_odds[undecided])


@np.errstate(all="ignore")
def greatest_safe_severity(
    posteriors: Sequence[Posterior], lever: Lever, level: float, goal: float, most: float
) -> float:
    """Return the greatest severity, up to `most`, at which every posterior's bound on R's log odds reaches `goal`.

    It is -inf if no probe is safe. The posterior with the lowest bound goes first, as the others then seldom move it.
    """
    for posterior in sorted(posteriors, key=lambda posterior: posterior.bound(level)):
        bracket = _Bracket(posterior, lever, level, goal)
        bracket.narrow(most)
        if bracket.safe >= most:
            continue
        for probe in lever.probes:
            bracket.narrow(probe)
        while lever.resolution < bracket.unsafe - bracket.safe < np.inf:
            bracket.narrow((bracket.safe + bracket.unsafe) / 2)
        most = bracket.safe
    return most
