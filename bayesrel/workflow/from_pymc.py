"""The way back from PyMC."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesrel.checks.foreign_draws import added_variables_converged, same_model
from bayesrel.checks.suites import central_values, data_checks, posterior_checks
from bayesrel.errors import InputError, one_of, probability, seed
from bayesrel.model.stress_strength import StressStrength, require_model
from bayesrel.posterior.nuts.chains import Chains
from bayesrel.posterior.nuts.run import statistics_of
from bayesrel.results.fit import Fit


def _group(idata: Any, name: str) -> dict[str, np.ndarray]:
    """Return a group's numeric variables, with chain and draw as their first axes."""
    variables = idata[name].data_vars if name in idata.children else {}
    return {
        str(label): np.array(variable.transpose("chain", "draw", ...))
        for label, variable in variables.items()
        if {"chain", "draw"} <= set(variable.dims) and variable.dtype.kind in "biuf"
    }


def _parameters(model: StressStrength, posterior: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    for name, parameter in model.parameters.items():
        if name not in posterior:
            raise InputError(
                f"The posterior has no {name}; it has {', '.join(posterior) or 'nothing by chain and draw'}. Sample "
                "br.to_pymc(model), or give your own variable that name with pm.Deterministic."
            )
        if posterior[name].ndim > 2:
            raise InputError(
                f"{name} has several values in each draw. Give that name to the one for the part in service."
            )
        if posterior[name].shape[1] < 8:
            raise InputError(f"There are only {posterior[name].shape[1]} draws in each chain. Sample for longer.")
        if not (np.isfinite(posterior[name]) & (parameter.real | (posterior[name] > 0))).all():
            raise InputError(
                f"Some draws of {name} are not values that it can take. Check that they are of this model."
            )
    return {name: posterior[name].astype(float) for name in model.parameters}


def _latents(model: StressStrength, posterior: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    for latent in model.latents:
        if latent.name not in posterior or posterior[latent.name].shape[2:] != (len(latent.labels),):
            raise InputError(
                f"The posterior needs {latent.name}, with an entry for each of the {len(latent.labels)} "
                f"{latent.groups} in sorted order. Sample br.to_pymc(model), or give your own variable that name."
            )
    return {latent.name: posterior[latent.name].astype(float) for latent in model.latents}


def from_pymc(
    model: StressStrength, idata: Any, *, ci_prob: float = 0.95, ci_kind: str = "eti", random_seed: Any = 0
) -> Fit:
    """Turn the draws of any PyMC sampler into a fit, with its plots, checks and report.

    R is computed afresh, from the draws of the model's own parameters. If they come from an extended
    model, the fit says so in a warning. Its priors are then not checked, `validate` compares nothing with
    it, and variables that you added are checked for convergence but stay in your own `idata`. An extended model is
    told by the sampler's log density or, where there is none, by the draws' quartiles.

    Parameters
    ----------
    model : StressStrength
    idata : xarray.DataTree
        As ``pm.sample`` returns, with a variable for each of ``model.parameters``.
    ci_prob, ci_kind
        As for `fit`.
    random_seed : int or numpy.random.Generator
        For what is simulated later, such as predictive draws.

    Returns
    -------
    Fit
    """
    require_model(model)
    if "posterior" not in getattr(idata, "children", ()):
        raise InputError(
            f"Expected the DataTree that pm.sample returns, with a posterior, not a {type(idata).__name__}."
        )
    posterior, found = _group(idata, "posterior"), _group(idata, "sample_stats")
    values = _parameters(model, posterior)
    shape = next(iter(values.values())).shape
    reported = [found[name] for name in ("lp", "logp") if name in found and found[name].shape == shape]
    own = same_model(model, values, reported[0] if reported else None)
    checks = [own, *(posterior_checks(model) if own.passed else data_checks(model, central_values(model, values)))]
    ours = {*model.drawn, *(latent.score_name for latent in model.latents), "R", "failure_probability"}
    if added := {name: draws for name, draws in posterior.items() if name not in ours and not name.endswith("__")}:
        checks.append(added_variables_converged(added))
    attributes = idata["posterior"].attrs
    settings = {
        "sampler": str(attributes.get("inference_library", "unknown sampler")),
        "route": "from_pymc",
        "random_seed": seed(random_seed),
        "chains": shape[0],
        "draws": shape[1],
        "tune": attributes.get("tuning_steps"),
        "ci_prob": probability("ci_prob", ci_prob),
        "ci_kind": one_of("ci_kind", ci_kind, ("eti", "hdi")),
    }
    stats = statistics_of(found, shape) | {"lp": model.log_posterior(values)}
    return Fit.of(Chains(model, values | _latents(model, posterior), stats), settings, checks)
