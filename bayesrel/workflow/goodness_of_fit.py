"""`goodness_of_fit`: tests of each sample against its family, by parametric bootstrap."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesrel.errors import MOST_DRAWS, NotApplicableError, seed, whole
from bayesrel.families.base import Distribution
from bayesrel.inference import maximum
from bayesrel.inference.maximum import Maximum
from bayesrel.inference.methods.mle import refits
from bayesrel.model import StressStrength
from bayesrel.model.stress_strength import snapshot
from bayesrel.model.variants import in_usual_parameters
from bayesrel.numerics.rows import Rows
from bayesrel.results.fit import Fit
from bayesrel.utilities.tables import Table
from bayesrel.verdict.checks.family import misfit


def _statistic(rows: Rows, distribution: Distribution) -> float:
    """Return the Anderson-Darling statistic minus the log of the Poisson p-value of the number of failures.

    The first term tests where the failures fall, and the second tests how many there are.
    """
    found = misfit(rows, distribution)
    return found.statistic - np.log(max(found.count_p_value, 1e-300))


def _kolmogorov_smirnov(rows: Rows, distribution: Distribution) -> tuple[float, float]:
    """Return the Kolmogorov-Smirnov distance and p-value, or NaNs unless the sample is complete."""
    from scipy import stats

    if set(rows.groups) != {"failed"} or rows.truncated:
        return np.nan, np.nan
    value, weight, *_ = rows.groups["failed"]
    after, cdf = np.cumsum(weight) / weight.sum(), distribution.cdf(value)
    distance = max((after - cdf).max(), (cdf - after + weight / weight.sum()).max())
    return float(distance), float(stats.kstwo.sf(distance, int(weight.sum())))


def _bootstrap_statistics(
    model: StressStrength, best: Maximum, draws: int, random_seed: int, progressbar: bool
) -> np.ndarray:
    """Return the statistics (replicate, side) of data simulated at the MLE, without replicates that have no MLE."""
    statistics = []
    for rows, refitted in refits(best, draws, random_seed, progressbar):
        estimates = refitted.values
        for i in np.flatnonzero(refitted.peak.converged):
            values = {name: column[i] for name, column in estimates.items()}
            sides = zip(model.structure.tested, rows, strict=True)
            statistics.append([_statistic(own.take(i), side.distribution(values)) for side, own in sides])
    return np.reshape(statistics, (-1, len(model.structure.tested)))


def goodness_of_fit(
    model: StressStrength | Fit, draws: int = 500, *, random_seed: Any = None, progressbar: bool = True
) -> Table:
    """Test each sample against its family at the maximum-likelihood fit.

    The total time on test at each failure is computed on the scale of the fitted cumulative hazard. Under the right
    family these times are uniform whatever the censoring, and an Anderson-Darling statistic tests that. The statistic
    also grows if the number of failures is unlikely.

    Parameters
    ----------
    model : StressStrength or Fit
    draws : int
        The number of bootstrap replicates behind the p-value. Each is censored like the data, and refitted.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool

    Returns
    -------
    pandas.DataFrame
        By side: ``statistic`` and ``p_value``, which are valid under censoring and with estimated parameters.
        Complete samples also get the Kolmogorov-Smirnov ``ks`` and ``ks_p_value`` that papers usually report. That
        p-value treats the fitted parameters as known, and so is too large.
    """
    model = model.model if isinstance(model, Fit) else model
    model = in_usual_parameters(snapshot(model))
    if model.density.features:
        raise NotApplicableError(
            f"This test replays one population a side, and the model has {model.density.features[0]}. A fit's checks "
            "test each family, on the residuals of any batches or covariates: see fit.checks."
        )
    try:
        best, _ = maximum.require_mle(model)
    except NotApplicableError as reason:
        raise NotApplicableError(
            f"The fit cannot be tested, because {reason}. Look at the probability plot instead."
        ) from None
    draws = whole("draws", draws, least=20, most=MOST_DRAWS)
    simulated = _bootstrap_statistics(model, best, draws, seed(random_seed), progressbar)
    table, warnings = [], []
    notes = [
        f"p_value: from {len(simulated)} simulated tests; {draws - len(simulated)} more had no MLE. ks_p_value "
        "ignores that the parameters were fitted."
    ]
    for side, null in zip(model.structure.tested, simulated.T, strict=True):
        fitted = side.distribution(best.first)
        statistic = _statistic(side.rows, fitted)
        ks, ks_p_value = _kolmogorov_smirnov(side.rows, fitted)
        p_value = (1 + (null >= statistic - 1e-9).sum()) / (1 + null.size)
        row = {"side": side.name, "family": side.family.name, "statistic": statistic, "p_value": p_value}
        table.append(row | {"ks": ks, "ks_p_value": ks_p_value})
        if p_value < 0.05:
            warnings.append(
                f"the {side.name} data reject the {side.family.name} model (p = {p_value:.2g}). Compare families."
            )
    return Table.of(table, "side", notes, warnings)
