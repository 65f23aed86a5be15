"""Comparing sets of priors."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesrel.checks.priors import SENSITIVE, data_outweigh_priors, sensitivity
from bayesrel.errors import InputError, seed
from bayesrel.model import StressStrength
from bayesrel.model.arguments import names_for
from bayesrel.model.parameters import log_prior
from bayesrel.model.prior_draws import draw_with_chances
from bayesrel.model.stress_strength import require_model
from bayesrel.reliability.chances import Chances
from bayesrel.results.comparison import Comparison, headline
from bayesrel.results.fit import Fit
from bayesrel.text import chance
from bayesrel.workflow.fit import fit

_PRIOR_DRAWS = 4000


def _with_set(model: StressStrength, label: str, priors: Mapping[str, Any] | None) -> StressStrength:
    try:
        if priors is None:
            return model.replace(priors={})
        if not isinstance(priors, Mapping):
            raise InputError("A set must map parameter names to priors, as in {'vague': {'shape': 'Gamma(1, 0.1)'}}.")
        named = {str(name).lower() for name in priors}
        kept = {
            name: model.parameters[name].prior
            for side in model.tested
            for own, name in side.free.items()
            if not model.parameters[name].default and not named & {alias.lower() for alias in names_for(side, own)}
        }
        return model.replace(priors=kept | dict(priors))
    except InputError as error:
        raise InputError(f"In the prior set {label!r}: {error}") from None


def _with_sensitivity(result: Fit, measured: float) -> Fit:
    """Judge the priors' weight again by the figure in the table, so that the warning cannot contradict it."""
    draws = {name: result.draws[name].ravel() for name in result.model.parameters}
    fresh = data_outweigh_priors(result.model, draws, measured)
    return replace(result, model_checks=tuple(fresh if c.code == fresh.code else c for c in result.model_checks))


def compare_priors(
    model: StressStrength, sets: Mapping[str, Mapping[str, Any] | None], *, random_seed: Any = None, **sampling: Any
) -> Comparison:
    """Fit a model under each of several sets of priors.

    Parameters
    ----------
    model : StressStrength
    sets : mapping of str to mapping
        Each set replaces the model's priors for the parameters it names. None stands for the defaults.
    random_seed : int or numpy.random.Generator, optional
    **sampling
        Passed to `fit`.

    Returns
    -------
    Comparison
        For each set: the posterior of R, the prior on R that it implies, and R's power-scaling
        sensitivity to prior and likelihood. `plots.forest` and `plots.densities` draw it.
    """
    require_model(model)
    if not isinstance(sets, Mapping) or not sets:
        raise InputError("Give at least one named set of priors, as in {'vague': {...}, 'handbook': {...}}.")
    random_seed = seed(random_seed)
    models = {str(label): _with_set(model, label, priors) for label, priors in sets.items()}
    fits, rows, implied, findings = {}, [], {}, []
    for label, entry in models.items():
        result = fit(entry, random_seed=random_seed, **sampling)
        level, ends = result.settings["ci_prob"], [np.nan] * 2
        if all(p.prior.proper for p in entry.parameters.values()):
            draws = draw_with_chances(entry, np.random.default_rng(random_seed), _PRIOR_DRAWS)
            if "R" in draws:
                implied[label] = draws["R"][np.isfinite(draws["R"])]
                ends = np.quantile(implied[label], [(1 - level) / 2, (1 + level) / 2]).tolist()
            else:
                findings.append(f"The priors {label!r} reach too far beyond what a float holds to give a prior of R.")
        target = result.chances.smaller()
        row = {"priors": label, **headline(result), "prior_lower": ends[0], "prior_upper": ends[1]}
        row["prior_sensitivity"] = to_priors = sensitivity(target, log_prior(entry.parameters, result.draws))
        row["likelihood_sensitivity"] = sensitivity(target, entry.space.log_likelihood(result.draws))
        rows.append(row)
        fits[label] = _with_sensitivity(result, to_priors)
    # On the log-odds scale, so that a tenfold change in a tiny failure probability counts.
    quantiles = np.array([result.law.log_odds_quantile([0.05, 0.16, 0.5, 0.84]) for result in fits.values()])
    if np.ptp(quantiles[:, [0, 2]], axis=0).max() > (quantiles[:, 3] - quantiles[:, 1]).min() / 2:
        bounds = [result.law.log_odds_quantile(1 - result.settings["ci_prob"]) for result in fits.values()]
        extremes = [Chances.from_log_odds(pick(bounds)) for pick in (min, max)]
        lowest, highest = (chance(bound.reliability, bound.failure, "down") for bound in extremes)
        findings.append(
            f"The choice of priors drives the answer: R's lower bound runs from {lowest} to {highest}. Sign only a "
            "bound whose priors you can defend."
        )
    legend = (
        f"prior_lower, prior_upper: the same before any data. A prior sensitivity above {SENSITIVE} means that the "
        "prior matters."
    )
    return Comparison.of(rows, fits, legend, findings, prior_draws=implied)
