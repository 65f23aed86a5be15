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
from bayesrel.model.quantities import Quantity
from bayesrel.model.sides import Side
from bayesrel.model.stress_strength import snapshot
from bayesrel.numerics import Array, ops
from bayesrel.numerics.rows import Totals
from bayesrel.reliability.beta_odds import BetaOdds, SystemOdds
from bayesrel.reliability.chances import Chances
from bayesrel.reliability.distributions import QuantityDistribution
from bayesrel.reliability.gamma_power import GammaPower
from bayesrel.reliability.interference import power_system_chances
from bayesrel.reliability.service import System

type GammaPrior = tuple[Array, Array]
"""The shape and the log rate of the prior on a multiplier."""

NO_PRIORS: list[GammaPrior] = [(0.0, -np.inf)] * 2
"""Gamma(0, 0) on both sides, under which a posterior is also a confidence distribution."""


def _gamma_prior(model: StressStrength, side: Side) -> GammaPrior:
    """Return the conjugate prior on a side's multiplier, with any earlier tests in it, or say why there is none."""
    assert side.family.power
    prior, exponent = model.parameters[str(side.multiplier)].prior, side.family.power.exponent(side.known)
    if (gamma := prior.power_gamma(exponent)) is None:
        needed = "the default prior, Gamma(0, 0) or a GeneralizedGamma"
        if exponent == 1:
            needed = "a Gamma prior of fixed numbers"
        raise NotApplicableError(
            f"the prior {prior} on {side.multiplier} is not conjugate; the closed form needs {needed}"
        )
    shape, log_rate = gamma
    for test, earlier in zip(side.earlier, side.earlier_sides, strict=True):
        if not earlier.totals:
            raise NotApplicableError(f"the earlier {side.name} test's censoring is not conjugate")
        shape += test.weight * earlier.totals.failures
        log_rate = np.logaddexp(log_rate, np.log(test.weight) + earlier.totals.log_exposure)
    return shape, log_rate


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

    def component_distribution(self, priors: list[GammaPrior]) -> BetaOdds:
        """Return the posterior of a component's R under each side's Gamma prior."""
        updated = [
            (a + t.failures, t.log_exposure + (ops.softplus(log_b - t.log_exposure) if np.any(log_b > -np.inf) else 0))
            for (a, log_b), t in zip(priors, self.totals, strict=True)
        ]
        (a1, log_b1), (a2, log_b2) = self.ordered(*updated)
        return BetaOdds(a2, a1, log_b1 - log_b2, self.kinds)

    def distribution(self, quantity: Quantity, model: StressStrength, priors: list[GammaPrior]) -> QuantityDistribution:
        """Return the posterior of R or of a side's free parameter, under each side's Gamma prior."""
        if quantity.is_reliability:
            return self.of_system(self.component_distribution(priors))
        index = self.index_of(quantity, model)
        (shape, log_rate), totals = priors[index], self.totals[index]
        log_rate = np.logaddexp(log_rate, totals.log_exposure)
        return GammaPower(shape + totals.failures, log_rate, float(totals.exponent))

    def index_of(self, quantity: Quantity, model: StressStrength) -> int:
        """Return 0 if a quantity is the strength's free parameter, and 1 if it is the stress's. Refuse any other."""
        names = [self.strength.multiplier, self.stress.multiplier]
        if quantity.free_name(model) not in names:
            raise NotApplicableError(f"its formulas are for R, {names[0]} and {names[1]}")
        return names.index(quantity.free_name(model))

    def priors(self, model: StressStrength) -> list[GammaPrior]:
        """Return each side's prior, which must be conjugate."""
        return [_gamma_prior(model, side) for side in (self.strength, self.stress)]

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


def _sides_with_multipliers(model: StressStrength) -> tuple[Side, Side]:
    """Return the two sides if they differ only in their multipliers, which are free. Otherwise say why they do not."""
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
        raise NotApplicableError(f"it needs the parameter {power.parameter} free on each side{rest}")
    return x, y


def pair_of(model: StressStrength) -> ConjugatePair:
    """Reduce a model to its sufficient statistics, or say why it has no closed form."""
    x, y = _sides_with_multipliers(model)
    if not (x.totals and y.totals):
        assert x.family.power
        barred = "left- or interval-censored" if x.family.power.of == "survival" else "right- or interval-censored"
        barred += " or such truncated" if x.rows.truncated or y.rows.truncated else ""
        raise NotApplicableError(f"the {x.family.name} likelihood is not conjugate with {barred} units")
    return ConjugatePair(x, y, (x.totals, y.totals), model.structure.system)


# The numbers in which published formulas are written


def _from_log(logarithm: Array) -> float:
    """Return the exponential, less the last digits, which are only the logarithm's rounding. So 300 stays 300."""
    return float(f"{np.exp(logarithm):.14g}")


class SufficientStatistics(NamedTuple):
    """The failures and the exposure of the strength's (1) and the stress's (2) sample."""

    d1: int
    W1: float
    d2: int
    W2: float


def sufficient_statistics(model: StressStrength) -> SufficientStatistics:
    """Return each sample's number of failures and its exposure, for a formula of your own.

    Parameters
    ----------
    model : StressStrength
        One whose survival functions are exp(-m H(x)), with the same known H and a free m on each side; or whose CDFs
        are. Its priors do not matter.

    Returns
    -------
    SufficientStatistics
        ``d1, W1, d2, W2``, where W is the sum of H over all units, censored or not. The MLE of m is d / W.
    """
    try:
        first, second = pair_of(snapshot(model)).totals
    except NotApplicableError as reason:
        raise NotApplicableError(
            f"The data do not reduce to failures and exposures: {reason}. For the rows, use model.strength.to_frame()."
        ) from None
    d1, d2 = int(first.failures), int(second.failures)
    return SufficientStatistics(d1, _from_log(first.log_exposure), d2, _from_log(second.log_exposure))


class ConjugatePrior(NamedTuple):
    """Shape and rate of the Gamma priors on the strength's (1) and the stress's (2) multiplier."""

    a1: float
    b1: float
    a2: float
    b2: float


def conjugate_prior(model: StressStrength) -> ConjugatePrior:
    """Return the shape and the rate of each side's Gamma prior, for a formula of your own.

    Parameters
    ----------
    model : StressStrength
        As for `sufficient_statistics`, under any censoring, and with a Gamma prior on each m.

    Returns
    -------
    ConjugatePrior
        ``a1, b1, a2, b2``. An earlier test's weighted failures and exposure are counted in them.
    """
    model = snapshot(model)
    try:
        (a1, log_b1), (a2, log_b2) = [_gamma_prior(model, side) for side in _sides_with_multipliers(model)]
    except NotApplicableError as reason:
        raise NotApplicableError(
            f"The priors are not conjugate: {reason}. For any prior's constants, use "
            "model.parameters[NAME].prior.arguments."
        ) from None
    return ConjugatePrior(float(a1), _from_log(log_b1), float(a2), _from_log(log_b2))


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
