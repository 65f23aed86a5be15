"""`fit`: build the PyMC model, sample it with NUTS, and check the result."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

from bayesrel.errors import MOST_DRAWS, one_of, probability, seed, whole
from bayesrel.inference.nuts.chains import SAMPLERS, Settings
from bayesrel.inference.nuts.sampling import build, sample
from bayesrel.model import StressStrength
from bayesrel.model.stress_strength import snapshot
from bayesrel.results.fit import Fit
from bayesrel.results.state import FitState
from bayesrel.utilities.progress import working
from bayesrel.verdict.checks.suites import posterior_checks

_MOST_CHAINS = 1000


def warn_of_sampling(sampling: Mapping[str, Any]) -> None:
    """Warn that sampler arguments are ignored, for a function that was given a `Fit` in place of a model."""
    if unused := [name for name in sampling if name not in ("ci_prob", "ci_kind", "progressbar", "random_seed")]:
        warnings.warn(
            f"{unused[0]} was not used: the fit is already made. For a new run, give fit.model.", stacklevel=3
        )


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
        Monte Carlo error is above 2.5% of the interval's width. Summed over the chains, `draws` and `tune` may each be
        at most 10,000,000.
    random_seed : int or numpy.random.Generator, optional
        On one machine and set of versions, a seed gives the same draws whatever ran before and on any number of
        cores. It is recorded in the fit.
    progressbar : bool
        Show progress once a run, or later work such as the fit's verdict, has taken two seconds.
    target_accept : float, optional
        By default 0.85. A run with divergences is repeated up to five times, with smaller steps and in coordinates
        that shorten any long tail. A run that misses a region which most of the others visited is not used. Chains
        that mix slowly, and those of a truncated sample, are then run 4 or 16 times as long and thinned
        (``settings["thin"]``). Giving a value turns all this off.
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
    model = snapshot(model)
    interval = {"ci_prob": probability("ci_prob", ci_prob), "ci_kind": one_of("ci_kind", ci_kind, ("eti", "hdi"))}
    settings = Settings(
        seed=seed(random_seed),
        draws=1000 if draws is None else whole("draws", draws, least=8, most=MOST_DRAWS),
        tune=whole("tune", tune, most=MOST_DRAWS),
        chains=whole("chains", chains, most=_MOST_CHAINS),
        cores=None if cores is None else whole("cores", cores, most=_MOST_CHAINS),
        target_accept=None if target_accept is None else probability("target_accept", target_accept),
        sampler=one_of("sampler", sampler, SAMPLERS),
        progressbar=progressbar,
        lengthen=True,
        bound_level=float(ci_prob) if draws is None else None,
    )
    whole("chains times draws", settings.chains * settings.draws, most=MOST_DRAWS)
    whole("chains times tune", settings.chains * settings.tune, most=MOST_DRAWS)

    with working("Fitting", progressbar):
        backend = build(model, settings.sampler)
        run = sample(backend, settings)
        checks = posterior_checks(model)

        record = run.record() | interval
        if target_accept is not None:
            record["target_accept_given"] = True
        return Fit(FitState(run, record, checks, progressbar=progressbar))
