"""A distribution's mean and standard deviation, and the parameters that give stated ones."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy import special

from bayesrel.errors import InputError, number
from bayesrel.families.base import Distribution, Family
from bayesrel.rows.probability_plot import ProbabilityPlot
from bayesrel.rows.weighted import Rows

MOMENTS = ("mean", "sd", "cov")
_SCORES = np.linspace(-36, 36, 1441)
_WEIGHTS = special.softmax(-(_SCORES**2) / 2)
_LEVELS = (np.arange(40) + 0.5) / 40


def _expected(terms: np.ndarray) -> float:
    """Return the mean of terms at `_SCORES`, skipping any that overflow. It is infinite if the tails do not decay."""
    reached = np.isfinite(terms)
    weighted = terms[reached] * _WEIGHTS[reached]
    if not weighted.size or np.abs(weighted[[0, -1]]).max() > 1e-6 * np.abs(weighted).sum():
        return np.inf
    return float(weighted.sum())


@np.errstate(all="ignore")
def mean_and_sd(distribution: Distribution) -> tuple[float, float]:
    """Return the mean and the standard deviation by quadrature. Each is infinite if it does not exist."""
    x = distribution.at_score(_SCORES)
    middle = float(x[x.size // 2])
    size = float(np.ptp(x[np.abs(_SCORES) <= 1])) or 1.0
    shift = _expected((x - middle) / size)
    return middle + size * shift, size * _expected(((x - middle) / size - shift) ** 2) ** 0.5


def _read_moments(family: Family, stated: Mapping[str, float]) -> tuple[float, float | None]:
    """Check the stated moments, and return the mean and any standard deviation."""
    valid = [{"mean"}] if len(family.parameters) == 1 else [{"mean", "sd"}, {"mean", "cov"}]
    if len(family.parameters) > 2:
        raise InputError(f"A mean and a spread do not fix {family.name}. Give {', '.join(family.parameters)}.")
    if set(stated) not in valid:
        moments = "mean alone" if len(valid) == 1 else "mean with one of sd and cov"
        raise InputError(f"Give {family.name} either {moments}, or {' and '.join(family.parameters)}.")
    values = {name: number(f"The {name} of {family.name}", value) for name, value in stated.items()}
    mean, (low, high) = values["mean"], family.support({})
    sd = values["cov"] * abs(mean) if "cov" in values else values.get("sd")
    if not low < mean < high or (sd is not None and sd <= 0):
        raise InputError(f"A {family.name} needs a mean between {low:g} and {high:g}, and a spread above 0.")
    if values.get("cov", 0) >= 3:
        raise InputError(f"cov is a fraction: write {values['cov']:g}% as {values['cov'] / 100:g}, or else give sd.")
    return mean, sd


def _pseudo_sample(family: Family, mean: float, sd: float) -> Rows:
    """Return evenly spaced quantiles, inside the support, with about this mean and standard deviation."""
    z, (low, high) = special.ndtri(_LEVELS), family.support({})
    if np.isfinite(low) and np.isfinite(high):
        share = (mean - low) / (high - low)
        x = low + (high - low) * special.expit(special.logit(share) + z * sd / (high - low) / (share * (1 - share)))
    elif np.isfinite(low) or np.isfinite(high):
        end = low if np.isfinite(low) else high
        spread = np.sqrt(np.log1p((sd / (mean - end)) ** 2))
        x = end + (mean - end) * np.exp(spread * z - spread**2 / 2)
    else:
        x = mean + sd * z
    return Rows.merged(x, np.full(x.size, "failed"), np.ones(x.size), x)


def _match_moments(family: Family, mean: float, sd: float, sample: Rows) -> Distribution | None:
    """Search for the member with this mean and, if there are two parameters, this sd. Start from a fit to `sample`."""
    from scipy import optimize

    guesses = family.guess(ProbabilityPlot.of(sample), {})
    start = np.array([guesses[name].start.centre for name in family.parameters])
    steps = np.array([guesses[name].start.reach if name in family.real else 1.0 for name in family.parameters])

    def member(point: np.ndarray) -> Distribution:
        values = zip(family.parameters, start + steps * (point - 1), strict=True)
        return Distribution(family, {name: v if name in family.real else np.exp(v) for name, v in values})

    def residuals(point: np.ndarray) -> np.ndarray:
        found_mean, found_sd = mean_and_sd(member(point))
        both = np.array([np.arcsinh((found_mean - mean) / sd), np.log(found_sd / sd)])
        return np.nan_to_num(both[: start.size], nan=1e3, posinf=1e3, neginf=-1e3)

    best = optimize.least_squares(residuals, np.ones(start.size), xtol=1e-14, ftol=1e-14, gtol=1e-14, max_nfev=200)
    return member(best.x) if np.abs(best.fun).max() < 1e-7 else None


@np.errstate(all="ignore")
def from_moments(family: Family, stated: Mapping[str, float]) -> Distribution:
    """Return the member of a family that has a ``mean`` and, with two parameters, an ``sd`` or a ``cov``."""
    mean, sd = _read_moments(family, stated)
    spread = sd or 0.3 * abs(mean) or 1.0
    for narrowing in (1, 0.3):  # the start for a wide spread can have an infinite variance
        if found := _match_moments(family, mean, spread, _pseudo_sample(family, mean, narrowing * spread)):
            return found
    with_spread = f" and a standard deviation of {sd:g}" if sd else ""
    raise InputError(f"No {family.name} was found with a mean of {mean:g}{with_spread}. Use another family.")
