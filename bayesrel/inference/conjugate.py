"""The conjugate case, in which the published closed forms for R hold.

Both survival functions, or both CDFs, are powers of one known baseline. Each power, its *multiplier*, then has a Gamma
posterior that depends on the data only through the number of failures and the exposure.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrel.data.plan import Plan
from bayesrel.errors import NotApplicableError, probability, whole
from bayesrel.model import StressStrength
from bayesrel.model.sides import Side
from bayesrel.model.stress_strength import snapshot
from bayesrel.numerics import Array, ops
from bayesrel.numerics.rows import Totals
from bayesrel.reliability.beta_odds import BetaOdds, SystemOdds
from bayesrel.reliability.chances import Chances
from bayesrel.reliability.interference import power_system_chances
from bayesrel.reliability.service import System


class ConjugatePair(NamedTuple):
    """A conjugate model, reduced to the sufficient statistics of its samples or of many replicates of them."""

    strength: Side
    stress: Side
    totals: tuple[Totals, Totals]
    system: System
    kinds: Array = None

    def replicated(self, first: Totals, second: Totals) -> ConjugatePair:
        """Return the pair with the statistics of many replicates.

        `kinds` numbers the distinct pairs of failure counts, so that work which depends only on those is done once.
        """
        d1, d2 = ((t.failures - t.failures.min()).astype(int) for t in (first, second))
        code = d1 * (d2.max() + 1) + d2
        kinds = (np.cumsum(np.bincount(code) > 0) - 1)[code] if code.max() < 2**16 else None
        return self._replace(totals=(first, second), kinds=kinds)

    def ordered[T](self, first: T, second: T) -> tuple[T, T]:
        """Order a strength's value and a stress's so that R = m2 / (m1 + m2), where m1 and m2 are the multipliers."""
        return (first, second) if self.power_of == "survival" else (second, first)

    @property
    def power_of(self) -> str:
        """``survival`` or ``cdf``: the function of the baseline that is raised to a power."""
        assert self.strength.family.power
        return self.strength.family.power.of

    def of_system(self, component: BetaOdds) -> BetaOdds | SystemOdds:
        """Return the distribution of the model's R, given that of a component's."""
        return component if self.system == System() else SystemOdds(component, self.power_of, self.system)

    def chances(self, log_odds: Array) -> Chances:
        """Return the system's R and failure probability, given the log odds of one component's R."""
        return power_system_chances(self.power_of, log_odds, self.system)

    def component_distribution(self, priors: list[tuple[Array, Array]]) -> BetaOdds:
        """Return the posterior of a component's R for each side's Gamma prior, given as shape and log rate."""
        updated = [
            (a + t.failures, t.log_exposure + (ops.softplus(log_b - t.log_exposure) if np.any(log_b > -np.inf) else 0))
            for (a, log_b), t in zip(priors, self.totals, strict=True)
        ]
        (a1, log_b1), (a2, log_b2) = self.ordered(*updated)
        return BetaOdds(a2, a1, log_b1 - log_b2, self.kinds)

    def priors(self, model: StressStrength) -> list[tuple[float, float]]:
        """Return shape and log rate of each side's prior, which must be conjugate."""
        found = []
        for side, totals in zip((self.strength, self.stress), self.totals, strict=True):
            prior = model.parameters[str(side.multiplier)].prior
            if (gamma := prior.power_gamma(totals.exponent)) is None:
                needed = (
                    "a Gamma prior of fixed numbers"
                    if totals.exponent == 1
                    else "the default prior, Gamma(0, 0) or a GeneralizedGamma"
                )
                raise NotApplicableError(
                    f"the prior {prior} on {side.multiplier} is not conjugate; the closed form needs {needed}"
                )
            shape, log_rate = gamma
            for test, earlier in zip(side.earlier, side.earlier_sides, strict=True):
                if not earlier.totals:
                    raise NotApplicableError(f"the earlier {side.name} test's censoring is not conjugate")
                shape += test.weight * earlier.totals.failures
                log_rate = np.logaddexp(log_rate, np.log(test.weight) + earlier.totals.log_exposure)
            found.append((shape, log_rate))
        return found

    def require_fixed_failures(self, least: int) -> None:
        """Refuse unless each sample's number of failures was set in advance, and is at least `least`."""
        for side in (self.strength, self.stress):
            scheme = side.data.scheme
            if not (isinstance(scheme, Plan) and scheme.fixes_failures):
                raise NotApplicableError(
                    "it needs a number of failures fixed in advance (complete or Type-II data, or records), and the "
                    f"{side.name} sample is {scheme.kind}"
                )
            if scheme.failures < least:
                raise NotApplicableError(
                    f"it needs at least {least} failures in each sample, and the {side.name} sample has fewer"
                )


def pair_of(model: StressStrength) -> ConjugatePair:
    """Reduce a model to its sufficient statistics, or say why it has no closed form."""
    model.density.require_one_population("its formula is for one population a side")
    model.structure.require_one_stage()
    if model.restrict:
        raise NotApplicableError("its formula is for parameters that are not restricted")
    x, y = model.structure.sides
    power = x.family.power
    if not (x.sample and y.sample):
        raise NotApplicableError("it needs a sample on each side, and one side is known")
    if x.family is not y.family or power is None:
        raise NotApplicableError("it needs one family on both sides that is a power of a survival function or of a CDF")
    if not (x.multiplier and y.multiplier) or x.multiplier == y.multiplier or x.known != y.known:
        others = " and ".join(name for name in x.family.parameters if name != power.parameter)
        rest = f", and {others} known and the same on both" if others else ""
        raise NotApplicableError(f"it needs {power.parameter} free on each side{rest}")
    if not (x.totals and y.totals):
        barred = "left- or interval-censored" if power.of == "survival" else "right- or interval-censored"
        barred += " or such truncated" if x.rows.truncated or y.rows.truncated else ""
        raise NotApplicableError(f"the {x.family.name} likelihood is not conjugate with {barred} units")
    return ConjugatePair(x, y, (x.totals, y.totals), model.structure.system)


class ConjugatePosterior(NamedTuple):
    """Shape and rate of the Gamma posteriors of the strength's (1) and the stress's (2) multiplier."""

    A1: float
    B1: float
    A2: float
    B2: float


def conjugate_posterior(model: StressStrength) -> ConjugatePosterior:
    """Return the Gamma posteriors' shapes and rates, in which published closed forms (or your own) are written.

    Parameters
    ----------
    model : StressStrength
        One for which the ``hypergeometric`` method applies.

    Returns
    -------
    ConjugatePosterior
        ``A1, B1, A2, B2``, where A is the prior's shape plus the failures and B its rate plus the exposure. They are
        the same for a system as for its component.
    """
    model = snapshot(model)
    try:
        pair = pair_of(model)
        priors = pair.priors(model)
    except NotApplicableError as reason:
        raise NotApplicableError(f"The posterior is not conjugate: {reason}.") from None
    sides = [
        (a + t.failures, np.exp(log_b) + np.exp(t.log_exposure))
        for (a, log_b), t in zip(priors, pair.totals, strict=True)
    ]
    return ConjugatePosterior(*map(float, np.ravel(sides)))


def mle_distribution(reliability: float, strength_failures: int, stress_failures: int) -> BetaOdds:
    """Return the exact sampling distribution of the MLE of R, for Type-II data and a known baseline.

    Parameters
    ----------
    reliability : float
        The true R.
    strength_failures, stress_failures : int
        For a power of a CDF, such as a complete GLFR sample, exchange the two.

    Returns
    -------
    distribution
        With ``pdf``, ``cdf``, ``ppf``, ``mean``, ``var`` and ``mode``.
    """
    d1, d2 = whole("strength_failures", strength_failures), whole("stress_failures", stress_failures)
    return BetaOdds(d1, d2, np.log(d2 / d1) + special.logit(probability("reliability", reliability)))
