"""Estimators for conjugate models: the closed-form posterior, draws from it, the F interval and the UMVUE."""

from __future__ import annotations

import decimal
import math
from decimal import Decimal

import numpy as np
from scipy import special

from bayesrel.errors import NotApplicableError
from bayesrel.inference.conjugate import NO_PRIORS, ConjugatePair, pair_of
from bayesrel.inference.methods.request import Request
from bayesrel.inference.methods.result import Estimate
from bayesrel.model import StressStrength
from bayesrel.model.quantities import Quantity
from bayesrel.numerics import Array
from bayesrel.numerics.rows import Totals
from bayesrel.reliability.beta_odds import BetaOdds
from bayesrel.reliability.chances import Amount, Chances
from bayesrel.reliability.distributions import Draws, QuantityDistribution
from bayesrel.reliability.links import LOG

# The closed-form posterior


def estimate_hypergeometric(model: StressStrength, request: Request) -> Estimate:
    """Summarise the closed-form posterior. The mean of R is a hypergeometric function."""
    pair = pair_of(model)
    posterior = pair.distribution(request.quantity, model, pair.priors(model))
    return request.summarise(posterior, details={"median": float(posterior.median()), "mode": posterior.mode()})


# Acceptance-rejection sampling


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
    if not request.quantity.is_reliability:
        raise NotApplicableError("it draws R alone")
    posterior, wanted = pair.component_distribution(pair.priors(model)), request.draws or 40_000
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


# The exact F interval


def confidence_distribution(
    pair: ConjugatePair, quantity: Quantity, model: StressStrength
) -> tuple[Amount, QuantityDistribution]:
    """Return the MLE and its confidence distribution, which is the posterior under Gamma(0, 0) priors.

    That is from the F pivot for R, and from the chi-squared one for a parameter.
    """
    pair.require_fixed_failures(1)
    if not quantity.is_reliability:
        point = LOG.inverse(pair.totals[pair.index_of(quantity, model)].log_maximiser())
        return point, pair.distribution(quantity, model, NO_PRIORS)
    distribution = pair.component_distribution(NO_PRIORS)
    return pair.chances(distribution.shift + np.log(distribution.a / distribution.b)), pair.of_system(distribution)


def estimate_pivot(model: StressStrength, request: Request) -> Estimate:
    """Return the MLE with its exact interval."""
    point, distribution = confidence_distribution(pair_of(model), request.quantity, model)
    return request.answer(point, request.ends(distribution))


# The UMVUE

_MOST_CANCELLED = 1e4  # a sum is redone in decimal arithmetic if its terms are this many times its size
_DIGITS = 340  # beyond those of the coefficients: enough for any chance that a float can hold
_MOST_TERMS = 2_000_000  # of a sum in decimals; so many take some seconds


def _umvue(d1: Array, d2: Array, log_ratio: Array) -> Chances:
    """Return the UMVUE of m2 / (m1 + m2), and of 1 minus it, where m1 and m2 multiply one cumulative hazard.

    d1 and d2 are the numbers of failures, and `log_ratio` is log(W1 / W2) for the total exposures.

    For W1 <= W2 it is E[K / (d1 - 1 + K)], with K binomial in d2 - 1 trials of chance W1 / W2. That
    is the papers' alternating sum rearranged into positive terms, so nothing cancels.
    """
    d1, d2, log_ratio = (np.asarray(entry)[..., None] for entry in (d1, d2, log_ratio))
    own = np.where(log_ratio <= 0, d1, d2) - 1
    trials = np.where(log_ratio <= 0, d2, d1) - 1
    chance = np.exp(-np.abs(log_ratio))
    reach = int(6 * np.sqrt(trials.max()) + 40)
    k = np.maximum(np.round(trials * chance) - reach, 0) + np.arange(min(2 * reach, trials.max()) + 1)
    rest = np.maximum(trials - k, 0)
    log_mass = (
        special.xlogy(k, chance) + special.xlog1py(rest, -chance) - special.gammaln(k + 1) - special.gammaln(rest + 1)
    )
    mass = special.softmax(np.where(k <= trials, log_mass, -np.inf), axis=-1)
    both = np.array([(mass * k / (own + k)).sum(axis=-1), (mass * own / (own + k)).sum(axis=-1)])
    return Chances(*np.where(log_ratio[..., 0] <= 0, both, both[::-1]))


def _umvue_in_decimals(d1: int, d2: int, ratio: Decimal) -> Decimal:
    """Return the first result of `_umvue` in decimal arithmetic, given W1 / W2."""
    if ratio > 1:
        return 1 - _umvue_in_decimals(d2, d1, 1 / ratio)
    mass, odds_against, total = ratio ** (d2 - 1), (1 - ratio) / ratio, Decimal(0)
    for k in range(d2 - 1, 0, -1):
        total += mass * k / (d1 - 1 + k)
        mass *= odds_against * k / (d2 - k)
    return total


def _sum_in_decimals(coefficients: dict[int, int], d1: int, d2: int, log_ratio: float) -> tuple[float, float]:
    """Return the alternating sum of `_umvue_of_k_out_of_n`, and 1 minus it, with enough digits not to cancel."""
    if len(coefficients) * max(d1, d2) > _MOST_TERMS:
        raise NotApplicableError("its sum cancels, and is too long to take exactly for so many components and failures")
    digits = _DIGITS + Decimal(max(map(abs, coefficients.values()))).adjusted()
    with decimal.localcontext(prec=digits, Emin=decimal.MIN_EMIN):
        ratio = Decimal(log_ratio).exp()
        total = sum(c * _umvue_in_decimals(d1, d2, ratio / m) for m, c in coefficients.items())
        return float(total), float(1 - total)


def _umvue_of_k_out_of_n(k: int, n: int, d1: np.ndarray, d2: np.ndarray, log_ratio: np.ndarray) -> np.ndarray:
    """Return the UMVUE of the probability that at least k of n components outlast the stress, and of 1 minus it.

    The result has a row for each of the two, and a column for each test. By inclusion-exclusion the probability is an
    alternating sum, over m, of the probability that m given components all do. The weakest of those has m times one
    component's multiplier.
    """
    coefficients = {m: (-1) ** (m - k) * math.comb(m - 1, k - 1) * math.comb(n, m) for m in range(k, n + 1)}
    both, cancelled = np.zeros((2, log_ratio.size)), np.ones(log_ratio.size, bool)
    if max(map(abs, coefficients.values())) < _MOST_CANCELLED:
        terms = np.array([c * np.array(_umvue(d1, d2, log_ratio - np.log(m))) for m, c in coefficients.items()])
        both = terms.sum(axis=0)
        cancelled = (np.abs(terms).sum(axis=0) > _MOST_CANCELLED * np.abs(both)).any(axis=0)
    for i in np.flatnonzero(cancelled):
        both[:, i] = _sum_in_decimals(coefficients, int(d1[i]), int(d2[i]), log_ratio[i])
    return both


def _unbiased_reliability(pair: ConjugatePair) -> Chances:
    """Return the UMVUE of R."""
    pair.require_fixed_failures(2)
    k, n = pair.system.k, pair.system.n
    if pair.system.stages > 1:
        raise NotApplicableError("its formula is for one stage, and not for a standby system")
    first, second = pair.ordered(*pair.totals) if n == 1 else pair.totals
    log_ratio = first.log_exposure - second.log_exposure
    if n == 1:
        return _umvue(first.failures, second.failures, log_ratio)
    statistics = np.broadcast_arrays(*np.atleast_1d(first.failures, second.failures, log_ratio))
    # For powers of a CDF the same sum gives the chance that so many lie below the stress, which is that of failure.
    both = _umvue_of_k_out_of_n(k if pair.power_of == "survival" else n - k + 1, n, *statistics)
    return Chances(*pair.ordered(*both.reshape(2, *np.shape(log_ratio))))


def _unbiased_parameter(totals: Totals) -> Amount:
    """Return the UMVUE of a parameter m^p, where m is the multiplier and p is 1 over its exponent.

    The exposure W is Gamma(d, m), so that estimate is W^-p Gamma(d) / Gamma(d - p).
    """
    failures, p = totals.failures, 1 / totals.exponent
    if np.any(failures <= p):
        raise NotApplicableError(f"the number of failures must be above {p:g}")
    return LOG.inverse(special.gammaln(failures) - special.gammaln(failures - p) - p * totals.log_exposure)


def unbiased(pair: ConjugatePair, quantity: Quantity, model: StressStrength) -> Amount:
    """Return the uniformly minimum variance unbiased estimate, for one test or many."""
    if quantity.is_reliability:
        return _unbiased_reliability(pair)
    pair.require_fixed_failures(1)
    return _unbiased_parameter(pair.totals[pair.index_of(quantity, model)])


def estimate_umvue(model: StressStrength, request: Request) -> Estimate:
    """Return the UMVUE, which has no interval."""
    point = unbiased(pair_of(model), request.quantity, model)
    inside = request.quantity.link.holds(point)
    note = "The UMVUE lies outside 0 to 1, as it can with fewer failures than the system has components. Use mle."
    return request.answer(point, inside=inside, warnings=[] if inside else [note])
