"""The lists of checks that every method runs."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bayesrel.families.base import Values, any_values_allowed
from bayesrel.inference.proposals import rough_draws
from bayesrel.model import StressStrength
from bayesrel.verdict.checks.check import Check
from bayesrel.verdict.checks.data import (
    blanks_are_failures,
    columns_with_modes,
    dependence_checks,
    enough_data,
    loads_independent,
    one_mode,
    one_population,
    pooled_columns,
    read_without_doubt,
    record_is_whole,
)
from bayesrel.verdict.checks.effects import (
    batches_scatter_alike,
    conditions_can_be_pooled,
    enough_batches,
    known_sides_plausible,
    labels_are_valid,
    proof_conditions_known,
    proof_is_survived,
    trend_checks,
)
from bayesrel.verdict.checks.family import (
    extreme_is_explained,
    failures_within_bound,
    family_fits,
    formula_checks,
    within_data,
)
from bayesrel.verdict.checks.priors import (
    data_outweigh_priors,
    earlier_tests_agree,
    parameters_determined,
    priors_agree,
    restriction_agrees,
)


def central_values(model: StressStrength, draws: Values) -> dict[str, float]:
    """Return central parameter values: medians in the coordinates where the posterior is nearest to normal."""
    points = model.density.space.forward(draws)
    return model.density.space.values(np.median(points.reshape(-1, points.shape[-1]), axis=0))


def _table_checks(model: StressStrength, fitted: Values) -> Iterator[Check | None]:
    """Check that each table was read rightly, and holds one population with one failure mode."""
    sides = model.structure.sampled
    pooled = {side.name: pooled_columns(side, len(sides), fitted) for side in sides}
    for side in sides:
        yield one_population(side, pooled[side.name])
    for side in sides:
        yield one_mode(side)
        yield blanks_are_failures(side)
    for side in sides:
        codes = dict.fromkeys(pooled[side.name], "pooling") | dict.fromkeys(columns_with_modes(side), "failure_modes")
        yield from read_without_doubt(side, objected_to=codes)


def _effect_checks(model: StressStrength, fitted: Values) -> Iterator[Check | None]:
    """Check each side's batches and covariates."""
    for side in model.structure.tested:
        yield labels_are_valid(side)
        yield enough_batches(model, side)
        yield from trend_checks(side, fitted)
    for side in model.structure.tested:
        yield batches_scatter_alike(side, fitted)
        yield conditions_can_be_pooled(side, fitted)


@np.errstate(all="ignore")
def data_checks(model: StressStrength, fitted: Values) -> list[Check]:
    """Check for misreading, mixed populations, dependence, thin data, poor fit and extrapolation, at `fitted`.

    A check that does not apply, or that the data cannot support, is left out, and is not shown as passed.
    """
    sides = model.structure.tested
    checks = [
        *_table_checks(model, fitted),
        *(loads_independent(side, fitted) for side in sides if side.role == "stress"),
        *(record_is_whole(side.name, side.data) for side in sides),
        *dependence_checks(model, fitted),
        *(enough_data(model, side) for side in sides if side.free),
        *_effect_checks(model, fitted),
        *formula_checks(model, fitted),
        *(check for side in sides for check in family_fits(model, side, fitted)),
        *(extreme_is_explained(model, side, fitted) for side in sides),
        *(failures_within_bound(model, side, fitted) for side in model.structure.sampled),
        within_data(model, fitted),
        *known_sides_plausible(model),
        *proof_is_survived(model, fitted),
        *proof_conditions_known(model, fitted),
        restriction_agrees(model),
    ]
    return [check for check in checks if check]


@np.errstate(all="ignore")
def posterior_checks(model: StressStrength) -> list[Check]:
    """Check the data and the priors, on rough draws that depend only on the model, and not on the method."""
    draws = rough_draws(model)
    # Some checks look beyond the priors, which may be all that keeps a user's formula a distribution.
    with any_values_allowed():
        return [
            *data_checks(model, central_values(model, draws)),
            priors_agree(model),
            *(check for side in model.structure.tested for check in earlier_tests_agree(side)),
            data_outweigh_priors(model, draws),
            parameters_determined(model, draws),
        ]
