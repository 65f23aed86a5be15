"""The A- and B-basis of a complete sample by the single-point procedure of CMH-17 (volume 1, chapter 8).

1. If the k-sample Anderson-Darling test finds that the batches differ, the values come from an analysis of variance.
2. Otherwise they are the tolerance limits of the normal, if it fits, or else of the better of the Weibull and the
   lognormal, if that fits.
3. Otherwise each is an order statistic or, if the sample is too small for one, Hanson and Koopmans's value.

No outlier is removed, no conditions are pooled, and the modified coefficient of variation is not applied.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import integrate, optimize, special, stats

SHARES = {"A": 0.01, "B": 0.1}
"""The share of the parts that may lie below each value."""
LEVEL = 0.95
FEWEST_UNITS, MOST_UNITS = 5, 100_000
"""The sizes of sample that have handbook values. The formulas of its tests of fit fail below five units."""

_BATCH_ALPHA, _FIT_ALPHA = 0.025, 0.05
_NONE_FITS = "none of the normal, the Weibull and the lognormal fits"
_USUAL_BATCHES = 5  # with fewer, the handbook takes an ANOVA value only as an estimate


class Handbook(NamedTuple):
    """The values that CMH-17's procedure gives.

    Attributes
    ----------
    A, B : float or None
        None if Hanson and Koopmans's method does not apply, as when the two values that it takes are equal.
    method : str
        ``normal``, ``weibull``, ``lognormal``, ``ANOVA``, ``Hanson-Koopmans`` or ``order statistic``. If A and B have
        different methods, it names both.
    reason : str
        Why that method was chosen.
    """

    A: float | None
    B: float | None
    method: str
    reason: str

    @property
    def is_nonparametric(self) -> bool:
        """Whether no family fitted."""
        return self.reason == _NONE_FITS


def _both(value_at: Callable[[float], float | None], method: str, reason: str) -> Handbook:
    return Handbook(value_at(SHARES["A"]), value_at(SHARES["B"]), method, reason)


# Batches that differ


def _normal_factor(count: int, share: float) -> float:
    """Return the one-sided tolerance factor of a normal sample."""
    return float(stats.nct.ppf(LEVEL, count - 1, -special.ndtri(share) * np.sqrt(count)) / np.sqrt(count))


def _batches_differ(batches: list[np.ndarray]) -> bool:
    with warnings.catch_warnings(action="ignore"):  # of a p-value beyond SciPy's table, which is far from the level
        return bool(stats.anderson_ksamp(batches, variant="midrank").pvalue < _BATCH_ALPHA)


def _anova_value(batches: list[np.ndarray], share: float) -> float:
    """Return Vangel's tolerance limit for a unit from a new batch."""
    x, sizes = np.concatenate(batches), np.array([batch.size for batch in batches])
    between = sizes @ [(batch.mean() - x.mean()) ** 2 for batch in batches] / (sizes.size - 1)
    within = sum(batch.size * batch.var() for batch in batches) / (x.size - sizes.size)
    batch_size = (x.size - sizes @ sizes / x.size) / (sizes.size - 1)

    sd = np.sqrt((between + (batch_size - 1) * within) / batch_size)
    larger = max(between, within)
    weight = np.sqrt(larger / (larger + (batch_size - 1) * within))
    of_units, of_batches = _normal_factor(x.size, share), _normal_factor(sizes.size, share)
    root = np.sqrt(batch_size)
    factor = (of_units - of_batches / root + (of_batches - of_units) * weight) / (1 - 1 / root)
    return float(x.mean() - factor * sd)


# A family that fits. `x` is always sorted.


def _anderson_darling(log_cdf: np.ndarray, log_sf: np.ndarray) -> float:
    count = log_cdf.size
    return float(-count - (2 * np.arange(count) + 1) @ (log_cdf + log_sf[::-1]) / count)


def _normal_p_value(x: np.ndarray) -> float:
    """Return the handbook's observed significance level for the fit of the normal."""
    z = (x - x.mean()) / x.std(ddof=1)
    adjusted = (1 + 4 / x.size - 25 / x.size**2) * _anderson_darling(special.log_ndtr(z), special.log_ndtr(-z))
    return float(special.expit(0.48 - 0.78 * np.log(adjusted) - 4.58 * adjusted))


def _normal_value(x: np.ndarray, share: float) -> float:
    return float(x.mean() - _normal_factor(x.size, share) * x.std(ddof=1))


def _lognormal_value(x: np.ndarray, share: float) -> float:
    return float(np.exp(_normal_value(np.log(x), share)))


def _weibull_scores(x: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Return the logarithms standardised by their maximum likelihood location and scale, and then those two."""
    logs = np.log(x)
    location, scale = stats.gumbel_l.fit((logs - logs.mean()) / logs.std())
    location, scale = logs.mean() + location * logs.std(), scale * logs.std()
    return (logs - location) / scale, location, scale


def _weibull_p_value(x: np.ndarray) -> float:
    """Return the handbook's observed significance level for the fit of the Weibull."""
    scores, _, _ = _weibull_scores(x)
    statistic = _anderson_darling(stats.gumbel_l.logcdf(scores), stats.gumbel_l.logsf(scores))
    adjusted = (1 + 0.2 / np.sqrt(x.size)) * statistic
    return float(special.expit(0.1 - 1.24 * np.log(adjusted) - 4.48 * adjusted))


def _weibull_value(x: np.ndarray, share: float) -> float:
    """Return Lawless's conditional tolerance limit, by integrating over the true shape divided by its estimate."""
    (scores, location, scale), count = _weibull_scores(x), x.size
    ratios = np.exp(np.linspace(-20, 7, 200) / np.sqrt(count))
    log_sums = np.array([special.logsumexp(ratio * scores) for ratio in ratios])
    weights = special.softmax((count - 1) * np.log(ratios) + ratios * scores.sum() - count * log_sums)

    def excess(factor: float) -> float:
        hazards = -np.log1p(-share) * np.exp(np.minimum(factor * ratios + log_sums, 700))
        return float(weights @ special.gammainc(count, hazards) - LEVEL)

    return float(np.exp(location - scale * optimize.brentq(excess, 0, 100)))


def _by_family(x: np.ndarray) -> Handbook | None:
    """Return the values of the family that the handbook chooses, or None if none fits."""
    if _normal_p_value(x) > _FIT_ALPHA:
        return _both(partial(_normal_value, x), "normal", "the normal fits")
    if x[0] <= 0:
        return None
    of_weibull, of_lognormal = _weibull_p_value(x), _normal_p_value(np.log(x))
    if max(of_weibull, of_lognormal) <= _FIT_ALPHA:
        return None
    name, value = ("weibull", _weibull_value) if of_weibull >= of_lognormal else ("lognormal", _lognormal_value)
    return _both(partial(value, x), name, f"the {name} fits, and the normal does not")


# No family


def _rank(count: int, share: float) -> int:
    """Return the highest rank whose value is a lower bound on the quantile at a `share`, or 0 if there is none."""
    ranks = np.arange(1, count + 1)
    return int(np.sum(special.betainc(ranks, count - ranks + 1, share) >= LEVEL))


def _hanson_koopmans_factor(count: int, rank: int, share: float) -> float:
    """Solve for the z at which U(rank) * (U(1) / U(rank)) ** z lies below `share` with the probability `LEVEL`.

    The U are uniform order statistics. Given U(rank), the lower ones are uniform below it.
    """
    of_rank = stats.beta(rank, count - rank + 1)

    def excess(z: float) -> float:
        def holds(level: np.ndarray) -> np.ndarray:
            return 1 - (1 - (share / of_rank.ppf(level)) ** (1 / z)) ** (rank - 1)

        below = of_rank.cdf(share)
        return float(below + integrate.fixed_quad(holds, below, 1, n=400)[0] - LEVEL)

    return float(optimize.brentq(excess, 0.5, 100))


def _normal_order_statistics(count: int) -> np.ndarray:
    """Return the expected order statistics of a standard normal sample."""
    z, ranks = np.linspace(-9, 9, 721), np.arange(count)[:, None]
    log_density = ranks * special.log_ndtr(z) + (count - 1 - ranks) * special.log_ndtr(-z) - z**2 / 2
    return special.softmax(log_density, axis=1) @ z


def _hanson_koopmans_value(x: np.ndarray, share: float) -> float | None:
    """Extrapolate below the lowest value, from it and a higher one. For A that is the highest.

    For B it is the one that gives the result nearest to the true quantile, for a normal sample's expected values.
    """
    ranks = np.array([x.size]) if share == SHARES["A"] else np.arange(2, x.size + 1)
    factors = np.array([_hanson_koopmans_factor(x.size, rank, share) for rank in ranks.tolist()])
    expected = _normal_order_statistics(x.size)
    best = np.abs(factors * expected[0] + (1 - factors) * expected[ranks - 1] - special.ndtri(share)).argmin()
    higher = x[ranks[best] - 1]
    return float(higher * (x[0] / higher) ** factors[best]) if 0 < x[0] < higher else None


def _without_family(x: np.ndarray) -> Handbook:
    def value_at(share: float) -> float | None:
        rank = _rank(x.size, share)
        return float(x[rank - 1]) if rank else _hanson_koopmans_value(x, share)

    for_a, for_b = ("order statistic" if _rank(x.size, share) else "Hanson-Koopmans" for share in SHARES.values())
    method = for_a if for_a == for_b else f"{for_b} for B, {for_a} for A"
    return _both(value_at, method, _NONE_FITS)


def handbook_values(values: np.ndarray, batch: np.ndarray) -> Handbook | None:
    """Return the values for a complete sample, given each unit's `batch`. Return None if all the units are equal."""
    if not np.ptp(values):
        return None
    order = np.argsort(batch, kind="stable")
    batches = np.split(values[order], np.unique(batch[order], return_index=True)[1][1:])
    if 1 < len(batches) < values.size and _batches_differ(batches):
        reason = "the batches differ"
        if len(batches) < _USUAL_BATCHES:
            reason += f"; with under {_USUAL_BATCHES} batches, the handbook calls these only estimates"
        return _both(partial(_anova_value, batches), "ANOVA", reason)
    return _by_family(np.sort(values)) or _without_family(np.sort(values))
