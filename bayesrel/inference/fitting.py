"""`fit`, and the PyMC model and likelihood behind it."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesrel._version import __version__
from bayesrel.errors import InputError, one_of, probability, seed, unknown, whole
from bayesrel.families import get_family
from bayesrel.families.base import Family
from bayesrel.inference import diagnostics
from bayesrel.inference.cautions import posterior_cautions
from bayesrel.inference.fit import Fit
from bayesrel.model import StressStrength
from bayesrel.model.sides import rows_for
from bayesrel.model.stress_strength import require_model
from bayesrel.numerics import ops
from bayesrel.rows import log_probability
from bayesrel.samples import Sample

# Tried in turn until a run mixes well with no divergences: whether to use the families' charts, and target_accept.
_ATTEMPTS = ((True, 0.85), (True, 0.97), (False, 0.97), (True, 0.995))
_STICKY = 0.85
_THINNINGS = (1, 4, 16)  # steps for each draw that is kept
_MOST_WORK = 10**7  # rows times gradients, beyond which a run is not lengthened


def run_nuts(model: StressStrength, target_accept: float | None = None, **settings: Any) -> tuple[Any, float]:
    """Sample, again after a poor run unless `target_accept` is given. Return the best run and its target."""
    from bayesrel.inference.nuts.sampler import sample

    runs = []
    for charted, target in _ATTEMPTS if target_accept is None else [(True, target_accept)]:
        runs.append((sample(model, charted=charted, target_accept=target, **settings), target))
        if not runs[-1][0].stats["diverging"].any() and runs[-1][0].stickiness < _STICKY:
            break
    return min(runs, key=lambda run: (run[0].stats["diverging"].sum(), run[0].stickiness))


def _worth_a_longer_run(result: Fit) -> bool:
    """Tell whether the chains mixed slowly, and longer ones could cure that in a modest time."""
    found, size = result.diagnostics, result.draws["R"].size
    slow = min(found["ess_bulk"], found["ess_tail"]) < size / 5 or found["r_hat"] > diagnostics.LARGEST_R_HAT
    rows = sum(side.rows.size for side in result.model.tested)
    work = (rows + 10) * int(result.sample_stats["n_steps"].sum()) * result.settings["thin"]
    return slow and size >= 2 * diagnostics.LEAST_ESS and not found["divergences"] and work < _MOST_WORK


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
    cautions = tuple(posterior_cautions(model))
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
        results.append(Fit(model, values, run.stats, settings | shown, versions, cautions))
        if accept is not None or not _worth_a_longer_run(results[-1]):
            break
    return max(reversed(results), key=lambda result: result.diagnostics["ok"])


def to_pymc(model: StressStrength) -> Any:
    """Return the PyMC model that `fit` samples, to inspect or extend.

    Parameters
    ----------
    model : StressStrength

    Returns
    -------
    pymc.Model
        A variable for each free parameter and a Potential for each sample. Data, known values and
        the priors' arguments are ``pm.Data``. R is not part of it: compute that from the draws
        with `failure_probability`.
    """
    from bayesrel.inference.nuts.pymc_model import build

    require_model(model)
    return build(model)


def log_likelihood(sample: Sample, family: str | Family, /, **parameters: Any) -> Any:
    """Return a censored sample's log-likelihood, for a ``pm.Potential`` in a model of your own.

    Parameters
    ----------
    sample : Sample
    family : str or Family
    **parameters : float or scalar PyMC variable

    Returns
    -------
    float or PyTensor variable
        A variable if any parameter is one.
    """
    family = get_family(family)
    if not isinstance(sample, Sample):
        raise InputError(f"Expected a Sample, not a {type(sample).__name__}. Build one with br.Sample or br.read.")
    if extra := set(parameters) - set(family.parameters):
        raise unknown(f"{family.name} parameter", extra.pop(), family.parameters)
    rows = rows_for(sample, family, "given")
    fixed = family(**{name: 1.0 if ops.symbolic(value) else value for name, value in parameters.items()})
    if not ops.symbolic(*parameters.values()):
        return rows.log_likelihood(family, fixed.parameters)
    if any(getattr(value, "ndim", 0) for value in parameters.values()):
        raise InputError(
            "Each parameter must be a scalar. For a vector of them, index it and add one term for each sample."
        )
    return sum((log_probability(family, status, group, parameters) * group.weight).sum() for status, group in rows)
