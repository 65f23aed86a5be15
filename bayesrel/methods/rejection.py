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
    """An envelope for the posterior of the log odds: three tangents to its log density, which is concave."""

    def __init__(self, posterior: BetaOdds) -> None:
        mode = posterior.shift + np.log(posterior.a / posterior.b)
        touch = mode + np.sqrt(2) * posterior.spread * np.array([-1, 1])
        self.top = posterior.log_density(mode)
        self.slopes = posterior.a - (posterior.a + posterior.b) * special.expit(touch - posterior.shift)
        self.corners = touch + (self.top - posterior.log_density(touch)) / self.slopes

    def log_density(self, x: np.ndarray) -> np.ndarray:
        """Return the envelope's logarithm."""
        return self.top + np.minimum(((x[:, None] - self.corners) * self.slopes).min(axis=1), 0)

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """Draw from the envelope: two exponential tails and a flat top."""
        areas = np.append(1 / np.abs(self.slopes), np.ptp(self.corners))
        tails = self.corners[:, None] - rng.exponential(size=size) / self.slopes[:, None]
        return np.choose(rng.choice(3, size, p=areas / areas.sum()), [*tails, rng.uniform(*self.corners, size=size)])


def estimate_rejection(model: StressStrength, request: Request) -> Estimate:
    """Summarise acceptance-rejection draws from the closed-form posterior of R."""
    pair = pair_of(model)
    posterior, wanted = pair.component_law(pair.priors(model)), request.draws or 40_000
    envelope, rng = Envelope(posterior), np.random.default_rng(request.seed)
    kept, proposed = np.zeros(0), 0
    while kept.size < wanted:
        x = envelope.draw(rng, wanted)
        log_uniform = -rng.exponential(size=wanted)
        kept = np.append(kept, x[log_uniform < posterior.log_density(x) - envelope.log_density(x)])
        proposed += wanted
    draws = Draws(pair.chances(kept[:wanted]))
    details = {"acceptance_rate": kept.size / proposed, "draws": wanted, "seed": request.seed}
    return request.summarise(draws, error=(draws.var() / wanted) ** 0.5, details=details)
