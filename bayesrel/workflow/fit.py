"""`fit`: the posterior by NUTS, with every check."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayesrel.checks.check import Check
from bayesrel.checks.suites import posterior_checks
from bayesrel.errors import MOST_DRAWS, one_of, probability, seed, whole
from bayesrel.model import StressStrength
from bayesrel.model.stress_strength import require_model
from bayesrel.posterior.nuts import convergence
from bayesrel.posterior.nuts.run import SAMPLERS, Run, Settings
from bayesrel.posterior.nuts.sampling import run_nuts
from bayesrel.reliability.interference import Chances
from bayesrel.results.fit import Fit

_THINNINGS = (1, 4, 16)  # steps for each draw that is kept
_STEADY = 0.025  # the bound's Monte Carlo error, as a share of the interval's width
_MOST_TIMES = 8
_MOST_CHAINS = 1000
_MOST_WORK = 10**7  # rows times gradients, beyond which a run is not lengthened


def _work(result: Fit) -> int:
    rows = sum(result.model.space.few_rows.get(side.name, side.rows).size for side in result.model.tested)
    return (rows + 10) * int(result.sample_stats["n_steps"].sum()) * result.settings["thin"]


def _may_miss_a_shelf(result: Fit) -> bool:
    """Tell whether a run is too short for a truncated sample, whose likelihood levels off as the unseen share grows.

    Chains seldom step onto that shelf, and those that never do show no sign of it.
    """
    return result.settings["thin"] == 1 and any(side.rows.truncated for side in result.model.tested)


def _worth_a_longer_run(result: Fit) -> bool:
    """Tell whether the chains mixed slowly or may have missed a shelf, and longer ones would take a modest time."""
    found, size = result.diagnostics, result.draws["R"].size
    slow = min(found["ess_bulk"], found["ess_tail"]) < size / 5 or found["r_hat"] > convergence.LARGEST_R_HAT
    needed = slow or _may_miss_a_shelf(result)
    return needed and size >= 2 * convergence.LEAST_ESS and not found["divergences"] and _work(result) < _MOST_WORK


def _recorded(run: Run) -> dict[str, Any]:
    """Return how a run was made, as `Fit.settings` shows it."""
    how = {"sampler": "pymc" if run.route == "pymc" else "nutpie", "route": run.route, "random_seed": run.settings.seed}
    how |= {name: getattr(run.settings, name) for name in ("draws", "tune", "chains", "target_accept", "thin")}
    return how | ({"fallback": run.fallback} if run.fallback else {})


def _well_mixed(model: StressStrength, settings: Settings, shown: Mapping[str, Any], checks: Sequence[Check]) -> Fit:
    """Sample, with longer and thinned chains while they mix slowly. Return the last run that converged, if any did."""
    results = []
    for thin in _THINNINGS:
        run = run_nuts(model, replace(settings, thin=thin))
        results.append(Fit.of(model, run.values, run.stats, _recorded(run) | dict(shown), checks))
        if settings.target_accept or run.route != "compiled" or not _worth_a_longer_run(results[-1]):
            break
    if len(results) > 1 and _may_miss_a_shelf(results[0]):
        del results[0]  # it would look the best just when it had missed the shelf
    return max(reversed(results), key=lambda result: result.diagnostics["ok"])


def _more_draws(result: Fit) -> int:
    """Return how many times as many draws would make the bound's Monte Carlo error small beside the interval."""
    level = result.settings["ci_prob"]
    ends = Chances.from_log_odds(result.law.log_odds_interval(level, "eti"))
    share = result.quantile_mcse(1 - level) / max(float(np.ptp(ends.smaller())), 1e-300)
    affordable = _MOST_WORK / _work(result) * 4 if result.settings["route"] == "compiled" else 1
    factor = min((share / _STEADY) ** 2, affordable, _MOST_TIMES, MOST_DRAWS // result.draws["R"].size)
    return 1 if factor < 1.5 or not result.diagnostics["ok"] else int(np.ceil(factor))


def fit(
    model: StressStrength,
    *,
    draws: int | None = None,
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
        As in ``pm.sample``. By default 4 chains take 1,000 draws after 500 tuning steps, and up to 8,000 if the bound's
        Monte Carlo error is above 2.5% of the interval's width. The chains together can take 10,000,000 of each.
    random_seed : int or numpy.random.Generator, optional
        On one machine and set of versions, a seed gives the same draws whatever ran before and on any number of
        cores. It is recorded in the fit.
    progressbar : bool
        Show progress once a run has taken two seconds.
    target_accept : float, optional
        By default 0.85. A run with divergences is repeated with smaller steps and any long tail drawn in, up to five
        times, and a repeat that never goes where most of the others went is passed over. Chains that mix slowly, and
        those of a truncated sample, are then run 4 or 16 times as long and thinned (``settings["thin"]``). Giving a
        value turns all this off.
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
    shown: dict[str, Any] = {"ci_prob": probability("ci_prob", ci_prob)}
    shown |= {"ci_kind": one_of("ci_kind", ci_kind, ("eti", "hdi"))}
    shown |= {} if target_accept is None else {"target_accept_given": True}
    settings = Settings(
        seed=seed(random_seed),
        draws=1000 if draws is None else whole("draws", draws, least=8, most=MOST_DRAWS),
        tune=whole("tune", tune, most=MOST_DRAWS),
        chains=whole("chains", chains, most=_MOST_CHAINS),
        cores=None if cores is None else whole("cores", cores, most=_MOST_CHAINS),
        target_accept=None if target_accept is None else probability("target_accept", target_accept),
        sampler=one_of("sampler", sampler, SAMPLERS),
        progressbar=progressbar,
    )
    for name in ("draws", "tune"):
        whole(f"chains times {name}", settings.chains * getattr(settings, name), most=MOST_DRAWS)
    checks = posterior_checks(model)
    result = _well_mixed(model, settings, shown, checks)
    if draws is None and (factor := _more_draws(result)) > 1:
        longer = _well_mixed(model, replace(settings, draws=factor * settings.draws), shown, checks)
        result = max(longer, result, key=lambda each: each.diagnostics["ok"])
    return result
