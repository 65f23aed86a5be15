"""R by numerical integration, for many draws at once.

One rule is general: adaptive Gauss-Legendre over one side's normal scores. Five shortcuts go before it, and each gives
NaN where it cannot vouch for its result: `log_grid` for a load factor, `shared_nodes`, `scouted` and `_over_values`
where quantiles need a search, and the trapezium rule where both sides are smooth. Each makes some models three times as
quick or more.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrel.families.base import Distribution
from bayesrel.families.transformed.shifted import position, value_at
from bayesrel.numerics import Array
from bayesrel.numerics.quadrature import FULL, QUICK, Accuracy, integrate, trapezoid
from bayesrel.reliability.chances import TINY, Chances
from bayesrel.reliability.log_grid import chances_on_log_grid
from bayesrel.reliability.scouted import by_scouted_rule
from bayesrel.reliability.shared_nodes import chances_on_shared_nodes

_MANY = 64  # integrals, from which a shortcut pays
_FURTHEST = 14.0  # the normal score out to which the trapezium rule is tried
_FURTHER = 3.0  # scores, for a second try
_DEEPEST = 37.5  # the normal score at which a float underflows
_SCOUTS = 32  # draws on which one rule for all is laid out
_SLACK = 30  # times the share that may be left out: what that rule allows the few draws beyond its scouts


class Ranked(NamedTuple):
    """The k-th largest of n draws from a distribution: the strength of a k-out-of-n stage."""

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


def _integrand(outer: Ranked, inner: Ranked, outer_is_lower: bool, z: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Return the chance that `inner` lies on the wrong side of `outer` at its scores, times their density."""
    first, second = (side.take((index, None)) for side in (outer, inner))
    wrong_side = second.beyond(first.at_score(z if outer_is_lower else -z), not outer_is_lower)
    return wrong_side * (np.exp(-z * z / 2) / np.sqrt(2 * np.pi))


def _overlap(
    outer: Ranked, inner: Ranked, outer_is_lower: bool, at_median: np.ndarray, accuracy: Accuracy
) -> np.ndarray:
    """Return the chance that two variables fall out of their usual order.

    The integral runs over the normal score z of `outer`, with z rising toward `inner`. The inner
    tail probability rises with z, so the whole is at least half its value at z = 0, which tells
    how far out the integral must go.
    """
    sign, integrand = 1 if outer_is_lower else -1, partial(_integrand, outer, inner, outer_is_lower)
    near, far = inner.base.family.support(inner.base.parameters)[::sign]

    def score(x: Array) -> Array:
        ahead, behind = outer.beyond(x, outer_is_lower), outer.beyond(x, not outer_is_lower)
        return np.broadcast_to(Chances(behind, ahead).score(), at_median.shape)

    # Where the inner support starts or ends, the integrand has a corner: those become the limits.
    start, end = score(near), score(far)
    late = np.flatnonzero((start > -0.5) & (start + 0.5 < _DEEPEST))
    if late.size:  # the value at z = 0 then tells nothing
        beyond_corner, at_median = start[late, None] + 0.5, at_median.copy()
        x = outer.take((late, None)).at_score(sign * beyond_corner)
        tail = inner.take((late, None)).beyond(x, not outer_is_lower)
        at_median[late] = np.fmax(at_median[late], (2 * tail * special.ndtr(-beyond_corner))[:, 0])
    reach = np.minimum(-special.ndtri(np.maximum(accuracy.left_out * at_median, TINY)), _DEEPEST)
    lowest = np.floor(accuracy.lowest)
    low = np.clip(start, lowest, _DEEPEST)
    high = np.maximum(low, np.minimum(end, 4 * np.ceil((reach - 1) / 4) + 1))
    smooth = outer.base.family.smooth and inner.base.family.smooth
    plain = np.flatnonzero((start < lowest) & (end > high) & (reach < _FURTHEST))
    found = np.full(low.size, np.nan)
    if outer.base.family.slow_quantile and outer.n == 1 and smooth and low.size >= _MANY:
        found = _over_values(outer, inner, sign, low, high, accuracy)
    elif smooth and plain.size >= _MANY:
        found[plain] = trapezoid(integrand, reach[plain].max(), plain, accuracy)
    if (rest := np.flatnonzero(np.isnan(found))).size:
        found[rest] = integrate(lambda z, index: integrand(z, rest[index]), low[rest], high[rest], accuracy)
    return found + special.ndtr(-end)


def _over_values(
    outer: Ranked, inner: Ranked, sign: int, low: np.ndarray, high: np.ndarray, accuracy: Accuracy
) -> np.ndarray:
    """Return `_overlap`'s integral by the outer density, which needs only a few of its quantiles."""
    family, column = outer.base.family, outer.take(np.s_[:, None])
    scores = np.column_stack([low, high, np.full(low.size, -1), np.ones(low.size)])
    first, last, below, above = position(family, column.at_score(sign * scores)).T
    centre, spread = (above + below) / 2, (above - below) / 2

    def integrand(u: np.ndarray, index: np.ndarray) -> np.ndarray:
        x = value_at(family, centre[index, None] + spread[index, None] * np.sinh(u / 2))
        slope = np.abs(spread[index, None]) * np.cosh(u / 2) / 2 * (x if family.positive else 1)
        return inner.take((index, None)).beyond(x, sign < 0) * outer.base.take((index, None)).pdf(x) * slope

    start, end = (2 * np.arcsinh((limit - centre) / spread) for limit in (first, last))
    usable = np.isfinite(start + end) & (np.abs(spread) > 1e-6 * np.abs(centre))
    return integrate(integrand, np.where(usable, start, np.nan), end, accuracy)


def _by_quadrature(strength: Ranked, stress: Ranked, size: int, accuracy: Accuracy = FULL) -> Chances:
    medians = {side: np.broadcast_to(side.at_score(0.0), size) for side in (strength, stress)}
    strength_is_higher, smaller = medians[strength] >= medians[stress], np.full(size, np.nan)
    for higher, lower, case in ((strength, stress, strength_is_higher), (stress, strength, ~strength_is_higher)):
        if not case.any():
            continue
        # Integrate over the narrower of the two, against which the other's tail varies slowly.
        over_lower, over_higher = higher.beyond(medians[lower], False), lower.beyond(medians[higher], True)
        lower_is_outer = over_lower >= over_higher
        if lower.base.family.slow_quantile != higher.base.family.slow_quantile:
            lower_is_outer = np.full(size, higher.base.family.slow_quantile)
        for outer, inner, at_median, chosen in (
            (lower, higher, over_lower, lower_is_outer),
            (higher, lower, over_higher, ~lower_is_outer),
        ):
            index = np.flatnonzero(case & chosen)
            if index.size:
                smaller[index] = _overlap(
                    outer.take(index), inner.take(index), outer is lower, at_median[index], accuracy
                )
    return Chances.from_smaller(smaller, strength_is_higher)


def _by_one_rule(strength: Ranked, stress: Ranked, size: int, accuracy: Accuracy) -> np.ndarray:
    """Return both chances by the trapezium rule, over the side that suits a few of the draws; or else NaN.

    Draws that the coarse rule does not settle get a second, which is finer and longer.
    """
    few = [side.take(np.s_[:: size // _SCOUTS]) for side in (strength, stress)]
    medians = [side.at_score(0.0) for side in few]
    strength_is_higher = bool(np.mean(medians[0] >= medians[1]) >= 0.5)
    over_stress = few[0].beyond(medians[1], not strength_is_higher)
    over_strength = few[1].beyond(medians[0], strength_is_higher)
    stress_is_outer = bool(np.mean(over_stress >= over_strength) >= 0.5)
    stress_is_outer = stress_is_outer and not stress.base.family.slow_quantile
    outer, inner, at_median = (stress, strength, over_stress) if stress_is_outer else (strength, stress, over_strength)
    integrand = partial(_integrand, outer, inner, stress_is_outer == strength_is_higher)
    reach = min(-special.ndtri(max(accuracy.left_out * np.min(at_median), TINY)), _FURTHEST)
    smaller, rest = np.full(size, np.nan), np.arange(size)
    finer = accuracy._replace(step=accuracy.step / 2.5, settled=accuracy.settled / 5, lowest=FULL.lowest)
    for rule, high in ((accuracy, reach), (finer, reach + _FURTHER)):
        found = trapezoid(integrand, high, rest, rule)
        allowed = _SLACK * rule.left_out
        is_whole = (special.ndtr(-high) < allowed * found) & (special.ndtr(rule.lowest) < allowed * (1 - found))
        smaller[rest[is_whole]], rest = found[is_whole], rest[~is_whole]
        if not 0 < rest.size < size / 4:
            break
    return np.array(Chances.from_smaller(smaller, strength_is_higher))


def _over_the_stress(strength: Ranked, stress: Ranked, size: int, accuracy: Accuracy) -> np.ndarray:
    """Return both chances with none of the strength's quantiles, or else NaN."""
    few = [side.take(np.s_[:: size // _SCOUTS]) for side in (strength, stress)]
    strength_is_higher = bool(np.median(few[0].beyond(few[1].at_score(0.0), False)) < 0.5)
    smaller = by_scouted_rule(partial(_integrand, stress, strength, strength_is_higher), size, accuracy)
    # Where the stress crosses 0, a positive strength gives the integrand a corner that the rule's guard can miss.
    smaller[np.broadcast_to(stress.beyond(0.0, above=False) > accuracy.settled, size)] = np.nan
    return np.array(Chances.from_smaller(smaller, strength_is_higher))


def integrated_chances(strength: Ranked, stress: Distribution, size: int, accuracy: Accuracy) -> np.ndarray:
    """Return both chances, on shared nodes where that is quicker and holds, and for the rest by `_by_quadrature`."""

    def beyond(index: np.ndarray, x: np.ndarray, above: bool) -> np.ndarray:
        return strength.take((index, None)).beyond(x, above)

    found = np.full((2, size), np.nan)
    families = strength.base.family, stress.family
    if size >= 2 * _MANY and all(family.smooth for family in families):
        if accuracy is FULL and (product := stress.family.as_product(stress.parameters)):
            found = chances_on_log_grid(beyond, strength.base, *product, size)
        elif all(family.slow_quantile for family in families):
            found = chances_on_shared_nodes(beyond, stress, size)
        elif strength.base.family.slow_quantile:
            found = _over_the_stress(strength, Ranked(stress), size, accuracy)
        elif accuracy is QUICK:
            found = _by_one_rule(strength, Ranked(stress), size, accuracy)
    rest = np.flatnonzero(np.isnan(found[0]))
    if rest.size:
        found[:, rest] = _by_quadrature(strength.take(rest), Ranked(stress.take(rest)), rest.size, accuracy)
    return found
