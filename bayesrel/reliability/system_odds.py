"""The closed-form distribution of a system's R, which rises with that of its components."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bayesrel.errors import NotApplicableError
from bayesrel.numerics import Array, ops
from bayesrel.numerics.roots import rising_root
from bayesrel.reliability.beta_odds import BetaOdds
from bayesrel.reliability.chances import Chances
from bayesrel.reliability.interference import power_system_chances
from bayesrel.reliability.laws import Law, entropy_estimate
from bayesrel.reliability.systems import System

_WIDEST = 750.0  # log odds beyond which a chance underflows
_STEP = 1e-5  # of a finite difference in the log odds


@dataclass(frozen=True)
class SystemOdds(Law):
    """The distribution of a `system`'s R, as an increasing function of one `component`'s.

    The strength and the stress are powers `of` one survival function, or of one CDF.
    """

    component: BetaOdds
    of: str
    system: System

    def chances(self, log_odds: Array) -> Chances:
        """Return the system's chances where one component has these log odds."""
        return power_system_chances(self.of, log_odds, self.system)

    def log_odds_quantile(self, q: Array) -> Array:
        """Return quantiles of log(R / (1 - R))."""
        return self.chances(self.component.log_odds_quantile(q)).log_odds()

    def _trapezoid(self, c: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """Return the component's quadrature rule, extended to where the system's R is near 1/2.

        A very small mean can be dominated by values that far out.
        """
        return self.component.trapezoid(c, through=np.log(self.system.n * self.system.stages))

    def nodes(self) -> tuple[Chances, np.ndarray]:
        """Return the nodes and weights of the trapezium rule in the component's log odds."""
        log_odds, log_weights = self._trapezoid()
        return self.chances(log_odds), np.exp(log_weights)

    def means(self) -> Chances:
        """Return the means of R and 1 - R. The component's fields may be arrays."""
        if not np.ndim(self.component.shift):
            return super().means()
        fields = np.broadcast(self.component.a, self.component.b, self.component.shift)
        return Chances(*np.transpose([replace(self, component=BetaOdds(*each)).means() for each in fields]))

    def entropy(self, c: float) -> Chances:
        """Return the estimate under general entropy loss, and 1 minus it."""
        order = 1 if self.of == "survival" else self.system.k  # near 0, R goes as the component's to this power
        if c * order >= self.component.a:
            raise NotApplicableError(f"E[R^{-c:g}] is infinite; use an asymmetry below {self.component.a / order:.6g}")
        log_odds, log_weights = self._trapezoid(c * order)
        return entropy_estimate(self.chances(log_odds).log_odds(), log_weights, c)

    def _component_log_odds(self, r: Array) -> np.ndarray:
        """Return the log odds of one component at which the system's R is `r`."""
        target = special.logit(np.clip(r, 0, 1))
        inside = np.isfinite(target)
        root = rising_root(lambda x, y: self.chances(x).log_odds() - y, [np.where(inside, target, 0.0)], 1e-12)
        return np.where(inside, root, np.where(target > 0, _WIDEST, -_WIDEST))

    def cdf(self, r: Array) -> Array:
        """Return P(R <= r)."""
        return self.component.cdf(special.expit(self._component_log_odds(r)))

    @np.errstate(all="ignore")
    def pdf(self, r: Array) -> Array:
        """Return the density of R."""
        r = np.asarray(r, float)
        x = self._component_log_odds(r)
        below, log_odds, above = (self.chances(x + step).log_odds() for step in (-_STEP, 0, _STEP))
        log_density = self.component.log_density(x) + ops.softplus(log_odds) + ops.softplus(-log_odds)
        return np.where((r > 0) & (r < 1), np.exp(log_density) * 2 * _STEP / (above - below), 0.0)[()]
