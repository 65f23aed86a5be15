"""The factor on the load at which a bound just meets a target, from the same draws as that bound."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesrel.checks.suites import central_values
from bayesrel.families.base import Values
from bayesrel.families.moments import mean_and_sd
from bayesrel.families.specified import FIXED
from bayesrel.model import StressStrength
from bayesrel.posterior.base import Posterior
from bayesrel.signing.problem import headers_of
from bayesrel.text import rounded_down

_STEPS = 0.05 * 4.0 ** np.arange(5)  # logarithms of the factors that are tried, out to 360,000
_RESOLUTION = 2e-4  # in the same


def scales_with_load(model: StressStrength, draws: Values) -> bool:
    """Tell whether a factor above 1 makes the load larger, as it does not where loads are mostly negative."""
    central = central_values(model, draws)
    return all(stage.opposed(central)[1].ppf(0.5) > 0 for stage in model.stages)


class Load(NamedTuple):
    """What a margin multiplies: its `name`, and the `value` of some `figure` of it, in any `unit`."""

    name: str
    figure: str
    value: float
    unit: str | None

    @classmethod
    def of(cls, model: StressStrength) -> Load:
        """Name a model's load by its header, or else by that of the strength, so that no word need be recognised."""
        name = model.words("the load")
        if headers := headers_of(model.stresses):
            name += f" ({headers})"
        elif headers := headers_of(model.strengths):
            name += f" (held against {headers})"
        stress = model.stresses[0]
        if stress.sample:
            return cls(name, "the highest measured", max(s.data.range[1] for s in model.stresses), model.unit)
        if stress.family is FIXED:
            return cls(name, "", stress.known["value"], model.unit)
        law = stress.distribution({})
        mean = mean_and_sd(law)[0]
        figure, value = ("its mean", mean) if 0 < mean < np.inf else ("its median", law.ppf(0.5))
        return cls(name, figure, float(f"{value:.4g}"), model.unit)

    def change(self, factor: float) -> str:
        """Say what a factor makes of it, with both values."""
        shown = rounded_down(factor)
        how = f"could rise by a factor of {shown}" if factor >= 1 else f"must fall to {shown} of its size"
        values = f"from {self.value:.7g} to {rounded_down(self.value * float(shown), 4)} {self.unit or ''}".rstrip()
        return f"{self.name} {how}: {self.figure} {values}" if self.figure else f"{self.name} {how}, {values}"


class _Bracket:
    """Logarithms of two factors: a `safe` one at which a posterior's bound reaches a goal, and an `unsafe` one.

    It starts with the bound itself, at a factor of 1. R falls as the load rises, so a draw that misses the goal at the
    safe end, or reaches it at the unsafe end, is not computed again.
    """

    def __init__(self, posterior: Posterior, level: float, goal: float) -> None:
        self.posterior, self.level, self.goal = posterior, level, goal
        log_odds = np.ravel(posterior.chances.log_odds())
        self.safe, self._at_most = -np.inf, np.full(log_odds.size, np.inf)
        self.unsafe, self._at_least = np.inf, np.full(log_odds.size, -np.inf)
        self._move(0.0, posterior.bound(level) >= goal, np.arange(log_odds.size), log_odds)

    def _move(self, log_factor: float, is_safe: bool, index: np.ndarray, log_odds: np.ndarray) -> None:
        if is_safe:
            self.safe, self._at_most[index] = log_factor, log_odds
        else:
            self.unsafe, self._at_least[index] = log_factor, log_odds

    def narrow(self, log_factor: float) -> None:
        """Move one end to a factor, if that lies between them."""
        if not self.safe < log_factor < self.unsafe:
            return
        posterior, model = self.posterior, self.posterior.model.loaded(float(np.exp(log_factor)))
        undecided = np.flatnonzero((self._at_least < self.goal) & (self.goal <= self._at_most))
        laws = {name: law.take(undecided) for name, law in posterior.laws.items()}
        log_odds = self._at_least.copy()
        log_odds[undecided] = np.fmax(model.structure.quick_chances(laws).log_odds(), log_odds[undecided])
        is_safe = posterior.bound_in(model, log_odds, self.level) >= self.goal
        self._move(log_factor, is_safe, undecided, log_odds[undecided])


@np.errstate(all="ignore")
def margin_of(posterior: Posterior, level: float, goal: float, most: float = np.inf) -> float:
    """Return the largest factor, up to `most`, at which the bound on R's log odds reaches `goal`: 0 if none does.

    It is 1 or more exactly when the bound reaches the goal as it is.
    """
    bracket, log_most = _Bracket(posterior, level, goal), np.log(most)
    bracket.narrow(log_most)
    if bracket.safe >= log_most:
        return most
    for step in (*_STEPS, *-_STEPS):
        bracket.narrow(step)
    while _RESOLUTION < bracket.unsafe - bracket.safe < np.inf:
        bracket.narrow((bracket.safe + bracket.unsafe) / 2)
    return float(np.exp(bracket.safe))


def least_margin(posteriors: Sequence[Posterior], level: float, goal: float, most: float) -> float:
    """Return the least of their factors and `most`. That with the lowest bound goes first, as it seldom loses."""
    for posterior in sorted(posteriors, key=lambda posterior: posterior.bound(level)):
        most = margin_of(posterior, level, goal, most)
    return most
