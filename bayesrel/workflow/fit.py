"""`fit`: the posterior by NUTS, with every check."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesrel._version import __version__
from bayesrel.checks.suites import posterior_checks
from bayesrel.errors import InputError, one_of, probability, seed, whole
from bayesrel.methods.nuts import convergence
from bayesrel.methods.nuts.sampling import run_nuts
from bayesrel.model import StressStrength
from bayesrel.model.stress_strength import require_model
from bayesrel.results.fit import Fit

_THINNINGS = (1, 4, 16)  # steps for each draw that is kept
_MOST_WORK = 10**7  # rows times gradients, beyond which a run is not lengthened


def _worth_a_longer_run(result: Fit) -> bool:
    """Tell whether the chains mixed slowly, and longer ones could cure that in a modest time."""
    found, size = result.diagnostics, result.draws["R"].size
    slow = min(found["ess_bulk"], found["ess_tail"]) < size / 5 or found["r_hat"] > convergence.LARGEST_R_HAT
    rows = sum(side.rows.size for side in result.model.tested)
    work = (rows + 10) * int(result.sample_stats["n_steps"].sum()) * result.settings["thin"]
    return slow and size >= 2 * convergence.LEAST_ESS and not found["divergences"] and work < _MOST_WORK


def fit(
    model: StressStrength,
    *,
    draws: int = 1000,
    tune: int = 500,
    chains: int = 4,
    cores: int | None = None,
    random_seed: Any = None,
    progressbar: bool = True,
    target_accept: float | None = None,
    ci_prob: float = 0.95,
    ci_kind: str = "eti",
) -> Fit:
    """Sample the posterior with NUTS.

    Parameters
    ----------
    model : StressStrength
    draws, tune, chains, cores : int
        As in ``pm.sample``.
    random_seed : int or numpy.random.Generator, optional
        The same seed gives the same draws, on any number of cores. It is recorded in the fit.
    progressbar : bool
        Show progress once a run has taken two seconds.
    target_accept : float, optional
        By default 0.85, and raised for another run if there are divergences. Chains that mix slowly are
        then run again, longer and thinned. Giving a value turns both off.
    ci_prob : float
    ci_kind : {"eti", "hdi"}
        The interval that summaries show.

    Returns
    -------
    Fit
    """
    import arviz
    import nutpie
    import pymc
    import scipy

    require_model(model)
    shown = {"ci_prob": probability("ci_prob", ci_prob), "ci_kind": one_of("ci_kind", ci_kind, ("eti", "hdi"))}
    sizes = {"draws": whole("draws", draws, least=8), "tune": whole("tune", tune), "chains": whole("chains", chains)}
    random_seed = seed(random_seed)
    accept = None if target_accept is None else probability("target_accept", target_accept)
    cores = None if cores is None else whole("cores", cores)
    versions = {"bayesrel": __version__} | {m.__name__: m.__version__ for m in (pymc, nutpie, arviz, np, scipy)}
    checks = tuple(posterior_checks(model))
    results = []
    for thin in _THINNINGS:
        run, target = run_nuts(
            model, accept, thin=thin, cores=cores, seed=random_seed, progressbar=progressbar, **sizes
        )
        chances = model.chances(run.values).inside()
        if np.isnan(chances.failure).any():
            raise InputError(
                "R cannot be computed at some posterior draws, where the parameters overflow. Give firmer priors."
            )
        values = {"R": chances.reliability, "failure_probability": chances.failure, **run.values}
        settings = {"sampler": "nutpie", "random_seed": random_seed, **sizes, "target_accept": target, "thin": thin}
        results.append(Fit(model, values, run.stats, settings | shown, versions, checks))
        if accept is not None or not _worth_a_longer_run(results[-1]):
            break
    return max(reversed(results), key=lambda result: result.diagnostics["ok"])
