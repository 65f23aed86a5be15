"""NUTS on the PyMC model, through the public interfaces of PyMC and nutpie alone."""

from __future__ import annotations

from typing import Any

import numpy as np
import pymc as pm
from scipy import linalg

from bayesrel.model import StressStrength
from bayesrel.model.parameters import in_drawing_order
from bayesrel.posterior.nuts import pymc_model
from bayesrel.posterior.nuts.run import Run, Settings, autocorrelation, statistics_of
from bayesrel.posterior.rough import rough_draws


def unconstrained(model: StressStrength, values: Any) -> np.ndarray:
    """Return points, on the last axis, in PyMC's own coordinates: logs and log odds where a prior has limits."""
    points = model.coordinates(reparameterised=False).enter(values)
    for axis, (name, parameter) in enumerate(model.parameters.items()):
        if np.isinf(parameter.prior.support).all() and not parameter.fence:
            points[..., axis] = values[name]
    return points


def _by_pymc(model: StressStrength, built: pm.Model, settings: Settings) -> Any:
    # The parameters can be on any scale, and closely tied: rough draws give the metric, and scatter the chains.
    rough = rough_draws(model)
    order = [list(model.parameters).index(name) for name in in_drawing_order(model.parameters)]
    covariance = np.atleast_2d(np.cov(unconstrained(model, rough).T[order], ddof=0))
    covariance += np.diag(np.where(np.diag(covariance) > 0, 1e-4 * np.diag(covariance), 1.0))
    covariance = linalg.block_diag(covariance, np.eye(sum(len(latent.labels) for latent in model.latents)))
    picks = np.random.default_rng(settings.seed).integers(len(next(iter(rough.values()))), size=settings.chains)
    with built:
        step = pm.NUTS(scaling=covariance, is_cov=True, target_accept=settings.target_accept)
        return pm.sample(
            settings.draws * settings.thin, tune=settings.tune, chains=settings.chains, cores=settings.cores or 1,
            random_seed=settings.seed, step=step, var_names=model.drawn, nuts_sampler="pymc",
            initvals=[{name: draws[pick] for name, draws in rough.items()} for pick in picks],
            progressbar=settings.progressbar, quiet=not settings.progressbar, compute_convergence_checks=False,
        )  # fmt: skip


def _by_nutpie(model: StressStrength, built: pm.Model, settings: Settings) -> Any:
    import nutpie

    compiled = nutpie.compile_pymc_model(
        built, initial_points=model.posterior_mode(), jitter_rvs=set(), var_names=model.drawn
    )
    return nutpie.sample(
        compiled, draws=settings.draws * settings.thin, tune=settings.tune, chains=settings.chains,
        cores=settings.cores, seed=settings.seed % 2**64, target_accept=settings.target_accept,
        progress_bar=settings.progressbar, save_warmup=False,
    )  # fmt: skip


@pymc_model.in_double_precision
def sample(model: StressStrength, settings: Settings) -> Run:
    """Draw from the posterior with ``settings.sampler``."""
    route = _by_nutpie if settings.sampler == "nutpie" else _by_pymc
    tree = route(model, pymc_model.with_reliability(model), settings)
    values = {name: tree["posterior"][name].values for name in model.drawn}
    points = unconstrained(model, values)
    stats = statistics_of(tree["sample_stats"].dataset, points.shape[:2]) | {"lp": model.log_posterior(values)}
    return Run(model, values, stats, autocorrelation(points), settings.sampler, settings)
