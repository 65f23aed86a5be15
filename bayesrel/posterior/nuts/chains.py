"""Markov chains of a model's parameters, from any sampler, with their diagnostics."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesrel.errors import InputError
from bayesrel.model import StressStrength
from bayesrel.numerics.quadrature import FOR_DRAWS
from bayesrel.posterior.base import Posterior
from bayesrel.posterior.nuts import convergence
from bayesrel.reliability.chances import NEARLY_ONE, Chances
from bayesrel.reliability.laws import Draws, Law, Limited

OVERFLOW = "R cannot be computed at some posterior draws, where the parameters overflow. Give firmer priors."


@dataclass(frozen=True, eq=False)
class Chains(Posterior):
    """Draws and the sampler's statistics, each (chain, draw), with a third axis for latent values.

    `values` may already hold ``R`` and ``failure_probability``.
    """

    model: StressStrength
    values: Mapping[str, np.ndarray]
    stats: Mapping[str, np.ndarray]

    def law_of(self, chances: Chances) -> Law:
        """Return the distribution of the draws."""
        return Draws(chances)

    @cached_property
    def chances(self) -> Chances:
        """R and the failure probability at each draw, kept off 0 and 1."""
        if "R" in self.values:
            return Chances(self.values["R"], self.values["failure_probability"])
        reliability, failure = self.model.structure.chances(self.values, FOR_DRAWS).inside()
        if np.isnan(failure).any():
            raise InputError(OVERFLOW)
        return Chances(np.where(failure < 0.5, np.minimum(1 - failure, NEARLY_ONE), reliability), failure)

    @property
    def divergences(self) -> int:
        """The number of draws that follow a divergence."""
        return int(self.stats["diverging"].sum())

    @property
    def _parameters(self) -> dict[str, np.ndarray]:
        return {name: self.values[name] for name in self.model.parameters}

    @cached_property
    def by_variable(self) -> dict[str, dict[str, float]]:
        """R-hat and effective sample sizes, for the log odds of R and for each parameter."""
        return convergence.by_variable({"R": self.chances.log_odds()} | self._parameters)

    @property
    def diagnostics(self) -> dict[str, Any]:
        """The worst R-hat and effective sample sizes, the number of divergences, and whether all are ``ok``."""
        return convergence.overall(self.by_variable, self.divergences)

    @property
    def converged(self) -> bool:
        """Whether the diagnostics pass for the parameters, without computing R."""
        return convergence.overall(convergence.by_variable(self._parameters), self.divergences)["ok"]

    def quantile_mcse(self, share: float) -> float:
        """Return the Monte Carlo error of a quantile of R: half the range that one binomial error in `share` spans."""
        ess = min(self.by_variable["R"]["ess_bulk"], self.by_variable["R"]["ess_tail"])
        draws = self.law.uncapped if isinstance(self.law, Limited) else self.law
        error = np.sqrt(share * (1 - share) / np.nan_to_num(ess, nan=1.0))
        ends = draws.log_odds_quantile(np.clip([share - error, share + error], 0, 1))
        if self.law.log_odds_quantile(share) < ends[0]:  # the survivors set it, and not the draws
            return 0.0
        return float(np.ptp(Chances.from_log_odds(ends).smaller()) / 2)
