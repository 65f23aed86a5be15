"""The checks that hold whatever the method."""

from __future__ import annotations

import numpy as np

from bayesrel.checks.batch_scatter import batches_scatter_alike, conditions_can_be_pooled
from bayesrel.checks.batches import enough_batches, labels_are_names
from bayesrel.checks.check import Check
from bayesrel.checks.conflicts import earlier_tests_agree, restriction_agrees
from bayesrel.checks.extrapolation import within_data
from bayesrel.checks.extremes import extreme_is_explained
from bayesrel.checks.failures_seen import as_few_as_claimed
from bayesrel.checks.formula import formula_checks
from bayesrel.checks.independence import dependence_checks, loads_independent
from bayesrel.checks.loads import known_sides_plausible, proof_conditions_known, proof_is_survived
from bayesrel.checks.misfit import family_fits
from bayesrel.checks.modes import blanks_are_failures, columns_with_modes, one_mode
from bayesrel.checks.pooling import one_population, pooled_columns
from bayesrel.checks.priors import data_outweigh_priors, parameters_determined, priors_agree
from bayesrel.checks.reading import read_without_doubt
from bayesrel.checks.record import record_is_whole
from bayesrel.checks.thin_data import enough_data
from bayesrel.checks.trend import trend_checks
from bayesrel.families.base import Values
from bayesrel.model import StressStrength
from bayesrel.posterior.rough import rough_draws


def central_values(model: StressStrength, draws: Values) -> dict[str, float]:
    """Return central parameter values: medians in the coordinates where the posterior is nearest to normal."""
    points = model.space.enter(draws)
    return model.space.values(np.median(points.reshape(-1, points.shape[-1]), axis=0))


@np.errstate(all="ignore")
def data_checks(model: StressStrength, fitted: Values) -> list[Check]:
    """Check for misreading, mixed populations, dependence, thin data, poor fit and extrapolation, at `fitted`."""
    sides, sampled = model.tested, model.sampled
    pooled = {side.name: pooled_columns(side, len(sampled), fitted) for side in sampled}
    objected_to = {
        side.name: dict.fromkeys(pooled[side.name], "pooling")
        | dict.fromkeys(columns_with_modes(side), "failure_modes")
        for side in sampled
    }
    checks = [
        *(one_population(side, pooled[side.name]) for side in sampled),
        *(check for side in sampled for check in (one_mode(side), blanks_are_failures(side))),
        *(check for side in sampled for check in read_without_doubt(side, objected_to[side.name])),
        *(loads_independent(side, fitted) for side in sides if side.role == "stress"),
        *(record_is_whole(side.name, side.data) for side in sides),
        *dependence_checks(model, fitted),
        *(enough_data(model, side) for side in sides if side.free),
        *(
            check
            for side in sides
            for check in (labels_are_names(side), enough_batches(model, side), *trend_checks(side, fitted))
        ),
        *(check(side, fitted) for side in sides for check in (batches_scatter_alike, conditions_can_be_pooled)),
        *formula_checks(model, fitted),
        *(check for side in sides for check in family_fits(model, side, fitted)),
        *(extreme_is_explained(model, side, fitted) for side in sides),
        *(as_few_as_claimed(model, side, fitted) for side in sampled),
        within_data(model, fitted),
        *known_sides_plausible(model),
        *proof_is_survived(model, fitted),
        *proof_conditions_known(model, fitted),
        restriction_agrees(model),
    ]
    return [check for check in checks if check]  # one that the data cannot support is not shown as passed


@np.errstate(all="ignore")
def posterior_checks(model: StressStrength) -> list[Check]:
    """Check the data and the priors. The model alone decides, so every Bayesian method says the same."""
    draws = rough_draws(model)
    return [
        *data_checks(model, central_values(model, draws)),
        priors_agree(model),
        *(check for side in model.tested for check in earlier_tests_agree(side)),
        data_outweigh_priors(model, draws),
        parameters_determined(model, draws),
    ]
