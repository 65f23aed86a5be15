"""The figures that summarise a posterior: means, intervals, bounds and their Monte Carlo errors."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bayesrel.posterior.nuts import convergence
from bayesrel.posterior.nuts.chains import Chains
from bayesrel.reliability.chances import Chances
from bayesrel.reliability.laws import Law
from bayesrel.text import interval_label, percent

COLUMNS = ("mean", "median", "sd", "lower", "upper", "lower_bound")


def legend(level: float, kind: str) -> str:
    """Explain the columns."""
    return f"lower, upper: {interval_label(level, kind)} interval. Bounds are one-sided, {percent(level)}."


@np.errstate(all="ignore")
def describe(draws: np.ndarray, level: float, kind: str) -> dict[str, Any]:
    """Summarise the draws of one quantity."""
    x = np.ravel(draws)
    median, bound, *ends = np.quantile(x, [0.5, 1 - level, (1 - level) / 2, (1 + level) / 2])
    ends = list(convergence.arviz_arrays().hdi(x, level)) if kind == "hdi" and x.size > 1 else ends
    largest = np.abs(x).max() or 1.0  # keeps the squares of huge draws from overflowing
    return dict(zip(COLUMNS, (x.mean(), median, (x / largest).std() * largest, *ends, bound), strict=True))


def describe_chances(law: Law, level: float, kind: str, mcse: Callable[[float], float]) -> dict[str, dict[str, Any]]:
    """Summarise R and the failure probability. `mcse` gives the Monte Carlo error of one of R's quantiles."""
    log_odds = [
        law.log_odds_quantile(0.5),
        *law.log_odds_interval(level, kind),
        *law.log_odds_quantile([1 - level, level]),
    ]
    median, lower, upper, bound, hopeful = (Chances.from_log_odds(each).inside() for each in log_odds)
    mean, sd = law.means().inside(), law.var() ** 0.5
    below, above, at_bound = map(mcse, ((1 - level) / 2, (1 + level) / 2, 1 - level))
    r = mean.reliability, median.reliability, sd, lower.reliability, upper.reliability, bound.reliability
    failure = mean.failure, median.failure, sd, upper.failure, lower.failure, hopeful.failure
    return {
        "R": dict(zip(COLUMNS, r, strict=True), lower_mcse=below, upper_mcse=above, lower_bound_mcse=at_bound),
        "failure_probability": dict(
            zip(COLUMNS, failure, strict=True),
            lower_mcse=above, upper_mcse=below, upper_bound=bound.failure, upper_bound_mcse=at_bound,
        ),
    }  # fmt: skip


def describe_all(
    chains: Chains, draws: Mapping[str, np.ndarray], level: float, kind: str, with_priors: bool
) -> dict[str, dict[str, Any]]:
    """Summarise R, the failure probability, each parameter and any other scalar in `draws`, with their convergence."""
    rows = describe_chances(chains.law, level, kind, chains.quantile_mcse)
    rows = {name: row | chains.by_variable["R"] for name, row in rows.items()}
    for name, parameter in chains.model.parameters.items():
        rows[name] = describe(draws[name], level, kind) | chains.by_variable[name]
        rows[name]["prior"] = str(parameter) if with_priors else ""
    added = {name: each for name, each in draws.items() if each.ndim == 2 and name not in rows}
    for name, mixing in convergence.by_variable(added).items() if added else ():
        rows[name] = describe(added[name], level, kind) | mixing | {"prior": ""}
    return rows
