"""A rough normal mixed-model regression of censored values on covariates and batches."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

_ROUNDS = 40  # the most iterations
_LEAST_VARIANCE = 1e-6  # as a share of the pooled variance, so that ties cannot give a spread of 0


class Regression(NamedTuple):
    """The intercept and slopes, each batch's effect, and the standard deviations within and between batches.

    `information` is each row's effective number of uncensored units.
    """

    coefficients: np.ndarray
    effects: np.ndarray
    within: float
    between: float
    information: np.ndarray


def _truncated_moments(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and variance of a standard normal that is truncated to (`low`, `high`)."""
    sign = np.where(low + high > 0, -1, 1)  # work in the lower tail, for precision
    low, high = np.minimum(sign * low, sign * high), np.maximum(sign * low, sign * high)
    mass = special.ndtr(high) - special.ndtr(low)
    far_low, far_high = np.maximum(low, -50), np.minimum(high, 50)
    at_low, at_high = (np.exp(-z * z / 2) / np.sqrt(2 * np.pi) / mass for z in (far_low, far_high))
    mean = at_low - at_high
    variance = 1 + far_low * at_low - far_high * at_high - mean**2
    pinned = (high - low < 1e-3) | (high < -30)
    return sign * np.where(pinned, high, mean), np.where(pinned, 0, np.clip(variance, 0, 1))


def batch_means(columns: np.ndarray, weight: np.ndarray, batch: np.ndarray) -> np.ndarray:
    """Return the weighted mean of each column in each batch."""
    sums = np.zeros((batch.max() + 1, columns.shape[1]))
    np.add.at(sums, batch, weight[:, None] * columns)
    return sums / np.bincount(batch, weight)[:, None]


@np.errstate(all="ignore")
def regress(low: np.ndarray, high: np.ndarray, weight: np.ndarray, terms: np.ndarray, batch: np.ndarray) -> Regression:
    """Fit by an EM-like iteration: impute each censored value by its expectation, and solve the mixed model.

    Each value lies between `low` and `high`. `terms` has a column of ones first, and `batch` numbers from 0.
    """
    y = np.where(np.isfinite(low), np.where(np.isfinite(high), low / 2 + high / 2, low), high)
    sizes, variance = np.bincount(batch, weight), np.zeros(y.size)
    within = between = scale = float(np.ptp(y)) or 1e-3 * float(np.abs(y).max()) or 1.0
    lengths = np.sqrt(weight @ terms**2)
    for _ in range(_ROUNDS):
        # Generalised least squares, given the two spreads.
        shrink = sizes / (sizes + (within / between) ** 2) if sizes.size > 1 else 0 * sizes
        both = np.column_stack([terms / lengths, y])
        means = batch_means(both, weight, batch)
        whitened = np.sqrt(weight)[:, None] * (both - ((1 - np.sqrt(1 - shrink))[:, None] * means)[batch])
        solved = np.linalg.lstsq(whitened[:, :-1], whitened[:, -1])[0]
        offsets = means[:, -1] - means[:, :-1] @ solved
        fitted = both[:, :-1] @ solved + (shrink * offsets)[batch]
        # The two spreads, given the fit.
        freedom = max(weight.sum() - solved.size - shrink[1:].sum(), 0.5)
        before = within, between
        within = max(np.sqrt((weight @ (y - fitted) ** 2 + within**2 * weight @ variance) / freedom), 1e-9 * scale)
        between = max(np.sqrt(offsets @ offsets / max(sizes.size - 1, 1)), within / np.sqrt(sizes.mean()))
        # The expected values of the censored rows, given both.
        mean, variance = _truncated_moments((low - fitted) / within, (high - fitted) / within)
        y = fitted + within * mean
        if np.allclose(before, (within, between), rtol=1e-3, atol=0):
            break
    return Regression(solved / lengths, shrink * offsets, within, between, weight * np.maximum(1 - variance, 1e-3))


def regress_log_spread(residuals: np.ndarray, weight: np.ndarray, terms: np.ndarray, within: float) -> np.ndarray:
    """Regress the log standard deviation of residuals on `terms`, by Fisher scoring from the pooled sd, `within`."""
    squares, root = (residuals / within) ** 2 + _LEAST_VARIANCE, np.sqrt(weight)
    coefficients = np.zeros(terms.shape[1])
    for _ in range(_ROUNDS):
        score = (squares * np.exp(-2 * terms @ coefficients) - 1) / 2
        step = np.linalg.lstsq(root[:, None] * terms, root * score)[0]
        coefficients += step / max(1.0, np.abs(terms @ step).max())
    coefficients[0] += np.log(within)
    return coefficients
