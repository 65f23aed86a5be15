"""`compare_priors`: the sensitivity of R to the choice of priors."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayesrel.errors import InputError, seed
from bayesrel.families.base import any_values_allowed
from bayesrel.model import StressStrength
from bayesrel.model.dependence import TAU
from bayesrel.model.earlier import Earlier
from bayesrel.model.prior_statements import (
    JEFFREYS,
    RELIABILITY,
    Statement,
    asks_for_jeffreys,
    names_of_prior,
    statements,
    with_hyperpriors,
)
from bayesrel.model.stress_strength import snapshot, warn_of_plausible
from bayesrel.priors.prior import Induced
from bayesrel.reliability.chances import Chances
from bayesrel.results.comparison import Comparison, reliability_columns
from bayesrel.results.fit import Fit, state_of, with_interval
from bayesrel.results.state import FitState
from bayesrel.text import chance
from bayesrel.verdict.checks.priors import SENSITIVE, data_outweigh_priors, sensitivity
from bayesrel.workflow.fit import fit

_PRIOR_DRAWS = 4000
_UNDERFLOW = 1e-299  # a draw of R below this has underflowed, and is shown as 0


def _unchanged_priors(model: StressStrength, changes: Mapping[str, Statement]) -> dict[str, Statement]:
    """Return the model's priors that a set leaves as they are."""
    named = {str(name).lower() for name, each in changes.items() if not isinstance(each, Earlier)}
    kept: dict[str, Statement] = {name: prior for name, prior in model.priors.items() if name == TAU}
    for side in model.structure.tested:
        if isinstance(earlier := model.priors.get(side.name), Earlier):
            kept[side.name] = earlier
        power = side.family.power if side is model.structure.tested[0] and RELIABILITY.lower() in named else None
        for own, name in side.free.items():
            parameter = model.parameters[name]
            if parameter.default or named & {alias.lower() for alias in names_of_prior(side, own)}:
                continue
            if isinstance(parameter.prior, Induced):
                kept[RELIABILITY] = model.priors[RELIABILITY]
            elif not (power and own == power.parameter):  # a new prior on R replaces this one's
                kept[name] = JEFFREYS if parameter.note else parameter.prior
    return {name: each for name, each in kept.items() if name.lower() not in map(str.lower, map(str, changes))}


def _with_set(model: StressStrength, label: str, entry: Any) -> StressStrength | Fit:
    """Return the model with one set's priors. An entry that is already a model or a fit is returned as it is."""
    if isinstance(entry, StressStrength | Fit):
        return entry
    try:
        if entry is None or asks_for_jeffreys(entry):
            return model.replace(priors=entry or {})
        if not isinstance(entry, Mapping):
            raise InputError("A set must map parameter names to priors, as in {'vague': {'shape': 'Gamma(1, 0.1)'}}.")
        changes = statements({name: each for name, each in entry.items() if name != "restrict"})
        priors = _unchanged_priors(model, changes) | changes
        return model.replace(
            priors=with_hyperpriors(priors, model.priors), restrict=entry.get("restrict", model.restrict)
        )
    except InputError as error:
        raise InputError(f"In the prior set {label!r}: {error}") from None


def _with_sensitivity(state: FitState, measured: float) -> Fit:
    """Return the fit with its prior-sensitivity check redone from the `measured` value, to agree with the table."""
    draws = {name: state.draws[name].ravel() for name in state.model.parameters}
    with any_values_allowed():  # as in `posterior_checks`
        fresh = data_outweigh_priors(state.model, draws, measured)
    checks = [fresh if check.code == fresh.code else check for check in state.model_checks]
    return Fit(replace(state, model_checks=checks))


def _sensitivities(state: FitState) -> tuple[float, float]:
    """Return R's power-scaling sensitivity to the priors and to the likelihood. Each is NaN where it is not known."""
    target, model = state.posterior.chances.smaller(), state.model
    if state.extended:
        log_prior = state.extension.log_prior() if state.extension else None
        return np.nan if log_prior is None else sensitivity(target, log_prior), np.nan
    log_prior = np.sum(list(model.density.stated_log_priors(state.draws).values()), axis=0)
    log_likelihood = sum(factor.quick().log_density(state.draws) for factor in model.density.data_factors)
    return sensitivity(target, log_prior), sensitivity(target, np.asarray(log_likelihood))


def _prior_interval(draws: np.ndarray | None, level: float) -> list[float]:
    """Return the equal-tailed interval of R's prior draws, or NaNs if there are none."""
    if draws is None:
        return [np.nan, np.nan]
    quantiles = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2])
    return np.where(quantiles > _UNDERFLOW, quantiles, 0.0).tolist()


def _priors_drive_answer(states: Sequence[FitState]) -> list[str]:
    """Return a warning if R's median or 5% quantile moves between the sets by over a posterior standard deviation.

    Both are on the log-odds scale, so that a tenfold change in a tiny failure probability counts.
    """
    quantiles = np.array([state.posterior.distribution.linked_quantile([0.05, 0.16, 0.5, 0.84]) for state in states])
    shift = np.ptp(quantiles[:, [0, 2]], axis=0).max()
    least_sd = (quantiles[:, 3] - quantiles[:, 1]).min() / 2
    if not shift > least_sd:
        return []
    bounds = [state.posterior.bound(state.level) for state in states]
    extremes = map(Chances.from_log_odds, (min(bounds), max(bounds)))
    lowest, highest = (chance(bound.reliability, bound.failure, "down") for bound in extremes)
    return [
        f"The choice of priors drives the answer: R's lower bound runs from {lowest} to {highest}. Sign only a "
        "bound whose priors you can defend."
    ]


def _remarks(label: str, state: FitState, model: StressStrength, has_prior: bool, to_priors: float) -> Iterator[str]:
    """Say why a row lacks a figure, or cannot be compared with the others."""
    if [side.data for side in state.model.structure.tested] != [side.data for side in model.structure.tested]:
        yield f"{label!r} is of other data than the model, so more than its priors differ."
    if state.extended and not (has_prior and np.isfinite(to_priors)):
        yield (
            f"{label!r} is an extended model, whose priors are known only from its own idata. For its missing figures, "
            "add the groups from pm.sample_prior_predictive and pm.stats.compute_log_prior before br.from_pymc."
        )
    elif not has_prior and all(parameter.prior.proper for parameter in state.model.parameters.values()):
        seldom = ", or too seldom meet the restriction," if state.model.restrict else ""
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
        for the default priors, and ``"jeffreys"`` for the Jeffreys prior. An entry may also be another model, which
        is fitted unchanged, or a `Fit`, such as one from `from_pymc`.
    random_seed : int or numpy.random.Generator, optional
    **sampling
        Passed to `fit`.

    Returns
    -------
    Comparison
        For each set: the posterior of R, the prior on R that it implies, and R's power-scaling
        sensitivity to prior and likelihood. `plots.forest` and `plots.densities` draw it.
    """
    model = snapshot(model)
    warn_of_plausible(model, "a comparison")
    if not isinstance(sets, Mapping) or not sets:
        raise InputError("Give at least one named set of priors, as in {'vague': {...}, 'handbook': {...}}.")
    random_seed = seed(random_seed)
    entries = {str(label): _with_set(model, label, entry) for label, entry in sets.items()}
    interval = {"ci_prob": sampling.get("ci_prob", 0.95), "ci_kind": sampling.get("ci_kind", "eti")}
    fits, rows, implied = {}, [], {}
    findings: list[str] = []
    for label, entry in entries.items():
        if isinstance(entry, Fit):
            result = with_interval(entry, **interval)
        else:
            result = fit(entry, random_seed=random_seed, **sampling)
        state = state_of(result)
        if (draws := state.prior_draws(_PRIOR_DRAWS).get("R")) is not None:
            implied[label] = draws[np.isfinite(draws)]
        lower, upper = _prior_interval(implied.get(label), state.level)
        to_priors, to_likelihood = _sensitivities(state)
        row = {"priors": label, **reliability_columns(result), "prior_lower": lower, "prior_upper": upper}
        rows.append(row | {"prior_sensitivity": to_priors, "likelihood_sensitivity": to_likelihood})
        findings += _remarks(label, state, model, label in implied, to_priors)
        fits[label] = result if state.extended else _with_sensitivity(state, to_priors)
    findings += _priors_drive_answer([state_of(result) for result in fits.values()])
    legend = (
        "prior_lower, prior_upper: the same before any data, if the priors are proper. A prior sensitivity above "
        f"{SENSITIVE} means that the prior matters."
    )
    return Comparison.of(rows, fits, legend, findings, prior_draws=implied, of_priors=True)
