"""Acceptance-rejection draws from the closed-form posterior of R."""

from __future__ import annotations

import numpy as np
from scipy import special

from bayesrel.methods.request import Estimate, Request
from bayesrel.model import StressStrength
from bayesrel.model.conjugate import pair_of
from bayesrel.reliability.beta_odds import BetaOdds
from bayesrel.reliability.laws import Draws


class Envelope:
    """Three tangents to the log density of the log odds. That is concave, so they lie above it everywhere."""

    def __init__(self, law: BetaOdds) -> None:
        mode = law.shift + np.log(law.a / law.b)
        touch = mode + np.sqrt(2) * law.spread * np.array([-1, 1])
        self.top = law.log_density(mode)
        self.slopes = law.a - (law.a + law.b) * special.expit(touch - law.shift)
        self.corners = touch + (self.top - law.log_density(touch)) / self.slopes

    def log_height(self, x: np.ndarray) -> np.ndarray:
        """Return the envelope's logarithm."""
        return self.top + np.minimum(((x[:, None] - self.corners) * self.slopes).min(axis=1), 0)

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """Draw from the envelope: two exponential tails and a flat top."""
        areas = np.append(1 / np.abs(self.slopes), np.ptp(self.corners))
        tails = self.corners[:, None] - rng.exponential(size=size) / self.slopes[:, None]
        return np.choose(rng.choice(3, size, p=areas / areas.sum()), [*tails, rng.uniform(*self.corners, size=size)])


def estimate(model: StressStrength, request: Request) -> Estimate:
    """Summarise independent draws from the posterior."""
    pair = pair_of(model)
    law, wanted = pair.component_law(pair.priors(model)), request.draws or 40_000
    envelope, rng = Envelope(law), np.random.default_rng(request.seed)
    kept, proposed = np.zeros(0), 0
    while kept.size < wanted:
        x = envelope.draw(rng, wanted)
        kept = np.append(kept, x[-rng.exponential(size=wanted) < law.log_density(x) - envelope.log_height(x)])
        proposed += wanted
    draws = Draws(pair.chances(kept[:wanted]))
    details = {"acceptance_rate": kept.size / proposed, "draws": wanted, "seed": request.seed}
    return request.summarise(draws, error=(draws.var() / wanted) ** 0.5, details=details)
