"""`from_pymc`: a fit from the draws of any PyMC sampler."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayesrel.errors import InputError, one_of, probability, seed
from bayesrel.inference.nuts.chains import Chains, statistics_of
from bayesrel.model.sides import IN_EVERY_FIT
from bayesrel.model.stress_strength import StressStrength, snapshot
from bayesrel.reliability.chances import NEARLY_ONE, Amount, Chances
from bayesrel.reliability.links import Link
from bayesrel.results.fit import Fit
from bayesrel.results.state import PRIOR_GROUPS, Extension, FitState, repeat_checks
from bayesrel.verdict.checks.sampling import added_variables_converged, own_reliability, same_model


def _group(idata: Any, name: str) -> dict[str, np.ndarray]:
    """Return a group's numeric variables, with chain and draw as their first axes."""
    variables = idata[name].data_vars if name in idata.children else {}
    return {
        str(label): np.array(variable.transpose("chain", "draw", ...))
        for label, variable in variables.items()
        if {"chain", "draw"} <= set(variable.dims) and variable.dtype.kind in "biuf"
    }


def _parameter_draws(model: StressStrength, posterior: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Validate and return the draws of the model's parameters."""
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
        if parameter.stated_bounds and not Link(*parameter.bounds).holds(Amount.of(np.asarray(posterior[name]))):
            low, high = parameter.bounds
            raise InputError(
                f"Some draws of {name} lie outside its bounds, {low:g} to {high:g}. Keep its prior to those."
            )
        if not (np.isfinite(posterior[name]) & (parameter.real | (posterior[name] > 0))).all():
            raise InputError(
                f"Some draws of {name} are not values that it can take. Check that they are of this model."
            )
    return {name: posterior[name].astype(float) for name in model.parameters}


def _latent_draws(model: StressStrength, posterior: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Validate and return the draws of any batch effects."""
    for latent in model.density.latents:
        if latent.name not in posterior or posterior[latent.name].shape[2:] != (len(latent.labels),):
            raise InputError(
                f"The posterior needs {latent.name}, with an entry for each of the {len(latent.labels)} "
                f"{latent.groups} in sorted order. Sample br.to_pymc(model), or give your own variable that name."
            )
    return {latent.name: posterior[latent.name].astype(float) for latent in model.density.latents}


def _own_chances(name: str, r: np.ndarray) -> Chances:
    """Return R and 1 - R from the draws of a user's variable. Where R rounds to 1, 1 - R is set to float precision."""
    if r.ndim > 2 or not ((r >= 0) & (r <= 1)).all():
        raise InputError(f"{name} cannot be R: it must have one value from 0 to 1 in each draw. Name another variable.")
    r = r.astype(float)
    return Chances(r, np.maximum(1 - r, 1 - NEARLY_ONE)).inside()


def _with_own_r(chains: Chains, name: Any, posterior: dict[str, np.ndarray]) -> tuple[Chains, str | None]:
    """Return the chains with a user's variable as R, and its name. The name is None if it equals the model's R."""
    if not (isinstance(name, str) and name in posterior):
        name = one_of("variable for reliability", name, posterior)
    chances = _own_chances(name, posterior[name])
    if np.allclose(chances.failure, chains.chances.failure, rtol=1e-6, atol=1e-15):
        return chains, None
    values = {**chains.values, "R": chances.reliability, "failure_probability": chances.failure}
    return replace(chains, values=values), name


def _extension(idata: Any, added: Sequence[str], reliability: str | None) -> Extension:
    """Keep the `added` variables and the prior groups. The prior's R is the variable `reliability`, if one is named."""
    groups = {name: idata[name].to_dataset() for name in PRIOR_GROUPS if name in idata.children}
    if reliability and "prior" in groups:
        prior = groups["prior"].drop_vars(["R", "failure_probability"], errors="ignore")
        r = groups["prior"].get(reliability)
        groups["prior"] = prior if r is None else prior.assign(R=r, failure_probability=1 - r)
    return Extension(
        idata["posterior"].to_dataset()[list(added)].transpose("chain", "draw", ..., missing_dims="ignore"),
        groups,
        reliability,
    )


def from_pymc(
    model: StressStrength,
    idata: Any,
    *,
    reliability: str | None = None,
    ci_prob: float = 0.95,
    ci_kind: str = "eti",
    random_seed: Any = 0,
) -> Fit:
    """Turn the draws of any PyMC sampler into a fit, with its plots, checks and report.

    If the draws come from an extended model, whose posterior is not that of `model`, the fit says so in a warning.
    This is detected from the sampler's log density, or from the draws' quartiles if there is no log density or the
    model has batches. The fit keeps the variables that you added, and any ``prior`` and ``log_prior`` groups. An
    extended fit can be passed to `compare_priors`, but it has no robust bound, and `validate` compares no method with
    it.

    Parameters
    ----------
    model : StressStrength
    idata : xarray.DataTree
        As ``pm.sample`` returns, with a variable for each of ``model.parameters``.
    reliability : str, optional
        The variable of the draws that is R. By default R is the model's, computed afresh from its parameters.
    ci_prob, ci_kind
        As for `fit`.
    random_seed : int or numpy.random.Generator
        For what is simulated later, such as predictive draws.

    Returns
    -------
    Fit
    """
    model = snapshot(model)
    if "posterior" not in getattr(idata, "children", ()):
        raise InputError(
            f"Expected the DataTree that pm.sample returns, with a posterior, not a {type(idata).__name__}."
        )
    posterior, sample_stats = _group(idata, "posterior"), _group(idata, "sample_stats")
    values = _parameter_draws(model, posterior)
    shape = next(iter(values.values())).shape
    stats = statistics_of(sample_stats, shape) | {"lp": model.density.log_posterior(values)}
    chains = Chains(model, values | _latent_draws(model, posterior), stats)
    if reliability is not None:
        chains, reliability = _with_own_r(chains, reliability, posterior)
    reported = [
        sample_stats[name] for name in ("lp", "logp") if name in sample_stats and sample_stats[name].shape == shape
    ]
    origin = own_reliability(reliability) if reliability else same_model(model, values, next(iter(reported), None))
    checks = repeat_checks(model, values, [origin])
    ours = {*model.density.variables, *(latent.score_name for latent in model.density.latents), "R", *IN_EVERY_FIT}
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
    if reliability:
        settings["reliability"] = reliability
    extension = _extension(idata, list(added), reliability) if added or not origin.passed else None
    return Fit(FitState(chains, settings, checks, extension))
