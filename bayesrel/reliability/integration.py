"""R by numerical integration, for many draws at once.

The failure probability is the mean, over one side's normal score, of the other side's tail probability there. Each draw
is integrated over whichever side needs fewer nodes. A side that is a `Mixture` adds an axis, for the score of its batch
effect or load factor.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrel.families.base import Distribution
from bayesrel.families.known import FIXED
from bayesrel.families.mixtures import Mixture
from bayesrel.families.transformations import proven
from bayesrel.numerics import Array, ops
from bayesrel.numerics.quadrature import expectation
from bayesrel.reliability.chances import TINY, Chances
from bayesrel.reliability.copulas import Copula, clip_log_hazard

_NOTABLE = 1e-3  # the share of one side below the other's support from which the kink there matters
_NEARLY_SURE = 0.9  # a probability above which its complement is too imprecise
# Factors on the estimated cost of an integrand. They affect only the speed.
_KINK = 10.0  # if it has a kink
_OWN_QUANTILES = 1.5  # if each draw needs its own quantiles, as for a truncated stress
_APART = 1.4  # if it is not the integrand that most of the draws use


class Ranked(NamedTuple):
    """An order statistic, the k-th largest of n values from `base`: the strength of a k-out-of-n stage."""

    base: Distribution
    k: int = 1
    n: int = 1

    def beyond(self, x: Array, above: bool) -> Array:
        """Return the probability of lying above, or below, `x`."""
        chance = self.base.sf(x) if above else self.base.cdf(x)
        needed = self.k if above else self.n - self.k + 1
        return chance if self.n == 1 else special.betainc(needed, self.n - needed + 1, chance)

    def at_score(self, z: Array) -> Array:
        """Return the quantile at a normal score."""
        if self.n > 1:
            rank = self.n - self.k + 1
            tail = special.ndtr(-np.abs(z))
            z = np.where(
                z < 0,
                special.ndtri(special.betaincinv(rank, self.k, tail)),
                -special.ndtri(special.betaincinv(self.k, rank, tail)),
            )
        return self.base.at_score(z)

    def take(self, index: Array) -> Ranked:
        """Index the parameters."""
        return self._replace(base=self.base.take(index))


@dataclass(frozen=True)
class Pair:
    """A strength and a stress at flat arrays of draws, with any `copula` that joins them at Kendall's `tau`."""

    strength: Ranked
    stress: Distribution
    copula: Copula | None = None
    tau: Array = None

    def take(self, index: Array) -> Pair:
        """Index the parameters."""
        tau = self.tau[index] if self.copula else None
        return Pair(self.strength.take(index), self.stress.take(index), self.copula, tau)

    @property
    def mixture(self) -> Distribution | None:
        """A side that is a `Mixture` whose mixing variable is common to the whole stage, if there is one."""
        if self.copula:  # it joins the marginal distributions, so the mixing cannot be taken outside it
            return None
        if isinstance(self.stress.family, Mixture):
            return self.stress
        is_alone = self.strength.n == 1  # the parts of a system are each from a batch of their own
        return self.strength.base if is_alone and isinstance(self.strength.base.family, Mixture) else None

    def given(self, score: Array) -> Pair:
        """Condition on the normal score of the mixing variable of `mixture`. A higher score is nearer to failure."""
        side = self.mixture
        assert side and isinstance(side.family, Mixture)
        if side is self.stress:
            return Pair(self.strength, side.family.given(side.parameters, score))
        return Pair(Ranked(side.family.given(side.parameters, -score)), self.stress)

    @property
    def weakest(self) -> Array:
        """The lower end of the strength's support, such as a proof load."""
        return self.strength.base.family.support(self.strength.base.parameters)[0]


type _Conditional = Callable[[Pair, bool, Array], Array]
"""An integrand: the probability of failure, or of survival, given a normal score that rises toward failure."""


def _at_stress(pair: Pair, fails: bool, score: Array) -> Array:
    """Return the probability of the outcome, given the stress's normal score."""
    load = pair.stress.at_score(score)
    if pair.copula:
        return _under_copula(pair, pair.strength.base, load, score, above=not fails)
    return pair.strength.beyond(load, above=not fails)


def _at_strength(pair: Pair, fails: bool, score: Array) -> Array:
    """Return the probability of the outcome, given minus the strength's normal score."""
    strength = pair.strength.at_score(-score)
    if pair.copula:
        return _under_copula(pair, pair.stress, strength, -score, above=fails)
    return pair.stress.sf(strength) if fails else pair.stress.cdf(strength)


def _at_stress_above_weakest(pair: Pair, fails: bool, score: Array) -> Array:
    """Do as `_at_stress`, for the stress truncated at the weakest strength, so that the integrand has no kink."""
    weakest = pair.weakest
    load = proven(pair.stress, weakest).at_score(score)
    reaching = pair.stress.sf(weakest)
    chance = np.where(reaching == 0, 0.0, reaching * pair.strength.beyond(load, above=not fails))
    return chance if fails else chance + pair.stress.cdf(weakest)


def _under_copula(pair: Pair, other: Distribution, x: Array, score: Array, above: bool) -> Array:
    """Return the probability that the `other` side lies above `x`, or below, given the first side's normal score."""
    assert pair.copula
    hazards = clip_log_hazard(other.log_cumulative_hazard(x)), ops.log_hazard_at_score(score)
    return np.exp(pair.copula.log_conditional(*hazards, pair.tau, above))


def _failure_bound(pair: Pair) -> Array:
    """Return an upper bound on the failure probability: the probability that the load exceeds `Pair.weakest`."""
    return np.fmax(pair.stress.sf(pair.weakest), TINY)


def _has_kink(inner: Distribution, outer: Distribution) -> Array:
    """Tell at which draws the tail of `inner`, integrated over `outer`, has a kink that matters.

    The kink is at the lower end of the support of `inner`. It matters if a notable share of `outer` lies below that.
    """
    start = inner.family.support(inner.parameters)[0]
    if np.all(start <= outer.family.support(outer.parameters)[0]):
        return False
    return outer.cdf(start) > _NOTABLE


def _usable_integrands(pair: Pair) -> dict[_Conditional, Array]:
    """Return the integrands that can be used, each with a factor on its cost at each draw.

    A side whose quantiles need a root search is not integrated over, unless both sides' do.
    """
    strength, stress = pair.strength.base, pair.stress
    if stress.family is FIXED:
        return {_at_stress: 1.0}
    if strength.family is FIXED or (stress.family.slow_quantile and not strength.family.slow_quantile):
        return {_at_strength: 1.0}

    has_kink = _has_kink(strength, stress)
    orders: dict[_Conditional, Array] = {_at_stress: np.where(has_kink, _KINK, 1.0)}
    if np.any(has_kink) and not pair.copula:
        orders[_at_stress_above_weakest] = np.where(has_kink, _OWN_QUANTILES, np.inf)
    if not strength.family.slow_quantile:
        orders[_at_strength] = np.where(_has_kink(stress, strength), _KINK, 1.0)
    return orders


class _Group(NamedTuple):
    """Some `draws` that are integrated together.

    Attributes
    ----------
    draws : numpy.ndarray
    conditional : callable
        The integrand that they use.
    fails : bool
        Whether the outcome whose probability is integrated is failure, or else survival.
    at_median : numpy.ndarray
        That probability at the median of the side that is integrated over.
    """

    draws: np.ndarray
    conditional: _Conditional
    fails: bool
    at_median: np.ndarray


def _groups(pair: Pair, size: int) -> Iterator[_Group]:
    """Group the draws by which outcome is the rarer, and by which side to integrate over.

    The narrower side is best, as the other's tail then varies slowly. It is recognised by the rare outcome being
    likelier at its median than at the other side's.
    """
    orders = _usable_integrands(pair)
    conditionals, factors = list(orders), np.array([np.broadcast_to(factor, size) for factor in orders.values()])

    def at_medians(draws: np.ndarray, fails: bool) -> np.ndarray:
        chances = np.zeros((len(conditionals), draws.size))
        for row, conditional, is_usable in zip(chances, conditionals, np.isfinite(factors[:, draws]), strict=True):
            if is_usable.any():
                row[is_usable] = conditional(pair.take(draws[is_usable]), fails, 0.0)
        return chances

    # Either outcome serves where neither is rare, and such a draw goes with the majority.
    failure = at_medians(np.arange(size), fails=True)
    likeliest = failure.max(axis=0)
    most_seldom_fail = 2 * np.sum(likeliest < 0.5) > size
    seldom_fails = likeliest < (0.8 if most_seldom_fail else 0.2)

    for fails in (False, True):
        draws = np.flatnonzero(seldom_fails == fails)
        if not draws.size:
            continue
        relative = chances = failure[:, draws] if fails else at_medians(draws, fails)
        if fails and _at_stress_above_weakest in orders:
            relative = chances / _failure_bound(pair.take(draws))
        costs = (1 - np.log(np.fmax(relative, TINY))) * factors[:, draws]
        costs[np.bincount(costs.argmin(axis=0)).argmax()] /= _APART
        chosen = costs.argmin(axis=0)
        for order in np.flatnonzero(np.bincount(chosen)):
            yield _Group(draws[chosen == order], conditionals[order], fails, chances[order, chosen == order])


def _at_central_scores(pair: Pair) -> tuple[Pair, list[bool]]:
    """Return the pair with each mixing variable at its median, and whether failure rises with each one's score."""
    rising = []
    while side := pair.mixture:
        assert isinstance(side.family, Mixture)
        rising.append(side.family.is_ordered(side.parameters))
        pair = pair.given(0.0)
    return pair, rising


def integrated_chances(pair: Pair, size: int, tolerance: float) -> Chances:
    """Return the chances at `size` draws, of which the smaller has a relative error within `tolerance`."""
    central, _ = _at_central_scores(pair)
    highest = pair.stress.family.support(pair.stress.parameters)[1]
    can_fail = np.flatnonzero(~np.broadcast_to(highest < pair.weakest, size))
    found, is_failure = np.zeros(size), np.ones(size, bool)
    for group in _groups(central.take(can_fail), can_fail.size):
        group = group._replace(draws=can_fail[group.draws])
        found[group.draws], is_failure[group.draws] = _chance(pair, group, tolerance), group.fails
        # With a copula or a mixture, the medians can mislead as to which outcome is rare.
        if (draws := group.draws[found[group.draws] > _NEARLY_SURE]).size:
            other = _Group(draws, group.conditional, not group.fails, 1 - found[draws])
            found[draws], is_failure[draws] = _chance(pair, other, tolerance), other.fails
    return Chances.from_smaller(found, is_failure)


def _chance(pair: Pair, group: _Group, tolerance: float) -> np.ndarray:
    """Integrate the probability of a group's outcome at each of its draws."""
    draws, conditional, fails, at_median = group
    pair = pair.take(draws)
    central, rising = _at_central_scores(pair)
    mixtures = len(rising)
    # Dividing by an upper bound tells the quadrature rule that it need not look far into the tail.
    bound = np.ones(draws.size)
    if fails and conditional is not _at_stress and not (mixtures or pair.copula):
        bound = np.minimum(2 * _failure_bound(pair), bound)

    def share_of_bound(index: np.ndarray, *scores: np.ndarray) -> np.ndarray:
        toward_failure = [score if fails else -score for score in scores]
        given = pair.take(index)
        for score in toward_failure[:mixtures]:
            given = given.given(score)
        own = toward_failure[mixtures] if len(scores) > mixtures else 0.0
        return conditional(given, fails, own) / bound[index]

    if FIXED in (central.strength.base.family, central.stress.family):  # a fixed value has no axis
        return expectation(share_of_bound, draws.size, rising, tolerance)
    usual = np.fmin.reduce(at_median / bound, initial=1.0) / 2
    if central.strength.base.family.is_an_integral:  # each node is then costly, and sharing them would waste some
        usual = None
    return bound * expectation(share_of_bound, draws.size, [*rising, not pair.copula], tolerance, usual)
