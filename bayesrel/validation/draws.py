"""A test of whether draws follow a distribution of R, by their normal scores under it."""

from __future__ import annotations

import numpy as np
from scipy import special

from bayesrel.posterior.nuts.convergence import arviz_arrays
from bayesrel.reliability.laws import Law

_SCORES = np.linspace(-5, 5, 201)
_DRAWS_PER_FREEDOM = 5  # an effective size is estimated about as well as a variance is from a fifth as many


def effective_size(draws: np.ndarray, method: str = "bulk") -> float:
    """Return the effective sample size of draws (chain, draw), at most their number. Sorted ones count in full."""
    is_sorted = (np.diff(draws) >= 0).all() or (np.diff(draws) <= 0).all()
    size = draws.size if is_sorted else arviz_arrays().ess(draws, method=method)
    return float(np.clip(np.nan_to_num(size, nan=1), 1, draws.size))


def _normal_scores(log_odds: np.ndarray, distribution: Law) -> tuple[np.ndarray, float, float]:
    """Return the normal scores of draws, with the effective sample sizes of their mean and their mean square."""
    scores = np.interp(log_odds, distribution.log_odds_quantile(special.ndtr(_SCORES)), _SCORES)
    size = effective_size(scores)
    return scores, size, size if size == scores.size else effective_size(scores**2, "mean")


def _t_to_normal(score: float, size: float) -> float:
    """Convert a Student's t to a z-score. Its degrees of freedom allow for the error in an effective sample size."""
    tail = special.stdtr(3 + size / _DRAWS_PER_FREEDOM, -abs(score))
    return float(-np.sign(score) * special.ndtri(max(tail, 1e-300)))


def scores_of_draws(log_odds: np.ndarray, distribution: Law, reference_draws: np.ndarray | None = None) -> list[float]:
    """Return two z-scores: how far draws differ from a distribution in location, and in spread.

    If the distribution is itself made of draws, `reference_draws` are their log odds as (chain, draw).
    """
    scores, *sizes = _normal_scores(log_odds, distribution)
    others = (np.inf, np.inf) if reference_draws is None else _normal_scores(reference_draws, distribution)[1:]
    of_mean, of_square = (1 / (1 / size + 1 / other) for size, other in zip(sizes, others, strict=True))
    variance = 2 / (9 * of_square)  # of the cube root of a mean square, by Wilson and Hilferty
    spread = (np.cbrt(np.mean(scores**2)) - 1 + variance) / np.sqrt(variance)
    return [_t_to_normal(scores.mean() * np.sqrt(of_mean), of_mean), _t_to_normal(spread, of_square)]
