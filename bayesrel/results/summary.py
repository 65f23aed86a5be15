"""A fit's results as data: its verdict, its summary table and its JSON."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesrel.inference.distribution_free import counted_bound
from bayesrel.inference.nuts import chains
from bayesrel.inference.nuts.chains import Chains
from bayesrel.model import StressStrength
from bayesrel.model.description import data_record, known_record, plausible_names, service_text
from bayesrel.reliability.chances import Chances
from bayesrel.results.state import FitState
from bayesrel.results.tables import CAUSES, SUMMARY_COLUMNS, batch_table, interval_legend, summarise_draws
from bayesrel.text import plain
from bayesrel.utilities.progress import working
from bayesrel.utilities.tables import Table
from bayesrel.verdict.checks.check import Doubts, read_accept, warnings_for_bound, warnings_of
from bayesrel.verdict.problem import problem
from bayesrel.verdict.robust import reliability_index
from bayesrel.verdict.target import Target
from bayesrel.verdict.verdict import Verdict, by_counting, judge

type Accept = Mapping[str, str] | None
"""The codes of the doubts that a user accepts, each with the reason."""


def mcse_of_mean(posterior: Chains) -> float:
    """Return the Monte Carlo standard error of R's posterior mean."""
    smaller = posterior.chances.smaller()
    return float(chains.arviz_arrays().mcse(smaller / smaller.max()) * smaller.max())


def summarise_reliability(posterior: Chains, level: float, kind: str) -> dict[str, dict[str, Any]]:
    """Summarise ``R`` and ``failure_probability``, with the Monte Carlo errors of their quantiles."""
    distribution = posterior.distribution
    log_odds = [
        distribution.linked_quantile(0.5),
        *distribution.linked_interval(level, kind),
        *distribution.linked_quantile([1 - level, level]),
    ]
    median, lower, upper, lower_bound, upper_bound = (Chances.from_log_odds(each).inside() for each in log_odds)
    mean, sd = Chances(*distribution.means()).inside(), distribution.var() ** 0.5
    lower_mcse, upper_mcse, bound_mcse = map(posterior.quantile_mcse, ((1 - level) / 2, (1 + level) / 2, 1 - level))
    return {
        "R": {
            "mean": mean.reliability,
            "median": median.reliability,
            "sd": sd,
            "lower": lower.reliability,
            "upper": upper.reliability,
            "lower_bound": lower_bound.reliability,
            "lower_mcse": lower_mcse,
            "upper_mcse": upper_mcse,
            "lower_bound_mcse": bound_mcse,
        },
        "failure_probability": {
            "mean": mean.failure,
            "median": median.failure,
            "sd": sd,
            "lower": upper.failure,
            "upper": lower.failure,
            "lower_bound": upper_bound.failure,
            "lower_mcse": upper_mcse,
            "upper_mcse": lower_mcse,
            "upper_bound": lower_bound.failure,
            "upper_bound_mcse": bound_mcse,
        },
    }


def _summary_rows(state: FitState, level: float, kind: str) -> dict[str, dict[str, Any]]:
    """Summarise R, the failure probability, each parameter and any scalar of the user's, with R-hat and ESS."""
    diagnostics = state.posterior.by_variable
    rows = {name: row | diagnostics["R"] for name, row in summarise_reliability(state.posterior, level, kind).items()}
    for name, parameter in state.model.parameters.items():
        prior = "" if state.extended else str(parameter)
        rows[name] = summarise_draws(state.draws[name], level, kind) | diagnostics[name] | {"prior": prior}
    if added := {name: draws for name, draws in state.draws.items() if draws.ndim == 2 and name not in rows}:
        for name, of_variable in chains.by_variable(added).items():
            rows[name] = summarise_draws(added[name], level, kind) | of_variable | {"prior": ""}
    return rows


def summary_table(state: FitState, level: float, kind: str) -> Table:
    """Build the table of `Fit.summary`."""
    columns = (*SUMMARY_COLUMNS, "upper_bound", "ess_bulk", "r_hat")
    rows = [
        {"name": name, **{column: row.get(column, np.nan) for column in columns}, "prior": row.get("prior", "")}
        for name, row in _summary_rows(state, level, kind).items()
    ]
    return Table.of(rows, "name", [interval_legend(level, kind)], warnings_of(state.all_checks(robust=False)))


def verdict_of(state: FitState, goal: Target, accept: Accept) -> Verdict:
    """Return the verdict on a target. Its margins are computed once for each target, whatever is accepted."""
    goal, reasons = goal.to_sign(), read_accept(accept)
    if goal not in state.verdicts:
        robust = None if state.extended else (state.robust_bound(state.level), state.rivals(state.level))
        with working("Finding the margin", state.progressbar):
            state.verdicts[goal] = judge(goal, state.posterior, as_dict(state), robust, state.own_reliability)
    checks = state.all_checks(robust=not state.extended)
    verdict = state.verdicts[goal].given(checks, reasons)
    if state.extended or state.own_reliability:
        return verdict
    return by_counting(verdict, state.model, state.level, checks, reasons)


def _service(model: StressStrength) -> dict[str, Any]:
    return {
        "loads": model.loads,
        "proof": model.proof,
        "life": model.life,
        "load_factor": str(model.load_factor) if model.load_factor else None,
        "service": service_text(model),
        "size": model.size,
        "proof_at": dict(model.structure.service.proof_at),
    }


def _distribution_free_bound(state: FitState) -> dict[str, float] | None:
    bound = None if state.own_reliability else counted_bound(state.model, state.level)
    return {"R": bound.reliability, "failure_probability": bound.failure} if bound else None


def as_dict(state: FitState, goal: Target | None = None, robust: bool = False, accept: Accept = None) -> dict[str, Any]:
    """Build the JSON of `Fit.to_dict`. A target implies `robust`, unless the model is extended."""
    model = state.model
    parameters = _summary_rows(state, state.level, state.kind)
    reliability = parameters.pop("R") | {"mcse": mcse_of_mean(state.posterior)}
    failure = parameters.pop("failure_probability")
    robust = robust or bool(goal and not state.extended)
    checks = state.all_checks(robust)
    doubts = Doubts.of(checks, accept)
    bound = state.robust_bound(state.level) if robust else None
    of_target: dict[str, Any] = {}
    if goal:
        share = state.posterior.share_meeting(goal.failure)
        target = {"value": goal.reliability, "failure_probability": goal.failure, "probability": share}
        verdict = verdict_of(state, goal, accept)
        of_target, doubts = {"target": target, **verdict.to_dict()}, verdict.doubts
        checks, bound = list(verdict.checks), verdict.robust or bound
    result = {
        "verdict": None,
        "margin": None,
        "margin_of": None,
        "bound_if_prescribed": None,
        "problem": dict(problem(model, state.own_reliability)),
        "R": reliability,
        "failure_probability": failure,
        "reliability_index": {
            "mean": reliability_index(reliability["mean"], failure["mean"]),
            "lower_bound": reliability_index(reliability["lower_bound"], failure["upper_bound"]),
        },
        **_service(model),
        "plausible": plausible_names(model),
        "could_have_missed": None,
        "next_steps": [],
        "ci_prob": state.settings["ci_prob"],
        "ci_kind": state.settings["ci_kind"],
        "parameters": parameters,
        **of_target,  # fills in the verdict's keys above
        "robust_bound": bound.to_dict() if bound else None,
        "bound_without_family": _distribution_free_bound(state),
        "at": model.structure.conditions_in_service,
        "acceleration": [] if state.acceleration is None else state.acceleration.records(),
        "batches": batch_table(model, state.draws, state.level, state.kind).records()
        if model.structure.batched
        else [],
        **{name: state.causes[name].records() if name in state.causes else [] for name in CAUSES},
        "copula": model.copula,
        "pairs": model.pairs,
        "data": data_record(model),
        "known_sides": known_record(model),
        "diagnostics": state.posterior.diagnostics,
        "warnings": warnings_for_bound(checks, robust),
        **doubts.to_dict(),
        "checks": [check.to_dict() for check in checks],
        "settings": state.settings,
        "versions": state.versions,
    }
    return plain(result)
