"""Two samples whose survival functions, or CDFs, are powers of one known baseline: the papers' closed forms."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrel.errors import NotApplicableError, probability, whole
from bayesrel.inference.laws import Law
from bayesrel.interference import Chances
from bayesrel.model import StressStrength
from bayesrel.model.sides import Side, Totals
from bayesrel.numerics import Array, ops
from bayesrel.schemes import Scheme


@dataclass(frozen=True)
class BetaOdds(Law):
    """R with log odds logit(V) + `shift`, where V is Beta(`a`, `b`).

    For `mean`, `means`, `ppf` and equal-tailed intervals the fields may be arrays.
    """

    a: Array
    b: Array
    shift: Array

    def log_density(self, log_odds: Array) -> Array:
        """Return the log density of the log odds."""
        centred = log_odds - self.shift
        return -self.a * ops.softplus(-centred) - self.b * ops.softplus(centred) - special.betaln(self.a, self.b)

    @np.errstate(all="ignore")
    def pdf(self, r: Array) -> Array:
        """Return the density of R."""
        r = np.asarray(r, float)
        log_odds = np.clip(special.logit(r), -700, 700)
        density = np.exp(self.log_density(log_odds) + ops.softplus(log_odds) + ops.softplus(-log_odds))
        return np.where((r < 0) | (r > 1), 0.0, density)[()]

    def cdf(self, r: Array) -> Array:
        """Return P(R <= r)."""
        centred = special.logit(np.clip(r, 0, 1)) - self.shift
        below, above = special.expit(centred), special.expit(-centred)
        return np.where(centred < 0, special.betainc(self.a, self.b, below), special.betaincc(self.b, self.a, above))[
            ()
        ]

    @np.errstate(divide="ignore")
    def log_odds_quantile(self, q: Array) -> Array:
        """Return quantiles of log(R / (1 - R))."""
        a, b = self.a, self.b
        index: Array = ...
        if np.ndim(a):  # replicates of a test share a few pairs of counts
            _, first, which = np.unique(a + np.pi * 1e6 * b, return_index=True, return_inverse=True)
            a, b, index = a[first], b[first], (..., which)
        return (
            np.asarray(np.log(special.betaincinv(a, b, q)) - np.log(special.betainccinv(b, a, q)))[index] + self.shift
        )

    @property
    def spread(self) -> float:
        """The standard deviation of the log odds that their curvature at the mode suggests."""
        return float(np.sqrt(1 / self.a + 1 / self.b))

    def nodes(self) -> tuple[Chances, np.ndarray]:
        """Return the trapezoid rule in the log odds, which converges geometrically here."""
        step, reach = min(self.spread / 4, 0.25), abs(self.shift)
        below, above = (min(14 * self.spread + (45 + 2 * reach) / shape, 800 + reach) for shape in (self.a, self.b))
        log_odds = self.shift + np.log(self.a / self.b) + np.arange(-below, above, step)
        weights = special.softmax(self.log_density(log_odds))
        weights[[0, -1]] /= -np.expm1(-step * np.array([self.a, self.b]))  # the tails beyond are exponential
        return Chances.from_log_odds(log_odds), weights / weights.sum()

    def means(self) -> Chances:
        """Return the means of R and 1 - R, by Gauss's hypergeometric function after Euler's transformation.

        Far from a shift of 0, SciPy's series loses digits, and Euler's integral takes over.
        """
        a, b, shift = (np.array(x, float, ndmin=1) for x in np.broadcast_arrays(self.a, self.b, self.shift))
        own, other = np.where(shift > 0, a, b), np.where(shift > 0, b, a)  # keeps the argument in [0, 1)
        favoured = own / (a + b) * special.hyp2f1(1, other, a + b + 1, -np.expm1(-np.minimum(np.abs(shift), 2.25)))
        means = np.where(shift > 0, [favoured, 1 - favoured], [1 - favoured, favoured])
        for i in np.flatnonzero(~((np.abs(shift) < 2.25) & (favoured < 0.999))):
            means[:, i] = Law.means(BetaOdds(a[i], b[i], shift[i]))
        return Chances(*(means if np.ndim(self.shift) else means[:, 0]))

    @np.errstate(all="ignore")
    def mode(self) -> float:
        """Return the R of highest density. The odds at a turning point solve a quadratic."""
        k = np.exp(-self.shift)
        square, linear, constant = k * (1 - self.b), self.a + 1 - k * (self.b + 1), self.a - 1
        q = -(linear + np.copysign(np.sqrt(linear**2 - 4 * square * constant), linear)) / 2
        candidates = np.array(
            [0.0, 1.0, *(odds / (1 + odds) for odds in (q / square, constant / q) if 0 < odds < np.inf)]
        )
        return float(candidates[self.pdf(candidates).argmax()])


class Pair(NamedTuple):
    """A model that has closed forms, with the sufficient statistics of its samples or of replicates."""

    strength: Side
    stress: Side
    totals: tuple[Totals, Totals]

    def ordered[T](self, first: T, second: T) -> tuple[T, T]:
        """Order something of the strength and of the stress so that R = m2 / (m1 + m2) in their multipliers."""
        assert self.strength.family.power
        return (first, second) if self.strength.family.power.of == "survival" else (second, first)

    def law(self, priors: list[tuple[Array, Array]]) -> BetaOdds:
        """Return the posterior of R for each side's Gamma prior, given as shape and log rate."""
        updated = [
            (a + t.failures, np.logaddexp(log_b, t.log_exposure))
            for (a, log_b), t in zip(priors, self.totals, strict=True)
        ]
        (a1, log_b1), (a2, log_b2) = self.ordered(*updated)
        return BetaOdds(a2, a1, log_b1 - log_b2)

    def priors(self, model: StressStrength) -> list[tuple[float, float]]:
        """Return shape and log rate of each side's prior, which must be conjugate."""
        found = []
        for side, totals in zip((self.strength, self.stress), self.totals, strict=True):
            prior = model.parameters[str(side.multiplier)].prior
            if (gamma := prior.power_gamma(totals.exponent)) is None:
                needed = (
                    "a Gamma prior" if totals.exponent == 1 else "the default prior, Gamma(0, 0) or a GeneralizedGamma"
                )
                raise NotApplicableError(
                    f"the prior {prior} on {side.multiplier} is not conjugate; the closed form needs {needed}"
                )
            found.append(gamma)
        return found

    def require_fixed_failures(self, least: int) -> None:
        """Refuse unless each sample's number of failures was set in advance, and is at least `least`."""
        for side in (self.strength, self.stress):
            scheme = side.data.scheme
            if not (isinstance(scheme, Scheme) and scheme.fixes_failures):
                raise NotApplicableError(
                    "it needs a number of failures fixed in advance (complete or Type-II data), and the "
                    f"{side.name} sample is {scheme.kind}"
                )
            if scheme.failures < least:
                raise NotApplicableError(
                    f"it needs at least {least} failures in each sample, and the {side.name} sample has fewer"
                )


def pair_of(model: StressStrength) -> Pair:
    """Reduce a model to its sufficient statistics, or say why it has no closed form."""
    x, y = model.stages[0]
    power = x.family.power
    if model.layout.n > 1 or model.layout.stages > 1:
        raise NotApplicableError("its formula is for one component, not a system")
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
        raise NotApplicableError(f"the {x.family.name} likelihood is not conjugate with {barred} units")
    return Pair(x, y, (x.totals, y.totals))


class ConjugatePosterior(NamedTuple):
    """Shape and rate of the Gamma posteriors of the strength's (1) and the stress's (2) multiplier."""

    A1: float
    B1: float
    A2: float
    B2: float


def conjugate_posterior(model: StressStrength) -> ConjugatePosterior:
    """Return the numbers in which the papers write their closed forms, to build a formula of your own on.

    Parameters
    ----------
    model : StressStrength
        One for which the ``hypergeometric`` method applies.

    Returns
    -------
    ConjugatePosterior
        ``A1, B1, A2, B2``, where A is the prior's shape plus the failures and B its rate plus the exposure.
    """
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
