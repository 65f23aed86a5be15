"""Simulation-based calibration of NUTS."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bayesrel.data.sample import Sample
from bayesrel.errors import MOST_DRAWS, InputError, seed, whole
from bayesrel.inference.nuts.chains import Settings
from bayesrel.inference.nuts.sampling import run_nuts
from bayesrel.inference.prior_draws import draw_truths
from bayesrel.model import StressStrength
from bayesrel.model.stress_strength import snapshot
from bayesrel.model.variants import with_samples
from bayesrel.numerics.quadrature import FOR_DRAWS
from bayesrel.utilities.tables import Table, Tabulated
from bayesrel.workflow.studies import runner
from bayesrel.workflow.studies.replicates import SLOW_CHUNK, Replicates

_RANKED_DRAWS = 100  # among which each true value is ranked
_THINNING = 5
_FALSE_ALARM = 0.001  # over all the quantities


@dataclass(frozen=True, repr=False)
class Calibration(Tabulated):
    """The result of simulation-based calibration: the ranks of true values among their posterior draws.

    Attributes
    ----------
    ok : bool
        Whether the ranks are uniform, at a false-alarm rate of 0.1% over all quantities.
    table : pandas.DataFrame
        For R and each parameter: the mean rank, and a Kolmogorov-Smirnov p-value.
    ranks : dict of str to numpy.ndarray
        Between 0 and 1.
    """

    ok: bool
    table: Table
    ranks: dict[str, np.ndarray]


def _rank(draws: np.ndarray, truth: float, rng: np.random.Generator) -> float:
    """Return the truth's rank among the draws, from 0 to 1.

    Ties, as where a bounded load cannot cause failure, are broken at random, so that the rank stays uniform.
    """
    below, tied = (draws < truth).sum(), (draws == truth).sum()
    return float((below + (tied + 1) * rng.random()) / (draws.size + 1))


def _rank_chunk(
    model: StressStrength, prepare: Callable[[Sample], Sample] | None, key: tuple[int, int], size: int
) -> list[list[float]]:
    """Simulate and fit `size` tests. Return for each the ranks of R and the parameters, and whether NUTS diverged."""
    rng = np.random.default_rng(key)
    truth = draw_truths(model, rng, size)
    replicates = Replicates(model, truth, (*key, 2), size)
    truth = {"R": model.structure.chances(truth).log_odds(), **truth}
    ranks = []
    for i in range(size):
        simulated = replicates.model_of(model, i)
        if prepare:
            simulated = with_samples(simulated, [prepare(side.data) for side in simulated.structure.sampled])
        settings = Settings(replicates.seed + i, draws=_RANKED_DRAWS * _THINNING, tune=300, chains=1, cores=1)
        run = run_nuts(simulated, settings)
        draws = {name: value[0, ::_THINNING] for name, value in run.values.items()}
        draws["R"] = model.structure.chances(draws, FOR_DRAWS).log_odds()
        fractions = [_rank(draws[name], value[i], rng) for name, value in truth.items()]
        ranks.append([*fractions, float(run.stats["diverging"].any())])
    return ranks


def calibrate(
    model: StressStrength,
    simulations: int = 500,
    *,
    prepare: Callable[[Sample], Sample] | None = None,
    random_seed: Any = None,
    workers: int | None = None,
    client: Any = None,
    progressbar: bool = True,
) -> Calibration:
    """Draw parameters from the priors, simulate the test, fit it, and see whether the truth ranks uniformly.

    Parameters
    ----------
    model : StressStrength
        With a proper prior for every parameter. Its samples give only their censoring schemes.
    simulations : int
    prepare : callable, optional
        Changes each simulated sample before the fit, to see whether a mistake in handling data would show.
    random_seed, workers, client, progressbar
        As for `study`.

    Returns
    -------
    Calibration
    """
    from scipy import stats

    model = snapshot(model)
    if defaults := [name for name, p in model.parameters.items() if p.default]:
        raise InputError(
            "Default priors depend on the data, so they cannot be calibrated this way. Give priors for "
            f"{', '.join(defaults)}."
        )
    random_seed = seed(random_seed)
    chunks = runner.chunks(whole("simulations", simulations, least=20, most=MOST_DRAWS), SLOW_CHUNK)
    tasks = {
        str(number): runner.Task(partial(_rank_chunk, model, prepare, (random_seed, number), size), size)
        for number, size in chunks
    }
    (results,) = runner.run(tasks, "Calibration", light=False, workers=workers, client=client, progressbar=progressbar)
    *columns, diverged = np.concatenate(results).T
    ranks = dict(zip(["R", *model.parameters], columns, strict=True))
    rows = [
        {"name": name, "mean_rank": rank.mean(), "p_value": stats.kstest(rank, "uniform").pvalue}
        for name, rank in ranks.items()
    ]
    ok = bool(min(row["p_value"] for row in rows) * len(rows) > _FALSE_ALARM)
    note = (
        f"{'Calibrated' if ok else 'NOT calibrated'}: {simulations} simulations, {diverged.sum():.0f} with "
        f"divergences, seed {random_seed}."
    )
    return Calibration(ok, Table.of(rows, "name", [note]), ranks)
