"""Comparing sets of priors."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesrel.checks.priors import SENSITIVE, data_outweigh_priors, sensitivity
from bayesrel.errors import InputError, seed
from bayesrel.model import StressStrength
from bayesrel.model.dependence import TAU
from bayesrel.model.earlier import Earlier
from bayesrel.model.priors.jeffreys import JEFFREYS, asks_for_jeffreys
from bayesrel.model.priors.reading import RELIABILITY, Statement, names_of_prior, statements, with_hyperpriors
from bayesrel.model.stress_strength import require_model
from bayesrel.model.unused import warn_of_plausible
from bayesrel.priors.conditional import Induced
from bayesrel.reliability.chances import Chances
from bayesrel.results.comparison import Comparison, headline
from bayesrel.results.fit import Fit
from bayesrel.text import chance
from bayesrel.workflow.fit import fit

_PRIOR_DRAWS = 4000
_CUT_OFF = 1e-299  # a draw of R below this is only where a float's range ended


def _kept(model: StressStrength, changes: Mapping[str, Statement]) -> dict[str, Statement]:
    """Return the model's priors that a set leaves as they are."""
    named = {str(name).lower() for name, each in changes.items() if not isinstance(each, Earlier)}
    kept: dict[str, Statement] = {name: prior for name, prior in model.priors.items() if name == TAU}
    for side in model.tested:
        if isinstance(earlier := model.priors.get(side.name), Earlier):
            kept[side.name] = earlier
        power = side.family.power if side is model.tested[0] and RELIABILITY.lower() in named else None
        for own, name in side.free.items():
            parameter = model.parameters[name]
            if parameter.default or named & {alias.lower() for alias in names_of_prior(side, own)}:
                continue
            if isinstance(parameter.prior, Induced):
                kept[RELIABILITY] = model.priors[RELIABILITY]
            elif not (power and own == power.parameter):  # whose place a new prior on R takes
                kept[name] = JEFFREYS if parameter.note else parameter.prior
    return {name: each for name, each in kept.items() if name.lower() not in map(str.lower, map(str, changes))}


def _with_set(model: StressStrength, label: str, entry: Any) -> StressStrength | Fit:
    """Return what an entry of `sets` stands for."""
    if isinstance(entry, StressStrength | Fit):
        return entry
    try:
        if entry is None or asks_for_jeffreys(entry):
            return model.replace(priors=entry or {})
        if not isinstance(entry, Mapping):
            raise InputError("A set must map parameter names to priors, as in {'vague': {'shape': 'Gamma(1, 0.1)'}}.")
        changes = statements({name: each for name, each in entry.items() if name != "restrict"})
        priors = _kept(model, changes) | changes
        return model.replace(
            priors=with_hyperpriors(priors, model.priors), restrict=entry.get("restrict", model.restrict)
        )
    except InputError as error:
        raise InputError(f"In the prior set {label!r}: {error}") from None


def _with_sensitivity(result: Fit, measured: float) -> Fit:
    """Judge the priors' weight again by the figure in the table, so that the warning cannot contradict it."""
    draws = {name: result.draws[name].ravel() for name in result.model.parameters}
    fresh = data_outweigh_priors(result.model, draws, measured)
    return replace(result, model_checks=tuple(fresh if c.code == fresh.code else c for c in result.model_checks))


def _sensitivities(result: Fit) -> tuple[float, float]:
    """Return R's sensitivity to the priors and to the likelihood: NaN where an extended model keeps them to itself."""
    target, model = result.chances.smaller(), result.model
    if result.extended:
        log_prior = result.extension.log_prior() if result.extension else None
        return np.nan if log_prior is None else sensitivity(target, log_prior), np.nan
    log_prior = np.sum(list(model.stated_log_priors(result.draws).values()), axis=0)
    log_likelihood = sum(factor.quick().log_density(result.draws) for factor in model.data_factors)
    return sensitivity(target, log_prior), sensitivity(target, np.asarray(log_likelihood))


def _remarks(label: str, result: Fit, model: StressStrength, has_prior: bool, to_priors: float) -> Iterator[str]:
    """Say why a row lacks a figure, or cannot be compared with the others."""
    if [side.data for side in result.model.tested] != [side.data for side in model.tested]:
        yield f"{label!r} is of other data than the model, so more than its priors differ."
    if result.extended and not (has_prior and np.isfinite(to_priors)):
        yield (
            f"{label!r} is an extended model, whose priors are known only from its own idata. For its missing figures, "
            "add the groups from pm.sample_prior_predictive and pm.stats.compute_log_prior before br.from_pymc."
        )
    elif not has_prior and all(parameter.prior.proper for parameter in result.model.parameters.values()):
        seldom = ", or too seldom meet the restriction," if result.model.restrict else ""
        yield f"The priors {label!r} reach too far beyond what a float holds{seldom} to give a prior of R."


def compare_priors(
    model: StressStrength, sets: Mapping[str, Any], *, random_seed: Any = None, **sampling: Any
) -> Comparison:
    """Fit a model under each of several sets of priors.

    Parameters
    ----------
    model : StressStrength
    sets : mapping of str to mapping
        Each set replaces the model's priors for the parameters it names, and may also give ``restrict``. None stands
        for the defaults, and ``"jeffreys"`` for that prior. Another model is fitted as it is, and a `Fit` is taken as
        it is, such as one from `from_pymc`.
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
    warn_of_plausible(model, "a comparison")
    if not isinstance(sets, Mapping) or not sets:
        raise InputError("Give at least one named set of priors, as in {'vague': {...}, 'handbook': {...}}.")
    random_seed = seed(random_seed)
    entries = {str(label): _with_set(model, label, entry) for label, entry in sets.items()}
    shown = {"ci_prob": sampling.get("ci_prob", 0.95), "ci_kind": sampling.get("ci_kind", "eti")}
    fits, rows, implied, findings = {}, [], {}, list[str]()
    for label, entry in entries.items():
        result = entry.shown_at(**shown) if isinstance(entry, Fit) else fit(entry, random_seed=random_seed, **sampling)
        level, ends = result.settings["ci_prob"], [np.nan] * 2
        if (draws := result.prior_draws(_PRIOR_DRAWS).get("R")) is not None:
            implied[label] = draws[np.isfinite(draws)]
            quantiles = np.quantile(implied[label], [(1 - level) / 2, (1 + level) / 2])
            ends = np.where(quantiles > _CUT_OFF, quantiles, 0.0).tolist()
        to_priors, to_likelihood = _sensitivities(result)
        row = {"priors": label, **headline(result), "prior_lower": ends[0], "prior_upper": ends[1]}
        rows.append(row | {"prior_sensitivity": to_priors, "likelihood_sensitivity": to_likelihood})
        findings += _remarks(label, result, model, label in implied, to_priors)
        fits[label] = result if result.extended else _with_sensitivity(result, to_priors)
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
        "prior_lower, prior_upper: the same before any data, if the priors are proper. A prior sensitivity above "
        f"{SENSITIVE} means that the prior matters."
    )
    return Comparison.of(rows, fits, legend, findings, prior_draws=implied, of_priors=True)
