"""The backends for NUTS that use only the public interfaces of PyMC and of nutpie."""

from __future__ import annotations

from typing import Any

import numpy as np
import pymc as pm
from scipy import linalg

from bayesrel.inference.nuts.chains import Run, Settings, autocorrelation, statistics_of
from bayesrel.inference.proposals import rough_draws
from bayesrel.model import StressStrength, pymc_model
from bayesrel.model.parameters import in_drawing_order


def unconstrained(model: StressStrength, values: Any) -> np.ndarray:
    """Return points, on the last axis, in PyMC's own coordinates: logs and log odds where a prior has limits."""
    points = model.density.coordinates(reparameterised=False).forward(values)
    for axis, (name, parameter) in enumerate(model.parameters.items()):
        if np.isinf(parameter.prior.support).all() and not parameter.constraint:
            points[..., axis] = values[name]
    return points


class PyMC:
    """The PyMC model, for PyMC's own NUTS. `fallback` says why the compiled backend failed, if that was tried."""

    sampler = "pymc"

    @pymc_model.in_double_precision
    def __init__(self, model: StressStrength, fallback: str | None = None) -> None:
        self.model, self.fallback = model, fallback
        self.built = pymc_model.build(
            model, [factor.for_sampler(model.density.mode) for factor in model.density.factors]
        )

    @pymc_model.in_double_precision
    def sample(self, settings: Settings) -> Run:
        """Run the chains once."""
        tree = self._draw(settings)
        values = {name: tree["posterior"][name].values for name in self.model.density.variables}
        points = unconstrained(self.model, values)
        stats = statistics_of(tree["sample_stats"].dataset, points.shape[:2])
        stats["lp"] = self.model.density.log_posterior(values)
        return Run(self.model, values, stats, autocorrelation(points), self.sampler, settings, self.fallback)

    def _draw(self, settings: Settings) -> Any:
        # The parameters can be on any scale, and closely tied: rough draws give the metric, and scatter the chains.
        model = self.model
        rough = rough_draws(model)
        order = [list(model.parameters).index(name) for name in in_drawing_order(model.parameters)]
        covariance = np.atleast_2d(np.cov(unconstrained(model, rough).T[order], ddof=0))
        covariance += np.diag(np.where(np.diag(covariance) > 0, 1e-4 * np.diag(covariance), 1.0))
        covariance = linalg.block_diag(covariance, np.eye(sum(len(latent.labels) for latent in model.density.latents)))
        picks = np.random.default_rng(settings.seed).integers(len(next(iter(rough.values()))), size=settings.chains)
        with self.built:
            return pm.sample(
                settings.draws * settings.thin,
                tune=settings.tune,
                chains=settings.chains,
                cores=settings.cores or 1,
                random_seed=settings.seed,
                step=pm.NUTS(scaling=covariance, is_cov=True, target_accept=settings.target_accept),
                var_names=model.density.variables,
                nuts_sampler="pymc",
                initvals=[{name: draws[pick] for name, draws in rough.items()} for pick in picks],
                progressbar=settings.progressbar,
                quiet=not settings.progressbar,
                compute_convergence_checks=False,
            )


class Nutpie(PyMC):
    """The PyMC model, for nutpie's own compiler and sampler."""

    sampler = "nutpie"

    def _draw(self, settings: Settings) -> Any:
        import nutpie

        compiled = nutpie.compile_pymc_model(
            self.built,
            initial_points=self.model.density.mode(),
            jitter_rvs=set(),
            var_names=self.model.density.variables,
        )
        return nutpie.sample(
            compiled,
            draws=settings.draws * settings.thin,
            tune=settings.tune,
            chains=settings.chains,
            cores=settings.cores,
            seed=settings.seed % 2**64,
            target_accept=settings.target_accept,
            progress_bar=settings.progressbar,
            save_warmup=False,
        )
