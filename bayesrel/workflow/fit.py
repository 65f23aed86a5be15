"""`fit`: the posterior by NUTS, with every check."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from bayesrel.checks.suites import posterior_checks
from bayesrel.errors import one_of, probability, seed, whole
from bayesrel.methods.nuts import convergence
from bayesrel.methods.nuts.run import SAMPLERS, Run, Settings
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


def _recorded(run: Run) -> dict[str, Any]:
    """Return how a run was made, as `Fit.settings` shows it."""
    how = {"sampler": "pymc" if run.route == "pymc" else "nutpie", "route": run.route, "random_seed": run.settings.seed}
    how |= {name: getattr(run.settings, name) for name in ("draws", "tune", "chains", "target_accept", "thin")}
    return how | ({"fallback": run.fallback} if run.fallback else {})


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
    sampler: str = "auto",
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
    sampler : {"auto", "pymc", "nutpie"}
        The last two sample `to_pymc` through those packages' public interfaces. ``auto`` compiles the
        density itself, which is far quicker, and falls back to ``pymc`` with a warning where it cannot.

    Returns
    -------
    Fit
    """
    require_model(model)
    shown = {"ci_prob": probability("ci_prob", ci_prob), "ci_kind": one_of("ci_kind", ci_kind, ("eti", "hdi"))}
    settings = Settings(
        seed=seed(random_seed),
        draws=whole("draws", draws, least=8),
        tune=whole("tune", tune),
        chains=whole("chains", chains),
        cores=None if cores is None else whole("cores", cores),
        target_accept=None if target_accept is None else probability("target_accept", target_accept),
        sampler=one_of("sampler", sampler, SAMPLERS),
        progressbar=progressbar,
    )
    checks, results = posterior_checks(model), []
    for thin in _THINNINGS:
        run = run_nuts(model, replace(settings, thin=thin))
        results.append(Fit.of(model, run.values, run.stats, _recorded(run) | shown, checks))
        if target_accept or run.route != "compiled" or not _worth_a_longer_run(results[-1]):
            break
    return max(reversed(results), key=lambda result: result.diagnostics["ok"])
